"""``spinbound design``."""

from __future__ import annotations

import math
from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from spinbound.bounds.bound import Bound
from spinbound.cli import inputs, outputs, planning
from spinbound.io.experiment.grids import with_scans
from spinbound.io.experiment.reader import Experiment
from spinbound.models.problem import bind
from spinbound.planning.design import design
from spinbound.planning.plan import Plan
from spinbound.report.parameters import median_errors
from spinbound.report.table import Column, Table

SUMMARY = "Find the schedule and scans that measure the targets best."


def configure(parser: ArgumentParser) -> None:
    inputs.add_experiment(parser)
    planning.add_planning(parser)
    planning.add_precision(parser, "every target")
    outputs.add_schedule_outputs(parser)


def run(arguments: Namespace) -> None:
    outputs.check(arguments, suffixes=None)
    if arguments.precision and not arguments.target:
        raise ValueError("--precision needs --target, to say what it is of")
    experiment = inputs.load(arguments, needs_noise=arguments.precision is not None)
    problem = planning.problem(experiment, arguments)
    plan = design(**problem)

    table = plan.table()
    table = table.replace(notes=[*table.notes, *experiment.notes])
    parts: list[object] = [table.replace(columns=[], rows=[]) if arguments.output else table]
    if all(acquisition.sigma for acquisition in problem["acquisition"]):
        parts.append(_expected(plan, experiment, problem))
    if arguments.precision:
        cycle = arguments.phase_cycle or 1
        parts.append(
            planning.requirement(
                experiment, plan.acquisition, arguments.target, arguments.precision, cycle
            )
        )
    outputs.deliver_schedule(arguments, plan.schedule, table, parts)


def _expected(plan: Plan, experiment: Experiment, problem: dict[str, Any]) -> Table:
    """The median errors with the plan and, if nothing was measured before, with even scans."""
    bounds = {"planned": plan.bound}
    if problem["measured"] is None:
        first, *others = problem["acquisition"]
        even = with_scans(first, problem["budget"] / len(first.schedules[0]))
        bounds["spread evenly"] = Bound(experiment.model, bind(experiment.model, [even, *others]))
    medians = [median_errors(bound.model, bound._std) for bound in bounds.values()]
    for bound, median in zip(bounds.values(), medians, strict=True):
        for name, formula in experiment.derived.items():
            median[name, formula.unit] = float(np.median(bound.derive(formula)[1]))
    columns = [Column(name, style="error", words={math.inf: "undetermined"}) for name in bounds]
    rows = [(name, unit or None, *(m[name, unit] for m in medians)) for name, unit in medians[0]]
    return Table("Median std", ["parameter", "unit", *columns], rows)
