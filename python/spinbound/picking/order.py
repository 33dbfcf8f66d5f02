"""How many lines the data hold: one test, the same for adding a line and for keeping it.

    A line stays if, without it, the sum of squares is higher by over penalty × variance.

The penalty is the χ² that noise exceeds with the chance `FALSE_ALARM` anywhere in the search. The
variance is the greatest of those that the residual shows near the line, as in the "greatest of"
detectors with a constant false-alarm rate (Hansen and Sawyers 1980):

- between the lines in its part of the direct dimension, for coloured noise;
- along its direct frequency, for t1 noise and solvent;
- within two linewidths, for lines that are not of the model's shape. This counts only for a line
  that is within `SHAPE_ERROR` of its neighbours, or which cancels one.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spinbound._checks import Bools, Floats, Ints
from spinbound.fitting.solver.objective import EXACT
from spinbound.picking.candidates import Places
from spinbound.picking.lines import Family, Lines
from spinbound.picking.settings import FALSE_ALARM, NOISE_SHARE, SHAPE_ERROR, TRUST, WORTH_FITTING
from spinbound.spectra.floor import floor_profile, has_floor
from spinbound.spectra.probes import variance_along, variance_around
from spinbound.spectra.resolution import Singles


class LineTest:
    """The test in one search. `sigma` is the stated one, if any."""

    def __init__(self, family: Family, sigma: float | None) -> None:
        from scipy.special import chdtri

        self.sigma, data = sigma, family.data
        moving = family.resolution.oscillating
        widths = np.concatenate([axis.width for axis in family.axes])
        places = np.prod((family.resolution.span * widths + 1)[moving])
        # Under noise, a fit at one place gains a χ² of the parameters that are not frequencies.
        self.penalty = float(chdtri(max(family.unknowns - moving.sum(), 2), FALSE_ALARM / places))
        self.rounding = 100 * EXACT * data.energy
        self.blind = not (sigma or has_floor(data.acquisition.schedules[-1]))
        # The real values at one direct frequency, and the independent ones around one line.
        rows = [len(axis.measured) * len(axis.signs) for axis in family.axes[:-1]]
        self.column = 2.0 * len(family.axes[-1].signs) * math.prod(rows)
        self.patch = 2.0 * 3 ** moving.sum() * 2 ** sum(data.acquisition.hypercomplex)
        self.tolerant_from = math.inf  # lines; see `Surroundings.tolerant`
        self.trusted = Places.none(len(moving))  # the lines taken on trust, with their gains
        self.listed = self.trusted.shapes  # the peaks whose columns are searched deeper

    def noise_share(self, frequency: Floats) -> Floats:
        """How much of what the residual shows above the floor counts, at these frequencies."""
        return np.where(_in_columns(frequency, self.listed).any(axis=1), NOISE_SHARE, 1.0)

    def lenience(self, frequency: Floats, values: float | Floats) -> Floats:
        """The share of a variance over so many values that would be left without `TRUST` lines."""
        spent = (_in_columns(frequency, self.trusted.shapes) | self.blind).sum(axis=1)
        return np.asarray(1 / (1 + np.maximum(TRUST - spent, 0) * self.penalty / values))


class Demands(NamedTuple):
    """What the test asks of some lines."""

    gain: Floats
    on_trust: Floats  # the gain for which a line is kept for the time being
    # A line that cancels another needs an amplitude of three standard errors. Else the pair stands
    # in for a shape that no line has, and goes on merging for ever.
    significance: Floats
    host: Ints  # the line whose misshape explains it, or -1


class Surroundings:
    """The variances in the residual of some lines."""

    def __init__(self, test: LineTest, lines: Lines) -> None:
        self.test, self._lines = test, lines
        self._fids = lines.residual.fids()
        # An estimated variance may be too low by chance. This makes it a test of likelihood ratios.
        share = min(test.penalty / lines.freedom, 1.0)
        self.floor = lines.variance * math.expm1(share) / share
        if test.sigma:
            self.floor = test.sigma**2
        elif (floor := lines.residual.floor()) is not None and floor.most < lines.variance:
            self.floor = floor.variance * (1 + floor.error)
        self.floor = max(self.floor, test.rounding)

    @property
    def tolerant(self) -> bool:
        """Whether no line within `SHAPE_ERROR` of its neighbours passes, even in a clean residual.

        Among multiplets such lines are nearly all patches, and would double the rows.
        """
        return len(self._lines) >= self.test.tolerant_from

    def misshapen(self) -> bool:
        """Whether most of the strong lines leave more than noise."""
        strong = np.argsort(-self._lines.weight)[: len(self._lines) // 4 + 1]
        return bool(np.mean(self.misfit(strong) > 1) > 0.5)

    @cached_property
    def _profile(self) -> Floats:
        return (
            np.array([self.floor]) if self._fids is None else floor_profile(self._fids, self.floor)
        )

    def between(self, frequency: Floats, lenient: bool = False) -> Floats:
        """The variance between the lines at these direct frequencies."""
        test, turns = self.test, frequency / self._lines.family.axes[-1].width[-1]
        parts = np.floor(turns * len(self._profile)).astype(int)
        variance = self._profile[parts % len(self._profile)]
        if test.blind and lenient:  # the residual may be all lines
            variance = variance * test.lenience(frequency, self._lines.residual.count)
        return np.asarray(variance)

    def threshold(self, frequency: Floats) -> tuple[Floats, Floats]:
        """The power that makes a place worth fitting: as it is, and over its column's variance."""
        test = self.test
        least = WORTH_FITTING * test.penalty * self.between(frequency, lenient=True)
        share = np.minimum(test.lenience(frequency, test.column), WORTH_FITTING)
        share *= test.noise_share(frequency)
        return least, test.penalty * share * (len(self._lines.family.axes) > 1)

    def _along(self, shapes: Floats) -> tuple[Floats, Floats]:
        """The variance at each direct frequency where it exceeds the floor, and its freedom."""
        test, lines, family = self.test, self._lines, self._lines.family
        if len(family.axes) == 1:
            return np.zeros(len(shapes)), np.ones(len(shapes))
        indirect = np.arange(shapes.shape[2]) < family.axes[-1].dimensions.start
        beside = family.resolution.overlap(shapes, lines.shapes, indirect).sum(axis=1, dtype=float)
        values = np.maximum(test.column - family.unknowns * beside, test.column / 4)
        variance = variance_along(lines.residual, family.axes, shapes) * test.column / values
        return _if_above(variance, self.between(shapes[:, 0, -1]), values), values

    def misfit(self, which: Ints) -> Floats:
        """The residual around each of these lines over the noise; 1 where it is only noise."""
        lines = self._lines
        floor = self.between(lines.shapes[which, 0, -1])
        around = variance_around(lines.residual, lines.family.axes, lines.shapes[which])
        return np.sqrt(np.maximum(_if_above(around, floor, self.test.patch) / floor, 1.0))

    def level(self, which: Ints) -> Floats:
        """The variance that the residual has around each of these lines."""
        return self.between(self._lines.shapes[which, 0, -1]) * self.misfit(which) ** 2

    def unproven(self, trusted: Places) -> Places:
        """Keep those of the lines taken on trust whose gain is still too small."""
        variance = np.maximum(
            self._along(trusted.shapes)[0], self.between(trusted.shapes[:, 0, -1])
        )
        return trusted[trusted.power <= self.test.penalty * variance]

    def demands(self, which: Ints, gain: Floats) -> Demands:
        """Return what the test asks of these lines, each of which gains at least `gain`."""
        test, lines, family = self.test, self._lines, self._lines.family
        shapes, residual = lines.shapes[which], lines.residual
        frequency = shapes[:, 0, -1]
        floor = self.between(frequency)
        variance = np.array([floor, self.between(frequency, lenient=True)])
        (ridge, values), share = self._along(shapes), test.noise_share(frequency)
        ridge *= share
        variance = np.maximum(variance, [ridge, ridge * test.lenience(frequency, values)])

        overlap = family.resolution.overlap(shapes, lines.shapes)
        overlap[np.arange(len(which)), which] = 0.0
        cancels, host = _cancelling(lines, which, overlap), (overlap * lines.weight).argmax(axis=1)
        most = SHAPE_ERROR * (overlap @ lines.weight) / test.penalty
        variance = np.maximum(variance, most * self.tolerant)
        most = np.where(cancels, np.inf, most * (not self.tolerant))
        around = np.zeros(len(which))
        if (minor := gain < test.penalty * most).any():
            places, back = np.unique([which[minor], host[minor]], return_inverse=True)
            both = variance_around(residual, family.axes, lines.shapes[places])[back.reshape(2, -1)]
            around[minor] = _if_above(both.max(axis=0), floor[minor], test.patch)
            variance = np.maximum(variance, around := share * np.minimum(around, most))
        needed, on_trust = test.penalty * variance
        least = np.where(cancels, 9 * variance[0], 0.0)
        return Demands(needed, on_trust, least, np.where(gain < test.penalty * around, host, -1))


def _in_columns(frequency: Floats, shapes: Floats) -> Bools:
    """Whether each direct frequency lies in the column of each of these lines."""
    gap = 2 * np.pi * (frequency[:, None] - shapes[:, 0, -1])
    return np.asarray(np.abs(gap) < 3 * shapes[:, 1, -1])


def _cancelling(lines: Lines, which: Ints, overlap: Singles) -> Bools:
    """Which of these lines are mostly undone by those that they overlap."""
    own, other = np.nonzero(overlap > 0.5)
    aligned = lines.alignment(which[own], other)
    undone = np.bincount(
        own, -aligned * np.sqrt(overlap[own, other] * lines.power[other]), len(which)
    )
    return np.asarray(undone > 0.7 * np.sqrt(lines.power[which]))


def _if_above(variance: Floats, floor: Floats, values: Floats | float) -> Floats:
    """The variance where, over so many values, it exceeds the floor by three standard errors."""
    return np.where(variance > floor * (1 + 3 * np.sqrt(2 / values) + 6 / values), variance, 0.0)
