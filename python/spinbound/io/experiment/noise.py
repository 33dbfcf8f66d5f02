"""The [noise] table."""

from __future__ import annotations

import numpy as np

from spinbound._checks import Complexes, positive, reals
from spinbound.acquisition.acquisition import Acquisition
from spinbound.io.experiment.grids import with_scans
from spinbound.io.experiment.models import StatedModel
from spinbound.io.experiment.sampling import Sampling
from spinbound.io.experiment.section import Section
from spinbound.models.echo_train import EchoTrain
from spinbound.models.noise import sigma_from_db, sigma_from_peak_snr, sigma_from_snr
from spinbound.models.peaks import Peaks

LEVELS = {"sigma": (), "db": (), "snr": ("pilot_scans",), "peak_snr": ("pilot_scans", "peak")}


def noise_from(
    section: Section, stated: StatedModel, sampling: Sampling
) -> tuple[Acquisition, str]:
    """Return the planned acquisition with its noise, and a sentence on where that came from.

    A fitted peak table supplies what is not stated.
    """
    section.allow(*LEVELS, "peak", "pilot_scans", "ar")
    level = section.one_of(*LEVELS)
    for option in ("peak", "pilot_scans"):
        if option in section and option not in LEVELS.get(level or "", ()):
            owners = " or ".join(name for name, options in LEVELS.items() if option in options)
            raise section.error(f"{option} goes only with {owners}")
    with section.located():
        taps = _taps(section) if "ar" in section else stated.noise_ar
        planned = seen = sampling.planned.replace(noise_ar=taps)
        if "pilot_scans" in section:
            scans = positive("pilot_scans", section.get("pilot_scans"))
            seen = with_scans(sampling.full, scans).replace(noise_ar=taps)
        if level is None:
            sigma = stated.sigma or planned.sigma
        elif level == "db":
            sigma = sigma_from_db(section.get(level))
        elif level == "snr":
            sigma = sigma_from_snr(stated.model, seen, section.get(level))
        elif level == "peak_snr":
            if not isinstance(stated.model, Peaks | EchoTrain):
                raise ValueError("metabolites have no one peak height: give sigma, snr or db")
            sigma = sigma_from_peak_snr(
                stated.model, seen, section.get(level), peak=section.get("peak")
            )
        else:
            sigma = section.get(level)
        acquisition = planned.replace(sigma=sigma)
    source = f"{level} = {section.get(level)}" if level else "the peak table"
    if "pilot_scans" in section:
        source += f" on the whole grid with {section.get('pilot_scans')} scans"
    derived = level != "sigma" and (level or stated.sigma)
    return (
        acquisition,
        f"Noise: sigma is {sigma:.4g} in one scan, from {source}." if derived else "",
    )


def noise_alone(section: Section, planned: Acquisition) -> Acquisition:
    """Add the noise of a file without a model, where a ratio has no signal to refer to."""
    level = section.allow(*LEVELS, "peak", "pilot_scans", "ar").one_of(*LEVELS)
    with section.located():
        sigma = sigma_from_db(section.get("db")) if level == "db" else section.get("sigma")
        return planned.replace(sigma=sigma, noise_ar=_taps(section) if "ar" in section else None)


def _taps(section: Section) -> Complexes:
    """TOML has no complex numbers, so a coefficient is a number or a pair [real, imaginary]."""
    given = section.get("ar")
    taps = []
    for item in given if isinstance(given, list) else [given]:
        parts = reals("ar", item)
        if parts.shape not in ((), (2,)):
            raise ValueError(f"ar holds {item!r:.40}: give a number, or [real, imaginary]")
        taps.append(complex(*np.atleast_1d(parts)))
    return np.array(taps, np.complex128)
