"""What `quantify` returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from spinbound._checks import Complexes, Floats, frozen, listing
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.signal import signal
from spinbound.models.sum import Sum
from spinbound.mrs.axis import absorption
from spinbound.mrs.background import Scale
from spinbound.mrs.doubts import cautions_of, doubts_of
from spinbound.mrs.estimate import Fitted
from spinbound.mrs.names import CREATINE, among, usual, usual_sums
from spinbound.mrs.signals import Signals
from spinbound.mrs.tissue import Tissue
from spinbound.report.parameters import ERROR_WORDS
from spinbound.report.table import Cell, Column, Table, Tabular

COLUMNS = (
    Column("metabolite"),
    Column("concentration", error="std"),
    Column("unit"),
    Column("std", style="error", words=ERROR_WORDS),
    Column("relative", style="percent", digits=2),
    Column("ratio", "/Cr+PCr", error="ratio_std"),
    Column("ratio_std", "ratio std", style="error", words={0.0: "", math.inf: "undetermined"}),
)


class Scaling(NamedTuple):
    """From amplitudes of the basis to concentrations."""

    factor: float = 1.0
    error: float = 0.0  # relative
    unit: str = ""


class Sums(Mapping[str, float]):
    """A number for each row of the table, and for any other sum of labels, as in ``"Glu+Gln"``."""

    def __init__(self, rows: Sequence[str], function: Callable[[str], float]) -> None:
        self._rows, self._function = rows, function

    def __getitem__(self, name: str) -> float:
        return self._function(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return repr(dict(self))


def _fact(name: str) -> property:
    return property(lambda self: self._facts[name])


class Concentrations(Tabular):
    """The numbers of a `Quantification`, without its spectrum and model. It prints as a table.

    Attributes
    ----------
    labels
        The signals of the basis, and then the simulated ones.
    unit
        "mM" with water; else "", for the units of the basis.
    linewidth
        The full width at half height of a singlet, in Hz.
    snr
        The height of the fitted metabolites' spectrum over the standard deviation of its noise.
    shift, phase, phase_slope
        By which the data differed from the basis: ppm, radians in the middle of the region, and
        radians per ppm.
    misfit
        The residual over the noise; 1 for a fit to the noise. The errors rest on the residual.
    notes, doubts
        What was done, and what `quantify` warns of, in sentences.
    """

    def __init__(self, found: Fitted, scaling: Scaling, notes: Sequence[str]) -> None:
        signals = found.signals
        tissue = cast(Tissue, found.model.model)
        share = signals.macromolecule_share(tissue.amplitude) if signals.lcmodel_priors else 0.0
        amounts = signals.amounts * scaling.factor
        self._error = math.hypot(scaling.error, share / 2)  # see doubts.py
        self._values = amounts @ found.model.amplitude
        self._covariance = amounts @ found.choice.covariance @ amounts.T
        self._undetermined = found.choice.undetermined * scaling.factor**2
        self._labels, self._unit = signals.labels, scaling.unit
        own = [n for n, flag in zip(self._labels, signals.metabolite, strict=True) if flag]
        self._rows = [*own, *usual_sums(own), *(n for n in self._labels if n not in own)]
        fid = signal(tissue._only(signals.metabolite), signals.acquisition)
        height = absorption(fid, 8).max()
        self._facts = {
            "linewidth": _linewidth(tissue, signals),
            "snr": float(height / math.sqrt(len(fid)) / found.noise),
            "shift": found.alignment.shift / signals.mhz,
            "phase": math.remainder(found.alignment.phase, 2 * math.pi),
            "phase_slope": found.alignment.slope,
            "misfit": found.sigma / found.noise,
        }
        self._notes = [*notes, *(["removed residual water"] if found.water_removed else [])]
        if signals.lcmodel_priors:
            self._notes.append(
                "the basis has no macromolecules: simulated them, with a brain's priors"
            )
        self._doubts = list(doubts_of(self, found, share))
        self._cautions = cautions_of(self, share)

    linewidth = _fact("linewidth")
    snr = _fact("snr")
    shift = _fact("shift")
    phase = _fact("phase")
    phase_slope = _fact("phase_slope")
    misfit = _fact("misfit")

    @property
    def labels(self) -> tuple[str, ...]:
        return self._labels

    @property
    def unit(self) -> str:
        return self._unit

    @property
    def notes(self) -> list[str]:
        return [*self._notes, *self._cautions, *self._doubts]

    @property
    def doubts(self) -> list[str]:
        return list(self._doubts)

    @property
    def concentration(self) -> Sums:
        """By label, or by any sum of labels."""
        return Sums(self._rows, lambda name: float(self._weights(name) @ self._values))

    @property
    def std(self) -> Sums:
        """The standard errors of `concentration`; inf for what the data cannot determine."""

        def std(name: str) -> float:
            scaling = self._error * self.concentration[name]
            return math.hypot(self._std(self._weights(name)), scaling)

        return Sums(self._rows, std)

    @property
    def relative(self) -> Sums:
        """`std` over `concentration`; inf for a concentration of zero."""

        def relative(name: str) -> float:
            value = abs(self.concentration[name])
            return self.std[name] / value if value else math.inf

        return Sums(self._rows, relative)

    @property
    def ratio(self) -> Sums:
        """`concentration` over that of Cr+PCr."""
        return Sums(self._rows, lambda name: self.ratio_of(name)[0])

    @property
    def ratio_std(self) -> Sums:
        """The standard errors of `ratio`."""
        return Sums(self._rows, lambda name: self.ratio_of(name)[1])

    @property
    def covariance(self) -> Floats:
        """That of the concentrations, in the order of `labels`."""
        return self._covariance + self._error**2 * np.outer(self._values, self._values)

    def ratio_of(self, name: str, to: str | None = None) -> tuple[float, float]:
        """Return the ratio of one sum to another, by default to Cr+PCr, and its standard error."""
        to = to or "+".join(among(CREATINE, self._labels)) or "Cr+PCr"
        above, below = self._weights(name), self._weights(to)
        if not (total := float(below @ self._values)) > 0:
            return math.nan, math.inf
        ratio = float(above @ self._values) / total
        return ratio, self._std(above - ratio * below) / total

    def table(self) -> Table:
        """Return one row for each metabolite, usual sum and background signal."""
        summary = (
            f"linewidth {self.linewidth:.1f} Hz, signal-to-noise {self.snr:.0f}, residual "
            f"{self.misfit:.2f} times the noise; shift {self.shift:.3f} ppm, phase "
            f"{math.degrees(self.phase):.0f}° and {math.degrees(self.phase_slope):.1f}°/ppm"
        )
        title = "Concentrations" + ("" if self._unit else ", in the units of the basis")
        notes, rows = [summary, *self.notes], map(self._row, self._rows)
        return Table(title, COLUMNS, rows, notes, kind="concentrations", facts=self._facts)

    def _row(self, name: str) -> tuple[Cell, ...]:
        ratio: tuple[Cell, Cell] = (None, None)
        if self._weights_of(among(CREATINE, self._labels)) @ self._values > 0:
            ratio = self.ratio_of(name)
        relative = self.relative[name] if self.relative[name] < 10 else None
        return name, self.concentration[name], self._unit or None, self.std[name], relative, *ratio

    def _weights_of(self, labels: Sequence[str]) -> Floats:
        return np.isin(self._labels, labels).astype(np.float64)

    def _weights(self, name: str) -> Floats:
        parts = [name] if name in self._labels else [part.strip() for part in str(name).split("+")]
        found = [
            [part] if part in self._labels else among([usual(part)], self._labels) for part in parts
        ]
        if missing := [part for part, labels in zip(parts, found, strict=True) if not labels]:
            raise KeyError(
                f"the basis has no {listing(missing)}: it has {listing(self._labels, 40)}"
            )
        return np.asarray(np.sum([self._weights_of(labels) for labels in found], axis=0))

    def _std(self, weights: Floats) -> float:
        variance = float(weights @ self._covariance @ weights)
        return (
            math.inf if variance > weights**2 @ self._undetermined else math.sqrt(max(variance, 0))
        )


class Quantification(Concentrations):
    """What `quantify` returns: `Concentrations`, with the spectrum and its fitted model."""

    def __init__(self, found: Fitted, scaling: Scaling, scans: float, notes: Sequence[str]) -> None:
        super().__init__(found, scaling, notes)
        signals = found.signals
        self._model, self._data, self._signals = found.model, frozen(found.data), signals
        schedule = signals.acquisition.schedules[0].replace(scans=scans)
        sigma = found.sigma * math.sqrt(scans)
        self._acquisition = signals.acquisition.replace(schedules=schedule, sigma=sigma)

    @property
    def model(self) -> Sum:
        """The fitted model with its priors, for `crlb` and maps; in the units of the basis."""
        return self._model

    @property
    def acquisition(self) -> Acquisition:
        """That of `data`, with the sigma that the errors rest on."""
        return self._acquisition

    @property
    def data(self) -> Complexes:
        """The FID as fitted: combined, corrected, aligned to the basis, and cut once faded."""
        return self._data

    @property
    def residual(self) -> Complexes:
        """`data` less the model's signal. Only its spectrum within the region was fitted."""
        return self._data - signal(self._model, self._acquisition)

    def _numbers(self) -> Concentrations:
        """The part that is small enough to keep for each of many files."""
        numbers = object.__new__(Concentrations)
        heavy = ("_model", "_data", "_signals", "_acquisition")
        vars(numbers).update({name: v for name, v in vars(self).items() if name not in heavy})
        return numbers


def _linewidth(tissue: Tissue, signals: Signals) -> float:
    """Of the basis's own singlet under the fitted lineshape."""
    t, own = signals.times - signals.times[0], signals.scale or Scale(1.0)
    decay, gaussian = own.decay + tissue.decay[0], own.gaussian + tissue.gaussian[0]
    fid = tissue._changed_lineshape().factor(t) * np.exp(-(decay + gaussian * t) * t)
    line = absorption(fid, 64)
    return float(np.count_nonzero(line > line.max() / 2) / (len(line) * t[1]))
