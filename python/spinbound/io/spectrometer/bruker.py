"""Bruker experiments of 1 to 4 dimensions: acqus and its kin, fid or ser, nuslist and vdlist."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from spinbound._checks import Complexes, Ints, plural
from spinbound.io.spectrometer.bruker_axes import direct_axis, filter_delay, indirect_axis
from spinbound.io.spectrometer.bruker_lists import mark_series
from spinbound.io.spectrometer.parameters import Records, read_increments, read_program_text
from spinbound.io.spectrometer.recording import STATES, Axis, Loop, Recording, check_size

_BY_POINTS, _SPARSE = 1, 2  # values of FnTYPE; 0 is by planes
_BLOCK = 1024  # bytes; each FID starts on a new block


def read_bruker(folder: Path, ignore_lists: bool) -> Recording:
    """Read the experiment in the folder that holds acqus."""
    acqus = _records(folder / "acqus")
    ndim = acqus.whole("PARMODE", 0) + 1
    if not 1 <= ndim <= 4:
        raise acqus.error("PARMODE", "only experiments of 1 to 4 dimensions are supported")
    data, other = (folder / name for name in (("fid", "ser") if ndim == 1 else ("ser", "fid")))
    if other.is_file() and not data.is_file():
        raise ValueError(f"{other}: acqus describes a {ndim}-D experiment, which has a {data.name}")

    notes: list[str] = []
    direct = direct_axis(acqus, _processing(folder, 1))
    # acqu2s is the dimension next to the direct one, so the files count down in array order.
    files = [folder / f"acqu{k}s" for k in range(ndim, 1, -1)]
    if data.is_file() and (absent := [path for path in files if not path.is_file()]):
        raise ValueError(f"{absent[0]}: the file is missing, and a {ndim}-D experiment needs it")
    indirect = [_records(path) if path.is_file() else None for path in files]
    axes = [
        indirect_axis(acqus, own, _processing(folder, ndim - r))
        if own
        else _undescribed_axis(acqus, files[r], r, notes)
        for r, own in enumerate(indirect)
    ]
    stored = [own.whole("TD") if own else 0 for own in indirect]

    increments = _nuslist(acqus, axes, math.prod(stored), notes)
    order = acqus.whole("AQSEQ", 0) if ndim > 2 else 0
    if order and ndim == 4:
        raise acqus.error("AQSEQ", "only the order 4321 is supported in four dimensions")
    if increments is None:
        axes = _full_grid(axes, stored, files, order, notes)
    else:
        increments = _size_nus_grid(axes, indirect, increments, order, notes)
    if not ignore_lists and (increments is None or len(axes) > 1):
        mark_series(folder, axes)
    if axes and (folder / "vclist").is_file() and not any(axis.pseudo for axis in axes):
        notes.append(
            "the vclist is not applied: if it counts each increment's scans, give it as scans "
            "(--stored-scans)"
        )
    scans = acqus.positive("NS")
    source = data if data.is_file() else acqus.path
    recording = Recording("Bruker", source, [*axes, direct], None, scans, increments, notes=notes)
    recording.loops = _in_order(recording, acqus.whole("FnTYPE", 0) == _BY_POINTS, bool(order))
    if data.is_file():
        recording.fids = _read_fids(recording, acqus, math.prod(stored))
    elif increments is not None:
        _check_nuslist_length(recording, math.prod(filter(None, stored)))
    recording.recycle = next((d1 for d1 in acqus.numbers("D")[1:2] if 0 < d1 < math.inf), None)
    recording.filter_delay = filter_delay(acqus)
    return recording


def _in_order(recording: Recording, by_points: bool, swapped: bool) -> list[Loop]:
    """The loops, slowest first. Under AQSEQ 312, F1 runs faster than F2.

    By points, as in NUS, the increments are the outer loops and quadrature the inner ones, both in
    the order of AQSEQ. So in Najbauer and Andreas's AU program lindriftcomp, as openNMR ports it.
    """
    by_points |= recording.increments is not None
    return sorted(
        recording.loops,
        key=lambda loop: (by_points and loop.quadrature, -loop.axis if swapped else loop.axis),
    )


def scaling_exponent(acqus: Records) -> int:
    """The power of two that stored integers are to be multiplied by."""
    exponent = acqus.whole("NC", 0)
    if abs(exponent) > 100:
        raise acqus.error("NC", "that is no plausible scaling exponent")
    return exponent


def _records(path: Path) -> Records:
    return Records(path, read_program_text(path))


def _processing(folder: Path, k: int) -> Records | None:
    """The first processing parameters of the dimension that acqu<k>s describes."""
    path = folder / "pdata" / "1" / ("procs" if k == 1 else f"proc{k}s")
    return _records(path) if path.is_file() and path.stat().st_size else None


def _undescribed_axis(acqus: Records, path: Path, r: int, notes: list[str]) -> Axis:
    """Make do without a dimension's file, where a nuslist and INF tell its grid."""
    steps = acqus.numbers("INF")[r + 1 : r + 2]  # microseconds, from F1 on
    if not (path.with_name("nuslist").is_file() and steps and steps[0] > 0):
        raise ValueError(
            f"{path}: the file is missing, and F{r + 1} cannot be described without it"
        )
    notes.append(
        f"there is no {path.name}: F{r + 1} is taken as hypercomplex, with INF as its dwell"
    )
    return Axis(1, steps[0] * 1e-6, quadrature=STATES)


