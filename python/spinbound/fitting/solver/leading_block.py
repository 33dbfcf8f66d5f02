"""A start from the early points of each dimension: a small problem, whose broad lines catch
frequencies that are many linewidths off.

Its solution counts only if it leaves nothing but noise. Otherwise the model lacks something, which
could have drawn a line away from the peak that the user meant.
"""

from __future__ import annotations

import math
from weakref import WeakKeyDictionary

import numpy as np

from spinbound._checks import Floats, Ints
from spinbound.fitting.solver.marquardt import Effort, minimise, scaled_start
from spinbound.fitting.solver.objective import Objective, Point
from spinbound.models.problem import Problem
from spinbound.spectra.floor import Floor
from spinbound.spectra.observation import squares

_SHARE = 16  # from one point in so many, two passes over all of them reach the minimum
_FEWEST_POINTS = 16

_blocks: WeakKeyDictionary[Problem, dict[float, tuple[Problem, list[Ints]]]] = WeakKeyDictionary()


def cheap_cut(problem: Problem) -> float:
    """The factor by which to shorten each dimension, for a block that costs next to nothing."""
    schedules = problem.acquisitions[0].schedules
    long = sum(len(s) >= 4 * _FEWEST_POINTS and not any(s.pseudo) for s in schedules)
    return min(float(_SHARE ** (1 / max(long, 1))), 8.0)


def ladder(problem: Problem, last: float) -> list[float]:
    """Cuts from the shortest useful block down to `last`."""
    longest = max(len(schedule) for schedule in problem.acquisitions[0].schedules)
    rungs = math.ceil(math.log(max(longest / _FEWEST_POINTS / last, 1), 3))
    return [last * 3.0**rung for rung in range(rungs, -1, -1)]


def climb(objective: Objective, theta: Floats, cuts: list[float], noise: Floor) -> Floats | None:
    """Fit ever longer blocks; None if the last leaves more than `noise`, the χ² per value."""
    for cut in cuts:
        # What a block says little about stays within the basin of the whole problem.
        diagonal = objective.linearise(theta, np.zeros(objective.problem.size))
        reach = objective.reach(theta, diagonal, objective.strength(theta, diagonal))
        block = _block(objective, cut)
        block.anchor(theta, 9 * noise.variance / reach**2)
        start, expected = scaled_start(block, block.at(theta)), noise.most * block.count
        left = start.squares[0, 0] - expected
        if len(cuts) == 1 and left > max(block.energy - expected, expected) / 2:
            return None  # the lines are not on their peaks, and shorter blocks must move them
        point = minimise(
            block, start, Effort(12, tolerance=1.0 if cut == cuts[-1] else 100.0)
        ).point
        theta = point.theta
    return theta if only_noise(block, point, noise) else None


def only_noise(objective: Objective, point: Point, noise: Floor) -> bool:
    """Whether χ² is within five standard errors of that of noise."""
    count = max(objective.count, 1)
    most = noise.most * (count + 5 * math.sqrt(2 * count))
    return bool(point.squares[0, 0] <= max(most, 1e-12 * objective.energy))


def _block(objective: Objective, cut: float) -> Objective:
    known = _blocks.setdefault(objective.problem, {})
    if cut not in known:
        known[cut] = _shortened(objective.problem, cut)
    problem, rows = known[cut]
    data = objective.observations[0].values
    for axis, kept in enumerate(rows):
        leading = kept[-1] == len(kept) - 1
        data = data[(slice(None),) * axis + (slice(len(kept)) if leading else kept,)]
    data, axes = np.ascontiguousarray(data), problem.experiments[0].axes
    count = 2 * math.prod(int(np.count_nonzero(a.root_scans)) << a.hypercomplex for a in axes)
    weight = math.prod(a.root_scans.max() for a in axes) / problem.experiments[0].sigma
    return objective.cut(problem, data, count, squares(data) * weight**2)


def _shortened(problem: Problem, cut: float) -> tuple[Problem, list[Ints]]:
    """The problem of the earliest points of each schedule, one in `cut`, and their rows."""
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
