"""Levenberg-Marquardt on the normal equations, within limits.

SciPy's trust-region solver can work on the Cholesky factor of the normal matrix, but it takes an
SVD per step. For 72 parameters that is some twenty times the cost of a step here, and more than a
pass over 100,000 points.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from spinbound._checks import Bools, Floats
from spinbound.estimation.objective import Objective, Point
from spinbound.models.problem import overflow_error

Status = Literal["converged", "exact", "max_iterations"]

EXACT = 1e-23  # a χ² below this fraction of the data's is rounding
_RIDGE = 1e-13  # on a unit diagonal; it shortens steps, and never enters an error estimate
_FIRST_DAMPING = 1e-3
_CLAMPINGS = 5
_CRAWL = 10  # steps over which a cost that hardly falls counts as settled


class Solution(NamedTuple):
    """Where `minimise` ended, and why."""

    point: Point
    status: Status
    iterations: int


def minimise(
    objective: Objective,
    point: Point,
    *,
    tolerance: float = 1e-8,
    max_iterations: int = 200,
    movable: Bools | None = None,
) -> Solution:
    """Descend from `point` until the minimum is within √`tolerance` standard errors.

    The last step is too short to need checking, so it costs no pass over the data; the score of
    the point returned is then that of the linear model.
    """
    if not math.isfinite(point.cost):
        raise overflow_error("signal at the start values")
    damping, previous, costs = 0.0, 0.0, [point.cost]
    for iteration in range(max_iterations + 1):
        if point.cost <= EXACT * objective.energy:
            return Solution(point, "exact", iteration)
        unit = objective.unit(point)
        negligible = max(tolerance * unit, 1e-14 * point.cost)
        if iteration >= _CRAWL and costs[-1 - _CRAWL] - point.cost < max(1e-3 * unit, negligible):
            return Solution(point, "converged", iteration)
        local = _Quadratic(objective, point, movable, unit)
        growth, refused = 4.0, False
        while True:
            step, gain, clamped = local.step(damping)
            # Gauss-Newton shrinks the distance by about the same factor at each step.
            shrink = min(gain / previous, 1.0) if previous and gain < 0.1 * unit else 1.0
            if not clamped and gain * (1.0 if damping else shrink) <= negligible:
                if damping and not refused:
                    damping = 0.0  # the step may be short only for being damped
                    refused = True
                    continue
                return Solution(local.after(step, gain), "converged", iteration)
            if iteration == max_iterations:
                return Solution(point, "max_iterations", iteration)
            if gain > 0:
                trial = objective.at(objective.moved(point.theta, step))
                if trial.cost < point.cost:
                    break
                refused = True
            if damping > 1e30:
                return Solution(point, "converged", iteration)
            damping, growth = max(damping * growth, _FIRST_DAMPING), growth * 2
        agreement = min((point.cost - trial.cost) / gain, 1.0)
        if agreement < 0.25:
            damping = max(2 * damping, _FIRST_DAMPING)
        else:
            damping *= max(0.2, 1 - (2 * agreement - 1) ** 3)
            damping *= damping > 1e-8
        point, previous = trial, 0.0 if clamped else gain
        costs.append(point.cost)
    raise AssertionError("unreachable")


class _Quadratic:
    """The cost near a point, in parameters scaled to a unit diagonal."""

    def __init__(
        self, objective: Objective, point: Point, movable: Bools | None, unit: float
    ) -> None:
        self._objective, self._point = objective, point
        self._normal, diagonal = objective.normal(point.theta)
        whole = self._normal.diagonal()
        if not math.isfinite(whole.sum()):
            raise overflow_error("normal matrix")
        strength = objective.strength(point.theta, diagonal)
        reach = objective.reach(point.theta, diagonal, strength)
        down, up = objective.room(point.theta)
        moves = (whole > 1e-280) & np.where(point.score > 0, up > 0, down < 0)
        self._index = index = np.flatnonzero(moves if movable is None else moves & movable)
        self._scale = scale = whole[index] ** -0.5
        part = self._normal if len(index) == len(whole) else self._normal[index][:, index]
        self._matrix = part * scale
        self._matrix *= scale[:, None]
        self._score = point.score[index] * scale
        self._down = np.maximum(down, -reach)[index] / scale
        self._up = np.minimum(up, reach)[index] / scale
        # What Gauss-Newton neglects grows with a line's amplitude, and what it keeps with the
        # square. So weak lines are damped most, and do not hold back the strong ones.
        self._weights = np.sqrt(unit / np.maximum(strength[index], unit))

    def step(self, damping: float) -> tuple[Floats, float, bool]:
        """Return a step, the fall in cost that it promises, and whether the box cut it short."""
        from scipy.linalg.lapack import dposv

        size = len(self._index)
        step, free, clamped = np.zeros(size), np.ones(size, bool), False
        extra = _RIDGE * max(size / 10, 1) + damping * self._weights
        for _ in range(_CLAMPINGS):
            if not free.any():
                break
            if free.all():
                matrix, score = self._matrix.copy(), self._score
            else:
                rows = self._matrix[free]
                matrix, score = rows[:, free], self._score[free] - rows @ np.where(free, 0, step)
            matrix.flat[:: len(matrix) + 1] += extra[free]
            _, solution, failed = dposv(matrix.T, score, lower=1, overwrite_a=1)
            if failed:
                return np.zeros(len(self._normal)), 0.0, True
            step[free] = solution
            outside = (step < self._down) | (step > self._up)
            if not outside.any():
                break
            step = np.clip(step, self._down, self._up)
            clamped = clamped or bool(step[outside].any())
            free &= ~outside
        else:
            clamped = True
        full = np.zeros(len(self._normal))
        full[self._index] = step * self._scale
        return full, float(step @ (2 * self._score - self._matrix @ step)), clamped

    def after(self, step: Floats, gain: float) -> Point:
        """The point that a very short step leads to, by the linear model."""
        point = self._point
        if gain <= 0:
            return point
        cost = max(point.cost - gain, 0.0)
        squares = point.squares
        if squares == (point.cost,):  # otherwise it is not known whose share the gain is
            squares = (cost,)
        theta = self._objective.moved(point.theta, step)
        return Point(theta, cost, squares, point.score - self._normal @ step)
