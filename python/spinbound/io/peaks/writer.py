"""The peak table: one row per peak, in ppm and Hz, with everything needed to read it back."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, SpinboundWarning, floats, listing, plural
from spinbound._files import PathLike, write_whole
from spinbound._optional import require
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.windows import spectral_dimensions
from spinbound.fitting.display.phasing import of_lines
from spinbound.fitting.display.reconstruction import geometry_of
from spinbound.fitting.display.spectra import spectra_of
from spinbound.fitting.display.subject import subject_of
from spinbound.fitting.result import Fit
from spinbound.io.peaks import programs
from spinbound.io.peaks.appearance import appearance
from spinbound.io.peaks.headings import column_name
from spinbound.io.peaks.knowledge import to_cells
from spinbound.models.components import check_ndim
from spinbound.models.model import Model
from spinbound.models.peaks import Peaks
from spinbound.report.parameters import ERROR_WORDS, over_bound_column
from spinbound.report.table import Column, Table
from spinbound.spectra.gridding import WholeGrid
from spinbound.spectra.processing import Phasing, SpectrumAxis, make_axes

_STORED = ("amplitude", "phase", "frequency", "decay", "gaussian", "coupling", "indirect_phase")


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
    table = peak_table(model, acquisition, std, misfit=misfit)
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
    errors = {} if std is None else _errors(std, model.parameters)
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


def warn_of_links(path: PathLike, peaks: Peaks) -> None:
    """Say what the peak table at `path` cannot hold."""
    known = peaks._knowledge
    if links := [name for name in known.links if name not in known.trends]:
        values = (f"{name} = {float(peaks.parameters[name]):.8g}" for name in links)
        warnings.warn(
            f"{path}: a peak table has no column for {listing(values)}; what it moves is stored "
            "as tied together, with any prior and limits. to_csv of a result lists every parameter",
            SpinboundWarning,
            stacklevel=3,
        )


def peak_table(
    peaks: Peaks,
    acquisition: Acquisition,
    std: Mapping[str, ArrayLike] | None = None,
    *,
    title: str | None = None,
    notes: Iterable[str] = (),
    misfit: ArrayLike | None = None,
    source: tuple[str, Floats] | None = None,
) -> Table:
    """Tabulate peaks; on screen, the columns that repeat others in another unit are hidden.

    `source` has the name of a fit's errors, and the amplitudes' errors over their bounds.
    """
    if not isinstance(peaks, Peaks):
        raise TypeError(f"a peak table holds Peaks, not {type(peaks).__name__}; use to_csv")
    check_ndim(peaks.frequency.shape[1], acquisition)
    values = peaks.parameters
    if unstored := set(values) - {*_STORED, *peaks._knowledge.links}:
        raise ValueError(f"a peak table has no column for {listing(sorted(unstored))}; use to_csv")
    errors = {} if std is None else _errors(std, values)
    columns = [Column("index", shown=peaks.labels is None), Column("label")]
    cells: list[Iterable[Any]] = [range(len(peaks)), peaks.labels or [None] * len(peaks)]
    facts: dict[str, Any] = {}

    def add(
        name: str, heading: str | None, group: str, *index: int, unit: float = 1, at: float = 0
    ) -> None:
        """Add a group's column, in multiples of `unit` from `at`, and its error."""
        pick: tuple[slice | int, ...] = (slice(None), *index)
        name, shown = column_name(name, index), heading is not None
        if heading is not None and index and acquisition.ndim > 1:
            heading = f"F{index[0] + 1} {heading}"
        error = f"{name}_std" if errors else None
        columns.append(Column(name, heading, error, digits=6, shown=shown))
        cells.append(values[group][pick] / unit + at)
        if error:
            columns.append(Column(error, "+/-", style="error", words=ERROR_WORDS, shown=shown))
            cells.append(errors[group][pick] / abs(unit))

    def add_couplings(r: int) -> None:
        own = peaks.coupling[:, r].T
        for c in np.ndindex(peaks.coupling.shape[2:]) if "coupling" in values else ():
            heading = f"J{c[0] + 1 if c else ''} Hz"
            add("coupling", heading if own[c].any() else None, "coupling", r, *c)

    add("amplitude", "amplitude", "amplitude")
    add("phase", "phase", "phase")
    mhz, carrier = acquisition.mhz, acquisition.carrier_ppm
    for r in range(acquisition.ndim):
        if acquisition.pseudo[r]:
            add("decay", "decay 1/s", "decay", r)
            add_couplings(r)
            continue
        facts[f"nucleus_f{r + 1}"] = acquisition.nuclei[r]
        if mhz is not None and carrier is not None:
            add("ppm", "ppm", "frequency", r, unit=mhz[r], at=carrier[r])
            facts |= {f"mhz_f{r + 1}": mhz[r], f"carrier_ppm_f{r + 1}": carrier[r]}
        add("frequency", "Hz" if carrier is None or acquisition.ndim == 1 else None, "frequency", r)
        decays = not acquisition.constant_time[r]
        add("linewidth", "width Hz" if decays else None, "decay", r, unit=np.pi)
        add("decay", None, "decay", r)
        if "gaussian" in values:
            add("gaussian", "gaussian" if decays else None, "gaussian", r)
        add_couplings(r)
        if "indirect_phase" in values:
            add("indirect_phase", None, "indirect_phase", r)
    if source is not None:
        facts["errors"], ratios = source
        columns.append(over_bound_column(facts["errors"] != "bound"))
        cells.append([None if np.isnan(ratio) else ratio for ratio in ratios])
    if misfit is not None:
        if (sizes := floats("misfit", misfit)).shape != (len(peaks),):
            raise ValueError(f"misfit has shape {sizes.shape}: give one number for each peak")
        columns.append(Column("misfit", digits=2))
        cells.append(sizes)
    columns.append(Column("knowledge", shown=False))
    cells.append(to_cells(peaks))
    taps = acquisition.noise_ar
    facts["sigma"] = acquisition.sigma
    facts["noise_ar"] = None if taps is None else " ".join(f"({a.real}{a.imag:+}j)" for a in taps)
    title = plural(len(peaks), "peak") if title is None else title
    if trends := [peaks._layout.groups[name] for name in peaks._knowledge.trends]:
        stated = listing(
            f"{g.name} = {float(values[g.name]):.6g} {g.unit}".rstrip() for g in trends
        )
        notes = [*notes, f"Read back as a model, this table takes {stated} as known."]
    rows = zip(*cells, strict=True)
    version = 2 if "coupling" in values else 1  # a reader of version 1 would take singlets
    return Table(title, columns, rows, notes, kind="peaks", version=version, facts=facts)


def _errors(std: Mapping[str, ArrayLike], values: Mapping[str, Floats]) -> dict[str, Floats]:
    errors = {name: np.asarray(std[name], np.float64) for name in values if name in std}
    for name, group in values.items():
        if name not in errors or errors[name].shape != group.shape:
            raise ValueError(
                f"std needs {name} of shape {group.shape}, as a fit of these peaks has"
            )
    return errors
