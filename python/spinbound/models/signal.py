"""A model's data: without noise, with noise, and differentiated."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import overload

import numpy as np

from spinbound._checks import Complexes, Floats, Seed, generator
from spinbound._limits import DATA_POINTS, check_array
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.model import Model
from spinbound.models.problem import Acquisitions, Problem, as_acquisitions, bind, overflow_error

_PIECE = 1 << 21  # lines times rows of a schedule; the core takes about 100 bytes for each


@overload
def signal(model: Model, acquisition: Acquisition) -> Complexes: ...
@overload
def signal(model: Model, acquisition: Sequence[Acquisition]) -> list[Complexes]: ...
def signal(model: Model, acquisition: Acquisitions) -> Complexes | list[Complexes]:
    """Return the noise-free data, of shape ``acquisition.shape``; a list for several.

    Examples
    --------
    >>> print(sb.signal(sb.Peaks(2, 0, 0), sb.Acquisition(sb.uniform(3, 1e-3))))
    [2.+0.j 2.+0.j 2.+0.j]
    """
    _check_size("signal", acquisition)
    problem = bind(model, acquisition)
    parts = range(len(problem.acquisitions))
    signals = [_finite("signal", _in_pieces(problem, model._values, i)) for i in parts]
    return signals[0] if isinstance(acquisition, Acquisition) else signals


@overload
def simulate(model: Model, acquisition: Acquisition, seed: Seed = None) -> Complexes: ...
@overload
def simulate(
    model: Model, acquisition: Sequence[Acquisition], seed: Seed = None
) -> list[Complexes]: ...
def simulate(
    model: Model, acquisition: Acquisitions, seed: Seed = None
) -> Complexes | list[Complexes]:
    """Return the signal plus Gaussian noise, averaged over each point's scans.

    A point with no scans is zero.

    Examples
    --------
    >>> peak, acq = sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> print(sb.simulate(peak, acq, seed=1).shape)
    (256,)
    """
    _check_size("signal", acquisition)
    problem = bind(model, acquisition)
    problem.check_sigma()
    rng = generator(seed)
    data = signal(model, problem.acquisitions)
    for values, each in zip(data, problem.acquisitions, strict=True):
        noise = rng.standard_normal(2 * values.size).view(np.complex128).reshape(values.shape)
        scans = scans_of_data(each)
        measured = scans > 0
        noise = _coloured(noise, each)
        noise *= (each.sigma or 0) / np.sqrt(scans + ~measured)
        values += noise
        values *= measured
    return data[0] if isinstance(acquisition, Acquisition) else data


@overload
def jacobian(model: Model, acquisition: Acquisition) -> Complexes: ...
@overload
def jacobian(model: Model, acquisition: Sequence[Acquisition]) -> list[Complexes]: ...
def jacobian(model: Model, acquisition: Acquisitions) -> Complexes | list[Complexes]:
    """Return the derivatives of `signal` by the P free parameters, ``(*acquisition.shape, P)``.

    The order is that of `Bound.names`. This is for other solvers: ours never form it.

    Examples
    --------
    >>> peak, acq = sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> print(sb.jacobian(peak, acq).shape)
    (256, 4)
    """
    _check_size("Jacobian", acquisition)
    problem = bind(model, acquisition)
    _check_size("Jacobian", acquisition, problem.size)
    problem.check_tables(derivatives=True)
    each = range(len(problem.acquisitions))
    parts = [_finite("Jacobian", problem.kernel.jacobian(model._values, i)) for i in each]
    return parts[0] if isinstance(acquisition, Acquisition) else parts


def scans_of_data(acquisition: Acquisition) -> Floats:
    """Return the scans behind each value of the data, in an array that broadcasts against it."""
    per_axis = [
        np.repeat(s.scans, s.rows // len(s)) if np.ptp(s.scans) else s.scans[:1]
        for s in acquisition.schedules
    ]
    return reduce(np.multiply.outer, per_axis)


def whiten(data: Complexes, acquisition: Acquisition) -> Complexes:
    """Undo the colour of the noise, keeping its variance. White data are returned as they are."""
    if acquisition._whitening is None:
        return data
    rows = data.reshape(-1, data.shape[-1])
    return np.ascontiguousarray((acquisition._whitening @ rows.T).T).reshape(data.shape)


def _coloured(noise: Complexes, acquisition: Acquisition) -> Complexes:
    if acquisition._whitening is None:
        return noise
    from scipy.sparse.linalg import spsolve_triangular

    rows = noise.reshape(-1, noise.shape[-1])
    return np.asarray(spsolve_triangular(acquisition._whitening, rows.T)).T.reshape(noise.shape)


def _in_pieces(problem: Problem, theta: Floats, index: int) -> Complexes:
    """One experiment's signal, made for a part of a long schedule at a time to save memory."""
    experiment, shape = problem.experiments[index], problem.acquisitions[index].shape
    s = shape.index(max(shape))
    axis, lines = experiment.axes[s], max(len(experiment.amplitude), 8)  # the widest vectors
    step, points = max(_PIECE // lines >> axis.hypercomplex, 1), len(axis.root_scans)
    if step >= points:
        return problem.kernel.signal(theta, index)
    data = np.empty(shape, np.complex128)
    for first in range(0, points, step):
        axes = [each._replace(whitening=None) for each in experiment.axes]
        axes[s] = axes[s].at(np.arange(first, min(first + step, points)))._replace(step=0.0)
        piece = problem.with_experiments([experiment._replace(axes=axes)]).kernel.signal(theta, 0)
        rows = slice(first << axis.hypercomplex, (first + step) << axis.hypercomplex)
        data[(slice(None),) * s + (rows,)] = piece
    return data


def _check_size(what: str, acquisition: Acquisitions, columns: int = 1) -> None:
    values = 0
    for each in [acquisition] if type(acquisition) is Acquisition else as_acquisitions(acquisition):
        values += columns * math.prod(each.shape)
        for schedule in each.schedules if values > DATA_POINTS.most else ():
            DATA_POINTS.check(f"a schedule of the {what} has", len(schedule))
    check_array(f"the {what}", 16 * values, DATA_POINTS.remedy)


def _finite(what: str, values: Complexes) -> Complexes:
    if not np.isfinite(values.view(np.float64)).all():
        raise overflow_error(what)
    return values
