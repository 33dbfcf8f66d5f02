"""A Fisher matrix split into the parameters that Cholesky's method serves, and the hard rest.

A small matrix is factored with pivoting. A large one keeps the core's factor, and its few inflated
parameters are projected out of the inverse factor, which loses half the digits that the same step
would lose in the covariance. Where even that is too many, the core factors it again without them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spinbound._checks import Bools, Floats, Ints
from spinbound.models.problem import Problem, overflow_error

# For columns of unit length.
_SMALLEST_PIVOT = 1e-6  # the Cholesky factor is then good to about 1e-9
_MOST_INFLATED = 1e15  # projecting out a larger variance would leave the others less than that
_TINY, _HUGE = 1e-280, 1e280  # information outside this range has lost its digits
PIVOTED = 200  # free parameters up to which a factorisation of its own costs little


class Partition(NamedTuple):
    """In parameters divided by `scale`, which is 0 for those that the signal does not depend on."""

    scale: Floats
    root: Floats  # (P, ·): root @ root.T is the covariance if the hard parameters are known
    directions: Floats  # (P, H): a unit step in each of those, less what the others can mimic


def information(problem: Problem, theta: Floats, noise: float = 1.0) -> Floats:
    """Return the Fisher matrix with the priors, for every sigma multiplied by `noise`."""
    return _rows(problem, theta, noise)[0]


def partition(
    problem: Problem, theta: Floats, noise: float, first: tuple[Floats, Floats] | None = None
) -> Partition:
    """Split the Fisher matrix. `first` is the core's root, if at hand, and is overwritten."""
    if problem.size > PIVOTED:
        kept = _projected(problem, theta, noise, *(first or problem.kernel.root(theta, noise)))
        if kept is not None:
            return kept
    return _pivoted(problem, theta, noise)


def _rows(
    problem: Problem, theta: Floats, noise: float, rows: Ints | None = None
) -> tuple[Floats, Floats]:
    """Rows of `information`, and the data's diagonal were tied parts not to cancel or reinforce."""
    matrix, untied = problem.kernel.fisher_rows(theta, rows)
    columns = np.arange(problem.size) if rows is None else rows
    diagonal = np.arange(len(columns)), columns
    with np.errstate(all="ignore"):
        if noise != 1:
            matrix /= noise * noise
            untied /= noise * noise
        matrix[diagonal] += problem.prior_weight[columns]
    _check_range(matrix[diagonal])
    return matrix, untied


def _check_range(squares: Floats) -> None:
    if not (np.abs(squares) < _HUGE).all():
        raise overflow_error("Fisher matrix")


def _scale(squares: Floats) -> Floats:
    return np.where(squares < _TINY, 0.0, np.maximum(squares, _TINY) ** -0.5)


def _pivoted(problem: Problem, theta: Floats, noise: float) -> Partition:
    from scipy.linalg import lapack

    matrix, untied = _rows(problem, theta, noise)
    scale = _scale(np.maximum(matrix.diagonal(), untied))
    matrix *= scale
    matrix *= scale[:, None]

    rank, order, factor = 0, np.arange(problem.size), matrix
    if (matrix.diagonal() > _SMALLEST_PIVOT).any():
        factor, pivots, rank, _ = lapack.dpstrf(matrix.T, _SMALLEST_PIVOT, overwrite_a=1)
        order = pivots - 1
    root = np.zeros((problem.size, rank))
    if rank:
        root[order[:rank]] = np.triu(lapack.dtrtri(factor[:rank, :rank])[0])

    hard = rank + np.flatnonzero(scale[order[rank:]])
    directions = -root @ factor[:rank, hard]
    directions[order[hard], np.arange(len(hard))] = 1.0
    return Partition(scale, root, directions)


def _projected(
    problem: Problem, theta: Floats, noise: float, root: Floats, squares: Floats, again: bool = True
) -> Partition | None:
    """None if the core's factor is too poor, even when made `again`."""
    from scipy.linalg import blas

    _check_range(squares)
    scale = _scale(squares)
    with np.errstate(all="ignore"):
        root *= np.sqrt(np.maximum(squares, 0.0))[:, None]
        variances = np.einsum("ij,ij->i", root, root)
    if not np.isfinite(variances).all() or variances[scale == 0].any():
        return None

    held, basis = _hard_parameters(root, variances)
    if variances.max() >= _MOST_INFLATED:
        if not again:
            return None
        second = problem.kernel.root(theta, noise, np.flatnonzero(held))
        return _projected(problem, theta, noise, *second, again=False)
    if basis.size:
        root = blas.dgemm(-1.0, basis, (root @ basis).T, 1.0, root.T, overwrite_c=1).T
        root[held] = 0.0

    hard = np.flatnonzero(held & (scale > 0))
    directions = np.zeros((problem.size, 0))
    if len(hard):
        rows = _rows(problem, theta, noise, hard)[0] * scale * scale[hard, None]
        directions = -(root @ (rows @ root).T)
        directions[hard, np.arange(len(hard))] = 1.0
    return Partition(scale, root, directions)


def _hard_parameters(root: Floats, variances: Floats) -> tuple[Bools, Floats]:
    """Those to take as known so that no other is inflated, and a basis of their rows of `root`."""
    from scipy.linalg import qr

    held, inflated = variances == 0, np.flatnonzero(variances > 1 / _SMALLEST_PIVOT)
    if not len(inflated):
        return held, np.empty((len(root), 0))
    # Each pivot is the largest variance that is left once the earlier ones are known.
    basis, triangle, order = qr(root[inflated].T, mode="economic", pivoting=True)
    count = max(1, np.count_nonzero(triangle.diagonal() ** 2 > 1 / _SMALLEST_PIVOT))
    held[inflated[order[:count]]] = True
    return held, np.asarray(basis[:, :count], np.float64)
