"""Water: the eddy currents' phase, the scale for mM, and what suppression left of it."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Complexes, Floats, positive, real, reals, refuse, spread
from spinbound.spectra.floor import noise_floor

WATER_MM = 35880.0  # in white matter; LCModel's default
_PURE = 1e6 / 18.015  # mM at 1 g/ml
_SKIPPED = 2  # points that a receiver's filter or a program may have altered
_LAGS, _LINES = 192, 30  # of HSVD's matrix, and the lines that it finds
_LEAST_SNR = 10.0  # times the noise: the phase is then good to 0.1 rad


def noise_of(fid: Complexes) -> float:
    """Return the standard deviation of the noise between an FID's lines."""
    return math.sqrt(noise_floor(fid[None]).variance)


def water_amplitude(water: Complexes, times: Floats) -> tuple[float, float]:
    """Return the signal at time zero and its relative error, whatever the lineshape and phase.

    The logarithm of the magnitude is extrapolated by a parabola, from its fall by the first third.
    """
    size = np.abs(water[_SKIPPED:])
    if not size[:8].min() > _LEAST_SNR * noise_of(water):
        raise ValueError(
            f"water starts at less than {_LEAST_SNR:g} times its noise: give the FID without water "
            "suppression"
        )
    count = max(int(np.append(size < size[:8].mean() * 2 / 3, True).argmax()), 8)
    t = times[_SKIPPED:][:count]
    fitted, covariance = np.polyfit(t / t[-1], np.log(size[:count]), 2, cov=True)
    return math.exp(fitted[-1]), math.sqrt(covariance[-1, -1])


def eddy_phase(water: Complexes) -> Floats:
    """Return the water's phase (Klose 1990), less its mean frequency, which is no distortion.

    Where the water has faded into its noise, the last phase that it showed is kept.
    """
    noise, size = noise_of(water), np.abs(water)
    end = int(np.append(size[_SKIPPED:] <= _LEAST_SNR * noise, True).argmax()) + _SKIPPED
    points = np.arange(end)
    phase = np.unwrap(np.angle(water[:end]))
    phase -= np.polyval(np.polyfit(points, phase, 1, w=size[:end]), points)
    return np.pad(phase, (0, len(water) - end), mode="edge")


def residual_water(fid: Complexes, dwell: float, low: float, high: float) -> Complexes:
    """Return an FID's lines between `low` and `high` Hz, by HSVD (Barkhuijsen and others 1987)."""
    from scipy.linalg import eigh

    body = fid[_SKIPPED:]
    lags = min(_LAGS, len(body) // 2)
    rank = min(_LINES, lags // 2)
    hankel = np.lib.stride_tricks.sliding_window_view(body[:2048], lags).copy()
    vectors = eigh(hankel.T @ hankel.conj(), subset_by_index=(lags - rank, lags - 1))[1]
    poles = np.linalg.eigvals(np.linalg.lstsq(vectors[:-1], vectors[1:], rcond=None)[0])
    logs = np.log(poles[np.abs(poles) > 0.1])
    logs.real = np.minimum(logs.real, 1 / len(fid))
    lines = np.exp(np.outer(np.arange(len(fid)), logs))
    amplitudes = np.linalg.lstsq(lines[_SKIPPED:], body, rcond=None)[0]
    hz = logs.imag / (2 * np.pi * dwell)
    return np.asarray(lines @ (amplitudes * ((hz > low) & (hz < high))))


def tissue_water(
    grey: float,
    white: float,
    csf: float = 0.0,
    *,
    te: float = 0.0,
    tr: float | None = None,
    density: ArrayLike = (0.78, 0.65, 0.97),
    water_t2: ArrayLike | None = None,
    water_t1: ArrayLike | None = None,
    metabolite_t2: float | None = None,
    metabolite_t1: float | None = None,
) -> float:
    """Return the `water_mM` for which `quantify` gives mmol per litre of tissue, without its CSF.

    Parameters
    ----------
    grey, white, csf
        The voxel's volume fractions, which add up to 1.
    te, tr
        The echo and repetition times, in seconds as are all below.
    density
        The visible water of the three, in g/ml.
    water_t2, water_t1, metabolite_t2, metabolite_t1
        For water one value, or one for each of the three. What is not given is not corrected for.

    Examples
    --------
    >>> round(sb.tissue_water(0.6, 0.4, te=0.03, water_t2=[0.11, 0.08, 0.5]))
    29697
    """
    fractions = np.array([real("grey", grey), real("white", white), real("csf", csf)])
    if fractions.min() < 0 or abs(fractions.sum() - 1) > 0.02 or not fractions[:2].any():
        raise ValueError(
            f"grey, white and csf are {grey:g}, {white:g} and {csf:g}: give fractions that add up "
            "to 1, with some tissue"
        )
    if not 0 <= real("te", te) < 2:
        raise ValueError(f"te is {te:g}: give it in seconds")

    def visible(whose: str, t2: ArrayLike | None, t1: ArrayLike | None) -> Floats:
        share = np.ones(3)
        if t2 is not None:
            if not te:
                raise ValueError(f"{whose}_t2 needs te, the echo time")
            share *= np.exp(-te / _three(f"{whose}_t2", t2))
        if t1 is not None:
            if tr is None:
                raise ValueError(f"{whose}_t1 needs tr, the repetition time")
            share *= -np.expm1(-positive("tr", tr) / _three(f"{whose}_t1", t1))
        return share

    seen = fractions * _three("density", density) @ visible("water", water_t2, water_t1)
    tissue = fractions[:2] @ visible("metabolite", metabolite_t2, metabolite_t1)[:2]
    return float(_PURE * seen / tissue)


def _three(name: str, value: ArrayLike) -> Floats:
    values = spread(name, reals(name, value), (3,), "there are grey matter, white matter and CSF")
    refuse(name, values, (values <= 0) | (values > 10), "give seconds, or g/ml, above 0")
    return values
