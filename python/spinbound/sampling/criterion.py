"""The number that a design minimises: its value, its gradient, and a bound from below.

docs/planning.md derives the bound.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from spinbound._checks import Floats, plural
from spinbound.acquisition.acquisition import Acquisition
from spinbound.bounds.inverse import Inverse
from spinbound.models.model import Model
from spinbound.models.problem import Problem, bind
from spinbound.sampling.information import Information
from spinbound.sampling.targets import Target, resolve

CriterionName = Literal["mean", "worst", "determinant"]

# The search may meet singular matrices, so it raises their diagonals by this fraction. The lower
# bound holds whatever was inverted, and no reported variance comes from these factors.
_RIDGE = 1e-14
_ROUNDING = 1e-15  # of a Fisher entry, relative to the geometric mean of its diagonal entries


class Scenario:
    """One model's targets, measured against their variances with the reference scans."""

    def __init__(
        self,
        model: Model,
        acquisitions: tuple[Acquisition, ...],
        target: Target,
        reference: Floats,
        where: str,
    ) -> None:
        self.model = model
        self.problem = problem = bind(model, acquisitions)
        problem.check_size()
        if len(acquisitions) > 1 or problem.prior_weight.any():
            problem.check_sigma()  # otherwise it cancels from every ratio
        scanned = problem.with_scans(reference)
        inverse = Inverse(scanned, model._values)
        self.targets = resolve(target, model, problem, inverse)
        self.reference = self.targets.variances(inverse)
        if lost := self.targets.lost(self.reference):
            raise ValueError(
                f"no schedule can determine {lost}{where}: the bound is inf even with every "
                "candidate measured. Look for peaks that coincide, a zero amplitude or too few "
                "candidates; fix or tie what is known, or leave these out of the target"
            )
        self.determined = np.isfinite(inverse.variances())
        self.information = Information(problem, model._values, inverse)
        self.gradients = self.targets.gradients / np.sqrt(self.reference)[:, None]
        matrix = self.information.matrix(reference, scanned)
        self._least_diagonal = 1e-16 * matrix.diagonal()
        self._scale = inverse._scale
        self._columns = np.asfortranarray(self.information.coordinates(self.gradients))

    def decorrelate(self, reference: Floats) -> None:
        """Mix the targets so that their reference covariance is the identity."""
        from scipy.linalg import solve_triangular

        scaled = self.gradients * self._scale
        scaled /= np.linalg.norm(scaled, axis=1, keepdims=True)
        if np.linalg.matrix_rank(scaled, tol=1e-6) < len(scaled):
            raise ValueError(
                "some targets are functions of the others, so the determinant of their covariance "
                'is zero for every schedule: drop those, or use criterion="mean"'
            )
        solved = self.factorise(reference, self.problem.with_scans(reference))[2]
        triangle = np.linalg.qr(solved, mode="r")
        self.gradients = solve_triangular(triangle, self.gradients, trans="T")
        self._columns = np.asfortranarray(self.information.coordinates(self.gradients))

    def factorise(self, scans: Floats, scanned: Problem) -> tuple[Floats, Floats, Floats]:
        """Return the Fisher matrix, its Cholesky factor L, and L⁻¹ times the targets' gradients."""
        from scipy.linalg import blas, lapack

        matrix, ridge = self.information.matrix(scans, scanned), _RIDGE
        while True:
            raised = matrix.copy()
            np.einsum("ii->i", raised)[:] += ridge * (
                np.abs(matrix.diagonal()) + self._least_diagonal
            )
            factor, failed = lapack.dpotrf(raised.T, lower=1, clean=0, overwrite_a=1)
            if not failed:
                return matrix, factor, blas.dtrsm(1.0, factor, self._columns, lower=1)
            ridge *= 100


