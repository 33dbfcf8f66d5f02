"""Spectra for the eye, from data on any schedule. Nothing here enters a fit or a bound."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spinbound._checks import Bools, Complexes, Floats
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.schedule import Schedule

_MOST_BINS = 1 << 17
_MOST_INDIRECT_BINS = 1024
_MOST_DIRECT_SUM = 1 << 24  # points times bins, off grid


class Rows(NamedTuple):
    """What each FID of the data is, in the R - 1 indirect dimensions."""

    times: Floats  # (FIDs, R - 1)
    sine: Bools  # (FIDs, R - 1): the sin row of a hypercomplex dimension
    measured: Bools  # (FIDs,)


def rows_of(acquisition: Acquisition) -> Rows:
    """Describe the FIDs of ``data.reshape(-1, data.shape[-1])``."""
    direct = acquisition.schedules[-1]
    if direct.ndim != 1 or direct.hypercomplex[0] or direct.pseudo[0]:
        raise ValueError("a spectrum needs a complex direct dimension with a schedule of its own")
    rows = Rows(np.zeros((1, 0)), np.zeros((1, 0), bool), np.ones(1, bool))
    for schedule in acquisition.schedules[:-1]:
        shape = (len(rows.times), len(schedule), *(1 + h for h in schedule.hypercomplex))
        outer, point, *sine = np.indices(shape).reshape(len(shape), -1)
        rows = Rows(
            np.hstack([rows.times[outer], schedule.times[point]]),
            np.hstack([rows.sine[outer], np.transpose(sine) == 1]),
            rows.measured[outer] & (schedule.scans[point] > 0),
        )
    return rows


def window(times: Floats) -> Floats:
    """A squared cosine that ends just after the last time."""
    span = np.ptp(times) * (1 + 1 / len(times)) or 1.0
    return np.asarray(np.cos(np.pi / 2 * (times - times.min()) / span) ** 2)


def direct_spectra(fids: Complexes, direct: Schedule, fill: int) -> tuple[Floats, Complexes]:
    """Transform the last axis with time zero as the origin; return rising Hz and the spectra."""
    times, increments = direct.times[:, 0], direct.increments
    fids = fids * (direct.scans > 0) * np.where(times == 0, 0.5, 1.0)
    if increments is None or direct.dwell is None or direct.grid is None:
        bins = min(fill * len(times), max(_MOST_DIRECT_SUM // len(times), 64))
        hz = frequencies(times, None, bins)
        return hz, fids @ np.exp(-2j * np.pi * np.outer(times, hz))
    bins = max(min(fill * direct.grid[0], _MOST_BINS), direct.grid[0])
    padded = np.zeros((*fids.shape[:-1], bins), np.complex128)
    np.add.at(padded.T, increments[:, 0], fids.T)
    hz = frequencies(times, direct.dwell[0], bins)
    spectra = np.fft.fftshift(np.fft.fft(padded), axes=-1)
    return hz, spectra * np.exp(-2j * np.pi * hz * direct.start[0])


def indirect_transform(times: Floats, dwell: float | None) -> tuple[Floats, Complexes]:
    """Return rising Hz, and the windowed matrix that takes points at `times` to them."""
    span = len(np.unique(times)) if dwell is None else round(np.ptp(times) / dwell) + 1
    hz = frequencies(times, dwell, min(max(4 * span, 128), max(_MOST_INDIRECT_BINS, span)))
    weights = window(times) * np.where(times == 0, 0.5, 1.0)
    return hz, np.exp(-2j * np.pi * np.outer(hz, times)) * weights


def frequencies(times: Floats, dwell: float | None, bins: int) -> Floats:
    """Bins across the spectral width, which off grid is that of the shorter steps."""
    if dwell is None:
        steps = np.diff(np.unique(times))
        dwell = float(np.percentile(steps, 10)) if steps.size else 1.0
    return np.asarray(np.fft.fftshift(np.fft.fftfreq(bins, dwell)), np.float64)
