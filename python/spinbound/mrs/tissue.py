"""Metabolites as tissue shows them: with any lineshape, and a first-order phase."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from spinbound._checks import Bools, Complexes, Floats, frozen
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.basis import Basis
from spinbound.models.components import ABSENT, Components, Kind, Term
from spinbound.models.layout import Group
from spinbound.models.metabolites import Metabolites

ORDERS = np.array([1, 2, 3])  # of the lineshape's terms
SHAPE_TERMS = ("lineshape.damping", "lineshape.turn")


class Lineshape(NamedTuple):
    """How all lines differ from Voigt lines: by the factor ``exp(Σ coefficient·term(t))``."""

    lifetime: float  # about that of a singlet, in seconds
    coefficients: Floats = frozen(np.zeros(2 * len(ORDERS)))

    @classmethod
    def around(cls, decay: float) -> Lineshape:
        """No change yet, for lines that tissue broadens by `decay`; a basis adds about 5/s."""
        return cls(1 / (decay + 5))

    def terms(self, times: Floats) -> Complexes:
        """Dampings and then turns of the phase, which level off as the signal fades.

        Like a line's cumulants after its width, the first start as t⁴. Eddy currents act sooner.
        """
        waves = np.sin(np.outer(ORDERS, np.pi / 2 * np.tanh(times / (3 * self.lifetime))))
        return np.vstack([-(waves**4), 1j * waves**2])

    def factor(self, times: Floats) -> Complexes:
        return np.asarray(np.exp(self.coefficients @ self.terms(times)))


class Tissue(Metabolites):
    """Metabolites with one `Lineshape`, and a shift and a decay of each one's own.

    The first-order phase and changes of the lineshape act to first order: each is the amplitude of
    one derivative of the whole signal, taken at the amplitudes given here. That is exact for a
    bound at those, and far quicker than a term in every signal's exponent.
    """

    __slots__ = ("_derivatives", "_lineshape", "_strongest")

    def __init__(
        self,
        bases: Sequence[Basis],
        times: Floats,
        ppm: Floats,
        lineshape: Lineshape,
        **groups: Any,
    ) -> None:
        """`ppm` is the distance of each Fourier bin from where the first-order phase is zero."""
        super().__init__(bases if len(bases) > 1 else bases[0], shift=0.0, **groups)
        self._basis, self._lineshape = frozen(self._basis * lineshape.factor(times)), lineshape
        totals = np.atleast_2d(self.amplitude @ self._basis)[:, None]
        slopes = np.fft.ifft(1j * ppm * np.fft.fft(totals))
        self._derivatives = np.hstack([slopes, totals * lineshape.terms(times)])
        self._strongest = int((self.amplitude * np.linalg.norm(bases[0].signals, axis=1)).argmax())
        knowledge = self._knowledge
        for name in ("own_shift", "own_decay"):
            knowledge = knowledge.extended(Group.declared(name, (len(self),), self.labels))
        knowledge = knowledge.extended(Group.declared("phase_slope", (), None))
        for name in SHAPE_TERMS:
            knowledge = knowledge.extended(Group.declared(name, ORDERS.shape, None))
        self._values = frozen(np.pad(self._values, (0, knowledge.layout.size - len(self._values))))
        self._knowledge = knowledge

    def _changed_lineshape(self) -> Lineshape:
        """The lineshape with the present changes in it."""
        changes = np.concatenate([self.parameters[name] for name in SHAPE_TERMS])
        return self._lineshape._replace(coefficients=self._lineshape.coefficients + changes)

    def _only(self, flags: Bools) -> Self:
        """The flagged signals alone."""
        zeros = dict.fromkeys(("phase_slope", *SHAPE_TERMS), 0.0)
        return self.replace(zeros, amplitude=self.amplitude * flags)

    def _components_in(self, acquisition: Acquisition) -> Components:
        plain, direct = super()._components_in(acquisition), acquisition.ndim - 1
        # With echo times, the derivatives relax as the strongest signal does.
        count, (bases, each, points) = len(plain.amplitude), self._derivatives.shape
        strongest = self._strongest + len(self) * np.arange(bases)
        rows = np.append(np.arange(count), np.repeat(strongest, each))
        terms = []
        for kind, name in ((Kind.FREQUENCY, "own_shift"), (Kind.RATE, "own_decay")):
            own = np.append(np.tile(self._indices(name), bases), np.full(bases * each, ABSENT))
            terms.append(Term(direct, kind, own))
        terms += [replace(term, source=term.source[rows]) for term in plain.terms]
        basis = {s: signals[rows] for s, signals in plain.basis.items()}
        basis[direct][count:] = self._derivatives.reshape(-1, points)
        places = np.concatenate([*map(self._indices, ("phase_slope", *SHAPE_TERMS))], axis=None)
        amplitude = np.append(plain.amplitude, np.tile(places, bases))
        return Components(amplitude, plain.phase[rows], terms, basis)
