"""One acquisition's data, checked, and weighted so that their noise is even and white."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Complexes, Floats, complexes, plural
from spinbound.acquisition.acquisition import Acquisition
from spinbound.estimation.floor import Floor, has_floor, noise_floor
from spinbound.models.signal import scans_of_data, whiten

_FLOOR_VALUES = 8192  # enough for sigma to about 1%


class Observation:
    """Data with their acquisition. `prepared` is what the kernel's misfit takes."""

    def __init__(self, data: Complexes, acquisition: Acquisition) -> None:
        self.data = data
        self.acquisition = acquisition

    def like(self, data: Complexes) -> Observation:
        """Other data, seen in the same way."""
        return Observation(data, self.acquisition)

    @cached_property
    def prepared(self) -> Complexes:
        return whiten(self.data, self.acquisition)

    @cached_property
    def root_scans(self) -> Floats:
        return np.sqrt(scans_of_data(self.acquisition))

    @cached_property
    def weighted(self) -> Complexes:
        """The data on their time axes, with white noise of one scan's sigma."""
        if self.root_scans.size == 1 and self.root_scans.item() == 1:
            return self.prepared
        return self.prepared * self.root_scans

    @cached_property
    def count(self) -> int:
        """The number of real values measured."""
        schedules = self.acquisition.schedules
        return 2 * math.prod(int(np.count_nonzero(s.scans)) * s.rows // len(s) for s in schedules)

    @cached_property
    def energy(self) -> float:
        """The sum of squares of `weighted`."""
        if self.root_scans.size == 1:
            return squares(self.prepared) * float(self.root_scans.item()) ** 2
        return squares(self.weighted)

    def floor(self, most_values: float = _FLOOR_VALUES) -> Floor | None:
        """Estimate the noise between the lines; None if the direct axis does not allow it."""
        fids = self.fids(most_values)
        return None if fids is None else noise_floor(fids)

    def fids(self, most_values: float = _FLOOR_VALUES) -> Complexes | None:
        """Return evenly spread rows, weighted, if the direct axis has a noise floor."""
        direct = self.acquisition.schedules[-1]
        if not has_floor(direct):
            return None
        rows = whiten(self.data, self.acquisition).reshape(-1, direct.rows)
        weights = np.broadcast_to(self.root_scans[..., 0], self.data.shape[:-1]).ravel()
        measured = np.flatnonzero(weights)
        chosen = measured[:: -max(int(len(measured) * direct.rows / most_values), 1)]
        fids = (rows[chosen] * weights[chosen, None]).reshape(len(chosen), len(direct), -1)
        return np.asarray(fids.swapaxes(1, 2).reshape(-1, len(direct)))


def squares(values: Complexes) -> float:
    """Return Σ|values|²."""
    return float(np.vdot(values, values).real)


def observe(
    data: ArrayLike, acquisition: Acquisition, name: str = "data", needs_signal: bool = True
) -> Observation:
    """Check one acquisition's data, without copying them if they are complex and in C order."""
    if not isinstance(acquisition, Acquisition):
        raise TypeError(f"acquisition must be one Acquisition, not {acquisition!r:.60}")
    if np.ma.is_masked(data):
        raise ValueError(f"{name} has masked values: give their points zero scans instead")
    ready = type(data) is np.ndarray and data.dtype == np.complex128 and data.flags.c_contiguous
    values = np.asarray(data, np.complex128) if ready else complexes(name, data)
    if values.shape != acquisition.shape:
        hint = ": dimensions are in array order, the direct one last"
        if any(acquisition.hypercomplex):
            hint += ", and a hypercomplex point takes a cos row and a sin row"
        raise ValueError(
            f"{name} has shape {values.shape}, but the acquisition has {acquisition.shape}{hint}"
        )
    if not ready and not np.iscomplexobj(data) and not all(acquisition.pseudo):
        raise TypeError(
            f"{name} holds real numbers, but the model is of a complex FID: give real + 1j * "
            "imaginary, in the time domain"
        )
    observation = Observation(values, acquisition)
    with np.errstate(all="ignore"):
        energy = observation.energy
    if not energy < 1e250:  # one sum finds NaN and inf too, at a tenth of the cost of isfinite
        complexes(name, values)
        raise ValueError(f"{name} is so large that its squares overflow: scale it toward 1")
    if energy < 1e-200 and (acquisition.sigma is None or energy > 0) and values.any():
        raise ValueError(f"{name} is so small that its squares underflow: scale it toward 1")
    if energy == 0 and needs_signal and acquisition.sigma is None:
        raise ValueError(f"{name} is zero everywhere, so it shows neither signal nor noise")
    return observation


def observe_all(data: ArrayLike, acquisitions: Sequence[Acquisition]) -> list[Observation]:
    """Check for one array per acquisition."""
    if not isinstance(data, Sequence | np.ndarray) or len(data) != len(acquisitions):
        raise ValueError(
            f"there is a list of {plural(len(acquisitions), 'acquisition')}, so data must be a "
            "list of as many arrays"
        )
    arrays: list[Any] = list(data)
    pairs = enumerate(zip(arrays, acquisitions, strict=True))
    return [observe(values, acquisition, f"data[{i}]") for i, (values, acquisition) in pairs]
