"""Sampling schedules as spectrometers list them: Bruker nuslist and vclist, Varian sampling.sch.

In these files column 1 is the dimension next to the direct one. A `Schedule` has its dimensions in
array order, where that one is last, so the columns are reversed on the way in and out. A header
overrules that; see `schedule_lists`.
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
from spinbound.acquisition.grid import off_grid
from spinbound.acquisition.schedule import Schedule, with_kinds_of
from spinbound.io.schedule_lists import ListedPoints, list_points

FORMATS = ("nuslist", "vclist", "varian")
# OpenVnmrJ's CSgetSched, in CSfuncs.c, makes and writes its own schedule for the default CStype.
VARIAN_NOTE = (
    "Set sampling='sparse' and CStype='i' in VnmrJ: otherwise it overwrites sampling.sch with a "
    "schedule of its own."
)
_VARIAN_SECONDS = 3  # a sampling.sch with no larger value after its first row is read as seconds
_ROUNDING = 0.02  # dwells by which a printed time may miss its increment


def read_schedule(
    path: PathLike,
    dwell: ArrayLike | None,
    *,
    base: int | None = None,
    grid: int | Sequence[int] | None = None,
    start: ArrayLike = 0.0,
    scans: ArrayLike | PathLike = 1,
    hypercomplex: bool | Sequence[bool] = False,
    constant_time: bool | Sequence[bool] = False,
) -> Schedule:
    r"""Return the `Schedule` in a Bruker nuslist, a Varian sampling.sch, or a plan's table.

    The rows keep their order. Headings such as ``increment_f1``, ``time_f1`` and ``scans`` say what
    the columns are. Without any, the first column is the dimension next to the direct one, and so
    the last of the schedule. `dwell`, `grid` and `start` are in the schedule's order.

    Parameters
    ----------
    dwell, start, hypercomplex, constant_time
        As for `uniform`: one value, or one per dimension. A table with times gives its own start,
        and with ``dwell=None`` its own dwell.
    base
        The number of the first increment, 0 or 1. It is needed only where the file does not show
        it, by its format, by holding a 0 or by reaching the size of `grid`.
    grid
        The number of increments in each dimension; by default just enough.
    scans
        One number, one per row, or the path of a vclist with one per row. Leave it out for a table
        with scans.

    Examples
    --------
    >>> _ = Path("nuslist").write_text("0\n1\n5\n")
    >>> print(sb.read_schedule("nuslist", dwell=1e-3).times.T)
    [[0.    0.001 0.005]]
    """
    shapes = [shape for value in (dwell, grid) if (shape := np.asarray(value).shape)]
    listed = list_points(path, shapes[0][0] if shapes else None)
    schedule = schedule_of(
        listed, dwell, base, grid, start if reals("start", start).any() else None
    )
    if not (isinstance(scans, int) and scans == 1):
        schedule = with_stated_scans(schedule, listed, scans)
    return schedule.replace(hypercomplex=hypercomplex, constant_time=constant_time)


def schedule_of(
    listed: ListedPoints,
    dwell: ArrayLike | None,
    base: int | None = None,
    grid: int | Sequence[int] | None = None,
    start: ArrayLike | None = None,
    scans: float = 1,
) -> Schedule:
    """Put a file's points on a grid. Its times supply what is None, and its scans replace these."""
    path, times = listed.path, listed.times
    points = times if listed.increments is None else listed.increments
    if points is None:
        raise ValueError(f"{path}: it lists scans and no points; give it as a schedule's scans")
    ndim = points.shape[1]
    for name, value in (("dwell", dwell), ("grid", grid)):
        if (shape := np.asarray(value).shape) not in ((), (ndim,)):
            raise ValueError(
                f"{path}: it has {plural(ndim, 'dimension' if listed.headed else 'column')}, but "
                f"{name} is for {plural(shape[0], 'dimension')}"
            )
    sizes = None
    if grid is not None:
        sizes = [count("grid", n) for n in np.broadcast_to(grid, (ndim,)).tolist()]
    counts = scans if listed.scans is None else listed.scans
    increments = None
    if listed.increments is not None:
        increments = listed.increments - _base(listed, listed.increments, base, sizes)
    if times is not None:
        increments, dwell, start = _grid_of_times(listed, times, increments, dwell, start)
    listed.warn()
    if times is not None and increments is None:
        return Schedule(times, counts)
    if dwell is None or increments is None:
        raise ValueError(f"{path}: it lists increments and no times, so give the dwell")
    if sizes is not None and (beyond := (increments >= sizes).any(axis=1)).any():
        shown = " x ".join(map(str, sizes if listed.headed else sizes[::-1]))
        order = "" if listed.headed else ", in the order of the file's columns"
        raise ValueError(
            f"{path}, {listed.lines[np.argmax(beyond)]}: this point lies beyond the grid of "
            f"{shown} increments{order}"
        )
    return on_grid(increments, dwell, sizes, 0.0 if start is None else start, counts)


def chosen_from(listed: ListedPoints, full: Schedule, base: int | None) -> Schedule:
    """A file's points in the dimensions of `full`, with its scans unless the file has its own."""
    if full.dwell is None and listed.times is None:
        raise ValueError(
            f"{listed.path} lists increments, but the experiment's times are on no grid"
        )
    start = None if full.dwell is None else full.start
    schedule = schedule_of(listed, full.dwell, base, full.grid, start, full.scans.max())
    if schedule.ndim != full.ndim:
        raise ValueError(
            f"{listed.path}: it has {plural(schedule.ndim, 'dimension')}, but the experiment's "
            f"schedule has {full.ndim}"
        )
    return with_kinds_of(schedule, full, str(listed.path))


