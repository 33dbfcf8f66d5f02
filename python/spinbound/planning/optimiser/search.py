"""The search for the best allocation: relax to real numbers, round, and exchange scans."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import chain

import numpy as np

from spinbound._checks import Floats
from spinbound._tasks import Progress, ProgressOption
from spinbound._threads import one_pool, serial_core
from spinbound.planning.optimiser.allocations import Allocations
from spinbound.planning.optimiser.cost import DesignCost, SidelobePenalty, TrialDesign
from spinbound.planning.optimiser.criterion import Criterion
from spinbound.planning.optimiser.steps import exchanges, projected_gradient
from spinbound.spectra.point_spread import PointSpreadGrid

# A stage gets the evaluations that a few seconds pay for, counted in operations so that a design
# can be reproduced. A large problem needs the fewest to converge, and a small one no more than the
# most.
_STAGE_FLOPS = 1.5e11
_FEWEST, _MOST = 120, 600
_SERIAL_FLOPS = 1e8  # an evaluation below this is over before threads pay
# Of multipliers, roundings and dives. Dives gain 0.5% in crowded spectra, and several roundings 2%
# under a tight limit on the sidelobes.
_ROUNDS = 9
_POWER = 64  # of the mean that stands for the worst case; the multipliers close the remaining gap
_STIFFNESS = (0.3, 3.0, 30.0)  # of the sidelobe penalty: starting at the last ends in worse minima


def optimise(
    criterion: Criterion,
    allocations: Allocations,
    limit: tuple[PointSpreadGrid, float] | None,
    seed: int,
    progress: ProgressOption,
) -> tuple[Floats, Floats, float, float]:
    """Return the best cycles, the best under `limit`, a lower bound, and the relaxed value."""
    flops = criterion.flops
    total = _effort(flops) * (2 + (criterion.name == "worst") + 2 * bool(limit))  # an estimate
    with (
        one_pool(flops),
        serial_core(flops < _SERIAL_FLOPS),
        Progress("Designing", total, progress) as counter,
    ):

        def count() -> None:
            if cost.evaluations < total:
                counter.advance()

        cost = DesignCost(criterion, allocations, count)
        search = _DesignSearch(cost, flops, seed)
        relaxed = search.relaxed_optimum()
        value = TrialDesign(cost, relaxed).criterion.value
        free = limited = search.whole_optimum(relaxed)
        if limit and limit[0].sidelobe(free.scans) > limit[1]:
            limited = search.within(*limit, relaxed)
            free = min(free, limited, key=lambda trial: trial.criterion.value)
        counter.advance(max(total - cost.evaluations, 1))
    return free.cycles, limited.cycles, cost.lower_bound, value


def relaxed_design(criterion: Criterion, allocations: Allocations) -> TrialDesign:
    """The best allocation in real numbers."""
    cost, flops = DesignCost(criterion, allocations, lambda: None), criterion.flops
    with one_pool(flops), serial_core(flops < _SERIAL_FLOPS):
        return cost(_DesignSearch(cost, flops, 0).relaxed_optimum())


def _effort(flops: float) -> int:
    """The evaluations in one stage."""
    return int(np.clip(_STAGE_FLOPS / flops, _FEWEST, _MOST))


class _DesignSearch:
    def __init__(self, cost: DesignCost, flops: float, seed: int) -> None:
        self._cost, self._allowed, self._flops = cost, cost.allocations, flops
        self._rng = np.random.default_rng(seed)
        # Rounding to whole cycles loses more than this.
        self._tolerance = float(np.clip(0.01 / self._allowed.total, 1e-8, 3e-4))

    def relaxed_optimum(self) -> Floats:
        """The best cycles in real numbers: the approximate design."""
        cost, cycles, effort = self._cost, self._allowed.even(), _effort(self._flops)
        if cost.criterion.name != "worst":
            return self._relax(cycles, effort).cycles
        cost.power = _POWER
        for _ in range(_ROUNDS):  # the method of multipliers, with every target kept in play
            trial = self._relax(cycles, 2 * effort // _ROUNDS)
            cycles = trial.cycles
            cost.weights = 0.999 * trial.criterion.multipliers + 0.001 * cost.criterion.shares
        cost.weights = (cost.weights + cost.criterion.shares) / 2
        return cycles

    def whole_optimum(self, relaxed: Floats) -> TrialDesign:
        """The best whole cycles found: the exact design."""
        starts = self._roundings(relaxed)
        if not self._cost(starts[0]).reaches(1.005 * self._cost.lower_bound):
            starts = self._ranked([self._dive(relaxed), *starts])
        return self._exchange(starts, self._cost.lower_bound)

    def within(self, grid: PointSpreadGrid, limit: float, relaxed: Floats) -> TrialDesign:
        """The best whole cycles found under the limit, or else the nearest to it."""
        self._cost.penalty = penalty = SidelobePenalty(grid, limit, self._allowed.scans(relaxed))
        self._flops += 2000.0 * math.prod(grid.shape)  # as long as its transforms and maxima take
        # Start between the optimum and even sampling, where every point has weight that can grow.
        cycles = (relaxed + self._allowed.even()) / 2
        for stiffness in _STIFFNESS:
            penalty.stiffness = stiffness
            trial = self._relax(cycles, _effort(self._flops) // len(_STIFFNESS))
            cycles = trial.cycles
        best = self._exchange(self._roundings(cycles), trial.criterion.value)
        if best.excess:
            penalty.stiffness *= 10
            best = self._exchange([best.cycles], trial.criterion.value)
        return best

    def _relax(self, cycles: Floats, evaluations: int) -> TrialDesign:
        return projected_gradient(self._cost, self._allowed, cycles, evaluations, self._tolerance)

    def _roundings(self, cycles: Floats) -> list[Floats]:
        """Round by size, along the points' order, and in random orders, which avoid periods."""
        n, rounded = len(cycles), self._allowed.rounded
        found = [rounded(cycles)]
        for i in range(1, _ROUNDS):
            order = np.arange(n) if i % 2 else self._rng.permutation(n)
            found.append(rounded(cycles, order, self._rng.random()))
        return self._ranked(found)

    def _ranked(self, found: list[Floats]) -> list[Floats]:
        distinct = {whole.tobytes(): whole for whole in found}.values()
        return sorted(distinct, key=lambda whole: self._cost(whole).cost)

    def _dive(self, cycles: Floats) -> Floats:
        """Fractional diving: round up the largest few fractions, relax the rest, and repeat."""
        allowed, evaluations = self._allowed, _effort(self._flops) // (2 * _ROUNDS)
        for left in range(_ROUNDS, 1, -1):
            low = np.clip(np.floor(cycles + 0.02), allowed.low, allowed.high)
            missing = allowed.spare(low)
            if missing <= 1:
                break
            fractions = np.where(low < allowed.high, cycles - low, -1.0)
            low[np.argsort(-fractions, kind="stable")[: math.ceil(missing / left)]] += 1
            allowed = replace(allowed, low=np.minimum(low, allowed.high))
            cycles = projected_gradient(self._cost, allowed, cycles, evaluations, 1e-3).cycles
        return allowed.rounded(cycles)

    def _exchange(self, starts: list[Floats], goal: float) -> TrialDesign:
        """Exchange from each start in turn, until the effort is spent or `goal` is near.

        The more work has been done, the wider the gap that must remain to justify more.
        """
        cost, begun = self._cost, self._cost.evaluations
        best = cost(starts[0])
        for trial in chain.from_iterable(exchanges(cost, start) for start in starts):
            best = min(best, trial, key=lambda tried: tried.rank)
            spent = cost.evaluations - begun
            gap = max(self._tolerance, 0.01 * (spent * self._flops / _STAGE_FLOPS) ** 2)
            if spent >= _effort(self._flops) or best.reaches(goal * (1 + gap)):
                break
        return best
