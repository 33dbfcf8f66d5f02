"""Pictures of a relaxation series."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from spinbound._checks import Floats, listing
from spinbound.plot.canvas import DATA, MODEL, RESIDUAL, check_kind, literal, subplots
from spinbound.series.result import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVES = 400
_OFF_RESONANCE = 1e4  # Hz. A CEST run's reference plane lies beyond, and would squash the profile


def curves(series: Series, labels: Sequence[str] | None = None) -> Figure:
    """Return a figure of each peak's intensities and law, over its residuals in standard errors.

    Examples
    --------
    >>> delays = sb.Schedule([0, 0.05, 0.1, 0.2], pseudo=True)
    >>> acq = sb.Acquisition([delays, sb.uniform(128, 1e-3)], sigma=0.02)
    >>> data = sb.simulate(sb.Peaks(1, [[0, 120]], [[8, 20]]), acq, seed=1)
    >>> figure = sb.plot.curves(sb.fit_series(None, acq, data))
    """
    check_kind(series, Series, "fit_series")
    names = series.labels if labels is None else [labels] if isinstance(labels, str) else labels
    if unknown := [name for name in names if name not in series.labels]:
        raise ValueError(f"there is no peak {listing(unknown)}: there are {listing(series.labels)}")
    rows = [k for k, label in enumerate(series.labels) if label in names]
    if not 0 < len(rows) <= _MOST_CURVES:
        raise ValueError(f"there are {len(rows)} curves: choose 1 to {_MOST_CURVES} with labels")
    across = math.ceil(math.sqrt(len(rows)))
    down = math.ceil(len(rows) / across)
    figure, (frame,) = subplots(1, 1, (width := 2.2 * across + 0.6, height := 2.0 * down + 0.5))
    frame.remove()
    figure.set_layout_engine("none")  # which would take minutes over so many axes

    x, free = series.values, series.law == "free"
    far = np.abs(x) >= _OFF_RESONANCE
    shown = ~far if free and far.mean() < 0.25 else np.ones(len(x), bool)
    fine = np.linspace(x.min(), x.max(), 100)
    smooth, misses = series.curve(fine), (series.intensity - series.curve()) / series.intensity_std
    for place, k in enumerate(rows):
        left, bottom = 0.8 + 2.2 * (place % across), height - 2.0 * (place // across) - 1.8
        top, below = (
            figure.add_axes((left / width, (bottom + up) / height, 1.7 / width, tall / height))
            for up, tall in ((0.0, 1.5) if free else (0.45, 1.05), (0.0, 0.4))
        )
        scale = np.nan_to_num(np.abs(series.intensity[k])).max() or 1.0
        std = np.nan_to_num(series.intensity_std[k], posinf=0.0)
        top.errorbar(
            x[shown], series.intensity[k, shown] / scale, std[shown] / scale, fmt=".", color=DATA
        )
        top.plot(fine, smooth[k] / scale, color=MODEL)
        flag = ": deviates" if series.deviates[k] else ""
        top.set_title(
            literal(series.labels[k]) + flag, size=9, color=MODEL if flag else DATA, pad=2
        )
        top.tick_params(labelsize=7)
        if free:
            below.remove()
            continue
        top.tick_params(labelbottom=False)
        below.axhline(0.0, color=DATA, linewidth=0.5)
        below.plot(x, misses[k], ".", color=RESIDUAL)
        below.set_xlim(top.get_xlim())
        below.tick_params(labelsize=7)
    figure.supxlabel(variable_of(series), size=10)
    name = "relative intensity" + ("" if free else "\nand residual/error")
    figure.supylabel(name, size=10, x=0.1 / width)
    return figure


def rates(series: Series) -> Figure:
    """Return a figure of the rates along the sequence, by the first number in each label.

    Examples
    --------
    >>> delays = sb.Schedule([0, 0.05, 0.1, 0.2], pseudo=True)
    >>> acq = sb.Acquisition([delays, sb.uniform(128, 1e-3)], sigma=0.02)
    >>> data = sb.simulate(sb.Peaks(1, [[0, 120]], [[8, 20]]), acq, seed=1)
    >>> figure = sb.plot.rates(sb.fit_series(None, acq, data))
    """
    check_kind(series, Series, "fit_series")
    if series.law == "free":
        raise ValueError('a series with the law "free" has no rates: draw its curves')
    places, caption = sequence_axis(series)
    figure, (axes,) = subplots(1, 1, (8.0, 3.4))
    fitted = np.isfinite(series.rate)
    for shown, colour, label in (
        (fitted & ~series.deviates, DATA, None),
        (series.deviates, MODEL, "does not follow the law"),
    ):
        if shown.any():
            values = places[shown], series.rate[shown], series.rate_std[shown]
            axes.errorbar(*values, fmt="o", markersize=4, color=colour, label=label)
    if series.deviates.any():
        axes.legend()
    axes.set_xlabel(caption)
    axes.set_ylabel(f"rate ({series._law.unit})")
    return figure


def variable_of(series: Series) -> str:
    """Return the caption of what differs between the planes."""
    return {"diffusion": "gradient", "free": "value"}.get(series.law, "delay (s)")


def sequence_axis(series: Series) -> tuple[Floats, str]:
    """Return each peak's place, by the first number in its label if all have one, and a caption."""
    numbers = [found[0] for label in series.labels if (found := re.search(r"\d+", label))]
    if len(numbers) == len(series.labels):
        return np.array(numbers, np.float64), "residue or peak"
    return np.arange(1, len(series.labels) + 1, dtype=np.float64), "peak"
