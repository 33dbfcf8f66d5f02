"""The spectrum at and around given lines, each seen through a window of its own shape."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from spinbound._checks import Complexes, Floats
from spinbound.spectra.observation import Observation
from spinbound.spectra.resolution import TRUNCATION
from spinbound.spectra.transform import Transform, Values, median_variance, mixed, power_of

_AT_ONCE = 1 << 22  # complex numbers
_AROUND = (-2, -1, 0, 1, 2)  # linewidths from a line, in each dimension


def at_lines(observation: Observation, axes: Sequence[Transform], shapes: Floats) -> Complexes:
    """Return each line's complex amplitude, to a positive factor, as ``(F, 2, 2, ...)``.

    `shapes` is as for `Resolution.overlap`. There is an axis for each hypercomplex dimension, along
    which the indirect phase is added to the phase and subtracted from it.
    """
    sums = _sums(observation, axes, shapes, (0,))
    return sums.reshape(len(shapes), *[2] * sum(observation.acquisition.hypercomplex))


def variance_around(observation: Observation, axes: Sequence[Transform], shapes: Floats) -> Floats:
    """Return the variance of one scan that a residual shows within two linewidths of each line."""
    sums = _sums(observation, axes, shapes, _AROUND)
    return np.asarray((np.abs(sums) ** 2).mean(axis=1, dtype=float) * observation.unit / 2)


def variance_along(observation: Observation, axes: Sequence[Transform], shapes: Floats) -> Floats:
    """Return the variance of one scan over all rows, at each line's place on the direct axis.

    On a full grid other lines fill only part of that column, so its median counts if it is lower.
    """
    *others, direct = axes
    sums = _sums(observation, [direct], shapes, (0,))
    values = 2 * len(direct.signs) * math.prod(len(a.measured) * len(a.signs) for a in others)
    variance = (np.abs(sums) ** 2).sum(axis=1, dtype=float) / values
    if len(shapes) and all(a.regular for a in others) and not all(a.flat.all() for a in others):
        part = mixed(sums.T.reshape(*observation.values.shape[:-1], -1, len(shapes)), others)
        rates = [TRUNCATION / np.where(a.span, a.span, 1.0) for a in others]
        variance = np.minimum(variance, median_variance(power_of(part, others, rates)[0], part))
    return np.asarray(variance * observation.unit)


def _sums(
    observation: Observation, axes: Sequence[Transform], shapes: Floats, offsets: Sequence[int]
) -> Complexes:
    """Sum the last axes of the data against each line, moved by each offset: ``(F, sums)``."""
    data, parts = observation.rough, []
    step = max(_AT_ONCE // (len(offsets) * max(data.shape[-1], data.size // data.shape[-1])), 1)
    for first in range(0, len(shapes), step):
        own, values = shapes[first : first + step], data[None]
        for s, axis in enumerate(reversed(axes), 1):
            weights = _weights(axis, own, offsets)
            values = np.moveaxis(values, -s, -1)
            rest, rows = values.shape[1:-1], values.shape[-1]
            if s == 1:  # one matrix product for all lines
                summed = weights.reshape(-1, rows) @ values.reshape(-1, rows).T
            else:
                summed = weights @ values.reshape(len(own), -1, rows).swapaxes(1, 2)
            values = np.moveaxis(summed.reshape(len(own), -1, *rest), 1, -s)
        parts.append(values.reshape(len(own), -1))
    return np.concatenate(parts) if parts else np.empty((0, 1), np.complex128)


def _weights(axis: Transform, shapes: Floats, offsets: Sequence[int]) -> Values:
    """The unit vectors, ``(F, sums, rows)``, that match lines along one schedule."""
    frequency, rate = shapes[:, 0, axis.dimensions], shapes[:, 1, axis.dimensions]
    steps = np.array(list(itertools.product(*[[0] if flat else offsets for flat in axis.flat])))
    places = frequency[:, None] + steps * rate[:, None] / math.pi
    waves = axis.waves(places[:, :, None] * axis.signs)
    waves *= axis.window(rate).astype(np.complex64)[:, None, None]
    if len(axis.signs) > 1:
        waves = waves[..., None] * axis.mixing.T[:, None].astype(np.complex64)
    return waves.reshape(len(shapes), -1, axis.schedule.rows)