class Criterion:
    """The targets' variances over those with the reference scans, reduced to one number."""

    def __init__(
        self,
        name: CriterionName,
        models: Sequence[Model],
        acquisitions: tuple[Acquisition, ...],
        target: Target,
        reference: Floats,
    ) -> None:
        if name not in get_args(CriterionName):
            raise ValueError(f'criterion is {name!r}: give "mean", "worst" or "determinant"')
        first = acquisitions[0]
        if len(first.schedules) == 1 and first.noise_ar is not None:
            raise ValueError(
                "cannot choose points of the direct axis under coloured noise, where they are not "
                "independent: remove noise_ar"
            )
        self.name = name
        self.scenarios = [
            Scenario(model, acquisitions, target, reference, f" in model {i}" if i else "")
            for i, model in enumerate(models)
        ]
        if name == "determinant":
            for scenario in self.scenarios:
                scenario.decorrelate(reference)
        # Each target's share of the mean: the models count equally.
        sizes = [len(scenario.gradients) for scenario in self.scenarios]
        self.shares = np.repeat(1 / np.array(sizes) / len(sizes), sizes)
        self.doubt = max(scenario.information.doubt for scenario in self.scenarios)

    @property
    def summary(self) -> str:
        """The criterion in words, as "mean variance of 20 targets"."""
        kind = "generalised" if self.name == "determinant" else self.name
        targets, models = len(self.scenarios[0].reference), len(self.scenarios)
        return f"{kind} variance of {plural(targets, 'target')}" + (
            f" in {models} models" if models > 1 else ""
        )

    def flops(self) -> float:
        """Roughly the work of one value and gradient, in units of a matrix product's operations."""
        total = 0.0
        for scenario in self.scenarios:
            size, first = scenario.information.size, scenario.problem.experiments[0]
            points = sum(len(axis.root_scans) for axis in first.axes[1:] if not axis.step)
            points += len(first.axes[0].root_scans)
            total += size**2 * (size / 3 + 4 * len(scenario.gradients) + 300) + 4e6
            if not scenario.information.tabulated:
                total += 100 * len(first.amplitude) ** 2 * points
        return total

    def scanned(self, scans: Floats) -> list[Problem]:
        """Each scenario's problem with these scans. Like models share one."""
        problems = {id(scenario.problem): scenario.problem for scenario in self.scenarios}
        made = {key: problem.with_scans(scans) for key, problem in problems.items()}
        return [made[id(scenario.problem)] for scenario in self.scenarios]

    def judge(self, problems: Sequence[Problem]) -> tuple[float, list[Floats]]:
        """Return the value and each scenario's variances, as accurately as `crlb` gives them."""
        variances, logs = [], []
        for scenario, problem in zip(self.scenarios, problems, strict=True):
            inverse = Inverse(problem, scenario.model._values)
            variances.append(scenario.targets.variances(inverse))
            if self.name == "determinant" and np.isfinite(variances[-1]).all():
                covariance = inverse.covariance(scenario.gradients, scenario.targets.error)
                logs.append(np.linalg.slogdet(covariance)[1] / len(covariance))
        ratios = self.ratios(variances)
        if np.isinf(ratios).any():
            return math.inf, variances
        if self.name == "determinant":
            return math.exp(np.mean(logs)), variances
        return float(ratios.max() if self.name == "worst" else self.shares @ ratios), variances

    def ratios(self, variances: Sequence[Floats]) -> Floats:
        """All scenarios' variances over their references, end to end."""
        pairs = zip(variances, self.scenarios, strict=True)
        return np.concatenate([own / scenario.reference for own, scenario in pairs])


class Evaluation:
    """The criterion at some scans, as the search sees it.

    The worst case is smoothed to the `power` mean of the ratios, with the weights `shares`.

    Attributes
    ----------
    value, smooth
        The criterion, and the logarithm of its smoothed form.
    emphasis
        The part that each target has in the gradient; they add up to 1.
    """

    def __init__(self, criterion: Criterion, scans: Floats, power: float, shares: Floats) -> None:
        self._scenarios, self._scans = criterion.scenarios, scans
        pairs = zip(self._scenarios, criterion.scanned(scans), strict=True)
        self._parts = [scenario.factorise(scans, scanned) for scenario, scanned in pairs]
        if criterion.name == "determinant":
            ratios = self._orthogonalise()
            self.smooth = float(shares @ np.log(ratios))
            self.value = self._anchor = math.exp(self.smooth)
            self.emphasis = self._weights = shares
            return
        ratios = np.concatenate([np.einsum("qk,qk->k", z, z) for _, _, z in self._parts])
        terms = shares * (ratios / ratios.max()) ** power
        self.smooth = math.log(ratios.max()) + math.log(terms.sum()) / power
        self.value = float(ratios.max()) if criterion.name == "worst" else math.exp(self.smooth)
        self.emphasis = terms / terms.sum()
        self._weights = self.emphasis / ratios
        self._anchor = 1 / float(self._weights.sum())

    def _orthogonalise(self) -> Floats:
        """Make the solved gradients orthonormal; return factors of the determinants."""
        from scipy.linalg import qr

        factors = []
        for i, (matrix, factor, solved) in enumerate(self._parts):
            basis, triangle = qr(solved, mode="economic", check_finite=False)
            self._parts[i] = matrix, factor, np.asarray(basis, np.float64)
            factors.append(triangle.diagonal() ** 2)
        return np.concatenate(factors)

    @cached_property
    def _dual(self) -> tuple[Floats, float]:
        """trace(B·F_m) for each candidate, and trace(B·F), for the B of the certificate."""
        from scipy.linalg import blas

        gains, trace, start = np.zeros(len(self._scans)), 0.0, 0
        for scenario, (matrix, factor, solved) in zip(self._scenarios, self._parts, strict=True):
            roots = np.sqrt(self._weights[start : start + solved.shape[1]])
            start += len(roots)
            vectors = blas.dtrsm(1.0, factor, solved * roots, lower=1, trans_a=1, overwrite_b=1)
            weight = blas.dgemm(1.0, vectors, vectors, trans_b=1).T
            # This much more covers the rounding of the traces, so that they are never too low.
            np.einsum("ii->i", weight)[:] *= 1 + _ROUNDING * (len(weight) + 10)
            gains += scenario.information.sensitivities(weight)
            trace += float(np.einsum("ij,ij->", weight, matrix))
        return gains, trace

    @property
    def gains(self) -> Floats:
        """How fast `smooth` falls with the scans of each candidate."""
        return self._dual[0]

    def lower_bound(self, most: float) -> float:
        """No scans w with ``gains @ w <= most`` have a criterion below this."""
        gains, trace = self._dual
        held = float(gains @ self._scans)
        reach = max(trace - held, 0.0) + most
        return self._anchor / reach if reach > 0 else 0.0
