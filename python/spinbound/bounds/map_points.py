"""The points of a map, in chunks, and the bounds of one chunk."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spinbound._checks import Floats, Ints, listing
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.schedule import check_within
from spinbound.bounds.inverse import Inverse
from spinbound.bounds.sweeps import Sweep
from spinbound.models.model import Model
from spinbound.models.moves import Move
from spinbound.models.problem import bind
from spinbound.models.roles import Role

_CHUNK_VALUES = 1 << 20  # bounds in one chunk: 8 MB
_CHUNK_POINTS = 1 << 14
_CHUNK_FLOPS = 5e10  # about a second, so that progress shows


class Chunk(NamedTuple):
    """Some points that one kernel serves."""

    model: Model
    acquisitions: tuple[Acquisition, ...]
    indices: Ints  # the entries that are swept
    values: Floats  # (points, entries)
    plain: bool  # whether nothing follows them, and they need no check
    noise: Floats  # (points,), as a multiple of sigma
    resampled: list[tuple[Sweep, Ints]]  # the sweeps of schedules that are left to the core
    out: Floats | None


class Grid:
    """The points of a map, numbered with the sweeps that reshape the acquisition slowest."""

    def __init__(
        self,
        model: Model,
        acquisitions: tuple[Acquisition, ...],
        sweeps: list[Sweep],
        together: bool,
    ) -> None:
        self._model, self._acquisitions, self._together = model, acquisitions, together
        self._order = sorted(range(len(sweeps)), key=lambda i: not sweeps[i].reshapes)
        self._sweeps = [sweeps[i] for i in self._order]
        lengths = tuple(len(sweep.values) for sweep in self._sweeps)
        if together and len(set(lengths)) > 1:
            sizes = listing(f"{sweep.key} has {len(sweep.values)}" for sweep in sweeps)
            raise ValueError(f"sweeps that go together need equally many values, but {sizes}")
        self._shape = lengths[:1] if together else lengths
        self.points = math.prod(self._shape)

        swept = [sweep.indices for sweep in self._sweeps if sweep.indices is not None]
        self._indices: Ints = np.concatenate([np.empty(0, np.int64), *swept])
        self._check_overlap()
        self._plain = self._is_plain()
        self._outer = sum(sweep.reshapes for sweep in sweeps)
        self._run = math.prod(self._shape[self._outer :])  # points that share their acquisitions
        if self._outer and any(acquisitions[0].constant_time):
            keys = listing(sweep.key for sweep in self._sweeps[: self._outer])
            for start in range(0, self.points, self._run):
                changed = self._acquisitions_at(start)[0].schedules
                for schedule, given in zip(changed, acquisitions[0].schedules, strict=True):
                    check_within(schedule, given, f"the sweep of {keys}")

        # Where it can, the core cuts and stretches the longest schedules by itself.
        self._resampled, longest = self._sweeps[: self._outer], acquisitions[0]
        for sweep in self._resampled:
            if sweep.kind == "points":
                longest = sweep.apply(longest, int(sweep.values.argmax()))
        if self._resampled and all(s.resamples(bind(model, longest)) for s in self._resampled):
            self._acquisitions, self._outer, self._run = (longest,), 0, self.points
        else:
            self._resampled = []

    def _acquisitions_at(self, point: int) -> tuple[Acquisition, ...]:
        changes = zip(self._sweeps[: self._outer], self._places(point, 1), strict=False)
        return _reshaped(self._acquisitions, list(changes), 0)

    def _check_overlap(self) -> None:
        for a, b in itertools.combinations(self._sweeps, 2):
            if a.indices is not None and b.indices is not None:
                same = np.intersect1d(a.indices, b.indices).size > 0
            else:
                same = (a.kind, a.schedule) == (b.kind, b.schedule)
            if same:
                raise ValueError(f'the sweeps "{a.key}" and "{b.key}" set the same quantity')

    def _is_plain(self) -> bool:
        """Lines only grow at negative rates, so without followers no whole vectors are needed."""
        knowledge, indices = self._model._knowledge, self._indices
        rates = np.zeros(knowledge.layout.size, bool)
        rates[knowledge.layout.entries(Role.RATE, Role.LIFETIME)] = True
        for sweep in self._sweeps:
            if sweep.indices is not None and rates[sweep.indices].any() and sweep.values.min() <= 0:
                return False
        followed = np.count_nonzero(knowledge.moving_with(indices)) > len(indices)
        return not (followed or knowledge.rigid[indices].any() or knowledge.trends)

    def _chunk_size(self) -> int:
        """Where few lines move, the others are factored once in a chunk, which must pay."""
        size = bind(self._model, self._acquisitions).size + 20
        rows = size
        if self._run > 1 and not self._resampled:
            moving = self._model._knowledge.moving_with(self._indices)
            rows = min(size, 20 * max(int(moving.sum()), 1))
        most = max(_CHUNK_VALUES, size**2) // max(len(self._model._values), 1)
        chunk = int(min(most, _CHUNK_POINTS, max(_CHUNK_FLOPS / size**2, 4 * size) / rows))
        return max(chunk // 8 * 8, chunk % 8, 2)  # whole vectors keep a grid's rows in step

    def chunks(self, out: Floats | None) -> Iterator[tuple[Chunk]]:
        """Yield the arguments of `evaluate`. With `out`, it writes there."""
        run, size = self._run, self._chunk_size()
        for start in range(0, self.points, run):
            acquisitions = self._acquisitions_at(start)
            for first in range(start, start + run, size):
                count = min(size, start + run - first)
                values, noise, filled = np.empty((count, len(self._indices))), np.ones(count), 0
                changes = list(zip(self._sweeps, self._places(first, count), strict=True))
                for sweep, places in changes:
                    if sweep.indices is not None:
                        own = slice(filled, filled := filled + len(sweep.indices))
                        values[:, own] = sweep.values.take(places, axis=0).reshape(count, -1)
                    elif not sweep.reshapes:
                        noise *= sweep.noise(acquisitions[0])[places]
                chunk = Chunk(
                    self._model,
                    acquisitions,
                    self._indices,
                    values,
                    self._plain,
                    noise,
                    changes[: len(self._resampled)],
                    None if out is None else out[first : first + count],
                )
                yield (chunk,)

    def _places(self, first: int, count: int) -> tuple[Ints, ...]:
        points = np.arange(first, first + count)
        if self._together:
            return (points,) * len(self._sweeps)
        return np.unravel_index(points, self._shape)

    def arrange(self, stds: Floats) -> Floats:
        """Give the flat results one axis per sweep, in the user's order."""
        shaped = stds.reshape(*self._shape, -1)
        return shaped if self._together else shaped.transpose(*np.argsort(self._order), -1)


