"""Pictures of data, a model and their difference."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Bools, Floats, plural
from spinbound.acquisition.acquisition import Acquisition
from spinbound.fitting.display.spectra import Spectra, spectra_of
from spinbound.fitting.display.subject import subject_of
from spinbound.fitting.region.region import Region, RegionOption
from spinbound.fitting.result import Fit
from spinbound.models.model import Model
from spinbound.plot.canvas import DATA, MODEL, NEGATIVE, RESIDUAL, literal, subplots
from spinbound.plot.labels import name_marks
from spinbound.spectra.processing import Window, checked_window

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TRACES = 6
_CONTOURS = 10
_DEEPEST = 40  # the tall peaks over the lowest contour, at most


def spectrum(
    data: ArrayLike | Fit,
    acquisition: Acquisition | None = None,
    model: Model | None = None,
    *,
    region: RegionOption = None,
    window: Window = "cosine",
) -> Figure:
    """Return a figure of a `Fit`, or of data and any model, processed as by `write_spectrum`.

    One dimension gives curves, two give contours, and three give their projections. A series shows
    a few of its curves, or its strongest plane. Peaks are marked, and named where there is room.
    The axes span `region`, in Hz as for `relax`; by default a fit's own, or else the peaks.

    Examples
    --------
    >>> acq = sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.05)
    >>> peak = sb.Peaks(1, 120, 20)
    >>> fit = sb.fit(peak, acq, sb.simulate(peak, acq, seed=0))
    >>> sb.plot.spectrum(fit).savefig("fit.png")
    """
    values, acquisition, model, chosen = subject_of(data, acquisition, region, model)
    spectra = spectra_of(values, acquisition, model, chosen, window=checked_window(window))
    return draw(spectra, chosen)


def draw(spectra: Spectra, region: Region | None) -> Figure:
    """Draw spectra that were made for this region."""
    spectra = _trimmed(spectra, region)
    if sum(not axis.series for axis in spectra.axes) == 1:
        return _curves(spectra)
    return _contours(spectra)


def layers_of(spectra: Spectra) -> dict[str, Floats]:
    """Return the data's spectrum, and those of any model and its residual."""
    layers = {"data": spectra.data, "model": spectra.model, "residual": spectra.residual}
    return {name: values for name, values in layers.items() if values is not None}


def strongest_plane(spectra: Spectra) -> tuple[tuple[Any, ...], list[str]]:
    """Return the index of a series' plane with the most signal, and words that say which it is."""
    spectral = tuple(r for r, axis in enumerate(spectra.axes) if not axis.series)
    power = np.sum((spectra.data * spectra.fitted) ** 2, spectral, keepdims=True)
    pairs = list(zip(spectra.axes, np.unravel_index(power.argmax(), power.shape), strict=True))
    words = [f"the plane at {a.name} = {a.values[i]:.4g} s" for a, i in pairs if a.series]
    return tuple(i if axis.series else slice(None) for axis, i in pairs), words


def remarks_on(spectra: Spectra) -> list[str]:
    """Return words that say how the spectra were made."""
    words = ["magnitude" if spectra.phasing is None else "absorption"]
    if spectra.sampled < 1:
        words.append(f"reconstructed from {spectra.sampled:.0%} of the grid")
    if spectra.doubted:
        words[-1] += f" without {plural(len(spectra.doubted), 'doubtful line')}"
    return words


