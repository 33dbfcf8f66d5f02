"""`write_peaks`: our own table, or another program's list."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import SpinboundWarning, listing, plural
from spinbound._files import PathLike, write_whole
from spinbound._optional import require
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.windows import spectral_dimensions
from spinbound.fitting.display.phasing import of_lines
from spinbound.fitting.display.spectra import spectra_of
from spinbound.fitting.display.subject import subject_of
from spinbound.fitting.geometry import geometry_of
from spinbound.fitting.result import Fit
from spinbound.io.peaks import programs
from spinbound.io.peaks.appearance import appearance
from spinbound.io.peaks.table import checked_errors, peak_table, read_back_notes, warn_of_links
from spinbound.models.components import check_ndim
from spinbound.models.model import Model
from spinbound.models.peaks import Peaks
from spinbound.spectra.gridding import WholeGrid
from spinbound.spectra.processing import Phasing, SpectrumAxis, make_axes


def write_peaks(
    path: PathLike,
    peaks: Peaks | Fit,
    acquisition: Acquisition | None = None,
    *,
    std: Mapping[str, ArrayLike] | None = None,
    misfit: ArrayLike | None = None,
    format: Literal["table", "sparky", "nmrpipe", "nef"] | None = None,
) -> None:
    """Write the table that `read_peaks` reads back without loss: CSV, or JSON for a .json path.

    Parameters
    ----------
    peaks
        `Peaks`; or a `Fit` of them, which brings its own acquisition, errors and misfit.
    acquisition
        It gives the ppm scales, and the noise, which the table keeps.
    std
        The errors by group, as ``fit.std`` or ``bound.std`` holds them.
    misfit
        One number per peak, as ``fit.misfit``.
    format
        "sparky", "nmrpipe" (a .tab) or "nef" writes a list for that program instead. Its places,
        heights and widths are those in the spectrum of `write_spectrum`.

    Examples
    --------
    >>> acq = sb.Acquisition(sb.uniform(256, 1e-3), mhz=600, carrier_ppm=4.7, nuclei="1H")
    >>> sb.write_peaks("peaks.csv", sb.Peaks(1, 120, 20, labels=["HA"]), acq)
    >>> print(sb.read_peaks("peaks.csv", acq).labels)
    ('HA',)
    """
    if format not in (None, "table", *programs.WRITERS):
        raise ValueError(f'format is {format!r}: give "table", "sparky", "nmrpipe" or "nef"')
    fit, suffix = None, Path(path).suffix.lower()
    model: Any = peaks
    if isinstance(peaks, Fit):
        fit, (_, acquisition, model, _) = peaks, subject_of(peaks, acquisition)
        if model is not fit.model:
            raise TypeError("the fit joins several models: give one of fit.model.models")
        std, misfit = fit.std if std is None else std, fit.misfit if misfit is None else misfit
    elif acquisition is None:
        raise TypeError("give the peaks' acquisition too, or their Fit")
    if format in programs.WRITERS:
        check_list(path, format, acquisition, model)
        if fit is None:
            grid, geometry = WholeGrid(acquisition), geometry_of(model, acquisition)
            axes, phasing = make_axes(grid), of_lines(geometry, model._values, grid)
        else:
            spectra = spectra_of(*fit._experiment())
            axes, phasing = spectra.axes, spectra.phasing
        save_list(path, format, model, acquisition, std, axes, phasing)
        return
    table = peak_table(model, acquisition, std, notes=read_back_notes(model), misfit=misfit)
    warn_of_links(path, model)
    if format is None and suffix in programs.SUFFIXES:
        warnings.warn(
            f'{path}: this is our own table, as CSV: give format="{programs.SUFFIXES[suffix]}" for '
            'the list that its name suggests, or "table"',
            SpinboundWarning,
            stacklevel=2,
        )
    (table.to_json if suffix == ".json" else table.to_csv)(path)


def check_list(path: PathLike, kind: str, acquisition: Acquisition, model: Model | None) -> None:
    """Refuse what another program's list cannot hold."""
    if model is not None:
        if not isinstance(model, Peaks):
            raise TypeError(f"{path}: a peak list holds Peaks, not {type(model).__name__}")
        check_ndim(model.frequency.shape[1], acquisition)
    if acquisition.carrier_ppm is None:
        raise ValueError(f"{path}: such a list is in ppm, so the data need mhz and carrier_ppm")
    if not 0 < (size := len(spectral_dimensions(acquisition))) <= 3:
        raise ValueError(f"{path}: such a list has 1 to 3 shifts for each peak, not {size}")
    if kind == "nef":
        require("pynmrstar", "writing NEF")


def save_list(
    path: PathLike,
    kind: str,
    model: Any,
    acquisition: Acquisition,
    std: Mapping[str, ArrayLike] | None,
    axes: Sequence[SpectrumAxis],
    phasing: Phasing | None,
) -> None:
    """Write a list of `Peaks` for the spectrum that has these axes and phases."""
    check_list(path, kind, acquisition, model)
    errors = {} if std is None else checked_errors(std, model.parameters)
    peaks = appearance(model, acquisition, errors, axes, phasing)
    shown = np.column_stack([a.folded(hz) for a, hz in zip(peaks.axes, peaks.hz.T, strict=True)])
    if kind != "nef" and len(rows := np.flatnonzero((shown != peaks.hz).any(axis=1))):
        names = listing(model.labels[k] if model.labels else str(k) for k in rows)
        warnings.warn(
            f"{path}: {plural(len(rows), 'peak')} beyond the spectral width ({names}): the list "
            "has the folded shifts, where the spectrum shows them, and NEF or CSV the true ones",
            SpinboundWarning,
            stacklevel=3,
        )
    write_whole(path, programs.WRITERS[kind](peaks))
