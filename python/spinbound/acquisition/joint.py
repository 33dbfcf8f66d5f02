"""Schedules that sample several dimensions together: products and accordions."""

from __future__ import annotations

import itertools
import math
from typing import Any, Literal

import numpy as np

from spinbound._checks import count, listing, positive
from spinbound._limits import SCHEDULE_POINTS
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.schedule import DIMENSION_KINDS, Schedule


def joined(acquisition: Acquisition, dimensions: int | None = None) -> Acquisition:
    """Make the first `dimensions` one schedule that holds every combination of their points.

    By default that is the indirect dimensions up to the first that is pseudo or has no grid.
    """
    schedules = acquisition.schedules
    if dimensions is None:
        usual = itertools.takewhile(lambda s: s.grid and not any(s.pseudo), schedules[:-1])
        size = len(list(usual)) or 1
    else:
        ends = list(itertools.accumulate(schedule.ndim for schedule in schedules))
        if count("dimensions", dimensions) not in ends:
            raise ValueError(f"dimensions is {dimensions}: give one of {listing(map(str, ends))}")
        size = ends.index(dimensions) + 1
    if size == 1:
        return acquisition
    return acquisition.replace(schedules=[_product(schedules[:size]), *schedules[size:]])


def _product(parts: tuple[Schedule, ...]) -> Schedule:
    SCHEDULE_POINTS.check("the joint grid has", math.prod(map(len, parts)))
    places = np.indices([len(part) for part in parts]).reshape(len(parts), -1)
    pairs = list(zip(parts, places, strict=True))
    kinds: dict[str, Any] = {n: sum((getattr(p, n) for p in parts), ()) for n in DIMENSION_KINDS}
    schedule = Schedule(
        np.hstack([part.times[place] for part, place in pairs]),
        np.prod([part.scans[place] for part, place in pairs], axis=0),
        **kinds,
    )
    if any(part.grid is None for part in parts):
        return schedule
    names = ("dwell", "start", "grid")
    return schedule.replace(**{n: np.concatenate([getattr(p, n) for p in parts]) for n in names})


def accordion(
    increments: Schedule,
    kappa: float,
    second: Literal["reference", "reversed"] = "reference",
    *,
    delay_first: bool = True,
) -> Schedule:
    """Return a delay of ``kappa·t1`` with each increment, followed by a second run of them all.

    One run alone cannot tell the rate along the delay from the decay in t1. A "reference" run has
    no delay, and in a "reversed" one the delay falls from its longest to zero. The schedule has two
    dimensions: the delay and then t1, or without `delay_first` the other way round.

    Examples
    --------
    >>> print(sb.accordion(sb.uniform(3, 0.01), kappa=2).times[:, 0])
    [0.   0.02 0.04 0.   0.   0.  ]
    """
    if not isinstance(increments, Schedule) or increments.pseudo != (False,):
        raise ValueError("increments must be the Schedule of one indirect dimension")
    if second not in ("reference", "reversed"):
        raise ValueError(f'second is {second!r}: give "reference" or "reversed"')
    t1 = increments.times[:, 0]
    rising = positive("kappa", kappa) * t1
    delay = np.append(rising, (rising.max() - rising) * (second == "reversed"))
    step = 1 if delay_first else -1
    kinds: dict[str, Any] = {
        name: (name == "pseudo", *getattr(increments, name))[::step] for name in DIMENSION_KINDS
    }
    times = np.column_stack([delay.round(12), np.tile(t1, 2)][::step])
    return Schedule(times, np.tile(increments.scans, 2), **kinds)
