"""Peak lists with no header: rows of a label and its shifts."""

from __future__ import annotations

import re

import numpy as np

from spinbound._checks import listing, plural
from spinbound.io.peaks.columns import from_reduced
from spinbound.io.peaks.listed import PeakList
from spinbound.io.text import Row, Sheet, is_comment, is_number

_LARGEST_SHIFT = 1000  # ppm; a later column with larger values holds heights


def from_bare_rows(sheet: Sheet) -> PeakList:
    """Read rows of a label and its shifts in ppm. What follows them has no heading, so no use."""
    rows = [Row(line, [cell for cell in cells if cell]) for line, cells in sheet.rows]
    comments = [row for row in rows if is_comment(row.cells)]
    rows = [row for row in rows if not is_comment(row.cells)]
    counts = [_shifts(row) for row in rows]
    usual = int(np.median([count for count in counts if count] or [0]) + 0.5)
    # A row with a shift is a peak, even a damaged one, and any other above the peaks is a title.
    peak_like = [
        count >= usual or any(re.match(r"-?\d+[.,]\d", cell) for cell in row.cells[1:])
        for row, count in zip(rows, counts, strict=True)
    ]
    first = peak_like.index(True) if usual else 0
    above, body = rows[:first], rows[first:]
    # A row with as many cells as the peaks have is a header, though not one that we know.
    if not usual or any(len(row.cells) in (len(body[0].cells), usual + 1) for row in above):
        raise ValueError(
            f"{sheet.path}: found no header that names the peaks' positions; give it one such as "
            '"label,ppm_f1,ppm_f2,height", or start each row with a label and its shifts in ppm'
        )
    size = _dimensions(sheet, [row for row in body if _shifts(row) >= usual], usual)
    for row in body:
        if len(row.cells) <= size:
            raise sheet.error(row, f"it needs a label and {plural(size, 'shift')}, as others have")
    header = Row(body[0].line, ["label", *(f"w{n}" for n in range(1, size + 1))])
    peaks = from_reduced(sheet, header, [Row(line, cells[: size + 1]) for line, cells in body])
    if any(is_number(row.cell(size + 1)) for row in body):
        peaks.cautions.append(
            f"it has no header, so took {plural(size, 'shift')} after each label and ignored the "
            'other numbers; name them in a header, as in "Assignment w1 w2 Height"'
        )
    if skipped := [str(row.line) for row in comments if any(map(is_number, row.cells[size:]))]:
        peaks.cautions.append(f"took line {listing(skipped, 6)} for a comment, as it starts with #")
    return peaks


def _shifts(row: Row) -> int:
    """How many numbers follow the label. A label that is a number is whole, unlike the next."""
    label, *rest = row.cells
    count = next((i for i, cell in enumerate(rest) if not is_number(cell)), len(rest))
    numbered = label.isdecimal() and count > 1 and not rest[0].isdecimal()
    return count if numbered or not is_number(label) else 0


def _dimensions(sheet: Sheet, body: list[Row], numbers: int) -> int:
    """The columns of shifts: as many as assignments such as G4N-H name, or as could be shifts."""
    parts = {len(row.cells[0].split("-")) for row in body}
    atoms = all(re.search("[HCNQM?]", part) for part in body[0].cells[0].split("-"))
    if atoms and len(parts) == 1 and 1 < min(parts) <= numbers:
        numbers = min(parts)
    for place in range(2, numbers + 1):
        if np.median([abs(sheet.number(row, place, "a shift")) for row in body]) > _LARGEST_SHIFT:
            return place - 1
    return numbers
