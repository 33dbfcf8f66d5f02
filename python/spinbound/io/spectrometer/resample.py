"""Move a sampled signal to the times, carrier and bandwidth of an acquisition, or refuse to.

Each step that predicts samples is done twice, the second time with another recurrence and without
the samples nearest to those predicted. The difference estimates its error.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spinbound._checks import Complexes, Floats
from spinbound.io.spectrometer.passband import REACHES, line_positions, noise_level, passband
from spinbound.io.spectrometer.prediction import continued, padded

# Within this fraction, scaling time keeps every shift exact and each coupling nearly so.
_FIELD_TOLERANCE = 0.005
# These are fractions of a signal's height.
ACCURACY = 1e-3
_DOUBT = ACCURACY / 2  # the most that an estimate of an error may be
_PADDING = 1e-4  # zero filling comes back from a spectrum of five digits below this
# A multiplet that ends at 1% may have too few digits to be extended to that accuracy. Below this
# height it is extended all the same, up to this estimated error, which the warning states.
_LOW_TAIL, _LOW_TAIL_DOUBT = 0.02, 3e-3
_MOST_TAIL = 0.08  # a signal that ends higher lacks too much to be extended

_ORDERS = (64, 44)  # of a recurrence, and of the one that checks it
_FAR = ((192, 1 / 3), (384, 1 / 2))  # orders and shares to extend with; the second is slower
_OVERSHOOT = 8  # samples past the end that need no extension
_FEWEST = 16  # samples


class Sampled(NamedTuple):
    """One metabolite's signal from time zero, with higher ppm at higher frequency."""

    source: Path
    label: str
    signal: Complexes
    dwell: float
    mhz: float
    carrier_ppm: float
    rounding: float = 0.0  # the RMS error of a sample that the file's digits leave

    def error(self, problem: str) -> ValueError:
        return ValueError(f"{self.source}: {self.label} {problem}")


class Resampled(NamedTuple):
    """A signal at an acquisition's times, and what had to be done to it."""

    signal: Complexes
    restored: bool  # whether its first point was halved, or otherwise not that of its lines
    unsure: float  # how far that point may now be off, if that is too far; else 0
    tail: float  # the height from which it was extended; 0 if it was not
    doubt: float  # the estimated error of that extension


def resample(
    basis: Sampled, times: Floats, dwell: float | None, mhz: float, carrier_ppm: float
) -> Resampled:
    """Return the signal at `times`, less the lines that a receiver with `dwell` filters out."""
    if abs(mhz / basis.mhz - 1) > _FIELD_TOLERANCE:
        raise ValueError(
            f"{basis.source}: the basis is for {basis.mhz:.6g} MHz, but the acquisition is at "
            f"{mhz:.6g} MHz; simulate a basis for that field"
        )
    scale = mhz / basis.mhz
    places = times * scale / basis.dwell  # in samples of the basis, as are all below
    if places.min() < 0:
        raise ValueError(f"{basis.source}: a basis starts at time zero, but the acquisition before")
    carrier = (carrier_ppm - basis.carrier_ppm) * basis.mhz * basis.dwell
    half_band = math.inf if dwell is None else basis.dwell / (2 * dwell * scale)
    if abs(carrier) - half_band >= 0.5:
        raise ValueError(
            f"{basis.source}: the basis, centred at {basis.carrier_ppm:g} ppm, does not reach "
            f"into the acquisition's window around {carrier_ppm:g} ppm"
        )

    height = float(np.abs(basis.signal).max(initial=0))
    if len(basis.signal) < _FEWEST or not height:
        raise basis.error(f"is zero, or has fewer than {_FEWEST} points")
    basis = basis._replace(rounding=basis.rounding / height)
    signal = _without_padding(basis.signal / height, basis.rounding)
    noise = noise_level(signal)
    first, unsure = _first_point(signal, noise)
    restored, signal = bool(first != signal[0]), np.append(first, signal[1:])
    unsure = unsure if restored and unsure > 2 * _allowed(basis, noise) else 0.0
    basis = basis._replace(rounding=basis.rounding * (1 + restored))  # as in a doubled point
    tail = _tail(signal) if places.max() > len(signal) - 1 + _OVERSHOOT else 0.0
    doubt = 0.0
    if tail > _DOUBT:
        signal, doubt = _extended(basis, signal, float(places.max()), noise)

    result = np.zeros(len(places), np.complex128)
    inside = places <= len(signal) - 1 + _OVERSHOOT  # past that it has faded away
    if inside.any():
        window = carrier - half_band, carrier + half_band
        result[inside] = _filtered(basis, signal, places[inside], window, noise)
    result *= height * np.exp(-2j * np.pi * carrier * places)
    return Resampled(result, restored, unsure, tail if tail > _DOUBT else 0.0, doubt)


def _allowed(basis: Sampled, noise: float) -> float:
    """The largest estimate of an error. A measured signal cannot be known beyond its own noise."""
    return _DOUBT + (5 * noise if noise > 2 * basis.rounding else 0.0)


