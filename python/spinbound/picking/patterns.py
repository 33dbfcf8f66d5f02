"""Which runs of lines look like first-order multiplets, and with what couplings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spinbound._checks import Floats, Ints
from spinbound.picking.lines import Lines
from spinbound.picking.settings import ASYMMETRY, MOST_COUPLINGS


class Run(NamedTuple):
    """Lines that follow each other along one dimension."""

    lines: Ints
    couplings: Floats
    symmetric: bool


def runs(lines: Lines, r: int, largest: float) -> Iterator[Run]:
    """Yield lines that follow each other along dimension r, with their likely couplings."""
    along, shapes = np.arange(lines.shapes.shape[2]) == r, lines.shapes
    frequency = shapes[:, 0, r]
    ahead = frequency - frequency[:, None]
    in_line = (lines.family.resolution.overlap(shapes, shapes, along) > 0.5) & (ahead >= 0)
    most = MOST_COUPLINGS[int(lines.family.resolution.oscillating.sum() > 1)]
    for first, row in enumerate(in_line & (ahead <= most * largest)):
        own = np.flatnonzero(row)
        own = own[np.argsort(ahead[first, own], kind="stable")][: 2**most + 1]
        own = own[: np.argmax(np.append(np.diff(frequency[own]) > largest, True)) + 1]
        for run in (own[:end] for end in range(2, len(own) + 1)):
            sizes = np.abs(lines.rows[run, 0])
            weights = sizes * lines.alignment(run, run[np.full(len(run), sizes.argmax())]).clip(0)
            found = first_order(frequency[run], weights, np.median(shapes[run, 1, r]) / np.pi, most)
            if found is not None and found.max() <= largest:
                ends = _dealt(frequency[run], weights, 2 ** len(found))[[0, -1]]
                lean = np.average(frequency[run], weights=weights) - ends.mean()
                yield Run(run, found, abs(lean) < ASYMMETRY * np.linalg.norm(found) / 2)


def first_order(places: Floats, weights: Floats, width: float, most: int) -> Floats | None:
    """Return the couplings of a multiplet that has about these lines, in rising order; or None.

    The lines are dealt out into 2^n equal ones. The first gap is then a coupling, and so is the
    distance to each line that the couplings so far do not explain (Hoye and Zhao 2002).
    """
    fine, best = _dealt(places, weights, 64), None
    least = 0.06 * np.ptp(fine) + 0.15 * width  # the mean distance by which the lines may be off
    for count in range(1, min(len(places), most + 1)):
        first, *others = _dealt(places, weights, 2**count).tolist()
        couplings, pattern = [], np.zeros(1)
        for _ in range(count):
            couplings.append(others[0] - first)
            for offset in pattern + couplings[-1]:
                others.pop(int(np.abs(np.subtract(others, first + offset)).argmin()))
            pattern = np.append(pattern, pattern + couplings[-1])
        gaps = np.sort(pattern).repeat(64 >> count) - fine
        if min(couplings) > 0 and (distance := np.abs(gaps - np.median(gaps)).mean()) < least:
            best, least = np.array(couplings), distance / 2  # one more must be clearly better
    return best


def _dealt(places: Floats, weights: Floats, count: int) -> Floats:
    """The places of so many equal lines that have the same distribution."""
    return places[
        np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(count) + 0.5) / count)
    ]
