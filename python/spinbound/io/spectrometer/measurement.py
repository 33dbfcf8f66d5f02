"""Data and acquisition in our conventions, put together from a file's recording."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from spinbound._checks import Bools, Complexes, Floats, Ints, plural
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.generators import on_grid
from spinbound.acquisition.measurement import Measurement
from spinbound.acquisition.schedule import Schedule
from spinbound.io.spectrometer.recording import Axis, Recording
from spinbound.io.spectrometer.unmeasured import measured_part


def assemble(recording: Recording, reverse: list[bool], *, whole: bool) -> Measurement:
    """Sort the FIDs into schedules, and mirror the dimensions that `reverse` flags.

    Unless `whole`, points that were not measured are left out.
    """
    _check_axes(recording, reverse)
    if recording.fids is not None:
        _keep_finished(recording, recording.fids)
        _blank_incomplete(recording, recording.fids)
    signs = _signs(recording, reverse)
    scans = _scans(recording)
    axes, increments = recording.axes, recording.increments
    if increments is None:
        schedules = [_schedule([axis], np.arange(axis.size)[:, None]) for axis in axes]
    else:
        direct = np.arange(axes[-1].size)[:, None]
        schedules = [_schedule(axes[:-1], increments), _schedule(axes[-1:], direct)]
    schedules[0] = schedules[0].replace(scans=scans)

    nuclei = [None if axis.pseudo else axis.nucleus for axis in axes]
    data, acquisition = None, Acquisition(schedules, nuclei=nuclei, recycle=recording.recycle)
    if recording.fids is not None:
        data = _cos_and_sin(recording, recording.fids, reverse)
        data = np.ascontiguousarray(data.reshape(acquisition.shape))
        if not whole:
            data, acquisition, left_out = measured_part(data, acquisition)
            recording.notes += left_out
    if (mhz := _scale(recording, "mhz")) is not None:
        carrier_ppm = _scale(recording, "carrier_ppm")
        acquisition = acquisition.replace(mhz=np.multiply(signs, mhz), carrier_ppm=carrier_ppm)
    notes = (*recording.notes, *(doubt.text for doubt in recording.doubts()))
    return Measurement(data, acquisition, recording.format, notes)


def _check_axes(recording: Recording, reverse: list[bool]) -> None:
    for r, axis in enumerate(recording.axes):
        if axis.pseudo and axis.times is None:
            other = "" if axis.counts is None else ", or count_time, the seconds of one count"
            if recording.format == "Bruker":
                other += "; or ignore_lists, if the list is not what this dimension steps through"
            raise ValueError(
                f"{recording.source}: F{r + 1} is a series ({axis.pseudo}), but the files do not "
                f"give its times: give delays, {plural(axis.size, 'value')} in seconds{other}"
            )
        if axis.times is None and axis.dwell is None:
            raise ValueError(
                f"{recording.source}: the file does not give the time between points in F{r + 1}: "
                "give dwell, in seconds (1 / spectral width)"
            )
        if axis.pseudo and reverse[r]:
            raise ValueError(f"cannot reverse F{r + 1}: it is a list of delays")


def _signs(recording: Recording, reverse: list[bool]) -> list[int]:
    """-1 for each complex dimension in which higher ppm is lower frequency.

    Conjugation mirrors all complex dimensions at once, so no change to the data can set one right.
    """
    signs = [
        -1
        if axis.quadrature is None and not axis.pseudo and axis.mirrored ^ flag ^ reverse[-1]
        else 1
        for axis, flag in zip(recording.axes, reverse, strict=True)
    ]
    if -1 in signs and any(axis.mhz is None and not axis.pseudo for axis in recording.axes):
        raise ValueError(
            f"F{signs.index(-1) + 1} is complex, not hypercomplex, so it can only be reversed "
            "together with the direct dimension, or on a ppm scale: give mhz and carrier_ppm"
        )
    return signs


def _keep_finished(recording: Recording, fids: Complexes) -> None:
    """Cut a stopped run back to whole turns of its slowest loop."""
    if not np.isfinite(fids).all():
        fid, point = np.argwhere(~np.isfinite(fids))[0]
        raise ValueError(f"{recording.source}: point {point} of FID {fid + 1} is not finite")
    blank = np.asarray(~fids.any(axis=1))
    filled = np.flatnonzero(~blank)
    if not filled.size:
        raise ValueError(f"{recording.source}: it holds only zeros, so nothing was measured")
    measured, planned = int(filled[-1]) + 1, recording.planned
    if len(fids) == planned and _by_point(recording, blank, np.all)[:measured].any():
        return  # gaps before the end: not stopped, but sampled sparsely and expanded to the grid
    if measured < planned:
        turn = math.prod(recording.loop_sizes()[1:])
        turns, slowest = measured // turn, recording.loops[0]
        if not turns or slowest.quadrature:
            raise ValueError(
                f"{recording.source}: the run stopped after {plural(measured, 'FID')} of "
                f"{planned}, before one increment was complete"
            )
        if recording.increments is not None:
            recording.increments = recording.increments[:turns]
        else:
            axis = recording.axes[slowest.axis]
            axis.size = turns
            axis.times = None if axis.times is None else axis.times[:turns]
        recording.notes.append(
            f"the run stopped after {measured} of {planned} FIDs: kept the first {turns * turn}"
        )
    recording.fids = fids[: recording.planned]


def _by_point(recording: Recording, flags: Bools, combine: Callable[..., Any]) -> Bools:
    """Give each FID `np.all` or `np.any` of the flags of the FIDs of its increment."""
    shaped = flags.reshape(recording.loop_sizes() or 1)
    within = tuple(k for k, loop in enumerate(recording.loops) if loop.quadrature)
    return np.broadcast_to(combine(shaped, axis=within, keepdims=True), shaped.shape).ravel()


def _blank_incomplete(recording: Recording, fids: Complexes) -> None:
    """Count an increment as unmeasured if one of its FIDs is.

    A simulation without noise has sin rows of zeros too: at time zero, or all of them.
    """
    blank = np.asarray(~fids.any(axis=1))
    if not blank.any():
        return
    loops, places = recording.loops, np.unravel_index(np.arange(len(fids)), recording.loop_sizes())
    turns = [place for loop, place in zip(loops, places, strict=True) if not loop.quadrature]
    own = [loop.axis for loop in loops if not loop.quadrature]
    for loop, part in zip(loops, places, strict=True):
        if loop.quadrature:
            increments = recording.increments
            step = (
                turns[own.index(loop.axis)]
                if increments is None
                else increments[turns[0], loop.axis]
            )
            blank &= (part == 0) | (step > 0)
    incomplete = _by_point(recording, blank, np.any)
    if fids[~incomplete].any() and np.count_nonzero(~incomplete) > 2 ** (len(loops) - len(own)):
        recording.fids = np.where(incomplete[:, None], 0, fids)
    elif (incomplete & fids.any(axis=1)).any():
        recording.axes[-1].doubt(
            "nearly every increment has an FID of only zeros: if those were not measured, a fit "
            "is wrong",
            warn=True,
        )


def _order(recording: Recording) -> list[int]:
    """The loops in array order: axis by axis, increments before quadrature."""
    return sorted(range(len(recording.loops)), key=recording.loops.__getitem__)


def _scans(recording: Recording) -> float | Floats:
    """Scans at each point of the first schedule."""
    if not isinstance(recording.scans, np.ndarray):
        return recording.scans
    per_fid = recording.scans[: recording.planned].reshape(recording.loop_sizes() or 1)
    if recording.loops:
        per_fid = per_fid.transpose(_order(recording))
    per_point = per_fid.reshape(len(per_fid), -1)
    if np.ptp(per_point, axis=1).any():
        recording.notes.append(
            "FIDs of one increment differ in their scans: each is averaged over its own, and the "
            "schedule states the fewest"
        )
    fewest: Floats = per_point.min(axis=1)
    return fewest


def _schedule(axes: list[Axis], increments: Ints) -> Schedule:
    if any(axis.times is not None for axis in axes):
        times = [
            axis.start + steps * (axis.dwell or 0.0) if axis.times is None else axis.times[steps]
            for axis, steps in zip(axes, increments.T, strict=True)
        ]
        return Schedule(
            np.column_stack(times),
            hypercomplex=[axis.quadrature is not None for axis in axes],
            pseudo=[bool(axis.pseudo) for axis in axes],
            constant_time=[axis.constant_time for axis in axes],
        )
    return on_grid(
        increments,
        np.array([axis.dwell for axis in axes]),
        [axis.size for axis in axes],
        [axis.start for axis in axes],
        hypercomplex=[axis.quadrature is not None for axis in axes],
        constant_time=[axis.constant_time for axis in axes],
    )


def _scale(recording: Recording, name: str) -> list[float] | None:
    """`mhz` or `carrier_ppm` of every dimension, or None with a note if one lacks it."""
    values = [1.0 if axis.pseudo else getattr(axis, name) for axis in recording.axes]
    if missing := [f"F{r + 1}" for r, value in enumerate(values) if value is None]:
        options = "mhz and carrier_ppm" if name == "mhz" else name
        recording.notes.append(f"there is no ppm scale: give {options} for {', '.join(missing)}")
        return None
    return values


def _cos_and_sin(recording: Recording, fids: Complexes, reverse: list[bool]) -> Complexes:
    """Return the FIDs with one array axis per loop, in array order, as cos and sin rows."""
    data = fids.reshape(*recording.loop_sizes(), -1).transpose(*_order(recording), -1)
    for place, loop in enumerate(sorted(recording.loops)):
        axis = recording.axes[loop.axis]
        if not loop.quadrature or axis.quadrature is None:
            continue
        mixing = axis.quadrature * [[1], [-1 if reverse[loop.axis] else 1]]
        if not np.array_equal(mixing, np.eye(2)):
            data = np.moveaxis(np.tensordot(mixing, data, (1, place)), 0, place)
        if axis.alternating:
            steps, along = np.arange(axis.size), place - 1
            if recording.increments is not None:
                steps, along = recording.increments[:, loop.axis], 0
            data = data * (1 - 2 * (steps % 2)).reshape(-1, *[1] * (data.ndim - along - 1))
    return data.conj() if reverse[-1] else data
