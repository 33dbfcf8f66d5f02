"""What a column of a peak list holds, from its heading in any program's spelling."""

from __future__ import annotations

import difflib
import re
from typing import NamedTuple

from spinbound.io.nuclei import nucleus_of
from spinbound.io.text import key
from spinbound.models.peaks import MOST_COUPLINGS

PER_PEAK = ("amplitude", "phase", "height", "volume")
PER_AXIS = ("ppm", "frequency", "linewidth", "decay", "gaussian", "indirect_phase")
# A dimension's only coupling, or the first, second, ... of several.
COUPLINGS = ("coupling", *(f"coupling{c + 1}" for c in range(MOST_COUPLINGS)))

# Each quantity's headings, without dimension and unit. Of two after a "|", the earlier is used.
SPELLINGS = {
    "position": "position, pos, shift, chemical shift, chem shift, cs, δ, ν, v, w",
    "frequency": "frequency, freq, offset",
    "linewidth": "linewidth, width, lw, fwhm, half width",
    "decay": "decay",
    "gaussian": "gaussian",
    "indirect_phase": "indirect_phase",
    "coupling": "coupling",
    "amplitude": "amplitude",
    "phase": "phase",
    "height": "height, data height, peak height | intensity | intensity rel | fit height",
    "volume": "volume, vol | integral | integral rel",
    "label": "label, name, assignment, assign, ass, residue | annotation",
    "number": "number, peak, index, id",
    "nucleus": "nucleus",
    "mhz": "mhz",
    "carrier_ppm": "carrier_ppm",
    "knowledge": "knowledge",
    "sigma": "sigma",
    "noise_ar": "noise_ar",
    "format": "format",
}
_QUANTITIES = {
    key(spelling).replace(" ", "").removesuffix("ppm"): (quantity, rank)
    for quantity, ranks in SPELLINGS.items()
    for rank, spellings in enumerate(ranks.split("|"))
    for spelling in spellings.split(",")
}
_QUANTITIES |= {name: (name, 0) for name in COUPLINGS}
_UNITS = {"ppm": "ppm", "hz": "hz", "abs": "", "persecond": "1/s"}
_UNITS |= dict.fromkeys(("deg", "degree", "degrees"), "deg")
_UNITS |= dict.fromkeys(("rad", "radian", "radians"), "rad")
_ALLOWED_UNITS = {
    **dict.fromkeys(("position", "frequency", "linewidth"), ("ppm", "hz")),
    **dict.fromkeys(("phase", "indirect_phase"), ("deg", "rad")),
    **dict.fromkeys(COUPLINGS, ("hz",)),
    "decay": ("1/s", "hz"),
    "gaussian": ("1/s",),
    "carrier_ppm": ("ppm",),
}
_PIPE_AXES = "xyza"
# TopSpin's "ν(F1) [ppm]", whose ν becomes ?, ´ or the like in other encodings.
_TOPSPIN = re.compile(r"(?!lw)[^\s(]{0,2} ?\(F([1-9])\) ?\[(ppm|hz)\]", re.IGNORECASE)
_PER_SECOND = re.compile(r"[(\[]\s*(1/s(\^?2)?|s\^?-[12])\s*[)\]]", re.IGNORECASE)


class Heading(NamedTuple):
    """A column's quantity, and the dimension that it belongs to."""

    quantity: str
    axis: str = ""  # "F1", "w2", "X", "15N"; empty if the heading names none
    number: int | None = None  # the axis's place in the file's numbering, from 1
    nucleus: str | None = None
    degrees: bool = False
    rank: int = 0  # of several columns with one quantity, the lowest that has values is used


def column_name(group: str, index: tuple[int, ...]) -> str:
    """The peak table's column for a group's entry, less its row: "phase", "coupling2_f1"."""
    number = str(index[1] + 1) if index[1:] else ""
    return f"{group}{number}_f{index[0] + 1}" if index else group


def parse_heading(text: str) -> Heading | None:
    """Interpret a heading; None for a column that is of no use here."""
    if topspin := _TOPSPIN.fullmatch(text):
        quantity = "ppm" if topspin[2].lower() == "ppm" else "shift_hz"
        return Heading(quantity, f"F{topspin[1]}", int(topspin[1]))
    name, unit, axis = _take_apart(text)
    # A lone letter is more often something else, such as a p-value or a count of points.
    alone = not unit and (key(text) in (*_PIPE_AXES, "f", "p") or text.endswith("#"))
    if name not in _QUANTITIES and (name or alone or not (unit or axis.axis)):
        return None
    quantity, rank = _QUANTITIES.get(name, ("position", 0))
    if unit and unit not in _ALLOWED_UNITS.get(quantity, ()):
        return None
    if quantity == "position" and unit == "hz" and axis.axis[:1] in ("w", *_PIPE_AXES.upper()):
        quantity = "shift_hz"  # Sparky's and NMRPipe's Hz count from 0 ppm
    elif quantity in ("position", "frequency"):
        in_hz = unit == "hz" or (quantity == "frequency" and unit != "ppm")
        quantity = "frequency" if in_hz else "ppm"
    elif quantity == "linewidth" and unit == "ppm":
        quantity = "linewidth_ppm"
    elif quantity == "linewidth" and axis.axis.lower() in set(_PIPE_AXES) and not unit:
        return None  # NMRPipe's XW is in points
    if axis.axis and quantity in (*PER_PEAK, "number"):
        return None
    return axis._replace(quantity=quantity, degrees=unit == "deg", rank=rank)


def misspelt(text: str) -> str | None:
    """The known column that an unknown heading is close to, if any."""
    close = difflib.get_close_matches(
        _take_apart(text)[0], (*PER_PEAK, *PER_AXIS, "coupling"), 1, 0.88
    )
    return close[0] if close else None


def _take_apart(text: str) -> tuple[str, str, Heading]:
    """Split a heading into its name, its unit, and what it says of its dimension."""
    names, unit, axis = [], "", Heading("")
    for word in key(re.sub("[°º]", " deg ", _PER_SECOND.sub(" persecond ", text))).split():
        numbered = re.fullmatch(r"(|f|w|lw|ppm|pos|position|shift|width|linewidth)([1-9])", word)
        if word in _UNITS:
            unit = _UNITS[word]
        elif numbered:
            stem, digit = numbered.groups()
            letter = "w" if stem in ("w", "lw") else "F"
            axis = axis._replace(axis=letter + digit, number=int(digit))
            names += [stem] if stem not in ("f", "ppm") else []
        elif re.fullmatch(f"[{_PIPE_AXES}]w?", word):
            axis = axis._replace(axis=word[0].upper(), number=_PIPE_AXES.index(word[0]) + 1)
            names += ["width"] if word.endswith("w") else []
        elif (
            (nucleus := nucleus_of(word)) and axis.nucleus in (None, nucleus) and key(text) != "s n"
        ):
            axis = axis._replace(axis=axis.axis or nucleus, nucleus=nucleus)
        else:  # S/N is no nitrogen, and no column has two nuclei
            names.append(word)
    return "".join(names), unit, axis
