"""A designed schedule, with what it gains and how near the optimum it is."""

from __future__ import annotations

import math

import numpy as np

from spinbound._checks import Floats, Ints, frozen, listing, plural
from spinbound._immutable import cached
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.schedule import Schedule
from spinbound.bounds.bound import Bound
from spinbound.bounds.inverse import Inverse
from spinbound.models.problem import bind
from spinbound.report.points import point_columns
from spinbound.report.table import Table, Tabular
from spinbound.sampling.allocations import Allocations
from spinbound.sampling.candidates import Candidates
from spinbound.sampling.criterion import Criterion

_HIGH_SIDELOBE = 0.5


class Plan(Tabular):
    """What `design` returns. It prints as a table of its points, and has `to_csv` and `to_json`."""

    def __init__(
        self,
        criterion: Criterion,
        candidates: Candidates,
        allocations: Allocations,
        cycles: Floats,
        floor: float,
        max_sidelobe: float | None = None,
        free_gain: float = 0.0,
    ) -> None:
        first = criterion.scenarios[0]
        self._model, self._criterion = first.model, criterion.name
        self._scans = frozen(np.rint(cycles * allocations.cycle).astype(np.int64))
        total = allocations.scans(cycles)
        problems = criterion.scanned(total)
        self._value, variances = criterion.judge(problems)
        for scenario, own in zip(criterion.scenarios, variances, strict=True):
            if lost := scenario.targets.lost(own):
                raise ValueError(
                    f"budget is {self._scans.sum()}, too small: no schedule of so few points was "
                    f"found that determines {lost}. Raise it, or fix or tie what is known"
                )
        self._efficiency = min(floor / self._value, 1.0)
        self._schedule = candidates.schedule(self._scans.astype(float))
        self._acquisition = candidates.acquisition(total)
        self._sidelobe = candidates.sidelobe(total)
        self._max_sidelobe = max_sidelobe
        self._cost = None if max_sidelobe is None else max(free_gain * self._value, 1.0)
        self._summary = criterion.summary
        lost_now = np.isinf(Inverse(problems[0], first.model._values).variances())
        self._dropped = [
            first.problem.names[i] for i in np.flatnonzero(lost_now & first.determined)
        ]

    @property
    def acquisition(self) -> Acquisition | tuple[Acquisition, ...]:
        """The experiment with the planned scans and any measured ones; a tuple if several.

        Points without scans are left out, unless the model has a basis for each point.
        """
        return self._acquisition

    @property
    def schedule(self) -> Schedule:
        """The points to measure, with their new scans."""
        return self._schedule

    @property
    def scans(self) -> Ints:
        """The new scans of every candidate, zeros included."""
        return self._scans

    @property
    def gain(self) -> float:
        """The criterion with the budget spread evenly, over this plan's: a ratio of variances.

        Even sampling needs this many times the scans to do as well, if there are no priors.
        """
        return 1 / self._value

    @property
    def efficiency(self) -> float:
        """A proven lower bound on the best possible schedule's criterion over this plan's.

        The best is taken over all schedules with this budget, `max_scans`, `keep` and `measured`,
        whatever their sidelobes.
        """
        return self._efficiency

    @property
    def sidelobe(self) -> float | None:
        """The largest sidelobe of `point_spread`; None if the signal does not oscillate here."""
        return self._sidelobe

    @property
    def sidelobe_cost(self) -> float | None:
        """The factor by which `max_sidelobe` raised the criterion; None without it."""
        return self._cost

    @cached
    def bound(self) -> Bound:
        """The bounds of the first model in `acquisition`."""
        return Bound(self._model, bind(self._model, self._acquisition))

    def _concerns(self) -> list[str]:
        concerns = []
        sidelobe, limit = self._sidelobe or 0.0, self._max_sidelobe
        if limit is None and sidelobe > _HIGH_SIDELOBE:
            concerns.append(
                f"the schedule's largest sidelobe is {sidelobe:.2f} of the peak: it suits peaks at "
                "known positions, and may alias others. Set max_sidelobe to 0.3 to keep it low, or "
                "to 1 to accept it"
            )
        elif limit is not None and sidelobe > limit:
            concerns.append(
                f"no schedule was found with sidelobes under {limit:g}: this one has "
                f"{sidelobe:.3f}, the lowest reached. Raise max_sidelobe or the number of points"
            )
        if self._dropped:
            concerns.append(
                f"the schedule determines the target, but no longer {listing(self._dropped)}: "
                "add them to the target if they matter"
            )
        return concerns

    def table(self) -> Table:
        """Return one row per point to measure."""
        schedule = self._schedule[self._schedule.scans > 0]
        columns, cells = point_columns(schedule)
        cells.append(self._scans[self._scans > 0].tolist())

        proven = math.floor(self._efficiency * 1e4) / 1e4  # a lower bound is rounded down
        notes = [
            f"Gain {self.gain:.3f}: the {self._summary} is {self._value:.3f} of that with the "
            "scans spread evenly.",
            f"Efficiency at least {proven:.4f} of the best possible schedule.",
        ]
        if self._sidelobe is not None:
            notes.append(f"Largest sidelobe {self._sidelobe:.3f}.")
        if self._cost is not None:
            notes[-1] += (
                f" The limit of {self._max_sidelobe:g} costs {self._cost - 1:.1%} more variance."
            )
        if (rows := schedule.rows // len(schedule)) > 1:
            notes.append(f"Each point is {rows} hypercomplex rows, each with the point's scans.")
        return Table(
            f"Plan: {plural(int(self._scans.sum()), 'scan')} on {len(schedule)} of "
            f"{plural(len(self._scans), 'point')}",
            [*columns, "scans"],
            zip(*cells, strict=True),
            notes + [f"Warning: {concern}." for concern in self._concerns()],
            kind="plan",
            facts={
                "criterion": self._criterion,
                "gain": self.gain,
                "efficiency": self._efficiency,
                "sidelobe": self._sidelobe,
                "sidelobe_cost": self._cost,
            },
        )
