"""Where the next lines are: the tops of periodograms matched to lines of several widths."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from spinbound._checks import Bools, Floats, Ints
from spinbound.fitting.region.region import Region
from spinbound.picking.settings import CLOSE, DYNAMIC_RANGE, WIDER
from spinbound.spectra.observation import Observation
from spinbound.spectra.resolution import TRUNCATION, Resolution, Singles
from spinbound.spectra.transform import Transform, median_variance, mixed, power_of

_CELLS = 1 << 17  # of the spectrum, made at once

# By direct frequency, the least power of interest: as it is, and over the column's variance.
Threshold = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Places:
    """Places in the spectrum."""

    power: Floats  # (K,): the fall in the sum of squares that a line there would give
    shapes: Floats  # (K, 2, R): frequencies, and the rates of the windows

    def __len__(self) -> int:
        return len(self.power)

    def __getitem__(self, which: Bools | Ints | slice) -> Self:
        return type(self)(self.power[which], self.shapes[which])

    def __add__(self, other: Self) -> Self:
        return type(self)(
            np.append(self.power, other.power), np.vstack([self.shapes, other.shapes])
        )

    @classmethod
    def none(cls, ndim: int) -> Self:
        return cls(np.empty(0), np.empty((0, 2, ndim)))


class Search:
    """The windows of one acquisition, and the places that are no longer searched.

    A place in `zones` or `flanks` hides those whose power is below its own times their overlap.
    """

    def __init__(self, axes: list[Transform], resolution: Resolution) -> None:
        self._axes, self._resolution = axes, resolution
        self._ladders = [_window_rates(axis) for axis in axes]
        self._everywhere = resolution.sidelobes > 0  # a sidelobe can be anywhere
        self.zones = self.flanks = Places.none(len(resolution.span))

    def windows_like(self, rates: Floats) -> list[list[Floats]]:
        """Return each schedule's one window that suits most lines with these rates, (F, R)."""
        windows = []
        for axis, ladder in zip(self._axes, self._ladders, strict=True):
            usual = np.median(rates[:, axis.dimensions], axis=0) if len(rates) else ladder[:2][-1]
            windows.append([ladder[np.abs(np.log(ladder / usual)).sum(axis=1).argmin()]])
        return windows

    def open(self, places: Places) -> Places:
        """Keep the places that no zone hides."""
        zones = self.zones + self.flanks
        overlap = self._resolution.overlap(places.shapes, zones.shapes)
        return places[places.power > (overlap * zones.power).max(axis=1, initial=-1.0)]

    def reopen(self, shapes: Floats) -> None:
        """Lift the zones beside new lines: what was refused there may pass now."""
        overlap = self._resolution.overlap(self.zones.shapes, shapes)
        self.zones = self.zones[overlap.max(axis=1) < CLOSE]

    def separate(self, places: Places) -> Bools:
        """Of places from the strongest down, which cannot be tails or sidelobes of others."""
        overlap = self._resolution.overlap(places.shapes, places.shapes, self._everywhere)
        shares = (places.power / places.power[0]).astype(np.float32)
        return np.asarray(shares > 4 * np.tril(overlap, -1) @ shares)

    def tops(
        self,
        residual: Observation,
        threshold: Threshold,
        most: int,
        windows: Sequence[Sequence[Floats]] | None = None,
        region: Region | None = None,
    ) -> tuple[Places, bool]:
        """Return the open tops from the strongest down, and whether weaker ones may be left.

        By default it looks through all windows. `region` confines it in all dimensions.
        """
        *others, direct = self._axes
        *choices, direct_rates = windows or self._ladders
        found, cut, lowest = Places.none(len(self._everywhere)), 0.0, math.inf
        step = max(_CELLS // math.prod(len(a.signs) * math.prod(a.sizes) for a in others), 8)
        values = mixed(np.moveaxis(residual.rough, -1, 0), [direct, *others])
        for direct_rate in direct_rates:
            sums, grids = direct.sums(values, direct_rate)
            pairs = sums.reshape(*sums.shape[:2], -1).view(np.float32)
            energy = np.einsum("sij,sij->i", pairs, pairs) * np.float64(residual.unit)
            columns = _mesh(grids)
            least, contrast = threshold(columns[:, -1])
            least[~_inside(region, direct, columns)] = np.inf
            lowest = min(lowest, float(least.min()))
            # No line has more power than its column of the data.
            live = np.flatnonzero(energy > np.maximum(least, cut))
            for first in range(0, len(live), step):
                own = live[max(first - 1, 0) : first + step + 1]  # with a neighbour to either side
                if not (energy[own] > cut).any():
                    continue
                part = np.moveaxis(sums[:, own], (0, 1), (-2, -1)).copy()
                for rates in itertools.product(*choices):
                    power, grids = power_of(part, others, rates)
                    bar = np.maximum(least[own], cut) / residual.unit
                    bar[: first > 0] = bar[step + (first > 0) :] = np.inf
                    if not (power.max(axis=0) > bar).any():
                        continue
                    cells = _mesh(grids)
                    for axis in others:
                        power[~_inside(region, axis, cells[:, axis.dimensions])] = 0.0
                    shape = [*map(len, grids), len(own)] if all(a.regular for a in others) else None
                    cell, column = _maxima(power, bar, shape)
                    # A top must stand out from the rest of its column, too.
                    tops, at = power[cell, column] * np.float64(residual.unit), own[column]
                    level = (energy[at] - tops) / pairs[:, 0].size
                    if shape and len(cells) > 1:
                        seen, back = np.unique(column, return_inverse=True)
                        level = np.minimum(
                            level, median_variance(power[:, seen], part)[back] * residual.unit
                        )
                    clear = tops > contrast[at] * level
                    cell, at, tops = cell[clear], at[clear], tops[clear]
                    frequency = np.hstack([cells[cell], columns[at]])
                    rate = np.broadcast_to(np.concatenate([*rates, direct_rate]), frequency.shape)
                    found += self.open(Places(tops, np.stack([frequency, rate], axis=1)))
                    cut = max(cut, float(found.power.max(initial=0.0)) / DYNAMIC_RANGE)
        found = found[np.argsort(-found.power, kind="stable")]
        kept = min(int(np.count_nonzero(found.power >= cut)), most)
        return found[:kept], bool(cut > lowest or kept < len(found))


def _maxima(power: Singles, bar: Floats, shape: list[int] | None) -> tuple[Ints, Ints]:
    """The cells and columns of the local maxima of a grid that reach each column's `bar`.

    With no `shape` there are sidelobes, and only the highest of each column counts.
    """
    best = None
    if shape is None:
        best, power, shape = power.argmax(axis=0), power.max(axis=0), [power.shape[1]]
    grid = power.reshape(shape)
    index = np.unravel_index(np.flatnonzero(grid > bar.astype(np.float32)), shape)
    for r, side in itertools.product(range(len(shape)), (-1, 1)):
        beside = index[r] + side
        beside = beside % shape[r] if r < len(shape) - 1 else np.clip(beside, 0, shape[r] - 1)
        higher = grid[index] >= grid[(*index[:r], beside, *index[r + 1 :])]
        index = tuple(each[higher] for each in index)
    cell, column = np.divmod(np.ravel_multi_index(index, shape), shape[-1])
    return cell if best is None else best[column], column


def _inside(region: Region | None, axis: Transform, places: Floats) -> Bools:
    inside = np.ones(len(places), bool)
    for r, frequency in enumerate(places.T, axis.dimensions.start) if region else ():
        inside &= region.holds(frequency, r)  # type: ignore[union-attr]
    return inside


def _window_rates(axis: Transform) -> list[Floats]:
    """Rates from hardly any decay up to lines as wide as a fifth of the spectrum."""
    span = np.where(axis.span > 0, axis.span, 1.0)
    ladder = [np.where(axis.flat, 0.5, TRUNCATION) / span]
    decays = (axis.span > 0) & ~np.array(axis.schedule.constant_time)
    while (fits := decays & (WIDER * ladder[-1] <= 0.7 * axis.width)).any():
        ladder.append(np.where(fits, WIDER * ladder[-1], ladder[-1]))
    return ladder


def _mesh(grids: Sequence[Floats]) -> Floats:
    """Every combination of some frequencies, ``(cells, d)``, the last fastest."""
    mesh = np.meshgrid(*grids, indexing="ij")
    return np.reshape(mesh, (len(mesh), -1)).T if len(mesh) else np.empty((1, 0))
