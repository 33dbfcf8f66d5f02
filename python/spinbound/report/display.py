"""Tables for the eye: aligned text for a terminal, and HTML for a notebook."""

from __future__ import annotations

import html
import math
import sys
import textwrap
import unicodedata
from typing import TYPE_CHECKING, NamedTuple

from spinbound.report.rounding import percent, significant, to_error

if TYPE_CHECKING:
    from spinbound.report.table import Cell, Column, Table

_NOTE_WIDTH = 100
_PLAIN_SIGNS = {
    "±": "+/-",
    "×": "x",
    "·": "*",
    "−": "-",
    "–": "-",
    "≥": ">=",
    "≤": "<=",
    "²": "^2",
    "µ": "u",
    "π": "pi",
    "σ": "sigma",
    "χ": "chi",
}


class Shown(NamedTuple):
    """One column, spelled out."""

    heading: str
    cells: list[str]
    numeric: bool
    place: int  # in the table's rows


def as_text(table: Table, most: int | None = None) -> str:
    """Align the table, with at most `most` rows, in characters that standard output can print."""
    columns, notes = _spell(table, most)
    padded = []
    for column in columns:
        cells = [printable(cell) for cell in (column.heading, *column.cells)]
        width = max(map(_width, cells))
        cells.insert(1, "-" * width)
        gaps = [" " * (width - _width(cell)) for cell in cells]
        pairs = zip(gaps, cells, strict=True) if column.numeric else zip(cells, gaps, strict=True)
        padded.append([left + right for left, right in pairs])
    lines = [printable(table.title)] if table.title else []
    lines += ["  ".join(cells).rstrip() for cells in zip(*padded, strict=True)]
    for note in notes:
        lines += textwrap.wrap(
            printable(note), _NOTE_WIDTH, break_long_words=False, break_on_hyphens=False
        )
    return "\n".join(lines)


def as_html(table: Table, most: int | None = None) -> str:
    """Mark the table up, with at most `most` rows. All text is escaped, and the result is ASCII."""
    columns, notes = _spell(table, most)
    styles = [f' style="text-align:{"right" if c.numeric else "left"}"' for c in columns]

    def row(tag: str, cells: tuple[str, ...]) -> str:
        pairs = zip(styles, cells, strict=True)
        return "<tr>" + "".join(f"<{tag}{s}>{html.escape(c)}</{tag}>" for s, c in pairs) + "</tr>"

    lines = [
        # The classes stop a notebook from typesetting a label between dollar signs.
        '<div class="spinbound tex2jax_ignore mathjax_ignore"><table>',
        f'<caption style="text-align:left">{html.escape(table.title)}</caption>',
        f"<thead>{row('th', tuple(column.heading for column in columns))}</thead><tbody>",
        *(row("td", cells) for cells in zip(*(column.cells for column in columns), strict=True)),
        "</tbody></table>",
        *(f"<p>{html.escape(note)}</p>" for note in notes),
        "</div>\n",
    ]
    return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode()


def printable(text: str) -> str:
    """Make one line that standard output can encode, free of control characters."""
    if text.isascii() and text.isprintable():
        return text
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return "".join(_printable(character, encoding) for character in text)


def _printable(character: str, encoding: str) -> str:
    if character.isspace():
        return " "
    if character.isprintable():
        unaccented = unicodedata.normalize("NFD", character)[0]
        for spelling in (character, _PLAIN_SIGNS.get(character, unaccented)):
            if spelling.encode(encoding, "ignore").decode(encoding) == spelling:
                return spelling
    return character.encode("unicode_escape").decode()


def _width(text: str) -> int:
    """The number of terminal cells that `text` takes."""
    if text.isascii():
        return len(text)
    spacing = (c for c in text if not unicodedata.combining(c))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in spacing)


def spelled(table: Table) -> tuple[list[Shown], tuple[tuple[Cell, ...], ...]]:
    """Return the columns that are shown, and the rows that they spell."""
    return _spell(table, None)[0], _merged(table)


def _spell(table: Table, most: int | None) -> tuple[list[Shown], list[str]]:
    rows, notes, cut = _merged(table), list(table.notes), None
    if most is not None and len(rows) > most:
        cut = most * 3 // 4
        notes.insert(0, f"{most} of {len(rows)} rows; print() shows them all.")
        rows = rows[:cut] + rows[len(rows) - (most - cut) :]
    places = {column.name: place for place, column in enumerate(table.columns)}
    shown = []
    for place, column in enumerate(table.columns):
        present = [row[place] for row in table.rows if row[place] is not None]
        if not column.shown or (rows and not present):
            continue
        errors = [None if column.error is None else row[places[column.error]] for row in rows]
        cells = [_text(row[place], column, error) for row, error in zip(rows, errors, strict=True)]
        if cut is not None:
            cells.insert(cut, "...")
        numeric = not all(isinstance(cell, str | bool) for cell in present)
        heading = column.name if column.heading is None else column.heading
        shown.append(Shown(heading, cells, numeric, place))
    return shown, notes


def _merged(table: Table) -> tuple[tuple[Cell, ...], ...]:
    if not table.merged:
        return table.rows
    label = [column.name for column in table.columns].index("label")
    return tuple(
        (*row[:label], table.merged.get(str(name), row[label]), *row[label + 1 :])
        for name, row in zip(table["name"], table.rows, strict=True)
        if table.merged.get(str(name), "") is not None
    )


def _text(cell: Cell, column: Column, error: Cell) -> str:
    if cell is None or isinstance(cell, str):
        return cell or ""
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if cell in column.words:
        return column.words[cell]
    if column.style == "percent" and math.isfinite(cell):
        return percent(cell, column.digits)
    if isinstance(cell, int):
        return str(cell)
    if column.style == "error":
        return significant(cell, 2)
    if isinstance(error, float):
        return to_error(cell, error)
    return significant(cell, column.digits, trim=True)
