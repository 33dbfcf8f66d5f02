"""What all pictures share: the figure, the colours, and the spelling of parameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spinbound._checks import Floats, Ints
from spinbound._optional import require
from spinbound.models.model import Model
from spinbound.report.parameters import entries

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# From Okabe and Ito's palette, which readers with any colour vision can tell apart.
DATA, MODEL, RESIDUAL, NEGATIVE = "#222222", "#D55E00", "#0072B2", "#009E73"
MOST_IN_LEGEND = 10  # as many as Matplotlib has colours
_MOST_PANELS = 12


def subplots(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, Any]:
    """Make a figure of `size` inches with a flat array of axes."""
    pyplot = require("matplotlib.pyplot", "plotting")
    figure, axes = pyplot.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    return figure, axes.ravel()


def panels(number: int) -> tuple[Figure, Any]:
    """Make a figure with `number` axes, up to three abreast."""
    columns = 2 if number == 4 else min(number, 3)
    rows = math.ceil(number / columns)
    figure, axes = subplots(rows, columns, (4 * columns + 0.8, 3.2 * rows + 0.4))
    for unused in axes[number:]:
        unused.remove()
    return figure, axes[:number]


def plain_ticks(*axes: Any) -> None:
    """Label logarithmic axes in short numbers, few enough not to run into each other."""
    ticker = require("matplotlib.ticker", "plotting")
    for axis in axes:
        if axis.get_scale() != "log":
            continue
        decades = np.ptp(np.log10(axis.get_view_interval()))
        if decades < 0.7:
            axis.set_major_locator(ticker.MaxNLocator(5))
        elif decades < 2.2:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())


def literal(text: str) -> str:
    """Keep Matplotlib from typesetting a label as mathematics."""
    return text.replace("$", r"\$")


def captions(model: Model) -> dict[int, str]:
    """Each parameter's name for a picture, by its place in the model's vector."""
    spelled = {}
    for entry in entries(model):
        label = f"peak {entry.label}" if entry.label and model.labels is None else entry.label
        spelled[entry.place] = literal(", ".join(filter(None, [entry.parameter, label])))
    return spelled


def by_kind(model: Model, places: Ints) -> dict[str, list[tuple[int, str]]]:
    """Sort parameters into kinds, such as "decay F1 (1/s)", each with its places and labels."""
    kinds: dict[str, list[tuple[int, str]]] = {}
    wanted = set(places.tolist())
    for entry in entries(model):
        if entry.place in wanted:
            kind = entry.parameter + (f" ({entry.unit})" if entry.unit else "")
            kinds.setdefault(literal(kind), []).append((entry.place, literal(entry.label or "")))
    check_panels(len(kinds))
    return kinds


def check_kind(result: object, kind: type, source: str) -> None:
    """Refuse what a picture cannot show. `source` says where the right thing comes from."""
    if not isinstance(result, kind):
        raise TypeError(f"give a {kind.__name__}, as from {source}, not a {type(result).__name__}")


def check_panels(number: int) -> None:
    """Refuse more panels than can be read."""
    if number > _MOST_PANELS:
        raise ValueError(
            f"the picture would have {number} panels: choose at most {_MOST_PANELS} with "
            'selectors such as "decay[0,0]"'
        )


def chosen(model: Model, selectors: Sequence[str], std: Floats) -> Ints:
    """The places of the selected parameters, or of all, less those whose `std` says fixed."""
    places = model._layout.select_all(selectors) if selectors else np.arange(len(std))
    if not (free := places[std[places] != 0]).size:
        raise ValueError("there is nothing to draw: every selected parameter is fixed")
    return np.asarray(free)
