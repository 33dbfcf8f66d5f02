"""What a report holds, and the HTML of it."""

from __future__ import annotations

import base64
import gzip
import hashlib
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from html import escape
from importlib.resources import files
from typing import NamedTuple

from spinbound._optional import require
from spinbound._version import __version__
from spinbound.report.display import spelled
from spinbound.report.table import Cell, Table
from spinbound.webpage.charts import Chart, jsonable

MOST_FIGURES = 6  # under the answer
_MOST_ROWS = 3000  # of a table; a browser is slow with more


class Details(NamedTuple):
    """What a click on one peak or row shows."""

    heading: str
    charts: list[Chart]


@dataclass
class Page:
    """A report, in the order in which it is read.

    Attributes
    ----------
    answer, figures
        The result in a sentence, and its main numbers, each with a caption.
    details
        By the `key_of` the rows that show them.
    """

    answer: str
    tables: list[Table]
    doubts: list[str] = field(default_factory=list)
    figures: list[tuple[str, str]] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    details: dict[str, Details] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def key_of(table: Table, number: int, row: Sequence[Cell]) -> str:
    """A row's key among the details: its peak's number, as labels may repeat, or else its name."""
    if table.kind in ("peaks", "series"):
        return str(number)
    if table.kind != "parameters":
        return str(row[0]) if table.kind in ("concentrations", "comparison") else ""
    group, _, index = str(row[0]).partition("[")
    return group[: group.rfind(".") + 1] + index.rstrip("]").partition(",")[0]


def as_html(page: Page, title: str, command: str) -> str:
    """Return the whole file. Text goes in escaped, and numbers as packed JSON."""
    own = files(__package__)
    script, style = (own.joinpath(name).read_text("utf-8") for name in ("report.js", "report.css"))
    library, library_hash = _plotly()
    content = {"charts": page.charts, "details": [each.charts for each in page.details.values()]}
    content = jsonable(content) | {
        "keys": list(page.details),
        "headings": [each.heading for each in page.details.values()],
    }
    # The browser then runs these two scripts alone, and fetches nothing.
    policy = (
        f"default-src 'none'; script-src {_hash(script.encode())} {library_hash}; "
        "style-src 'unsafe-inline'; img-src data: blob:"
    )
    doubts = _distinct(page.doubts)
    said = [note for table in page.tables for note in table.notes]
    notes = [n for n in _distinct([*said, *page.notes]) if not any(_within(d, n) for d in doubts)]
    figures = (f"<li><b>{escape(x)}</b> {escape(caption)}</li>" for x, caption in page.figures)
    packed = _packed(json.dumps(content, separators=(",", ":"), allow_nan=False).encode())
    text = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>
<style>{style}</style>
</head>
<body>
<header>
<h1>{escape(title)}</h1>
<p id="answer">{escape(page.answer)}</p>
<ul id="figures">{"".join(figures)}</ul>
<section id="doubts" class="{"some" if doubts else "none"}">
<h2>What to doubt</h2>
{_list(doubts) or "<p>No check raised a doubt.</p>"}
</section>
</header>
<main>
<div id="results">
<p id="status">The pictures need JavaScript, in a browser of 2023 or later.</p>
<div id="charts"></div>
{"".join(_table(table, page) for table in page.tables)}
</div>
{'<aside id="details"></aside>' if page.details else ""}
</main>
<footer>
{"<h2>Notes</h2>" + _list(notes) if notes else ""}
<h2>How this was made</h2>
<pre id="command">{escape(command)}</pre>
<p>By spinbound {__version__}, with Plotly.js (MIT licence) for the pictures.</p>
</footer>
<script id="content" type="application/gzip">{packed}</script>
<script id="plotly" type="application/gzip">{library}</script>
<script>{script}</script>
</body>
</html>
"""
    return text.encode("utf-8", "backslashreplace").decode()  # file names may not be Unicode


def _table(table: Table, page: Page) -> str:
    """Each cell shows its rounded text, and sorts by its whole value."""
    whole, table = len(table), table.replace(rows=table.rows[:_MOST_ROWS])
    columns, rows = spelled(table)
    heads = "".join(
        f'<th class="{"number" if column.numeric else "text"}" aria-sort="none">'
        f"<button>{escape(column.heading)}</button></th>"
        for column in columns
    )
    lines = []
    for i, row in enumerate(rows):
        cells = []
        for column in columns:
            value = row[column.place]
            order = f' data-v="{value:.9g}"' if isinstance(value, int | float) else ""
            cells.append(f"<td{order}>{escape(column.cells[i])}</td>")
        key = key_of(table, i, row)
        link = f' data-key="{escape(key)}" tabindex="0"' if key in page.details else ""
        lines.append(f"<tr{link}>{''.join(cells)}</tr>\n")
    cut = f" (the first {len(table):,} of {whole:,} rows; CSV holds all)"
    return (
        f"<h2>{escape(table.title)}{cut if whole > len(table) else ''}</h2>"
        f'<div class="rows"><table><thead><tr>{heads}</tr></thead>'
        f"<tbody>\n{''.join(lines)}</tbody></table></div>"
    )


def _distinct(texts: Iterable[str]) -> list[str]:
    """Whole sentences, each once. A file's name or a selector keeps its case."""
    capital = (t[0].upper() + t[1:] if re.match(r"[a-z]+[ ,]", t) else t for t in texts if t)
    return list(dict.fromkeys(text.rstrip(".") + "." for text in capital))


def _within(part: str, whole: str) -> bool:
    return part[1:] in whole


def _list(items: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>" if items else ""


@cache
def _plotly() -> tuple[str, str]:
    """The installed Plotly.js, packed to under half its size, and its hash."""
    source = require("plotly.offline", "a report").get_plotlyjs().encode()
    return _packed(source), _hash(source)


def _packed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, 6, mtime=0)).decode()


def _hash(script: bytes) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script).digest()).decode()}'"
