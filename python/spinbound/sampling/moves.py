"""The two ways to improve an allocation: gradient steps in real numbers, and exchanges."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from spinbound._checks import Floats
from spinbound.sampling.allocations import Allocations, project
from spinbound.sampling.trial import Objective, Trial

_FLOOR = 1e-9  # of the even share: real weights stay above it, so that the gradient exists


def descend(
    objective: Objective, limits: Allocations, cycles: Floats, evaluations: int, tolerance: float
) -> Trial:
    """Minimise over real weights, by projected gradient steps of Barzilai-Borwein length.

    Each weight moves in proportion to its size, which suits a cost that varies as 1/weight. The
    line search lets the cost rise for a while, as such steps need.
    """
    end = objective.spent + evaluations
    share = limits.total / len(cycles)
    least = np.clip(_FLOOR * share, limits.low, limits.high)
    start = project(cycles, cycles + _FLOOR * share, least, limits.high, limits.total)
    best = trial = objective(start)
    recent = deque([trial.cost], maxlen=10)
    length = 0.5 * limits.total / objective.power
    while True:
        objective.certify(trial)
        cycles, gains = trial.cycles, trial.gains
        if limits.most(gains) - gains @ cycles < tolerance or objective.proves(trial, tolerance):
            return trial
        rates = cycles + limits.measured / limits.cycle + 1e3 * _FLOOR * share
        low = np.maximum(least, 0.05 * cycles)
        centred = gains - gains @ cycles / limits.total
        step = project(cycles + length * rates * centred, rates, low, limits.high, limits.total)
        step -= cycles
        while True:
            slope = float(centred @ step)
            if objective.spent >= end or slope <= 1e-15:
                return best
            after = objective(cycles + step)
            if after.cost <= max(recent) - 1e-4 * slope:
                break
            step *= max(0.1, 0.5 * slope / (after.cost - trial.cost + slope))
        curvature = float((gains - after.gains) @ step)
        length = float(step @ (step / rates)) / curvature if curvature > 0 else 10 * length
        length = min(length, 1e7 * limits.total)
        trial = after
        recent.append(trial.cost)
        best = trial if trial.cost < best.cost else best


def exchanges(objective: Objective, cycles: Floats) -> Iterator[Trial]:
    """Yield every whole allocation tried, moving cycles until no single move lowers the cost.

    The criterion is convex, so a move can only help if it goes to a point with a higher gain. One
    cycle is taken away first, and the gains without it rank the places where it might go. Ever more
    of those are tried once the first few stop helping.
    """
    low, high = objective.allocations.low, objective.allocations.high
    current = objective(cycles)
    yield current
    breadth = 2
    while True:
        swept, untried = current, False
        sources = np.flatnonzero(current.cycles > low)
        for source in sources[np.argsort(current.gains[sources], kind="stable")].tolist():
            before, gains = current, current.gains
            places = np.flatnonzero((current.cycles < high) & (gains > gains[source]))
            if len(places) > breadth:
                untried = True
                fewer = _changed(current.cycles, {source: -1})
                guide = objective(fewer).prospects() if fewer.any() else gains
                places = places[np.argsort(-guide[places], kind="stable")[:breadth]]
            for place in places.tolist():
                amount = 1.0
                while amount:  # a move that helps is repeated, at twice the size
                    trial = objective(_changed(current.cycles, {source: -amount, place: amount}))
                    yield trial
                    if not trial.cost < current.cost - 1e-12:
                        break
                    current, now = trial, trial.cycles
                    amount = min(2 * amount, now[source] - low[source], high[place] - now[place])
                if current is not before:
                    break
        if current is swept:
            if not untried:
                return
            breadth *= 4


def _changed(cycles: Floats, changes: dict[int, float]) -> Floats:
    changed = cycles.copy()
    changed[list(changes)] += list(changes.values())
    return changed
