"""``spinbound map``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable

import numpy as np

from spinbound import plot
from spinbound._checks import Floats
from spinbound.bounds.maps import check_map, crlb_map
from spinbound.cli import inputs, outputs, reporting
from spinbound.cli.options import add_only, selected
from spinbound.models.problem import bind
from spinbound.report.table import Table

SUMMARY = "Map the bounds over parameter values, noise, points or dwell."


def configure(parser: ArgumentParser) -> None:
    inputs.add_experiment(parser)
    parser.add_argument(
        "--sweep",
        action="append",
        required=True,
        metavar="KEY=VALUES",
        help="a selector, sigma, scans, points[0] or dwell[0], with FROM:TO:COUNT, "
        "FROM:TO:COUNT:log or a list such as 1,2,5; one for each axis",
    )
    parser.add_argument("--together", action="store_true", help="step through all sweeps at once")
    add_only(parser, "list and draw only these bounds")
    outputs.add_outputs(parser, "the bounds over one or two sweeps")
    reporting.add_report(parser)


def run(arguments: Namespace) -> None:
    outputs.check(arguments)
    keys, lengths, makers = zip(*map(_sweep, arguments.sweep), strict=True)
    experiment = inputs.load(arguments, needs_noise="sigma" not in keys)
    if len(set(keys)) < len(keys):
        raise ValueError("--sweep names the same key twice")
    if arguments.plot and len(keys) > 2 and not arguments.together:
        raise ValueError(f"--plot draws one or two sweeps, not {len(keys)}")
    chosen = selected(experiment.model, arguments.only)
    tabled = arguments.output or arguments.report or not arguments.plot
    columns = len(keys) + bind(experiment.model, experiment.acquisition).size
    check_map([*lengths], arguments.together, experiment.model, columns if tabled else 0)
    sweeps = {key: make() for key, make in zip(keys, makers, strict=True)}
    grid = crlb_map(experiment.model, experiment.acquisition, sweeps, together=arguments.together)
    text: object = repr(grid)
    if tabled:
        table = _only(grid.table(), len(sweeps), {f"std {name}" for name in chosen})
        if arguments.output:
            outputs.save_table(table, arguments.output)
        elif not arguments.plot:
            text = table
    reporting.add_result(arguments, grid, table if tabled else None)
    outputs.show(arguments, text, lambda: plot.bound_map(grid, *arguments.only or ()))


def _sweep(text: str) -> tuple[str, int, Callable[[], Floats]]:
    """Return the key, the number of values, and a function that makes them."""
    key, _, spelled = (part.strip() for part in text.rpartition("="))
    parts = spelled.lower().split(":")
    logarithmic = len(parts) == 4 and parts.pop() == "log"
    try:
        if key and len(parts) == 1:
            listed = np.array([float(word) for word in spelled.split(",")])
            return key, len(listed), listed.copy
        low, high, number = map(float, parts[:3])
        valid = spelled.count(":") == 2 + logarithmic and number >= 1 and number.is_integer()
    except ValueError:
        valid = False
    if not (key and valid and np.isfinite([low, high]).all()):
        raise ValueError(
            f"cannot read --sweep {text}: write it as 'decay[0,0]=10:50:41', "
            "'sigma=0.01:1:9:log' or 'points[0]=32,64,128'"
        )
    if logarithmic and low * high <= 0:
        raise ValueError(f"--sweep {text}: a logarithmic sweep cannot reach or cross zero")

    def make() -> Floats:
        values: Floats = (np.geomspace if logarithmic else np.linspace)(low, high, int(number))
        return np.rint(values) if key.partition("[")[0] == "points" else values

    return key, int(number), make


def _only(table: Table, sweeps: int, names: set[str]) -> Table:
    places = [i for i, column in enumerate(table.columns) if i < sweeps or column.name in names]
    if len(places) == len(table.columns):
        return table
    rows = ([row[i] for i in places] for row in table.rows)
    return table.replace(columns=[table.columns[i] for i in places], rows=rows)
