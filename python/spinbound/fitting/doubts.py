"""The checks of an estimate against its data, its priors and its limits. Each returns sentences."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from spinbound._checks import Floats, Ints, listing, plural
from spinbound.bounds.inverse import Inverse
from spinbound.fitting.errors.misfit import Misfit
from spinbound.fitting.errors.screen import FALSE_ALARM, chance_limit
from spinbound.fitting.least_squares import Estimate
from spinbound.fitting.solver.structure import structure_of
from spinbound.models.components import ABSENT, Kind
from spinbound.models.roles import Role

_CONFLICT = 5  # standard errors
_EDGE = 3  # points of the spectrum
_FAR_ABOVE = 2.0  # residual variance over the noise's
_FAR_BELOW = 0.25
_ONE_SIDED = 1.645  # standard errors, for 95%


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


def excess_residual(
    estimate: Estimate, i: int, misfit: Misfit, at_lines: bool, errors: str
) -> list[str]:
    """Say where experiment i's residual is far above its noise. `at_lines` looks at each line."""
    if estimate.dofs[i] < 1 or estimate.status == "exact":
        return []
    which = f" in data[{i}]" if len(estimate.observations) > 1 else ""
    far, doubts = max(_FAR_ABOVE, float(chance_limit(misfit.dof, FALSE_ALARM / 10))), []
    amplitudes = estimate.problem.components[i].amplitude
    wrong = misfit.wrong if at_lines and len(amplitudes) else np.empty(0, np.int64)
    if len(wrong) and misfit.whole <= far * misfit.noise:  # what a limit causes has its own note
        acting = structure_of(estimate.problem).acting[i]
        held = estimate.problem.free[estimate.limited]
        wrong = wrong[~np.isin(acting[:, wrong], held).any(axis=0)]
    if len(wrong):
        name, sizes = estimate.model._layout.row_name, np.sqrt(misfit.around / misfit.noise)
        worst: dict[str, float] = {}
        for k in wrong:
            worst.setdefault(name(amplitudes[k]), sizes[k])
        names = listing((f"{size:.1f} times at peak {label}" for label, size in worst.items()), 8)
        doubts.append(
            f"the residual is far above the noise at {plural(len(worst), 'peak')}{which}: {names}. "
            "A wrong shape biases a peak in ways that no error shows: look for a coupling, a "
            "Voigt shape, a neighbour or a wrong start"
        )
    if understated := misfit.stated and misfit.noise > far:
        doubts.append(
            f"the residual is {math.sqrt(misfit.noise):.3g} times sigma{which}, between the lines "
            "too: correct sigma, or leave it out"
        )
    trusted = misfit.stated and not understated
    ratio = misfit.whole / (1.0 if trusted else misfit.noise)
    if ratio > far and not (len(wrong) and misfit.lies_at_lines()):
        noise = "sigma" if trusted else "the noise between the lines"
        effect = "" if errors == "jackknife" else ", so the standard errors mean little"
        doubts.append(
            f"the residual is {math.sqrt(ratio):.3g} times {noise}{which}{effect}. Most of it lies "
            "away from the peaks: look for missing lines, solvent, t1 noise or a wrong "
            + ("sigma" if trusted else "start")
        )
    return doubts


def at_edges(estimate: Estimate, i: int, undetected: Callable[[], Ints]) -> list[str]:
    """Name the lines of experiment i that its band takes in part for the tails of outside lines."""
    band, geometry = estimate.observations[i].band, structure_of(estimate.problem).geometries[i]
    if band is None or band.rank == len(band.bins) or not geometry.placed:
        return []
    turns = geometry.frequency(estimate.model._values)[:, -1] / geometry.resolution.period[-1]
    bins = (np.rint(turns * band.points)[:, None] + np.arange(-_EDGE, _EDGE + 1)) % band.points
    inside = np.isin(bins, band.bins)
    near = geometry.amplitude_at[inside.any(axis=1) & ~inside.all(axis=1)]
    if not (len(near) and len(near := np.setdiff1d(near, [ABSENT, *undetected()]))):
        return []
    return [
        f"some peaks lie within {_EDGE} points of the region's edge, where the tails of outside "
        "lines can distort them far beyond their errors: "
        f"{listing(map(estimate.model._layout.row_name, near))}. Widen the region to measure them"
    ]


def generous_sigma(estimate: Estimate, i: int, misfit: Misfit) -> list[str]:
    """Say so if experiment i's stated sigma is far above its residual."""
    least = min(_FAR_BELOW, float(chance_limit(misfit.dof, 1 - FALSE_ALARM)))
    if not misfit.stated or estimate.status == "exact" or misfit.whole >= least:
        return []
    which = f" of data[{i}]" if len(estimate.observations) > 1 else ""
    return [
        f"the residual{which} is only {math.sqrt(misfit.whole):.2g} times sigma, so the bound is "
        "far too large: sigma is the noise of one scan, and is estimated if left out"
    ]


def negative_widths(estimate: Estimate) -> list[str]:
    """Say what a Voigt line's negative Lorentzian part means."""
    theta, layout = estimate.model._values, estimate.model._layout
    if not (theta[layout.entries(Role.RATE)] < 0).any():
        return []
    terms = [term for part in estimate.problem.components for term in part.terms]
    rates = [term.source for term in terms if term.kind is Kind.RATE and term.power == 1]
    places = np.setdiff1d(np.concatenate([[ABSENT], *rates]), ABSENT)
    if not len(places := places[theta[places] < 0]):
        return []
    return [
        f"a negative Lorentzian width, which is no relaxation rate: {_named(estimate, places)}. "
        "The line is then flatter on top than a Gaussian, by chance if the value is within its "
        "errors of zero, and else from an unresolved coupling, a neighbour or a window function"
    ]


def on_limits(estimate: Estimate, std: Floats) -> list[str]:
    """Name what lies on a limit. A coupling on its floor is unresolved, and gets an upper limit."""
    if not len(limited := estimate.limited):
        return []
    layout, sizes = estimate.model._layout, np.abs(estimate.model._values)
    tiny = sizes[limited] < 1.001 * structure_of(estimate.problem).least_coupling
    tiny &= np.isin(limited, layout.entries(Role.COUPLING))
    notes = []
    if not tiny.all():
        notes.append(f"on a limit, which the errors ignore: {_named(estimate, limited[~tiny])}")
    if tiny.any():
        # The signal is linear in J² here, whose error is 2·J times that of J.
        ends = {
            i: math.sqrt(sizes[i] * (sizes[i] + 2 * _ONE_SIDED * std[i])) for i in limited[tiny]
        }
        names = listing(
            layout.describe(i) + (f" is below {end:.2g} Hz" if end < math.inf else " has no limit")
            for i, end in ends.items()
        )
        notes.append(
            "unresolved couplings, whose values and errors mean only this, at 95% confidence: "
            + names
        )
    return notes


def _named(estimate: Estimate, places: Ints) -> str:
    return listing(estimate.model._layout.describe(int(i)) for i in places)
