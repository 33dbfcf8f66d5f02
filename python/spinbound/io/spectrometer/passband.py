"""A filter that keeps some lines of a signal whole and removes the others whole.

Frequencies are in cycles per sample. The filter is a windowed sinc, so it distorts just the lines
that its window blurs onto one of its two cuts. Each cut therefore goes where the windowed spectrum
is lowest, between the last line to keep and the first to remove.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spinbound._checks import Complexes, Floats

REACHES = (16, 32, 64, 128, 256, 512)  # half-widths of the window, in samples
_KAISER = 13.0  # its sidelobes are near 1e-5, and a filter made with it is flat to 1e-6
_LOBE = 4.3  # half the width of its main lobe, times its length
_BINS = 8192
_FAINT = 1e-4  # a line below this, in a signal of height 1, may fall on either side
_CLEAN = 3e-6  # a cut with no more than this on it needs no longer filter


class Passband(NamedTuple):
    """The cuts and the half-width of a filter, and the amplitude that is left on its cuts."""

    low: float
    high: float
    reach: int
    leak: float

    def apply(self, signal: Complexes, places: Floats) -> Complexes:
        """Filter `signal` and evaluate it at `places`, which lie `reach` or more from its ends."""
        result = np.empty(len(places), np.complex128)
        width, centre = self.high - self.low, (self.high + self.low) / 2
        centred = signal * np.exp(-2j * np.pi * centre * np.arange(len(signal)))
        offsets, step = np.arange(1 - self.reach, self.reach + 1), 100_000 // self.reach
        for first in range(0, len(places), step):
            part = places[first : first + step, None]
            taps = np.floor(part).astype(np.int64) + offsets
            kernel = width * np.sinc(width * (part - taps)) * _window((part - taps) / self.reach)
            result[first : first + step] = (centred[taps] * kernel).sum(axis=1)
        return np.asarray(result * np.exp(2j * np.pi * centre * places))


def noise_level(signal: Complexes) -> float:
    """The RMS of the noise in one sample, judged from the emptiest tenth of the spectrum."""
    part = signal[1 : 1 + 2 * REACHES[-1]]
    # A tenth of Rayleigh's distribution lies below 0.325 of its RMS.
    return float(np.quantile(_spectrum(part), 0.1)) / 0.325 / _noise_gain(len(part))


def line_positions(signal: Complexes, noise: float) -> Floats:
    """The frequencies of the lines of a signal of height 1, ascending from -0.5.

    Long windows place narrow lines well. Only short ones see the broad lines, which soon decay.
    """
    lines = np.empty(0)
    for length in sorted({min(2 * reach, len(signal)) for reach in (*REACHES, 1024)})[::-1]:
        heights = _spectrum(signal[:length])
        tops = (heights > np.roll(heights, 1)) & (heights >= np.roll(heights, -1))
        tops &= heights > _FAINT + 5 * noise * _noise_gain(length)
        found = np.fft.fftfreq(_BINS)[tops]
        apart = np.abs((found[:, None] - lines + 0.5) % 1 - 0.5).min(axis=1, initial=1)
        lines = np.append(lines, found[apart > _LOBE / 2 / length])
    return np.sort(lines)


def passband(signal: Complexes, zero: int, kept: Floats, removed: Floats, noise: float) -> Passband:
    """Return the shortest filter that parts the lines cleanly, or else the cleanest.

    `signal` has a height of 1 and its time zero at index `zero`. With nothing to remove the cuts
    are one cycle apart, which only interpolates.
    """
    lowest, highest = float(kept.min()), float(kept.max())
    above = highest + float(((removed - highest) % 1).min(initial=lowest + 1 - highest))
    below = lowest - float(((lowest - removed) % 1).min(initial=1))
    options = []
    for reach in REACHES:
        # Several times, so that lines which cancel at one of them still show.
        firsts = zero - reach + np.arange(4) * (reach // 3)
        heights = np.max([_spectrum(signal[i : i + 2 * reach]) for i in firsts], axis=0)
        high, leak = _cut(heights, highest, above, reach)
        low, other = _cut(heights, below, lowest, reach) if len(removed) else (high - 1, leak)
        options.append(Passband(low, high, reach, max(leak, other)))
        if options[-1].leak <= _CLEAN + 3 * noise * _noise_gain(2 * reach):
            break
    return min(options, key=lambda option: option.leak)


def _cut(heights: Floats, left: float, right: float, reach: int) -> tuple[float, float]:
    """The lowest place of a spectrum between two lines, and its height; a narrow dip is none."""
    from scipy.ndimage import maximum_filter1d

    broad = maximum_filter1d(heights, _BINS // (2 * reach) + 1, mode="wrap")
    bins = np.arange(math.floor(left * _BINS), math.ceil(right * _BINS) + 1)
    best = bins[broad[bins % _BINS].argmin()]
    return float(best / _BINS), float(broad[best % _BINS])


def _spectrum(part: Complexes) -> Floats:
    """The windowed magnitude spectrum, in which a steady line has its amplitude."""
    window = _window(np.linspace(-1, 1, len(part)))
    return np.asarray(np.abs(np.fft.fft(part * window, _BINS)) / window.sum())


def _noise_gain(length: int) -> float:
    return math.sqrt(2.1 / length)  # the window's noise bandwidth is 2.1 bins


def _window(x: Floats) -> Floats:
    from scipy.special import i0

    window: Floats = i0(_KAISER * np.sqrt(np.maximum(1 - x**2, 0))) / i0(_KAISER)
    return window
