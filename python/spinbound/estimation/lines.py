"""RELAX's lines as the rows of one matrix, and the models that some of those rows make."""

from __future__ import annotations

import numpy as np

from spinbound._checks import Complexes, Floats
from spinbound.acquisition.acquisition import Acquisition
from spinbound.estimation.band_problem import seen_through
from spinbound.estimation.indirect import read_phases
from spinbound.estimation.objective import Objective
from spinbound.estimation.observation import Observation
from spinbound.estimation.search import Candidate, Search
from spinbound.models.echo_train import EchoTrain
from spinbound.models.peaks import Peaks
from spinbound.models.problem import Problem, bind

_FASTEST = 2.0  # decay times dwell; a faster line is seen in one sample only


class Family:
    """One kind of line in one acquisition. A row holds a line's parameters, group by group."""

    def __init__(
        self, acquisition: Acquisition, search: Search, voigt: bool, top: float | None
    ) -> None:
        self.acquisition, self.search, self.top = acquisition, search, top
        ndim = acquisition.ndim if top is None else 1
        widths = {"amplitude": 1, "phase": 1, "frequency": ndim, "decay": ndim}
        if voigt:
            widths["gaussian"] = ndim
        if top is not None:
            widths["echo_decay"] = 1
        elif any(acquisition.hypercomplex):
            widths["indirect_phase"] = ndim
        stops = np.cumsum(list(widths.values())).tolist()
        self.columns = {
            n: slice(stop - widths[n], stop) for n, stop in zip(widths, stops, strict=True)
        }
        self.size = stops[-1]
        self._low, self._high = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        fastest = _FASTEST * search.width
        highs = {
            "decay": fastest[-ndim:],
            "gaussian": fastest[-ndim:] ** 2,
            "echo_decay": fastest[0],
        }
        for name in highs.keys() & widths.keys():
            self._low[self.columns[name]], self._high[self.columns[name]] = 0.0, highs[name]
        self._problems: dict[int, Problem] = {}
        self.unknowns = self._problem(1).size

    def flat(self, rows: Floats) -> Floats:
        """Return the model's vector."""
        return np.concatenate([rows[:, own] for own in self.columns.values()], axis=None)

    def rows(self, theta: Floats) -> Floats:
        """Undo `flat`, and move each frequency to its alias nearest the middle of the search."""
        count = len(theta) // self.size
        parts = [
            theta[count * own.start : count * own.stop].reshape(count, own.stop - own.start)
            for own in self.columns.values()
        ]
        rows, search = np.hstack(parts), self.search
        shift = np.rint((search.centre - self.frequency(rows)) / search.width) * search.width
        if (shift := shift * search.periodic).any():
            first = np.concatenate([s.times[0] for s in self.acquisition.schedules])
            turn, hypercomplex = 2 * np.pi * shift * first, np.array(self.acquisition.hypercomplex)
            rows[:, self.columns["frequency"]] += shift if self.top is None else shift[:, 1:]
            rows[:, 1] -= turn @ ~hypercomplex
            if hypercomplex.any():
                rows[:, self.columns["indirect_phase"]] -= turn * hypercomplex
        return rows

    def high(self, count: int) -> Floats:
        """The upper limits of a model of so many lines."""
        return self.flat(np.tile(self._high, (count, 1)))

    def model(self, rows: Floats) -> Peaks | EchoTrain:
        ones = np.ones(len(rows))
        voigt = 0.0 if "gaussian" in self.columns else None
        blank: Peaks | EchoTrain
        if self.top is None:
            places = np.zeros((len(rows), self.acquisition.ndim))
            phases = 0.0 if "indirect_phase" in self.columns else None
            blank = Peaks(ones, places, 1.0, gaussian=voigt, indirect_phase=phases)
        else:
            blank = EchoTrain(1.0, ones, 1.0, voigt, 1.0, centre=self.top)
        return blank._evolve(self.flat(rows))

    def _problem(self, count: int, observation: Observation | None = None) -> Problem:
        if count not in self._problems:
            self._problems = {n: p for n, p in self._problems.items() if n < 16}
            self._problems[count] = bind(self.model(np.zeros((count, self.size))), self.acquisition)
        problem = self._problems[count]
        return problem if observation is None else seen_through(problem, [observation])

    def objective(self, count: int, observation: Observation) -> Objective:
        """The cost of so many lines, in which every rate stays positive."""
        objective = Objective(self._problem(count, observation), [observation])
        objective.low, objective.high = self.flat(np.tile(self._low, (count, 1))), self.high(count)
        objective.knows_sigma = False  # lines not yet found count as noise
        return objective

    def signal(self, rows: Floats) -> Complexes:
        return self._problem(len(rows)).kernel.signal(self.flat(rows), 0)

    def start(self, candidate: Candidate, residual: Observation) -> Floats:
        """Return one row for a candidate, whose amplitude and phase are still to be fitted."""
        row, own = np.zeros((1, self.size)), slice(0 if self.top is None else 1, None)
        row[0, 0] = np.sqrt(residual.energy / residual.count)
        row[0, self.columns["frequency"]] = candidate.frequency[own]
        row[0, self.columns["decay"]] = candidate.rate[own]
        if self.top is not None:
            row[0, self.columns["echo_decay"]] = candidate.rate[0]
        if "indirect_phase" in self.columns:
            phases = read_phases(residual, candidate.frequency[None], candidate.rate[None])
            row[:, self.columns["indirect_phase"]] = phases
        return np.minimum(row, self._high)

    def frequency(self, rows: Floats) -> Floats:
        """``(F, R)``, with zeros where nothing oscillates."""
        frequency = rows[:, self.columns["frequency"]]
        return frequency if self.top is None else np.hstack([0 * frequency, frequency])

    def rate(self, rows: Floats) -> Floats:
        """The decay, ``(F, R)``, of a Lorentzian about as wide as each line looks."""
        rate = np.maximum(rows[:, self.columns["decay"]], 0.0)
        if "gaussian" in self.columns:
            rate = rate + np.sqrt(np.maximum(rows[:, self.columns["gaussian"]], 0.0))
        if self.top is not None:
            rate = np.hstack([rows[:, self.columns["echo_decay"]], rate])
        return np.asarray(np.hypot(rate, 1.5 / np.where(self.search.span, self.search.span, 1.0)))

    def overlap(self, rows: Floats, row: Floats) -> Floats:
        """The squared correlation, ``(F, R)``, of each line with one other in each dimension."""
        first, second = ((self.frequency(each), self.rate(each)) for each in (rows, row[None]))
        overlap = self.search.overlap(*first, *second)
        for axis in self.search.axes:
            if not axis.regular:  # sidelobes
                least = len(axis.measured) ** (-1 / axis.schedule.ndim)
                overlap[:, axis.dimensions] = np.maximum(overlap[:, axis.dimensions], least)
        return overlap
