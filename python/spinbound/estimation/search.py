"""Where the next line is: the top of a periodogram matched to lines of several widths."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from spinbound._checks import Bools, Complexes, Floats
from spinbound.acquisition.acquisition import Acquisition
from spinbound.estimation.region import Region
from spinbound.estimation.spectrum import adaptive_power
from spinbound.estimation.transform import Transform, Values, probe, transforms

_OVERSAMPLE = 1.5
_WIDER = 4.0  # from window to window; the nearest then keeps 89% of a line's power, or more
_FIRST_CELLS, _CELLS = 1 << 9, 1 << 18  # of the spectrum, made at once
_ALL = slice(None)
_IAA_POINTS = 256
_IAA_ROUNDS = 6


class Candidate(NamedTuple):
    """A place in the spectrum, with the window that shows it."""

    power: float  # the fall in the sum of squares that a line of this shape would give
    frequency: Floats  # (R,)
    rate: Floats  # (R,)
    windows: tuple[int, ...]  # one per schedule


class Shadows(NamedTuple):
    """Places near which a line needs more power: theirs, times its overlap with them."""

    power: Floats  # (F,)
    frequency: Floats  # (F, R)
    rate: Floats


class Rules(NamedTuple):
    """What a search passes over."""

    least: Callable[[Floats], Floats] | None = None  # the power needed, by direct frequency
    contrast: float = 0.0  # the power needed, over the variance of the rest of its column
    shadows: Shadows | None = None
    allowed: Callable[[Floats, int], Bools] | None = None  # of one dimension's frequencies


class Search:
    """The frequency grids and windows of one acquisition."""

    def __init__(self, acquisition: Acquisition, region: Region, top: float | None) -> None:
        self.axes = transforms(acquisition, region, _OVERSAMPLE, top)
        self._rates = [np.array(_window_rates(axis)) for axis in self.axes]
        self.flat = np.concatenate([axis.flat for axis in self.axes])
        self.span = np.concatenate([axis.span for axis in self.axes])
        self.width = np.concatenate([axis.width for axis in self.axes])
        self.centre = np.concatenate([axis.centre for axis in self.axes])
        self.periodic = np.concatenate([axis.periodic for axis in self.axes])
        self.cells = float(np.prod((self.span * self.width + 1)[~self.flat]))

    def apart(self, first: Floats, second: Floats, r: slice = _ALL) -> Floats:
        """The distances between frequencies in dimensions r, or between their nearest aliases."""
        gap = first - second
        gap -= np.rint(gap * (self.periodic / self.width)[r]) * self.width[r]
        return np.asarray(np.abs(gap))

    def overlap(
        self, first: Floats, rates: Floats, second: Floats, rate: Floats, r: slice = _ALL
    ) -> Floats:
        """The squared correlation of Lorentzians in each of dimensions r, the last axis."""
        gap = 2 * np.pi * self.apart(first, second, r)
        rates, rate = (np.where(self.flat[r], 1.0, each) for each in (rates, rate))
        return np.asarray(4 * rates * rate / ((rates + rate) ** 2 + gap * gap))

    def windows_for(self, rate: Floats) -> tuple[int, ...]:
        """The windows nearest to a line with these rates."""
        pairs = zip(self.axes, self._rates, strict=True)
        sizes = [
            np.abs(np.log1p(rates * a.span) - np.log1p(rate[a.dimensions] * a.span))
            for a, rates in pairs
        ]
        return tuple(int(size.sum(axis=1).argmin()) for size in sizes)

    def best(
        self, weighted: Complexes, rules: Rules, windows: Sequence[int] | None = None
    ) -> Candidate | None:
        """Return the strongest place that the rules allow, through these windows or through all."""
        scale = math.sqrt(np.vdot(weighted, weighted).real / weighted.size) or 1.0
        values = np.multiply(weighted, 1 / scale, dtype=np.complex128).astype(np.complex64)
        choices = (
            [range(len(r)) for r in self._rates] if windows is None else [[w] for w in windows]
        )
        found = None
        for direct in choices[-1]:
            combinations = [(*others, direct) for others in itertools.product(*choices[:-1])]
            found = self._scan(values, scale**2, combinations, rules, found)
        return found

    def _scan(
        self,
        values: Values,
        unit: float,
        combinations: list[tuple[int, ...]],
        rules: Rules,
        found: Candidate | None,
    ) -> Candidate | None:
        """Search with one direct window, the direct frequencies with most energy first.

        No line can have more power than its column of the data, so a strong one ends the search.
        """
        direct = self.axes[-1]
        sums, sizes = direct.sums(values, self._rates[-1][combinations[0][-1]])
        pairs = sums.reshape(-1, sums.shape[-1]).view(np.float32)
        energy = np.einsum("ij,ij->j", pairs, pairs).reshape(-1, 2).sum(axis=1, dtype=float) * unit
        places = _mesh(direct.frequencies(sizes))
        least = np.zeros(len(energy)) if rules.least is None else rules.least(places[:, -1])
        least = np.maximum(least, energy * rules.contrast / (rules.contrast + 2 * len(pairs)))
        open_ = (energy >= least) & self._allowed(rules, direct, places)
        columns = np.flatnonzero(open_ & (energy > (-1 if found is None else found.power)))
        per_column = math.prod(len(a.signs) * math.prod(a.sizes) for a in self.axes[:-1])
        most = max(_CELLS // per_column, 1)
        step = min(max(_FIRST_CELLS // per_column, 8), most)
        columns = columns[np.argsort(-energy[columns])]
        while len(columns):
            chunk, columns, step = columns[:step], columns[step:], min(4 * step, most)
            if found is not None and not len(chunk := chunk[energy[chunk] > found.power]):
                break
            part = np.moveaxis(sums[..., chunk], (-1, -2), (0, 1))
            for windows in combinations:
                power, grids = self._power(part, windows)
                bar = least[chunk] / unit
                if found is not None:
                    bar = np.maximum(bar, found.power / unit)
                if len(live := np.flatnonzero(power.max(axis=1) >= bar)):
                    passing = np.where(power[live] >= bar[live, None], power[live], -1.0)
                    passing = passing * np.float64(unit)
                    where = _mesh(grids), places[chunk[live]]
                    found = self._top(passing, *where, windows, rules) or found
        return found

    def _power(self, part: Values, windows: Sequence[int]) -> tuple[Floats, list[Floats]]:
        """Transform ``(columns, signs, rows, rows, ...)`` into power, ``(columns, cells)``."""
        grids = []
        for axis, rates, window in zip(self.axes[:-1], self._rates, windows, strict=False):
            part, sizes = axis.sums(np.moveaxis(part, 2, -1), rates[window])
            part = np.moveaxis(part, -2, 2)
            part = part.reshape(len(part), -1, *part.shape[3:])
            grids += axis.frequencies(sizes)
        squares = np.square(part.real)
        squares += np.square(part.imag)
        return squares.sum(axis=1).reshape(len(part), -1), grids

    def _top(
        self, power: Floats, cells: Floats, columns: Floats, windows: tuple[int, ...], rules: Rules
    ) -> Candidate | None:
        """The highest of `power`, ``(columns, cells)``, that is allowed and in no shadow."""
        for axis in self.axes[:-1]:
            power[:, ~self._allowed(rules, axis, cells[:, axis.dimensions])] = -1.0
        rate = np.concatenate([rates[w] for rates, w in zip(self._rates, windows, strict=True)])
        if (shadows := rules.shadows) is not None and len(shadows.power):
            split = cells.shape[1]
            across, along = (
                self.overlap(
                    shadows.frequency[:, None, r], shadows.rate[:, None, r], grid, rate[r], r
                )
                for r, grid in ((slice(split), cells), (slice(split, None), columns))
            )
            power[power < (along.prod(axis=2).T * shadows.power) @ across.prod(axis=2)] = -1.0
        column, cell = np.unravel_index(power.argmax(), power.shape)
        if power[column, cell] < 0:
            return None
        frequency = np.concatenate([cells[cell], columns[column]])
        return Candidate(float(power[column, cell]), frequency, rate, windows)

    def _allowed(self, rules: Rules, axis: Transform, places: Floats) -> Bools:
        allowed = np.ones(len(places), bool)
        if rules.allowed is not None:
            for r, frequency in enumerate(places.T, axis.dimensions.start):
                allowed &= rules.allowed(frequency, r)
        return allowed

    def resolve(self, weighted: Complexes, candidate: Candidate, rules: Rules) -> Candidate:
        """Let IAA choose among the periodogram's rival tops along each irregular schedule.

        Sidelobes of several lines can add up to more than any of the lines.
        """
        for s, axis in enumerate(self.axes):
            if axis.regular or len(axis.measured) > _IAA_POINTS:
                continue
            snapshots = self._trace(weighted, candidate, s)
            rate = candidate.rate[axis.dimensions]
            sums, sizes = axis.sums(snapshots, rate, whole=True)
            power, places = (np.abs(sums) ** 2).sum(axis=(0, 1)), _mesh(axis.frequencies(sizes))
            frequency = np.tile(candidate.frequency, (len(places), 1))
            frequency[:, axis.dimensions] = places
            rivals = (power > candidate.power / 2) & self._allowed(rules, axis, places)
            beyond = self.apart(frequency, candidate.frequency) - 2 * candidate.rate / np.pi
            far = beyond.max(axis=1) > 0
            if (rivals & far).any() and power.max() < 1.5 * candidate.power:
                adaptive = adaptive_power(snapshots[None], axis, _IAA_ROUNDS)[0]
                if far[cell := np.argmax(adaptive * rivals)]:
                    candidate = candidate._replace(frequency=frequency[cell])
        return candidate

    def _trace(self, weighted: Complexes, candidate: Candidate, keep: int) -> Complexes:
        """Sum all schedules but one at the candidate, leaving ``(signs, rows)``."""
        values = weighted
        for s, axis in enumerate(self.axes):
            if s != keep:
                own = axis.dimensions
                window = axis.window(candidate.rate[None, own])
                weights = probe(axis.schedule, candidate.frequency[None, own], window)[0]
                values = np.moveaxis(np.tensordot(values, weights, (s, 0)), -1, s)
        return np.moveaxis(values, keep, -1).reshape(-1, weighted.shape[keep])


def _window_rates(axis: Transform) -> list[Floats]:
    """Rates from hardly any decay up to lines as wide as a fifth of the spectrum."""
    span = np.where(axis.span > 0, axis.span, np.inf)
    rates, ladder = np.where(axis.flat, 0.5, 1.5) / span, []
    while True:
        ladder.append(rates)
        wider = np.where(_WIDER * rates <= 0.7 * axis.width, _WIDER * rates, rates)
        if (wider == rates).all():
            return ladder
        rates = wider


def _mesh(grids: Iterable[Floats]) -> Floats:
    """Every combination of some frequencies, ``(cells, d)``, the last fastest."""
    mesh = np.meshgrid(*grids, indexing="ij")
    return np.reshape(mesh, (len(mesh), -1)).T if len(mesh) else np.empty((1, 0))
