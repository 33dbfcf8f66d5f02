"""Processed spectra out, as NMRPipe and UCSF (Sparky) files."""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, SpinboundWarning, listing, plural, reals
from spinbound._files import PathLike, write_whole
from spinbound._optional import require
from spinbound.acquisition.acquisition import Acquisition
from spinbound.fitting.display.spectra import spectra_of
from spinbound.fitting.display.subject import subject_of
from spinbound.fitting.region.region import RegionOption
from spinbound.fitting.result import Fit
from spinbound.spectra.processing import Phasing, SpectrumAxis, Window, checked_window

SUFFIXES = dict.fromkeys((".ft", ".ft1", ".ft2", ".ft3", ".pipe"), "nmrpipe") | {".ucsf": "ucsf"}
PARTS = ("data", "model", "residual")


def write_spectrum(
    path: PathLike,
    data: ArrayLike | Fit,
    acquisition: Acquisition | None = None,
    *,
    part: Literal["data", "model", "residual"] = "data",
    region: RegionOption = None,
    window: Window = "cosine",
    phase: ArrayLike | Literal["magnitude"] | None = None,
    format: Literal["nmrpipe", "ucsf"] | None = None,
) -> None:
    """Write the phased, windowed spectrum of 1-D to 3-D FIDs or of a `Fit`, with any gaps filled.

    Parameters
    ----------
    path
        NMRPipe for .ft, .ft1, .ft2, .ft3 and .pipe, and UCSF for .ucsf; or give `format`.
    data, acquisition
        FIDs and their acquisition, or a `Fit` alone.
    part
        Which spectrum of a `Fit` to write. All three have the same axes, phases and scale.
    region
        The Hz to write, as for `relax`. By default a fit's own region, or else everything.
    window
        "cosine" (squared), "sine", "none", or an exponential's line broadening in Hz.
    phase
        The lines' phase at the carrier in radians, one for each dimension; or a pair for each, of
        that and the seconds by which it starts late; or "magnitude". By default it is found.

    Examples
    --------
    >>> import nmrglue
    >>> acq = sb.Acquisition(sb.uniform(512, 1e-3), mhz=500, carrier_ppm=4.7, nuclei="1H")
    >>> sb.write_spectrum("proton.ft1", sb.signal(sb.Peaks(1, 250, 20, phase=1), acq), acq)
    >>> header, values = nmrglue.pipe.read("proton.ft1")
    >>> print(round(nmrglue.pipe.make_uc(header, values).ppm(values.argmax()), 3))
    5.2
    """
    fids, acquisition, model, box = subject_of(data, acquisition, region)
    if part not in PARTS:
        raise ValueError(f'part is {part!r}: give "data", "model" or "residual"')
    if part != "data" and model is None:
        raise ValueError(f"only a fit has a {part}: give the Fit in place of data and acquisition")
    kind = checked_format(path, format, acquisition)
    magnitude = isinstance(phase, str) and phase == "magnitude"
    phasing = None if phase is None or magnitude else _phasing(phase, acquisition)
    options: dict[str, Any] = {"window": checked_window(window), "magnitude": magnitude}
    spectra = spectra_of(fids, acquisition, model, box, phasing=phasing, **options)
    if phasing is not None and spectra.phasing is None:
        raise ValueError(
            "echoes, and data with a complex indirect dimension, have no pure absorption and are "
            "written as magnitudes: leave out phase"
        )
    save_spectrum(path, getattr(spectra, part), spectra.axes, kind)


