"""Recognise a peak list's format from its content."""

from __future__ import annotations

import re

from spinbound._files import PathLike
from spinbound.io.exports import is_export, is_json, json_rows
from spinbound.io.peaks import nmrpipe, nmrview, sparky, topspin, xeasy
from spinbound.io.peaks.columns import find_header, from_rows
from spinbound.io.peaks.headerless import from_bare_rows
from spinbound.io.peaks.headings import parse_heading
from spinbound.io.peaks.listed import PeakList
from spinbound.io.text import Sheet, is_number, read_text, unwrapped

_NEF = re.compile(r"^\s*save_nef_", re.I | re.M)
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
    if _NEF.search(text):
        from spinbound.io.peaks.nef import from_nef

        return from_nef(path, text)
    return [("", _one_list(path, unwrapped(text)))]


def is_peak_list(path: PathLike, text: str) -> bool:
    """Whether a text has a peak format's signature, or a header with positions and labels."""
    signatures = {_NEF, *dict(_FORMATS)} - {topspin.SIGNATURE}  # which fits any XML
    if any(signature.search(text) for signature in signatures):
        return True
    rows = Sheet(path, "\n".join(text.split("\n", 50)[:50])).rows
    cells = () if (first := find_header(rows)) is None else rows[first].cells
    return any(heading.quantity == "label" for heading in map(parse_heading, cells) if heading)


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
    return from_bare_rows(sheet)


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
    if name not in header.cells:
        return []
    place = header.cells.index(name)
    return [sheet.number(row, place, name) for row in rows if is_number(row.cell(place))]
