"""Levenberg-Marquardt within limits, on many clusters at once. Every fit goes through it.

SciPy's solvers take one problem at a time, with an SVD per step and one trust region. Here each
cluster stops by itself, and each line has its own damping, so that one troublesome line among
hundreds does not slow the rest.
"""

from __future__ import annotations

import math
import time
from collections import deque
from typing import Literal, NamedTuple

import numpy as np

from spinbound._checks import Bools, Floats
from spinbound.fitting.solver.objective import EXACT, Objective, Point
from spinbound.models.problem import overflow_error

Status = Literal["converged", "exact", "max_iterations", "time_limit", "interrupted"]

_TRUSTED = 1e4  # the most by which a step that is not checked may exceed the tolerance
_PATIENCE, _FLAT = 10, 0.01  # a χ² that falls by less than _FLAT in so many tries has settled


class Effort(NamedTuple):
    """When to stop."""

    steps: int = 200
    deadline: float = math.inf  # of time.monotonic
    tolerance: float = 1e-8  # the squared distance to the minimum, in standard errors
    # A damping that stays: the χ² that a step is charged for changing a line by its own size. It
    # acts only where one standard error is as large as that, and ends the crawl along such valleys.
    stiffness: float = 0.0
    # A step that promised less χ² than this is the last. It has settled all lines but those that
    # the data hardly determine, and among hundreds some always creep on.
    # One that promises a tenth of it is taken without a pass over the data to check it.
    crawl: float = 0.0

    @property
    def overdue(self) -> bool:
        return time.monotonic() > self.deadline


class Solution(NamedTuple):
    """Where `minimise` ended, and why."""

    point: Point
    status: Status
    iterations: int
    unfinished: Bools  # (C,)


def minimise(objective: Objective, point: Point, effort: Effort) -> Solution:
    """Descend from `point` in every cluster.

    A cluster's last step is too short to need checking, so it costs no pass over the data.
    """
    totals, among = objective.totals, objective.among
    damping, diagonal, weakness = np.zeros((3, len(point.score)))
    previous, steps, refusals = np.zeros((3, objective.size))
    running, outdated = np.ones((2, objective.size), bool)
    costs = deque([point.cost], _PATIENCE + 1)
    unfinished = np.zeros(objective.size, bool)
    while True:
        unit = objective.unit(point)
        negligible = np.maximum(effort.tolerance * unit, 1e-14 * point.cost)
        running &= point.cost > EXACT * objective.energy
        if len(costs) > _PATIENCE:
            running &= costs[0] - point.cost >= np.maximum(_FLAT * unit, negligible)
        if not running.any():
            break
        fresh = running & outdated
        objective.linearise(point.theta, diagonal, fresh)
        strength = objective.strength(point.theta, diagonal)
        reach = objective.reach(point.theta, diagonal, strength)
        box = np.clip(objective.room(point.theta), -reach, reach)
        # What Gauss-Newton neglects grows with a line's amplitude, and what it keeps with the
        # square. So weak lines are damped most, and do not hold back the strong ones.
        weakness = np.where(among(fresh), unit / np.maximum(strength, unit), weakness)
        weights = np.sqrt(weakness) * ~objective.structure.linear
        stiff = effort.stiffness * np.minimum(weakness, 0.1) * (strength > 0)
        step, used, clamped = objective.solve(
            point.score, diagonal, damping * weights + stiff, box, running
        )
        shares = step * (2 * point.score - used)
        gain = totals(shares)
        largest = np.zeros(objective.size + 1)
        np.maximum.at(largest, objective.cluster, np.abs(objective.by_line(shares)))
        length = np.minimum(gain, largest[:-1])  # that of the line which moves most

        # Gauss-Newton shrinks the distance by about the same factor at each step.
        damped = totals(damping) > 0
        steady = (length < np.minimum(previous, _TRUSTED * negligible)) & ~damped
        shrink = np.divide(length, previous, out=np.ones(objective.size), where=steady & (gain > 0))
        shrink[damped] = np.clip(effort.tolerance / _FLAT, 1, 10)  # more is left than it shows
        short = running & ~clamped & (np.abs(length) * shrink <= negligible)
        doubted = short & damped & (refusals == 0)  # it may be short only for being damped
        creeps = running & ~clamped & (refusals == 0) & (gain < effort.crawl * unit / 10)
        short, doubted = short | creeps, doubted & ~creeps
        theta = objective.moved(point.theta, step)
        point = objective.merged(point, _predicted(point, theta, gain, used), short & ~doubted)
        running &= doubted | ~short
        unfinished |= running & ~short & ((steps >= effort.steps) | effort.overdue)
        running &= ~unfinished
        if not running.any():
            break

        tried = running & ~short
        trial = objective.at(theta, tried)
        with np.errstate(invalid="ignore"):
            unforeseen = objective.by_line((point.score - used - trial.score) * step)
            poor = tried & (point.cost - trial.cost < gain / 2) & np.isfinite(trial.cost)
            if poor.any():
                trial = with_best_amplitudes(objective, trial, poor)
            accepted = tried & (trial.cost < point.cost)
            agreement = np.where(accepted, point.cost - trial.cost, 0) / np.where(gain > 0, gain, 1)
        running &= ~(accepted & (refusals == 0) & (gain < effort.crawl * unit))
        refusals = np.where(accepted, 0, refusals + running)
        causes = _Causes(unforeseen, objective.by_line(weights * diagonal * step**2), length)
        damping = _adjusted(objective, damping, causes, agreement, refusals * tried)
        damping[among(doubted)] = 0.0
        point = objective.merged(point, trial, accepted)
        steps += accepted
        previous = np.where(accepted, length * ~clamped, previous)
        # After a small step the old matrix serves once more, which is often the last time.
        outdated = poor | (accepted & ~(fresh & (length < 0.1 * unit)))
        costs.append(point.cost)
    status: Status = "exact" if (point.cost <= EXACT * objective.energy).all() else "converged"
    if unfinished.any():
        status = "time_limit" if effort.overdue else "max_iterations"
    return Solution(point, status, int(steps.max()), unfinished)


