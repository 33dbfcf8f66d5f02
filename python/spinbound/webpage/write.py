"""`write_report`."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from spinbound._files import PathLike, write_whole
from spinbound._optional import require
from spinbound.bounds.bound import Bound
from spinbound.bounds.maps import BoundMap
from spinbound.fitting.result import Fit
from spinbound.montecarlo.result import MonteCarlo
from spinbound.mrs.batch import Cohort
from spinbound.mrs.result import Concentrations
from spinbound.planning.compare import Comparison
from spinbound.planning.plan import Plan
from spinbound.report.table import Table, Tabular
from spinbound.series.plan import SeriesPlan
from spinbound.series.result import Series
from spinbound.spectra.periodogram import Spectrum
from spinbound.spectra.point_spread import PointSpread
from spinbound.webpage import fits, mrs, plans, series, studies
from spinbound.webpage.page import Page, as_html

Result = Tabular | Table | Spectrum | PointSpread
SUFFIXES = (".html", ".htm")

# The first that matches serves, so a subclass comes before its base.
_KINDS: dict[type, tuple[str, Callable[..., Page]]] = {
    Fit: ("Fit", fits.of_fit),
    Bound: ("Cramér-Rao bounds", fits.of_bound),
    Series: ("Series", series.of_series),
    Concentrations: ("Concentrations", mrs.of_concentrations),
    Plan: ("Plan", plans.of_plan),
    Comparison: ("Schedules compared", plans.of_comparison),
    SeriesPlan: ("Plan of a series", plans.of_series_plan),
    BoundMap: ("Map of bounds", studies.of_map),
    MonteCarlo: ("Monte Carlo study", studies.of_monte_carlo),
    Cohort: ("Concentrations", studies.of_cohort),
    Spectrum: ("Spectrum", studies.of_spectrum),
    PointSpread: ("Point spread", studies.of_point_spread),
    Tabular: ("Result", studies.of_table),
    Table: ("Result", studies.of_table),
}


def write_report(
    path: PathLike, result: Result, *, title: str | None = None, command: str | None = None
) -> None:
    """Write any result as one HTML file, which opens in a browser and needs no network.

    It gives the answer and what to doubt, then a spectrum that zooms, a table that sorts, and each
    peak's slices on a click. It needs the extra ``spinbound[report]``.

    Parameters
    ----------
    path
        A name that ends in .html.
    result
        What `fit`, `relax`, `crlb`, `fit_series`, `quantify`, `design`, `compare` or another
        function of the package returned.
    title
        The page's heading; by default the kind of result.
    command
        How the result was made, for the foot of the page; by default the running script's command.

    Examples
    --------
    >>> peak, acq = sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> sb.write_report("fit.html", sb.fit(peak, acq, sb.simulate(peak, acq, seed=1)))
    >>> print("1 peak fitted" in Path("fit.html").read_text("utf-8"))
    True
    """
    write_pages(path, [result], title, _script() if command is None else command)


def write_pages(
    path: PathLike,
    results: Iterable[Result],
    title: str | None,
    command: str,
    tables: Sequence[Table] = (),
    warnings: Iterable[str] = (),
) -> None:
    """Write results as one report. A command's own `tables` replace those of their kind."""
    if not isinstance(path, str | Path) and not hasattr(path, "__fspath__"):
        raise TypeError(f"path comes first, and must name a file, not a {type(path).__name__}")
    if Path(path).suffix.lower() not in SUFFIXES:
        raise ValueError(f"{path}: a report is a web page, so its name must end in .html")
    check_extra("a report")
    (kind, page), *others = (_page(result, tables) for result in results)
    for _, other in others:
        page.answer += f" {other.answer}"
        for part in ("tables", "doubts", "figures", "charts", "notes"):
            getattr(page, part).extend(getattr(other, part))
    by_kind = {table.kind: table for table in [*page.tables, *tables]}
    page.tables = list(by_kind.values())
    page.doubts += [doubt for warning in warnings for doubt in warning.split(". Also, ")]
    write_whole(path, as_html(page, kind if title is None else str(title), str(command)))


def check_extra(purpose: str) -> None:
    """Say at once if what a report needs is not installed."""
    for module in ("plotly", "contourpy"):
        require(module, purpose)


def _page(result: Result, tables: Sequence[Table]) -> tuple[str, Page]:
    charted = tables if isinstance(result, BoundMap | MonteCarlo) else ()  # these draw their table
    for kind, (name, make) in _KINDS.items():
        if isinstance(result, kind):
            return name, make(result, *charted)
    raise TypeError(
        f"result is a {type(result).__name__}: give what fit, relax, crlb, fit_series, quantify, "
        "design, compare or their like returned"
    )


def _script() -> str:
    if not hasattr(sys.modules.get("__main__"), "__file__") or "ipykernel" in sys.modules:
        return "spinbound.write_report, called from a prompt or a notebook"
    return shlex.join(["python", *sys.argv])
