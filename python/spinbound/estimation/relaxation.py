"""The steps of RELAX: add a line and re-estimate those it disturbs, remove one, or polish all."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spinbound._checks import Bools, Floats, Ints
from spinbound.estimation.indirect import covariance_of
from spinbound.estimation.lines import Family
from spinbound.estimation.objective import Objective, Point
from spinbound.estimation.observation import Observation
from spinbound.estimation.search import Candidate
from spinbound.estimation.solver import minimise

_SETTLED = 1e-8  # the paper's relative change of the cost
_GROUP = 8  # lines re-estimated together, the new one included
_STEPS = 12
_CANCELLING = 8.0
_SLOW = 0.01  # a cycle that gains more than this share of the last one's gain converges slowly


@dataclass(frozen=True, eq=False)
class Lines:
    """Some lines, and what they leave of the data. Each step returns new ones."""

    family: Family
    rows: Floats  # (F, family.size)
    gains: Floats  # the fall in the sum of squares when each was added
    residual: Observation
    stale: int = 0  # changes that some lines have not been re-estimated for

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def cost(self) -> float:
        """The residual's sum of squares."""
        return self.residual.energy

    @property
    def variance(self) -> float:
        """The residual's variance per degree of freedom."""
        return self.cost / max(self.residual.count - self.family.unknowns * len(self), 1)

    def added(self, candidate: Candidate) -> Self:
        """Fit one more line to the residual, then relax it with the lines that it disturbs."""
        family = self.family
        alone = family.objective(1, self.residual)
        point = alone.at(family.flat(family.start(candidate, self.residual)))
        point = minimise(alone, point, max_iterations=1, movable=alone.roles.linear).point
        point = _settle(alone, point)
        row, gain = family.rows(point.theta), self.cost - point.cost * self._sigma_squared
        group = self._disturbed(row[0], gain, self.cost - gain)
        target = self._without(group)
        if len(group):
            row = np.vstack([self.rows[group], row])
            objective = family.objective(len(row), target)
            row = family.rows(_cycle(objective, family, row, gain / self._sigma_squared).theta)
        rows = np.vstack([self.rows, row[-1:]])
        rows[group] = row[:-1]
        residual = _less(target, family, row)
        gains = np.append(self.gains, max(self.cost - residual.energy, 0.0))
        stale = self.stale + 1 if len(group) < len(self) else 0
        return replace(self, rows=rows, gains=gains, residual=residual, stale=stale)

    def removed(self, k: int) -> Self:
        """Take line k away, and let its neighbours make up for it."""
        group = self._disturbed(self.rows[k], np.inf, self.cost, besides=k)
        residual, rows = self._without(np.append(group, k)), self.rows.copy()
        gains = self.gains.copy()
        if len(group):
            objective = self.family.objective(len(group), residual)
            point = objective.at(self.family.flat(rows[group]))
            point = minimise(
                objective, point, max_iterations=1, movable=objective.roles.linear
            ).point
            rows[group] = self.family.rows(_settle(objective, point).theta)
            residual = _less(residual, self.family, rows[group])
            gains[group[0]] += gains[k]  # the nearest takes over its signal
        return replace(
            self,
            rows=np.delete(rows, k, axis=0),
            gains=np.delete(gains, k),
            residual=residual,
            stale=self.stale + 1,
        )

    def polished(self, data: Observation, steps: int = _STEPS) -> Self:
        """Fit all lines together to `data`."""
        if not len(self):
            return replace(self, residual=data, stale=0)
        objective = self.family.objective(len(self), data)
        point = _settle(objective, objective.at(self.family.flat(self.rows)), steps=steps)
        rows = self.family.rows(point.theta)
        return replace(self, rows=rows, residual=_less(data, self.family, rows), stale=0)

    def support(self) -> Floats:
        """Predict, to first order, what removing each line would cost if the others adapted."""
        objective = self.family.objective(len(self), self.residual)
        problem, theta = objective.problem, self.family.flat(self.rows)
        covariance = covariance_of(objective, theta, np.arange(problem.size))
        # Each line's free parameters, the amplitude first.
        own = np.argsort(objective.roles.line, kind="stable").reshape(len(self), -1)
        blocks = covariance[own[:, :, None], own[:, None, :]]
        std = np.sqrt(np.abs(blocks.diagonal(axis1=1, axis2=2)))
        correlations = blocks / std[:, :, None] / std[:, None, :] + 1e-9 * np.eye(own.shape[1])
        information = np.linalg.inv(correlations)[:, 0, 0] / std[:, 0] ** 2
        return np.asarray(self.rows[:, 0] ** 2 * information * self._sigma_squared)

    def undetected(self, which: Ints) -> Bools:
        """Which of these lines have an amplitude within three standard errors of zero."""
        objective = self.family.objective(len(self), self.residual)
        variances = covariance_of(objective, self.family.flat(self.rows), which).diagonal()
        return np.asarray(
            self.rows[which, 0] ** 2 * self._sigma_squared < 9 * self.variance * variances
        )

    def cancelling(self, which: Ints) -> Bools:
        """Which of these lines are far stronger than their sum with those that they overlap.

        Two lines that merge, with huge and opposite amplitudes, stand in for a shape that no line
        of the model has.
        """
        family, rows = self.family, self.rows[which]
        objective = family.objective(len(rows), self.residual)
        diagonal = objective.normal(family.flat(rows))[1]
        own = rows[:, 0] ** 2 * diagonal[: len(rows)] * self._sigma_squared
        shared = [family.overlap(self.rows, row).prod(axis=1) @ self.gains for row in rows]
        return np.asarray(own > _CANCELLING * np.array(shared))

    @property
    def _sigma_squared(self) -> float:
        return (self.family.acquisition.sigma or 1.0) ** 2

    def _disturbed(self, row: Floats, gain: float, cost: float, besides: int | None = None) -> Ints:
        """The lines that overlap most with one of this power, if it moves them noticeably."""
        overlap = self.family.overlap(self.rows, row).prod(axis=1)
        if besides is not None:
            overlap[besides], gain = 0.0, max(self.gains[besides], self.variance)
        order = np.argsort(-overlap, kind="stable")[: _GROUP - 1]
        return np.asarray(order[overlap[order] * gain > _SETTLED * max(cost, 0.0)])

    def _without(self, group: Ints) -> Observation:
        """The data less all lines but these."""
        if not len(group):
            return self.residual
        signal = self.family.signal(self.rows[group])
        return self.residual.like(np.add(self.residual.data, signal, out=signal))


