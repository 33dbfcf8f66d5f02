"""The first arguments of whatever shows or writes a spectrum: a fit, or data."""

from __future__ import annotations

from numpy.typing import ArrayLike

from spinbound._checks import Complexes
from spinbound.acquisition.acquisition import Acquisition
from spinbound.fitting.region.region import Region, RegionOption
from spinbound.fitting.result import Fit
from spinbound.models.model import Model
from spinbound.spectra.observation import checked_data


def subject_of(
    data: ArrayLike | Fit,
    acquisition: Acquisition | None,
    region: RegionOption = None,
    model: Model | None = None,
) -> tuple[Complexes, Acquisition, Model | None, Region | None]:
    """Return the arguments of `spectra_of`. A fit of several experiments gives its first."""
    fitted = None
    if isinstance(data, Fit):
        if acquisition is not None or model is not None:
            raise TypeError("a Fit has its own acquisition and model: give it alone")
        values, acquisition, model, fitted = data._experiment()
    elif acquisition is None:
        raise TypeError(f"give data and their acquisition, or a Fit, not a {type(data).__name__}")
    else:
        values = checked_data(data, acquisition)
    if region is None:
        return values, acquisition, model, fitted
    chosen = Region(acquisition, region, None)
    if fitted is not None:
        chosen.excluded = fitted.excluded
    return values, acquisition, model, chosen
