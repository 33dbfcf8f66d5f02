"""Bruker experiments of 1 to 4 dimensions: acqus and its kin, fid or ser, nuslist and vdlist."""

from __future__ import annotations

import math
import re
import warnings
from pathlib import Path

import numpy as np

from spinbound._checks import Complexes, Floats, Ints, SpinboundWarning, plural
from spinbound._optional import require
from spinbound.io.spectrometer.parameters import Records, read_increments, read_program_text
from spinbound.io.spectrometer.recording import (
    ECHO_ANTIECHO,
    MAX_POINTS,
    STATES,
    Axis,
    Recording,
    check_size,
    nucleus_name,
)
from spinbound.io.text import read_text

_MODES = {1: "QF", 2: "QSEC", 3: "TPPI", 4: "States", 5: "States-TPPI", 6: "echo-antiecho"}
_QUADRATURE = {"QF": None, "States": STATES, "States-TPPI": STATES, "echo-antiecho": ECHO_ANTIECHO}
_REAL_DETECTION = {0: "qf, one channel", 2: "qseq, sequential"}
_SERIES = ("vdlist", "vclist", "vplist", "valist", "difflist", "fq1list")
_SECONDS = {"": 1.0, "s": 1.0, "m": 1e-3, "ms": 1e-3, "u": 1e-6, "us": 1e-6, "n": 1e-9}
_BLOCK = 1024  # bytes; each FID starts on a new block


def read_bruker(folder: Path) -> Recording:
    """Read the experiment in the folder that holds acqus."""
    acqus = _records(folder / "acqus")
    ndim = acqus.whole("PARMODE", 0) + 1
    if not 1 <= ndim <= 4:
        raise acqus.error("PARMODE", "only experiments of 1 to 4 dimensions are supported")
    data, other = (folder / name for name in (("fid", "ser") if ndim == 1 else ("ser", "fid")))
    if other.is_file() and not data.is_file():
        raise ValueError(f"{other}: acqus describes a {ndim}-D experiment, which has a {data.name}")

    notes: list[str] = []
    direct = direct_axis(acqus, _processing(folder, 1))
    # acqu2s is the dimension next to the direct one, so the files count down in array order.
    files = [folder / f"acqu{k}s" for k in range(ndim, 1, -1)]
    if data.is_file() and (absent := [path for path in files if not path.is_file()]):
        raise ValueError(f"{absent[0]}: the file is missing, and a {ndim}-D experiment needs it")
    indirect = [_records(path) if path.is_file() else None for path in files]
    axes = [
        _indirect_axis(acqus, own, _processing(folder, ndim - r), f"F{r + 1}", notes)
        if own
        else _undescribed_axis(acqus, files[r], r, notes)
        for r, own in enumerate(indirect)
    ]
    stored = [own.whole("TD") if own else 0 for own in indirect]

    increments = _nuslist(acqus, axes, math.prod(stored), notes)
    order = acqus.whole("AQSEQ", 0) if ndim > 2 else 0
    if order and ndim == 4:
        raise acqus.error("AQSEQ", "only the order 4321 is supported in four dimensions")
    if increments is None:
        axes = _full_grid(axes, stored, files, order, notes)
        _mark_series(folder, axes, notes)
    else:
        _size_nus_grid(axes, indirect, increments, notes)
    if axes and (folder / "vclist").is_file() and not any(axis.pseudo for axis in axes):
        notes.append("vclist is not applied: if it counts each increment's scans, give it as scans")
    scans = acqus.positive("NS")
    source = data if data.is_file() else acqus.path
    recording = Recording("Bruker", source, [*axes, direct], None, scans, increments, notes=notes)
    if order and increments is None:  # "312": F1 runs faster than F2
        recording.loops.sort(key=lambda loop: -loop.axis)
    if data.is_file():
        recording.fids = _read_fids(recording, acqus, math.prod(stored))
    recording.remove_filter_delay(filter_delay(acqus))
    return recording


