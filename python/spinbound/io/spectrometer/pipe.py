"""NMRPipe time-domain files of 1 to 4 dimensions, as the converters write them."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from spinbound._checks import plural
from spinbound._optional import require
from spinbound.io.spectrometer.parameters import Parameters
from spinbound.io.spectrometer.recording import (
    STATES,
    UNCOUNTED,
    Axis,
    Recording,
    check_size,
    nucleus_name,
    processed,
)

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


def read_pipe(path: Path, kind: str) -> Recording:
    """Read a single file or data stream whose numbers are of type `kind`."""
    header = _read_header(path, kind)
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
                raise processed(path, f"a dimension is {sign}")
    if codes[0] != 2 or header.number("FDTRANSPOSED"):
        raise processed(path, "it is transposed")
    if ndim > 2 and not header.number("FDPIPEFLAG"):
        raise ValueError(
            f"{path}: this is one plane of a {ndim}-D series; join the planes with "
            "xyz2pipe -in fid/test%03d.fid -x > all.fid"
        )
    if header.number("FDF2QUADFLAG"):
        raise ValueError(f"{path}: a real or sequential direct dimension is not supported")

    axes = [_axis(header, code, _SIZES[k], ndim) for k, code in enumerate(codes)][::-1]
    recording = Recording("NMRPipe", path, axes)
    count, points = recording.planned, axes[-1].size
    check_size(path, _HEADER + 8 * count * points, f"{plural(count, 'FID')} of {points:,} points")
    parts = np.fromfile(path, kind, offset=_HEADER).reshape(count, 2, points).astype(np.float64)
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


def _read_header(path: Path, kind: str) -> Parameters:
    pipe = require("nmrglue", "reading NMRPipe data").pipe
    if path.stat().st_size < _HEADER:
        check_size(path, _HEADER, "the fields of an NMRPipe header")
    stored = np.fromfile(path, kind, _HEADER // 4)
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
    axis.nucleus = nucleus_name(header.text(name + "LABEL"))
    return axis
