"""Sparky's and POKY's peak lists."""

from __future__ import annotations

import re
from collections.abc import Sequence

from spinbound._files import PathLike
from spinbound.io.peaks.columns import from_reduced, is_missing
from spinbound.io.peaks.headings import parse_heading
from spinbound.io.peaks.listed import PeakList
from spinbound.io.text import Row, Sheet, is_comment, is_number, reseparated

SIGNATURE = re.compile(
    r"^[ \t]*((?:# *)?(?:assignment|user)[ \t]+)?w1([ \t][^,;\n]*)?$", re.I | re.M
)
# The same header from a spreadsheet. One with other words is that of any CSV file.
SEPARATED = re.compile(
    r'^[" ,;]*(assignment|user)["\t ]*[,;][" ]*w1'
    r'([" ,;]+(l?w[1-9]|\(hz\)|data|fit|height|volume|s/n|note))*[" ,;]*$',
    re.I | re.M,
)
_HEADING = re.compile(
    r"(?:(?:data|fit)\sheight|(?:dev|rms) w\d|rms %|[^\s#]\S*)(?:\s\((?:hz|ppm)\))?", re.I
)
# A volume is followed by its method: Gaussian, Lorentzian, box, ellipse or manual.
_METHOD = re.compile(r"(?<=\d)\s(?:ga|lo|bx|el|ma)(?!\S)", re.I)
_CELL = re.compile(rf'(?:"([^"]*)"(?!\S)|(\S+))(?:{_METHOD.pattern})?', re.I)


def from_list(path: PathLike, text: str) -> PeakList:
    """Read the rows under a header such as "Assignment w1 w2 Data Height"."""
    lines = text.split("\n")
    first = next(number for number, line in enumerate(lines) if SIGNATURE.match(line))
    headings = list(_HEADING.finditer(lines[first]))
    noted = headings[-1][0].lower() == "note"
    note = headings.pop().start() if noted else headings[-1].end() + 1
    names = ["label" if h[0].lower() == "user" and h is headings[0] else h[0] for h in headings]
    kinds = [getattr(parse_heading(name), "quantity", None) for name in names]
    rows = []
    for line, content in enumerate(lines[first + 1 :], first + 2):
        found = list(_CELL.finditer(content))
        cells = list(map(_text, found))
        if not cells or SIGNATURE.match(content):
            continue
        if "\t" not in content:
            cells = _aligned([c for c in found if c.start() < note], headings, kinds) or cells
        elif len(cells) < len(names) or not all(map(_is_value, cells[1 : len(names)])):
            cells = _at_tabs(content, lines[first]) or cells
        rows.append(Row(line, cells if is_comment(cells) else _without_note(cells, kinds, noted)))
    return from_reduced(Sheet(path, "", " "), Row(first + 1, names), rows)


def from_separated(path: PathLike, text: str) -> PeakList:
    """Read a list whose blanks a spreadsheet has made commas or semicolons."""
    tabbed = reseparated(path, text, "\t")
    if not SIGNATURE.search(tabbed):
        raise ValueError(f"{path}: its header has commas or semicolons, but its rows do not")
    return from_list(path, tabbed)


def _at_tabs(content: str, header: str) -> list[str] | None:
    """Split a row that has empty cells or a label of several words, unless blanks split it too."""
    indent = len(header) - len(header.lstrip("\t"))
    content = re.sub(rf"^\t{{0,{indent}}}", "", _METHOD.sub("", content))
    cells = [cell.strip().strip('"') for cell in content.split("\t")]
    mixed = any(len(words := cell.split()) > 1 and is_number(words[1]) for cell in cells[:2])
    if mixed or not any(cells[1:2]):
        return None
    return cells if cells[0] or _is_value(cells[1]) else None


def _text(cell: re.Match[str]) -> str:
    return cell[2] or cell[1].strip()


def _is_value(cell: str) -> bool:
    """Whether a cell is meant as a number, even a damaged one."""
    return is_missing(cell) or bool(re.match(r"[-+−]?[.,]?[0-9]|#[A-Z]", cell))


def _aligned(
    cells: list[re.Match[str]], headings: list[re.Match[str]], kinds: Sequence[str | None]
) -> list[str] | None:
    """Place cells under their headings, if each is under one: Sparky leaves some cells blank."""
    row = [""] * len(headings)
    for cell in cells:
        if any(row[1:]) and not _is_value(_text(cell)):  # a note
            break
        overlaps = [min(cell.end(), h.end()) - max(cell.start(), h.start()) for h in headings]
        place = overlaps.index(max(overlaps))
        if overlaps[place] <= 0 or row[place]:
            return None
        row[place] = _text(cell)
    # Rows that are wider than their header line up with it only by chance.
    complete = all(cell for cell, kind in zip(row, kinds, strict=True) if kind == "ppm")
    rest = cells[-1].string[cells[-1].end() :].split() if cells else []
    numbers_follow = bool(rest) and all(map(is_number, rest))
    return row if complete and not (numbers_follow and not all(row)) else None


def _without_note(cells: list[str], kinds: Sequence[str | None], noted: bool) -> list[str]:
    """Drop the free text that follows a row's values. Surplus numbers stay, and are refused."""
    for place, cell in enumerate(cells):
        if place >= len(kinds):
            return (
                cells[:place]
                if noted or not is_number(next(filter(None, cells[place:]), ""))
                else cells
            )
        if kinds[place] not in (None, "label", "ppm") and not _is_value(cell):
            return cells[:place] + [""] * (len(kinds) - place)
    if "ppm" not in kinds[len(cells) :] and kinds[len(cells) - 1] == "ppm":
        return cells + [""] * (len(kinds) - len(cells))  # positions, and nothing else
    return cells