def direct_axis(acqus: Records, processing: Records | None) -> Axis:
    """Describe the direct dimension, refusing detection without quadrature."""
    if mode := _REAL_DETECTION.get(acqus.whole("AQ_mod", 3)):
        raise acqus.error("AQ_mod", f"the detection mode ({mode}) is not supported")
    axis = Axis(acqus.whole("TD") // 2, 1 / acqus.positive("SW_h"))
    _set_ppm_scale(axis, acqus, processing)
    return axis


def scaling_exponent(acqus: Records) -> int:
    """The power of two that stored integers are to be multiplied by."""
    exponent = acqus.whole("NC", 0)
    if abs(exponent) > 100:
        raise acqus.error("NC", "that is no plausible scaling exponent")
    return exponent


def filter_delay(acqus: Records) -> float:
    """The digital filter's group delay in points."""
    stated, firmware = acqus.number("GRPDLY", -1), acqus.whole("DSPFVS", 0)
    decimation = acqus.number("DECIM", 1)
    if acqus.whole("DIGMOD", 1) == 0:  # analogue
        return 0.0
    if stated > 0 or (stated == 0 and firmware >= 20):
        return stated
    if decimation <= 1:
        return 0.0
    table = require("nmrglue", "the filter delay of older Bruker data").bruker.bruker_dsp_table
    if decimation not in table.get(firmware, ()):
        raise ValueError(
            f"{acqus.path}: there is no GRPDLY, and the digital filter's delay is not known for "
            f"DSPFVS {firmware} with DECIM {decimation:g}"
        )
    return float(table[firmware][decimation])


def _records(path: Path) -> Records:
    return Records(path, read_program_text(path))


def _processing(folder: Path, k: int) -> Records | None:
    """The first processing parameters of the dimension that acqu<k>s describes."""
    path = folder / "pdata" / "1" / ("procs" if k == 1 else f"proc{k}s")
    return _records(path) if path.is_file() and path.stat().st_size else None


def _set_ppm_scale(axis: Axis, own: Records, processing: Records | None) -> None:
    """Take 0 ppm from the calibrated SF, unless that belongs to another nucleus or magnet."""
    carrier = own.positive("SFO1")
    calibrated = processing.number("SF", 0) if processing else 0
    axis.mhz = calibrated if abs(calibrated / carrier - 1) < 2e-3 else own.positive("BF1", carrier)
    axis.carrier_ppm = (carrier / axis.mhz - 1) * 1e6
    axis.nucleus = nucleus_name(own.text("NUC1"))


def _indirect_axis(
    acqus: Records, own: Records, processing: Records | None, name: str, notes: list[str]
) -> Axis:
    code = own.whole("FnMODE", 0)
    if code == 0:  # older programs leave the mode to the processing parameter MC2
        if processing is None or "MC2" not in processing:
            if not any((own.path.parent / series).is_file() for series in _SERIES):
                raise own.error("FnMODE", "the quadrature mode is undefined, and pdata has no MC2")
            code = 1
        else:
            code = processing.whole("MC2") + 1
    mode = _MODES.get(code, f"number {code}")
    if mode not in _QUADRATURE:
        raise ValueError(
            f"{own.path}: the quadrature mode {mode} is not supported; "
            "QF, States, States-TPPI and echo-antiecho are"
        )
    width = own.positive("SW") * own.positive("SFO1")
    axis = Axis(1, 1 / width, quadrature=_QUADRATURE[mode], alternating=mode == "States-TPPI")
    _set_ppm_scale(axis, own, processing)
    if mode != "QF":
        if not math.isclose(own.number("SW_h", width), width, rel_tol=1e-4):
            notes.append(f"{name}: SW_h is stale, so the width is SW × SFO1 = {width:.7g} Hz")
        axis.start = _initial_delay(acqus, 1 / width)
        axis.start_dwells = axis.start * width
        if not axis.start:
            notes.append(f"{name}: the first increment is taken to be at time zero")
    return axis


def _initial_delay(acqus: Records, dwell: float) -> float:
    """Recognise an evolution time that starts at half a dwell or a whole one.

    Only the pulse program knows how a delay's few microseconds are compensated, so anything else
    counts as zero.
    """
    pulse = 4 / math.pi * 1e-6 * sum(acqus.numbers("P")[1:2])  # evolution in two 90° pulses
    fractions = set()
    for delay, step in zip(acqus.numbers("D"), acqus.numbers("IN"), strict=False):
        if any(math.isclose(step * parts, dwell, rel_tol=1e-3) for parts in (1, 2)):
            ratios = (delay / step, (delay + pulse) / step)
            fractions.add(next((f for f in (0.5, 1) for r in ratios if abs(r - f) < 0.005), 0))
    return dwell * fractions.pop() if len(fractions) == 1 else 0.0


def _undescribed_axis(acqus: Records, path: Path, r: int, notes: list[str]) -> Axis:
    """Make do without a dimension's file, where a nuslist and INF tell its grid."""
    steps = acqus.numbers("INF")[r + 1 : r + 2]  # microseconds, from F1 on
    if not (path.with_name("nuslist").is_file() and steps and steps[0] > 0):
        raise ValueError(
            f"{path}: the file is missing, and F{r + 1} cannot be described without it"
        )
    notes.append(
        f"there is no {path.name}: F{r + 1} is taken as hypercomplex, with INF as its dwell"
    )
    return Axis(1, steps[0] * 1e-6, quadrature=STATES)


def _nuslist(acqus: Records, axes: list[Axis], stored: int, notes: list[str]) -> Ints | None:
    path, sparse = acqus.path.with_name("nuslist"), acqus.whole("FnTYPE", 0) == 2
    if acqus.whole("FnTYPE", 0) > 2:
        raise acqus.error("FnTYPE", "projection experiments are not supported")
    if not axes or not (sparse or path.is_file()):
        return None
    if not path.is_file():
        raise ValueError(f"{path}: the file is missing, but acqus says that this is a NUS run")
    increments = read_increments(path, len(axes))
    # Sequences that step through a list by themselves leave FnTYPE alone, but TD counts its FIDs.
    if sparse or len(increments) << sum(axis.quadrature is not None for axis in axes) == stored:
        return increments
    notes.append("ignored nuslist: acqus does not say NUS, and the list's length does not match TD")
    return None


def _full_grid(
    axes: list[Axis], stored: list[int], files: list[Path], slowest: int, notes: list[str]
) -> list[Axis]:
    """Size each axis by its TD, and leave out those that were not incremented."""
    for r, (axis, rows) in enumerate(zip(axes, stored, strict=True)):
        axis.size, odd = (rows, 0) if axis.quadrature is None else divmod(rows, 2)
        if rows == 1:
            notes.append(f"left out the dimension of {files[r].name}, whose TD is 1")
        elif odd and r == slowest:
            notes.append(f"F{r + 1}: TD is odd, so its last row has no partner and is dropped")
        elif odd or rows < 1:
            raise ValueError(f"{files[r]}: TD is {rows}, which is no whole number of increments")
    return [axis for axis, rows in zip(axes, stored, strict=True) if rows > 1]


def _size_nus_grid(
    axes: list[Axis], indirect: list[Records | None], increments: Ints, notes: list[str]
) -> None:
    for r, (axis, own) in enumerate(zip(axes, indirect, strict=True)):
        stated = (own.whole("NusTD", 0) if own else 0) // (1 if axis.quadrature is None else 2)
        axis.size = max(stated, int(increments[:, r].max()) + 1)
        if axis.size > stated:
            cause = f"NusTD allows only {stated}" if stated else "there is no NusTD"
            notes.append(f"F{r + 1}: nuslist needs a grid of {axis.size} increments; {cause}")
    if len(np.unique(increments, axis=0)) < len(increments):
        notes.append("nuslist repeats some points: each repeat is kept as a point of its own")


def _mark_series(folder: Path, axes: list[Axis], notes: list[str]) -> None:
    """Take the only QF dimension as the one that steps through a list in the folder."""
    single = [axis for axis in axes if axis.quadrature is None]
    series = next((name for name in _SERIES if (folder / name).is_file()), None)
    if len(single) != 1 or series is None:
        return
    axis = single[0]
    axis.pseudo = f"it has a {series}"
    if series == "vdlist":
        delays = _read_delays(folder / series)
        if len(delays) != axis.size:
            use = "the first are used" if len(delays) > axis.size else "they repeat in turn"
            notes.append(f"vdlist has {plural(len(delays), 'delay')} for {axis.size} rows: {use}")
            if len(delays) < axis.size and axis.size % len(delays):
                doubt = f"{folder}: {notes[-1]}, which is wrong if the list has been cut short"
                warnings.warn(doubt, SpinboundWarning, stacklevel=6)
        axis.times = np.resize(delays, min(axis.size, MAX_POINTS))


def _read_delays(path: Path) -> Floats:
    delays = []
    for line, content in enumerate(read_text(path).split("\n"), 1):
        entry = content.partition(";")[0].strip().lower()
        if not entry or entry.startswith("#"):
            continue
        found = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d\d?)?)\s*([a-z]*)", entry)
        if not found or found[2] not in _SECONDS:
            raise ValueError(
                f'{path}, line {line}: cannot read "{content.strip():.40}" as a delay '
                "such as 0.5s, 20m or 300u"
            )
        delays.append(float(found[1]) * _SECONDS[found[2]])
    if not delays:
        raise ValueError(f"{path}: it has no delays")
    return np.array(delays)


