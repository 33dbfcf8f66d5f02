"""The reports of bounds, fits, series and in-vivo spectra."""

from __future__ import annotations

import math
import re

import numpy as np

from spinbound._checks import listing, plural
from spinbound.acquisition.acquisition import Acquisition
from spinbound.bounds.bound import Bound
from spinbound.fitting.display.spectra import spectra_of
from spinbound.fitting.result import Fit
from spinbound.io.peaks.table import peak_table
from spinbound.models.joint import Joint
from spinbound.models.model import Model
from spinbound.models.peaks import Peaks
from spinbound.models.problem import as_acquisitions
from spinbound.models.roles import Role
from spinbound.models.signal import simulate
from spinbound.mrs.result import Concentrations, Quantification
from spinbound.plot.canvas import DATA, MODEL, NEGATIVE, RESIDUAL
from spinbound.plot.mrs import traces
from spinbound.report.parameters import median_errors
from spinbound.report.rounding import significant, to_error
from spinbound.report.table import Table
from spinbound.series.result import Series
from spinbound.webpage.charts import Chart, axis, chart, dots, line
from spinbound.webpage.page import Details, Page
from spinbound.webpage.spectrum import SpectrumView

_SOURCES = {
    "bound": "at the Cramér-Rao bound",
    "jackknife": "from the scatter of the increments",
    "local": "from the residual around each line",
}
_MOST_FIGURES = 6
_MOST_EXPERIMENTS = 3  # whose spectra are drawn
_MOST_SIMULATED = 1 << 22  # points of the whole grid; a bound can be for far more
_WEAK = 1 / 3  # the relative error of an amplitude that may not be detected
_USUAL_LIMIT = 0.2  # the relative error up to which MRS papers report a metabolite


def of_bound(bound: Bound) -> Page:
    """The least errors, over a simulated spectrum."""
    free = plural(len(bound.names), "free parameter")
    answer = f"No unbiased fit of this experiment can measure its {free} better than this."
    page = Page(answer, [_table(bound)], figures=_medians(bound))
    if bound.undetermined:
        page.doubts.append(bound._describe_undetermined())
    places = bound.model._layout.entries(Role.AMPLITUDE)
    sizes, std = np.abs(bound.model._values[places]), bound._std[places]
    if len(weak := places[np.isfinite(std) & (sizes > 0) & (std > _WEAK * sizes)]):
        page.doubts.append(
            "within three standard errors of zero, where a fit may miss the peak and falls short "
            f"of the bound: {listing(bound.model._layout.describe(int(i)) for i in weak)}"
        )
    acquisitions = as_acquisitions(bound.acquisition)
    for (name, model), each in zip(_experiments(bound), acquisitions, strict=False):
        if math.prod(each.shape) > _MOST_SIMULATED:
            page.notes.append("no spectrum is drawn, as it is too large to simulate quickly")
            continue
        try:
            spectra = spectra_of(simulate(model, each, seed=0), each, model)
        except ValueError as error:
            page.notes.append(f"no spectrum is drawn: {error}")
            continue
        view = SpectrumView(spectra, _prefix(bound, name))
        _show(page, view, f"{name or 'The spectrum'} as simulated, with its noise")
    return page


def of_fit(fit: Fit) -> Page:
    """The peaks with their errors, over the data and the residual."""
    model = fit.model
    what = plural(len(model), "peak") if isinstance(model, Peaks) else None
    what = what or plural(len(fit.names), "free parameter")
    state = "fitted" if fit.converged else "in a fit that did not finish"
    page = Page(f"{what} {state}, with errors {_SOURCES[fit.errors]}.", [_table(fit)])
    page.figures, page.notes = _medians(fit), fit.notes
    # The first notes are on the steps and the errors. All after those are cautions.
    page.doubts = fit._doubts + fit.notes[fit.notes.index(fit._describe_errors()) + 1 :]
    for i, (name, _) in enumerate(_experiments(fit)):
        try:
            view = SpectrumView(spectra_of(*fit._experiment(i)), _prefix(fit, name))
        except ValueError as error:
            page.notes.append(f"no spectrum is drawn: {error}")
        else:
            _show(page, view, name or "The spectrum")
    return page


