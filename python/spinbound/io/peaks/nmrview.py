"""NMRView's .xpk and NMRFx's .xpk2, as NMRFx's PeakReader takes them.

Each dimension has the columns NAME.L, its label; NAME.P, its shift; and a width, which is NAME.W
in ppm or NAME.WH in Hz. A peak with a negative status has been deleted.
"""

from __future__ import annotations

import re
import statistics

import numpy as np

from spinbound._checks import plural
from spinbound._files import PathLike
from spinbound.io.nuclei import nucleus_of_axis
from spinbound.io.peaks.columns import from_reduced, unless_zero
from spinbound.io.peaks.listed import PeakList
from spinbound.io.text import Row, Sheet, is_comment, is_number, reseparated

SIGNATURE = re.compile(
    r'^\W{0,3}label\W+dataset\W+sw\b|^\W{0,3}peaklist\W+dataset\b|\w\.L["\t ,;]+[^\s,;]+\.P\b',
    re.IGNORECASE | re.MULTILINE,
)
_WORD = re.compile(r'\{((?:[^{}]|\{[^{}]*\})*)\}|"([^"]*)"(?!\S)|(\S+)')  # as in a Tcl list
_PER_DIMENSION = {"l": "assign f{}", "p": "ppm f{}", "w": "lw f{} (ppm)", "wh": "lw f{} (hz)"}
_PER_PEAK = {
    "id": "number",
    "int": "height",
    "intensity": "height",
    "vol": "volume",
    "volume": "volume",
}


def from_xpk(path: PathLike, text: str) -> PeakList:
    """Read either format: .xpk has words in braces, and .xpk2 has cells that may be empty."""
    if re.search(r"^\W*peaklist\W|^\W*id\W.*\.P\b", text, re.IGNORECASE | re.MULTILINE):
        sheet = Sheet(path, text)
    else:
        sheet = Sheet(path, "", " ")
        lines = enumerate(reseparated(path, text).split("\n"), 1)
        split = (Row(n, ["".join(m).strip() for m in _WORD.findall(line)]) for n, line in lines)
        sheet.rows = [row for row in split if row.cells]
    rows = [row for row in sheet.rows if not is_comment(row.cells)]
    first = next((i for i, row in enumerate(rows) if _names(row)), None)
    if first is None:
        raise ValueError(f"{path}: this NMRView list has no row of headings such as 1H.P")
    above, header, body = rows[:first], rows[first], rows[first + 1 :]
    names = _names(header)
    headings = [cell.lower() for cell in header.cells]
    if headings[0] != "id":  # an .xpk does not name its first column
        headings.insert(0, "id")
    usual = statistics.mode(len(row.cells) for row in body or [header])
    kept = [row for row in body if not _is_deleted(sheet, row, headings, usual)]
    if body and not kept:
        raise sheet.error(header, "every peak below this header is marked as deleted")
    described = _dimensions(sheet, above, names)
    used = {place: _PER_PEAK[h] for place, h in enumerate(headings) if h in _PER_PEAK}
    for number, name in enumerate(names, 1):
        for suffix, heading in _PER_DIMENSION.items():
            if (column := f"{name.lower()}.{suffix}") in headings:
                used[headings.index(column)] = heading.format(number)
    reduced = [Row(row.line, [_cell(row.cell(p), used[p]) for p in used]) for row in kept]
    peaks = from_reduced(sheet, Row(header.line, list(used.values())), reduced)
    for axis, name, facts in zip(peaks.axes, names, described, strict=True):
        axis.name, axis.direct = name, facts.get("acqdim", "").lower() == "true"
        axis.nucleus = nucleus_of_axis(facts.get("code") or name)
        # A width in ppm is of the list's own field.
        stated = facts.get("sf", "").replace(",", ".")
        mhz = float(stated) if re.fullmatch(r"\d+\.?\d*", stated) else 0
        if mhz and "linewidth_ppm" in axis.values:
            axis.values.setdefault("linewidth", np.asarray(axis.values["linewidth_ppm"] * mhz))
    peaks.direct_first = True
    if len(kept) < len(body):
        peaks.cautions.append(
            f"left out {len(body) - len(kept)} of {len(body)} rows, which are marked as deleted"
        )
    return peaks


def _names(row: Row) -> list[str]:
    """The dimensions that a row of headings names."""
    names = [cell[:-2] for cell in row.cells if cell.lower().endswith(".p")]
    return names if len(row.cells) > 1 and not any(map(is_number, row.cells)) else []


def _cell(cell: str, heading: str) -> str:
    return unless_zero(cell) if heading in ("height", "volume") else cell


def _is_deleted(sheet: Sheet, row: Row, headings: list[str], usual: int) -> bool:
    """Check a row's length too. Some lists lack the comment or flags that follow the status."""
    status = next((p for p, name in enumerate(headings) if name in ("stat", "status")), None)
    stated = status is not None and re.fullmatch(r"-?[0-9]+", row.cell(status))
    # A spreadsheet pads short rows with empty cells.
    fits = len(row.cells) >= len(headings) and not any(row.cells[len(headings) :])
    if not (fits or (stated and len(row.cells) == usual)):
        cells = plural(len(row.cells), "cell")
        raise sheet.error(row, f"it has {cells}, but the header calls for {len(headings)}")
    return status is not None and sheet.number(row, status, "the peak's status") < 0


def _dimensions(sheet: Sheet, above: list[Row], names: list[str]) -> list[dict[str, str]]:
    """What the rows above the headings say of each dimension, by .xpk2's names for it."""
    if len({name.lower() for name in names}) < len(names):
        raise ValueError(f"{sheet.path}: two of its dimensions have one name; rename one")
    facts: dict[str, dict[str, str]] = {name.lower(): {} for name in names}
    for place, row in enumerate(above):
        fields, below = [cell.lower() for cell in row.cells], above[place + 1 :]
        if fields[:2] == ["label", "dataset"]:  # a row for each field, with all the dimensions
            numeric = [r.cells for r in below if len(r.cells) == len(names)]
            numeric = [cells for cells in numeric if all(map(is_number, cells))]
            if len(numeric) == 2 and fields[2:4] == ["sw", "sf"]:
                for own, mhz in zip(facts.values(), numeric[1], strict=True):
                    own["sf"] = mhz
        elif fields[0] == "label":  # a row for each dimension
            for own_row in below:
                own = dict(zip(fields, own_row.cells, strict=False))
                if own.get("units", "ppm").lower() not in ("ppm", ""):
                    raise sheet.error(own_row, f"the units are {own['units']}; save it in ppm")
                if own["label"].lower() in facts:
                    facts[own["label"].lower()] = own
    return list(facts.values())
