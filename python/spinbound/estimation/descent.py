"""From a rough start to the minimum, with few passes over the whole data.

The early points of each dimension make a small problem with a wide basin: its lines are broad. Its
solution is a start for the whole only if it leaves nothing but noise. Otherwise the model lacks
something, which could have drawn a line away from the peak that the user meant.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from spinbound._checks import Floats, Ints
from spinbound.estimation.band import BandObservation
from spinbound.estimation.floor import Floor
from spinbound.estimation.objective import Objective, Point
from spinbound.estimation.observation import Observation, squares
from spinbound.estimation.solver import Solution, minimise
from spinbound.models.problem import Problem, overflow_error

LARGE = 1 << 17  # real values, beyond which a pass costs far more than the rest of a step
_CORNER_SHARE = 16  # from this share of the data, two passes over all of them suffice
_FEWEST_POINTS = 16
_CORNER_STEPS = 12

_corners: WeakKeyDictionary[Problem, dict[float, tuple[Problem, list[Ints]]]] = WeakKeyDictionary()


def descend(
    objective: Objective, theta: Floats, noise: Floor | None, max_iterations: int
) -> Solution:
    """Minimise from `theta`. `noise` is a perfect fit's χ² per value; None for no shortcuts."""
    large = objective.count > LARGE

    def finish(point: Point) -> Solution:
        tolerance = 1e-4 if large else 1e-8
        return minimise(objective, point, tolerance=tolerance, max_iterations=max_iterations)

    if large and noise is not None:
        cut = corner_cut(objective.problem)
        for cuts in ([cut], _ladder(objective.problem, cut)):
            if (warm := _climb(objective, theta, cuts, noise)) is not None:
                return finish(objective.at(warm))
    solution = finish(scaled_start(objective, theta))
    if not large and noise is not None and not _only_noise(objective, solution.point, noise):
        warm = _climb(objective, theta, _ladder(objective.problem, 1.5), noise)
        if warm is not None:
            second = finish(objective.at(warm))
            if _only_noise(objective, second.point, noise):
                return second
    return solution


def scaled_start(objective: Objective, theta: Floats) -> Point:
    """Evaluate `theta`, first fitting the amplitudes and phases alone if they are far off."""
    roles, leaders = objective.roles, objective.problem.leaders
    point = objective.at(theta)
    if not math.isfinite(point.cost):
        raise overflow_error("signal at the start values")
    for _ in range(3):
        diagonal = objective.normal(point.theta)[1]
        strength = objective.strength(point.theta, diagonal)
        far = np.abs(point.score) > np.sqrt(diagonal) * np.sqrt(
            strength / 4 + 9 * objective.unit(point)
        )
        if not (far[roles.amplitudes].any() or far[roles.phase_of].any()):
            break
        # Turn each shared phase to where its components, as one, best match the data.
        along = (point.score * point.theta[leaders])[roles.amplitude_of]
        along = diagonal + np.bincount(roles.phase_of, along, len(leaders))
        shared = roles.phase_of[~roles.linear[roles.phase_of]]
        if len(shared):
            turn = np.zeros(len(leaders))
            turn[shared] = np.arctan2(point.score, along)[shared]
            turn = np.clip(
                turn * (objective.problem.prior_weight == 0), *objective.room(point.theta)
            )
            point = objective.at(objective.moved(point.theta, turn))
        point = minimise(objective, point, max_iterations=1, movable=roles.linear).point
    return point


def corner_cut(problem: Problem) -> float:
    """The factor by which to shorten each dimension, for a corner that is cheap to fit."""
    schedules = problem.acquisitions[0].schedules
    long = sum(len(s) >= 4 * _FEWEST_POINTS and not any(s.pseudo) for s in schedules)
    return min(float(_CORNER_SHARE ** (1 / max(long, 1))), 8.0)


