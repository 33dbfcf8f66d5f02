"""What a schedule should measure: the targets, and the models in which they are judged."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, count, entry_name, listing, reals, refuse
from spinbound._limits import DRAWS
from spinbound.bounds.derivatives import Function, linearise
from spinbound.bounds.inverse import Inverse
from spinbound.models.knowledge import FIXED
from spinbound.models.model import Model
from spinbound.models.problem import Problem

Target = str | Function | Sequence[str | Function] | None

_POSITIVE = ("decay", "echo_decay", "gaussian", "t2")


class Targets(NamedTuple):
    """Quantities of one model, to first order in its free parameters."""

    names: list[str]
    units: list[str]
    values: Floats
    gradients: Floats  # (len(names), P)
    error: float  # of the gradients, relative

    def variances(self, inverse: Inverse) -> Floats:
        """Each one's bound, inf where it is undetermined."""
        return inverse.covariance(self.gradients, self.error).diagonal().copy()

    def lost(self, variances: Floats) -> str:
        """Name the undetermined ones; empty if there are none."""
        return listing(self.names[i] for i in np.flatnonzero(np.isinf(variances)))


def resolve(target: Target, model: Model, problem: Problem, inverse: Inverse) -> Targets:
    """List what `target` names. Known parameters are left out, and tied ones count once."""
    layout, theta = model._layout, model._values
    if target is None:
        target = list(layout.groups)
    items = [target] if isinstance(target, str) or callable(target) else target
    if not isinstance(items, Sequence) or not items:
        raise TypeError(
            'target must be a selector such as "decay[:,0]", a function of the parameters, or a '
            f"list of them, not {target!r:.60}"
        )
    names: list[str] = []
    units: list[str] = []
    values: list[float] = []
    rows: list[Floats] = []
    seen, error = {FIXED}, 0.0
    for item in items:
        if callable(item):
            derived = linearise(item, problem, theta, np.sqrt(inverse.variances()))
            name = getattr(item, "__name__", "")
            name = name if name.isidentifier() else f"derived{len(names) or ''}"
            own = [entry_name(name, index) for index in np.ndindex(derived.value.shape)]
            if flat := [n for n, row in zip(own, derived.gradients, strict=True) if not row.any()]:
                raise ValueError(f"the target {listing(flat)} depends on no free parameter")
            names += own
            units += [""] * len(own)
            values += derived.value.ravel().tolist()
            rows += list(derived.gradients)
            error = max(error, derived.error)
            continue
        for i in layout.select(item).ravel().tolist():
            if problem.free[i] not in seen:
                seen.add(problem.free[i])
                names.append(layout.describe(i))
                units.append(layout.group_of(i).unit)
                values.append(theta[i])
                rows.append(
                    np.where(np.arange(problem.size) == problem.free[i], problem.slope[i], 0)
                )
    if not names:
        raise ValueError(
            f"the target {listing(map(str, items))} is fixed, or the signal does not depend on "
            "it: choose parameters that are free"
        )
    return Targets(names, units, np.array(values), np.array(rows), error)


def scenarios(
    model: Model | Sequence[Model], spread: Mapping[str, ArrayLike] | None, draws: int, seed: int
) -> list[Model]:
    """Return the given models, followed by `draws` variations of each if there is a spread."""
    models = list(model) if isinstance(model, Sequence) else [model]
    if not models or not all(isinstance(item, Model) for item in models):
        raise TypeError(
            f"model must be a signal model such as Peaks, or a list of them, not {model!r:.60}"
        )
    draws = count("draws", draws)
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

    widths = np.zeros(len(model._values))
    for selector, std in spread.items():
        name = f'spread["{selector}"]'
        given = reals(name, std)
        refuse(name, given, given < 0, "a standard deviation cannot be negative")
        indices, paired = model._pair(selector, name, given)
        widths[indices] = paired
    indices = np.flatnonzero(widths)
    if not len(indices):
        return []
    # Of parameters that move together, the first is drawn and the others follow.
    leaders = model._knowledge.leader[indices]
    classes = np.where(leaders == FIXED, -1 - indices, leaders)
    indices = indices[np.sort(np.unique(classes, return_index=True)[1])]
    centres, widths = model._values[indices], widths[indices]

    strata = ndtri((np.arange(draws) + 0.5) / draws)
    normal = rng.permuted(np.tile(strata[:, None], len(indices)), axis=0)
    values = centres + widths * normal
    kinds = [model._layout.group_of(i).name.rpartition(".")[2] for i in indices]
    rates = np.isin(kinds, _POSITIVE)
    values[:, rates] = np.abs(values[:, rates])
    rates &= centres > 0
    variance = np.log1p((widths[rates] / centres[rates]) ** 2)
    values[:, rates] = centres[rates] * np.exp(np.sqrt(variance) * normal[:, rates] - variance / 2)
    return [model._evolve(row) for row in model._knowledge.moved(model._values, indices, values)]
