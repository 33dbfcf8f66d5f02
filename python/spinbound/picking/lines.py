"""The lines of a search, as the rows of one matrix."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from spinbound._checks import Bools, Floats
from spinbound.fitting.phases import read_phases
from spinbound.fitting.solver.clusters import Sweeps, settle
from spinbound.fitting.solver.descent import all_clusters
from spinbound.fitting.solver.marquardt import Effort
from spinbound.fitting.solver.objective import Objective
from spinbound.fitting.solver.structure import structure_of
from spinbound.models.components import ABSENT, Kind
from spinbound.models.model import Model
from spinbound.models.problem import bind
from spinbound.spectra.observation import Observation
from spinbound.spectra.transform import Transform


class Family:
    """One kind of line in some data. A row is the vector of a model that has one such line."""

    def __init__(self, line: Model, data: Observation, axes: list[Transform]) -> None:
        self._line, self.data, self.axes = line, data, axes
        problem = bind(line, data.acquisition)
        self.geometry = structure_of(problem).geometries[0]
        self.resolution, self.unknowns = self.geometry.resolution, problem.size
        self._columns = [slice(g.start, g.stop) for g in line._layout.groups.values()]
        self._centre = np.concatenate([axis.centre for axis in axes])

        # No line grows, or is so fast that only one sample sees it. Samples of a delay lie far
        # apart, and a decay to a tenth of a percent between them can still be measured.
        fastest = np.concatenate([np.where(a.flat, 7 / a.gap, 2 * a.width) for a in axes])
        self._rates = [t for t in problem.components[0].terms if t.kind is Kind.RATE]
        self.low, self.high = np.full((2, len(line._values)), [[-np.inf], [np.inf]])
        for term in self._rates:
            most = np.minimum(self.high[term.source], fastest[term.dimension] ** term.power)
            self.low[term.source], self.high[term.source] = 0.0, most

    def flat(self, rows: Floats) -> Floats:
        """Return the model's vector."""
        return np.concatenate([rows[:, own] for own in self._columns], axis=None)

    def rows(self, theta: Floats) -> Floats:
        """Undo `flat`, and move each line to its alias nearest the middle of the search."""
        count = len(theta) // len(self.low)
        parts = [theta[count * own.start : count * own.stop] for own in self._columns]
        sizes = [own.stop - own.start for own in self._columns]
        rows = np.hstack([part.reshape(count, n) for part, n in zip(parts, sizes, strict=True)])
        return self.geometry.nearest_aliases(rows, self._centre)

    def shapes(self, rows: Floats) -> Floats:
        """``(F, 2, R)``: frequencies and rates."""
        return self.geometry.shapes(rows)[:, 0]

    def model(self, rows: Floats) -> Model:
        blank = self._line._blank(len(rows))
        assert blank is not None
        return blank._evolve(self.flat(rows))

    def objective(self, rows: Floats) -> Objective:
        """The sum of squares for so many lines."""
        objective = Objective(bind(self.model(rows), self.data.acquisition), [self.data])
        objective.low = self.flat(np.broadcast_to(self.low, rows.shape))
        objective.high = self.flat(np.broadcast_to(self.high, rows.shape))
        return objective

    def start(self, shapes: Floats, residual: Observation) -> Floats:
        """Return rows for lines of these shapes, with amplitudes that are still to be fitted."""
        rows, geometry = np.zeros((len(shapes), len(self.low) + 1)), self.geometry
        _, rows[:, geometry.phase_at[0]], indirect = read_phases(residual, self.axes, shapes)
        rows[:, geometry.amplitude_at[0]] = np.sqrt(residual.unit)
        rows[:, geometry.frequency_at[0]], rows[:, geometry.indirect_at[0]] = shapes[:, 0], indirect
        for term in reversed(self._rates):  # of a rate in two dimensions, the first's counts
            if term.power == 1:
                rows[:, term.source[0]] = shapes[:, 1, term.dimension]
        return np.minimum(rows[:, :ABSENT], self.high)


@dataclass(frozen=True, eq=False)
class Lines:
    """Some lines, and what they leave of the data. Each step returns new ones."""

    family: Family
    rows: Floats
    residual: Observation
    pending: Floats  # (F,), as in `Sweeps`
    power: Floats  # (F,): each line's own sum of squares, when it was last tried
    confirmed: Bools  # (F,): it has passed the test since its neighbours last changed

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def shapes(self) -> Floats:
        return self.family.shapes(self.rows)

    @property
    def variance(self) -> float:
        """The residual's variance per degree of freedom."""
        return self.residual.energy / max(self.residual.count - self.family.unknowns * len(self), 1)

    @cached_property
    def _objective(self) -> Objective:
        return self.family.objective(self.rows)

    @property
    def _sweeps(self) -> Sweeps:
        return Sweeps(self.family.flat(self.rows), self.residual, self.pending)

    def settled(self, effort: Effort, sweeps: int) -> Self:
        """Refit the lines that others have disturbed."""
        if not (self.pending > effort.tolerance * self.variance).any():
            return self
        theta, residual, pending = settle(self._objective, self._sweeps, effort, sweeps)
        return replace(self, rows=self.family.rows(theta), residual=residual, pending=pending)

    def seen_in(self, data: Observation) -> Self:
        """The same lines in the data through another band."""
        family = Family(self.family._line, data, self.family.axes)
        kernel, theta = family.objective(self.rows).problem.kernel, family.flat(self.rows)
        residual = data.like(kernel.add_signal(theta, -1.0, data.values, np.arange(len(self))))
        return replace(self, family=family, residual=residual, pending=np.full(len(self), np.inf))

    def significance(self) -> tuple[Floats, Floats]:
        """Return each line's power, and its squared amplitude over its variance at sigma 1."""
        local = all_clusters(self._objective, self._sweeps)
        return powers(local, self.rows, *local.variances(self._sweeps.theta))


def powers(
    objective: Objective, rows: Floats, diagonal: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """`Lines.significance`, from what `Objective.variances` returns."""
    amplitudes = objective.structure.acting[0][0]
    return rows[:, 0] ** 2 * diagonal[amplitudes], rows[:, 0] ** 2 / variances[amplitudes]
