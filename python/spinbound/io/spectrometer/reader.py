"""`read`: tell a file's format, and let the caller supply what the file does not say."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import count, listing, plural, positive, real, reals, refuse, spread
from spinbound._files import PathLike
from spinbound.io.spectrometer.arrays import read_columns, read_npy
from spinbound.io.spectrometer.bruker import read_bruker
from spinbound.io.spectrometer.jcamp import read_jcamp
from spinbound.io.spectrometer.lcmodel import read_raw
from spinbound.io.spectrometer.measurement import Measurement, assemble, warn_of_sign
from spinbound.io.spectrometer.nifti import read_nifti
from spinbound.io.spectrometer.parameters import read_program_text
from spinbound.io.spectrometer.pipe import float_type, read_pipe
from spinbound.io.spectrometer.recording import UNCOUNTED, Loop, Recording, processed
from spinbound.io.spectrometer.varian import read_varian

_Numbers = float | Sequence[float | None] | None

_FORMATS = "Bruker, Varian, NMRPipe, JCAMP-DX, NIfTI-MRS, LCModel .RAW, .npy and text columns"
_FOLDER_MEMBER = re.compile(r"fid|ser|acqu\d?s?|nuslist|vdlist|procpar|sampling\.sch")
_BRUKER_SPECTRUM = re.compile(r"1[ri]|2[ri]{2}|3[ri]{3}|4[ri]{4}|proc\d?s?")


def read(
    path: PathLike,
    *,
    dwell: _Numbers = None,
    start: _Numbers = None,
    mhz: _Numbers = None,
    carrier_ppm: _Numbers = None,
    nuclei: str | Sequence[str | None] | None = None,
    reverse: bool | Sequence[bool] = False,
    delays: ArrayLike | None = None,
    scans: ArrayLike | None = None,
    hypercomplex: bool | None = None,
    skip: int = 0,
    keep: int | None = None,
) -> Measurement:
    """Read time-domain data and their acquisition, whatever the format.

    `path` is a Bruker or Varian folder, or an NMRPipe, JCAMP-DX, NIfTI-MRS, LCModel .RAW, .npy or
    text file. A folder with only parameter files gives an acquisition without data.

    Parameters
    ----------
    dwell, start, mhz, carrier_ppm, nuclei
        They supply or replace the file's values: one value for the direct dimension, or a list
        with one per dimension, in which None keeps the file's. `start` is the time of the first
        point that would be returned without `skip`. Times are in seconds.
    reverse
        Mirror the spectrum about the carrier: one flag for the direct dimension, or a list.
    delays
        The seconds of a series with one FID per entry, where the files do not give them.
    scans
        How many scans each stored FID is the sum of, where the files do not say or are wrong: one
        number, or one per point of the first schedule, as after non-uniform averaging.
    hypercomplex
        For a .npy file of several dimensions: whether the indirect ones hold cos and sin rows.
    skip, keep
        Drop `skip` more points from the start of each FID, such as those with ringing, and then
        keep no more than `keep`.
    """
    recording = _open(Path(path), hypercomplex)
    if hypercomplex is not None and recording.format != "NumPy":
        raise ValueError(
            f"{path}: hypercomplex is for .npy files; {recording.format} states its own"
        )
    if delays is not None:
        _set_delays(recording, delays)
    options = {"dwell": dwell, "start": start, "mhz": mhz, "carrier_ppm": carrier_ppm}
    for name, value in options.items():
        _set_numbers(recording, name, value)
    for axis, nucleus in zip(recording.axes, _each(recording, "nuclei", nuclei), strict=True):
        axis.nucleus = axis.nucleus if nucleus is None else nucleus
    if skip := count("skip", skip, least=0):
        recording.drop(skip, "skip")
    if keep is not None:
        recording.shorten(count("keep", keep))
    if scans is not None:
        _set_scans(recording, scans)
    flags = _each(recording, "reverse", reverse)
    if not all(flag is None or isinstance(flag, bool | np.bool_) for flag in flags):
        raise TypeError(f"reverse must be True or False, or one per dimension: {reverse!r:.60}")
    for r, axis in enumerate(recording.axes[:-1]):
        if axis.quadrature is None and not axis.pseudo and recording.format != "NumPy":
            warn_of_sign(recording, r)
    return assemble(recording, [bool(flag) for flag in flags])


def _open(path: Path, hypercomplex: bool | None) -> Recording:
    if not path.exists():
        raise FileNotFoundError(f"{path}: there is no such file or folder")
    if path.is_dir():
        return _open_folder(path)
    if _BRUKER_SPECTRUM.fullmatch(path.name):
        raise processed(path, "it belongs to Bruker's pdata")
    with path.open("rb") as file:
        first = file.read(12)
    if kind := float_type(first):
        return read_pipe(path, kind)
    if _FOLDER_MEMBER.fullmatch(path.name):
        return _open_folder(path.parent)
    if not first:
        raise ValueError(f"{path}: the file is empty")
    if path.name.lower().endswith((".nii", ".nii.gz")):
        return read_nifti(path)
    if first.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
        return read_npy(path, hypercomplex)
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
    return read_columns(path)


def _open_folder(folder: Path) -> Recording:
    if (folder / "acqus").is_file():
        return read_bruker(folder)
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


def _each(recording: Recording, name: str, value: Any) -> list[Any]:
    """Spread an option over the dimensions, with None where it leaves one alone."""
    ndim = len(recording.axes)
    if isinstance(value, str) or not np.iterable(value):
        return [*[None] * (ndim - 1), value]
    values = list(value)
    if len(values) != ndim:
        raise ValueError(
            f"{name} has {plural(len(values), 'value')}, but {recording.source} has "
            f"{plural(ndim, 'dimension')}: give one for each, or one value for the direct one"
        )
    return values


def _set_numbers(recording: Recording, name: str, given: _Numbers) -> None:
    check = positive if name in ("dwell", "mhz") else real
    for r, value in enumerate(_each(recording, name, given)):
        axis = recording.axes[r]
        if value is None:
            continue
        if axis.times is not None and name in ("dwell", "start"):
            raise ValueError(f"{name} does not apply to F{r + 1}, whose times are listed")
        stated = getattr(axis, name)
        setattr(axis, name, check(name, value))
        if name == "dwell" and stated:
            axis.start += axis.start_dwells * (value - stated)
        if stated and stated != value:
            recording.notes.append(f"F{r + 1}: {name} is {value:.9g} as given, not {stated:.9g}")


def _set_scans(recording: Recording, scans: ArrayLike) -> None:
    """Average each FID anew, over the scans of its point in the first schedule."""
    counts = reals("scans", scans)
    refuse("scans", counts, counts <= 0, "it must be positive")
    if counts.ndim:
        sizes = recording.loop_sizes()
        if not sizes or recording.fids is None:
            raise ValueError(
                f"{recording.source}: it has no series of FIDs: give one number as scans"
            )
        first = recording.loops.index(Loop(0))
        reason = f"the first schedule of {recording.source} has {plural(sizes[first], 'point')}"
        counts = spread("scans", counts, (sizes[first],), reason)
        counts = counts[np.unravel_index(np.arange(len(recording.fids)), sizes)[first]]
    counts = counts * recording.averaged
    if recording.fids is not None:
        recording.fids = recording.fids * np.reshape(recording.scans / counts, (-1, 1))
    recording.scans = counts if counts.ndim else float(counts)
    recording.notes = [note for note in recording.notes if note != UNCOUNTED]


def _set_delays(recording: Recording, delays: ArrayLike) -> None:
    times = reals("delays", delays)
    refuse("delays", times, times < 0, "a delay cannot be negative")
    single = [axis for axis in recording.axes[:-1] if axis.quadrature is None]
    series = [axis for axis in single if axis.pseudo] or single
    if len(series) > 1:
        series = [axis for axis in series if axis.times is None and axis.size == times.size]
    if len(series) != 1:
        raise ValueError(
            f"{recording.source}: delays needs just one indirect dimension without quadrature"
        )
    if times.shape != (series[0].size,):
        raise ValueError(
            f"delays has shape {times.shape}, but the series in {recording.source} has "
            f"{plural(series[0].size, 'FID')}"
        )
    series[0].times, series[0].pseudo = times, "delays are given"
