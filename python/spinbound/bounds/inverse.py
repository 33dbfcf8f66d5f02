"""The inverse of a Fisher matrix in square-root form, right even where it is nearly singular.

Rounding the Fisher matrix JᵀJ destroys what it says of directions in which J is small. So the
parameters that a Cholesky factorisation finds well determined keep that factor, and for the
few others J itself is applied: to the combinations that the well determined ones cannot mimic.
"""

from __future__ import annotations

import numpy as np

from spinbound._checks import Bools, Floats, Ints
from spinbound._tasks import Progress
from spinbound.bounds.factored import FactoredJacobian, triangle_of
from spinbound.bounds.partition import partition
from spinbound.bounds.unresolved import widened
from spinbound.models.problem import Problem

# All for columns of unit length.
_RESOLVED = 1e-12  # a singular value above this gives a variance to 0.1%
_ROUNDING = 1e-14  # one below this cannot be told from zero
_SUSPECT = 1e4  # a variance above this is inflated
_RUN = 64  # entries whose variances are found together


class Inverse:
    """The covariance of a problem's free parameters at `theta`, and what it leaves undetermined.

    `first` is the core's root at `theta`, if that is at hand. It is overwritten. `shows` is as the
    `progress` of `crlb`, but no function.
    """

    def __init__(
        self,
        problem: Problem,
        theta: Floats,
        noise: float = 1.0,
        first: tuple[Floats, Floats] | None = None,
        shows: bool | None = False,
    ) -> None:
        self._problem = problem
        theta, confounded = widened(problem, theta)
        # The scaled covariance is root @ root.T, plus what lies along the hard directions.
        self._scale, self._root, self._directions = partition(
            problem, theta, noise, None if confounded.any() else first
        )
        self._blind = self._scale == 0  # the signal does not depend on these at all
        self._singular = np.empty(0)
        parts = []
        if self._directions.size:
            count = len(problem.experiments)
            parts = [FactoredJacobian.compressed(problem, theta, i, noise) for i in range(count)]
            with Progress("close lines", 100, shows) as counter:
                self._resolve(parts, problem.prior_weight, counter)

        # When two lines all but coincide, rounding hides that their frequencies take part in the
        # direction that is lost with their amplitudes. So an inflated variance of a line that
        # cannot be told from another may be far too low, and is not reported.
        self._scaled = self._judge(np.einsum("ij,ij->i", self._root, self._root), self._directions)
        self._suspects = np.zeros(problem.size, bool)
        unresolved = self._directions[:, self._singular < _RESOLVED]
        for part in parts if unresolved.size else ():
            self._suspects[part.entangled(unresolved)] = True
        self._blind |= confounded
        self._scaled[self._blind | (self._suspects & (self._scaled > _SUSPECT))] = np.inf

    def _resolve(
        self, parts: list[FactoredJacobian], prior_weight: Floats, counter: Progress
    ) -> None:
        """Turn the hard directions into singular vectors of J, and find their singular values."""
        scale, directions, passes = self._scale[:, None], self._directions, 0.0

        def advance(share: float) -> None:
            nonlocal passes
            passes += share
            counter.reach(int(100 * passes / (2 * len(parts))))

        for part in parts:
            part.advance = advance
        # One step of refinement makes J @ directions orthogonal to the other columns to rounding.
        steps = scale * directions
        overlap = sum(part.normal_times(steps) for part in parts) + prior_weight[:, None] * steps
        directions = np.linalg.qr(directions - self._root @ (self._root.T @ (scale * overlap)))[0]

        steps = scale * directions
        triangle = (np.sqrt(prior_weight)[:, None] * steps)[prior_weight > 0]
        triangle = np.vstack([np.zeros((steps.shape[1],) * 2), triangle])
        for part in parts:
            for band in part.times(steps):
                triangle = triangle_of(np.vstack([triangle, band]))
        _, self._singular, rotation = np.linalg.svd(triangle, full_matrices=False)
        self._directions = directions @ rotation.T

    def variances(self) -> Floats:
        """Return each free parameter's variance, inf where it is undetermined."""
        return self._scaled * np.where(self._blind, 1.0, self._scale**2)

    def std(self) -> Floats:
        """Return the standard deviation of every entry of the model's vector; 0 if it is known."""
        problem = self._problem
        std = np.abs(problem.slope) * np.append(np.sqrt(self.variances()), 0.0)[problem.free]
        if len(problem.trending):
            std[problem.trending] = np.sqrt(self._variances_of(problem.trending))
        return np.asarray(std)

    def _variances_of(self, entries: Ints) -> Floats:
        """Entries that follow several free parameters follow few, and only those rows are read."""
        free = self._problem.layer_free[:, entries]
        variances = np.empty(len(entries))
        for first in range(0, len(entries), _RUN):
            run = slice(first, first + _RUN)
            among = np.unique(free[:, run][free[:, run] >= 0])
            root, lost = self._root_of(self._problem.gradients(entries[run])[:, among], among, 0.0)
            variances[run] = np.where(lost, np.inf, np.einsum("ij,ij->i", root, root))
        return variances

    def covariance(self, gradients: Floats | None = None, error: float = 0.0) -> Floats:
        """Return the covariance of the free parameters, or of the functions with these gradients.

        `gradients` is (n, P), with the relative `error`. What is undetermined has an infinite
        variance, and zeros in the rest of its row and column.
        """
        root, lost = self.root(gradients, error)
        covariance = root @ root.T
        covariance[lost, lost] = np.inf
        return covariance

    def root(self, gradients: Floats | None = None, error: float = 0.0) -> tuple[Floats, Bools]:
        """Return R, for which `covariance` is R·Rᵀ, and which of its rows are undetermined."""
        if gradients is not None:
            return self._root_of(gradients, slice(None), error)
        root, along = (self._scale[:, None] * x for x in (self._root, self._directions))
        return self._joined(root, along, np.isinf(self._scaled))

    def _root_of(
        self, gradients: Floats, among: Ints | slice, error: float
    ) -> tuple[Floats, Bools]:
        """`root` for gradients by some of the free parameters."""
        scaled, directions = gradients * self._scale[among], self._directions[among]
        root, along = scaled @ self._root[among], scaled @ directions
        doubt = max(error, _ROUNDING) * (np.abs(scaled) @ np.abs(directions))
        along[(np.abs(along) <= doubt) & (self._singular < _RESOLVED)] = 0.0
        variance = self._judge(np.einsum("ij,ij->i", root, root), along)
        lost = np.isinf(variance) | gradients[:, self._blind[among]].any(axis=1)
        inflated = variance > _SUSPECT * (scaled**2).sum(axis=1)
        lost |= inflated & gradients[:, self._suspects[among]].any(axis=1)
        return self._joined(root, along, lost)

    def _joined(self, root: Floats, along: Floats, lost: Bools) -> tuple[Floats, Bools]:
        if (seen := self._singular > _ROUNDING).any():
            root = np.hstack([root, along[:, seen] / self._singular[seen]])
        root[lost] = 0.0
        return root, lost

    @property
    def scale(self) -> Floats:
        """The step in each free parameter that changes the whitened signal by 1; 0 if none does."""
        return self._scale

    def well_conditioned(self, least: float) -> tuple[Ints, Floats, float]:
        """Return coordinates for all that the data see, in which the Fisher matrix is benign.

        They are some free parameters, and directions, (P, H), of unit information that replace the
        others if a singular value is below `least`. The smallest one replaced comes third, or 1.
        """
        if not (self._singular < least).any():
            return np.flatnonzero(~self._blind), self._directions[:, :0], 1.0
        seen = self._singular >= _RESOLVED
        directions = self._scale[:, None] * self._directions[:, seen] / self._singular[seen]
        smallest = float(self._singular[seen].min(initial=1.0))
        return np.flatnonzero(self._root.any(axis=1)), directions, smallest

    def _judge(self, variance: Floats, along: Floats) -> Floats:
        """Add the variance along the hard directions, or give inf if unresolved ones dominate."""
        with np.errstate(over="ignore"):
            shares = (along / np.maximum(self._singular, _ROUNDING)) ** 2
        resolved = variance + shares[:, self._singular >= _RESOLVED].sum(axis=1)
        unresolved = shares[:, self._singular < _RESOLVED].sum(axis=1)
        total = variance + shares[:, self._singular > _ROUNDING].sum(axis=1)
        return np.where(unresolved > resolved, np.inf, total)
