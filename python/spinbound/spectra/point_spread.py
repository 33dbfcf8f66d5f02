"""A schedule's point-spread function, and its sidelobes."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Bools, Complexes, Floats, Ints, frozen, reals, refuse, spread
from spinbound._immutable import Immutable
from spinbound._limits import SPREAD_FREQUENCIES
from spinbound.acquisition.grid import grid_step, off_grid
from spinbound.acquisition.schedule import Schedule

_MOST_ZERO_FILLING = 16  # the top of a lobe is then missed by under 0.5%
_USUAL_SIZE = 1 << 18  # frequencies; a large grid is zero-filled less, but at least twofold
_BAND_VALUES = 1 << 20  # phasors held at once, off grid


@dataclass(frozen=True, eq=False, repr=False)
class PointSpread(Immutable):
    """What `point_spread` returns.

    Attributes
    ----------
    frequency
        For each dimension that is not a pseudo dimension, the offsets in Hz, ascending.
    magnitude
        The function on the grid of those offsets. It is 1 at zero offset.
    sidelobe
        Its highest local maximum other than that one; 0 if there is none.
    """

    frequency: tuple[Floats, ...]
    magnitude: Floats
    sidelobe: float

    def __repr__(self) -> str:
        shape = "x".join(map(str, self.magnitude.shape))
        return f"<PointSpread on {shape} frequencies: largest sidelobe {self.sidelobe:.3f}>"


def point_spread(schedule: Schedule, *, dwell: ArrayLike | None = None) -> PointSpread:
    """Return the `PointSpread`, ``|Σ scans·exp(2πi·f·t)| / Σ scans``: how a sharp line is smeared.

    A sidelobe of 1 is an alias, which the data cannot tell from the line. A full, evenly weighted
    grid has 0.22, the first ripple of its truncation.

    The offsets f span the spectral width ``1 / dwell``. By default `dwell` is the schedule's own,
    or that of a grid on which its times lie; off grid it is the smallest gap between them, unless
    that is out of all proportion.

    Examples
    --------
    >>> print(round(sb.point_spread(sb.uniform(64, 1e-3)).sidelobe, 2))
    0.22
    """
    if not isinstance(schedule, Schedule):
        raise TypeError(f"schedule must be a Schedule, not {schedule!r:.60}")
    grid = PointSpreadGrid(schedule, dwell)
    return PointSpread(
        tuple(frozen(np.fft.fftshift(offsets)) for offsets in grid.offsets),
        frozen(np.fft.fftshift(np.abs(grid.values(schedule.scans)))),
        grid.sidelobe(schedule.scans),
    )


class PointSpreadGrid:
    """The point-spread function of any scans on a fixed set of points, in FFT order."""

    def __init__(self, schedule: Schedule, dwell: ArrayLike | None = None) -> None:
        waves = ~np.array(schedule.pseudo)
        if not waves.any():
            raise ValueError("a pseudo dimension has no frequencies, so it has no point spread")
        times = schedule.times[:, waves]
        times = times - times.min(axis=0)
        if dwell is not None:
            given = reals("dwell", dwell)
            refuse("dwell", given, given <= 0, "it must be positive")
            steps = spread("dwell", given, waves.shape, f"the schedule is {len(waves)}-D")[waves]
        elif schedule.dwell is not None:
            steps = schedule.dwell[waves]
        else:
            steps = np.array([_default_dwell(column, times.shape[1]) for column in times.T])
        self._places = times / steps  # (n, d), in dwells
        sizes = np.ceil(self._places.max(axis=0) - 1e-6) + 1
        if dwell is None and schedule.grid is not None:
            sizes = np.array(schedule.grid, float)[waves]

        room = (_USUAL_SIZE / sizes.prod()) ** (1 / len(sizes))
        filling = int(np.clip(room, 2, _MOST_ZERO_FILLING))
        self.shape = tuple(1 if size == 1 else filling * int(size) for size in sizes)
        SPREAD_FREQUENCIES.check("the point spread would take", math.prod(self.shape))
        self.offsets = [
            np.asarray(np.fft.fftfreq(size, step), np.float64)
            for size, step in zip(self.shape, steps, strict=True)
        ]
        whole = np.rint(self._places).astype(np.int64)
        on_grid = not off_grid(self._places, 1e-5).any()
        self._cells = np.ravel_multi_index(tuple(whole.T), self.shape) if on_grid else None

    def values(self, scans: Floats) -> Complexes:
        """``Σ scans·exp(-2πi·f·t) / Σ scans`` at every offset f."""
        from scipy.fft import fftn

        weights = scans / scans.sum()
        if self._cells is None:
            return self._direct_sum(weights)
        filled = np.bincount(self._cells, weights, math.prod(self.shape))
        return np.asarray(fftn(filled.reshape(self.shape)))

    def at_points(self, places: Ints, weights: Complexes) -> Complexes:
        """The transpose: ``Σ weights·exp(-2πi·f·t)`` over some flat places, at every time t."""
        from scipy.fft import fftn

        if self._cells is not None:
            filled = np.zeros(math.prod(self.shape), np.complex128)
            np.add.at(filled, places, weights)
            return np.asarray(fftn(filled.reshape(self.shape), overwrite_x=True).flat[self._cells])
        index = np.unravel_index(places, self.shape)
        cycles = [np.fft.fftfreq(size)[i] for size, i in zip(self.shape, index, strict=True)]
        total = np.zeros(len(self._places), np.complex128)
        for weight, offset in zip(weights, np.transpose(cycles), strict=True):
            total += weight * np.exp(-2j * np.pi * (self._places @ offset))
        return total

    def _direct_sum(self, weights: Floats) -> Complexes:
        total = np.zeros((math.prod(self.shape[:-1]), self.shape[-1]), np.complex128)
        used = np.flatnonzero(weights)
        band = max(1, _BAND_VALUES // max(total.shape))
        for first in range(0, len(used), band):
            points = used[first : first + band]
            *leading, last = (
                np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(size), places))
                for size, places in zip(self.shape, self._places[points].T, strict=True)
            )
            left = weights[None, points].astype(np.complex128)
            for table in leading:
                left = (left[:, None] * table).reshape(-1, len(points))
            total += left @ last.T
        return total.reshape(self.shape)

    def maxima(self, magnitude: Floats, among: Bools) -> Ints:
        """The flat places of the local maxima, other than zero offset, where `among` holds."""
        flat = magnitude.ravel()
        places = 1 + np.flatnonzero(among.ravel()[1:])
        index = np.array(np.unravel_index(places, self.shape))
        for shift in itertools.product((-1, 1, 0), repeat=len(self.shape)):
            beside = tuple(index + np.array(shift)[:, None])
            # The allowance makes a plateau count, whatever its rounding.
            tops = flat[places] >= flat[np.ravel_multi_index(beside, self.shape, "wrap")] - 1e-13
            places, index = places[tops], index[:, tops]
        return places

    def sidelobe(self, scans: Floats) -> float:
        """The largest sidelobe."""
        magnitude = np.abs(self.values(scans))
        heights = magnitude.ravel()[self.maxima(magnitude, magnitude > 0)]
        return min(float(heights.max(initial=0.0)), 1.0)

    def radius(self, scans: Floats) -> Floats:
        """Each offset as the u for which the main lobe of these scans begins as 1 - u²/2."""
        covariance = np.atleast_2d(np.cov(self._places.T, aweights=scans, bias=True))
        cycles = np.meshgrid(*map(np.fft.fftfreq, self.shape), indexing="ij")
        squares = np.einsum("ab,a...,b...->...", covariance, cycles, cycles)
        return np.asarray(2 * np.pi * np.sqrt(np.maximum(squares, 0.0)))


def _default_dwell(times: Floats, ndim: int) -> float:
    """The step of the grid that times from 0 lie on; else one that gives 16 cells per point."""
    if step := grid_step(times, _USUAL_SIZE ** (1 / ndim)):
        return step
    gap = np.diff(np.unique(times)).min()
    return float(max(gap, times.max() / (16 * len(times)) ** (1 / ndim)))