def checked_format(path: PathLike, format: str | None, acquisition: Acquisition) -> str:
    """Return the format, if it can hold this acquisition's spectrum; warn of a missing scale."""
    kind = format or SUFFIXES.get(Path(path).suffix.lower())
    if kind is None or kind not in SUFFIXES.values():
        what = f"format is {format!r}" if format else f"{path}: its name says no format"
        raise ValueError(f'{what}: end it in {listing(SUFFIXES)}, or give "nmrpipe" or "ucsf"')
    if acquisition.ndim > 3:
        raise ValueError(
            f"{path}: the data have {acquisition.ndim} dimensions, and a spectrum is written with "
            "up to 3: write one plane of a series at a time"
        )
    if kind == "ucsf" and acquisition.ndim == 1:
        raise ValueError(f"{path}: Sparky and nmrglue read no 1-D UCSF file: write it as .ft1")
    require("nmrglue", "writing a spectrum")
    if acquisition.carrier_ppm is None:
        warnings.warn(
            f"{path}: the acquisition has no ppm scale, so the file has the carrier at 0 ppm, and "
            f"{'1 Hz' if acquisition.mhz is None else 'mhz'} to the ppm: give mhz and carrier_ppm",
            SpinboundWarning,
            stacklevel=3,
        )
    return kind


def _phasing(phase: ArrayLike, acquisition: Acquisition) -> Phasing:
    values, ndim = np.atleast_1d(reals("phase", phase)), acquisition.ndim
    if values.shape not in ((ndim,), (ndim, 2)):
        raise ValueError(
            f"phase has shape {values.shape}, but the acquisition has {plural(ndim, 'dimension')}: "
            f"give ({ndim},) radians, or ({ndim}, 2) with a delay in seconds beside each"
        )
    return Phasing(values, np.zeros(ndim)) if values.ndim == 1 else Phasing(*values.T)


def axis_labels(axes: Sequence[SpectrumAxis]) -> list[str]:
    """NMRPipe's names of the axes, which must differ: "15N" and "1H", or "1Hy" and "1Hx"."""
    names = [(axis.nucleus or "ID" * axis.series)[:6] for axis in axes]
    pairs = zip(names, "zyx"[-len(axes) :], strict=True)
    return [n + letter if names.count(n) > 1 and n else n or letter.upper() for n, letter in pairs]


def save_spectrum(path: PathLike, values: Floats, axes: Sequence[SpectrumAxis], kind: str) -> None:
    """Write real values in one file, whole or not at all."""
    nmrglue = require("nmrglue", "writing a spectrum")
    if (top := np.abs(values).max()) > 1e38 or 0 < top < 1e-30:
        raise ValueError(f"{path}: single precision cannot hold {top:.3g}: scale the data toward 1")
    values = values.astype(np.float32)
    described: dict[Any, Any] = {"ndim": len(axes)}
    for r, (axis, label) in enumerate(zip(axes, axis_labels(axes), strict=True)):
        name = (axis.nucleus or label)[:5] if kind == "ucsf" else label
        described[r] = _universal(axis) | {"label": name.encode("ascii", "replace").decode()}
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / "spectrum"
        if kind == "ucsf":
            header = nmrglue.sparky.create_dic(described, datetime.now(), user="")
            nmrglue.sparky.write(str(draft), header, values)
        else:
            header = nmrglue.pipe.create_dic(described, datetime.now())
            low, high = float(values.min()), float(values.max())
            header |= {"FDMIN": low, "FDMAX": high, "FDDISPMIN": low, "FDDISPMAX": high}
            # All planes are in this file, as in a stream from xyz2pipe.
            header |= {"FDSCALEFLAG": 1.0, "FDPIPEFLAG": float(len(axes) > 2), "FDFILECOUNT": 1.0}
            nmrglue.pipe.write_single(str(draft), header, values)
        write_whole(path, draft.read_bytes())


def _universal(axis: SpectrumAxis) -> dict[str, Any]:
    """An axis as nmrglue describes it. Both formats state the shift of point size / 2, from 0."""
    size = len(axis.hz)
    entries = {"size": size, "complex": False, "encoding": "states"}
    entries |= {"time": axis.series, "freq": not axis.series}
    if axis.series:  # the planes are numbered down to 1
        return entries | {"sw": size, "obs": 1.0, "car": size / 2}
    mhz = axis.mhz or 1.0
    middle = axis.hz[size // 2] / mhz + (axis.carrier_ppm or 0.0)
    width = size * abs(axis.hz[1] - axis.hz[0])
    return entries | {"sw": width, "obs": abs(mhz), "car": middle * abs(mhz)}
