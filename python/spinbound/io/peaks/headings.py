"""What a column of a peak list holds, from its heading in any program's spelling."""

from __future__ import annotations

import difflib
import re
from typing import NamedTuple

from spinbound.io.text import key

PER_PEAK = ("amplitude", "phase", "height", "volume")
PER_AXIS = ("ppm", "frequency", "linewidth", "decay", "gaussian", "indirect_phase")

# A heading without its dimension, unit and spaces -> the quantity.
_QUANTITIES = {
    spelling: quantity
    for quantity, spellings in {
        "position": "pos position shift chemshift chemicalshift cs ν v δ w",
        "frequency": "frequency freq offset",
        "linewidth": "linewidth lw width fwhm",
        "decay": "decay r2",
        "gaussian": "gaussian",
        "indirect_phase": "indirectphase",
        "amplitude": "amplitude",
        "phase": "phase",
        "height": "height dataheight peakheight intensity",
        "fit_height": "fitheight",
        "volume": "volume vol integral",
        "label": "label assignment assign ass name residue",
        "number": "number peak index id",
        "nucleus": "nucleus",
        "mhz": "mhz",
        "carrier_ppm": "carrier",
        "knowledge": "knowledge",
        "sigma": "sigma",
        "noise_ar": "noisear",
        "format": "format",
    }.items()
    for spelling in spellings.split()
}
_UNITS = {"ppm": "ppm", "hz": "hz", "abs": ""}
_UNITS |= dict.fromkeys(("deg", "degree", "degrees"), "deg")
_UNITS |= dict.fromkeys(("rad", "radian", "radians"), "")
_USUAL_ISOTOPE = {"h": 1, "hn": 1, "c": 13, "n": 15, "f": 19, "p": 31}
_PIPE_AXES = "xyza"


class Heading(NamedTuple):
    """A column's quantity, and the dimension that it belongs to."""

    quantity: str
    axis: str = ""  # "F1", "w2", "X", "15N"; empty if the heading names none
    number: int | None = None  # the axis's place in the file's numbering, from 1
    nucleus: str | None = None
    degrees: bool = False


def nucleus_of(word: str) -> str | None:
    """Spell "N15", "15n" or "N" as "15N"; None for a word that names no nucleus."""
    word = key(word).replace(" ", "")
    if word in _USUAL_ISOTOPE:
        return f"{_USUAL_ISOTOPE[word]}{word[0].upper()}"
    if match := re.fullmatch(r"([0-9]{1,3})([a-z]{1,2})", word):
        return match[1] + match[2].capitalize()
    if re.fullmatch(r"h[12]|c13|n1[45]|f19|p31", word):
        return word[1:] + word[0].upper()
    return None


def understand(text: str) -> Heading | None:
    """Interpret a heading; None for a column that is of no use here."""
    name, unit, axis = _take_apart(text)
    quantity = _QUANTITIES.get(name) if name else "position" if unit or axis.axis else None
    if quantity in ("position", "frequency"):
        in_hz = unit == "hz" or (quantity == "frequency" and unit != "ppm")
        quantity = "frequency" if in_hz else "ppm"
    elif quantity == "linewidth" and unit == "ppm":
        quantity = "linewidth_ppm"
    elif quantity == "linewidth" and axis.axis.lower() in set(_PIPE_AXES) and not unit:
        return None  # NMRPipe's XW is in points
    if quantity is None or (axis.axis and quantity in (*PER_PEAK, "number")):
        return None
    return axis._replace(quantity=quantity, degrees=unit == "deg")


def misspelt(text: str) -> str | None:
    """The known column that an unknown heading is close to, if any."""
    close = difflib.get_close_matches(_take_apart(text)[0], (*PER_PEAK, *PER_AXIS), 1, 0.88)
    return close[0] if close else None


def _take_apart(text: str) -> tuple[str, str, Heading]:
    """Split a heading into its name, its unit, and what it says of its dimension."""
    text = re.sub(r"[(\[]\s*(1/s(\^?2)?|s\^?-[12])\s*[)\]]", "", text, flags=re.IGNORECASE)
    names, unit, axis = [], "", Heading("")
    for word in key(re.sub("[°º]", " deg ", text)).split():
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
        elif (nucleus := nucleus_of(word)) and key(text) != "s n":  # S/N is no nitrogen
            axis = axis._replace(axis=axis.axis or nucleus, nucleus=nucleus)
        else:
            names.append(word)
    return "".join(names), unit, axis
