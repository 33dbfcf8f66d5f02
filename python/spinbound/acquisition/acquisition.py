"""A whole experiment: the product of its schedules, its noise and its ppm scales."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import (
    Complexes,
    Floats,
    complexes,
    frozen,
    plural,
    positive,
    reals,
    refuse,
    spread,
)
from spinbound.acquisition.colour import whitening_matrix
from spinbound.acquisition.schedule import Schedule
from spinbound.acquisition.timing import checked_recycle, total_seconds

_ARGUMENTS = ("schedules", "sigma", "mhz", "carrier_ppm", "nuclei", "noise_ar", "recycle")


class Acquisition:
    """Every combination of the points of some schedules, measured with some noise. Immutable.

    Parameters
    ----------
    schedules
        One per axis of the data, the direct one last. Their scans multiply.
    sigma
        The standard deviation of the real part, and of the imaginary part, of one scan.
        Bounds need it; fits estimate it when it is None.
    mhz, carrier_ppm
        For each dimension, the frequency of 0 ppm (so the Hz per ppm) and the shift at 0 Hz.
        A pseudo dimension ignores its entries. In a complex indirect dimension a negative `mhz`
        says that higher ppm is lower frequency, as after N-type selection.
    nuclei
        For each dimension a name such as ``"15N"``, or None.
    noise_ar
        Coefficients a, real or complex, of coloured noise along the direct axis:
        ``e[n] = a[0]*e[n-1] + a[1]*e[n-2] + ... + white[n]``. `sigma` is still that of e.
    recycle
        The seconds from the end of one scan to the start of the next, for `hours`.

    Examples
    --------
    >>> nitrogen = sb.uniform(64, 5e-4, scans=8, hypercomplex=True)
    >>> acq = sb.Acquisition([nitrogen, sb.uniform(512, 1e-4)], sigma=1.0, recycle=1.5)
    >>> print(acq.shape, round(acq.hours(), 2))
    (128, 512) 0.45
    """

    __slots__ = (*(f"_{name}" for name in _ARGUMENTS), "_problems", "_shape", "_whitening")

    def __init__(
        self,
        schedules: Schedule | Sequence[Schedule],
        sigma: float | None = None,
        *,
        mhz: ArrayLike | None = None,
        carrier_ppm: ArrayLike | None = None,
        nuclei: str | Sequence[str | None] | None = None,
        noise_ar: ArrayLike | None = None,
        recycle: float | None = None,
    ) -> None:
        self._schedules = _as_schedules(schedules)
        self._shape = tuple(schedule.rows for schedule in self._schedules)
        self._sigma = None if sigma is None else positive("sigma", sigma)
        self._recycle = None if recycle is None else checked_recycle(recycle)
        shape, reason = (self.ndim,), f"the acquisition has {plural(self.ndim, 'dimension')}"

        self._mhz: Floats | None = None
        if mhz is not None:
            field = spread("mhz", reals("mhz", mhz), shape, reason)
            field[list(self.pseudo)] = 1.0
            # No change to the data can mirror one complex dimension alone, so its scale does it.
            signed = ~np.array([*self.hypercomplex[:-1], True])
            refuse("mhz", field, (field == 0) | ((field < 0) & ~signed), "it must be positive")
            self._mhz = frozen(field)
        elif carrier_ppm is not None:
            raise ValueError("carrier_ppm needs mhz too, to convert between ppm and Hz")
        carrier = reals("carrier_ppm", 0.0 if carrier_ppm is None else carrier_ppm)
        carrier = spread("carrier_ppm", carrier, shape, reason)
        carrier[list(self.pseudo)] = 0.0
        self._carrier_ppm = None if carrier_ppm is None else frozen(carrier)

        names = spread("nuclei", np.array(nuclei, dtype=object), shape, reason)
        if not all(name is None or isinstance(name, str) for name in names):
            raise TypeError(f'nuclei must be names such as "15N", or None, not {nuclei!r:.60}')
        self._nuclei: tuple[str | None, ...] = tuple(names)

        self._noise_ar: Complexes | None = None
        self._whitening = None
        if noise_ar is not None:
            taps = np.atleast_1d(complexes("noise_ar", noise_ar)).copy()
            if taps.ndim != 1:
                raise ValueError(f"noise_ar has shape {taps.shape}: give a list of coefficients")
            if taps.any():
                self._noise_ar = frozen(taps)
                self._whitening = whitening_matrix(taps, self._schedules[-1])

        self._problems: dict[Any, Any] = {}  # compiled problems; see models.problem.bind

    @property
    def schedules(self) -> tuple[Schedule, ...]:
        """One schedule per axis of the data."""
        return self._schedules

    @property
    def sigma(self) -> float | None:
        """The noise of one scan, in its real and in its imaginary part."""
        return self._sigma

    @property
    def mhz(self) -> Floats | None:
        """Hz per ppm in each dimension."""
        return self._mhz

    @property
    def carrier_ppm(self) -> Floats | None:
        """The shift at 0 Hz in each dimension."""
        return self._carrier_ppm

    @property
    def nuclei(self) -> tuple[str | None, ...]:
        """Each dimension's nucleus, or None."""
        return self._nuclei

    @property
    def noise_ar(self) -> Complexes | None:
        """The autoregressive coefficients of the noise; None when it is white."""
        return self._noise_ar

    @property
    def recycle(self) -> float | None:
        """The seconds between scans, if they are known."""
        return self._recycle

    @property
    def ndim(self) -> int:
        """The number of dimensions, R, over all schedules."""
        return sum(schedule.ndim for schedule in self._schedules)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the data."""
        return self._shape

    @property
    def hypercomplex(self) -> tuple[bool, ...]:
        """For each dimension, whether cos and sin are separate rows."""
        return tuple(flag for schedule in self._schedules for flag in schedule.hypercomplex)

    @property
    def pseudo(self) -> tuple[bool, ...]:
        """For each dimension, whether it is a delay without oscillation."""
        return tuple(flag for schedule in self._schedules for flag in schedule.pseudo)

    @property
    def constant_time(self) -> tuple[bool, ...]:
        """For each dimension, whether it evolves within a fixed period, without decay."""
        return tuple(flag for schedule in self._schedules for flag in schedule.constant_time)

    def hours(self, recycle: float | None = None) -> float:
        """Return the length of the experiment, by default with its own `recycle`.

        Each scan of each FID takes the recycle delay, the FID, and its evolution times and delay.
        Pulses, transfer delays and dummy scans are not counted: add them to `recycle`.
        """
        seconds = checked_recycle(self._recycle if recycle is None else recycle)
        return total_seconds(self._schedules, seconds) / 3600

    def ppm(self, frequency: ArrayLike) -> Floats:
        """Convert Hz, with the dimensions along the last axis, to ppm."""
        values, mhz, carrier = self._scale("frequency", frequency)
        return values / mhz + carrier

    def hz(self, ppm: ArrayLike) -> Floats:
        """Convert ppm, with the dimensions along the last axis, to Hz from the carrier."""
        values, mhz, carrier = self._scale("ppm", ppm)
        return (values - carrier) * mhz

    def _scale(self, name: str, value: ArrayLike) -> tuple[Floats, Floats, Floats]:
        if self._mhz is None or self._carrier_ppm is None:
            raise ValueError("this acquisition has no ppm scale: give it mhz and carrier_ppm")
        values = reals(name, value)
        if self.ndim == 1:
            return values, self._mhz.reshape(()), self._carrier_ppm.reshape(())
        if values.shape[-1:] != (self.ndim,):
            raise ValueError(
                f"{name} has shape {values.shape}, but its last axis must hold "
                f"the {self.ndim} dimensions"
            )
        return values, self._mhz, self._carrier_ppm

    def replace(self, **changes: Any) -> Acquisition:
        """Return a copy with some of the constructor's arguments changed."""
        return Acquisition(**self.__getstate__() | changes)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _ARGUMENTS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Acquisition.__init__(self, **state)

    def __repr__(self) -> str:
        noise = "sigma unknown" if self._sigma is None else f"sigma {self._sigma:.4g}"
        if self._noise_ar is not None:
            noise += f", AR({len(self._noise_ar)}) noise"
        lines = [f"Acquisition: data of shape {self.shape}, {noise}"]
        first = 0
        for schedule in self._schedules:
            names = ", ".join(self._describe(r) for r in range(first, first + schedule.ndim))
            lines.append(f"  {names}: {repr(schedule).removeprefix('<Schedule: ')[:-1]}")
            first += schedule.ndim
        return "\n".join(lines)

    def _describe(self, r: int) -> str:
        words = [f"F{r + 1}", self._nuclei[r] or ""]
        if self._mhz is not None and not self.pseudo[r]:
            words.append(f"{self._mhz[r]:.7g} MHz")
            if self._carrier_ppm is not None:
                words.append(f"at {self._carrier_ppm[r]:.5g} ppm")
        return " ".join(word for word in words if word)


def _as_schedules(schedules: Schedule | Sequence[Schedule]) -> tuple[Schedule, ...]:
    if isinstance(schedules, Schedule):
        return (schedules,)
    if isinstance(schedules, Sequence) and all(isinstance(s, Schedule) for s in schedules):
        if not schedules:
            raise ValueError("schedules is empty: an acquisition needs at least one")
        return tuple(schedules)
    raise TypeError(
        "schedules must be a list of Schedule objects, such as [uniform(1024, dwell=1e-4)], "
        f"not {schedules!r:.60}"
    )


def check_one(acquisition: object) -> None:
    """Refuse anything but one acquisition, where a list has no meaning."""
    if not isinstance(acquisition, Acquisition):
        kind = type(acquisition).__name__
        raise TypeError(f"acquisition must be one Acquisition here, not a {kind}")


def with_first(acquisition: Acquisition, first: Schedule) -> Acquisition:
    """Replace the first schedule, which is the one that has the scans and is designed."""
    return acquisition.replace(schedules=[first, *acquisition.schedules[1:]])
