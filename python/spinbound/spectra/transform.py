"""Fourier sums along one schedule, whatever its times, scans and quadrature."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from spinbound._checks import Bools, Complexes, Floats, Ints
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.grid import even_step
from spinbound.acquisition.schedule import Schedule
from spinbound.spectra.resolution import Singles, dimensions, is_regular, periods

Values = NDArray[np.complexfloating[Any, Any]]  # single precision is enough to find a peak
_Layout = tuple[Ints | slice, list[Ints | slice], tuple[int, ...], list[Floats]]

_FADED = 4.0  # a window below exp(-_FADED) holds 0.03% of its energy
_BLOCK = 1 << 24  # entries of a Fourier matrix held at once


class Transform:
    """One schedule's frequency grid.

    On a grid of times it spans one period, `width`, around `centre`. Off grid nothing repeats, and
    it spans the rate of the denser samples, or the `box`, ``(d, 2)``, if that is wider. A `flat`
    dimension does not oscillate. Lines decay away from `top`, by default the first sample.
    """

    def __init__(
        self,
        schedule: Schedule,
        own: slice,
        box: Floats,
        flat: Bools,
        oversample: float,
        top: float | None = None,
    ) -> None:
        self.schedule, self.dimensions, self._oversample = schedule, own, oversample
        # A hypercomplex dimension gives two sums: of cos + i·sin at a frequency, and of cos - i·sin
        # at its negative. `mixing`, (a point's rows, signs), is the unitary matrix that forms them.
        choices = [(1, -1)[: 1 + flag] for flag in schedule.hypercomplex]
        self.signs: Ints = np.array(list(itertools.product(*choices)))
        self.mixing: Complexes = np.ones((1, 1), np.complex128)
        for _ in range(sum(schedule.hypercomplex)):
            self.mixing = np.kron(self.mixing, np.array([[1, 1], [1j, -1j]]) / math.sqrt(2))

        self.measured = np.flatnonzero(schedule.scans)
        times = schedule.times[self.measured]
        self.delays = np.abs(schedule.times - times.min(axis=0))  # where a line has decayed to
        if top is not None:
            self.delays[:, -1] = np.abs(schedule.times[:, -1] - top)
            self.delays[:, -1] -= self.delays[:, -1].min()
        self.span: Floats = np.ptp(times, axis=0)
        self.gap = np.array([np.diff(np.unique(t)).min(initial=np.ptp(t) or 1.0) for t in times.T])
        self.flat = flat | (self.span == 0)
        self.centre = np.where(self.flat, 0.0, box.mean(axis=1))

        period = periods(schedule)
        self.periodic = (period > 0) & ~self.flat
        self.width = np.array(
            [
                stated or max(_sampling_rate(t, schedule.ndim), 1.05 * asked)
                for stated, t, asked in zip(period, times.T, np.ptp(box, axis=1), strict=True)
            ]
        )
        self.increments: Ints | None = None
        if self.periodic.any() and (self.periodic | self.flat).all():
            places = (schedule.times - times.min(axis=0)) * self.width * self.periodic
            self.increments = np.rint(places).astype(np.int64)
            self.repeats = len(np.unique(self.increments[self.measured], axis=0)) < len(times)
        self.sizes = self._sizes(self.span * self.width + 1)
        self.regular = is_regular(schedule, ~self.flat)
        self._step = even_step(schedule.times)
        self._layouts: dict[bytes, _Layout] = {}
        self._matrices: dict[tuple[int, str], Values] = {}

    def _sizes(self, extents: Floats) -> tuple[int, ...]:
        from scipy.fft import next_fast_len

        wanted = np.ceil(np.rint(extents) * self._oversample).astype(int).tolist()
        return tuple(1 if f else next_fast_len(n) for n, f in zip(wanted, self.flat, strict=True))

    def frequencies(self, sizes: Sequence[int] = ()) -> list[Floats]:
        """Return each dimension's frequencies, in the order of the sums."""
        grids = []
        for r, size in enumerate(sizes or self.sizes):
            width, centre = self.width[r], self.centre[r]
            grid = np.arange(size) * (width / size) + (0.0 if self.periodic[r] else centre)
            grids.append(centre + (grid - centre + width / 2) % width - width / 2)
        return [0 * grid if flat else grid for grid, flat in zip(grids, self.flat, strict=True)]

    def window(self, rates: Floats) -> Floats:
        """The envelope of lines with these rates, ``(..., d)``, in weighted data, at unit norm."""
        envelope = np.dot(-rates, self.delays.T)
        np.exp(envelope, out=envelope)
        envelope *= np.sqrt(self.schedule.scans)
        norm = np.sqrt(np.einsum("...n,...n->...", envelope, envelope))
        envelope /= np.maximum(norm, 1e-300)[..., None]
        return np.asarray(envelope)

    def waves(self, frequency: Floats, dtype: DTypeLike = np.complex64) -> Values:
        """Return exp(-2πi·f·t), ``(..., n)``, for frequencies ``(..., d)``."""
        times = self.schedule.times
        if self._step is None:
            return _turned(frequency @ times.T, dtype)
        run = 1 << len(times).bit_length() // 2  # each is the product of two, out of about 2·√n
        starts = _turned(frequency * times[::run, 0], dtype)
        within = _turned(frequency * (self._step * np.arange(run)), dtype)
        products = starts[..., None] * within[..., None, :]
        return products.reshape(*frequency.shape[:-1], starts.shape[-1] * run)[..., : len(times)]

    def mix(self, values: Values) -> Values:
        """Turn ``(rows, ...)`` into ``(n, signs, ...)``."""
        pairs = values.reshape(len(self.schedule), len(self.signs), -1)
        if len(self.signs) > 1:
            pairs = self.mixing.T.astype(values.dtype) @ pairs
        return pairs.reshape(*pairs.shape[:2], *values.shape[1:])

    def sums(
        self, mixed: Values, rates: Floats, whole: bool = False
    ) -> tuple[Values, list[Floats]]:
        """Match weighted ``(n, signs, ...)`` to lines with these rates, at every frequency.

        Returns ``(signs, cells, ...)``, in which noise keeps its variance, and each dimension's
        frequencies. Unless `whole`, points where the lines have faded are left out, which coarsens
        the grid.
        """
        from scipy.fft import fftn

        rest = mixed.shape[2:]
        window = self.window(rates).astype(mixed.real.dtype).reshape(-1, *[1] * len(rest))
        if self.increments is None:
            parts = [
                np.tensordot(matrix, mixed[:, s] * window, (0, 0))
                for s in range(len(self.signs))
                for matrix in self.matrices(s, mixed.dtype)
            ]
            return np.concatenate(parts).reshape(len(self.signs), -1, *rest), self.frequencies()
        key = (rates * ~(self.flat | whole)).tobytes()
        if key not in self._layouts:
            self._layouts[key] = self._layout(rates * ~(self.flat | whole))
        kept, cells, sizes, grids = self._layouts[key]
        grid = np.zeros((len(self.signs), math.prod(sizes), *rest), mixed.dtype)
        for s, own in enumerate(cells):
            if isinstance(own, slice):
                np.multiply(mixed[kept, s], window[kept], out=grid[s, own])
            elif self.repeats:
                np.add.at(grid[s], own, mixed[kept, s] * window[kept])
            else:
                grid[s, own] = mixed[kept, s] * window[kept]
        axes = range(1, 1 + len(sizes))
        spectra = fftn(grid.reshape(len(grid), *sizes, *rest), axes=axes, overwrite_x=True)
        return np.asarray(spectra).reshape(grid.shape), grids

    def _layout(self, rates: Floats) -> _Layout:
        """The points before such lines have faded, their cells for each sign, and the grid."""
        assert self.increments is not None
        reached = (self.delays @ rates)[self.measured]
        kept = self.measured[reached <= reached.min() + _FADED]
        places = self.increments[kept] - self.increments[kept].min(axis=0)
        sizes = self._sizes(places.max(axis=0) + 1.0)
        cells = [
            np.ravel_multi_index(tuple((sign * places).T), sizes, "wrap") for sign in self.signs
        ]
        return _run(kept), [*map(_run, cells)], sizes, self.frequencies(sizes)

    def matrices(self, s: int, dtype: np.dtype[Any]) -> Iterator[Values]:
        """Yield the Fourier matrix, ``(n, cells)``, of one combination of signs, in blocks."""
        if (s, dtype.char) in self._matrices:
            yield self._matrices[s, dtype.char]
            return
        mesh = np.meshgrid(*self.frequencies(), indexing="ij")
        cells = np.reshape(mesh, (len(mesh), -1)).T * self.signs[s]
        step = max(_BLOCK // len(self.schedule), 1)
        for first in range(0, len(cells), step):
            block = self.waves(cells[first : first + step], dtype).T
            if step >= len(cells):
                self._matrices[s, dtype.char] = block
            yield block


def transforms(
    acquisition: Acquisition, oversample: float, box: Floats | None = None, top: float | None = None
) -> list[Transform]:
    """Return each schedule's transform. With `top`, the data are a train of echoes.

    `box`, ``(R, 2)``, has the ends of the wanted frequencies, or zeros.
    """
    flat = np.array(acquisition.pseudo if top is None else (True, False))
    ends = np.zeros((acquisition.ndim, 2)) if box is None else box
    return [
        Transform(s, own, ends[own], flat[own], oversample, top if own.stop == len(flat) else None)
        for s, own in zip(acquisition.schedules, dimensions(acquisition), strict=True)
    ]


def mixed(values: Values, axes: Sequence[Transform]) -> Values:
    """Turn the first axes, ``(rows, rows, ...)``, into ``(n, signs, n, signs, ...)``."""
    for s, axis in reversed(list(enumerate(axes))):
        values = np.moveaxis(axis.mix(np.moveaxis(values, s, 0)), (0, 1), (s, s + 1))
    return values


def power_of(
    part: Values, axes: Sequence[Transform], rates: Sequence[Floats]
) -> tuple[Singles, list[Floats]]:
    """Transform ``(n, signs, n, signs, ..., signs, columns)`` through windows with these rates.

    Returns the power, ``(cells, columns)``, and each dimension's frequencies.
    """
    grids: list[Floats] = []
    for s, (axis, rate) in enumerate(zip(axes, rates, strict=True)):
        own = 2 * s, 2 * s + 1
        part, grid = axis.sums(np.moveaxis(part, own, (0, 1)), rate)
        part, grids = np.moveaxis(part, (0, 1), own), grids + grid
    power = np.abs(part)
    power = np.square(power, out=power).sum(axis=tuple(range(0, part.ndim - 1, 2)))
    return power.reshape(-1, part.shape[-1]), grids


def median_variance(power: Singles, part: Values) -> Floats:
    """The variance of noise that would give each column of the `power_of` a part its median."""
    freedom = 2 * math.prod(part.shape[1:-2:2]) * part.shape[-2]
    return np.asarray(np.median(power, axis=0) / (freedom - 2 / 3), np.float64)


def _turned(turns: Floats, dtype: DTypeLike) -> Values:
    """exp(-2πi·turns). NumPy's complex exponential is several times slower."""
    values = np.empty(turns.shape, dtype)
    angles = (-2 * np.pi * (turns - np.rint(turns))).astype(values.real.dtype)
    values.real, values.imag = np.cos(angles), np.sin(angles)
    return values


def _run(indices: Ints) -> Ints | slice:
    """A slice in place of consecutive indices, which NumPy copies much faster."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices


def _sampling_rate(times: Floats, ndim: int) -> float:
    """The rate of the denser quarter of the samples, but not far above the mean."""
    distinct = np.unique(times)
    most = 4 * len(times) ** (1 / ndim) / float(np.ptp(times))
    return min(1 / float(np.quantile(np.diff(distinct), 0.25)), most)
