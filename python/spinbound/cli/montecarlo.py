"""``spinbound montecarlo``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from spinbound import plot
from spinbound._checks import count, positive
from spinbound.cli import inputs, outputs, reporting
from spinbound.cli.options import add_only, selected
from spinbound.cli.workers import add_workers, process_pool
from spinbound.models.problem import as_acquisitions
from spinbound.montecarlo.study import monte_carlo

SUMMARY = "Simulate and fit many times, and set the errors beside the bounds."


def configure(parser: ArgumentParser) -> None:
    inputs.add_experiment(parser)
    parser.add_argument("--runs", type=int, default=200, metavar="N", help="per noise level (200)")
    parser.add_argument("--seed", type=int, default=0, help="of the noise (0)")
    parser.add_argument(
        "--estimator",
        choices=("fit", "relax"),
        default="fit",
        help="fit starts from the truth, and relax searches",
    )
    parser.add_argument(
        "--levels", type=float, nargs="+", metavar="X", help="multiples of the noise to run at"
    )
    add_workers(parser)
    add_only(parser, "list and draw only these parameters")
    outputs.add_outputs(parser, "the errors against the bounds")
    reporting.add_report(parser)


def run(arguments: Namespace) -> None:
    outputs.check(arguments)
    experiment = inputs.load(arguments)
    only = arguments.only or ()
    kept = selected(experiment.model, arguments.only)
    sigma = as_acquisitions(experiment.acquisition)[0].sigma or 1.0
    levels = arguments.levels and [sigma * positive("--levels", x) for x in arguments.levels]
    with process_pool(count("--workers", arguments.workers)) as executor:
        result = monte_carlo(
            experiment.model,
            experiment.acquisition,
            arguments.runs,
            arguments.seed,
            estimator=arguments.estimator,
            sigma=levels,
            executor=executor,
        )
    table = result.table()
    rows = [row for row, name in zip(table.rows, table["name"], strict=True) if name in kept]
    table = table.replace(rows=rows, notes=[*table.notes, *experiment.notes])
    reporting.add_result(arguments, result, table)
    outputs.deliver(arguments, table, lambda: plot.monte_carlo(result, *only))
