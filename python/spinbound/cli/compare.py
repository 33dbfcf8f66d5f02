"""``spinbound compare``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from spinbound import plot
from spinbound.acquisition.joint import joined
from spinbound.acquisition.schedule import Schedule
from spinbound.cli import inputs, outputs, planning, reporting
from spinbound.io.experiment.reader import Experiment
from spinbound.models.problem import as_acquisitions
from spinbound.planning.compare import compare

SUMMARY = "Compare the usual schedules, your own and the optimal one at equal scans."


def configure(parser: ArgumentParser) -> None:
    inputs.add_experiment(parser)
    planning.add_planning(parser)
    parser.add_argument(
        "--schedule", action="append", metavar="FILE", help="a list of increments to compare too"
    )
    parser.add_argument(
        "--by-target", action="store_true", help="give each target's std with each schedule"
    )
    outputs.add_outputs(parser, "the schedules")
    reporting.add_report(parser)


def run(arguments: Namespace) -> None:
    outputs.check(arguments)
    experiment = inputs.load(arguments, needs_noise=arguments.by_target)
    problem = planning.problem(experiment, arguments)
    full = problem["acquisition"][0].schedules[0]
    own = {path: planning.schedule_file(path, full, arguments) for path in arguments.schedule or ()}
    result = compare(**problem, schedules=_stated(experiment, full, arguments) | own)
    table = result.target_table() if arguments.by_target else result.table()
    table = table.replace(notes=[*table.notes, *experiment.notes])
    reporting.add_result(arguments, result, table)
    outputs.deliver(arguments, table, lambda: plot.comparison(result))


def _stated(experiment: Experiment, full: Schedule, arguments: Namespace) -> dict[str, Schedule]:
    """The schedule of the file or template, unless it is the uniform one."""
    stated = joined(as_acquisitions(experiment.acquisition)[0], arguments.dimensions).schedules[0]
    uniform = len(stated) == len(full) and stated.scans.min() == stated.scans.max()
    return {} if uniform else {"as stated": stated}
