"""The report of a relaxation series."""

from __future__ import annotations

import math

import numpy as np

from spinbound._checks import plural
from spinbound.plot.canvas import DATA, MODEL
from spinbound.plot.series import sequence_axis, variable_of
from spinbound.report.rounding import percent, plus_minus, significant
from spinbound.series.result import Series
from spinbound.webpage.charts import Chart, axis, chart, dots, line, rounded
from spinbound.webpage.page import Details, Page
from spinbound.webpage.spectrum import SpectrumView, spectra_or_note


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
            (percent(np.median(series.rate_std[known] / np.abs(rate))), "median error"),
        ]
        page.charts.append(_rates(series))
    rows = zip(series.labels, series._rows.tolist(), strict=True)
    peaks = {str(k): pair for k, pair in enumerate(rows)}
    slices: dict[str, Details] = {}
    if spectra := spectra_or_note(page, series._search._experiment):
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


def _rates(series: Series) -> Chart:
    labels, (places, caption) = np.array(series.labels), sequence_axis(series)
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
    return chart("The rates along the sequence", drawn, caption, rates)


def _curve(series: Series, k: int) -> Chart:
    x, caption = series.values, ""
    drawn = [dots("measured", x, series.intensity[k], DATA, series.intensity_std[k])]
    if math.isfinite(rate := series.rate[k]):
        fine, std = np.linspace(x.min(), x.max(), 40), series.rate_std[k]
        drawn.append(line(series.law, rounded(fine), rounded(series.curve(fine)[k]), MODEL))
        caption = f"Rate {plus_minus(rate, std)} {series._law.unit}"
    return chart(caption, drawn, variable_of(series), "intensity", 240, showlegend=False)
