"""A result as rows and columns, and the mixin that lets a result print and export itself."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from spinbound._files import PathLike, write_whole
from spinbound._immutable import Immutable
from spinbound.report import display, export

Cell = str | float | int | bool | None

_SHORT_ROWS = 40  # what repr and a notebook show
UNDETERMINED = {float("inf"): "undetermined"}  # the `words` of a column of errors


@dataclass(frozen=True)
class Column:
    """One column of a `Table`. Everything but `name` affects only how it is shown.

    Parameters
    ----------
    name
        Its key in CSV and JSON, which stored files depend on.
    heading
        Its heading on screen; by default the name.
    error
        The name of the column that holds this one's standard deviation, which sets its rounding.
    style
        "number" shows `digits` significant digits, "error" shows two, and "percent" shows a
        fraction as a percentage with `digits` of them.
    words
        Words to show for special values, as in ``{math.inf: "undetermined"}``.
    shown
        False for a column that is only exported.
    """

    name: str
    heading: str | None = None
    error: str | None = None
    style: Literal["number", "error", "percent"] = "number"
    digits: int = 4
    words: Mapping[float, str] = field(default_factory=dict)
    shown: bool = True


class Table:
    """Rows and columns that print in a terminal or a notebook and export to CSV and JSON.

    On screen, values are rounded to their errors and empty columns are left out; `repr` shortens a
    long table and `print` does not. Exports hold every row at full precision.

    Parameters
    ----------
    title, notes
        A line above the rows, and sentences below them.
    columns
        A name or a `Column` for each.
    rows
        One sequence of text, numbers or None per row.
    kind, version
        Exports say that their format is ``spinbound-<kind>``, in this version.
    facts
        Named values that hold for the whole table. They are exported and not shown.
    merged
        On screen, for rows by their ``name``: another ``label``, or None to leave the row out.
    """

    __slots__ = ("columns", "facts", "kind", "merged", "notes", "rows", "title", "version")

    def __init__(
        self,
        title: str,
        columns: Sequence[str | Column],
        rows: Iterable[Iterable[Any]],
        notes: Iterable[str] = (),
        *,
        kind: str = "table",
        version: int = 1,
        facts: Mapping[str, Any] | None = None,
        merged: Mapping[str, str | None] | None = None,
    ) -> None:
        self.title = title
        self.columns = tuple(Column(c) if isinstance(c, str) else c for c in columns)
        self.rows = tuple(tuple(_cell(value) for value in row) for row in rows)
        self.notes = tuple(notes)
        self.kind = kind
        self.version = version
        self.facts = {name: _cell(value) for name, value in (facts or {}).items()}
        self.merged = dict(merged or {})
        names = [*(column.name for column in self.columns), *self.facts, "format"]
        if len(set(names)) != len(names):
            raise ValueError(f"the names of a table's columns and facts must differ: {names}")
        if lengths := {len(row) for row in self.rows} - {len(self.columns)}:
            raise ValueError(f"a row has {min(lengths)} cells, but there are {len(self.columns)}")

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> list[Cell]:
        """Return the cells of the column with this name."""
        names = [column.name for column in self.columns]
        if name not in names:
            raise KeyError(f"the table has no column {name!r}: it has {', '.join(names)}")
        place = names.index(name)
        return [row[place] for row in self.rows]

    def replace(self, **changes: Any) -> Table:
        """Return a copy with some of the constructor's arguments changed."""
        return Table(**{name: getattr(self, name) for name in self.__slots__} | changes)

    def __str__(self) -> str:
        return display.as_text(self)

    def __repr__(self) -> str:
        return display.as_text(self, _SHORT_ROWS)

    def _repr_html_(self) -> str:
        return display.as_html(self, _SHORT_ROWS)

    def to_html(self, path: PathLike | None = None) -> str:
        """Return every row as HTML, and write it to `path` if there is one."""
        return _deliver(display.as_html(self), path)

    def to_csv(self, path: PathLike | None = None) -> str:
        """Return the table as CSV, and write it to `path` if there is one."""
        return _deliver(export.as_csv(self), path)

    def to_json(self, path: PathLike | None = None) -> str:
        """Return the table as JSON, and write it to `path` if there is one."""
        return _deliver(export.as_json(self), path)


class Tabular(Immutable):
    """A result that prints and exports as the `Table` that its `table` method returns."""

    __slots__ = ()

    def table(self) -> Table:
        """Return the result as rows and columns."""
        raise NotImplementedError

    def __str__(self) -> str:
        return str(self.table())

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()

    def to_csv(self, path: PathLike | None = None) -> str:
        """Return the result as CSV, and write it to `path` if there is one."""
        return self.table().to_csv(path)

    def to_json(self, path: PathLike | None = None) -> str:
        """Return the result as JSON, and write it to `path` if there is one."""
        return self.table().to_json(path)


def _cell(value: Any) -> Cell:
    if isinstance(value, np.generic | np.ndarray):
        value = value.item()
    if value is None or isinstance(value, str | float | int):
        return value
    raise TypeError(f"a table holds text, real numbers and None, not {value!r:.60}")


def _deliver(text: str, path: PathLike | None) -> str:
    if path is not None:
        write_whole(path, text)
    return text
