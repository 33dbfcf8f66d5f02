"""Sampling schedules as spectrometers list them: Bruker nuslist and vclist, Varian sampling.sch.

In these files column 1 is the dimension next to the direct one. A `Schedule` has its dimensions in
array order, where that one is last, so the columns are reversed on the way in and out.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, Ints, SpinboundWarning, count, plural, reals
from spinbound._files import PathLike, write_whole
from spinbound.acquisition.generators import on_grid
from spinbound.acquisition.schedule import Schedule
from spinbound.io.text import Numbers, read_numbers

FORMATS = ("nuslist", "vclist", "varian")
_LARGEST_INCREMENT = 10**9
_VARIAN_SECONDS = 3  # a sampling.sch with no larger value after its first row is read as seconds


def read_schedule(
    path: PathLike,
    dwell: ArrayLike,
    *,
    base: int | None = None,
    grid: int | Sequence[int] | None = None,
    start: ArrayLike = 0.0,
    scans: ArrayLike | PathLike = 1,
    hypercomplex: bool | Sequence[bool] = False,
) -> Schedule:
    """Read a list of increments, such as a Bruker nuslist or a Varian sampling.sch.

    The rows keep their order. The file's first column is the dimension next to the direct one, and
    so the last of the schedule; `dwell`, `grid` and `start` are in the schedule's order.

    Parameters
    ----------
    dwell, start, hypercomplex
        As for `uniform`: one value, or one per dimension.
    base
        The number of the first increment, 0 or 1. It is needed only where the file does not show
        it, by holding a 0 or by reaching the size of `grid`.
    grid
        The number of increments in each dimension; by default just enough.
    scans
        One number, one per row, or the path of a vclist with one per row.
    """
    table = read_numbers(path, "an increment")
    values = _whole(path, table, "increment")[:, ::-1]
    columns = values.shape[1]
    if len(values) == 1 and columns > 3:
        raise ValueError(f"{path}: it has {columns} numbers on one line; put each point on its own")
    for name, value in (("dwell", dwell), ("grid", grid)):
        if (shape := np.asarray(value).shape) not in ((), (columns,)):
            raise ValueError(
                f"{path}: it has {plural(columns, 'column')}, but {name} is for "
                f"{plural(shape[0], 'dimension')}"
            )
    sizes = None
    if grid is not None:
        sizes = [count("grid", n) for n in np.broadcast_to(grid, (columns,)).tolist()]
    increments = values - _base(path, table, values, base, sizes)
    if sizes is not None and (beyond := (increments >= sizes).any(axis=1)).any():
        raise ValueError(
            f"{path}, line {table.lines[np.argmax(beyond)]}: this point lies beyond the grid of "
            f"{' x '.join(map(str, sizes[::-1]))} increments, in the order of the file's columns"
        )
    counts = read_vclist(scans) if isinstance(scans, str | os.PathLike) else reals("scans", scans)
    if counts.shape not in ((), (len(values),)):
        raise ValueError(
            f"scans has {plural(counts.size, 'value')}, but {path} has {plural(len(values), 'row')}"
        )
    return on_grid(increments, dwell, sizes, start, counts, hypercomplex)


def read_vclist(path: PathLike) -> Floats:
    """Read one number of scans per line."""
    table = read_numbers(path, "a number of scans")
    if table.values.shape[1] != 1:
        raise ValueError(f"{path}: it has {table.values.shape[1]} columns, and a vclist has one")
    return _whole(path, table, "number of scans")[:, 0].astype(np.float64)


def write_schedule(path: PathLike, schedule: Schedule, *, format: str | None = None) -> None:
    """Write the points that have scans, in order, for a spectrometer.

    Parameters
    ----------
    format
        "nuslist" (Bruker) or "varian" (sampling.sch) for the increments, counted from 0.
        "vclist" (Bruker) for the scans of the same points, one per line. By default a file named
        like vclist or *.sch gets that format, and any other is a nuslist.
    """
    if not isinstance(schedule, Schedule):
        raise TypeError(
            f"schedule must be a Schedule, such as acquisition.schedules[0], not {schedule!r:.60}"
        )
    kind = schedule_format(path, format)
    text = schedule_text(schedule, kind)
    used = schedule.scans[schedule.scans > 0]
    write_whole(path, text)
    if kind != "vclist" and np.ptp(used) > 0:
        warnings.warn(
            f"{path}: the schedule has {used.min():g} to {used.max():g} scans per point, which "
            'this format cannot hold; write them too, with format="vclist"',
            SpinboundWarning,
            stacklevel=2,
        )


def schedule_format(path: PathLike, format: str | None) -> str:
    """Check a format's name, or take it from the file's."""
    if format is None:
        name = Path(path).name.lower()
        return "vclist" if "vclist" in name else "varian" if name.endswith(".sch") else "nuslist"
    if format not in FORMATS:
        raise ValueError(f'format is {format!r}: give "nuslist", "vclist" or "varian"')
    return format


def schedule_text(schedule: Schedule, kind: str) -> str:
    """The content of a file in one of `FORMATS`."""
    used = schedule.scans > 0
    if kind == "vclist":
        scans = schedule.scans[used]
        if (broken := scans != np.rint(scans)).any():
            raise ValueError(f"a vclist holds whole scans, but a point has {scans[broken][0]:g}")
        return "".join(f"{int(n)}\n" for n in scans)
    if schedule.increments is None:
        raise ValueError(
            f"the {kind} format lists increments, but these times are on no grid; make the "
            "schedule with a dwell, as in exponential(..., dwell=)"
        )
    rows = schedule.increments[used, ::-1]
    if kind == "varian" and rows[1:].max(initial=0) <= _VARIAN_SECONDS:
        raise ValueError(
            f"a sampling.sch with no increment above {_VARIAN_SECONDS} after its first row is "
            "taken for times in seconds by the spectrometer; add a later point"
        )
    return "".join(" ".join(map(str, row)) + "\n" for row in rows.tolist())


def _whole(path: PathLike, table: Numbers, noun: str) -> Ints:
    values = table.values
    bad = (values != np.rint(values)) | (values < 0) | (values > _LARGEST_INCREMENT)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise ValueError(
            f"{path}, line {table.lines[row]}: {values[row, column]:g} is no {noun}, which is a "
            f"whole number from 0 to {_LARGEST_INCREMENT:,}"
        )
    return values.astype(np.int64)


def _base(
    path: PathLike, table: Numbers, values: Ints, base: int | None, sizes: list[int] | None
) -> int:
    zeros = (values == 0).any(axis=1)
    if base is None:
        if zeros.any():
            return 0
        if sizes is not None and (values == sizes).any():
            return 1
        raise ValueError(
            f"{path}: no increment is 0, so it is unclear whether the list counts from 0 or "
            "from 1; set base to 0 or 1"
        )
    if (base := count("base", base, least=0)) > 1:
        raise ValueError(f"base is {base}: give 0 or 1")
    if base == 1 and zeros.any():
        raise ValueError(
            f"{path}, line {table.lines[np.argmax(zeros)]}: base is 1, but this row holds a 0"
        )
    return base
