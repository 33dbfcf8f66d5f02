"""The lists that a Bruker series steps through."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from spinbound._checks import Floats, plural
from spinbound.io.spectrometer.recording import MAX_POINTS, Axis
from spinbound.io.text import read_text

_LISTS = ("vdlist", "vclist", "vplist", "valist", "difflist", "fq1list")
_SECONDS = {"": 1.0, "s": 1.0, "m": 1e-3, "ms": 1e-3, "u": 1e-6, "us": 1e-6, "n": 1e-9}
# For each list that we read: its entries, examples of them, and their units.
_ENTRIES = {
    "vdlist": ("delay", "0.5s, 20m or 300u", _SECONDS),
    "vclist": ("count", "0 or 12", {"": 1.0}),
}


def first_list(folder: Path) -> str | None:
    """The name of the list in a folder that a series most likely steps through."""
    return next((name for name in _LISTS if (folder / name).is_file()), None)


def mark_series(folder: Path, axes: list[Axis]) -> None:
    """Take the only QF dimension as the one that steps through a list in the folder."""
    single, name = [axis for axis in axes if axis.quadrature is None], first_list(folder)
    if len(single) == 1 and name is not None:
        single[0].pseudo = f"it has a {name}"
        if name == "vdlist":
            single[0].times = _in_turn(folder / name, single[0])
        if (folder / "vclist").is_file():
            single[0].counts = lambda: _in_turn(folder / "vclist", single[0])


def _in_turn(path: Path, axis: Axis) -> Floats:
    """A list's entry for each row. The spectrometer starts a short list again."""
    values = read_list(path)
    if len(values) != axis.size:
        entries = plural(len(values), _ENTRIES[path.name][0])
        use = "the first are used" if len(values) > axis.size else "they repeat in turn"
        cut = len(values) < axis.size and axis.size % len(values) > 0
        remark = ", which is wrong if the list has been cut short" if cut else ""
        text = f"{path.name} has {entries} for {axis.size} rows: {use}{remark}"
        axis.doubt(text, "delays", warn=cut)
    return np.resize(values, min(axis.size, MAX_POINTS))


def read_list(path: Path) -> Floats:
    """One entry per line. Those of any other list, such as gradients or offsets, have no unit."""
    noun, examples, units = _ENTRIES.get(path.name, ("number", "2.5 or -300", {"": 1.0}))
    sign = "" if path.name in _ENTRIES else "[+-]?"
    values = []
    for line, content in enumerate(read_text(path).split("\n"), 1):
        entry = content.partition(";")[0].strip().lower()
        if not entry or entry.startswith("#"):
            continue
        found = re.fullmatch(rf"({sign}(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d\d?)?)\s*([a-z]*)", entry)
        if not found or found[2] not in units:
            raise ValueError(
                f'{path}, line {line}: cannot read "{content.strip():.40}" as a {noun} '
                f"such as {examples}"
            )
        values.append(float(found[1]) * units[found[2]])
    if not values:
        raise ValueError(f"{path}: it has no {noun}s")
    return np.array(values)
