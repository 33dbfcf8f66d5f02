"""A series as planes: which rows belong to which, and the peaks without their pseudo dimension."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spinbound._checks import Complexes, Floats, Ints, plural
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.schedule import DIMENSION_KINDS, Schedule
from spinbound.fitting.phases import start_name
from spinbound.models.peaks import Peaks
from spinbound.models.signal import jacobian


@dataclass(frozen=True, eq=False)
class Stack:
    """Planes that all have the same increments."""

    data: Complexes  # (planes, *acquisition.shape)
    values: Floats  # of the pseudo dimension, (planes,)
    scans: Floats  # (planes,); they multiply those of the acquisition
    acquisition: Acquisition  # of one plane


def pseudo_dimension(acquisition: Acquisition) -> int:
    """The dimension that the series steps through."""
    found = np.flatnonzero(acquisition.pseudo)
    if len(found) != 1:
        raise ValueError(
            f"the acquisition has {plural(len(found), 'pseudo dimension')}, and a series needs "
            "one: give read the delays, or the schedule pseudo=True"
        )
    if found[0] >= acquisition.ndim - acquisition.schedules[-1].ndim:
        raise ValueError("the pseudo dimension is in the last schedule: put the direct one last")
    return int(found[0])


def locate(acquisition: Acquisition) -> tuple[int, int]:
    """The schedule that holds the pseudo dimension, and its column there."""
    places = [(s, c) for s, each in enumerate(acquisition.schedules) for c in range(each.ndim)]
    return places[pseudo_dimension(acquisition)]


def stacked(data: Complexes, acquisition: Acquisition) -> Stack | None:
    """Sort the data into planes; None if those differ in their increments."""
    axis, column = locate(acquisition)
    schedules = list(acquisition.schedules)
    own = schedules.pop(axis)
    values, scans, planes = own.times[:, column], own.scans, np.moveaxis(data, axis, 0)
    if own.ndim > 1:
        values, counts = np.unique(values, return_counts=True)
        if np.ptp(counts):
            return None
        others = np.delete(own.times, column, axis=1)
        order = np.lexsort([*others.T, own.times[:, column]]).reshape(len(values), -1)
        shared = own.scans[order].sum(axis=0)
        scans = own.scans[order].sum(axis=1) / shared.sum()
        if np.ptp(others[order], axis=0).any() or not np.allclose(
            np.outer(scans, shared), own.scans[order]
        ):
            return None
        schedules.insert(axis, _increments(own, column, others[order[0]], shared))
        rows = planes.reshape(len(own), -1, *planes.shape[1:])[order]
        planes = np.moveaxis(rows.reshape(len(values), -1, *planes.shape[1:]), 1, axis + 1)
    if not scans.all():
        raise ValueError("some planes have no scans: leave them out of the acquisition and data")
    return Stack(planes, values, scans, _one_plane(acquisition, schedules))


def pooled(
    data: Complexes, acquisition: Acquisition, profile: Floats
) -> tuple[Complexes, Acquisition]:
    """One plane with the increments of all, for peaks whose intensities follow `profile`."""
    (axis, column), schedules = locate(acquisition), list(acquisition.schedules)
    own, sizes = schedules[axis], profile[planes_of(acquisition)[1]]
    used = np.flatnonzero(own.scans * sizes)
    times, to = np.unique(np.delete(own.times[used], column, 1), axis=0, return_inverse=True)
    scans = np.asarray(np.bincount(to.ravel(), (own.scans * sizes**2)[used]), np.float64)
    rows = np.moveaxis(data, axis, 0)
    total = np.zeros((len(times), rows.size // len(own)), np.complex128)
    np.add.at(total, to.ravel(), (rows.reshape(len(own), -1) * (own.scans * sizes)[:, None])[used])
    schedules[axis] = _increments(own, column, times, scans)
    plane = np.moveaxis((total / scans[:, None]).reshape(-1, *rows.shape[1:]), 0, axis)
    return plane, _one_plane(acquisition, schedules)


def _increments(own: Schedule, column: int, times: Floats, scans: Floats) -> Schedule:
    kinds: dict[str, Any] = {n: np.delete(getattr(own, n), column) for n in DIMENSION_KINDS}
    return Schedule(times, scans, **kinds)


def _one_plane(acquisition: Acquisition, schedules: list[Schedule]) -> Acquisition:
    r = pseudo_dimension(acquisition)
    scales = {
        name: None
        if (value := getattr(acquisition, name)) is None
        else [*value[:r], *value[r + 1 :]]
        for name in ("mhz", "carrier_ppm", "nuclei")
    }
    return acquisition.replace(schedules=schedules, **scales)


def planes_of(acquisition: Acquisition) -> tuple[Floats, Ints]:
    """The planes' values, and the plane of each point in the pseudo dimension's schedule."""
    axis, column = locate(acquisition)
    values = (own := acquisition.schedules[axis]).times[:, column]
    return np.unique(values, return_inverse=True) if own.ndim > 1 else (values, np.arange(len(own)))


def retimed(acquisition: Acquisition, values: Floats) -> Acquisition:
    """Give the planes other times."""
    (axis, column), (old, plane_of) = locate(acquisition), planes_of(acquisition)
    if np.array_equal(old, values):
        return acquisition
    schedules = list(acquisition.schedules)
    times = schedules[axis].times.copy()
    times[:, column] = values[plane_of]
    schedules[axis] = schedules[axis].replace(times=times, dwell=None, start=0.0, grid=None)
    return acquisition.replace(schedules=schedules)


def in_dimensions(peaks: Peaks, dimensions: Sequence[int | None]) -> Peaks:
    """The same peaks in some of their dimensions, with all that is known of them there.

    None stands for a new dimension, in which all is zero.
    """

    def taken(values: NDArray[Any], new: int) -> NDArray[Any]:
        if values.ndim == 1:
            return values
        return np.insert(values, 0, new, axis=1)[:, [0 if d is None else d + 1 for d in dimensions]]

    moved = {start_name(d): start_name(r) for r, d in enumerate(dimensions) if d is not None}
    known = peaks._knowledge.subset({name: moved.get(name, name) for name in peaks.parameters})
    peaks = peaks._evolve(None, known)
    groups: dict[str, Any] = {n: taken(v, 0) for n, v in peaks.parameters.items() if v.ndim}
    other = Peaks(**groups, labels=peaks.labels)
    knowledge, at = other._knowledge, np.full(len(peaks._values) + 1, -1)  # the last takes the new
    for name in groups:
        at[taken(peaks._indices(name), -1)] = other._indices(name)
    for name in known.links:
        knowledge = knowledge.extended(peaks._layout.groups[name], link=True)
        at[peaks._layout.place(name)] = knowledge.layout.place(name)
    theta = np.append(other._values, [peaks.parameters[name] for name in known.links])
    return other._evolve(theta, knowledge.overlaid(known, at[:-1]))


def with_pseudo(peaks: Peaks, r: int, amplitude: Floats, rate: Floats) -> Peaks:
    """Add dimension r, in which the peaks only decay. Their indirect phases become known."""
    whole = in_dimensions(peaks, [*range(r), None, *range(r, peaks.frequency.shape[1])])
    theta = whole._values.copy()
    theta[whole._indices("amplitude")], theta[whole._indices("decay")[:, r]] = amplitude, rate
    whole = whole._evolve(theta)
    return whole.fix("indirect_phase") if "indirect_phase" in whole.parameters else whole


def factors(peaks: Peaks, acquisition: Acquisition) -> tuple[Complexes, Complexes]:
    """Each peak's signal at unit amplitude: ``(rows, F)`` times ``(direct points, F)``."""
    parts, first = [], 0
    for schedule in acquisition.schedules:
        own = slice(first, first + schedule.ndim)
        groups: dict[str, Any] = {n: v[:, own] for n, v in peaks.parameters.items() if v.ndim > 1}
        groups["decay"] = np.where(schedule.pseudo, 0.0, groups["decay"])
        unit = Peaks(np.ones(len(peaks)), **groups).fix("phase", *groups)
        parts.append(jacobian(unit, Acquisition(schedule)))
        first = own.stop
    rows = np.exp(1j * peaks.phase)[None]
    for part in parts[:-1]:
        rows = (rows[:, None] * part).reshape(-1, len(peaks))
    return rows, parts[-1]
