"""One signal has many sets of parameters. Errors are taken from the set nearest to the truth."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spinbound._checks import Floats
from spinbound.acquisition.acquisition import Acquisition
from spinbound.fitting.solver.structure import structure_of
from spinbound.models.components import ABSENT
from spinbound.models.model import Model
from spinbound.models.problem import bind


def matched(values: Floats, truth: Model, acquisitions: Sequence[Acquisition]) -> Floats:
    """Put lines in the truth's order, on its aliases and with its signs. NaN is for unknown."""
    from scipy.optimize import linear_sum_assignment

    geometry, true = structure_of(bind(truth, acquisitions)).geometries[0], truth._values
    resolution, values = geometry.resolution, values.copy()
    gaps = geometry.shapes(values) - geometry.shapes(true)[:, None]
    if not np.isnan(gaps[:, :, 0]).any():
        if len(acquisitions) == 1:
            gaps[:, :, 0] -= resolution.turns(gaps[:, :, 0])
        # Rates tell apart lines of one frequency.
        distance = np.nansum((gaps * resolution.span / [[1], [2 * np.pi]]) ** 2, axis=(2, 3))
        order = linear_sum_assignment(np.log1p(distance))[1]
        for group in truth._layout.split(values).values():
            if group.ndim:
                group[...] = group[order]
        if len(acquisitions) == 1:
            values = geometry.nearest_aliases(values, geometry.frequency(true))

    phase, amplitude = geometry.phase_at, geometry.amplitude_at
    if not np.isnan(values[phase]).any():
        for indirect in geometry.indirect_at.T[(geometry.indirect_at != ABSENT).all(axis=0)]:
            turn = np.pi * np.nan_to_num(np.rint((values - true)[indirect] / np.pi))
            values[indirect] -= turn
            values[phase] += turn
        flipped = ((values * true)[amplitude] < 0) & (np.cos((values - true)[phase]) < 0)
        values[amplitude[flipped]] *= -1
        values[phase[flipped]] += np.pi
    return values


def wrapped(values: Floats, truth: Model) -> Floats:
    """Bring each phase within half a turn of the truth. A link is no phase, whatever its unit."""
    values = values.copy()
    for group in truth._layout.groups.values():
        if period := group.role.period:
            own = slice(group.start, group.stop)
            values[own] -= period * np.rint((values - truth._values)[own] / period)
    return values
