"""What the first lines of a search say of the others. It restrains them until most are found.

Alone in a crowd, a line widens to take it all, and never gives it back. And in a column of NUS
data, a few lines with free phases can mimic many.
"""

from __future__ import annotations

import numpy as np

from spinbound._checks import Floats
from spinbound.fitting.phase_law import best_law, folded, trend
from spinbound.fitting.solver.marquardt import Effort
from spinbound.models.components import ABSENT
from spinbound.picking.lines import Family, Lines, PhaseLaws
from spinbound.picking.settings import PHASE_SCATTER
from spinbound.picking.trials import Change, Trials


def restrained(lines: Lines, moves: list[Change], effort: Effort) -> tuple[Lines, list[Change]]:
    """Restrain a search that has no lines yet, by a rough fit of those that `moves` would add.

    The moves that it returns start from that fit, if that keeps within the restraints.
    """
    family, rough = lines.family, Trials(lines, moves, effort._replace(steps=3))
    shapes, period = family.shapes(rough.rows), family.resolution.period
    apart = (shapes[:, 1] <= np.where(period, period / 4, np.inf)).all(axis=1)
    starts = np.vstack([move.added for move in moves])
    rates = np.vstack([shapes[apart, 1], family.shapes(starts[:1])[:, 1]])
    widest = np.where(family.resolution.oscillating, 2 * np.quantile(rates, 0.25, axis=0), np.inf)
    if (shapes[:, 1] <= widest).all():
        widest = family.widest
    lines = lines.restrained(widest, phase_laws(family, rough.rows[apart]))
    if lines.family.laws:  # the rough fit's phases were free, and its places may rest on that
        starts = lines.family.start(family.shapes(starts), lines.residual)
    else:
        starts = np.where((shapes[:, 1] <= widest).all(axis=1, keepdims=True), rough.rows, starts)
    return lines, [move._replace(added=row[None]) for move, row in zip(moves, starts, strict=True)]


def eased(lines: Lines) -> Lines:
    """Let lines grow wider after a round, but not among sidelobes, which they would take in."""
    family = lines.family
    growth = np.where(family.resolution.sidelobes > 0, 1.0, 1.4)
    return lines.restrained(growth * family.widest, family.laws)


def released(lines: Lines) -> Lines:
    """Let lines take any width and phase."""
    return lines.restrained(np.full_like(lines.family.widest, np.inf), {})


def phase_laws(family: Family, rows: Floats) -> PhaseLaws:
    """The law of each hypercomplex dimension with sidelobes, if the lines plainly follow one."""
    laws, places, resolution = {}, family.geometry.indirect_at[0], family.resolution
    for r in np.flatnonzero((places != ABSENT) & (resolution.sidelobes > 0) & (len(rows) > 3)):
        phase, frequency = rows[:, places[r]], family.shapes(rows)[:, 0, r]
        period = resolution.period[r]
        left = folded(phase - trend(phase, np.ones(len(rows)), frequency, period)[0])
        if (scatter := np.median(np.abs(left)) / 0.6745) < PHASE_SCATTER:
            variance = np.full(len(rows), scatter**2 + 1e-12)
            terms = max(best_law(phase, variance, frequency, period, direct=False).terms, 1)
            values, delay = trend(phase, variance, frequency, period, terms)
            laws[int(r)] = values[0] - 2 * np.pi * delay * frequency[0], 2 * np.pi * delay
    return laws
