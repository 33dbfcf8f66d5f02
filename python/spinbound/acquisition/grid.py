"""Whether times lie on a grid, and its step. Tolerances are in steps."""

from __future__ import annotations

import numpy as np

from spinbound._checks import Bools, Floats

# A time this near a grid point is on the grid: at the spectrum's edge its phase is off by 3 µrad.
ON_GRID = 1e-6
# A step is still recognised in times that were stored in single precision or with seven digits.
_RECOGNISED = 1e-4
# Grid points per sample. NUS is not run below about 0.5%, so sparser times are off grid.
_SPARSEST = 256


def off_grid(places: Floats, tolerance: float = ON_GRID) -> Bools:
    """Which `places`, counted in steps, are not whole numbers."""
    return np.asarray(np.abs(places - np.rint(places)) > tolerance)


def even_step(times: Floats, tolerance: float = 0.0) -> float | None:
    """Return the step by which `times` rise evenly, else None.

    They are ``(n,)``, or ``(n, d)`` as in a `Schedule`, and only one dimension can be even. By
    default they must be even to rounding, so that start and step can stand in for them exactly.
    """
    if len(times) < 2 or times.size > len(times):
        return None
    times = times.ravel()
    step = float(times[-1] - times[0]) / (len(times) - 1)
    error = np.abs(times - (times[0] + step * np.arange(len(times)))).max()
    allowed = max(tolerance * step, 4 * np.spacing(np.abs(times).max()))
    return step if step > 0 and error <= allowed else None


def grid_step(times: Floats, most_steps: float | None = None) -> float | None:
    """Return the step of the grid that `times`, ``(n,)``, plainly lie on, else None.

    They may be in any order, with gaps and repeats. The two nearest are taken to be one to three
    steps apart, and the first and last fewer than `most_steps`, by default 256 per time. A single
    time lies on any grid, and gets a step of 1.
    """
    span = float(np.ptp(times))
    gaps = np.diff(np.sort(times))
    gaps = gaps[gaps > 1e-9 * span]  # the others are repeats
    if not len(gaps):
        return 1.0
    for parts in (1, 2, 3):
        steps = round(span / float(gaps.min()) * parts)
        if steps >= (most_steps or _SPARSEST * len(times)):
            break
        if not off_grid((times - times.min()) * (steps / span), _RECOGNISED).any():
            return span / steps
    return None
