"""The peak lists of an NMR Exchange Format file."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from spinbound._checks import Floats
from spinbound._files import PathLike
from spinbound._optional import require
from spinbound.io.nuclei import nucleus_of
from spinbound.io.peaks.listed import Axis, PeakList

Record = dict[str, str]  # a loop's row, without its null values


def from_nef(path: PathLike, text: str) -> list[tuple[str, PeakList]]:
    """Return each spectrum that has peaks, with its name."""
    star = require("pynmrstar", "reading NEF")
    try:
        entry = star.Entry.from_string(text)
    except (star.exceptions.ParsingError, ValueError) as error:
        raise ValueError(f"{path}: not valid NEF: {' '.join(str(error).split()):.300}") from None
    lists = []
    for frame in entry.frame_list:
        loops = {(loop.category or "").lower(): _records(loop) for loop in frame.loops}
        if loops.get("_nef_peak"):
            name = frame.name.removeprefix("nef_nmr_spectrum_")
            dimensions = loops.get("_nef_spectrum_dimension", [])
            lists.append((name, _spectrum(path, name, dimensions, loops["_nef_peak"])))
    if not lists:
        raise ValueError(f"{path}: this NEF file has no spectrum with peaks")
    return lists


def _records(loop: Any) -> list[Record]:
    tags = [tag.lower() for tag in loop.tags]
    return [
        {tag: cell for tag, cell in zip(tags, row, strict=True) if cell not in (".", "?", None)}
        for row in loop.data
    ]


def _spectrum(path: PathLike, name: str, dimensions: list[Record], rows: list[Record]) -> PeakList:
    # A peak with several possible assignments has one row for each.
    unique: dict[str, Record] = {}
    for index, row in enumerate(rows, 1):
        unique.setdefault(row.get("peak_id", str(index)), row)
    numbers = [d.get("dimension_id", str(n)) for n, d in enumerate(dimensions, 1)]
    peaks = PeakList(
        path,
        [f"peak {number} of {name}" for number in unique],
        [row.get("spinbound_label") or _label(row, numbers) or n for n, row in unique.items()],
        axes=[],
        values={},
        direct_first=not dimensions or dimensions[-1].get("is_acquisition") != "true",
    )

    def column(tag: str) -> Floats:
        values = np.full(len(unique), np.nan)
        for k, row in enumerate(unique.values()):
            if tag in row:
                try:
                    values[k] = float(row[tag])
                except ValueError:
                    raise peaks.error(k, f'cannot read "{row[tag]:.40}" as {tag}') from None
                if math.isinf(values[k]):
                    raise peaks.error(k, f"{tag} is {row[tag]}: it must be finite")
        return values

    for number, dimension in zip(numbers, dimensions, strict=True):
        if dimension.get("axis_unit", "ppm").lower() == "ppm":  # others are delays and the like
            nucleus = nucleus_of(dimension.get("axis_code", ""))
            positions = {"ppm": column(f"position_{number}")}
            peaks.axes.append(Axis(f"position_{number}", nucleus, positions))
    for tag in ("height", "volume"):
        if not np.isnan(values := column(tag)).all():
            peaks.values[tag] = values
    return peaks


def _label(row: Record, numbers: list[str]) -> str:
    """Spell an assignment as "TRP54.H-N", naming a residue again only where it changes."""
    parts, previous = [], ""
    for n in numbers:
        residue = row.get(f"residue_name_{n}", "") + row.get(f"sequence_code_{n}", "")
        words = (residue if residue != previous else "", row.get(f"atom_name_{n}", ""))
        parts.append(".".join(filter(None, words)))
        previous = residue or previous
    return "-".join(filter(None, parts))
