"""The steps of RELAX, many at once: add or remove a line, and refit those that it disturbs."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spinbound._checks import Bools, Floats, Ints
from spinbound.fitting.solver.marquardt import Effort, minimise, with_best_amplitudes
from spinbound.picking.lines import Lines, spread_over
from spinbound.picking.settings import NEAR, NEIGHBOURS


class Change(NamedTuple):
    """A change to some lines."""

    added: Floats  # rows
    refitted: Ints
    removed: Ints


def neighbours(lines: Lines, shapes: Floats) -> tuple[list[Ints], Floats]:
    """Return the lines that overlap each shape most, in that order, and all the overlaps."""
    overlap = lines.family.resolution.overlap(shapes, lines.shapes).astype(np.float64)
    near = map(np.flatnonzero, overlap > NEAR)
    orders = [k[np.argsort(-row[k], kind="stable")] for k, row in zip(near, overlap, strict=True)]
    return [order[:NEIGHBOURS] for order in orders], overlap


class Trials:
    """What each of some moves would do if it were the only one. They are solved side by side.

    `rows`, `power` and `significance` are for the lines of all moves, end to end; `first` is where
    each move begins, with its added lines.
    """

    def __init__(self, lines: Lines, moves: list[Change], effort: Effort) -> None:
        self._lines, self.moves, family = lines, moves, lines.family
        sizes = np.array([[len(part) for part in move] for move in moves])
        self._part = np.tile(np.arange(3), len(moves)).repeat(sizes.ravel())  # as in `Change`
        self._move = np.arange(len(moves)).repeat(sizes.sum(axis=1))
        self._source = np.concatenate(
            [np.r_[[0] * len(m.added), m.refitted, m.removed] for m in moves]
        ).astype(int)
        self.first = np.searchsorted(self._move, np.arange(len(moves)))
        start = np.empty((len(self._part), lines.rows.shape[1]))
        start[self._part == 0] = np.minimum(np.vstack([move.added for move in moves]), family.high)
        start[self._part > 0] = lines.rows[self._source[self._part > 0]]
        before = start.copy()
        before[self._part == 0, 0] = start[self._part == 2, 0] = 0.0

        self._objective, self._before = family.objective(start), family.flat(before)
        members = [own.tolist() for own in np.split(np.arange(len(start)), self.first[1:])]
        local = self._objective.local(self._before, lines.residual, members)
        held = local.structure.acting[0][:, self._part == 2]
        local.cluster[held[held >= 0]] = local.size
        point = with_best_amplitudes(local, local.at(family.flat(start)), np.ones(local.size, bool))
        point, _, _, self._unfinished = minimise(local, point, effort)
        self._after, self.rows = point.theta, family.rows(point.theta)
        self.gain: Floats = local.at(self._before).cost - point.cost
        self.power, variances = spread_over(local, family, self.rows)
        self.significance: Floats = self.rows[:, 0] ** 2 / variances[:, 0]

    def apart(self, order: Ints) -> Bools:
        """Choose moves in this order, passing over any that share a line with an earlier one."""
        chosen, taken = np.zeros(len(self.moves), bool), np.zeros(len(self._lines), bool)
        for i in order:
            own = np.append(self.moves[i].refitted, self.moves[i].removed)
            if not taken[own].any():
                chosen[i] = taken[own] = True
        return chosen

    def made(self, chosen: Bools) -> Lines:
        """Make the chosen moves, which share no line. Added lines come last, in their order."""
        lines, kernel = self._lines, self._objective.problem.kernel
        if not chosen.any():
            return lines
        own = chosen[self._move]
        added, refitted, removed = (own & (self._part == part) for part in range(3))
        values, old = lines.residual.values, np.flatnonzero(refitted | removed)
        if len(old):
            values = kernel.add_signal(self._before, 1.0, values, old)
        values = kernel.add_signal(self._after, -1.0, values, np.flatnonzero(added | refitted))

        def merged(earlier: NDArray[Any], tried: NDArray[Any]) -> NDArray[Any]:
            result = earlier.copy()
            result[self._source[refitted]] = tried[refitted]
            return np.concatenate([np.delete(result, self._source[removed], axis=0), tried[added]])

        # What comes or goes disturbs the lines of other moves, and those of none.
        rows, changed = merged(lines.rows, self.rows), added | removed
        shapes = lines.family.shapes(rows), lines.family.shapes(self.rows[changed])
        elsewhere = (
            merged(np.full(len(lines), -1.0), self._move * 1.0)[:, None] != self._move[changed]
        )
        disturbance = lines.family.resolution.overlap(*shapes) * elsewhere
        pending = merged(lines.pending, np.where(self._unfinished[self._move], np.inf, 0.0))
        pending += disturbance @ np.abs(self.gain[self._move[changed]])
        residual, power = lines.residual.like(values), merged(lines.power, self.power)
        confirmed = merged(lines.confirmed, np.zeros(len(own), bool))
        brought = np.where([len(move.removed) for move in self.moves], np.inf, self.gain)
        gains = np.append(np.delete(lines.gains, self._source[removed]), brought[self._move[added]])
        return Lines(lines.family, rows, residual, pending, power, gains, confirmed)


def removals(lines: Lines, which: Ints) -> list[Change]:
    """Each of these lines taken away, with its neighbours refitted."""
    pairs = zip(which, neighbours(lines, lines.shapes[which])[0], strict=True)
    return [Change(lines.rows[:0], own[own != k], np.array([k])) for k, own in pairs]
