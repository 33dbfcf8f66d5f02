"""What `design` and `compare` are asked, checked, and how well any schedule answers it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, count, plural, positive
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.schedule import Schedule
from spinbound.acquisition.timing import checked_recycle, seconds_per_scan
from spinbound.bounds.inverse import Inverse
from spinbound.models.model import Model
from spinbound.models.problem import Acquisitions, as_acquisitions, bind
from spinbound.planning.candidates import Candidates, with_first_schedule
from spinbound.planning.optimiser.allocations import Allocations
from spinbound.planning.optimiser.criterion import Criterion, CriterionName
from spinbound.planning.optimiser.information import scanned
from spinbound.planning.optimiser.timed import TimedAllocations
from spinbound.planning.scenarios import Scenario
from spinbound.planning.targets import Target
from spinbound.spectra.point_spread import PointSpreadGrid


class Limits(NamedTuple):
    """The arguments of `design` that say where scans may go. It has `budget` or `hours`."""

    budget: int | None
    hours: float | None
    max_scans: int | None
    phase_cycle: int
    keep: Schedule | ArrayLike | None
    measured: Schedule | ArrayLike | None


class DesignOutcome(NamedTuple):
    """What one schedule achieves, as accurately as `crlb` gives it."""

    acquisition: Acquisition | tuple[Acquisition, ...]
    points: int
    sidelobe: float | None  # None where nothing oscillates, as along echo times
    value: float  # of the criterion
    ratios: Floats  # of every model's variances to those with even scans
    variances: Floats  # of the first model's targets
    lost: str  # the targets that it leaves undetermined
    dropped: list[str]  # the first model's parameters that even scans determine, and it does not
    free_variances: Floats  # of the first model's free parameters


class DesignProblem:
    """The `candidates`, the `allocations` of scans to them, and the `criterion` of the targets."""

    def __init__(
        self,
        models: Sequence[Model],
        acquisition: Acquisitions,
        target: Target,
        criterion: CriterionName,
        limits: Limits,
    ) -> None:
        self._acquisitions = given = as_acquisitions(acquisition)
        if len(given[0].schedules) == 1 and given[0].noise_ar is not None:
            raise ValueError(
                "cannot choose points of the direct axis under coloured noise, where they are not "
                "independent: remove noise_ar"
            )
        self.candidates = candidates = Candidates(bind(models[0], given))
        budget, hours, max_scans, cycle, keep, measured = limits
        each = (
            max_scans,
            count("phase_cycle", cycle),
            candidates.kept(keep),
            candidates.measured(measured),
        )
        if hours is None:
            self.allocations = Allocations.checked(count("budget", budget), *each)
        else:
            seconds = seconds_per_scan(given[0].schedules, checked_recycle(given[0].recycle))
            self.allocations = TimedAllocations.in_hours(positive("hours", hours), seconds, *each)
        even = self.allocations.scans(self.allocations.even())
        self._jointly = criterion == "determinant"
        self.scenarios = [
            Scenario(model, given, target, even, self._jointly, f" in model {i}" if i else "")
            for i, model in enumerate(models)
        ]
        self.criterion = Criterion(criterion, [each.information for each in self.scenarios])
        targets = plural(len(self.scenarios[0].variances), "target")
        self.summary = f"{'generalised' if self._jointly else criterion} variance of {targets}"
        if len(models) > 1:
            self.summary += f" in {len(models)} models"

    def outcome(self, scans: Floats | Schedule) -> DesignOutcome:
        """Judge some scans on the candidates, or a schedule that has other points."""
        grid, first = self.candidates.point_spread, self.scenarios[0]
        schedule = scans if isinstance(scans, Schedule) else self.candidates.schedule(scans)
        acquisition = with_first_schedule(self._acquisitions, schedule)
        if isinstance(scans, Schedule):
            problems = [bind(each.model, acquisition) for each in self.scenarios]
            grid, scans = grid and PointSpreadGrid(scans, self.candidates.points.dwell), scans.scans
        else:
            problems = scanned([each.problem for each in self.scenarios], scans)
        ratios, judged, lost = [], [], ""
        for scenario, problem in zip(self.scenarios, problems, strict=True):
            inverse = Inverse(problem, scenario.theta)
            own = scenario.targets.variances(inverse)
            if scenario is first:
                variances, free = own, inverse.variances()
            lost = lost or scenario.targets.lost(own)
            ratios.append(own / scenario.variances)
            if self._jointly and not lost:
                own = scenario.targets.conditional_variances(inverse)
            judged.append(own / scenario.reference)
        return DesignOutcome(
            acquisition,
            int(np.count_nonzero(scans)),
            grid.sidelobe(scans) if grid else None,
            self.criterion.value(np.concatenate(judged)),
            np.concatenate(ratios),
            variances,
            lost,
            [first.problem.names[i] for i in np.flatnonzero(first.determined & np.isinf(free))],
            free,
        )
