"""Recognise a peak list's format from its content."""

from __future__ import annotations

import re

from spinbound._files import PathLike
from spinbound.io.exports import is_export, is_json, json_rows
from spinbound.io.peaks import nmrpipe, nmrview, sparky, topspin, xeasy
from spinbound.io.peaks.columns import find_header, from_rows
from spinbound.io.peaks.listed import PeakList
from spinbound.io.text import Sheet, read_text, unwrapped

_FORMATS = (
    (topspin.SIGNATURE, topspin.from_xml),
    (nmrpipe.SIGNATURE, nmrpipe.from_table),
    (nmrview.SIGNATURE, nmrview.from_xpk),
    (xeasy.REPORT, xeasy.from_report),
    (sparky.SIGNATURE, sparky.from_list),
    (sparky.SEPARATED, sparky.from_separated),
    (xeasy.SIGNATURE, xeasy.from_peaks),
)
# What else may be taken for a peak list, with the way out.
_UNREAD = {
    r"<sparky \w+ file>": "a Sparky save or project file; save its peak list, from the window lt",
    r"ANSIG\b.*crosspeak": "an ANSIG export; convert it to NEF, as CCPN's FormatConverter can",
    r"_Spectral_peak_list\.": "NMR-STAR; convert its peak list to NEF",
    r'\{\s*"picked_peaks"': "DEEP Picker's JSON; have it write a .tab file",
}


def parse(path: PathLike) -> list[tuple[str, PeakList]]:
    """Return the file's peak lists with their names; only NEF has several, or names them."""
    text = read_text(path)
    if re.search(r"^\s*save_nef_", text, re.I | re.M):
        from spinbound.io.peaks.nef import from_nef

        return from_nef(path, text)
    return [("", _one_list(path, unwrapped(text)))]


def _one_list(path: PathLike, text: str) -> PeakList:
    for pattern, what in _UNREAD.items():
        if re.search(rf"^[ \t]*{pattern}", text, re.I | re.M):
            raise ValueError(f"{path}: this is {what}")
    own = is_export(path, text, "peaks", "peaks")
    if is_json(text):
        return _from_json(path, text)
    for signature, read in () if own else _FORMATS:
        if signature.search(text):
            return read(path, text)
    sheet = Sheet(path, text)
    if (first := find_header(sheet.rows)) is not None:
        return from_rows(sheet, sheet.rows[first], sheet.rows[first + 1 :])
    return sparky.from_bare_rows(sheet)


def _from_json(path: PathLike, text: str) -> PeakList:
    """Read the JSON export of a peak table as the rows of its CSV export."""
    sheet = Sheet.of(path, json_rows(path, text, "peaks"))
    header, *rows = sheet.rows
    if find_header([header]) is None:
        raise ValueError(f"{path}: this JSON is not a table of peaks from spinbound")
    peaks = from_rows(sheet, header, rows)
    if peaks.labels is not None:  # which need no guard in JSON
        peaks.labels = [row.cell(header.cells.index("label")) for row in rows]
    return peaks


def stored_column(path: PathLike, name: str) -> list[float]:
    """The finite numbers in a column of our own peak table; none from any other peak list."""
    text = unwrapped(read_text(path))
    if not is_export(path, text, "peaks", "peaks"):
        return []
    sheet = Sheet.of(path, json_rows(path, text, "peaks")) if is_json(text) else Sheet(path, text)
    header, *rows = sheet.rows[find_header(sheet.rows) or 0 :]
    cells = [row.cell(header.cells.index(name)) for row in rows] if name in header.cells else []
    number = r"\d+[.,]?\d*(e[+-]?\d+)?"
    return [float(cell.replace(",", ".")) for cell in cells if re.fullmatch(number, cell, re.I)]
