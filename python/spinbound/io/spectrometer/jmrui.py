"""jMRUI's text files."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from spinbound.io.nuclei import in_vivo_carrier, nucleus_of
from spinbound.io.spectrometer.parameters import Parameters
from spinbound.io.spectrometer.recording import (
    UNCOUNTED,
    Axis,
    Recording,
    index_axis,
    processed_error,
    untimed_series,
)
from spinbound.io.text import is_comment, number_sheet

MARK = re.compile(r"(?im)^\W*(jMRUI Data Textfile|PointsInDataset\s*:)")
_FIELD = re.compile(r'(?m)^[ \t"]*(\w+)[ \t]*:[ \t",;]*(.*?)[ \t",;]*$')
_ROW = re.compile(r'(?m)^[ \t",;]*[-+−]?[.,]?\d[-+−.,;" \t\deE]*$')
_CODES = {1: "1H", 2: "31P", 3: "13C", 4: "19F", 5: "23Na"}  # of TypeOfNucleus, as in spec2nii
_MHZ_PER_TESLA = {
    "1H": 42.577,
    "19F": 40.078,
    "31P": 17.235,
    "129Xe": 11.777,
    "23Na": 11.262,
    "13C": 10.708,
    "2H": 6.536,
}


def read_jmrui(path: Path, text: str, transients: bool = False) -> Recording:
    """Read the signals of a file with this text. Higher ppm is positive frequency, as spec2nii."""
    if not (first_row := _ROW.search(text)):
        raise ValueError(f"{path}: it has no row of numbers, so it is truncated")
    head = text[: first_row.start()]
    if re.search(r"(?im)^\W*fft ?\(real", head):
        raise processed_error(path, "it begins with jMRUI's FFT columns")
    fields = Parameters(path, {name: v.replace(",", ".") for name, v in _FIELD.findall(head)})
    body = re.sub(r'(?im)^[ \t",;]*Signal\b.*$', "", text[len(head) :])
    sheet = number_sheet(path, "\n" * head.count("\n") + body)
    rows = [row for row in sheet.rows if not is_comment(row.cells)]
    sheet.check_widths(rows, "a number")
    points, count = fields.whole("PointsInDataset"), fields.whole("DatasetsInFile", 1)
    if len(rows) != points * count or not rows:
        raise ValueError(
            f"{path}: it has {len(rows):,} rows of numbers, but its header says {count} x "
            f"{points:,}: it is truncated or damaged"
        )
    first = next(k for k, cell in enumerate(rows[0].cells) if cell)
    values = np.array([[sheet.number(row, first + k, "a number") for k in (0, 1)] for row in rows])

    dwell = 1e-3 * fields.positive("SamplingInterval")
    direct, notes = Axis(points, dwell, 1e-3 * fields.number("BeginTime", 0)), [UNCOUNTED]
    if (frequency := fields.number("TransmitterFrequency", 0)) > 0:
        direct.mhz = frequency * 1e-6 if frequency > 1e5 else frequency  # some programs write MHz
        _set_nucleus(direct, direct.mhz, fields)
    series = index_axis if transients else untimed_series
    axes = [series(count, "jMRUI's signals"), direct] if count > 1 else [direct]
    return Recording("jMRUI", path, axes, (values @ [1, 1j]).reshape(count, points), notes=notes)


def signal_names(text: str) -> list[str]:
    """The names that a file's header gives its signals."""
    stated = dict(_FIELD.findall(text[:10_000])).get("SignalNames", "")
    return [re.sub(r"(?i)\.(txt|mrui)$", "", n.strip()) for n in stated.split(";") if n.strip()]


def _set_nucleus(axis: Axis, mhz: float, fields: Parameters) -> None:
    """Writers often leave TypeOfNucleus at 0 or -1, and round the field or leave it at 0 too."""
    stated = fields.text("TypeOfNucleus")
    try:
        axis.nucleus = _CODES.get(round(float(stated)))
    except (OverflowError, ValueError):
        axis.nucleus = nucleus_of(stated)
    if axis.nucleus is None:
        try:
            tesla = fields.number("MagneticField", 0)
        except ValueError:
            tesla = 0
        # A scanner sold as 3 T has 2.89, so the nearest ratio counts, and 1H wins over 19F.
        errors = {n: abs(math.log(mhz / tesla / g)) for n, g in _MHZ_PER_TESLA.items() if tesla > 0}
        close = [name for name in sorted(errors, key=errors.__getitem__) if errors[name] < 0.05]
        axis.nucleus = "1H" if "1H" in close or not errors else next(iter(close), None)
        if axis.nucleus is not None:
            axis.doubt(f"the nucleus is taken to be {axis.nucleus}", "nuclei")
    if axis.nucleus is not None:
        axis.carrier_ppm = in_vivo_carrier(axis.nucleus)
        axis.doubt(f"the carrier is taken to be at {axis.carrier_ppm:g} ppm", "carrier_ppm")
