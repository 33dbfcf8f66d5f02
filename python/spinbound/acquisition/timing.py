"""How long the scans of an experiment take."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from spinbound._checks import Floats, real
from spinbound.acquisition.schedule import Schedule, last_times


def checked_recycle(recycle: float | None) -> float:
    """Read the seconds between the end of one scan and the start of the next."""
    if recycle is None:
        raise ValueError("the recycle delay is not known: give recycle, in seconds")
    if (seconds := real("recycle", recycle)) < 0:
        raise ValueError(f"recycle is {seconds:g}: a delay cannot be negative")
    return seconds


def is_direct(schedule: Schedule) -> bool:
    """Whether a last schedule is an FID, all of whose points come from one scan."""
    return not any(schedule.hypercomplex) and not all(schedule.pseudo)


def seconds_per_scan(schedules: Sequence[Schedule], recycle: float) -> Floats:
    """What one more scan at each point of the first schedule costs, with all that is nested in it.

    Every FID takes the recycle delay, its own length, and its time in each indirect dimension.
    """
    first, *others = schedules
    repeats, seconds = first.rows // len(first), recycle + _durations(first)
    if others and is_direct(others[-1]):
        direct = others.pop()
        seconds += _durations(direct).max()
        repeats *= direct.scans.max()
    for each in others:
        seconds += np.average(_durations(each), weights=each.scans)
    return seconds * repeats * math.prod(s.scans.sum() * (s.rows // len(s)) for s in others)


def total_seconds(schedules: Sequence[Schedule], recycle: float) -> float:
    """The length of the whole experiment."""
    first = schedules[0]
    if len(schedules) == 1 and is_direct(first):
        return float(first.scans.max() * (recycle + _durations(first).max()))
    return float(first.scans @ seconds_per_scan(schedules, recycle))


def _durations(schedule: Schedule) -> Floats:
    """Each point's times added up. A constant-time dimension always takes its whole period."""
    ends = last_times(schedule)
    return np.asarray(np.where(schedule.constant_time, ends, np.abs(schedule.times)).sum(axis=1))
