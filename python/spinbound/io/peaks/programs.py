"""Peak lists for other programs: Sparky, NMRPipe and NEF."""

from __future__ import annotations

import math
import re
import secrets
from collections.abc import Callable
from datetime import datetime
from typing import Any

import numpy as np

from spinbound._checks import Floats
from spinbound._optional import require
from spinbound._version import __version__
from spinbound.io.nuclei import nucleus_of
from spinbound.io.peaks.appearance import Appearance
from spinbound.io.peaks.assignments import Atom, atoms_of
from spinbound.io.spectrum import axis_labels

SUFFIXES = {".list": "sparky", ".tab": "nmrpipe", ".nef": "nef"}
_NULL = -666  # NMRPipe's


def _atoms(peaks: Appearance, k: int) -> list[Atom | None]:
    return atoms_of(peaks.labels[k] if peaks.labels else None, [a.nucleus for a in peaks.axes])


def _shown_ppm(peaks: Appearance) -> Floats:
    """``(F, D)``: where the spectrum shows each peak."""
    pairs = zip(peaks.axes, peaks.hz.T, strict=True)
    return np.column_stack([axis.scaled(axis.folded(hz)) for axis, hz in pairs])


def sparky_list(peaks: Appearance) -> str:
    """w1, w2, ... are the axes of the UCSF file. A label that is no assignment goes in the Note.

    The columns are in Sparky's order, and "Height" is one word, as other readers need.
    """
    numbers = range(1, len(peaks.axes) + 1)
    headings = [*(f"w{n}" for n in numbers), "Volume", "Height"]
    headings += [f"lw{n} (hz)" for n in numbers]
    lines = [f"{'Assignment':>20}" + "".join(f" {h:>12}" for h in headings) + "  Note", ""]
    for k, ppm in enumerate(_shown_ppm(peaks)):
        atoms, parts, previous = _atoms(peaks, k), [], None
        for atom in atoms:
            group = "" if atom is None or atom[:2] == previous else atom.residue + atom.number
            parts.append("?" if atom is None else group + atom.name)
            previous = atom and atom[:2]
        cells = [*(f"{x:.5f}" for x in ppm), f"{peaks.volume[k]:.5e}", f"{peaks.height[k]:.5e}"]
        cells += [f"{width:.3f}" for width in peaks.width[k]]
        note = " ".join(peaks.labels[k].split()) if peaks.labels and not any(atoms) else ""
        row = f"{'-'.join(parts):>20}" + "".join(f" {cell:>12}" for cell in cells)
        lines.append(f"{row}  {note}".rstrip())
    return "\n".join(lines) + "\n"


def nmrpipe_table(peaks: Appearance) -> str:
    """The columns that NMRDraw writes. X is the direct axis, and points count from 1."""
    from scipy.sparse.csgraph import connected_components

    axes, count = peaks.axes[::-1], len(peaks.height)
    letters = "XYZ"[: len(axes)]
    steps = np.array([abs(axis.hz[1] - axis.hz[0]) for axis in axes])
    sizes = np.array([len(axis.hz) for axis in axes])
    points = 1 + np.column_stack([a.points(f) for a, f in zip(axes, peaks.hz.T[::-1], strict=True)])
    ppm, widths = _shown_ppm(peaks)[:, ::-1], peaks.width[:, ::-1]
    low, high = (np.rint(points + side * widths / steps / 2).clip(1, sizes) for side in (-1, 1))
    touching = ((low[:, None] <= high + 1) & (high[:, None] >= low - 1)).all(axis=2)
    cluster = connected_components(touching, directed=False)[1] if count else np.zeros(0, int)

    def each(name: str, style: str, values: Floats) -> list[tuple[str, str, Any]]:
        return [(name.format(x), style, own) for x, own in zip(letters, values.T, strict=True)]

    limits = zip(each("{}1", "%4d", low), each("{}3", "%4d", high), strict=True)
    labels = [re.sub(r"\s+", "_", label.strip()) or "*" for label in peaks.labels or ["*"] * count]
    columns = [
        ("INDEX", "%5d", np.arange(1, count + 1)),
        *each("{}_AXIS", "%9.3f", points),
        *each("D{}", "%6.3f", peaks.hz_std[:, ::-1] / steps),
        *each("{}_PPM", "%10.5f", ppm),
        *each("{}_HZ", "%9.3f", ppm * np.abs([axis.mhz or 1.0 for axis in axes])),
        *each("{}W", "%7.3f", widths / steps),
        *each("{}W_HZ", "%8.3f", widths),
        *(column for pair in limits for column in pair),
        ("HEIGHT", "%+e", peaks.height),
        ("DHEIGHT", "%+e", np.abs(peaks.height) * peaks.relative_std),
        ("VOL", "%+e", peaks.volume),
        ("PCHI2", "%.5f", np.zeros(count)),
        ("TYPE", "%d", np.ones(count)),
        ("ASS", "%s", labels),
        ("CLUSTID", "%4d", cluster + 1),
        ("MEMCNT", "%4d", np.bincount(cluster)[cluster]),
    ]
    names, styles, values = zip(*columns, strict=True)
    lines = [f"REMARK Fitted by spinbound {__version__}", ""]
    for letter, label, axis in zip(letters, axis_labels(peaks.axes)[::-1], axes, strict=True):
        ends = f"{axis.values[0]:10.5f}ppm {axis.values[-1]:10.5f}ppm"
        lines.append(f"DATA  {letter}_AXIS {label:8} {1:5} {len(axis.hz):5} {ends}")
    lines += ["", f"VARS   {' '.join(names)}", f"FORMAT {' '.join(styles)}", ""]
    lines += [f"NULLVALUE {_NULL}", "NULLSTRING *", ""]
    for row in zip(*values, strict=True):
        known = (_NULL if isinstance(x, float) and math.isnan(x) else x for x in row)
        lines.append(" ".join(styles) % tuple(known))
    return "\n".join(lines) + "\n"


