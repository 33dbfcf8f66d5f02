"""Lines that only just pass the test. A repeat of the experiment may not find one, and its
neighbours then take its signal. That adds to their errors, as in model averaging."""

from __future__ import annotations

import math

import numpy as np

from spinbound._checks import Floats, Ints
from spinbound.fitting.least_squares import Estimate
from spinbound.fitting.solver.structure import structure_of
from spinbound.models.roles import Role
from spinbound.picking.lines import Lines
from spinbound.picking.order import Surroundings
from spinbound.picking.picker import Picker
from spinbound.picking.settings import HIDDEN, NEAR, UNLIKELY
from spinbound.picking.trials import removals


def moves_without(
    picker: Picker, lines: Lines, order: Ints, listed: int, estimate: Estimate
) -> Floats:
    """Return how the free parameters move without each doubtful line, times √(the chance of that).

    The result is ``(P, n)``. The estimate has the lines in this `order`, the `listed` ones first.
    """
    from scipy.special import ndtr

    family, problem = lines.family, estimate.problem
    power, variances = lines.variances()
    overlap = family.resolution.overlap(lines.shapes, lines.shapes)
    closest = (overlap * (power > power[:, None])).max(axis=1, initial=0.0)  # of the stronger lines
    if not len(which := order[listed:][closest[order[listed:]] > NEAR]):
        return np.zeros((problem.size, 0))
    gain = lines.rows[which, 0] ** 2 / variances[which, 0]  # at least about this
    around, penalty = Surroundings(picker.test, lines), picker.test.penalty
    variance = np.maximum(around.demands(which, gain).gain / penalty, around.level(which))
    variance *= 1 + HIDDEN * closest[which]

    def chance(gain: Floats, variance: Floats) -> Floats:
        """The root of a χ² scatters by 1, and so by √2 from one experiment to another."""
        margin = np.sqrt(np.maximum(gain, 0.0) / variance) - math.sqrt(penalty)
        return np.asarray(ndtr(-np.maximum(margin, 0.0) / math.sqrt(2)))

    if not (doubtful := chance(gain, variance) > UNLIKELY).any():
        return np.zeros((problem.size, 0))
    trials = removals(lines, which[doubtful], picker.effort)
    free, moves = (
        _free_parameters(lines, order, estimate),
        np.zeros((problem.size + 1, len(trials.moves))),
    )
    for i, (move, first) in enumerate(zip(trials.moves, trials.first, strict=True)):
        own = np.append(move.refitted, move.removed)
        before, after = lines.rows[own], trials.rows[first : first + len(own)]
        change = family.geometry.nearest_aliases(after, lines.shapes[own, :1]) - before
        change[:, 0] = np.abs(after[:, 0]) - np.abs(before[:, 0])
        # If a weaker line takes its place, the same model comes of removing that one.
        if power[own[change[:, 0].argmax()]] >= power[own[-1]]:
            moves[free[own], i] = change
    theta, amplitudes = estimate.model._values[problem.leaders], free[free[:, 0] >= 0, 0]
    moves[amplitudes] *= np.sign(theta[amplitudes, None])
    chances = chance(-trials.gain, variance[doubtful])
    return np.asarray((moves[:-1] * np.sqrt(chances))[:, chances > UNLIKELY])


def _free_parameters(lines: Lines, order: Ints, estimate: Estimate) -> Ints:
    """For each size, place and width in the rows, the free parameter that is it alone; or -1."""
    free, problem = np.full(lines.rows.shape, -1), estimate.problem
    for name, group in lines.family.line._layout.groups.items():
        if group.role in (Role.AMPLITUDE, Role.FREQUENCY, Role.RATE):
            entries = estimate.model._indices(name).reshape(len(order), -1)
            free[order, group.start : group.stop] = problem.free[entries]
    return np.where(np.append(structure_of(problem).single, False)[free], free, -1)
