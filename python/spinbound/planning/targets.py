"""What a schedule should measure: parameters, or functions of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spinbound._checks import Floats, entry_name, listing
from spinbound.bounds.derivatives import Function, linearise
from spinbound.bounds.factored import triangle_of
from spinbound.bounds.inverse import Inverse
from spinbound.models.knowledge import FIXED
from spinbound.models.problem import Problem

Target = str | Function | Sequence[str | Function] | None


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

    def conditional_variances(self, inverse: Inverse) -> Floats:
        """Each one's bound if the earlier ones were known. Their product is the determinant."""
        root, _ = inverse.root(self.gradients, self.error)
        return np.asarray(triangle_of(root.T).diagonal() ** 2)

    def lost(self, variances: Floats) -> str:
        """Name the undetermined ones; empty if there are none."""
        return listing(self.names[i] for i in np.flatnonzero(np.isinf(variances)))


def targets_of(target: Target, problem: Problem, theta: Floats, inverse: Inverse) -> Targets:
    """List what `target` names. Known parameters are left out, and tied ones count once."""
    layout = problem.knowledge.layout
    given = list(layout.groups) if target is None else target
    items = [given] if isinstance(given, str) or callable(given) else given
    if not isinstance(items, Sequence) or not items:
        raise TypeError(
            'target must be a selector such as "decay[:,0]", a function of the parameters, or a '
            f"list of them, not {target!r:.60}"
        )
    names: list[str] = []
    units: list[str] = []
    values: list[float] = []
    rows: list[Floats] = []
    seen: set[tuple[float, ...]] = set()
    error = 0.0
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
        chosen = layout.select(item).ravel()
        chosen = chosen[problem.free[chosen] != FIXED]
        if target is None:  # what a trend moves is no free parameter of its own
            chosen = np.setdiff1d(chosen, problem.trending)
        for i in chosen.tolist():
            kind = (problem.free[i], *(problem.layer_slope[1:, i] / problem.slope[i]))
            if kind not in seen:
                seen.add(kind)
                names.append(layout.describe(i))
                units.append(layout.group_of(i).unit)
                values.append(theta[i])
                rows.append(problem.gradients(np.array([i]))[0])
    if not names:
        raise ValueError(
            f"the target {listing(map(str, items))} is fixed, or the signal does not depend on "
            "it: choose parameters that are free"
        )
    return Targets(names, units, np.array(values), np.array(rows), error)
