"""The options of `read`, laid over what a file says."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import count, plural, positive, real, reals, refuse, spread
from spinbound.io.spectrometer.recording import UNCOUNTED, Axis, Loop, Recording

Numbers = float | Sequence[float | None] | Mapping[str, float] | None
Flags = bool | Sequence[bool | None] | Mapping[str, bool] | None
Names = str | Sequence[str | None] | Mapping[str, str] | None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `read`, which documents them."""

    dwell: Numbers = None
    start: Numbers = None
    mhz: Numbers = None
    carrier_ppm: Numbers = None
    nuclei: Names = None
    reverse: Flags = False
    delays: ArrayLike | None = None
    scans: ArrayLike | None = None
    hypercomplex: bool | None = None
    skip: int = 0
    keep: int | None = None
    alternate: Flags = None
    count_time: float | None = None
    dead_time: float | None = None
    filter_delay: float | None = None
    ignore_lists: bool = False
    constant_time: Flags = None
    separate: bool = False

    def __post_init__(self) -> None:
        for name in ("hypercomplex", "ignore_lists", "separate"):
            if not isinstance(value := getattr(self, name), bool | np.bool_ | None):
                raise TypeError(f"{name} must be True or False, not {value!r:.60}")
        if self.delays is not None and self.count_time is not None:
            raise ValueError("delays and count_time both give the times of a series: keep one")


def apply(options: Options, recording: Recording) -> list[bool]:
    """Change a recording as the options say, and return which dimensions are to be mirrored."""
    source, kind = recording.source, recording.format
    if options.hypercomplex is not None and kind != "NumPy":
        raise ValueError(f"{source}: hypercomplex is for .npy files; {kind} states its own")
    if options.ignore_lists and kind != "Bruker":
        raise ValueError(f"{source}: ignore_lists is for Bruker folders, and this is {kind}")
    if options.delays is not None:
        _set_delays(recording, options.delays)
    if options.count_time is not None:
        _set_count_time(recording, positive("count_time", options.count_time))
    for name in ("dwell", "mhz", "carrier_ppm"):
        _set_numbers(recording, name, getattr(options, name))
    for axis, nucleus in zip(
        recording.axes, _each(recording, "nuclei", options.nuclei), strict=True
    ):
        axis.nucleus = axis.nucleus if nucleus is None else nucleus
    _set_time_zero(recording, options)
    if skip := count("skip", options.skip, least=0):
        recording.drop(skip, "skip")
    if options.keep is not None:
        recording.shorten(count("keep", options.keep))
    if options.scans is not None:
        _set_scans(recording, options.scans)
    _set_indirect_flags(recording, options)
    reverse = _flags(recording, "reverse", None if options.reverse is False else options.reverse)
    return [bool(flag) for flag in reverse]


def _each(recording: Recording, name: str, value: Any) -> list[Any]:
    """Spread an option over the dimensions, with None where it leaves one alone."""
    ndim = len(recording.axes)
    if isinstance(value, Mapping):
        values: list[Any] = [None] * ndim
        for key, entry in value.items():
            found = re.fullmatch("[Ff]([0-9])", str(key))
            if not found or not 1 <= int(found[1]) <= ndim:
                raise ValueError(
                    f"{name} counts the dimensions of {recording.source} from F1 to F{ndim}, so "
                    f"it cannot take {key!r:.20}"
                )
            values[int(found[1]) - 1] = entry
    elif isinstance(value, str) or not np.iterable(value):
        values = [*[None] * (ndim - 1), value]
    elif len(values := list(value)) != ndim:
        raise ValueError(
            f"{name} has {plural(len(values), 'value')}, but {recording.source} has "
            f"{plural(ndim, 'dimension')}: give one for each, or one value for the direct one"
        )
    for axis, entry in zip(recording.axes, values, strict=True):
        if entry is not None:
            axis.settle(name)
    return values


def _flags(recording: Recording, name: str, given: Flags) -> list[bool | None]:
    flags = _each(recording, name, given)
    if not all(isinstance(flag, bool | np.bool_ | None) for flag in flags):
        raise TypeError(f"{name} must be True or False, or one per dimension: {given!r:.60}")
    return flags


def _set_numbers(recording: Recording, name: str, given: Numbers) -> None:
    check = positive if name in ("dwell", "mhz") else real
    for r, value in enumerate(_each(recording, name, given)):
        axis = recording.axes[r]
        if value is None:
            continue
        if axis.times is not None and name in ("dwell", "start"):
            raise ValueError(f"{name} does not apply to F{r + 1}, whose times are listed")
        stated = getattr(axis, name)
        setattr(axis, name, check(name, value))
        if name == "dwell" and stated:
            axis.start += axis.start_dwells * (value - stated)
        if stated and stated != value:
            recording.notes.append(f"F{r + 1}: {name} is {value:.9g} as given, not {stated:.9g}")