def _read_fids(recording: Recording, acqus: Records, stored: int) -> Complexes:
    """Read the FIDs that the parameters call for, after checking them against the file's size."""
    path, points = recording.source, recording.axes[-1].size
    kind = {0: "i4", 2: "f8"}.get(acqus.whole("DTYPA", 0))
    if kind is None:
        raise acqus.error("DTYPA", "only 32-bit integers (0) and doubles (2) are supported")
    dtype = np.dtype((">" if acqus.whole("BYTORDA", 0) else "<") + kind)
    exponent = scaling_exponent(acqus) if kind == "i4" else 0

    size, count = path.stat().st_size, recording.planned
    bare = acqus.whole("TD") * dtype.itemsize
    padded = -(-bare // _BLOCK) * _BLOCK
    if recording.increments is None or 0 < stored * padded == size < count * padded:
        count = stored  # after a stopped run, TD counts what was measured
    row = bare if size == count * bare else padded
    content = f"{plural(count, 'FID')} of TD {acqus.whole('TD')}"
    if size < count * row or size % row:
        check_size(path, count * row, content)
    values = np.memmap(path, dtype, "r").reshape(size // row, -1)[:, : 2 * points]

    # A stopped run ends in zeros, perhaps after a part of the slowest loop's next turn.
    turn = math.prod(recording.loop_sizes()[1:])
    if values[count:][-1:].any() or values[count + turn - 1 :].any():
        check_size(path, count * row, content)
    kept = np.array(values[: min(count, recording.planned)], np.float64, order="C")
    kept *= 2.0**exponent / acqus.positive("NS")
    return kept.view(np.complex128)