def _tail(signal: Complexes) -> float:
    """The height at which a signal ends, over long enough to bridge the beats of a multiplet."""
    return float(np.abs(signal[-max(len(signal) // 16, _FEWEST) :]).max())


def _without_padding(signal: Complexes, rounding: float) -> Complexes:
    """Drop zero filling after a signal that was cut off, so that the cut is seen."""
    end = max(int(np.flatnonzero(np.abs(signal) > _PADDING)[-1]) + 1, _FEWEST)
    floor = _DOUBT + 4 * rounding
    if end == len(signal) or np.abs(signal[end - _FEWEST : end]).max() <= floor:
        return signal
    # A broad line fades within a few samples too, but would not have gone on.
    cut = np.abs(continued(signal[:end], _FEWEST, _ORDERS[1])).max() > floor
    return signal[:end] if cut else signal


def _first_point(signal: Complexes, noise: float) -> tuple[complex, float]:
    """The first point that the others imply, and its doubt.

    Programs halve it for their FFT, or level the spectrum's baseline, which alters only that point.
    """
    later = signal[:0:-1]
    expected = continued(later, 1, _ORDERS[0])[0]
    doubt = float(abs(continued(later[:-1], 2, _ORDERS[1])[1] - expected))
    slack = _PADDING + 5 * max(doubt, noise)
    kept, doubled = np.abs(signal[0] * np.array([1, 2]) - expected).tolist()
    if doubled < min(kept / 2, slack) and kept > _PADDING:
        return complex(2 * signal[0]), doubled
    return (complex(expected), doubt) if kept > slack else (complex(signal[0]), kept)


def _extended(
    basis: Sampled, signal: Complexes, last: float, noise: float
) -> tuple[Complexes, float]:
    """Continue a signal up to the place `last`, or until it has faded; also estimate the error."""
    tail, length = _tail(signal), len(signal)
    problem = (
        f"ends after {(length - 1) * basis.dwell:.4g} s, still at {tail:.1%} of its height, but "
        f"the acquisition lasts {last * basis.dwell:.4g} s"
    )
    remedy = "shorten the data, or simulate a longer basis"
    if tail > _MOST_TAIL:
        raise basis.error(f"{problem}: {remedy}")
    # A decay to 8% in one length of the signal reaches 1e-5 in four more.
    count = min(math.ceil(last) + REACHES[1] - length, 4 * length)
    withheld = min(length // 16, count)
    best, doubt = signal, math.inf
    for order, share in _FAR:
        whole = np.append(signal, continued(signal, count, order, share))
        other = continued(signal[:-withheld], count + withheld, order * 3 // 4, share)
        miss = float(np.abs(whole[length - withheld :] - other).max())
        if (miss := max(miss, _tail(whole) if last > len(whole) - 1 else 0.0)) < doubt:
            best, doubt = whole, miss
        if doubt <= _allowed(basis, noise):
            return best, doubt
    if tail > _LOW_TAIL or doubt > _LOW_TAIL_DOUBT:
        raise basis.error(f"{problem}, and it cannot be extended to {ACCURACY:.1%}: {remedy}")
    return best, doubt


def _filtered(
    basis: Sampled,
    signal: Complexes,
    places: Floats,
    window: tuple[float, float],
    noise: float,
) -> Complexes:
    """Evaluate the lines of a signal that lie within `window`.

    An FID starts with a step, which would make any filter ring. So it is first continued to
    negative times.
    """
    lines = line_positions(signal, noise)
    within = (lines >= window[0]) & (lines <= window[1])
    if len(lines) and not within.any():
        return np.zeros(len(places), np.complex128)
    kept, zero = lines[within] if len(lines) else np.zeros(1), 2 * REACHES[-1]
    whole = padded(signal, zero, _ORDERS[0])
    band = passband(whole, zero, kept, lines[~within], noise)
    # Without lines to remove, the file's own samples are taken as they are.
    between = float(np.abs(np.sin(np.pi * places)).max()) if within.all() else 1.0
    allowed = _allowed(basis, noise)
    remedy = "simulate a basis with this acquisition's times and window, or leave this signal out"

    # Rounding is at most √3 times its RMS in a sample, and nearly Gaussian between samples.
    rounding = basis.rounding * (math.sqrt(3) + 2 * between)
    if rounding > ACCURACY:
        raise basis.error(
            f"has so few digits that it may be wrong by {rounding:.2%} of its height: "
            "write the basis with more"
        )
    if not band.leak * between <= allowed / 2:
        raise basis.error(
            "has lines on the edge of the spectral width, where what a receiver keeps of them is "
            f"not known: {remedy}"
        )
    result = band.apply(whole, places + zero)
    ends = (places < band.reach + 1) | (places > len(signal) - band.reach - 2)
    other = padded(signal, zero, _ORDERS[1], withheld=1)
    other[zero : zero + len(signal)] = signal
    doubt = np.abs(band.apply(other, places[ends] + zero) - result[ends]).max(initial=0)
    if not doubt <= allowed:
        raise basis.error(
            f"is too irregular at its start or end to be resampled to {ACCURACY:.1%} (the doubt "
            f"is {doubt:.2%} of its height): {remedy}"
        )
    return result