def with_stated_scans(
    schedule: Schedule, listed: ListedPoints, scans: ArrayLike | PathLike
) -> Schedule:
    """Give a file's points some scans, or those of a vclist, unless the file says otherwise."""
    counts = read_vclist(scans) if isinstance(scans, str | os.PathLike) else reals("scans", scans)
    if counts.shape not in ((), (len(schedule),)):
        raise ValueError(
            f"scans has {plural(counts.size, 'value')}, but {listed.path} has "
            f"{plural(len(schedule), 'row')}"
        )
    # Ones are what a table holds where no scans were chosen.
    if listed.scans is not None and (listed.scans != 1).any() and (listed.scans != counts).any():
        raise ValueError(
            f"{listed.path}: its column of scans differs from the scans given; leave one out"
        )
    return schedule.replace(scans=counts)


def read_vclist(path: PathLike) -> Floats:
    """Read one number of scans per line, or the scans of a table of points."""
    listed = list_points(path, noun="number of scans")
    if listed.scans is not None:
        return listed.scans
    name = Path(path).name.lower()
    if listed.headed or listed.increments is None or name in ("nuslist", "sampling.sch"):
        raise ValueError(f"{path}: it lists the points of a schedule, and not their scans")
    if (columns := listed.increments.shape[1] + len(listed.cautions)) != 1:
        raise ValueError(f"{path}: it has {columns} columns, and a vclist has one")
    return listed.increments[:, 0].astype(np.float64)


def write_schedule(path: PathLike, schedule: Schedule, *, format: str | None = None) -> None:
    """Write the points that have scans, in order, for a spectrometer.

    Parameters
    ----------
    format
        "nuslist" (Bruker) or "varian" (sampling.sch) for the increments, counted from 0.
        "vclist" (Bruker) for the scans of the same points, one per line. By default a file named
        like vclist or *.sch gets that format, and any other is a nuslist. VnmrJ overwrites a
        sampling.sch unless ``CStype='i'``.

    Examples
    --------
    >>> sb.write_schedule("nuslist", sb.uniform(8, 1e-3)[[0, 1, 5]])
    >>> print(Path("nuslist").read_text().split())
    ['0', '1', '5']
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


def _grid_of_times(
    listed: ListedPoints,
    times: Floats,
    increments: Ints | None,
    dwell: ArrayLike | None,
    start: ArrayLike | None,
) -> tuple[Ints | None, ArrayLike | None, ArrayLike | None]:
    """The increments, dwell and start of a table with times; no increments if it is on no grid."""
    step = None if dwell is None else reals("dwell", dwell)
    if step is not None and (step <= 0).any():
        raise ValueError("dwell must be positive")
    if increments is None:
        if step is None:
            return None, None, None
        steps = (times - reals("start", 0.0 if start is None else start)) / step
        aligned = not off_grid(steps).any() and steps.min() > -0.5 and steps.max() < 2**53
        return np.rint(steps).astype(np.int64) if aligned else None, dwell, start
    columns = np.arange(times.shape[1])
    low, high = (increments.argmin(axis=0), columns), (increments.argmax(axis=0), columns)
    if step is None:
        if not ((spans := increments[high] - increments[low]) > 0).all():
            return None, None, None  # one increment does not show the dwell
        step = (times[high] - times[low]) / spans
    origin = times[low] - increments[low] * step
    origin = np.where(np.abs(origin) < 1e-9 * step, 0.0, origin)
    first = origin if start is None else reals("start", start)
    if (wrong := (np.abs(first + increments * step - times) > _ROUNDING * step).any(axis=1)).any():
        where = listed.lines[np.argmax(wrong)]
        if dwell is None:
            raise ValueError(
                f"{listed.path}, {where}: its times and increments disagree; remove one of the two"
            )
        listed.cautions.append(
            f"its times are for another dwell or start ({where}), so took its increments only"
        )
        return increments, dwell, start
    return increments, step, first


def _base(listed: ListedPoints, values: Ints, base: int | None, sizes: list[int] | None) -> int:
    path, zeros = listed.path, (values == 0).any(axis=1)
    name = "" if listed.headed else Path(path).name.lower()
    # Some pulse programs take their increments from a vclist, so the name alone does not decide.
    repeated = len(np.unique(values)) < len(values)
    if "vclist" in name and values.shape[1] == 1 and not zeros.any() and (base is None or repeated):
        raise ValueError(
            f"{path}: a vclist holds the scans of each point, and not the points; give it as the "
            "scans of its nuslist, or rename it if it does list increments"
        )
    if base is None:
        if listed.base is not None:
            return listed.base
        if zeros.any():
            return 0
        if sizes is not None and (values == sizes).any():
            return 1
        if name == "sampling.sch":
            return 0
        raise ValueError(
            f"{path}: no increment is 0, so it is unclear whether the list counts from 0 or "
            "from 1; set base to 0 or 1"
        )
    if (base := count("base", base, least=0)) > 1:
        raise ValueError(f"base is {base}: give 0 or 1")
    if base == 1 and zeros.any():
        raise ValueError(
            f"{path}, {listed.lines[np.argmax(zeros)]}: base is 1, but this row holds a 0"
        )
    if base == 1 and listed.base == 0:
        raise ValueError(f"{path}: base is 1, but spinbound's tables count from 0")
    return base
