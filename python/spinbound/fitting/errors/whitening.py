"""Quick products with the root of a covariance, in single precision."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from spinbound import _core
from spinbound._checks import Floats, Ints
from spinbound.spectra.resolution import Singles

_PANEL = 384  # columns


class Whitening:
    """R, with the covariance R·Rᵀ in units of `scale`, from `parts` that lie side by side.

    R is mostly a triangle in some order of its rows, so each panel of columns keeps only the rows
    that it uses. Panels share the core's threads, since BLAS is held to one during a fit.
    """

    def __init__(self, parts: Iterable[Floats], scale: Floats) -> None:
        self._scale = scale
        wholes = [
            part[:, k : k + _PANEL] for part in parts for k in range(0, part.shape[1], _PANEL)
        ]
        self._panels = _each(_used, wholes or [np.zeros((len(scale), 0))])
        self._ends = np.cumsum([panel.shape[1] for _, panel in self._panels])

    def whitened(self, scores: Floats) -> Floats:
        """Return each row of `scores` times R."""
        sizes = np.abs(scores := scores * self._scale).max(axis=1, keepdims=True, initial=1e-300)
        unit = np.ascontiguousarray((scores / sizes).T, np.float32)
        parts = _each(lambda rows, panel: unit[rows].T @ panel, *zip(*self._panels, strict=True))
        return np.asarray(np.hstack(parts) * sizes)

    def steps(self, vectors: Floats) -> Floats:
        """Return R times each row of `vectors`, as steps in the free parameters."""
        pieces = np.split(vectors.astype(np.float32).T, self._ends[:-1])
        products = _each(np.matmul, [panel for _, panel in self._panels], pieces)
        total = np.zeros((len(self._scale), len(vectors)), np.float32)
        for (rows, _), product in zip(self._panels, products, strict=True):
            total[rows] += product
        return np.multiply(total.T, self._scale, order="C")


def _used(panel: Floats) -> tuple[Ints, Singles]:
    single = panel.astype(np.float32)
    rows = np.flatnonzero(single.any(axis=1))
    return rows, single[rows]


def _each(work: Callable[..., Any], first: Any, *others: Any) -> list[Any]:
    if len(first) <= 2 or _core.max_threads() == 1:
        return list(map(work, first, *others))
    with ThreadPoolExecutor(_core.max_threads()) as pool:
        return list(pool.map(work, first, *others))
