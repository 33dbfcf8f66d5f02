"""Spectra without a model: the periodogram, and the iterative adaptive approach (IAA)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Complexes, Floats, count, frozen, real, reals, refuse, spread
from spinbound.acquisition.acquisition import Acquisition
from spinbound.estimation.observation import observe
from spinbound.estimation.region import Region
from spinbound.estimation.transform import Transform, Values, transforms

_MAX_CELLS = 1 << 28
_MAX_IAA_POINTS = 4096
_IAA_BLOCK = 1 << 21  # complex numbers in the matrices inverted together
_LOADING = 1e-9  # keeps the covariance invertible once the spectrum is sparse


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Power over a grid of frequencies.

    Attributes
    ----------
    frequency
        For each dimension, its ascending frequencies in Hz. A pseudo dimension has only 0.
    power
        One axis per dimension. A line that does not decay has its squared amplitude.
    """

    frequency: tuple[Floats, ...]
    power: Floats

    def __repr__(self) -> str:
        spans = " x ".join(f"{f[0]:.6g} to {f[-1]:.6g} Hz" for f in self.frequency)
        return f"<Spectrum of shape {self.power.shape}: {spans}>"


def periodogram(
    data: ArrayLike, acquisition: Acquisition, *, oversample: float = 2, decay: ArrayLike = 0.0
) -> Spectrum:
    """Return the squared amplitude of the one line that best fits the data, at each frequency.

    It takes any schedules, weights points by their scans, and joins the cos and sin rows of
    hypercomplex dimensions whatever their phase. A pseudo dimension is averaged over.

    Parameters
    ----------
    oversample
        Frequencies per increment of the time grid, at least 1: the zero filling.
    decay
        The line's decay in 1/s, one number or one per dimension: an exponential window. The
        amplitude is that at the first sample.
    """
    values, axes = _prepare(data, acquisition, oversample)
    rates = reals("decay", decay)
    refuse("decay", rates, rates < 0, "a window decays, so it cannot be negative")
    rates = spread("decay", rates, (acquisition.ndim,), "it is one number per dimension")
    grids = []
    for axis in axes:
        values, sizes = _transform_first(values, axis, rates[axis.dimensions])
        grids.append(axis.frequencies(sizes))
    power = (np.abs(values) ** 2).sum(axis=tuple(range(0, values.ndim, 2)))
    return _in_order(power, grids)


def iaa(
    data: ArrayLike, acquisition: Acquisition, *, oversample: float = 4, iterations: int = 15
) -> Spectrum:
    """Return the spectrum of the iterative adaptive approach (Yardibi et al. 2010).

    Each amplitude is fitted by least squares, weighted against all the other frequencies' power
    as last estimated. That removes the sidelobes of irregular sampling and sharpens lines. It acts
    along the first irregular schedule, or else the first that oscillates, at a cost that grows as
    the cube of its points. The other axes get a plain Fourier transform.
    """
    values, axes = _prepare(data, acquisition, oversample)
    rounds = count("iterations", iterations)
    chosen = min(axes, key=lambda axis: (axis.regular, axis.flat.all()))
    if len(chosen.measured) > _MAX_IAA_POINTS:
        raise ValueError(
            f"iaa inverts matrices as large as the schedule, which has {len(chosen.measured):,} "
            f"points, and the limit is {_MAX_IAA_POINTS:,}: shorten it, or use periodogram"
        )
    others = transforms(acquisition, Region(acquisition, None, None), 1)
    del others[place := axes.index(chosen)]
    values, grids = np.moveaxis(values, place, len(others)), []
    for axis in others:
        values, sizes = _transform_first(values, axis, np.zeros(axis.schedule.ndim))
        grids.append(axis.frequencies(sizes))
    # From (rows, signs, cells, signs, cells, ...) to (other cells, snapshots, rows).
    cells = values.shape[2::2]
    values = values.transpose(*range(2, values.ndim, 2), *range(1, values.ndim, 2), 0)
    power = adaptive_power(values.reshape(math.prod(cells), -1, values.shape[-1]), chosen, rounds)
    grids.insert(place, chosen.frequencies(chosen.sizes))
    return _in_order(np.moveaxis(power.reshape(*cells, -1), -1, place), grids)


