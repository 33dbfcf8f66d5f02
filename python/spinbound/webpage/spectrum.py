"""The charts of a spectrum: curves or contours, and the slices through each peak."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from spinbound._checks import Floats, Ints
from spinbound._optional import require
from spinbound.fitting.display.spectra import Spectra, spectra_of
from spinbound.plot.canvas import DATA, MODEL, NEGATIVE, RESIDUAL
from spinbound.plot.spectra import layers_of, remarks_on, strongest_plane
from spinbound.spectra.processing import SpectrumAxis
from spinbound.webpage.charts import Chart, Trace, axis, chart, dots, line, rounded
from spinbound.webpage.page import Details, Page

_STEP = 1.5  # from one contour to the next
_LEVELS = 20
_LOWEST, _FIRST_SHOWN = 3.5, 6.0  # times the noise
_MOST_VERTICES = 220_000  # of all contours of a spectrum, which come to about 1.5 MB
_NO_PATH = np.empty((0, 2))
_REACH = 8, 64  # the least and most points of a slice on each side of its peak
_MOST_SLICED = 60_000  # points of all slices

_Style = tuple[str, str, int, str]  # contours' name, their layer, its sign, and their colour
_STYLES = [("data", "data", 1, DATA), ("negative", "data", -1, NEGATIVE)]
_STYLES += [("residual", "residual", sign, RESIDUAL) for sign in (1, -1)]
_MODEL_STYLES = [("model", "model", sign, MODEL) for sign in (1, -1)]


def spectra_or_note(page: Page, subject: Callable[[], tuple[Any, ...]]) -> Spectra | None:
    """Return `spectra_of` the subject's arguments, or else say on the page why there are none."""
    try:
        return spectra_of(*subject())
    except ValueError as error:
        page.notes.append(f"no spectrum is drawn: {error}")
        return None


