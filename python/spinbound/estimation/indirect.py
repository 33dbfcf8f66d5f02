"""The phases of hypercomplex dimensions, which real data have and peak lists do not."""

from __future__ import annotations

import numpy as np

from spinbound._checks import Complexes, Floats, Ints
from spinbound.estimation.band import BandObservation, bind_observed
from spinbound.estimation.descent import LARGE, corner, corner_cut, scaled_start
from spinbound.estimation.objective import Objective
from spinbound.estimation.observation import Observation
from spinbound.estimation.solver import minimise
from spinbound.models.layout import Group
from spinbound.models.model import UNITS
from spinbound.models.peaks import Peaks

_FALSE_ALARM = 1e-6


def read_phases(observation: Observation, frequency: Floats, decay: Floats) -> Floats:
    """Read the indirect phases, ``(F, R)``, of lines of these shapes off the data, modulo π.

    The cos and sin rows combine into cos ± i·sin, in which a line has the phases φ ± ψ.
    """
    acquisition = observation.acquisition
    # Axes: the line, the schedules not yet summed, then one per hypercomplex dimension done.
    values: Complexes = observation.weighted[None]
    stop = acquisition.ndim
    for s, schedule in reversed(list(enumerate(acquisition.schedules))):
        dimensions = slice(stop - schedule.ndim, stop)
        stop -= schedule.ndim
        rates = np.maximum(decay[:, dimensions], 0.0)
        factor = np.exp(-rates @ (schedule.times - schedule.times.min(axis=0)).T) + 0j
        factor = (factor * np.sqrt(schedule.scans))[:, :, None, None]  # (F, n, rows, signs)
        for r, hypercomplex in enumerate(schedule.hypercomplex):
            turn = np.exp(-2j * np.pi * np.outer(frequency[:, stop + r], schedule.times[:, r]))
            block = turn[:, :, None, None]
            if hypercomplex:
                block = np.stack([turn, turn.conj()], -1)[:, :, None] * [[1, 1], [1j, -1j]]
            shape = (*turn.shape, factor.shape[2] * block.shape[2], -1)
            factor = np.einsum("knab,kncd->knacbd", factor, block).reshape(shape)
        factor = factor.reshape(len(frequency), schedule.rows, -1)
        moved = np.moveaxis(values, 1 + s, -1)
        summed = moved.reshape(len(moved), -1, schedule.rows) @ factor
        values = np.moveaxis(summed.reshape(len(factor), *moved.shape[1:-1], -1), -1, 1 + s)
    values = values.reshape(len(frequency), *[2] * sum(acquisition.hypercomplex))
    phases = np.zeros(frequency.shape)
    for axis, r in enumerate(np.flatnonzero(acquisition.hypercomplex).tolist(), 1):
        product = values.take(0, axis) * values.take(1, axis).conj()
        phases[:, r] = np.angle(product.reshape(len(frequency), -1).sum(axis=1)) / 2
    return phases


def with_needed_phases(model: Peaks, observation: Observation) -> Peaks | None:
    """Return the model with a free `indirect_phase`, if the data clearly reject one of zero."""
    from scipy.special import chdtri

    phases = read_phases(observation, model.frequency, model.decay)
    group = Group("indirect_phase", phases.shape, UNITS["indirect_phase"], model.labels)
    freed = model._evolve(np.append(model._values, phases), model._knowledge.extended(group))
    objective = Objective(bind_observed(freed, [observation]), [observation])
    if objective.count > LARGE and not isinstance(observation, BandObservation):
        objective = corner(objective, corner_cut(objective.problem) ** 0.5)
    start = scaled_start(objective, freed._values)
    point = minimise(objective, start, tolerance=1e-2, max_iterations=20).point

    places = freed._indices("indirect_phase")[:, list(observation.acquisition.hypercomplex)].ravel()
    offsets = fold(point.theta[places])
    rise = rise_in_cost(objective, point.theta, objective.problem.free[places], offsets)
    variance = max(point.cost, 1e-12 * objective.energy)
    variance /= max(objective.count - objective.problem.size, 1)
    return freed if rise > variance * chdtri(len(places), _FALSE_ALARM) else None


def fold(phases: Floats) -> Floats:
    """Bring phases that count only modulo π within ±π/2."""
    return phases - np.pi * np.rint(phases / np.pi)


def rise_in_cost(objective: Objective, theta: Floats, free: Ints, offsets: Floats) -> float:
    """Predict the cost of moving some free parameters off a minimum, while the others adapt."""
    from scipy.linalg import cho_factor, cho_solve

    matrix = objective.normal(theta)[0]
    scale = np.maximum(matrix.diagonal(), 1e-280) ** -0.5
    factor = cho_factor(matrix * scale * scale[:, None] + 1e-9 * np.eye(len(scale)))
    covariance = cho_solve(factor, np.eye(len(scale))[:, free])[free]
    return float(offsets / scale[free] @ np.linalg.solve(covariance, offsets / scale[free]))
