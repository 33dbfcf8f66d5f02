"""The signals that a basis lacks, on the scale of its metabolites, and priors for a brain.

Positions, widths and expected ratios follow LCModel's defaults (Provencher, source of version 6.3).
Lip16 and Lip23, the methylenes next to a fatty acid's carboxyl group, let lipids differ from them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Complexes, Floats
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.band import Band
from spinbound.fitting.least_squares import least_squares
from spinbound.fitting.region.region import Region
from spinbound.fitting.region.tails import band_of
from spinbound.fitting.solver.marquardt import Effort
from spinbound.models.basis import Basis
from spinbound.models.peaks import Peaks
from spinbound.models.signal import signal
from spinbound.mrs.axis import frequencies, hz_per_ppm, times_of
from spinbound.mrs.names import CREATINE, METHYLENE, among, is_lipid, is_macromolecule, usual
from spinbound.spectra.observation import Observation

# Lines of (ppm, width in ppm before the common broadening, protons).
_LINES = {
    "MM09": [(0.91, 0.17, 3.0)],
    "MM12": [(1.21, 0.2, 2.0)],
    "MM14": [(1.43, 0.2, 2.0)],
    "MM17": [(1.67, 0.17, 2.0)],
    "MM20": [(2.08, 0.18, 1.33), (2.25, 0.23, 0.33), (1.95, 0.18, 0.33), (3.0, 0.23, 0.4)],
    "Lip13a": [(1.28, 0.2, 2.0)],
    "Lip13b": [(1.28, 0.09, 2.0)],
    "Lip09": [(0.89, 0.19, 3.0)],
    "Lip16": [(1.6, 0.15, 2.0)],
    "Lip23": [(2.27, 0.2, 2.0)],
    "Lip20": [(2.04, 0.2, 1.33), (2.25, 0.2, 0.67), (2.8, 0.25, 0.87)],
}
# What follows the leading signals of its family: the expected ratio, and its standard deviation.
_FAMILIES = {
    ("MM09",): {
        "MM12": (0.3, 0.1),
        "MM14": (0.75, 0.45),
        "MM17": (0.375, 0.3),
        "MM20": (1.5, 0.375),
    },
    ("Lip13a", "Lip13b"): {
        "Lip09": (0.267, 0.1),
        "Lip16": (0.0, 0.05),
        "Lip20": (0.15, 0.07),
        "Lip23": (0.0, 0.05),
    },
}
# Weak metabolites, as shares of NAA+NAAG + Cr+PCr + 3·choline. Each is as uncertain as it is large.
_MAIN = {"NAA": 1, "NAAG": 1, "Cr": 1, "PCr": 1, "GPC": 3, "PCh": 3, "Cho": 3}
_WEAK = {"Asp": 0.05, "GABA": 0.03, "Glc": 0.03, "sIns": 0.01, "Tau": 0.05}
_GSH_SHARE = (0.286, 0.126)  # of Gln+GSH
_SINGLETS = {"Cr": 3.027, "PCr": 3.029, "NAA": 2.008}  # ppm of a methyl group


class Scale(NamedTuple):
    """A basis's scale, referencing and own lineshape, as measured on a methyl singlet."""

    proton: float  # the signal of one proton at time zero
    offset: float = 0.0  # Hz by which its lines lie above their usual shifts
    phase: float = 0.0
    decay: float = 0.0
    gaussian: float = 0.0


class Simulated(NamedTuple):
    """A simulated signal. A follower's amplitude is only its excess over the expected ratio."""

    label: str
    signal: Complexes
    leaders: tuple[str, ...] = ()
    ratio: float = 0.0
    ratio_std: float = 0.0


def scale_of(basis: Basis, acquisition: Acquisition) -> Scale | None:
    """Fit the methyl singlet of creatine, or else of NAA; None if the basis has neither."""
    for name, ppm in _SINGLETS.items():
        for label in among([name], basis.labels):
            if found := _singlet(basis[label].signals[0], acquisition, ppm):
                line = found[0]
                area = complex(line.amplitude[0] * np.exp(1j * line.phase[0]))
                offset = float(line.frequency[0, 0] - acquisition.hz(ppm))
                rates = line.decay.item(), line.gaussian.item()
                return Scale(abs(area) / 3, offset, float(np.angle(area)), *rates)
    return None


