"""Tables for programs: CSV and JSON, whole and at full precision."""

from __future__ import annotations

import csv
import io
import json
import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spinbound.report.table import Cell, Table

_GUARD = "'"
_FORMULA_STARTS = ("=", "+", "-", "@", _GUARD)


def as_csv(table: Table) -> str:
    """Write a header and the rows, and nothing else, so that every CSV reader can load it.

    The table's facts and its format, such as ``spinbound-peaks/1``, are the last columns. They are
    repeated on each row, and so survive sorting and filtering in a spreadsheet.
    """
    constants = {**table.facts, "format": f"spinbound-{table.kind}/{table.version}"}
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_csv_cell, [*(column.name for column in table.columns), *constants]))
    writer.writerows(map(_csv_cell, (*row, *constants.values())) for row in table.rows)
    return buffer.getvalue()


def as_json(table: Table) -> str:
    """Write strict JSON, with one object per row; ``"Infinity"`` stands for inf."""
    names = [column.name for column in table.columns]
    document = {
        "format": f"spinbound-{table.kind}",
        "version": table.version,
        "title": table.title,
        "facts": {name: _json_cell(cell) for name, cell in table.facts.items()},
        "columns": names,
        "rows": [dict(zip(names, map(_json_cell, row), strict=True)) for row in table.rows],
        "notes": table.notes,
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def unguarded(text: str) -> str:
    """Undo the apostrophe that keeps text in a CSV cell from being run as a formula."""
    return text[1:] if text.startswith(_GUARD) and _needs_guard(text[1:]) else text


def _needs_guard(text: str) -> bool:
    return text[:1].isspace() or text.startswith(_FORMULA_STARTS)


def _csv_cell(cell: Cell) -> Cell:
    if isinstance(cell, bool):
        return "true" if cell else "false"
    if isinstance(cell, str):
        cell = cell.replace("\r\n", "\n").replace("\r", "\n")  # a bare CR would go unquoted
        return _GUARD + cell if _needs_guard(cell) else cell
    return cell


def _json_cell(cell: Cell) -> Cell:
    # Python's float() and JavaScript's Number() both read these spellings.
    return json.dumps(cell) if isinstance(cell, float) and not math.isfinite(cell) else cell
