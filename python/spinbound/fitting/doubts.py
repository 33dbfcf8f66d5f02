"""The checks of an estimate against its data and its priors. Each returns sentences."""

from __future__ import annotations

import math

import numpy as np

from spinbound._checks import listing
from spinbound.bounds.inverse import Inverse
from spinbound.fitting.least_squares import Estimate
from spinbound.fitting.solver.descent import LARGE

_CONFLICT = 5  # standard errors
_FAR_ABOVE = 2.0  # residual variance over the noise's


def contradicted_priors(estimate: Estimate) -> list[str]:
    """Say so if the data contradict a prior, since the estimate is then a poor compromise."""
    problem, theta = estimate.problem, estimate.model._values
    if not problem.prior_weight.any():
        return []
    # A prior's pull on the estimate scatters by the part of its variance that the data remove.
    knowledge, weight = problem.knowledge, problem.prior_weight
    pull = problem.collect(knowledge.prior_weight * (theta - knowledge.prior_mean))
    known = weight > 0
    removed = np.maximum(1 - Inverse(problem, theta).variances()[known] * weight[known], 1e-4)
    far = problem.leaders[known][pull[known] ** 2 > _CONFLICT**2 * weight[known] * removed]
    names = listing(knowledge.layout.describe(int(i)) for i in far)
    sentence = f"the data contradict the prior of {names} by over {_CONFLICT} standard errors"
    return [sentence] if len(far) else []


def excess_residual(estimate: Estimate, i: int) -> list[str]:
    """Say so if experiment i's residual is far above its noise."""
    observation, dof = estimate.observations[i], estimate.dofs[i]
    if dof < 1 or estimate.status == "exact":
        return []
    ratio = estimate.squares[i] / dof
    noise, remedy = "sigma", "a wrong start, a missing line or a wrong sigma"
    if observation.acquisition.sigma is None:
        # The residual's spectrum is less crowded than the data's.
        floor = (observation if observation.count > LARGE else estimate.residual(i)).floor_inside()
        if floor is None or floor.variance == 0:
            return []
        ratio *= estimate.problem.experiments[i].sigma ** 2 / floor.variance
        if ratio < _FAR_ABOVE * (1 + 3 * floor.error):
            return []
        noise = "the noise between the lines"
        remedy = "a wrong start or lineshape, or a missing line"
    if ratio < max(_FAR_ABOVE, (1 + 3.5 * math.sqrt(1 / dof)) ** 2):
        return []
    which = f" of data[{i}]" if len(estimate.observations) > 1 else ""
    return [
        f"the residual{which} is {math.sqrt(ratio):.3g} times {noise}, so the standard errors "
        f"mean little: look for {remedy}"
    ]
