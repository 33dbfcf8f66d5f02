"""The cost that a fit minimises, and how its parameters may move."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np

from spinbound._checks import Complexes, Floats, Ints
from spinbound.estimation.observation import Observation
from spinbound.models.components import ABSENT, Kind
from spinbound.models.problem import Problem
from spinbound.models.roles import Role


class Point(NamedTuple):
    """The cost at one value of the model's vector."""

    theta: Floats
    cost: float  # χ² plus the priors' squares
    squares: tuple[float, ...]  # χ² of each experiment
    score: Floats  # -∇cost/2, by the free parameters


class Roles:
    """What each free parameter does to the signal. It depends on a problem's structure only."""

    _known: ClassVar[WeakKeyDictionary[Problem, Roles]] = WeakKeyDictionary()

    def __init__(self, problem: Problem) -> None:
        free, knowledge = np.append(problem.free, ABSENT), problem.knowledge
        owned, phased, lifetimes = [], [], [np.empty(0, np.int64)]
        for experiment in problem.experiments:
            amplitude, terms = experiment.amplitude, [t for a in experiment.axes for t in a.terms]
            sources = [amplitude, experiment.phase, *(term[3] for term in terms)]
            owned += [np.array([free[source], free[amplitude]]) for source in sources]
            phased.append(np.array([free[experiment.phase], free[amplitude]]))
            lifetimes += [term[3] for term in terms if term[1] == Kind.LIFETIME]

        # Free parameter `member[i]` acts on a component whose free amplitude is `owner[i]`.
        self.member, self.owner = _distinct(np.hstack(owned), problem.size)
        self.amplitudes = np.unique(self.owner)
        self.line = np.arange(problem.size)  # one number for all parameters of a component
        self.line[self.member] = self.owner
        self.lifetimes: Ints = np.setdiff1d(free[np.concatenate(lifetimes)], ABSENT)

        # Each free phase with the free amplitudes under it, where it turns no others.
        turned = np.hstack(phased)
        turned = turned[:, ~np.isin(turned[0], turned[0, turned[1] < 0])]
        self.phase_of, self.amplitude_of = _distinct(turned, problem.size)

        # An amplitude and a phase that belong only to each other are one complex unknown.
        plain = np.bincount(problem.free + 1, minlength=problem.size + 1)[1:] == 1
        plain &= (problem.prior_weight == 0) & np.isinf(knowledge.high[problem.leaders])
        low = knowledge.low[problem.leaders]
        phases, amplitudes = self.phase_of, self.amplitude_of
        alone = np.bincount(phases, minlength=problem.size)[phases] == 1
        alone &= np.bincount(amplitudes, minlength=problem.size)[amplitudes] == 1
        alone &= plain[phases] & plain[amplitudes] & np.isinf(low[phases])
        alone &= np.isinf(low[amplitudes]) | (low[amplitudes] == 0)
        self.moduli, self.angles = amplitudes[alone], phases[alone]
        self.linear = np.zeros(problem.size, bool)
        self.linear[self.amplitudes] = self.linear[self.angles] = True

        # A fit keeps to what a model can state. Voigt lines are seen to afterwards.
        self.low = knowledge.low.copy()
        for group in knowledge.layout.groups.values():
            if group.role is Role.RATE and not knowledge.layout.partner(group):
                self.low[group.indices] = np.maximum(self.low[group.indices], 0.0)

    @classmethod
    def of(cls, problem: Problem) -> Roles:
        roles = cls._known.get(problem)
        if roles is None:
            roles = cls._known[problem] = cls(problem)
        return roles


def _distinct(pairs: Ints, size: int) -> tuple[Ints, Ints]:
    """The different columns of `pairs`, ``(2, n)``, that hold two free parameters."""
    first, second = pairs[:, (pairs >= 0).all(axis=0)]
    return np.divmod(np.unique(first * size + second), max(size, 1))


