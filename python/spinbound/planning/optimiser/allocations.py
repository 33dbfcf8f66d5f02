"""The ways to share a budget of scans among candidate points."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spinbound._checks import Floats, Ints, count, plural

MOST_SCANS = 10**12  # whole numbers of this size still add up exactly


@dataclass(frozen=True)
class Allocations:
    """Every vector of phase cycles between `low` and `high`, ``(n,)``, that adds up to `total`."""

    total: float
    low: Floats
    high: Floats
    cycle: int  # scans in one phase cycle
    measured: Floats  # scans that the points have already

    @classmethod
    def checked(
        cls, budget: int, max_scans: int | None, cycle: int, keep: Ints, measured: Floats
    ) -> Allocations:
        """Read the arguments of `design`, refusing a budget that cannot be spent."""
        if budget > MOST_SCANS:
            raise ValueError(f"budget is {budget:,}: the limit is {MOST_SCANS:,} scans")
        if budget % cycle:
            raise ValueError(
                f"budget is {budget}, which is not a multiple of phase_cycle, {cycle}: it counts "
                f"scans, so {plural(budget, 'point')} of {cycle} scans are budget={budget * cycle}"
            )
        total, n = budget // cycle, len(measured)
        low, high = ranges(np.full(n, float(total)), max_scans, cycle, keep, measured)
        if high.sum() < total:
            raise ValueError(
                f"budget is {budget}, but {plural(n, 'candidate point')} with "
                f"max_scans={max_scans} have room for only {high.sum() * cycle:.0f} scans: "
                "lower the budget, raise max_scans or add candidates"
            )
        if low.sum() > total:
            raise ValueError(
                f"budget is {budget}, but the points to keep need {low.sum() * cycle:.0f} scans"
            )
        return cls(total, low, high, cycle, measured)

    @property
    def budget(self) -> int:
        """The new scans."""
        return int(self.total * self.cycle)

    @property
    def request(self) -> str:
        """The budget as it was given, for messages."""
        return f"budget is {self.budget}"

    def price(self) -> Floats:
        """What a cycle at each point takes of `total`."""
        return np.ones(len(self.low))

    def spare(self, cycles: Floats) -> int:
        """How many more cycles there is room for, wherever they go; negative if over budget."""
        return math.floor(float((self.total - self.price() @ cycles) / self.price().max()))

    def scans(self, cycles: Floats) -> Floats:
        """All the scans that the points would have, measured ones included."""
        return self.measured + self.cycle * cycles

    def even(self) -> Floats:
        """The budget spread evenly over all points, whatever their limits."""
        return np.full(len(self.low), self.total / len(self.low))

    def shared(self, places: Ints) -> Floats:
        """The budget shared equally by some points; any excess goes to the earliest with room."""
        cycles = np.zeros(len(self.low))
        cycles[places] = self.total // len(places)
        cycles[np.sort(places)[: int(self.total) % len(places)]] += 1
        cycles = np.minimum(cycles, self.high)
        return cycles + _poured(self.total - cycles.sum(), self.high - cycles)

    def most(self, gains: Floats) -> float:
        """The largest ``gains @ cycles`` of any allocation: fill the best points first."""
        order = np.argsort(-gains)
        given = _poured(self.total - self.low.sum(), (self.high - self.low)[order])
        return float(gains @ self.low + gains[order] @ given)

    def projected(self, point: Floats, rates: Floats, low: Floats) -> Floats:
        """``clip(point + level·rates, low, high)`` at the level where it spends the budget."""
        levels = np.concatenate([(low - point) / rates, (self.high - point) / rates])
        order = np.argsort(levels)
        levels = levels[order]
        slopes = np.maximum(np.cumsum(np.concatenate([rates, -rates])[order]), 0.0)
        sums = low.sum() + np.append(0.0, np.cumsum(slopes[:-1] * np.diff(levels)))
        level = float(np.interp(self.total, sums, levels))
        return np.asarray(np.clip(point + level * rates, low, self.high))

    def rounded(self, cycles: Floats, order: Ints | None = None, offset: float = 0.5) -> Floats:
        """Round up the largest fractions, or with `order` one point per unit of their running sum.

        The second way keeps the density where the fractions are spread thinly over many points.
        """
        whole, fractions = self._split(cycles, order, offset)
        whole[np.argsort(-fractions, kind="stable")[: max(self.spare(whole), 0)]] += 1
        whole = np.minimum(whole, self.high)
        # Rounding errors in the real weights of a huge budget can leave a few cycles over or short.
        while missing := self.total - whole.sum():
            room = self.high - whole if missing > 0 else whole - self.low
            place = np.argmax(np.where(room > 0, whole, -1.0))
            whole[place] += np.clip(missing, -room[place], room[place])
        return np.asarray(whole)

    def _split(self, cycles: Floats, order: Ints | None, offset: float) -> tuple[Floats, Floats]:
        """The whole cycles, and each point's claim to one more."""
        whole = np.clip(np.floor(cycles), self.low, self.high)
        fractions = cycles - whole
        if order is not None:
            crossed = np.diff(np.floor(np.cumsum(fractions[order]) + offset), prepend=0.0)
            fractions[order] += crossed
        fractions[whole >= self.high] = -1.0
        return whole, fractions


def ranges(
    most: Floats, max_scans: int | None, cycle: int, keep: Ints, measured: Floats
) -> tuple[Floats, Floats]:
    """The fewest and the most cycles of each point, where the budget pays for `most`."""
    low = np.zeros(len(most))
    low[keep] = measured[keep] == 0
    if max_scans is None:
        return low, most
    if count("max_scans", max_scans) < cycle:
        raise ValueError(f"max_scans is {max_scans}, less than one phase_cycle of {cycle} scans")
    return low, np.clip((max_scans - measured) // cycle, 0, most)


def _poured(amount: float, room: Floats) -> Floats:
    """Fill one place after another until `amount` is used up."""
    return np.asarray(np.clip(amount - (np.cumsum(room) - room), 0, room))
