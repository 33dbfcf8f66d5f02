"""A second search of NUS data, which starts from the user's list.

Among sidelobes the first search can give two peaks one wide line, or fill a column with lines of
false phases. What it then leaves looks like t1 noise, and so hides the very lines that are missing.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spinbound.fitting.phase_law import folded
from spinbound.models.model import Model
from spinbound.picking.lines import Lines
from spinbound.picking.listed import Listing
from spinbound.picking.order import Surroundings
from spinbound.picking.picker import Picker
from spinbound.picking.restraints import phase_laws
from spinbound.picking.settings import PHASE_SCATTER, RESTRAINED_WIDTH


def search_from_list(picker: Picker, start: Model, most: int) -> None:
    """Search again with widths and phases held to the usual, and keep the better set of lines."""
    first, capped, test = picker.lines, picker.capped, picker.test
    if picker.effort.overdue or not first.family.resolution.sidelobes.any():
        return
    if (listing := Listing(start, first)).missing.all():  # then nothing is usual
        return
    price = test.penalty * Surroundings(test, first).floor
    try:
        test.listed = listing.usual
        seeded = picker.settled(_seeded(first, listing), sweeps=2)
        power = seeded.variances()[0]
        picker.lines = replace(seeded, power=power, gains=np.full(len(power), np.inf))
        picker.forget()
        picker.grow(most, held=True)
        picker.release()
        picker.prune()
    finally:  # after Ctrl-C too
        gain = first.residual.energy - picker.lines.residual.energy
        if gain <= price * (len(picker.lines) - len(first)):
            picker.lines, picker.capped, test.listed = first, capped, listing.usual[:0]


def _seeded(lines: Lines, listing: Listing) -> Lines:
    """Restrain the lines, and drop those of false phase. A listed peak that then has no line, or
    too wide a one, gets a faint one of the usual shape at its place."""
    own, resolution = listing.rows[~listing.missing], lines.family.resolution
    widest = np.where(resolution.oscillating, RESTRAINED_WIDTH * listing.usual[0, 1], np.inf)
    family = lines.family.restrained(widest, phase_laws(lines.family, lines.rows[own]))
    rows, kept = lines.rows.copy(), np.ones(len(lines), bool)
    kept[own] = (lines.shapes[own, 1] <= widest).all(axis=1)
    for r, (zero, slope) in family.laws.items():
        at = family.geometry.indirect_at[0, r]
        off = folded(rows[:, at] - zero - slope * lines.shapes[:, 0, r])
        rows[:, at] -= off
        kept &= np.abs(off) < PHASE_SCATTER
    new = family.start(listing.usual[~np.isin(listing.rows, np.flatnonzero(kept))], family.data)
    new[:, 0] *= 1e-3
    rows = np.vstack([rows[kept], new])
    return Lines.none(family).moved(rows, np.ones(len(rows), bool))
