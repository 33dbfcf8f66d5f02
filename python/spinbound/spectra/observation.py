"""One acquisition's data, checked, and filtered so that their noise is white."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Complexes, Floats, complexes, plural
from spinbound.acquisition.acquisition import Acquisition, check_one
from spinbound.acquisition.band import Band
from spinbound.models.signal import scans_of_data, whiten
from spinbound.spectra.floor import Floor, clipped_mean, has_floor, noise_floor, tapered_power

_FLOOR_VALUES = 8192  # enough for sigma to about 1%


@dataclass(frozen=True, eq=False)
class Observation:
    """Data or a residual as the core takes them: through the noise filter, and then any band."""

    values: Complexes
    acquisition: Acquisition
    band: Band | None = None
    outside: Complexes | None = None  # what the band leaves out, on the time axes
    spent: int = 0  # degrees of freedom that went into lines which were subtracted

    def like(self, values: Complexes) -> Self:
        """Other values, seen in the same way."""
        return replace(self, values=values)

    def through(self, band: Band | None) -> Self:
        """These data, which have no band yet, seen through one."""
        if band is None:
            return self
        values = band.apply(self.values)
        outside = self.values - band.restore(values) if band.rank < band.points else None
        return replace(self, values=values, band=band, outside=outside)

    @cached_property
    def root_scans(self) -> Floats:
        return np.sqrt(scans_of_data(self.acquisition))

    @cached_property
    def count(self) -> int:
        """The number of independent real values."""
        sizes = [np.count_nonzero(s.scans) * s.rows // len(s) for s in self.acquisition.schedules]
        direct = sizes[-1] if self.band is None else self.band.rank
        return int(2 * math.prod(sizes[:-1]) * direct) - self.spent

    @cached_property
    def energy(self) -> float:
        """The sum of squares, weighted by the scans."""
        if self.root_scans.size == 1:
            return squares(self.values) * float(self.root_scans.item()) ** 2
        return squares(self.values * self.root_scans)

    @cached_property
    def unit(self) -> float:
        """The mean square of the complex values, weighted by the scans; 1 if all are zero."""
        return 2 * self.energy / self.count or 1.0

    @cached_property
    def rough(self) -> Complexes:
        """The weighted values on their time axes over √`unit`, in single precision."""
        values = np.empty(self.values.shape, np.complex64)
        np.multiply(self.values, self.root_scans / math.sqrt(self.unit), values, casting="unsafe")
        return values if self.band is None else self.band.restore(values)  # type: ignore[return-value,arg-type]

    def floor(self, most_values: float = _FLOOR_VALUES) -> Floor | None:
        """Estimate the noise between the lines; None if the direct axis does not allow it."""
        fids = self.fids(most_values)
        return None if fids is None else noise_floor(fids)

    def floor_inside(self) -> Floor | None:
        """The same, within the band."""
        if self.band is None or (fids := self.fids()) is None:
            return self.floor()
        return clipped_mean(tapered_power(fids)[:, self.band.bins])

    def fids(self, most_values: float = _FLOOR_VALUES) -> Complexes | None:
        """Return evenly spread rows, whole and weighted, if the direct axis has a noise floor."""
        direct = self.acquisition.schedules[-1]
        if not has_floor(direct):
            return None
        weights = np.broadcast_to(self.root_scans[..., 0], self.values.shape[:-1]).ravel()
        measured = np.flatnonzero(weights)
        chosen = measured[:: -max(int(len(measured) * direct.rows / most_values), 1)]
        rows = self.values.reshape(len(weights), -1)[chosen]
        if self.band is not None:
            rows = self.band.restore(rows)
        if self.outside is not None:
            rows += self.outside.reshape(len(weights), -1)[chosen]
        fids = (rows * weights[chosen, None]).reshape(len(chosen), len(direct), -1)
        return np.asarray(fids.swapaxes(1, 2).reshape(-1, len(direct)))


def squares(values: Complexes) -> float:
    """Return Σ|values|²."""
    return float(np.vdot(values, values).real)


def checked_data(data: ArrayLike, acquisition: Acquisition) -> Complexes:
    """Refuse data that are not finite, or not those of one acquisition."""
    check_one(acquisition)
    return _of_its_shape(complexes("data", data), acquisition, "data")


def _of_its_shape(values: Complexes, acquisition: Acquisition, name: str) -> Complexes:
    if values.shape != acquisition.shape:
        hint = ": dimensions are in array order, the direct one last"
        if any(acquisition.hypercomplex):
            hint += ", and a hypercomplex point takes a cos row and a sin row"
        raise ValueError(
            f"{name} has shape {values.shape}, but the acquisition has {acquisition.shape}{hint}"
        )
    return values


def observe(
    data: ArrayLike, acquisition: Acquisition, name: str = "data", needs_signal: bool = True
) -> tuple[Complexes, Observation]:
    """Check one acquisition's data, without copying them if they are complex and in C order."""
    check_one(acquisition)
    if np.ma.is_masked(data):
        raise ValueError(f"{name} has masked values: give their points zero scans instead")
    ready = type(data) is np.ndarray and data.dtype == np.complex128 and data.flags.c_contiguous
    values = np.asarray(data, np.complex128) if ready else complexes(name, data)
    values = _of_its_shape(values, acquisition, name)
    if not ready and not np.iscomplexobj(data) and not all(acquisition.pseudo):
        raise TypeError(
            f"{name} holds real numbers, but the model is of a complex FID: give real + 1j * "
            "imaginary, in the time domain"
        )
    with np.errstate(all="ignore"):
        observation = Observation(whiten(values, acquisition), acquisition)
        energy = observation.energy
    if not energy < 1e250:  # one sum finds NaN and inf too, at a tenth of the cost of isfinite
        complexes(name, values)
        raise ValueError(f"{name} is so large that its squares overflow: scale it toward 1")
    if energy < 1e-200 and (acquisition.sigma is None or energy > 0) and values.any():
        raise ValueError(f"{name} is so small that its squares underflow: scale it toward 1")
    if energy == 0 and needs_signal and acquisition.sigma is None:
        raise ValueError(f"{name} is zero everywhere, so it shows neither signal nor noise")
    return values, observation


def observe_all(
    data: ArrayLike, acquisitions: Sequence[Acquisition]
) -> list[tuple[Complexes, Observation]]:
    """Check for one array per acquisition."""
    if not isinstance(data, Sequence | np.ndarray) or len(data) != len(acquisitions):
        raise ValueError(
            f"there is a list of {plural(len(acquisitions), 'acquisition')}, so data must be a "
            "list of as many arrays"
        )
    arrays: list[Any] = list(data)
    pairs = enumerate(zip(arrays, acquisitions, strict=True))
    return [observe(values, acquisition, f"data[{i}]") for i, (values, acquisition) in pairs]