def _trimmed(spectra: Spectra, region: Region | None) -> Spectra:
    """Where the region has no ends, cut each axis to the model's signal. Drop the peaks beyond."""
    axes, cuts, shown = [], [], np.ones(len(spectra.peaks), bool)
    for r, axis in enumerate(spectra.axes):
        size, cut = len(axis.hz), slice(None)
        if not axis.series:
            places = axis.points(spectra.peaks[:, r])
            shown &= (places > -1) & (places < size)
            free = region is None or not region.bounded[r]
            if free and spectra.model is not None and spectra.model.any():
                others = tuple(k for k in range(len(spectra.axes)) if k != r)
                skyline = np.abs(spectra.model).max(others)
                share = 0.3 if len(places) else 0.01  # with no peaks to go by, take the weak too
                places = np.append(places, np.flatnonzero(skyline > share * skyline.max()))
                margin = max(0.08 * np.ptp(places), 12 * np.ptp(places) ** 0.25, 24)
                cut = slice(max(int(places.min() - margin), 0), int(places.max() + margin) + 2)
        axes.append(axis._replace(hz=axis.hz[cut]))
        cuts.append(cut)
    layers: dict[str, Any] = {name: each[tuple(cuts)] for name, each in layers_of(spectra).items()}
    labels = [label for label, kept in zip(spectra.labels, shown, strict=True) if kept]
    layers |= {"peaks": spectra.peaks[shown], "labels": labels, "fitted": spectra.fitted[cuts[-1]]}
    return spectra._replace(axes=axes, **layers)


def _marks(
    spectra: Spectra, dimensions: list[int], values: Floats
) -> tuple[Floats, list[str], Any]:
    """The peaks' places along some axes, their names, and `values` there; the tallest first."""
    pairs = [(spectra.axes[r], spectra.peaks[:, r]) for r in dimensions]
    points = tuple(np.rint(a.points(hz)).clip(0, len(a.hz) - 1).astype(int) for a, hz in pairs)
    order = np.argsort(-np.abs(values[points]), kind="stable")
    places = np.column_stack([axis.scaled(hz) for axis, hz in pairs])
    return places[order], [spectra.labels[k] for k in order], values[points][order]


