"""A model's parameters with their errors, one row each."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, confidence_level, entry_name, listing
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.joint import Joint
from spinbound.models.knowledge import FIXED
from spinbound.models.layout import Group
from spinbound.models.model import Model
from spinbound.models.roles import Role
from spinbound.report.table import Cell, Column, Table

ERROR_WORDS = {0.0: "fixed", math.inf: "undetermined"}


class Entry(NamedTuple):
    """How tables name one parameter."""

    place: int  # in the model's flat vector
    name: str  # its selector: "decay[1,0]"
    label: str | None  # its peak's label or index; None for a parameter of the whole model
    parameter: str  # "decay F1"
    unit: str


def entries(model: Model) -> list[Entry]:
    """Name every parameter, peak by peak, with those of the whole model after their peaks."""
    families: dict[str, list[Group]] = {}
    for group in model._layout.groups.values():
        families.setdefault(group.name.rpartition(".")[0], []).append(group)
    names = model._layout.names
    return [entry for groups in families.values() for entry in _family(groups, names)]


def parameter_table(
    model: Model,
    acquisitions: Sequence[Acquisition],
    std: Floats,
    *,
    title: str,
    confidence: float = 0.95,
    notes: Iterable[str] = (),
    over_bound: Floats | None = None,
    dofs: Floats | None = None,
) -> Table:
    """Tabulate each parameter with its error, `std` being flat like the model's values.

    A fit adds each error's ratio to the bound, and if the errors are estimates their `dofs`.
    """
    level = confidence_level(confidence)
    freedom = np.full(len(std), np.inf) if dofs is None else dofs
    reach = _reach(level, freedom)
    mhz, origin = _ppm_scales(model, acquisitions)
    rows: list[list[Cell]] = []
    for entry in entries(model):
        value, error = float(model._values[entry.place]), float(std[entry.place])
        scale, shift = float(mhz[entry.place]), float(origin[entry.place])
        ppm = (None, None) if math.isnan(scale) else (value / scale + shift, error / abs(scale))
        cells = _estimate(value, error, entry.unit, float(reach[entry.place]))
        rows.append([entry.name, entry.label, entry.parameter, *cells, *ppm])
        if over_bound is not None:
            known = not math.isnan(ratio := over_bound[entry.place])
            rows[-1] += [ratio, freedom[entry.place]] if known else [None, None]
    columns = [
        Column("name", shown=False),
        Column("label"),
        Column("parameter"),
        Column("value", error="std"),
        Column("unit"),
        Column("std", style="error", words=ERROR_WORDS),
        Column("relative", style="percent", digits=2),
        Column("low", f"{100 * level:g}% low", error="std"),
        Column("high", f"{100 * level:g}% high", error="std"),
        Column("ppm", error="ppm_std"),
        Column("ppm_std", "ppm std", style="error", words=dict.fromkeys(ERROR_WORDS, "")),
    ]
    if over_bound is not None:
        columns += [over_bound_column(dofs is not None), Column("std_dof", shown=False)]
    facts = {"confidence": level}
    return Table(title, columns, rows, notes, kind="parameters", facts=facts, merged=tied(model))


def tied(model: Model) -> dict[str, str | None]:
    """`Table.merged` that shows tied parameters of one kind and value once, with their labels."""
    knowledge, ties = model._knowledge, defaultdict(list)
    sizes: Counter[str] = Counter()
    for entry in entries(model):
        i = entry.place
        sizes[entry.parameter] += 1
        if knowledge.leader[i] != FIXED:
            trends = tuple(slopes[i] for slopes in knowledge.trends.values())
            key = knowledge.leader[i], knowledge.slope[i], trends, model._values[i]
            ties[entry.parameter, key].append(entry)
    merged: dict[str, str | None] = {}
    for first, *others in (members for members in ties.values() if len(members) > 1):
        labels = listing((str(entry.label) for entry in (first, *others)), 4)
        merged[first.name] = "all" if len(others) + 1 == sizes[first.parameter] else labels
        merged |= dict.fromkeys(entry.name for entry in others)
    return merged


def over_bound_column(shown: bool) -> Column:
    """The column of errors over their Cramér-Rao bounds."""
    return Column("std_over_bound", "std/bound", digits=2, shown=shown)


def with_derived(
    table: Table, model: Model, name: str, unit: str, value: ArrayLike, std: ArrayLike
) -> Table:
    """Add a derived quantity to a `parameter_table`: one row, or one per entry of an array."""
    values, errors = np.asarray(value), np.asarray(std)
    labels = model.labels if values.shape[:1] == (len(model.labels or ()),) else None
    # A derived error is taken to be as well known as the median one.
    dofs = [dof for dof in table["std_dof"] if dof] if "errors" in table.facts else []
    dof = np.median(cast(list[float], dofs) or np.inf, keepdims=True)
    reach = _reach(cast(float, table.facts["confidence"]), dof).item()
    rows = list(table.rows)
    for index in np.ndindex(values.shape):
        own, label = entry_name(name, index), None if labels is None else labels[index[0]]
        cells = _estimate(float(values[index]), float(errors[index]), unit, reach)
        rows.append((own, label, own, *cells, *[None] * (len(table.columns) - len(cells) - 3)))
    return table.replace(rows=rows)


def median_errors(model: Model, std: Floats) -> dict[tuple[str, str], float]:
    """The median error of each kind of free parameter, by its name and unit."""
    kinds: dict[tuple[str, str], list[float]] = {}
    for entry in entries(model):
        if std[entry.place] > 0:
            kinds.setdefault((entry.parameter, entry.unit), []).append(std[entry.place])
    return {kind: float(np.median(errors)) for kind, errors in kinds.items()}


def _reach(confidence: float, dofs: Floats) -> Floats:
    """The half-widths of Student's intervals, in standard deviations."""
    reach = np.full(np.shape(dofs), -NormalDist().inv_cdf((1 - confidence) / 2))
    if (few := dofs < 1e6).any():
        from scipy.special import stdtrit

        reach[few] = -stdtrit(dofs[few], (1 - confidence) / 2)
    return reach


