"""The lines of a model that a search could not find in a run, although a fit determines them.

A bound holds for a fit that has every line. A search that misses one gives its signal to the
neighbours, whose widths and rates then miss their bounds by far.
"""

from __future__ import annotations

import math

import numpy as np

from spinbound._checks import Bools, Floats, plural
from spinbound.fitting.solver.structure import structure_of
from spinbound.models.problem import Problem

# Both describe `relax` on sparse rows of real proteins; see docs/planning.md.
_FAINT = 5.0  # standard errors of an amplitude
_ROWS_PER_LINE = 4  # among lines at one direct frequency
_MANY = 0.2  # of the lines; every real spectrum has a few that are faint


def crowded(problem: Problem, theta: Floats) -> Bools:
    """Flag the lines that share a direct frequency with too many for the increments there are."""
    acquisition, geometry = problem.acquisitions[0], structure_of(problem).geometries[0]
    rows = math.prod(
        len(np.unique(s.times[s.scans > 0] * ~np.array(s.pseudo), axis=0)) * s.rows // len(s)
        for s in acquisition.schedules[:-1]
    )
    shapes, indirect = geometry.shapes(theta), np.arange(acquisition.ndim) < acquisition.ndim - 1
    beside = geometry.resolution.overlap(shapes, shapes, indirect).sum(axis=1)
    return np.asarray((_ROWS_PER_LINE * (beside - 1) > rows) & (rows > 1))


def lost_lines(problem: Problem, theta: Floats, variances: Floats) -> list[str]:
    """A doubt if a search would miss many lines. `variances` are the free parameters'."""
    geometry = structure_of(problem).geometries[0]
    if not geometry.placed or len(geometry) < 2 or len(problem.acquisitions) > 1:
        return []
    at, hidden = geometry.amplitude_at, crowded(problem, theta)
    if problem.can_bound:
        variance = np.append(variances, 0.0)[problem.free[at]] * problem.slope[at] ** 2
        hidden |= theta[at] ** 2 < _FAINT**2 * variance
    doubt = (
        f"the errors hold only for a fit that has all {plural(len(at), 'line')}, and a search of "
        f"this run could miss {hidden.sum()}, which are too faint or crowded for it"
    )
    return [doubt] if hidden.mean() > _MANY else []
