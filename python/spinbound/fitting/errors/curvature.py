"""What the residual itself adds to the curvature of χ², which the normal matrix leaves out.

In noise that is nothing. Where a shape is wrong, as of a doublet fitted as one line, χ² is flatter
in some direction, and leaving out an increment moves the line further than one step says.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spinbound._checks import Floats, Ints
from spinbound.fitting.errors.covariance import Covariance
from spinbound.fitting.errors.increments import Increments
from spinbound.fitting.least_squares import Estimate
from spinbound.fitting.solver.structure import structure_of
from spinbound.models.roles import Role

_FLATTEST = 0.75  # of the curvature that a misfit may cancel; beyond it χ² is no parabola


def magnified(
    estimate: Estimate, covariance: Covariance, increments: Sequence[Increments], moves: Floats
) -> Floats:
    """Return `moves`, ``(..., P, n)``, as Newton's steps and not Gauss's, line by line."""
    problem = estimate.problem
    if len(increments) > 1:  # a line is then spread over components
        return moves
    own = structure_of(problem).acting[0].T  # (F, terms)
    usable = np.bincount(own[own >= 0], minlength=problem.size) == 1
    usable &= np.isfinite(covariance.variances())
    usable[problem.free[estimate.limited]] = False
    own = np.where(np.append(usable, False)[own], own, -1)  # which picks the padding below
    roots = np.zeros((*own.shape, own.shape[1]))
    for k, free in enumerate(own):
        rows = covariance.rows(free) * (free >= 0)[:, None]
        values, vectors = np.linalg.eigh(rows @ rows.T)
        roots[k] = vectors * np.sqrt(np.maximum(values, 0.0))
    scale = np.append(covariance.scale, 0.0)[own]
    bend = _second_derivatives(estimate, increments[0], own, covariance.scale)
    bend *= scale[:, :, None] * scale[:, None]

    # With C = root·rootᵀ, (C⁻¹ - bend)⁻¹·C⁻¹ = I + root·(I - rootᵀ·bend·root)⁻¹·rootᵀ·bend.
    shares, turn = np.linalg.eigh(roots.swapaxes(1, 2) @ bend @ roots)
    gains = np.where(shares > 0, np.minimum(shares, _FLATTEST), 0.0)
    gains /= (1 - gains) * np.maximum(shares, 1e-300)
    along = roots @ turn
    change = (along * gains[:, None]) @ along.swapaxes(1, 2) @ bend
    change *= scale[:, :, None] / np.where(scale, scale, 1.0)[:, None]
    result = moves.copy()
    result[..., own[own >= 0], :] += (change @ moves[..., own, :])[..., own >= 0, :]
    return result


def _second_derivatives(
    estimate: Estimate, increments: Increments, own: Ints, scale: Floats
) -> Floats:
    """The residual against each line's second derivatives, ``(F, terms, terms)``.

    No line's derivatives depend on another's own parameters, so all lines take a step at once.
    """
    problem, theta = estimate.problem, estimate.model._values
    linear = problem.free[
        estimate.model._layout.entries(Role.AMPLITUDE, Role.PHASE, Role.INDIRECT_PHASE)
    ]
    bending = (own >= 0) & ~np.isin(own, linear)  # for the others they are scores, and so zero
    core, residual = increments.in_core(estimate, 0, theta)
    before, found = core.scores(residual).sum(axis=0), np.zeros((*own.shape, own.shape[1]))
    for term in np.flatnonzero(bending.any(axis=0)):
        lines, step = bending[:, term], np.zeros(problem.size)
        step[own[lines, term]] = sizes = 0.01 * scale[own[lines, term]]
        core = increments.in_core(estimate, 0, theta + problem.spread(step))[0]
        rise = core.scores(residual).sum(axis=0) - before
        found[lines, term] = rise[own[lines]] * bending[lines] / sizes[:, None]
    return np.asarray((found + found.swapaxes(1, 2)) / 2)
