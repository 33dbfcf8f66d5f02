"""Levenberg-Marquardt on the normal equations, within limits.

SciPy's trust-region solver can work on the Cholesky factor of the normal matrix, but it takes an
SVD per step: for 72 parameters, as long as a pass over some 100,000 points. It also has one trust
region. Here each line has its own damping, so that one troublesome line among hundreds does not
slow the rest.
"""

from __future__ import annotations

import itertools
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
_STIFFER = 30.0  # the damping of a correction over that of its step
_REFUSALS = 30  # by then the steps are far below rounding
_GUILTY = 0.2  # of the largest blame: lines with more are damped
_TRUSTED = 1e4  # the most by which a step that is not checked may exceed the tolerance
_CRAWL, _FLAT = 10, 0.01  # a χ² that falls by less than _FLAT in _CRAWL steps has settled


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
    line = objective.roles.line
    damping, previous, costs = np.zeros(len(line)), 0.0, [point.cost]
    for iteration in itertools.count():
        if point.cost <= EXACT * objective.energy:
            return Solution(point, "exact", iteration)
        unit = objective.unit(point)
        negligible = max(tolerance * unit, 1e-14 * point.cost)
        if iteration >= _CRAWL and costs[-1 - _CRAWL] - point.cost < max(_FLAT * unit, negligible):
            break
        local, refusals, doubted = _Quadratic(objective, point, movable, unit), 0, False
        while True:
            step, gain, clamped = local.step(damping)
            # Gauss-Newton shrinks the distance by about the same factor at each step.
            damped = damping.any()
            shrink = (
                gain / previous
                if 0 < gain < min(previous, _TRUSTED * negligible) and not damped
                else 1.0
            )
            if not clamped and gain * shrink <= negligible:
                if not damped or refusals or doubted:
                    return Solution(local.after(step, gain), "converged", iteration)
                damping, doubted = 0 * damping, True  # it may be short only for being damped
                continue
            if iteration == max_iterations:
                return Solution(point, "max_iterations", iteration)
            if refusals == _REFUSALS:
                return Solution(point, "converged", iteration)
            blame = np.zeros(len(line))
            if gain > 0:
                trial = objective.at(objective.moved(point.theta, step))
                blame = local.blame(step, trial)
                if point.cost - trial.cost < 0.5 * gain and blame.any():
                    trial = _corrected(objective, trial, movable, unit, damping)
                if trial.cost < point.cost:
                    break
            refusals += 1
            guilty = (blame >= _GUILTY * blame.max(initial=0.0)) | (refusals > 3)
            damping[guilty] = np.maximum(damping[guilty] * 4 * refusals, _FIRST_DAMPING)
        agreement = (point.cost - trial.cost) / gain
        guilty = (blame >= _GUILTY * blame.max()) & (agreement < 0.75)
        damping *= np.where(guilty, 1.0, 0.4) * (damping > 1e-6)
        if agreement < 0.25:
            damping[guilty] = np.maximum(damping[guilty] * 3, _FIRST_DAMPING)
        point, previous = trial, 0.0 if clamped else gain
        costs.append(point.cost)
    return Solution(point, "converged", iteration)


def _corrected(
    objective: Objective, trial: Point, movable: Bools | None, unit: float, damping: Floats
) -> Point:
    """Drop back to the floor of a curved valley, by a step in the well determined directions.

    Overlapping lines trade amplitude along such valleys, and straight steps leave them at once.
    """
    stiff = _STIFFER * np.maximum(damping, _FIRST_DAMPING)
    step, gain, _ = _Quadratic(objective, trial, movable, unit).step(stiff)
    if gain <= 0:
        return trial
    other = objective.at(objective.moved(trial.theta, step))
    return other if other.cost < trial.cost else trial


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

    def step(self, damping: Floats) -> tuple[Floats, float, bool]:
        """Return a step, the fall in cost that it promises, and whether the box cut it short."""
        from scipy.linalg.lapack import dpotrf, dpotrs

        size, full = len(self._index), np.zeros(len(self._normal))
        if not size:
            return full, 0.0, False
        matrix = self._matrix.copy()
        matrix.flat[:: size + 1] += (
            _RIDGE * max(size / 10, 1) + damping[self._index] * self._weights
        )
        factor, failed = dpotrf(matrix.T, lower=1, overwrite_a=1, clean=0)
        if failed:
            return full, 0.0, True
        step = free = dpotrs(factor, self._score, lower=1)[0]
        # Hold what leaves the box on its walls, by forces that the rest adapts to.
        held, walls, responses = np.empty(0, np.int64), np.empty(0), np.empty((size, 0))
        for clampings in range(_CLAMPINGS + 1):
            inside = np.clip(step, self._down, self._up)
            outside, step = np.flatnonzero(inside != step), inside
            if not len(outside) or clampings == _CLAMPINGS:
                break
            forces = np.zeros((size, len(outside)), order="F")
            forces[outside, np.arange(len(outside))] = 1.0
            responses = np.hstack([responses, dpotrs(factor, forces, lower=1)[0]])
            held, walls = np.append(held, outside), np.append(walls, step[outside])
            step = free + responses @ np.linalg.solve(responses[held], walls - free[held])
            step[held] = walls
        full[self._index] = step * self._scale
        gain = float(step @ (2 * self._score - self._matrix @ step))
        return full, gain, bool(len(outside) or walls.any())

    def blame(self, step: Floats, trial: Point) -> Floats:
        """For each free parameter, its line's share in the unforeseen cost of a step."""
        if not math.isfinite(trial.cost + trial.score.sum()):
            return np.zeros(len(step))
        line = self._objective.roles.line
        surprise = (self._point.score - self._normal @ step - trial.score) * step
        return np.maximum(np.bincount(line, surprise), 0.0)[line]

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
