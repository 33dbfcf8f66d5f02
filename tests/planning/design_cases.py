"""Experiments for the design tests, and the criteria computed the slow, plain way."""

import itertools

import numpy as np

import spinbound as sb

HSQC = sb.Acquisition([sb.uniform(256, 5e-4, hypercomplex=True), sb.uniform(1024, 1e-4)], 0.1)


def scattered(count, ndim=2, seed=0):
    rng = np.random.default_rng(seed)
    reach = np.array([900] * (ndim - 1) + [4500])
    return sb.Peaks(
        rng.uniform(0.5, 1.5, count),
        rng.uniform(-1, 1, (count, ndim)) * reach,
        rng.uniform(15, 45, (count, ndim)),
        rng.uniform(-np.pi, np.pi, count),
    )


def plane(points, hypercomplex=True, dwell=4e-3):
    first = sb.uniform(points, dwell, hypercomplex=hypercomplex)
    return sb.Acquisition([first, sb.uniform(64, 1e-3)], 0.1)


def with_first(acquisition, schedule):
    if isinstance(acquisition, list):
        return [with_first(acquisition[0], schedule), *acquisition[1:]]
    return acquisition.replace(schedules=[schedule, *acquisition.schedules[1:]])


def with_scans(acquisition, scans):
    first = acquisition[0] if isinstance(acquisition, list) else acquisition
    return with_first(acquisition, first.schedules[0].replace(scans=scans))


def covariance(model, acquisition, names):
    bound = sb.crlb(model, acquisition)
    places = [bound.names.index(name) for name in names]
    return bound.covariance[np.ix_(places, places)]


def judge(models, acquisition, even, names, criterion="mean"):
    """Return the criterion as a function of the scans, from `crlb` alone."""
    references = [covariance(model, with_scans(acquisition, even), names) for model in models]

    def value(scans):
        found = [covariance(model, with_scans(acquisition, scans), names) for model in models]
        ratios = np.array([np.diag(a) / np.diag(b) for a, b in zip(found, references, strict=True)])
        if np.isinf(ratios).any():
            return np.inf
        if criterion == "determinant":
            volumes = np.linalg.det(found) / np.linalg.det(references)
            return volumes.prod() ** (1 / ratios.size)
        return ratios.max() if criterion == "worst" else ratios.mean()

    return value


def every_allocation(points, budget, most):
    for chosen in itertools.combinations_with_replacement(range(points), budget):
        scans = np.bincount(chosen, minlength=points)
        if scans.max() <= most:
            yield scans
