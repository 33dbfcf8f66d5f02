"""What the usual labels of a basis set stand for."""

from __future__ import annotations

import re
from collections.abc import Sequence

_SPELLINGS = {
    "Cr": ("cr", "cre", "creatine"),
    "PCr": ("pcr", "phosphocreatine"),
    "NAA": ("naa",),
    "NAAG": ("naag",),
    "Glu": ("glu", "glutamate"),
    "Gln": ("gln", "glutamine"),
    "GPC": ("gpc",),
    "PCh": ("pch", "pcho", "pc"),
    "Cho": ("cho", "choline"),
    "Ins": ("ins", "mi", "mins", "myo", "myoins"),
    "sIns": ("sins", "scyllo", "si"),
    "Gly": ("gly", "glyc"),
    "Glc": ("glc",),
    "Tau": ("tau",),
    "Asp": ("asp",),
    "GABA": ("gaba",),
    "GSH": ("gsh",),
}
_USUAL = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings}
CREATINE = ("Cr", "PCr")
METHYLENE = "-CrCH2"  # what water suppression and relaxation take from creatine's line at 3.9 ppm
_SUMS = (
    ("NAA", "NAAG"),
    CREATINE,
    ("GPC", "PCh", "Cho"),
    ("Glu", "Gln"),
    ("Ins", "Gly"),
    ("Glc", "Tau"),
)


def usual(label: str) -> str:
    """The spelling used here for a metabolite that has several."""
    return _USUAL.get(label.lower(), label)


def among(names: Sequence[str], labels: Sequence[str]) -> list[str]:
    """Those labels that stand for these metabolites, in the order of the names."""
    return [label for name in names for label in labels if usual(label) == name]


def usual_sums(labels: Sequence[str]) -> list[str]:
    """The sums that are reported, as far as the basis has their parts."""
    return ["+".join(parts) for names in _SUMS if len(parts := among(names, labels)) > 1]


def is_macromolecule(label: str) -> bool:
    return bool(re.match(r"(?i)mm|mac", label))


def is_lipid(label: str) -> bool:
    return bool(re.match(r"(?i)lip", label))
