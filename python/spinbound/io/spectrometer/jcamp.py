"""One-dimensional FIDs in JCAMP-DX."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from spinbound._checks import Complexes, Floats
from spinbound._filters import local_filter
from spinbound._optional import require
from spinbound.io.nuclei import nucleus_of
from spinbound.io.spectrometer.bruker import scaling_exponent
from spinbound.io.spectrometer.bruker_axes import direct_axis, filter_delay
from spinbound.io.spectrometer.parameters import Parameters, Records
from spinbound.io.spectrometer.recording import Axis, Recording, processed_error

_REPEATS = "STUVWXYZs"  # the leading digits 1 to 9 of a DUP count


def read_jcamp(path: Path, text: str) -> Recording:
    """Read the FID in a file with this text."""
    records = _fid_block(path, text)
    symbols = [symbol.strip().upper() for symbol in records.text("SYMBOL").split(",")]
    if not {"R", "I"} <= set(symbols):
        raise ValueError(f"{path}: it lacks the NTUPLES pages R and I of a complex FID")
    time, real, imaginary = (_column(records, k) for k in (0, *map(symbols.index, "RI")))
    if time.text("UNITS").upper() != "SECONDS":
        raise time.error("UNITS", "the times of an FID must be in SECONDS")
    points = time.whole("VAR_DIM")

    bruker = "SW_h" in records and "SFO1" in records and "DECIM" in records
    if bruker:
        axis = direct_axis(records, records)
        axis.size = points
    else:
        start, span = time.number("FIRST"), time.number("LAST") - time.number("FIRST")
        if span <= 0 or points < 2:
            raise time.error("LAST", "the times must rise over at least two points")
        axis = Axis(points, _dwell(records, span / (points - 1), points), start)
        axis.nucleus = nucleus_of(records.text(".OBSERVE NUCLEUS"))
        if ".OBSERVE FREQUENCY" in records:
            _set_ppm_scale(axis, records)
        if "SEQUENTIAL" in records.text(".ACQUISITION MODE").upper():
            raise records.error(".ACQUISITION MODE", "sequential detection is not supported")
    counted = "NS" in records and (bruker or ".AVERAGES" not in records)
    scans = records.positive("NS" if counted else ".AVERAGES", 1)
    recording = Recording("JCAMP-DX", path, [axis], scans=scans)

    pages = _page(records, "R", real, points), _page(records, "I", imaginary, points)
    exponent = scaling_exponent(records) if bruker else 0
    recording.fids = np.column_stack(pages).view(np.complex128).T * (2.0**exponent / scans)
    if bruker:
        recording.filter_delay = filter_delay(records)
    else:
        _follow_benchtops(recording, records, recording.fids)
    return recording


def _dwell(records: Records, stated: float, points: int) -> float:
    """LAST may come from a rounded width, while a line per point has the times themselves."""
    lines = records.text("DATA TABLE").split("\n")[1:]
    ends = [line.split()[0] for line in lines[:1] + lines[-1:] if line.strip()]
    if len(lines) == points and all(re.fullmatch(r"\d+\.\d{5,}|0", end) for end in ends):
        listed = (float(ends[-1]) - float(ends[0])) / (points - 1)
        if math.isclose(listed, stated, rel_tol=1e-3) and float(ends[-1]) > 1:
            return listed
    return stated


def _set_ppm_scale(axis: Axis, records: Records) -> None:
    """Benchtop programs borrow Bruker's SF for 0 ppm; the standard has .SHIFT REFERENCE."""
    observed = axis.mhz = records.positive(".OBSERVE FREQUENCY")
    carrier, zero = records.number("SFO1", observed), records.number("SF", 0)
    reference = records.text(".SHIFT REFERENCE").strip("() ").split(",")
    if abs(zero / observed - 1) < 2e-3 and (zero != carrier or "SFO1" in records):
        axis.mhz, axis.carrier_ppm = zero, (carrier / zero - 1) * 1e6
    elif len(reference) >= 4 and axis.dwell:
        cells = Parameters(records.path, {".SHIFT REFERENCE": " ".join(reference[-2:])})
        if len(numbers := cells.numbers(".SHIFT REFERENCE")) == 2:
            # A point of the spectrum, from 1 at its high edge. Spinsolve names the centre of one
            # that is zero-filled to twice the size.
            point, size = max(numbers[0], 1), records.number("SI", 0) or axis.size
            share = 0.5 if point == size + 1 else (point - 1) / size
            if share < 1:
                axis.carrier_ppm = numbers[1] + (share - 0.5) / axis.dwell / observed


