"""Stated errors against the truth, in ideal noise and in t1 noise; and what they cost.

Usage: python errors.py [RUNS] [CASE ...], or python errors.py cost
"""

import sys
import warnings

import numpy as np

import spinbound as sb
from harness import describe_machine, race, show
from workloads import grid, hsqc, peak_arrays

DIRECT = sb.uniform(128, 5e-4)
T1_NOISE = 0.05  # of each line's amplitude, and as many radians in its phase, in each row
CLUMPED = np.array([*range(14), 45]) * 1e-3  # the last point alone fixes frequencies and decays
INDIRECT = {
    "64 increments": [sb.uniform(64, 1e-3, hypercomplex=True)],
    "8 increments": [sb.uniform(8, 1e-3, hypercomplex=True)],
    "complex, 32": [sb.uniform(32, 1e-3)],
    "NUS, 24 of 96": [sb.poisson_gap(24, 96, 1e-3, seed=0, hypercomplex=True)],
    "clumped, 15": [sb.Schedule(CLUMPED, hypercomplex=True)],
    "3-D NUS, 40": [sb.poisson_gap(40, (16, 16), 1e-3, seed=0, hypercomplex=True)],
    "5 planes of 32": [
        sb.Schedule(np.arange(5) * 0.02, pseudo=True),
        sb.uniform(32, 1e-3, hypercomplex=True),
    ],
    "one FID": [],
}


def experiment(name, count=6):
    """Peaks of which the first two share their direct frequency, and their acquisition."""
    acquisition, rng = sb.Acquisition([*INDIRECT[name], DIRECT], 0.02), np.random.default_rng(0)
    frequency = rng.uniform(-400, 400, (count, acquisition.ndim))
    frequency[:, -1] = np.linspace(-800, 800, count)
    if acquisition.ndim > 1:
        frequency[:2, -2:] = [[-200, -800], [220, -800]]
    frequency[:, list(acquisition.pseudo)] = 0
    decay = rng.uniform(15, 45, frequency.shape)
    return sb.Peaks(rng.uniform(0.3, 1, count), frequency, decay), acquisition


def simulate(peaks, acquisition, seed, t1_noise=0.0):
    """Data in which each row's signal is off by its own complex factor."""
    rng = np.random.default_rng(seed)
    factor = t1_noise * rng.standard_normal((*acquisition.shape[:-1], 2)).view(complex)
    return sb.simulate(peaks, acquisition, rng) + factor * sb.signal(peaks, acquisition)


def study(name, errors, runs, t1_noise=0.0):
    """Return the 95% intervals' coverage; the mean error over the bound; and the
    shares of fits that kept the bound, and that warned."""
    peaks, acquisition = experiment(name)
    bound = sb.crlb(peaks, acquisition).table()
    free = np.array(bound["std"]) > 0
    truth, least = (np.array(bound[column])[free] for column in ("value", "std"))
    covered, ratios, kept, warned = [], [], [], []
    for seed in range(runs):
        data = simulate(peaks, acquisition, seed, t1_noise)
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = sb.fit(peaks, acquisition.replace(sigma=None), data, errors=errors)
        table = result.table()
        rows = [table["name"].index(each) for each in np.array(bound["name"])[free]]
        low, high, std = (np.array(table[c], float)[rows] for c in ("low", "high", "std"))
        covered.append((low < truth) & (truth < high))
        ratios.append(std / least)
        kept.append(result.errors == "bound")
        warned.append(any("shape" in str(each.message) for each in caught))
    return np.mean(covered), np.mean(ratios), np.mean(kept), np.mean(warned)


def cost():
    describe_machine()
    few = sb.Peaks(*peak_arrays(12)), grid(512, 1024)
    for title, (peaks, acquisition) in {
        "12 peaks, 1024 x 512": few,
        "500 peaks": hsqc(500),
    }.items():
        data = sb.simulate(peaks, acquisition, 0)
        start = peaks.replace(decay=peaks.decay * 1.03, frequency=peaks.frequency + 0.2)
        works = {
            errors: lambda i, given=(start, acquisition, data), errors=errors: sb.fit(
                *given, errors=errors
            )
            for errors in ("bound", "auto", "jackknife")
        }
        show(title, race(works, rounds=1), ours="bound")


if __name__ == "__main__":
    if sys.argv[1:] == ["cost"]:
        sys.exit(cost())
    runs = int(sys.argv[1]) if sys.argv[1:] else 300
    for name in sys.argv[2:] or INDIRECT:
        for errors, level in [("auto", 0), ("jackknife", 0), ("bound", 1), ("auto", 1)]:
            if level and not INDIRECT[name]:
                continue
            covered, ratio, kept, warned = study(name, errors, runs, level * T1_NOISE)
            print(
                f"{name:15} {'t1 noise' if level else 'ideal':9} {errors:10} covers {covered:.1%}, "
                f"{ratio:.2f} bounds, bound kept in {kept:.1%}, shapes named in {warned:.1%}"
            )
