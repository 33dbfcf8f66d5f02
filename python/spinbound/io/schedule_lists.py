"""What the columns of a schedule file hold: by their headings, or else as in a nuslist."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spinbound._checks import Floats, Ints, SpinboundWarning, listing, plural
from spinbound._files import PathLike
from spinbound.io.exports import is_export, is_json, json_rows
from spinbound.io.text import (
    SECONDS,
    Row,
    Sheet,
    is_comment,
    is_number,
    key,
    number_sheet,
    read_text,
    starts_data,
)

_LARGEST = 10**9  # increment, or number of scans
HEADINGS = {
    "increment": ("increment", "increments", "inc", "nuslist", "schedule"),
    "time": ("time", "times", "delay", "delays"),
    "scans": ("scans", "ns", "nt", "transients", "vclist"),
    "weight": ("weight", "weights"),
    "index": ("index", "point"),  # the increment, unless another column gives the points
}
_QUANTITIES = {word: quantity for quantity, words in HEADINGS.items() for word in words}
_COMPONENT = re.compile(r"[RI]+", re.IGNORECASE)
_EXAMPLE = '"increment_f1,increment_f2,scans"'


@dataclass
class ListedPoints:
    """The n points of a file, with their d dimensions in a schedule's order."""

    path: PathLike
    lines: list[str]  # where each point is, for messages: "line 14"
    increments: Ints | None = None  # (n, d), as the file counts them
    times: Floats | None = None  # (n, d), seconds
    scans: Floats | None = None  # (n,)
    base: int | None = None  # where the format fixes it
    headed: bool = False
    cautions: list[str] = field(default_factory=list)  # each becomes a warning

    def warn(self) -> None:
        """Give a warning for each caution."""
        for caution in self.cautions:
            warnings.warn(f"{self.path}: {caution}", SpinboundWarning, stacklevel=4)


class _Heading(NamedTuple):
    quantity: str
    dimension: int = 0  # 1 for F1; 0 if the heading names none
    seconds: float = 1.0


def list_points(path: PathLike, ndim: int | None = None, noun: str = "increment") -> ListedPoints:
    """Read a schedule file. `ndim` is its dimensions if known, and `noun` what bare numbers are."""
    text = read_text(path)
    own = is_export(path, text, "points", "plan", "schedule")
    if is_json(text):
        sheet = Sheet.of(path, json_rows(path, text, "points"))
    else:
        sheet = number_sheet(path, text)
    rows = sheet.rows
    first = next((i for i, row in enumerate(rows) if _is_point(row.cells, own)), None)
    if first is None:
        raise ValueError(f"{path}: it has no row of numbers")
    body = [row for row in rows[first:] if not is_comment(row.cells)]
    places = sorted({place for row in body for place, cell in enumerate(row.cells) if cell})
    header = _header(sheet, rows[:first], places)
    if header is None:
        return _bare(sheet, body, places, ndim, noun)
    listed = _headed(sheet, header, [row for row in body if row.cells != header.cells], own)
    listed.base = 0 if own else None
    return listed


def _is_point(cells: Sequence[str], own: bool) -> bool:
    """Tell a point, even a damaged one, from a title or a header."""
    filled = [cell for cell in cells if cell]
    if own:
        return any(cell.lower().startswith("spinbound-") for cell in filled)
    return starts_data(filled) or (
        is_number(filled[0]) and (is_number(filled[1]) or bool(_COMPONENT.fullmatch(filled[1])))
    )


def _parse_heading(text: str) -> _Heading | None:
    names, dimension, seconds = [], 0, None
    for word in key(text).split():
        if found := re.fullmatch(r"(f|t|inc|increment|index|time|delay)?([1-9])", word):
            dimension = int(found[2])
            names += [found[1]] if found[1] in _QUANTITIES else []
        elif word in SECONDS and word not in _QUANTITIES:  # NS counts scans
            seconds = SECONDS[word]
        else:
            names.append(word)
    if not names and dimension and not text.strip().isdigit():
        names = ["time" if seconds else "increment"]
    quantity = _QUANTITIES.get(" ".join(names))
    if quantity == "index" and dimension:
        quantity = "increment"
    if quantity is None or (seconds and quantity != "time"):
        return None
    return _Heading(quantity, dimension, seconds or 1.0)


