"""Weighted least squares from a start to a result: noise levels, limits and doubts."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from spinbound._checks import Floats, Ints, listing
from spinbound.bounds.inverse import Inverse
from spinbound.estimation.band_problem import bind_observed, only_experiment
from spinbound.estimation.descent import LARGE, descend, expected_noise
from spinbound.estimation.floor import Floor
from spinbound.estimation.objective import Objective
from spinbound.estimation.observation import Observation
from spinbound.estimation.region import periods
from spinbound.estimation.result import Fit, Outcome
from spinbound.estimation.solver import EXACT, Solution
from spinbound.models.model import Model
from spinbound.models.problem import Problem

_REWEIGHTINGS = 20
_CONFLICT = 5  # standard errors
_FAR_ABOVE = 2.0  # residual variance over the noise's


def least_squares(
    model: Model,
    observations: Sequence[Observation],
    *,
    max_iterations: int,
    listed: bool = False,
    high: Floats | None = None,
    near: bool = False,
) -> Fit:
    """Fit `model`, without warning. `high` adds upper limits; `near` trusts the start's basin."""
    problem = bind_observed(model, observations)
    problem.check_size()
    given = [each.acquisition.sigma for each in observations]
    count = sum(each.count for each in observations)
    # One unknown sigma with no prior to weigh the data against only scales the cost.
    coupled = len(observations) > 1 or bool(problem.prior_weight.any())
    noise = None if near else expected_noise(observations)
    floors = [noise or (None if o.acquisition.sigma else o.floor()) for o in observations]
    if coupled and None in given:
        sigmas = [s or _guess(o, f) for s, o, f in zip(given, observations, floors, strict=True)]
        problem = bind_observed(model, observations, sigmas)
        noise = noise and Floor(1.0, noise.error)

    theta, steps = model._values, 0
    for _ in range(_REWEIGHTINGS):
        objective = Objective(problem, observations)
        if high is not None:
            objective.high = np.minimum(objective.high, high)
        solution = _solve(objective, theta, noise, max_iterations)
        theta, steps, noise = solution.point.theta, steps + solution.iterations, None
        dofs = _freedom(problem, theta, observations) if coupled else [count - problem.size]
        squares = np.array(objective.at(theta).squares if coupled else solution.point.squares)
        if None not in given:
            break
        old = np.array([experiment.sigma for experiment in problem.experiments])
        new = old.copy()
        for i, observation in enumerate(observations):
            if given[i] is None:
                new[i] = _estimate(observation, squares[i] * old[i] ** 2, dofs[i])
        problem = bind_observed(model, observations, new.tolist())
        squares *= (old / new) ** 2
        if not coupled or solution.status != "converged" or np.allclose(new, old, 1e-3, 0):
            break

    theta = _nearest_turn(objective, theta, model._values)
    outcome = Outcome(
        solution.status,
        steps,
        float(squares.sum()),
        float(sum(dofs)),
        np.flatnonzero(
            ((theta <= objective.low) | (theta >= objective.high)) & (problem.free >= 0)
        ),
        estimated=None in given,
        doubts=tuple(
            doubt
            for i, observation in enumerate(observations)
            if solution.status != "exact"
            and (doubt := _excess(problem, theta, i, observation, squares[i], dofs[i], floors[i]))
        )
        + _conflicts(problem, theta),
    )
    return Fit(model._evolve(theta), problem, observations, outcome, listed)


def _solve(
    objective: Objective, theta: Floats, noise: Floor | None, max_iterations: int
) -> Solution:
    """Descend; then hold at zero the rates of any Voigt line that only grows, and go on."""
    solution = descend(objective, theta, noise, max_iterations)
    solution = _nearest_aliases(objective, solution, theta, max_iterations)
    while len(growing := _growing(objective, solution.point.theta)):
        objective.low = objective.low.copy()
        objective.low[growing] = 0.0
        down = objective.room(solution.point.theta)
        theta = objective.moved(solution.point.theta, np.clip(0.0, *down))
        again = descend(objective, theta, None, max_iterations)
        solution = again._replace(iterations=solution.iterations + again.iterations)
    return solution