def nef_project(peaks: Appearance) -> str:
    """NEF 1.1, with the empty molecule and shift list that it asks for. Dimension 1 is direct."""
    star = require("pynmrstar", "writing NEF")
    entry = star.Entry.from_scratch("nef_spinbound")

    def add(category: str, suffix: str, tags: dict[str, Any], **loops: dict[str, Any]) -> None:
        frame = star.Saveframe.from_scratch(category + suffix, category)
        for tag, value in ({"sf_category": category, "sf_framecode": frame.name} | tags).items():
            frame.add_tag(tag, _star(value))
        for name, columns in loops.items():
            loop = star.Loop.from_scratch(name)
            loop.add_tag(list(columns))
            for row in zip(*columns.values(), strict=True):
                loop.add_data([list(map(_star, row))])
            frame.add_loop(loop)
        entry.add_saveframe(frame)

    now = datetime.now().isoformat()
    about = {"format_name": "nmr_exchange_format", "format_version": "1.1"}
    about |= {"program_name": "spinbound", "program_version": __version__, "creation_date": now}
    add("nef_nmr_meta_data", "", about | {"uuid": f"spinbound-{now}-{secrets.randbelow(10**9)}"})
    residue = ("chain_code", "sequence_code", "residue_name")
    sequence = ("index", *residue, "linking", "residue_variant", "cis_peptide")
    add("nef_molecular_system", "", {}, nef_sequence=dict.fromkeys(sequence, ()))
    shift = (*residue, "atom_name", "value", "value_uncertainty", "element", "isotope_number")
    add("nef_chemical_shift_list", "_default", {}, nef_chemical_shift=dict.fromkeys(shift, ()))

    axes, numbers = peaks.axes[::-1], range(1, len(peaks.height) + 1)
    dimensions = {
        "dimension_id": range(1, len(axes) + 1),
        "axis_unit": ["ppm"] * len(axes),
        "axis_code": [nucleus_of(axis.nucleus or "") or axis.nucleus for axis in axes],
        "spectrometer_frequency": [abs(axis.mhz or 1.0) for axis in axes],
        "spectral_width": [len(a.hz) * (a.values[0] - a.values[1]) for a in axes],
        "value_first_point": [axis.values[0] for axis in axes],
        "folding": ["circular" if axis.is_whole else "none" for axis in axes],
        "absolute_peak_positions": ["true"] * len(axes),
        "is_acquisition": ["true"] + ["false"] * (len(axes) - 1),
    }
    rows: dict[str, Any] = {"index": numbers, "peak_id": numbers}
    for name, sizes in (("volume", peaks.volume), ("height", peaks.height)):
        rows |= {name: sizes, f"{name}_uncertainty": np.abs(sizes) * peaks.relative_std}
    for n, axis in enumerate(axes, 1):
        rows[f"position_{n}"] = axis.scaled(peaks.hz[:, -n])
        rows[f"position_uncertainty_{n}"] = peaks.hz_std[:, -n] / abs(axis.mhz or 1.0)
    assigned = [_atoms(peaks, k - 1) for k in numbers]
    for n in range(1, len(axes) + 1):
        atoms = [each[-n] for each in assigned]
        rows[f"chain_code_{n}"] = [atom and "A" for atom in atoms]
        rows[f"sequence_code_{n}"] = [atom and atom.number for atom in atoms]
        rows[f"residue_name_{n}"] = [atom and atom.three_letters for atom in atoms]
        rows[f"atom_name_{n}"] = [atom and _nef_atom(atom) for atom in atoms]
    if peaks.labels:
        rows["spinbound_label"] = peaks.labels
    transfer = ("dimension_1", "dimension_2", "transfer_type", "is_indirect")
    add(
        "nef_nmr_spectrum",
        "_fit",
        {"num_dimensions": len(axes), "chemical_shift_list": "nef_chemical_shift_list_default"},
        nef_spectrum_dimension=dimensions,
        nef_spectrum_dimension_transfer=dict.fromkeys(transfer, ()),
        nef_peak=rows,
    )
    return str(entry.format(skip_empty_loops=False, show_comments=False))


def _nef_atom(atom: Atom) -> str:
    """NEF calls the amide proton H, and any digits %."""
    return "H" if atom.name == "HN" else re.sub("[*#]", "%", atom.name)


def _star(value: Any) -> str:
    """A cell in ASCII, with a dot for what is not known."""
    if isinstance(value, float):
        return "." if math.isnan(value) else f"{value:.10g}"
    text = "" if value is None else " ".join(str(value).split())
    return text.encode("ascii", "backslashreplace").decode() or "."


WRITERS: dict[str, Callable[[Appearance], str]] = {
    "sparky": sparky_list,
    "nmrpipe": nmrpipe_table,
    "nef": nef_project,
}
