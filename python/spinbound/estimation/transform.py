"""Fourier sums along one schedule, whatever its times, scans and quadrature."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spinbound._checks import Complexes, Floats, Ints
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.schedule import Schedule
from spinbound.estimation.region import Region, grid_steps

Values = NDArray[np.complexfloating[Any, Any]]  # single precision is enough to find a peak

_FADED = 4.0  # a window below exp(-_FADED) holds 0.03% of its energy
_BLOCK = 1 << 24  # entries of a Fourier matrix held at once


def probe(schedule: Schedule, frequency: Floats, window: Floats) -> Complexes:
    """Return the weights, ``(F, rows, signs)``, that sum a schedule's rows at F frequencies.

    `frequency` is ``(F, d)`` and `window` ``(F, n)``. Each hypercomplex dimension gives two sums,
    of cos + i·sin at the frequency and of cos - i·sin at its negative.
    """
    turns = np.einsum("kd,sd,nd->kns", frequency, signs(schedule), schedule.times)
    waves = window[:, :, None] * np.exp(-2j * np.pi * turns)
    weights: Complexes = waves[:, :, None, :] * _mixing(schedule)
    return weights.reshape(len(frequency), schedule.rows, weights.shape[-1])


def signs(schedule: Schedule) -> Ints:
    """Return the sign of each dimension's frequency in each combination of rows, ``(signs, d)``."""
    return np.array(list(itertools.product(*[(1, -1)[: 1 + h] for h in schedule.hypercomplex])))


def _mixing(schedule: Schedule) -> Complexes:
    """The unitary matrix, ``(a point's rows, signs)``, from cos and sin to cos ± i·sin."""
    matrix = np.ones((1, 1), np.complex128)
    for _ in range(sum(schedule.hypercomplex)):
        matrix = np.kron(matrix, np.array([[1, 1], [1j, -1j]]) / math.sqrt(2)).astype(np.complex128)
    return matrix


