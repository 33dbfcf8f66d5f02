"""The iterations of IAA along one schedule (Yardibi et al. 2010)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from spinbound._checks import Complexes, Floats
from spinbound.spectra.transform import Transform, Values

_IAA_BLOCK = 1 << 21  # complex numbers in the matrices inverted together
_LOADING = 1e-9  # keeps the covariance invertible once the spectrum is sparse


def adaptive_power(snapshots: Values, axis: Transform, iterations: int) -> Floats:
    """Run IAA on weighted ``(B, snapshots, rows)``, giving the summed power, ``(B, cells)``."""
    steering = [_Steering(axis, s) for s in range(len(axis.signs))]
    mixed = axis.mix(np.moveaxis(snapshots, -1, 0))[axis.measured].transpose(2, 3, 1, 0)
    n, cells = len(axis.measured), math.prod(axis.sizes)
    root_scans = np.sqrt(axis.schedule.scans[axis.measured])
    weights = np.outer(root_scans, root_scans)
    step = max(_IAA_BLOCK // (n * (cells if axis.increments is None else n) + cells), 1)
    result = np.empty((len(mixed), cells))
    for first in range(0, len(mixed), step):
        block = mixed[first : first + step]
        power = np.ones((len(block), cells))
        for done in range(iterations + 1):
            shares = power / np.maximum(power.sum(axis=1, keepdims=True), 1e-300)
            power = np.zeros_like(power)
            for s, waves in enumerate(steering):
                inverse = np.eye(n, dtype=np.complex128)[None]  # which gives the periodogram
                if done:
                    covariance = waves.covariance(shares) + _LOADING * np.eye(n)
                    inverse = np.linalg.inv(covariance * weights).astype(np.complex128)
                filtered = (block[:, :, s] @ inverse.swapaxes(1, 2)) * root_scans
                gain = waves.quadratic(inverse * weights)
                power += (np.abs(waves.match(filtered)) ** 2).sum(axis=1) / gain**2
        result[first : first + step] = power
    return result


class _Steering:
    """Products with the matrix A, ``(n, cells)``, of undamped lines. On a grid they are FFTs."""

    def __init__(self, axis: Transform, s: int) -> None:
        from scipy.sparse import csr_array

        self._sizes, self._conjugate = axis.sizes, None
        if axis.increments is None:
            blocks = list(axis.matrices(s, np.dtype(np.complex128)))
            self._conjugate = np.concatenate(blocks, axis=1)[axis.measured]
            return
        places = (axis.increments[axis.measured] * axis.signs[s]).T
        lags = places[:, :, None] - places[:, None, :]
        self._lags = np.ravel_multi_index(tuple(lags), self._sizes, mode="wrap")
        points = np.ravel_multi_index(tuple(places), self._sizes, mode="wrap")
        self._by_point, self._by_lag = (
            csr_array(
                (np.ones(cells.size), (cells.ravel(), np.arange(cells.size))),
                shape=(math.prod(self._sizes), cells.size),
            )
            for cells in (points, self._lags)
        )

    def _fft(self, values: Any) -> Complexes:
        from scipy.fft import fftn

        spectra = fftn(values.reshape(-1, *self._sizes), axes=range(1, 1 + len(self._sizes)))
        return np.asarray(spectra, np.complex128).reshape(values.shape)

    def covariance(self, power: Floats) -> Complexes:
        """A·diag(power)·Aᴴ, ``(B, n, n)``."""
        if self._conjugate is None:
            return np.asarray(self._fft(power).conj()[:, self._lags])
        return np.asarray((self._conjugate.conj() * power[:, None]) @ self._conjugate.T)

    def match(self, values: Complexes) -> Complexes:
        """Aᴴ·values along the last axis."""
        if self._conjugate is None:
            grid = (self._by_point @ values.reshape(-1, values.shape[-1]).T).T
            return self._fft(grid).reshape(*values.shape[:-1], -1)
        return np.asarray(values @ self._conjugate)

    def quadratic(self, matrices: Complexes) -> Floats:
        """The diagonal of Aᴴ·matrices·A, ``(B, cells)``."""
        if self._conjugate is None:
            return self._fft((self._by_lag @ matrices.reshape(len(matrices), -1).T).T).real
        return np.asarray((self._conjugate * (matrices @ self._conjugate.conj())).sum(axis=1).real)
