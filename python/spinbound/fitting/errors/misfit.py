"""The noise between the lines, and the residual around each line beside it."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np

from spinbound._checks import Bools, Floats, Ints
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.schedule import Schedule
from spinbound.fitting.errors.screen import FALSE_ALARM, MATTERS, chance_limit
from spinbound.fitting.least_squares import Estimate
from spinbound.fitting.solver.descent import LARGE
from spinbound.fitting.solver.structure import structure_of
from spinbound.spectra.floor import floor_profile
from spinbound.spectra.observation import Observation
from spinbound.spectra.probes import variance_around
from spinbound.spectra.transform import Transform, transforms

# `variance_around` has five probes in each dimension. On a Lorentzian they are worth _PROBES
# independent ones, and these shares of them lie along the line and along its derivative.
_PROBES, _ALONG_LINE, _ALONG_SLOPE = 2.33, 0.48, 0.164
_OFFSETS = np.arange(-2, 3)
_LEAST_LEFT = 0.15  # in a crowd, where ties and short FIDs make the formula too low
_MOST_LEFT = 0.6  # around a lone line that is cut off or tied; tests must allow for that
_WRONG = 1.5**2  # a smaller misfit is named in no warning, however certain
_ABOVE_RIDGE = 5.0  # t1 noise alone seldom gives a line more than this


class Misfit:
    """One experiment's residual. Levels are variances over the sigma² of the estimate's problem."""

    def __init__(self, estimate: Estimate, i: int) -> None:
        self._estimate, self._i = estimate, i
        self._observation = estimate.observations[i]
        self._variance = estimate.problem.experiments[i].sigma ** 2
        self._geometry = structure_of(estimate.problem).geometries[i]
        self.stated = self._observation.acquisition.sigma is not None
        self.dof = max(float(estimate.dofs[i]), 1.0)
        self.whole = float(estimate.squares[i]) / self.dof  # the level of the whole residual
        self.above_sigma = self.whole > max(MATTERS, float(chance_limit(self.dof, FALSE_ALARM)))

    @cached_property
    def measured(self) -> float:
        """The level of the noise: that between the lines if it is clearly below `whole`."""
        large = self._observation.count > LARGE  # else the residual, which is less crowded
        floor = (self._observation if large else self._residual).floor_inside()
        if floor is None or floor.variance == 0:
            return min(self.whole, 1.0)
        hidden = self.whole * self._variance > MATTERS * floor.most * (1 + 3 * floor.error)
        return floor.variance / self._variance if hidden else self.whole

    @property
    def noise(self) -> float:
        """The same, but a stated sigma holds unless the noise is clearly more."""
        if self.stated:
            return max(self.measured, 1.0) if self.above_sigma else 1.0
        return self.measured

    @cached_property
    def colour(self) -> Floats:
        """The noise at each line of a single FID over `noise`, if it is clearly more there."""
        single = len(self._observation.values.shape) == 1 and self._geometry.placed
        if not single or (fids := self._residual.fids()) is None or not self.noise:
            return np.ones(len(self._shapes))
        profile = floor_profile(fids, level := self.noise * self._variance) / level
        places = self._shapes[:, 0, -1] / self._axes[-1].width[-1] * len(profile)
        return np.asarray(profile[np.floor(places).astype(int) % len(profile)])

    @cached_property
    def around(self) -> Floats:
        """The level around each line, ``(F,)``, allowing for what the fit has taken up."""
        if not self._geometry.placed:
            return self._under_spectra()
        if not self._dimensions:  # delays alone, where no value is nearer to a line than another
            return np.full(len(self._shapes), self.whole)
        return np.asarray(self._probed(self._shapes) / self._left)

    @cached_property
    def dofs(self) -> float:
        """The degrees of freedom of each of those."""
        if not self._geometry.placed:
            return 2 * _PROBES  # a singlet's, and so the fewest
        d = self._dimensions
        return float(2 * self._quadratures * _PROBES**d) if d else self.dof

    def stands_out(self, probability: float) -> Bools:
        """Which lines have more around them than noise has, but for this chance in each."""
        return self._at_least > self.noise * self.colour * chance_limit(self.dofs, probability)

    @cached_property
    def shared(self) -> float | None:
        """The level that the lines have in common, if their median is clearly above the noise."""
        if self._at_least.max() < MATTERS * self.noise:
            return None
        medians = np.median([self._at_least, self.around], axis=1) / chance_limit(self.dofs, 0.5)
        crowd = self._geometry.resolution.overlap(self._shapes, self._shapes).sum(axis=1)
        # A median has about half the degrees of freedom of a mean.
        limit = chance_limit(self.dofs * max((1 / crowd).sum() / 2, 1), FALSE_ALARM / 2)
        return float(medians[1]) if medians[0] > self.noise * max(MATTERS, float(limit)) else None

    @cached_property
    def high(self) -> Bools:
        """Which lines have a residual that matters, and that noise seldom gives them."""
        return self.stands_out(FALSE_ALARM) & (self.around > _WRONG * self.noise)

    @cached_property
    def wrong(self) -> Ints:
        """The lines whose residual neither noise nor t1 noise explains, the worst first."""
        lines = np.flatnonzero(self.high & self.stands_out(FALSE_ALARM / 10 / len(self.around)))
        shift = np.concatenate([axis.width * ~axis.flat for axis in self._axes])
        shift[-1] = 0.0
        if len(lines) and shift.any() and self._geometry.placed:
            # t1 noise is as high all along the indirect dimensions. Some places may hold a peak.
            places = np.array([-0.38, -0.17, 0.24, 0.45])[:, None, None, None] * [shift, 0 * shift]
            ridge = self._probed(np.concatenate(self._shapes[lines] + places)).reshape(4, -1)
            lines = lines[self.around[lines] > _ABOVE_RIDGE * np.median(ridge, axis=0)]
        return np.asarray(lines[np.argsort(-self.around[lines], kind="stable")])

    def lies_at_lines(self) -> bool:
        """Whether the `wrong` lines hold a good part of the residual's excess over the noise."""
        values = self.dofs * 3**self._dimensions  # that the probes of a line reach
        excess = (self.around[self.wrong] - self.noise).sum() * values
        return bool(excess > (self.whole - self.noise) * self.dof / 4)

    @cached_property
    def _residual(self) -> Observation:
        return self._estimate.residual(self._i)

    @cached_property
    def _shapes(self) -> Floats:
        return self._geometry.shapes(self._estimate.model._values)

    @cached_property
    def _axes(self) -> list[Transform]:
        top = self._estimate.problem.components[self._i].centre
        return _transforms(self._observation.acquisition.schedules, top)

    @property
    def _dimensions(self) -> int:
        return sum(int(np.count_nonzero(~axis.flat)) for axis in self._axes)

    @property
    def _quadratures(self) -> int:
        return 1 << sum(self._observation.acquisition.hypercomplex)

    def _probed(self, shapes: Floats) -> Floats:
        return variance_around(self._residual, self._axes, shapes) / self._variance

    @cached_property
    def _at_least(self) -> Floats:
        """`around`, with no more allowance for the fit than is certain."""
        allowance = np.minimum(self._left / _MOST_LEFT, 1) if self._geometry.placed else 1.0
        return np.asarray(self.around * allowance)

    @cached_property
    def _left(self) -> Floats | float:
        """The share of the noise around each line that the fit leaves in the residual."""
        problem, d = self._estimate.problem, self._dimensions
        if self._shapes.shape[-1] > 1 or self._quadratures > 1 or not d:
            taken = _ALONG_LINE**d + d * _ALONG_SLOPE * _ALONG_LINE ** (d - 1)
            return max(1 - taken / self._quadratures, _LEAST_LEFT)
        # In one dimension each complex unknown of a line leaves 1 - overlap: a Blaschke product.
        probes = np.repeat(self._shapes, len(_OFFSETS), axis=0)
        probes[:, 0, 0] += np.outer(self._shapes[:, 1, 0] / math.pi, _OFFSETS).ravel()
        gaps = np.clip(1 - self._geometry.resolution.overlap(probes, self._shapes), 0, 1)
        left = gaps.prod(axis=1, dtype=float) ** min(problem.size / len(self._shapes) / 2, 2)
        return np.asarray(np.maximum(left.reshape(-1, len(_OFFSETS)).mean(axis=1), _LEAST_LEFT))

    def _under_spectra(self) -> Floats:
        """For basis signals, which have no one place: the residual's power, weighted by theirs."""
        residual, theta = self._residual, self._estimate.model._values
        signals = self._estimate.problem.kernel.columns(theta, self._i)[0][-1][0]
        rows = (residual.values * residual.root_scans).reshape(-1, signals.shape[-1])
        if residual.band is None:
            signals, rows = np.fft.fft(signals), np.fft.fft(rows, norm="ortho")
        weights, power = np.abs(signals) ** 2, (np.abs(rows[rows.any(axis=1)]) ** 2).sum(axis=0)
        power /= 2 * self._variance * max(int(rows.any(axis=1).sum()), 1)
        return np.asarray(weights @ power / np.maximum(weights.sum(axis=1), 1e-300))


@lru_cache(maxsize=4)  # they take longer to make than a small fit's probes do
def _transforms(schedules: tuple[Schedule, ...], top: float | None) -> list[Transform]:
    return transforms(Acquisition(schedules), 1, top=top)
