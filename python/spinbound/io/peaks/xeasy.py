"""XEASY's peak lists, which CYANA and CARA use too.

A row holds the peak's number, its shifts, a colour, the spectrum's type, the volume, its error, the
method of integration, an unused number, and an assignment for each dimension.
"""

from __future__ import annotations

import re

from spinbound._checks import plural
from spinbound._files import PathLike
from spinbound.io.nuclei import nucleus_of_axis
from spinbound.io.peaks.columns import from_reduced, unless_zero
from spinbound.io.peaks.listed import PeakList
from spinbound.io.text import Row, Sheet, is_number, reseparated

_GAP = r'["\t ,;]+'
_COUNT = re.compile(
    rf'^[" \t]*#\W*(?:number{_GAP}of{_GAP}dimensions\W+|format{_GAP}xeasy)([1-9])', re.I | re.M
)
_NAME = re.compile(rf'^[" \t]*#\W*iname{_GAP}([1-9]){_GAP}([^\s",;]+)', re.I | re.M)
# For a list that has lost its header: number, shifts, colour, type, volume, error and method.
_ROW = re.compile(r"^ *\d+((?: +-?\d+\.\d+)+) +\d +[A-Z?] +\S+\d +\S+\d +[a-z-] +\d", re.M)
SIGNATURE = re.compile(f"(?i:{_COUNT.pattern}|{_NAME.pattern})|{_ROW.pattern}", re.M)
REPORT = re.compile(r"^\W*No\W+Color\W+w1\W.*ass\W+in\W+w1.*$", re.I | re.M)
_WHOLE = re.compile(r"-?[0-9]+")


def from_peaks(path: PathLike, text: str) -> PeakList:
    """Read a .peaks file. A peak with several assignments counts once."""
    names = {int(number): name for number, name in _NAME.findall(text)}
    if stated := _COUNT.search(text):
        size = int(stated[1])
    else:
        size = len(row[1].split()) if (row := _ROW.search(text)) else max(names)
    sheet = Sheet(path, reseparated(path, re.sub(r'"?#.*', "", text) + "\n"), " ")
    rows: dict[tuple[str, ...], Row] = {}
    for line in sheet.rows:
        if not rows and not any(map(is_number, line.cells[:2])):
            continue  # a title
        if not (rows and _is_further_assignment(line.cells, size)):
            rows.setdefault(tuple(line.cells[: size + 1]), _reduced(sheet, line, size))
    peaks = from_reduced(sheet, _header(size, 1), list(rows.values()))
    for number, axis in enumerate(peaks.axes, 1):
        name = names.get(number, "")
        axis.nucleus, axis.direct = nucleus_of_axis(name), name.upper() == "HN"
    return peaks


def from_report(path: PathLike, text: str) -> PeakList:
    """Read the listing that is headed "No. Color w1 w2 ass. in w1 ...", with spelt assignments."""
    sheet = Sheet(path, reseparated(path, text), " ")
    first = next(i for i, row in enumerate(sheet.rows) if REPORT.match(" ".join(row.cells)))
    size = len({cell.lower() for cell in sheet.rows[first].cells if re.fullmatch(r"[wW]\d", cell)})
    rows = []
    for line, cells in sheet.rows[first + 1 :]:
        if not all(map(_WHOLE.fullmatch, cells[:2])):
            raise sheet.error(Row(line, cells), "a peak starts with its number and its colour")
        volumes = (cell for cell in cells[size + 2 :] if is_number(cell) and "e" in cell.lower())
        volume = unless_zero(next(volumes, ""))
        rows.append(Row(line, [cells[0], *cells[2 : size + 2], volume, ""]))
    return from_reduced(sheet, _header(size, sheet.rows[first].line), rows)


def _header(size: int, line: int) -> Row:
    return Row(line, ["number", *(f"w{n}" for n in range(1, size + 1)), "volume", "label"])


def _is_further_assignment(cells: list[str], size: int) -> bool:
    """CYANA gives each further assignment of a peak a row that holds nothing else."""
    decimals = any(is_number(cell) and not _WHOLE.fullmatch(cell) for cell in cells)
    return (
        len(cells) >= size and not decimals and (len(cells) <= size + 1 or not cells[0].isdigit())
    )


def _reduced(sheet: Sheet, row: Row, size: int) -> Row:
    colour = row.cell(size + 1)
    if len(row.cells) < size + 4 or not all(map(_WHOLE.fullmatch, [row.cells[0], colour])):
        raise sheet.error(
            row,
            f"an XEASY peak needs a number, {plural(size, 'shift')}, a colour, a type and a "
            "volume; check the row and the number of dimensions",
        )
    untyped = is_number(row.cells[size + 2]) and not _WHOLE.fullmatch(row.cells[size + 2])
    volume = size + 3 - untyped
    # Assignments are names, as in H.12, or else numbers in an atom list that we do not have.
    atoms = [cell for cell in row.cells[volume + 4 :][:size] if "." in cell and not is_number(cell)]
    return Row(row.line, [*row.cells[: size + 1], unless_zero(row.cells[volume]), "-".join(atoms)])
