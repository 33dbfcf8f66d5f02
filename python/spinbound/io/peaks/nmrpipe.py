"""NMRPipe's tables, which DEEP Picker writes too."""

from __future__ import annotations

import re

import numpy as np

from spinbound._checks import Floats, plural
from spinbound._files import PathLike
from spinbound.io.nuclei import nucleus_of_axis
from spinbound.io.peaks.columns import from_rows
from spinbound.io.peaks.listed import Axis, PeakList
from spinbound.io.text import Row, Sheet, is_comment, is_number, reseparated

SIGNATURE = re.compile(r'^\s*"?vars"?([\s,;])', re.I | re.M)
_KEYWORDS = ("VARS", "FORMAT", "REMARK", "DATA", "NULLVALUE", "NULLSTRING")
_DEEP_PICKER = {"CONFIDENCE", "POINTER", "NROUND"}  # columns that only it writes
_STRAIGHT = 0.005  # of their range, by which shifts may miss a line through their points


def from_table(path: PathLike, text: str) -> PeakList:
    """Read the rows under the VARS line."""
    separated = any(mark in ",;" for mark in SIGNATURE.findall(text))
    sheet = Sheet(path, reseparated(path, text) if separated else text, " ")
    declared: dict[str, list[Row]] = {word: [] for word in _KEYWORDS}
    rows: list[Row] = []
    for row in sheet.rows:
        if row.cells[0].upper() in declared:
            declared[row.cells[0].upper()].append(Row(row.line, row.cells[1:]))
        elif declared["VARS"]:
            rows.append(row)
    if not declared["VARS"]:
        raise ValueError(f"{path}: an NMRPipe table needs a VARS line that names its columns")
    header, *others = declared["VARS"]
    names = [name.upper() for name in header.cells]
    if "X_PPM" not in names:
        raise sheet.error(header, "the VARS line has no X_PPM, so the table gives no positions")
    for other in others:
        if other.cells != header.cells:
            raise sheet.error(other, "a second VARS line names other columns; split the file")
    deep = bool(_DEEP_PICKER & set(names))
    for row in rows:
        # DEEP Picker follows a row with the peak's height in each plane, without naming those.
        surplus = len(row.cells) > len(names) and not deep
        if (surplus or len(row.cells) < len(names)) and not is_comment(row.cells):
            raise sheet.error(
                row, f"it has {plural(len(row.cells), 'value')}, but VARS names {len(names)}"
            )
    # The picker marks what it takes for noise with TYPE 2, and truncation wiggles with 3.
    kind = names.index("TYPE") if "TYPE" in names else None
    kept = [row for row in rows if kind is None or row.cell(kind) not in ("2", "3")]
    nulls = [row.cell(0) for row in declared["NULLVALUE"] + declared["NULLSTRING"]]
    nulls += ["peak"] if deep else []  # its name for every peak
    null = re.compile("|".join(rf"{re.escape(word)}([.,]0*)?" for word in nulls))
    sheet.rows = [
        Row(line, ["" if null.fullmatch(cell) else cell for cell in cells[: len(names)]])
        for line, cells in kept
    ]
    peaks = from_rows(sheet, header, sheet.rows)
    if len(kept) < len(rows):
        peaks.cautions.append(
            f"left out {len(rows) - len(kept)} of {len(rows)} rows, whose TYPE marks them as "
            "noise or truncation artefacts"
        )
    # DEEP Picker calls its axes 1H and 15N, whatever the spectrum.
    nuclei = {row.cell(0).upper(): nucleus_of_axis(row.cell(1)) for row in declared["DATA"]}
    for axis in peaks.axes:
        axis.nucleus = None if deep else nuclei.get(f"{axis.name}_AXIS")
        _convert_points(sheet, names, peaks, axis)
    return peaks


def _convert_points(sheet: Sheet, names: list[str], peaks: PeakList, axis: Axis) -> None:
    """Turn widths in points into ppm, if three or more peaks show the size of a point."""
    wanted = (f"{axis.name}_AXIS", f"{axis.name}W")
    if "linewidth" in axis.values or "ppm" not in axis.values or not set(wanted) <= set(names):
        return
    by_place = {sheet.place(row): row for row in sheet.rows}

    def column(name: str) -> Floats:
        place, rows = names.index(name), (by_place[where] for where in peaks.places)
        return np.array(
            [sheet.number(r, place, name) if is_number(r.cell(place)) else np.nan for r in rows]
        )

    points, widths = map(column, wanted)
    ppm = axis.values["ppm"]
    if np.isnan(points).any() or len(np.unique(points)) < 3 or np.isnan(widths).all():
        return
    step, origin = np.polyfit(points, ppm, 1)
    if np.abs(origin + step * points - ppm).max() < _STRAIGHT * np.ptp(ppm):
        axis.values["linewidth_ppm"] = widths * abs(step)
