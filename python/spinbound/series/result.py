"""What `fit_series` returns."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Bools, Floats, frozen, listing, plural, reals
from spinbound._files import PathLike, write_whole
from spinbound.acquisition.acquisition import Acquisition
from spinbound.fitting.result import Fit
from spinbound.models.peaks import Peaks
from spinbound.models.problem import bind
from spinbound.planning.findable import crowded
from spinbound.report.table import UNDETERMINED, Cell, Column, Table, Tabular
from spinbound.series.intensities import Intensities
from spinbound.series.laws import SeriesLaw

_FALSE_ALARM = 1e-3  # the chance that noise flags a peak that follows the law
# Of a peak's largest intensity. At a high signal-to-noise ratio no spectrometer is so steady.
_NEGLIGIBLE = 0.01


class Rates(NamedTuple):
    """The laws of F peaks."""

    rate: Floats
    std: Floats
    bound: Floats
    amplitude: Floats
    plateau: Floats

    @classmethod
    def unknown(cls, count: int) -> Rates:
        """No peak has a rate yet."""
        return cls(*(np.full(count, v) for v in (np.nan, np.inf, np.inf, np.nan, np.nan)))

    def at(self, exponent: Floats) -> Floats:
        """The intensities that they give, ``(F, planes)``."""
        decayed = np.exp(-np.outer(self.rate, exponent))
        return self.amplitude[:, None] * decayed + self.plateau[:, None]


def reduced_chi_squared(law: SeriesLaw, values: Floats, found: Intensities, rates: Rates) -> Floats:
    """Each peak's scatter about its law; nan with no plane to spare."""
    known = np.isfinite(found.values)
    errors = np.where(known, (found.values - rates.at(law.exponent(values))) / found.std, 0.0)
    dof = known.sum(axis=1) - law.unknowns
    return np.where(dof > 0, (errors**2).sum(axis=1) / np.maximum(dof, 1), np.nan)


