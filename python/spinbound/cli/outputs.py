"""The options that say where a command's table, picture and schedule go."""

from __future__ import annotations

import io
import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spinbound import plot
from spinbound._checks import listing
from spinbound._files import write_whole
from spinbound._optional import require
from spinbound.acquisition.schedule import Schedule
from spinbound.io.schedules import VARIAN_NOTE, schedule_format, schedule_text
from spinbound.report.table import Table
from spinbound.webpage.write import SUFFIXES, check_extra

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLES = (".csv", ".json", ".html")
_PICTURES = (".png", ".pdf", ".svg")
_INPUTS = (
    "experiment",
    "template",
    "data",
    "model",
    "source",
    "measured",
    "peaks",
    "stored_scans",
    "basis",
)


def add_outputs(parser: ArgumentParser, picture: str, table: str = "the table") -> None:
    """Add --output and --plot."""
    parser.add_argument(
        "-o", "--output", metavar="FILE", help=f"write {table} as {listing(TABLES)}"
    )
    add_plot(parser, picture)


def add_plot(parser: ArgumentParser, picture: str) -> None:
    """Add --plot."""
    parser.add_argument("--plot", metavar="FILE", help=f"draw {picture} as {listing(_PICTURES)}")


def add_schedule_outputs(parser: ArgumentParser) -> None:
    """Add the options that `deliver_schedule` reads."""
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help=f"write the schedule: a nuslist, a Varian .sch, or a table as {listing(TABLES)}",
    )
    parser.add_argument("--vclist", metavar="FILE", help="write the scans of each point")
    add_plot(parser, "the schedule and its point-spread function")


def check(
    arguments: Namespace,
    suffixes: tuple[str, ...] | None = TABLES,
    others: Sequence[tuple[str, str]] = (),
) -> None:
    """Refuse outputs that cannot be written, before any long work. None allows any suffix.

    `others` are further options, each with a file that it writes.
    """
    read = [getattr(arguments, name, None) for name in _INPUTS]
    read += [
        p for name in ("schedule", "files", "water") for p in getattr(arguments, name, None) or []
    ]
    taken = [Path(p).resolve() for p in read if p]
    kinds = {"output": suffixes, "vclist": None, "plot": _PICTURES, "report": SUFFIXES}
    for name, given in [*((name, getattr(arguments, name, None)) for name in kinds), *others]:
        if given is None:
            continue
        path, allowed = Path(given), kinds.get(name)
        if allowed and path.suffix.lower() not in allowed:
            raise ValueError(f"--{name} {given}: the name must end in one of {listing(allowed)}")
        if path.resolve() in taken:
            raise ValueError(f"--{name} {given} would overwrite another file of this command")
        if path.is_dir():
            raise ValueError(f"--{name} {given} is a folder: give the name of a file")
        if not path.exists() and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise ValueError(f"--{name} {given}: there is no writable folder {path.parent}")
        taken.append(path.resolve())
    if getattr(arguments, "plot", None):
        require("matplotlib", "--plot").use("Agg")
    if getattr(arguments, "report", None):
        check_extra("--report")


def deliver(arguments: Namespace, table: Table, draw: Callable[[], Figure]) -> None:
    """Write the table, print it, and draw the picture."""
    if arguments.output:
        save_table(table, arguments.output)
    show(arguments, table, draw)


def show(arguments: Namespace, text: object, draw: Callable[[], Figure]) -> None:
    """Draw before printing, which a closed pipe may end, and print even if drawing fails."""
    try:
        if arguments.plot:
            save_picture(draw(), arguments.plot)
    finally:
        print(text)


def say(kind: str, message: object) -> None:
    """Print a warning or an error as one line, on standard error."""
    line = "".join(c if c.isprintable() else "?" for c in " ".join(str(message).split()))
    print(f"spinbound: {kind}: {line}", file=sys.stderr)


def save_table(table: Table, path: str) -> None:
    """Write a table in the format that the file's name asks for."""
    writers = {".csv": table.to_csv, ".json": table.to_json, ".html": table.to_html}
    writers[Path(path).suffix.lower()](path)


def deliver_schedule(
    arguments: Namespace, schedule: Schedule, table: Table, parts: Sequence[object]
) -> None:
    """Write a schedule, as increments or as its `table`, and print the `parts`."""
    path = arguments.output
    as_table = path is not None and Path(path).suffix.lower() in TABLES
    # Spell both files first, so that a refusal of one leaves no half of a pair.
    files = {}
    if path is not None and not as_table:
        kind = schedule_format(path, None)
        files[path] = schedule_text(schedule, kind)
        if np.ptp(schedule.scans[schedule.scans > 0]) and kind != "vclist" and not arguments.vclist:
            raise ValueError(f"{path} cannot hold the differing scans: give --vclist FILE too")
        if kind == "varian":
            parts = [*parts, VARIAN_NOTE]
    if arguments.vclist:
        files[arguments.vclist] = schedule_text(schedule, "vclist")
    if as_table:
        save_table(table, path)
    for name, text in files.items():
        write_whole(name, text)
    show(arguments, "\n\n".join(map(str, parts)), lambda: plot.schedule(schedule))


def save_picture(figure: Figure, path: str) -> None:
    """Write a figure in the format that the file's name asks for, and close it."""
    buffer = io.BytesIO()
    try:
        figure.savefig(buffer, format=Path(path).suffix[1:].lower(), dpi=150)
    finally:
        require("matplotlib.pyplot", "--plot").close(figure)
    write_whole(path, buffer.getvalue())
