"""Tell the format of a file or folder, and hand it to its reader."""

from __future__ import annotations

import re
from pathlib import Path

from spinbound._checks import listing
from spinbound.io.exports import is_export
from spinbound.io.peaks.formats import is_peak_list
from spinbound.io.spectrometer import jmrui
from spinbound.io.spectrometer.archives import DESCRIBING
from spinbound.io.spectrometer.arrays import read_columns, read_npy
from spinbound.io.spectrometer.bruker import read_bruker
from spinbound.io.spectrometer.foreign import START, refuse_by_content, refuse_by_name
from spinbound.io.spectrometer.jcamp import read_jcamp
from spinbound.io.spectrometer.jeol import read_jeol
from spinbound.io.spectrometer.lcmodel import read_raw
from spinbound.io.spectrometer.nifti import read_nifti
from spinbound.io.spectrometer.options import Options
from spinbound.io.spectrometer.parameters import read_program_text
from spinbound.io.spectrometer.pipe import PLANE_NUMBER, float_type, read_pipe, read_planes
from spinbound.io.spectrometer.recording import Recording, processed_error
from spinbound.io.spectrometer.spinsolve import read_spinsolve
from spinbound.io.spectrometer.tecmag import read_tecmag
from spinbound.io.spectrometer.varian import read_varian

_FORMATS = (
    "Bruker, Varian, JEOL, Spinsolve, Tecmag, NMRPipe, JCAMP-DX, NIfTI-MRS, LCModel .RAW, jMRUI "
    "text, .npy and text columns"
)
_SCANNERS = {".dcm", ".ima", ".sdat", ".spar", ".rda", ".7"}
_FOLDER_MEMBER = re.compile(r"fid|ser|acqu\d?s?|nuslist|v[cd]list|procpar|acqu\.par|sampling\.sch")
_BRUKER_SPECTRUM = re.compile(r"1[ri]|2[ri]{2}|3[ri]{3}|4[ri]{4}|proc\d?s?")


def open_recording(path: Path, options: Options) -> Recording:
    """Read whatever is at a path."""
    if not path.exists():
        if PLANE_NUMBER.search(path.name):
            return read_planes(path)
        raise FileNotFoundError(f"{path}: there is no such file or folder")
    if path.is_dir():
        return _open_folder(path, options)
    if _BRUKER_SPECTRUM.fullmatch(path.name):
        raise processed_error(path, "it belongs to Bruker's pdata")
    with path.open("rb") as file:
        first = file.read(START)
    if float_type(first):
        return read_pipe([path])
    if first.startswith(b"JEOL.NMR"):
        return read_jeol(path)
    if first.startswith(b"TNT1."):
        return read_tecmag(path)
    if first.startswith(b"SORPATAD"):
        return read_spinsolve(path.parent, path)
    if _FOLDER_MEMBER.fullmatch(path.name):
        return _open_folder(path.parent, options)
    if not first:
        raise ValueError(f"{path}: the file is empty")
    if path.name.lower().endswith((".nii", ".nii.gz")):
        return read_nifti(path, options.separate)
    if first.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
        return read_npy(path, options.hypercomplex)
    refuse_by_content(path, first)
    refuse_by_name(path)
    try:
        text = read_program_text(path)
    except ValueError as error:
        raise ValueError(
            f"{error} (spinbound reads {_FORMATS}; spec2nii converts the files of scanners)"
        ) from None
    if re.search(r"(?im)^\s*##\s*JCAMP-?DX\s*=", text[:10_000]):
        return read_jcamp(path, text)
    if re.search(r"(?im)^\s*[$&](NMID|SEQPAR|LCMODL|BASIS1)\b", text[:10_000]):
        return read_raw(path, text)
    if jmrui.MARK.search(text[:10_000]):
        return jmrui.read_jmrui(path, text, options.separate)
    is_export(path, text, "data")  # refuses every table of ours, by its name
    if text.lstrip().startswith("{"):
        raise ValueError(
            f"{path}: this is JSON, but read takes {_FORMATS}; for a basis set use read_basis"
        )
    try:
        return read_columns(path, text)
    except ValueError:
        if not is_peak_list(path, text):
            raise
    raise ValueError(
        f"{path}: this is a peak list, not data: give it to read_peaks, as --model of "
        "`spinbound fit`, or with --template to `spinbound crlb`"
    )


def _open_folder(folder: Path, options: Options) -> Recording:
    if (folder / "acqus").is_file():
        return read_bruker(folder, options.ignore_lists)
    if (folder / "procpar").is_file():
        return read_varian(folder)
    if (folder / "acqu.par").is_file():
        return read_spinsolve(folder)
    if (folder / "procs").is_file() or folder.name == "pdata":
        raise processed_error(folder, "it is Bruker's pdata")
    entries = sorted(folder.iterdir())
    for name in ("acqp", "header.xml"):
        if (folder / name).is_file():
            refuse_by_name(folder / name)
    files = [path for path in entries if path.is_file()]
    if files and not {path.suffix.lower() for path in files} - _SCANNERS:
        refuse_by_name(files[0])
    inside = sorted(
        path.name
        for path in entries
        if (path.is_file() and not _FOLDER_MEMBER.fullmatch(path.name))
        or any((path / name).is_file() for name in DESCRIBING)
    )
    remedy = f"give one of its files or experiments: {listing(inside, 6)}"
    if any(re.search(r"001\.fid$", name) for name in inside):
        remedy += "; or NMRPipe planes as a pattern, such as test%03d.fid"
    raise ValueError(
        f"{folder}: the folder has no Bruker acqus, Spinsolve acqu.par or Varian procpar"
        + (f"; {remedy}" if inside else ", which would describe its data")
    )
