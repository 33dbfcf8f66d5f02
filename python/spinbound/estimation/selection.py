"""How many lines the data hold.

A line stays if it lowers the sum of squares by more than noise could anywhere in the search: an
information criterion whose penalty grows with the logarithm of the number of places. Real data
break its assumptions in three ways, each met by judging a line against what surrounds it. The
noise varies across the spectrum. Strong lines and water leave ridges along the indirect
dimensions. And no line has exactly the model's shape.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from spinbound._checks import Bools, Floats, Ints
from spinbound.estimation.band import BandObservation
from spinbound.estimation.floor import floor_profile, has_floor
from spinbound.estimation.lines import Family
from spinbound.estimation.observation import Observation
from spinbound.estimation.region import Region
from spinbound.estimation.relaxation import Lines
from spinbound.estimation.search import Candidate, Rules, Shadows
from spinbound.estimation.solver import EXACT
from spinbound.estimation.transform import probe

_FALSE_ALARM = 1e-3  # per search of pure noise
_WORTH_FITTING = 0.55  # of the penalty: the grid and the windows miss the rest of a line's power
_MINOR = 0.02  # of the power of the lines it overlaps: as little as an error in their shape
_CLEAN = 10.0  # a minor line must be this much above what it leaves around it
_MISFITS = 3  # minor lines refused, after which all lines count as misshapen
_PATIENCE = 8  # lines kept on trust at one direct frequency
_FEW_VALUES = 2000  # below which the lines not yet found can hide each other
_ROUNDS = 3


class Noise:
    """The noise around some lines, as variances of one scan."""

    def __init__(self, lines: Lines, least: float) -> None:
        self._lines, acquisition = lines, lines.family.acquisition
        self._whole = lines.residual
        if isinstance(lines.residual, BandObservation):
            self._whole = Observation(lines.residual.data, acquisition)
        self.known = bool(acquisition.sigma) or has_floor(acquisition.schedules[-1])
        self.level = lines.variance
        if acquisition.sigma:
            self.level = acquisition.sigma**2
        elif (floor := self._whole.floor()) is not None and floor.most < lines.variance:
            self.level = floor.variance * (1 + floor.error)
        self.level = max(self.level, least)

    @cached_property
    def _profile(self) -> Floats | None:
        fids = self._whole.fids()
        return None if fids is None else floor_profile(fids, self.level)

    def at(self, frequency: Floats) -> Floats:
        """The floor at these direct frequencies."""
        if self._profile is None:
            return np.full(len(frequency), self.level)
        turns = frequency / self._lines.family.search.width[-1]
        return np.asarray(
            self._profile[(turns % 1 * len(self._profile)).astype(int) % len(self._profile)]
        )

    def beside(self, which: Ints) -> Floats:
        """The variance of the residual at these lines' direct frequencies, over all its rows."""
        lines, family = self._lines, self._lines.family
        rows, axis = lines.rows[which], family.search.axes[-1]
        frequency = family.frequency(rows)
        floor, weighted = self.at(frequency[:, -1]), lines.residual.weighted
        if weighted.ndim == 1 or not len(rows):
            return floor
        window = axis.window(family.rate(rows)[:, axis.dimensions])
        weights = probe(axis.schedule, frequency[:, axis.dimensions], window)
        traces = weighted.reshape(-1, weighted.shape[-1]) @ np.concatenate(list(weights), axis=1)
        totals = (np.abs(traces) ** 2).sum(axis=0).reshape(len(rows), -1).sum(axis=1)
        values = 2 * np.count_nonzero(traces.any(axis=1)) * weights.shape[2]
        if values == 0:
            return floor
        ridge = totals / values
        return np.where(ridge > floor * (1 + 3 * np.sqrt(2 / values) + 6 / values), ridge, floor)


