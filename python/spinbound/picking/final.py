"""From the lines of a search to one model of them, fitted all together."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spinbound._checks import Bools, Ints
from spinbound.fitting.errors.assessment import OtherModels
from spinbound.fitting.geometry import geometry_of
from spinbound.fitting.least_squares import Estimate, least_squares
from spinbound.fitting.phases import with_simplest_phases, without_zeros
from spinbound.fitting.solver.marquardt import Effort
from spinbound.fitting.solver.objective import residual_of
from spinbound.models.model import Model
from spinbound.models.problem import bind
from spinbound.models.roles import Role
from spinbound.picking.doubtful import other_models
from spinbound.picking.lines import Lines
from spinbound.picking.listed import Listing
from spinbound.picking.multiplets import tidied
from spinbound.picking.picker import Picker
from spinbound.picking.settings import VISIBLE
from spinbound.spectra.observation import Observation


class Final(NamedTuple):
    """What a search ends with."""

    estimate: Estimate
    doubts: list[str]
    others: OtherModels
    wanted: Bools  # which of the picker's lines are peaks of the region


def final_fit(
    picker: Picker,
    observation: Observation,
    start: Model | None,
    shares_phase: bool,
    wanted: Bools,
    effort: Effort,
) -> Final:
    """Fit the `wanted` lines, after any listed ones, and say what is in doubt."""
    listing = None if start is None else Listing(start, picker.lines)
    lines = listing.lines if listing else picker.lines
    first = listing.rows if listing else np.empty(0, np.int64)
    family, acquisition = lines.family, observation.acquisition
    found = np.setdiff1d(np.flatnonzero(wanted), first)
    order = np.append(first, found[np.lexsort(lines.shapes[found, 0].T)])

    def without(which: Ints) -> Final:
        fewer = wanted & ~np.isin(np.arange(len(wanted)), which)
        return final_fit(picker, observation, start, shares_phase, fewer, effort)

    binned = replace(family.data, acquisition=acquisition)
    data = observation if binned.outside is None else binned
    if len(outside := np.delete(lines.rows, order, axis=0)):
        unwanted = family.model(outside)
        left = residual_of(bind(unwanted, acquisition), unwanted._values, [data], 0)
        if len(partners := _undone(lines, found, order, data.like(left.values - data.values))):
            return without(partners)
        binned = data = replace(left, spent=len(outside) * family.unknowns)

    rows, phase = lines.rows.copy(), family.geometry.phase_at
    rows[:, phase] = np.angle(np.exp(1j * rows[:, phase]))
    model = family.model(rows[order])
    if len(family.line._layout.entries(Role.COUPLING)):
        listed = start and len(start._layout.entries(Role.COUPLING)) // start.frequency.size
        model = tidied(picker.test, replace(lines, rows=rows), order, listed or 1)
    model = stated = model if listing is None else listing.informed(model)

    # The search's limits hold in the fit, but are no part of the model that the user gets.
    known, caps = model._knowledge, family.line._layout.split(family.high)
    for name, group in model._layout.groups.items():
        if group.role is Role.RATE:
            high = np.maximum(caps[name], model.parameters[name]).ravel()
        elif group.role is Role.COUPLING:  # a listed one may be larger than any that is found
            sizes = np.atleast_3d(model.parameters[name])
            high = np.maximum(family.largest[:, None], 1.2 * sizes).ravel()
        else:
            continue
        known = known.limited(group.indices.ravel(), np.full(len(high), -np.inf), high)
    model = model._evolve(None, known if listing is None else known.limited(*listing.limits(model)))

    pending = lines.pending[order] / (acquisition.sigma or 1.0) ** 2 if listing is None else None
    if (chosen := _free_phases(model, shares_phase)).any():
        model, pending = with_simplest_phases(model, [binned], chosen, effort, pending)
    estimate = least_squares(without_zeros(start, model), [data], effort, pending=pending)
    if len(hidden := np.setdiff1d(order[_hidden(estimate.model, data)], first)) and effort.steps:
        return without(hidden)

    known, roles = estimate.model._knowledge, (Role.FREQUENCY, Role.RATE, Role.COUPLING)
    low, high = known.low.copy(), known.high.copy()
    own, theirs = known.layout.entries(*roles), stated._layout.entries(*roles)
    low[own], high[own] = stated._knowledge.low[theirs], stated._knowledge.high[theirs]
    model = estimate.model._evolve(None, replace(known, low=low, high=high))
    doubts = listing.doubts(model, estimate.limited) if listing else []
    others = partial(other_models, picker, lines, order, len(first), estimate)
    return Final(estimate._replace(model=model), doubts, others, wanted)


def _undone(lines: Lines, found: Ints, kept: Ints, subtracted: Observation) -> Ints:
    """The `found` lines that mostly cancel like ones which are not `kept`.

    `subtracted` is minus the signal of those. A baseline is often several huge lines of either
    sign, and one of them alone would seem to be well measured.
    """
    family, others = lines.family, np.delete(lines.shapes, kept, axis=0)
    alike = found[family.resolution.overlap(lines.shapes[found], others).max(axis=1) > 0.5]
    models = (family.model(lines.rows[[k]]) for k in alike)
    rests = (
        residual_of(bind(m, subtracted.acquisition), m._values, [subtracted], 0) for m in models
    )
    return np.asarray(alike[[rest.energy < subtracted.energy for rest in rests]])


def _hidden(model: Model, data: Observation) -> Bools:
    """Which lines the band all but removes, as it does the tails of those outside the region.

    They have left it or become a baseline, and nothing holds their amplitudes.
    """
    if data.outside is None or data.band is None or not len(model.amplitude):
        return np.zeros(len(model.amplitude), bool)
    frequency, rate = geometry_of(model, data.acquisition).shapes(model._values)[..., -1].T
    times = data.acquisition.schedules[-1].times[:, 0]
    lines = np.exp(np.outer(2j * np.pi * frequency - rate, times - times[0]))
    seen, whole = (np.linalg.norm(each, axis=1) for each in (data.band.apply(lines), lines))
    return np.asarray(seen**2 < VISIBLE * whole**2)


def _free_phases(model: Model, direct: bool) -> Bools:
    """Flag the indirect phases, and the `direct` ones, of which nothing is known."""
    known, roles = model._knowledge, [Role.INDIRECT_PHASE, Role.PHASE][: 1 + direct]
    alone = known.untied & (known.prior_weight == 0) & np.isinf(known.low) & np.isinf(known.high)
    return np.asarray(alone & np.isin(np.arange(len(alone)), known.layout.entries(*roles)))
