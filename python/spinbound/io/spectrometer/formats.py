"""Tell the format of a file or folder, and hand it to its reader."""

from __future__ import annotations

import re
from pathlib import Path

from spinbound._checks import listing
from spinbound.io.spectrometer.arrays import read_columns, read_npy
from spinbound.io.spectrometer.bruker import read_bruker
from spinbound.io.spectrometer.jcamp import read_jcamp
from spinbound.io.spectrometer.lcmodel import read_raw
from spinbound.io.spectrometer.nifti import read_nifti
from spinbound.io.spectrometer.options import Options
from spinbound.io.spectrometer.parameters import read_program_text
from spinbound.io.spectrometer.pipe import float_type, read_pipe
from spinbound.io.spectrometer.recording import Recording, processed
from spinbound.io.spectrometer.varian import read_varian

_FORMATS = "Bruker, Varian, NMRPipe, JCAMP-DX, NIfTI-MRS, LCModel .RAW, .npy and text columns"
_FOLDER_MEMBER = re.compile(r"fid|ser|acqu\d?s?|nuslist|vdlist|procpar|sampling\.sch")
_BRUKER_SPECTRUM = re.compile(r"1[ri]|2[ri]{2}|3[ri]{3}|4[ri]{4}|proc\d?s?")


def open_recording(path: Path, options: Options) -> Recording:
    """Read whatever is at a path."""
    if not path.exists():
        raise FileNotFoundError(f"{path}: there is no such file or folder")
    if path.is_dir():
        return _open_folder(path, options)
    if _BRUKER_SPECTRUM.fullmatch(path.name):
        raise processed(path, "it belongs to Bruker's pdata")
    with path.open("rb") as file:
        first = file.read(12)
    if kind := float_type(first):
        return read_pipe(path, kind)
    if _FOLDER_MEMBER.fullmatch(path.name):
        return _open_folder(path.parent, options)
    if not first:
        raise ValueError(f"{path}: the file is empty")
    if path.name.lower().endswith((".nii", ".nii.gz")):
        return read_nifti(path)
    if first.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
        return read_npy(path, options.hypercomplex)
    try:
        text = read_program_text(path)
    except ValueError as error:
        raise ValueError(f"{error} (spinbound reads {_FORMATS})") from None
    if re.search(r"(?im)^\s*##\s*JCAMP-?DX\s*=", text[:10_000]):
        return read_jcamp(path, text)
    if re.search(r"(?im)^\s*[$&](NMID|SEQPAR|LCMODL|BASIS1)\b", text[:10_000]):
        return read_raw(path, text)
    if text.lstrip().startswith("{"):
        raise ValueError(
            f"{path}: this is JSON, but read takes {_FORMATS}; for a basis set use read_basis"
        )
    return read_columns(path, text)


def _open_folder(folder: Path, options: Options) -> Recording:
    if (folder / "acqus").is_file():
        return read_bruker(folder, options.ignore_lists)
    if (folder / "procpar").is_file():
        return read_varian(folder)
    if (folder / "procs").is_file() or folder.name == "pdata":
        raise processed(folder, "it is Bruker's pdata")
    inside = sorted(
        path.name
        for path in folder.iterdir()
        if (path.is_file() and not _FOLDER_MEMBER.fullmatch(path.name))
        or (path / "acqus").is_file()
        or (path / "procpar").is_file()
    )
    remedy = f"give one of its files or experiments: {listing(inside, 6)}"
    raise ValueError(
        f"{folder}: the folder has neither Bruker's acqus nor Varian's procpar"
        + (f"; {remedy}" if inside else ", which would describe its data")
    )
