"""NMRPipe time-domain files of 1 to 4 dimensions, as the converters write them."""

from __future__ import annotations

import itertools
import math
import re
from pathlib import Path

import numpy as np

from spinbound._checks import plural
from spinbound._optional import require
from spinbound.io.nuclei import nucleus_of, nucleus_of_axis
from spinbound.io.spectrometer.parameters import Parameters
from spinbound.io.spectrometer.recording import (
    STATES,
    UNCOUNTED,
    Axis,
    Recording,
    check_size,
    processed_error,
)

PLANE_NUMBER = re.compile(r"%(0\d)?d")
_HEADER = 2048  # bytes
_ORDER_MARK = 2.345  # the header's third value
_SIZES = ("FDSIZE", "FDSPECNUM", "FDF3SIZE", "FDF4SIZE")  # along X, Y, Z and A
_ALTERNATE, _NEGATE = 2, 16  # bits of AQSIGN: what the Fourier transform is to undo
_MAGNITUDE, _TPPI = 0, 1  # values of FD2DPHASE


def float_type(start: bytes) -> str | None:
    """The type of the numbers in a file that begins so; None if it is not NMRPipe's."""
    for kind in ("<f4", ">f4"):
        if start[:4] == bytes(4) and start[8:12] == np.array(_ORDER_MARK, kind).tobytes():
            return kind
    return None


def read_planes(pattern: Path) -> Recording:
    """Read the files that a name such as test%03d.fid or test%02d%03d.fid stands for."""
    pieces = PLANE_NUMBER.split(pattern.name)  # text and widths in turn
    digits = [rf"(\d{{{int(width or 1)},}}?)" for width in pieces[1::2]]
    texts = map(re.escape, pieces[::2])
    name = re.compile("".join(a + b for a, b in itertools.zip_longest(texts, digits, fillvalue="")))
    planes = {
        tuple(map(int, found.groups())): path
        for path in (pattern.parent.iterdir() if pattern.parent.is_dir() else ())
        if (found := name.fullmatch(path.name))
    }
    if not planes:
        raise FileNotFoundError(f"{pattern}: no file has such a name")
    # With a number above the count of files, one below it is missing.
    columns = zip(*planes, strict=True)
    ranges = [range(min(1, *seen), min(max(seen), len(planes)) + 1) for seen in columns]
    if gap := next((key for key in itertools.product(*ranges) if key not in planes), None):
        numbers = iter(gap)
        missing = PLANE_NUMBER.sub(lambda field: field[0] % next(numbers), pattern.name)
        raise ValueError(f"{pattern}: the plane {missing} is missing")
    paths = [planes[key] for key in sorted(planes)]
    return read_pipe(paths, pattern)


def _type_of(path: Path) -> str:
    with path.open("rb") as file:
        if kind := float_type(file.read(12)):
            return kind
    raise ValueError(f"{path}: it is empty, or not an NMRPipe file")


def read_pipe(paths: list[Path], pattern: Path | None = None) -> Recording:
    """Read one file or data stream, or the planes of a `pattern`."""
    path = paths[0]
    header = _read_header(path)
    ndim = header.whole("FDDIMCOUNT")
    if not 1 <= ndim <= 4:
        raise header.error("FDDIMCOUNT", "the data must have 1 to 4 dimensions")
    codes = [header.whole(f"FDDIMORDER{k + 1}") for k in range(ndim)]
    for code in codes:
        for flag, sign in (
            ("FTFLAG", "transformed"),
            ("APODCODE", "apodised"),
            ("ZF", "zero-filled"),
        ):
            if header.number(f"FDF{code}{flag}", 0):
                raise processed_error(path, f"a dimension is {sign}")
    if codes[0] != 2 or header.number("FDTRANSPOSED"):
        raise processed_error(path, "it is transposed")
    whole = ndim <= 2 or header.number("FDPIPEFLAG")
    if not whole and pattern is None:
        raise ValueError(
            f"{path}: this is one plane of a {ndim}-D series; name them all as xyz2pipe does, "
            "such as fid/test%03d.fid"
        )
    if header.number("FDF2QUADFLAG"):
        raise ValueError(f"{path}: a real or sequential direct dimension is not supported")

    axes = [_axis(header, code, _SIZES[k], ndim) for k, code in enumerate(codes)][::-1]
    if whole and len(paths) > 1:
        axes.insert(0, Axis(len(paths), pseudo="it has a file for each entry"))
    recording = Recording("NMRPipe", pattern or path, axes)
    count, points = recording.planned, axes[-1].size
    # A file that is not whole holds a plane, or one cube of four dimensions.
    inner = 0 if whole else 2 if ndim == 4 and header.number("FDCUBEFLAG", 0) else 1
    rows = math.prod(map(header.whole, _SIZES[1 : inner + 1])) if inner else count // len(paths)
    if rows * len(paths) != count:
        raise ValueError(
            f"{pattern}: there are {plural(len(paths), 'file')}, but the header of {path.name} "
            f"describes {count // rows}: planes are missing, or left from another experiment"
        )
    for each in paths:
        check_size(each, _HEADER + 8 * rows * points, f"{plural(rows, 'FID')} of {points:,} points")
        if each != path:
            _check_alike(header, _read_header(each), codes)
    stored = [np.fromfile(each, _type_of(each), offset=_HEADER) for each in paths]
    parts = np.concatenate(stored).reshape(count, 2, points).astype(np.float64)
    signs = header.whole("FDF2AQSIGN")
    fids = np.empty((count, points), np.complex128)
    fids.real, fids.imag = parts[:, 0], -parts[:, 1] if signs & _NEGATE else parts[:, 1]
    if signs & _ALTERNATE:
        fids[:, 1::2] *= -1
    recording.fids = fids
    recording.notes.append(UNCOUNTED)
    if header.number("FDDMXFLAG", 0) >= 0:
        recording.filter_delay = header.number("FDDMXVAL", 0)
    return recording


