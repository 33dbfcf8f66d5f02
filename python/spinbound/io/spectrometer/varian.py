"""Varian and Agilent experiments: procpar, fid and sampling.sch."""

from __future__ import annotations

import math
import struct
import tempfile
from pathlib import Path

import numpy as np

from spinbound._checks import Complexes, plural
from spinbound._optional import require
from spinbound.io.nuclei import nucleus_of
from spinbound.io.spectrometer.parameters import Parameters, read_increments, read_program_text
from spinbound.io.spectrometer.recording import Axis, Loop, Recording, check_size, processed_error

_SUFFIXES = {1: "", 2: "2", 3: "3"}  # of ni and phase, in each indirect dimension
_CHANNELS = {"sfrq": "tn", "dfrq": "dn", "dfrq2": "dn2", "dfrq3": "dn3"}
_AXIS_LETTERS = {"d": "dfrq", "1": "dfrq", "2": "dfrq2", "3": "dfrq3"}
_SECONDS = {"3": 1.0, "6": 1e-6}  # the parameter subtypes delay and pulse
_STATES_COEFFICIENTS = [1.0, 0, 0, 0, 0, 0, -1, 0]  # VnmrJ's default
# With one FID per increment, as the comments of its pulse sequences give them.
_COMPLEX_COEFFICIENTS: dict[tuple[int, ...], str] = {(1, 0, 0, 1): "N", (1, 0, 0, -1): "P"}
_FILE_HEADER, _BLOCK_HEADER = 32, 28  # bytes


class _Procpar(Parameters):
    def _key(self, name: str) -> str:
        """Names that differ in letter case are different parameters."""
        return name


