"""Phases as the instrument makes them: in each dimension a zero order and a start time, with a
line's own phase only where the data demand it.

Half a turn of any phase is a change of sign, so phases are compared modulo π.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spinbound._checks import Bools, Complexes, Floats

PRICE = 24.0  # of one more parameter, in χ²: noise pays it once in a million times
_LATEST = 4  # dwells, the most by which a start time is taken to be off


class Law(NamedTuple):
    """The phases of F lines in one dimension."""

    terms: int  # 0 for zero phases, 1 for a zero order, 2 with a start time too
    values: Floats  # (F,): what it gives each line
    delay: float  # the start time less the acquisition's
    follows: Bools  # (F,): the other lines have phases of their own


def best_law(phase: Floats, variance: Floats, frequency: Floats, width: float, direct: bool) -> Law:
    """Return the law with the least χ² plus `PRICE` per parameter, of those that most lines follow.

    `width` is the spectral width. If there is no such law, no line follows the one returned.
    """
    from scipy.special import chdtri

    size, least = len(phase), np.inf
    best = Law(2, *trend(phase, variance, frequency, width), np.zeros(size, bool))
    for terms in range(direct, 3):
        values, delay = trend(phase, variance, frequency, width, terms)
        squares = folded(phase - values) ** 2 / variance
        # Many lines are judged cluster by cluster, which makes all variances somewhat too low.
        scatter = np.clip(np.minimum(squares, 9).mean(), 1, 2) if size > PRICE else 1.0
        ordered = np.sort(squares) / scatter
        freedom = np.maximum(np.arange(1, size + 1) - terms, 1)
        # Free phases are never wrong, so a law for the direct ones gets no benefit of the doubt.
        agree = (ordered < PRICE) & (ordered.cumsum() < chdtri(freedom, 1e-3 if direct else 1e-6))
        follows = squares / scatter <= ordered[agree].max(initial=-1.0)
        cost = squares[follows].sum() + PRICE * scatter * (terms + size - follows.sum())
        # A direct law rests on the lines whose phases are known well enough to contradict it.
        telling = (variance < 1 / PRICE) | (not direct)
        needed = max(2 * telling.sum() / 3, terms + 1 + (direct or terms == 2))
        if follows[telling].sum() >= needed and cost < least:
            best, least = Law(terms, values, delay, follows), cost
    return best


def trend(
    phase: Floats, variance: Floats, frequency: Floats, width: float, terms: int = 2
) -> tuple[Floats, float]:
    """Fit zero order + 2π·frequency·delay modulo π, with little regard for outliers.

    Returns its values and the delay. With fewer `terms`, the delay or both are zero.
    """
    if not terms:
        return np.zeros(len(phase)), 0.0
    dwell = 1 / (width or np.ptp(frequency) or 1.0)
    grid = np.linspace(-_LATEST, _LATEST, 32 * _LATEST + 1) if terms == 2 else np.zeros(1)
    sums = np.exp(2j * (phase - 2 * np.pi * np.outer(grid * dwell, frequency))) @ (
        1 / (variance + 0.01)
    )
    top = np.argmax(np.abs(sums) * (1 - np.abs(grid) / _LATEST / 10))  # the shortest of equals
    columns = np.column_stack([np.ones(len(phase)), 2 * np.pi * frequency * dwell])
    law = np.array([np.angle(sums[top]) / 2, grid[top]])
    for allowance in (0.1, 0.03, 0.01, 0.0, 0.0):  # radians, while the law is still rough
        left, own = folded(phase - columns @ law), variance + allowance**2 + 1e-30
        root = np.sqrt(1 / own) / (1 + (left**2 / own / PRICE) ** 2)
        law[:terms] += np.linalg.lstsq(columns[:, :terms] * root[:, None], left * root, None)[0]
    return columns @ law, float(law[1] * dwell)


def folded(phases: Floats) -> Floats:
    """Bring phases that count only modulo π within ±π/2."""
    return phases - np.pi * np.rint(phases / np.pi)


def split_phases(sums: Complexes, hypercomplex: Sequence[bool]) -> tuple[Complexes, Floats]:
    """Return F lines' complex amplitudes and indirect phases, ``(F, R)``, from their Fourier sums.

    Those are ``(F, 2, 2, ...)``, with an axis for each hypercomplex dimension, along which the
    indirect phase is added to the phase and subtracted from it.
    """
    indirect = np.zeros((len(sums), len(hypercomplex)))
    for r in np.flatnonzero(hypercomplex):
        pairs = sums.reshape(len(sums), 2, math.prod(sums.shape[1:]) // 2)
        added, subtracted = pairs[:, 0], pairs[:, 1]
        indirect[:, r] = np.angle((added * subtracted.conj()).sum(axis=1)) / 2
        turn = np.exp(1j * indirect[:, r, None])
        sums = added / turn + subtracted * turn
    return sums.ravel(), indirect
