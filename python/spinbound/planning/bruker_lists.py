"""A schedule of delays and increments as the lists of a Bruker pseudo-3-D NUS run."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from spinbound._checks import Floats, Ints, positive
from spinbound._files import PathLike, write_whole
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.grid import off_grid
from spinbound.acquisition.schedule import Schedule


def write_lists(
    folder: PathLike, schedule: Schedule, candidates: Acquisition, count_time: float | None
) -> str:
    """Write nuslist and vdlist or vclist, and return the parameters that go with them.

    `candidates` has the grids. A point with several times the common scans gets as many rows.
    """
    schedule = schedule[schedule.scans > 0]
    if sum(schedule.pseudo) != 1 or schedule.ndim < 2:
        raise ValueError(
            "these lists are for delays and increments designed together, as with dimensions=2: "
            "write any other schedule with write_schedule"
        )
    scans = np.rint(schedule.scans).astype(np.int64)
    each, columns, sizes = int(np.gcd.reduce(scans)), [], []
    grids = [(s, c) for s in candidates.schedules for c in range(s.ndim)]
    for r, times in enumerate(schedule.times.T):
        if schedule.pseudo[r]:
            delays, column = np.unique(times, return_inverse=True)
            sizes.append(f"{len(delays)} in F{r + 1} (QF)")
        else:
            column, dwell, start = _increments(times, *grids[r])
            size = (column.max() + 1) << schedule.hypercomplex[r]
            sizes.append(f"{size} in F{r + 1} (dwell {dwell:.6g} s, from {start:.6g} s)")
        columns.append(column)
    # The delay runs fastest, so that a drift of the spectrometer is not taken for a decay.
    keys = sorted(range(schedule.ndim), key=lambda r: not schedule.pseudo[r])
    order = np.lexsort([columns[r] for r in keys])
    rows = np.repeat(np.column_stack(columns[::-1])[order], scans[order] // each, axis=0)
    name, entries = _delay_list(delays, count_time)
    Path(folder).mkdir(parents=True, exist_ok=True)
    _write_rows(Path(folder) / "nuslist", rows)
    write_whole(Path(folder) / name, "".join(f"{entry}\n" for entry in entries))
    return (
        f"Wrote nuslist and {name}. Set FnTYPE to non-uniform sampling, NS to {each}, NusPOINTS to "
        f"{len(rows)}, and TD to {', '.join(sizes)}. Column 1 of nuslist is F{schedule.ndim}."
    ) + _write_plain(Path(folder), np.column_stack(columns), schedule.pseudo.index(True), scans)


def _write_plain(folder: Path, points: Ints, r: int, scans: Ints) -> str:
    """If all delays have the same increments, write those too, for a run of its own at each."""
    increments, place = np.unique(np.delete(points, r, axis=1), axis=0, return_inverse=True)
    table = np.zeros((points[:, r].max() + 1, len(increments)), np.int64)
    np.add.at(table, (points[:, r], place.ravel()), scans)
    each = np.gcd.reduce(table, axis=1)
    if np.ptp(repeats := table // each[:, None], axis=0).any():
        return ""
    _write_rows(folder / "nuslist_plain", np.repeat(increments[:, ::-1], repeats[0], axis=0))
    return (
        f" Or run each delay on its own with nuslist_plain, which has {repeats[0].sum()} rows, and "
        f"NS {', '.join(map(str, each))} from the shortest delay to the longest."
    )


def _write_rows(path: Path, rows: Ints) -> None:
    write_whole(path, "".join(" ".join(map(str, row)) + "\n" for row in rows))


def _increments(times: Floats, source: Schedule, column: int) -> tuple[Ints, float, float]:
    if source.dwell is not None:
        dwell, start = source.dwell[column], source.start[column]
    else:
        known = np.unique(source.times[:, column])
        dwell, start = np.diff(known).min() if len(known) > 1 else 1.0, known[0]
    if off_grid(steps := (times - start) / dwell).any():
        raise ValueError("a nuslist holds increments, but the candidates' times are on no grid")
    return np.rint(steps).astype(np.int64), float(dwell), float(start)


def _delay_list(delays: Floats, count_time: float | None) -> tuple[str, list[str]]:
    if count_time is None:
        return "vdlist", [np.format_float_positional(d, 9, trim="0") + "s" for d in delays]
    counts = delays / positive("count_time", count_time)
    if (off := np.abs(counts - np.rint(counts)) > 0.01).any():
        raise ValueError(
            f"the delay {delays[off][0]:g} s is no whole number of counts of {count_time:g} s: "
            "offer only such delays"
        )
    return "vclist", [str(round(each)) for each in counts]
