"""The search for the best allocation: relax to real numbers, round, and exchange scans."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from spinbound._checks import Floats
from spinbound.sampling.allocations import Allocations, project
from spinbound.sampling.criterion import Criterion, Evaluation
from spinbound.sampling.sidelobe_limit import SidelobeLimit, SidelobePenalty

# Effort is counted in evaluations and not in seconds, so that a design can be reproduced.
_STAGE_FLOPS = 1.5e11
_FEWEST, _MOST = 150, 700  # evaluations in one stage

_POWERS = (4, 16, 32, 64, 64, 64)  # of the means that approach the worst case
_STIFFNESS = (1.0, 10.0, 100.0)  # of the sidelobe penalty, in the relaxed problem
_ROUNDINGS = 9
_FLOOR = 1e-9  # of the even share: relaxed weights stay above it, and the gradient exists


class Trial:
    """One allocation with its cost: the logarithm of the criterion, plus any penalty."""

    def __init__(
        self, cycles: Floats, cycle: int, evaluation: Evaluation, penalty: SidelobePenalty | None
    ) -> None:
        self.cycles, self.evaluation, self.penalty = cycles, evaluation, penalty
        self._cycle = cycle
        self.cost = evaluation.smooth + (penalty.cost if penalty else 0.0)
        self.rank = (penalty.excess if penalty else 0.0, evaluation.value)

    @cached_property
    def gains(self) -> Floats:
        """How fast the cost falls with each point's cycles."""
        slopes = self.penalty.slopes() if self.penalty else 0.0
        return self._cycle * (self.evaluation.gains - slopes)

    def prospects(self) -> Floats:
        """Like `gains` but for a constant, and with the penalty of one whole cycle more."""
        costs = self.penalty.costs_after(self._cycle) if self.penalty else 0.0
        return self._cycle * self.evaluation.gains - costs


