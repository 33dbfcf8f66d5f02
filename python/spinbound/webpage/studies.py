"""The reports of maps, Monte Carlo studies, cohorts and any other result with a table."""

from __future__ import annotations

import numpy as np

from spinbound._checks import listing, plural
from spinbound.bounds.maps import BoundMap
from spinbound.montecarlo.result import MonteCarlo
from spinbound.mrs.batch import Cohort
from spinbound.plot.bounds import sweep_axis
from spinbound.plot.canvas import DATA, RESIDUAL
from spinbound.report.table import Table, Tabular
from spinbound.spectra.periodogram import Spectrum
from spinbound.spectra.point_spread import PointSpread
from spinbound.webpage.charts import axis, chart, dots, image, line, pooled, rounded
from spinbound.webpage.page import Page
from spinbound.webpage.plans import point_spread_chart

_MOST_MAPS = 4
_MOST_PIXELS = 256  # along each side of a picture
_MOST_POINTS = 32_768  # of a curve


def of_table(result: Tabular | Table) -> Page:
    """The table alone, whose title is the answer."""
    table = result if isinstance(result, Table) else result.table()
    return Page(f"{table.title}.", [table])


def of_map(grid: BoundMap, table: Table | None = None) -> Page:
    """The table's bounds that change most, over one or two sweeps."""
    table = grid.table() if table is None else table
    std, layout = grid._std.reshape(-1, grid._std.shape[-1]), grid.model._layout
    answer = f"The bounds at {plural(len(std), 'point')} of {listing(grid.sweeps)}."
    page = Page(answer, [table])
    if (lost := np.isinf(std)).any():
        names = listing(layout.describe(int(i)) for i in np.flatnonzero(lost.any(axis=0)))
        points = plural(int(lost.any(axis=1).sum()), "point")
        page.doubts.append(f"at {points} the data cannot determine some of {names}")
    shown = {column.name for column in table.columns if column.shown}
    listed = np.array([f"std {name}" in shown for name in layout.names])
    free = np.flatnonzero(listed & (std > 0).all(axis=0) & ~lost.all(axis=0))
    change = np.where(lost, 0, std)[:, free].max(axis=0) / std[:, free].min(axis=0)
    values, captions, scales = zip(*map(sweep_axis, grid._sweeps), strict=True)
    orders = [np.argsort(each) for each in values]
    axes = [axis(caption, type=scale) for caption, scale in zip(captions, scales, strict=True)]
    for i in free[np.argsort(-change, kind="stable")][: _MOST_MAPS * (len(grid.shape) < 3)]:
        name, own = f"The bound of {layout.describe(int(i))}", grid._std[..., i]
        if own.ndim == 1:
            curve = line("", values[0][orders[0]], own[orders[0]], RESIDUAL, mode="lines+markers")
            page.charts.append(chart(name, [curve], axes[0], axis("std", type="log"), 240))
        else:
            x, own = pooled(values[0][orders[0]], own[np.ix_(*orders)], 0, _MOST_PIXELS)
            y, own = pooled(values[1][orders[1]], own, 1, _MOST_PIXELS)
            picture = image(x, y, np.log10(own.T).round(3))
            page.charts.append(chart(f"{name}, as log10", [picture], axes[0], axes[1], 360))
    return page


def of_monte_carlo(study: MonteCarlo, table: Table | None = None) -> Page:
    """The efficiency in each row of the table."""
    table = study.table() if table is None else table
    low, efficiency, high = (
        np.array(table[f"efficiency{end}"], float) for end in ("_low", "", "_high")
    )
    efficiency[np.isinf(efficiency)] = np.nan  # every run ended on the truth, as on a limit
    known = efficiency[np.isfinite(efficiency)]
    reached = f"{np.median(known):.2f}, where 1 is the bound" if len(known) else "unknown"
    page = Page(f"Over {plural(study.runs, 'run')} the median efficiency is {reached}.", [table])
    if study.failures:
        page.doubts.append(study._describe_failures())
    names = [f"{n} at sigma {s:.4g}" for n, s in zip(table["name"], table["sigma"], strict=True)]
    points = dots("", np.arange(len(table)) + 1, efficiency, DATA, high - efficiency)
    points["error_y"]["arrayminus"], points["hovertext"] = efficiency - low, names
    caption, up = "Efficiencies, with 95% intervals", axis("efficiency", rangemode="tozero")
    page.charts.append(chart(caption, [points], "row of the table", up))
    return page


def of_cohort(cohort: Cohort) -> Page:
    """All files in one table, after those that failed or are in doubt."""
    table, done = cohort.table(), len(cohort.results)
    answer = f"{done} of {plural(done + len(cohort.failures), 'file')} quantified."
    return Page(answer, [table], list(table.notes))


def of_point_spread(function: PointSpread) -> Page:
    """The function and its sidelobe."""
    answer = f"The largest sidelobe is {function.sidelobe:.2f} of the peak."
    return Page(answer, [], charts=[point_spread_chart(function)])


def of_spectrum(spectrum: Spectrum) -> Page:
    """The power along each dimension, at its largest over the others."""
    power = spectrum.power
    top = np.unravel_index(power.argmax(), power.shape)
    spectral = [r for r, size in enumerate(power.shape) if size > 1]
    place = ", ".join(f"{spectrum.frequency[r][top[r]]:.6g}" for r in spectral)
    page = Page(f"The strongest line lies {place} Hz from the carrier.", [])
    for r in spectral:
        hz, skyline = spectrum.frequency[r], power.max(tuple(set(range(power.ndim)) - {r}))
        hz, skyline = pooled(hz, skyline, 0, _MOST_POINTS)
        curve = line("", rounded(hz), rounded(skyline), DATA)
        page.charts.append(chart(f"The power along F{r + 1}", [curve], "Hz", "power"))
    return page
