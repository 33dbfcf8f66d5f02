"""From a rough start to the minimum, with few passes over the whole data.

Many lines are first solved in clusters, and few lines in large data on a leading block. The last
steps are always those of the whole problem.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spinbound._checks import Floats
from spinbound.acquisition.band import Band
from spinbound.fitting.solver.clusters import MOST_LINES, STIFFNESS, Sweeps, partition, settle
from spinbound.fitting.solver.leading_block import cheap_cut, climb, ladder, only_noise
from spinbound.fitting.solver.marquardt import Effort, Solution, minimise, scaled_start
from spinbound.fitting.solver.objective import Objective, Point
from spinbound.spectra.floor import Floor, even_dwell
from spinbound.spectra.observation import Observation

LARGE = 1 << 17  # real values, beyond which a pass costs far more than the rest of a step
_MARGIN = 64  # half widths, beyond which a line has 1% of its power


def has_many_lines(objective: Objective) -> bool:
    """Whether clusters are the way to the minimum."""
    first, *others = objective.problem.components
    return not others and not first.basis and len(first.amplitude) > 2 * MOST_LINES


def in_bins(observation: Observation) -> Observation:
    """Return the data with their direct axis transformed, if it can be and is not yet."""
    direct = observation.acquisition.schedules[-1]
    if observation.band or even_dwell(direct) is None or direct.hypercomplex[0]:
        return observation
    return observation.through(Band.whole(len(direct)))


def near_lines(objective: Objective, theta: Floats) -> Observation:
    """Return the data `in_bins`, less the bins far from every line, which say little of them."""
    data, geometry = in_bins(objective.observations[0]), objective.structure.geometries[0]
    if data.band is None or data.outside is not None or not geometry.resolution.period[-1]:
        return data
    size = data.band.points
    centre, reach, width = geometry.extents(theta).T * (size / geometry.resolution.period[-1])
    gaps = np.abs((np.arange(size) - centre[:, None] + size / 2) % size - size / 2)
    bins = np.flatnonzero((gaps < (reach + _MARGIN * width)[:, None]).any(axis=0))
    band = Band(size, bins, np.empty((0, len(bins)), np.complex128))
    return replace(data, values=data.values.take(bins, axis=-1), band=band)


def by_clusters(
    objective: Objective, theta: Floats, effort: Effort, pending: Floats | None
) -> Sweeps:
    """Come close to the minimum by sweeps, on data `in_bins`. `pending` is as in `Sweeps`, or None
    for a start that may be anything."""
    structure, (data,) = objective.structure, objective.observations
    lines, leaders = len(structure.geometries[0]), objective.problem.leaders
    shared = not structure.single[np.append(structure.amplitudes, structure.phase_of)].all()
    if shared and pending is None:
        theta = scaled_start(objective, objective.at(theta)).theta  # clusters hold what they share
    residual = objective.residual(theta)
    state = Sweeps(theta, residual, np.full(lines, np.inf if pending is None else pending))
    effort = effort._replace(
        steps=min(effort.steps, 12), tolerance=max(effort.tolerance, 1.0), stiffness=STIFFNESS
    )
    if pending is None:
        # Amplitudes that are far off come first, or a line would move toward the signal that its
        # neighbours have yet to take.
        if data.energy - residual.energy <= data.like(data.values - residual.values).energy / 2:
            scaled = settle(objective, state, effort._replace(steps=0), 1)
            state = scaled._replace(pending=state.pending)
        # What all the starts miss in the same way adds up to a broad hump, and the first line to
        # be solved would widen to take it. So at first no rate may grow by much.
        for growth in (2, 3, 4):
            held = objective.narrow(state.theta, growth)
            state = settle(held, state, effort, 1)
            capped = ((state.theta >= held.high) & (held.high < objective.high))[leaders]
            own = np.append(capped, False)[structure.acting[0]].any(axis=0)
            state = state._replace(pending=np.where(own, np.inf, state.pending))
    return settle(objective, state, effort, 12)


def all_clusters(objective: Objective, state: Sweeps) -> Objective:
    """Split the objective, with no line left out."""
    return objective.local(state.theta, state.residual, partition(objective, state.theta)[0])


def finish(objective: Objective, point: Point, effort: Effort) -> Solution:
    """Minimise the whole problem from a start in its basin."""
    if has_many_lines(objective):
        tolerance, lines = max(effort.tolerance, 4e-2), len(objective.structure.geometries[0])
        effort = effort._replace(tolerance=tolerance, stiffness=STIFFNESS, crawl=lines / 100)
    elif objective.count > LARGE:
        effort = effort._replace(tolerance=max(effort.tolerance, 1e-4))
    return minimise(objective, point, effort)


def descend(objective: Objective, theta: Floats, noise: Floor | None, effort: Effort) -> Solution:
    """Minimise a problem of few lines. `noise` is a perfect fit's χ² per value, if it is known."""
    problem, large = objective.problem, objective.count > LARGE
    if len(objective.observations) > 1 or objective.observations[0].band:
        noise = None
    if noise and large:
        for cuts in ([cheap_cut(problem)], ladder(problem, cheap_cut(problem))):
            if (warm := climb(objective, theta, cuts, noise)) is not None:
                return finish(objective, objective.at(warm), effort)
    solution = finish(objective, scaled_start(objective, objective.at(theta)), effort)
    if noise and not large and not only_noise(objective, solution.point, noise):
        warm = climb(objective, theta, ladder(problem, 1.5), noise)
        if warm is not None:
            second = finish(objective, objective.at(warm), effort)
            return second if only_noise(objective, second.point, noise) else solution
    return solution
