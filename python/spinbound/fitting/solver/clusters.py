"""Many lines, solved a few at a time: sweeps of block relaxation over clusters that overlap.

A cluster sees the direct axis only in pools around its lines, so its cost does not grow with the
data or with the other lines. Clusters that nothing has disturbed are left out of a sweep.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spinbound._checks import Floats
from spinbound.fitting.solver.marquardt import Effort, minimise, scaled_start
from spinbound.fitting.solver.objective import Objective
from spinbound.spectra.observation import Observation
from spinbound.spectra.resolution import Singles

MOST_LINES = 12  # in a cluster
_WEAK = 1e-2  # lines that overlap less settle in two or three sweeps when solved apart
_SHARED = 0.1  # the summed overlap that a cluster may have with the others of its wave
STIFFNESS = 4.0  # see `Effort`; with less, steps of a tenth of an error can raise χ²


class Sweeps(NamedTuple):
    """Where sweeps have got to."""

    theta: Floats
    residual: Observation
    pending: Floats  # (F,): about how much χ² each line can still gain


def partition(objective: Objective, theta: Floats) -> tuple[list[list[int]], Singles]:
    """Return the clusters, and the overlap of each line with each, ``(F, F)``.

    Lines that overlap most are joined first, as in Kruskal's algorithm. Then neighbours on the
    direct axis are, since they share their pools and fill the core's vectors.
    """
    geometry = objective.structure.geometries[0]
    shapes = geometry.shapes(theta)
    overlap = geometry.resolution.overlap(shapes, shapes)
    if len(overlap) <= MOST_LINES:
        return [list(range(len(overlap)))], overlap
    first, second = np.nonzero(np.triu(overlap > _WEAK, 1))
    order = np.argsort(-overlap[first, second], kind="stable")[: MOST_LINES * len(overlap)]
    along = np.argsort(shapes[:, 0, -1], kind="stable").tolist()
    clusters = [[k] for k in range(len(overlap))]
    for most, pairs in (
        (MOST_LINES, zip(first[order].tolist(), second[order].tolist(), strict=True)),
        (2 * MOST_LINES // 3, (p for i in (1, 2, 3) for p in zip(along, along[i:], strict=False))),
    ):
        for j, k in pairs:
            own, other = clusters[j], clusters[k]
            if own is not other and len(own) + len(other) <= most:
                own += other
                for member in other:
                    clusters[member] = own
    return [own for k, own in enumerate(clusters) if own[0] == k], overlap


def settle(objective: Objective, state: Sweeps, effort: Effort, sweeps: int) -> Sweeps:
    """Sweep until no cluster can gain more than the tolerance, or `sweeps` times.

    Each cluster is solved more finely than that, since a step costs far less than a sweep.
    """
    finer = effort._replace(tolerance=effort.tolerance / 30)
    sigma = objective.problem.experiments[0].sigma
    for _ in range(sweeps):
        least = effort.tolerance * objective.variance(state.residual.energy / sigma**2)
        if effort.overdue or not (state.pending > least).any():
            break
        clusters, overlap = partition(objective, state.theta)
        for wave in _waves([own for own in clusters if state.pending[own].max() > least], overlap):
            state = _solved(objective, state, wave, overlap, finer, least)
    return state


def _waves(clusters: list[list[int]], overlap: Singles) -> list[list[list[int]]]:
    """Put clusters that overlap into different waves, as in a coloured Gauss-Seidel sweep.

    Solved at the same time, each would take the signal that they share.
    """
    lines, firsts = np.concatenate(clusters), np.cumsum([0, *map(len, clusters[:-1])])
    between = np.add.reduceat(np.add.reduceat(overlap[lines], firsts)[:, lines], firsts, axis=1)
    waves: list[list[list[int]]] = []
    shared = np.zeros((len(clusters), len(clusters)))  # by wave, with each cluster
    for c, own in enumerate(clusters):
        if not waves or shared[: len(waves), c].min() > _SHARED:
            waves.append([])
        waves[best := int(shared[: len(waves), c].argmin())].append(own)
        shared[best] += between[c]
    return waves


def _solved(
    objective: Objective,
    state: Sweeps,
    clusters: list[list[int]],
    overlap: Singles,
    effort: Effort,
    least: float,
) -> Sweeps:
    """Solve some clusters side by side, and move those that gain more than `least`."""
    local = objective.local(state.theta, state.residual, clusters)
    before = local.at(state.theta)
    solution = minimise(local, scaled_start(local, before), effort)
    gains = before.cost - solution.point.cost
    moves = gains > least / 30
    theta, owner = local.merged(before, solution.point, moves).theta, local.owner

    # A quarter of the tolerance brings a cluster back once the residual has fallen that much.
    left = np.append(np.where(solution.unfinished & moves, np.inf, least / 4), 0.0)[owner]
    pending = np.where(owner < local.size, left, state.pending)
    if not len(moved := np.flatnonzero(np.append(moves, False)[owner])):
        return state._replace(pending=pending)
    # A line that moves disturbs those of other clusters, by as much as it overlaps them.
    shares = (gains / [*map(len, clusters)])[owner[moved]]
    pending += shares @ (overlap[moved] * (owner[moved, None] != owner))

    if 2 * len(moved) < len(owner):
        kernel = objective.problem.kernel
        values = kernel.add_signal(state.theta, 1.0, state.residual.values, moved)
        residual = state.residual.like(kernel.add_signal(theta, -1.0, values, moved))
    else:
        residual = objective.residual(theta)
    # Pools only stand in for the bins, so the whole residual has the last word.
    variance = objective.problem.experiments[0].sigma ** 2
    priors = gains - (before.squares - solution.point.squares)[:, 0]
    rise = (residual.energy - state.residual.energy) / variance - priors[moves].sum()
    if rise > objective.variance(state.residual.energy / variance):
        return state._replace(pending=np.where(owner < local.size, least / 4, state.pending))
    return Sweeps(theta, residual, pending)
