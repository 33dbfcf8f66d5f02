"""Lines too weak for a model, found with the shape and the phases of those that it has."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from spinbound._checks import Complexes, Floats
from spinbound.spectra.gridding import WholeGrid, around
from spinbound.spectra.processing import Phasing, SpectrumAxis, bins_of, fourier_sums

# Set on weak peaks added to two real HSQCs (bench/reconstruction.py), whose scores hardly change
# from 1 to 2.5 times the noise, or with lines from 0.6 to 1 times as wide as the model's.
# The highest level puts the least noise into the gaps.
_LOWEST = 2.5  # times the noise: the last level
_FALL = 0.7  # of the level, in each round
_GAIN = 0.7  # the share of a top that one round takes
_NARROWER = 0.7  # several lines can make a wider one, but not a narrower
_MOST_ROUNDS = 40


class LineFilter:
    """Lines of one shape, with real amplitudes, at each point of a spectrum."""

    def __init__(
        self, grid: WholeGrid, axes: Sequence[SpectrumAxis], phasing: Phasing, rates: Floats
    ) -> None:
        self._grid, self._steps = grid, []
        energy = grid.scans
        for r in grid.spectral:
            dimension, place = grid.dimensions[r], r - grid.ndim
            times = dimension.times + phasing.delay[r]
            shape = np.exp(-rates[r] * _NARROWER * (times - times[0]) + 1j * phasing.zero[r])
            self._steps.append((place, dimension, times, axes[r].hz, shape.astype(np.complex64)))
            energy = np.moveaxis(energy, r, -1) * np.abs(shape) ** 2
            energy = np.moveaxis(energy.sum(axis=-1, keepdims=True), -1, r)
        self._energy = np.maximum(energy, 1e-30).astype(np.float32)
        self._scans = grid.scans.astype(np.float32)

    def amplitudes(self, values: Any) -> Any:
        """At each point, the amplitude of the one line that best fits the measured values."""
        values = values * self._scans
        for place, dimension, times, hz, shape in reversed(self._steps):
            if dimension.hypercomplex:
                cos, sin = np.split(values, 2, place - self._grid.ndim)
                values = cos + 1j * sin
            values = np.moveaxis(values, place, -1) * shape.conj()
            values = np.moveaxis(fourier_sums(values, times, dimension.dwell, hz).real, -1, place)
        return values.reshape(values.shape[-self._grid.ndim :]) / self._energy

    def signal(self, amplitudes: Any) -> Any:
        """The values of such lines on the whole grid."""
        from scipy.fft import ifft

        values = amplitudes.reshape((1,) * amplitudes.ndim + amplitudes.shape)
        for place, dimension, times, hz, shape in self._steps:
            size, bins = bins_of(hz, dimension.dwell or 0.0)
            values = np.moveaxis(values, place, -1)
            spectra = np.zeros((*values.shape[:-1], size), np.complex64)
            spectra[..., bins] = values * np.exp(2j * np.pi * hz * times[0]).astype(np.complex64)
            values = ifft(spectra, norm="forward", overwrite_x=True)[..., : len(times)] * shape
            values = np.moveaxis(values, -1, place)
            if dimension.hypercomplex:
                values = np.concatenate([values.real, values.imag], place - self._grid.ndim)
        return values


def weak_lines(residual: Complexes, grid: WholeGrid, lines: LineFilter) -> Complexes:
    """Return the signal, on the whole grid, of the lines that stand out in a measured `residual`.

    As in Högbom's CLEAN, each round takes part of every top above a falling level, so that a line
    goes before its sidelobes can be taken for lines. A top near the noise is taken only in part.
    """
    scale, spectral = np.abs(residual).max() or 1.0, tuple(grid.spectral)
    left, scans = (residual / scale).astype(np.complex64), grid.scans.astype(np.float32)
    seen = lines.amplitudes(left)
    found, signal = np.zeros_like(seen), np.zeros_like(left)
    level = np.abs(seen).max(spectral[:-1] or spectral, keepdims=True)
    floor = _LOWEST * np.median(np.abs(seen), spectral, keepdims=True) / 0.6745 + np.float32(1e-9)
    for _ in range(_MOST_ROUNDS):
        level, size = np.maximum(np.float32(_FALL) * level, floor), np.abs(seen)
        near = np.abs(around(np.add, found, spectral))
        excess = size - level**2 / (level + near)
        tops = (size == around(np.maximum, size, spectral)) & (excess > 0)
        step = np.copysign(excess * tops, seen)
        change = lines.signal(step)
        # Tops may be each other's sidelobes, so the step is at most that which fits best.
        weighted = change * scans
        power, gain = np.vdot(weighted, change).real, np.vdot(weighted, left).real
        share = np.float32(min(_GAIN, gain / power) if power else 0)
        found += share * step
        signal += share * change
        left -= share * change
        if (level == floor).all() and not (excess * tops > floor / 2).any():
            break
        seen = lines.amplitudes(left)
    return np.asarray(signal * scale, np.complex128)
