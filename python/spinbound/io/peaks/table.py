"""The peak table: one row per peak, in ppm and Hz, with everything needed to read it back."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, SpinboundWarning, floats, listing, plural
from spinbound._files import PathLike
from spinbound.acquisition.acquisition import Acquisition
from spinbound.io.peaks.headings import column_name
from spinbound.io.peaks.knowledge import to_cells
from spinbound.models.components import check_ndim
from spinbound.models.peaks import Peaks
from spinbound.report.parameters import ERROR_WORDS, over_bound_column
from spinbound.report.table import Column, Table

_STORED = ("amplitude", "phase", "frequency", "decay", "gaussian", "coupling", "indirect_phase")


def read_back_notes(peaks: Peaks) -> list[str]:
    """What a written table takes as known, though it was fitted."""
    trends = [peaks._layout.groups[name] for name in peaks._knowledge.trends]
    values = (f"{g.name} = {float(peaks.parameters[g.name]):.6g} {g.unit}".rstrip() for g in trends)
    stated = listing(values)
    return [f"Read back as a model, this table takes {stated} as known."] if trends else []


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
    errors = {} if std is None else checked_errors(std, values)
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
    rows = zip(*cells, strict=True)
    version = 2 if "coupling" in values else 1  # a reader of version 1 would take singlets
    return Table(title, columns, rows, notes, kind="peaks", version=version, facts=facts)


def checked_errors(std: Mapping[str, ArrayLike], values: Mapping[str, Floats]) -> dict[str, Floats]:
    """Each group's errors, which must have the shape of its values."""
    errors = {name: np.asarray(std[name], np.float64) for name in values if name in std}
    for name, group in values.items():
        if name not in errors or errors[name].shape != group.shape:
            raise ValueError(
                f"std needs {name} of shape {group.shape}, as a fit of these peaks has"
            )
    return errors
