"""The phases that make a spectrum absorptive: from a model's lines, or from the data's tops."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from spinbound._checks import Bools, Complexes, Floats, Ints
from spinbound.fitting.geometry import Geometry
from spinbound.fitting.phase_law import folded, split_phases, trend
from spinbound.models.components import ABSENT
from spinbound.spectra.gridding import WholeGrid, around, both_senses
from spinbound.spectra.processing import (
    Phasing,
    SpectrumAxis,
    fourier_sums,
    has_absorption,
    process,
    weights,
)

_MOST_TOPS = 200
_SCATTER = 0.06  # radians, of a typical line's phase about the law
_STRAY = 0.3  # radians from the law, beyond which a line counts no further against it
_EARNS_DELAY = 12.0  # the F ratio from which a first-order phase is believed
_WING_POINTS = 1024  # of the FID, whose spectrum shows the wings well above the noise
_WING_SLOPE = 2.0  # radians across the axis; a larger change only straightens the baseline
_EARNS_WINGS = 20.0  # a gain in the cost of the wings that noise does not give


def of_lines(geometry: Geometry, theta: Floats, grid: WholeGrid) -> Phasing | None:
    """The phasing that a model's lines follow, most of them upright.

    None if the spectrum has no absorption, or the model no line with a phase.
    """
    padded, shapes = np.append(theta, 0.0), geometry.shapes(theta)
    heights = np.abs(theta[geometry.amplitude_at]) / shapes[:, 1, grid.spectral].prod(axis=1)
    used = (geometry.phase_at != ABSENT) & (heights > 0)
    if not used.any() or not has_absorption(grid):
        return None
    phases = padded[geometry.indirect_at]
    phases[:, -1] = padded[geometry.phase_at] + np.pi * (theta[geometry.amplitude_at] < 0)
    return _law(phases[used], shapes[used, 0], heights[used], grid)


def of_data(
    values: Complexes, grid: WholeGrid, axes: Sequence[SpectrumAxis], wanted: Bools
) -> Phasing:
    """Read phases at the separate tops of the magnitude, within the `wanted` direct points.

    A symmetric line has its own phase at its top, and the shifts by neighbours average out.
    """
    values = _telling_plane(values, grid)
    magnitude = process([values], grid, axes, None)[0]
    magnitude = magnitude.reshape([len(axes[r].hz) for r in grid.spectral])
    places = _tops(magnitude, wanted, [axes[r] for r in grid.spectral])
    if not len(places):
        return Phasing(np.zeros(grid.ndim), np.zeros(grid.ndim))

    frequency, heights = np.zeros((len(places), grid.ndim)), magnitude[tuple(places.T)]
    for r, step in zip(grid.spectral, np.eye(magnitude.ndim, dtype=np.int64), strict=True):
        # The inverse power of a Lorentzian is a parabola.
        low, high = ((heights / magnitude[tuple((places + s).T)]) ** 2 for s in (-step, step))
        offset = (low - high) / (2 * (low + high - 2) + 1e-30)
        hz = axes[r].hz
        frequency[:, r] = hz[places @ step] + offset * (hz[1] - hz[0])
    return _law(_phases_at(values, grid, frequency), frequency, heights, grid)


def by_wings(values: Complexes, grid: WholeGrid, hz: Floats, phasing: Phasing) -> Phasing:
    """Mend the phasing of a 1-D spectrum, whose lines imperfect shims make lopsided at the top.

    Their wings are not, and are shortest in absorption. So this makes the slope of the spectrum,
    at a low resolution and within the frequencies `hz`, as sparse as it can be.
    """
    from scipy.optimize import minimize

    dimension, fid = grid.dimensions[-1], _telling_plane(values, grid).ravel()[:_WING_POINTS]
    if dimension.dwell is None or len(fid) < _WING_POINTS // 4:
        return phasing
    step, times = 0.5 / (len(fid) * dimension.dwell), dimension.times[: len(fid)]
    bins = np.unique(np.rint(hz / step))
    even = np.arange(bins[0], bins[-1] + 2)
    spectrum = fourier_sums(fid * weights(times, "cosine"), times, dimension.dwell, even * step)
    spectrum *= np.exp(-1j * (phasing.zero[-1] + 2 * np.pi * even * step * phasing.delay[-1]))
    # What the first points lack is a smooth baseline, which has next to no slope.
    inside, across = np.isin(even[:-1], bins), (even * step - hz.mean()) / np.ptp(hz)
    floor = np.quantile(np.abs(np.diff(spectrum))[inside], 0.25) or 1.0

    def turned(change: Floats) -> Floats:
        return np.asarray((spectrum * np.exp(-1j * (change[0] + change[1] * across))).real)

    def cost(change: Floats) -> float:
        return float(np.log1p((np.diff(turned(change))[inside] / floor) ** 2).sum())

    best = min(np.outer(np.linspace(-np.pi / 2, np.pi / 2, 361), [1, 0]), key=cost)
    options: Any = {"initial_simplex": best + np.array([[0, 0], [0.1, 0], [0, 0.3]])}
    sloped = minimize(cost, best, method="Nelder-Mead", options=options).x
    if abs(sloped[1]) < _WING_SLOPE and cost(sloped) < cost(best) - _EARNS_WINGS:
        best = sloped
    if cost(best) > cost(np.zeros(2)) - _EARNS_WINGS:
        return phasing
    shown = turned(best)[:-1][inside]
    zero = best[0] + np.pi * (np.sum((shown - np.median(shown)) ** 3) < 0)
    slope, last = best[1] / np.ptp(hz), np.arange(grid.ndim) == grid.ndim - 1
    zero = phasing.zero + last * (zero - slope * hz.mean())
    return Phasing(zero, phasing.delay + last * slope / (2 * np.pi))


def _telling_plane(values: Complexes, grid: WholeGrid) -> Complexes:
    """Of a series' strong planes, that of the longest delay: after a recovery it is upright."""
    series = [r + grid.ndim for r in range(grid.ndim) if r not in grid.spectral]
    power = np.sum(np.abs(values) ** 2, tuple(set(range(values.ndim)) - set(series)))
    delays = sum(np.ix_(*(grid.dimensions[axis - grid.ndim].times for axis in series)))
    chosen = np.argmax(np.where(power >= power.max() / 2, delays, -np.inf))
    for axis, place in zip(series, np.unravel_index(chosen, power.shape), strict=True):
        values = values.take([place], axis)
    return values


