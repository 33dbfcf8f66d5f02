"""Least squares on part of the direct dimension's spectrum, with the noise left white.

The Fourier transform is unitary, so its bins inside a region hold white noise of the same sigma.
Lines outside still reach in with their tails. Whatever their shapes, those tails lie in a subspace
of few dimensions, which is projected out too. Data and model pass through the same projection, so
the estimate is unbiased, and its errors include the information given up.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from spinbound._checks import Complexes, Floats, Ints
from spinbound.acquisition.acquisition import Acquisition
from spinbound.estimation.floor import Floor, clipped_mean, even_dwell, tapered_power
from spinbound.estimation.observation import Observation, squares
from spinbound.estimation.region import Region
from spinbound.models.model import Model
from spinbound.models.problem import Problem, bind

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
        self._tails = self._find_tails(outside)[:, : len(self.bins) // 2]  # orthonormal columns
        self.rank: int = len(self.bins) - self._tails.shape[1]

    def apply(self, values: Complexes) -> Complexes:
        """Project along the last axis, from time to the kept bins."""
        from scipy.fft import fft

        spectra = fft(values, norm="ortho")[..., self.bins]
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


class _BandKernel:
    """The kernel's methods for projected data, made from its per-axis factors."""

    def __init__(self, plain: Problem, bands: Sequence[Band]) -> None:
        self._plain, self._bands = plain, bands
        self.signal = plain.kernel.signal
        self._last: dict[int, tuple[bytes, Any]] = {}

    def bound(self, theta: Floats) -> None:
        """Leave the inverse to the square-root path."""

    def columns(self, theta: Floats, i: int) -> tuple[list[Complexes], Ints, Ints, Complexes]:
        key, found = self._last.get(i, (b"?", ()))
        if key != theta.tobytes():
            tables, *rest = self._plain.kernel.columns(theta, i)
            with np.errstate(all="ignore"):  # an overflow shows in the cost
                found = [*tables[:-1], self._bands[i].apply(tables[-1])], *rest
            self._last[i] = theta.tobytes(), found
        tables, variants, free, coefficients = found
        return list(tables), variants, free, coefficients

    def misfit(self, theta: Floats, data: Complexes, i: int) -> tuple[float, Floats]:
        tables, variants, free, coefficients = self.columns(theta, i)
        experiment, padded = self._plain.experiments[i], np.append(theta, 0.0)
        amplitudes = padded[experiment.amplitude] * np.exp(1j * padded[experiment.phase])

        def indirect(choice: Ints) -> Complexes:
            """The product of the factors of all axes but the last, ``(F, rows)``."""
            product = np.ones((len(amplitudes), 1), np.complex128)
            for table, variant in zip(tables[:-1], choice, strict=False):
                size = product.shape[1] * table.shape[2]
                product = (product[:, :, None] * table[variant][:, None]).reshape(-1, size)
            return product

        with np.errstate(all="ignore"):
            left = amplitudes[:, None] * indirect(np.zeros(len(tables), np.int64))
            rest = (data.reshape(-1, data.shape[-1]) - left.T @ tables[-1][0]) / experiment.sigma
            overlaps = tables[-1] @ rest.T.conj()  # (variants, F, rows)
            slots = [(indirect(v) * overlaps[v[-1]]).sum(axis=1) for v in variants]
            parts = (coefficients * np.reshape(slots, coefficients.shape)).real.ravel()
            score = np.bincount(free.ravel() + 1, parts, self._plain.size + 1)[1:]
            return squares(rest), np.asarray(score, np.float64)

    def fisher(self, theta: Floats) -> Floats:
        size = self._plain.size + 1
        total = np.zeros(size * size)
        for i in range(len(self._bands)):
            tables, variants, free, coefficients = self.columns(theta, i)
            slot, k = np.nonzero(free >= 0)
            grams = [np.outer(coefficients[slot, k].conj(), coefficients[slot, k])]
            for s, table in enumerate(tables):
                flat = table.reshape(-1, table.shape[2])
                index = variants[slot, s] * table.shape[1] + k
                grams.append((flat.conj() @ flat.T)[index][:, index])
            places = np.add.outer(free[slot, k] * size, free[slot, k])
            total += np.bincount(places.ravel(), reduce(np.multiply, grams).real.ravel(), size**2)
        return total.reshape(size, size)[:-1, :-1].copy()


class _BandProblem(Problem):
    def __init__(self, plain: Problem, bands: Sequence[Band]) -> None:
        vars(self).update(plain.__getstate__())
        self.plain, self.bands = plain, bands

    @cached_property
    def kernel(self) -> Any:
        return _BandKernel(self.plain, self.bands)


def bind_observed(
    model: Model, observations: Sequence[Observation], sigmas: Sequence[float] | None = None
) -> Problem:
    """Return the problem of a model in these observations, with other sigmas if given."""
    acquisitions = [each.acquisition for each in observations]
    if sigmas is not None:
        pairs = zip(acquisitions, sigmas, strict=True)
        acquisitions = [a if a.sigma == sigma else a.replace(sigma=sigma) for a, sigma in pairs]
    problem = bind(model, acquisitions[0] if len(acquisitions) == 1 else acquisitions)
    return seen_through(problem, observations)


def seen_through(problem: Problem, observations: Sequence[Observation]) -> Problem:
    """Return the problem as it is, or within the observations' bands if they have any."""
    bands = [each.band for each in observations if isinstance(each, BandObservation)]
    return _BandProblem(problem, bands) if bands else problem


def only_experiment(problem: Problem, i: int) -> Problem:
    """Return the problem with the same free parameters and only experiment i's data."""
    if isinstance(problem, _BandProblem):
        return _BandProblem(only_experiment(problem.plain, i), problem.bands[i : i + 1])
    part = copy.copy(problem)
    part.experiments = problem.experiments[i : i + 1]
    return part