def of_series(series: Series) -> Page:
    """The rates along the sequence; each peak's curve and slices."""
    count, planes = plural(len(series.labels), "peak"), plural(len(series.values), "plane")
    page = Page(f"Intensities of {count} in {planes}.", [series.table()], list(series._doubts))
    if (known := np.isfinite(series.rate)).any():
        rate, unit = series.rate[known], series._law.unit
        page.answer = f"Rates of {known.sum()} of {count}, from {planes}."
        page.figures = [
            (f"{significant(np.median(rate), 3)} {unit}", "median rate"),
            (f"{significant(rate.min(), 3)} to {significant(rate.max(), 3)}", "lowest and highest"),
            (_percent(np.median(series.rate_std[known] / np.abs(rate))), "median error"),
        ]
        page.charts.append(_rates(series))
    rows = zip(series.labels, series._rows.tolist(), strict=True)
    peaks = {str(k): pair for k, pair in enumerate(rows)}
    slices: dict[str, Details] = {}
    try:
        spectra = spectra_of(*series._search._experiment())
    except ValueError as error:
        page.notes.append(f"no spectrum is drawn: {error}")
    else:
        if summed := len(spectra.axes) < series.acquisition.ndim:  # number them as the table does
            names = [
                f"F{r + 1}" for r, pseudo in enumerate(series.acquisition.pseudo) if not pseudo
            ]
            pairs = zip(spectra.axes, names, strict=True)
            spectra = spectra._replace(axes=[each._replace(name=name) for each, name in pairs])
        view = SpectrumView(spectra, peaks=peaks)
        page.charts += view.charts("A weighted sum of the planes" if summed else "The spectrum")
        slices = view.details()
    for k, label in enumerate(series.labels):
        own = slices[str(k)].charts if str(k) in slices else []
        page.details[str(k)] = Details(f"Peak {label}", [_curve(series, k), *own])
    return page


def of_concentrations(result: Concentrations) -> Page:
    """The best measured metabolites; the fit, and each one's part in it."""
    table, unit = result.table(), f" {result.unit}".rstrip()
    names = [str(name) for name in table["metabolite"]]
    curves = traces(result) if isinstance(result, Quantification) else None
    if curves is not None:
        names = [n for n in names if set(_parts(n, result)) <= set(curves.metabolites)]
    good = [n for n in names if result.relative[n] <= _USUAL_LIMIT]
    summed = {part for n in good if n not in result.labels for part in _parts(n, result)}
    best = sorted(set(good) - summed, key=lambda n: (result.relative[n], n))[:_MOST_FIGURES]
    scale = "in mM" if unit else "in the units of the basis, as there is no water reference"
    answer = f"{len(good)} of {len(names)} metabolites and sums have errors within 20%, {scale}."
    page = Page(answer, [table], result.doubts)
    for name in best:
        value, std = result.concentration[name], result.std[name]
        page.figures.append((f"{to_error(value, std)} ± {significant(std, 2)}{unit}", name))
    if poor := [name for name in names if name not in good]:
        page.doubts.append(f"errors above 20%, so better used in sums: {listing(poor, 40)}")
    if curves is None:
        return page
    ppm, data = curves.ppm, curves.fit + curves.residual
    shifts = axis("ppm", range=[ppm[-1], ppm[0]], autorange=False)
    drawn = [line("data", ppm, data, DATA), line("fit", ppm, curves.fit, MODEL)]
    if curves.background is not None:
        drawn.append(line("macromolecules and lipids", ppm, curves.background, NEGATIVE))
    drawn.append(line("baseline", ppm, curves.baseline, "#999"))
    drawn.append(line("residual", ppm, curves.residual, RESIDUAL))
    page.charts.append(chart("The spectrum and its fit", drawn, shifts, "real part", 440))
    for name in [*best, *names]:
        own = np.sum([curves.metabolites[part] for part in _parts(name, result)], axis=0)
        drawn = [line("data less all else", ppm, own + curves.residual, DATA)]
        drawn.append(line(name, ppm, own, MODEL))
        page.details[name] = Details(name, [chart("", drawn, shifts, "")])
    return page


