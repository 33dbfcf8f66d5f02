"""Spectra without a model: the periodogram, and the iterative adaptive approach (IAA)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, count, frozen, real, reals, refuse, spread
from spinbound._immutable import Immutable
from spinbound._limits import IAA_POINTS, check_array
from spinbound.acquisition.acquisition import Acquisition
from spinbound.spectra.iaa import adaptive_power
from spinbound.spectra.observation import observe
from spinbound.spectra.transform import Transform, Values, transforms


@dataclass(frozen=True, eq=False)
class Spectrum(Immutable):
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
    """Return a `Spectrum`: at each frequency, the squared amplitude of the line that fits best.

    It takes any schedules, weights points by their scans, and joins the cos and sin rows of
    hypercomplex dimensions whatever their phase. A pseudo dimension is averaged over.

    Parameters
    ----------
    oversample
        Frequencies per increment of the time grid, at least 1: the zero filling.
    decay
        The line's decay in 1/s, one number or one per dimension: an exponential window. The
        amplitude is that at the first sample.

    Examples
    --------
    >>> acq = sb.Acquisition(sb.uniform(256, 1e-3))
    >>> spectrum = sb.periodogram(sb.signal(sb.Peaks(1, 125, 20), acq), acq)
    >>> print(spectrum.frequency[0][spectrum.power.argmax()])
    125.0
    """
    values, axes = _prepare(data, acquisition, oversample)
    rates = reals("decay", decay)
    refuse("decay", rates, rates < 0, "a window decays, so it cannot be negative")
    rates = spread("decay", rates, (acquisition.ndim,), "it is one number per dimension")
    grids = []
    for axis in axes:
        values, grid = _transform_first(values, axis, rates[axis.dimensions])
        grids.append(grid)
    power = (np.abs(values) ** 2).sum(axis=tuple(range(0, values.ndim, 2)))
    return _in_order(power, grids)


def iaa(
    data: ArrayLike, acquisition: Acquisition, *, oversample: float = 4, iterations: int = 15
) -> Spectrum:
    """Return the `Spectrum` of the iterative adaptive approach (Yardibi et al. 2010).

    Each amplitude is fitted by least squares, weighted against all the other frequencies' power
    as last estimated. That removes the sidelobes of irregular sampling and sharpens lines. It acts
    along the first irregular schedule, or else the first that oscillates, at a cost that grows as
    the cube of its points. The other axes get a plain Fourier transform.

    Examples
    --------
    >>> acq = sb.Acquisition(sb.poisson_gap(32, 128, 1e-3, seed=1), sigma=0.1)
    >>> spectrum = sb.iaa(sb.simulate(sb.Peaks(1, 124, 5), acq, seed=1), acq)
    >>> print(round(spectrum.frequency[0][spectrum.power.argmax()]))
    124
    """
    values, axes = _prepare(data, acquisition, oversample)
    rounds = count("iterations", iterations)
    chosen = min(axes, key=lambda axis: (axis.regular, axis.flat.all()))
    IAA_POINTS.check("the schedule for iaa has", len(chosen.measured))
    others = transforms(acquisition, 1)
    del others[place := axes.index(chosen)]
    values, grids = np.moveaxis(values, place, len(others)), []
    for axis in others:
        values, grid = _transform_first(values, axis, np.zeros(axis.schedule.ndim))
        grids.append(grid)
    # From (rows, signs, cells, signs, cells, ...) to (other cells, snapshots, rows).
    cells = values.shape[2::2]
    values = values.transpose(*range(2, values.ndim, 2), *range(1, values.ndim, 2), 0)
    power = adaptive_power(values.reshape(math.prod(cells), -1, values.shape[-1]), chosen, rounds)
    grids.insert(place, chosen.frequencies())
    return _in_order(np.moveaxis(power.reshape(*cells, -1), -1, place), grids)


def _prepare(
    data: ArrayLike, acquisition: Acquisition, oversample: float
) -> tuple[Values, list[Transform]]:
    values, checked = observe(data, acquisition, needs_signal=False)
    if real("oversample", oversample) < 1:
        raise ValueError(f"oversample is {oversample:g}: it must be at least 1")
    axes = transforms(acquisition, min(oversample, 2.0**30))
    cells = math.prod(len(axis.signs) * math.prod(axis.sizes) for axis in axes)
    check_array("the spectrum and its work table", 32 * cells, "lower oversample or the points")
    return values * checked.root_scans, axes


def _transform_first(values: Values, axis: Transform, rates: Floats) -> tuple[Values, list[Floats]]:
    """Replace the first axis by two last ones, signs and cells, that hold amplitudes."""
    sums, grids = axis.sums(axis.mix(values), rates, whole=True)
    norm = math.sqrt(np.exp(-2 * axis.delays @ rates) @ axis.schedule.scans)
    return np.moveaxis(sums, (0, 1), (-2, -1)) / norm, grids


def _in_order(power: Floats, grids: list[list[Floats]]) -> Spectrum:
    frequency = [grid for own in grids for grid in own]
    orders = [np.argsort(grid) for grid in frequency]
    power = power.reshape([len(grid) for grid in frequency])[np.ix_(*orders)]
    return Spectrum(tuple(frozen(np.sort(grid)) for grid in frequency), frozen(power))
