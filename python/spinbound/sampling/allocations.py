"""The ways to share a budget of scans among candidate points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, Ints, count, plural, reals, refuse
from spinbound.acquisition.schedule import Schedule

_MAX_BUDGET = 10**12  # whole numbers of this size still add up exactly


@dataclass(frozen=True)
class Allocations:
    """Every vector of phase cycles between `low` and `high`, ``(n,)``, that adds up to `total`."""

    total: int
    low: Floats
    high: Floats
    cycle: int  # scans in one phase cycle
    measured: Floats  # scans that the points have already

    @classmethod
    def checked(
        cls,
        candidates: Schedule,
        budget: int,
        max_scans: int | None,
        phase_cycle: int,
        keep: Schedule | ArrayLike | None = None,
        measured: Schedule | ArrayLike | None = None,
    ) -> Allocations:
        """Read the arguments of `design`, refusing a budget that cannot be spent."""
        budget, cycle = count("budget", budget), count("phase_cycle", phase_cycle)
        if budget > _MAX_BUDGET:
            raise ValueError(f"budget is {budget:,}: the limit is {_MAX_BUDGET:,} scans")
        if budget % cycle:
            raise ValueError(
                f"budget is {budget}, which is not a multiple of phase_cycle, {cycle}: it counts "
                f"scans, so {plural(budget, 'point')} of {cycle} scans are budget={budget * cycle}"
            )
        total, done = budget // cycle, _measured_scans(candidates, measured)
        high = np.full(len(candidates), float(total))
        if max_scans is not None:
            if count("max_scans", max_scans) < cycle:
                raise ValueError(
                    f"max_scans is {max_scans}, less than one phase_cycle of {cycle} scans"
                )
            high = np.clip((max_scans - done) // cycle, 0, total)
        if high.sum() < total:
            raise ValueError(
                f"budget is {budget}, but {plural(len(candidates), 'candidate point')} with "
                f"max_scans={max_scans} have room for only {high.sum() * cycle:.0f} scans: "
                "lower the budget, raise max_scans or add candidates"
            )
        low = np.zeros(len(candidates))
        if keep is not None:
            low[_kept_points(candidates, keep)] = 1.0
            low[done > 0] = 0.0
        if low.sum() > total:
            raise ValueError(
                f"budget is {budget}, but the points to keep need {low.sum() * cycle:.0f} scans"
            )
        return cls(total, low, high, cycle, done)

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
        cycles[np.sort(places)[: self.total % len(places)]] += 1
        cycles = np.minimum(cycles, self.high)
        return cycles + _poured(self.total - cycles.sum(), self.high - cycles)

    def most(self, gains: Floats) -> float:
        """The largest ``gains @ cycles`` of any allocation: fill the best points first."""
        order = np.argsort(-gains)
        given = _poured(self.total - self.low.sum(), (self.high - self.low)[order])
        return float(gains @ self.low + gains[order] @ given)

    def rounded(self, cycles: Floats, order: Ints | None = None, offset: float = 0.5) -> Floats:
        """Round up the largest fractions, or with `order` one point per unit of their running sum.

        The second way keeps the density where the fractions are spread thinly over many points.
        """
        whole = np.clip(np.floor(cycles), self.low, self.high)
        fractions = cycles - whole
        if order is not None:
            crossed = np.diff(np.floor(np.cumsum(fractions[order]) + offset), prepend=0.0)
            fractions[order] += crossed
        fractions[whole >= self.high] = -1.0
        whole[np.argsort(-fractions, kind="stable")[: max(self.total - int(whole.sum()), 0)]] += 1
        whole = np.minimum(whole, self.high)
        # Rounding errors in the real weights of a huge budget can leave a few cycles over or short.
        while missing := self.total - whole.sum():
            room = self.high - whole if missing > 0 else whole - self.low
            place = np.argmax(np.where(room > 0, whole, -1.0))
            whole[place] += np.clip(missing, -room[place], room[place])
        return np.asarray(whole)


def _poured(amount: float, room: Floats) -> Floats:
    """Fill one place after another until `amount` is used up."""
    return np.asarray(np.clip(amount - (np.cumsum(room) - room), 0, room))


def project(point: Floats, rates: Floats, low: Floats, high: Floats, total: float) -> Floats:
    """Return ``clip(point + level·rates, low, high)`` at the level where it adds up to `total`."""
    levels = np.concatenate([(low - point) / rates, (high - point) / rates])
    order = np.argsort(levels)
    levels = levels[order]
    slopes = np.maximum(np.cumsum(np.concatenate([rates, -rates])[order]), 0.0)
    sums = low.sum() + np.append(0.0, np.cumsum(slopes[:-1] * np.diff(levels)))
    level = float(np.interp(total, sums, levels))
    return np.asarray(np.clip(point + level * rates, low, high))


def locate(candidates: Schedule, points: Schedule) -> Ints:
    """Each point's index among the candidates, or -1 if it is not one of them."""
    from scipy.spatial import KDTree

    if points.ndim != candidates.ndim:
        return np.full(len(points), -1)
    unit = np.ptp(candidates.times, axis=0)
    unit = np.where(unit > 0, unit, 1.0)
    distance, index = KDTree(candidates.times / unit).query(points.times / unit)
    return np.where(np.asarray(distance) < 1e-9, index, -1)


def _places(name: str, candidates: Schedule, points: Schedule, remedy: str) -> Ints:
    places = locate(candidates, points)
    if (places < 0).any():
        time = ", ".join(f"{t:g}" for t in points.times[np.argmin(places)])
        raise ValueError(f"{name} has a point at {time} s, which is not a candidate: {remedy}")
    return places


def _measured_scans(candidates: Schedule, measured: Schedule | ArrayLike | None) -> Floats:
    n = len(candidates)
    if measured is None:
        return np.zeros(n)
    if isinstance(measured, Schedule):
        remedy = "give that measurement as a second acquisition, in a list"
        places = _places("measured", candidates, measured, remedy)
        return np.asarray(np.bincount(places, measured.scans, n), np.float64)
    scans = reals("measured", measured)
    if scans.shape != (n,):
        raise ValueError(
            f"measured has shape {scans.shape}: give a Schedule, or the scans that each of the "
            f"{n} candidates has"
        )
    refuse("measured", scans, scans < 0, "scans cannot be negative")
    return scans


def _kept_points(candidates: Schedule, keep: Schedule | ArrayLike) -> Ints:
    if isinstance(keep, Schedule):
        return _places("keep", candidates, keep[keep.scans > 0], "add it to the first schedule")
    n, index = len(candidates), np.atleast_1d(keep)
    if index.dtype == np.bool_ and index.shape == (n,):
        return np.flatnonzero(index)
    if index.ndim != 1 or (index.size and index.dtype.kind not in "iu"):
        raise ValueError(
            f"keep must be a Schedule, indices of candidates, or a mask of all {n}, "
            f"not {keep!r:.60}"
        )
    refuse("keep", index, (index < -n) | (index >= n), f"there are {plural(n, 'candidate')}")
    return index.astype(np.int64)