def _set_time_zero(recording: Recording, options: Options) -> None:
    """Count the filter's delay, and then either replace the first time or add a dead time to it."""
    direct, delay = recording.axes[-1], recording.filter_delay
    if options.filter_delay is not None:
        delay = real("filter_delay", options.filter_delay)
        if delay < 0 or direct.times is not None:
            raise ValueError("filter_delay counts points from 0, and needs evenly spaced times")
    if isinstance(delay, str):
        raise ValueError(
            f"{delay}: give filter_delay, the number of points before the FID reaches half its "
            "height (0 if it starts at once)"
        )
    recording.remove_filter_delay(delay)

    offset, start = direct.start, _each(recording, "start", options.start)[-1]
    _set_numbers(recording, "start", options.start)
    if start is not None:
        if options.dead_time is not None:
            raise ValueError("start and dead_time both time the first point: keep one")
        direct.settle("dead_time")
        if recording.dropped:
            direct.doubt(
                f"start replaces the {offset:.4g} s by which the first point kept follows time "
                "zero, after the filter's transient: to add a dead time to that, give dead_time",
                warn=0 <= direct.start < offset * (1 - 1e-3),
            )
    elif options.dead_time is not None:
        dead_time = real("dead_time", options.dead_time)
        direct.settle("dead_time")
        direct.start += dead_time
        direct.times = None if direct.times is None else direct.times + dead_time


def _set_indirect_flags(recording: Recording, options: Options) -> None:
    axes = recording.axes
    paired = [axis.quadrature is not None for axis in axes]
    evolves = [*(not axis.pseudo for axis in axes[:-1]), False]
    for name, attribute, able, kind in (
        ("alternate", "alternating", paired, "a hypercomplex dimension"),
        ("constant_time", "constant_time", evolves, "an indirect evolution time"),
    ):
        given = getattr(options, name)
        if isinstance(given, bool | np.bool_):  # for all dimensions that can have it
            if given and not any(able):
                raise ValueError(f"{recording.source}: {name} needs {kind}")
            given = [given if can else None for can in able]
        for r, flag in enumerate(_flags(recording, name, given)):
            if flag and not able[r]:
                raise ValueError(f"{name} is for {kind}, and F{r + 1} is not one")
            if flag is not None:
                setattr(axes[r], attribute, bool(flag))


def _set_scans(recording: Recording, scans: ArrayLike) -> None:
    """Average each FID anew, over the scans of its point in the first schedule."""
    counts = reals("scans", scans)
    refuse("scans", counts, counts <= 0, "it must be positive")
    if counts.ndim:
        sizes = recording.loop_sizes()
        if not sizes:
            raise ValueError(
                f"{recording.source}: it has no series of FIDs: give one number as scans"
            )
        first = recording.loops.index(Loop(0))
        reason = f"the first schedule of {recording.source} has {plural(sizes[first], 'point')}"
        counts = spread("scans", counts, (sizes[first],), reason)
        stored = recording.planned if recording.fids is None else len(recording.fids)
        counts = counts[np.unravel_index(np.arange(stored), sizes)[first]]
    counts = counts * recording.averaged
    if recording.fids is not None:
        recording.fids = recording.fids * np.reshape(recording.scans / counts, (-1, 1))
    recording.scans = counts if counts.ndim else float(counts)
    recording.notes = [note for note in recording.notes if note != UNCOUNTED]


def _set_delays(recording: Recording, delays: ArrayLike) -> None:
    times = reals("delays", delays)
    refuse("delays", times, times < 0, "a delay cannot be negative")
    single = [axis for axis in recording.axes[:-1] if axis.quadrature is None]
    series = [axis for axis in single if axis.pseudo] or single
    if len(series) > 1:
        series = [axis for axis in series if axis.times is None and axis.size == times.size]
    if len(series) != 1:
        raise ValueError(
            f"{recording.source}: delays needs just one indirect dimension without quadrature"
        )
    if times.shape != (series[0].size,):
        raise ValueError(
            f"delays has shape {times.shape}, but the series in {recording.source} has "
            f"{plural(series[0].size, 'FID')}"
        )
    series[0].times, series[0].pseudo = times, "delays are given"
    series[0].settle("delays")


def _set_count_time(recording: Recording, seconds: float) -> None:
    axis: Axis | None = next((axis for axis in recording.axes if axis.counts), None)
    if axis is None or axis.counts is None:
        raise ValueError(
            f"{recording.source}: count_time needs a Bruker series with a vclist; give delays"
        )
    axis.settle("delays")
    axis.times = axis.counts() * seconds
