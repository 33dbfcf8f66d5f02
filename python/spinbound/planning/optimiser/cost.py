"""What the search minimises: the logarithm of the smooth criterion, plus any sidelobe penalty."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spinbound._checks import Complexes, Floats, Ints
from spinbound.planning.optimiser.allocations import Allocations
from spinbound.planning.optimiser.criterion import Criterion, SmoothCriterion
from spinbound.planning.optimiser.information import ROUNDING
from spinbound.spectra.point_spread import PointSpreadGrid

_AIM = 0.97  # of the limit: a quadratic penalty settles a little above where it starts
# A sidelobe that is merely flattened into a shoulder of the main lobe is no better. So a fall by
# less than this fraction per unit of `radius` counts as a maximum, on the flank of the lobe: from
# its inflection to where it has ended.
_LEAST_FALL, _FLANK = 0.15, (1.0, 4.0)


class Sidelobes(NamedTuple):
    """The sidelobes and shoulders of one schedule that are above the aim."""

    places: Ints
    values: Complexes  # of the point-spread function
    penalty: float
    excess: float  # of the highest over the limit


class SidelobePenalty:
    """``stiffness·Σ (height - aim)²`` over the sidelobes and shoulders that are above the aim.

    `typical` are scans whose main lobe is about as wide as that of the schedules to be judged.
    """

    def __init__(self, grid: PointSpreadGrid, limit: float, typical: Floats) -> None:
        self._grid, self._limit, self._aim = grid, limit, _AIM * limit
        self._tilt = np.exp(_LEAST_FALL * np.clip(grid.radius(typical), *_FLANK))
        self.stiffness = 1.0

    def sidelobes(self, scans: Floats) -> Sidelobes:
        """Find the sidelobes that these scans are charged for."""
        values = self._grid.values(scans)
        magnitude = np.abs(values)
        high = magnitude > self._aim
        tilted = magnitude * self._tilt
        places = np.concatenate([self._grid.maxima(each, high) for each in (magnitude, tilted)])
        heights = magnitude.flat[places]
        penalty = self.stiffness * float(((heights - self._aim) ** 2).sum())
        excess = float(heights.max(initial=self._limit)) - self._limit
        return Sidelobes(places, values.flat[places], penalty, excess)

    def slopes(self, scans: Floats, sidelobes: Sidelobes) -> Floats:
        """The penalty's derivative by each point's scans."""
        heights = np.abs(sidelobes.values)
        pulls = 2 * self.stiffness * (heights - self._aim) / scans.sum()
        along = self._grid.at_points(sidelobes.places, pulls * sidelobes.values.conj() / heights)
        return np.asarray(along.real - pulls @ heights)


class DesignCost:
    """Calling it tries an allocation, and tells `count` so.

    Attributes
    ----------
    power, weights
        Those of `SmoothCriterion`; the search for the worst case changes them as it goes.
    penalty
        That on the sidelobes, once it applies.
    lower_bound
        The highest so far on the criterion of any allocation.
    """

    def __init__(
        self, criterion: Criterion, allocations: Allocations, count: Callable[[], None]
    ) -> None:
        self.criterion, self.allocations, self._count = criterion, allocations, count
        self.power, self.weights = 1.0, criterion.shares
        self.penalty: SidelobePenalty | None = None
        self.lower_bound, self.evaluations = 0.0, 0

    def __call__(self, cycles: Floats) -> TrialDesign:
        self.evaluations += 1
        self._count()
        return TrialDesign(self, cycles)

    def certify(self, trial: TrialDesign) -> None:
        """Raise `lower_bound` by what this trial's gradient proves."""
        allowed, gains = self.allocations, trial.criterion.gains
        most = float(gains @ allowed.measured) + allowed.cycle * allowed.most(gains)
        self.lower_bound = max(self.lower_bound, trial.criterion.lower_bound(most))


class TrialDesign:
    """One allocation with its `cost`, and the `excess` of its largest sidelobe over any limit."""

    def __init__(self, cost: DesignCost, cycles: Floats) -> None:
        self.cycles, self.scans = cycles, cost.allocations.scans(cycles)
        self._cycle, self._penalty = cost.allocations.cycle, cost.penalty
        self.criterion = SmoothCriterion(cost.criterion, self.scans, cost.power, cost.weights)
        self.cost, self.excess = self.criterion.logarithm, 0.0
        if self._penalty:
            self._sidelobes = self._penalty.sidelobes(self.scans)
            self.cost += self._sidelobes.penalty
            # Low sidelobes are worth nothing once a variance has lost half its digits to rounding.
            lost = self.criterion.value**2 * ROUNDING > 1
            self.excess = math.inf if lost else self._sidelobes.excess

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: first meet the limit, then lower the criterion."""
        return self.excess, self.criterion.value

    def reaches(self, goal: float) -> bool:
        """Whether it is within the limit, with a criterion of at most `goal`."""
        return self.rank <= (0.0, goal)

    @cached_property
    def gains(self) -> Floats:
        """How fast the cost falls with each point's cycles."""
        slopes = self._penalty.slopes(self.scans, self._sidelobes) if self._penalty else 0.0
        return self._cycle * (self.criterion.gains - slopes)
