"""FIDs with no parameters of their own: text columns and NumPy files."""

from __future__ import annotations

import math
from pathlib import Path
from tokenize import TokenError

import numpy as np

from spinbound._checks import Complexes, plural
from spinbound.acquisition.grid import even_step
from spinbound.io.spectrometer.recording import STATES, Axis, Recording, processed_error
from spinbound.io.text import SECONDS, Numbers, key, number_sheet, read_numbers

_RANKS = {"re": 1, "real": 1, "im": 2, "imag": 2, "imaginary": 2}
_SPECTRAL = {"ppm", "hz", "khz", "mhz", "frequency", "freq"}
_POLAR = {"magnitude", "mag", "abs", "phase"}
_SIGN = "higher ppm is taken to be positive frequency; give reverse if the spectrum is mirrored"
# Times this close to a line, in dwells, are an even grid that was rounded for printing.
_ROUNDING = 0.02


def read_columns(path: Path, text: str) -> Recording:
    """Read real and imaginary parts, after any column of times or point numbers."""
    table = _in_order(read_numbers(path, "a number"))
    count, columns = table.values.shape
    if not table.header:
        _refuse_empty_column(path, text, table)
    headings = [set(heading.split()) for heading in table.header] or [set()] * columns
    if spectral := headings[0] & _SPECTRAL:
        raise processed_error(path, f"its first column is in {spectral.pop()}")
    timed = headings[0] & {"t", "time"} and columns == 2
    if columns not in (2, 3) or timed or any(heading & _POLAR for heading in headings):
        raise ValueError(
            f"{path}: it has {plural(columns, 'column')} ({', '.join(table.header) or 'no header'}"
            "), but an FID needs real and imaginary parts, after its times if it has three"
        )
    real, imaginary = table.values[:, -2:].T
    if columns == 2 and count > 8 and any(even_step(x, _ROUNDING) for x in (real, -real)):
        raise ValueError(
            f"{path}: its first column is evenly spaced, like times or frequencies, so the "
            "imaginary part is missing: give real and imaginary parts"
        )
    recording = Recording("text", path, [Axis(count)], (real + 1j * imaginary)[None], notes=[_SIGN])
    if real.any() != imaginary.any():
        recording.axes[0].doubt(
            f"its {'imaginary' if real.any() else 'real'} part is all zeros: if that was not "
            "measured, a fit finds each line twice, and too little noise",
            warn=True,
        )
    if columns == 3:
        _set_times(recording, table, headings[0])
    return recording


def load_npy(path: Path) -> Complexes:
    """Map a complex array, without reading it yet."""
    try:
        array: Complexes = np.load(path, mmap_mode="r", allow_pickle=False)
    except FileNotFoundError:
        raise FileNotFoundError(f"{path}: there is no such file") from None
    except (EOFError, OSError, OverflowError, TokenError, ValueError):
        raise ValueError(
            f"{path}: it is truncated, holds Python objects, or claims more data than it has"
        ) from None
    if array.dtype.kind != "c" or not array.size or not array.ndim:
        raise ValueError(
            f"{path}: it holds {array.dtype.name} values of shape {array.shape}: "
            "save the FID as a complex array"
        )
    return array


def read_npy(path: Path, hypercomplex: bool | None) -> Recording:
    """Read a complex array, whose last axis is the direct dimension."""
    array = load_npy(path)
    if array.ndim > 1 and hypercomplex is None:
        raise ValueError(
            f"{path}: the array has shape {array.shape}: give hypercomplex (--quadrature), to "
            "say whether its indirect dimensions hold cos and sin rows"
        )
    if hypercomplex and any(rows % 2 for rows in array.shape[:-1]):
        raise ValueError(f"{path}: the shape {array.shape} cannot hold pairs of cos and sin rows")
    axes = [
        Axis(rows // 2, quadrature=STATES) if hypercomplex else Axis(rows)
        for rows in array.shape[:-1]
    ]
    fids = np.array(array, np.complex128).reshape(-1, array.shape[-1])
    return Recording("NumPy", path, [*axes, Axis(array.shape[-1])], fids, notes=[_SIGN])


def _refuse_empty_column(path: Path, text: str, table: Numbers) -> None:
    """A header that names more columns than have values must not pass for a title."""
    head = "\n".join(text.split("\n")[: table.lines[0] + 50])
    above = [row for row in number_sheet(path, head).rows if row.line < table.lines[0]]
    cells = above[-1].cells if above else []
    names = [key(cell).split()[0] for cell in cells if key(cell) and cell[0] not in "(["]
    columns = table.values.shape[1]
    if len(names) > columns and sum(name not in _RANKS for name in names) == len(names) - 2 <= 1:
        raise ValueError(
            f"{path}, line {above[-1].line}: the header names {len(names)} columns "
            f"({', '.join(names)}), but only {columns} have values, so a column is empty: an FID "
            "needs its real and its imaginary part"
        )


def _in_order(table: Numbers) -> Numbers:
    """Put the columns headed real and imaginary last, in that order."""
    ranks = [max(_RANKS.get(word, 0) for word in heading.split(" ")) for heading in table.header]
    if 1 not in ranks or 2 not in ranks:
        return table
    order = sorted(range(len(ranks)), key=ranks.__getitem__)
    return table._replace(values=table.values[:, order], header=[table.header[k] for k in order])


def _set_times(recording: Recording, table: Numbers, heading: set[str]) -> None:
    axis, column = recording.axes[0], table.values[:, 0]
    if (falling := np.flatnonzero(np.diff(column) <= 0)).size:
        raise ValueError(
            f"{recording.source}, line {table.lines[falling[0] + 1]}: the first of three columns "
            "must hold rising times"
        )
    units = heading & SECONDS.keys()
    step = even_step(column, _ROUNDING)
    if not units and step is not None and math.isclose(step, 1) and column[0] in (0, 1):
        return  # point numbers
    unit = SECONDS[min(units)] if units else 1.0
    if not units:
        recording.notes.append("the first column is taken as times in seconds")
        axis.start_dwells = float(column[0]) / step if step else 0.0
    if step is None:
        axis.times = column * unit
    else:
        axis.dwell, axis.start = step * unit, float(column[0]) * unit
