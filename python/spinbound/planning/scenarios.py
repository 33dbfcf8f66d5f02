"""The models that a design must serve: those given, and random variations of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, count, reals, refuse
from spinbound._limits import DRAWS
from spinbound.bounds.inverse import Inverse
from spinbound.models.knowledge import FIXED
from spinbound.models.model import Model
from spinbound.models.problem import Acquisitions, bind
from spinbound.models.roles import Role
from spinbound.planning.optimiser.information import LinearInformation
from spinbound.planning.targets import Target, targets_of


class Scenario:
    """One model's targets, with their bounds when the scans are spread evenly."""

    def __init__(
        self,
        model: Model,
        acquisition: Acquisitions,
        target: Target,
        even: Floats,
        jointly: bool,
        where: str,
    ) -> None:
        self.model, self.theta = model, model._values
        self.problem = problem = bind(model, acquisition)
        problem.check_size()
        if len(problem.acquisitions) > 1 or problem.prior_weight.any():
            problem.check_sigma()  # otherwise it cancels from every ratio
        inverse = Inverse(problem.with_scans(even), self.theta)
        self.determined = np.isfinite(inverse.variances())
        self.targets = targets = targets_of(target, problem, self.theta, inverse)
        self.variances = self.reference = targets.variances(inverse)
        if lost := targets.lost(self.variances):
            raise ValueError(
                f"no schedule can determine {lost}{where}: the bound is inf even with every "
                "candidate measured. Look for peaks that coincide, a zero amplitude or too few "
                "candidates; fix or tie what is known, or leave these out of the target"
            )
        if jointly:
            _check_independent(targets.gradients * inverse.scale)
            self.reference = targets.conditional_variances(inverse)
        gradients = targets.gradients / np.sqrt(self.reference)[:, None]
        self.information = LinearInformation(problem, self.theta, inverse, gradients)


def _check_independent(gradients: Floats) -> None:
    directions = gradients / np.linalg.norm(gradients, axis=1, keepdims=True)
    if np.linalg.matrix_rank(directions, tol=1e-6) < len(directions):
        raise ValueError(
            "some targets are functions of the others, so the determinant of their covariance "
            'is zero for every schedule: drop those, or use criterion="mean"'
        )


def scenarios(
    model: Model | Sequence[Model], spread: Mapping[str, ArrayLike] | None, draws: int, seed: int
) -> list[Model]:
    """Return the given models, followed by `draws` variations of each if there is a spread."""
    models = list(model) if isinstance(model, Sequence) else [model]
    if not models or not all(isinstance(item, Model) for item in models):
        raise TypeError(
            f"model must be a signal model such as Peaks, or a list of them, not {model!r:.60}"
        )
    draws, seed = count("draws", draws), count("seed", seed, least=0)
    DRAWS.check("the spread has", draws if spread else 0)
    if spread is None:
        return models
    if not isinstance(spread, Mapping):
        raise TypeError(
            'spread must map selectors to standard deviations, as in {"frequency[:,0]": 10.0}, '
            f"not {spread!r:.60}"
        )
    rng = np.random.default_rng(seed)
    return models + [drawn for item in models for drawn in _variations(item, spread, draws, rng)]


def _variations(
    model: Model, spread: Mapping[str, ArrayLike], draws: int, rng: np.random.Generator
) -> list[Model]:
    """Draw a Latin hypercube of normal values, log-normal for rates so that they stay positive."""
    from scipy.special import ndtri

    knowledge, theta = model._knowledge, model._values
    widths = np.zeros(len(theta))
    for selector, std in spread.items():
        name = f'spread["{selector}"]'
        given = reals(name, std)
        refuse(name, given, given < 0, "a standard deviation cannot be negative")
        indices, paired = model._pair_existing(selector, name, given)
        widths[indices] = paired
    indices = np.flatnonzero(widths)
    if not len(indices):
        return []
    # Of parameters that move together, the first is drawn and the others follow.
    leaders = knowledge.leader[indices]
    classes = np.where(leaders == FIXED, -1 - indices, leaders)
    indices = indices[np.sort(np.unique(classes, return_index=True)[1])]
    centres, widths = theta[indices], widths[indices]

    strata = ndtri((np.arange(draws) + 0.5) / draws)
    normal = rng.permuted(np.tile(strata[:, None], len(indices)), axis=0)
    values = centres + widths * normal
    rates = np.isin(indices, knowledge.layout.entries(Role.RATE, Role.LIFETIME))
    values[:, rates] = np.abs(values[:, rates])
    rates &= centres > 0
    variance = np.log1p((widths[rates] / centres[rates]) ** 2)
    values[:, rates] = centres[rates] * np.exp(np.sqrt(variance) * normal[:, rates] - variance / 2)
    return [model._evolve(row) for row in knowledge.moved(theta, indices, values)]