def read_varian(folder: Path) -> Recording:
    """Read the experiment in the folder that holds procpar."""
    procpar, subtypes = _read_procpar(folder / "procpar")
    direct = Axis(procpar.whole("np") // 2, 1 / procpar.positive("sw"))
    _set_ppm_scale(direct, procpar, "", "sfrq")
    _note_shifts(direct, procpar, "")

    # ni3 is the slowest loop, then ni2, ni, and the entries of `array` from left to right.
    numbers = [k for k in (3, 2, 1) if procpar.number("ni" + _SUFFIXES[k], 0) > 1]
    axes = [_indirect_axis(procpar, k) for k in numbers]
    increments = None
    if axes and (procpar.text("sampling") == "sparse" or procpar.text("SPARSE") == "y"):
        increments = read_increments(folder / "sampling.sch", len(axes))
        for axis, last in zip(axes, increments.max(axis=0).tolist(), strict=True):
            axis.size = max(axis.size, last + 1)
    loops = [Loop(r) for r in range(len(axes) if increments is None else 1)]

    phases = {"phase" + _SUFFIXES[k]: r for r, k in enumerate(numbers)}
    for names in _arrayed(procpar):
        if names[0] in phases:
            loops.append(Loop(phases[names[0]], quadrature=True))
        elif names[0].startswith("phase") and names[0] in procpar:
            raise procpar.error(
                "array", f"{names[0]} is arrayed, but its dimension has no increments"
            )
        else:
            loops.append(Loop(len(axes)))
            axes.append(_series(procpar, subtypes, names))
    for name, r in phases.items():
        if (axes[r].quadrature is not None) != (Loop(r, quadrature=True) in loops):
            raise procpar.error("array", f"that does not agree with {name} = {procpar.text(name)}")

    fid = folder / "fid"
    source = fid if fid.is_file() else procpar.path
    scans = min(procpar.numbers("nt"), default=1)
    recording = Recording("Varian", source, [*axes, direct], None, scans, increments, loops)
    if fid.is_file():
        _read_fids(recording)
    elif increments is not None:
        whole = (
            recording.planned // len(increments) * math.prod(axes[r].size for r in phases.values())
        )
        if recording.planned < (stated := procpar.whole("arraydim", 0)) != whole:
            axes[0].doubt(
                f"sampling.sch has rows for {recording.planned:,} FIDs, but arraydim counts "
                f"{stated:,}: check that the list is complete",
                warn=True,
            )
    return recording


def _read_procpar(path: Path) -> tuple[Parameters, dict[str, str]]:
    """The values of the parameters, and their subtypes."""
    nmrglue = require("nmrglue", "reading Varian data")
    lines = filter(str.strip, read_program_text(path).split("\n"))
    try:
        with tempfile.TemporaryDirectory() as folder:  # nmrglue takes only UTF-8, and no blank line
            (copy := Path(folder, "procpar")).write_text("\n".join(lines) + "\n", "utf-8")
            entries = nmrglue.varian.read_procpar(str(copy))
    except (IndexError, ValueError):
        raise ValueError(f"{path}: it is truncated, or not a Varian parameter file") from None
    values = {
        name: " ".join(entry["values"])
        for name, entry in entries.items()
        if entry["active"] != "0" or not name.startswith(("lsfid", "lsfrq"))  # set to "not used"
    }
    return _Procpar(path, values), {name: entry["subtype"] for name, entry in entries.items()}


def _arrayed(procpar: Parameters) -> list[list[str]]:
    """The entries of `array` that have several values; a bracket steps its names together."""
    entries: list[list[str]] = []
    inside = False
    for word in filter(None, procpar.text("array").replace(" ", "").split(",")):
        if not inside:
            entries.append([])
        entries[-1].append(word.strip("()"))
        inside = (inside or word.startswith("(")) and not word.endswith(")")
    return [names for names in entries if len(procpar.text(names[0]).split()) > 1]


def _series(procpar: Parameters, subtypes: dict[str, str], names: list[str]) -> Axis:
    axis = Axis(len(procpar.text(names[0]).split()), pseudo=f"{', '.join(names)} is arrayed")
    timed = [name for name in names if subtypes.get(name) in _SECONDS]
    if len(timed) == 1:
        axis.times = np.array(procpar.numbers(timed[0])) * _SECONDS[subtypes[timed[0]]]
    return axis


def _set_ppm_scale(axis: Axis, procpar: Parameters, suffix: str, channel: str) -> None:
    """A line at rfp Hz lies rfl Hz from the spectrum's low edge."""
    centre = (
        procpar.positive("sw" + suffix) / 2
        - procpar.number("rfl" + suffix, 0)
        + procpar.number("rfp" + suffix, 0)
    )
    axis.mhz = procpar.positive(channel) - centre * 1e-6
    axis.carrier_ppm = centre / axis.mhz
    axis.nucleus = nucleus_of(procpar.text(_CHANNELS[channel]))


def _note_shifts(axis: Axis, procpar: Parameters, suffix: str) -> None:
    """VnmrJ may shift an FID in time or frequency before it transforms it."""
    if points := procpar.number("lsfid" + suffix, 0):
        start = axis.start - points / procpar.positive("sw" + suffix)
        axis.doubt(
            f"{{F}}: lsfid{suffix} is {points:g}, but no point is dropped and time zero is not "
            f"moved: to time it as VnmrJ does, give start={start:.6g}"
            + (f" and skip={points:g}" if points > 0 and not suffix else ""),
            "start",
        )
    if hz := procpar.number("lsfrq" + suffix, 0):
        axis.doubt(
            f"{{F}}: lsfrq{suffix} makes VnmrJ move the spectrum {hz:g} Hz to higher ppm, which is "
            "not done here: give carrier_ppm",
            "carrier_ppm",
            warn=True,
        )


def _indirect_axis(procpar: Parameters, k: int) -> Axis:
    dwell = 1 / procpar.positive(f"sw{k}")
    axis = Axis(procpar.whole("ni" + _SUFFIXES[k]), dwell, procpar.number(f"d{k + 1}", 0))
    if procpar.text(f"f{k}180") == "y":
        axis.start, axis.start_dwells = axis.start + dwell / 2, 0.5
    channel = procpar.text(f"refsource{k}")
    if channel not in _CHANNELS:
        channel = _AXIS_LETTERS.get(procpar.text("axis")[k : k + 1], "sfrq")
    _set_ppm_scale(axis, procpar, str(k), channel)
    if not (procpar.number(f"rfl{k}", 0) or procpar.number(f"rfp{k}", 0)):
        axis.doubt(
            "{F} is not referenced, so 0 ppm is at its edge: give carrier_ppm", "carrier_ppm"
        )
    _note_shifts(axis, procpar, str(k))

    phase = "phase" + _SUFFIXES[k]
    values = procpar.numbers(phase)
    if values == [3]:
        raise procpar.error(phase, "the quadrature mode TPPI is not supported")
    if len(values) > 2:
        raise procpar.error(phase, "only one or two FIDs per increment are supported")
    if len(values) == 2:
        axis.quadrature = _quadrature(procpar, f"f{k}coef")
        if f"f{k}coef" not in procpar:
            axis.doubt(f"{{F}}: there is no f{k}coef, so States quadrature is assumed", "reverse")
    else:
        kind = _COMPLEX_COEFFICIENTS.get(tuple(map(round, procpar.numbers(f"f{k}coef"))))
        axis.set_pathway(mirrored=kind != "P", sure=kind is not None)
    return axis


def _quadrature(procpar: Parameters, name: str) -> Complexes:
    """Turn VnmrJ's eight coefficients into the matrix that gives cos and sin.

    They weigh the real and imaginary parts of the two spectra, first for the real and then for the
    imaginary part of the interferogram. A pair (a, b) takes the real part of (a - ib) times a
    spectrum, which is that of (a + ib) times our conjugate of it.
    """
    values = procpar.numbers(name) or _STATES_COEFFICIENTS
    if len(values) == 8:
        mixing = np.array(values).view(np.complex128).reshape(2, 2)
        gram = mixing @ mixing.conj().T
        if gram[0, 0].real > 0 and np.allclose(gram, gram[0, 0] * np.eye(2)):
            unitary: Complexes = mixing / np.sqrt(gram[0, 0].real)
            return unitary
    raise procpar.error(name, "that is neither States nor echo-antiecho quadrature")


def _read_fids(recording: Recording) -> None:
    """Read the blocks, each scaled and averaged as its own header says."""
    varian, path = require("nmrglue", "reading Varian data").varian, recording.source
    with path.open("rb") as file:
        try:
            header = varian.fileheader2dic(varian.get_fileheader(file))
        except struct.error:
            check_size(path, _FILE_HEADER, "the fields of a Varian header")
    if header["S_SPEC"]:
        raise processed_error(path, "its header says so")
    blocks, values = header["nblocks"], header["np"]
    if values != 2 * recording.axes[-1].size or not 0 < blocks <= recording.planned:
        raise ValueError(
            f"{path}: its header claims {blocks:,} FIDs of np {values:,}, but procpar describes "
            f"{recording.planned:,} of np {2 * recording.axes[-1].size:,}: the files do not match"
        )
    if header["ntraces"] != 1 or header["nbheaders"] not in (1, 2):
        raise ValueError(f"{path}: blocks with several FIDs (nf) or no header are not supported")
    sample, lead = varian.find_dtype(header), _BLOCK_HEADER * header["nbheaders"]
    length = lead + values * sample.itemsize
    check_size(path, _FILE_HEADER + blocks * length, f"{plural(blocks, 'FID')} of np {values}")
    block = np.dtype(
        {
            "names": ["scale", "scans", "values"],
            "formats": [">i2", ">i4", (sample, (values,))],
            "offsets": [0, 8, lead],
        }
    )
    stored = np.fromfile(path, block, offset=_FILE_HEADER)
    scans = np.where(stored["scans"] > 0, stored["scans"], recording.scans).astype(np.float64)
    if np.abs(stored["scale"]).max() > 100 or scans.min() <= 0:
        raise ValueError(f"{path}: a block's header has no plausible scale or number of scans")
    fids = stored["values"].astype(np.float64).view(np.complex128).conj()
    recording.fids = fids * (2.0 ** stored["scale"].astype(np.float64) / scans)[:, None]
    recording.scans = scans