class Search:
    """Finds good allocations, and raises `floor`, below which no allocation's criterion lies."""

    def __init__(self, criterion: Criterion, allocations: Allocations, seed: int) -> None:
        self._criterion, self._allocations = criterion, allocations
        self._rng = np.random.default_rng(seed)
        self._effort = int(np.clip(_STAGE_FLOPS / criterion.flops(), _FEWEST, _MOST))
        # Rounding to whole cycles loses more than this.
        self._tolerance = float(np.clip(0.01 / allocations.total, 1e-8, 3e-4))
        self._power, self._shares = 1.0, criterion.shares
        self._limit: SidelobeLimit | None = None
        self._relaxed = allocations.even()
        self._spent = self._allowed = self._reported = 0
        self._advance: Callable[[int], None] = lambda _: None
        self.floor = 0.0

    def evaluations(self, limited: bool) -> int:
        """The most that `best`, and then `best_within` if `limited`, report to `advance`."""
        return self._effort * ((3 if self._criterion.name == "worst" else 2) + 4 * limited)

    def best(self, advance: Callable[[int], None]) -> Floats:
        """Return the best whole allocation found."""
        self._advance = advance
        limits = self._allocations
        cycles = project(
            limits.even(), np.ones(len(limits.low)), limits.low, limits.high, limits.total
        )
        if self._criterion.name == "worst":
            cycles = self._relax_worst(cycles)
        else:
            cycles = self._relax(cycles, self._effort).cycles
        self._relaxed = cycles
        return self._improve(self._roundings(cycles), self._effort).cycles

    def best_within(self, limit: SidelobeLimit) -> Floats:
        """After `best`: the best allocation found under the limit, or else the nearest to it."""
        self._limit = limit
        # Start between the optimum and even sampling, where every point has weight that can grow.
        limits = self._allocations
        middle = (self._relaxed + limits.even()) / 2
        cycles = project(middle, np.ones(len(middle)), limits.low, limits.high, limits.total)
        for limit.stiffness in _STIFFNESS:
            cycles = self._relax(cycles, self._effort // len(_STIFFNESS)).cycles
        limit.stiffness = _STIFFNESS[-1] / 3
        best = self._improve(self._roundings(cycles), self._effort)
        for _ in range(2):
            limit.stiffness *= 10 if best.rank[0] else 1
            best = self._improve([best.cycles], self._effort)
        return best.cycles

    def finish(self, total: int) -> None:
        """Report what is left of `total` evaluations as done."""
        self._report(total - self._reported)

    def _report(self, evaluations: int) -> None:
        if evaluations > 0:
            self._reported += evaluations
            self._advance(evaluations)

    def _try(self, cycles: Floats) -> Trial:
        self._spent += 1
        if self._spent <= self._allowed:
            self._report(1)
        scans = self._allocations.scans(cycles)
        evaluation = Evaluation(self._criterion, scans, self._power, self._shares)
        penalty = self._limit.at(scans) if self._limit else None
        return Trial(cycles, self._allocations.cycle, evaluation, penalty)

    def _begin(self, evaluations: int) -> None:
        self._report(self._allowed - self._spent)
        self._spent, self._allowed = 0, evaluations

    def _certify(self, trial: Trial) -> None:
        limits, gains = self._allocations, trial.evaluation.gains
        most = float(gains @ limits.measured) + limits.cycle * limits.most(gains)
        bound = trial.evaluation.lower_bound(most) * (1 - self._criterion.doubt)
        self.floor = max(self.floor, bound)

    def _proven(self, trial: Trial) -> bool:
        return not trial.rank[0] and trial.evaluation.value <= self.floor * (1 + self._tolerance)

    def _relax_worst(self, cycles: Floats) -> Floats:
        """The method of multipliers: each round's emphasis weights the next one's power mean."""
        for self._power in _POWERS:
            trial = self._relax(cycles, 2 * self._effort // len(_POWERS))
            cycles = trial.cycles
            self._shares = 0.999 * trial.evaluation.emphasis + 0.001 * self._criterion.shares
        self._shares = (self._shares + self._criterion.shares) / 2
        return cycles

    def _relax(self, cycles: Floats, evaluations: int) -> Trial:
        """Minimise over real weights, by projected gradient steps of Barzilai-Borwein length.

        Each weight moves in proportion to its size, which suits a cost that varies as 1/weight.
        """
        self._begin(evaluations)
        limits = self._allocations
        share = limits.total / len(cycles)
        least = np.clip(_FLOOR * share, limits.low, limits.high)
        best = trial = self._try(np.maximum(cycles, least))
        recent = deque([trial.cost], maxlen=10)
        length = 0.5 * limits.total / self._power
        while True:
            self._certify(trial)
            cycles, gains = trial.cycles, trial.gains
            if limits.most(gains) - gains @ cycles < self._tolerance or self._proven(trial):
                return trial
            rates = cycles + limits.measured / limits.cycle + 1e3 * _FLOOR * share
            low = np.maximum(least, 0.05 * cycles)
            centred = gains - gains @ cycles / limits.total
            step = project(cycles + length * rates * centred, rates, low, limits.high, limits.total)
            step -= cycles
            while True:
                slope = float(centred @ step)
                if self._spent >= self._allowed or slope <= 1e-15:
                    return best
                after = self._try(cycles + step)
                if after.cost <= max(recent) - 1e-4 * slope:
                    break
                step *= max(0.1, 0.5 * slope / (after.cost - trial.cost + slope))
            curvature = float((gains - after.gains) @ step)
            length = float(step @ (step / rates)) / curvature if curvature > 0 else 10 * length
            length = min(length, 1e7 * limits.total)
            trial = after
            recent.append(trial.cost)
            best = trial if trial.cost < best.cost else best

    def _roundings(self, cycles: Floats) -> list[Floats]:
        """Round by size, along the points' order, and in random orders, which avoid periods."""
        n, rounded = len(cycles), self._allocations.rounded
        found = [rounded(cycles)]
        for i in range(1, _ROUNDINGS):
            order = np.arange(n) if i % 2 else self._rng.permutation(n)
            found.append(rounded(cycles, order, self._rng.random()))
        return list({whole.tobytes(): whole for whole in found}.values())

    def _improve(self, starts: list[Floats], evaluations: int) -> Trial:
        """Exchange from each start in turn, the most promising first, while the effort lasts."""
        self._begin(evaluations)
        if len(starts) > 1:
            starts = sorted(starts, key=lambda cycles: self._try(cycles).cost)
        best = None
        for start in starts:
            for trial in self._exchanges(start):
                best = trial if best is None or trial.rank < best.rank else best
                if self._spent >= self._allowed or self._proven(best):
                    return best
        assert best is not None
        return best

    def _exchanges(self, cycles: Floats) -> Iterator[Trial]:
        """Yield every allocation tried, moving cycles until no single move lowers the cost.

        The cost is convex, so a move can only help if it goes to a point with a higher gain. One
        cycle is taken away first, and the gains without it rank the places where it might go. Ever
        more of those are tried once the first few stop helping.
        """
        low, high = self._allocations.low, self._allocations.high
        current = self._try(cycles)
        yield current
        breadth = 2
        while True:
            moved = untried = False
            sources = np.flatnonzero(current.cycles > low)
            for source in sources[np.argsort(current.gains[sources], kind="stable")]:
                gains, cycles = current.gains, current.cycles
                places = np.flatnonzero((cycles < high) & (gains > gains[source]))
                if cycles[source] <= low[source] or not len(places):
                    continue
                if len(places) > breadth:
                    untried = True
                    fewer = _moved(cycles, source, None, 1)
                    guide = self._try(fewer).prospects() if fewer.any() else gains
                    places = places[np.argsort(-guide[places], kind="stable")[:breadth]]
                before = current
                for place in places.tolist():
                    amount = 1.0
                    while amount:  # a move that helps is repeated, at twice the size
                        trial = self._try(_moved(current.cycles, source, place, amount))
                        yield trial
                        if not trial.cost < current.cost - 1e-12:
                            break
                        current, now = trial, trial.cycles
                        amount = min(
                            2 * amount, now[source] - low[source], high[place] - now[place]
                        )
                    if current is not before:
                        moved = True
                        break
            if not moved:
                if not untried:
                    return
                breadth *= 4


def _moved(cycles: Floats, source: int, place: int | None, amount: float) -> Floats:
    changed = cycles.copy()
    changed[source] -= amount
    if place is not None:
        changed[place] += amount
    return changed