def _follow_benchtops(recording: Recording, records: Records, fids: Complexes) -> None:
    """Apply the processing parameters that Spinsolve and Oxford Instruments write for Mnova."""
    axis = recording.axes[0]
    if records.text("REVERSE").lower() == "yes":
        recording.fids = fids.conj()
    else:
        axis.doubt(
            "higher ppm is taken to be positive frequency, with no filter delay; give reverse if "
            "the spectrum is mirrored",
            "reverse",
        )
    # A negative TDoff counts the real values before the first that are to be predicted.
    if (missing := -records.number("TDoff", 0) / 2) > 0 and not axis.start:
        axis.set_start(missing)
        axis.doubt(f"the first point is {missing:g} dwells after time zero, by TDoff", "start")
    if "MAGRITEK" in (records.text("ORIGIN") + records.text("SPECTROMETER/DATA SYSTEM")).upper():
        recording.drop_halved_point()


def _fid_block(path: Path, text: str) -> Records:
    """The file's first block of type NMR FID."""
    whole = Records(path, text)
    kinds = [value.upper() for name, value in whole.records if name == "DATATYPE"]
    if "NMR FID" not in kinds:
        if any("SPECTRUM" in kind for kind in kinds):
            raise processed_error(path, f"its DATA TYPE is {kinds[-1]}")
        if any("FID" in kind for kind in kinds):
            raise ValueError(f"{path}: JCAMP-DX of several dimensions is not supported")
        raise ValueError(f"{path}: it has no block whose DATA TYPE is NMR FID")
    if "LINK" not in kinds:
        return whole
    start = re.search(r"(?im)^##DATA ?TYPE=\s*NMR FID", text)
    block = re.match(r"(?ims).*?^##END=", text[start.start() :]) if start else None
    return Records(path, block[0]) if block else whole


def _column(records: Records, place: int) -> Parameters:
    """The attributes of one variable of the NTUPLES table."""
    names = ("VAR_DIM", "VAR_FORM", "UNITS", "FACTOR", "FIRST", "LAST", "MIN", "MAX")
    cells = {name: records.text(name).split(",")[place : place + 1] for name in names}
    return Parameters(records.path, {name: "".join(cell) for name, cell in cells.items()})


def _page(records: Records, symbol: str, column: Parameters, points: int) -> Floats:
    """Decode one page, and check it against its stated length and last value."""
    where = f"{records.path}: the page {symbol}"
    form = f"({symbol}..{symbol})"
    tables = [
        table for name, table in records.records if name == "DATATABLE" and form in table[:20]
    ]
    if len(tables) != 1:
        raise ValueError(f"{where} appears {len(tables)} times, but an FID has it once")
    heading, _, body = tables[0].partition("\n")
    if column.text("VAR_FORM").upper() == "ASDF":
        # A blank after each abscissa keeps a leading E, the digit 5, from passing for an exponent.
        body = re.sub(r"(?m)^(\s*[0-9.]+)", r"\1 ", body)
    repeats = re.findall(f"([{_REPEATS}])([0-9]{{0,12}})", body)
    if sum(int(f"{_REPEATS.index(lead) + 1}{rest}") for lead, rest in repeats) > 2 * points:
        raise ValueError(f"{where} repeats values far past the {points:,} points of VAR_DIM")

    jcampdx = require("nmrglue", "reading JCAMP-DX").jcampdx
    try:
        with local_filter("error"):  # nmrglue warns of what it cannot parse
            values = jcampdx.getdataarray({"XYDATA": [f"{heading}\n{body.strip()}"]})
    except (AttributeError, IndexError, TypeError, UserWarning):
        values = None
    if values is None:
        raise ValueError(f"{where} is damaged: its numbers cannot be decoded")
    if len(values) != points:
        raise ValueError(f"{where} has {len(values):,} values, but VAR_DIM says {points:,}")
    factor = column.number("FACTOR", 1)
    scaled: Floats = np.asarray(values, np.float64) * factor
    # Some programs state LAST before the factor, and most of them round it.
    last = column.number("LAST", scaled[-1])
    if not any(column.number(name, 1) for name in ("LAST", "MIN", "MAX")):
        return scaled  # Oxford Instruments leaves all three at zero
    if not any(
        math.isclose(last * unit, scaled[-1], rel_tol=1e-3, abs_tol=abs(factor))
        for unit in (1, factor)
    ):
        raise ValueError(f"{where} is damaged: it ends at {scaled[-1]:g}, but LAST says {last:g}")
    return scaled
