"""The usual schedules, the user's own and the optimal one, side by side at equal scans."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, Ints, count, listing, plural
from spinbound._immutable import cached
from spinbound._tasks import ProgressOption
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.schedule import Schedule
from spinbound.bounds.bound import Bound
from spinbound.models.model import Model
from spinbound.models.problem import Acquisitions, as_acquisitions, bind
from spinbound.report.table import Column, Table, Tabular
from spinbound.sampling import rivals
from spinbound.sampling.allocations import Allocations, locate
from spinbound.sampling.candidates import Candidates
from spinbound.sampling.criterion import Criterion, CriterionName
from spinbound.sampling.design import optimise
from spinbound.sampling.plan import Plan
from spinbound.sampling.targets import Target, scenarios
from spinbound.spectra.point_spread import PointSpreadGrid

_POISSON_DRAWS = 11
_OURS = ("uniform", "truncated", "exponential", "Poisson-gap", "optimal", "low-sidelobe")


class _Entry(NamedTuple):
    acquisition: Acquisition | tuple[Acquisition, ...]
    points: int
    value: float
    variances: list[Floats]
    sidelobe: float | None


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
    """Judge several ways to spend `budget` scans on the first schedule, as `design` would.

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

    The other arguments are those of `design`; `keep` binds only the designed schedules. Every row
    adds its scans to the `measured` ones, and the usual schedules skip the points that are full.
    """
    acquisitions = as_acquisitions(acquisition)
    first = acquisitions[0].schedules[0]
    allocations = Allocations.checked(first, budget, max_scans, phase_cycle, keep, measured)
    budget, seed = allocations.total * allocations.cycle, count("seed", seed, least=0)
    size = _rival_size(points, allocations, max_scans)
    own = _own_schedules(schedules, first)
    models = scenarios(model, spread, draws, seed)
    even = allocations.scans(allocations.even())
    judge = Criterion(criterion, models, acquisitions, target, even)
    candidates = Candidates(judge.scenarios[0].problem)

    def entry(scans: Floats) -> _Entry:
        value, variances = judge.judge(judge.scanned(scans))
        used = int(np.count_nonzero(scans))
        return _Entry(
            candidates.acquisition(scans), used, value, variances, candidates.sidelobe(scans)
        )

    def on(places: Ints) -> _Entry:
        return entry(allocations.scans(allocations.shared(np.flatnonzero(has_room)[places])))

    rng = np.random.default_rng(seed)
    has_room = allocations.high > 0
    free = candidates.points[has_room]
    envelope = rivals.mean_envelope(judge.scenarios[0].problem, models[0]._values)[has_room]
    gapped = [on(rivals.gapped(free, size, rng)) for _ in range(_POISSON_DRAWS)]
    entries = {
        "uniform": entry(even),
        "truncated": on(rivals.truncated(free, size)),
        "exponential": on(rivals.matched_exponential(free, size, envelope, rng)),
        "Poisson-gap": sorted(gapped, key=lambda drawn: drawn.value)[_POISSON_DRAWS // 2],
    }
    for name, schedule in own.items():
        scaled = schedule.scans * (budget / schedule.scans.sum())
        places = locate(first, schedule)
        if (places >= 0).all():
            entries[name] = entry(allocations.measured + np.bincount(places, scaled, len(first)))
        elif candidates.has_basis:
            raise ValueError(
                f'schedules["{name}"] has points that are not candidates, where the model has no '
                "basis signals"
            )
        else:
            whole = _after(first, allocations.measured, schedule.replace(scans=scaled))
            entries[name] = _elsewhere(whole, judge, candidates)
    plans = optimise(judge, allocations, max_sidelobe, seed, progress)
    for name, plan in zip(("optimal", "low-sidelobe"), plans, strict=False):
        entries[name] = entry(allocations.measured + plan.scans)
    return Comparison(judge, entries, plans[-1], budget, allocations.measured.sum())


def _rival_size(points: int | None, allocations: Allocations, max_scans: int | None) -> int:
    most = min(int(np.count_nonzero(allocations.high)), allocations.total)
    fewest = math.ceil(allocations.total / allocations.high.max())
    if points is None:
        return min(math.ceil(len(allocations.low) / 4), most) if max_scans is None else fewest
    if not fewest <= (points := count("points", points)) <= most:
        raise ValueError(
            f"points is {points}, but the candidates, the budget and max_scans allow {fewest} "
            f"to {most}"
        )
    return points


def _own_schedules(
    schedules: Mapping[str, Schedule] | None, first: Schedule
) -> dict[str, Schedule]:
    if schedules is None:
        return {}
    if not isinstance(schedules, Mapping) or not all(
        isinstance(name, str) and isinstance(item, Schedule) for name, item in schedules.items()
    ):
        raise TypeError(
            f'schedules must map names to schedules, as in {{"mine": schedule}}, not '
            f"{schedules!r:.60}"
        )
    if taken := [name for name in schedules if name in (*_OURS, "target", "unit", "value")]:
        raise ValueError(
            f"schedules cannot use the name {listing(taken)}: the table has it already"
        )
    for name, schedule in schedules.items():
        if schedule.ndim != first.ndim:
            raise ValueError(
                f'schedules["{name}"] has {plural(schedule.ndim, "dimension")}, but the first '
                f"schedule of the acquisition has {first.ndim}"
            )
    # Only times and scans are compared; how a point is recorded belongs to the experiment.
    return {
        name: schedule.replace(hypercomplex=first.hypercomplex, pseudo=first.pseudo)
        for name, schedule in schedules.items()
    }


def _after(candidates: Schedule, measured: Floats, schedule: Schedule) -> Schedule:
    """Put the candidates that have been measured before the points of a schedule."""
    if not (done := measured > 0).any():
        return schedule
    times = np.vstack([candidates.times[done], schedule.times])
    scans = np.append(measured[done], schedule.scans)
    return Schedule(times, scans, schedule.hypercomplex, pseudo=schedule.pseudo)


def _elsewhere(schedule: Schedule, judge: Criterion, candidates: Candidates) -> _Entry:
    """Judge a schedule that has points other than the candidates."""
    acquisition = candidates.acquisition(schedule)
    value, variances = judge.judge([bind(s.model, acquisition) for s in judge.scenarios])
    sidelobe = None
    if candidates.transform is not None:
        sidelobe = PointSpreadGrid(schedule, candidates.points.dwell).sidelobe(schedule.scans)
    return _Entry(acquisition, int(np.count_nonzero(schedule.scans)), value, variances, sidelobe)


class Comparison(Tabular):
    """What `compare` returns. It prints a row per schedule, and has `to_csv` and `to_json`."""

    def __init__(
        self,
        criterion: Criterion,
        entries: dict[str, _Entry],
        plan: Plan,
        budget: int,
        measured: float,
    ) -> None:
        first = criterion.scenarios[0]
        self._model, self._targets, self._summary = first.model, first.targets, criterion.summary
        self._entries, self._plan, self._budget = entries, plan, budget
        self._spent = plural(budget, "scan")
        if measured:
            self._spent += f", after {measured:.10g} measured"
        self._ratios = {name: criterion.ratios(e.variances) for name, e in entries.items()}
        self._criterion = criterion.name

    @property
    def gain(self) -> dict[str, float]:
        """Each schedule's gain over "uniform", as `Plan.gain`; 0 if it loses a target."""
        return {name: 1 / entry.value for name, entry in self._entries.items()}

    @property
    def sidelobe(self) -> dict[str, float | None]:
        """Each schedule's largest sidelobe, as `Plan.sidelobe`."""
        return {name: entry.sidelobe for name, entry in self._entries.items()}

    @property
    def acquisitions(self) -> dict[str, Acquisition | tuple[Acquisition, ...]]:
        """The experiment with each schedule."""
        return {name: entry.acquisition for name, entry in self._entries.items()}

    @cached
    def bounds(self) -> Mapping[str, Bound]:
        """The first model's bounds with each schedule."""
        return {
            name: Bound(self._model, bind(self._model, entry.acquisition))
            for name, entry in self._entries.items()
        }

    @property
    def plan(self) -> Plan:
        """What `design` returns for these arguments."""
        return self._plan

    def table(self) -> Table:
        """Return one row per schedule."""
        lost = {math.inf: "undetermined"}
        columns = [
            Column("schedule"),
            Column("points"),
            Column("variance", digits=3, words=lost),
            Column("gain", digits=3),
            Column("best", "best target", digits=3, words=lost),
            Column("worst", "worst target", digits=3, words=lost),
            Column("sidelobe", digits=2),
        ]
        rows = [
            (name, e.points, e.value, 1 / e.value, ratios.min(), ratios.max(), e.sidelobe)
            for (name, e), ratios in zip(self._entries.items(), self._ratios.values(), strict=True)
        ]
        designed = list(self._entries)[-1]
        note = f"Variance is the {self._summary}, each relative to uniform sampling."
        return Table(
            f"Schedules of {self._spent}",
            columns,
            rows,
            [note, *(f"{designed.capitalize()}: {text}." for text in self._plan._concerns())],
            kind="comparison",
            facts={"criterion": self._criterion, "budget": self._budget},
        )

    def target_table(self) -> Table:
        """Return each target's standard deviation with each schedule, for the first model."""
        bind(self._model, self._plan.acquisition).check_sigma()
        stds = [np.sqrt(entry.variances[0]) for entry in self._entries.values()]
        lost = {math.inf: "undetermined"}
        columns = [Column(name, digits=3, words=lost) for name in self._entries]
        targets = self._targets
        units = [unit or None for unit in targets.units]
        return Table(
            f"Standard deviations with {self._spent}",
            ["target", "value", "unit", *columns],
            zip(targets.names, targets.values, units, *stds, strict=True),
            kind="comparison-targets",
        )
