"""The two ways to improve an allocation: gradient steps in real numbers, and exchanges."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from spinbound._checks import Floats
from spinbound.planning.optimiser.allocations import Allocations
from spinbound.planning.optimiser.cost import DesignCost, TrialDesign

_LEAST_WEIGHT = 1e-9  # of the even share: above zero, so that the gradient exists


def projected_gradient(
    cost: DesignCost, allowed: Allocations, cycles: Floats, evaluations: int, tolerance: float
) -> TrialDesign:
    """Minimise over real weights, by the spectral projected gradient method.

    That is Birgin, Martínez and Raydan's (2000): steps of Barzilai-Borwein length, and a line
    search that lets the cost rise for a while. Each weight moves in proportion to its size, which
    suits a cost that varies as 1/weight.
    """
    end = cost.evaluations + evaluations
    share = allowed.total / len(cycles)
    least = np.clip(_LEAST_WEIGHT * share, allowed.low, allowed.high)
    start = allowed.projected(cycles, cycles + _LEAST_WEIGHT * share, least)
    best = trial = cost(start)
    recent = deque([trial.cost], maxlen=10)
    length = 0.5 * allowed.total / cost.power
    while True:
        cost.certify(trial)
        cycles, gains = trial.cycles, trial.gains
        proven = trial.reaches(cost.lower_bound * (1 + tolerance))
        if proven or allowed.most(gains) - gains @ cycles < tolerance:
            return trial
        rates = cycles + allowed.measured / allowed.cycle + 1e3 * _LEAST_WEIGHT * share
        low = np.maximum(least, 0.05 * cycles)
        centred = gains - allowed.price() * (gains @ cycles / allowed.total)
        step = allowed.projected(cycles + length * rates * centred, rates, low) - cycles
        while True:
            slope = float(centred @ step)
            if cost.evaluations >= end or slope <= 1e-15:
                return best
            after = cost(cycles + step)
            if after.cost <= max(recent) - 1e-4 * slope:
                break
            step *= max(0.1, 0.5 * slope / (after.cost - trial.cost + slope))
        curvature = float((gains - after.gains) @ step)
        length = float(step @ (step / rates)) / curvature if curvature > 0 else 10 * length
        length = min(length, 1e7 * allowed.total)
        trial = after
        recent.append(trial.cost)
        best = trial if trial.cost < best.cost else best


def exchanges(cost: DesignCost, cycles: Floats) -> Iterator[TrialDesign]:
    """Yield every whole allocation tried by Fedorov exchange, until no move lowers the cost.

    The criterion is convex, so a move can only help if it goes to a point with a higher gain. One
    cycle is taken away first, and the gains without it rank the places where it might go. Ever more
    of those are tried once the first few stop helping.
    """
    low, high = cost.allocations.low, cost.allocations.high
    current, price = cost(cycles), cost.allocations.price()
    yield current
    breadth = 2
    while True:
        swept, untried = current, False
        sources = np.flatnonzero(current.cycles > low)
        for source in sources[np.argsort(current.gains[sources], kind="stable")].tolist():
            before, gains = current, current.gains
            room = cost.allocations.total - price @ current.cycles + price[source]
            open_to = (current.cycles < high) & (price <= room)
            places = np.flatnonzero(open_to & (gains > gains[source]))
            if len(places) > breadth:
                untried = True
                fewer = _changed(current.cycles, {source: -1})
                guide = cost(fewer).gains if fewer.any() else gains
                places = places[np.argsort(-guide[places], kind="stable")[:breadth]]
            for place in places.tolist():
                amount = 1.0
                while amount:  # a move that helps is repeated, at twice the size
                    trial = cost(_changed(current.cycles, {source: -amount, place: amount}))
                    yield trial
                    if not trial.cost < current.cost - 1e-12:
                        break
                    current, now = trial, trial.cycles
                    amount = min(2 * amount, now[source] - low[source], high[place] - now[place])
                    if cost.allocations.spare(_changed(now, {source: -amount, place: amount})) < 0:
                        break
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
