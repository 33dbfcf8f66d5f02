"""LCModel's files: .RAW time-domain data, control files and .BASIS sets."""

from __future__ import annotations

import re
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from spinbound._checks import Complexes
from spinbound.io.nuclei import in_vivo_carrier
from spinbound.io.spectrometer.digits import rounding_errors
from spinbound.io.spectrometer.parameters import Parameters, read_program_text
from spinbound.io.spectrometer.recording import UNCOUNTED, Axis, Recording
from spinbound.io.spectrometer.resample import Sampled

_QUOTED = r"""'[^'\n]*'|"[^"\n]*\""""
_NAMELIST = re.compile(
    rf"(?im)^[ \t]*[$&](?!END\b)(\w+)((?:{_QUOTED}|[^$&])*?)(?:[$&]END\b|(?<!\S)/[ \t]*$|\$[ \t]*$)"
)
_ASSIGNMENT = re.compile(rf"(\w+)(?:\([^)]*\))?\s*=\s*({_QUOTED}|(?:(?!\w+\s*[=(])[^\s,])*)")
# Fixed-width fields may touch, as in 1.0E+00-2.0E+00, so an exponent has at most three digits.
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][+-]?\d{1,3}(?![.\d])|[EeDd][+-]?\d\d)?")
_MOST_CONTROL_BYTES = 100_000


class _Section(NamedTuple):
    """A Fortran namelist, and the text from its end to the next one."""

    name: str
    values: dict[str, str]
    body: str
    line: int  # where the body starts


def read_raw(path: Path, text: str) -> Recording:
    """Read a .RAW file with any control file that names it, or a control file with its .RAW."""
    sections = _sections(path, text)
    control: Path | None = path
    if sections[0].name == "LCMODL":
        settings = sections[0].values
        path = _named_raw(path, settings)
        sections = _sections(path, read_program_text(path))
    else:
        control, settings = _find_control(path)
    if any(section.name in ("BASIS1", "BASIS") for section in sections):
        raise ValueError(
            f"{path}: this is a basis set, not a measurement: use read_basis, or give it as "
            "--basis of `spinbound quantify`"
        )
    if sections[-1].name != "NMID":
        raise ValueError(f"{path}: it does not end with $NMID and data, as a .RAW file does")
    if sum(section.name == "NMID" for section in sections) > 1:
        raise ValueError(f"{path}: it holds several voxels, and only one is supported")
    own = {name: value for section in sections for name, value in section.values.items()}
    fields = Parameters(path, own | settings)
    if _is_true(fields.text("SEQACQ")):
        raise fields.error("SEQACQ", "sequential detection is not supported")

    fid = _complex_values(path, sections[-1]) * fields.number("TRAMP", 1)
    fid /= fields.positive("VOLUME", 1)
    for name in ("NUNFIL", "NUMBEROFPOINTS"):
        if (stated := fields.whole(name, len(fid))) != len(fid):
            raise ValueError(
                f"{path}: it has {len(fid):,} points, but {name} is {stated:,}: "
                + ("it is truncated" if len(fid) < stated else "it holds several FIDs")
            )
    axis = Axis(len(fid), nucleus="1H", carrier_ppm=fields.number("PPMCEN", in_vivo_carrier("1H")))
    if name := next((name for name in ("DELTAT", "DWELLTIME") if name in fields), ""):
        axis.dwell = fields.positive(name)
    if "HZPPPM" in fields:
        axis.mhz = fields.positive("HZPPPM")
    notes = [f"took the acquisition parameters from {control.name}"] if control else []
    if "PPMCEN" not in fields:
        notes.append(f"the nucleus is taken to be 1H, and the carrier at {axis.carrier_ppm:g} ppm")
    notes.append(UNCOUNTED)
    # Higher ppm is negative frequency, unless BRUKER says that LCModel is to conjugate.
    fid = fid if _is_true(fields.text("BRUKER")) else fid.conj()
    return Recording("LCModel RAW", path, [axis], fid[None], notes=notes)


