"""Which errors a fit gets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, cast, get_args

import numpy as np

from spinbound._checks import Floats
from spinbound.fitting.errors.covariance import Covariance
from spinbound.fitting.errors.curvature import magnified
from spinbound.fitting.errors.increments import Increments
from spinbound.fitting.errors.jackknife import moves
from spinbound.fitting.errors.misfit import Misfit
from spinbound.fitting.errors.refits import HALVES, far_moves
from spinbound.fitting.errors.screen import FALSE_ALARM, MATTERS, screen
from spinbound.fitting.least_squares import Estimate
from spinbound.fitting.solver.structure import structure_of
from spinbound.models.roles import Role

ErrorsOption = Literal["auto", "bound", "jackknife"]
ErrorsUsed = Literal["bound", "jackknife", "local"]
# Gives moves of the free parameters, (P, n), to other models that the data nearly prefer.
OtherModels = Callable[[], Floats]

_OWN_LEVEL = 0.05  # the chance that noise gives a line a level of its own, once levels are in use


class Assessment(NamedTuple):
    """What the residual says of the errors."""

    used: ErrorsUsed = "bound"
    covariance: Covariance | None = None  # unless it is the bound's
    increments: int = 0
    unsteady: Sequence[int] = ()  # the entries whose errors take in the moves of refits


def checked_errors(errors: object) -> ErrorsOption:
    """Refuse an unknown `errors`."""
    if not isinstance(errors, str) or errors not in get_args(ErrorsOption):
        raise ValueError(f'errors is {errors!r:.60}: give "auto", "bound" or "jackknife"')
    return cast(ErrorsOption, errors)


def assess(
    estimate: Estimate, misfits: Sequence[Misfit], wanted: ErrorsOption, others: OtherModels | None
) -> tuple[Assessment, bool]:
    """Choose and find the errors. Also say whether the residual deserves a look at each line."""
    problem = estimate.problem
    if estimate.status == "exact" or not problem.size or estimate.dofs.min() < 1:
        return Assessment(), False
    found = [Increments.of(each.acquisition) for each in estimate.observations]
    suspect = departs = False
    for i, (misfit, own) in enumerate(zip(misfits, found, strict=True)):
        if not len(problem.components[i].amplitude):
            continue
        departs |= misfit.above_sigma or misfit.noise < 1 / MATTERS
        if own is None:
            suspect = True
            departs |= bool(misfit.stands_out(FALSE_ALARM / len(misfit.around)).any())
            departs |= misfit.shared is not None or bool(misfit.colour.max() > 2 * MATTERS)
        elif not departs:
            scatter, shape = screen(estimate, i, own)
            suspect |= shape
            departs |= scatter or (shape and len(misfit.wrong) > 0)
    suspect |= departs

    increments = [own for own in found if own is not None]
    whole = len(increments) == len(found)
    # A basis signal has no one place, and the bound is what spectroscopists quote for it.
    departs &= whole or not any(part.basis for part in problem.components)
    if wanted == "bound" or (wanted == "auto" and not departs):
        return Assessment(), suspect
    covariance = Covariance(problem, estimate.model._values)
    noises = [each.noise if wanted == "auto" else each.measured for each in misfits]
    if not whole:
        covariance.set_levels(*_levels(estimate, misfits, noises))
        return Assessment("local", covariance), suspect
    both = moves(estimate, covariance, increments)
    unbiased, full = magnified(estimate, covariance, increments, both) if departs else both
    covariance.set_moves(unbiased, full, min(noises))
    far = np.zeros((problem.size, 0))
    if departs and len(misfits) == 1 and not problem.components[0].basis and misfits[0].high.any():
        far = far_moves(estimate, increments[0], misfits[0].high, np.sqrt(covariance.variances()))
        covariance.add_moves(far, HALVES)
    if departs and others:
        before, more = covariance.variances(), others()
        covariance.add_moves(more, np.inf)
        far = np.column_stack([far, (more**2).sum(axis=1) > before])
    count, unsteady = sum(len(own.points) for own in increments), problem.leaders[far.any(axis=1)]
    return Assessment("jackknife", covariance, count, unsteady.tolist()), suspect


def by_amplitude(estimate: Estimate, misfits: Sequence[Misfit]) -> Floats:
    """Return the local residual over the noise for each amplitude: the rms over its lines."""
    size = len(estimate.model._values)
    totals, counts = np.zeros((2, size + 1))  # a line with no amplitude lands in the last
    for part, misfit in zip(estimate.problem.components, misfits, strict=True):
        if len(part.amplitude) and estimate.status != "exact":
            np.add.at(totals, part.amplitude, misfit.around / max(misfit.noise, 1e-300))
            np.add.at(counts, part.amplitude, 1)
    places = estimate.model._layout.entries(Role.AMPLITUDE)
    return np.asarray(np.sqrt(totals[places] / np.maximum(counts[places], 1)))


def _levels(
    estimate: Estimate, misfits: Sequence[Misfit], noises: Sequence[float]
) -> tuple[Floats, Floats]:
    """Each free parameter's noise level, the mean over its lines, and its degrees of freedom."""
    problem, theta = estimate.problem, estimate.model._values
    sums = np.zeros((3, problem.size + 1))  # what is not free lands in the last
    for part, acting, misfit, noise in zip(
        problem.components, structure_of(problem).acting, misfits, noises, strict=True
    ):
        if not len(part.amplitude):
            continue
        # A few values cannot show that a line's noise is less than elsewhere, only that it is more.
        own, shared = misfit.stands_out(_OWN_LEVEL), misfit.shared
        least = np.maximum(shared or 0.0, noise * misfit.colour)
        level = np.maximum(np.where(own, misfit.around, 0.0), least)
        common = 1 / (misfit.dofs * max(len(own) / 2, 1) if shared else misfit.dof)
        doubt = np.where(level > least, 1 / misfit.dofs, common)
        weight = (theta[part.amplitude] / np.abs(theta[part.amplitude]).max(initial=1e-300)) ** 2
        for total, values in zip(sums, (1.0, level, doubt), strict=True):
            np.add.at(total, acting, np.broadcast_to((weight + 1e-12) * values, acting.shape))
    sums = sums[:, :-1]
    sums[:, sums[0] == 0] = sums.sum(axis=1, keepdims=True)  # a trend acts on all lines
    return sums[1] / sums[0], sums[0] / sums[2]
