"""The noise between the lines of a spectrum, found without knowing where the lines are."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spinbound._checks import Complexes, Floats, frozen
from spinbound.acquisition.grid import ON_GRID, even_step
from spinbound.acquisition.schedule import Schedule

_FEWEST_POINTS = 32
_PART_VALUES, _MOST_PARTS = 256, 24
_CLIP = 4.0  # powers above this many times the noise's are taken for signal
_CLIPPED_MEAN = 1 - _CLIP / math.expm1(_CLIP)  # of a unit exponential below _CLIP
_SCATTER = 2.0  # relative error times √values: 1 for a plain mean, raised by the taper and the clip


class Floor(NamedTuple):
    """A variance of one scan's real part, and its relative standard error."""

    variance: float
    error: float

    @property
    def most(self) -> float:
        """What the variance is unlikely to exceed."""
        return self.variance * (1 + 3 * self.error)


def even_dwell(schedule: Schedule) -> float | None:
    """Return the step of one oscillating dimension with even times and equal scans, else None."""
    if schedule.pseudo[0] or np.ptp(schedule.scans):
        return None
    return even_step(schedule.times, ON_GRID)


def has_floor(direct: Schedule) -> bool:
    """Whether lines fill few bins of this axis's spectrum. Gaps in time smear them over all."""
    return len(direct) >= _FEWEST_POINTS and even_dwell(direct) is not None


def noise_floor(rows: Complexes) -> Floor:
    """Estimate the noise of evenly sampled FIDs, ``(rows, n)``, that are scaled to one scan.

    Lines that crowd the whole spectrum have often died out in the second half of the FID, so that
    half is used if it is clearly the quieter.
    """
    whole = clipped_mean(tapered_power(rows))
    if rows.shape[1] < 2 * _FEWEST_POINTS:
        return whole
    late = clipped_mean(tapered_power(rows[:, rows.shape[1] // 2 :]))
    return late if 0 < late.most < whole.variance else whole


def floor_profile(rows: Complexes, level: float) -> Floats:
    """Return the noise in equal parts of the spectrum; `level` where it is not clearly higher."""
    n = rows.shape[1]
    parts = max(min(rows.size // _PART_VALUES, n // _FEWEST_POINTS, _MOST_PARTS), 1)
    bins = (np.arange(parts) * n // parts)[:, None] + np.arange(n // parts)
    variance, error = _clipped_means(tapered_power(rows).T[bins].reshape(parts, -1))
    return np.where(variance > level * (1 + 4 * error), variance * (1 + error), level)


def tapered_power(rows: Complexes) -> Floats:
    """Return the power spectra under a window of sin⁴, in which noise has a mean of sigma².

    The window removes the step at the start of a FID, and with it the lines' long tails.
    """
    from scipy.fft import fft

    spectra = fft(rows * _taper(rows.shape[-1]), overwrite_x=True)
    return np.asarray(spectra.real**2 + spectra.imag**2)


def clipped_mean(power: Floats) -> Floor:
    """Return the mean of exponentially distributed powers, among which some are far higher."""
    variance, error = _clipped_means(power.reshape(1, -1))
    return Floor(float(variance[0]), float(error[0]))


def _clipped_means(power: Floats) -> tuple[Floats, Floats]:
    ordered, sets = np.sort(power), np.arange(len(power))
    totals = np.cumsum(ordered, axis=1)
    level = ordered[:, ordered.shape[1] // 3] / math.log(1.5)
    for _ in range(6):
        kept = np.maximum((ordered <= _CLIP * level[:, None]).sum(axis=1), 1)
        level = totals[sets, kept - 1] / kept / _CLIPPED_MEAN
    return level, _SCATTER / np.sqrt(kept)


@lru_cache(maxsize=16)
def _taper(n: int) -> Floats:
    window: Floats = np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 4
    return frozen(window / math.sqrt(2 * (window @ window)))
