"""Let the data choose the priors' widths, and carry the doubt in that choice into the errors.

Around a fit the model is linear, so each choice's estimate, covariance and evidence (MacKay 1992)
follow from one Fisher matrix. The choices are then averaged (Hoeting and others 1999).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spinbound._checks import Floats, Ints
from spinbound.fitting.solver.objective import Objective
from spinbound.models.baseline import TREND
from spinbound.mrs.model import PriorWidths
from spinbound.mrs.signals import Signals
from spinbound.mrs.tissue import SHAPE_TERMS

# The decades of each of `PriorWidths`'s widths, from one that holds to one that leaves free.
_DECADES = ((-2.5, 1), (-2.5, 1), (-2.5, 0.5), (-3.5, 0), (-2, -0.5), (0, 1), (0, 2), (0, 1))
_GRID = [10 ** np.arange(low, high + 0.1, 0.5) for low, high in _DECADES]
# Each width has a prior ∝ width^-this. The last two loosen LCModel's: the Lorentzian broadening is
# freed only on strong evidence, and the weak metabolites never. The errors count all widths alike.
_PRIOR_POWER = (0, 0, 0, 0, 0, 0, 3, 1e3)
# No real baseline is drawn from our prior, so its evidence is overconfident. For the errors, the
# choices are weighted by their evidence to the power of one over this.
_TEMPERATURE = 4.0
_ROUNDING = 1e-11  # of the diagonal, so that it can be factored; see `Choice.undetermined`


class Choice(NamedTuple):
    """The priors for the next fit, and how far the amplitudes may be from those of this one."""

    priors: PriorWidths
    covariance: Floats
    undetermined: Floats  # a variance of each amplitude that only `_ROUNDING` keeps finite
    variance: float  # of the residual, over that which the fit assumed; the rest is for this


def choose(
    objective: Objective, theta: Floats, signals: Signals, present: PriorWidths, least: float
) -> Choice:
    """Weigh the choices of one width at a time, from a fit at `theta` with `present` priors.

    `least` is a lower limit on `Choice.variance`.
    """
    linear = _Linearised(objective, theta, signals, present, least)
    widths, parts = np.array(present), []
    for last in (False, True):
        for axis in linear.axes:
            trials = linear.scan(widths, axis, _GRID[axis])
            excess = (trials.cost - trials.cost.min()) / 2
            logs = np.log(_GRID[axis])
            odds = excess + _PRIOR_POWER[axis] * logs
            widths[axis] = np.exp(np.average(logs, 0, np.exp(odds.min() - odds)))
            if last:
                weights = np.exp(-excess / _TEMPERATURE)
                share = signals.macromolecule_share(linear.amplitudes)
                if PriorWidths._fields[axis] == "lorentzian" and share > 0.1:
                    # What the simulated ones miss lies under the singlets and looks like their
                    # wings, so the evidence says nothing, and both ends are as likely.
                    weights = np.isin(logs, logs[[0, -1]]) * 1.0
                parts.append(np.cov(trials.amplitudes.T, aweights=weights, ddof=0))
                if axis == 0:
                    parts.append(np.average(trials.covariance, 0, weights))
    best = linear.solve(widths)
    offset = best.amplitudes - linear.amplitudes
    covariance = sum(parts, np.outer(offset, offset))
    if signals.lcmodel_priors:
        # As Provencher (1993) does, take the stiffest baseline that the data allow: here the one
        # whose fit lies on the edge of the best one's joint 95% confidence region.
        from scipy.special import chdtri

        grid = widths[0] * np.logspace(0, -1.5, 10)
        rise = np.maximum.accumulate(linear.scan(widths, 0, grid).misfit - best.misfit)
        widths[0] = np.exp(np.interp(chdtri(linear.used, 0.05), rise, np.log(grid)))
    return Choice(PriorWidths(*widths.tolist()), covariance, linear.undetermined, linear.variance)


class _Trial(NamedTuple):
    """One choice's outcome, or those of several along a leading axis."""

    cost: Floats  # -2·log evidence
    misfit: Floats  # χ² and the priors other than the baseline's, less a constant
    amplitudes: Floats
    covariance: Floats


