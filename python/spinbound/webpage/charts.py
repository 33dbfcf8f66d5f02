"""Charts in Plotly's JSON. All text in them is plain, and is escaped on the way out."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats

Trace = dict[str, Any]

_TEXT_KEYS = ("text", "name", "ticktext", "hovertext")  # where Plotly reads its own markup


class Chart(NamedTuple):
    """One figure, with a line of text above it."""

    caption: str
    traces: list[Trace]
    layout: dict[str, Any]


def chart(
    caption: str,
    traces: list[Trace],
    x: str | Mapping[str, Any],
    y: str | Mapping[str, Any],
    height: int = 300,
    **layout: Any,
) -> Chart:
    """Return a chart. Each axis is a title, or what `axis` returns."""
    across, up = (axis(each) if isinstance(each, str) else each for each in (x, y))
    return Chart(caption, traces, {"xaxis": across, "yaxis": up, "height": height, **layout})


def axis(title: str, **settings: Any) -> dict[str, Any]:
    """Return an axis with a title."""
    return {"title": {"text": title}, **settings}


def line(name: str, x: ArrayLike, y: ArrayLike, colour: str, **more: Any) -> Trace:
    """Return a curve, which NaN breaks."""
    style = {"mode": "lines", "line": {"color": colour, "width": 1}, "hoverinfo": "x+y+name"}
    return {"name": name, "x": np.asarray(x), "y": np.asarray(y), **style, **more}


def dots(
    name: str, x: ArrayLike, y: ArrayLike, colour: str, std: ArrayLike | None = None, **more: Any
) -> Trace:
    """Return points with any error bars. ``customdata`` names the details that a click shows."""
    style: Trace = {"mode": "markers", "marker": {"color": colour, "size": 6}}
    if std is not None:
        style["error_y"] = {"array": np.asarray(std), "color": colour, "thickness": 1, "width": 2}
    style["hoverinfo"] = "x+y+text"
    return {"name": name, "x": np.asarray(x), "y": np.asarray(y), **style, **more}


def image(x: ArrayLike, y: ArrayLike, z: ArrayLike, **more: Any) -> Trace:
    """Return a picture of ``z[y, x]``."""
    arrays = {"x": np.asarray(x), "y": np.asarray(y), "z": np.asarray(z)}
    return {"type": "heatmap", **arrays, "colorscale": "Viridis", "hoverinfo": "x+y+z", **more}


def jsonable(value: Any, is_text: bool = False) -> Any:
    """Return lists and dicts only, with text escaped, and null for NaN or inf."""
    if isinstance(value, Chart):
        return jsonable(value._asdict())
    if isinstance(value, Mapping):
        return {key: jsonable(each, key in _TEXT_KEYS) for key, each in value.items()}
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "f":
            return np.where(np.isfinite(value), value, np.array(None)).tolist()
        return jsonable(value.tolist(), is_text)
    if isinstance(value, list | tuple):
        return [jsonable(each, is_text) for each in value]
    if isinstance(value, str):
        return html.escape(value, quote=False) if is_text else value
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def pooled(x: Floats, values: Floats, along: int, most: int) -> tuple[Floats, Floats]:
    """Thin an axis to at most `most` points, each with the largest value that it stands for."""
    starts = np.arange(0, len(x), math.ceil(len(x) / most))
    return x[starts], np.maximum.reduceat(values, starts, along)


def rounded(values: Floats, digits: int = 6) -> Floats:
    """Keep so many digits of an array's range, for a small file. It suits only a linear axis."""
    span = np.ptp(values[np.isfinite(values)]) if np.isfinite(values).any() else 0.0
    return (
        values.astype(np.float64).round(digits - 1 - math.floor(math.log10(span)))
        if span
        else values
    )
