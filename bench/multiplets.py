"""Sixty amide doublets, found with no start values. Usage: python multiplets.py [SEEDS]"""

import sys

import numpy as np
from scipy.optimize import linear_sum_assignment

import spinbound as sb


def trial(seed):
    """Return the rows found, and each true amplitude's relative error and that over its `std`."""
    rng = np.random.default_rng(seed)
    schedules = [sb.uniform(96, 1 / 2000, hypercomplex=True), sb.uniform(256, 1 / 2400)]
    peaks = sb.Peaks(
        rng.uniform(0.15, 1, 60),
        np.clip(rng.normal(0, 0.2, (60, 2)), -0.48, 0.48) * [2000, 2400],
        np.pi * rng.uniform(5, 11, (60, 2)),
        coupling=np.column_stack([np.zeros(60), rng.uniform(4, 10, 60)]),
    )
    data = sb.simulate(peaks, sb.Acquisition(schedules, 0.1), seed)
    found = sb.relax(data, sb.Acquisition(schedules), lineshape="multiplet")
    gaps = np.abs(found.model.frequency - peaks.frequency[:, None]).max(axis=2)
    true, own = linear_sum_assignment(np.minimum(gaps, 5))
    errors = np.abs(found.model.amplitude[own] - peaks.amplitude[true])
    return len(found.model), errors / peaks.amplitude[true], errors / found.std["amplitude"][own]


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 10)
    rows, relative, scores = zip(*map(trial, seeds), strict=True)
    print(
        f"{min(rows)} to {max(rows)} rows, median error {np.median(np.hstack(relative)):.2%}, "
        f"{np.mean(np.hstack(scores) < 2):.1%} within two errors"
    )