class SpectrumView:
    """Spectra of data, model and residual. Of a series it shows the strongest plane.

    `peaks` gives each key's label and row of ``spectra.peaks``; by default all, by their rows.
    """

    def __init__(
        self, spectra: Spectra, prefix: str = "", peaks: Mapping[str, tuple[str, int]] | None = None
    ) -> None:
        if peaks is None:
            peaks = {f"{prefix}{k}": (label, k) for k, label in enumerate(spectra.labels)}
        self._keys, self._labels = list(peaks), [label for label, _ in peaks.values()]
        kept = [r for r, each in enumerate(spectra.axes) if not each.series]
        plane, which = strongest_plane(spectra)
        self._layers = {name: values[plane] for name, values in layers_of(spectra).items()}
        self._remarks = [*remarks_on(spectra), *which]
        self._axes, self._fitted = [spectra.axes[r] for r in kept], spectra.fitted
        self._hz = spectra.peaks[[row for _, row in peaks.values()]][:, kept]
        self._noise = spectra.noise

        pairs = zip(self._axes, self._hz.T, strict=True)
        self._points: Ints = np.rint([each.points(hz) for each, hz in pairs]).astype(np.int64).T
        self._inside = ((self._points >= 0) & (self._points < self._layers["data"].shape)).all(1)
        self._heights = np.abs(self._layers["data"][tuple(self._points[self._inside].T)])

    def charts(self, subject: str) -> list[Chart]:
        """Curves in one dimension, contours in two, and in more a projection on each pair."""
        caption = f"{subject}: {'; '.join(self._remarks)}"
        if len(self._axes) == 1:
            return [self._curves(caption)]
        pairs = list(itertools.combinations(range(len(self._axes)), 2))[::-1]
        caption += "; projected" if len(pairs) > 1 else ""
        return [self._contours(caption, pair, _MOST_VERTICES // len(pairs)) for pair in pairs]

    def details(self) -> dict[str, Details]:
        """For each peak within the spectrum, from the tallest, a slice along each dimension."""
        shown = np.flatnonzero(self._inside)[np.argsort(-self._heights)].tolist()
        most = _MOST_SLICED // max(2 * len(shown) * len(self._axes), 1)
        return {
            self._keys[k]: Details(
                f"Peak {self._labels[k]}", [self._slice(k, r, most) for r in range(len(self._axes))]
            )
            for k in shown
        }

    def _slice(self, k: int, r: int, most: int) -> Chart:
        own, centre = self._axes[r], self._points[k, r]
        through = (*self._points[k, :r], slice(None), *self._points[k, r + 1 :])
        rows = {name: values[through] for name, values in self._layers.items()}
        shape = np.abs(rows.get("model", rows["data"]))
        low = np.flatnonzero(shape < shape[centre] / 2)
        half_width = np.abs(low - centre).min(initial=len(shape))
        reach = int(np.clip(8 * half_width, _REACH[0], max(min(_REACH[1], most), _REACH[0])))
        step = max(8 * half_width // reach // 2, 1) if len(self._axes) == 1 else 1
        part = slice(max(centre - reach * step, centre % step), centre + reach * step + 1, step)
        x = own.values[part]
        traces = [
            line(name, rounded(x, 4), rounded(row[part], 4), colour)
            for (name, row), colour in zip(rows.items(), (DATA, MODEL, RESIDUAL), strict=False)
        ]
        at = float(own.scaled(self._hz[k, r]))
        mark = {"type": "line", "x0": at, "x1": at, "yref": "paper", "y0": 0, "y1": 1}
        mark["line"] = {"color": "#999", "width": 1, "dash": "dot"}
        return chart("", traces, _axis(own, x), "", 220, shapes=[mark], showlegend=r == 0)

    def _curves(self, caption: str) -> Chart:
        own, data = self._axes[0], self._layers["data"]
        traces = [
            line(name, own.values, rounded(np.where(self._fitted, values, np.nan)), colour)
            for (name, values), colour in zip(
                self._layers.items(), (DATA, MODEL, RESIDUAL), strict=False
            )
        ]
        for trace in traces:  # the points are evenly spaced, and may be very many
            x = trace.pop("x")
            trace |= {"x0": x[0], "dx": x[1] - x[0]}
        tops = data[self._points[self._inside, 0]]
        traces += self._marks(own.scaled(self._hz[self._inside, 0]), tops)
        return chart(caption, traces, _axis(own, own.values), "intensity", 420)

    def _contours(self, caption: str, pair: tuple[int, int], budget: int) -> Chart:
        up, across = (self._axes[r] for r in pair)
        others = tuple(set(range(len(self._axes))) - set(pair))
        heights = self._heights
        masked = {name: values * self._fitted for name, values in self._layers.items()}
        top = np.abs(masked["data"]).max()
        lowest = max(_LOWEST * self._noise, heights.max(initial=0) / 2000 or top / 2000, 1e-300)
        levels = lowest * _STEP ** np.arange(_LEVELS)
        levels = levels[levels < max(top, levels[1])]

        def trace_all(styles: Sequence[_Style], budget: int) -> tuple[Floats, list[list[Floats]]]:
            planes = [(sign * masked[layer]).max(others) for _, layer, sign, _ in styles]
            return _paths(planes, across.values, up.values, levels, budget)

        styles = [style for style in _STYLES if style[1] in masked]
        levels, paths = trace_all(styles, budget)
        if "model" in masked:  # which only repeats the data, so it gets the room that is left
            room = budget - sum(len(path) for own in paths for path in own)
            reached, more = trace_all(_MODEL_STYLES, room)
            if reached[0] == levels[0]:
                styles, paths = [*styles, *_MODEL_STYLES], paths + more

        traces, named = [], set()
        for (name, _, _, colour), own in zip(styles, paths, strict=True):
            starts = np.cumsum([0, *map(len, own)])
            if starts[-1]:
                points = np.concatenate(own)
                trace = line(
                    name, rounded(points[:, 0]), rounded(points[:, 1]), colour, hoverinfo="skip"
                )
                trace |= {"legendgroup": name, "showlegend": name not in named}
                trace |= {"visible": "legendonly" if name == "model" else True, "meta": starts}
                trace["line"]["width"] = 0.8
                traces.append(trace)
                named.add(name)
        traces += self._marks(
            *(self._axes[r].scaled(self._hz[self._inside, r]) for r in pair[::-1])
        )
        # The weaker peaks of a strong spectrum set the first contour, as they would by hand.
        weak = np.quantile(heights, 0.25) / 20 if len(heights) else 0.0
        floor = max(weak, _FIRST_SHOWN * self._noise)
        first = np.searchsorted(levels, floor / _STEP**0.5)
        meta = {"levels": levels / (self._noise or np.nan), "first": min(first, len(levels) - 1)}
        x, y = (_axis(self._axes[r], self._span(r)) for r in pair[::-1])
        return chart(caption, traces, x, y, 560, meta=meta)

    def _span(self, r: int) -> Floats:
        """Where an axis starts and ends at first: a little beyond the peaks, if there are many."""
        values, points = self._axes[r].values, self._points[self._inside, r]
        if len(points) < 2:
            return values
        margin = max(int(0.1 * np.ptp(points)), len(values) // 25)
        return values[max(points.min() - margin, 0) : points.max() + margin + 1]

    def _marks(self, x: Floats, y: Floats) -> list[Trace]:
        """The peaks. The page writes their labels where there is room."""
        labels = list(itertools.compress(self._labels, self._inside))
        keys = list(itertools.compress(self._keys, self._inside))
        if not keys:
            return []
        marks = dots(
            "peaks", x, y, MODEL, hovertext=labels, customdata=keys, textposition="top right"
        )
        marks["marker"] |= {"symbol": "x-thin", "line": {"color": MODEL, "width": 1.2}}
        return [marks | {"textfont": {"size": 10, "color": MODEL}}]


def _paths(
    planes: Sequence[Floats], x: Floats, y: Floats, levels: Floats, budget: int
) -> tuple[Floats, list[list[Floats]]]:
    """Each plane's contours at each level, broken by NaN, down to where they grow too many."""
    contourpy = require("contourpy", "a report")
    tracers = [contourpy.contour_generator(x, y, z, line_type="ChunkCombinedNan") for z in planes]
    tops = [z.max() for z in planes]
    found: list[list[Floats]] = []
    for level in levels[::-1]:
        own = [
            np.vstack([tracer.lines(level)[0][0], [np.nan] * 2]) if top > level else _NO_PATH
            for tracer, top in zip(tracers, tops, strict=True)
        ]
        if (budget := budget - sum(map(len, own))) < 0 and found:
            break
        found.insert(0, own)
    return levels[-len(found) :], [list(each) for each in zip(*found, strict=True)]


def _axis(own: SpectrumAxis, shown: Floats) -> dict[str, Any]:
    return axis(own.caption, range=[shown[0], shown[-1]], autorange=False)