def read_lcmodel_basis(path: Path, text: str) -> list[Sampled]:
    """Read the metabolites of a .BASIS file as signals of unit concentration."""
    sections = _sections(path, text)
    shared = {
        name: value
        for section in sections
        if section.name in ("SEQPAR", "BASIS1")
        for name, value in section.values.items()
    }
    fields = Parameters(path, shared)
    if fields.number("BADELT") < 0:
        raise ValueError(f"{path}: the basis is encrypted (BADELT is negative)")
    dwell, mhz, points = (
        fields.positive("BADELT"),
        fields.positive("HZPPPM"),
        fields.whole("NDATAB"),
    )
    if sections[-1].name != "BASIS":
        raise ValueError(f"{path}: it does not end with a metabolite's spectrum: it is truncated")
    signals = []
    for section in (section for section in sections if section.name == "BASIS"):
        own = Parameters(path, section.values)
        label, spectrum = own.text("METABO") or own.text("ID"), _complex_values(path, section)
        if len(spectrum) != points:
            raise ValueError(
                f"{path}: {label} has {len(spectrum):,} points, but NDATAB is {points:,}: "
                "the file is truncated or damaged"
            )
        scale = own.number("TRAMP", 1) / (own.positive("VOLUME", 1) * own.positive("CONC", 1))
        rounding = abs(scale) * float(np.sqrt(np.mean(rounding_errors(spectrum) ** 2)))
        spectrum *= scale
        signal = np.fft.ifft(np.roll(spectrum, -own.whole("ISHIFT", 0)), norm="ortho").conj()
        signals.append(Sampled(path, label, signal, dwell, mhz, in_vivo_carrier("1H"), rounding))
    return signals


def _sections(path: Path, text: str) -> list[_Section]:
    found = list(_NAMELIST.finditer(text))
    if not found:
        raise ValueError(f"{path}: it has no complete namelist up to $END: it is truncated")
    sections = []
    for match, end in zip(found, [*(match.start() for match in found[1:]), len(text)], strict=True):
        values = {name.upper(): value.strip("'\"") for name, value in _ASSIGNMENT.findall(match[2])}
        line = text.count("\n", 0, match.end()) + 1
        sections.append(_Section(match[1].upper(), values, text[match.end() : end], line))
    return sections


def _complex_values(path: Path, section: _Section) -> Complexes:
    words = []
    for line, content in enumerate(section.body.split("\n"), section.line):
        if _NUMBER.sub("", content).strip():
            raise ValueError(f'{path}, line {line}: cannot read "{content.strip():.40}" as numbers')
        words += _NUMBER.findall(content.upper().replace("D", "E"))
    values = np.array(words, np.float64)
    if not len(values) or len(values) % 2 or not np.isfinite(values).all():
        raise ValueError(
            f"{path}: the {len(values):,} numbers after line {section.line} are not finite pairs "
            "of real and imaginary parts: the file is truncated or damaged"
        )
    return values.view(np.complex128)


def _is_true(value: str) -> bool:
    return value.lstrip(".").upper().startswith("T")


def _raw_name(settings: dict[str, str]) -> str:
    return PureWindowsPath(settings.get("FILRAW", "")).name  # it takes both kinds of slash


def _named_raw(control: Path, settings: dict[str, str]) -> Path:
    """The data of a control file: where it says, or else beside it."""
    for name in (settings.get("FILRAW", ""), _raw_name(settings)):
        if (control.parent / name).is_file():
            return control.parent / name
    raise ValueError(f"{control}: cannot find its data, FILRAW = {settings.get('FILRAW', '')!r}")


def _find_control(raw: Path) -> tuple[Path | None, dict[str, str]]:
    """The first control file beside a .RAW file that names it, and its settings."""
    for path in sorted(raw.parent.glob("*[Cc][Oo][Nn][Tt][Rr][Oo][Ll]*")):
        if path != raw and path.is_file() and path.stat().st_size < _MOST_CONTROL_BYTES:
            try:
                first = _sections(path, read_program_text(path))[0]
            except ValueError:
                continue
            if first.name == "LCMODL" and _raw_name(first.values) == raw.name:
                return path, first.values
    return None, {}
