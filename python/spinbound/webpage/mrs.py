"""The report of an in-vivo spectrum."""

from __future__ import annotations

import numpy as np

from spinbound._checks import Floats, listing
from spinbound.mrs.result import Concentrations, Quantification
from spinbound.plot.canvas import DATA, MODEL, NEGATIVE, RESIDUAL
from spinbound.plot.mrs import BACKGROUND, traces
from spinbound.report.rounding import plus_minus
from spinbound.webpage.charts import Trace, axis, chart, line, rounded
from spinbound.webpage.page import MOST_FIGURES, Details, Page

_USUAL_LIMIT = 0.2  # the relative error up to which MRS papers report a metabolite


def of_concentrations(result: Concentrations) -> Page:
    """The best measured metabolites; the fit, and each one's part in it."""
    table, unit = result.table(), f" {result.unit}".rstrip()
    names = [str(name) for name in table["metabolite"]]
    curves = traces(result) if isinstance(result, Quantification) else None
    if curves is not None:
        names = [n for n in names if set(_parts(n, result)) <= set(curves.metabolites)]
    good = [n for n in names if result.relative[n] <= _USUAL_LIMIT]
    summed = {part for n in good if n not in result.labels for part in _parts(n, result)}
    best = sorted(set(good) - summed, key=lambda n: (result.relative[n], n))[:MOST_FIGURES]
    scale = "" if unit else " They are in the units of the basis, as there is no water reference."
    answer = f"{len(good)} of {len(names)} metabolites and sums have errors within 20%.{scale}"
    page = Page(answer, [table], [*result.doubts, *result._cautions])
    for name in best:
        value, std = result.concentration[name], result.std[name]
        page.figures.append((f"{plus_minus(value, std)}{unit}", name))
    if poor := [name for name in names if name not in good]:
        page.doubts.append(f"errors above 20%, so better used in sums: {listing(poor, 40)}")
    if curves is None:
        return page
    shifts = axis("ppm", range=[curves.ppm[-1], curves.ppm[0]], autorange=False)

    def curve(name: str, values: Floats, colour: str, **more: str) -> Trace:
        return line(name, rounded(curves.ppm), rounded(values), colour, **more)

    drawn = [curve("data", curves.fit + curves.residual, DATA), curve("fit", curves.fit, MODEL)]
    if curves.background is not None:
        drawn.append(curve(BACKGROUND, curves.background, NEGATIVE))
    drawn.append(curve("baseline", curves.baseline, "#999"))
    drawn.append(curve("residual", curves.residual, RESIDUAL, yaxis="y2"))
    below, above = axis("real part", domain=[0, 0.8]), axis("", domain=[0.83, 1], nticks=3)
    page.charts.append(chart("The spectrum and its fit", drawn, shifts, below, 480, yaxis2=above))
    for name in [*best, *names]:
        own = np.sum([curves.metabolites[part] for part in _parts(name, result)], axis=0)
        drawn = [curve("data less all else", own + curves.residual, DATA), curve(name, own, MODEL)]
        page.details[name] = Details(name, [chart("", drawn, shifts, "")])
    return page


def _parts(name: str, result: Concentrations) -> list[str]:
    return [name] if name in result.labels else name.split("+")
