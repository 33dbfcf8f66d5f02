"""Two threads against one, the share of the matrix-product rate, and growth with size.

Each case runs in a process of its own, so that its peak memory can be read (on Linux). Give the
numbers of some cases, from 0, to run only those.
"""

import multiprocessing
import re
import sys
from pathlib import Path

import numpy as np

import spinbound as sb
from harness import describe_machine, duration, seconds
from workloads import fresh, grid, nus_3d, peak_arrays


def bound(count, acquisition):
    """The operations counted are those of the Cholesky factor and its inverse alone."""
    size = count * (acquisition.ndim + 1)
    flops = 2 / 3 * (2 * size) ** 3 if any(acquisition.hypercomplex) else 8 / 3 * size**3
    work = fresh(lambda *arrays: sb.crlb(sb.Peaks(*arrays), acquisition), count, acquisition.ndim)
    return work, flops


def bound_map(count, acquisition):
    sweeps = {"frequency[1,0]": np.linspace(-900, 900, 100), "decay[0,0]": np.linspace(10, 60, 100)}
    return fresh(lambda *arrays: sb.crlb_map(sb.Peaks(*arrays), acquisition, sweeps), count), None


def fit(count, acquisition):
    amplitude, frequency, decay, phase = peak_arrays(count)
    data = sb.simulate(sb.Peaks(amplitude, frequency, decay, phase), acquisition, seed=0)
    start = sb.Peaks(amplitude * 1.03, frequency + 0.3, decay * 0.97, phase + 0.03)
    return lambda i: sb.fit(start, acquisition, data), None


CASES = {
    "bound, 12 peaks, 1024 x 512": (bound, 12, grid(512, 1024)),
    "  10 times the points": (bound, 12, grid(1620, 3238)),
    "  10 times the peaks": (bound, 120, grid(512, 1024)),
    "bound, 150 peaks, 1024 x 512": (bound, 150, grid(512, 1024)),
    "  10 times those peaks": (bound, 1500, grid(512, 1024)),
    "bound, 150 peaks, 3-D NUS": (bound, 150, nus_3d()),
    "100 x 100 map, 12 peaks": (bound_map, 12, grid(512, 1024)),
    "fit, 12 peaks, 1024 x 512": (fit, 12, grid(512, 1024)),
    "  10 times the data": (fit, 12, grid(1620, 3238)),
    "  10 times the lines": (fit, 120, grid(512, 1024)),
}


def megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def measure(title):
    kind, count, acquisition = CASES[title]
    kind(2, grid(16, 16))[0](0)  # so that imports do not count as memory
    work, flops = kind(count, acquisition)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = megabytes("VmRSS")
    one, two = (min(seconds(work, threads=n) for _ in range(3)) for n in (1, 2))
    return one, two, flops, megabytes("VmHWM") - before


if __name__ == "__main__":
    describe_machine()
    matrix = np.random.default_rng(0).random((1500, 1500))
    rate = 2 * 1500**3 / min(seconds(lambda i: matrix @ matrix, threads=1) for _ in range(3))
    print(f"NumPy's matrix product on one thread: {rate / 1e9:.1f} Gflop/s\n")
    print(f"{'':<30}{'1 thread':>10}{'2 threads':>11}{'gain':>7}{'of that rate':>14}{'memory':>11}")
    for title in [list(CASES)[int(number)] for number in sys.argv[1:]] or CASES:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            one, two, flops, memory = pool.apply(measure, [title])
        share = f"{flops / one / rate:.0%}" if flops else ""
        print(
            f"{title:<30}{duration(one):>10}{duration(two):>11}{one / two:>7.2f}{share:>14}"
            f"{memory:>8.0f} MB",
            flush=True,
        )
