"""The first schedule of a problem, as the points among which scans are shared."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, Ints, plural, reals, refuse
from spinbound.acquisition.acquisition import Acquisition, with_first
from spinbound.acquisition.grid import even_step
from spinbound.acquisition.schedule import Schedule
from spinbound.models.components import Kind
from spinbound.models.problem import Problem
from spinbound.spectra.point_spread import PointSpreadGrid


class Candidates:
    """Finds points among the candidates, and turns scans on them into acquisitions."""

    def __init__(self, problem: Problem) -> None:
        self.points = points = problem.acquisitions[0].schedules[0]
        if points.dwell is None and (step := even_step(points.times)):
            # A few of these points would no longer show their grid.
            self.points = points.replace(dwell=step, start=points.times[0])
        axis = problem.experiments[0].axes[0]
        self.has_basis = axis.basis is not None
        direct = len(problem.experiments[0].axes) == 1 and self.has_basis
        oscillates = direct or any(kind == Kind.FREQUENCY for _, kind, _, _ in axis.terms)
        self.point_spread = PointSpreadGrid(self.points) if oscillates else None

    def schedule(self, scans: Floats) -> Schedule:
        """The candidates that have scans; all of them where a basis has a column for each."""
        schedule = self.points.replace(scans=scans)
        return schedule if self.has_basis else schedule[np.flatnonzero(scans)]

    def locate(self, points: Schedule) -> Ints:
        """Each point's index among the candidates, or -1 if it is not one of them."""
        from scipy.spatial import KDTree

        if points.ndim != self.points.ndim:
            return np.full(len(points), -1)
        unit = np.ptp(self.points.times, axis=0)
        unit = np.where(unit > 0, unit, 1.0)
        distance, index = KDTree(self.points.times / unit).query(points.times / unit)
        return np.where(np.asarray(distance) < 1e-9, index, -1)

    def measured(self, given: Schedule | ArrayLike | None) -> Floats:
        """Read the argument `measured` as the scans of each candidate."""
        n = len(self.points)
        if isinstance(given, Schedule):
            remedy = "give that measurement as a second acquisition, in a list"
            places = self._places("measured", given, remedy)
            return np.asarray(np.bincount(places, given.scans, n), np.float64)
        scans = np.zeros(n) if given is None else reals("measured", given)
        if scans.shape != (n,):
            raise ValueError(
                f"measured has shape {scans.shape}: give a Schedule, or the scans that each of the "
                f"{n} candidates has"
            )
        refuse("measured", scans, scans < 0, "scans cannot be negative")
        return scans

    def kept(self, given: Schedule | ArrayLike | None) -> Ints:
        """Read the argument `keep` as indices."""
        if isinstance(given, Schedule):
            return self._places("keep", given[given.scans > 0], "add it to the first schedule")
        n, index = len(self.points), np.atleast_1d([] if given is None else given)
        if index.dtype == np.bool_ and index.shape == (n,):
            return np.flatnonzero(index)
        if index.ndim != 1 or (index.size and index.dtype.kind not in "iu"):
            raise ValueError(
                f"keep must be a Schedule, indices of candidates, or a mask of all {n}, "
                f"not {given!r:.60}"
            )
        refuse("keep", index, (index < -n) | (index >= n), f"there are {plural(n, 'candidate')}")
        return index.astype(np.int64)

    def _places(self, name: str, points: Schedule, remedy: str) -> Ints:
        places = self.locate(points)
        if (places < 0).any():
            time = ", ".join(f"{t:g}" for t in points.times[np.argmin(places)])
            raise ValueError(f"{name} has a point at {time} s, which is not a candidate: {remedy}")
        return places


def with_first_schedule(
    acquisitions: tuple[Acquisition, ...], schedule: Schedule
) -> Acquisition | tuple[Acquisition, ...]:
    """Replace the very first schedule. A lone acquisition comes back without its tuple."""
    first, *others = acquisitions
    changed = with_first(first, schedule)
    return (changed, *others) if others else changed
