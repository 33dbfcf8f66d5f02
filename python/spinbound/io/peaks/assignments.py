"""Labels such as "G4N-H" or "TRP54.H-N", taken apart into a residue and an atom per dimension."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from spinbound.io.nuclei import nucleus_of

_PART = re.compile(r"(?:([A-Za-z]*)(\d+)\.?)?([HCNQMPF][A-Za-z0-9'\"%*#]*)|\?", re.ASCII)
_NAMES = "ALA CYS ASP GLU PHE GLY HIS ILE LYS LEU MET ASN PRO GLN ARG SER THR VAL TRP TYR"
_AMINO_ACIDS = dict(zip("ACDEFGHIKLMNPQRSTVWY", _NAMES.split(), strict=True))


class Atom(NamedTuple):
    """One dimension's assignment."""

    residue: str  # as it was spelled, such as "G" or "TRP"; may be empty
    number: str
    name: str

    @property
    def three_letters(self) -> str | None:
        """The amino acid, if it is one."""
        name = _AMINO_ACIDS.get(self.residue, self.residue.upper())
        return name if name in _AMINO_ACIDS.values() else None


def atoms_of(label: str | None, nuclei: Sequence[str | None]) -> list[Atom | None]:
    """The atom of each dimension, matched by its element; all None if the label is no assignment.

    A part without a residue has that of the part before it, as in Sparky.
    """
    unassigned: list[Atom | None] = [None] * len(nuclei)
    atoms: list[Atom | None] = []
    residue, number = "", ""
    for part in (label or "").split("-"):
        if not (match := _PART.fullmatch(part)):
            return unassigned
        residue, number = (match[1], match[2]) if match[2] else (residue, number)
        if match[3] and not number:
            return unassigned
        atoms.append(Atom(residue, number, match[3]) if match[3] else None)
    orders = itertools.permutations(atoms) if len(atoms) == len(nuclei) else ()
    return next((list(order) for order in orders if all(map(_agrees, order, nuclei))), unassigned)


def _agrees(atom: Atom | None, nucleus: str | None) -> bool:
    if atom is None or (isotope := nucleus_of(nucleus or "")) is None:
        return True
    element = "H" if atom.name[0] in "QM" else atom.name[0]  # pseudoatoms stand for protons
    return isotope.lstrip("0123456789") == element
