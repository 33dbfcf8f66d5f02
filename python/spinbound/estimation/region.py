"""The frequencies that a fit is to use."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Bools, Floats, plural, reals
from spinbound.acquisition.acquisition import Acquisition

# (low, high) in the direct dimension, or one such pair or None per dimension.
RegionOption = ArrayLike | Sequence[ArrayLike | None] | None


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
            if all(np.isscalar(part) for part in parts):
                parts = [*[None] * (ndim - 1), np.asarray(region)]
            if len(parts) != ndim:
                raise ValueError(
                    f"region has {plural(len(parts), 'interval')}, but the acquisition has "
                    f"{plural(ndim, 'dimension')}: give (low, high) or None for each"
                )
            for r, part in enumerate(parts):
                if part is not None:
                    if acquisition.pseudo[r]:
                        raise ValueError(f"F{r + 1} is a pseudo dimension, so its region is None")
                    self.box[r] = _intervals("region", part, several=False)[0]
        self.excluded = np.empty((0, 2))
        if exclude is not None and np.size(exclude):
            self.excluded = _intervals("exclude", exclude, several=True)

    @property
    def bounded(self) -> Bools:
        """For each dimension, whether the box has ends."""
        return np.asarray(np.isfinite(self.box[:, 0]))

    @property
    def centre(self) -> Floats:
        """The middle of the box, or 0. Of all its aliases, a line takes the nearest to this."""
        return np.asarray(np.where(self.bounded[:, None], self.box, 0.0).mean(axis=1))

    @property
    def limits_direct(self) -> bool:
        return bool(self.bounded[-1] or len(self.excluded))

    def holds(self, frequency: Floats, r: int) -> Bools:
        """Which frequencies of dimension r are wanted."""
        inside = (frequency >= self.box[r, 0]) & (frequency <= self.box[r, 1])
        if r == len(self.box) - 1:
            for low, high in self.excluded:
                inside &= (frequency < low) | (frequency > high)
        return np.asarray(inside)


def _intervals(name: str, value: ArrayLike, several: bool) -> Floats:
    ends = reals(name, value)
    if ends.shape[-1:] != (2,) or ends.ndim > 1 + several:
        others = ", or a list of such pairs" if several else ""
        raise ValueError(f"{name} has shape {ends.shape}: give (low, high) in Hz{others}")
    ends = np.sort(ends.reshape(-1, 2))  # ppm ranges are often written from high to low
    if (ends[:, 0] == ends[:, 1]).any():
        raise ValueError(f"{name} has an interval of no width: give (low, high) in Hz")
    return ends
