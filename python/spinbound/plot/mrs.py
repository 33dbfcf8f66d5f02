"""The picture of a quantified spectrum."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from spinbound._checks import Bools, Complexes, Floats
from spinbound.models.signal import signal
from spinbound.mrs.axis import absorption
from spinbound.mrs.result import Quantification
from spinbound.mrs.tissue import Tissue
from spinbound.plot.canvas import DATA, MODEL, NEGATIVE, RESIDUAL, check_kind, literal, subplots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BACKGROUND = "baseline, macromolecules and lipids"
_MOST_TRACES = 12


class Traces(NamedTuple):
    """The real parts of a quantified spectrum, within its region."""

    ppm: Floats
    fit: Floats
    residual: Floats
    baseline: Floats
    background: Floats | None  # the baseline with macromolecules and lipids
    metabolites: dict[str, Floats]


def traces(result: Quantification) -> Traces:
    """Return the curves that pictures and reports show."""
    signals, acquisition = result._signals, result.acquisition
    tissue = cast(Tissue, result.model.model)
    bins = signals.bins[np.argsort(signals.hz[signals.bins])]
    hz = np.linspace(signals.hz[bins[0]], signals.hz[bins[-1]], 2 * len(bins) - 1)
    ppm = acquisition.ppm(hz - (signals.scale.offset if signals.scale else 0.0))
    places = np.rint(hz / signals.hz[1] * 2).astype(int)

    def curve(fid: Complexes) -> Floats:
        return np.asarray(np.fft.fft(fid, 2 * len(fid))[places].real)

    def part(flags: Bools) -> Floats:
        return np.asarray(absorption(signal(tissue._only(flags), acquisition), 2)[places])

    whole, lines = signal(result.model, acquisition), signal(tissue, acquisition)
    # What lies outside the region leaks between its points, so the residual is cut to it first.
    residual = curve(signals.within_region(result.residual))
    labels = np.array(signals.labels)
    own = {name: part(labels == name) for name in labels[signals.metabolite]}
    baseline = curve(whole) - absorption(lines, 2)[places]
    broad = None if signals.metabolite.all() else baseline + part(~signals.metabolite)
    return Traces(ppm, curve(whole), residual, baseline, broad, own)


def quantification(result: Quantification) -> Figure:
    """Return a figure of the residual, data, fit, baseline, background and largest metabolites.

    Examples
    --------
    >>> acq = sb.Acquisition(sb.uniform(512, 1e-3), sigma=0.5, mhz=127.8, carrier_ppm=4.65)
    >>> basis = sb.Basis.from_lines({"NAA": [(3, 0, -337.6)], "Cr": [(3, 0, -207.4)]}, acq)
    >>> fid = sb.simulate(sb.in_vivo(basis, acq, [12, 8], linewidth=5), acq, seed=1)
    >>> figure = sb.plot.quantification(sb.quantify(fid, acq, basis))
    """
    check_kind(result, Quantification, "quantify")
    ppm, whole, residual, below, broad, own = traces(result)
    figure, (top, main, parts) = subplots(3, 1, (9, 8.5), sharex=True, height_ratios=[1, 4, 4])
    top.plot(ppm, residual, color=RESIDUAL, linewidth=0.6)
    top.set_ylabel("residual")
    top.set_title(
        f"linewidth {result.linewidth:.1f} Hz, signal-to-noise {result.snr:.0f}, "
        f"residual {result.misfit:.2f} times the noise",
        fontsize=10,
    )
    main.plot(ppm, whole + residual, color=DATA, linewidth=0.7, label="data")
    main.plot(ppm, whole, color=MODEL, linewidth=0.9, label="fit")
    if broad is not None:
        main.plot(ppm, broad, color=NEGATIVE, linewidth=0.9, label=BACKGROUND)
    main.plot(ppm, below, color="grey", linewidth=0.9, linestyle="--", label="baseline")
    main.legend(loc="upper right", fontsize=8)
    main.set_ylabel("real part")

    largest = sorted(own, key=lambda name: -np.abs(own[name]).sum())[:_MOST_TRACES]
    step = max((np.ptp(line) for line in own.values()), default=1.0) / 4
    for row, name in enumerate(largest):
        parts.plot(ppm, own[name] - row * step, color=DATA, linewidth=0.7)
    parts.set_yticks(-step * np.arange(len(largest)), [literal(name) for name in largest])
    parts.set(xlabel=f"{result.acquisition.nuclei[0] or ''} (ppm)".strip(), xlim=(ppm[-1], ppm[0]))
    return figure
