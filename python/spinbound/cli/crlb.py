"""``spinbound crlb``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence

import numpy as np

from spinbound import plot
from spinbound.bounds.bound import Bound, crlb
from spinbound.cli import inputs, outputs
from spinbound.io.experiment.reader import Experiment
from spinbound.models.model import Model
from spinbound.report.parameters import entries, with_derived
from spinbound.report.rounding import significant
from spinbound.report.table import Column, Table

SUMMARY = "Bound how precisely an experiment can measure each parameter."
_FEW = 5  # peaks, which need no summary


def configure(parser: ArgumentParser) -> None:
    inputs.add_experiment(parser)
    parser.add_argument(
        "--only",
        action="append",
        metavar="SELECTOR",
        help="list only these parameters or derived quantities, as in 'decay[:,0]'",
    )
    parser.add_argument(
        "--confidence", type=float, default=0.95, metavar="P", help="of the intervals (0.95)"
    )
    outputs.add_outputs(parser, "the correlation matrix")


def run(arguments: Namespace) -> None:
    outputs.check(arguments)
    experiment = inputs.load(arguments)
    bound = crlb(experiment.model, experiment.acquisition)
    table = bound.table(confidence=arguments.confidence)
    for name, formula in experiment.derived.items():
        table = with_derived(table, bound.model, name, formula.unit, *bound.derive(formula))
    if experiment.bias is not None:
        table = _with_bias(table, bound, experiment)
    if arguments.only:
        table = _only(table, experiment, arguments.only)
    table = table.replace(
        title=": ".join(filter(None, [experiment.title, table.title])),
        notes=[*_medians(bound.model, table), *experiment.notes, *table.notes],
    )
    selectors = [name for name in arguments.only or () if name not in experiment.derived]
    outputs.deliver(arguments, table, lambda: plot.correlation(bound, *selectors))


def _with_bias(table: Table, bound: Bound, experiment: Experiment) -> Table:
    """Add the bound on the root-mean-square error of the file's biased estimator."""
    free = np.sqrt(bound.biased(*experiment.bias or ()).diagonal())
    errors = dict(zip(bound.model._layout.names, np.abs(bound._problem.spread(free)), strict=True))
    rows = [
        (*row, errors.get(str(name)) or None)
        for row, name in zip(table.rows, table["name"], strict=True)
    ]
    column = Column("biased_rms", "biased rms", style="error")
    return table.replace(columns=[*table.columns, column], rows=rows)


def _only(table: Table, experiment: Experiment, selectors: Sequence[str]) -> Table:
    layout = experiment.model._layout
    parameters = [selector for selector in selectors if selector not in experiment.derived]
    kept = {layout.names[i] for i in layout.select_all(parameters)} if parameters else set()
    derived = set(selectors) - set(parameters)
    pairs = zip(table.rows, map(str, table["name"]), strict=True)
    return table.replace(
        rows=[row for row, name in pairs if name in kept or name.partition("[")[0] in derived]
    )


def _medians(model: Model, table: Table) -> list[str]:
    """Sum up a long table in one sentence."""
    std = dict(zip(table["name"], table["std"], strict=True))
    kinds: dict[tuple[str, str], list[float]] = {}
    for entry in entries(model):
        if isinstance(error := std.get(entry.name), float) and error > 0:
            kinds.setdefault((entry.parameter, entry.unit), []).append(error)
    parts = [
        f"{parameter} {significant(float(np.median(errors)), 2)} {unit}".strip()
        for (parameter, unit), errors in kinds.items()
        if len(errors) >= _FEW
    ]
    return [f"Median std: {', '.join(parts)}."] if parts else []
