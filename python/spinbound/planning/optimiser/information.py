"""The Fisher matrix as a linear function of the candidates' scans, in well-conditioned form.

Where lines overlap heavily, rounding the Fisher matrix destroys what it says of some directions
(see bounds/inverse.py). Those directions are the same for every schedule, so they are found once,
with the scans spread evenly, and replace as many parameters. Their rows of each point's Fisher
matrix then come from the Jacobian itself. Directions that no candidate sees are left out.

A small problem takes all its rows that way, and is then a table that needs the core no more.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spinbound._checks import Floats
from spinbound._limits import check_array
from spinbound.bounds.factored import FactoredJacobian
from spinbound.bounds.inverse import Inverse
from spinbound.bounds.partition import information
from spinbound.models.problem import Problem

ROUNDING = 1e-15  # of a Fisher entry, relative to the geometric mean of its diagonal entries
_PLAIN = 1e-4  # with all singular values above this, the core's Fisher matrix keeps 8 digits
# A table this small halves the time of a design; it is made point by point, and read whole.
_SMALL_POINTS, _SMALL_VALUES = 512, 300_000


def scanned(problems: Sequence[Problem], scans: Floats) -> list[Problem]:
    """Each problem with these scans. Models that share a problem share its new kernel too."""
    made = {problem: problem.with_scans(scans) for problem in set(problems)}
    return [made[problem] for problem in problems]


class LinearInformation:
    """One model's Fisher matrix in Q coordinates: plain parameters, then hard directions.

    `even` is the inverse with some scans on every candidate, and `gradients`, ``(k, P)``, are those
    of the targets over their standard deviations there.

    Attributes
    ----------
    targets
        Those gradients in these coordinates, ``(Q, k)``.
    error
        The relative error that rounding in the Jacobian may leave in a variance.
    flops
        Roughly the work of one value and gradient, in units of a matrix product's operations.
    """

    def __init__(self, problem: Problem, theta: Floats, even: Inverse, gradients: Floats) -> None:
        self.problem, self._theta = problem, theta
        self._plain, self._hard, smallest = even.well_conditioned(_PLAIN)
        self.error = 2 * ROUNDING / smallest
        self._size = size = len(self._plain) + self._hard.shape[1]
        self._unit = np.append(even.scale[self._plain], np.ones(self._hard.shape[1]))
        first = problem.experiments[0]
        n = len(first.axes[0].root_scans)
        self.flops = size**2 * (size / 3 + 4 * len(gradients) + 300) + 4e6
        if n <= _SMALL_POINTS and n * size**2 <= _SMALL_VALUES:
            self._hard = np.hstack([np.diag(even.scale)[:, self._plain], self._hard])
            self._plain, self._unit = self._plain[:0], np.ones(size)
        else:
            points = n + sum(len(axis.root_scans) for axis in first.axes[1:] if not axis.step)
            self.flops += 100 * len(first.amplitude) ** 2 * points
        self.targets = np.asfortranarray(self._coordinates(gradients))
        if self._hard.size:
            self._tabulate_border(n)

    def factorise(self, scans: Floats, problem: Problem) -> tuple[Floats, Floats, Floats]:
        """Return the Fisher matrix, its Cholesky factor L, and L⁻¹ times the targets.

        `problem` is ours with these scans. A trial may be singular and still needs a gradient, so
        the diagonal is raised by its rounding. That steers the search only: the certificate holds
        for any factor, and every reported variance comes from `Inverse`.
        """
        from scipy.linalg import blas, lapack

        matrix, ridge = self._matrix(scans, problem), 10 * ROUNDING
        diagonal = np.abs(matrix.diagonal()) + ROUNDING / self._unit**2
        while True:
            raised = matrix.copy()
            np.einsum("ii->i", raised)[:] += ridge * diagonal
            factor, failed = lapack.dpotrf(raised.T, lower=1, clean=0, overwrite_a=1)
            if not failed:
                return matrix, factor, blas.dtrsm(1.0, factor, self.targets, lower=1)
            ridge *= 100

    def _tabulate_border(self, n: int) -> None:
        """Find the last columns of the matrix: those of one scan at each point, and the rest."""
        problem, hard = self.problem, self._hard
        check_array(
            f"{hard.shape[1]} barely determined combinations of parameters at {n:,} candidates",
            8 * n * self._size * hard.shape[1],
            "merge, tie or fix the peaks that overlap most",
        )

        def border(jacobian: FactoredJacobian) -> Floats:
            corner = np.zeros((hard.shape[1],) * 2)
            for band in jacobian.times(hard):
                corner += band.T @ band
            if not len(self._plain):
                return corner
            return np.vstack([jacobian.normal_times(hard)[self._plain], corner])

        first = FactoredJacobian(problem.with_scans(np.ones(n)), self._theta, 0, 1.0)
        self._border = np.empty((n, self._size, hard.shape[1]))
        for m, jacobian in enumerate(first.by_point(n)):
            self._border[m] = border(jacobian)
        self._fixed_border = self._coordinates((problem.prior_weight[:, None] * hard).T)
        for experiment in range(1, len(problem.experiments)):
            other = FactoredJacobian.compressed(problem, self._theta, experiment, 1.0)
            self._fixed_border += border(other)

    def _coordinates(self, gradients: Floats) -> Floats:
        """Turn gradients by the free parameters, ``(k, P)``, into columns, ``(Q, k)``."""
        return np.vstack([gradients[:, self._plain].T, (gradients @ self._hard).T])

    def _matrix(self, scans: Floats, problem: Problem) -> Floats:
        """The Fisher matrix with priors; `problem` is ours with these scans."""
        if not len(self._plain):
            return self._last_columns(scans)
        full = information(problem, self._theta)
        if len(self._plain) == self.problem.size:
            return full
        plain = len(self._plain)
        matrix = np.empty((self._size, self._size))
        matrix[:plain, :plain] = full[np.ix_(self._plain, self._plain)]
        if self._hard.size:
            matrix[:, plain:] = self._last_columns(scans)
            matrix[plain:, :plain] = matrix[:plain, plain:].T
        return matrix

    def _last_columns(self, scans: Floats) -> Floats:
        return np.asarray(self._fixed_border + np.einsum("m,mqh->qh", scans, self._border))

    def sensitivities(self, weight: Floats) -> Floats:
        """``trace(weight @ F_m)`` for one scan at each candidate m; `weight` is symmetric."""
        if not len(self._plain):
            return np.asarray(np.einsum("mqh,qh->m", self._border, weight))
        if len(self._plain) == self.problem.size:
            return self.problem.kernel.sensitivities(self._theta, weight)
        plain = len(self._plain)
        full = np.zeros((self.problem.size,) * 2)
        full[np.ix_(self._plain, self._plain)] = weight[:plain, :plain]
        traces = self.problem.kernel.sensitivities(self._theta, full)
        if self._hard.size:
            columns = weight[:, plain:].copy()
            columns[:plain] *= 2  # for the mirrored rows
            traces += np.einsum("mqh,qh->m", self._border, columns)
        return traces
