"""The usual schedules, the user's own and the optimal one, side by side at equal scans."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Ints, count, plural
from spinbound._immutable import cached
from spinbound._tasks import ProgressOption
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.schedule import Schedule, with_kinds_of
from spinbound.bounds.bound import Bound
from spinbound.models.model import Model
from spinbound.models.problem import Acquisitions, bind
from spinbound.planning import usual_schedules as usual
from spinbound.planning.design_problem import DesignOutcome, DesignProblem, Limits
from spinbound.planning.optimiser.allocations import Allocations
from spinbound.planning.optimiser.criterion import CriterionName
from spinbound.planning.plan import Plan, best_plans, concerns
from spinbound.planning.scenarios import scenarios
from spinbound.planning.targets import Target
from spinbound.report.table import UNDETERMINED, Column, Table, Tabular

_POISSON_DRAWS = 11  # enough for a typical schedule; odd, so that the median is one of them


def compare(
    model: Model | Sequence[Model],
    acquisition: Acquisitions,
    budget: int,
    target: Target = None,
    max_scans: int | None = None,
    *,
    schedules: Mapping[str, Schedule] | None = None,
    points: int | None = None,
    criterion: CriterionName = "mean",
    phase_cycle: int = 1,
    keep: Schedule | ArrayLike | None = None,
    measured: Schedule | ArrayLike | None = None,
    max_sidelobe: float | None = None,
    spread: Mapping[str, ArrayLike] | None = None,
    draws: int = 16,
    seed: int = 0,
    progress: ProgressOption = None,
) -> Comparison:
    """Return a `Comparison` of ways to spend `budget` scans on the first schedule.

    The rows are "uniform" (every candidate, with a fraction of a scan if need be), "truncated"
    (the earliest points), "exponential" (matched to the mean decay), "Poisson-gap" (the median of
    11 draws), your own, "optimal", and with `max_sidelobe` "low-sidelobe".

    Parameters
    ----------
    schedules
        Your own schedules, by name. Their scans are scaled to add up to `budget`.
    points
        The size of the truncated, exponential and Poisson-gap schedules. By default the fewest
        that `max_scans` allows, or without it a quarter of the candidates.

    Notes
    -----
    The other arguments are those of `design`; `keep` binds only the designed schedules. Every row
    adds its scans to the `measured` ones, and the usual schedules skip the points that are full.

    Examples
    --------
    >>> peak = sb.Peaks(1, [[50, 120]], [[30, 20]])
    >>> acq = sb.Acquisition([sb.uniform(32, 2e-3), sb.uniform(64, 1e-3)], sigma=0.1)
    >>> print(round(sb.compare(peak, acq, 8, "decay[:,0]", max_sidelobe=1).gain["optimal"], 1))
    1.7
    """
    models = scenarios(model, spread, draws, seed)
    limits = Limits(budget, None, max_scans, phase_cycle, keep, measured)
    problem = DesignProblem(models, acquisition, target, criterion, limits)
    allocations = problem.allocations
    rows = _usual_rows(problem, _usual_size(points, allocations, max_scans), int(seed))
    designed = ("optimal", "low-sidelobe")
    for name, own in _checked(schedules, problem.candidates.points.ndim).items():
        if name in (*rows, *designed, "target", "unit", "value"):
            raise ValueError(f"schedules cannot use the name {name}: the table has it already")
        rows[name] = _own_row(problem, name, own)
    plans = best_plans(problem, max_sidelobe, seed, progress)
    for name, plan in zip(designed, plans, strict=False):
        rows[name] = problem.outcome(allocations.measured + plan.scans)
    return Comparison(problem, rows, plans[-1])


def _usual_rows(problem: DesignProblem, size: int, seed: int) -> dict[str, DesignOutcome]:
    allocations, first = problem.allocations, problem.scenarios[0]
    has_room = np.flatnonzero(allocations.high)
    free, rng = problem.candidates.points[has_room], np.random.default_rng(seed)
    envelope = usual.mean_envelope(first.problem, first.theta)[has_room]

    def on(places: Ints) -> DesignOutcome:
        return problem.outcome(allocations.scans(allocations.shared(has_room[places])))

    gapped = [on(usual.gapped(free, size, rng)) for _ in range(_POISSON_DRAWS)]
    return {
        "uniform": problem.outcome(allocations.scans(allocations.even())),
        "truncated": on(usual.truncated(free, size)),
        "exponential": on(usual.matched_exponential(free, size, envelope, rng)),
        "Poisson-gap": sorted(gapped, key=lambda drawn: drawn.value)[_POISSON_DRAWS // 2],
    }


def _usual_size(points: int | None, allocations: Allocations, max_scans: int | None) -> int:
    most = min(int(np.count_nonzero(allocations.high)), int(allocations.total))
    fewest = math.ceil(allocations.total / allocations.high.max())
    if points is None:
        return min(math.ceil(len(allocations.low) / 4), most) if max_scans is None else fewest
    if not fewest <= (points := count("points", points)) <= most:
        raise ValueError(
            f"points is {points}, but the candidates, the budget and max_scans allow {fewest} "
            f"to {most}"
        )
    return points


def _checked(schedules: Mapping[str, Schedule] | None, ndim: int) -> Mapping[str, Schedule]:
    if schedules is None:
        return {}
    if not isinstance(schedules, Mapping) or not all(
        isinstance(name, str) and isinstance(item, Schedule) for name, item in schedules.items()
    ):
        raise TypeError(
            f'schedules must map names to schedules, as in {{"mine": schedule}}, not '
            f"{schedules!r:.60}"
        )
    for name, schedule in schedules.items():
        if schedule.ndim != ndim:
            raise ValueError(
                f'schedules["{name}"] has {plural(schedule.ndim, "dimension")}, but the first '
                f"schedule of the acquisition has {ndim}"
            )
    return schedules


def _own_row(problem: DesignProblem, name: str, own: Schedule) -> DesignOutcome:
    """Only its times and scans count; how a point is recorded belongs to the experiment."""
    candidates, measured = problem.candidates, problem.allocations.measured
    scans = own.scans * (problem.allocations.budget / own.scans.sum())
    places, first = candidates.locate(own), candidates.points
    if (places >= 0).all():
        return problem.outcome(measured + np.bincount(places, scans, len(first)))
    if candidates.has_basis:
        raise ValueError(
            f'schedules["{name}"] has points that are not candidates, where the model has no '
            "basis signals"
        )
    if (done := measured > 0).any():
        own = Schedule(np.vstack([first.times[done], own.times]))
        scans = np.append(measured[done], scans)
    return problem.outcome(with_kinds_of(own.replace(scans=scans), first, f'schedules["{name}"]'))


class Comparison(Tabular):
    """What `compare` returns. It prints a row per schedule, and has `to_csv` and `to_json`."""

    def __init__(self, problem: DesignProblem, rows: dict[str, DesignOutcome], plan: Plan) -> None:
        self._model, self._targets = problem.scenarios[0].model, problem.scenarios[0].targets
        self._criterion, self._summary = problem.criterion.name, problem.summary
        self._rows, self._plan, self._budget = rows, plan, problem.allocations.budget
        self._spent = plural(self._budget, "scan")
        if measured := problem.allocations.measured.sum():
            self._spent += f", after {measured:.10g} measured"

    @property
    def gain(self) -> dict[str, float]:
        """Each schedule's gain over "uniform", as `Plan.gain`; 0 if it loses a target."""
        return {name: 1 / row.value for name, row in self._rows.items()}

    @property
    def sidelobe(self) -> dict[str, float | None]:
        """Each schedule's largest sidelobe, as `Plan.sidelobe`."""
        return {name: row.sidelobe for name, row in self._rows.items()}

    @property
    def acquisitions(self) -> dict[str, Acquisition | tuple[Acquisition, ...]]:
        """The experiment with each schedule."""
        return {name: row.acquisition for name, row in self._rows.items()}

    @cached
    def bounds(self) -> Mapping[str, Bound]:
        """The first model's bounds with each schedule."""
        return {
            name: Bound(self._model, bind(self._model, row.acquisition))
            for name, row in self._rows.items()
        }

    @property
    def plan(self) -> Plan:
        """What `design` returns for these arguments."""
        return self._plan

    def table(self) -> Table:
        """Return one row per schedule."""
        columns = [
            Column("schedule"),
            Column("points"),
            Column("variance", digits=3, words=UNDETERMINED),
            Column("gain", digits=3),
            Column("best", "best target", digits=3, words=UNDETERMINED),
            Column("worst", "worst target", digits=3, words=UNDETERMINED),
            Column("sidelobe", digits=2),
        ]
        rows = [
            (name, e.points, e.value, 1 / e.value, e.ratios.min(), e.ratios.max(), e.sidelobe)
            for name, e in self._rows.items()
        ]
        designed = list(self._rows)[-1]
        note = f"Variance is the {self._summary}, each relative to uniform sampling."
        return Table(
            f"Schedules of {self._spent}",
            columns,
            rows,
            [note, *(f"{designed.capitalize()}: {text}." for text in concerns(self._plan))],
            kind="comparison",
            facts={"criterion": self._criterion, "budget": self._budget},
        )

    def target_table(self) -> Table:
        """Return each target's standard deviation with each schedule, for the first model."""
        bind(self._model, self._plan.acquisition).check_sigma()
        stds = [np.sqrt(row.variances) for row in self._rows.values()]
        columns = [Column(name, digits=3, words=UNDETERMINED) for name in self._rows]
        targets = self._targets
        units = [unit or None for unit in targets.units]
        return Table(
            f"Standard deviations with {self._spent}",
            ["target", "value", "unit", *columns],
            zip(targets.names, targets.values, units, *stds, strict=True),
            kind="comparison-targets",
        )
