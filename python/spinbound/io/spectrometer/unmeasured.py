"""Leave out what was never measured: zero filling, and the gaps of an expanded NUS grid.

Such points have no noise and no signal. Fitted as data they shrink amplitudes and errors alike.
"""

from __future__ import annotations

import math

import numpy as np

from spinbound._checks import Bools, Complexes
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.joint import joined

_RUN = 8  # points in a row that noise does not make equal; half as many for zeros at the end
# Filling that has been through a Fourier transform is rounding error, not zero. It is told from a
# decay by a sudden fall: along an FID to a thousandth, and between whole FIDs much further.
_FALL_WITHIN, _FALL_BETWEEN = 1e-3, 1e-5
_LEAST_NOISE = 1e-9  # of the largest value; only a simulation gets lower


def measured_part(
    data: Complexes, acquisition: Acquisition
) -> tuple[Complexes, Acquisition, list[str]]:
    """Return the points that hold a measurement, with a note on each part left out."""
    notes = []
    if data.ndim > 1 and (blank := _blank_points(data, acquisition)).any() and not blank.all():
        data, acquisition = _without(blank, data, acquisition)
        notes.append(
            f"{np.count_nonzero(blank):,} of {blank.size:,} increments hold only zeros, so they "
            "were not measured and are left out"
        )
    *indirect, direct = acquisition.schedules
    if direct.rows == len(direct):
        fids = data.reshape(-1, len(direct))
        first, last = _filling(fids[:, ::-1], _RUN), _filling(fids, _RUN // 2)
        if 0 < first + last < len(direct):
            kept = slice(first, len(direct) - last)
            part = direct[kept] if direct.grid is None else direct[kept].replace(grid=None)
            data = np.ascontiguousarray(data[..., kept])
            acquisition = acquisition.replace(schedules=[*indirect, part])
            notes += [
                f"the {end} {points} points are constant, so they are padding and are left out"
                if points > 1
                else f"the {end} point of every FID is zero, so it is left out"
                for end, points in (("first", first), ("last", last))
                if points
            ]
    return data, acquisition, notes


def _filling(fids: Complexes, fewest_zeros: int) -> int:
    """How many points at the end of all FIDs are filling: zero, less any offset taken off later."""
    spread = np.abs(fids - fids[:, -1:]).max(axis=0)[::-1]  # from the last point backwards
    if len(spread) < 2 * _RUN:
        return 0
    # For each length n of a tail: its largest spread, and the typical one of the points before it.
    inside = np.maximum.accumulate(spread)[:-_RUN]
    before = np.median(np.lib.stride_tricks.sliding_window_view(spread[1:], _RUN), axis=1)
    sudden = (inside < _FALL_WITHIN * np.minimum(before, 10 * spread[1 : len(before) + 1])) & (
        before > _LEAST_NOISE * spread.max()
    )
    points = int(np.flatnonzero(sudden)[-1]) + 1 if sudden.any() else 0
    zeros = np.abs(fids[:, -1]).max() < _FALL_WITHIN * before[max(points - 1, 0)]
    return (
        points if points * (len(fids) if zeros else 1) >= (fewest_zeros if zeros else _RUN) else 0
    )


def _split(data: Complexes, acquisition: Acquisition) -> Complexes:
    """Give each indirect schedule two axes: its points, and each point's rows."""
    sizes = [n for s in acquisition.schedules[:-1] for n in (len(s), s.rows // len(s))]
    return data.reshape(*sizes, -1)


def _blank_points(data: Complexes, acquisition: Acquisition) -> Bools:
    """Which combinations of indirect points are empty, with an axis for each schedule."""
    split = _split(data, acquisition)
    heights = np.abs(split).max(axis=(*range(1, split.ndim, 2), -1))
    # A simulated series can fall as suddenly between two delays, so its highest plane counts.
    series = tuple(k for k, s in enumerate(acquisition.schedules[:-1]) if any(s.pseudo))
    highest = heights.max(axis=series, keepdims=True)
    ranked = np.sort(highest, axis=None)
    falls = (ranked[:-1] < _FALL_BETWEEN * ranked[1:]) & (ranked[1:] > _LEAST_NOISE * ranked[-1])
    blank: Bools = (heights == 0) | (highest <= ranked[:-1][falls].max(initial=0))
    return blank


def _without(
    blank: Bools, data: Complexes, acquisition: Acquisition
) -> tuple[Complexes, Acquisition]:
    """Thin out each schedule, after joining them if the gaps of one depend on another."""
    split, axes = _split(data, acquisition), range(blank.ndim)
    kept = [~blank.all(axis=tuple(k for k in axes if k != own)) for own in axes]
    if math.prod(map(np.count_nonzero, kept)) != np.count_nonzero(~blank):
        order = (*range(0, 2 * blank.ndim, 2), *range(1, 2 * blank.ndim, 2), -1)
        split = split.transpose(order).reshape(blank.size, -1, split.shape[-1])
        acquisition = joined(acquisition, acquisition.ndim - acquisition.schedules[-1].ndim)
        kept = [~blank.ravel()]
    schedules = list(acquisition.schedules)
    for k, points in enumerate(kept):
        schedules[k], split = schedules[k][points], split.compress(points, axis=2 * k)
    acquisition = acquisition.replace(schedules=schedules)
    return split.reshape(acquisition.shape), acquisition