def _tops(magnitude: Floats, wanted: Bools, axes: Sequence[SpectrumAxis]) -> Ints:
    """The tallest maxima that stand out from their column, and have a valley on every side."""
    indirect = tuple(range(magnitude.ndim - 1))
    floor = np.median(magnitude, indirect or None)
    clear = (magnitude > 4 * np.maximum(floor, np.median(floor))) & wanted
    places = np.argwhere(
        clear & (magnitude == around(np.maximum, magnitude, range(magnitude.ndim)))
    )
    places = places[((places > 0) & (places < np.array(magnitude.shape) - 1)).all(axis=1)]
    places = places[np.argsort(-magnitude[tuple(places.T)])[: 20 * _MOST_TOPS]]
    separate, heights = np.ones(len(places), bool), magnitude[tuple(places.T)]
    for k, axis in enumerate(axes):
        size = magnitude.shape[k]
        reach = np.arange(1, max(int(axis.period / abs(axis.hz[1] - axis.hz[0])) // 8, 2))
        for side in (-reach, reach):
            index: list[Any] = [column[:, None] for column in places.T]
            index[k] = (index[k] + side) % size
            shares = magnitude[tuple(index)] / heights[:, None]
            # It must fall to half before it rises to a taller top: ripples on a tail do not.
            taller = np.logical_or.accumulate(shares > 1.2, axis=1)
            separate &= ((shares < 0.6) & ~taller).any(axis=1)
    if not separate.any() and magnitude.any():
        return np.argwhere(magnitude[(slice(1, -1),) * magnitude.ndim] == magnitude.max())[:1] + 1
    return np.asarray(places[separate][:_MOST_TOPS])


def _phases_at(values: Complexes, grid: WholeGrid, frequency: Floats) -> Floats:
    """``(K, R)``: the phase in each dimension of the windowed spectrum at K frequencies."""
    sums: Any = None
    for r in reversed(range(grid.ndim)):
        times = grid.dimensions[r].times
        waves = np.ones((1, len(frequency)), np.complex128)
        if r in grid.spectral:
            waves = np.exp(-2j * np.pi * np.outer(times, frequency[:, r]))
            waves *= weights(times, "cosine")[:, None]
        if sums is None:
            sums = both_senses(values @ waves, grid)
            continue
        senses = np.stack([waves, waves.conj()][: grid.parts[r]])
        sums = np.moveaxis(np.einsum("p...tk,ptk->p...k", np.moveaxis(sums, r, 0), senses), 0, r)
    amplitudes, phases = split_phases(np.moveaxis(sums, -1, 0), grid.acquisition.hypercomplex)
    phases[:, -1] = np.angle(amplitudes)
    return phases


def _law(phases: Floats, frequency: Floats, heights: Floats, grid: WholeGrid) -> Phasing:
    """Fit a zero order in each dimension, and a delay where that is clearly better.

    Most of the lines then stand upright.
    """
    weight = np.sqrt(heights / heights.max())  # so that no solvent outweighs all other lines
    weight /= np.sum(weight**2) / weight.sum()
    phasing = Phasing(np.zeros(grid.ndim), np.zeros(grid.ndim))
    for r in grid.spectral:
        own, hz, width = phases[:, r], frequency[:, r], 1 / grid.dimensions[r].step
        laws = [trend(own, _SCATTER**2 / weight, hz, width, terms) for terms in (1, 2)]
        costs = [weight @ np.minimum(folded(own - law) ** 2, _STRAY**2) for law, _ in laws]
        gain = (costs[0] - costs[1] - 1e-6) * (weight.sum() - 2)
        values, delay = laws[bool(weight.sum() > 2 and gain > _EARNS_DELAY * costs[1])]
        phasing.zero[r], phasing.delay[r] = values[0] - 2 * np.pi * hz[0] * delay, delay
    left = phases - phasing.zero - 2 * np.pi * frequency * phasing.delay
    if weight @ np.cos(left[:, grid.spectral]).prod(axis=1) < 0:
        phasing.zero[-1] += np.pi
    off = np.abs(folded(left[:, grid.spectral])).max(axis=1)
    order = np.argsort(off)
    most = np.searchsorted(weight[order].cumsum(), 2 / 3 * weight.sum())
    return phasing._replace(scatter=float(off[order][most]))
