"""The picture of a Monte Carlo study."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from spinbound._checks import Floats
from spinbound.montecarlo.result import MonteCarlo
from spinbound.plot.canvas import (
    DATA,
    MODEL,
    MOST_IN_LEGEND,
    by_kind,
    check_kind,
    chosen,
    panels,
    plain_ticks,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def monte_carlo(result: MonteCarlo, *selectors: str) -> Figure:
    """Return a figure of the root-mean-square errors, or of some, with 95% sampling intervals.

    The bounds are lines over the noise levels; at a single level they are bars, peak by peak.

    Examples
    --------
    >>> peak, acq = sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> figure = sb.plot.monte_carlo(sb.monte_carlo(peak, acq, runs=50, seed=1))
    """
    check_kind(result, MonteCarlo, "monte_carlo")
    bound, error = np.sqrt(result._bound), np.sqrt(result._mse)
    usable = np.where(np.isnan(error).all(axis=0), 0.0, bound[0])
    kinds = by_kind(result.model, chosen(result.model, selectors, usable))
    with np.errstate(divide="ignore", invalid="ignore"):
        high, low = (bound / np.sqrt(end) for end in result._interval(0.95))
    whiskers = np.nan_to_num(np.abs([error - low, high - error]), posinf=0.0)
    bound = np.where(np.isinf(bound), np.nan, bound)
    figure, all_axes = panels(len(kinds))
    for axes, (kind, members) in zip(all_axes, kinds.items(), strict=True):
        if len(result._sigmas) > 1:
            _over_noise(axes, result._sigmas, members, bound, error, whiskers)
        else:
            _by_peak(axes, members, bound[0], error[0], whiskers[:, 0])
        axes.set_ylabel(kind)
    failed = f"; {len(result.failures)} failed runs left out" if result.failures else ""
    figure.suptitle(f"dots: rms error of {result.runs} runs; lines: bound{failed}", fontsize=9)
    return figure


def _over_noise(
    axes: Any,
    sigmas: Floats,
    members: list[tuple[int, str]],
    bound: Floats,
    error: Floats,
    whiskers: Floats,
) -> None:
    order, lines = np.argsort(sigmas), []
    for place, _ in members:
        (line,) = axes.plot(sigmas[order], bound[order, place], linewidth=1)
        axes.errorbar(
            sigmas, error[:, place], whiskers[..., place], fmt=".", color=line.get_color()
        )
        lines.append(line)
    axes.set(xscale="log", yscale="log", xlabel="sigma")
    plain_ticks(axes.xaxis, axes.yaxis)
    if 1 < len(members) <= MOST_IN_LEGEND:
        axes.legend(lines, [label for _, label in members], fontsize=8)


def _by_peak(
    axes: Any, members: list[tuple[int, str]], bound: Floats, error: Floats, whiskers: Floats
) -> None:
    places, x = [place for place, _ in members], np.arange(len(members))
    axes.hlines(bound[places], x - 0.35, x + 0.35, color=MODEL)
    axes.errorbar(x, error[places], whiskers[:, places], fmt=".", color=DATA)
    step = -(-len(x) // 20)
    axes.set_xticks(x[::step], [label for _, label in members[::step]], rotation=90, fontsize=8)
    axes.set_ylim(bottom=0)
