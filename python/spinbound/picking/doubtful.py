"""Close decisions of a search. A repeat of the experiment may lose a line or find one more, and
its neighbours then move. That adds to their errors, as in model averaging."""

from __future__ import annotations

import math

import numpy as np

from spinbound._checks import Floats, Ints
from spinbound.fitting.least_squares import Estimate
from spinbound.fitting.solver.structure import structure_of
from spinbound.models.roles import Role
from spinbound.picking.candidates import Search
from spinbound.picking.lines import Lines
from spinbound.picking.order import Surroundings
from spinbound.picking.picker import Picker
from spinbound.picking.settings import CLOSE, HIDDEN, NEAR, UNLIKELY
from spinbound.picking.trials import Change, Trials, neighbours, removals


def other_models(
    picker: Picker, lines: Lines, order: Ints, listed: int, estimate: Estimate
) -> Floats:
    """Return how the free parameters move with a line less or more, times √(the chance of that).

    The result is ``(P, n)``. The estimate has the lines in this `order`, the `listed` ones first.
    """
    problem, around = estimate.problem, Surroundings(picker.test, lines)
    power, variances = lines.variances()
    significance = lines.rows[:, 0] ** 2 / variances[:, 0]  # about the least gain
    fewer, their_noise = _removals(lines, around, order[listed:], power, significance)
    more, noise = _additions(lines, around, power)
    if not fewer + more:
        return np.zeros((problem.size, 0))
    trials, found = Trials(lines, fewer + more, picker.effort), len(fewer)
    chances = np.append(
        _reversal(around, -trials.gain[:found], their_noise, found=True),
        _reversal(around, trials.gain[found:], noise, found=False),
    )

    free = _free_parameters(lines, order, estimate)
    moves = np.zeros((problem.size + 1, len(chances)))  # what is not free lands in the last
    for i, move in enumerate(trials.moves):
        own = np.append(move.refitted, move.removed)
        first = trials.first[i] + len(move.added)
        before, after = lines.rows[own], trials.rows[first : first + len(own)]
        change = lines.family.geometry.nearest_aliases(after, lines.shapes[own, :1]) - before
        change[:, 0] = np.abs(after[:, 0]) - np.abs(before[:, 0])
        # If a weaker line takes a removed one's place, the same model comes of removing that one.
        if not (power[own[change[:, 0].argmax()]] < power[move.removed]).any():
            moves[free[own], i] = change
    amplitudes = free[free[:, 0] >= 0, 0]
    moves[amplitudes] *= np.sign(estimate.model._values[problem.leaders[amplitudes], None])
    return np.asarray((moves[:-1] * np.sqrt(chances))[:, chances > UNLIKELY])


def _reversal(around: Surroundings, gain: Floats, variance: Floats, found: bool) -> Floats:
    """The chance that a repeat decides otherwise about lines that gain so much.

    The root of a χ² scatters by 1, and so by √2 from one experiment to another.
    """
    from scipy.special import ndtr

    margin = np.sqrt(np.maximum(gain, 0.0) / variance) - math.sqrt(around.test.penalty)
    return np.asarray(np.minimum(ndtr((-margin if found else margin) / math.sqrt(2)), 0.5))


def _variance(around: Surroundings, which: Ints, gain: Floats) -> Floats:
    """The variance that decides about these lines."""
    return np.maximum(around.demands(which, gain).gain / around.test.penalty, around.level(which))


def _removals(
    lines: Lines, around: Surroundings, which: Ints, power: Floats, gain: Floats
) -> tuple[list[Change], Floats]:
    """Without each of these lines that only just passed beside a stronger one; their variances."""
    overlap = lines.family.resolution.overlap(lines.shapes, lines.shapes)
    closest = (overlap * (power > power[:, None])).max(axis=1)  # of the stronger lines
    which = which[closest[which] > NEAR]
    variance = _variance(around, which, gain[which]) * (1 + HIDDEN * closest[which])
    close = _reversal(around, gain[which], variance, found=True) > UNLIKELY
    return removals(lines, which[close]), variance[close]


def _additions(lines: Lines, around: Surroundings, power: Floats) -> tuple[list[Change], Floats]:
    """With a line at the residual's highest top beside each line that has one; their variances."""
    search = Search(lines.family.axes, lines.family.resolution)
    windows = search.windows_like(lines.shapes[:, 1])
    shapes = search.tops(lines.residual, around.threshold, 4 * len(lines), windows)[0].shapes
    near, overlap = neighbours(lines, shapes)
    beside = np.flatnonzero(overlap.max(axis=1) > CLOSE)
    hosts, highest = np.unique(overlap[beside].argmax(axis=1), return_index=True)
    rows = lines.family.start(shapes[beside[highest]], lines.residual)
    pairs = zip(rows, beside[highest], strict=True)
    moves = [Change(row[None], near[k], hosts[:0]) for row, k in pairs]
    return moves, _variance(around, hosts, power[hosts])


def _free_parameters(lines: Lines, order: Ints, estimate: Estimate) -> Ints:
    """For each size, place and width in the rows, the free parameter that is it alone; or -1."""
    free, problem = np.full(lines.rows.shape, -1), estimate.problem
    for name, group in lines.family.line._layout.groups.items():
        if group.role in (Role.AMPLITUDE, Role.FREQUENCY, Role.RATE):
            entries = estimate.model._indices(name).reshape(len(order), -1)
            free[order, group.start : group.stop] = problem.free[entries]
    return np.where(np.append(structure_of(problem).single, False)[free], free, -1)
