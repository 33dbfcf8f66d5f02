"""The phased spectra of data, a model and their difference, for pictures, reports and files."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Bools, Floats
from spinbound.acquisition.acquisition import Acquisition
from spinbound.fitting.display import phasing as phases
from spinbound.fitting.display.reconstruction import (
    Filled,
    fill,
    grid_of,
    on_even_times,
)
from spinbound.fitting.geometry import geometry_of
from spinbound.fitting.region.region import Region
from spinbound.models.model import Model
from spinbound.models.problem import bind
from spinbound.models.sum import Sum
from spinbound.spectra.gridding import WholeGrid
from spinbound.spectra.observation import checked_data
from spinbound.spectra.processing import (
    Phasing,
    SpectrumAxis,
    Window,
    has_absorption,
    make_axes,
    process,
)

_AGREED = 0.015  # radians: lines within this have tied phases, or as good


class Spectra(NamedTuple):
    """Real spectra with an array axis for each dimension. A series is not transformed.

    In absorption, `data` is `model` plus `residual`. Without a model those two are None.
    """

    axes: list[SpectrumAxis]
    data: Floats
    model: Floats | None
    residual: Floats | None
    phasing: Phasing | None  # None for magnitudes
    peaks: Floats  # (F, R): Hz, folded into the axes; none for a model that is no list of lines
    labels: list[str]  # of those peaks: their own, or else their rows' numbers
    fitted: Bools  # for each direct point, whether it is within the region and not excluded
    sampled: float  # the share of the grid that was measured
    doubted: list[str]  # the lines that the gaps of `data` leave out, and `model` does not

    @property
    def noise(self) -> float:
        """The standard deviation of the noise in `data`, from the median of the residual."""
        values = (self.data if self.residual is None else self.residual)[..., self.fitted].ravel()
        values = values[:: len(values) // 100_003 + 1]
        if self.phasing is None:
            return float(np.median(values)) / 1.2  # Rayleigh's median
        noise = float(np.median(np.abs(values - np.median(values)))) / 0.6745
        # Filling gaps lifts the noise's tops as it does weak peaks, which have mostly one sign.
        tail = np.abs(np.quantile(values, [1e-4, 1 - 1e-4])).min() / 3.72
        return float(np.clip(tail, noise, noise / self.sampled))


def spectra_of(
    data: ArrayLike,
    acquisition: Acquisition,
    model: Model | None = None,
    region: Region | None = None,
    *,
    window: Window = "cosine",
    phasing: Phasing | None = None,
    magnitude: bool = False,
) -> Spectra:
    """Fill the gaps, phase, and transform. For a fit: ``spectra_of(*fit._experiment())``.

    The phases are those of the model's lines, or else are read off the data, unless `phasing` is
    given. Echoes, and data with a complex indirect dimension, give magnitudes.
    """
    values = checked_data(data, acquisition)
    if model is not None:
        values, acquisition = on_even_times(values, acquisition, model)
    grid = grid_of(acquisition, model)
    if grid.dimensions[-1].series or grid.dimensions[-1].hypercomplex:
        raise ValueError("a spectrum needs a complex direct dimension of more than one point")
    filled = fill(values, grid, model, region)
    peaks, labels = _lines(model, acquisition)
    axes = make_axes(grid, _box(grid, region, peaks))
    fitted = np.ones(len(axes[-1].hz), bool)
    for low, high in () if region is None else region.excluded:
        fitted &= (axes[-1].hz < low) | (axes[-1].hz > high)

    echo = model is not None and bind(model, acquisition).components[0].centre is not None
    if magnitude or echo or not has_absorption(grid):
        phasing = None
    elif phasing is None:
        phasing = _phasing(filled, model, axes, fitted)
    layers = [filled.data]
    if filled.model is not None:
        layers += [filled.model, *([filled.data - filled.model] if phasing is None else [])]
    shown, *others = process(layers, grid, axes, phasing, "none" if echo else window)
    if len(others) == 1:
        others.append(shown - others[0])
    modelled, residual = others or (None, None)
    peaks = np.column_stack([axis.folded(hz) for axis, hz in zip(axes, peaks.T, strict=True)])
    share = float(grid.measured.mean())
    return Spectra(
        axes, shown, modelled, residual, phasing, peaks, labels, fitted, share, filled.doubted
    )


def _phasing(
    filled: Filled, model: Model | None, axes: Sequence[SpectrumAxis], fitted: Bools
) -> Phasing:
    """That of the model's lines if they agree on one; else the data have a say."""
    grid, phasing = filled.grid, None
    if model is not None:
        phasing = phases.of_lines(geometry_of(model, grid.acquisition), model._values, grid)
        if phasing is not None and phasing.scatter < _AGREED:
            return phasing
    phasing = phasing or phases.of_data(filled.data, grid, axes, fitted)
    if len(grid.spectral) > 1:
        return phasing
    return phases.by_wings(filled.data, grid, axes[-1].hz[fitted], phasing)


def _lines(model: Model | None, acquisition: Acquisition) -> tuple[Floats, list[str]]:
    """The frequencies and names of a model's lines; of a sum, those of its first part."""
    while isinstance(model, Sum):
        model = model.model
    if model is None or not (geometry := geometry_of(model, acquisition)).placed:
        return np.empty((0, acquisition.ndim)), []
    return geometry.frequency(model._values), [*map(model._layout.row_name, geometry.amplitude_at)]


def _box(grid: WholeGrid, region: Region | None, peaks: Floats) -> Floats:
    """The region. Where it has no ends, one spectral width that holds the peaks unfolded."""
    box = np.tile([-np.inf, np.inf], (grid.ndim, 1)) if region is None else region.box.copy()
    for r in grid.spectral if len(peaks) else ():
        low, high, half = peaks[:, r].min(), peaks[:, r].max(), 0.5 / grid.dimensions[r].step
        if np.isinf(box[r, 0]) and max(-low, high) > half and high - low < 1.9 * half:
            box[r] = (low + high) / 2 + np.array([-half, half])
    return box
