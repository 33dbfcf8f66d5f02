"""Pictures of bounds: their correlations, and maps of them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from spinbound._checks import Floats
from spinbound.bounds.bound import Bound
from spinbound.bounds.maps import BoundMap
from spinbound.bounds.sweeps import Sweep
from spinbound.plot.canvas import (
    MOST_IN_LEGEND,
    by_kind,
    captions,
    check_kind,
    check_panels,
    chosen,
    literal,
    panels,
    plain_ticks,
    subplots,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMES = 48  # on the axes of a matrix; beyond that only the groups are named
_UNDETERMINED = "0.75"  # grey


def correlation(result: Bound, *selectors: str) -> Figure:
    """Return a figure of the correlations of a bound's or a fit's free parameters, or of some.

    Examples
    --------
    >>> peak, acq = sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> figure = sb.plot.correlation(sb.crlb(peak, acq))
    """
    check_kind(result, Bound, "crlb or fit")
    model = result.model
    order = {name: place for place, name in enumerate(model._layout.names)}
    places = np.array([order[name] for name in result.names], np.int64)
    kept = np.arange(len(places))
    if selectors:
        kept = np.flatnonzero(np.isin(places, model._layout.select_all(selectors)))
    if not kept.size:
        raise ValueError("there is nothing to draw: no selected parameter is free")
    places, lost = places[kept], np.isinf(result.covariance.diagonal()[kept])
    matrix = np.ma.array(result.correlation[np.ix_(kept, kept)], mask=lost | lost[:, None])

    side = 5.5 + 0.08 * min(len(kept), _MOST_NAMES)
    figure, (axes,) = subplots(1, 1, (side + 1, side))
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    axes.set_facecolor(_UNDETERMINED)
    figure.colorbar(image, ax=axes, label="correlation", shrink=0.8)
    if len(kept) <= _MOST_NAMES:
        spelled = captions(model)
        ticks, names = np.arange(len(kept)), [spelled[place] for place in places]
    else:
        groups = [model._layout.group_of(place).name for place in places]
        names = list(dict.fromkeys(groups))
        ticks = np.array([np.flatnonzero(np.equal(groups, name)).mean() for name in names])
        for edge in (groups.index(name) - 0.5 for name in names[1:]):
            axes.axhline(edge, color="0.4", linewidth=0.5)
            axes.axvline(edge, color="0.4", linewidth=0.5)
    axes.set_xticks(ticks, names, rotation=90, fontsize=8)
    axes.set_yticks(ticks, names, fontsize=8)
    if lost.any():
        axes.set_title("grey: undetermined", fontsize=9)
    return figure


def bound_map(grid: BoundMap, *selectors: str) -> Figure:
    """Return a figure of a map's bounds, or some: curves over one sweep, or images over two.

    Examples
    --------
    >>> peak, acq = sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> figure = sb.plot.bound_map(sb.crlb_map(peak, acq, {"decay": [10, 20, 40]}))
    """
    check_kind(grid, BoundMap, "crlb_map")
    if len(grid.shape) > 2:
        raise ValueError(f"a picture shows one or two sweeps, and this map has {len(grid.shape)}")
    places = chosen(grid.model, selectors, grid._std[(0,) * len(grid.shape)])
    std = np.ma.masked_invalid(grid._std[..., places])
    draw = _curves if len(grid.shape) == 1 else _images
    return draw(grid, dict(zip(places.tolist(), np.moveaxis(std, -1, 0), strict=True)))


def _curves(grid: BoundMap, std: dict[int, Any]) -> Figure:
    kinds = by_kind(grid.model, np.array(list(std)))
    figure, all_axes = panels(len(kinds))
    x, name, scale = sweep_axis(grid._sweeps[0])
    order = np.argsort(x)
    for axes, (kind, members) in zip(all_axes, kinds.items(), strict=True):
        marker = "." if len(x) <= 30 else ""
        lines = [axes.plot(x[order], std[place][order], marker=marker)[0] for place, _ in members]
        axes.set(xlabel=literal(name), ylabel=f"std of {kind}", xscale=scale)
        if any(std[place].count() for place, _ in members):
            axes.set_yscale("log")
        else:
            axes.set_title("undetermined", fontsize=9)
        plain_ticks(axes.xaxis, axes.yaxis)
        if 1 < len(members) <= MOST_IN_LEGEND:
            axes.legend(lines, [label for _, label in members], fontsize=8)
    return figure


def _images(grid: BoundMap, std: dict[int, Any]) -> Figure:
    check_panels(len(std))
    figure, all_axes = panels(len(std))
    (x, x_name, x_scale), (y, y_name, y_scale) = map(sweep_axis, grid._sweeps)
    across, up = np.argsort(x), np.argsort(y)
    spelled = captions(grid.model)
    for axes, (place, values) in zip(all_axes, std.items(), strict=True):
        axes.set(xlabel=literal(x_name), ylabel=literal(y_name), xscale=x_scale, yscale=y_scale)
        axes.set_facecolor(_UNDETERMINED)
        axes.set_title(spelled[place] + (" (grey: inf)" if values.mask.any() else ""), fontsize=10)
        if not values.count():
            continue
        # The bound has poles where peaks coincide, and they would take up all the colours.
        low, high = np.percentile(values.compressed(), [0, 99])
        mesh = axes.pcolormesh(
            _edges(x[across], x_scale),
            _edges(y[up], y_scale),
            values[np.ix_(across, up)].T,
            norm="log",
            vmin=low,
            vmax=max(high, 1.001 * low),
            rasterized=True,
        )
        unit = grid.model._layout.group_of(place).unit
        bar = figure.colorbar(mesh, ax=axes, label=f"std ({unit})" if unit else "std", extend="max")
        plain_ticks(axes.xaxis, axes.yaxis, bar.ax.yaxis)
    return figure


def sweep_axis(sweep: Sweep) -> tuple[Floats, str, str]:
    """A sweep's positions, caption and scale, which is logarithmic if its steps are."""
    values = sweep.values
    if values.ndim > 1:
        return np.arange(len(values), dtype=np.float64), f"{sweep.key}, index", "linear"
    even = values.min() <= 0 or len(values) < 3
    if not even:
        even = _unevenness(np.sort(values)) <= _unevenness(np.log(np.sort(values)))
    name = f"{sweep.key} ({sweep.unit})" if sweep.unit else sweep.key
    return values, name, "linear" if even else "log"


def _unevenness(values: Floats) -> float:
    return float(np.ptp(np.diff(values)) / (np.ptp(values) or 1))


def _edges(centres: Floats, scale: str) -> Floats:
    if scale == "log":
        return np.asarray(np.exp(_edges(np.log(centres), "linear")))
    if len(centres) == 1:
        return np.array([centres[0] - 0.5, centres[0] + 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
