"""The costs that are minimised, and how their parameters may move."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from spinbound import _core
from spinbound._checks import Bools, Complexes, Floats, Ints
from spinbound.fitting.solver.conjugate import ConjugateGradients
from spinbound.fitting.solver.structure import structure_of
from spinbound.models.problem import Problem, overflow_error
from spinbound.models.roles import Role
from spinbound.spectra.observation import Observation

EXACT = 1e-23  # a χ² below this fraction of the data's is rounding
_RIDGE = 1e-12  # of the diagonal; it shortens steps, and never enters a reported error


class Point(NamedTuple):
    """The costs of C clusters at one value of the model's vector."""

    theta: Floats
    cost: Floats  # (C,): χ² plus the priors' squares
    squares: Floats  # (C, experiments): χ²
    score: Floats  # (P,): -∇cost/2


class Objective:
    """χ² plus the priors, within limits, for clusters of lines that are solved side by side.

    It starts as the whole problem, which is one cluster, and `local` splits it. `cluster` has the
    cluster of each free parameter, or C for one that is held, and `owner` that of each line.
    """

    owner: Ints
    _iterative: ConjugateGradients | None = None

    def __init__(self, problem: Problem, observations: Sequence[Observation]) -> None:
        self.structure = structure_of(problem)
        self.observations = observations
        self.problem = problem.through([each.band for each in observations])
        self.low, self.high = self.structure.low, problem.knowledge.high
        self.count = sum(each.count for each in observations)
        sigmas = [experiment.sigma for experiment in problem.experiments]
        self.energy = sum(o.energy / s**2 for o, s in zip(observations, sigmas, strict=True))
        self._knows_sigma = all(acquisition.sigma for acquisition in problem.acquisitions)
        self._mean = problem.knowledge.prior_mean
        self._weight = problem.knowledge.prior_weight * (problem.free >= 0)
        self._curvature = problem.prior_weight
        self._unit: float | None = None
        self.size, self.cluster = 1, np.zeros(problem.size, np.int64)
        self._core = _core.Clusters(self.problem.kernel, tuple(o.values for o in observations))

    def local(self, theta: Floats, residual: Observation, members: list[list[int]]) -> Self:
        """Split one experiment into clusters of components, each fitted to what the rest leave.

        `residual` is that of `theta`. Parameters that act beyond one cluster are held.
        """
        part, problem = copy.copy(self), self.problem
        acting, geometry = self.structure.acting[0], self.structure.geometries[0]
        part.size = size = len(members)
        part.owner = owner = np.full(len(geometry), size)
        owner[np.concatenate(members)] = np.repeat(np.arange(size), [*map(len, members)])
        owners = np.broadcast_to(owner, acting.shape)
        cluster = np.full(problem.size + 1, size)
        cluster[acting] = owners
        cluster[acting[cluster[acting] != owners]] = size
        part.cluster = cluster[:-1]
        part._unit = self.variance(residual.energy / problem.experiments[0].sigma ** 2)

        per_hz = 0.0 if residual.band is None else residual.band.points
        per_hz /= geometry.resolution.period[-1] or 1.0
        extents = geometry.extents(theta) * per_hz
        part._core = _core.Clusters(problem.kernel, members, theta, residual.values, extents)
        return part

    def precondition(self, local: Objective, theta: Floats) -> None:
        """Solve for steps iteratively from now on, with the help of clusters of the same lines."""
        local.linearise(theta, np.zeros(len(self.cluster)))
        covered = local.cluster < local.size
        self._iterative = ConjugateGradients(self._core, local._core, local.size, covered)

    def cut(self, problem: Problem, data: Complexes, count: int, energy: float) -> Self:
        """Copy for part of the only experiment's data."""
        part = copy.copy(self)
        part.problem, part.count, part.energy = problem, count, energy
        part._core = _core.Clusters(problem.kernel, (data,))
        return part

    def narrow(self, theta: Floats, growth: float) -> Self:
        """Copy in which no rate above zero may grow by more than this factor."""
        part, rates = copy.copy(self), self.problem.knowledge.layout.entries(Role.RATE)
        part.high, rates = self.high.copy(), rates[theta[rates] > 0]
        part.high[rates] = np.minimum(self.high[rates], growth * theta[rates])
        return part

    def anchor(self, theta: Floats, weight: Floats) -> None:
        """Add a prior of this weight, ``(P,)``, that holds the free parameters at `theta`."""
        leaders = self.problem.leaders
        self._mean, self._weight = self._mean.copy(), self._weight.copy()
        self._weight[leaders] += weight
        share = weight / np.maximum(self._weight[leaders], 1e-300)
        self._mean[leaders] += share * (theta - self._mean)[leaders]
        self._curvature = self._curvature + weight

    def totals(self, values: NDArray[Any]) -> Floats:
        """Add up values, ``(P,)``, by cluster."""
        return np.asarray(np.bincount(self.cluster, values, self.size + 1)[:-1], np.float64)

    def by_line(self, values: Floats) -> Floats:
        """Give each free parameter the sum of the values, ``(P,)``, over its line."""
        return np.asarray(np.bincount(self.structure.line, values), np.float64)[self.structure.line]

    def among(self, flags: Bools) -> Bools:
        """Which free parameters belong to the flagged clusters."""
        return np.append(flags, False)[self.cluster]

    def at(self, theta: Floats, active: Bools | None = None) -> Point:
        """Evaluate the active clusters, in one pass over their data."""
        squares, score = np.zeros((self.size, len(self.observations))), np.zeros(len(self.cluster))
        self._core.misfit(theta, self._all(active), squares, score)
        cost = squares.sum(axis=1)
        if self._curvature.any():
            pull = self._weight * (self._mean - theta)
            shares = np.bincount(self.problem.free + 1, pull * (self._mean - theta))[1:]
            cost, score = cost + self.totals(shares), score + self.problem.collect(pull)
        return Point(theta, cost, squares, score)

    def residual(self, theta: Floats) -> Observation:
        """What `theta` leaves of the first experiment."""
        return residual_of(self.problem, theta, self.observations, 0)

    def merged(self, point: Point, other: Point, taken: Bools) -> Point:
        """Take some clusters from the other point."""
        if taken.all() or not taken.any():
            return other if taken.all() else point
        own = self.among(taken)
        return Point(
            np.where(np.append(own, False)[self.problem.free], other.theta, point.theta),
            np.where(taken, other.cost, point.cost),
            np.where(taken[:, None], other.squares, point.squares),
            np.where(own, other.score, point.score),
        )

    def variance(self, cost: float) -> float:
        """The rise in the whole cost over one standard error, or less where it beats the noise."""
        variance = cost / max(self.count - self.problem.size, 1)
        return min(variance, 1.0) if self._knows_sigma else variance

    def unit(self, point: Point) -> float:
        """`variance` at a point."""
        return self.variance(point.cost[0]) if self._unit is None else self._unit

    def linearise(self, theta: Floats, diagonal: Floats, active: Bools | None = None) -> Floats:
        """Make the normal matrices for `solve`, and fill their diagonal, less the priors."""
        self._core.linearise(theta, self._all(active), diagonal)
        if not np.isfinite(diagonal.sum()):
            raise overflow_error("normal matrix")
        return np.maximum(diagonal, 0.0, out=diagonal)

    def solve(
        self, score: Floats, diagonal: Floats, damping: Floats | float, box: Floats, active: Bools
    ) -> tuple[Floats, Floats, Bools]:
        """Return the damped step within `box`, ``(2, P)``; the score that it uses up; and for each
        cluster whether the box cut it short."""
        whole = diagonal + self._curvature
        down, up = box * 1.0
        held = (
            (whole < 1e-280) | (self.cluster == self.size) | np.where(score > 0, up <= 0, down >= 0)
        )
        down[held] = up[held] = 0.0
        ridge = self._curvature + (_RIDGE + damping) * whole
        if not (
            found := self._iterative and self._iterative.step(score, ridge, down, up, diagonal)
        ):
            self._iterative, found = None, self._core.step(score, ridge, down, up, active)
        step, curved, clamped = found
        return step, curved + self._curvature * step, clamped

    def variances(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the normal matrices' diagonal, and that of their inverses: for decisions only."""
        diagonal = self.linearise(theta, np.zeros(len(self.cluster)))
        whole = diagonal + self._curvature
        movable = (whole > 1e-280) & (self.cluster < self.size)
        found = self._core.variances(self._curvature + _RIDGE * whole, movable, self._all(None))
        return diagonal, np.where(found > 0, found, np.inf)

    def strength(self, theta: Floats, diagonal: Floats) -> Floats:
        """For each free parameter, the χ² of the components that it acts on; 0 if unknown."""
        energies, own = diagonal * theta[self.problem.leaders] ** 2, self.structure
        return np.asarray(np.bincount(own.member, energies[own.owner], len(diagonal)), np.float64)

    def reach(self, theta: Floats, diagonal: Floats, strength: Floats) -> Floats:
        """The step in each free parameter that changes its components by their own size.

        The linear model says nothing of longer steps: about a linewidth, or a radian.
        """
        reach = np.full(len(diagonal), np.inf)
        known = (strength > 0) & (diagonal > 0) & ~self.structure.linear
        np.sqrt(np.divide(strength, diagonal, out=reach, where=known), out=reach)
        if len(lifetimes := self.structure.lifetimes):
            half = theta[self.problem.leaders[lifetimes]] / 2
            reach[lifetimes] = np.minimum(reach[lifetimes], half)
        return reach

    def room(self, theta: Floats) -> Floats:
        """`_slack` as steps for `moved`."""
        room = self._slack(theta)
        room[0, self.structure.moduli] = -np.inf  # the phase turns instead
        if len(own := self.structure.couplings):
            coupling = theta[self.problem.leaders[own]]
            sign, size = np.where(coupling < 0, -1, 1), np.abs(coupling)
            least = np.minimum(size, self.structure.least_coupling)
            ends = np.maximum(size + sign * room[:, own], least)
            room[:, own] = np.sort(sign * (ends**2 - size**2) / np.where(size, 2 * size, 1), axis=0)
        return room

    def _slack(self, theta: Floats) -> Floats:
        """How far each free parameter may fall and rise within the limits, ``(2, P)``."""
        problem, ends = self.problem, np.array([self.low, self.high]) - theta
        room = ends.take(problem.leaders, axis=1)
        if not self.structure.single.all():
            members = np.flatnonzero(problem.free >= 0)
            ends = ends[:, members] / problem.slope[members]
            np.maximum.at(room[0], problem.free[members], ends.min(axis=0))
            np.minimum.at(room[1], problem.free[members], ends.max(axis=0))
        return room

    def moved(self, theta: Floats, step: Floats) -> Floats:
        """Take a step, along a straight line in each complex amplitude and squared coupling.

        The signal is linear in the first, so that a wrong phase or sign is put right at once. It is
        flat in a coupling near zero, but not in its square.
        """
        if len(own := self.structure.couplings):
            coupling, step = theta[self.problem.leaders[own]], step.copy()
            size = np.sqrt(np.maximum(coupling * (coupling + 2 * step[own]), 0.0))
            step[own] = np.copysign(size, coupling) - coupling
        change = self.problem.spread(step)
        new = theta + change
        moduli, angles = self.problem.leaders[[self.structure.moduli, self.structure.angles],]
        sign = np.where(theta[moduli] < 0, -1.0, 1.0)
        along, across = sign * new[moduli], np.abs(theta[moduli]) * change[angles]
        new[moduli] = sign * np.hypot(along, across)
        new[angles] = theta[angles] + np.arctan2(across, along)
        # A step that ends on a limit does so only to rounding.
        slack = 1e-12 * np.abs(change)
        new = np.where(new <= self.low + slack, self.low, new)
        return np.where(new >= self.high - slack, self.high, new)

    def toward(self, theta: Floats, wanted: Floats) -> Floats:
        """Go as far toward other values as ties and limits allow."""
        step = np.clip((wanted - theta)[self.problem.leaders], *self._slack(theta))
        return np.asarray(np.clip(theta + self.problem.spread(step), self.low, self.high))

    def _all(self, active: Bools | None) -> Bools:
        return np.ones(self.size, bool) if active is None else active


def residual_of(
    problem: Problem, theta: Floats, observations: Sequence[Observation], i: int
) -> Observation:
    """Return what `theta` leaves of experiment i's data, through their band."""
    own, data = problem.through([each.band for each in observations]), observations[i]
    own = own.with_experiments(own.experiments[i : i + 1]) if i else own
    lines = np.arange(len(problem.components[i].amplitude))
    return data.like(own.kernel.add_signal(theta, -1.0, data.values, lines))
