"""A designed schedule, with what it gains and how near the optimum it is."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from spinbound._checks import Floats, Ints, frozen, listing, plural, positive
from spinbound._files import PathLike
from spinbound._immutable import cached
from spinbound._tasks import ProgressOption
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.schedule import Schedule
from spinbound.bounds.bound import Bound
from spinbound.models.model import Model
from spinbound.models.problem import bind
from spinbound.planning.bruker_lists import write_lists
from spinbound.planning.design_problem import DesignProblem
from spinbound.planning.findable import lost_lines
from spinbound.planning.optimiser.search import optimise
from spinbound.report.points import point_columns
from spinbound.report.table import Table, Tabular

_HIGH_SIDELOBE = 0.5  # above what Poisson-gap schedules have, so worth a warning


def best_plans(
    problem: DesignProblem,
    max_sidelobe: float | None,
    seed: int,
    progress: ProgressOption,
    unsafe: float | None = None,
) -> list[Plan]:
    """Return the best plan, followed by the best under `max_sidelobe` if that is given.

    For a safe plan, `unsafe` is the criterion's best value without that safety.
    """
    limit = None
    if max_sidelobe is not None:
        if positive("max_sidelobe", max_sidelobe) > 1:
            raise ValueError(f"max_sidelobe is {max_sidelobe}: give a fraction, such as 0.3")
        if problem.candidates.point_spread is None:
            raise ValueError(
                "max_sidelobe does not apply: the signal does not oscillate along the first "
                "schedule, so it has no sidelobes"
            )
        limit = problem.candidates.point_spread, max_sidelobe
    free, limited, lower, relaxed = optimise(
        problem.criterion, problem.allocations, limit, int(seed), progress
    )
    plans = [_plan(problem, free, lower, None, 0.0)]
    if max_sidelobe is not None:
        plans.append(_plan(problem, limited, lower, max_sidelobe, plans[0].gain))
    return [replace(plan, safety_cost=unsafe and max(relaxed / unsafe, 1.0)) for plan in plans]


def _plan(
    problem: DesignProblem, cycles: Floats, lower: float, limit: float | None, free_gain: float
) -> Plan:
    scans = np.rint(cycles * problem.allocations.cycle)
    outcome = problem.outcome(problem.allocations.scans(cycles))
    if outcome.lost:
        raise ValueError(
            f"{problem.allocations.request}, too small: no schedule of so few points was "
            f"found that determines {outcome.lost}. Raise it, or fix or tie what is known"
        )
    first = problem.scenarios[0]
    hidden = lost_lines(bind(first.model, outcome.acquisition), first.theta, outcome.free_variances)
    remedy = "fit it from this model, or take more increments; a forecast shows what a search loses"
    return Plan(
        problem.candidates.schedule(scans),
        frozen(scans.astype(np.int64)),
        outcome.acquisition,
        1 / outcome.value,
        min(lower / outcome.value, 1.0),
        outcome.sidelobe,
        None if limit is None else max(free_gain * outcome.value, 1.0),
        first.model,
        problem.criterion.name,
        problem.summary,
        limit,
        outcome.dropped,
        [f"{doubt}: {remedy}" for doubt in hidden],
    )


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Tabular):
    """What `design` returns. It prints as a table of its points, and has `to_csv` and `to_json`.

    Attributes
    ----------
    schedule, scans
        The points to measure, with their new scans; and those of every candidate, zeros included.
    acquisition
        The experiment with the planned scans and any measured ones; a tuple if several. Points
        without scans are left out, unless the model has a basis for each point.
    gain
        The criterion with the budget spread evenly, over this plan's: a ratio of variances. Even
        sampling needs this many times the scans to do as well, if there are no priors.
    efficiency
        A proven lower bound on the best possible schedule's criterion over this plan's. That is the
        best with this budget, `max_scans`, `keep` and `measured`, whatever its sidelobes.
    sidelobe
        The largest sidelobe of `point_spread`; None if the signal does not oscillate here.
    sidelobe_cost
        The factor by which `max_sidelobe` raised the criterion; None without it.
    hours
        What the new scans take; None if the recycle delay is not known.
    safety_cost
        The factor by which `safe` raised the criterion; None without it.
    """

    schedule: Schedule
    scans: Ints
    acquisition: Acquisition | tuple[Acquisition, ...]
    gain: float
    efficiency: float
    sidelobe: float | None
    sidelobe_cost: float | None
    _model: Model
    _criterion: str
    _summary: str
    _max_sidelobe: float | None
    _dropped: list[str]
    _hidden: list[str]  # a warning where the plan is meant to be safe, and else a note
    hours: float | None = None
    safety_cost: float | None = None
    _candidates: Acquisition | None = None  # before any dimensions were joined

    def to_bruker(self, folder: PathLike, count_time: float | None = None) -> str:
        """Write the nuslist and vdlist of a pseudo-3-D NUS run, and return what to set with them.

        With `count_time`, the seconds of one loop, the delays are written as a vclist.
        """
        grids = self._candidates or Acquisition(self.schedule)
        return write_lists(folder, self.schedule, grids, count_time)

    @cached
    def bound(self) -> Bound:
        """The bounds of the first model in `acquisition`."""
        return Bound(self._model, bind(self._model, self.acquisition))

    def table(self) -> Table:
        """Return one row per point to measure."""
        schedule = self.schedule[self.schedule.scans > 0]
        columns, cells = point_columns(schedule)
        cells.append(self.scans[self.scans > 0].tolist())

        proven = math.floor(self.efficiency * 1e4) / 1e4  # a lower bound is rounded down
        notes = [
            f"Gain {self.gain:.3f}: the {self._summary} is {1 / self.gain:.3f} of that with "
            "the scans spread evenly.",
            f"Efficiency at least {proven:.4f} of the best possible schedule.",
        ]
        if self.sidelobe is not None:
            notes.append(f"Largest sidelobe {self.sidelobe:.3f}.")
        if self.sidelobe_cost is not None:
            more = self.sidelobe_cost - 1
            notes[-1] += f" The limit of {self._max_sidelobe:g} costs {more:.1%} more variance."
        if self.safety_cost is not None:
            notes.append(
                "The scans that test the law and look for other peaks cost "
                f"{self.safety_cost - 1:.1%} more variance."
            )
        else:
            notes += [f"Note: {doubt}." for doubt in self._hidden]
        if self.hours is not None:
            notes.append(f"It takes {self.hours:.3g} hours.")
        if (rows := schedule.rows // len(schedule)) > 1:
            notes.append(f"Each point is {rows} hypercomplex rows, each with the point's scans.")
        return Table(
            f"Plan: {plural(int(self.scans.sum()), 'scan')} on {len(schedule)} of "
            f"{plural(len(self.scans), 'point')}",
            [*columns, "scans"],
            zip(*cells, strict=True),
            notes + [f"Warning: {concern}." for concern in concerns(self)],
            kind="plan",
            facts={
                "criterion": self._criterion,
                "gain": self.gain,
                "efficiency": self.efficiency,
                "sidelobe": self.sidelobe,
                "sidelobe_cost": self.sidelobe_cost,
            }
            | {n: v for n in ("hours", "safety_cost") if (v := getattr(self, n)) is not None},
        )


def concerns(plan: Plan) -> list[str]:
    """What a user of the plan should be warned of."""
    found = []
    sidelobe, limit = plan.sidelobe or 0.0, plan._max_sidelobe
    # In a safe series it is the shortest delay that shows the peaks, whatever the others add.
    surveyed = plan.safety_cost is not None and any(plan.schedule.pseudo)
    if limit is None and sidelobe > _HIGH_SIDELOBE and not surveyed:
        found.append(
            f"the schedule's largest sidelobe is {sidelobe:.2f} of the peak: it suits peaks at "
            "known positions, and may alias others. Set max_sidelobe to 0.3 to keep it low, or "
            "to 1 to accept it"
        )
    elif limit is not None and sidelobe > limit:
        found.append(
            f"no schedule was found with sidelobes under {limit:g}: this one has "
            f"{sidelobe:.3f}, the lowest reached. Raise max_sidelobe or the number of points"
        )
    if plan._dropped:
        found.append(
            f"the schedule determines the target, but no longer {listing(plan._dropped)}: "
            "add them to the target if they matter"
        )
    return found + plan._hidden * (plan.safety_cost is not None)
