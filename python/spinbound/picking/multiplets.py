"""From lines to resonances: lines that the data accept as one multiplet become one row."""

from __future__ import annotations

import numpy as np

from spinbound._checks import Floats, Ints
from spinbound.fitting.phase_law import PRICE
from spinbound.models.model import Model
from spinbound.models.peaks import Peaks
from spinbound.picking.lines import Lines
from spinbound.picking.order import LineTest, Surroundings
from spinbound.picking.patterns import runs
from spinbound.picking.picker import Picker
from spinbound.picking.settings import CLOSE, MOST_COUPLINGS, SHAPE_ERROR
from spinbound.picking.trials import Change, Trials, neighbours


def find_multiplets(picker: Picker, most: int | None) -> None:
    """Give the picker's lines couplings. With `most`, go on to search what they then leave."""
    family = picker.lines.family
    slots = np.zeros((1, len(family.resolution.span), max(MOST_COUPLINGS)))
    picker.lines = picker.lines.recast(family.line._with_group("coupling", slots), family.data)
    _couple(picker)
    if most is not None and len(picker.lines):
        misshapen = Surroundings(picker.test, picker.lines).misshapen()
        picker.test.tolerant_from = 0 if misshapen else np.inf
        picker.prune()
        before = len(picker.lines)
        picker.forget()
        picker.grow(most)
        if len(picker.lines) > before:
            _couple(picker)
            picker.prune()


def _couple(picker: Picker) -> None:
    """The resolved couplings first, and then those that only broaden."""
    dimensions = np.flatnonzero(picker.lines.family.resolution.oscillating)[::-1].tolist()
    for r in dimensions:
        while len(picker.lines) and not picker.effort.overdue and _merge(picker, r):
            pass
    if len(picker.lines) and not picker.effort.overdue:
        _broaden(picker, dimensions)
        _split(picker)


def _merge(picker: Picker, r: int) -> bool:
    """Replace runs of lines along dimension r by multiplets, and say whether there were any."""
    lines, family = picker.lines, picker.lines.family
    slots, place = family.line._indices("coupling")[0, r], family.geometry.frequency_at[0, r]
    largest = family.largest[r]
    found = [each for each in runs(lines, r, largest) if not lines.rows[each[0], slots[0]].any()]
    if not found:
        return False
    moves, leading = [], np.array([run[lines.power[run].argmax()] for run, *_ in found])
    near, overlap = neighbours(lines, lines.shapes[leading])
    for (run, couplings, _), k, others, share in zip(found, leading, near, overlap, strict=True):
        row = lines.rows[k].copy()
        row[place] = np.average(lines.rows[run, place], weights=np.abs(lines.rows[run, 0]))
        # Equal couplings would stay equal, whatever the data say.
        row[slots[: len(couplings)]] = couplings * (1 + 0.02 * np.arange(len(couplings)))
        moves.append(Change(row[None], np.setdiff1d(others[share[others] > CLOSE], run), run))
    trials = Trials(lines, moves, picker.effort)

    # Each line that goes may cost what a line must gain. Real multiplets are never quite of first
    # order, so it may also cost what a shape does: if it is plainly symmetric, or if the strong
    # lines of these data are misshapen anyway.
    around, sizes = Surroundings(picker.test, lines), np.array([len(run.lines) for run in found])
    allowed = around.demands(leading, -trials.gain).gain * (sizes - 1)
    shape_error = SHAPE_ERROR * trials.power[trials.first]
    lenient = np.array([run.symmetric for run in found])
    if ((allowed <= -trials.gain) & (-trials.gain < shape_error) & ~lenient).any():  # else no need
        lenient |= around.misshapen()
    allowed = np.maximum(allowed, shape_error * lenient)
    kept = (-trials.gain < allowed) & (trials.rows[trials.first][:, slots].max(axis=1) < largest)
    order = np.lexsort([-trials.gain / allowed, -sizes])
    if not (chosen := trials.apart(order[kept[order]])).any():
        return False
    picker.lines = picker.settled(trials.made(chosen))
    return True


