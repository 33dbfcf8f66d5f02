"""RELAX in rounds: add the lines that stand apart, refit what they disturb, remove the needless."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spinbound._checks import Bools, Ints
from spinbound.fitting.region.region import CHECK_UNITS, Region
from spinbound.fitting.solver.clusters import MOST_LINES, STIFFNESS
from spinbound.fitting.solver.marquardt import Effort
from spinbound.picking.candidates import Places, Search
from spinbound.picking.lines import Lines
from spinbound.picking.order import LineTest, Surroundings
from spinbound.picking.restraints import eased, released, restrained
from spinbound.picking.settings import CLOSE, DYNAMIC_RANGE, NEIGHBOURS, SHAPE_ERROR
from spinbound.picking.trials import Change, Trials, neighbours, removals

_NO_LINES = np.empty(0, np.int64)


class Picker:
    """Finds the lines of one data set. `lines` is whole at every moment, as after Ctrl-C."""

    def __init__(
        self,
        lines: Lines,
        region: Region,
        sigma: float | None,
        deadline: float,
        on_round: Callable[[int], object],
    ) -> None:
        self.lines, self._region, self._on_round = lines, region, on_round
        self._search = Search(lines.family.axes, lines.family.resolution)
        self.test = LineTest(lines.family, sigma)
        self._deadline = deadline
        self.capped = False

    @property
    def effort(self) -> Effort:
        """A χ² of one is nothing beside the penalty. But close lines can pause that near to a
        saddle, and a few lines cost little to solve in full."""
        if len(self.lines) < MOST_LINES:
            return Effort(60, self._deadline, tolerance=1e-3)
        return Effort(12, self._deadline, tolerance=1.0, stiffness=STIFFNESS)

    def settled(self, lines: Lines, tolerance: float = 0.0, sweeps: int = 1) -> Lines:
        """Refit what is disturbed, to the usual tolerance or a wider one."""
        effort = self.effort
        return lines.settled(
            effort._replace(tolerance=3 * max(tolerance, effort.tolerance)), sweeps
        )

    @property
    def wanted(self) -> Bools:
        """Which lines lie in the region. The others are there only to take their signal away."""
        return self._region.holds_lines(self.lines.shapes[:, 0])

    def grow(self, most: int, last: bool = True, held: bool = False) -> None:
        """Add lines until no window shows another that passes the test.

        Lines mostly have like widths, so one window serves for as long as it shows many. Unless
        this is the `last` search, it ends once all windows show only a few. It lifts the
        restraints once most lines are found, unless they are to be `held`.
        """
        thorough = self.capped = False
        while True:
            before, zones = len(self.lines), len(self._search.zones)
            grown, refused = self._round(most, thorough), len(self._search.zones) - zones
            # Around misshapen lines there is no end to places that nearly all fail.
            if thorough and (not grown or refused > 10 * (len(self.lines) - before + 1)):
                break
            if thorough and not last and len(self.lines) <= 1.05 * before:
                break
            thorough = len(self.lines) <= 1.1 * before + 1
            if thorough and not held:
                self.release()

    def forget(self) -> None:
        """Search again where lines were refused."""
        self._search.zones = self._search.zones[:0]

    def release(self) -> None:
        """Lift any restraints."""
        if np.isfinite(self.lines.family.widest).any() or self.lines.family.laws:
            self.lines = self.settled(released(self.lines))

    def fill(self, number: int, most: int) -> None:
        """Find `number` lines in the region, and swap the weakest while others are better."""
        best = None
        for _ in range(most + 3 * number):
            if self.effort.overdue:
                break
            missing = number - int(np.count_nonzero(self.wanted))
            room = min(missing if missing > 0 else number // 4 + 1, most - len(self.lines))
            if not (room > 0 and self._round(len(self.lines) + room, True, tested=False)):
                if missing <= 0:
                    break
                self._force()
            self.release()
            self._trim(number)
            if missing <= 0 and best is not None:
                floor = Surroundings(self.test, self.lines).floor
                gain = best.residual.energy - self.lines.residual.energy
                if gain < self.test.penalty * floor or np.count_nonzero(self.wanted) < number:
                    self.lines = best
                    break
            if np.count_nonzero(self.wanted) == number:
                best = self.lines = self.settled(self.lines, sweeps=4)
        self.capped = False

    def _round(self, most: int, thorough: bool, tested: bool = True) -> bool:
        """Make one round of additions, and say whether there were any."""
        lines, search = self.lines, self._search
        room = int(min(most, lines.residual.count / 2 // lines.family.unknowns)) - len(lines)
        around = Surroundings(self.test, lines)
        # A line that is fitted with its neighbours gains about twice the power that it shows.
        flanks = Places(SHAPE_ERROR / 2 * lines.weight, lines.shapes)
        search.flanks = flanks if around.tolerant else flanks[:0]
        windows = None if thorough else search.windows_like(lines.shapes[:, 1])
        # Through a band the data hold nothing outside the region; else lines there must be fitted.
        region = self._region.direct_only() if lines.residual.outside is not None else None
        places, more = Places.none(0), lines.residual.energy > self.test.rounding
        while not self.effort.overdue and len(search.zones) < 10 * (most + 10):
            if not len(places):
                if not more:
                    break
                places, more = search.tops(
                    lines.residual, around.threshold, 500 + 2 * len(lines), windows, region
                )
                more &= bool(len(places))
            elif room <= 0:
                self.capped = len(lines) >= most
                break
            elif self._add(places[search.separate(places)][:room], tested):
                return True
            else:
                places = search.open(places)
        return False

    def _add(self, places: Places, tested: bool) -> bool:
        """Fit a line at each place and keep those that pass. The others' places become zones."""
        lines, search, test = self.lines, self._search, self.test
        moves, tried = _moves(lines, places)
        # Where all places are far above the noise, later rounds will move these lines anyway.
        rough = places.power.min() / DYNAMIC_RANGE / max(lines.variance, test.rounding)
        effort = self.effort._replace(
            tolerance=max(rough * (len(moves) > 1), self.effort.tolerance)
        )
        if not len(lines) and len(moves) > NEIGHBOURS:
            lines, moves = restrained(lines, moves, effort)
        trials, places = Trials(lines, moves, effort), places[tried]
        fitted = Places(trials.gain, lines.family.shapes(trials.rows[trials.first]))
        # Two places can lead to the same broad line, which each then takes in full.
        order = np.argsort(-trials.gain, kind="stable")
        chosen = np.zeros(len(moves), bool)
        chosen[order] = search.separate(fitted[order]) if trials.gain.max() > 0 else False
        more = trials.made(chosen)

        added, gain = np.arange(len(lines), len(more)), trials.gain[chosen]
        around, passed = Surroundings(test, more), chosen.copy()
        if tested:
            demands = around.demands(added, gain)
            determined = trials.significance[trials.first][chosen] >= demands.significance
            passed[chosen] = (gain > demands.on_trust) & determined
            trusted = passed[chosen] & (gain <= demands.gain)
            test.trusted = around.unproven(test.trusted) + Places(gain, more.shapes[added])[trusted]
            # The flanks of a misshapen line need no more trials.
            hosts = np.intersect1d(demands.host, np.arange(len(lines)))
            search.zones += Places(SHAPE_ERROR * lines.weight[hosts], lines.shapes[hosts])
        else:
            passed[chosen] = gain > test.penalty * around.between(more.shapes[added, 0, -1], True)
        refused = ~passed & (chosen | ~passed.any())
        search.zones += Places(2 * places.power[refused], places.shapes[refused])
        if passed.any():
            more = more if (passed == chosen).all() else trials.made(passed)
            search.reopen(more.shapes[len(lines) :])
            self.lines = eased(self.settled(more, effort.tolerance))
            self._on_round(len(self.lines))
        return bool(passed.any())

    def _force(self) -> None:
        """Add a line at the best place in the region, however weak."""
        if not self.lines.family.data.energy:
            raise ValueError("the data are all zero, so they hold no peaks")
        search = Search(self.lines.family.axes, self.lines.family.resolution)  # with no zones
        places, _ = search.tops(
            self.lines.residual, lambda f: (0 * f - 1, 0 * f - 1), 1, None, self._region
        )
        if not len(places):
            raise ValueError(f"region and exclude leave no frequency to search: {CHECK_UNITS}")
        moves = _moves(self.lines, places)[0]
        self.lines = Trials(self.lines, moves, self.effort).made(np.ones(1, bool))
        self._on_round(len(self.lines))

    def prune(self) -> None:
        """Remove, weakest first, each line that fails the test now that the others are there."""
        self.lines = self.settled(self.lines, sweeps=4)
        while len(self.lines) and not self.effort.overdue:
            power, variances = self.lines.variances()
            significance = self.lines.rows[:, 0] ** 2 / variances[:, 0]
            lines = replace(self.lines, power=power, confirmed=np.ones(len(power), bool))
            # Removing a line costs about its significance at least, so most need no trial.
            which = np.flatnonzero(~self.lines.confirmed)
            demands = Surroundings(self.test, lines).demands(which, significance[which])
            if not (suspect := significance[which] < demands.gain).any():
                break
            trials = Trials(lines, removals(lines, which[suspect]), self.effort)
            determined = (significance[which] >= demands.significance)[suspect]
            shares = -trials.gain / demands.gain[suspect] * determined
            lines.confirmed[which[suspect][shares < 1]] = False
            chosen = trials.apart(np.argsort(shares, kind="stable")[: np.count_nonzero(shares < 1)])
            if not chosen.any():
                break
            self.lines = self.settled(trials.made(chosen))

    def _trim(self, number: int) -> None:
        """Remove the lines of the region that are missed least, until `number` are left."""
        while (extra := np.count_nonzero(self.wanted) - number) > 0:
            inside = np.flatnonzero(self.wanted)
            significance = self.lines.rows[:, 0] ** 2 / self.lines.variances()[1][:, 0]
            weakest = inside[np.argsort(significance[inside])[: 2 * extra + 2]]
            trials = Trials(self.lines, removals(self.lines, weakest), self.effort)
            self.lines = trials.made(trials.apart(np.argsort(-trials.gain)[:extra]))


def _moves(lines: Lines, places: Places) -> tuple[list[Change], Ints]:
    """Give each place its neighbours. It waits if a stronger place has a close one."""
    nearest, overlap = neighbours(lines, places.shapes)
    taken, tried, refitted = np.zeros(len(lines), bool), [], []
    for i, own in enumerate(nearest):
        if not (overlap[i, own[taken[own]]] > CLOSE).any():
            tried.append(i)
            refitted.append(own[~taken[own]])
            taken[own] = True
    rows = lines.family.start(places.shapes[tried], lines.residual)
    moves = [Change(row[None], own, _NO_LINES) for row, own in zip(rows, refitted, strict=True)]
    return moves, np.array(tried)