class Series(Tabular):
    """The rates and intensities of F peaks. It prints as a table, and can be exported."""

    def __init__(
        self,
        law: SeriesLaw,
        values: Floats,
        found: Intensities,
        rates: Rates,
        model: Peaks,
        acquisition: Acquisition,
        doubts: list[str],
        listed: Peaks | None,
        search: Fit,
    ) -> None:
        from scipy.special import chdtri

        self._law, self._values, self._model = law, frozen(values.copy()), model
        self._acquisition = acquisition
        self._search = search  # of the planes' sum, or of them all: its spectrum goes in reports
        power = np.nansum((found.values / found.std) ** 2, axis=1)
        seen = power > chdtri(len(values), _FALSE_ALARM)
        self._rows = rows = np.flatnonzero(seen) if listed is None else np.arange(len(listed))
        self._labels = (listed and listed.labels) or tuple(str(k + 1) for k in range(len(rows)))
        self._intensity, self._std = frozen(found.values[rows]), frozen(found.std[rows])
        # Drifts from plane to plane are shared by all increments, and show only as scatter.
        scatter = reduced_chi_squared(law, values, found, rates)
        self._noise = rates.std[rows]
        known = np.isfinite(found.values)
        dof = np.maximum(known.sum(axis=1) - law.unknowns, 1)
        rates = rates._replace(std=rates.std * np.sqrt(np.fmax(scatter, 1)))
        determined = (seen & np.isfinite(rates.std))[rows]
        pairs = zip(rates, Rates.unknown(len(rows)), strict=True)
        self._rates = Rates(*(frozen(np.where(determined, a[rows], b)) for a, b in pairs))
        self._scatter = frozen(np.where(determined, scatter[rows], np.nan))

        known, dof = known[rows], dof[rows]
        sizes, misses = np.where(known, [self._intensity, self._intensity - self.curve()], 0.0)
        large = np.sqrt(np.mean(misses**2, axis=1)) > _NEGLIGIBLE * np.abs(sizes).max(axis=1)
        certain = self._scatter * dof > chdtri(dof, _FALSE_ALARM)
        self._deviates: Bools = frozen(large & certain)
        # The part of each error that more scans would not lower.
        self._floor = np.sqrt(np.where(certain, self._noise**2 * (self._scatter - 1), 0.0))

        drifts = (seen & found.drifts)[rows]
        self._doubts = doubts + self._own_doubts(seen[rows], known, determined, drifts)

    def _own_doubts(self, seen: Bools, known: Bools, determined: Bools, drifts: Bools) -> list[str]:
        """`known` is ``(F, planes)``, for the intensities; the others are for peaks and rates."""
        names, law, model = np.array(self._labels, dtype=str), self._law, self._model
        kinds = {
            f"the law {law.name!r} does not describe {{}}": names[self._deviates],
            "the place of {} moves from plane to plane, as when it hides a line that decays "
            "otherwise, so the errors may not hold": names[drifts],
            "there are too few increments for the lines at the direct frequency of {}, so some may "
            "be missed, and then the errors do not hold": names[
                crowded(bind(model, self._acquisition), model._values)[self._rows]
            ],
            "there is no signal at {}": names[~seen & known.any(axis=1)],
            "some planes cannot tell {} from other lines, so those intensities are undetermined": (
                names[~known.all(axis=1)]
            ),
            "the planes do not determine a rate for {}": names[
                seen & ~determined & (law.unknowns > 0)
            ],
        }
        return [words.format(listing(own, 40)) for words, own in kinds.items() if len(own)]

    @property
    def law(self) -> str:
        """The name of the law."""
        return self._law.name

    @property
    def labels(self) -> tuple[str, ...]:
        """The list's labels, or numbers from 1."""
        return self._labels

    @property
    def values(self) -> Floats:
        """Each plane's delay, gradient or other value."""
        return self._values

    @property
    def frequency(self) -> Floats:
        """The fitted positions in Hz, ``(F, R)``; zero in the pseudo dimension."""
        return np.asarray(self._model.frequency[self._rows])

    @property
    def rate(self) -> Floats:
        """``(F,)``, in 1/s, or D for diffusion; nan where there is none, as with the law "free"."""
        return self._rates.rate

    @property
    def rate_std(self) -> Floats:
        """The errors that hold on these data; inf where there is no rate."""
        return self._rates.std

    @property
    def rate_bound(self) -> Floats:
        """The errors that white noise alone would give."""
        return self._rates.bound

    @property
    def intensity(self) -> Floats:
        """Each peak's amplitude in each plane, ``(F, planes)``."""
        return self._intensity

    @property
    def intensity_std(self) -> Floats:
        """Their errors, but for a factor that all planes of a peak share."""
        return self._std

    @property
    def reduced_chi_squared(self) -> Floats:
        """Each peak's scatter about the law, over the errors of its intensities."""
        return self._scatter

    @property
    def deviates(self) -> Bools:
        """Flags the peaks that do not follow the law."""
        return self._deviates

    @property
    def acquisition(self) -> Acquisition:
        """That of the data, with the sigma found or given; for diffusion its times are b."""
        return self._acquisition

    @property
    def model(self) -> Peaks:
        """All peaks of an exponential series, the listed ones first, for bounds and designs."""
        if self.law != "exponential":
            raise AttributeError(f"a series with the law {self.law!r} has no model: Peaks decay")
        return self._model

    @property
    def notes(self) -> list[str]:
        """What to know about this series, in sentences, its warnings included."""
        others = plural(len(self._model) - len(self._rows), "further line")
        planes, sigma = plural(len(self._values), "plane"), self._acquisition.sigma
        return [f"{planes}, sigma {sigma:.4g}; {others} fitted", *self._doubts]

    def curve(self, values: ArrayLike | None = None) -> Floats:
        """The fitted laws at some delays or gradients, by default the planes', ``(F, n)``."""
        at = self._values if values is None else reals("values", values).ravel()
        return self._rates.at(self._law.exponent(at))

    def ratio(self, plane: int = 1, reference: int = 0) -> tuple[Floats, Floats]:
        """One plane's intensities over another's, as for heteronuclear NOEs, and the errors."""
        planes = range(count := len(self._values))
        if plane not in planes or reference not in planes or plane == reference:
            raise ValueError(
                f"plane is {plane} and reference is {reference}: give two different ones of the "
                f"{count} planes, counted from 0"
            )
        ratio = self._intensity[:, plane] / self._intensity[:, reference]
        std = np.hypot(self._std[:, plane], ratio * self._std[:, reference])
        return ratio, std / np.abs(self._intensity[:, reference])

    def table(self) -> Table:
        """Return one row per peak: its place and its rate, or with no law its intensities."""
        own = self._acquisition
        unit, places = (
            ("hz", self.frequency) if own.mhz is None else ("ppm", own.ppm(self.frequency))
        )
        spectral = [r for r in range(own.ndim) if not own.pseudo[r]]
        columns = [Column("label"), *(Column(f"f{r + 1}_{unit}", digits=6) for r in spectral)]
        cells: list[ArrayLike] = [self._labels, *places.T[spectral]]
        if has_law := bool(self._law.unknowns):
            columns += [
                Column("rate", f"rate ({self._law.unit})", "rate_std"),
                Column("rate_std", "std", style="error", words=UNDETERMINED),
                Column("rate_bound", "noise alone", style="error", words=UNDETERMINED),
                Column("reduced_chi_squared", "scatter", digits=2),
                Column("flag"),
            ]
            flags = np.where(self._deviates, "deviates", np.array(None))
            cells += [self.rate, self.rate_std, self.rate_bound, self._scatter, flags]
        if self.law == "recovery":
            columns += [
                Column("t1", "T1 (s)", "t1_std"),
                Column("t1_std", "std", style="error", words=UNDETERMINED),
            ]
            cells += [1 / self.rate, self.rate_std / np.nan_to_num(self.rate, nan=1.0) ** 2]
        for p in range(len(self._values)):
            shown, name = not has_law and p < 4, f"intensity_{p}"
            columns.append(Column(name, error=f"{name}_std", shown=shown))
            columns.append(
                Column(f"{name}_std", "std", style="error", words=UNDETERMINED, shown=shown)
            )
            cells += [self._intensity[:, p], self._std[:, p]]
        rows = zip(*(np.asarray(each).tolist() for each in cells), strict=True)
        facts: dict[str, Cell] = {"law": self.law, "sigma": own.sigma}
        facts["values"] = " ".join(map(repr, self._values.tolist()))
        return Table(
            f"Series: {plural(len(self._labels), 'peak')}, {self.law}",
            columns,
            ([None if cell != cell else cell for cell in row] for row in rows),
            [f"{note[0].upper()}{note[1:]}." for note in self.notes],
            kind="series",
            facts=facts,
        )

    def to_chemex(self, folder: PathLike) -> list[Path]:
        """Write each peak's profile as LABEL.out, with a value, intensity and error per plane."""
        names = [re.sub(r"[^\w+'-]", "_", label) for label in self._labels]
        if len({name.lower() for name in names}) < len(names):
            raise ValueError("some peaks have one label, and would share a file: rename them")
        Path(folder).mkdir(parents=True, exist_ok=True)
        paths = []
        for name, intensity, std in zip(names, self._intensity, self._std, strict=True):
            if (known := np.isfinite(std)).any():
                rows = zip(self._values[known], intensity[known], std[known], strict=True)
                lines = "".join(f"{x:14.10g} {y:16.8e} {e:16.8e}\n" for x, y, e in rows)
                paths.append(Path(folder) / f"{name}.out")
                write_whole(paths[-1], f"#{'value':>13} {'intensity':>16} {'error':>16}\n{lines}")
        return paths