def _header(sheet: Sheet, above: Sequence[Row], places: list[int]) -> Row | None:
    """Find the header among titles and comments, with each heading in its column's place."""
    for row in reversed(above):
        cells = [row.cells[0].lstrip("# "), *row.cells[1:]]
        words = [cell for cell in cells if cell]
        if sheet.delimiter in " \t" and len(words) != len(places):
            words = _joined(words)
        known = sum(_parse_heading(word) is not None for word in words)
        if len(words) == len(places):
            if 2 * known >= len(words) or not is_comment(row.cells):
                spread = dict(zip(places, words, strict=True))
                return Row(row.line, [spread.get(place, "") for place in range(places[-1] + 1)])
        elif sheet.delimiter != " " and known and len(words) > len(places):  # an empty column
            return Row(row.line, cells)
        elif 2 * known > len(words) > 1 or (known and re.search("increment_", row.cells[0])):
            raise sheet.error(
                row,
                f"the header has {plural(len(words), 'heading')}, but the rows have "
                f"{plural(len(places), 'column')}",
            )
    return None


def _joined(words: list[str]) -> list[str]:
    """Put together the headings that blanks have split, as in "F1 time (s)"."""
    headings: list[str] = []
    for word in words:
        pair = f"{headings[-1]} {word}" if headings else ""
        axes = re.findall(r"\b[ft][1-9]\b", key(pair))
        if pair and len(axes) < 2 and (word[0] in "([" or _takes_axis(_parse_heading(pair))):
            headings[-1] = pair
        else:
            headings.append(word)
    return headings


def _takes_axis(heading: _Heading | None) -> bool:
    return heading is not None and heading.quantity in ("increment", "time")


def _headed(sheet: Sheet, header: Row, body: list[Row], own: bool) -> ListedPoints:
    columns: dict[str, list[tuple[int, _Heading]]] = {name: [] for name in HEADINGS}
    unknown, doubtful = [], []
    for place, cell in enumerate(header.cells):
        if heading := _parse_heading(cell):
            columns[heading.quantity].append((place, heading))
        elif cell and not own:
            unknown.append(f'"{cell:.40}"')
            doubtful += unknown[-1:] if any(is_number(row.cell(place)) for row in body) else []
    if not (columns["increment"] or columns["time"]):
        columns["increment"] = columns["index"]
    # Beside headings that name no dimension, unknown numbers may well be another dimension.
    named = [heading.dimension for _, heading in columns["increment"] + columns["time"]]
    if (doubtful and not all(named)) or (unknown and not named):
        raise sheet.error(
            header,
            f"cannot tell what the heading {listing(doubtful or unknown, 4)} means in a schedule; "
            f"name the columns as in {_EXAMPLE}, or put # before a title",
        )
    for row in body:
        if any(row.cells[len(header.cells) :]):
            cells = plural(len(row.cells), "cell")
            raise sheet.error(row, f"it has {cells}, but the header has {len(header.cells)}")
    listed = ListedPoints(sheet.path, [sheet.place(row) for row in body], headed=True)
    if unknown:
        listed.cautions.append(f"ignored the column {listing(unknown)}")
    if increments := _by_dimension(sheet, header, columns["increment"]):
        listed.increments = _whole(sheet, body, [place for place, _ in increments], "increment")
    if times := _by_dimension(sheet, header, columns["time"]):
        listed.times = np.array(
            [[sheet.number(row, place, "a time") * h.seconds for place, h in times] for row in body]
        )
    if increments and times and len(increments) != len(times):
        raise sheet.error(header, "its increments and its times are for different dimensions")
    if len(columns["scans"]) > 1:
        raise sheet.error(header, "two columns give the scans; remove one")
    for place, _ in columns["scans"]:
        listed.scans = np.array([sheet.number(row, place, "a number of scans") for row in body])
        if listed.scans.min() < 0:
            raise sheet.error(body[listed.scans.argmin()], "scans cannot be negative")
    for place, _ in columns["weight"]:
        listed.cautions.append(_constant(sheet, body, place))
    return listed


def _by_dimension(
    sheet: Sheet, header: Row, columns: list[tuple[int, _Heading]]
) -> list[tuple[int, _Heading]]:
    """Sort the columns of one quantity from F1 on."""
    ordered = sorted(columns, key=lambda column: column[1].dimension)
    numbers = [heading.dimension for _, heading in ordered]
    if numbers not in ([0], list(range(1, len(numbers) + 1))):
        given = listing(f'"{header.cells[place]}"' for place, _ in columns)
        raise sheet.error(
            header, f"{given} must name each dimension once, from F1 on, as in {_EXAMPLE}"
        )
    return ordered