def _estimate(value: float, std: float, unit: str, reach: float) -> tuple[Cell, ...]:
    """The value, unit, std, relative error and interval of `reach` standard deviations."""
    if not 0 < std < math.inf:
        return value, unit or None, std, None, None, None
    # The zero of a phase is arbitrary, so an error relative to it says nothing.
    relative = std / abs(value) if value and unit != "rad" else None
    return value, unit or None, std, relative, value - reach * std, value + reach * std


def _family(groups: list[Group], names: tuple[str, ...]) -> Iterator[Entry]:
    arrays = [group for group in groups if group.shape]
    for row in range(max((group.shape[0] for group in arrays), default=0)):
        for group in arrays:
            label = str(row) if group.labels is None else group.labels[row]
            width = math.prod(group.shape[1:])
            for i, index in enumerate(np.ndindex(group.shape[1:])):
                place = group.start + row * width + i
                yield Entry(place, names[place], label, _parameter(group, index), group.unit)
    for group in groups:
        if not group.shape:
            yield Entry(group.start, group.name, None, group.name, group.unit)


def _parameter(group: Group, index: tuple[int, ...]) -> str:
    """As "decay F1", or "coupling F2 #1" for the first of several in a dimension."""
    marks = zip(("F", "#"), index, group.shape[1:], strict=False)
    return " ".join([group.name, *(f"{mark}{i + 1}" for mark, i, size in marks if size > 1)])


def _ppm_scales(model: Model, acquisitions: Sequence[Acquisition]) -> tuple[Floats, Floats]:
    """Hz per ppm and the ppm of 0 Hz for each parameter; NaN where it has no one ppm scale."""
    if isinstance(model, Joint):
        pairs = zip(model._parts(), acquisitions, strict=True)
        parts = [np.array(_ppm_scales(part, [acquisition])) for part, acquisition in pairs]
        links = len(model._values) - sum(part.shape[1] for part in parts)
        mhz, origin = np.hstack([*parts, np.full((2, links), np.nan)])
        return mhz, origin
    mhz, origin = np.full((2, len(model._values)), np.nan)
    first = acquisitions[0]
    if first.mhz is None or first.carrier_ppm is None or not _share_scale(acquisitions):
        return mhz, origin
    field = np.where(first.pseudo, np.nan, first.mhz)
    for group in model._layout.groups.values():
        if group.role in (Role.FREQUENCY, Role.SHIFT) and group.shape:
            last = slice(-math.prod(group.shape[1:]), None)  # a 1-D group lies on the direct axis
            mhz[group.indices] = field[last]
            origin[group.indices] = first.carrier_ppm[last] if group.role is Role.FREQUENCY else 0.0
    return mhz, origin


def _share_scale(acquisitions: Sequence[Acquisition]) -> bool:
    scales = {
        None if a.mhz is None or a.carrier_ppm is None else (*a.mhz, *a.carrier_ppm)
        for a in acquisitions
    }
    return len(scales) == 1
