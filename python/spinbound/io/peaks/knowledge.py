"""Prior knowledge as the text of a peak table's "knowledge" column.

A cell holds words such as ``phase:fixed``, ``decay_f1:tie:2``, ``amplitude:tie:3:0.5``,
``decay_f2:prior:20.0:2.0`` and ``decay_f2:limit:0.0:inf``. Ties are named by a number and not by a
row, so that rows can be sorted and deleted.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from spinbound.io.peaks.headings import COUPLINGS, column_name
from spinbound.io.peaks.listed import PeakList
from spinbound.models.knowledge import FIXED, Knowledge
from spinbound.models.peaks import Peaks

_LENGTHS = {"fixed": (0,), "tie": (1, 2), "prior": (2,), "limit": (2,)}


def to_cells(peaks: Peaks) -> list[str]:
    """Spell what is known of each peak. A link is kept as the tie that it amounts to."""
    known = _without_links(peaks)
    members = np.bincount(known.leader[known.leader != FIXED], minlength=len(known.leader))
    sloped = set(known.leader[known.slope != 1].tolist())
    ties: dict[int, int] = {}
    words: list[list[str]] = [[] for _ in range(len(peaks))]
    absent = peaks._absent()  # which their zero says
    for column, row, i in _parameters(peaks, {r: r for r in range(peaks.frequency.shape[1])}):
        leader, slope = int(known.leader[i]), float(known.slope[i])
        if absent[i]:
            continue
        if leader == FIXED:
            words[row].append(f"{column}:fixed")
        elif members[leader] > 1:
            tie = ties.setdefault(leader, len(ties) + 1)
            # A stated slope marks a ratio, so equal ones state their slope of 1.
            stated = slope != 1 or (known.rigid[i] and leader not in sloped)
            words[row].append(f"{column}:tie:{tie}" + (f":{slope}" if stated else ""))
        if known.prior_weight[i]:
            words[row].append(
                f"{column}:prior:{known.prior_mean[i]}:{known.prior_weight[i] ** -0.5}"
            )
        if np.isfinite([known.low[i], known.high[i]]).any():
            words[row].append(f"{column}:limit:{known.low[i]}:{known.high[i]}")
    return [" ".join(row) for row in words]


def _without_links(peaks: Peaks) -> Knowledge:
    """Restate the prior and limits of each link as those of the first parameter that it moves."""
    known, values = peaks._knowledge, peaks._values
    if known.trends:
        known = known.fixed(known.layout.select_all(list(known.trends)))
    links = [known.layout.groups[name].start for name in known.links if name not in known.trends]
    for link in links:
        moved = np.setdiff1d(np.flatnonzero(known.moving_with(np.array([link]))), links)[:1]
        if not moved.size:
            continue
        slope = known.slope[moved] / known.slope[link]
        stated = np.array([[known.prior_mean[link]], [known.low[link]], [known.high[link]]])
        mean, *ends = values[moved] + slope * (stated - values[link])
        if known.prior_weight[link]:
            known = known.with_prior(moved, mean, np.abs(slope) * known.prior_weight[link] ** -0.5)
        known = known.limited(moved, *np.sort(ends, axis=0))
    return known


def from_cells(peaks: Peaks, source: PeakList, dimensions: Mapping[int, int]) -> Peaks:
    """Apply a table's knowledge; `dimensions` maps the model's dimensions to the table's."""
    places = {(column, row): i for column, row, i in _parameters(peaks, dimensions)}
    names = {name for name, group in peaks._layout.groups.items() if group.shape}
    known = peaks._knowledge
    ties: dict[float, dict[int, float]] = {}
    fixed, ratios = [], set()
    for row, cell in enumerate(source.knowledge):
        for word in cell.lower().split():
            column, verb, numbers = _parse(word, source, row)
            if (column, row) not in places:
                # Of a dimension that is left out, or of a coupling whose column is.
                if column.rpartition("_f")[0] in (*names, *COUPLINGS):
                    continue
                raise source.error(row, f'the knowledge "{word}" names no column of this table')
            place = places[column, row]
            index, pair = np.array([place]), np.array(numbers)[:, None]
            if verb == "fixed":
                fixed.append(place)
            elif verb == "tie":
                ties.setdefault(numbers[0], {})[place] = numbers[1] if numbers[1:] else 1.0
                ratios.update(numbers[:-1])  # the ties that state a slope
            elif verb == "prior":
                known = known.with_prior(index, pair[0], pair[1])
            else:
                # A value on its limit may have been rounded to just outside it.
                value = peaks._values[index]
                near = np.isclose(pair, value, rtol=1e-6, atol=0)
                known = known.limited(index, *np.where(near, value, pair))
    for number, tie in ties.items():
        known = known.tied(np.array(list(tie)), np.array(list(tie.values())), number in ratios)
    if fixed:
        known = known.fixed(np.array(fixed))
    try:
        known.check_limits(peaks._values)
    except ValueError as error:
        raise ValueError(f"{source.path}: {error}") from None
    return peaks._evolve(knowledge=known)


def _parameters(peaks: Peaks, dimensions: Mapping[int, int]) -> Iterator[tuple[str, int, int]]:
    """Each parameter's column, row, and place in the flat vector."""
    for name, group in peaks._layout.groups.items():
        for index, place in np.ndenumerate(group.indices):
            if len(index) == 1:
                yield name, index[0], int(place)
            elif index and index[1] in dimensions:
                yield column_name(name, (dimensions[index[1]], *index[2:])), index[0], int(place)


def _parse(word: str, source: PeakList, row: int) -> tuple[str, str, list[float]]:
    try:
        column, verb, *rest = word.split(":")
        numbers = [float(number) for number in rest]
        valid = len(numbers) in _LENGTHS[verb]
    except (KeyError, ValueError):
        valid = False
    if valid and verb == "limit":
        valid = numbers[0] < numbers[1]
    elif valid and len(numbers) == 2:
        valid = all(map(math.isfinite, numbers)) and (numbers[1] > 0 or verb == "tie")
        valid = valid and numbers[1] != 0
    if not valid:
        raise source.error(
            row,
            f'cannot read the knowledge "{word}": write it as "phase:fixed", "decay_f1:tie:1", '
            '"decay_f1:prior:MEAN:STD" or "decay_f1:limit:LOW:HIGH"',
        )
    return column, verb, numbers