def _broaden(picker: Picker, dimensions: list[int]) -> None:
    """Try one coupling in each dimension that has none, and keep those that the data show.

    Where most of the strong lines show one, all keep it: left out, it would bias the amplitude of
    a weak line by more than its error.
    """
    lines, family, test = picker.lines, picker.lines.family, picker.test
    slots = family.line._indices("coupling")[0, dimensions, 0]
    had = lines.rows[:, slots] != 0
    tried = ~had & ~lines.confirmed[:, None]
    small = np.minimum(lines.shapes[:, 1] / 30, family.largest / 2)[:, dimensions]
    start = np.where(tried, small, lines.rows[:, slots])
    lines = picker.settled(_with_couplings(lines, slots, start), test.penalty / 10, sweeps=2)
    scores = np.where(had, np.inf, lines.rows[:, slots] / (2 * _errors(test, lines)[:, slots]))
    strong = scores[lines.weight >= np.median(lines.weight)]
    common = np.median(strong, axis=0) > max(1.0, np.sqrt(PRICE / len(strong)))
    kept = np.where(common | (scores**2 > PRICE), lines.rows[:, slots], 0.0)
    picker.lines = picker.settled(_with_couplings(lines, slots, kept))


def _split(picker: Picker) -> None:
    """Make two peaks of any doublet that presses on the limit, with the coupling that is usual."""
    lines, family = picker.lines, picker.lines.family
    slots = family.line._indices("coupling")[0, :, 0]
    shares = lines.rows[:, slots] / family.largest
    which = np.flatnonzero((shares.max(axis=1) > 0.999) & (lines.power >= np.median(lines.power)))
    if len(which):
        rows, r = lines.rows.copy(), shares[which].argmax(axis=1)
        rows[which, slots[r]] = np.median(lines.rows[:, slots], axis=0)[r]
        rows[which, 0] /= 2
        rows = np.vstack([rows, rows[which]])
        both = np.array([which, np.arange(len(lines), len(rows))])
        rows[both, family.geometry.frequency_at[0, r]] += [[-0.5], [0.5]] * family.largest[r]
        picker.lines = picker.settled(lines.moved(rows, np.isin(np.arange(len(rows)), both)))


def _with_couplings(lines: Lines, slots: Ints, couplings: Floats) -> Lines:
    rows = lines.rows.copy()
    rows[:, slots] = couplings
    return lines.moved(rows, (rows != lines.rows).any(axis=1))


def _errors(test: LineTest, lines: Lines) -> Floats:
    """The standard errors of the rows, at the variance that the residual has around each line."""
    level = Surroundings(test, lines).level(np.arange(len(lines)))
    return np.sqrt(lines.variances()[1] * level[:, None])


def tidied(test: LineTest, lines: Lines, order: Ints, least: int) -> Model:
    """Return the model of these lines with room for `least` couplings or all, the largest first.

    Those of one line that the data cannot tell apart are tied, as in a triplet.
    """
    family = lines.family
    slots = family.line._indices("coupling")[0]
    couplings, errors = np.abs(lines.rows[order][:, slots]), np.zeros(1)
    ranks = np.argsort(-couplings, axis=2, kind="stable")
    couplings = np.pad(np.take_along_axis(couplings, ranks, 2), [(0, 0), (0, 0), (0, least)])
    count = max(int(couplings.any(axis=(0, 1)).sum()), least)
    if couplings[..., 1].any():
        errors = np.take_along_axis(_errors(test, lines)[order][:, slots], ranks, 2)
    groups = family.model(lines.rows[order]).parameters
    ties = []
    for k, r in np.argwhere(couplings[..., 1] > 0):
        own, error = couplings[k, r, : np.count_nonzero(couplings[k, r])], errors[k, r]
        # The signal is even in their difference, so ten of their errors are three of its square's.
        apart = -np.diff(own) > 10 * np.minimum(error[:-1], error[1:])[: len(own) - 1]
        for equal in np.split(np.arange(len(own)), np.flatnonzero(apart) + 1):
            own[equal] = own[equal].mean()
            ties.append(f"coupling[{k},{r},{equal.tolist()}]")
    groups["coupling"] = couplings[..., :count] if count > 1 else couplings[..., 0]
    model = Peaks(**groups)  # type: ignore[arg-type]
    for tie in ties:
        model = model.tie(tie)
    return model
