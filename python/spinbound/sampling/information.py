"""The Fisher matrix as a linear function of the candidates' scans, in well-conditioned form.

Where lines overlap heavily, rounding the Fisher matrix destroys what it says of some directions
(see bounds/inverse.py). Those directions are the same for every schedule, so they are found once,
with the scans spread evenly, and replace as many parameters. Their rows of each point's Fisher
matrix then come from the Jacobian itself. Directions that no candidate sees are left out.

A small problem takes all its rows that way, and is then a table that needs the core no more.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np

from spinbound._checks import Floats
from spinbound.bounds.factored import FactoredJacobian
from spinbound.bounds.inverse import _RESOLVED, Inverse, information
from spinbound.models.problem import Problem

_PLAIN = 1e-4  # with all singular values above this, the core's Fisher matrix keeps 8 digits
_SMALL_POINTS, _SMALL_VALUES = 512, 300_000  # of the table of a small problem
_MAX_BORDER = 1 << 28  # values; 2 GB
_EPSILON = float(np.finfo(float).eps)


class Information:
    """One model's Fisher matrix in Q coordinates: plain parameters, then hard directions.

    `even` is the inverse with some scans on every candidate. `doubt` is the relative error that
    rounding in the Jacobian may leave in a variance.
    """

    def __init__(self, problem: Problem, theta: Floats, even: Inverse) -> None:
        self._problem, self._theta = problem, theta
        self.doubt = 0.0
        self._plain = np.flatnonzero(~even._blind)
        self._hard = np.zeros((problem.size, 0))
        if (even._singular < _PLAIN).any():
            seen = even._singular >= _RESOLVED
            self._plain = np.flatnonzero(even._root.any(axis=1))
            self._hard = even._scale[:, None] * even._directions[:, seen] / even._singular[seen]
            self.doubt = 8 * _EPSILON / even._singular[seen].min(initial=1.0)
        self.size = len(self._plain) + self._hard.shape[1]
        n = len(problem.acquisitions[0].schedules[0])
        if n <= _SMALL_POINTS and n * self.size**2 <= _SMALL_VALUES:
            self._hard = np.hstack([np.diag(even._scale)[:, self._plain], self._hard])
            self._plain = self._plain[:0]
        self.tabulated = not len(self._plain)
        self._all_plain = len(self._plain) == problem.size
        if self._hard.size:
            self._tabulate_border(n)

    def _tabulate_border(self, n: int) -> None:
        """Find the last columns of the matrix: those of one scan at each point, and the rest."""
        problem, hard = self._problem, self._hard
        if n * self.size * hard.shape[1] > _MAX_BORDER:
            raise ValueError(
                f"{hard.shape[1]} combinations of parameters are barely determined, too many to "
                f"design among {n:,} candidates: merge, tie or fix the peaks that overlap most"
            )

        def border(jacobian: FactoredJacobian) -> Floats:
            corner = np.zeros((hard.shape[1],) * 2)
            for band in jacobian.times(hard):
                corner += band.T @ band
            if self.tabulated:
                return corner
            return np.vstack([jacobian.normal_times(hard)[self._plain], corner])

        first = _PointJacobians(problem.with_scans(np.ones(n)), self._theta, 0, 1.0)
        self._border = np.empty((n, self.size, hard.shape[1]))
        for m, jacobian in enumerate(first.by_point(n)):
            self._border[m] = border(jacobian)
        self._fixed_border = self.coordinates((problem.prior_weight[:, None] * hard).T)
        for experiment in range(1, len(problem.experiments)):
            other = FactoredJacobian(problem, self._theta, experiment, 1.0)
            other.compress()
            self._fixed_border += border(other)

    def coordinates(self, gradients: Floats) -> Floats:
        """Turn gradients by the free parameters, ``(k, P)``, into columns, ``(Q, k)``."""
        return np.vstack([gradients[:, self._plain].T, (gradients @ self._hard).T])

    def matrix(self, scans: Floats, scanned: Problem) -> Floats:
        """The Fisher matrix with priors; `scanned` is ``problem.with_scans(scans)``."""
        if self.tabulated:
            return self._last_columns(scans)
        full = information(scanned, self._theta)
        if self._all_plain:
            return full
        plain = len(self._plain)
        matrix = np.empty((self.size, self.size))
        matrix[:plain, :plain] = full[np.ix_(self._plain, self._plain)]
        if self._hard.size:
            matrix[:, plain:] = self._last_columns(scans)
            matrix[plain:, :plain] = matrix[:plain, plain:].T
        return matrix

    def _last_columns(self, scans: Floats) -> Floats:
        return np.asarray(self._fixed_border + np.einsum("m,mqh->qh", scans, self._border))

    def sensitivities(self, weight: Floats) -> Floats:
        """``trace(weight @ F_m)`` for one scan at each candidate m; `weight` is symmetric."""
        if self.tabulated:
            return np.asarray(np.einsum("mqh,qh->m", self._border, weight))
        if self._all_plain:
            return self._problem.kernel.sensitivities(self._theta, weight)
        plain = len(self._plain)
        full = np.zeros((self._problem.size,) * 2)
        full[np.ix_(self._plain, self._plain)] = weight[:plain, :plain]
        traces = self._problem.kernel.sensitivities(self._theta, full)
        if self._hard.size:
            columns = weight[:, plain:].copy()
            columns[:plain] *= 2  # for the mirrored rows
            traces += np.einsum("mqh,qh->m", self._border, columns)
        return traces


class _PointJacobians(FactoredJacobian):
    def by_point(self, points: int) -> Iterator[FactoredJacobian]:
        """Yield the rows that belong to each point of the first schedule."""
        first = self._tables[0]
        self._tables[0] = first[..., :1]  # too short to be compressed
        self.compress()
        for rows in np.split(first, points, axis=-1):
            part = copy.copy(self)
            part._tables = [rows, *self._tables[1:]]
            yield part
