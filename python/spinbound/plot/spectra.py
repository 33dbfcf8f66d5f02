"""Pictures of data, a model and their difference."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Complexes, Floats, complexes
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.echo_train import EchoTrain
from spinbound.models.metabolites import Metabolites
from spinbound.models.model import Model
from spinbound.models.peaks import Peaks
from spinbound.models.signal import signal
from spinbound.models.sum import Sum
from spinbound.plot import fourier
from spinbound.plot.canvas import DATA, MODEL, NEGATIVE, RESIDUAL, literal, subplots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TRACES = 6
_CONTOURS = 10


def spectrum(data: ArrayLike, acquisition: Acquisition, model: Model | None = None) -> Figure:
    """Return a figure of the spectrum of data and, with a model like ``fit.model``, its residual.

    One dimension gives curves, and a series of delays or echoes several. Two give contours, after
    a squared-cosine window. More give the plane of the last two at the first time of the others.
    Points that were not sampled count as zero. The axes are in ppm where the acquisition has a
    scale, run from right to left, and span the model's peaks.

    Examples
    --------
    >>> peak, acq = sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> figure = sb.plot.spectrum(sb.simulate(peak, acq, seed=1), acq, peak)
    """
    values = complexes("data", data)
    if values.shape != acquisition.shape:
        raise ValueError(f"data has shape {values.shape}, but the acquisition {acquisition.shape}")
    layers = [values] if model is None else [values, signal(model, acquisition)]
    while isinstance(model, Sum):  # its first part sets the phase and the limits
        model = model.model
    fids = np.reshape(layers, (len(layers), -1, values.shape[-1]))
    rows = fourier.rows_of(acquisition)
    spectral = [r for r, pseudo in enumerate(acquisition.pseudo[:-1]) if not pseudo]
    if not spectral or isinstance(model, EchoTrain | Metabolites):
        return _curves(fids[:, rows.measured], rows.times[rows.measured], acquisition, model)
    return _contours(fids, rows, spectral[-1], acquisition, model)


def _curves(
    fids: Complexes, delays: Floats, acquisition: Acquisition, model: Model | None
) -> Figure:
    shown = np.unique(np.linspace(0, len(delays) - 1, _MOST_TRACES).round().astype(int))
    shown = np.argsort(delays.sum(axis=1), kind="stable")[shown]
    hz, spectra = fourier.direct_spectra(fids[:, shown], acquisition.schedules[-1], fill=4)
    r = acquisition.ndim - 1
    x = _scaled(hz, acquisition, r)
    if model is not None:
        spectra = np.concatenate([spectra, spectra[:1] - spectra[1:]])
    # The phase of an echo's spectrum winds too fast to read.
    magnitude = isinstance(model, EchoTrain)
    curves = np.abs(spectra) if magnitude else (spectra * _phasing(spectra[0], model)).real
    span = _span(hz, acquisition, model, r)
    if isinstance(model, Metabolites) and spectra[1].any():
        lines = x[np.abs(curves[1]).max(axis=0) > 0.01 * np.abs(curves[1]).max()]
        margin = 0.1 * np.ptp(lines) + 0.01 * np.ptp(x)
        span = min(span[0], lines.max() + margin), max(span[1], lines.min() - margin)
    inside = (x >= span[1]) & (x <= span[0])
    x, curves = x[inside], curves[..., inside]
    # A series is stacked, with its shortest delay at the bottom.
    steps = np.array([0.25 * np.ptp(curves[0])] * 2 + [np.ptp(curves[-1])])[: len(curves)]
    curves = curves + steps[:, None, None] * np.arange(len(shown))[:, None]

    ratios = [1] if model is None else [3, 1]
    figure, axes = subplots(len(ratios), 1, (9, 5.5), sharex=True, height_ratios=ratios)
    handles = axes[0].plot(x, curves[0].T, color=DATA, linewidth=0.8)[:1]
    if model is not None:
        handles += axes[0].plot(x, curves[1].T, color=MODEL, linewidth=0.8)[:1]
        axes[0].legend(handles, ["data", "model"], loc="upper right")
        axes[1].plot(x, curves[2].T, color=RESIDUAL, linewidth=0.6)
        axes[1].set_ylabel("residual")
    if len(delays) > 1:
        axes[0].set_title(
            f"{len(shown)} of {len(delays)} FIDs, the shortest delay lowest", fontsize=10
        )
    axes[0].set_ylabel("magnitude" if magnitude else "real part")
    axes[-1].set(xlabel=_caption(acquisition, r), xlim=span)
    return figure


def _contours(
    fids: Complexes, rows: fourier.Rows, r: int, acquisition: Acquisition, model: Model | None
) -> Figure:
    others = [other for other in range(acquisition.ndim - 1) if other != r]
    kept = rows.measured & ~rows.sine[:, others].any(axis=1)
    for other in others:
        kept &= rows.times[:, other] == rows.times[kept, other].min()
    direct, last = acquisition.schedules[-1], acquisition.ndim - 1
    windowed = fids[:, kept] * fourier.window(direct.times[:, 0])
    across, spectra = fourier.direct_spectra(windowed, direct, fill=2)
    x, x_span = _scaled(across, acquisition, last), _span(across, acquisition, model, last)
    columns = (x >= x_span[1]) & (x <= x_span[0])
    x, spectra = x[columns], spectra[..., columns]
    if model is not None:
        spectra = np.concatenate([spectra, spectra[:1] - spectra[1:]])
    dwells = [
        d for s in acquisition.schedules for d in ([None] * s.ndim if s.dwell is None else s.dwell)
    ]
    up, transform = fourier.indirect_transform(rows.times[kept, r], dwells[r])
    phased = isinstance(model, Peaks) and acquisition.hypercomplex[r] and len(model) > 0
    planes = _planes(spectra, transform, rows.sine[kept, r], model if phased else None, r)
    y, y_span = _scaled(up, acquisition, r), _span(up, acquisition, model, r)

    titles = ["data"] if model is None else ["data", "model", "residual"]
    size = (4.2 * len(titles) + (2.5 if model is None else 0.6), 5.2)
    figure, all_axes = subplots(1, len(titles), size, sharex=True, sharey=True)
    levels = _levels(planes[0], planes[min(1, len(planes) - 1)])
    for axes, plane, title in zip(all_axes, planes, titles, strict=True):
        _draw_contours(axes, x, y, plane, levels)
        axes.set(title=title, xlabel=_caption(acquisition, last), xlim=x_span, ylim=y_span)
    all_axes[0].set_ylabel(_caption(acquisition, r))
    words = ["real part, green below zero" if phased else "magnitude"]
    words += [f"at the first time of F{other + 1}" for other in others]
    if model is not None:
        words.append("the same contours in each panel")
    figure.suptitle("; ".join(words), fontsize=9)
    return figure


def _planes(
    spectra: Complexes, transform: Complexes, sine: ArrayLike, peaks: Model | None, r: int
) -> Floats:
    """Finish the transform: pure absorption with the phases of `peaks`, or else the magnitude."""
    transform = transform * np.where(sine, 1j, 1)
    if not isinstance(peaks, Peaks):
        if not np.any(sine):
            return np.abs(transform @ spectra)
        return np.hypot(np.abs(transform @ spectra.real), np.abs(transform @ spectra.imag))
    turned = transform * _common_turn(peaks.indirect_phase[:, r], peaks.amplitude)
    absorbed = (spectra * _common_turn(peaks.phase, peaks.amplitude)).real
    planes: Floats = turned.real @ absorbed
    return planes * (-1 if planes[1].max() < -planes[1].min() else 1)


def _draw_contours(axes: Any, x: Floats, y: Floats, plane: Floats, levels: Floats) -> None:
    for sign, colour in ((1, DATA), (-1, NEGATIVE)):
        if (sign * plane).max() > levels[0]:
            axes.contour(x, y, sign * plane, levels, colors=colour, linewidths=0.5)


def _levels(data: Floats, model: Floats) -> Floats:
    """From four times the noise, or a fiftieth of the tallest peak, up to that peak."""
    top = np.abs(model).max() or np.abs(data).max() or 1.0
    noise = np.median(np.abs(data)) / (0.6745 if data.min() < 0 else 1.5)
    return np.geomspace(min(max(4 * noise, top / 50), top / 2), 0.9 * top, _CONTOURS)


def _common_turn(phases: Floats, amplitudes: Floats) -> complex:
    """The factor that undoes the peaks' mean phase, a peak's sign aside."""
    return complex(np.exp(-0.5j * np.angle(np.sum(amplitudes**2 * np.exp(2j * phases)))))


def _phasing(spectra: Complexes, model: Model | None) -> complex:
    """The factor that phases curves, by the model or else by their tallest point."""
    if isinstance(model, Metabolites):
        return complex(np.exp(-1j * model.phase))
    if isinstance(model, Peaks) and len(model):
        turn = _common_turn(model.phase, model.amplitude)
        upright = (model.amplitude * np.exp(1j * model.phase) * turn).real.sum() >= 0
        return turn if upright else -turn
    return complex(np.exp(-1j * np.angle(spectra.flat[np.abs(spectra).argmax()])))


def _span(hz: Floats, acquisition: Acquisition, model: Model | None, r: int) -> tuple[float, float]:
    """The limits of an axis, falling: around the model's peaks, or else the whole window."""
    low, high = hz[0], hz[-1]
    if isinstance(model, Peaks) and len(model):
        centres = model.frequency[:, r]
        widths = np.abs(model.decay[:, r]) / np.pi + np.sqrt(np.abs(model.gaussian[:, r])) / 2
        widths += np.abs(np.atleast_3d(model.coupling)[:, r]).sum(axis=1) / 2
        if low <= centres.min() and centres.max() <= high:
            margin = max(0.06 * np.ptp(centres), 8 * np.median(widths), 24 * (hz[1] - hz[0]))
            low, high = max(low, centres.min() - margin), min(high, centres.max() + margin)
    left, right = _scaled(np.array([high, low]), acquisition, r)
    return float(max(left, right)), float(min(left, right))


def _scaled(hz: Floats, acquisition: Acquisition, r: int) -> Floats:
    if acquisition.mhz is None or acquisition.carrier_ppm is None:
        return hz
    return np.asarray(hz / acquisition.mhz[r] + acquisition.carrier_ppm[r])


def _caption(acquisition: Acquisition, r: int) -> str:
    words = [f"F{r + 1}" if acquisition.ndim > 1 else "", acquisition.nuclei[r] or ""]
    unit = "Hz from the carrier" if acquisition.carrier_ppm is None else "ppm"
    name = " ".join(filter(None, words))
    return literal(f"{name} ({unit})" if name else unit)
