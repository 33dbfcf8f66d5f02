"""``--report``: a command adds its results, and the page is written when it ends."""

from __future__ import annotations

import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence

from spinbound.report.table import Table
from spinbound.webpage.write import Result, write_pages


def add_report(parser: ArgumentParser) -> None:
    """Add --report."""
    parser.add_argument(
        "--report", metavar="FILE.html", help="write one web page, with spectra and tables"
    )


def add_result(arguments: Namespace, result: Result, *tables: Table | None) -> None:
    """Keep a result for the report, with the tables that the command makes of it."""
    vars(arguments).setdefault("reported", []).append((result, tables))


def finish(arguments: Namespace, words: Sequence[str], warnings: Sequence[str]) -> None:
    """Write the report, if one is asked for and there is a result. Every warning is a doubt."""
    if not (getattr(arguments, "report", None) and "reported" in arguments):
        return
    results, tables = zip(*arguments.reported, strict=True)
    command = shlex.join(["spinbound", *words])
    own = [table for each in tables for table in each if table is not None]
    write_pages(arguments.report, results, None, command, own, warnings)
