"""``spinbound design``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from spinbound._checks import Floats
from spinbound.bounds.bound import Bound
from spinbound.cli import inputs, outputs, planning, reporting
from spinbound.io.experiment.grids import with_scans
from spinbound.io.experiment.reader import Experiment, is_experiment_file
from spinbound.io.peaks.formats import stored_column
from spinbound.models.problem import as_acquisitions, bind
from spinbound.planning.bruker_lists import write_lists
from spinbound.planning.design import design
from spinbound.planning.forecast import RUNS, Forecast, check_forecast, peak_rows, rehearsed
from spinbound.planning.plan import Plan
from spinbound.report.parameters import median_errors
from spinbound.report.table import UNDETERMINED, Column, Table

SUMMARY = "Find the schedule and scans that measure the targets best."
_WORTH_SHOWING = 1.05  # a pilot's errors over its bounds


def configure(parser: ArgumentParser) -> None:
    inputs.add_experiment(parser)
    planning.add_planning(parser, timed=True)
    planning.add_precision(parser, "every target")
    outputs.add_schedule_outputs(parser)
    parser.add_argument(
        "--lists", metavar="DIR", help="write the nuslist and vdlist of delays and increments"
    )
    parser.add_argument(
        "--forecast",
        type=int,
        nargs="?",
        const=RUNS,
        metavar="RUNS",
        help=f"simulate and search the planned run {RUNS} times, for the errors to expect",
    )
    reporting.add_report(parser)


def run(arguments: Namespace) -> None:
    outputs.check(arguments, suffixes=None)
    if arguments.precision and not arguments.target:
        raise ValueError("--precision needs --target, to say what it is of")
    forecasts = arguments.forecast is not None
    experiment = inputs.load(arguments, needs_noise=forecasts or arguments.precision is not None)
    problem, excess = planning.problem(experiment, arguments), _excess(arguments.experiment)
    if forecasts:
        check_forecast(experiment.model, problem["acquisition"], problem["target"])
    safe = arguments.hours is not None and not arguments.unsafe
    if arguments.recycle is not None:
        problem["acquisition"][0] = problem["acquisition"][0].replace(recycle=arguments.recycle)
    plan = design(**problem, hours=arguments.hours, safe=safe)

    table = plan.table()
    table = table.replace(notes=[*table.notes, *experiment.notes])
    parts: list[object] = [table.replace(columns=[], rows=[]) if arguments.output else table]
    if arguments.lists:
        grids = experiment._candidates or as_acquisitions(experiment.acquisition)[0]
        parts.append(write_lists(arguments.lists, plan.schedule, grids, arguments.count_time))
    if all(acquisition.sigma for acquisition in problem["acquisition"]):
        parts.append(_expected(plan, experiment, problem, float(np.median(excess))))
    if forecasts:
        parts.append(_forecast(plan, problem, excess, arguments).table())
    if arguments.precision:
        cycle = arguments.phase_cycle or 1
        parts.append(
            planning.requirement(
                experiment, plan.acquisition, arguments.target, arguments.precision, cycle
            )
        )
    more = (part for part in parts[1:] if isinstance(part, Table))
    reporting.add_result(arguments, plan, table, *more)
    outputs.deliver_schedule(arguments, plan.schedule, table, parts)


def _expected(plan: Plan, experiment: Experiment, problem: dict[str, Any], excess: float) -> Table:
    """The median errors with the plan and, if nothing was measured before, with even scans."""
    bounds = {"planned": plan.bound}
    if problem["measured"] is None:
        first, *others = problem["acquisition"]
        first = with_scans(first, 1.0)
        if problem["budget"] is None:
            even = with_scans(first, (plan.hours or 0.0) / first.hours())
        else:
            even = with_scans(first, problem["budget"] / len(first.schedules[0]))
        bounds["spread evenly"] = Bound(experiment.model, bind(experiment.model, [even, *others]))
    medians = [median_errors(bound.model, bound._std) for bound in bounds.values()]
    for bound, median in zip(bounds.values(), medians, strict=True):
        for name, formula in experiment.derived.items():
            median[name, formula.unit] = float(np.median(bound.derive(formula)[1]))
    names, notes = list(bounds), []
    if excess > _WORTH_SHOWING:
        names.insert(1, "expected")
        medians.insert(1, {name: excess * std for name, std in medians[0].items()})
        notes.append(f"The pilot's errors were {excess:.2g} times its bounds, and so are expected.")
    columns = [Column(name, style="error", words=UNDETERMINED) for name in names]
    rows = [(name, unit or None, *(m[name, unit] for m in medians)) for name, unit in medians[0]]
    return Table("Median std", ["parameter", "unit", *columns], rows, notes)


def _forecast(
    plan: Plan, problem: dict[str, Any], excess: Floats, arguments: Namespace
) -> Forecast:
    model, planned = problem["model"], as_acquisitions(plan.acquisition)[0]
    own = excess if len(excess) == len(model) else np.full(len(model), np.median(excess))
    return rehearsed(
        model, own[peak_rows(model)], planned, problem["target"], arguments.forecast, arguments.seed
    )


def _excess(path: str) -> Floats:
    """Each peak's error over its bound in a fitted peak table; 1 for any other file."""
    table = None if is_experiment_file(path) else stored_column(path, "std_over_bound")
    return np.array(table or [1.0])
