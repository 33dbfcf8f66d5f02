"""The options that `design` and `compare` share: what may be spent, and on what."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import Any

from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.joint import joined
from spinbound.acquisition.schedule import Schedule
from spinbound.io.experiment.expression import Expression
from spinbound.io.experiment.reader import Experiment
from spinbound.io.schedule_lists import list_points
from spinbound.io.schedules import chosen_from
from spinbound.models.problem import Acquisitions, as_acquisitions
from spinbound.planning.scans_needed import Requirement, scans_needed


def add_planning(parser: ArgumentParser, timed: bool = False) -> None:
    """Add the options that `problem` reads, and if `timed` those for a budget in hours."""
    group = parser.add_argument_group("what to spend, and on what")
    size = group.add_mutually_exclusive_group(required=True)
    size.add_argument(
        "--points",
        metavar="N",
        help="choose this many points, or a share such as 25%%, each with the stated scans",
    )
    size.add_argument(
        "--budget", type=int, metavar="SCANS", help="share this many scans among the points"
    )
    if timed:
        size.add_argument("--hours", type=float, help="share this much time among the points")
        group.add_argument("--recycle", type=float, metavar="S", help="by default Bruker's D1")
        group.add_argument(
            "--unsafe",
            action="store_true",
            help="with --hours, keep no scans to test the law or to look for other peaks",
        )
    group.add_argument("--max-scans", type=int, metavar="N", help="at one point; not with --points")
    group.add_argument(
        "--phase-cycle",
        type=int,
        metavar="N",
        help="scans come in multiples: by default 1, or with --hours the stated scans",
    )
    group.add_argument(
        "--target",
        action="append",
        metavar="SELECTOR",
        help="what to measure, as in 'decay[:,0]', or a derived quantity; by default everything",
    )
    group.add_argument("--criterion", choices=("mean", "worst", "determinant"), default="mean")
    group.add_argument(
        "--max-sidelobe", type=float, metavar="X", help="of the point-spread function, such as 0.3"
    )
    group.add_argument(
        "--spread",
        action="append",
        metavar="SELECTOR=STD",
        help="how roughly some values are known, as in decay=5",
    )
    group.add_argument(
        "--keep", type=int, nargs="+", metavar="N", help="points to include, the origin being 0"
    )
    group.add_argument(
        "--measured",
        metavar="FILE",
        help="a schedule that has been measured, with its own scans or else the stated ones",
    )
    group.add_argument(
        "--dimensions",
        type=int,
        metavar="N",
        help="design the first N dimensions together; by default the indirect ones",
    )
    group.add_argument("--seed", type=int, default=0, help="of the search and of --spread (0)")
    add_base(group)


def add_base(parser: Any) -> None:
    """Add the option that `schedule_file` reads."""
    parser.add_argument(
        "--base", type=int, choices=(0, 1), help="the first increment's number in a schedule file"
    )


def problem(experiment: Experiment, arguments: Namespace) -> dict[str, Any]:
    """The arguments that `design` and `compare` have in common."""
    acquisitions = candidates(experiment, arguments.dimensions)
    full, measured = acquisitions[0].schedules[0], arguments.measured
    return {
        "model": experiment.model,
        "acquisition": acquisitions,
        "target": targets(experiment, arguments.target),
        "criterion": arguments.criterion,
        "max_sidelobe": arguments.max_sidelobe,
        "spread": dict(map(_spread, arguments.spread)) if arguments.spread else None,
        "keep": arguments.keep,
        "measured": schedule_file(measured, full, arguments) if measured else None,
        "seed": arguments.seed,
        **_budget(full, arguments),
    }


def candidates(experiment: Experiment, dimensions: int | None) -> list[Acquisition]:
    """The acquisitions, with every point that could be measured on the very first schedule."""
    first, *others = as_acquisitions(experiment.acquisition)
    return [joined(experiment._candidates or first, dimensions), *others]


def targets(experiment: Experiment, names: Sequence[str] | None) -> list[str | Expression] | None:
    """Turn the names of derived quantities into their functions; selectors stay."""
    return [experiment.derived.get(name, name) for name in names] if names else None


def point_count(text: str, available: int) -> int:
    """Read "64" or "25%"."""
    try:
        number = round(float(text[:-1]) / 100 * available) if text.endswith("%") else int(text)
    except (OverflowError, ValueError):
        raise ValueError(
            f"--points is {text}: give a whole number, or a share such as 25%"
        ) from None
    if not 1 <= number <= available:
        raise ValueError(f"--points is {text}, but there are 1 to {available} to choose")
    return number


def schedule_file(path: str, full: Schedule, arguments: Namespace) -> Schedule:
    """Read a schedule in the dimensions of `full`, whose scans serve where the file has none."""
    return chosen_from(list_points(path, full.ndim), full, arguments.base)


def add_precision(parser: ArgumentParser, what: str) -> None:
    """Add the option that `requirement` reads."""
    parser.add_argument(
        "--precision",
        metavar="STD",
        help=f"also give the scans that bring {what} to this std, or to one such as 2%%",
    )


def requirement(
    experiment: Experiment,
    acquisition: Acquisitions,
    names: Sequence[str] | None,
    precision: str,
    phase_cycle: int = 1,
) -> Requirement:
    """Answer --precision."""
    relative = precision.endswith("%")
    try:
        std = float(precision.removesuffix("%")) / (100 if relative else 1)
    except ValueError:
        raise ValueError(f"--precision is {precision}: give a number, or one such as 2%") from None
    wanted = targets(experiment, names)
    return scans_needed(
        experiment.model, acquisition, wanted, std, relative=relative, phase_cycle=phase_cycle
    )


def _budget(points: Schedule, arguments: Namespace) -> dict[str, Any]:
    if arguments.points is None:
        # Hours are spent as the experiment is run, so in whole multiples of its scans.
        usual = 1 if arguments.budget is not None else max(round(points.scans.min()), 1)
        cycle = usual if arguments.phase_cycle is None else arguments.phase_cycle
        return {"budget": arguments.budget, "max_scans": arguments.max_scans, "phase_cycle": cycle}
    if arguments.max_scans is not None or arguments.phase_cycle is not None:
        raise ValueError(
            "--max-scans and --phase-cycle go with --budget; with --points use --scans"
        )
    scans = float(points.scans.max())
    if not scans.is_integer():
        raise ValueError(f"--points needs whole scans, not {scans:g}: give --scans")
    each = int(scans)
    budget = each * point_count(arguments.points, len(points))
    return {"budget": budget, "max_scans": each, "phase_cycle": each}


def _spread(text: str) -> tuple[str, float]:
    selector, _, std = text.rpartition("=")
    try:
        return selector.strip(), float(std if selector else "")
    except ValueError:
        raise ValueError(f"cannot read --spread {text}: write it as 'decay[:,0]=5'") from None
