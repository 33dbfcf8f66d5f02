"""The search for the best allocation: relax to real numbers, round, and exchange scans."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain

import numpy as np

from spinbound._checks import Floats
from spinbound._tasks import Progress, ProgressOption
from spinbound.sampling.allocations import Allocations
from spinbound.sampling.criterion import Criterion
from spinbound.sampling.moves import descend, exchanges
from spinbound.sampling.sidelobe_limit import SidelobeLimit
from spinbound.sampling.trial import Objective, Trial
from spinbound.spectra.point_spread import PointSpreadGrid

# Effort is counted in evaluations and not in seconds, so that a design can be reproduced.
_STAGE_FLOPS = 1.5e11
_FEWEST, _MOST = 120, 600  # evaluations in one stage

_POWERS = (4, 16, 32, 64, 64, 64)  # of the means that approach the worst case
_STIFFNESS = (0.3, 3.0, 30.0)  # of the sidelobe penalty, in the relaxed problem
_ROUNDINGS = 9
_DIVE_ROUNDS = 12


class Search:
    """Finds good allocations, and proves how good they are."""

    def __init__(self, criterion: Criterion, allocations: Allocations, seed: int) -> None:
        self._objective = Objective(criterion, allocations, self._report)
        self._limits, self._worst = allocations, criterion.name == "worst"
        self._rng = np.random.default_rng(seed)
        self._flops = criterion.flops()
        # Rounding to whole cycles loses more than this.
        self._tolerance = float(np.clip(0.01 / allocations.total, 1e-8, 3e-4))
        self._relaxed = allocations.even()
        self._advance: Callable[[int], None] = lambda _: None
        self._unreported = 0

    @property
    def floor(self) -> float:
        """No allocation has a criterion below this."""
        return self._objective.floor

    @property
    def _effort(self) -> int:
        return int(np.clip(_STAGE_FLOPS / self._flops, _FEWEST, _MOST))

    @contextmanager
    def showing(self, progress: ProgressOption, limited: bool) -> Iterator[None]:
        """Show the progress of `best`, and of `best_within` after it if `limited`."""
        self._unreported = self._effort * (2 + self._worst + 2 * limited)
        with Progress("Designing", self._unreported, progress) as counter:
            self._advance = counter.advance
            yield
            counter.advance(self._unreported)

    def _report(self) -> None:
        if self._unreported > 1:  # the total is an estimate; its last step waits for the end
            self._unreported -= 1
            self._advance(1)

    def best(self) -> Trial:
        """Return the best whole allocation found."""
        objective, cycles = self._objective, self._relaxed
        if not self._worst:
            cycles = self._relax(cycles, self._effort).cycles
        else:
            # The method of multipliers: each round's emphasis weights the next one's power mean.
            for power in _POWERS:
                objective.power = power
                trial = self._relax(cycles, 2 * self._effort // len(_POWERS))
                cycles, emphasis = trial.cycles, trial.evaluation.emphasis
                objective.shares = 0.999 * emphasis + 0.001 * objective.criterion.shares
            objective.shares = (objective.shares + objective.criterion.shares) / 2
        self._relaxed = cycles
        starts = self._roundings(cycles)
        if objective(starts[0]).evaluation.value > 1.005 * self.floor:
            starts = self._ranked([self._dive(cycles), *starts])
        return self._improve(starts, self.floor)

    def best_within(self, transform: PointSpreadGrid, max_sidelobe: float) -> Trial:
        """After `best`: the best allocation found under the limit, or else the nearest to it."""
        limit = SidelobeLimit(transform, max_sidelobe, self._limits.scans(self._relaxed))
        self._objective.limit = limit
        self._flops += limit.flops()
        # Start between the optimum and even sampling, where every point has weight that can grow.
        cycles = (self._relaxed + self._limits.even()) / 2
        for stiffness in _STIFFNESS:
            limit.stiffness = stiffness
            relaxed = self._relax(cycles, self._effort // len(_STIFFNESS))
            cycles = relaxed.cycles
        best = self._improve(self._roundings(cycles), relaxed.evaluation.value)
        if best.excess:
            limit.stiffness *= 10
            best = self._improve([best.cycles], relaxed.evaluation.value)
        return best

    def _relax(self, cycles: Floats, evaluations: int) -> Trial:
        return descend(self._objective, self._limits, cycles, evaluations, self._tolerance)

    def _roundings(self, cycles: Floats) -> list[Floats]:
        """Round by size, along the points' order, and in random orders, which avoid periods."""
        n, rounded = len(cycles), self._limits.rounded
        found = [rounded(cycles)]
        for i in range(1, _ROUNDINGS):
            order = np.arange(n) if i % 2 else self._rng.permutation(n)
            found.append(rounded(cycles, order, self._rng.random()))
        return self._ranked(found)

    def _ranked(self, found: list[Floats]) -> list[Floats]:
        distinct = {whole.tobytes(): whole for whole in found}.values()
        return sorted(distinct, key=lambda whole: self._objective(whole).cost)

    def _dive(self, cycles: Floats) -> Floats:
        """Round up a few of the largest fractions, let the other weights adapt, and repeat."""
        limits, evaluations = self._limits, self._effort // (2 * _DIVE_ROUNDS)
        for left in range(_DIVE_ROUNDS, 1, -1):
            low = np.clip(np.floor(cycles + 0.02), limits.low, limits.high)
            missing = limits.total - int(low.sum())
            if missing <= 1:
                break
            fractions = np.where(low < limits.high, cycles - low, -1.0)
            low[np.argsort(-fractions, kind="stable")[: math.ceil(missing / left)]] += 1
            limits = replace(limits, low=np.minimum(low, limits.high))
            cycles = descend(self._objective, limits, cycles, evaluations, 1e-3).cycles
        return limits.rounded(cycles)

    def _improve(self, starts: list[Floats], goal: float) -> Trial:
        """Exchange from each start in turn, until the effort is spent or `goal` is near.

        The more work has been done, the wider the gap that must remain to justify more.
        """
        objective, begun = self._objective, self._objective.spent
        best = objective(starts[0])
        for trial in chain.from_iterable(exchanges(objective, start) for start in starts):
            best = min(best, trial, key=lambda tried: tried.rank)
            spent = objective.spent - begun
            gap = max(self._tolerance, 0.01 * (spent * self._flops / _STAGE_FLOPS) ** 2)
            if spent >= self._effort or best.rank <= (0.0, goal * (1 + gap)):
                break
        return best