def _bare(
    sheet: Sheet, body: list[Row], places: list[int], ndim: int | None, noun: str
) -> ListedPoints:
    """Columns of increments, of which the first is the dimension next to the direct one."""
    listed = ListedPoints(sheet.path, [])
    if any(_COMPONENT.fullmatch(cell) for cell in body[0].cells):
        body, listed.base = _without_components(sheet, body)
        places = list(range(len(body[0].cells)))
        ndim = len(places)
    sheet.check_widths(body, f"{'an' if noun == 'increment' else 'a'} {noun}")
    if len(places) > 1 and _ends_in_weights(sheet, body, places, ndim):
        listed.cautions.append(_constant(sheet, body, places.pop()))
    if len(body) == 1 and len(places) > 3 and len(places) != ndim:
        raise ValueError(
            f"{sheet.path}: it has {len(places)} numbers on one line; put each point on its own"
        )
    listed.lines = [sheet.place(row) for row in body]
    listed.increments = _whole(sheet, body, places, noun)[:, ::-1]
    return listed


def _ends_in_weights(sheet: Sheet, body: list[Row], places: list[int], ndim: int | None) -> bool:
    """Whether the last column is no dimension: it alone has decimals, or it never changes."""
    first, last = (
        all(re.search("[.,]", row.cell(place)) for row in body) for place in (places[0], places[-1])
    )
    if last and not first:
        return True
    values = {sheet.number(row, places[-1], "an increment") for row in body}
    surplus = len(body) > 2 if ndim is None else len(places) == ndim + 1
    return surplus and len(values) == 1 and values != {0}


def _constant(sheet: Sheet, body: list[Row], place: int) -> str:
    """Check that a column of weights says nothing, and return the note on it."""
    weights = [sheet.number(row, place, "a weight") for row in body]
    for row, weight in zip(body, weights, strict=True):
        if weight != weights[0]:
            raise sheet.error(
                row,
                f"column {place + 1} holds weights that differ ({weights[0]:g} and {weight:g}), "
                "which a schedule cannot use; remove it, or head it as scans",
            )
    return (
        f"column {place + 1} is constant ({weights[0]:g} in every row), so took it for a weight "
        f"and ignored it; a header such as {_EXAMPLE} says what each column is"
    )


def _without_components(sheet: Sheet, body: list[Row]) -> tuple[list[Row], int | None]:
    """Return one row per point, and the base, of a list that names components as in "4 2 RI".

    The CONNJUR schedule tools write all of a point's components on its line and count from 1, or
    give each a line.
    """
    points: list[tuple[Row, set[str]]] = []
    for row in body:
        words = {cell.upper() for cell in row.cells if _COMPONENT.fullmatch(cell)}
        point = Row(row.line, [cell for cell in row.cells if cell and cell.upper() not in words])
        if not words or {len(word) for word in words} != {len(point.cells)}:
            raise sheet.error(row, "each quadrature component needs an R or I for each increment")
        if points and points[-1][0].cells == point.cells and not points[-1][1] & words:
            points[-1][1].update(words)
        else:
            points.append((point, words))
    for point, words in points:
        if len(words) != 2 ** len(point.cells):
            raise sheet.error(
                point,
                f"this point has {len(words)} of its {2 ** len(point.cells)} quadrature "
                "components, but a schedule samples all of them; remove the point or complete it",
            )
    rows = [point for point, _ in points]
    from_one = len(rows) == len(body) and not any("0" in row.cells for row in rows)
    return rows, 1 if from_one else None


def _whole(sheet: Sheet, body: list[Row], places: list[int], noun: str) -> Ints:
    what = f"{'an' if noun == 'increment' else 'a'} {noun}"
    values = np.array([[sheet.number(row, place, what) for place in places] for row in body])
    bad = (values != np.rint(values)) | (values < 0) | (values > _LARGEST)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise sheet.error(
            body[row],
            f"{values[row, column]:g} is no {noun}, which is a whole number from 0 to {_LARGEST:,}",
        )
    return values.astype(np.int64)
