"""A limit on the point-spread sidelobes, as a penalty for the search."""

from __future__ import annotations

import numpy as np

from spinbound._checks import Complexes, Floats
from spinbound.spectra.point_spread import PointSpreadGrid

_AIM = 0.97  # of the limit: a quadratic penalty settles a little above where it starts
# A sidelobe that is merely flattened into a shoulder of the main lobe is no better. Tilting the
# function by exp(_TILT·u), out to u = _TILT_END, turns such shoulders into maxima again.
_TILT, _TILT_END = 0.15, 4.0
_CROWN = 0.9  # above this height the main lobe is flat by nature
_MOST_LOBES = 48  # that steer a move; all of them count in the cost


class SidelobeLimit:
    """The penalty ``stiffness·Σ (height - aim)²`` over the sidelobes that are above the aim.

    `typical` are scans whose main lobe is about as wide as that of the schedules to be judged.
    """

    def __init__(self, transform: PointSpreadGrid, limit: float, typical: Floats) -> None:
        self.transform, self.limit = transform, limit
        self.tilt = np.exp(_TILT * np.minimum(transform.radius(typical), _TILT_END))
        self.stiffness = 1.0

    def flops(self) -> float:
        """Roughly the work of one penalty, as `Criterion.flops` counts it."""
        return 2000.0 * self.tilt.size

    def at(self, scans: Floats) -> SidelobePenalty:
        """Evaluate it for some scans."""
        return SidelobePenalty(self, scans)


class SidelobePenalty:
    """The `cost` of some scans' sidelobes, and the `excess` of the largest over the limit."""

    def __init__(self, limit: SidelobeLimit, scans: Floats) -> None:
        self._transform, self._scans = limit.transform, scans
        self._aim, self._stiffness = _AIM * limit.limit, limit.stiffness
        magnitude = self._transform.magnitude(scans)
        high = magnitude > 0.6 * self._aim
        peaks = self._transform.maxima(magnitude, high)
        tilted = self._transform.maxima(magnitude * limit.tilt, high & (magnitude < _CROWN))
        self._places = np.concatenate([peaks, tilted])
        self._heights = magnitude.ravel()[self._places]
        self.cost = float(self._cost(self._heights))
        self.excess = max(float(self._heights.max(initial=0.0)) - limit.limit, 0.0)

    def _cost(self, heights: Floats) -> Floats:
        return np.asarray(self._stiffness * (np.maximum(heights - self._aim, 0) ** 2).sum(axis=0))

    def _lobes(self, floor: float) -> tuple[Complexes, Complexes]:
        """The terms, ``(lobes, n)``, and sums of the highest sidelobes above `floor`."""
        highest = np.argsort(-self._heights, kind="stable")[:_MOST_LOBES]
        phasors = self._transform.phasors(self._places[highest[self._heights[highest] > floor]])
        return phasors, np.einsum("jn,n->j", phasors, self._scans)

    def slopes(self) -> Floats:
        """The cost's derivative by each point's scans."""
        phasors, sums = self._lobes(self._aim)
        total = self._scans.sum()
        heights = np.abs(sums) / total
        pulls = 2 * self._stiffness * (heights - self._aim) / total
        along = np.einsum("j,jn->n", pulls * sums.conj() / np.abs(sums), phasors).real
        return np.asarray(along - pulls @ heights)

    def costs_after(self, scans: float) -> Floats:
        """The cost with this many more scans at each point in turn, if no sidelobe shifts."""
        total = self._scans.sum() + scans
        phasors, sums = self._lobes(self._aim - scans / total)
        return self._cost(np.abs(sums[:, None] + scans * phasors) / total)
