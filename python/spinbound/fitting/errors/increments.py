"""Which points of an experiment are measured independently of each other."""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np

from spinbound import _core
from spinbound._checks import Complexes, Floats, Ints
from spinbound.acquisition.acquisition import Acquisition
from spinbound.fitting.least_squares import Estimate
from spinbound.spectra.observation import Observation

FEWEST = 6  # a line takes up two, and fewer than four others say too little about a variance


class Increments(NamedTuple):
    """Some points of one indirect schedule, each with all that the other schedules hold at it."""

    axis: int
    points: Ints

    @classmethod
    def of(cls, acquisition: Acquisition) -> Self | None:
        """Return the measured points of the longest indirect schedule; None if they are too few.

        Delays come last, since all planes of a series share what a lineshape misses.
        """
        ranks = [
            (not all(schedule.pseudo), count, -axis)
            for axis, schedule in enumerate(acquisition.schedules[:-1])
            if (count := np.count_nonzero(schedule.scans)) >= FEWEST
        ]
        if not ranks:
            return None
        axis = -max(ranks)[2]
        return cls(axis, np.flatnonzero(acquisition.schedules[axis].scans))

    def sample(self, acquisition: Acquisition, size: int) -> Self:
        """Keep so many, from first to last, and more of the early ones, which have the signal."""
        if (spare := len(self.points) - size) <= 0:
            return self
        times = acquisition.schedules[self.axis].times[self.points]
        lateness = (times / np.maximum(np.ptp(times, axis=0), 1e-300)).sum(axis=1)
        ranks = np.arange(size) + (spare * np.linspace(0, 1, size) ** 3).astype(int)
        return self._replace(points=self.points[np.argsort(lateness, kind="stable")[ranks]])

    def rows(self, observation: Observation) -> Complexes:
        """Return the values at these increments."""
        each = 1 << sum(observation.acquisition.schedules[self.axis].hypercomplex)
        rows = self.points[:, None] * each + np.arange(each)
        return observation.values.take(rows.ravel(), self.axis)

    def in_core(
        self, estimate: Estimate, i: int, theta: Floats
    ) -> tuple[_core.Increments, Complexes]:
        """Return these increments of experiment i with derivatives at `theta`, and the residual."""
        problem, values = estimate.problem, estimate.observations[i].values
        experiment = problem.experiments[i]
        axes, own = list(experiment.axes), experiment.axes[self.axis]
        if len(self.points) < len(own.root_scans):
            axes[self.axis] = own.at(self.points)._replace(step=0.0)
            values = self.rows(estimate.observations[i])
        if i or axes[self.axis] is not own:
            problem = problem.with_experiments([experiment._replace(axes=axes)])
        lines = np.arange(len(experiment.amplitude))
        residual = problem.kernel.add_signal(estimate.model._values, -1.0, values, lines)
        return _core.Increments(problem.kernel, theta, self.axis), residual
