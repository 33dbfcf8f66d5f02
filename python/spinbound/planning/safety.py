"""The scans that a plan keeps whatever its target, in case the model is wrong.

The optimum for one rate has two delays, which fit any law, and few increments, which confuse a
peak that the model lacks with those that it has.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spinbound._checks import Bools, Floats
from spinbound.acquisition.schedule import Schedule
from spinbound.planning.optimiser.allocations import Allocations

# Shares of the budget. The optimum spends about a fifth at the shortest delay anyway.
_SURVEY, _LAW = 0.2, 0.05
_BETWEEN = (1 / 3, 2 / 3)  # where the law is tested, from the shortest delay to the longest used
_SPREAD = 0.5  # the share of the increments that is enough to survey a spectrum
_FEWEST = 0.6  # points that share the budget, over the increments that there are
_EARLY = 1.3  # above 1, early increments are likelier, where the signal is


def with_safety(allocations: Allocations, points: Schedule, bare: Floats, seed: int) -> Allocations:
    """Add a survey at the shortest delay, two delays in between, and a limit for one point.

    `bare` are the cycles of the optimum without them. Beyond its delays no signal may be left.
    """
    rng, pseudo = np.random.default_rng(seed), np.array(points.pseudo)
    delay, evolution = (points.times[:, own].sum(axis=1) for own in (pseudo, ~pseudo))
    wanted: list[tuple[Bools, float]] = [(delay == delay.min(), _SURVEY * (~pseudo).any())]
    order = np.argsort(delay)
    longest = delay[order][np.searchsorted(np.cumsum(bare[order]), (1 - _LAW) * bare.sum())]
    others = np.setdiff1d(delay, [delay.min(), longest])
    for place in _BETWEEN[: len(others)]:
        nearest = others[np.argmin(np.abs(others - (1 - place) * delay.min() - place * longest))]
        others = others[others != nearest]
        wanted.append((np.abs(delay - nearest) <= _window(delay, evolution), _LAW))
    low = allocations.low.copy()
    for among, share in wanted:
        more = np.maximum(low, _spread(allocations, among, evolution, share, rng))
        low = more if allocations.spare(more) >= 0 else low
    high = allocations.high if pseudo.all() else _most_cycles(allocations, low, points)
    return replace(allocations, low=low, high=high)


def _most_cycles(allocations: Allocations, low: Floats, points: Schedule) -> Floats:
    """A few heavy increments would have the sidelobes of those alone, whatever else is there."""
    pseudo = np.array(points.pseudo)
    fewest = _FEWEST * len(np.unique(points.times[:, ~pseudo], axis=0))
    most = max(round(allocations.total / fewest), 1)
    while True:
        high = np.clip(most, low, allocations.high)
        if allocations.price() @ high >= allocations.total or most >= allocations.high.max():
            return np.asarray(high)
        most *= 2


def _window(delay: Floats, evolution: Floats) -> float:
    """In an accordion each increment has its own delay, so near ones must count as one."""
    return 0.1 * float(np.ptp(delay)) * (len(np.unique(delay)) > len(np.unique(evolution)) / 2 > 8)


def _spread(
    allocations: Allocations,
    among: Bools,
    evolution: Floats,
    share: float,
    rng: np.random.Generator,
) -> Floats:
    """Spend a share of the budget on some points, one at random from each stretch of them."""
    places = np.flatnonzero(among)[np.argsort(evolution[among], kind="stable")]
    cycles = np.zeros(len(among))
    affordable = share * allocations.total / allocations.price()[places].max()
    if number := int(min(np.ceil(affordable), np.ceil(_SPREAD * len(places)))):
        strata = (np.arange(number) + np.append(0.0, rng.random(number - 1))) / number
        ranks = np.arange(number) + (len(places) - number + 1) * strata**_EARLY
        cycles[places[ranks.astype(np.int64)]] = max(affordable // number, 1)
    return np.clip(cycles - allocations.measured // allocations.cycle, 0, allocations.high)
