"""The laws that intensities follow from plane to plane, and their fits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from spinbound._checks import Floats, plural, positive

LawName = Literal["exponential", "recovery", "diffusion", "free"]
PROTON = 2.6752218708e8  # its gyromagnetic ratio, in rad/(s·T)
_TESLA_PER_METRE = 1e-2  # in one G/cm


class Curve(NamedTuple):
    """One peak's ``amplitude·exp(-rate·x) + plateau``."""

    rate: float
    amplitude: float
    plateau: float
    slopes: Floats  # of the rate, by the intensity in each plane


@dataclass(frozen=True)
class SeriesLaw:
    """``amplitude·exp(-rate·x)``, plus a plateau in a recovery; x follows from a plane's value."""

    name: LawName
    scale: float | None = None  # of diffusion: b over the squared gradient, if it is known

    @classmethod
    def checked(
        cls, name: LawName, big_delta: float | None, little_delta: float | None, gamma: float
    ) -> SeriesLaw:
        """Read the arguments of `fit_series`."""
        if name not in get_args(LawName):
            raise ValueError(
                f'law is {name!r}: give "exponential", "recovery", "diffusion" or "free"'
            )
        if big_delta is None and little_delta is None:
            return cls(name)
        if name != "diffusion" or big_delta is None or little_delta is None:
            raise ValueError('big_delta and little_delta go together, and with law="diffusion"')
        apart, length = positive("big_delta", big_delta), positive("little_delta", little_delta)
        if length > apart:
            raise ValueError(
                f"little_delta is {length:g} s, longer than big_delta, {apart:g} s: give the "
                "length of a gradient and the time from one to the next"
            )
        # Stejskal and Tanner (1965), for rectangular gradients.
        turns = positive("gamma", abs(gamma)) * length * _TESLA_PER_METRE
        return cls(name, turns**2 * (apart - length / 3))

    @property
    def unknowns(self) -> int:
        """The parameters of one peak."""
        return {"free": 0, "recovery": 3}.get(self.name, 2)

    @property
    def unit(self) -> str:
        """That of the rate."""
        if self.name != "diffusion":
            return "1/s"
        return "1/gradient²" if self.scale is None else "m²/s"

    def exponent(self, values: Floats) -> Floats:
        """The x of planes with these delays or gradients."""
        return values**2 * (self.scale or 1.0) if self.name == "diffusion" else values

    def check(self, values: Floats) -> None:
        """Refuse planes that cannot determine the law."""
        needed, found = self.unknowns, len(np.unique(self.exponent(values)))
        if found < needed:
            raise ValueError(
                f"the series has {plural(found, 'different value')}, and the law {self.name!r} "
                f'needs {needed}: measure more, or give law="free"'
            )
        if len(values) < 2:
            raise ValueError("the series has one plane: use relax or fit for a single spectrum")

    def fitted(self, values: Floats, intensity: Floats, weight: Floats) -> Curve | None:
        """Least squares over all rates that the planes can tell apart; None if none is best."""
        from scipy.optimize import minimize_scalar

        if len(np.unique(self.exponent(values))) < self.unknowns:
            return None
        x, wanted = self.exponent(values), intensity * weight
        first, span, plateau = x.min(), np.ptp(x), self.name == "recovery"
        steps, flat = (x - first) / span, weight / np.linalg.norm(weight)

        def explained(rates: Floats) -> Floats:
            shapes = np.exp(-np.multiply.outer(rates, steps)) * weight
            if plateau:
                shapes -= np.multiply.outer(shapes @ flat, flat)
            return np.asarray((shapes @ wanted) ** 2 / (shapes**2).sum(axis=-1))

        fastest = np.arcsinh(12 / steps[steps > 0].min())
        grid = np.sinh(np.linspace(0.01 if plateau else -3.0, fastest, 100))
        best = int(np.argmax(explained(grid)))
        if best in (0, len(grid) - 1):
            return None
        ends = float(grid[best - 1]), float(grid[best + 1])
        rate = minimize_scalar(
            lambda r: -float(explained(np.array(r))),
            bounds=ends,
            method="bounded",
            options={"xatol": 1e-9},
        ).x
        shape = np.exp(-rate * steps)
        linear = np.column_stack([shape, np.ones(len(x))][: 1 + plateau])
        sizes = np.linalg.lstsq(linear * weight[:, None], wanted)[0]
        if not sizes[0] or rate * first / span > 500:
            return None
        inverse = np.linalg.pinv(np.column_stack([-steps * shape, linear]) * weight[:, None], 0.0)
        amplitude = sizes[0] * np.exp(rate * first / span)
        slopes = inverse[0] * weight / (sizes[0] * span)
        return Curve(rate / span, amplitude, sizes[1] if plateau else 0.0, slopes)
