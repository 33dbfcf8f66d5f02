"""What an acquisition can tell apart: its aliases, and how much two lines overlap in it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from spinbound._checks import Bools, Floats
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.grid import grid_step
from spinbound.acquisition.schedule import Schedule

Singles = NDArray[np.float32]

TRUNCATION = 1.5  # a line that does not decay looks like one whose rate is this over the span


def periods(schedule: Schedule) -> Floats:
    """Return the distance between aliases in each dimension, in Hz; 0 where there is no grid."""
    if schedule.dwell is not None:
        return 1 / schedule.dwell
    steps = map(grid_step, schedule.times[schedule.scans > 0].T)
    return np.array([1 / step if step else 0.0 for step in steps])


def is_regular(schedule: Schedule, oscillating: Bools) -> bool:
    """Whether the points fill their grid, so that a line has no sidelobes."""
    times = schedule.times[schedule.scans > 0][:, oscillating]
    places = np.rint((times - times.min(axis=0)) * periods(schedule)[oscillating])
    filled = np.zeros(len(times) + 1, bool)
    sizes = places.max(axis=0) + 1
    if not periods(schedule)[oscillating].all() or sizes.prod() > len(times):
        return False
    filled[(places @ (sizes.cumprod() / sizes)).astype(int)] = True
    return bool(filled.sum() == sizes.prod())


class Resolution:
    """The facts of each dimension, as ``(R,)`` arrays. Lines have frequencies in some only."""

    def __init__(self, acquisition: Acquisition, oscillating: frozenset[int]) -> None:
        measured = [s.times[s.scans > 0] for s in acquisition.schedules]
        self.span: Floats = np.concatenate([np.ptp(times, axis=0) for times in measured])
        self.first: Floats = np.concatenate([times.min(axis=0) for times in measured])
        wanted = np.isin(range(acquisition.ndim), list(oscillating))
        self.oscillating: Bools = wanted & (self.span > 0)
        self.period: Floats = np.concatenate([*map(periods, acquisition.schedules)])
        self.period *= self.oscillating
        # The mean power of a line's sidelobes, shared out among a schedule's dimensions.
        self.sidelobes = np.zeros(acquisition.ndim)
        for own, schedule, times in zip(
            dimensions(acquisition), acquisition.schedules, measured, strict=True
        ):
            if not is_regular(schedule, self.oscillating[own]):
                self.sidelobes[own] = len(times) ** (-1 / schedule.ndim) * self.oscillating[own]

    def turns(self, frequency: Floats) -> Floats:
        """The whole periods, in Hz, that lie nearest to frequencies ``(..., R)``."""
        return np.asarray(np.rint(frequency / np.where(self.period, self.period, 1)) * self.period)

    def broadened(self, rate: Floats) -> Floats:
        """The rates of Lorentzians as wide as lines with these rates look when they are cut off."""
        return np.asarray(np.hypot(rate, TRUNCATION / np.where(self.span, self.span, 1.0)))

    def overlap(self, first: Floats, second: Floats, everywhere: Bools | None = None) -> Singles:
        """Return the squared correlation, ``(F, G)``, of each of F Lorentzians with each of G.

        Their shapes are ``(lines, 2, R)``: frequencies, then `broadened` rates. Lines overlap by at
        least their `sidelobes`, and fully in the dimensions that are flagged `everywhere`.
        """
        least = self.sidelobes if everywhere is None else np.where(everywhere, 1.0, self.sidelobes)
        product = np.ones((len(first), len(second)), np.float32)
        for r in np.flatnonzero(self.oscillating & (least < 1)):
            scale = np.array([1, 0.5 / np.pi]) / (self.period[r] or 1 / self.span[r])
            # A line with no signal can drift to values whose squares single precision cannot hold.
            scaled = ((x[:, :, r] * scale).clip(-1e9, 1e9) for x in (first, second))
            (f, a), (g, b) = (x.T.astype(np.float32) for x in scaled)
            gap, width = f[:, None] - g, a[:, None] + b
            if self.period[r]:
                gap -= np.rint(gap)
            gap *= gap
            gap += width * width
            product *= np.maximum(np.outer(4 * a, b) / gap, np.float32(least[r]))
        return product


def dimensions(acquisition: Acquisition) -> list[slice]:
    """Return the dimensions of each schedule."""
    stops = np.cumsum([schedule.ndim for schedule in acquisition.schedules]).tolist()
    return [slice(*ends) for ends in zip([0, *stops], stops, strict=False)]