def _check_alike(first: Parameters, other: Parameters, codes: list[int]) -> None:
    traits = ("SW", "OBS", "CAR", "QUADFLAG", "AQSIGN", "FTFLAG", "APODCODE")
    for name in (
        "FDSIZE",
        "FDDMXVAL",
        *(f"FDF{code}{trait}" for code in codes for trait in traits),
    ):
        if other.text(name) != first.text(name):
            raise other.error(name, f"{first.path.name} has {first.text(name)}, so they differ")


def _read_header(path: Path) -> Parameters:
    pipe = require("nmrglue", "reading NMRPipe data").pipe
    if path.stat().st_size < _HEADER:
        check_size(path, _HEADER, "the fields of an NMRPipe header")
    stored = np.fromfile(path, _type_of(path), _HEADER // 4)
    # str gives the shortest decimal of a single: 125.681, not 125.68099975585938.
    values = {name: str(stored[int(place)]) for name, place in pipe.fdata_dic.items()}
    for code in range(1, 5):
        place = int(pipe.fdata_dic[f"FDF{code}LABEL"])
        label = stored[place : place + 2].tobytes().partition(b"\0")[0]
        values[f"FDF{code}LABEL"] = label.decode("latin-1")
    return Parameters(path, values)


def _axis(header: Parameters, code: int, size: str, ndim: int) -> Axis:
    name, axis = f"FDF{code}", Axis(header.whole(size))
    if code != 2 and header.number(name + "QUADFLAG"):
        if header.number("FD2DPHASE") == _TPPI and size == "FDSPECNUM":
            raise ValueError(f"{header.path}: the quadrature mode TPPI is not supported")
        magnitude = ndim == 2 and header.number("FD2DPHASE") == _MAGNITUDE
        if not (magnitude and header.number(name + "SW") > 0 and header.number(name + "OBS") > 1):
            axis.pseudo = "it is real"
            return axis
        axis.set_pathway(mirrored=False, sure=False)
    elif code != 2:
        if axis.size % 2:
            raise header.error(size, "a complex dimension needs an even number of rows")
        signs = header.whole(name + "AQSIGN")
        axis.size //= 2
        axis.quadrature = STATES * [[1], [-1 if signs & _NEGATE else 1]]
        axis.alternating = bool(signs & _ALTERNATE)
        if not signs:
            axis.doubt(
                '{F}: the header says only "Complex", and cannot show whether the data need FT '
                "-alt or -neg, as States-TPPI data do. If your NMRPipe script has -alt, give "
                "alternate, or peaks are half the width off; for -neg, give reverse",
                "alternate",
            )
        axis.doubt("{F}: the first increment is taken to be at time zero", "start")
    axis.dwell = 1 / header.positive(name + "SW")
    axis.mhz = header.positive(name + "OBS")
    axis.carrier_ppm = header.number(name + "CAR")
    label = header.text(name + "LABEL")
    axis.nucleus = nucleus_of(label) or nucleus_of_axis(label)
    return axis
