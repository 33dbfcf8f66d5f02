"""Data on their whole grid: the measured points as they are, and a model in the gaps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spinbound._checks import Complexes
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.measurement import Measurement
from spinbound.fitting.geometry import Geometry
from spinbound.fitting.region.region import Region
from spinbound.models.components import ABSENT
from spinbound.models.model import Model
from spinbound.models.problem import bind
from spinbound.models.signal import signal
from spinbound.spectra.gaps import thresholded
from spinbound.spectra.gridding import WholeGrid


class Filled(NamedTuple):
    """Values on a whole grid."""

    grid: WholeGrid
    data: Complexes
    model: Complexes | None


def geometry_of(model: Model, acquisition: Acquisition) -> Geometry:
    """Where a model's lines lie."""
    return Geometry(bind(model, acquisition).components[0], acquisition)


def grid_of(acquisition: Acquisition, model: Model | None) -> WholeGrid:
    """The grid, with a series for each indirect dimension in which the model is not a wave."""
    if model is None or not len(geometry := geometry_of(model, acquisition)):
        return WholeGrid(acquisition)
    still = (geometry.frequency_at[:, :-1] == ABSENT).all(axis=0)
    return WholeGrid(acquisition, np.flatnonzero(still).tolist())


def fill(data: Complexes, grid: WholeGrid, model: Model | None, region: Region | None) -> Filled:
    """Put the model in the gaps, and with it whatever stands out in the residual."""
    values, measured = grid.place(data), grid.measured
    modelled = None if model is None else grid.unfolded(signal(model, grid.whole()))
    if measured.all():
        return Filled(grid, values, modelled)
    estimate = np.zeros_like(values) if modelled is None else modelled.copy()
    estimate += thresholded((values - estimate) * measured, grid)
    return Filled(grid, np.where(measured, values, estimate), modelled)


def reconstruct(
    data: Complexes, acquisition: Acquisition, model: Model, region: Region | None
) -> Measurement:
    """Return one experiment of a fit on its whole grid."""
    grid = grid_of(acquisition, model)
    for r in grid.spectral:
        if grid.dimensions[r].dwell is None and (r < grid.ndim - 1 or len(grid.spectral) == 1):
            raise ValueError(
                f"the times of F{r + 1} lie on no grid, so there are no gaps to fill: "
                "signal(fit.model, acquisition) gives the model at any times"
            )
    values = grid.folded(fill(data, grid, model, region).data).copy()
    notes = []
    if (share := grid.measured.mean()) < 1:
        notes.append(
            f"{share:.1%} of these points were measured, and the others come from a fit: they are "
            "for spectra, and errors from a new fit of them would be too small"
        )
    return Measurement(values, grid.whole(), "reconstruction", tuple(notes))
