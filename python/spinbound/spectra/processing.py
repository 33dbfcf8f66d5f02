"""From FIDs on a whole grid to the real spectrum that is shown or written to a file.

Nothing here enters a fit or a bound.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spinbound._checks import Complexes, Floats, Ints, real
from spinbound._limits import check_array
from spinbound.spectra.gridding import Dimension, WholeGrid

# A squared cosine, a sine bell, none, or the Hz by which an exponential broadens each line.
Window = Literal["cosine", "sine", "none"] | float

_MOST_PREDICTED = 8  # first points; prediction over more is worse than the roll that it mends
_ORDER = 32  # of that prediction
_SINGLE_FROM = 1 << 22  # values in a spectrum, from which single precision saves time


class Phasing(NamedTuple):
    """In each of R dimensions, a line at f Hz has the phase ``zero + 2π·f·delay``."""

    zero: Floats
    delay: Floats
    scatter: float = 0.0  # radians, within which most of the lines that gave it agree


class SpectrumAxis(NamedTuple):
    """One axis of a spectrum, in the order in which it is drawn: from high ppm to low."""

    name: str  # such as "F1"
    nucleus: str | None
    hz: Floats  # from the carrier, in even steps; in a series, the delays in seconds
    series: bool
    mhz: float | None = None
    carrier_ppm: float | None = None
    period: float = 0.0  # the spectral width, of which the axis may show a part

    @property
    def unit(self) -> str:
        return "s" if self.series else "Hz" if self.carrier_ppm is None else "ppm"

    @property
    def values(self) -> Floats:
        """Each point's place, in `unit`."""
        return self.scaled(self.hz)

    @property
    def caption(self) -> str:
        """Such as "F1 15N (ppm)"."""
        name = " ".join(filter(None, [self.name, self.nucleus]))
        unit = "Hz from the carrier" if self.unit == "Hz" else self.unit
        return f"{name} ({unit})" if name else unit

    @property
    def is_whole(self) -> bool:
        """Whether it spans the spectral width. Not for a series."""
        return bool((len(self.hz) + 0.5) * abs(self.hz[1] - self.hz[0]) > self.period)

    def scaled(self, hz: Floats) -> Floats:
        """Convert Hz from the carrier to `unit`."""
        if self.series or self.mhz is None or self.carrier_ppm is None:
            return hz
        return hz / self.mhz + self.carrier_ppm

    def folded(self, hz: Floats) -> Floats:
        """The aliases of frequencies that lie nearest the middle of this axis."""
        if self.series:
            return hz
        return np.asarray(hz - self.period * np.rint((hz - self.hz.mean()) / self.period))

    def points(self, hz: Floats) -> Floats:
        """Where the aliases of frequencies lie on this axis, counted from 0. Not for a series."""
        return np.asarray((self.folded(hz) - self.hz[0]) / (self.hz[1] - self.hz[0]))


def make_axes(grid: WholeGrid, box: Floats | None = None, fine: bool = True) -> list[SpectrumAxis]:
    """Return zero-filled axes that span `box`, ``(R, 2)`` in Hz, or where infinite the spectrum.

    `fine` ones have more points than the data need, for smooth contours.
    """
    acquisition, axes = grid.acquisition, []
    for r, dimension in enumerate(grid.dimensions):
        name = f"F{r + 1}" if grid.ndim > 1 else ""
        if dimension.series:
            axes.append(SpectrumAxis(name, None, dimension.times, True))
            continue
        mhz = None if acquisition.mhz is None else float(acquisition.mhz[r])
        carrier = None if acquisition.carrier_ppm is None else float(acquisition.carrier_ppm[r])
        sense, period = math.copysign(1, mhz or 1), 1 / dimension.step
        size = _size(dimension, len(grid.spectral) if fine else 3, r == grid.ndim - 1)
        high, low = size // 2, 1 - size // 2  # the carrier is at point size / 2, as in NMRPipe
        if box is not None and np.isfinite(box[r]).all():
            ends = np.sort(sense * box[r]) * size / period
            high = math.ceil(ends[1] - 1e-6)
            pairs = (high - math.floor(ends[0])) // 2 + 1  # files need a point at size / 2
            low = high + 1 - min(2 * max(pairs, 2), size)
        hz = sense * np.arange(high, low - 1, -1) * (period / size)
        axes.append(SpectrumAxis(name, acquisition.nuclei[r], hz, False, mhz, carrier, period))
    return axes


def _size(dimension: Dimension, spectral: int, direct: bool) -> int:
    """At least twice the points, which loses nothing; more where that is cheap, for the eye."""
    points = min(round(np.ptp(dimension.times) / dimension.step) + 1, 1 << 23)
    if dimension.dwell is None:
        points = min(points, 8 * len(dimension.times))
    wanted = 2 * points
    if spectral < 3:
        wanted = max(wanted, min(4 * points, 1 << 15 if spectral == 1 else 1024 if direct else 512))
    return 1 << math.ceil(math.log2(max(wanted, 128 if spectral < 3 else 32)))


def has_absorption(grid: WholeGrid) -> bool:
    """Whether phasing gives pure absorption: a complex indirect dimension twists each peak."""
    return all(grid.dimensions[r].hypercomplex for r in grid.spectral[:-1])


