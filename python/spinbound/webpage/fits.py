"""The reports of bounds and fits."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from spinbound._checks import Complexes, listing, plural
from spinbound.acquisition.acquisition import Acquisition
from spinbound.bounds.bound import Bound
from spinbound.fitting.result import Fit
from spinbound.io.peaks.table import peak_table
from spinbound.models.joint import Joint
from spinbound.models.model import Model
from spinbound.models.peaks import Peaks
from spinbound.models.problem import as_acquisitions
from spinbound.models.roles import Role
from spinbound.models.signal import simulate
from spinbound.report.parameters import median_errors
from spinbound.report.rounding import percent, significant
from spinbound.report.table import Table
from spinbound.webpage.page import MOST_FIGURES, Details, Page
from spinbound.webpage.spectrum import SpectrumView, spectra_or_note

_SOURCES = {
    "bound": "at the Cramér-Rao bound",
    "jackknife": "from the scatter of the increments",
    "local": "from the residual around each line",
}
_MOST_EXPERIMENTS = 3  # whose spectra are drawn
_MOST_SIMULATED = 1 << 22  # points of the whole grid; a bound can be for far more
_WEAK = 1 / 3  # the relative error of an amplitude that may not be detected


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
        if spectra := spectra_or_note(page, partial(_simulated, model, each)):
            subject = f"{name or 'The spectrum'} as simulated, with its noise"
            _show(page, SpectrumView(spectra, _prefix(bound, name)), subject)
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
        if spectra := spectra_or_note(page, partial(fit._experiment, i)):
            _show(page, SpectrumView(spectra, _prefix(fit, name)), name or "The spectrum")
    return page


def _simulated(model: Model, acquisition: Acquisition) -> tuple[Complexes, Acquisition, Model]:
    return simulate(model, acquisition, seed=0), acquisition, model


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
    figures, widths = [], _width_names(result)
    for (name, unit), x in median_errors(model, np.nan_to_num(std, posinf=np.inf)).items():
        if name in widths:
            name, unit, x = widths[name], "Hz", x / math.pi
        if unit != "rad":
            size = percent(x) if name.endswith("amplitude") else f"{significant(x, 2)} {unit}"
            figures.append(
                (f"± {size}" if x < math.inf else "undetermined", f"{name}, median error")
            )
    return figures[:MOST_FIGURES]


def _width_names(result: Bound) -> dict[str, str]:
    """The decays that the peak table shows as linewidths, with its names for them."""
    acquisition = result.acquisition
    if not (isinstance(result.model, Peaks) and isinstance(acquisition, Acquisition)):
        return {}
    spectral = [f"F{r + 1}" for r, pseudo in enumerate(acquisition.pseudo) if not pseudo]
    if acquisition.ndim == 1:
        return {"decay": "width"} if spectral else {}
    return {f"decay {name}": f"width {name}" for name in spectral}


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
