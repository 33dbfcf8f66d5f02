"""Data of any schedules, laid out with one array axis for each dimension."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from spinbound._checks import Bools, Complexes, Floats, Ints
from spinbound._limits import check_array
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.grid import grid_step
from spinbound.acquisition.schedule import Schedule


class Dimension(NamedTuple):
    """The points of one dimension, measured or not."""

    times: Floats  # rising, unless it is a series
    dwell: float | None  # None off grid, and in a series
    hypercomplex: bool
    series: bool  # whether nothing oscillates in it, so that it is not transformed

    @property
    def step(self) -> float:
        """The dwell; off grid, one of the shorter steps."""
        return self.dwell or float(np.percentile(np.diff(self.times), 10))


class WholeGrid:
    """Every combination of the times of R dimensions, and which of them were measured.

    Values on it are ``(*parts, *sizes)``: R axes for cos and sin, of length 1 in a dimension that
    is not hypercomplex, and then R axes for the times. The dimensions in `series` count as pseudo.
    """

    def __init__(self, acquisition: Acquisition, series: Collection[int] = ()) -> None:
        self.acquisition = acquisition
        self.dimensions: list[Dimension] = []
        self._places: list[Ints] = []  # of each schedule's points, among those of its whole grid
        self._sizes: list[list[int]] = []
        for schedule in acquisition.schedules:
            first = len(self.dimensions)
            own = [_dimension(schedule, k, first + k in series) for k in range(schedule.ndim)]
            self.dimensions += [dimension for dimension, _ in own]
            self._sizes.append([len(dimension.times) for dimension, _ in own])
            self._places.append(np.ravel_multi_index([at for _, at in own], self._sizes[-1]))
        self.ndim = len(self.dimensions)
        self.sizes = tuple(len(each.times) for each in self.dimensions)
        self.parts = tuple(1 + each.hypercomplex for each in self.dimensions)
        self.spectral = [r for r, each in enumerate(self.dimensions) if not each.series]
        remedy = "give the schedule a smaller grid, or fewer points that lie on none"
        check_array("the whole grid", 16 * math.prod(self.parts + self.sizes), remedy)
        self._scans = [
            np.bincount(places, schedule.scans, math.prod(sizes))
            for places, schedule, sizes in zip(
                self._places, acquisition.schedules, self._sizes, strict=True
            )
        ]

    @property
    def scans(self) -> Floats:
        """At each point, with R axes. Those of a schedule with equal scans have length 1."""
        product = np.ones(())
        for scans, sizes in zip(self._scans, self._sizes, strict=True):
            own = scans.reshape(sizes) if np.ptp(scans) else scans[:1].reshape([1] * len(sizes))
            product = np.multiply.outer(product, own)
        return product

    @property
    def measured(self) -> Bools:
        """Broadcasts as `scans` does."""
        return self.scans > 0

    def whole(self) -> Acquisition:
        """The acquisition of every point. Those not measured get the median of the scans."""
        schedules, dimensions = [], iter(self.dimensions)
        for schedule, scans in zip(self.acquisition.schedules, self._scans, strict=True):
            own = [next(dimensions) for _ in range(schedule.ndim)]
            times = np.meshgrid(*(each.times for each in own), indexing="ij")
            filled = np.where(scans > 0, scans, np.median(scans[scans > 0]))
            whole = schedule.replace(times=np.reshape(times, (len(own), -1)).T, scans=filled)
            if whole.dwell is None and all(each.dwell for each in own):
                whole = whole.replace(dwell=[each.dwell for each in own], start=whole.times[0])
            schedules.append(whole)
        return self.acquisition.replace(schedules=schedules, sigma=None, noise_ar=None)

    def place(self, data: Complexes) -> Complexes:
        """Lay out data of the acquisition, with zeros in the gaps and repeats averaged."""
        for axis, schedule in enumerate(self.acquisition.schedules):
            places, scans = self._places[axis], self._scans[axis]
            if np.array_equal(places, np.arange(len(scans))) and scans.all():
                continue
            rows = np.moveaxis(data, axis, 0)
            points, used = rows.reshape(len(schedule), -1), schedule.scans > 0
            shares = schedule.scans[used] / scans[places[used]]
            spread = np.zeros((len(scans), points.shape[1]), np.complex128)
            np.add.at(spread, places[used], points[used] * shares[:, None])
            data = np.moveaxis(spread.reshape(-1, *rows.shape[1:]), 0, axis)
        return self.unfolded(data)

    def unfolded(self, data: Complexes) -> Complexes:
        """Lay out data of the `whole` acquisition."""
        order, shape = self._row_order(), self.parts + self.sizes
        return data.reshape([shape[axis] for axis in order]).transpose(np.argsort(order))

    def folded(self, values: Complexes) -> Complexes:
        """The inverse of `unfolded`."""
        rows = [
            len(scans) * schedule.rows // len(schedule)
            for scans, schedule in zip(self._scans, self.acquisition.schedules, strict=True)
        ]
        return np.ascontiguousarray(values.transpose(self._row_order())).reshape(rows)

    def _row_order(self) -> list[int]:
        """In data each schedule has its times, and then its cos and sin."""
        order: list[int] = []
        for sizes in self._sizes:
            own = range(len(order) // 2, len(order) // 2 + len(sizes))
            order += [*(self.ndim + r for r in own), *own]
        return order


def _dimension(schedule: Schedule, k: int, series: bool) -> tuple[Dimension, Ints]:
    """Return a schedule's dimension k, and the place of each point in it."""
    times, hypercomplex = schedule.times[:, k], schedule.hypercomplex[k]
    distinct, places = np.unique(times, return_inverse=True)
    if series or schedule.pseudo[k] or len(distinct) == 1:
        if schedule.ndim == 1:  # each plane stays one, in its place
            distinct, places = times, np.arange(len(times))
        return Dimension(distinct, None, hypercomplex, True), places
    if schedule.dwell is not None and schedule.grid is not None:
        start, dwell, size = schedule.start[k], float(schedule.dwell[k]), schedule.grid[k]
    elif step := grid_step(distinct):
        start, dwell, size = distinct[0], step, round(np.ptp(distinct) / step) + 1
    else:
        return Dimension(distinct, None, hypercomplex, False), places
    places = np.rint((times - start) / dwell).astype(np.int64)
    return Dimension(start + dwell * np.arange(size), dwell, hypercomplex, False), places


def around(combine: np.ufunc, values: Any, axes: Iterable[int]) -> Any:
    """Combine each point with its neighbours along periodic axes, as by `np.add`."""
    for axis in axes:
        values = combine(values, combine(np.roll(values, 1, axis), np.roll(values, -1, axis)))
    return values


def both_senses(values: Complexes, grid: WholeGrid) -> Complexes:
    """Turn cos and sin into cos + i·sin, and cos - i·sin, in which a line turns the other way."""
    for r, dimension in enumerate(grid.dimensions):
        if dimension.hypercomplex:
            cos, sin = np.split(values, 2, r - 2 * grid.ndim)
            values = np.concatenate([cos + 1j * sin, cos - 1j * sin], r - 2 * grid.ndim)
    return values
