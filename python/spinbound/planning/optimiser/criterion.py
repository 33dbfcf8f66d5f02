"""The optimality criteria, their gradients, and the bound from below that a gradient proves.

"mean", "worst" and "determinant" are the A-, MV- and D-optimality of the theory of experimental
design, for a subset of the parameters. docs/planning-methods.md derives the bound.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from spinbound._checks import Floats
from spinbound.planning.optimiser.information import ROUNDING, LinearInformation, scanned

CriterionName = Literal["mean", "worst", "determinant"]


class Criterion:
    """Reduces the variance ratios of all targets, one model after another, to one number."""

    def __init__(self, name: CriterionName, models: Sequence[LinearInformation]) -> None:
        if name not in get_args(CriterionName):
            raise ValueError(f'criterion is {name!r}: give "mean", "worst" or "determinant"')
        self.name, self.models = name, models
        self.flops = sum(model.flops for model in models)
        sizes = [model.targets.shape[1] for model in models]
        self.shares = np.repeat(1 / np.array(sizes) / len(sizes), sizes)  # models count equally

    def value(self, ratios: Floats) -> float:
        """For the determinant, the ratios are of variances given the earlier targets."""
        if self.name == "determinant":
            return math.exp(self.shares @ np.log(ratios))
        return float(ratios.max() if self.name == "worst" else self.shares @ ratios)


class SmoothCriterion:
    """The criterion at some scans, the worst case smoothed to a `power` mean with `weights`.

    Attributes
    ----------
    value, logarithm
        The criterion, and the logarithm of its smooth form.
    multipliers
        The part that each target has in the gradient; they add up to 1.
    """

    def __init__(self, criterion: Criterion, scans: Floats, power: float, weights: Floats) -> None:
        from scipy.linalg import qr

        self._models, self._scans = criterion.models, scans
        pairs = zip(self._models, scanned([m.problem for m in self._models], scans), strict=True)
        self._matrices, self._factors, self._solved = zip(
            *(model.factorise(scans, problem) for model, problem in pairs), strict=True
        )
        if criterion.name == "determinant":
            self._solved, triangles = zip(
                *(qr(z, mode="economic", check_finite=False) for z in self._solved), strict=True
            )
            self.value = criterion.value(np.concatenate([r.diagonal() ** 2 for r in triangles]))
            self.logarithm, self._numerator = math.log(self.value), self.value
            self.multipliers = self._weights = weights
            return
        ratios = np.concatenate([np.einsum("qk,qk->k", z, z) for z in self._solved])
        terms = weights * (ratios / ratios.max()) ** power
        self.value = criterion.value(ratios)
        self.logarithm = math.log(ratios.max()) + math.log(terms.sum()) / power
        self.multipliers = terms / terms.sum()
        self._weights = self.multipliers / ratios
        self._numerator = 1 / float(self._weights.sum())

    @cached_property
    def _traces(self) -> tuple[Floats, float]:
        """trace(B·F_m) for each candidate, and trace(B·F), for the B of the certificate."""
        from scipy.linalg import blas

        gains, trace, start = np.zeros(len(self._scans)), 0.0, 0
        parts = zip(self._models, self._matrices, self._factors, self._solved, strict=True)
        for model, matrix, factor, solved in parts:
            roots = np.sqrt(self._weights[start : start + solved.shape[1]])
            start += len(roots)
            vectors = blas.dtrsm(1.0, factor, solved * roots, lower=1, trans_a=1, overwrite_b=1)
            dual = blas.dgemm(1.0, vectors, vectors, trans_b=1).T
            # This much more covers the rounding of the traces, so that they are never too low.
            np.einsum("ii->i", dual)[:] *= 1 + ROUNDING * (len(dual) + 10)
            gains += model.sensitivities(dual)
            trace += float(np.einsum("ij,ij->", dual, matrix))
        return gains, trace

    @property
    def gains(self) -> Floats:
        """How fast `logarithm` falls with the scans of each candidate."""
        return self._traces[0]

    def lower_bound(self, most: float) -> float:
        """No scans w with ``gains @ w <= most`` have a criterion below this."""
        gains, trace = self._traces
        reach = max(trace - float(gains @ self._scans), 0.0) + most
        error = max(model.error for model in self._models)
        return self._numerator / reach * (1 - error) if reach > 0 else 0.0