def _nuslist(acqus: Records, axes: list[Axis], stored: int, notes: list[str]) -> Ints | None:
    path, sparse = acqus.path.with_name("nuslist"), acqus.whole("FnTYPE", 0) == _SPARSE
    if acqus.whole("FnTYPE", 0) > _SPARSE:
        raise acqus.error("FnTYPE", "projection experiments are not supported")
    if not axes or not (sparse or path.is_file()):
        return None
    if not path.is_file():
        raise ValueError(f"{path}: the file is missing, but acqus says that this is a NUS run")
    increments = read_increments(path, len(axes))
    # Sequences that step through a list by themselves leave FnTYPE alone, but TD counts its FIDs.
    if sparse or len(increments) << sum(axis.quadrature is not None for axis in axes) == stored:
        return increments
    text = "ignored nuslist: acqus does not say NUS, and the list's length does not match TD"
    if "FnTYPE" in acqus:
        notes.append(text)
    else:  # older programs cannot say NUS
        axes[0].doubt(f"{text}, which is wrong if the list has been cut short", warn=True)
    return None


def _check_nuslist_length(recording: Recording, stored: int) -> None:
    """Without data, only TD tells whether the list is whole: it counts the FIDs measured."""
    axes, planned = recording.axes[:-1], recording.planned
    grid = math.prod(axis.size * (1 if axis.quadrature is None else 2) for axis in axes)
    counts = f"nuslist has rows for {planned:,} FIDs, but TD counts {stored:,}"
    if planned < stored == grid:
        axes[0].doubt(f"{counts}, the whole grid: check that the list is complete", warn=True)
    elif planned < stored:
        raise ValueError(
            f"{recording.source.with_name('nuslist')}: {counts}: the list is truncated, or "
            "belongs to another experiment"
        )
    elif planned > stored > 1:
        recording.notes.append(f"{counts}, as after a stopped run: the whole list is used")


def _full_grid(
    axes: list[Axis], stored: list[int], files: list[Path], slowest: int, notes: list[str]
) -> list[Axis]:
    """Size each axis by its TD, and leave out those that were not incremented."""
    for r, (axis, rows) in enumerate(zip(axes, stored, strict=True)):
        axis.size, odd = (rows, 0) if axis.quadrature is None else divmod(rows, 2)
        if rows == 1:
            notes.append(f"left out the dimension of {files[r].name}, whose TD is 1")
        elif odd and r == slowest:
            notes.append(f"F{r + 1}: TD is odd, so its last row has no partner and is dropped")
        elif odd or rows < 1:
            raise ValueError(f"{files[r]}: TD is {rows}, which is no whole number of increments")
    return [axis for axis, rows in zip(axes, stored, strict=True) if rows > 1]


def _size_nus_grid(
    axes: list[Axis], indirect: list[Records | None], increments: Ints, order: int, notes: list[str]
) -> Ints:
    """Size each axis by its NusTD, and return the increments with a column for each axis."""
    sizes = [
        (own.whole("NusTD", 0) if own else 0) // (1 if axis.quadrature is None else 2)
        for axis, own in zip(axes, indirect, strict=True)
    ]
    if order:
        usual, swapped = ((columns < sizes).all() for columns in (increments, increments[:, ::-1]))
        if swapped and not usual:
            increments = increments[:, ::-1]
            notes.append("column 1 of nuslist is F1: AQSEQ is 312, and only so does it fit NusTD")
        elif usual == swapped:
            axes[0].doubt(
                "AQSEQ is 312, and NusTD does not show which column of nuslist is which: column 1 "
                "is taken as F2. Check a known peak, and swap the columns if it is not there",
                warn=True,
            )
    for r, (axis, stated) in enumerate(zip(axes, sizes, strict=True)):
        axis.size = max(stated, int(increments[:, r].max()) + 1)
        if axis.size > stated:
            cause = f"NusTD allows only {stated}" if stated else "there is no NusTD"
            notes.append(f"F{r + 1}: nuslist needs a grid of {axis.size} increments; {cause}")
    if len(np.unique(increments, axis=0)) < len(increments):
        notes.append("nuslist repeats some points: each repeat is kept as a point of its own")
    return increments


def _read_fids(recording: Recording, acqus: Records, stored: int) -> Complexes:
    """Read the FIDs that the parameters call for, after checking them against the file's size."""
    path, points = recording.source, recording.axes[-1].size
    kind = {0: "i4", 2: "f8"}.get(acqus.whole("DTYPA", 0))
    if kind is None:
        raise acqus.error("DTYPA", "only 32-bit integers (0) and doubles (2) are supported")
    dtype = np.dtype((">" if acqus.whole("BYTORDA", 0) else "<") + kind)
    exponent = scaling_exponent(acqus) if kind == "i4" else 0

    size, count = path.stat().st_size, recording.planned
    bare = acqus.whole("TD") * dtype.itemsize
    padded = -(-bare // _BLOCK) * _BLOCK
    if recording.increments is None or 0 < stored * padded == size < count * padded:
        count = stored  # after a stopped run, TD counts what was measured
    row = bare if size == count * bare else padded
    content = f"{plural(count, 'FID')} of TD {acqus.whole('TD')}"
    if size < count * row or size % row:
        check_size(path, count * row, content)
    values = np.memmap(path, dtype, "r").reshape(size // row, -1)[:, : 2 * points]

    # A stopped run ends in zeros, perhaps after a part of the slowest loop's next turn.
    turn = math.prod(recording.loop_sizes()[1:])
    if values[count:][-1:].any() or values[count + turn - 1 :].any():
        check_size(path, count * row, content)
    kept = np.array(values[: min(count, recording.planned)], np.float64, order="C")
    kept *= 2.0**exponent / acqus.positive("NS")
    return kept.view(np.complex128)