class Selection:
    """Grows and prunes the lines of one data set."""

    def __init__(self, family: Family, region: Region, on_line: Callable[[int], object]) -> None:
        from scipy.special import chdtri

        self._family, self._search, self._region = family, family.search, region
        self._on_line = on_line
        # Under noise, a fit at one place gains a χ² of the parameters that are not frequencies.
        freedom = family.unknowns - int(np.count_nonzero(~self._search.flat))
        self.penalty = float(chdtri(max(freedom, 2), _FALSE_ALARM / self._search.cells))
        self._windows: tuple[int, ...] | None = None  # those that showed the last line
        self._wary = False  # whether trust in doubtful lines has failed once
        self._least = 0.0
        self.capped = False

    def wanted(self, lines: Lines) -> Bools:
        """Which lines lie in the region. The others are there only to take their signal away."""
        frequency = self._family.frequency(lines.rows)
        inside = [self._region.holds(f, r) for r, f in enumerate(frequency.T)]
        return np.asarray(np.all(inside, axis=0))

    def choose(self, lines: Lines, data: Observation, most: int) -> Lines:
        """Grow and prune until neither changes the lines."""
        self._least = 100 * EXACT * data.energy
        for _ in range(_ROUNDS):
            before = len(lines)
            lines, passed_over = self._grow(lines, data, most)
            grown = len(lines)
            lines = self._prune(lines.polished(data) if lines.stale else lines, data)
            if len(lines) <= before or self.capped or (len(lines) == grown and not passed_over):
                break
        return lines

    def fill(self, lines: Lines, data: Observation, number: int, most: int) -> Lines:
        """Grow to `number` lines in the region; then swap the weakest for any better one."""
        self._least = 100 * EXACT * data.energy
        for _ in range(most + 3 * number):
            if np.count_nonzero(self.wanted(lines)) >= number:
                break
            lines = lines.added(self._next(lines, len(lines) < most))
            self._on_line(len(lines))
            lines = self._refreshed(lines, data)
        for _ in range(number + _PATIENCE):
            lines = lines.polished(data) if lines.stale else lines
            candidate = self._find(lines, self._rules(Noise(lines, self._least)))
            if candidate is None or not self._has_room(lines):
                break
            more = self._trimmed(lines.added(candidate), number)
            lost = np.count_nonzero(self.wanted(more)) < number
            if lost or lines.cost - more.cost < self.penalty * Noise(more, self._least).level:
                break
            lines = more
        return self._trimmed(lines, number)

    def _next(self, lines: Lines, anywhere: bool) -> Candidate:
        """The best place in the region, or a significant one outside that is better."""
        candidate = None
        restricted = self._region.bounded.any() or self._region.limits_direct
        if restricted and anywhere:
            candidate = self._find(lines, self._rules(Noise(lines, self._least), share=1.0))
        elif not restricted and lines.residual.data.ndim > 1:
            candidate = self._like_last(lines, self._rules(Noise(lines, self._least)))
        candidate = candidate or self._strongest(lines, Rules(allowed=self._region.holds))
        if candidate is None:
            raise ValueError(
                "region and exclude leave no frequency to search: give them in Hz from the carrier "
                "(acquisition.hz converts ppm)"
            )
        return candidate

    def _trimmed(self, lines: Lines, number: int) -> Lines:
        while len(inside := np.flatnonzero(self.wanted(lines))) > number:
            weakest = inside[np.argsort(lines.support()[inside])[:3]]
            lines = min((lines.removed(k) for k in weakest), key=lambda fewer: fewer.cost)
        return lines

    def _rules(self, noise: Noise, share: float = _WORTH_FITTING) -> Rules:
        bar = share * self.penalty
        quadratures = math.prod(len(axis.signs) for axis in self._search.axes)
        contrast = bar / (2 * quadratures - 2 / 3) if self._wary else 0.0  # over a χ²'s median
        return Rules(lambda frequency: bar * noise.at(frequency), contrast)

    def _shadows(self, lines: Lines, refused: list[Candidate], misshapen: bool) -> Shadows:
        """Keep the search off what it has refused, and off the flanks of misshapen lines."""
        rows, gains = (lines.rows, lines.gains) if misshapen else (lines.rows[:0], lines.gains[:0])
        return Shadows(
            np.append(_MINOR * gains, [2 * each.power for each in refused]),
            np.vstack([self._family.frequency(rows), *(each.frequency for each in refused)]),
            np.vstack([self._family.rate(rows), *(each.rate for each in refused)]),
        )

    def _find(self, lines: Lines, rules: Rules) -> Candidate | None:
        return self._like_last(lines, rules) or self._strongest(lines, rules)

    def _like_last(self, lines: Lines, rules: Rules) -> Candidate | None:
        """Lines mostly have like widths, so the last one's windows often show a clear next one."""
        if self._windows is None or lines.residual.data.ndim == 1:
            return None
        least = rules.least or np.zeros_like
        clear = rules._replace(least=lambda frequency: 2 * least(frequency))
        return self._strongest(lines, clear, self._windows)

    def _strongest(
        self, lines: Lines, rules: Rules, windows: tuple[int, ...] | None = None
    ) -> Candidate | None:
        candidate = self._search.best(lines.residual.weighted, rules, windows)
        if candidate is None:
            return None
        self._windows = candidate.windows
        return self._search.resolve(lines.residual.weighted, candidate, rules)

    def _has_room(self, lines: Lines) -> bool:
        return bool(self._family.unknowns * (len(lines) + 1) <= lines.residual.count / 2)

    def _refreshed(self, lines: Lines, data: Observation, share: float = 0.3) -> Lines:
        return lines.polished(data) if lines.stale > max(share * len(lines), 40 * share) else lines

    def _grow(self, lines: Lines, data: Observation, most: int) -> tuple[Lines, bool]:
        """Add lines while they are significant. Also says whether a minor one was refused."""
        refused: list[Candidate] = []
        noise, failures, misfits = Noise(lines, self._least), 0, 0
        doubtful = np.zeros(len(lines), bool)
        while failures < 2 and self._has_room(lines) and len(refused) <= most:
            # With no floor to go by, the residual may be all lines: look a few of them ahead.
            blind = not (noise.known or self._wary) and data.count < _FEW_VALUES
            rules = self._rules(noise, 0.0 if blind else _WORTH_FITTING)
            rules = rules._replace(shadows=self._shadows(lines, refused, misfits >= _MISFITS))
            if lines.cost <= self._least or (candidate := self._find(lines, rules)) is None:
                break
            if len(lines) >= most:
                self.capped = True
                break
            more = lines.added(candidate)
            after, gain = Noise(more, self._least), more.gains[-1]
            weak = not blind and gain < self.penalty * after.at(candidate.frequency[-1:])[0]
            failures = failures + 1 if weak else 0
            if weak or self._only_shape(more, after, candidate):
                refused.append(candidate)
                misfits += not weak
                continue
            new = np.array([len(lines)])
            doubtful = np.append(doubtful, gain < self.penalty * after.beside(new))
            lines, noise = self._refreshed(more, data), after
            self._on_line(len(lines))
            if doubtful[-1]:
                doubtful &= lines.gains < self.penalty * after.beside(np.arange(len(lines)))
                column = self._family.overlap(lines.rows, lines.rows[-1])[:, -1] > 0.2
                if np.count_nonzero(doubtful & (column | blind)) >= _PATIENCE:
                    self._wary = True
        return lines, misfits > 0

    def _only_shape(self, lines: Lines, noise: Noise, candidate: Candidate) -> bool:
        """Whether the last line is a small part of a larger misfit on the flank of strong lines."""
        shares = (
            self._family.overlap(lines.rows[:-1], lines.rows[-1]).prod(axis=1) * lines.gains[:-1]
        )
        if lines.gains[-1] >= _MINOR * shares.sum():
            return False
        reach = (candidate.rate + self._family.rate(lines.rows)[shares.argmax()]) / np.pi * 2

        def near(frequency: Floats, r: int) -> Bools:
            places = np.tile(candidate.frequency, (len(frequency), 1))
            places[:, r] = frequency
            return np.asarray(self._search.apart(places, candidate.frequency)[:, r] <= reach[r])

        rules = self._rules(noise)._replace(allowed=near, contrast=0.0)
        left = self._search.best(lines.residual.weighted, rules, candidate.windows)
        return left is not None and _CLEAN * left.power > lines.gains[-1]

    def _prune(self, lines: Lines, data: Observation) -> Lines:
        """Remove, weakest first, each line that the others can do without."""
        while len(lines):
            before, everyone = len(lines), np.arange(len(lines))
            support = lines.support() / Noise(lines, self._least).beside(everyone)
            suspects = np.argsort(support)[: np.count_nonzero(support < self.penalty)]
            for i, k in enumerate(suspects):
                fewer = lines.removed(k)
                noise = Noise(lines, self._least).beside(np.array([k]))[0]
                if fewer.cost - lines.cost < self.penalty * noise:
                    lines = fewer
                    suspects[i:] -= suspects[i:] > k
            if len(lines) == before:
                break
            lines = lines.polished(data)
            if len(lines) > 0.9 * before:
                break
        return lines
