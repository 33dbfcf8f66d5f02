"""Least squares on part of the direct dimension's spectrum, with the noise left white.

The Fourier transform is unitary, so its bins inside a region hold white noise of the same sigma.
Lines outside still reach in with their tails. Whatever their shapes, those tails lie in a subspace
of few dimensions, which is projected out too. Data and model pass through the same projection, so
the estimate is unbiased, and its errors include the information given up.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from spinbound._checks import Complexes
from spinbound.acquisition.acquisition import Acquisition
from spinbound.estimation.floor import Floor, clipped_mean, even_dwell, tapered_power
from spinbound.estimation.observation import Observation, squares
from spinbound.estimation.region import Region

_FEWEST_BINS = 8
_POLES_PER_OCTAVE = 3
_CAUTION = 3.0  # tails are removed down to the noise over this


def has_bins(acquisition: Acquisition) -> bool:
    """Whether the direct dimension has a unitary Fourier transform."""
    return even_dwell(acquisition.schedules[-1]) is not None and not acquisition.hypercomplex[-1]


class Band:
    """The projection onto a region's bins, less the tails of what `outside` shows beyond them."""

    def __init__(self, outside: Observation, region: Region) -> None:
        direct = outside.acquisition.schedules[-1]
        self.size, width = len(direct), 1 / (even_dwell(direct) or 1.0)
        centre = region.centre[-1]
        offsets = (np.arange(self.size) * width / self.size - centre + width / 2) % width
        self.wanted = region.holds(centre + offsets - width / 2, outside.acquisition.ndim - 1)
        self.bins = np.flatnonzero(self.wanted)
        if len(self.bins) < _FEWEST_BINS:
            raise ValueError(
                f"region and exclude leave {len(self.bins)} points of the spectrum, which are "
                f"{width / self.size:.4g} Hz apart, and a fit needs {_FEWEST_BINS}: give them in "
                "Hz from the carrier (acquisition.hz converts ppm)"
            )
        for low, high in region.excluded * self.size / width:
            if np.ceil(low) > high:
                raise ValueError(
                    "exclude has an interval between two points of the spectrum, which are "
                    f"{width / self.size:.4g} Hz apart, so it leaves nothing out: give it in Hz "
                    "from the carrier (acquisition.hz converts ppm)"
                )
        self._turns = np.exp(-2j * np.pi * self.bins / self.size)
        self._tails = self._find_tails(outside)[:, : len(self.bins) // 2]  # orthonormal columns
        self.rank: int = len(self.bins) - self._tails.shape[1]

    def apply(self, values: Complexes) -> Complexes:
        """Project along the last axis, from time to the kept bins."""
        from scipy.fft import fft

        return self._less_tails(fft(values, norm="ortho")[..., self.bins])

    def apply_to_lines(self, firsts: Complexes) -> Complexes:
        """Project ``(a + b·m)·z^m`` from its first two samples, ``(variants, F, 2)``.

        The first variant is the plain Lorentzian, with b = 0. The sums are geometric, so the cost
        is that of the bins, however long the FID.
        """
        n, lines = self.size, np.arange(firsts.shape[1])
        z = np.where(firsts[0, :, 1] == 0, 1e-300, firsts[0, :, 1] / firsts[0, :, 0])
        exponent, last = np.log(z), np.exp(n * np.log(z))[:, None]
        ratio = z[:, None] * self._turns
        inverse = 1 / (ratio - 1)
        plain = (last - 1) * inverse
        sloped = (n * last - ratio * plain) * inverse
        # Those formulas cancel in the bin that a narrow line lies on.
        nearest = np.rint(exponent.imag * n / (2 * np.pi))
        x = exponent - 2j * np.pi * nearest / n
        place = self.bins.searchsorted(nearest % n) % len(self.bins)
        for k in lines[(self.bins[place] == nearest % n) & (np.abs(x) * n < 0.1)]:
            terms = np.exp(x[k] * np.arange(n))
            plain[k, place[k]], sloped[k, place[k]] = terms.sum(), terms @ np.arange(n)
        a, b = firsts[..., :1], (firsts[..., 1] / z - firsts[..., 0])[..., None]
        spectra = a / np.sqrt(n) * plain
        spectra[1:] += b[1:] / np.sqrt(n) * sloped
        return self._less_tails(spectra)

    def _less_tails(self, spectra: Complexes) -> Complexes:
        flat = spectra.reshape(-1, len(self.bins))
        return np.asarray(flat - (flat @ self._tails.conj()) @ self._tails.T).reshape(spectra.shape)

    def restore(self, projected: Complexes) -> Complexes:
        """Go back to the time axis."""
        from scipy.fft import ifft

        spectra = np.zeros((*projected.shape[:-1], self.size), np.complex128)
        spectra[..., self.bins] = projected
        return np.asarray(ifft(spectra, norm="ortho", overwrite_x=True))

    def _find_tails(self, outside: Observation) -> Complexes:
        """Stand a few lines in for all that lies outside, and keep what they leak above the noise.

        Tails are smooth on the scale of the distance to their source, so the lines are spaced in
        proportion to that. Each is as strong as the signal in its bins can be.
        """
        from scipy.fft import fft

        rows = outside.weighted.reshape(-1, self.size)
        rows = rows[rows.any(axis=1)]
        unwanted = np.flatnonzero(~self.wanted)
        if not len(unwanted) or not len(rows):
            return np.empty((len(self.bins), 0), np.complex128)
        power = (np.abs(fft(rows, norm="ortho")) ** 2).sum(axis=0)
        sigma = outside.acquisition.sigma
        variance = sigma**2 if sigma else clipped_mean(tapered_power(rows)[:, self.bins]).variance
        variance = max(variance, 1e-26 * power.max())

        edges = np.concatenate([self.bins[-1:] - self.size, self.bins, self.bins[:1] + self.size])
        gap = edges.searchsorted(unwanted)
        below, above = unwanted - edges[gap - 1], edges[gap] - unwanted
        distance = np.minimum(below, above)
        shell = np.floor(_POLES_PER_OCTAVE * np.log2(distance)) * 2 + (below < above)
        group = np.unique(shell * len(edges) + gap, return_inverse=True)[1]
        sizes = np.bincount(group)
        values = sizes * len(rows)
        noise = 2 * variance * (values + 3 * np.sqrt(values) + 3)
        excess = np.maximum(np.bincount(group, power[unwanted]) - noise, 0.0)
        amplitude = np.sqrt(sizes * excess) / self.size
        place, depth = np.bincount(group, unwanted) / sizes, np.bincount(group, distance) / sizes

        # In bins: a sharp line to either side of each place, and a broad one on it.
        poles = np.concatenate([place - 0.5 + 0.1j, place + 0.5 + 0.1j, place + 0.5j * depth])
        strengths = np.tile(amplitude, 3)
        turns = (poles[strengths > 0] - self.bins[:, None]) / self.size
        leaks = strengths[strengths > 0] / (1 - np.exp(2j * np.pi * turns))
        vectors, singular, _ = np.linalg.svd(leaks, full_matrices=False)
        return np.asarray(vectors[:, _CAUTION * singular > np.sqrt(variance)], np.complex128)


class BandObservation(Observation):
    """Data of which only a `Band` counts."""

    def __init__(self, data: Complexes, acquisition: Acquisition, band: Band) -> None:
        super().__init__(data, acquisition)
        self.band = band

    def like(self, data: Complexes) -> Observation:
        return BandObservation(data, self.acquisition, self.band)

    @cached_property
    def prepared(self) -> Complexes:
        return self.band.apply(Observation(self.data, self.acquisition).weighted)

    @cached_property
    def weighted(self) -> Complexes:
        return self.band.restore(self.prepared)

    @cached_property
    def count(self) -> int:
        whole: int = Observation(self.data, self.acquisition).count
        return whole // self.band.size * self.band.rank

    @cached_property
    def energy(self) -> float:
        return squares(self.prepared)

    def floor(self, most_values: float = 0) -> Floor | None:
        rows = Observation(self.data, self.acquisition).weighted.reshape(-1, self.band.size)
        rows = rows[rows.any(axis=1)]
        return clipped_mean(tapered_power(rows)[:, self.band.bins]) if len(rows) else None
