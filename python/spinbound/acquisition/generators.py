"""The usual sampling schedules: uniform, exponential and Poisson-gap."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import (
    Floats,
    Ints,
    Seed,
    count,
    generator,
    positive,
    real,
    reals,
    refuse,
    spread,
)
from spinbound._limits import SCHEDULE_POINTS
from spinbound.acquisition.schedule import Schedule

_SLOW_RESCALING_DRAWS = 200_000  # a fraction of a second; seeded schedules depend on it


def uniform(
    n: int | Sequence[int],
    dwell: ArrayLike,
    *,
    start: ArrayLike = 0.0,
    scans: ArrayLike = 1,
    hypercomplex: bool | Sequence[bool] = False,
    pseudo: bool | Sequence[bool] = False,
    constant_time: bool | Sequence[bool] = False,
) -> Schedule:
    """Return `n` points `dwell` seconds apart, the first at `start` (the dead time).

    A tuple for `n` gives the whole grid of several dimensions as one schedule, last one fastest.

    Examples
    --------
    >>> print(sb.uniform(4, dwell=1e-3).times.T)
    [[0.    0.001 0.002 0.003]]
    """
    grid = _sizes("n", n)
    increments = np.indices(grid).reshape(len(grid), -1).T
    return on_grid(increments, dwell, grid, start, scans, hypercomplex, pseudo, constant_time)


def exponential(
    n: int,
    t_max: float,
    rate: float,
    *,
    dwell: float | None = None,
    start: float = 0.0,
    scans: ArrayLike = 1,
    hypercomplex: bool = False,
    constant_time: bool = False,
) -> Schedule:
    """Return `n` points from `start` to ``start + t_max`` with a density ∝ ``exp(-rate·t)``.

    This is equation 7 of Månsson et al. (2014), with `rate` in 1/s for its L. With `dwell` the
    points go on that grid, each on an increment of its own: where the density asks for more points
    than the grid has, the grid is filled and the rest are spread by the same density.

    Examples
    --------
    >>> print(sb.exponential(6, t_max=0.063, rate=30, dwell=1e-3).increments.T)
    [[ 0  6 14 24 38 63]]
    """
    n = count("n", n, least=2)
    SCHEDULE_POINTS.check("n asks for", n)
    t_max, rate = positive("t_max", t_max), real("rate", rate)
    if rate < 0:
        raise ValueError(f"rate is {rate:g}: give the decay as a positive number, in 1/s")
    if dwell is None:
        times = real("start", start) + _quantiles(n, t_max, rate)
        return Schedule(times, scans, hypercomplex, constant_time=constant_time)
    step = positive("dwell", dwell)
    last = math.floor(t_max / step + 1e-6)
    if n > last + 1:
        raise ValueError(f"n is {n}, but t_max and dwell leave only {last + 1} increments")

    def after(filled: int) -> Floats:
        return _quantiles(n - filled, last - filled, rate * step)

    # Fill from the start until the spacing of the remaining points reaches one increment.
    filled = bisect.bisect_left(range(n - 2), True, key=lambda filled: after(filled)[1] >= 1)
    rest = after(filled)
    increments = np.concatenate([np.arange(filled), filled + np.floor(rest + 0.5).astype(np.int64)])
    return on_grid(
        increments[:, None], step, (last + 1,), start, scans, hypercomplex, False, constant_time
    )


def poisson_gap(
    n: int,
    grid: int | Sequence[int],
    dwell: ArrayLike,
    *,
    seed: Seed = None,
    start: ArrayLike = 0.0,
    scans: ArrayLike = 1,
    hypercomplex: bool | Sequence[bool] = False,
    constant_time: bool | Sequence[bool] = False,
) -> Schedule:
    """Return exactly `n` points of a grid of 1 to 3 dimensions, with Poisson-distributed gaps.

    Gaps grow as a quarter sine along the grid (Hyberts et al. 2010), and the origin is always
    sampled. Several dimensions are walked as one line, through the shells of equal
    ``Σ increment/size``, in random order within a shell.

    Examples
    --------
    >>> schedule = sb.poisson_gap(16, grid=64, dwell=1e-3, seed=1)
    >>> print(len(schedule), schedule.grid)
    16 (64,)
    """
    sizes = _sizes("grid", grid)
    n, total = count("n", n), math.prod(sizes)
    if len(sizes) > 3:
        raise ValueError(f"grid has {len(sizes)} dimensions: poisson_gap takes 1 to 3")
    if n > total:
        raise ValueError(f"n is {n}, but the grid has only {total} points")
    rng = generator(seed)
    progress = (np.arange(total) + 1.5) / (total + 1)
    walk = np.arange(total)
    if len(sizes) > 1:
        fractions = [np.arange(size) / size for size in sizes]
        shell = np.rint(reduce(np.add.outer, fractions).ravel() * max(sizes))
        walk = np.lexsort((rng.random(total), shell))
        progress = (shell[walk] + 1.5) / (shell.max() + 2)
    chosen = np.sort(walk[_gap_walk(n, np.sin(np.pi / 2 * progress), rng)])
    points = np.column_stack(np.unravel_index(chosen, sizes))
    return on_grid(points, dwell, sizes, start, scans, hypercomplex, False, constant_time)


def on_grid(
    increments: Ints,
    dwell: ArrayLike,
    grid: Sequence[int] | None,
    start: ArrayLike = 0.0,
    scans: ArrayLike = 1,
    hypercomplex: bool | Sequence[bool] = False,
    pseudo: bool | Sequence[bool] = False,
    constant_time: bool | Sequence[bool] = False,
) -> Schedule:
    """Return the schedule of some ``(n, d)`` increments."""
    shape, reason = increments.shape[1:], f"the grid is {increments.shape[1]}-D"
    step = reals("dwell", dwell)
    refuse("dwell", step, step <= 0, "it must be positive")
    first = spread("start", reals("start", start), shape, reason)
    times = first + increments * spread("dwell", step, shape, reason)
    return Schedule(
        times,
        scans,
        hypercomplex,
        pseudo=pseudo,
        constant_time=constant_time,
        dwell=step,
        start=first,
        grid=grid,
    )


def _sizes(name: str, value: int | Sequence[int]) -> tuple[int, ...]:
    sizes = tuple(count(name, size) for size in np.atleast_1d(value).tolist())
    if not sizes:
        raise ValueError(f"{name} is empty: give the number of points in each dimension")
    SCHEDULE_POINTS.check(f"{name} asks for", math.prod(sizes))
    return sizes


def _quantiles(n: int, span: float, rate: float) -> Floats:
    fractions = np.linspace(0.0, 1.0, n)
    if rate * span < 1e-12:
        return span * fractions
    return np.append(-np.log1p(fractions[:-1] * math.expm1(-rate * span)) / rate, span)


def _gap_walk(n: int, weights: Floats, rng: np.random.Generator) -> Ints:
    """Redraw, rescaling the mean gap by 2% each time, until exactly `n` points fall.

    With many thousands of points that may never happen. So after a while the rescaling goes by the
    miss itself, and a near miss is mended by adding or dropping a few points at random.
    """
    total = len(weights)
    scale, drawn = 2 * (total / n - 1), 0
    while True:
        chosen, place = [], 0
        while place < total:
            chosen.append(place)
            place += 1 + int(rng.poisson(scale * weights[place]))
        places, miss = np.array(chosen), len(chosen) - n
        drawn += len(chosen)
        if not miss:
            return places
        if drawn < _SLOW_RESCALING_DRAWS:
            scale *= 1.02 if miss > 0 else 1 / 1.02
        elif abs(miss) > 1 + math.sqrt(min(n, total - n)) / 4:
            scale *= len(chosen) / n * (total - n) / max(total - len(chosen), 1)
        elif miss > 0:
            return np.delete(places, 1 + rng.choice(len(chosen) - 1, miss, replace=False))
        else:
            density = 1 / (1 + scale * weights)
            density[places] = 0.0
            added = rng.choice(total, -miss, replace=False, p=density / density.sum())
            return np.concatenate([places, added])
