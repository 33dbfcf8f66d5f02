"""Text files as people save them. Every text reader decodes, splits and reads numbers here."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spinbound._checks import Floats, SpinboundWarning, plural
from spinbound._files import PathLike

_MARKS = (  # UTF-32 first, since its mark begins like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a")) | dict.fromkeys(
    map(ord, "\xa0\u202f\u2009"), " "
)
_PREFIXES = {1.0: [""], 1e-3: ["m", "milli"], 1e-6: ["u", "μ", "micro"], 1e-9: ["n", "nano"]}
# The units of time that a heading may name, as `key` spells them.
SECONDS = {
    prefix + word: factor
    for factor, prefixes in _PREFIXES.items()
    for prefix in prefixes
    for word in ("s", "sec", "secs", "second", "seconds")
}
_UNITS = {*SECONDS, "", "a u", "au", "arb", "counts", "v", "mv", "hz", "khz", "mhz", "ppm"}

_PLAIN = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,'’ ])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
_WHOLE_LINE = re.compile(r'"((?:[^"]|"")*)"[,;]*|([^,;]*)[,;]+|(\s*|#.*)')
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)


def read_text(path: PathLike) -> str:
    """Decode a file, whatever its byte-order mark, and end every line with a newline character.

    A file that is neither UTF-8, UTF-16 nor UTF-32 is read as Windows-1252, with a warning.
    """
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise type(error)(f"{path}: cannot read it: {error.strerror or error}") from None
    text = re.sub(r"\r*\n|\r", "\n", _decode(path, raw)).translate(_INVISIBLE)
    if not text.strip():
        raise ValueError(f"{path}: the file is empty")
    return text


def _decode(path: PathLike, raw: bytes) -> str:
    if raw.startswith(_WORKBOOKS) and b".npy" in raw[:256]:
        raise ValueError(
            f"{path}: this is an archive of NumPy arrays, as `spinbound simulate` writes for "
            "several experiments; `spinbound fit` takes it with their experiment file as --model"
        )
    if raw.startswith(_WORKBOOKS):
        raise ValueError(f"{path}: this is a workbook or an archive, not text; save it as CSV")
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    encoding = marked or _unmarked_utf16(raw[:4096])
    try:
        text, guessed = raw.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"{path}: it begins as {encoding.upper()} text, but is damaged or cut short at "
                f"byte {error.start}"
            ) from None
        text, guessed = raw.decode("cp1252", "replace"), True
    if re.search(r"[\x00-\x08]", text):
        raise ValueError(f"{path}: this is a binary file, not text")
    if guessed:
        place = next(i for i, character in enumerate(text) if not character.isascii())
        line = text.count("\n", 0, place) + 1
        warnings.warn(
            f"{path}, line {line}: not UTF-8, so read as Windows-1252, which gives "
            f'"{text[place]}"; if that is wrong, save the file as UTF-8',
            SpinboundWarning,
            stacklevel=4,
        )
    return text


def _unmarked_utf16(start: bytes) -> str | None:
    """Mostly-ASCII text in UTF-16 has a zero in every other byte."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 3 or min(even, odd) > len(start) / 50:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def key(heading: str) -> str:
    """Reduce a heading to lower-case words: "Line_Width  F1 (Hz)" gives "line width f1 hz"."""
    return " ".join(re.findall(r"[^\W_]+", heading.casefold()))


def is_number(cell: str) -> bool:
    """Whether a cell spells a number, with a decimal point or a decimal comma."""
    cell = cell.replace("−", "-")
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_comment(cells: Sequence[str]) -> bool:
    """Whether a row starts with #, other than as a spreadsheet's error such as #VALUE! does."""
    return cells[0].startswith("#") and not re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", cells[0])


class Row(NamedTuple):
    """The trimmed cells of one line that is not blank."""

    line: int  # from 1
    cells: list[str]

    def cell(self, place: int) -> str:
        """A cell, which is empty past the end of the row."""
        return self.cells[place] if place < len(self.cells) else ""


