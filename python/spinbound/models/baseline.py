"""A smooth complex baseline under part of a spectrum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Complexes, Floats, frozen, interval, positive
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.components import ABSENT, Components, Kind, Term, check_basis_axes
from spinbound.models.model import Model

_MARGIN = 2  # knots beyond each end, so that the ends need not match
_MOST_KNOTS = 1000
_SMOOTH = ("near above", "near below", "far above", "far below", "slope", "level")
TREND = slice(2, 2 + 2 * len(_SMOOTH), 2)  # the amplitudes that `trend` is for


class Baseline(Model):
    """A smooth complex baseline, to add to another model with `Sum`. It starts at zero.

    It is a row of overlapping Gaussian lines. The parameters are the real and imaginary parts of
    its modes: the FID's first point, which is a constant in the spectrum; two lines beyond each
    end, for the tails of what lies there; a slope; a level; and waves of 1, 2, ... cycles across
    the row. Like any FID it has no signal before time zero.

    Parameters
    ----------
    region
        ``(low, high)`` in Hz from the carrier, on the direct axis.
    spacing
        Hz between the lines: the finest detail that it can follow.
    std
        The prior on the slowest modes, as an amplitude like that of a peak; a smaller one makes it
        stiffer. Wave m gets ``std / m²``, which is a penalty on curvature. The first point is free.
    trend
        The prior on the real parts of the level, the slope and the lines beyond, which hardly bend
        a phased spectrum; by default `std`.
    independent
        Take the lines themselves as the modes, each with the prior `std`, and none beyond the
        region: for something local and of unknown shape, such as lipids from outside a voxel.
    t2
        Seconds, known. With it the acquisition has echo times or delays, and then the direct axis.
    """

    __slots__ = ("_knots",)

    def __init__(
        self,
        region: ArrayLike,
        spacing: float,
        std: float,
        *,
        trend: float | None = None,
        independent: bool = False,
        t2: float | None = None,
    ) -> None:
        ends = interval("region", region, "Hz")
        spacing, std = positive("spacing", spacing), positive("std", std)
        count = round(min(np.ptp(ends) / spacing, 1e9)) + 1 + (0 if independent else 2 * _MARGIN)
        if count > _MOST_KNOTS:
            raise ValueError(
                f"a spacing of {spacing:g} Hz gives the baseline {count:,} lines, and "
                f"{_MOST_KNOTS:,} is the most: give a wider one"
            )
        self._knots = float(ends.mean()), spacing, count, bool(independent)
        widths = {f"line {j}": std for j in range(count)}
        if not independent:
            widths = {"first point": math.inf} | dict.fromkeys(_SMOOTH, std)
            widths |= {f"wave {m}": std / m**2 for m in range(1, count // 2 + 1)}
        labels = tuple(f"{name} {part}" for name in widths for part in ("re", "im"))
        groups: dict[str, Floats] = {"amplitude": np.zeros(len(labels))}
        if t2 is not None:
            groups["t2"] = np.array(positive("t2", t2))
        self._set_groups(groups, labels)
        each = np.repeat(list(widths.values()), 2)
        if trend is not None and not independent:
            each[TREND] = positive("trend", trend)
        self._knowledge = self._knowledge.with_prior(
            np.arange(len(each)), 0 * groups["amplitude"], each
        )
        if t2 is not None:
            self._knowledge = self.fix("t2")._knowledge

    def _components(self, acquisitions: Sequence[Acquisition]) -> list[Components]:
        return [self._components_in(acquisition) for acquisition in acquisitions]

    def _components_in(self, acquisition: Acquisition) -> Components:
        amplitude, schedules = self._indices("amplitude"), acquisition.schedules
        check_basis_axes("a baseline", acquisition, "t2" in self._layout.groups)
        terms = []
        if "t2" in self._layout.groups:
            terms.append(Term(0, Kind.LIFETIME, np.full(len(amplitude), self._indices("t2"))))
        modes = _modes(*self._knots, schedules[-1].times[:, 0].tobytes())
        phase = np.full(len(amplitude), ABSENT)
        return Components(amplitude, phase, terms, {len(schedules) - 1: modes})


@lru_cache(maxsize=4)
def _modes(
    centre: float, spacing: float, count: int, independent: bool, packed_times: bytes
) -> Complexes:
    """``(modes, points)``, each followed by i times itself."""
    t, places = np.frombuffer(packed_times), np.arange(count) - (count - 1) / 2
    # Lines of standard deviation 0.6 spacings add up to a level row, to 0.2%.
    envelope = np.exp(2j * np.pi * centre * t - 2 * (0.6 * np.pi * spacing * t) ** 2)
    envelope[np.abs(envelope) < 1e-30] = 0  # products of subnormal numbers are very slow
    lines = np.exp(2j * np.pi * spacing * np.outer(places, t)) * envelope
    waves = np.exp(-2j * np.pi * np.outer(np.arange(count // 2 + 1), places) / count)
    modes = lines
    if not independent:
        beyond = np.outer([-0.5, 2.0], [1, -1]).ravel() + np.tile([1, -1], 2) * places[-1]
        outside = np.exp(2j * np.pi * spacing * np.outer(beyond, t)) * envelope
        modes = np.vstack(
            [t == t.min(), outside, np.vstack([2 * places / count, waves]) @ lines / count]
        )
    both: Complexes = modes[:, None] * np.array([[1], [1j]])
    return frozen(both.reshape(-1, len(t)))
