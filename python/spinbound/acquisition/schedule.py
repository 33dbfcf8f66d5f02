"""The sampling times of one dimension, or of several that are sampled together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, Ints, count, frozen, plural, reals, refuse, spread
from spinbound._immutable import Immutable
from spinbound._limits import SCHEDULE_POINTS, length
from spinbound.acquisition.grid import ON_GRID, off_grid

DIMENSION_KINDS = ("hypercomplex", "pseudo", "constant_time")  # a flag per dimension each


class Schedule(Immutable):
    """The points at which one or more dimensions are sampled. Immutable.

    Parameters
    ----------
    times
        Seconds, ``(n,)``, or ``(n, d)`` for d dimensions sampled together.
    scans
        Scans averaged at each point: one number or ``(n,)``. A point with none carries no
        information. In a hypercomplex schedule each of a point's rows gets this many.
    hypercomplex
        Whether cos and sin are recorded as separate rows: one flag, or one per dimension.
    pseudo
        Whether a dimension is a delay in which the signal decays but does not oscillate.
    constant_time
        Whether a dimension evolves within a fixed period: one flag, or one per dimension. Lines do
        not decay in it, and its time ends with the grid, or off grid with the last point.
    dwell, start, grid
        The grid that the times lie on, if any: ``times = start + increments * dwell``, with
        ``0 <= increments < grid``. Schedule files need it. The generators set it.

    Examples
    --------
    >>> print(sb.Schedule([0, 0.04, 0.16], scans=[4, 4, 8], pseudo=True).scans)
    [4. 4. 8.]
    """

    __slots__ = (
        "_constant_time",
        "_dwell",
        "_grid",
        "_hypercomplex",
        "_pseudo",
        "_scans",
        "_start",
        "_times",
    )

    def __init__(
        self,
        times: ArrayLike,
        scans: ArrayLike = 1,
        hypercomplex: bool | Sequence[bool] = False,
        *,
        pseudo: bool | Sequence[bool] = False,
        constant_time: bool | Sequence[bool] = False,
        dwell: ArrayLike | None = None,
        start: ArrayLike = 0.0,
        grid: int | Sequence[int] | None = None,
    ) -> None:
        SCHEDULE_POINTS.check("times has", length(times))
        points = reals("times", times)
        if points.ndim not in (1, 2) or points.size == 0:
            raise ValueError(
                f"times has shape {points.shape}: give (n,), or (n, d) for d dimensions "
                "sampled together, with at least one point"
            )
        self._times = frozen(points.reshape(len(points), -1))
        n, d = self._times.shape

        weights = reals("scans", scans)
        refuse("scans", weights, weights < 0, "scans cannot be negative")
        if not weights.any():
            raise ValueError("scans is zero at every point: nothing would be measured")
        self._scans = frozen(spread("scans", weights, (n,), f"there are {plural(n, 'point')}"))

        self._hypercomplex = _flags("hypercomplex", hypercomplex, d)
        self._pseudo = _flags("pseudo", pseudo, d)
        if any(h and p for h, p in zip(self._hypercomplex, self._pseudo, strict=True)):
            raise ValueError("a pseudo dimension does not oscillate, so it cannot be hypercomplex")
        self._constant_time = _flags("constant_time", constant_time, d)
        if any(c and p for c, p in zip(self._constant_time, self._pseudo, strict=True)):
            raise ValueError("a pseudo dimension measures a decay, so it cannot be constant_time")

        self._start: Floats = frozen(_per_dimension("start", reals("start", start), d))
        self._dwell: Floats | None = None
        self._grid: tuple[int, ...] | None = None
        if dwell is not None:
            self._set_grid(dwell, grid)
        elif grid is not None or self._start.any():
            raise ValueError("start and grid describe a grid, so they need dwell too")

    def _set_grid(self, dwell: ArrayLike, grid: int | Sequence[int] | None) -> None:
        step = reals("dwell", dwell)
        refuse("dwell", step, step <= 0, "it must be positive")
        self._dwell = frozen(_per_dimension("dwell", step, self.ndim))
        steps = (self._times - self._start) / self._dwell
        off = off_grid(steps) | (steps < -0.5)
        refuse("times", self._times, off, "that is off the grid start + increment * dwell")
        needed = np.rint(steps.max(axis=0)).astype(np.int64) + 1
        sizes = needed if grid is None else _per_dimension("grid", np.asarray(grid), self.ndim)
        self._grid = tuple(count("grid", size) for size in sizes.tolist())
        if (needed > sizes).any():
            raise ValueError(
                f"grid is {self._grid}, but the times need {tuple(needed.tolist())} increments"
            )

    @property
    def times(self) -> Floats:
        """Seconds, always ``(n, d)``."""
        return self._times

    @property
    def scans(self) -> Floats:
        """Scans at each point, ``(n,)``."""
        return self._scans

    @property
    def hypercomplex(self) -> tuple[bool, ...]:
        """For each dimension, whether cos and sin are separate rows."""
        return self._hypercomplex

    @property
    def pseudo(self) -> tuple[bool, ...]:
        """For each dimension, whether it is a delay without oscillation."""
        return self._pseudo

    @property
    def constant_time(self) -> tuple[bool, ...]:
        """For each dimension, whether it evolves within a fixed period, without decay."""
        return self._constant_time

    @property
    def dwell(self) -> Floats | None:
        """The grid's step in seconds, ``(d,)``; None off grid."""
        return self._dwell

    @property
    def start(self) -> Floats:
        """The time of increment 0, ``(d,)``."""
        return self._start

    @property
    def grid(self) -> tuple[int, ...] | None:
        """The grid's size in each dimension; None off grid."""
        return self._grid

    @property
    def increments(self) -> Ints | None:
        """Each point's place on the grid, ``(n, d)``, from 0; None off grid."""
        if self._dwell is None:
            return None
        steps: Floats = np.rint((self._times - self._start) / self._dwell)
        return steps.astype(np.int64)

    @property
    def ndim(self) -> int:
        """The number of dimensions, d."""
        return int(self._times.shape[1])

    @property
    def rows(self) -> int:
        """The length of this schedule's data axis: n, doubled by each hypercomplex dimension."""
        return len(self) << sum(self._hypercomplex)

    def __len__(self) -> int:
        return len(self._times)

    def __getitem__(self, points: slice | ArrayLike) -> Schedule:
        """Keep the points that a slice, a mask or a list of indices selects."""
        index = np.atleast_1d(np.arange(len(self))[points])  # type: ignore[index]
        return self.replace(times=self._times[index], scans=self._scans[index])

    def replace(self, **changes: Any) -> Schedule:
        """Return a copy with some of the constructor's arguments changed."""
        names = ("times", "scans", *DIMENSION_KINDS, "dwell", "start", "grid")
        return Schedule(**{name: getattr(self, name) for name in names} | changes)

    def __repr__(self) -> str:
        parts = [plural(len(self), "point")]
        if self._grid is not None and np.prod(self._grid) != len(self):
            parts[0] += " of " + "x".join(map(str, self._grid))
        low, high = self._times.min(axis=0), self._times.max(axis=0)
        parts.append(" x ".join(f"{a:.4g} to {b:.4g} s" for a, b in zip(low, high, strict=True)))
        fewest, most = self._scans.min(), self._scans.max()
        if fewest != most:
            parts.append(f"{fewest:g} to {most:g} scans")
        elif most != 1:
            parts.append(f"{most:g} scans")
        parts += [name.replace("_", " ") for name in DIMENSION_KINDS if any(getattr(self, name))]
        return f"<Schedule: {', '.join(parts)}>"