def evaluate(chunk: Chunk) -> tuple[Floats, Ints]:
    """Return one chunk's bounds, and the rows of it that the core left to `Inverse`."""
    model, noise = chunk.model, chunk.noise
    entries, values = chunk.indices, chunk.values
    if not chunk.plain:
        entries, values = _with_followers(model, entries, values)
    theta = model._values.copy()
    stds = np.empty((len(noise), len(theta))) if chunk.out is None else chunk.out
    kernel = bind(model, chunk.acquisitions).kernel
    reliable = kernel.bound_batch(theta, entries, values, noise, stds, _resampling(chunk))
    hard = np.flatnonzero(~reliable)
    for row in hard.tolist():
        problem = bind(model, _reshaped(chunk.acquisitions, chunk.resampled, row))
        theta[entries] = values[row]
        stds[row] = Inverse(problem, theta, noise[row]).std()
    return stds, hard


def _with_followers(model: Model, indices: Ints, values: Floats) -> tuple[Ints, Floats]:
    """All the entries that move with some, and their values. Refuses what `replace` would."""
    knowledge = model._knowledge
    entries = np.flatnonzero(knowledge.moving_with(indices))
    move = Move(knowledge, indices)
    vectors = move(model._values, values)
    move.check_signs(vectors)
    return entries, vectors.take(entries, axis=1)


def _reshaped(
    acquisitions: tuple[Acquisition, ...], changes: Sequence[tuple[Sweep, Ints]], row: int
) -> tuple[Acquisition, ...]:
    for sweep, places in changes:
        acquisitions = (sweep.apply(acquisitions[0], int(places[row])),)
    return acquisitions


def _resampling(chunk: Chunk) -> Floats | None:
    """The points, origin and stretch of each schedule at each point of the chunk."""
    if not chunk.resampled:
        return None
    schedules = chunk.acquisitions[0].schedules
    axes = np.empty((len(chunk.noise), len(schedules), 3))
    axes[:] = [(len(schedule), 0.0, 1.0) for schedule in schedules]
    for sweep, places in chunk.resampled:
        own, schedule = axes[:, sweep.schedule], schedules[sweep.schedule]
        if sweep.kind == "points":
            own[:, 0] = sweep.values[places]
        else:
            own[:, 1], own[:, 2] = schedule.start, sweep.values[places] / np.asarray(schedule.dwell)
    return axes