def _parts(name: str, result: Concentrations) -> list[str]:
    return [name] if name in result.labels else name.split("+")


def _table(result: Bound) -> Table:
    """A row for each peak where the model allows it, and else one for each parameter."""
    model, acquisition, whole = result.model, result.acquisition, result.table()
    if not (isinstance(model, Peaks) and isinstance(acquisition, Acquisition)):
        return whole
    misfit = result.misfit if isinstance(result, Fit) else None
    return peak_table(model, acquisition, result.std, title=whole.title, misfit=misfit)


def _medians(result: Bound) -> list[tuple[str, str]]:
    """The median error of each kind of parameter but phases; of amplitudes, the relative one."""
    model, std = result.model, result._std.copy()
    sizes = model._layout.entries(Role.AMPLITUDE)
    std[[model._layout.names.index(name) for name in model._knowledge.trends]] = 0
    with np.errstate(divide="ignore", invalid="ignore"):
        std[sizes] /= np.abs(model._values[sizes])
    figures = []
    for (name, unit), x in median_errors(model, np.nan_to_num(std, posinf=np.inf)).items():
        if unit != "rad":
            size = _percent(x) if name.endswith("amplitude") else f"{significant(x, 2)} {unit}"
            figures.append((f"± {size}" if x < math.inf else "undetermined", f"{name}, median"))
    return figures[:_MOST_FIGURES]


def _percent(share: float) -> str:
    return f"{significant(100 * share, 2)}%"


def _experiments(result: Bound) -> list[tuple[str, Model]]:
    """The name, if there are several, and the model of each experiment that is drawn."""
    model, count = result.model, len(as_acquisitions(result.acquisition))
    if isinstance(model, Joint):
        return list(model.models.items())[:_MOST_EXPERIMENTS]
    names = [f"Experiment {i + 1}" if count > 1 else "" for i in range(count)]
    return [(name, model) for name in names[:_MOST_EXPERIMENTS]]


def _prefix(result: Bound, name: str) -> str:
    return f"{name}." if isinstance(result.model, Joint) else ""


def _show(page: Page, view: SpectrumView, subject: str) -> None:
    page.charts += view.charts(subject)
    for key, details in view.details().items():
        page.details.setdefault(key, Details(details.heading, [])).charts.extend(details.charts)


def _rates(series: Series) -> Chart:
    labels = np.array(series.labels)
    numbers = [found[0] for label in series.labels if (found := re.search(r"\d+", label))]
    places = np.array(numbers if len(numbers) == len(labels) else range(1, len(labels) + 1), float)
    drawn = [
        dots(
            *(name, places[own], series.rate[own], colour, series.rate_std[own]),
            hovertext=labels[own],
            customdata=np.flatnonzero(own).astype(str),
        )
        for name, own, colour in (
            ("rate", ~series.deviates, DATA),
            ("does not follow the law", series.deviates, MODEL),
        )
        if own.any()
    ]
    rates = axis(f"rate ({series._law.unit})", rangemode="tozero")
    return chart("The rates along the sequence", drawn, "residue or peak", rates)


def _curve(series: Series, k: int) -> Chart:
    x, caption = series.values, ""
    drawn = [dots("measured", x, series.intensity[k], DATA, series.intensity_std[k])]
    if math.isfinite(rate := series.rate[k]):
        fine, std = np.linspace(x.min(), x.max(), 40), series.rate_std[k]
        drawn.append(line(series.law, fine, series.curve(fine)[k], MODEL))
        caption = f"Rate {to_error(rate, std)} ± {significant(std, 2)} {series._law.unit}"
    variable = {"diffusion": "gradient", "free": "value"}.get(series.law, "delay (s)")
    return chart(caption, drawn, variable, "intensity", 240, showlegend=False)