class Transform:
    """One schedule's frequency grid.

    On a grid of times it spans one period, `width`, around `centre`. Off grid nothing repeats, and
    it spans the rate of the denser samples, or the region. A `flat` dimension does not oscillate.
    """

    def __init__(
        self,
        schedule: Schedule,
        dimensions: slice,
        region: Region,
        flat: Sequence[bool],
        oversample: float,
        top: float | None = None,
    ) -> None:
        self.schedule, self.dimensions, self._oversample = schedule, dimensions, oversample
        self.signs, self._mixing = signs(schedule), _mixing(schedule)
        self.measured = np.flatnonzero(schedule.scans)
        times = schedule.times[self.measured]
        self.delays = np.abs(schedule.times - times.min(axis=0))  # where a line has decayed to
        if top is not None:
            self.delays[:, -1] = np.abs(schedule.times[:, -1] - top)
            self.delays[:, -1] -= self.delays[:, -1].min()
        self.span: Floats = np.ptp(times, axis=0)
        self.flat = np.array(flat) | (self.span == 0)
        self.centre = np.where(self.flat, 0.0, region.centre[dimensions])

        steps = grid_steps(schedule)
        self.periodic = np.array([step is not None for step in steps]) & ~self.flat
        asked = np.where(region.bounded, np.diff(region.box)[:, 0], 0.0)[dimensions]
        self.width = np.array(
            [
                1 / step if step else max(_sampling_rate(t, schedule.ndim), 1.05 * least)
                for step, t, least in zip(steps, times.T, asked, strict=True)
            ]
        )
        self.increments: Ints | None = None
        if self.periodic.any() and (self.periodic | self.flat).all():
            places = (schedule.times - times.min(axis=0)) * self.width * self.periodic
            self.increments = np.rint(places).astype(np.int64)
        self.sizes = self._sizes(self.span * self.width + 1)
        cells = np.prod(np.rint(self.span * self.width + 1)[~self.flat])
        self.regular = bool(self.flat.all()) or (
            self.increments is not None
            and len(np.unique(self.increments[self.measured], axis=0)) == cells
        )
        self._matrices: dict[tuple[int, str], Values] = {}

    def _sizes(self, extents: Floats) -> tuple[int, ...]:
        from scipy.fft import next_fast_len

        wanted = np.ceil(np.rint(extents) * self._oversample).astype(int).tolist()
        return tuple(1 if f else next_fast_len(n) for n, f in zip(wanted, self.flat, strict=True))

    def frequencies(self, sizes: Sequence[int]) -> list[Floats]:
        """Return each dimension's frequencies, in the order of the sums."""
        grids = []
        for r, size in enumerate(sizes):
            width, centre = self.width[r], self.centre[r]
            grid = np.arange(size) * (width / size) + (0.0 if self.periodic[r] else centre)
            grids.append(centre + (grid - centre + width / 2) % width - width / 2)
        return [0 * grid if flat else grid for grid, flat in zip(grids, self.flat, strict=True)]

    def window(self, rates: Floats) -> Floats:
        """The envelope of lines with these rates, ``(..., d)``, in weighted data, at unit norm."""
        envelope = np.exp(-rates @ self.delays.T) * np.sqrt(self.schedule.scans)
        norm = np.linalg.norm(envelope, axis=-1, keepdims=True)
        return np.asarray(envelope / np.maximum(norm, 1e-300))

    def mix(self, values: Values) -> Values:
        """Turn ``(..., rows)`` into ``(..., signs, n)``."""
        if len(self.signs) == 1:
            return values[..., None, :]
        pairs = values.reshape(-1, len(self.signs)) @ self._mixing.astype(values.dtype)
        return np.swapaxes(pairs.reshape(*values.shape[:-1], -1, len(self.signs)), -1, -2)

    def sums(
        self, values: Values, rates: Floats, whole: bool = False
    ) -> tuple[Values, tuple[int, ...]]:
        """Match weighted ``(..., rows)`` to lines with these rates, at every frequency.

        Returns ``(..., signs, cells)``, in which noise keeps its variance, and the grid's sizes.
        Unless `whole`, points where the lines have faded are left out, which coarsens the grid.
        """
        from scipy.fft import fftn

        window, mixed = self.window(rates).astype(values.real.dtype), self.mix(values)
        if self.increments is None:
            mixed = mixed * window
            parts = [
                np.concatenate([mixed[..., s, :] @ m for m in self.matrices(s, values.dtype)], -1)
                for s in range(len(self.signs))
            ]
            return np.stack(parts, axis=-2), self.sizes
        reached = self.delays @ np.where(self.flat | whole, 0.0, rates)
        kept = self.measured[reached[self.measured] <= reached[self.measured].min() + _FADED]
        places = self.increments[kept] - self.increments[kept].min(axis=0)
        sizes = self._sizes(places.max(axis=0) + 1.0)
        grid = np.zeros((*mixed.shape[:-1], math.prod(sizes)), values.dtype)
        for s, sign in enumerate(self.signs):
            cells = np.ravel_multi_index(tuple((sign * places).T), sizes, mode="wrap")
            if (np.diff(cells) == 1).all() and (np.diff(kept) == 1).all():
                source, target = slice(kept[0], kept[-1] + 1), slice(cells[0], cells[-1] + 1)
                np.multiply(mixed[..., s, source], window[source], out=grid[..., s, target])
            elif len(np.unique(cells)) == len(cells):
                grid[..., s, cells] = mixed[..., s, kept] * window[kept]
            else:
                np.add.at(grid[..., s, :].T, cells, (mixed[..., s, kept] * window[kept]).T)
        axes = range(-len(sizes), 0)
        spectra = fftn(grid.reshape(*grid.shape[:-1], *sizes), axes=axes, overwrite_x=True)
        return np.asarray(spectra).reshape(grid.shape), sizes

    def matrices(self, s: int, dtype: np.dtype[Any]) -> Iterator[Values]:
        """Yield the Fourier matrix, ``(n, cells)``, of one combination of signs, in blocks."""
        if (s, dtype.char) in self._matrices:
            yield self._matrices[s, dtype.char]
            return
        mesh = np.meshgrid(*self.frequencies(self.sizes), indexing="ij")
        cells = np.reshape(mesh, (len(mesh), -1)) * self.signs[s, :, None]
        step = max(_BLOCK // len(self.schedule), 1)
        for first in range(0, cells.shape[1], step):
            turns = self.schedule.times @ cells[:, first : first + step]
            angles = (-2 * np.pi * (turns - np.rint(turns))).astype(np.finfo(dtype).dtype)
            block = (np.cos(angles) + 1j * np.sin(angles)).astype(dtype)
            if step >= cells.shape[1]:
                self._matrices[s, dtype.char] = block
            yield block


def transforms(
    acquisition: Acquisition, region: Region, oversample: float, top: float | None = None
) -> list[Transform]:
    """Return each schedule's transform. With `top`, the data are a train of echoes."""
    flat = acquisition.pseudo if top is None else (True, False)
    made, first = [], 0
    for schedule in acquisition.schedules:
        dimensions = slice(first, first := first + schedule.ndim)
        own_top = top if first == acquisition.ndim else None
        made.append(Transform(schedule, dimensions, region, flat[dimensions], oversample, own_top))
    return made


def _sampling_rate(times: Floats, ndim: int) -> float:
    """The rate of the denser quarter of the samples, but not far above the mean."""
    distinct = np.unique(times)
    most = 4 * len(times) ** (1 / ndim) / float(np.ptp(times))
    return min(1 / float(np.quantile(np.diff(distinct), 0.25)), most)
