"""The ways to share hours among points whose scans differ in length."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spinbound._checks import Floats, Ints, plural
from spinbound.planning.optimiser.allocations import MOST_SCANS, Allocations, ranges


@dataclass(frozen=True)
class TimedAllocations(Allocations):
    """Every vector of phase cycles between `low` and `high` that costs at most `total`.

    A cycle at each point has a price, and their mean is 1. In units of time spent the constraint
    is a plain sum again, so the projection and the certificate are those of `Allocations`.
    """

    prices: Floats
    hours: float

    @classmethod
    def in_hours(
        cls,
        hours: float,
        seconds: Floats,
        max_scans: int | None,
        cycle: int,
        keep: Ints,
        measured: Floats,
    ) -> TimedAllocations:
        """Read the arguments of `design`; `seconds` are those of one scan at each point."""
        if not (seconds > 0).all():
            raise ValueError("a scan at time zero would take no time: give a recycle above 0")
        unit = cycle * seconds.mean() / 3600
        total, prices = hours / unit, seconds / seconds.mean()
        if total * cycle > MOST_SCANS:
            raise ValueError(f"hours is {hours:g}: the limit is {MOST_SCANS:,} scans")
        low, high = ranges(np.floor(total / prices), max_scans, cycle, keep, measured)
        if (least := max(prices @ low, prices.max())) > total:
            what = "the points to keep need" if prices @ low > total else "one point can need"
            raise ValueError(f"hours is {hours:g}, but {what} {least * unit:.3g}")
        if prices @ high < total * (1 - 1e-9):
            raise ValueError(
                f"hours is {hours:g}, but {plural(len(high), 'candidate point')} with "
                f"max_scans={max_scans} fill only {prices @ high * unit:.3g}: ask for fewer, "
                "raise max_scans or add candidates"
            )
        return cls(total, low, high, cycle, measured, prices, hours)

    @property
    def request(self) -> str:
        return f"hours is {self.hours:g}"

    def price(self) -> Floats:
        return self.prices

    def most(self, gains: Floats) -> float:
        return self._in_time().most(gains / self.prices)

    def projected(self, point: Floats, rates: Floats, low: Floats) -> Floats:
        p = self.prices
        return np.clip(
            self._in_time().projected(p * point, p**2 * rates, p * low) / p, low, self.high
        )

    def rounded(self, cycles: Floats, order: Ints | None = None, offset: float = 0.5) -> Floats:
        whole, fractions = self._split(cycles, order, offset)
        spare = self.total - self.prices @ whole
        for place in np.argsort(-fractions, kind="stable").tolist():
            if whole[place] < self.high[place] and self.prices[place] <= spare:
                whole[place] += 1
                spare -= self.prices[place]
        return whole

    def _in_time(self) -> Allocations:
        low, high = self.low * self.prices, self.high * self.prices
        return Allocations(self.total, low, high, self.cycle, self.measured)