def _shade(axes: Any, x: Floats, fitted: Bools) -> None:
    """Grey out what was excluded."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], ~fitted, [False]])))
    for first, stop in edges.reshape(-1, 2):
        axes.axvspan(x[first], x[stop - 1], color="0.92", linewidth=0, zorder=0)


def _finish(figure: Figure, spectra: Spectra, words: list[str], named: list[Any]) -> Figure:
    """Name the peaks, which needs the layout done, and say how the spectra were made."""
    title = figure.suptitle("; ".join([*remarks_on(spectra), *words]), fontsize=9)
    if spectra.labels:
        figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
        if crowded := min(name_marks(*each) for each in named):
            title.set_text(f"{title.get_text()}; no room for {plural(crowded, 'label')}")
    return figure


def _curves(spectra: Spectra) -> Figure:
    *series, axis = spectra.axes
    delays = np.sum(np.meshgrid(*(each.hz for each in series), 0, indexing="ij"), axis=0).ravel()
    shown = np.unique(np.linspace(0, len(delays) - 1, _MOST_TRACES).round().astype(int))
    shown, x = np.argsort(delays, kind="stable")[shown], axis.values
    curves = np.array([each.reshape(-1, len(x))[shown] for each in layers_of(spectra).values()])
    # A series is stacked, with its shortest delay at the bottom.
    spans = np.ptp(curves[..., spectra.fitted].reshape(len(curves), -1), axis=1)
    steps = np.array([0.25 * spans[0]] * 2 + [spans[-1]])[: len(curves)]
    curves = curves + steps[:, None, None] * np.arange(len(shown))[:, None]
    hidden = np.where(spectra.fitted, curves, np.nan)

    ratios = [1] if spectra.model is None else [3, 1]
    figure, axes = subplots(len(ratios), 1, (10, 5.8), sharex=True, height_ratios=ratios)
    handles = axes[0].plot(x, hidden[0].T, color=DATA, linewidth=0.8)[:1]
    named = []
    if spectra.model is not None:
        handles += axes[0].plot(x, hidden[1].T, color=MODEL, linewidth=0.8)[:1]
        figure.legend(handles, ["data", "model"], loc="outside lower right", ncols=2, frameon=False)
        axes[1].plot(x, hidden[2].T, color=RESIDUAL, linewidth=0.6)
        axes[1].set_ylabel("residual")
        places, names, heights = _marks(spectra, [len(series)], curves[1, -1])
        marks = np.column_stack([places, heights])
        axes[0].scatter(*marks.T, s=8, color=RESIDUAL, zorder=3, linewidths=0)
        axes[0].margins(y=0.12)
        named.append((axes[0], marks, names, RESIDUAL, True))
    for each in axes:
        _shade(each, x, spectra.fitted)
    words = []
    if len(delays) > 1:
        words.append(f"{len(shown)} of {len(delays)} FIDs, the shortest delay lowest")
    axes[0].set_ylabel("height")
    axes[-1].set(xlabel=literal(axis.caption), xlim=(x[0], x[-1]))
    return _finish(figure, spectra, words, named)


def _contours(spectra: Spectra) -> Figure:
    spectral = [r for r, axis in enumerate(spectra.axes) if not axis.series]
    shown, words = strongest_plane(spectra)
    layers = {name: each[shown] * spectra.fitted for name, each in layers_of(spectra).items()}
    views = [(r, spectral[-1]) for r in spectral[-2::-1]]
    views += [(spectral[0], spectral[1])] if len(spectral) == 3 else []
    levels = _levels(layers.get("model", layers["data"]), spectra.noise, len(spectral) > 2)

    alone = len(layers) == 1  # then the projections stand side by side
    shape = (1, len(views)) if alone else (len(views), len(layers))
    side = 7.0 if shape == (1, 1) else 5.4 if shape[0] == 1 else 4.4
    share: dict[str, Any] = {} if alone else {"sharex": "row", "sharey": "row"}
    figure, grid = subplots(*shape, (side * shape[1] + 0.6, side * shape[0] + 0.8), **share)
    named = []
    for (up, across), row in zip(views, grid.reshape(len(views), -1), strict=True):
        x, y = spectra.axes[across].values, spectra.axes[up].values
        along = tuple(k for k, r in enumerate(spectral) if r not in (up, across))
        for axes, (name, values) in zip(row, layers.items(), strict=True):
            tops, bottoms = values.max(along), -values.min(along)
            for plane, colour in ((tops, DATA), (bottoms, NEGATIVE)):
                if plane.max() > levels[0]:
                    axes.contour(x, y, plane, levels, colors=colour, linewidths=0.5)
            places, names, _ = _marks(spectra, [across, up], np.maximum(tops, bottoms).T)
            if len(places):
                axes.plot(*places.T, "x", color=MODEL, markersize=3, markeredgewidth=0.7)
            if name == "data":
                named.append((axes, places, names, RESIDUAL, False))
            if across == spectral[-1]:
                _shade(axes, x, spectra.fitted)
            axes.set(title=name, xlabel=literal(spectra.axes[across].caption))
            axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
        row[0].set_ylabel(literal(spectra.axes[up].caption))
    words += ["green below zero"] * (spectra.phasing is not None)
    words += ["projections of the tallest points"] * (len(spectral) > 2)
    words += ["the same contours in each panel"] * (not alone)
    return _finish(figure, spectra, words, named)


def _levels(values: Floats, noise: float, projected: bool) -> Floats:
    """From above the noise to the tallest point. A solvent, in its few columns, sets no floor."""
    columns = np.abs(values).reshape(-1, values.shape[-1])
    skyline = columns.max(axis=0)
    lowest = (6 if projected else 5) * noise
    if not skyline.max() > 2 * lowest:
        return np.geomspace(1, 4, _CONTOURS) * (0.8 * lowest or 1.0)
    signal = skyline[skyline > max(2 * lowest, skyline.max() / 1e3)]
    tall = np.quantile(signal, 0.85, method="lower")
    # The t1 noise under those tall peaks, by its lower quartile.
    ridges = np.quantile(columns[:, (skyline > tall / 3) & (skyline < 3 * tall)], 0.25, axis=0)
    lowest = max(lowest, tall / _DEEPEST, min(3 * np.median(ridges) / 0.319, tall / 3))
    return np.geomspace(lowest, 0.9 * skyline.max(), _CONTOURS)
