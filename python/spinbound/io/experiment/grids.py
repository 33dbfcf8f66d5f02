"""The grid of points that a schedule chooses from, and the usual ways to choose."""

from __future__ import annotations

import math

import numpy as np

from spinbound._checks import Floats, count
from spinbound.acquisition.acquisition import Acquisition, with_first
from spinbound.acquisition.generators import exponential, poisson_gap, uniform
from spinbound.acquisition.schedule import Schedule, with_kinds_of

# Each kind of schedule with the options of `generate` that it takes.
KINDS = {
    "uniform": ("points",),
    "poisson_gap": ("points", "seed"),
    "exponential": ("points", "rate", "on_grid"),
}


def with_scans(acquisition: Acquisition, scans: float) -> Acquisition:
    """Give every point of the first schedule the same scans."""
    return with_first(acquisition, acquisition.schedules[0].replace(scans=scans))


def with_whole_grid(acquisition: Acquisition) -> Acquisition:
    """Sample the whole grid of the first schedule, as if a NUS run had been uniform."""
    first = acquisition.schedules[0]
    if first.dwell is None or first.grid is None:
        return acquisition
    whole = uniform(first.grid, first.dwell, start=first.start, scans=np.median(first.scans))
    return with_first(acquisition, with_kinds_of(whole, first))


def generate(
    full: Schedule,
    kind: str,
    points: int | None = None,
    seed: int = 0,
    rate: float | None = None,
    on_grid: bool = True,
) -> Schedule:
    """Choose points of a full grid by one of `KINDS`, with one scan each."""
    if points is None:
        if kind != "uniform":
            raise ValueError(f"points is missing: say how many of the {len(full)} to sample")
        return full.replace(scans=1)
    if (points := count("points", points)) > len(full):
        raise ValueError(f"points is {points}, but the grid has only {len(full)}")
    if kind != "poisson_gap" and full.ndim > 1:
        raise ValueError(f"{kind} chooses in one dimension, not {full.ndim}; use poisson_gap")
    if kind == "uniform":
        return full[:points].replace(scans=1)
    dwell, grid = grid_of(full)
    if kind == "poisson_gap":
        return with_kinds_of(poisson_gap(points, grid, dwell, seed=seed, start=full.start), full)
    if rate is None:
        raise ValueError("rate is missing: give the decay, in 1/s, that the density follows")
    if not isinstance(on_grid, bool):
        raise ValueError(f"on_grid must be true or false, not {on_grid!r:.60}")
    span, step = (grid[0] - 1) * dwell[0], dwell[0] if on_grid else None
    return with_kinds_of(exponential(points, span, rate, dwell=step, start=full.start[0]), full)


def grid_of(full: Schedule) -> tuple[Floats, tuple[int, ...]]:
    """The dwell and size of a schedule that must be a whole grid."""
    if full.dwell is None or full.grid is None:
        raise ValueError("this schedule needs a grid to choose from, not a list of times")
    if len(full) != math.prod(full.grid):
        raise ValueError("this schedule needs a whole grid to choose from, without gaps")
    return full.dwell, full.grid