class Objective:
    """χ² of some observations plus the priors, within limits."""

    def __init__(self, problem: Problem, observations: Sequence[Observation]) -> None:
        self.problem = problem
        self.roles = Roles.of(problem)
        self.low, self.high = self.roles.low, problem.knowledge.high
        self.data: list[Complexes] = [each.prepared for each in observations]
        self.count = sum(each.count for each in observations)
        sigmas = [experiment.sigma for experiment in problem.experiments]
        self.energy = sum(o.energy / s**2 for o, s in zip(observations, sigmas, strict=True))
        self.knows_sigma = all(acquisition.sigma for acquisition in problem.acquisitions)
        self._mean = problem.knowledge.prior_mean
        self._weight = problem.knowledge.prior_weight * (problem.free >= 0)
        self._curvature = problem.prior_weight if problem.prior_weight.any() else None
        self._tied = np.count_nonzero(problem.free >= 0) > problem.size

    def at(self, theta: Floats) -> Point:
        """Evaluate the cost and its score, in one pass over the data."""
        parts = [self.problem.kernel.misfit(theta, data, i) for i, data in enumerate(self.data)]
        squares = tuple(part[0] for part in parts)
        cost, score = sum(squares), sum((part[1] for part in parts[1:]), parts[0][1])
        if self._curvature is not None:
            pull = self._weight * (self._mean - theta)
            cost += float(pull @ (self._mean - theta))
            score = score + self.problem.collect(pull)
        return Point(theta, cost, squares, score)

    def normal(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the normal matrix with the priors, and its diagonal without them."""
        matrix = self.problem.kernel.fisher(theta)
        diagonal = np.maximum(matrix.diagonal(), 0.0)
        if self._curvature is not None:
            matrix.flat[:: len(matrix) + 1] += self._curvature
        return matrix, diagonal

    def unit(self, point: Point) -> float:
        """The rise in cost over one standard error, or less where the fit beats the noise."""
        variance = point.cost / max(self.count - self.problem.size, 1)
        return min(variance, 1.0) if self.knows_sigma else variance

    def strength(self, theta: Floats, diagonal: Floats) -> Floats:
        """For each free parameter, the χ² of the components that it acts on; 0 if unknown."""
        energies = diagonal * theta[self.problem.leaders] ** 2
        totals = np.bincount(self.roles.member, energies[self.roles.owner], self.problem.size)
        return np.asarray(totals, np.float64)

    def reach(self, theta: Floats, diagonal: Floats, strength: Floats) -> Floats:
        """The step in each free parameter that changes its components by their own size.

        The linear model says nothing of longer steps: about a linewidth, or a radian.
        """
        reach = np.full(len(diagonal), np.inf)
        np.divide(strength, diagonal, out=reach, where=(strength > 0) & (diagonal > 0))
        np.sqrt(reach, out=reach)
        reach[self.roles.linear] = np.inf
        if len(lifetimes := self.roles.lifetimes):
            half = theta[self.problem.leaders[lifetimes]] / 2
            reach[lifetimes] = np.minimum(reach[lifetimes], half)
        return reach

    def room(self, theta: Floats) -> tuple[Floats, Floats]:
        """How far each free parameter may fall and rise within the limits."""
        problem = self.problem
        if self._tied:
            members = np.flatnonzero(problem.free >= 0)
            ends = (np.array([self.low, self.high]) - theta)[:, members] / problem.slope[members]
            down, up = np.full(problem.size, -np.inf), np.full(problem.size, np.inf)
            np.maximum.at(down, problem.free[members], ends.min(axis=0))
            np.minimum.at(up, problem.free[members], ends.max(axis=0))
        else:
            down, up = (self.low - theta)[problem.leaders], (self.high - theta)[problem.leaders]
        down[self.roles.moduli] = -np.inf  # the phase turns instead
        return down, up

    def moved(self, theta: Floats, step: Floats) -> Floats:
        """Take a step, along a straight line in each complex amplitude.

        The signal is linear in those, so that a wrong phase or sign is put right at once.
        """
        change = self.problem.spread(step)
        new = theta + change
        moduli, angles = self.problem.leaders[[self.roles.moduli, self.roles.angles],]
        sign = np.where(theta[moduli] < 0, -1.0, 1.0)
        along, across = sign * new[moduli], np.abs(theta[moduli]) * change[angles]
        new[moduli] = sign * np.hypot(along, across)
        new[angles] = theta[angles] + np.arctan2(across, along)
        # A step that ends on a limit does so only to rounding.
        slack = 1e-12 * np.abs(change)
        new = np.where(new <= self.low + slack, self.low, new)
        return np.where(new >= self.high - slack, self.high, new)

    def anchored(self, theta: Floats, weight: Floats) -> Self:
        """Copy with a prior of this weight, ``(P,)``, that holds the free parameters at `theta`."""
        leaders, other = self.problem.leaders, copy.copy(self)
        other._mean, other._weight = self._mean.copy(), self._weight.copy()
        other._weight[leaders] += weight
        share = weight / np.maximum(other._weight[leaders], 1e-300)
        other._mean[leaders] += share * (theta - self._mean)[leaders]
        other._curvature = self.problem.prior_weight + weight
        return other
