"""Magritek Spinsolve folders: acqu.par, with data.1d or a series in data.2d."""

from __future__ import annotations

import re
import struct
from pathlib import Path

import numpy as np

from spinbound._checks import Complexes, plural
from spinbound.io.nuclei import nucleus_of
from spinbound.io.spectrometer.parameters import Parameters, read_program_text
from spinbound.io.spectrometer.recording import Axis, Recording, check_size, processed_error

_DATA = ("data.1d", "fid.1d", "data.2d")
_HEADER = struct.Struct("<12s5I")  # owner, format and version; the type; four sizes
_COMPLEX, _WITH_AXIS = 501, 504  # the types of complex values: alone, or after their abscissae


def read_spinsolve(folder: Path, data: Path | None = None) -> Recording:
    """Read the experiment in the folder that holds acqu.par; by default its usual data file."""
    if data is not None and data.name.lower().startswith("spectrum"):
        raise processed_error(data, "Spinsolve names it so")
    if not (listed := folder / "acqu.par").is_file():
        raise ValueError(f"{listed}: the file is missing, and Spinsolve's data need it")
    pairs = re.findall(r"(?m)^\s*(\w+)\s*=(.*)$", read_program_text(listed))
    # Numbers follow the computer's language, and text is in quotation marks.
    fields = Parameters(listed, {n: v.strip().strip('"').replace(",", ".") for n, v in pairs})
    if "bandwidth2" in fields:
        raise fields.error("bandwidth2", "Spinsolve's second frequency dimension is not supported")
    data = data or next((folder / name for name in _DATA if (folder / name).is_file()), None)
    fids = None if data is None else _read_fids(data)
    rows, points = (1, fields.whole("nrPnts")) if fids is None else fids.shape
    if points != fields.whole("nrPnts"):
        raise fields.error("nrPnts", f"the data have {points:,} points, so the files do not match")

    width = 1e3 * fields.positive("bandwidth")
    direct = Axis(points, 1 / width, mhz=fields.positive("b1Freq"))
    direct.nucleus = nucleus_of(fields.text("rxChannel") or fields.text("nucleus"))
    if "lowestFrequency" in fields:
        offset = fields.number("lowestFrequency") + width / 2  # Hz from 0 ppm
        direct.mhz = fields.positive("b1Freq") - offset * 1e-6
        direct.carrier_ppm = offset / direct.mhz
    direct.note_dead_time("acqDelay", fields.number("acqDelay", 0))
    series = [Axis(rows, pseudo="it has several FIDs")] if rows > 1 else []
    scans = fields.positive("nrScans", 1)
    recording = Recording("Spinsolve", data or listed, [*series, direct], scans=scans)
    recording.fids = None if fids is None else fids.conj() / scans
    recording.drop_halved_point()
    return recording


def _read_fids(path: Path) -> Complexes:
    """nmrglue's reader takes every file to be of one FID with abscissae, whatever its header."""
    if path.stat().st_size < _HEADER.size:
        check_size(path, _HEADER.size, "the fields of a Spinsolve header")
    with path.open("rb") as file:
        mark, kind, points, rows, *others = _HEADER.unpack(file.read(_HEADER.size))
    if not mark.startswith(b"SORPATAD") or kind not in (_COMPLEX, _WITH_AXIS) or others != [1, 1]:
        raise ValueError(f"{path}: it does not hold complex FIDs in Spinsolve's format")
    offset = _HEADER.size + (4 * points if kind == _WITH_AXIS else 0)
    check_size(path, offset + 8 * rows * points, f"{plural(rows, 'FID')} of {points:,} points")
    if not rows * points:
        raise ValueError(f"{path}: it holds no points")
    return np.fromfile(path, "<c8", offset=offset).reshape(rows, points).astype(np.complex128)
