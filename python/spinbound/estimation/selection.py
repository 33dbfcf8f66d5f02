"""How many lines the data hold.

A line stays if it lowers the sum of squares by more than noise could anywhere in the search: an
information criterion whose penalty grows with the logarithm of the number of places. Real data
break its assumptions in three ways, each met by judging a line against what surrounds it. The
noise varies across the spectrum. Strong lines and water leave ridges along the indirect
dimensions. And no line has exactly the model's shape.
"""

from __future__ import annotations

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

_FALSE_ALARM = 1e-4  # per search of pure noise, were there nothing between the grid's places
_WORTH_FITTING = 0.55  # of the penalty: the grid and the windows miss the rest of a line's power
_MINOR = 0.02  # of the power of the lines it overlaps: as little as an error in their shape
_CLEAN = 10.0  # a minor line must be this much above what it leaves around it
_MERGING = 0.3  # the least overlap at which two lines can cancel
_SUSPECT = 1.5  # penalties; lines whose predicted support is less are tried without
_MISFITS = 3  # minor lines refused, after which all lines count as misshapen
_RIDGE = 0.6  # of the penalty: ridges hold few of the places searched
_PATIENCE = 8  # lines kept on trust at one direct frequency
_ROUNDS = 3
_LAST_STEPS = 40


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
        raised = ridge > floor * (1 + 3 * np.sqrt(2 / values) + 6 / values)
        return np.asarray(np.maximum(floor, _RIDGE * ridge * raised))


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
            if (grown := len(lines)) == before:
                break
            lines = self._prune(lines.polished(data) if lines.stale else lines, data)
            settled = len(lines) <= 1.1 * before or (len(lines) == grown and not passed_over)
            if settled or self.capped or self._wary:
                break
        return self._without_mergers(lines, data)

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
        contrast = _RIDGE * self.penalty if self._wary else 0.0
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

    def _refreshed(self, lines: Lines, data: Observation) -> Lines:
        """Fit all lines together once many have changed, and so ever more rarely."""
        return lines.polished(data) if lines.stale > max(0.3 * len(lines), 12) else lines

    def _grow(self, lines: Lines, data: Observation, most: int) -> tuple[Lines, bool]:
        """Add lines while they are significant. Also says whether a minor one was refused."""
        refused: list[Candidate] = []
        noise, failures, misfits = Noise(lines, self._least), 0, 0
        doubtful = np.zeros(len(lines), bool)
        while failures < 2 and self._has_room(lines) and len(refused) <= most:
            # With no floor to go by, the residual may be all lines. A line is then worth trying
            # if it would pass once some more like it were gone.
            blind = not (noise.known or self._wary)
            ahead = max(_PATIENCE - int(doubtful.sum()), 0) if blind else 0
            lenience = 1 / (1 + ahead * self.penalty / data.count)
            rules = self._rules(noise, _WORTH_FITTING * lenience)
            rules = rules._replace(shadows=self._shadows(lines, refused, misfits >= _MISFITS))
            if lines.cost <= self._least or (candidate := self._find(lines, rules)) is None:
                break
            if len(lines) >= most:
                self.capped = True
                break
            more = lines.added(candidate)
            after, gain = Noise(more, self._least), more.gains[-1]
            weak = gain < lenience * self.penalty * after.at(candidate.frequency[-1:])[0]
            failures = failures + 1 if weak else 0
            in_ridge = gain < self.penalty * after.beside(np.array([len(lines)]))[0]
            misfit = not weak and self._only_shape(more, after, candidate)
            if weak or misfit or (in_ridge and self._wary):
                refused.append(candidate)
                misfits += misfit
                continue
            doubtful = np.append(doubtful, in_ridge)
            lines, noise = self._refreshed(more, data), after
            self._on_line(len(lines))
            if doubtful[-1]:
                doubtful &= lines.gains < self.penalty * after.beside(np.arange(len(lines)))
                column = self._family.overlap(lines.rows, lines.rows[-1])[:, -1] > 0.2
                if np.count_nonzero(doubtful & (column | blind)) >= _PATIENCE:
                    self._wary = True
        return lines, misfits > 0

    def _only_shape(self, lines: Lines, noise: Noise, candidate: Candidate) -> bool:
        """Whether the last line only patches the shape of others, and leaves more to patch."""
        last, gain = len(lines) - 1, lines.gains[-1]
        shares = self._family.overlap(lines.rows[:-1], lines.rows[-1]).prod(axis=1)
        if shares.max(initial=0.0) > _MERGING and lines.cancelling(np.array([last]))[0]:
            return self._left_near(lines, last, noise) > 0
        shares *= lines.gains[:-1]
        if gain >= _MINOR * shares.sum():
            return False
        return bool(_CLEAN * self._left_near(lines, last, noise, int(shares.argmax())) > gain)

    def _left_near(self, lines: Lines, k: int, noise: Noise, host: int | None = None) -> float:
        """The power of the best line in the residual near line k, or 0 if that is only noise."""
        rates = self._family.rate(lines.rows[[k, k if host is None else host]])
        centre, reach = self._family.frequency(lines.rows)[k], 2 * rates.sum(axis=0) / np.pi

        def near(frequency: Floats, r: int) -> Bools:
            own = slice(r, r + 1)
            return np.asarray(self._search.apart(frequency, centre[own], own) <= reach[r])

        rules = self._rules(noise)._replace(allowed=near, contrast=0.0)
        windows = self._search.windows_for(rates.min(axis=0))
        left = self._search.best(lines.residual.weighted, rules, windows)
        return 0.0 if left is None else left.power

    def _without_mergers(self, lines: Lines, data: Observation) -> Lines:
        """Fit to the end, and remove a line of each pair that merges on the way."""
        for _ in range(_ROUNDS):
            if len(lines) < 2:
                break
            before, lines = len(lines), lines.polished(data, _LAST_STEPS)
            merged = np.flatnonzero(lines.cancelling(np.arange(before)))
            if len(merged):
                noise = Noise(lines, self._least)
                unclean = np.array([self._left_near(lines, k, noise) > 0 for k in merged.tolist()])
                merged = merged[unclean | lines.undetected(merged)]
            for k in merged[::-1].tolist():
                if lines.cancelling(np.array([k]))[0]:
                    lines = lines.removed(k)
            if len(lines) == before:
                break
        return lines

    def _prune(self, lines: Lines, data: Observation) -> Lines:
        """Remove, weakest first, each line that the others can do without, or that only cancels."""
        for _ in range(_ROUNDS):
            if not len(lines):
                break
            before, everyone, noise = len(lines), np.arange(len(lines)), Noise(lines, self._least)
            support = lines.support() / (_SUSPECT * self.penalty * noise.beside(everyone))
            support[lines.cancelling(everyone)] = 0.0
            suspects = np.argsort(support)[: np.count_nonzero(support < 1)]
            for i in range(len(suspects)):
                k = int(suspects[i])
                fewer, one = lines.removed(k), np.array([k])
                needless = fewer.cost - lines.cost < self.penalty * noise.beside(one)[0]
                if needless or (lines.cancelling(one)[0] and self._left_near(lines, k, noise)):
                    lines, noise = fewer, Noise(fewer, self._least)
                    suspects[i:] -= suspects[i:] > k
            if len(lines) == before:
                break
            lines = lines.polished(data)
        return lines
