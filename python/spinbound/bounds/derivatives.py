"""Gradients of a user's function of the parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spinbound._checks import Floats, reals
from spinbound._filters import local_filter
from spinbound.models.problem import Problem

Function = Callable[[Mapping[str, NDArray[Any]]], ArrayLike]

_REACH = (1, 8, 64)  # multiples of a step, so far apart that rounding errors cannot keep pace
_NOT_SMOOTH = "the derived function is not smooth at the model's values"


class Linearised(NamedTuple):
    """A function's value, its gradients by the free parameters, and their relative error."""

    value: Floats
    gradients: Floats  # (value.size, P)
    error: float


def linearise(function: Function, problem: Problem, theta: Floats, std: Floats) -> Linearised:
    """Differentiate by complex steps, which are exact, or by differences where those fail.

    `std` is that of the free parameters, and sets the size of the steps.
    """
    if not callable(function):
        raise TypeError(f'give a function such as lambda p: 1 / p["decay"], not {function!r:.60}')
    layout = problem.knowledge.layout

    def at(step: NDArray[Any]) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            return np.asarray(function(layout.split(theta + problem.spread(step))))

    def slope_along(step: Floats) -> Floats:
        differences = 8 * (at(step) - at(-step)) - (at(2 * step) - at(-2 * step))
        return np.asarray(differences / 12, np.float64).ravel()

    def along(i: int, length: complex) -> NDArray[Any]:
        return np.where(np.arange(problem.size) == i, length, 0.0)

    value = reals("the derived value", at(np.zeros(problem.size)))
    size = np.abs(theta[problem.leaders])
    reach = np.minimum(std, np.where(size > 0, size, np.inf))
    steps = np.maximum(np.where(np.isinf(reach), 1e-6, 1e-3 * reach), 1e-7 * size)
    steps = 2.0 ** np.floor(np.log2(steps))  # so that theta + step is exact
    shape = (problem.size, value.size)
    probes = steps * np.random.default_rng(0).uniform(-1, 1, (3, problem.size))

    # At a corner, as of abs or max, the second difference grows as the step and not as its square.
    with np.errstate(invalid="ignore"):
        bends = np.array([(at(n * probes[0]) + at(-n * probes[0]) - 2 * value) / n for n in _REACH])
        if (np.ptp(bends, axis=0) < 0.1 * np.abs(bends[0])).any():
            raise ValueError(_NOT_SMOOTH)

    try:
        with local_filter("error"):  # a cast to real would drop the step
            rows = [at(along(i, 2.0**-60 * 1j * h)).imag * 2.0**60 / h for i, h in enumerate(steps)]
        gradients = np.reshape(rows, shape).T
    except Exception:  # whatever the function cannot do with complex numbers
        pass
    else:
        # abs, conj and their kind accept complex numbers and give a wrong derivative.
        slack = 1e-6 * np.abs(gradients) @ steps + 1e-14 * np.abs(value).ravel()
        if all((np.abs(gradients @ p - slope_along(p)) <= slack).all() for p in probes):
            return Linearised(value, gradients, 0.0)

    with np.errstate(invalid="ignore"):
        rows = [slope_along(along(i, h)) / h for i, h in enumerate(steps)]
    gradients = np.reshape(rows, shape).T
    if not np.isfinite(gradients).all():
        raise ValueError(_NOT_SMOOTH)
    return Linearised(value, gradients, 1e-7)
