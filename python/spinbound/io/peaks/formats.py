"""Recognise a peak list's format from its content, and reduce it to rows under a header."""

from __future__ import annotations

import json
import re

from spinbound._checks import plural
from spinbound._files import PathLike
from spinbound.io.peaks.columns import from_rows, from_sheet
from spinbound.io.peaks.headings import nucleus_of
from spinbound.io.peaks.listed import PeakList
from spinbound.io.text import Row, Sheet, read_text

_SPARKY_HEADER = re.compile(r"^[ \t]*(assignment[ \t]+)?w1([ \t][^,;\n]*)?$", re.I | re.M)
_SPARKY_HEADING = re.compile(
    r"(?:(?:data|fit) height|(?:dev|rms) w\d|rms %|\S+)(?: \((?:hz|ppm)\))?", re.I
)
# A volume is followed by its method: Gaussian, Lorentzian, box, ellipse or manual.
_SPARKY_CELL = re.compile(r"(\S+)(?: (?:ga|lo|bx|el|ma)(?!\S))?", re.I)


def parse(path: PathLike) -> list[tuple[str, PeakList]]:
    """Return the file's peak lists with their names; only NEF has several, or names them."""
    text = read_text(path)
    if re.search(r"^\s*save_nef_", text, re.I | re.M):
        from spinbound.io.peaks.nef import from_nef

        return from_nef(path, text)
    if re.match(r'\s*\{\s*"', text):
        return [("", _from_json(path, text))]
    if re.search(r"^\s*vars\s", text, re.I | re.M):
        return [("", _from_nmrpipe(path, text))]
    if header := _SPARKY_HEADER.search(text):
        return [("", _from_sparky(path, text, text.count("\n", 0, header.start())))]
    return [("", from_sheet(Sheet(path, text)))]


def _from_nmrpipe(path: PathLike, text: str) -> PeakList:
    sheet = Sheet(path, text, " ")
    declared: dict[str, list[Row]] = {
        word: [] for word in ("VARS", "FORMAT", "REMARK", "DATA", "NULLVALUE", "NULLSTRING")
    }
    rows: list[Row] = []
    for row in sheet.rows:
        if row.cells[0].upper() in declared:
            declared[row.cells[0].upper()].append(Row(row.line, row.cells[1:]))
        elif declared["VARS"]:
            rows.append(row)
    if not declared["VARS"]:
        raise ValueError(f"{path}: an NMRPipe table needs a VARS line that names its columns")
    header = declared["VARS"][0]
    names = [name.upper() for name in header.cells]
    if "X_PPM" not in names:
        raise sheet.error(header, "the VARS line has no X_PPM, so the table gives no positions")
    for row in rows:
        if len(row.cells) != len(names) and not row.cells[0].startswith("#"):
            raise sheet.error(
                row, f"it has {plural(len(row.cells), 'value')}, but VARS names {len(names)}"
            )
    # The picker marks what it takes for noise with TYPE 2, and truncation wiggles with 3.
    kind = names.index("TYPE") if "TYPE" in names else len(names)
    kept = [row for row in rows if row.cell(kind) not in ("2", "3")]
    nulls = [row.cell(0) for row in declared["NULLVALUE"] + declared["NULLSTRING"]]
    null = re.compile("|".join(rf"{re.escape(word)}(\.0*)?" for word in nulls))
    kept = [Row(line, ["" if null.fullmatch(c) else c for c in cells]) for line, cells in kept]
    peaks = from_rows(sheet, header, kept)
    if len(kept) < len(rows):
        peaks.cautions.append(
            f"left out {len(rows) - len(kept)} of {len(rows)} rows, whose TYPE marks them as "
            "noise or truncation artefacts"
        )
    nuclei = {row.cell(0).upper(): nucleus_of(row.cell(1)) for row in declared["DATA"]}
    for axis in peaks.axes:
        axis.nucleus = nuclei.get(f"{axis.name}_AXIS")
    return peaks


def _from_sparky(path: PathLike, text: str, first: int) -> PeakList:
    sheet = Sheet(path, text, " ")
    lines = text.split("\n")
    headings = list(_SPARKY_HEADING.finditer(lines[first]))
    note = headings.pop() if headings[-1][0].lower() == "note" else None  # free text
    rows = []
    for line, content in enumerate(lines[first + 1 :], first + 2):
        found = list(_SPARKY_CELL.finditer(content))
        cells = [cell[1].strip('"') for cell in found]
        if "\t" in content and len(cells) < len(headings):
            cells = [cell.strip() for cell in content.split("\t")]
        elif "\t" not in content:
            before = [cell for cell in found if note is None or cell.start() < note.start()]
            cells = _aligned(before, headings) or cells
        if any(cells):
            rows.append(Row(line, cells[: len(headings)] if note else cells))
    return from_rows(sheet, Row(first + 1, [heading[0] for heading in headings]), rows)


def _aligned(cells: list[re.Match[str]], headings: list[re.Match[str]]) -> list[str] | None:
    """Place cells under their headings, if each is under one: Sparky leaves some cells blank."""
    row = [""] * len(headings)
    for cell in cells:
        overlaps = [min(cell.end(), h.end()) - max(cell.start(), h.start()) for h in headings]
        place = overlaps.index(max(overlaps))
        if overlaps[place] <= 0 or row[place]:
            return None
        row[place] = cell[1].strip('"')
    return row


def _from_json(path: PathLike, text: str) -> PeakList:
    """Read the JSON export of a peak table as the rows of its CSV export."""
    try:
        document = json.loads(text)
        stamp = {**document["facts"], "format": f"{document['format']}/{document['version']}"}
        records = [record | stamp for record in document["rows"]]
        names = list(records[0])
        rows = [["" if r[name] is None else str(r[name]) for name in names] for r in records]
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (IndexError, KeyError, TypeError):
        raise ValueError(f"{path}: this JSON is not a table of peaks from spinbound") from None
    sheet = Sheet(path, "", ",")
    sheet.rows = [Row(line, cells) for line, cells in enumerate([names, *rows])]
    peaks = from_sheet(sheet)
    peaks.places = [f"row {row}" for row in range(1, len(rows) + 1)]
    if peaks.labels is not None:
        peaks.labels = [str(record.get("label") or "") for record in records]
    return peaks