def without_reference(basis: Basis, acquisition: Acquisition) -> Complexes:
    """The signals less the singlet at 0 ppm that many basis sets have, and no tissue has."""
    for label in among(list(_SINGLETS), basis.labels)[:1]:
        if found := _singlet(basis[label].signals[0], acquisition, 0.0):
            line = signal(found[0], acquisition)
            seen = found[1].apply(line)
            shares = found[1].apply(basis.signals) @ seen.conj() / np.vdot(seen, seen)
            return np.asarray(basis.signals - np.outer(shares, line))
    return basis.signals


def _singlet(fid: Complexes, acquisition: Acquisition, ppm: float) -> tuple[Peaks, Band] | None:
    """Fit the line near `ppm`, if there is one, through a band that leaves the others out."""
    t, hz = times_of(acquisition), frequencies(acquisition, 4 * len(fid))
    height = float(np.abs(fid).max())
    # With the start faded out, other lines have no tails here.
    window = (1 - np.exp(-50 * t)) ** 2 * np.exp(-10 * t)
    spectrum = np.fft.fft(fid * window, len(hz)) * (np.abs(acquisition.ppm(hz) - ppm) < 0.15)
    top = np.abs(spectrum).argmax()
    if not abs(spectrum[top]) > 2e-3 * height * window.sum():
        return None
    data = Observation(fid, acquisition.replace(sigma=1e-3 * height, noise_ar=None))
    reach = max(0.25 * hz_per_ppm(acquisition), 40 * hz[1])
    band = band_of(Region(acquisition, [hz[top] - reach, hz[top] + reach], None), data)
    area = spectrum[top] / window.sum()
    start = Peaks(abs(area), hz[top], 5.0, np.angle(area), gaussian=1.0)
    line = least_squares(start, [data.through(band)], Effort(50, tolerance=1e-2)).model
    return cast(Peaks, line), band


def simulated(
    labels: Sequence[str], acquisition: Acquisition, scale: Scale, region: Floats
) -> list[Simulated]:
    """The macromolecules unless the basis has some, and likewise the lipids."""
    t, extras = times_of(acquisition), []
    for (leaders, followers), kind in zip(
        _FAMILIES.items(), (is_macromolecule, is_lipid), strict=True
    ):
        if any(map(kind, labels)):
            continue
        own = {name: _lines(_LINES[name], acquisition, scale) for name in (*leaders, *followers)}
        if _LINES[leaders[0]][0][0] < region[0]:  # with its leader unseen, each stands alone
            seen = [name for name in followers if region[0] < _LINES[name][0][0] < region[1]]
            extras += [Simulated(name, own[name]) for name in seen]
            continue
        rest = sum(ratio * own[name] for name, (ratio, _) in followers.items())
        extras += [Simulated(name, own[name] + rest) for name in leaders]
        extras += [Simulated(name, own[name], leaders, *ratio) for name, ratio in followers.items()]
    if among(CREATINE, labels) and METHYLENE not in labels and region[0] < 3 < region[1]:
        line = _lines([(3.92, 0.0, -2.0)], acquisition, scale)
        extras.append(Simulated(METHYLENE, line * np.exp(-scale.decay * t - scale.gaussian * t**2)))
    return extras


def expected_amounts(labels: Sequence[str], amplitude: Floats) -> list[tuple[int, float, float]]:
    """The place, mean and standard deviation of each prior for a brain, given a fit."""
    places = {usual(label): k for k, label in enumerate(labels)}
    main = sum(_MAIN[name] * amplitude[k] for name, k in places.items() if name in _MAIN)
    priors = [(places[n], x * main, x * main) for n, x in _WEAK.items() if n in places and main]
    if "Gln" in places and "GSH" in places:
        (share, std), gln, gsh = _GSH_SHARE, amplitude[places["Gln"]], amplitude[places["GSH"]]
        both = max(gln + gsh, 0.1 * main)
        priors.append((places["Gln"], gsh / share - gsh, both * std / share))
    return priors


def gaussian_rate(width: ArrayLike) -> Floats:
    """The `gaussian`, in 1/s², of a line whose full width at half height is `width` Hz."""
    return np.square(np.multiply(np.pi, width), dtype=np.float64) / (4 * math.log(2))


def _lines(
    rows: list[tuple[float, float, float]], acquisition: Acquisition, scale: Scale
) -> Complexes:
    ppm, width, protons = np.transpose(rows)
    t, rate = times_of(acquisition), gaussian_rate(width * hz_per_ppm(acquisition))
    turns = np.outer(t, acquisition.hz(ppm) + scale.offset)
    lines = np.exp(1j * scale.phase + 2j * np.pi * turns - np.outer(t**2, rate))
    lines[np.abs(lines) < 1e-30] = 0  # products of subnormal numbers are very slow
    return np.asarray(scale.proton * lines @ protons)