class _Linearised:
    """The linear problem around a fit, in the parameters whose priors vary and the amplitudes."""

    def __init__(
        self,
        objective: Objective,
        theta: Floats,
        signals: Signals,
        present: PriorWidths,
        least: float,
    ) -> None:
        problem = objective.problem
        fisher, weight = problem.kernel.fisher(theta), problem.prior_weight
        values = theta[problem.leaders]
        mean = problem.knowledge.prior_mean[problem.leaders]
        point = objective.at(theta)
        score = point.score - weight * (mean - values)  # of the data alone

        def free(*names: str) -> Ints:
            groups = problem.knowledge.layout.groups
            places = [problem.free[groups[name].indices] for name in names if name in groups]
            return np.concatenate([np.empty(0, int), *places])

        amplitudes = free("amplitude")
        baseline = free("baseline.amplitude")
        members = [
            np.delete(baseline, TREND),
            baseline[TREND],
            amplitudes[signals.lipid & ~signals.follower],
            free("stray.amplitude"),
            np.append(free(*SHAPE_TERMS), amplitudes[signals.methylene]),
            amplitudes[signals.lipid & signals.follower],
            free("decay")[: int(signals.lcmodel_priors)],
            amplitudes[signals.metabolite & (weight[amplitudes] > 0)],
        ]
        self.axes = [axis for axis, each in enumerate(members) if len(each)]
        # With the amplitudes last, the last block of a Cholesky factor is their own problem's.
        last = np.append(amplitudes[signals.follower], amplitudes[~signals.follower])
        kept = np.append(np.setdiff1d(np.concatenate(members), last), last)
        rest = np.setdiff1d(np.arange(problem.size), kept)
        scale = np.maximum(fisher.diagonal() + weight, 1e-280) ** -0.5
        fisher, weight = fisher * scale * scale[:, None], weight * scale**2 + _ROUNDING
        # The degrees of freedom that the fit takes from the data.
        self.used = float(np.trace(np.linalg.solve(fisher + np.diag(weight), fisher)))
        self.variance = max(float(point.squares.sum()) / max(objective.count - self.used, 1), least)
        fisher /= self.variance
        target = score * scale / self.variance + fisher @ (values / scale)
        self._mean = (mean / scale)[kept]
        cross = fisher[np.ix_(rest, kept)]
        others = np.linalg.solve(fisher[np.ix_(rest, rest)] + np.diag(weight[rest]), cross)
        self._fisher = fisher[np.ix_(kept, kept)] - cross.T @ others
        self._target, self._weight = (
            target[kept] - (target + weight * mean / scale)[rest] @ others,
            weight[kept] - _ROUNDING,
        )
        self._members = np.array([np.isin(kept, each) for each in members])
        self._present, self._scale = np.array(present), scale[last]
        self._positive, self._order = np.count_nonzero(~signals.follower), np.argsort(last)
        self.undetermined = 1e-2 / _ROUNDING * scale[amplitudes] ** 2
        self.amplitudes = values[amplitudes]

    def scan(self, widths: Floats, axis: int, grid: Floats) -> _Trial:
        """Solve with each value of one width."""
        own = np.arange(len(widths)) == axis
        trials = [self.solve(np.where(own, width, widths)) for width in grid]
        return _Trial(*map(np.array, zip(*trials, strict=True)))

    def solve(self, widths: Floats) -> _Trial:
        from scipy.linalg import lapack
        from scipy.optimize import nnls

        n, p = len(self._scale), self._positive
        weight = self._weight * np.exp(2 * np.log(self._present / widths) @ self._members)
        root = np.linalg.cholesky(self._fisher + np.diag(weight + _ROUNDING))
        z = lapack.dtrtrs(root, self._target + weight * self._mean, lower=1)[0]
        amounts, left = nnls(root[-p:, -p:].T, z[-p:], maxiter=30 * p)
        inverse = (lapack.dtrtri(root[-n:, -n:], lower=1)[0] * self._scale)[:, self._order]
        held = np.append(z[:-p], root[-p:, -p:].T @ amounts)
        x = lapack.dtrtrs(root, held, lower=1, trans=1)[0]
        complexity = 2 * np.log(root.diagonal()).sum() - np.log(weight[weight > 0]).sum()
        least = left**2 - z @ z + weight @ self._mean**2
        misfit = least - (weight * x**2) @ self._members[0]
        return _Trial(least + complexity, misfit, held[-n:] @ inverse, inverse.T @ inverse)
