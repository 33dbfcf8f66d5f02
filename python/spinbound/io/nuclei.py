"""Nuclei as files spell them."""

from __future__ import annotations

import re

from spinbound.io.text import key

_USUAL_ISOTOPE = {"h": "1H", "hn": "1H", "c": "13C", "n": "15N", "f": "19F", "p": "31P"}
# Those with a spin, so that headings such as "10ms", "2D" and "298K" name none.
_ISOTOPES = {
    name.lower(): name
    for name in re.findall(
        r"\w+",
        """1H 2H 3H 3He 6Li 7Li 9Be 10B 11B 13C 14N 15N 17O 19F 21Ne 23Na 25Mg 27Al 29Si 31P 33S
        35Cl 37Cl 39K 40K 41K 43Ca 45Sc 47Ti 49Ti 50V 51V 53Cr 55Mn 57Fe 59Co 61Ni 63Cu 65Cu 67Zn
        69Ga 71Ga 73Ge 75As 77Se 79Br 81Br 83Kr 85Rb 87Rb 87Sr 89Y 91Zr 93Nb 95Mo 97Mo 99Tc 99Ru
        101Ru 103Rh 105Pd 107Ag 109Ag 111Cd 113Cd 113In 115In 115Sn 117Sn 119Sn 121Sb 123Sb 123Te
        125Te 127I 129Xe 131Xe 133Cs 135Ba 137Ba 138La 139La 141Pr 143Nd 145Nd 147Sm 149Sm 151Eu
        153Eu 155Gd 157Gd 159Tb 161Dy 163Dy 165Ho 167Er 169Tm 171Yb 173Yb 175Lu 176Lu 177Hf 179Hf
        181Ta 183W 185Re 187Re 187Os 189Os 191Ir 193Ir 195Pt 197Au 199Hg 201Hg 203Tl 205Tl 207Pb
        209Bi 235U 239Pu""",
    )
}


def nucleus_of(word: str) -> str | None:
    """Spell "N15", "^15n" or "N" as "15N"; None for a word that names no nucleus."""
    word = key(word).replace(" ", "")
    word = re.sub(r"^([a-z]+)([0-9]+)$", r"\2\1", word)
    return _USUAL_ISOTOPE.get(word) or _ISOTOPES.get(word)


def nucleus_of_axis(name: str) -> str | None:
    """The nucleus of an axis that its user named, as in "15N_2", "1Hx", "H2", "CO" or "N15"."""
    if (isotope := re.match(r"[0-9]+[a-z]", name, re.I)) or re.fullmatch(r"\D+\d\d+", name):
        return nucleus_of(name) or (nucleus_of(isotope[0]) if isotope else None)
    if name.upper() in ("NH", "CH", "NC", "CN", "NONE"):  # which may be either nucleus
        return None
    return nucleus_of(name[0]) if name[:1].upper() in ("H", "C", "N") else None


def in_vivo_carrier(nucleus: str | None) -> float:
    """The shift at 0 Hz that MRS files take for granted: water for hydrogen, else zero."""
    return 4.65 if nucleus in ("1H", "2H") else 0.0
