"""The frequencies that a fit is to use."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Bools, Floats, plural, reals
from spinbound.acquisition.acquisition import Acquisition
from spinbound.spectra.resolution import periods

# (low, high) in the direct dimension, or one such pair or None per dimension.
RegionOption = ArrayLike | Sequence[ArrayLike | None] | None
CHECK_UNITS = "check the units, in Python Hz from the carrier (acquisition.hz converts ppm)"


class Region:
    """A box in Hz, less some intervals of the direct dimension."""

    def __init__(
        self, acquisition: Acquisition, region: RegionOption, exclude: ArrayLike | None
    ) -> None:
        ndim = acquisition.ndim
        self.box = np.tile([-np.inf, np.inf], (ndim, 1))  # (R, 2)
        if region is not None:
            if not isinstance(region, Sequence | np.ndarray) or np.isscalar(region):
                raise TypeError(f"region must be (low, high) in Hz, not {region!r:.60}")
            parts: list[ArrayLike | None] = list(region)
            if any(np.isscalar(part) for part in parts) and not any(map(np.iterable, parts)):
                parts = [*[None] * (ndim - 1), np.asarray(region)]
            if len(parts) != ndim:
                raise ValueError(
                    f"region has {plural(len(parts), 'interval')}, but the acquisition has "
                    f"{plural(ndim, 'dimension')}: give (low, high) or None for each, and any "
                    "gaps as exclude"
                )
            for r, part in enumerate(parts):
                if part is not None:
                    if acquisition.pseudo[r]:
                        raise ValueError(f"F{r + 1} is a pseudo dimension, so its region is None")
                    ends = _intervals("region", part, several=False)[0]
                    if r == ndim - 1:
                        _refuse_mixed_scales("region", part, acquisition)
                    period = np.concatenate([*map(periods, acquisition.schedules)])[r]
                    self.box[r] = _within_one_period(ends, period, r)
        self.excluded = np.empty((0, 2))
        if exclude is not None and np.size(exclude):
            self.excluded = _intervals("exclude", exclude, several=True)
            _refuse_mixed_scales("exclude", exclude, acquisition)

    @property
    def bounded(self) -> Bools:
        """For each dimension, whether the box has ends."""
        return np.asarray(np.isfinite(self.box[:, 0]))

    @property
    def ends(self) -> Floats:
        """The box, with zeros where it has no ends. A line takes the alias nearest its middle."""
        return np.where(self.bounded[:, None], self.box, 0.0)

    @property
    def limits_direct(self) -> bool:
        return bool(self.bounded[-1] or len(self.excluded))

    def direct_only(self) -> Self:
        """The same region with no ends in the indirect dimensions."""
        region = copy.copy(self)
        region.box = np.vstack([np.tile([-np.inf, np.inf], (len(self.box) - 1, 1)), self.box[-1:]])
        return region

    def holds(self, frequency: Floats, r: int) -> Bools:
        """Which frequencies of dimension r are wanted."""
        inside = (frequency >= self.box[r, 0]) & (frequency <= self.box[r, 1])
        if r == len(self.box) - 1:
            for low, high in self.excluded:
                inside &= (frequency < low) | (frequency > high)
        return np.asarray(inside)

    def holds_lines(self, frequency: Floats) -> Bools:
        """Which lines, at frequencies ``(F, R)``, are wanted."""
        return np.asarray(np.all([self.holds(f, r) for r, f in enumerate(frequency.T)], axis=0))


def _within_one_period(ends: Floats, period: float, r: int) -> Floats:
    """An interval wider than the spectrum cannot choose among aliases, so it ends at the edges."""
    if not 0 < period * (1 + 1e-6) < ends[1] - ends[0]:
        return ends
    inside = np.clip(ends, -period / 2, period / 2)
    if inside[0] == inside[1]:
        raise ValueError(
            f"region is {ends[0]:g} to {ends[1]:g} Hz, but F{r + 1} spans {-period / 2:g} to "
            f"{period / 2:g}: {CHECK_UNITS}"
        )
    return inside


def _refuse_mixed_scales(name: str, value: ArrayLike, acquisition: Acquisition) -> None:
    """In two dimensions `hz` takes (low, high) for one point, and converts low as a shift of F1.

    That end then lies beyond the direct dimension, though its shift lies within.
    """
    mhz, carrier = acquisition.mhz, acquisition.carrier_ppm
    if acquisition.ndim != 2 or mhz is None or carrier is None:
        return
    edge = periods(acquisition.schedules[-1])[-1] / 2
    for pair in reals(name, value).reshape(-1, 2):
        low, high = acquisition.ppm(pair)
        if abs(low - carrier[1]) * mhz[1] < edge < abs(pair[0]):
            raise ValueError(
                f"{name} has an end at {pair[0]:g} Hz, beyond the spectrum's ±{edge:g}, as if from "
                f"acquisition.hz([{low:.4g}, {high:.4g}]), which converts one point of F1 and F2: "
                f"give acquisition.hz([[0, {low:.4g}], [0, {high:.4g}]])[:, -1]"
            )


def _intervals(name: str, value: ArrayLike, several: bool) -> Floats:
    ends = reals(name, value)
    if ends.shape[-1:] != (2,) or ends.ndim > 1 + several:
        others = ", or a list of such pairs" if several else ""
        raise ValueError(f"{name} has shape {ends.shape}: give (low, high) in Hz{others}")
    ends = np.sort(ends.reshape(-1, 2))  # ppm ranges are often written from high to low
    if (ends[:, 0] == ends[:, 1]).any():
        raise ValueError(f"{name} has an interval of no width: give (low, high) in Hz")
    return ends
