"""Rows under a header, as a peak list: CSV, CCPN, and what other formats are reduced to."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from spinbound._checks import Floats, listing, plural
from spinbound.io.peaks.headings import (
    COUPLINGS,
    PER_AXIS,
    PER_PEAK,
    misspelt,
    parse_heading,
)
from spinbound.io.peaks.listed import POSITIONS, Axis, PeakList
from spinbound.io.text import Row, Sheet, is_comment, is_number, key
from spinbound.report.export import unguarded

_MISSING = {"", "none", "null", "nan", "-nan", "na", "n/a", "#n/a", ".", "-", "--", "*", "?"}
_SUMMARIES = ("total", "sum", "mean", "average", "median")  # rows that a spreadsheet adds
_AXIS_NUMBERS = (*PER_AXIS, *COUPLINGS, "shift_hz", "linewidth_ppm", "mhz", "carrier_ppm")
_TURN = 6.3  # 2π, rounded up


def find_header(rows: Sequence[Row]) -> int | None:
    """The place of the header below any title rows, if there is one."""
    # A title may look like a header, so take the last candidate above the first row of numbers.
    first = None
    for place, row in enumerate(rows):
        if _is_header(row):
            if first is None or _known(row) >= _known(rows[first]):
                first = place
        elif first is not None and any(map(is_number, row.cells)):
            break
    return first


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or one of the words that programs write for no value."""
    return cell.lower() in _MISSING


def unless_zero(cell: str) -> str:
    """Empty a size of zero, which is how peak pickers mark one that they did not measure."""
    return "" if re.fullmatch(r"[-+]?0*[.,]?0*([eE][-+]?[0-9]+)?", cell) else cell


def from_reduced(sheet: Sheet, header: Row, rows: list[Row]) -> PeakList:
    """Read what a format's reader kept, so that what it dropped has no say in the decimal mark."""
    kept = Sheet(sheet.path, "", sheet.delimiter)
    kept.rows = rows
    return from_rows(kept, header, rows, complete=True)


def from_rows(sheet: Sheet, header: Row, rows: Sequence[Row], complete: bool = False) -> PeakList:
    """Read the rows under a header. An empty position column is no dimension, unless `complete`."""
    commented = sheet.delimiter == " " and header.cells[0] == "#"
    if commented and rows and len(rows[0].cells) == len(header.cells) - 1:
        header = Row(header.line, header.cells[1:])
    columns = _Columns(sheet, header, complete)
    columns.take(rows)
    values: dict[str, Floats] = {}
    for place, heading in sorted(columns.headings.items(), key=lambda pair: pair[1].rank):
        wanted = heading.quantity in PER_PEAK and heading.quantity not in values
        if wanted and columns.has_any(place):
            values[heading.quantity] = columns.numbers(place)
    axes = columns.axes()
    words = {key(cell) for cell in header.cells}
    peaks = PeakList(
        sheet.path,
        [sheet.place(row) for row in columns.rows],
        columns.labels(axes),
        axes,
        values,
        direct_first=bool(words & {"x ppm", "position f1", "pos f1"}),
        own=columns.own,
        cautions=columns.cautions,
    )
    if columns.own:
        _read_own_columns(columns, peaks)
    return peaks


