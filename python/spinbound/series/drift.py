"""Whether a peak keeps its place from plane to plane, as the fit of a series assumes.

Two lines that were taken for one give a rate that is neither's, often with a clean curve. But as
one of them fades, their sum moves towards the other.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spinbound._checks import Bools, Complexes, Floats
from spinbound.models.peaks import Peaks

_FALSE_ALARM = 1e-4
_FARTHEST = 0.04  # rms, in linewidths. Heating by the pulses moves lone peaks by up to about 0.03.
_NUDGE = 1e-3  # Hz, for derivatives


def drifting(
    residual: Complexes,
    factors: Callable[[Peaks], tuple[Complexes, Complexes]],
    peaks: Peaks,
    values: Floats,
    variance: Floats,
) -> Bools:
    """Flag the peaks that move, in a `residual` ``(planes, rows, bins)`` of each one's `variance`.

    `factors` gives lines as ``(rows, F)`` and ``(bins, F)``, and `values` is ``(F, planes)``.
    """
    from scipy.special import chdtri

    own = factors(peaks)
    units, scores = [_unit(factor) for factor in own], []
    for entries in peaks._indices("frequency").T:
        theta = peaks._values.copy()
        theta[entries] += _NUDGE
        changes = [new - old for new, old in zip(factors(peaks._evolve(theta)), own, strict=True)]
        # Only one factor changes. What is like the line itself is a change of size or phase.
        k, pair = int(changes[1].any()), units.copy()
        pair[k] = _unit(changes[k] - units[k] * (units[k].conj() * changes[k]).sum(axis=0))
        rows, direct = (factor.conj() for factor in pair)
        scores.append([(rows * (plane @ direct)).real.sum(axis=0) for plane in residual])

    # A place that is wrong alike in all planes leaves what follows the peak's own profile.
    moves, profile = np.array(scores), _unit(values.T)
    moves -= (moves * profile).sum(axis=1, keepdims=True) * profile
    squares, dof = (moves**2).sum(axis=(0, 1)), max(len(moves) * (len(residual) - 1), 1)
    power = np.prod([np.linalg.norm(each, axis=0) ** 2 for each in (*own, values.T)], axis=0)
    far = squares - dof * variance > _FARTHEST**2 * power
    return np.asarray(far & (squares > chdtri(dof, _FALSE_ALARM) * variance))


def _unit(columns: Complexes | Floats) -> Complexes:
    return np.asarray(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300))
