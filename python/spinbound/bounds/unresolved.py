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
_HIDDEN = 1e-9  # the angle to the power 2n - 2, where the inverse begins to lose the last direction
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
        count = min(len(set(np.abs(theta[tiny]))), len(set(free[tiny]))) + len(rivals)
        if not tiny or count < 2:
            continue
        angle, hidden = np.pi * np.abs(theta[tiny]).max() * life, _HIDDEN ** (0.5 / (count - 1))
        if angle < hidden:
            theta[tiny] = theta[tiny] / angle * max(hidden, _SAFE)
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
