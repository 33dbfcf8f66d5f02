"""How each of a model's peaks looks, alone, in the spectrum that is written of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spinbound._checks import Floats
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.peaks import Peaks
from spinbound.spectra.gridding import WholeGrid
from spinbound.spectra.processing import Phasing, SpectrumAxis, fourier_sums, weights

_FINER = 4  # than the spectrum's points, for a width


class Appearance(NamedTuple):
    """F peaks on the D axes that are no series. An error that is not known is NaN."""

    axes: list[SpectrumAxis]
    labels: Sequence[str] | None
    hz: Floats  # (F, D), from the carrier and not folded
    hz_std: Floats
    width: Floats  # (F, D): Hz between the outermost points at half height
    height: Floats  # (F,), at the shortest delay of any series
    volume: Floats  # (F,): the sum of its points
    relative_std: Floats  # (F,), of the amplitude


def appearance(
    peaks: Peaks,
    acquisition: Acquisition,
    std: Mapping[str, Floats],
    axes: Sequence[SpectrumAxis],
    phasing: Phasing | None,
) -> Appearance:
    """Each peak under the default window. Its sign is that which `phasing` gives it."""
    grid = WholeGrid(acquisition)
    height = peaks.amplitude if phasing is not None else np.abs(peaks.amplitude)
    volume, widths = height, []
    for r, (dimension, axis) in enumerate(zip(grid.dimensions, axes, strict=True)):
        if dimension.series:
            first = _envelopes(peaks, acquisition, r, dimension.times.min(keepdims=True))[:, 0]
            height, volume = height * first, volume * first
            continue
        step = abs(axis.hz[1] - axis.hz[0])
        size = round(axis.period / step)
        times = np.arange(np.abs(dimension.times).max(), -dimension.step / 4, -dimension.step)
        times = times[::-1][:size]  # from time zero, as the missing first points are predicted
        factors = weights(times, "cosine")
        offsets = np.arange(size * _FINER // 2) * (step / _FINER)
        shapes = []
        for envelope in _envelopes(peaks, acquisition, r, times):
            sums = fourier_sums(envelope * factors + 0j, times, dimension.step, offsets)
            shapes.append(_measured(np.abs(sums) if phasing is None else sums.real, offsets))
        tops, areas, width = np.reshape(shapes, (-1, 3)).T
        turn = 1.0
        if phasing is not None:
            hz, shown = peaks.frequency[:, r], axis.folded(peaks.frequency[:, r])
            own = peaks.indirect_phase[:, r] if dimension.hypercomplex else peaks.phase
            own = own + 2 * np.pi * ((hz - shown) * dimension.times[0] - shown * phasing.delay[r])
            turn = np.cos(own - phasing.zero[r])
        height, volume = height * tops * turn, volume * areas * turn
        widths.append(width)

    def errors(name: str) -> Floats:
        known = std.get(name, np.full(peaks.parameters[name].shape, np.nan))
        return np.where(np.isfinite(known), known, np.nan)

    spectral, sizes = grid.spectral, np.where(peaks.amplitude, np.abs(peaks.amplitude), np.nan)
    return Appearance(
        [axes[r] for r in spectral],
        peaks.labels,
        peaks.frequency[:, spectral],
        errors("frequency")[:, spectral],
        np.column_stack(widths),
        height,
        volume,
        errors("amplitude") / sizes,
    )


def _envelopes(peaks: Peaks, acquisition: Acquisition, r: int, times: Floats) -> Floats:
    """``(F, times)``: each peak's factor in dimension r, without its frequency."""
    rates = peaks.decay[:, r, None] + peaks.gaussian[:, r, None] * times
    envelopes = np.exp(-rates * times * (not acquisition.constant_time[r]))
    for coupling in np.atleast_3d(peaks.coupling)[:, r].T:
        envelopes *= np.cos(np.pi * np.outer(coupling, times))
    return np.asarray(envelopes)


def _measured(half: Floats, offsets: Floats) -> tuple[float, float, float]:
    """The top, the sum and the width of a symmetric shape, given from its centre outward."""
    top = float(half.max())
    last = min(int(np.flatnonzero(half >= top / 2)[-1]), len(half) - 2)
    edge = np.interp(top / 2, half[[last + 1, last]], offsets[[last + 1, last]])
    return top, float(2 * half.sum() - half[0]) / _FINER, 2 * float(edge)