def _predicted(point: Point, theta: Floats, gain: Floats, used: Floats) -> Point:
    """The point that a very short step leads to, by the linear model."""
    cost = np.maximum(point.cost - gain, 0.0)
    # With priors or several experiments it is not known whose share the gain is.
    squares = np.where(point.squares == point.cost[:, None], cost[:, None], point.squares)
    return Point(theta, cost, squares, point.score - used)


class _Causes(NamedTuple):
    """What a step did to each free parameter's line."""

    unforeseen: Floats  # its share in the cost that the linear model did not foresee
    curvature: Floats  # what a damping of one would have charged it
    length: Floats  # (C,)


def _adjusted(
    objective: Objective, damping: Floats, causes: _Causes, agreement: Floats, refusals: Floats
) -> Floats:
    """Marquardt's rule, for the lines that were nonlinear over their step."""
    cluster, worst = objective.cluster, np.zeros(objective.size + 1)
    np.fmax.at(worst, cluster, causes.unforeseen)
    agreement, refusals = np.append(agreement, 1)[cluster], np.append(refusals, 0)[cluster]
    length = np.append(causes.length, 0.0)[cluster]
    nonlinear = ~(causes.unforeseen < np.minimum(worst[cluster], length) / 5) | (refusals > 3)
    eased = damping * np.where(nonlinear & (agreement < 0.75), 1.0, 0.4) * (damping > 1e-6)
    # The unforeseen cost grows as the fourth power of a step, and its gain as the first.
    with np.errstate(all="ignore"):
        enough = np.cbrt(causes.unforeseen * length**2) / causes.curvature / 3
    raised = np.maximum(damping * np.maximum(4 * refusals, 3), np.fmin(enough, 1.0).clip(1e-6))
    return np.where(nonlinear & (agreement < 0.25), raised, np.where(refusals, damping, eased))


def with_best_amplitudes(objective: Objective, point: Point, active: Bools) -> Point:
    """Solve for the linear parameters at the present shapes: variable projection.

    Overlapping lines trade amplitude along curved valleys, which straight steps leave at once.
    This returns to the floor (Golub and Pereyra 1973).
    """
    diagonal = objective.linearise(point.theta, np.zeros(len(point.score)), active)
    box = np.where(objective.structure.linear, objective.room(point.theta), 0.0)
    step = objective.solve(point.score, diagonal, 0.0, box, active)[0]
    better = objective.at(objective.moved(point.theta, step), active)
    return objective.merged(point, better, active & (better.cost < point.cost))


def scaled_start(objective: Objective, point: Point) -> Point:
    """Fit the amplitudes and phases alone, where they are far off."""
    structure, leaders = objective.structure, objective.problem.leaders
    if not np.isfinite(point.cost).all():
        raise overflow_error("signal at the start values")
    judged = structure.linear.copy()
    judged[structure.phase_of] = True
    shared = judged & ~structure.linear & (objective.cluster < objective.size)
    shared &= objective.problem.prior_weight == 0
    diagonal, far = np.zeros(len(leaders)), np.ones(objective.size, bool)
    for _ in range(3):
        objective.linearise(point.theta, diagonal, far)
        strength = objective.strength(point.theta, diagonal)
        near = np.sqrt(diagonal) * np.sqrt(strength / 4 + 9 * objective.unit(point))
        if not (far := far & (objective.totals(judged * (np.abs(point.score) > near)) > 0)).any():
            break
        if shared.any():  # turn each to where its components, as one, best match the data
            along = (point.score * point.theta[leaders])[structure.amplitude_of]
            along = diagonal + np.bincount(structure.phase_of, along, len(leaders))
            turn = np.clip(np.arctan2(point.score, along) * shared, *objective.room(point.theta))
            point = objective.at(objective.moved(point.theta, turn))
        point = with_best_amplitudes(objective, point, far)
    return point
