"""A model's data: without noise, with noise, and differentiated."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import overload

import numpy as np

from spinbound._checks import Complexes, Floats, generator
from spinbound._checks import Seed as Seed
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.model import Model
from spinbound.models.problem import Acquisitions, bind, overflow_error

_MAX_VALUES = 2**31  # complex numbers in one result: 32 GiB


@overload
def signal(model: Model, acquisition: Acquisition) -> Complexes: ...
@overload
def signal(model: Model, acquisition: Sequence[Acquisition]) -> list[Complexes]: ...
def signal(model: Model, acquisition: Acquisitions) -> Complexes | list[Complexes]:
    """Return the noise-free data, of shape ``acquisition.shape``; a list for several."""
    problem = bind(model, acquisition)
    signals = []
    for i, each in enumerate(problem.acquisitions):
        _check_size("signal", each.shape)
        signals.append(_finite("signal", problem.kernel.signal(model._values, i)))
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
    """
    problem = bind(model, acquisition)
    problem.check_sigma()
    rng = generator(seed)
    data = signal(model, problem.acquisitions)
    for values, each in zip(data, problem.acquisitions, strict=True):
        noise = rng.standard_normal(2 * values.size).view(np.complex128).reshape(values.shape)
        scans = scans_of_data(each)
        measured = scans > 0
        values += _coloured(noise, each) * ((each.sigma or 0) / np.sqrt(scans + ~measured))
        values *= measured
    return data[0] if isinstance(acquisition, Acquisition) else data


@overload
def jacobian(model: Model, acquisition: Acquisition) -> Complexes: ...
@overload
def jacobian(model: Model, acquisition: Sequence[Acquisition]) -> list[Complexes]: ...
def jacobian(model: Model, acquisition: Acquisitions) -> Complexes | list[Complexes]:
    """Return the derivatives of `signal` by the P free parameters, ``(*acquisition.shape, P)``.

    The order is that of `Bound.names`. This is for other solvers: ours never form it.
    """
    problem = bind(model, acquisition)
    parts = []
    for i, each in enumerate(problem.acquisitions):
        _check_size("Jacobian", (*each.shape, problem.size))
        parts.append(_finite("Jacobian", problem.kernel.jacobian(model._values, i)))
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


def _check_size(what: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > _MAX_VALUES:
        raise ValueError(
            f"the {what} would have shape {shape} and take {math.prod(shape) / 2**26:,.0f} GiB: "
            "use fewer points (bounds and designs never need the whole signal)"
        )


def _finite(what: str, values: Complexes) -> Complexes:
    if not np.isfinite(values.view(np.float64)).all():
        raise overflow_error(what)
    return values
