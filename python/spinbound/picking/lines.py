"""The lines of a search, as the rows of one matrix."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from spinbound._checks import Bools, Floats, Ints
from spinbound.fitting.phases import read_phases
from spinbound.fitting.solver.clusters import Sweeps, settle
from spinbound.fitting.solver.descent import all_clusters
from spinbound.fitting.solver.marquardt import Effort
from spinbound.fitting.solver.objective import Objective
from spinbound.fitting.solver.structure import structure_of
from spinbound.models.components import ABSENT, Kind
from spinbound.models.model import Model
from spinbound.models.problem import bind
from spinbound.models.roles import Role
from spinbound.picking.settings import LARGEST_COUPLING
from spinbound.spectra.observation import Observation
from spinbound.spectra.transform import Transform

PhaseLaws = dict[int, tuple[float, float]]  # by dimension: a zero order, and radians per Hz


class Family:
    """One kind of line in some data. A row is the vector of a model that has one such line."""

    def __init__(self, line: Model, data: Observation, axes: list[Transform]) -> None:
        self.line = line = line._blank(1) or line  # with its groups in the order of any other count
        self.data, self.axes = data, axes
        problem = bind(line, data.acquisition)
        self.geometry = structure_of(problem).geometries[0]
        self.resolution = self.geometry.resolution
        self.unknowns = problem.size - len(structure_of(problem).couplings)  # of a singlet
        self._columns = [slice(g.start, g.stop) for g in line._layout.groups.values()]
        self._centre = np.concatenate([axis.centre for axis in axes])

        # No line grows, or is so fast that only one sample sees it. Samples of a delay lie far
        # apart, and a decay to a tenth of a percent between them can still be measured.
        fastest = np.concatenate([np.where(a.flat, 7 / a.gap, 2 * a.width) for a in axes])
        self._rates = [t for t in problem.components[0].terms if t.kind is Kind.RATE]
        self.low = np.full(len(line._values), -np.inf)
        self.low[line._layout.entries(Role.RATE)] = 0.0
        self._fastest, self.widest = fastest, np.full(len(fastest), np.inf)
        nuclei = data.acquisition.nuclei
        self.largest = np.array([LARGEST_COUPLING.get(n, LARGEST_COUPLING[None]) for n in nuclei])
        self.high = self._unrestrained = self._ceilings()
        self.laws: PhaseLaws = {}

    def _ceilings(self) -> Floats:
        high, rates = np.full(len(self.low), np.inf), np.minimum(self._fastest, self.widest)
        for term in self._rates:
            high[term.source] = np.minimum(high[term.source], rates[term.dimension] ** term.power)
        if len(slots := self.line._layout.entries(Role.COUPLING)):
            high[slots] = self.largest.repeat(len(slots) // len(self.largest))
        return high

    def restrained(self, widest: Floats, laws: PhaseLaws) -> Self:
        """Copy with limits on the rates, ``(R,)``. Lines keep the phases that `laws` give them."""
        family = copy.copy(self)
        family.widest, family.laws = widest, laws
        family.high = family._ceilings()
        return family

    def flat(self, rows: Floats) -> Floats:
        """Return the model's vector."""
        return np.concatenate([rows[:, own] for own in self._columns], axis=None)

    def split(self, theta: Floats) -> Floats:
        """Undo `flat`."""
        count = len(theta) // len(self.low)
        parts = [theta[count * own.start : count * own.stop] for own in self._columns]
        sizes = [own.stop - own.start for own in self._columns]
        return np.hstack([part.reshape(count, n) for part, n in zip(parts, sizes, strict=True)])

    def rows(self, theta: Floats) -> Floats:
        """Undo `flat`, and move each line to its alias nearest the middle of the search."""
        return self.geometry.nearest_aliases(self.split(theta), self._centre)

    def shapes(self, rows: Floats) -> Floats:
        """``(F, 2, R)``: frequencies and rates."""
        return self.geometry.shapes(rows)[:, 0]

    def model(self, rows: Floats) -> Model:
        blank = self.line._blank(len(rows))
        assert blank is not None
        theta, couplings = self.flat(rows), blank._layout.entries(Role.COUPLING)
        if len(none := couplings[theta[couplings] == 0]):
            return blank._evolve(theta, blank._knowledge.fixed(none))
        return blank._evolve(theta)

    def objective(self, rows: Floats) -> Objective:
        """The sum of squares for so many lines."""
        objective = Objective(bind(self.model(rows), self.data.acquisition), [self.data])
        ends, held = np.empty((2, *rows.shape)), self.geometry.indirect_at[0, list(self.laws)]
        # A line that is wider than a restraint may stay so.
        ends[0], ends[1] = self.low, np.maximum(self.high, np.minimum(rows, self._unrestrained))
        ends[:, :, held] = rows[:, held]
        objective.low, objective.high = map(self.flat, ends)
        return objective

    def start(self, shapes: Floats, residual: Observation) -> Floats:
        """Return rows for lines of these shapes, with amplitudes that are still to be fitted."""
        rows, geometry = np.zeros((len(shapes), len(self.low) + 1)), self.geometry
        _, rows[:, geometry.phase_at[0]], indirect = read_phases(residual, self.axes, shapes)
        for r, (zero, slope) in self.laws.items():
            indirect[:, r] = zero + slope * shapes[:, 0, r]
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
    gains: Floats  # (F,): the fall in the sum of squares when each was added
    confirmed: Bools  # (F,): it has passed the test since its neighbours last changed

    @classmethod
    def none(cls, family: Family) -> Self:
        rows, empty = np.empty((0, len(family.low))), np.empty(0)
        return cls(family, rows, family.data, empty, empty, empty, empty > 0)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def shapes(self) -> Floats:
        return self.family.shapes(self.rows)

    @property
    def weight(self) -> Floats:
        """The power that each line stands for: less than its own, if others cancel it."""
        return np.minimum(self.power, np.maximum(self.gains, 0.0))

    def restrained(self, widest: Floats, laws: PhaseLaws) -> Self:
        """Change the restraints, so that lines which were held by them move on."""
        held = (self.rows >= self.family.high).any(axis=1) | (laws != self.family.laws)
        pending = np.where(held, np.inf, self.pending)
        return replace(self, family=self.family.restrained(widest, laws), pending=pending)

    @property
    def freedom(self) -> int:
        return max(self.residual.count - self.family.unknowns * len(self), 1)

    @property
    def variance(self) -> float:
        """The residual's variance per degree of freedom."""
        return self.residual.energy / self.freedom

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

    def moved(self, rows: Floats, changed: Bools) -> Self:
        """Take other rows, which may be more. The `changed` ones are still to be refitted."""
        family, more = self.family, len(rows) - len(self)
        residual = family.objective(rows).residual(family.flat(rows))
        pending, power, gains = np.pad([self.pending, self.power, self.gains], [(0, 0), (0, more)])
        confirmed = np.pad(self.confirmed, (0, more))
        pending[changed], confirmed[changed] = np.inf, False
        return type(self)(family, rows, residual, pending, power, gains, confirmed)

    def recast(self, line: Model, data: Observation) -> Self:
        """The same lines in data through another band, or as a kind that has further groups."""
        family = Family(line, data, self.family.axes)
        rows = np.zeros((len(self), len(family.low)))
        for name, group in self.family.line._layout.groups.items():
            rows[:, family.line._indices(name).ravel()] = self.rows[:, group.start : group.stop]
        if data is self.family.data:
            return replace(self, family=family, rows=rows)
        return replace(self, family=family).moved(rows, np.ones(len(self), bool))

    def alignment(self, first: Ints, second: Ints) -> Floats:
        """From 1 where two lines have the same sign and phases, to -1 where they are opposite."""
        phases = self.family.line._layout.entries(Role.PHASE, Role.INDIRECT_PHASE)
        own, other = self.rows[first], self.rows[second]
        return np.asarray(
            np.cos((own - other)[:, phases]).prod(axis=1) * np.sign(own * other)[:, 0]
        )

    def variances(self) -> tuple[Floats, Floats]:
        """Return what `spread_over` does, with each line in its cluster."""
        return spread_over(all_clusters(self._objective, self._sweeps), self.family, self.rows)


def spread_over(local: Objective, family: Family, rows: Floats) -> tuple[Floats, Floats]:
    """Return each line's own sum of squares, and the variances of the rows at a sigma of 1."""
    free = local.problem.free
    diagonal, variances = (
        family.split(np.append(x, np.inf)[free]) for x in local.variances(family.flat(rows))
    )
    return rows[:, 0] ** 2 * diagonal[:, 0], variances
