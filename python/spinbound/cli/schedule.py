"""``spinbound schedule``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from spinbound._checks import plural, positive
from spinbound.acquisition.generators import uniform
from spinbound.acquisition.joint import joined
from spinbound.acquisition.schedule import Schedule
from spinbound.cli import inputs, outputs, planning
from spinbound.cli.options import given, refuse_any
from spinbound.io.experiment.grids import KINDS, generate, with_whole_grid
from spinbound.io.experiment.reader import is_experiment_file
from spinbound.io.schedule_lists import list_points
from spinbound.io.schedules import schedule_of
from spinbound.report.points import point_columns
from spinbound.report.table import Column, Table
from spinbound.spectra.point_spread import point_spread

SUMMARY = "Make one of the usual schedules, or check and convert one that you have."


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="poisson-gap, exponential or uniform; or a file of points; or an experiment file",
    )
    grid = parser.add_mutually_exclusive_group()
    grid.add_argument("--grid", type=int, nargs="+", metavar="N", help="increments in F1, F2, ...")
    grid.add_argument("--template", metavar="DIR", help="take the grid from these files")
    parser.add_argument("--dwell", type=float, nargs="+", metavar="S", help="seconds per increment")
    parser.add_argument("--points", metavar="N", help="how many to sample, or a share such as 25%%")
    parser.add_argument("--seed", type=int, help="of a Poisson-gap schedule (0)")
    parser.add_argument("--rate", type=float, help="1/s, of an exponential schedule's density")
    parser.add_argument("--scans", type=int, metavar="N", help="at each point")
    planning.add_base(parser)
    outputs.add_schedule_outputs(parser)


def run(arguments: Namespace) -> None:
    outputs.check(arguments, suffixes=None)
    schedule, timed = _schedule(arguments)
    if arguments.scans is not None:
        schedule = schedule.replace(
            scans=positive("--scans", arguments.scans) * (schedule.scans > 0)
        )
    table = _table(schedule[schedule.scans > 0], timed)
    shown = table.replace(columns=[], rows=[]) if arguments.output else table
    outputs.deliver_schedule(arguments, schedule, table, [shown])


def _schedule(arguments: Namespace) -> tuple[Schedule, bool]:
    """The schedule, and whether its dwell is known rather than a placeholder."""
    source = arguments.source
    kind = source.lower().replace("-", "_")
    if is_experiment_file(source):
        _allow_only(arguments, "an experiment file")
        return joined(inputs.acquisition_of(source)).schedules[0], True
    if arguments.template and arguments.dwell:
        raise ValueError("--template gives the dwell, so leave out --dwell")
    dwell = np.squeeze(arguments.dwell or 1.0)
    full, timed = None, bool(arguments.dwell or arguments.template)
    if arguments.template:
        full = joined(with_whole_grid(inputs.acquisition_of(arguments.template))).schedules[0]
    if kind not in KINDS:
        if not Path(source).exists():
            raise ValueError(f"{source} is no file, and not poisson-gap, exponential or uniform")
        _allow_only(arguments, "a list of increments", "grid", "template", "dwell", "base")
        if full is not None:
            return planning.schedule_file(source, full, arguments), True
        sized = arguments.grid or (arguments.dwell if dwell.ndim else None)
        listed = list_points(source, len(sized) if sized else None)
        step = dwell if timed or listed.times is None else None
        return schedule_of(listed, step, arguments.base, arguments.grid), timed or step is None
    _allow_only(arguments, source, "grid", "template", "dwell", *KINDS[kind])
    if full is None:
        if not arguments.grid:
            raise ValueError(f"{source} needs --grid or --template")
        if kind == "exponential" and not arguments.dwell:
            raise ValueError("exponential needs --dwell, since --rate is in 1/s")
        full = uniform(arguments.grid, dwell)
    points = arguments.points and planning.point_count(arguments.points, len(full))
    chosen = generate(full, kind, points, arguments.seed or 0, arguments.rate)
    return chosen.replace(scans=full.scans.max()), timed


def _allow_only(arguments: Namespace, what: str, *used: str) -> None:
    options = given(arguments, ("grid", "template", "dwell", "points", "seed", "rate", "base"))
    refuse_any((name for name in options if name not in used), f"does not apply to {what}")


def _table(schedule: Schedule, timed: bool) -> Table:
    """A row for each point; `timed` is False where the dwell is only a placeholder."""
    columns, cells = point_columns(schedule, timed)
    title = f"Schedule: {plural(len(schedule), 'point')}"
    if schedule.grid is not None:
        share = len(schedule) / np.prod(schedule.grid)
        title += f" of {' x '.join(map(str, schedule.grid))} ({share:.1%})"
    sidelobe = None if all(schedule.pseudo) else point_spread(schedule).sidelobe
    return Table(
        title,
        [*columns, Column("scans", digits=6)],
        zip(*cells, schedule.scans, strict=True),
        [] if sidelobe is None else [f"Largest sidelobe {sidelobe:.3f}."],
        kind="schedule",
        facts={"sidelobe": sidelobe},
    )
