"""The first schedule of a problem, as the points among which scans are shared."""

from __future__ import annotations

import numpy as np

from spinbound._checks import Floats
from spinbound.acquisition.acquisition import Acquisition, with_first
from spinbound.acquisition.grid import even_step
from spinbound.acquisition.schedule import Schedule
from spinbound.models.components import Kind
from spinbound.models.problem import Problem
from spinbound.spectra.point_spread import PointSpreadGrid


class Candidates:
    """Turns scans on the candidates into schedules, acquisitions and sidelobes."""

    def __init__(self, problem: Problem) -> None:
        self._acquisitions = problem.acquisitions
        self.points = points = problem.acquisitions[0].schedules[0]
        if points.dwell is None and (step := even_step(points.times)):
            # A few of these points would no longer show their grid.
            self.points = points.replace(dwell=step, start=points.times[0])
        axis = problem.experiments[0].axes[0]
        self.has_basis = axis.basis is not None
        direct = len(problem.experiments[0].axes) == 1 and self.has_basis
        oscillates = direct or any(kind == Kind.FREQUENCY for _, kind, _, _ in axis.terms)
        self.transform = PointSpreadGrid(self.points) if oscillates else None

    def schedule(self, scans: Floats) -> Schedule:
        """The candidates that have scans; all of them where a basis has a column for each."""
        schedule = self.points.replace(scans=scans)
        return schedule if self.has_basis else schedule[np.flatnonzero(scans)]

    def acquisition(self, scans: Floats | Schedule) -> Acquisition | tuple[Acquisition, ...]:
        """The experiments with these scans on the candidates, or with another first schedule."""
        schedule = scans if isinstance(scans, Schedule) else self.schedule(scans)
        return with_first_schedule(self._acquisitions, schedule)

    def sidelobe(self, scans: Floats) -> float | None:
        """The largest sidelobe; None where nothing oscillates, as along echo times."""
        return self.transform.sidelobe(scans) if self.transform else None


def with_first_schedule(
    acquisitions: tuple[Acquisition, ...], schedule: Schedule
) -> Acquisition | tuple[Acquisition, ...]:
    """Replace the very first schedule. A lone acquisition comes back without its tuple."""
    first, *others = acquisitions
    changed = with_first(first, schedule)
    return (changed, *others) if others else changed
