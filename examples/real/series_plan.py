"""Plan a tenth of a real series, keep only those rows, and compare with the rest of the data.

python examples/real/series_plan.py DATA [POISSON_GAP_SCHEDULES]
"""

import sys
import warnings

import numpy as np

import spinbound as sb
from series import load, rms

SCANS, RECYCLE = 8, 2.0


def experiment(root):
    peaks, acq, data, _ = load(root)
    delays, *others = acq.schedules
    return (
        peaks,
        acq.replace(schedules=[delays.replace(scans=SCANS), *others], recycle=RECYCLE),
        data,
    )


def fitted(peaks, acq, data, kept, **options):
    """Fit the points of a mask over delays and increments, from the list alone."""
    delays, increments, direct = acq.schedules
    d, i = np.nonzero(kept)
    times = np.c_[delays.times[d], increments.times[i]]
    first = sb.Schedule(times, SCANS, [False, True], pseudo=[True, False])
    rows = data.reshape(*kept.shape, 2, -1)[d, i].reshape(first.rows, -1)
    return sb.fit_series(peaks, acq.replace(schedules=[first, direct]), rows, **options)


def mask_of(schedule, acq):
    kept = np.zeros([len(s) for s in acq.schedules[:2]], bool)
    places = (np.abs(schedule.times[:, r] - acq.schedules[r].times).argmin(axis=0) for r in (0, 1))
    kept[tuple(places)] = True
    return kept


def poisson_gap(acq, points, seed):
    """The same increments for every delay, as such series are mostly run."""
    kept = np.zeros([len(s) for s in acq.schedules[:2]], bool)
    chosen = sb.poisson_gap(round(points / len(kept)), kept.shape[1], 1.0, seed=seed)
    kept[:, chosen.increments[:, 0]] = True
    return kept


def rest(pilot, acq, data, kept):
    """The rates of the other rows, and their errors. Starting from the pilot saves the search."""
    delays, increments, direct = acq.schedules
    d, i = np.nonzero(~kept)
    times = np.c_[delays.times[d], increments.times[i]]
    first = sb.Schedule(times, SCANS, [False, True], pseudo=[True, False])
    rows = data.reshape(*kept.shape, 2, -1)[d, i].reshape(first.rows, -1)
    model = pilot.model.fix("frequency", "coupling", "phase", "decay[:,2]")
    fit = sb.fit(
        model, acq.replace(schedules=[first, direct]), rows, errors="bound", max_iterations=4
    )
    return fit.model.decay[: len(pilot.labels), 0]


def main(root, trials=10):
    peaks, acq, data = experiment(root)
    pilot = sb.fit_series(peaks, acq, data)
    print(f"gain at equal hours: {sb.plan_series(pilot, acq.hours()).gain:.2f}")
    plan = sb.plan_series(pilot, acq.hours() / 10, max_scans=SCANS)
    kept = mask_of(plan.acquisition.schedules[0], acq)
    gaps = fitted(peaks, acq, data, kept).rate - rest(pilot, acq, data, kept)
    print(
        f"designed tenth: {rms(gaps / pilot.rate):.2%} rms, {rms(gaps / plan.rate_std):.2f} of the "
        f"expected errors, {rms(gaps / plan.rate_bound):.2f} of the bounds"
    )
    for seed in range(int(trials)):
        other = poisson_gap(acq, kept.sum(), seed)
        gaps = fitted(peaks, acq, data, other).rate - rest(pilot, acq, data, other)
        print(f"Poisson-gap {seed}: {rms(gaps / pilot.rate):.2%} rms")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sb.SpinboundWarning)
    main(*sys.argv[1:])
