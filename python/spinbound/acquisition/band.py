"""The direct axis seen through part of its spectrum."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from spinbound._checks import Complexes, Ints


@dataclass(frozen=True, eq=False)
class Band:
    """Some bins of the unitary Fourier transform, less their parts along a few vectors.

    This is an orthogonal projection, so white noise stays white with the same sigma. The core
    passes a model's factors through the same one; see cpp/band.hpp.
    """

    points: int
    bins: Ints  # ascending, in the order of `numpy.fft.fft`
    tails: Complexes  # (vectors, bins), with orthonormal rows

    @classmethod
    def whole(cls, points: int) -> Self:
        """The plain transform, which loses nothing."""
        return cls(points, np.arange(points), np.empty((0, points), np.complex128))

    @property
    def rank(self) -> int:
        """The independent values that are left."""
        return len(self.bins) - len(self.tails)

    def apply(self, values: Complexes) -> Complexes:
        """Project along the last axis, from time to the bins."""
        from scipy.fft import fft

        spectra = np.asarray(fft(values, norm="ortho"), np.complex128)
        if len(self.bins) < self.points:
            spectra = spectra.take(self.bins, axis=-1)
        if len(self.tails):
            flat = spectra.reshape(-1, len(self.bins))
            flat -= (flat @ self.tails.T.conj()) @ self.tails
        return spectra

    def restore(self, projected: Complexes) -> Complexes:
        """Go back to the time axis, in the precision given."""
        from scipy.fft import ifft

        spectra = projected
        if len(self.bins) < self.points:
            spectra = np.zeros((*projected.shape[:-1], self.points), projected.dtype)
            spectra[..., self.bins] = projected
        return np.asarray(ifft(spectra, norm="ortho"))