class _Columns:
    """The understood columns of a sheet."""

    def __init__(self, sheet: Sheet, header: Row, complete: bool) -> None:
        self.sheet, self.header, self.complete = sheet, header, complete
        understood = {place: parse_heading(cell) for place, cell in enumerate(header.cells)}
        self.headings = {place: h for place, h in understood.items() if h is not None}
        sheet.text_columns = {p for p, h in self.headings.items() if h.quantity == "label"}
        self.rows: list[Row] = []
        self.own = False
        self.cautions: list[str] = []
        numeric = [h for h in self.headings.values() if h.quantity in (*PER_PEAK, *_AXIS_NUMBERS)]
        for place, heading in self.headings.items():
            if numeric.count(heading) > 1:
                raise sheet.error(
                    header,
                    f'two columns give what "{header.cells[place]}" does; remove one, or number '
                    'the dimensions as in "ppm_f1,ppm_f2"',
                )

    def take(self, rows: Sequence[Row]) -> None:
        """Keep the rows that are peaks, and note what the user should know of the rest."""
        self.own = any(cell.lower().startswith("spinbound-") for r in rows[:1] for cell in r.cells)
        width = len(self.header.cells)
        last = max(p for p, h in self.headings.items() if h.quantity not in ("label", "number"))
        skipped, totals = [], []
        for row in rows:
            if _same_words(row, self.header):
                continue
            if is_comment(row.cells) and not (self.own and len(row.cells) >= width):
                skipped += [str(row.line)] if sum(map(is_number, row.cells)) else []
            elif key(row.cells[0]) in _SUMMARIES and not self.own:
                totals.append(f'left out line {row.line}, "{row.cells[0]}", as it is no peak')
            elif any(row.cells[width:]) or len(row.cells) <= last:
                raise self.sheet.error(
                    row, f"it has {plural(len(row.cells), 'cell')}, but the header has {width}"
                )
            else:
                self.rows.append(row)
        if not self.rows:
            raise self.sheet.error(self.header, "there are no peaks below this header")
        self.cautions += [
            f'ignored the column "{cell}": is "{known}" meant?'
            for place, cell in enumerate(self.header.cells)
            if place not in self.headings and (known := misspelt(cell))
            if parse_heading(known) and key(cell) not in ("dheight", "xw", "yw", "zw", "aw")
            if not key(cell).endswith("std")
        ]
        if skipped:
            lines = listing(skipped, 6)
            self.cautions.append(f"took line {lines} for a comment, as it starts with #")
        self.cautions += totals

    def has_any(self, place: int) -> bool:
        return not all(is_missing(row.cell(place)) for row in self.rows)

    def find(self, quantity: str) -> int | None:
        return next((p for p, h in self.headings.items() if h.quantity == quantity), None)

    def numbers(self, place: int, optional: bool = True) -> Floats:
        """A column, with NaN for missing cells if it is `optional`."""
        heading = self.headings[place]
        noun = "position" if heading.quantity == "ppm" else heading.quantity.replace("_", " ")
        what = " ".join(filter(None, ["the", heading.nucleus or heading.axis, noun]))
        values = np.array(
            [
                np.nan
                if optional and is_missing(row.cell(place))
                else self.sheet.number(row, place, what)
                for row in self.rows
            ]
        )
        if heading.degrees:
            return np.asarray(np.radians(values))
        if heading.quantity.endswith("phase") and not self.own and (abs(values) > _TURN).any():
            self.cautions.append(
                f'took "{self.header.cells[place]}" as radians, although it exceeds a whole turn; '
                'for degrees add "(deg)" to the heading'
            )
        return values

    def axes(self) -> list[Axis]:
        """The dimensions that have a position or a decay, in the file's numbering."""
        found: dict[int | str, Axis] = {}
        for place, heading in self.headings.items():
            needed = heading.quantity == "ppm" and not self.own
            if heading.quantity not in (*_AXIS_NUMBERS, "nucleus"):
                continue
            if not self.has_any(place) and not (needed and self.complete):
                continue
            axis = found.setdefault(heading.number or heading.axis, Axis(heading.axis))
            axis.nucleus = axis.nucleus or heading.nucleus
            if heading.quantity == "nucleus":
                axis.nucleus = self.rows[0].cell(place)
            else:
                axis.values[heading.quantity] = self.numbers(place, optional=not needed)
        if "" in found and len(found) > 1:  # "linewidth" beside "ppm_f1" and "ppm_f2" serves both
            common = found.pop("")
            if common.has_position:
                raise self.sheet.error(self.header, "a position column does not name its dimension")
            if len(found) > 1 and common.values.keys() & COUPLINGS:
                common.values = {n: v for n, v in common.values.items() if n not in COUPLINGS}
                self.cautions.append(
                    'ignored the couplings that name no dimension; head them as "coupling_f2"'
                )
            for axis in found.values():
                axis.values = common.values | axis.values
        numbers = sorted(name for name in found if isinstance(name, int))
        ordered = [found[n] for n in numbers] if len(numbers) == len(found) else found.values()
        axes = [axis for axis in ordered if axis.has_position or "decay" in axis.values]
        for what, names in (("widths", ("linewidth", "linewidth_ppm")), ("couplings", COUPLINGS)):
            having = (a for a in ordered if a.values.keys() & names)
            if strays := [a.name for a in having if a.name not in [kept.name for kept in axes]]:
                self.cautions.append(
                    f"ignored the {what} of {listing(strays)}, as no position column names its "
                    "dimension that way"
                )
        return axes

    def labels(self, axes: Sequence[Axis]) -> list[str] | None:
        """Each peak's label, or its assignments joined, or its number in the list."""
        named = {p: h for p, h in self.headings.items() if h.quantity == "label"}
        choices = [[p] for p, h in named.items() if not h.axis and not h.rank]
        choices += [[p for axis in axes for p, h in named.items() if h.axis == axis.name]]
        choices += [[p] for p, h in named.items() if not h.axis and h.rank]
        filled = [choice for choice in choices if any(map(self.has_any, choice))]
        places = next(filter(None, filled + choices), [])
        if self.own:
            given = [unguarded(row.cell(place)) for place in places for row in self.rows]
            return given if any(given) else None
        number, labels = self.find("number"), []
        for count, row in enumerate(self.rows, 1):
            parts = [row.cell(p) for p in places if not is_missing(row.cell(p).strip("?-"))]
            fallback = "" if number is None else row.cell(number).removesuffix(".0")
            labels.append("-".join(parts) or fallback or str(count))
        return labels if places or number is not None else None


def _known(row: Row) -> int:
    return sum(parse_heading(cell) is not None for cell in row.cells)


def _is_header(row: Row) -> bool:
    headings = map(parse_heading, row.cells)
    position = any(h is not None and h.quantity in POSITIONS for h in headings)
    return position and not any(map(is_number, row.cells))


def _same_words(row: Row, header: Row) -> bool:
    return [key(cell) for cell in row.cells] == [key(cell) for cell in header.cells]


def _read_own_columns(columns: _Columns, peaks: PeakList) -> None:
    sheet, rows = columns.sheet, columns.rows
    if (place := columns.find("knowledge")) is not None:
        peaks.knowledge = [row.cell(place) for row in rows]
    if (place := columns.find("sigma")) is not None and columns.has_any(place):
        levels = columns.numbers(place)
        peaks.sigma = float(np.nanmedian(levels))
        if not np.nanmin(levels) > 0:
            raise peaks.error(int(np.nanargmin(levels)), "sigma must be positive")
        if np.nanmax(levels) > np.nanmin(levels) * 1.001:
            peaks.cautions.append(f"its rows differ in sigma, so took the median {peaks.sigma:.4g}")
    if (place := columns.find("noise_ar")) is not None and columns.has_any(place):
        row = next(row for row in rows if not is_missing(row.cell(place)))
        try:
            peaks.noise_ar = np.array([complex(word) for word in row.cell(place).split()])
        except ValueError:
            raise sheet.error(row, f'cannot read "{row.cell(place):.40}" as noise_ar') from None
