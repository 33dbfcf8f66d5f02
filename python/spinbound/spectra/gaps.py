"""Carry into the gaps of a grid whatever stands out in its columns, of any shape and phase."""

from __future__ import annotations

from typing import Any

import numpy as np

from spinbound._checks import Complexes
from spinbound.spectra.gridding import WholeGrid, both_senses

_ROUNDS = 60
_STANDS_OUT = 3.0  # times the rms of a column's noise, in its spectrum
_PIECE = 1 << 19  # values that are worked on at a time


def thresholded(values: Complexes, grid: WholeGrid) -> Complexes:
    """Return what belongs in the gaps of `values`, by iterative thresholding of their spectrum.

    Dimensions without gaps are transformed first, which makes each column a problem of its own.
    The result is on the whole grid, and means nothing at the measured points.
    """
    from scipy.fft import fftn, ifftn

    measured, ndim = grid.measured, grid.ndim
    sparse = [r for r in grid.spectral if (measured != measured.take([0], r)).any()]
    if not sparse or not all(grid.dimensions[r].dwell for r in sparse):
        return np.zeros_like(values)
    full = [r for r in grid.spectral if r not in sparse and grid.dimensions[r].dwell]
    scale = np.abs(values).max() or 1.0
    columns = both_senses((values / scale).astype(np.complex64), grid)
    columns = _reflected(columns, grid, grid.spectral)
    columns = fftn(columns, axes=[ndim + r for r in full]) if full else columns

    order = [ndim + r for r in range(ndim) if r not in sparse]
    order += [*range(ndim), *(ndim + r for r in sparse)]
    columns = columns.transpose(order)
    shape, sizes = columns.shape, [grid.sizes[r] for r in sparse]
    columns = columns.reshape(-1, np.prod(grid.parts), *sizes)
    known = _reflected(np.broadcast_to(measured, grid.parts + grid.sizes), grid, sparse)
    known = known.transpose(order).reshape(columns.shape)
    step = max(_PIECE // columns[0].size >> len(sparse), 1)
    for start in range(0, len(columns), step):
        piece = slice(start, start + step)
        columns[piece] = _iterated(columns[piece], known[piece])

    columns = columns.reshape(shape).transpose(np.argsort(order))
    columns = ifftn(columns, axes=[ndim + r for r in full]) if full else columns
    columns = _reflected(columns, grid, grid.spectral)
    for r in np.flatnonzero(np.equal(grid.parts, 2)):
        forward, backward = np.split(columns, 2, r)
        columns = np.concatenate([(forward + backward) / 2, (forward - backward) / 2j], r)
    return np.asarray(columns * scale, np.complex128)


def _reflected(values: Any, grid: WholeGrid, dimensions: list[int]) -> Any:
    """Run cos - i·sin backward in time, so that a line has one frequency in all its parts."""
    for r in dimensions:
        if grid.parts[r] == 2:
            forward, backward = np.split(values, 2, r)
            values = np.concatenate([forward, np.flip(backward, grid.ndim + r)], r)
    return values


def _iterated(columns: Any, known: Any) -> Any:
    """Fill ``(columns, parts, *sizes)``. A threshold falls from each column's top to its noise.

    What is above it shrinks as under Breiman's garrote, which leaves strong lines their height.
    """
    from scipy.fft import fftn, ifftn
    from scipy.special import gammaincinv

    axes, parts = tuple(range(2, columns.ndim)), columns.shape[1]
    sizes = [2 * n for n in columns.shape[2:]]
    inside: Any = (..., *map(slice, columns.shape[2:]))

    def power_of(spectra: Any) -> Any:
        return (spectra.real**2 + spectra.imag**2).sum(axis=1, keepdims=True)

    power = power_of(fftn(columns, sizes, axes))
    # Among noise, the mean of this power is to its median as a gamma distribution has it.
    factor = np.float32(_STANDS_OUT**2 * parts**0.5 / gammaincinv(parts, 0.5))
    top, floor = power.max(axes, keepdims=True), factor * np.median(power, axes, keepdims=True)
    result, active = np.zeros_like(columns), (top > floor).ravel()
    if not active.any():
        return result
    columns, known, level = columns[active], known[active], top[active]
    floor, estimate = floor[active], np.zeros((len(columns), parts, *sizes), columns.dtype)
    for turn in range(_ROUNDS):
        if turn % 5 == 4:  # the sidelobes that passed for noise are going
            left = power_of(fftn(np.where(known, columns - estimate[inside], 0), sizes, axes))
            floor = factor * np.median(left, axes, keepdims=True)
        level = np.maximum(level * np.float32(0.8), floor)
        np.copyto(estimate[inside], columns, where=known)
        spectra = fftn(estimate, axes=axes, overwrite_x=True)
        spectra *= np.maximum(1 - level / (power_of(spectra) + np.float32(1e-30)), 0)
        estimate = ifftn(spectra, axes=axes, overwrite_x=True)
    result[active] = estimate[inside]
    return result
