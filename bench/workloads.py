"""The benchmarks' experiments, and peak lists that differ from call to call."""

import numpy as np

import spinbound as sb

SIGMA = 0.1


def grid(*shape):
    """Complex dimensions, 2 kHz wide, and a direct one that is 10 kHz wide."""
    dwells = [5e-4] * (len(shape) - 1) + [1e-4]
    return sb.Acquisition([sb.uniform(n, d) for n, d in zip(shape, dwells, strict=True)], SIGMA)


def nus_3d():
    """800 hypercomplex points of 48 x 128, and 1024 direct ones."""
    indirect = sb.poisson_gap(800, (48, 128), 5e-4, seed=0, hypercomplex=True)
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
