"""The one form that every model takes for the kernel: a sum of separable components."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from spinbound._checks import Complexes, Floats, Ints, plural
from spinbound.acquisition.acquisition import Acquisition, check_one

ABSENT = -1  # in place of an index into the model's vector: the component lacks the term


class Kind(IntEnum):
    """How a parameter p and a function g of the time enter an exponent. Mirrors cpp/problem.hpp."""

    FREQUENCY = 0  # 2πi·p·g
    PHASE = 1  # i·p·g
    RATE = 2  # -p·g
    LIFETIME = 3  # -g/p
    COUPLING = 4  # log cos(π·p·g)


@dataclass(frozen=True)
class Term:
    """One summand in the exponent of one dimension, with g = (t - centre)^power.

    With a centre, g takes the absolute value of t - centre.
    """

    dimension: int
    kind: Kind
    source: Ints  # (F,): each component's parameter, as an index into the model's vector
    power: int = 1
    centre: float | None = None

    def feature(self, times: Floats) -> Floats:
        """Evaluate g."""
        return (times if self.centre is None else np.abs(times - self.centre)) ** self.power


@dataclass(frozen=True)
class Components:
    """One experiment's z_k = amplitude_k·exp(i·phase_k)·Π_schedules basis_k·exp(Σ terms)."""

    amplitude: Ints  # (F,), like Term.source
    phase: Ints
    terms: list[Term]
    basis: dict[int, Complexes] = field(default_factory=dict)  # schedule -> (F, points)

    @property
    def centre(self) -> float | None:
        """The time from which the components decay, if that is not the start: an echo's top."""
        return next((term.centre for term in self.terms if term.centre is not None), None)

    def shifted(self, start: int) -> Components:
        """The same components, for a model whose vector begins at `start` of a longer one."""

        def shift(source: Ints) -> Ints:
            return np.where(source == ABSENT, ABSENT, source + start)

        terms = [replace(term, source=shift(term.source)) for term in self.terms]
        return Components(shift(self.amplitude), shift(self.phase), terms, self.basis)


def joined(parts: Sequence[Components]) -> Components:
    """The components of several parts of one model, in order. Like terms become one."""
    ends = np.cumsum([len(part.amplitude) for part in parts])
    terms: dict[object, Term] = {}
    basis: dict[int, Complexes] = {}
    for part, end in zip(parts, ends, strict=True):
        rows = slice(end - len(part.amplitude), end)
        kinds = [(t.dimension, t.kind, t.power, t.centre) for t in part.terms]
        for i, term in enumerate(part.terms):
            blank = replace(term, source=np.full(ends[-1], ABSENT))
            key = kinds[i], kinds[:i].count(kinds[i])
            terms.setdefault(key, blank).source[rows] = term.source
        for s, signals in part.basis.items():
            ones = np.ones((ends[-1], signals.shape[1]), np.complex128)
            basis.setdefault(s, ones)[rows] = signals
    amplitude = np.concatenate([part.amplitude for part in parts])
    phase = np.concatenate([part.phase for part in parts])
    return Components(amplitude, phase, list(terms.values()), basis)


def check_decaying(model: str, acquisition: Acquisition) -> None:
    """Refuse a constant-time dimension for a model that has no such thing."""
    if any(acquisition.constant_time):
        raise ValueError(f"{model} decays in every dimension: constant_time is for Peaks")


def check_basis_axes(model: str, acquisition: Acquisition, echo_times: bool) -> None:
    """Refuse an acquisition that does not suit a model made of known signals on the direct axis."""
    if echo_times:
        check_ndim(2, acquisition, "with t2, give the echo times and then the direct axis")
    else:
        check_ndim(1, acquisition, "give the model t2 to use several echo times")
    shared = len(acquisition.schedules) != acquisition.ndim
    if shared or any(acquisition.hypercomplex) or acquisition.pseudo[-1]:
        raise ValueError(f"{model} needs a complex direct axis with a schedule of its own")
    check_decaying(model, acquisition)


def check_ndim(ndim: int, acquisition: Acquisition, hint: str = "") -> None:
    """Refuse an acquisition with another number of dimensions than the model's."""
    check_one(acquisition)
    if ndim != acquisition.ndim:
        raise ValueError(
            f"the model has {plural(ndim, 'dimension')}, but the acquisition has "
            f"{acquisition.ndim}{hint and ': ' + hint}"
        )
