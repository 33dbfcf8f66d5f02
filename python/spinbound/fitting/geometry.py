"""Where a model's lines lie and how wide they are, by its terms. The one place for aliases."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from spinbound._checks import Floats, Ints
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.schedule import Schedule
from spinbound.models.components import ABSENT, Components, Kind
from spinbound.models.model import Model
from spinbound.models.problem import bind
from spinbound.spectra.resolution import Resolution


class Geometry:
    """One experiment's F components as lines in R dimensions.

    The attributes that end in ``_at`` are places in the model's vector, or `ABSENT`. The methods
    take one such vector or several, ``(..., size)``.
    """

    def __init__(self, components: Components, acquisition: Acquisition) -> None:
        self.amplitude_at, self.phase_at = components.amplitude, components.phase
        self._terms, self._hypercomplex = components.terms, np.array(acquisition.hypercomplex)
        self.frequency_at, self.indirect_at = self._at(Kind.FREQUENCY), self._at(Kind.PHASE)
        # A basis signal has lines of its own, so its frequency is only a shift.
        self.placed = not components.basis
        moving = {term.dimension for term in self._terms if term.kind is Kind.FREQUENCY}
        self.resolution = _resolution(acquisition.schedules, frozenset(moving))

    def __len__(self) -> int:
        return len(self.amplitude_at)

    def _at(self, kind: Kind) -> Ints:
        places = np.full((len(self), len(self._hypercomplex)), ABSENT)
        for term in self._terms:
            if term.kind is kind:
                places[:, term.dimension] = term.source
        return places

    def frequency(self, theta: Floats) -> Floats:
        """``(..., F, R)``, with zeros where nothing oscillates."""
        return _take(theta, self.frequency_at)

    def shapes(self, theta: Floats) -> Floats:
        """``(..., F, 2, R)``: the frequencies, and the rates of Lorentzians about as wide."""
        rate = np.hypot(self._sum(theta, Kind.RATE), 2 * self._sum(theta, Kind.COUPLING))
        return np.stack([self.frequency(theta), self.resolution.broadened(rate)], axis=-2)

    def extents(self, theta: Floats) -> Floats:
        """``(F, 3)`` in Hz on the direct axis: centre, reach of the multiplet, half width."""
        width = self.resolution.broadened(self._sum(theta, Kind.RATE)) / (2 * np.pi)
        parts = self.frequency(theta), self._sum(theta, Kind.COUPLING) / 2, width
        return np.column_stack([part[:, -1] for part in parts])

    def _sum(self, theta: Floats, kind: Kind) -> Floats:
        """Each dimension's rates in 1/s, or its couplings, added up."""
        total = np.zeros((*theta.shape[:-1], *self.frequency_at.shape))
        for term in self._terms:
            if term.kind is kind:
                own = _take(theta, term.source)
                own = np.abs(own) if kind is Kind.COUPLING else np.maximum(own, 0.0)
                total[..., term.dimension] += own ** (1 / term.power)
        return total

    def nearest_aliases(self, theta: Floats, near: Floats) -> Floats:
        """Move each line to its alias nearest the frequencies `near`, keeping its signal.

        That turns its phases unless the first sample is at time zero. In a hypercomplex dimension
        with no indirect phase, only a whole number of half turns can be made up for.
        """
        shift = self.resolution.turns(near - self.frequency(theta))
        halves = 2 * shift * self.resolution.first
        unphased = self._hypercomplex & (self.indirect_at == ABSENT)
        possible = (self.frequency_at != ABSENT) & ~(unphased & ~np.isclose(halves, halves.round()))
        if not (shift := shift * possible).any():
            return theta
        turn = -np.pi * halves * possible
        padded = np.concatenate([theta, np.zeros((*theta.shape[:-1], 1))], axis=-1)
        padded[..., self.frequency_at] += shift
        padded[..., self.indirect_at] += turn
        padded[..., self.phase_at] += (turn * (self.indirect_at == ABSENT)).sum(axis=-1)
        return padded[..., :-1].copy()


def geometry_of(model: Model, acquisition: Acquisition) -> Geometry:
    """Where a model's lines lie."""
    return Geometry(bind(model, acquisition).components[0], acquisition)


@lru_cache(maxsize=4)  # a search makes a problem for each number of lines
def _resolution(schedules: tuple[Schedule, ...], oscillating: frozenset[int]) -> Resolution:
    return Resolution(Acquisition(schedules), oscillating)


def _take(theta: Floats, places: Ints) -> Floats:
    return np.where(places == ABSENT, 0.0, theta[..., places])
