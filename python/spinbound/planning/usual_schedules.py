"""The usual sampling schemes, laid on any set of candidate points."""

from __future__ import annotations

import math

import numpy as np

from spinbound._checks import Floats, Ints
from spinbound.acquisition.generators import poisson_gap
from spinbound.acquisition.schedule import Schedule
from spinbound.models.components import ABSENT, Kind
from spinbound.models.problem import Problem


def truncated(candidates: Schedule, n: int) -> Ints:
    """The `n` earliest candidates; in several dimensions, a box at the origin."""
    fractions = _fractions(candidates)
    return np.lexsort((fractions.sum(axis=1), fractions.max(axis=1)))[:n]


def matched_exponential(
    candidates: Schedule, n: int, envelope: Floats, rng: np.random.Generator
) -> Ints:
    """`n` candidates with a density ∝ ``exp(-envelope)``, as far as there are candidates.

    In one dimension they follow the density's quantiles; in several they are drawn at random.
    """
    density = np.exp(-np.minimum(envelope - envelope.min(), 600))
    order = np.argsort(-density, kind="stable")
    # The densest points are all taken, until the rest have less than one point's share each.
    tails = np.cumsum(density[order][::-1])[::-1]
    partial = density[order[:n]] * (n - np.arange(n)) < tails[:n]
    full = max(int(np.argmax(partial)), 1) if partial.any() else n
    if full == n:
        return order[:n]
    rest = order[full:] if candidates.ndim == 1 else rng.permutation(order[full:])
    running = np.cumsum(density[rest])
    steps = np.arange(n - full)
    picks = np.searchsorted(running, (steps + 0.5) * running[-1] / (n - full))
    distinct = np.minimum(np.maximum.accumulate(picks - steps), len(rest) - len(steps)) + steps
    return np.concatenate([order[:full], rest[distinct]])


def gapped(candidates: Schedule, n: int, rng: np.random.Generator) -> Ints:
    """One draw of `poisson_gap`; off a whole grid, it walks the candidates from early to late."""
    grid, increments = candidates.grid, candidates.increments
    if grid and increments is not None and len(grid) <= 3 and math.prod(grid) == len(candidates):
        cells = np.ravel_multi_index(tuple(increments.T), grid)
        if len(np.unique(cells)) == len(cells):
            drawn = poisson_gap(n, grid, 1.0, seed=rng).times.astype(np.int64)
            return np.flatnonzero(np.isin(cells, np.ravel_multi_index(tuple(drawn.T), grid)))
    walk = np.argsort(_fractions(candidates).sum(axis=1), kind="stable")
    return walk[poisson_gap(n, len(walk), 1.0, seed=rng).times[:, 0].astype(np.int64)]


def mean_envelope(problem: Problem, theta: Floats) -> Floats:
    """The mean over the lines of the exponent by which they have decayed at each candidate."""
    axis = problem.experiments[0].axes[0]
    envelope = np.zeros(len(axis.root_scans))
    for _, kind, feature, source in axis.terms:
        if kind in (Kind.RATE, Kind.LIFETIME):
            values = theta[source[source != ABSENT]]
            rates = values if kind == Kind.RATE else 1 / values
            envelope += rates.sum() / len(source) * axis.features[feature]
    return envelope


def _fractions(candidates: Schedule) -> Floats:
    span = np.ptp(candidates.times, axis=0)
    return np.asarray((candidates.times - candidates.times.min(axis=0)) / np.where(span, span, 1))
