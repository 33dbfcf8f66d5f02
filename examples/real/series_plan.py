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


def part(acq, data, kept):
    """The acquisition and the rows of a mask over delays and increments."""
    delays, increments, direct = acq.schedules
    d, i = np.nonzero(kept)
    times = np.c_[delays.times[d], increments.times[i]]
    first = sb.Schedule(times, SCANS, [False, True], pseudo=[True, False])
    rows = data.reshape(*kept.shape, 2, -1)[d, i].reshape(first.rows, -1)
    return acq.replace(schedules=[first, direct]), rows


def mask_of(schedule, acq):
    kept = np.zeros([len(s) for s in acq.schedules[:2]], bool)
    places = (np.abs(schedule.times[:, r] - acq.schedules[r].times).argmin(axis=0) for r in (0, 1))
    kept[tuple(places)] = True
    return kept


def poisson_gap(acq, points, seed, shared):
    """The same increments for every delay, as such series are mostly run, or others for each."""
    kept = np.zeros([len(s) for s in acq.schedules[:2]], bool)
    for d, row in enumerate(kept):
        own = seed if shared else len(kept) * seed + d
        row[sb.poisson_gap(round(points / len(kept)), len(row), 1.0, seed=own).increments] = True
    return kept


def rest(pilot, acq, data, kept):
    """The rates of the other rows. Starting from the pilot saves the search."""
    model = pilot.model.fix("frequency", "coupling", "phase", "decay[:,2]")
    fit = sb.fit(model, *part(acq, data, ~kept), errors="bound", max_iterations=4)
    return fit.model.decay[: len(pilot.labels), 0]


def differences(peaks, pilot, acq, data, kept):
    """The rates of some rows less those of the others, and the errors that their fit states."""
    series = sb.fit_series(peaks, *part(acq, data, kept))
    return series.rate - rest(pilot, acq, data, kept), series.rate_std


def summary(gaps, stated, pilot):
    return (
        f"{rms(gaps / pilot.rate):.2%} rms, median {np.nanmedian(np.abs(gaps / pilot.rate)):.2%}; "
        f"{np.isnan(gaps).sum()} without a rate; {rms(gaps / stated):.2f} of its own errors"
    )


def main(root, trials=10):
    peaks, acq, data = experiment(root)
    pilot = sb.fit_series(peaks, acq, data)
    whole = sb.plan_series(pilot, acq.hours())
    print(f"gain at equal hours {whole.gain:.2f}, safety cost {whole.safety_cost:.2f}")
    print(f"gains of accordions: {whole.accordion_gain}")
    plan = sb.plan_series(pilot, acq.hours() / 10, max_scans=SCANS)
    kept = mask_of(plan.acquisition.schedules[0], acq)
    gaps, stated = differences(peaks, pilot, acq, data, kept)
    print(
        f"designed tenth: {summary(gaps, stated, pilot)}, {rms(gaps / plan.rate_std):.2f} of the "
        f"expected errors, {rms(gaps / plan.rate_bound):.2f} of the bounds"
    )
    for shared, name in ((True, "one list"), (False, "a list for each delay")):
        sizes = []
        for seed in range(int(trials)):
            other = poisson_gap(acq, kept.sum(), seed, shared)
            gaps, stated = differences(peaks, pilot, acq, data, other)
            sizes.append(rms(gaps / pilot.rate))
            print(f"Poisson-gap, {name}, {seed}: {summary(gaps, stated, pilot)}", flush=True)
        print(f"Poisson-gap, {name}: median {np.median(sizes):.2%} rms")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sb.SpinboundWarning)
    main(*sys.argv[1:])
