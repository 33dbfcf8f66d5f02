"""The whitened Jacobian as an operator, kept in its per-schedule factors."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spinbound._checks import Complexes, Floats, Ints
from spinbound.models.problem import Problem

_BAND_VALUES = 1 << 22  # complex numbers held at once


def triangle_of(matrix: NDArray[Any]) -> NDArray[Any]:
    """The R of a QR factorisation."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _shortened(table: Complexes) -> Complexes:
    """A schedule's factors, (variants, components, rows), with no more rows than factors."""
    variants, components, rows = table.shape
    if not rows > variants * components > 0:
        return table
    flat = table.reshape(-1, rows)
    root = triangle_of((flat if flat.imag.any() else flat.real).T)
    return root.T.astype(np.complex128).reshape(variants, components, -1)


class FactoredJacobian:
    """One experiment's real matrix J, for which JᵀJ is the Fisher matrix.

    Each schedule's factors are replaced by their R of a QR factorisation. That changes J by an
    orthogonal matrix only, and leaves it few rows however many points there are.
    """

    def __init__(self, problem: Problem, theta: Floats, experiment: int, noise: float) -> None:
        problem.check_tables(derivatives=True)
        self._size = problem.size
        self.advance: Callable[[float], None] | None = None  # by a share of one pass over J
        self._tables, self._variants, self._free, coefficients = problem.kernel.columns(
            theta, experiment
        )
        self._coefficients = coefficients / noise

    @classmethod
    def compressed(
        cls, problem: Problem, theta: Floats, experiment: int, noise: float
    ) -> FactoredJacobian:
        """Make it compressed. A long first schedule is taken in pieces, to save memory."""
        whole = problem.experiments[experiment]
        axis, *others = whole.axes
        points = len(axis.root_scans)
        factors = len(whole.amplitude) * (1 + len(axis.terms))
        step = max(_BAND_VALUES // max(factors, 1) // 4, 4 * factors) >> axis.hypercomplex or 1
        if points <= step or axis.whitening is not None or axis.band is not None:
            jacobian = cls(problem, theta, experiment, noise)
        else:
            table = None
            for first in range(0, points, step):
                piece = axis.at(np.arange(first, min(first + step, points)))._replace(step=0.0)
                part = problem.with_experiments([whole._replace(axes=[piece, *others])])
                jacobian = cls(part, theta, 0, noise)
                if table is not None:
                    jacobian._tables[0] = np.concatenate([table, jacobian._tables[0]], axis=-1)
                table = jacobian._tables[0] = _shortened(jacobian._tables[0])
        jacobian._tables = [_shortened(table) for table in jacobian._tables]
        return jacobian

    def entangled(self, directions: Floats) -> Ints:
        """The free parameters of each component that shares some direction with another.

        The directions, (P, B), are orthonormal. If their span splits by component, then each
        component's block of its projector has only the eigenvalues 0 and 1.
        """
        blocks = np.where(self._free.T[..., None] >= 0, directions[self._free.T], 0.0)
        shares = np.linalg.eigvalsh(blocks @ blocks.transpose(0, 2, 1))
        entries = self._free[:, (np.abs(shares * (1 - shares)) > 1e-6).any(axis=1)]
        return np.asarray(entries[entries >= 0])

    def by_point(self, points: int) -> Iterator[FactoredJacobian]:
        """Yield the rows that belong to each of the first schedule's points, compressed."""
        rest = [_shortened(table) for table in self._tables[1:]]
        for rows in np.split(self._tables[0], points, axis=-1):
            part = copy.copy(self)
            part._tables = [rows, *rest]
            yield part

    def times(self, vectors: Floats) -> Iterator[Floats]:
        """Yield J @ vectors in bands of rows; `vectors` is (P, B)."""
        for _, band in self._bands(vectors):
            yield band.reshape(len(band), -1).view(np.float64).T

    def normal_times(self, vectors: Floats) -> Floats:
        """Return Jᵀ(J @ vectors), which keeps the digits that (JᵀJ) @ vectors loses."""
        last = self._tables[-1]
        totals = np.zeros((*self._free.shape, vectors.shape[1]), np.complex128)
        for left, band in self._bands(vectors):
            for v in np.unique(self._variants[:, -1]):
                slots = self._variants[:, -1] == v
                projected = band.reshape(-1, band.shape[-1]) @ last[v].conj().T
                per_row = projected.reshape(*band.shape[:2], -1)
                totals[slots] += np.einsum("qkr,brk->qkb", left[slots].conj(), per_row)
        return self._by_parameter((self._coefficients.conj()[..., None] * totals).real)

    def _bands(self, vectors: Floats) -> Iterator[tuple[Complexes, Complexes]]:
        """Yield the leading factors, (slots, F, rows), and J @ vectors, (B, rows, last axis)."""
        if not self._free.size:
            return
        *leading, last = self._tables
        weights = self._coefficients[..., None] * vectors[self._free]  # zero where not free
        shape = [table.shape[-1] for table in leading]
        height, count = math.prod(shape), vectors.shape[1]
        step = max(1, _BAND_VALUES // max(count * max(last.shape[1:]), self._free.size))
        for first in range(0, height, step):
            rows = np.arange(first, min(first + step, height))
            left = np.ones((*self._free.shape, len(rows)), np.complex128)
            for s, places in enumerate(np.unravel_index(rows, shape) if leading else ()):
                left *= leading[s][..., places][self._variants[:, s]]
            band = np.zeros((count * len(rows), last.shape[-1]), np.complex128)
            for v in np.unique(self._variants[:, -1]):
                slots = self._variants[:, -1] == v
                mixed = np.einsum("qkb,qkr->brk", weights[slots], left[slots])
                band += mixed.reshape(len(band), -1) @ last[v]
            yield left, band.reshape(count, len(rows), -1)
            if self.advance is not None:
                self.advance(len(rows) / height)

    def _by_parameter(self, values: NDArray[Any]) -> Floats:
        """Add up (slots, F, B) values into (P, B)."""
        totals = np.zeros((self._size + 1, values.shape[-1]))  # what is not free lands in the last
        np.add.at(totals, self._free, values)
        return totals[:-1]
