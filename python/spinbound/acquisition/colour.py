"""Autoregressive noise along the direct axis, as an exact sparse whitening matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spinbound._checks import Complexes, Floats, Ints
from spinbound._limits import DATA_POINTS, check_array
from spinbound.acquisition.grid import even_step
from spinbound.acquisition.schedule import Schedule

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def whitening_matrix(coefficients: Complexes, direct: Schedule) -> csr_array[np.complex128]:
    """Return the lower-triangular W for which W·noise is white and keeps its variance.

    The noise is the stationary process e[n] = Σ_j coefficients[j-1]·e[n-j] + white[n]. Row m of W
    is the scaled error of predicting point m from those before it. The process is Markov, so the
    prediction looks back only to the last unbroken run of as many points as the filter is long.
    """
    from scipy.sparse import csr_array

    order = len(coefficients)
    places = _grid_places(direct)
    DATA_POINTS._replace(remedy="use fewer").check("noise_ar acts along", int(places[-1]) + 1)
    check_array(
        f"a noise_ar of {order:,} coefficients", 16 * order * max(order, len(places)), "use fewer"
    )
    correlation = _autocorrelation(coefficients, int(places[-1]) + 1)
    known: dict[bytes, Complexes] = {}
    rows, firsts, first = [], [], 0
    for m in range(len(places)):
        if m >= order and places[m - 1] - places[m - order] == order - 1:
            first = m - order
        pattern = places[first : m + 1] - places[first]
        key = pattern.tobytes()
        if key not in known:
            known[key] = _prediction_error(correlation, pattern)
        rows.append(known[key])
        firsts.append(first)
    columns = np.concatenate([np.arange(first, m + 1) for m, first in enumerate(firsts)])
    starts = np.cumsum([0] + [len(row) for row in rows])
    return csr_array((np.concatenate(rows), columns, starts), shape=(len(places), len(places)))


def _grid_places(direct: Schedule) -> Ints:
    if direct.ndim != 1 or direct.hypercomplex[0] or np.ptp(direct.scans) > 0:
        raise ValueError(
            "noise_ar acts along the last schedule, which must be one complex dimension "
            "with equal scans at every point"
        )
    increments = direct.increments
    if increments is not None and (np.diff(increments[:, 0]) > 0).all():
        return np.asarray(increments[:, 0] - increments[0, 0])
    if even_step(direct.times) is None:
        raise ValueError(
            "noise_ar steps from sample to sample, so the last schedule must be evenly spaced, "
            "or have rising times and a dwell"
        )
    return np.arange(len(direct))


def _autocorrelation(coefficients: Complexes, lags: int) -> Complexes:
    """Return E[e[n+k]·conj(e[n])] / E|e|² for k from 0."""
    from scipy.linalg import companion, solve_discrete_lyapunov

    order = len(coefficients)
    step = companion(np.concatenate([[1.0], -coefficients]))
    radius: Floats = np.abs(np.linalg.eigvals(step)).max()
    if radius >= 1 - 1e-9:
        raise ValueError(
            f"noise_ar is unstable: it has a pole of magnitude {radius:.6g}, and all must be "
            "below 1. The convention is e[n] = noise_ar[0]*e[n-1] + ... + white[n]"
        )
    drive = np.zeros((order, order))
    drive[0, 0] = 1.0
    correlation = np.zeros(max(lags, order), np.complex128)
    correlation[:order] = solve_discrete_lyapunov(step, drive)[0]
    for lag in range(order, lags):
        correlation[lag] = coefficients @ correlation[lag - order : lag][::-1]
    return correlation / float(correlation[0].real)


def _prediction_error(correlation: Complexes, places: Ints) -> Complexes:
    lag = places[:, None] - places
    covariance = np.where(lag >= 0, correlation[np.abs(lag)], correlation[np.abs(lag)].conj())
    row = np.linalg.solve(covariance.T, np.eye(len(places))[-1])
    return np.asarray(row / np.sqrt(row[-1].real), np.complex128)
