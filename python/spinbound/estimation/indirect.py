"""The phases of hypercomplex dimensions, which real data have and peak lists do not."""

from __future__ import annotations

import numpy as np

from spinbound._checks import Complexes, Floats, Ints
from spinbound.estimation.band import BandObservation
from spinbound.estimation.band_problem import bind_observed
from spinbound.estimation.descent import LARGE, corner, corner_cut, scaled_start
from spinbound.estimation.objective import Objective
from spinbound.estimation.observation import Observation
from spinbound.estimation.solver import minimise
from spinbound.estimation.transform import probe
from spinbound.models.layout import Group
from spinbound.models.peaks import Peaks

_FALSE_ALARM = 1e-6


def read_phases(observation: Observation, frequency: Floats, decay: Floats) -> Floats:
    """Read the indirect phases, ``(F, R)``, of lines of these shapes off the data, modulo π.

    The cos and sin rows combine into cos ± i·sin, in which a line has the phases φ ± ψ.
    """
    acquisition = observation.acquisition
    values: Complexes = observation.weighted[None]  # each axis in turn goes from rows to signs
    stop = acquisition.ndim
    for s, schedule in reversed(list(enumerate(acquisition.schedules, 1))):
        own = slice(stop - schedule.ndim, stop)
        stop = own.start
        delays = schedule.times - schedule.times.min(axis=0)
        window = np.exp(-np.maximum(decay[:, own], 0.0) @ delays.T) * np.sqrt(schedule.scans)
        weights = probe(schedule, frequency[:, own], window)
        moved = np.moveaxis(values, s, -1)
        if len(moved) == 1:  # one product for all lines
            summed = np.moveaxis(np.tensordot(moved[0], weights, (-1, 1)), -2, 0)
        else:
            summed = moved.reshape(len(moved), -1, schedule.rows) @ weights
        values = np.moveaxis(summed.reshape(len(weights), *moved.shape[1:-1], -1), -1, s)
    values = values.reshape(len(frequency), *[2] * sum(acquisition.hypercomplex))
    phases = np.zeros(frequency.shape)
    for axis, r in enumerate(np.flatnonzero(acquisition.hypercomplex).tolist(), 1):
        product = values.take(0, axis) * values.take(1, axis).conj()
        phases[:, r] = np.angle(product.reshape(len(frequency), -1).sum(axis=1)) / 2
    return phases


def with_needed_phases(model: Peaks, observation: Observation) -> Peaks | None:
    """Return the model with a free `indirect_phase`, if the data clearly reject one of zero."""
    phases = read_phases(observation, model.frequency, model.decay)
    group = Group.declared("indirect_phase", phases.shape, model.labels)
    freed = model._evolve(np.append(model._values, phases), model._knowledge.extended(group))
    objective = Objective(bind_observed(freed, [observation]), [observation])
    if objective.count > LARGE and not isinstance(observation, BandObservation):
        objective = corner(objective, corner_cut(objective.problem) ** 0.5)
    start = scaled_start(objective, freed._values)
    point = minimise(objective, start, tolerance=1e-2, max_iterations=20).point

    places = _places(freed, observation)
    covariance = covariance_of(objective, point.theta, objective.problem.free[places.ravel()])
    variance = max(point.cost, 1e-12 * objective.energy)
    variance /= max(objective.count - objective.problem.size, 1)
    offsets = _fold(point.theta[places].ravel())
    return freed if _rejected(offsets, variance * covariance, len(offsets)) else None


def simplest_phases(model: Peaks, observation: Observation, variance: float) -> Peaks:
    """Give fitted peaks no indirect phase, one per dimension or one each: the least that will do.

    `variance` is the residual's, for one scan.
    """
    gaussian = model.gaussian if "gaussian" in model.parameters else None
    if not len(model):
        return Peaks(model.amplitude, model.frequency, model.decay, gaussian=gaussian)
    objective = Objective(bind_observed(model, [observation]), [observation])
    places, values = _places(model, observation), model._values.copy()
    covariance = covariance_of(objective, values, objective.problem.free[places.ravel()])
    variance /= (observation.acquisition.sigma or 1.0) ** 2
    covariance *= max(variance, 1e-12 * objective.energy / objective.count)

    def turn_toward(centre: Floats) -> Floats:
        """Half a turn of an indirect phase is half a turn of the phase."""
        halves = np.rint((values[places] - centre) / np.pi)
        values[places] -= np.pi * halves
        values[model._indices("phase")] += np.pi * halves.sum(axis=1)
        return np.asarray(values[places] - centre).ravel()

    if not _rejected(turn_toward(np.zeros(1)), covariance, places.size):
        phase = values[model._indices("phase")]
        return Peaks(model.amplitude, model.frequency, model.decay, phase, gaussian=gaussian)
    weights = 1 / covariance.diagonal().reshape(places.shape)
    common = np.angle((weights * np.exp(2j * values[places])).sum(axis=0)) / 2
    offsets = turn_toward(common)
    if len(model) == 1 or _rejected(offsets, covariance, places.size - len(common)):
        return model._evolve(values)
    values[places] = common
    shared = model._evolve(values)
    for r in np.flatnonzero(observation.acquisition.hypercomplex):
        shared = shared.tie(f"indirect_phase[:,{r}]")
    return shared


def covariance_of(objective: Objective, theta: Floats, free: Ints) -> Floats:
    """Return some free parameters' covariance, for decisions only: a ridge keeps it finite."""
    from scipy.linalg import cho_factor, cho_solve

    matrix = objective.normal(theta)[0]
    scale = np.maximum(matrix.diagonal(), 1e-200) ** -0.5
    identity = np.eye(len(scale))
    factor = cho_factor(matrix * scale * scale[:, None] + 1e-9 * identity)
    block = cho_solve(factor, identity[:, free], check_finite=False)[free]
    return np.asarray(block * scale[free] * scale[free, None])


def _places(model: Peaks, observation: Observation) -> Ints:
    return model._indices("indirect_phase")[:, list(observation.acquisition.hypercomplex)]


def _fold(phases: Floats) -> Floats:
    """Bring phases that count only modulo π within ±π/2."""
    return phases - np.pi * np.rint(phases / np.pi)


def _rejected(offsets: Floats, covariance: Floats, freedom: int) -> bool:
    """Wald's test of whether some estimates are further from zero than noise would put them."""
    from scipy.special import chdtri

    std = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    correlation = covariance / std / std[:, None] + 1e-9 * np.eye(len(std))
    distance = offsets / std @ np.linalg.solve(correlation, offsets / std)
    return bool(distance > chdtri(freedom, _FALSE_ALARM))
