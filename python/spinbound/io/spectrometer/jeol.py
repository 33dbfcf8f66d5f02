"""JEOL Delta files (.jdf) of one FID, or of a series of them."""

from __future__ import annotations

import math
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from spinbound._optional import require
from spinbound.io.nuclei import nucleus_of
from spinbound.io.spectrometer.parameters import Parameters
from spinbound.io.spectrometer.recording import Axis, Recording, check_size, processed_error

_HEADER = 1360  # bytes
_TEXTS = (slice(48, 172), slice(408, 1064))  # titles and names, in the spectrometer's code page
_PREFIXES = {"none": 1.0, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
_HERTZ = 13  # the code of that unit
_ELEMENTS = {
    "aluminum": "Al",
    "boron": "B",
    "carbon": "C",
    "fluorine": "F",
    "lithium": "Li",
    "nitrogen": "N",
    "oxygen": "O",
    "phosphorus": "P",
    "silicon": "Si",
    "sodium": "Na",
}
_HYDROGEN = {"proton": "1H", "deuterium": "2H", "tritium": "3H"}


def read_jeol(path: Path) -> Recording:
    """Read a file that begins with JEOL.NMR."""
    jeol, content = require("nmrglue", "reading JEOL data").jeol, path.read_bytes()
    header = _header(jeol, path, content)
    order = "<" if header["endian"] == "little_endian" else ">"
    fields, offset_in_hz = _parameters(path, content, header, order)
    kinds = [kind for kind in header["data_axis_type"] if kind]
    prefix, _, unit = header["units"][0]
    if unit != "second":
        raise processed_error(path, f"its axis is in {unit}")
    if kinds not in (["complex"], ["complex", "real"]) or prefix not in _PREFIXES:
        raise ValueError(
            f"{path}: its axes are {' and '.join(kinds)}, and of JEOL data only a complex FID or a "
            "series of them is supported: convert it with NMRPipe's delta2pipe"
        )
    firsts, lasts, stored = (header[f"data_{n}"] for n in ("offset_start", "offset_stop", "points"))
    sizes = [lasts[k] - firsts[k] + 1 for k in range(len(kinds))]
    span = (header["data_axis_stop"][0] - header["data_axis_start"][0]) * _PREFIXES[prefix]
    if not (sizes[0] > 1 and 0 < span < math.inf) or any(np.greater_equal(lasts, stored)[:2]):
        raise ValueError(f"{path}: its header is damaged: its points and times do not agree")

    direct = Axis(sizes[0], span / (sizes[0] - 1), header["data_axis_start"][0] * _PREFIXES[prefix])
    direct.mhz, direct.nucleus = fields.positive("x_freq") * 1e-6, _nucleus(fields.text("x_domain"))
    direct.carrier_ppm = fields.number("x_offset") / (direct.mhz if offset_in_hz else 1)
    direct.note_dead_time("acq_delay", fields.number("acq_delay", 0) * 1e6)
    series = [Axis(size, pseudo="its second axis is real") for size in sizes[1:]]
    scans = fields.number("total_scans", 0) if not series else 0
    recording = Recording(
        "JEOL", path, [*series, direct], scans=scans or fields.positive("scans", 1)
    )
    recording.filter_delay = _filter_delay(fields)

    dtype, count = np.dtype(header["data_type"]).newbyteorder(order), 2 * math.prod(stored)
    if len(content) < (end := header["data_start"] + count * dtype.itemsize):
        check_size(path, end, f"{count // 2:,} complex points")
    values = np.frombuffer(content, dtype, count, header["data_start"]).astype(np.float64)
    try:  # nmrglue undoes the tiling, and conjugates: higher ppm is then higher frequency
        tiles = jeol.reorganize_2d if series else jeol.reorganize_1d
        fids = tiles({"header": header}, values).reshape(stored[1], stored[0])
    except ValueError:
        raise ValueError(f"{path}: its header is damaged: its points fill no whole tiles") from None
    fids = fids[firsts[1] : lasts[1] + 1, firsts[0] : lasts[0] + 1]
    recording.fids = fids / recording.scans
    return recording


def _header(jeol: Any, path: Path, content: bytes) -> dict[str, Any]:
    if len(content) < _HEADER:
        check_size(path, _HEADER, "the fields of a JEOL header")
    start = bytearray(content[:_HEADER])
    for text in _TEXTS:  # nmrglue takes them for UTF-8
        start[text] = bytes(text.stop - text.start)
    try:
        header: dict[str, Any] = jeol.read_header(jeol.IOBuffer(start, jeol.ConversionTable))[1]
    except (KeyError, ValueError, struct.error):
        header = {}
    if header.get("data_type") not in ("float32", "float64"):
        raise ValueError(f"{path}: its JEOL header is damaged")
    return header


def _parameters(
    path: Path, content: bytes, header: dict[str, Any], order: str
) -> tuple[Parameters, bool]:
    """The parameters in SI units, and whether x_offset is in Hz rather than ppm.

    nmrglue removes the blanks that part the filter's orders, and leaves out prefixes of units.
    """
    start, length = header["param_start"], header["param_length"]
    if len(content) < start + length:
        check_size(path, start + length, "its parameters")
    values, in_hz = {}, False
    for place in range(start + 16, start + length - 63, 64):
        power, prefix, unit, raw, kind, name = struct.unpack_from(
            order + "4xhbB8x16si28s", content, place
        )
        name = name.decode("latin-1").strip(" \0").lower()
        if kind == 0:
            values[name] = raw.decode("latin-1").strip(" \0")
        elif kind in (1, 2) and abs(power) < 100:
            (value,) = struct.unpack_from(order + "id"[kind - 1], raw)
            values[name] = repr(value * 10.0 ** (power - 3 * (prefix >> 4)))
            in_hz |= name == "x_offset" and unit == _HERTZ
    return Parameters(path, values), in_hz


def _filter_delay(fields: Parameters) -> float | str:
    """Each stage of the decimation delays by half its length, at its own rate. So too in ssNake."""
    if fields.text("digital_filter").upper() != "TRUE":
        return 0.0
    orders, factors = fields.numbers("orders")[1:], fields.numbers("factors")  # after their count
    if not orders or len(orders) != len(factors) or min(factors) < 1:
        return f"{fields.path}: its orders and factors do not give the digital filter's delay"
    return sum((taps - 1) / 2 / math.prod(factors[k:]) for k, taps in enumerate(orders))


def _nucleus(domain: str) -> str | None:
    """Delta says "Proton" or "Carbon13", and older versions "1H"."""
    found = re.fullmatch(r"([a-z]+)(\d+)", domain.lower())
    if found and found[1] in _ELEMENTS:
        return found[2] + _ELEMENTS[found[1]]
    return _HYDROGEN.get(domain.lower()) or nucleus_of(domain)