def adaptive_power(snapshots: Values, axis: Transform, iterations: int) -> Floats:
    """Run IAA on weighted ``(B, snapshots, rows)``, giving the summed power, ``(B, cells)``."""
    steering = [_Steering(axis, s) for s in range(len(axis.signs))]
    mixed = axis.mix(snapshots)[..., axis.measured].astype(np.complex128)
    n, cells = len(axis.measured), math.prod(axis.sizes)
    root_scans = np.sqrt(axis.schedule.scans[axis.measured])
    weights = np.outer(root_scans, root_scans)
    step = max(_IAA_BLOCK // (n * (cells if axis.increments is None else n) + cells), 1)
    result = np.empty((len(mixed), cells))
    for first in range(0, len(mixed), step):
        block = mixed[first : first + step]
        power = np.ones((len(block), cells))
        for done in range(iterations + 1):
            shares = power / np.maximum(power.sum(axis=1, keepdims=True), 1e-300)
            power = np.zeros_like(power)
            for s, waves in enumerate(steering):
                inverse = np.eye(n, dtype=np.complex128)[None]  # which gives the periodogram
                if done:
                    covariance = waves.covariance(shares) + _LOADING * np.eye(n)
                    inverse = np.linalg.inv(covariance * weights).astype(np.complex128)
                filtered = (block[:, :, s] @ inverse.swapaxes(1, 2)) * root_scans
                gain = waves.quadratic(inverse * weights)
                power += (np.abs(waves.match(filtered)) ** 2).sum(axis=1) / gain**2
        result[first : first + step] = power
    return result


class _Steering:
    """Products with the matrix A, ``(n, cells)``, of undamped lines. On a grid they are FFTs."""

    def __init__(self, axis: Transform, s: int) -> None:
        from scipy.sparse import csr_array

        self._sizes, self._conjugate = axis.sizes, None
        if axis.increments is None:
            blocks = list(axis.matrices(s, np.dtype(np.complex128)))
            self._conjugate = np.concatenate(blocks, axis=1)[axis.measured]
            return
        places = (axis.increments[axis.measured] * axis.signs[s]).T
        lags = places[:, :, None] - places[:, None, :]
        self._lags = np.ravel_multi_index(tuple(lags), self._sizes, mode="wrap")
        points = np.ravel_multi_index(tuple(places), self._sizes, mode="wrap")
        self._by_point, self._by_lag = (
            csr_array(
                (np.ones(cells.size), (cells.ravel(), np.arange(cells.size))),
                shape=(math.prod(self._sizes), cells.size),
            )
            for cells in (points, self._lags)
        )

    def _fft(self, values: Any) -> Complexes:
        from scipy.fft import fftn

        spectra = fftn(values.reshape(-1, *self._sizes), axes=range(1, 1 + len(self._sizes)))
        return np.asarray(spectra, np.complex128).reshape(values.shape)

    def covariance(self, power: Floats) -> Complexes:
        """A·diag(power)·Aᴴ, ``(B, n, n)``."""
        if self._conjugate is None:
            return np.asarray(self._fft(power).conj()[:, self._lags])
        return np.asarray((self._conjugate.conj() * power[:, None]) @ self._conjugate.T)

    def match(self, values: Complexes) -> Complexes:
        """Aᴴ·values along the last axis."""
        if self._conjugate is None:
            grid = (self._by_point @ values.reshape(-1, values.shape[-1]).T).T
            return self._fft(grid).reshape(*values.shape[:-1], -1)
        return np.asarray(values @ self._conjugate)

    def quadratic(self, matrices: Complexes) -> Floats:
        """The diagonal of Aᴴ·matrices·A, ``(B, cells)``."""
        if self._conjugate is None:
            return self._fft((self._by_lag @ matrices.reshape(len(matrices), -1).T).T).real
        return np.asarray((self._conjugate * (matrices @ self._conjugate.conj())).sum(axis=1).real)


def _prepare(
    data: ArrayLike, acquisition: Acquisition, oversample: float
) -> tuple[Values, list[Transform]]:
    checked = observe(data, acquisition, needs_signal=False)
    if real("oversample", oversample) < 1:
        raise ValueError(f"oversample is {oversample:g}: it must be at least 1")
    axes = transforms(acquisition, Region(acquisition, None, None), min(oversample, _MAX_CELLS))
    cells = math.prod(len(axis.signs) * math.prod(axis.sizes) for axis in axes)
    if cells > _MAX_CELLS:
        raise ValueError(
            f"the spectrum would take {cells / 2**26:,.0f} GiB: lower oversample or the points"
        )
    return checked.data * checked.root_scans, axes


def _transform_first(
    values: Values, axis: Transform, rates: Floats
) -> tuple[Values, Sequence[int]]:
    """Replace the first axis by two last ones, signs and cells, that hold amplitudes."""
    sums, sizes = axis.sums(np.moveaxis(values, 0, -1), rates, whole=True)
    return sums / math.sqrt(np.exp(-2 * axis.delays @ rates) @ axis.schedule.scans), sizes


def _in_order(power: Floats, grids: list[list[Floats]]) -> Spectrum:
    frequency = [grid for own in grids for grid in own]
    orders = [np.argsort(grid) for grid in frequency]
    power = power.reshape([len(grid) for grid in frequency])[np.ix_(*orders)]
    return Spectrum(tuple(frozen(np.sort(grid)) for grid in frequency), frozen(power))
