"""Move a sampled signal to the times, carrier and bandwidth of an acquisition."""

from __future__ import annotations

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spinbound._checks import Complexes, Floats

# Within this fraction, scaling time keeps every shift exact and each coupling nearly so.
_FIELD_TOLERANCE = 0.005
# A Kaiser-windowed sinc of this half-width and shape is flat to 1e-6 over 87% of its band.
_HALF_WIDTH, _KAISER = 32, 13.0
_MOST_HALF_WIDTH = 512
_PREDICTION_ORDER = 96
_MOST_GROWTH = 300
_OVERSHOOT = 8  # samples past the end that prediction may supply
_NEGLIGIBLE = 1e-4  # of the largest value


class Sampled(NamedTuple):
    """One metabolite's signal from time zero, with higher ppm at higher frequency."""

    source: Path
    label: str
    signal: Complexes
    dwell: float
    mhz: float
    carrier_ppm: float


def resample(
    basis: Sampled, times: Floats, dwell: float | None, mhz: float, carrier_ppm: float
) -> Complexes:
    """Return the signal at `times`, less the lines that a receiver with `dwell` would filter out.

    An FID starts with a step, which makes any interpolation ring. So it is first continued to
    negative times by linear prediction, and then interpolated by a windowed sinc.
    """
    if abs(mhz / basis.mhz - 1) > _FIELD_TOLERANCE:
        raise ValueError(
            f"{basis.source}: the basis is for {basis.mhz:.6g} MHz, but the acquisition is at "
            f"{mhz:.6g} MHz; simulate a basis for that field"
        )
    scale = mhz / basis.mhz
    places = times * scale / basis.dwell  # in samples of the basis, as are all below
    signal = _covering(basis, places)
    carrier = (carrier_ppm - basis.carrier_ppm) * basis.mhz * basis.dwell
    half_band = math.inf if dwell is None else basis.dwell / (2 * dwell * scale)
    low, high = max(carrier - half_band, -0.5), min(carrier + half_band, 0.5)
    if high <= low:
        raise ValueError(
            f"{basis.source}: the basis, centred at {basis.carrier_ppm:g} ppm, does not reach "
            f"into the acquisition's window around {carrier_ppm:g} ppm"
        )
    reach = min(math.ceil(_HALF_WIDTH / (high - low)), _MOST_HALF_WIDTH)
    before = _predicted(signal[::-1], reach)
    # A very broad line grows without bound into the past, and then the kernel must be shorter.
    reach = max(int((np.abs(before) < _MOST_GROWTH * np.abs(signal).max()).cumprod().sum()), 1)
    padded = np.concatenate(
        [before[:reach][::-1], signal, _predicted(signal, reach + _OVERSHOOT + 1)]
    )

    result = np.zeros(len(places), np.complex128)
    inside = np.flatnonzero(places <= len(signal) - 1 + _OVERSHOOT)
    for chunk in np.array_split(inside, 1 + len(inside) * reach // 100_000):
        taps = np.floor(places[chunk, None]).astype(np.int64) + np.arange(1 - reach, reach + 1)
        lag = places[chunk, None] - taps
        window = _kaiser(lag / reach)
        kernel = (
            (high - low) * np.sinc((high - low) * lag) * np.exp(1j * np.pi * (high + low) * lag)
        )
        result[chunk] = (padded[taps + reach] * window * kernel).sum(axis=1)
    result *= np.exp(-2j * np.pi * carrier * places)
    return result


def _kaiser(x: Floats) -> Floats:
    from scipy.special import i0

    window: Floats = i0(_KAISER * np.sqrt(np.maximum(1 - x**2, 0))) / i0(_KAISER)
    return window


def _covering(basis: Sampled, places: Floats) -> Complexes:
    """The signal without any zero-filling, once it is known to last as long as the acquisition."""
    size = np.abs(basis.signal)
    if len(size) < 16 or not size.any():
        raise ValueError(f"{basis.source}: {basis.label} is zero, or has fewer than 16 points")
    if places.min() < 0:
        raise ValueError(f"{basis.source}: a basis starts at time zero, but the acquisition before")
    last = int(np.flatnonzero(size > _NEGLIGIBLE * size.max())[-1])
    tail = size[max(last - 15, 0) : last + 1].max() / size.max()
    if tail < 10 * _NEGLIGIBLE:  # it fades away, rather than being cut off
        return basis.signal
    if places.max() > last + _OVERSHOOT:
        raise ValueError(
            f"{basis.source}: {basis.label} ends after {last * basis.dwell:.4g} s, still at "
            f"{tail:.1%} of its height, but the acquisition lasts {places.max() * basis.dwell:.4g} "
            "s: shorten the data, or simulate a longer basis"
        )
    return basis.signal[: max(last + 1, 16)]


def _predicted(signal: Complexes, count: int) -> Complexes:
    """The next `count` samples, by the linear recurrence that the last ones obey."""
    recent = signal[-6 * _PREDICTION_ORDER :]
    order = min(_PREDICTION_ORDER, len(recent) // 3)
    windows = np.lib.stride_tricks.sliding_window_view(recent, order + 1)
    taps = np.linalg.lstsq(windows[:, :-1], windows[:, -1], rcond=1e-10)[0]
    values = np.pad(recent[-order:], (0, count))
    for k in range(count):
        values[order + k] = values[k : order + k] @ taps
    return values[order:]
