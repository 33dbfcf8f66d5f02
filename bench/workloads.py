"""The benchmarks' experiments, and peak lists that differ from call to call."""

import numpy as np
from scipy.optimize import linear_sum_assignment

import spinbound as sb

SIGMA = 0.1


def grid(*shape):
    """Complex dimensions, 2 kHz wide, and a direct one that is 10 kHz wide."""
    dwells = [5e-4] * (len(shape) - 1) + [1e-4]
    return sb.Acquisition([sb.uniform(n, d) for n, d in zip(shape, dwells, strict=True)], SIGMA)


def nus_3d(points=800):
    """Hypercomplex points of 48 x 128, and 1024 direct ones."""
    indirect = sb.poisson_gap(points, (48, 128), 5e-4, seed=0, hypercomplex=True)
    return sb.Acquisition([indirect, sb.uniform(1024, 1e-4)], SIGMA)


def nus_2d():
    """128 hypercomplex points of 512, and 1024 direct ones."""
    indirect = sb.poisson_gap(128, 512, 5e-4, seed=0, hypercomplex=True)
    return sb.Acquisition([indirect, sb.uniform(1024, 1e-4)], SIGMA)


def peak_arrays(count, ndim=2, seed=0):
    """Amplitude, frequency, decay and phase of peaks scattered over the spectrum."""
    rng = np.random.default_rng(seed)
    reach = np.array([900] * (ndim - 1) + [4500])
    return (
        rng.uniform(0.5, 1.5, count),
        rng.uniform(-1, 1, (count, ndim)) * reach,
        rng.uniform(15, 45, (count, ndim)),
        rng.uniform(-np.pi, np.pi, count),
    )


def fresh(function, count, ndim=2):
    """Return work(i), which calls function(amplitude, frequency, decay, phase) with new peaks."""
    sets = [peak_arrays(count, ndim, seed) for seed in range(16)]
    return lambda i: function(*sets[i % 16])


def amides(count, indirect, seed=0):
    """Amide peaks at 800 MHz, crowded toward the middle, on 1024 direct points."""
    rng, ndim = np.random.default_rng(seed), indirect.ndim + 1
    widths = [*(1 / indirect.dwell), 3200]
    peaks = sb.Peaks(
        rng.uniform(0.3, 1.0, count),
        np.clip(rng.normal(0, 0.2, (count, ndim)), -0.48, 0.48) * widths + np.eye(ndim)[-1] * 2800,
        rng.uniform(0.7, 1.3, (count, ndim)) * ([25] * (ndim - 1) + [50]),
    )
    return peaks, sb.Acquisition([indirect, sb.uniform(1024, 1 / 11000)], sigma=0.5)


def hsqc(count=100, increments=128, seed=0):
    return amides(count, sb.uniform(increments, 1 / 2600, hypercomplex=True), seed)


def hnco():
    """150 peaks on a tenth of 48 x 64 hypercomplex increments."""
    return amides(150, sb.poisson_gap(307, (48, 64), [1 / 2600] * 2, seed=0, hypercomplex=True))


def matched(found, truth, std):
    """How many true lines have a found one to themselves within five standard errors."""
    gaps = (np.abs(found - truth[:, None]) / std[:, None]).max(axis=2)
    return np.count_nonzero(gaps[linear_sum_assignment(gaps >= 5)] < 5)
