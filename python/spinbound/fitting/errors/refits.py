"""Real refits of the lines whose shape is wrong, to find the moves that no parabola foresees.

A line that stands for a doublet has a minimum on each half of it, and at twice its width only one,
in the middle. A line that stands for a crowd lies in a curved valley, along which half of the
increments take it far.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spinbound._checks import Bools, Floats
from spinbound.fitting.errors.increments import Increments
from spinbound.fitting.least_squares import Estimate, problem_of
from spinbound.fitting.solver.clusters import STIFFNESS, partition
from spinbound.fitting.solver.descent import in_bins
from spinbound.fitting.solver.marquardt import Effort, minimise
from spinbound.fitting.solver.objective import Objective
from spinbound.models.model import Model
from spinbound.models.roles import Role
from spinbound.spectra.observation import Observation

HALVES = 4
_FAR = 4.0  # standard errors; the estimate of a half scatters about the whole's by one


def far_moves(estimate: Estimate, increments: Increments, lines: Bools, std: Floats) -> Floats:
    """Refit the flagged lines of a single experiment, and return the moves far beyond `std`.

    They are ``(P, n)``, with a column for each cluster, and their squares add up to a variance.
    """
    model, residual, columns = estimate.model, in_bins(estimate.residual(0)), []
    refits = [_broadened(model, residual, lines), *_halved(model, residual, lines, increments)]
    for k, (local, moves) in enumerate(refits):
        far = np.where(np.abs(moves) > _FAR * std, moves, 0.0) / np.sqrt(HALVES if k else 1)
        columns += [far * (local.cluster == c) for c in np.unique(local.cluster[far != 0])]
    return np.reshape(columns, (len(columns), len(std))).T


def _broadened(model: Model, residual: Observation, lines: Bools) -> tuple[Objective, Floats]:
    """How the frequencies and phases of each line move if it alone is twice as wide."""
    theta, whole = model._values, Objective(problem_of(model, [residual]), [residual])
    local = whole.local(theta, residual, [[k] for k in np.flatnonzero(lines).tolist()])
    leaders, entries = whole.problem.leaders, model._layout.entries
    rates = np.isin(leaders, entries(Role.RATE)) & (local.cluster < local.size)
    places = np.isin(leaders, entries(Role.FREQUENCY, Role.PHASE, Role.INDIRECT_PHASE))
    start = whole.toward(theta, theta + whole.problem.spread(np.abs(theta[leaders]) * rates))
    local.cluster[~(places | local.structure.linear)] = local.size
    ends = minimise(local, local.at(start), Effort(12, tolerance=1.0)).point.theta
    return local, (ends - theta)[leaders] * places


def _halved(
    model: Model, residual: Observation, lines: Bools, increments: Increments
) -> Iterator[tuple[Objective, Floats]]:
    """How the lines move, with their neighbours, in random halves of the increments."""
    theta, axis, clusters = model._values, increments.axis, None
    orders = (np.random.default_rng(k).permutation(increments.points) for k in range(HALVES // 2))
    for points in (np.sort(half) for order in orders for half in np.array_split(order, 2)):
        schedules = list(residual.acquisition.schedules)
        schedules[axis] = schedules[axis][points]
        rest = replace(
            residual,
            values=Increments(axis, points).rows(residual),
            acquisition=residual.acquisition.replace(schedules=schedules),
        )
        whole = Objective(problem_of(model, [rest]), [rest])
        clusters = clusters or [own for own in partition(whole, theta)[0] if lines[own].any()]
        local = whole.narrow(theta, 4.0).local(theta, rest, clusters)
        effort = Effort(20, tolerance=0.1, stiffness=STIFFNESS)
        ends = minimise(local, local.at(theta), effort).point.theta
        yield local, (ends - theta)[whole.problem.leaders]
