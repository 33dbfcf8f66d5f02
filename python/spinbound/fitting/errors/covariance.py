"""The covariance that the data show, in the place of the inverse Fisher matrix."""

from __future__ import annotations

import numpy as np

from spinbound._checks import Bools, Floats, Ints
from spinbound.bounds.inverse import Inverse
from spinbound.fitting.errors.whitening import Whitening
from spinbound.models.problem import Problem

_SHRINKAGE = 0.05  # of the correlations toward the bound's, which makes the matrix definite
_SMALLEST = 1e-4  # singular value that the jackknife follows, in single precision


class Covariance(Inverse):
    """moves·movesᵀ + stretch·C·stretch, where C is the bound's covariance and `stretch` diagonal.

    It starts as C. What C leaves undetermined stays so. `dofs` has the degrees of freedom of each
    free parameter's variance.
    """

    def __init__(self, problem: Problem, theta: Floats) -> None:
        super().__init__(problem, theta)
        self._bound = super().variances()
        self._stretch, self._moves = np.ones(problem.size), np.zeros((problem.size, 0))
        self.dofs = np.full(problem.size, np.inf)
        self.bound_std = self.std()

    def whitening(self) -> Whitening:
        """Return R, with C = R·Rᵀ in units of `scale`, less the all but lost directions."""
        kept = self._singular > _SMALLEST
        return Whitening([self._root, self._directions[:, kept] / self._singular[kept]], self.scale)

    def rows(self, free: Ints) -> Floats:
        """Return some rows of that R, in double precision."""
        kept = self._singular > _SMALLEST
        return np.hstack([self._root[free], self._directions[free][:, kept] / self._singular[kept]])

    def set_levels(self, levels: Floats, dofs: Floats) -> None:
        """Give each free parameter the variance that it has in noise of its own level.

        A level is a variance over sigma².
        """
        self._stretch_to(self._in_noise(levels, self._priors()))
        self.dofs = dofs

    def set_moves(self, moves: Floats, full: Floats, noise: float) -> None:
        """Take the jackknife's variances, but none below the bound in noise of the level `noise`.

        No estimate beats that bound, so less is the jackknife's own scatter, or comes from an
        increment that alone fixes a parameter and so leaves no residual. What lies above the
        bound is largely misfit, which an increment's leverage magnifies as the `full` moves say.
        """
        priors = self._priors()
        least, squares = self._in_noise(noise, priors), moves * moves
        scatter = squares.sum(axis=1)
        found = scatter + (priors * priors).sum(axis=1)
        inflation = np.maximum((full * full).sum(axis=1) / np.maximum(scatter, 1e-300), 1.0)
        known = np.isfinite(least) & (least > 0)
        overall = (found[known] / least[known]).sum() / max(known.sum(), 1)
        misfit = 1 - 1 / max(overall, 1.0)  # its share; chance too puts some above the bound
        variances = least + np.maximum(found - least, 0.0) * (1 + misfit * (inflation - 1))
        self._moves = np.hstack([moves, priors]) * np.sqrt(1 - _SHRINKAGE)
        self._stretch_to(variances - (1 - _SHRINKAGE) * found)

        # Satterthwaite's rule, by the moves' kurtosis. Only the excess over `least` is in doubt.
        squares /= np.maximum(scatter, 1e-300)[:, None]
        own = 3 / np.maximum((squares * squares).sum(axis=1), 1e-300) - 2
        above = np.flatnonzero(found > least)
        share = 1 - least[above] / found[above]
        self.dofs[above] = np.clip(own[above], 1, moves.shape[1] - 2) / share**2

    def add_moves(self, moves: Floats, dof: float) -> None:
        """Add further moves, ``(P, n)``. What they move has at most `dof` degrees of freedom."""
        self._moves = np.hstack([self._moves, moves])
        self.dofs = np.where(moves.any(axis=1), np.minimum(self.dofs, dof), self.dofs)

    def variances(self) -> Floats:
        return np.asarray(self._stretch**2 * self._bound + (self._moves**2).sum(axis=1))

    def root(self, gradients: Floats | None = None, error: float = 0.0) -> tuple[Floats, Bools]:
        if gradients is not None:
            return self._root_of(gradients, slice(None), error)
        root, lost = super().root()
        return np.hstack([root * self._stretch[:, None], self._moves * ~lost[:, None]]), lost

    def _root_of(
        self, gradients: Floats, among: Ints | slice, error: float
    ) -> tuple[Floats, Bools]:
        root, lost = super()._root_of(gradients * self._stretch[among], among, error)
        return np.hstack([root, gradients @ self._moves[among] * ~lost[:, None]]), lost

    def _priors(self) -> Floats:
        """How an error of one standard deviation in each prior moves the parameters, (P, ·)."""
        weight = self._problem.prior_weight
        if not len(known := np.flatnonzero(weight)):
            return np.zeros((len(weight), 0))
        root = super().root()[0]
        return np.asarray(root @ root[known].T * np.sqrt(weight[known]))

    def _in_noise(self, levels: Floats | float, priors: Floats) -> Floats:
        """The variances in other noise, which leaves the priors' part as it is."""
        fixed = (priors * priors).sum(axis=1)
        return np.asarray(fixed + np.maximum(levels, 1e-30) * np.maximum(self._bound - fixed, 0.0))

    def _stretch_to(self, variances: Floats) -> None:
        known = np.isfinite(self._bound) & (self._bound > 0)
        self._stretch[known] = np.sqrt(variances[known] / self._bound[known])
        # One factor for the undetermined ones, or a sum of them would lose its finite error.
        self._stretch[~known] = np.median(self._stretch[known]) if known.any() else 1.0
