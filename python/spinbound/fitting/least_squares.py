"""Weighted least squares from a start to an estimate, with its noise levels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spinbound._checks import Floats, Ints
from spinbound.bounds.inverse import Inverse
from spinbound.fitting.solver.conjugate import FEWEST_UNKNOWNS
from spinbound.fitting.solver.descent import (
    all_clusters,
    by_clusters,
    descend,
    finish,
    has_many_lines,
    near_lines,
)
from spinbound.fitting.solver.marquardt import Effort, Solution, Status
from spinbound.fitting.solver.objective import EXACT, Objective, residual_of
from spinbound.models.model import Model
from spinbound.models.problem import Problem, bind
from spinbound.spectra.floor import Floor
from spinbound.spectra.observation import Observation

_ROUNDS = 20  # of fits with new noise levels or limits


class Estimate(NamedTuple):
    """A fitted model, and how its fit ended."""

    model: Model
    problem: Problem  # with the sigmas that were found, and through any bands
    observations: Sequence[Observation]
    status: Status
    iterations: int
    squares: Floats  # χ² of each experiment
    dofs: Floats
    limited: Ints  # the entries of the model's vector that lie on a limit

    def residual(self, i: int) -> Observation:
        """What the model leaves of experiment i, seen as that was fitted."""
        return residual_of(self.problem, self.model._values, self.observations, i)


def least_squares(
    model: Model,
    observations: Sequence[Observation],
    effort: Effort,
    *,
    pending: Floats | None = None,
) -> Estimate:
    """Fit `model`.

    `pending` says that the start is almost right, and about how much χ² each line can gain.
    """
    given = np.array([each.acquisition.sigma or 0.0 for each in observations])
    problem = problem_of(model, observations)
    # One unknown sigma with no prior to weigh the data against only scales the cost.
    coupled = len(observations) > 1 or bool(problem.prior_weight.any())
    sigmas = np.where(given, given, 1.0)
    if coupled:
        sigmas = np.array([s or _guess(o) for s, o in zip(given, observations, strict=True)])

    theta, steps, low = model._values, 0, None
    for attempt in range(_ROUNDS):
        problem = problem_of(model, observations, sigmas if coupled else None)
        objective = Objective(problem, observations)
        objective.low = objective.low if low is None else low
        if attempt:
            solution = finish(objective, objective.at(objective.toward(theta, theta)), effort)
        else:
            solution = solve(problem, objective, theta, effort, pending)
        theta, steps = solution.point.theta, steps + solution.iterations
        squares = (objective.at(theta) if coupled else solution.point).squares[0]
        dofs = _freedom(objective, theta) if coupled else np.array([objective.count - problem.size])
        sums = squares * sigmas**2
        found = [given[i] or _sigma(each, sums[i], dofs[i]) for i, each in enumerate(observations)]
        squares, old, sigmas = squares * (sigmas / found) ** 2, sigmas, np.array(found)
        low = _without_growth(objective, theta)
        moved = coupled and solution.status == "converged" and not np.allclose(sigmas, old, 1e-3, 0)
        if not moved and low is objective.low:
            break

    theta = _nearest_to_start(objective, solution, model._values)
    limited = ((theta <= objective.low) | (theta >= objective.high)) & (problem.free >= 0)
    couplings = problem.leaders[objective.structure.couplings]
    limited[couplings] |= np.abs(theta[couplings]) < 1.001 * objective.structure.least_coupling
    if not given.all():
        problem = problem_of(model, observations, sigmas).through([o.band for o in observations])
    return Estimate(
        model._evolve(theta),
        objective.problem if given.all() else problem,
        observations,
        solution.status,
        steps,
        squares,
        dofs,
        np.flatnonzero(limited),
    )


def problem_of(
    model: Model, observations: Sequence[Observation], sigmas: Floats | None = None
) -> Problem:
    """Return the problem of a model in these observations, with other sigmas if given."""
    acquisitions = [each.acquisition for each in observations]
    if sigmas is not None:
        pairs = zip(acquisitions, sigmas.tolist(), strict=True)
        acquisitions = [a if a.sigma == sigma else a.replace(sigma=sigma) for a, sigma in pairs]
    problem = bind(model, acquisitions[0] if len(acquisitions) == 1 else acquisitions)
    problem.check_size()
    problem.check_tables(derivatives=True)
    return problem


def solve(
    problem: Problem, objective: Objective, theta: Floats, effort: Effort, pending: Floats | None
) -> Solution:
    """Minimise the `objective` of a problem, by the way that suits it."""
    first = objective.observations[0]
    if has_many_lines(objective):
        binned = Objective(problem, [near_lines(objective, theta)])
        binned.low = objective.low
        theta = (state := by_clusters(binned, theta, effort, pending)).theta
        if problem.size >= FEWEST_UNKNOWNS:
            objective.precondition(all_clusters(binned, state), theta)
    elif pending is None:
        noise = Floor(1.0, 0.0) if first.acquisition.sigma else first.floor()
        if noise and not first.acquisition.sigma:
            noise = Floor(noise.variance / problem.experiments[0].sigma ** 2, noise.error)
        return descend(objective, theta, noise, effort)
    return finish(objective, objective.at(theta), effort)


def _without_growth(objective: Objective, theta: Floats) -> Floats:
    """The lower limits, raised to zero for both rates of any Voigt line that only grows."""
    pairs = objective.structure.voigt
    places = pairs[:, (theta[pairs] <= 0).all(axis=0) & (theta[pairs] < 0).any(axis=0)].ravel()
    places = places[(objective.low[places] < 0) & (objective.problem.free[places] >= 0)]
    if not len(places):
        return objective.low
    return np.where(np.isin(np.arange(len(theta)), places), 0.0, objective.low)


def _nearest_to_start(objective: Objective, solution: Solution, start: Floats) -> Floats:
    """Bring lines to the aliases, and free-standing phases to the turns, nearest their starts."""
    point, structure = solution.point, objective.structure
    theta, geometry = point.theta, structure.geometries[0]
    if (back := geometry.nearest_aliases(theta, geometry.frequency(start))) is not theta:
        other = objective.at(objective.toward(theta, back))  # unless ties or other data object
        if other.cost[0] <= objective.at(theta).cost[0] + max(
            objective.unit(point), EXACT * objective.energy
        ):
            theta = other.theta
    angles, theta = objective.problem.leaders[structure.angles], theta.copy()
    theta[angles] -= 2 * np.pi * np.rint((theta - start)[angles] / (2 * np.pi))
    return theta


def _freedom(objective: Objective, theta: Floats) -> Floats:
    """Each experiment's values, less its share of the parameters, trace(Fisher·covariance)."""
    problem = objective.problem
    covariance = Inverse(problem, theta).covariance()
    lost = np.isinf(covariance.diagonal())
    covariance[lost, lost] = 0.0
    dofs = []
    for experiment, observation in zip(problem.experiments, objective.observations, strict=True):
        fisher = problem.with_experiments([experiment]).kernel.fisher(theta)
        used = np.vdot(fisher, covariance) + np.count_nonzero(fisher.diagonal()[lost])
        dofs.append(observation.count - float(used))
    return np.array(dofs)


def _guess(observation: Observation) -> float:
    """A first sigma, to weigh the data against the priors and the other experiments."""
    typical, floor = observation.energy / observation.count, observation.floor()
    return math.sqrt(max(floor.variance, 1e-12 * typical) if floor else 1e-4 * typical)


def _sigma(observation: Observation, squares: float, dof: float) -> float:
    if dof < 0.5:
        raise ValueError(
            f"the model's parameters use up all {observation.count} real values of the data, and "
            "leave none to estimate the noise: give the acquisition a sigma, or fit fewer"
        )
    return math.sqrt(max(squares, 1e-9 * EXACT * observation.energy) / dof)