def _nearest_aliases(
    objective: Objective, solution: Solution, start: Floats, max_iterations: int
) -> Solution:
    """Bring back any line that strayed onto an alias, if it fits as well nearer its start."""
    problem, theta = objective.problem, solution.point.theta
    group = problem.knowledge.layout.groups.get("frequency")
    if group is None or not (places := group.indices).size:
        return solution
    period = periods(problem.acquisitions[0])[-places.size // len(places) :]
    strayed = (theta - start)[places].reshape(len(places), -1)
    if not (turns := np.rint(strayed / np.where(period > 0, period, np.inf))).any():
        return solution
    back = np.zeros(len(theta))
    back[places.ravel()] = -(turns * period).ravel()
    theta = objective.moved(theta, np.clip(back[problem.leaders], *objective.room(theta)))
    again = descend(objective, theta, None, max_iterations)
    if again.point.cost > solution.point.cost + max(
        objective.unit(solution.point), EXACT * objective.energy
    ):
        return solution
    return again._replace(iterations=solution.iterations + again.iterations)


def _growing(objective: Objective, theta: Floats) -> Ints:
    """The decays and gaussians that no model would accept, and that can still be limited."""
    groups, found = objective.problem.knowledge.layout.groups, [np.empty(0, np.int64)]
    for name, group in groups.items():
        if name.rpartition(".")[2] == "gaussian":
            decay = groups[name.removesuffix("gaussian") + "decay"]
            pairs = np.array([decay.indices.ravel(), group.indices.ravel()])
            rates = theta[pairs]
            found.append(pairs[:, (rates.max(axis=0) <= 0) & (rates.min(axis=0) < 0)].ravel())
    places = np.concatenate(found)
    return places[(objective.low[places] < 0) & (objective.problem.free[places] >= 0)]


def _nearest_turn(objective: Objective, theta: Floats, start: Floats) -> Floats:
    """Bring each free-standing phase within half a turn of its start."""
    angles, theta = objective.problem.leaders[objective.roles.angles], theta.copy()
    theta[angles] -= 2 * np.pi * np.rint((theta - start)[angles] / (2 * np.pi))
    return theta


def _freedom(problem: Problem, theta: Floats, observations: Sequence[Observation]) -> list[float]:
    """Each experiment's values, less its share of the parameters, trace(Fisher·covariance)."""
    covariance = Inverse(problem, theta).covariance()
    lost = np.isinf(covariance.diagonal())
    covariance[lost, lost] = 0.0
    dofs = []
    for i, observation in enumerate(observations):
        fisher = only_experiment(problem, i).kernel.fisher(theta)
        used = np.vdot(fisher, covariance) + np.count_nonzero(fisher.diagonal()[lost])
        dofs.append(observation.count - float(used))
    return dofs


def _conflicts(problem: Problem, theta: Floats) -> tuple[str, ...]:
    """Say so if the data contradict a prior, since the estimate is then a poor compromise."""
    if not problem.prior_weight.any():
        return ()
    # A prior's pull on the estimate scatters by the part of its variance that the data remove.
    knowledge, weight = problem.knowledge, problem.prior_weight
    pull = problem.collect(knowledge.prior_weight * (theta - knowledge.prior_mean))
    known = weight > 0
    removed = np.maximum(1 - Inverse(problem, theta).variances()[known] * weight[known], 1e-4)
    far = problem.leaders[known][pull[known] ** 2 > _CONFLICT**2 * weight[known] * removed]
    if not len(far):
        return ()
    names = listing(knowledge.layout.describe(int(i)) for i in far)
    return (f"the data contradict the prior of {names} by over {_CONFLICT} standard errors",)


def _guess(observation: Observation, floor: Floor | None) -> float:
    """A first sigma, to weigh the data against the priors and the other experiments."""
    typical = observation.energy / observation.count
    return math.sqrt(max(floor.variance, 1e-12 * typical) if floor else 1e-4 * typical)


def _estimate(observation: Observation, squares: float, dof: float) -> float:
    if dof < 0.5:
        raise ValueError(
            f"the model's parameters use up all {observation.count} real values of the data, and "
            "leave none to estimate the noise: give the acquisition a sigma, or fit fewer"
        )
    return math.sqrt(max(squares, 1e-9 * EXACT * observation.energy) / dof)


def _excess(
    problem: Problem,
    theta: Floats,
    i: int,
    observation: Observation,
    squares: float,
    dof: float,
    floor: Floor | None,
) -> str | None:
    """Say so if experiment i's residual is far above its noise."""
    if dof < 1:
        return None
    ratio, noise, remedy = squares / dof, "sigma", "a wrong start, a missing line or a wrong sigma"
    if observation.acquisition.sigma is None:
        if observation.count <= LARGE:  # the residual's spectrum is less crowded than the data's
            floor = observation.like(observation.data - problem.kernel.signal(theta, i)).floor()
        if floor is None or floor.variance == 0:
            return None
        ratio *= problem.experiments[i].sigma ** 2 / floor.variance
        if ratio < _FAR_ABOVE * (1 + 3 * floor.error):
            return None
        noise, remedy = (
            "the noise between the lines",
            "a wrong start or lineshape, or a missing line",
        )
    if ratio < max(_FAR_ABOVE, (1 + 3.5 * math.sqrt(1 / dof)) ** 2):
        return None
    which = f" of data[{i}]" if len(problem.experiments) > 1 else ""
    return (
        f"the residual{which} is {math.sqrt(ratio):.3g} times {noise}, so the standard errors "
        f"mean little: look for {remedy}"
    )
