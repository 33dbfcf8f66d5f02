"""The direct axis of an in-vivo spectrum, and its Fourier transform."""

from __future__ import annotations

import numpy as np

from spinbound._checks import Complexes, Floats
from spinbound.acquisition.acquisition import Acquisition, check_one
from spinbound.spectra.floor import even_dwell


def direct_axis(acquisition: Acquisition) -> Acquisition:
    """The last schedule alone, with one scan and no sigma, if it is fit for a spectrum."""
    check_one(acquisition)
    direct = acquisition.schedules[-1]
    if acquisition.mhz is None or acquisition.carrier_ppm is None:
        raise ValueError("the acquisition has no ppm scale: give it mhz and carrier_ppm")
    if direct.ndim != 1 or direct.hypercomplex[0] or even_dwell(direct) is None:
        raise ValueError(
            "in-vivo spectra need a complex direct axis with even times and equal scans"
        )
    return Acquisition(
        direct.replace(scans=1),
        mhz=acquisition.mhz[-1],
        carrier_ppm=acquisition.carrier_ppm[-1],
        nuclei=acquisition.nuclei[-1:],
        noise_ar=acquisition.noise_ar,
    )


def times_of(direct: Acquisition) -> Floats:
    return direct.schedules[0].times[:, 0]


def frequencies(direct: Acquisition, size: int | None = None) -> Floats:
    """Hz of the FID's Fourier transform, zero filled to `size`."""
    t = times_of(direct)
    return np.asarray(np.fft.fftfreq(size or len(t), t[1] - t[0]), np.float64)


def hz_per_ppm(direct: Acquisition) -> float:
    return float(direct.hz(1.0) - direct.hz(0.0))


def is_proton(direct: Acquisition) -> bool:
    """An unnamed nucleus is taken for 1H."""
    return direct.nuclei[0] in (None, "1H")


def absorption(fid: Complexes, filling: int) -> Floats:
    """The real spectrum at `filling` times the points, with the first point halved."""
    return np.asarray(np.fft.fft(fid, filling * len(fid)).real - fid[0].real / 2)
