"""The phases that make a spectrum absorptive: from a model's lines, or from the data's tops."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from spinbound._checks import Bools, Complexes, Floats, Ints
from spinbound.fitting.geometry import Geometry
from spinbound.fitting.phase_law import folded, trend
from spinbound.models.components import ABSENT
from spinbound.spectra.gridding import WholeGrid, both_senses
from spinbound.spectra.processing import Phasing, SpectrumAxis, process, weights

_MOST_TOPS = 200
_SCATTER = 0.06  # radians, of a typical line's phase about the law
_STRAY = 0.3  # radians from the law, beyond which a line counts no further against it
_EARNS_DELAY = 12.0  # the F ratio from which a first-order phase is believed


def of_lines(geometry: Geometry, theta: Floats, grid: WholeGrid) -> Phasing | None:
    """The phasing that a model's lines follow; None if it has none with a phase."""
    padded, shapes = np.append(theta, 0.0), geometry.shapes(theta)
    heights = np.abs(theta[geometry.amplitude_at]) / shapes[:, 1, grid.spectral].prod(axis=1)
    if not (used := (geometry.phase_at != ABSENT) & (heights > 0)).any():
        return None
    phases = padded[geometry.indirect_at]
    phases[:, -1] = padded[geometry.phase_at]
    return _law(phases[used], shapes[used, 0], heights[used], grid)


def of_data(
    values: Complexes, grid: WholeGrid, axes: Sequence[SpectrumAxis], wanted: Bools
) -> Phasing:
    """Read phases at the separate tops of the magnitude, within the `wanted` direct points.

    A symmetric line has its own phase at its top, and the shifts by neighbours average out.
    """
    series = tuple(r + grid.ndim for r in range(grid.ndim) if r not in grid.spectral)
    power = np.abs(values) ** 2
    power = power.sum(tuple(set(range(values.ndim)) - set(series)), keepdims=True)
    for axis in series:  # the strongest plane stands for all
        values = values.take([np.unravel_index(power.argmax(), power.shape)[axis]], axis)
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


def _tops(magnitude: Floats, wanted: Bools, axes: Sequence[SpectrumAxis]) -> Ints:
    """The tallest maxima that stand out from their column, and have a valley on every side."""
    from scipy.ndimage import maximum_filter

    indirect = tuple(range(magnitude.ndim - 1))
    floor = np.median(magnitude, indirect or None)
    clear = (magnitude > 4 * np.maximum(floor, np.median(floor))) & wanted
    places = np.argwhere(clear & (magnitude == maximum_filter(magnitude, 3, mode="wrap")))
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
    if not separate.any():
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
    phases = np.zeros(frequency.shape)
    for r in range(grid.ndim - 1):
        if grid.parts[r] == 2:
            product = (sums[0] * sums[1].conj()).reshape(-1, len(frequency)).sum(axis=0)
            phases[:, r] = np.angle(product) / 2
            turn = np.exp(1j * phases[:, r])
            sums = sums[0] / turn + sums[1] * turn
        else:
            sums = sums[0]
    phases[:, -1] = np.angle(sums[0])
    return phases


def _law(phases: Floats, frequency: Floats, heights: Floats, grid: WholeGrid) -> Phasing:
    """Fit a zero order in each dimension, and a delay where that is clearly better."""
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
    return phasing