def corner(objective: Objective, cut: float) -> Objective:
    """Return the objective of the earliest points of each schedule: one in `cut`."""
    known = _corners.setdefault(objective.problem, {})
    if cut not in known:
        known[cut] = _shortened(objective.problem, cut)
    problem, rows = known[cut]
    data = objective.data[0]
    for axis, kept in enumerate(rows):
        leading = kept[-1] == len(kept) - 1
        data = data[(slice(None),) * axis + (slice(len(kept)) if leading else kept,)]
    part = copy.copy(objective)
    part.problem, part.data = problem, [np.ascontiguousarray(data)]
    axes = problem.experiments[0].axes
    part.count = 2 * math.prod(int(np.count_nonzero(a.root_scans)) << a.hypercomplex for a in axes)
    weight = math.prod(a.root_scans.max() for a in axes) / problem.experiments[0].sigma
    part.energy = squares(part.data[0]) * weight**2
    return part


def expected_noise(observations: Sequence[Observation]) -> Floor | None:
    """The χ² per value of a perfect fit, for `descend`."""
    if len(observations) > 1 or isinstance(observations[0], BandObservation):
        return None
    return Floor(1.0, 0.0) if observations[0].acquisition.sigma else observations[0].floor()


def _shortened(problem: Problem, cut: float) -> tuple[Problem, list[Ints]]:
    experiment = problem.experiments[0]
    axes, rows = [], []
    for axis, schedule in zip(experiment.axes, problem.acquisitions[0].schedules, strict=True):
        size = len(schedule)
        if not any(schedule.pseudo):
            size = min(max(round(size / cut), _FEWEST_POINTS * schedule.ndim**2), size)
        lateness = (schedule.times / np.maximum(np.ptp(schedule.times, axis=0), 1e-300)).sum(axis=1)
        kept = np.sort(np.argsort(lateness, kind="stable")[:size])
        whitening = None if axis.whitening is None else axis.whitening[:size, :size]
        axes.append(axis.at(kept)._replace(whitening=whitening))
        per_point = 1 << axis.hypercomplex
        rows.append((kept[:, None] * per_point + np.arange(per_point)).ravel())
    part = problem.with_experiments([experiment._replace(axes=axes)])
    part.acquisitions = ()  # through their cache they would keep `problem`, and so this, alive
    return part, rows


def _ladder(problem: Problem, last: float) -> list[float]:
    """Cuts from the shortest useful corner down to `last`."""
    longest = max(len(schedule) for schedule in problem.acquisitions[0].schedules)
    rungs = math.ceil(math.log(max(longest / _FEWEST_POINTS / last, 1), 3))
    return [last * 3.0**rung for rung in range(rungs, -1, -1)]


def _climb(objective: Objective, theta: Floats, cuts: list[float], noise: Floor) -> Floats | None:
    """Fit ever longer corners; None if the last leaves more than noise."""
    for cut in cuts:
        # What a corner says little about stays within the basin of the whole problem.
        diagonal = objective.normal(theta)[1]
        reach = objective.reach(theta, diagonal, objective.strength(theta, diagonal))
        part = corner(objective, cut).anchored(theta, 9 * noise.variance / reach**2)
        start = scaled_start(part, theta)
        expected = noise.most * part.count
        if (
            len(cuts) == 1
            and start.squares[0] - expected > max(part.energy - expected, expected) / 2
        ):
            return None  # the lines are not on their peaks, and shorter corners must move them
        tolerance = 1.0 if cut == cuts[-1] else 100.0
        point = minimise(part, start, tolerance=tolerance, max_iterations=_CORNER_STEPS).point
        theta = point.theta
    return theta if _only_noise(part, point, noise) else None


def _only_noise(objective: Objective, point: Point, noise: Floor) -> bool:
    count = max(objective.count, 1)
    most = noise.most * (count + 5 * math.sqrt(2 * count))
    return point.squares[0] <= max(most, 1e-12 * objective.energy)