def checked_window(window: Window) -> Window:
    """Refuse what is no window."""
    if not isinstance(window, str):
        if (broadening := real("window", window)) >= 0:
            return broadening
    elif window in ("cosine", "sine", "none"):
        return window
    raise ValueError(
        f'window is {window!r}: give "cosine", "sine", "none", or a line broadening of 0 Hz or more'
    )


def weights(times: Floats, window: Window) -> Floats:
    """The window, times the share of the time axis that each point stands for. They sum to 1."""
    ages, steps = np.abs(times), np.diff(times)
    if isinstance(window, str):
        angle = np.pi / 2 * ages / (ages.max() + steps[-1])
        shape = {"cosine": np.cos(angle) ** 2, "sine": np.sin(2 * angle), "none": 1.0}[window]
    else:
        shape = np.exp(-np.pi * window * (ages - ages.min()))
    # A first point at time zero counts half, and one at half a dwell whole: the baseline is flat.
    before = np.clip(2 * times[0], -steps[0] / 2, steps[0] * 1.5) if times[0] > -steps[0] else 0
    shares = shape * (np.append(before, steps) + np.append(steps, steps[-1]))
    return np.asarray(shares / shares.sum())


def process(
    layers: Sequence[Complexes],
    grid: WholeGrid,
    axes: Sequence[SpectrumAxis],
    phasing: Phasing | None,
    window: Window = "cosine",
) -> list[Floats]:
    """Return the spectrum of each layer of values on `grid`, with an array axis for each of `axes`.

    It is the absorption, or with no `phasing` the magnitude. A line that does not decay is as tall
    as its amplitude. First points that are missing are predicted by the law of the first layer.
    """
    points = math.prod(len(axis.hz) for axis in axes)
    check_array("the spectra", 8 * points * (len(layers) + 4), "give a region")
    kind = np.complex64 if points >= _SINGLE_FROM else np.complex128
    steps = []
    for r in reversed(grid.spectral):
        dimension, place = grid.dimensions[r], r - grid.ndim
        times = dimension.times + (0.0 if phasing is None else phasing.delay[r])
        earlier = _predictor(np.moveaxis(layers[0], place, -1), times[0], dimension.dwell)
        times = np.append(times[0] - dimension.step * np.arange(earlier.shape[1], 0, -1), times)
        turn = 1.0 if phasing is None else np.exp(-1j * phasing.zero[r])
        steps.append((r, place, earlier.astype(kind), times, weights(times, window) * turn))

    def spectrum(values: Any) -> Floats:
        values = values.astype(kind, copy=False)
        for r, place, earlier, times, factors in steps:
            if grid.dimensions[r].hypercomplex:
                if phasing is None and np.iscomplexobj(values):
                    values = np.stack([values.real, values.imag])
                cos, sin = np.split(values, 2, place - grid.ndim)
                values = cos + 1j * sin
            values = np.moveaxis(values, place, -1)
            if earlier.size:
                values = np.concatenate([values[..., : len(earlier)] @ earlier, values], axis=-1)
            values = values * factors.astype(kind)
            values = fourier_sums(values, times, grid.dimensions[r].dwell, axes[r].hz)
            values = np.moveaxis(values if phasing is None else values.real, -1, place)
        values = values.reshape(-1, *values.shape[-grid.ndim :])
        return np.ascontiguousarray(
            np.linalg.norm(values, axis=0) if phasing is None else values[0]
        )

    return [spectrum(values) for values in layers]


def fourier_sums(values: Complexes, times: Floats, dwell: float | None, hz: Floats) -> Complexes:
    """Σ values·exp(-2πi·hz·times) along the last axis. On a grid, `hz` are bins of an FFT."""
    from scipy.fft import fft

    if dwell is None:
        pieces = np.array_split(hz, 1 + len(hz) * len(times) // (1 << 20))
        return np.concatenate(
            [values @ np.exp(-2j * np.pi * np.outer(times, f)) for f in pieces], -1
        )
    size, bins = bins_of(hz, dwell)
    sums: Complexes = fft(values, size).take(bins, axis=-1)
    sums *= np.exp(-2j * np.pi * hz * times[0]).astype(sums.dtype)
    return sums


def bins_of(hz: Floats, dwell: float) -> tuple[int, Ints]:
    """The size of the FFT whose bins these even frequencies are, and their places in it."""
    size = round(1 / abs(dwell * (hz[1] - hz[0])))
    return size, np.rint(hz * dwell * size).astype(np.int64) % size


def _predictor(fids: Complexes, first: float, dwell: float | None) -> Complexes:
    """``(order, missing)``: takes the first points of any FID to those between them and time zero.

    Without those the baseline rolls. One recurrence is fitted to the starts of all FIDs.
    """
    missing, order = int(first / dwell + 0.25) if dwell else 0, min(_ORDER, fids.shape[-1] // 4)
    if not 0 < missing <= min(_MOST_PREDICTED, order):
        return np.zeros((0, 0), np.complex128)
    starts = fids[..., : 8 * order].reshape(-1, min(8 * order, fids.shape[-1]))
    starts = starts[np.argsort(-np.linalg.norm(starts, axis=1))[:64]]
    runs = sliding_window_view(starts, order + missing, axis=-1).reshape(-1, order + missing)
    return np.asarray(np.linalg.lstsq(runs[:, missing:], runs[:, :missing], 1e-7)[0], np.complex128)