class Sheet:
    """The rows of a text file, split at `delimiter`: by default the one it uses, " " for blanks."""

    def __init__(self, path: PathLike, text: str, delimiter: str | None = None) -> None:
        self.path = path
        if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):  # Excel's hint
            text, delimiter = text[declared.end() :], declared[1]
        self.delimiter = delimiter or _delimiter(text)
        self.rows = [row for row in self._split(text) if any(row.cells)]
        self.text_columns: set[int] = set()  # which have no say in the decimal mark
        self._counted = "line"

    @classmethod
    def of(cls, path: PathLike, rows: Iterable[list[str]]) -> Sheet:
        """A header and rows that have no lines of their own, as in JSON."""
        sheet = cls(path, "", ",")
        sheet.rows, sheet._counted = [Row(*pair) for pair in enumerate(rows)], "row"
        return sheet

    def _split(self, text: str) -> Iterable[Row]:
        if self.delimiter == " ":
            for line, content in enumerate(text.split("\n"), 1):
                pairs = re.findall(r'"([^"]*)"(?!\S)|(\S+)', content)
                yield Row(line, [quoted.strip() or bare for quoted, bare in pairs])
            return
        reader = csv.reader(io.StringIO(text), delimiter=self.delimiter, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                trimmed = [cell.strip() for cell in cells]
                # A quote that is never closed swallows the rows after it.
                if any(self.delimiter in cell.partition("\n")[2] for cell in trimmed):
                    raise csv.Error("a quotation mark is not closed on its line")
                yield Row(line, trimmed)
                line = reader.line_num + 1
        except csv.Error as error:
            raise ValueError(f"{self.path}, line {line}: {error}") from None

    def place(self, row: Row) -> str:
        """Where a row is, for messages: "line 14"."""
        return f"{self._counted} {row.line}"

    def error(self, row: Row, message: str) -> ValueError:
        """An error to raise, which names the file and the line."""
        return ValueError(f"{self.path}, {self.place(row)}: {message}")

    def check_widths(self, body: Sequence[Row], what: str) -> None:
        """Refuse a row of numbers that has more or fewer of them than most rows."""
        filled = Counter(place for row in body for place, cell in enumerate(row.cells) if cell)
        usual = sum(2 * number > len(body) for number in filled.values()) or len(filled)
        for row in body:
            if (found := sum(map(bool, row.cells))) != usual:
                for place in np.flatnonzero(row.cells).tolist():
                    self.number(row, place, what)
                values = plural(found, "value")
                raise self.error(row, f"it has {values}, but other rows have {usual}")

    def number(self, row: Row, place: int, what: str) -> float:
        """Read one cell as a finite number; `what` names it, as in "a 15N position"."""
        cell = row.cell(place).replace("−", "-")
        plain, grouped = _PLAIN.fullmatch(cell), _GROUPED.fullmatch(cell)
        if plain and grouped and not self._is_decimal(row, cell, grouped[1]):
            plain = None
        if grouped and not plain:
            cell = cell.replace(grouped[1], "")
        if plain or grouped:
            value = float(cell.replace(",", ".").lower().replace("d", "e"))
            if math.isfinite(value):
                return value
        raise self.error(
            row, f'cannot read "{row.cell(place):.40}" as {what}; remove the row or fill it in'
        )

    def _is_decimal(self, row: Row, cell: str, mark: str) -> bool:
        """Decide whether the mark in a cell such as 1,234 is decimal, from the rest of the file."""
        sure, unsure = self._marks
        other = "." if mark == "," else ","
        if mark == self.delimiter and not sure and other not in unsure:
            raise self.error(
                row,
                f'"{cell}" could have a decimal comma or a thousands separator, and no other cell '
                "tells which; save the file with decimal points and no thousands separators",
            )
        if other not in sure and (other not in unsure or mark in sure):
            return True
        if self.delimiter == "," and "," not in sure:
            return mark == "."
        raise self.error(
            row,
            f'"{cell}" could have a decimal mark or a thousands separator, since the file uses '
            f'"{other}" in numbers too; save it with one decimal mark and no thousands separators',
        )

    @cached_property
    def _marks(self) -> tuple[set[str], set[str]]:
        """The marks that are surely decimal somewhere, and those seen only as in 1,234."""
        sure: set[str] = set()
        unsure: set[str] = set()
        cells = (c for r in self.rows for p, c in enumerate(r.cells) if p not in self.text_columns)
        for cell in (cell.replace("−", "-") for cell in cells):
            plain, grouped = _PLAIN.fullmatch(cell), _GROUPED.fullmatch(cell)
            marks = {".", ","} & set(cell)
            if plain:
                (unsure if grouped else sure).update(marks)
            elif grouped:
                sure |= {".", ","} - {grouped[1]} if grouped[1] in ".," else marks
        return sure, unsure


def reseparated(path: PathLike, text: str, separator: str = " ") -> str:
    """Replace the commas or semicolons that a spreadsheet has put between a format's words."""
    if _delimiter(text) not in ",;":
        return text
    lines = [""] * (text.count("\n") + 1)
    for line, cells in Sheet(path, text).rows:
        lines[line - 1] = separator.join(cells)
    return "\n".join(lines)


def unwrapped(text: str) -> str:
    """Undo the quotes or separators of a spreadsheet that held each whole line in one cell."""
    lines = []
    for line in text.split("\n"):
        if not (cell := _WHOLE_LINE.fullmatch(line)):
            return text
        lines.append(cell[2] or cell[3] or (cell[1] or "").replace('""', '"'))
    return "\n".join(lines)


def _delimiter(text: str) -> str:
    """Choose the delimiter that most lines with a number in them have."""
    if stamped := re.search(
        r'([,;\t]) ?"?spinbound-[\w-]+/[0-9]', text
    ):  # whatever its labels hold
        return stamped[1]
    lines = [re.sub(r'"[^"]*"', "0", line) for line in text.split("\n", 2000)[:2000]]
    lines = [line for line in lines if re.search(r"[0-9]", line) and not line.startswith("#")]
    for delimiter in ";\t":
        if 2 * sum(delimiter in line for line in lines) > len(lines):
            return delimiter
    return "," if 2 * sum(map(_has_separating_comma, lines)) > len(lines) else " "


def _has_separating_comma(line: str) -> bool:
    """Whether a line has a comma that is not decimal, as those of "G4 1,5 2,5" are."""
    words = line.split()
    return any("," in word and (len(words) == 1 or not is_number(word)) for word in words)


class Numbers(NamedTuple):
    """A file of numbers in columns."""

    values: Floats  # (rows, columns)
    lines: list[int]  # each row's line in the file
    header: list[str]  # the `key` of each column's heading; empty without a header


def read_numbers(path: PathLike, what: str = "a number") -> Numbers:
    """Read columns of numbers below any title rows and header. A # starts a comment."""
    text = read_text(path)
    sheet = number_sheet(path, text)
    rows = sheet.rows
    first = next((i for i, row in enumerate(rows) if starts_data(row.cells)), None)
    if first is None:
        raise ValueError(f"{path}: it has no row of numbers")
    body = [row for row in rows[first:] if not is_comment(row.cells)]
    sheet.check_widths(body, what)
    # A spreadsheet may add empty columns.
    places = sorted({place for row in body for place, cell in enumerate(row.cells) if cell})
    values = np.array([[sheet.number(row, place, what) for place in places] for row in body])
    above = rows[:first]
    units = above.pop() if first > 1 and _holds_units(above[-1]) else Row(0, [])
    header = _header(above[-1], places) if above else []
    if units.line:
        pairs = zip(header or [""] * len(places), map(units.cell, places), strict=True)
        header = [key(f"{heading} {unit}") for heading, unit in pairs]
    return Numbers(values, [row.line for row in body], header)


def number_sheet(path: PathLike, text: str) -> Sheet:
    """Split a file that holds numbers, which may be followed by comments."""
    sheet = Sheet(path, re.sub(r"(?m)(?<=[0-9.])[ \t]+#.*$", "", unwrapped(text)))
    if sheet.delimiter == "\t":  # tabs and blanks are often mixed
        sheet.rows = [Row(line, _at_blanks(cells)) for line, cells in sheet.rows]
    return sheet


def _at_blanks(cells: list[str]) -> list[str]:
    words = [word for cell in cells for word in cell.split() or [""]]
    return words if all(is_number(word) for word in words if word) else cells


def starts_data(cells: Sequence[str]) -> bool:
    """Tell a row of data, even a damaged one, from a title or a header."""
    filled = [cell for cell in cells if cell]
    numeric = [is_number(cell) or bool(_NOT_FINITE.fullmatch(cell)) for cell in filled]
    if is_comment(filled):
        return False
    if re.fullmatch(r"[-+.,;\s]*[0-9][-+.,;\s0-9eE]*", " ".join(filled)):
        return True
    return 2 * sum(numeric) > len(filled) or (numeric[0] and len(filled) == 2)


def _holds_units(row: Row) -> bool:
    """Whether a row only gives the units of the headings above it, as in Origin's exports."""
    return not is_comment(row.cells) and all(key(cell) in _UNITS for cell in row.cells)


def _header(row: Row, places: list[int]) -> list[str]:
    headings: list[str] = []
    cells = list(filter(key, row.cells))
    for cell in cells:
        if headings and len(cells) > len(places) and cell[0] in "([":  # a unit after a blank
            headings[-1] += f" {key(cell)}"
        else:
            headings.append(key(cell))
    return headings if len(headings) == len(places) else []
