"""The one-step jackknife over increments.

Leaving out increment i, with score s and normal matrix Hᵢ, moves the estimate by (H - Hᵢ)⁻¹·s. With
H⁻¹ = R·Rᵀ that is R·(I - M)⁻¹·Rᵀ·s, where M = Rᵀ·Hᵢ·R has the increment's leverages as eigenvalues.
The squares of those moves overstate a variance by 1/(1 - leverage), without limit in a clumped
schedule. The power -1/2 in place of -1 makes them exact in white noise (Bell and McCaffrey's
bias-reduced linearisation). Lanczos's method applies both with a few products by Hᵢ.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from spinbound import _core
from spinbound._checks import Floats, Ints
from spinbound.bounds.unresolved import widened
from spinbound.fitting.errors.covariance import Covariance
from spinbound.fitting.errors.increments import Increments
from spinbound.fitting.least_squares import Estimate

_MOST_LEVERAGE = 0.99  # beyond it the residual shows how the fit converged, and not the noise
_MOST_INFLATING = 0.5  # leverage; the full moves are then at most √2 times the unbiased ones
_TOLERANCE = 0.05  # of a move, for the last term taken; the next is far smaller
_MOST_STEPS = 16
_AT_ONCE = 1 << 20  # values in a batch of Lanczos vectors


def moves(estimate: Estimate, covariance: Covariance, increments: Sequence[Increments]) -> Floats:
    """Return how each increment of each experiment moves the free parameters.

    The result, ``(2, P, n)``, has the unbiased moves and then the full ones.
    """
    theta = widened(estimate.problem, estimate.model._values)[0]
    root = covariance.whitening()

    def leverage(core: _core.Increments, batch: Ints, which: Ints, vectors: Floats) -> Floats:
        return root.whitened(core.multiply(batch[which], root.steps(vectors)))

    parts = []
    for i, own in enumerate(increments):
        core, residual = own.in_core(estimate, i, theta)
        scores = core.scores(residual)
        for batch in np.array_split(np.arange(len(scores)), scores.size // _AT_ONCE + 1):
            starts = root.whitened(scores[batch])
            sizes = np.maximum(np.linalg.norm(starts, axis=1, keepdims=True), 1e-300)
            both = _corrected(starts / sizes, partial(leverage, core, batch))
            parts.append(root.steps(np.concatenate(both)).reshape(2, len(batch), -1) * sizes)
    return np.concatenate(parts, axis=1).swapaxes(1, 2)


def _corrected(starts: Floats, times: Callable[[Ints, Floats], Floats]) -> Floats:
    """Return both powers of I - M times each unit row. ``times(rows, vectors)`` applies their M."""
    results, active = np.empty((2, *starts.shape)), np.arange(len(starts))
    basis, projected = [starts], np.zeros((len(starts), _MOST_STEPS + 1, _MOST_STEPS + 1))
    for m in range(_MOST_STEPS):
        vectors = times(active, basis[m])
        along = np.einsum("ij,ij->i", vectors, basis[m])
        vectors -= along[:, None] * basis[m]
        if m:
            vectors -= projected[:, m, m - 1, None] * basis[m - 1]
        rest = np.linalg.norm(vectors, axis=1)
        basis.append(vectors / np.maximum(rest, 1e-300)[:, None])
        # The newest vector is used at once, with the leverage of the one before as a guess.
        projected[:, m, m] = projected[:, m + 1, m + 1] = along
        projected[:, m + 1, m] = rest
        leverages, rotation = np.linalg.eigh(projected[:, : m + 2, : m + 2])
        halves = [(1 - np.clip(leverages, 0, h)) ** -0.5 for h in (_MOST_LEVERAGE, _MOST_INFLATING)]
        weights = np.einsum("ijk,pik->jpi", rotation, np.cumprod(halves, axis=0) * rotation[:, 0])
        done = (np.abs(weights[-1, 0]) < _TOLERANCE) | (m + 1 == _MOST_STEPS)
        terms = zip(weights[:, :, done, None], basis, strict=True)
        results[:, active[done]] = sum(weight * each[done] for weight, each in terms)
        if done.all():
            break
        active, projected, basis = active[~done], projected[~done], [b[~done] for b in basis]
    return results
