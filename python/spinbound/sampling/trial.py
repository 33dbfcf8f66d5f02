"""Allocations as the search tries them, and the count of that work."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

from spinbound._checks import Floats
from spinbound.sampling.allocations import Allocations
from spinbound.sampling.criterion import Criterion, Evaluation
from spinbound.sampling.sidelobe_limit import SidelobeLimit

_LOST = 1e6  # a criterion this high means that some target is undetermined, or all but


class Objective:
    """What the search minimises at present. Calling it tries an allocation.

    Attributes
    ----------
    power, shares
        Those of `Evaluation`; the worst case changes them as it goes.
    limit
        The limit on the sidelobes, once it applies.
    floor
        The highest lower bound so far on the criterion of any allocation.
    """

    def __init__(
        self, criterion: Criterion, allocations: Allocations, advance: Callable[[], None]
    ) -> None:
        self.criterion, self.allocations = criterion, allocations
        self.power, self.shares = 1.0, criterion.shares
        self.limit: SidelobeLimit | None = None
        self.floor = 0.0
        self.spent = 0
        self._advance = advance

    def __call__(self, cycles: Floats) -> Trial:
        self.spent += 1
        self._advance()
        return Trial(self, cycles)

    def certify(self, trial: Trial) -> None:
        """Raise `floor` by what this trial's gradient proves."""
        limits, gains = self.allocations, trial.evaluation.gains
        most = float(gains @ limits.measured) + limits.cycle * limits.most(gains)
        bound = trial.evaluation.lower_bound(most) * (1 - self.criterion.doubt)
        self.floor = max(self.floor, bound)

    def proves(self, trial: Trial, tolerance: float) -> bool:
        """Whether a trial is within the limit, and known to be this near the optimum."""
        return not trial.excess and trial.evaluation.value <= self.floor * (1 + tolerance)


class Trial:
    """One allocation with its `cost`: the logarithm of the smooth criterion, plus any penalty."""

    def __init__(self, objective: Objective, cycles: Floats) -> None:
        self.cycles, self.scans = cycles, objective.allocations.scans(cycles)
        self._cycle = objective.allocations.cycle
        self.evaluation = Evaluation(
            objective.criterion, self.scans, objective.power, objective.shares
        )
        self._penalty = penalty = objective.limit.at(self.scans) if objective.limit else None
        self.cost = self.evaluation.smooth + (penalty.cost if penalty else 0.0)
        self.excess = penalty.excess if penalty else 0.0
        if penalty and self.evaluation.value > _LOST:
            self.excess = math.inf  # low sidelobes are worth nothing without the target

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: first meet the limit, then lower the criterion."""
        return self.excess, self.evaluation.value

    @cached_property
    def gains(self) -> Floats:
        """How fast the cost falls with each point's cycles."""
        slopes = self._penalty.slopes() if self._penalty else 0.0
        return self._cycle * (self.evaluation.gains - slopes)

    def prospects(self) -> Floats:
        """Like `gains` but for a constant, and with the penalty of one whole cycle more."""
        costs = self._penalty.costs_after(self._cycle) if self._penalty else 0.0
        return self._cycle * self.evaluation.gains - costs
