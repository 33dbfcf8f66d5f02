"""Couplings so far below the linewidth that rounding hides how their derivatives differ.

The derivative by a tiny J is the line times t² + (πJ)²·t⁴/3 + ..., and that by a gaussian the line
times t². So n such parameters span t² to t²ⁿ however small J is, and the other parameters' bounds
tend to a limit. It is found at couplings that are still tiny, but large enough for doubles.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spinbound._checks import Bools, Floats, Ints
from spinbound.models.components import Kind
from spinbound.models.problem import Problem
from spinbound.models.roles import Role

# Angles are π·J·t at the end of the line's life.
_SMALL = 0.1
_SAFE = 0.03  # the bounds are within 0.1% of their limit here
_TYPICAL = 0.25  # of that time, where most of the information is
_HIDDEN = 1e-10  # a singular value at which the inverse is about to lose digits
_LIFETIMES = 5.0  # after which a line says no more


def widened(problem: Problem, theta: Floats) -> tuple[Floats, Bools]:
    """Return values at which to invert, and the free parameters that cannot be told apart."""
    confounded = np.zeros(problem.size, bool)
    couplings = problem.knowledge.layout.entries(Role.COUPLING)
    if not (problem.free[couplings] >= 0).any():
        return theta, confounded
    lives: dict[tuple[tuple[int, ...], tuple[int, ...]], float] = {}
    for splittings, squares, life in _lines(problem, theta):
        key = (tuple(splittings), tuple(squares))
        lives[key] = max(life, lives.get(key, 0.0))

    theta, free = theta.copy(), problem.free
    followers = np.bincount(free + 1)

    def own(entries: list[int]) -> list[int]:
        """Those that are free, and of which neither a prior nor another line says anything."""
        classes = free[entries].tolist()
        return [
            i
            for i, j in zip(entries, classes, strict=True)
            if j >= 0 and classes.count(j) == followers[j + 1] and not problem.prior_weight[j]
        ]

    for (listed, gaussians), life in lives.items():
        tiny = own([i for i in listed if 0 < np.pi * abs(theta[i]) * life < _SMALL])
        rivals = own(list(gaussians))
        angles = np.pi * np.abs(theta[tiny]) * life
        sizes = {angles[free[tiny] == j].max() for j in free[tiny]} | ({0.0} if rivals else set())
        if len(sizes) < 2:
            continue
        # The derivatives form a Vandermonde matrix in the squared angles.
        nodes = (_TYPICAL * np.array([*sizes])) ** 2
        gaps = np.abs(nodes - nodes[:, None]) + np.eye(len(nodes))
        if gaps.prod(axis=1).min() < _HIDDEN:
            ranks = 1 + np.unique(angles, return_inverse=True)[1]
            largest = max(_SAFE, 1.5 * _HIDDEN ** (0.5 / (len(nodes) - 1)) / _TYPICAL)
            theta[tiny] = np.sign(theta[tiny]) * largest * ranks / ranks.max() / (np.pi * life)
            confounded[free[tiny + rivals]] = True
    return theta, confounded


def _lines(problem: Problem, theta: Floats) -> Iterator[tuple[Ints, Ints, float]]:
    """For each line and dimension: the entries of its couplings and gaussian, and its life."""
    for components, acquisition in zip(problem.components, problem.acquisitions, strict=True):
        ends = np.concatenate([np.abs(s.times).max(axis=0) for s in acquisition.schedules])
        for r, end in enumerate(ends):
            terms = [term for term in components.terms if term.dimension == r]
            rates = [term for term in terms if term.kind == Kind.RATE]
            splittings = [term.source for term in terms if term.kind == Kind.COUPLING]
            if not splittings:
                continue
            lives = np.full(len(components.amplitude), end)
            for term in rates:
                limit = _LIFETIMES / np.maximum(theta[term.source], 1e-100)
                lives = np.minimum(lives, limit ** (1 / term.power))
            entries = np.array([*splittings, *(term.source for term in rates if term.power == 2)]).T
            angles = np.pi * np.abs(theta[entries[:, : len(splittings)]]) * lives[:, None]
            for k in np.flatnonzero(((angles > 0) & (angles < _SMALL)).any(axis=1)):
                yield entries[k, : len(splittings)], entries[k, len(splittings) :], lives[k]
