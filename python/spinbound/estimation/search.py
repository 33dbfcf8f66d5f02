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
_CELLS = 1 << 18  # of the spectrum, made at once
_IAA_POINTS = 256
_IAA_ROUNDS = 10


class Candidate(NamedTuple):
    """A place in the spectrum, with the window that shows it."""

    power: float  # the fall in the sum of squares that a line of this shape would give
    frequency: Floats  # (R,)
    rate: Floats  # (R,)
    windows: tuple[int, ...]  # one per schedule


class Rules(NamedTuple):
    """What a search passes over."""

    least: Callable[[Floats], Floats] | None = None  # the power needed, by direct frequency
    contrast: float = 0.0  # the power needed, over the median at its direct frequency
    shunned: Sequence[Candidate] = ()
    allowed: Callable[[Floats, int], Bools] | None = None  # of one dimension's frequencies


class Search:
    """The frequency grids and windows of one acquisition."""

    def __init__(self, acquisition: Acquisition, region: Region, top: float | None) -> None:
        self.axes = transforms(acquisition, region, _OVERSAMPLE, top)
        self._rates = [_window_rates(axis) for axis in self.axes]
        self.flat = np.concatenate([axis.flat for axis in self.axes])
        self.span = np.concatenate([axis.span for axis in self.axes])
        self.width = np.concatenate([axis.width for axis in self.axes])
        self.centre = np.concatenate([axis.centre for axis in self.axes])
        self.periodic = np.concatenate([axis.periodic for axis in self.axes])
        self.cells = float(np.prod((self.span * self.width + 1)[~self.flat]))

    def apart(self, first: Floats, second: Floats) -> Floats:
        """The distances between frequencies, ``(..., R)``, or between their nearest aliases."""
        turns = np.rint((first - second) / self.width) * self.periodic
        return np.asarray(np.abs(first - second - turns * self.width))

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
        open_ = (energy >= least) & self._allowed(rules, direct, places)
        columns = np.flatnonzero(open_ & (energy > (-1 if found is None else found.power)))
        per_column = math.prod(len(a.signs) * math.prod(a.sizes) for a in self.axes[:-1])
        most = max(_CELLS // per_column, 1)
        step = most if len(self.axes) == 1 else min(16, most)
        if len(columns) > step:
            columns = columns[np.argsort(-energy[columns])]
        while len(columns) and (found is None or energy[columns].max() > found.power):
            chunk, columns, step = columns[:step], columns[step:], min(4 * step, most)
            part = np.moveaxis(sums[..., chunk], (-1, -2), (0, 1))
            for windows in combinations:
                power, grids = self._power(part, windows)
                power = power * np.float64(unit)
                bar = least[chunk]
                if rules.contrast and power.shape[1] >= 16:
                    bar = np.maximum(bar, rules.contrast * np.median(power, axis=1))
                top = self._top(power, bar, _mesh(grids), places[chunk], windows, rules, found)
                found = top or found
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
        self,
        power: Floats,
        bar: Floats,
        cells: Floats,
        columns: Floats,
        windows: tuple[int, ...],
        rules: Rules,
        found: Candidate | None,
    ) -> Candidate | None:
        """The highest of `power`, ``(columns, cells)``, that passes the rules and beats `found`."""
        split = cells.shape[1]
        if rules.allowed is not None:
            for axis in self.axes[:-1]:
                power[:, ~self._allowed(rules, axis, cells[:, axis.dimensions])] = -1.0
        rate = np.concatenate([rates[w] for rates, w in zip(self._rates, windows, strict=True)])
        # A narrow line may still stand on a broad one that was turned down.
        shunned = [each for each in rules.shunned if each.rate[-1] < 2 * _WIDER * rate[-1]]
        centres = np.reshape([each.frequency for each in shunned], (-1, len(rate)))
        reaches = (np.reshape([each.rate for each in shunned], centres.shape) + rate) / np.pi
        reaches[:, self.flat] = np.inf
        tops = power.max(axis=1)
        while True:
            column = int(np.argmax(np.where(tops >= bar, tops, -1.0)))
            if tops[column] < bar[column] or (found is not None and tops[column] <= found.power):
                return None
            frequency = np.concatenate([cells[power[column].argmax()], columns[column]])
            hits = np.flatnonzero((self.apart(frequency, centres) <= reaches).all(axis=1))
            if not len(hits):
                return Candidate(float(tops[column]), frequency, rate, windows)
            inside = []
            for own, grid in ((slice(split, None), columns), (slice(split), cells)):
                places = np.tile(centres[hits[0]], (len(grid), 1))
                places[:, own] = grid
                near = self.apart(places, centres[hits[0]]) <= reaches[hits[0]]
                inside.append(np.flatnonzero(near.all(axis=1)))
            power[np.ix_(*inside)] = -1.0
            tops[inside[0]] = power[inside[0]].max(axis=1)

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
            linewidths = self.apart(frequency, candidate.frequency) * np.pi / candidate.rate
            far = linewidths.max(axis=1) > 1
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
