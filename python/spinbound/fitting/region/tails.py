"""The band of a region: its Fourier bins, less the tails of what lies outside.

Whatever the shapes of the lines outside, their tails lie in a subspace of few dimensions. Data and
model pass through the same projection, so the estimate is unbiased, and its errors include the
information given up.
"""

from __future__ import annotations

import numpy as np

from spinbound._checks import Complexes, Ints
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.band import Band
from spinbound.fitting.region.region import CHECK_UNITS, Region
from spinbound.spectra.floor import clipped_mean, even_dwell, tapered_power
from spinbound.spectra.observation import Observation

_FEWEST_BINS = 8
_POLES_PER_OCTAVE = 3
_CAUTION = 3.0  # tails are removed down to the noise over this


def has_bins(acquisition: Acquisition) -> bool:
    """Whether the direct dimension has a unitary Fourier transform."""
    return even_dwell(acquisition.schedules[-1]) is not None and not acquisition.hypercomplex[-1]


def band_of(region: Region, outside: Observation) -> Band:
    """Return the band that keeps out what `outside`, with no band, shows beyond the region."""
    direct = outside.acquisition.schedules[-1]
    size, width = len(direct), 1 / (even_dwell(direct) or 1.0)
    centre = region.ends[-1].mean()
    offsets = (np.arange(size) * width / size - centre + width / 2) % width
    bins = np.flatnonzero(region.holds(centre + offsets - width / 2, len(region.box) - 1))
    if len(bins) < _FEWEST_BINS:
        raise ValueError(
            f"region and exclude leave {len(bins)} points of the spectrum, which are "
            f"{width / size:.4g} Hz apart, and a fit needs {_FEWEST_BINS}: {CHECK_UNITS}"
        )
    for low, high in region.excluded * size / width:
        if np.ceil(low) > high:
            raise ValueError(
                "exclude has an interval between two points of the spectrum, which are "
                f"{width / size:.4g} Hz apart, so it leaves nothing out: {CHECK_UNITS}"
            )
    return Band(size, bins, _tails(outside, bins)[: len(bins) // 2].copy())


def _tails(outside: Observation, bins: Ints) -> Complexes:
    """Stand a few lines in for all that lies outside, and keep what they leak above the noise.

    Tails are smooth on the scale of the distance to their source, so the lines are spaced in
    proportion to that. Each is as strong as the signal in its bins can be.
    """
    from scipy.fft import fft

    size, acquisition = outside.values.shape[-1], outside.acquisition
    rows = (outside.values * outside.root_scans).reshape(-1, size)
    rows = rows[rows.any(axis=1)]
    unwanted = np.setdiff1d(np.arange(size), bins)
    if not len(unwanted) or not len(rows):
        return np.empty((0, len(bins)), np.complex128)
    power = (np.abs(fft(rows, norm="ortho")) ** 2).sum(axis=0)
    sigma = acquisition.sigma
    variance = sigma**2 if sigma else clipped_mean(tapered_power(rows)[:, bins]).variance
    variance = max(variance, 1e-26 * power.max())

    edges = np.concatenate([bins[-1:] - size, bins, bins[:1] + size])
    gap = edges.searchsorted(unwanted)
    below, above = unwanted - edges[gap - 1], edges[gap] - unwanted
    distance = np.minimum(below, above)
    shell = np.floor(_POLES_PER_OCTAVE * np.log2(distance)) * 2 + (below < above)
    group = np.unique(shell * len(edges) + gap, return_inverse=True)[1]
    sizes = np.bincount(group)
    values = sizes * len(rows)
    noise = 2 * variance * (values + 3 * np.sqrt(values) + 3)
    excess = np.maximum(np.bincount(group, power[unwanted]) - noise, 0.0)
    amplitude = np.sqrt(sizes * excess) / size
    place, depth = np.bincount(group, unwanted) / sizes, np.bincount(group, distance) / sizes

    # In bins: a sharp line to either side of each place, and a broad one on it.
    poles = np.concatenate([place - 0.5 + 0.1j, place + 0.5 + 0.1j, place + 0.5j * depth])
    strengths = np.tile(amplitude, 3)
    turns = (poles[strengths > 0, None] - bins) / size
    leaks = strengths[strengths > 0, None] / (1 - np.exp(2j * np.pi * turns))
    if acquisition.noise_ar is not None and excess.any():
        # The noise filter's first rows have too few points before them to act as the others do,
        # so there a line outside leaves impulses, as large as the first points can be.
        first = np.arange(len(acquisition.noise_ar))[:, None]
        impulses = np.exp(-2j * np.pi * first * bins / size) / np.sqrt(size)
        leaks = np.vstack([leaks, np.sqrt(power.sum()) * impulses])
    _, singular, vectors = np.linalg.svd(leaks, full_matrices=False)
    return np.asarray(vectors[_CAUTION * singular > np.sqrt(variance)], np.complex128)
