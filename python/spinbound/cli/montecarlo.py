"""``spinbound montecarlo``."""

from __future__ import annotations

import multiprocessing
import os
import signal
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

from spinbound import plot
from spinbound._checks import count, positive
from spinbound.cli import inputs, outputs, reporting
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
    parser.add_argument("--workers", type=int, default=1, metavar="N", help="processes (1)")
    parser.add_argument(
        "--only", action="append", metavar="SELECTOR", help="list and draw only these parameters"
    )
    outputs.add_outputs(parser, "the errors against the bounds")
    reporting.add_report(parser)


def run(arguments: Namespace) -> None:
    outputs.check(arguments)
    experiment = inputs.load(arguments)
    layout, only = experiment.model._layout, arguments.only or ()
    kept = {layout.names[i] for i in layout.select_all(only)} if only else set(layout.names)
    sigma = as_acquisitions(experiment.acquisition)[0].sigma or 1.0
    levels = arguments.levels and [sigma * positive("--levels", x) for x in arguments.levels]
    with _pool(count("--workers", arguments.workers)) as executor:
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
    reporting.hand_in(arguments, result, table)
    outputs.deliver(arguments, table, lambda: plot.monte_carlo(result, *only))


@contextmanager
def _pool(workers: int) -> Iterator[ProcessPoolExecutor | None]:
    """Processes of one thread each, which leave Ctrl-C to this one."""
    if workers == 1:
        yield None
        return
    unset = {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"} - set(os.environ)
    ignore = (signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), signal.signal, ignore)
    try:
        os.environ.update(dict.fromkeys(unset, "1"))  # the workers start with the first tasks
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
        for name in unset:
            os.environ.pop(name, None)
