"""Data on their whole grid: the measured points as they are, and a model in the gaps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spinbound._checks import Complexes, Floats, Ints, listing, plural
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.measurement import Measurement
from spinbound.fitting.display.phasing import of_data, of_lines
from spinbound.fitting.geometry import Geometry, geometry_of
from spinbound.fitting.phase_law import folded
from spinbound.fitting.region.region import Region
from spinbound.models.components import ABSENT
from spinbound.models.model import Model
from spinbound.models.problem import bind
from spinbound.models.signal import signal
from spinbound.spectra.gaps import thresholded
from spinbound.spectra.gridding import WholeGrid
from spinbound.spectra.processing import Phasing, has_absorption, make_axes
from spinbound.spectra.resolution import dimensions
from spinbound.spectra.weak_lines import LineFilter, weak_lines

# On a quarter of a real HSQC's rows, limits from 0.15 to 0.5 radians gave the same gaps.
_ASTRAY = 0.3
_FEWEST_FOR_LAW = 20  # lines
_MOST_ASTRAY = 0.3  # of them
_LAWLESS = 0.6  # radians of scatter: overlap and solvent give up to 0.5, and random phases 1
_MOST_SINCS = 1 << 23


class Filled(NamedTuple):
    """Values on a whole grid."""

    grid: WholeGrid
    data: Complexes
    model: Complexes | None
    doubted: list[str]  # the model's lines that were kept out of the gaps


def grid_of(acquisition: Acquisition, model: Model | None) -> WholeGrid:
    """The grid, with a series for each indirect dimension in which the model is not a wave."""
    if model is None or not len(geometry := geometry_of(model, acquisition)):
        return WholeGrid(acquisition)
    still = (geometry.frequency_at[:, :-1] == ABSENT).all(axis=0)
    return WholeGrid(acquisition, np.flatnonzero(still).tolist())


def fill(data: Complexes, grid: WholeGrid, model: Model | None, region: Region | None) -> Filled:
    """Put any model in the gaps, and with it whatever stands out in the residual."""
    values, measured = grid.place(data), grid.measured
    modelled = None if model is None else grid.unfolded(signal(model, grid.whole()))
    if measured.all():
        return Filled(grid, values, modelled, [])
    estimate, doubted = np.zeros_like(values) if modelled is None else modelled, []
    if _can_phase(grid, model):
        phasing, rates = None, 1 / np.array([np.ptp(d.times) or 1.0 for d in grid.dimensions])
        if model is not None:
            geometry, theta = geometry_of(model, grid.acquisition), model._values.copy()
            if (phasing := of_lines(geometry, theta, grid)) is not None:
                widths = np.median(geometry.shapes(theta)[:, 1], axis=0)
                cut_off = geometry.resolution.broadened(np.zeros(grid.ndim))
                rates = np.sqrt(np.maximum(widths**2 - cut_off**2, 0))
                if len(places := _doubted(geometry, theta, phasing, widths[-1])):
                    theta[places], doubted = 0.0, [*map(model._layout.row_name, places)]
                    estimate = grid.unfolded(signal(model._evolve(theta), grid.whole()))
        left = (values - estimate) * measured
        estimate = estimate + _as_lines(left, grid, region, phasing, rates)
    estimate = estimate + thresholded((values - estimate) * measured, grid)
    return Filled(grid, np.where(measured, values, estimate), modelled, doubted)


def _as_lines(
    left: Complexes, grid: WholeGrid, region: Region | None, phasing: Phasing | None, rates: Floats
) -> Complexes:
    """Explain a residual within the region by lines of one shape, and of the usual phases."""
    axes = make_axes(grid, None if region is None else region.box, fine=False)
    strong = np.zeros_like(left)
    if phasing is None or phasing.scatter > _LAWLESS:
        strong = thresholded(left, grid)
        everywhere = np.ones(len(axes[-1].hz), bool)
        phasing = phasing or of_data(np.where(grid.measured, left, strong), grid, axes, everywhere)
        # Lines of one phase do better than thresholding, unless the true ones have many.
        strong *= phasing.scatter > _LAWLESS
    lines = LineFilter(grid, axes, phasing, rates)
    return strong + weak_lines((left - strong) * grid.measured, grid, lines)


def _can_phase(grid: WholeGrid, model: Model | None) -> bool:
    """Whether the residual can be taken for plain lines that are absorptive on an even grid."""
    direct = grid.dimensions[-1]
    if model is not None:
        components = bind(model, grid.acquisition).components[0]
        if components.basis or components.centre is not None:
            return False
    even = all(grid.dimensions[r].dwell for r in grid.spectral)
    return even and not direct.series and not direct.hypercomplex and has_absorption(grid)


def _doubted(geometry: Geometry, theta: Floats, phasing: Phasing, rate: float) -> Ints:
    """The amplitudes of the lines in columns where an indirect phase departs from all the others.

    The instrument gives every line the same, so such a line stands in for several that the rows
    of a crowded column could not tell apart. It fits those rows, and is far off in the gaps.
    """
    frequency, at = geometry.frequency(theta), geometry.indirect_at
    left = folded(theta[at] - phasing.zero - 2 * np.pi * frequency * phasing.delay)
    astray = ((np.abs(left) > _ASTRAY) & (at != ABSENT)).any(axis=1)
    if len(astray) < _FEWEST_FOR_LAW or astray.mean() > _MOST_ASTRAY:
        return np.empty(0, np.int64)
    gaps = np.abs(frequency[:, -1, None] - frequency[astray, -1])
    return np.asarray(geometry.amplitude_at[(gaps <= rate / np.pi).any(axis=1)])


def on_even_times(
    data: Complexes, acquisition: Acquisition, model: Model
) -> tuple[Complexes, Acquisition]:
    """For a spectrum, move each schedule that is on no grid onto one, if a model of lines allows.

    The model is exact there. The residual keeps its Fourier sums, by sinc interpolation.
    """
    grid, schedules, residual = grid_of(acquisition, model), list(acquisition.schedules), None
    for axis, own in enumerate(dimensions(acquisition)):
        dimension, schedule = grid.dimensions[own.start], schedules[axis]
        if schedule.ndim > 1 or dimension.series or dimension.dwell:
            continue
        times, step = dimension.times, dimension.step
        size = int(np.ptp(times) / step) + 1
        if size * len(schedule) > _MOST_SINCS or not geometry_of(model, acquisition).placed:
            continue
        residual = data - signal(model, acquisition) if residual is None else residual
        even, old = times[0] + step * np.arange(size), schedule.times[:, 0]
        # Points that lie closer than a step, or are repeats, share its weight.
        near = np.maximum(1 - np.abs(old[:, None] - old) / step, 0) @ schedule.scans
        sincs = np.sinc((even[:, None] - old) / step) * schedule.scans / np.where(near, near, 1)
        sincs = np.kron(sincs, np.eye(1 + dimension.hypercomplex))
        residual = np.moveaxis(np.tensordot(sincs, residual, (1, axis)), 0, axis)
        schedules[axis] = schedule.replace(times=even, scans=1, dwell=step, start=times[0])
    if residual is None:
        return data, acquisition
    acquisition = acquisition.replace(schedules=schedules, noise_ar=None)
    return signal(model, acquisition) + residual, acquisition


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
    filled, notes = fill(data, grid, model, region), []
    if (share := grid.measured.mean()) < 1:
        notes.append(
            f"{share:.1%} of these points were measured, and the others come from a fit: they are "
            "for spectra, and errors from a new fit of them would be too small"
        )
    if filled.doubted:
        lines = f"{plural(len(filled.doubted), 'line')} ({listing(filled.doubted)})"
        notes.append(
            f"the gaps leave out {lines}, in columns where an indirect phase departs from the "
            "others': the fit was probably misled there, so their signal is carried as residual"
        )
    return Measurement(
        grid.folded(filled.data).copy(), grid.whole(), "reconstruction", tuple(notes)
    )
