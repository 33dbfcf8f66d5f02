"""``spinbound crlb``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence

import numpy as np

from spinbound import plot
from spinbound.bounds.bound import Bound, crlb
from spinbound.cli import inputs, outputs, planning, reporting
from spinbound.cli.options import add_only, selected
from spinbound.io.experiment.reader import Experiment
from spinbound.report.parameters import median_errors, with_derived
from spinbound.report.rounding import significant
from spinbound.report.table import Column, Table

SUMMARY = "Bound how precisely an experiment can measure each parameter."
_FEW = 5  # peaks, which need no summary


def configure(parser: ArgumentParser) -> None:
    inputs.add_experiment(parser)
    add_only(parser, "list only these parameters or derived quantities, as in 'decay[:,0]'")
    parser.add_argument(
        "--confidence", type=float, default=0.95, metavar="P", help="of the intervals (0.95)"
    )
    planning.add_precision(parser, "those of --only")
    outputs.add_outputs(parser, "the correlation matrix")
    reporting.add_report(parser)


def run(arguments: Namespace) -> None:
    outputs.check(arguments)
    if arguments.precision and not arguments.only:
        raise ValueError("--precision needs --only, to say what it is of")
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
        notes=[*_medians(bound, table), *experiment.notes, *table.notes],
    )
    selectors = [name for name in arguments.only or () if name not in experiment.derived]
    needed = arguments.precision and planning.requirement(
        experiment, experiment.acquisition, arguments.only, arguments.precision
    )
    reporting.add_result(arguments, bound, table)
    outputs.deliver(arguments, table, lambda: plot.correlation(bound, *selectors))
    if arguments.precision:
        reporting.add_result(arguments, needed)
        print(f"\n{needed}")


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
    parameters = [selector for selector in selectors if selector not in experiment.derived]
    kept = selected(experiment.model, parameters)
    derived = set(selectors) - set(parameters)
    pairs = zip(table.rows, map(str, table["name"]), strict=True)
    return table.replace(
        rows=[row for row, name in pairs if name in kept or name.partition("[")[0] in derived]
    )


def _medians(bound: Bound, table: Table) -> list[str]:
    """Sum up a long table in one sentence."""
    listed = np.isin(bound.model._layout.names, [str(name) for name in table["name"]])
    medians = median_errors(bound.model, np.where(listed, bound._std, 0.0))
    if np.count_nonzero(bound._std[listed]) < _FEW * max(len(medians), 1):
        return []
    parts = [f"{name} {significant(x, 2)} {unit}".strip() for (name, unit), x in medians.items()]
    return [f"Median std: {', '.join(parts)}."]
