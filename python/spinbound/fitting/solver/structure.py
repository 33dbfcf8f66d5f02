"""What each free parameter of a problem does to the signal, whatever the values and the data."""

from __future__ import annotations

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from spinbound._checks import Ints
from spinbound.fitting.geometry import Geometry
from spinbound.models.components import ABSENT
from spinbound.models.problem import Problem
from spinbound.models.roles import Role


class Structure:
    """Arrays of free parameters' numbers, or of one value for each of the P."""

    def __init__(self, problem: Problem) -> None:
        knowledge, size = problem.knowledge, problem.size
        free, layout = np.append(problem.free, ABSENT), knowledge.layout
        self._parts = list(zip(problem.components, problem.acquisitions, strict=True))
        # The free parameters of each component of each experiment, (terms, F).
        self.acting = [
            free[np.array([part.amplitude, part.phase, *(term.source for term in part.terms)])]
            for part in problem.components
        ]
        # Free parameter `member[i]` acts on a component whose free amplitude is `owner[i]`.
        pairs = [np.array([own, np.broadcast_to(own[0], own.shape)]) for own in self.acting]
        self.member, self.owner = _distinct(np.hstack([p.reshape(2, -1) for p in pairs]), size)
        self.amplitudes = np.unique(self.owner)
        self.line = np.arange(size)  # one number for all parameters of a component
        self.line[self.member] = self.owner
        self.lifetimes: Ints = np.setdiff1d(free[layout.entries(Role.LIFETIME)], ABSENT)
        self.couplings: Ints = np.setdiff1d(free[layout.entries(Role.COUPLING)], ABSENT)
        # Less turns the signal by under 2° in the longest dimension, and at zero it would stick.
        span = (
            max(np.ptp(s.times, axis=0).max() for a in problem.acquisitions for s in a.schedules)
            if len(self.couplings)
            else 1.0
        )
        self.least_coupling = 0.01 / (span or 1.0)

        # Each free phase with the free amplitudes under it, where it turns no others.
        turned = np.hstack([own[1::-1] for own in self.acting])
        turned = turned[:, ~np.isin(turned[0], turned[0, turned[1] < 0])]
        self.phase_of, self.amplitude_of = phases, amplitudes = _distinct(turned, size)

        # An amplitude and a phase that belong only to each other are one complex unknown.
        self.single = np.bincount(problem.free + 1, minlength=size + 1)[1:] == 1
        plain = (
            self.single & (problem.prior_weight == 0) & np.isinf(knowledge.high[problem.leaders])
        )
        low = knowledge.low[problem.leaders]
        alone = np.bincount(phases, minlength=size)[phases] == 1
        alone &= np.bincount(amplitudes, minlength=size)[amplitudes] == 1
        alone &= plain[phases] & plain[amplitudes] & np.isinf(low[phases])
        alone &= np.isinf(low[amplitudes]) | (low[amplitudes] == 0)
        self.moduli, self.angles = amplitudes[alone], phases[alone]
        self.linear = np.zeros(size, bool)
        self.linear[self.amplitudes] = self.linear[self.angles] = True

        # A fit keeps to what a model can state. One of a Voigt line's two rates may be negative.
        self.low = knowledge.low.copy()
        self.voigt = np.empty((2, 0), np.int64)
        for group in layout.groups.values():
            if partner := layout.partner(group):
                pair = [group.indices.ravel(), partner.indices.ravel()]
                self.voigt = np.hstack([self.voigt, pair])
            elif group.role is Role.RATE:
                self.low[group.indices] = np.maximum(self.low[group.indices], 0.0)

    @cached_property
    def geometries(self) -> list[Geometry]:
        """One for each experiment."""
        return [Geometry(*part) for part in self._parts]


_known: WeakKeyDictionary[Problem, Structure] = WeakKeyDictionary()


def structure_of(problem: Problem) -> Structure:
    """Return a problem's structure, which is kept for as long as the problem is."""
    return _known.get(problem) or _known.setdefault(problem, Structure(problem))


def _distinct(pairs: Ints, size: int) -> tuple[Ints, Ints]:
    """The different columns of `pairs`, ``(2, n)``, that hold two free parameters."""
    first, second = pairs[:, (pairs >= 0).all(axis=0)]
    return np.divmod(np.unique(first * size + second), max(size, 1))
