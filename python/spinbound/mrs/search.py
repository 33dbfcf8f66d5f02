"""Find a spectrum's shift, phase and width, from no start at all."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spinbound._checks import Complexes, Floats
from spinbound.mrs.axis import frequencies
from spinbound.mrs.signals import Signals

REACH = 0.4  # ppm to either side
_WATER = 4.65  # ppm
_WIDTHS = (0.01, 0.025, 0.05, 0.09, 0.15)  # ppm added to the basis's lines
_STEP = 0.008  # ppm, at most, between the shifts that are tried
_CANDIDATES = 6
_DISTINCT = 0.08  # ppm between shifts that are different answers


class Start(NamedTuple):
    """The best match of the basis to the data."""

    shift: float  # Hz
    phase: float
    decay: float
    amplitude: Floats
    explained: float  # the fall in the sum of squares
    margin: float  # by how much that beats the best shift that is clearly another


def search(fid: Complexes, signals: Signals) -> Start:
    """Match all signals at once, with one phase and no negative amounts, at every shift.

    The start of the FID is faded out. That removes the baseline, most of the lipids, and the tails
    of the water, and leaves the sharp lines, which tell the shift.
    """
    t, mhz = signals.times, signals.mhz
    fade = (1 - np.exp(-t * np.pi * 0.15 * mhz)) ** 2 * np.exp(-t * np.pi * 0.015 * mhz)
    found = _matches(fid, signals, fade, REACH)
    best = max(found, key=lambda start: start.explained)
    others = [each.explained for each in found if abs(each.shift - best.shift) > _DISTINCT * mhz]

    # Once more from between the grid's points, so that where the data lie on it leaves no trace.
    lines = best.amplitude @ signals.values * np.exp(-best.decay * t) * fade
    lines = signals.within_region(lines)
    near = best.shift + np.linspace(-_STEP, _STEP, 65) * mhz
    match = np.exp(-2j * np.pi * np.outer(near, t)) @ (fid * fade * lines.conj())
    shift = float(near[np.abs(match).argmax()])
    again = _matches(fid * np.exp(-2j * np.pi * shift * t), signals, fade, 0.0)
    margin = best.explained - max(others, default=0.0)
    return max(again, key=lambda start: start.explained)._replace(shift=shift, margin=margin)


def _matches(fid: Complexes, signals: Signals, fade: Floats, most: float) -> list[Start]:
    """The best few shifts within `most` ppm, at each width and either sign."""
    from scipy.fft import fft, next_fast_len

    t, mhz = signals.times, signals.mhz
    size = next_fast_len(max(len(t), round(1 / (_STEP * mhz * (t[1] - t[0])))))
    hz = frequencies(signals.acquisition, size)
    spectrum = _without_water(fft(fid * fade, size, norm="ortho"), hz, signals)
    bins = np.flatnonzero((hz >= signals.region[0]) & (hz <= signals.region[1]))
    reach = round(most * mhz / hz[1])
    steps = np.arange(-reach, reach + 1)
    windows = spectrum[(bins + steps[:, None]) % size]
    used = np.flatnonzero(~signals.follower & ~signals.methylene)
    rows = signals.values[used] / signals.heights[used, None] * fade

    found = []
    for decay in np.pi * mhz * np.array(_WIDTHS):
        templates = fft(rows * np.exp(-decay * t), size, norm="ortho")[:, bins]
        gram = (templates.conj() @ templates.T).real
        root = np.linalg.cholesky(gram + 1e-6 * gram.diagonal().max() * np.eye(len(gram)))
        z = np.linalg.solve(root, templates.conj() @ windows.T)
        # With amounts of either sign, the best common phase has a closed form.
        twice = (z**2).sum(axis=0)
        bound = np.pad((np.abs(z) ** 2).sum(axis=0) + np.abs(twice), 1)
        tops = np.flatnonzero((bound[1:-1] >= bound[:-2]) & (bound[1:-1] >= bound[2:]))
        for i in tops[np.argsort(-bound[tops + 1])][:_CANDIDATES]:
            for phase in np.angle(twice[i]) / 2 + np.array([0, np.pi]):
                amplitude = np.zeros(len(signals.labels))
                amplitude[used], explained = _non_negative(root, z[:, i] * np.exp(-1j * phase))
                shift = float(steps[i] * hz[1])
                found.append(Start(shift, phase, decay, amplitude / signals.heights, explained, 0))
    return found


def _non_negative(root: Floats, z: Complexes) -> tuple[Floats, float]:
    from scipy.optimize import nnls

    norm = float(np.linalg.norm(z.real)) or 1.0
    amounts, left = nnls(root.T, z.real / norm, maxiter=30 * len(root))
    return amounts * norm, float(z.real @ z.real - (left * norm) ** 2)


def _without_water(spectrum: Complexes, hz: Floats, signals: Signals) -> Complexes:
    """Blank a strong water line, which a wrong shift would bring into the region."""
    if not signals.beside_water:
        return spectrum
    ppm, size = signals.acquisition.ppm(hz), np.abs(spectrum)
    water = size * (np.abs(ppm - _WATER) < REACH - 0.05)
    if water.max() < size[(ppm > 0.5) & (ppm < 3.7)].max(initial=0.0):
        return spectrum
    return np.where(np.abs(ppm - ppm[water.argmax()]) < 0.6, 0, spectrum)
