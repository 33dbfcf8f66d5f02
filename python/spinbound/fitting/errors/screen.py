"""A quick test of whether the residual at the lines is the noise that the bound assumes.

In that noise each parameter's squared scores, summed over the increments, come to its Fisher
information: White's information-matrix test, on the diagonal. It needs no inverse.
"""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from spinbound._checks import Floats
from spinbound.fitting.errors.increments import Increments
from spinbound.fitting.least_squares import Estimate
from spinbound.fitting.solver.descent import LARGE
from spinbound.fitting.solver.structure import structure_of

FALSE_ALARM = 1e-3  # of each test, in ideal data
MATTERS = 1.2  # a variance this far off makes an error 10% wrong
_SHARE, _SAMPLE = 16, 48  # large data are tested on one increment in 16, and at least 48


class Screening(NamedTuple):
    """What the test found."""

    scatter: bool  # the increments scatter more than noise lets them
    shape: bool  # some line may have another direct shape than the model's


def chance_limit(dof: Floats | float, probability: float) -> Floats:
    """Return the χ²/dof that chance exceeds with this probability, by Wilson and Hilferty."""
    spread = 2 / (9 * np.maximum(dof, 0.5))
    return np.asarray((1 - spread - NormalDist().inv_cdf(probability) * np.sqrt(spread)) ** 3)


def screen(estimate: Estimate, i: int, increments: Increments) -> Screening:
    """Test experiment i: each parameter, each kind of parameter over all lines, and each shape."""
    observation, theta = estimate.observations[i], estimate.model._values
    if observation.count > LARGE:
        size = max(_SAMPLE, len(increments.points) // _SHARE)
        increments = increments.sample(observation.acquisition, size)
    core, residual = increments.in_core(estimate, i, theta)
    found = core.screen(residual)
    (ratios, dofs), shapes = found[:-1].reshape(2, -1, found.shape[1]), found[-1]
    if not (free := dofs > 0).any():
        return Screening(False, False)
    scatter = (ratios[free] > chance_limit(dofs[free], FALSE_ALARM / free.sum())).any()
    means = (ratios * dofs).sum(axis=1) / np.maximum(dofs.sum(axis=1), 1)
    if not scatter and means.max() > MATTERS:
        pooled = dofs.sum(axis=1) / _sharing(estimate, i)
        scatter = (means > np.maximum(chance_limit(pooled, FALSE_ALARM / len(dofs)), MATTERS)).any()
    # A shape that fails here is only looked at more closely, so the test can be generous.
    return Screening(bool(scatter), bool(shapes.max() > 2 * math.log(100 * len(shapes))))


def _sharing(estimate: Estimate, i: int) -> float:
    """How many lines see the same noise in an increment, on average."""
    geometry = structure_of(estimate.problem).geometries[i]
    shapes = geometry.shapes(estimate.model._values)
    indirect = np.arange(shapes.shape[-1]) < shapes.shape[-1] - 1
    return float(geometry.resolution.overlap(shapes, shapes, indirect).sum(axis=1).mean())