def with_kinds_of(chosen: Schedule, full: Schedule, what: str = "the schedule") -> Schedule:
    """Give a schedule the kinds of dimension that another has; see `check_within`."""
    check_within(chosen, full, what)
    return chosen.replace(**{name: getattr(full, name) for name in DIMENSION_KINDS})


def last_times(schedule: Schedule) -> Floats:
    """Where each dimension ends, ``(d,)``: with its grid, or off grid with its latest point."""
    if schedule.dwell is None:
        return np.asarray(schedule.times.max(axis=0))
    return np.asarray(schedule.start + schedule.dwell * (np.array(schedule.grid) - 1))


def check_within(chosen: Schedule, full: Schedule, what: str) -> None:
    """Refuse times past the end of a constant-time dimension of `full`."""
    ends = last_times(full)
    slack = 1e-9 * np.abs(full.times).max(axis=0) if full.dwell is None else ON_GRID * full.dwell
    for r in np.flatnonzero(full.constant_time):
        if (last := chosen.times[:, r].max()) > ends[r] + slack[r]:
            raise ValueError(
                f"{what} goes to {last:.6g} s in a constant-time dimension that ends at "
                f"{ends[r]:.6g} s: stay within it, or give the experiment a grid up to the longest "
                "time that its constant period allows"
            )


def _per_dimension(name: str, values: Any, ndim: int) -> Any:
    return spread(name, values, (ndim,), f"the schedule has {plural(ndim, 'dimension')}")


def _flags(name: str, value: bool | Sequence[bool], ndim: int) -> tuple[bool, ...]:
    flags = np.asarray(value)
    if flags.dtype != np.bool_:
        raise TypeError(f"{name} must be True or False, or one of them per dimension: {value!r}")
    return tuple(_per_dimension(name, flags, ndim).tolist())
