"""Whole proteins: searches with no start values or sigma, and a fit of 500 peaks, in FFTs.

Name some workloads to run only those. The real one needs ../shared/data.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

import spinbound as sb
from harness import describe_machine, duration, seconds
from workloads import grid, hnco, hsqc, matched, peak_arrays

UBIQUITIN = Path(__file__).resolve().parents[2] / "shared" / "data" / "nmr2d" / "ubiquitin_sofast"
ROUNDS = 7
EVERYTHING = {"lineshape": "multiplet", "errors": "jackknife"}


def doublets(peaks, acquisition):
    couplings = np.outer(np.random.default_rng(2).uniform(4, 10, len(peaks)), [0, 1])
    return sb.Peaks(peaks.amplitude, peaks.frequency, peaks.decay, coupling=couplings), acquisition


def search(peaks, acquisition, **options):
    """Return the data, the work, the true places, and the gaps that count as one error."""
    data, unknown = sb.simulate(peaks, acquisition, 0), acquisition.replace(sigma=None)
    std = sb.crlb(peaks, acquisition).std["frequency"]
    return data, lambda: sb.relax(data, unknown, **options), peaks.frequency, std


def fit(peaks, acquisition, **options):
    """The same for a fit from frequencies that are 1 Hz off, and all else 20%."""
    data, _, truth, std = search(peaks, acquisition)
    rng, groups = np.random.default_rng(1), {}
    for name, values in peaks.parameters.items():
        signs = rng.choice([-1, 1], values.shape)
        groups[name] = values + signs if name == "frequency" else values * (1 + 0.2 * signs)
    return data, lambda: sb.fit(sb.Peaks(**groups), acquisition, data, **options), truth, std


def ubiquitin(**options):
    """The same for a real HMQC. A match is within 0.15 and 0.02 ppm of a listed position."""
    found = sb.read(UBIQUITIN)
    acquisition = found.acquisition
    truth = sb.read_peaks(UBIQUITIN / "derived_peaks.list", acquisition, linewidth=20).frequency
    region = acquisition.hz([[0, 6.0], [0, 10.5]])[:, -1]
    std = np.broadcast_to(np.array([0.15, 0.02]) * acquisition.mhz / 5, truth.shape)
    return (
        found.data,
        lambda: sb.relax(found.data, acquisition, region=region, **options),
        truth,
        std,
    )


WORKLOADS = {
    "12": lambda: search(sb.Peaks(*peak_arrays(12)), grid(512, 1024)),
    "hsqc": lambda: search(*hsqc()),
    "hsqc-all": lambda: search(*doublets(*hsqc()), **EVERYTHING),
    "fit": lambda: fit(*hsqc(500, 256)),
    "fit-all": lambda: fit(*doublets(*hsqc(500, 256)), errors="jackknife"),
    "ubiquitin": ubiquitin,
    "ubiquitin-all": lambda: ubiquitin(**EVERYTHING),
    "hnco": lambda: search(*hnco()),
    "1000": lambda: search(*hsqc(1000), max_peaks=2000),
}


def run(name):
    """The machine's speed drifts, so each run is set beside the FFTs just before and after it."""
    data, work, truth, std = WORKLOADS[name]()
    ffts, times = [seconds(lambda _: np.fft.fft2(data), budget=0.2)], []
    while len(times) < ROUNDS and sum(times) < 20:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
        ffts.append(seconds(lambda _: np.fft.fft2(data), budget=0.2))
    ratios, model = times / np.convolve(ffts, [0.5, 0.5], "valid"), result.model
    print(
        f"{name}: {duration(np.median(times))}, {np.median(ratios):.0f} FFTs "
        f"({ratios.min():.0f} to {ratios.max():.0f}); {result.status}; {len(model)} lines, "
        f"of which {matched(model.frequency, truth, std)} match one each of the {len(truth)} true",
        flush=True,
    )


if __name__ == "__main__":
    describe_machine()
    warnings.simplefilter("ignore", sb.SpinboundWarning)
    sb.relax([1j, 1, 0, 0, 1, 0, 0, 0], sb.Acquisition(sb.uniform(8, 1)))  # imports SciPy
    for name in sys.argv[1:] or WORKLOADS:
        if UBIQUITIN.exists() or not name.startswith("ubiquitin"):
            run(name)