def _less(target: Observation, family: Family, rows: Floats) -> Observation:
    signal = family.signal(rows)
    return target.like(np.subtract(target.data, signal, out=signal))


def _settle(
    objective: Objective, point: Point, movable: Bools | None = None, steps: int = _STEPS
) -> Point:
    tolerance = _SETTLED * objective.count
    return minimise(
        objective, point, tolerance=tolerance, max_iterations=steps, movable=movable
    ).point


def _cycle(objective: Objective, family: Family, rows: Floats, gain: float) -> Point:
    """Re-estimate each line in turn, until the cost changes by less than `_SETTLED` of itself.

    Lines that overlap much take thousands of cycles. For those, and when the cycles prove slow, a
    joint fit goes straight to where they lead.
    """
    lines = np.repeat(np.arange(len(rows), dtype=np.float64)[:, None], family.size, axis=1)
    owner = family.flat(lines)[objective.problem.leaders]
    point = objective.at(family.flat(rows))
    if family.overlap(rows[:-1], rows[-1]).prod(axis=1).max() > _SLOW:
        return _settle(objective, point)
    while True:
        before = point.cost
        for k in range(len(rows)):
            point = _settle(objective, point, owner == k)
        change = before - point.cost
        if change <= _SETTLED * before:
            return point
        if change > _SLOW * gain:
            return _settle(objective, point)
        gain = change
