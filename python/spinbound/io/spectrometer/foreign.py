"""Formats that we do not read: what each is called, and the way out."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

START = 16_384  # bytes that show a format


class _Format(NamedTuple):
    name: str
    remedy: str
    names: str  # a pattern for the end of a file's name, in lower case
    content: bytes = b""  # a pattern for its first bytes


def _spec2nii(command: str) -> str:
    return f"convert it to NIfTI-MRS with spec2nii, as in `spec2nii {command}`"


_RAW = "give the raw time-domain data that it was made from"
_ARRAY = "save the FID as a complex array with numpy.save, or as text columns"
_FORMATS = (
    _Format("Philips SDAT/SPAR", _spec2nii("philips FILE.SDAT FILE.SPAR"), r"\.(sdat|spar)"),
    _Format(
        "Philips data/list", _spec2nii("philips_dl DATA LIST SPAR"), "", rb"(?s)\A#.{0,200}Gyroscan"
    ),
    _Format("Siemens RDA", _spec2nii("rda FILE"), r"\.rda", rb"\A>>> Begin of header <<<"),
    _Format("DICOM", _spec2nii("dicom FILE"), r"\.(dcm|ima|dicom)", rb"(?s)\A.{128}DICM"),
    _Format(
        "Siemens twix",
        _spec2nii("twix -e image FILE"),
        r"^meas_.*\.dat",
        rb"Config\0.{0,8}<XProtocol>",
    ),
    _Format("a GE P-file", _spec2nii("ge FILE"), r"(^|_)p\d+.*\.7"),
    _Format(
        "Bruker ParaVision", _spec2nii("bruker -m FID FILE"), r"^(acqp|method|2dseq|rawdata\.job\d)"
    ),
    _Format("jMRUI's binary format", _spec2nii("jmrui FILE") + ", or export text", r"\.mrui"),
    _Format("a Mnova document", "give the spectrometer's files, or export JCAMP-DX", r"\.mnova"),
    _Format("a Sparky (UCSF) spectrum", _RAW, r"\.ucsf", rb"\AUCSF NMR"),
    _Format("an NMRView spectrum", _RAW, r"\.nv"),
    _Format(
        "nmrML", f"give the spectrometer's files, or read it with nmrglue and {_ARRAY}", r"\.nmrml"
    ),
    _Format("SIMPSON's format", f"read it with nmrglue and {_ARRAY}", "", rb"\ASIMP\s"),
    _Format("RS2D's format", f"read it with nmrglue and {_ARRAY}", r"^header\.xml"),
    _Format(
        "a MATLAB file", f"load it with scipy.io.loadmat and {_ARRAY}", r"\.mat", rb"\AMATLAB \d"
    ),
    _Format("HDF5", f"load it with h5py and {_ARRAY}", "", rb"\A\x89HDF\r\n"),
    _Format(
        "an archive of NumPy arrays",
        f"{_ARRAY}; `spinbound fit` takes it with --template",
        r"\.npz",
    ),
    _Format(
        "an archive other than .zip", "unpack it first", r"(?<!\.nii)\.(gz|tgz|tar|bz2|xz|7z|rar)"
    ),
)


def refuse_by_content(path: Path, start: bytes) -> None:
    """Raise an error if a file's first bytes show a format that we know and do not read."""
    _refuse(path, [f for f in _FORMATS if f.content and re.search(f.content, start)])


def refuse_by_name(path: Path) -> None:
    """Raise an error if a file's name does."""
    _refuse(path, [f for f in _FORMATS if f.names and re.search(f"{f.names}$", path.name.lower())])


def _refuse(path: Path, found: list[_Format]) -> None:
    if found:
        name, remedy = found[0].name, found[0].remedy
        raise ValueError(f"{path}: this is {name}, which spinbound does not read: {remedy}")
