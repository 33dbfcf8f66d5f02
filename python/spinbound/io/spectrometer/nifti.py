"""Single-voxel NIfTI-MRS files."""

from __future__ import annotations

import json
import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from spinbound._checks import Complexes, Floats
from spinbound._optional import require
from spinbound.io.nuclei import in_vivo_carrier, nucleus_of
from spinbound.io.spectrometer.parameters import Parameters
from spinbound.io.spectrometer.recording import UNCOUNTED, Axis, Recording, index_axis

_MRS_EXTENSION = 44
_DEFAULT_TAGS = {5: "DIM_COIL", 6: "DIM_DYN", 7: "DIM_INDIRECT_0"}
_SECONDS = {0: 1.0, 8: 1.0, 16: 1e-3, 24: 1e-6}  # by the time bits of xyzt_units
_SPLIT = "combine or split them first, as FSL-MRS, spant or Osprey can"
_COILS = "`spinbound quantify` combines coils, and read keeps them apart with separate=True"
_MOST_DEFLATION = 1032  # no gzip stream expands by more


def read_nifti(path: Path, separate: bool = False) -> Recording:
    """Read one voxel. It keeps a series of echo times; and if `separate`, transients and coils."""
    header, values = _load(path)
    metadata = _metadata(path, header)
    fields = Parameters(path, {name: _first(value) for name, value in metadata.items()})
    unit = _SECONDS.get(int(header["xyzt_units"]) & 0x38)
    dwell = float(str(header["pixdim"][4]))  # str keeps a single's 0.0005 exact
    if unit is None or not 0 < dwell < math.inf:
        raise ValueError(f"{path}: pixdim[4] is {dwell:g} in its units, which is no dwell time")
    direct = Axis(len(values), dwell * unit, fields.number("AcquisitionStartTime", 0))
    direct.mhz = fields.positive("SpectrometerFrequency")
    direct.nucleus = nucleus_of(fields.text("ResonantNucleus"))

    notes = []
    if fields.number("RxOffset", 0):
        notes.append("the receiver is offset (RxOffset), so the shift at 0 Hz is not known")
    else:
        direct.carrier_ppm = fields.number("SpecFreqChemShift", in_vivo_carrier(direct.nucleus))
        if "SpecFreqChemShift" not in fields:
            notes.append(f"the carrier is taken to be at {direct.carrier_ppm:g} ppm")

    axes: list[Axis] = []
    scans, fids = 1, np.moveaxis(values, 0, -1)
    if separate:
        axes, fids = _separated(path, metadata, fids)
        return Recording("NIfTI-MRS", path, [*axes, direct], fids.conj(), notes=[*notes, UNCOUNTED])
    for place, size in enumerate(fids.shape[:-1]):
        k = place + 5
        tag = metadata.get(f"dim_{k}", _DEFAULT_TAGS[k])
        echo_times = _echo_times(path, metadata.get(f"dim_{k}_header"), size)
        if size == 1:
            continue
        if echo_times is not None or str(tag).startswith(("DIM_INDIRECT", "DIM_USER")):
            axes.append(Axis(size, times=echo_times, pseudo=f"dimension {k} is {tag}"))
        elif tag == "DIM_DYN":
            filled = np.moveaxis(fids, place, 0).reshape(size, -1).any(axis=1)
            if filled.any() and not filled.all():
                notes.append(
                    f"left out {np.count_nonzero(~filled)} transients that hold only zeros"
                )
                fids, size = fids.compress(filled, axis=place), int(filled.sum())
            fids, scans = fids.mean(axis=place, keepdims=True), scans * size
            notes.append(f"averaged {size} transients, without aligning frequency or phase")
        else:
            raise ValueError(
                f"{path}: dimension {k} is {tag} with {size} entries, which is not supported: "
                + (_COILS if tag == "DIM_COIL" else _SPLIT)
            )
    if scans == 1:
        notes.append(UNCOUNTED)
    # The standard stores higher ppm as negative frequency.
    fids = fids.reshape(-1, direct.size).conj()
    axes.append(direct)
    return Recording("NIfTI-MRS", path, axes, fids, float(scans), notes=notes, averaged=scans)


def _separated(
    path: Path, metadata: dict[str, Any], fids: Complexes
) -> tuple[list[Axis], Complexes]:
    """The FIDs by transient, and within that by coil."""
    coils = []
    for k, size in enumerate(fids.shape[:-1], 5):
        tag = metadata.get(f"dim_{k}", _DEFAULT_TAGS[k])
        echo_times = _echo_times(path, metadata.get(f"dim_{k}_header"), size)
        if size > 1 and (tag not in ("DIM_COIL", "DIM_DYN") or echo_times is not None):
            what = tag if echo_times is None else "a series of echo times"
            raise ValueError(
                f"{path}: dimension {k} is {what} with {size} entries, which are neither "
                f"transients nor coils: {_SPLIT}"
            )
        if tag == "DIM_COIL":
            coils.append(k - 5)
    count = math.prod(fids.shape[place] for place in coils)
    fids = np.moveaxis(fids, coils, range(-1 - len(coils), -1)).reshape(-1, count, fids.shape[-1])
    if (filled := fids.any(axis=(1, 2))).any():
        fids = fids[filled]
    axes = [index_axis(len(fids), "transients"), index_axis(count, "coils")]
    return axes[: 2 if count > 1 else int(len(fids) > 1)], fids.reshape(-1, fids.shape[-1])


def _load(path: Path) -> tuple[Any, Complexes]:
    """The header, and the voxel's values with time first."""
    nibabel = require("nibabel", "reading NIfTI-MRS")
    faults = (
        EOFError,
        OSError,
        ValueError,
        zlib.error,
        nibabel.filebasedimages.ImageFileError,
        nibabel.spatialimages.HeaderDataError,
    )
    try:
        image = nibabel.load(path, mmap=False)
        shape, dtype = tuple(map(int, image.shape)), image.get_data_dtype()
    except faults:
        raise ValueError(f"{path}: its header is truncated, damaged or not NIfTI") from None
    if len(shape) < 4 or dtype.kind != "c" or min(shape) < 1:
        raise ValueError(
            f"{path}: it holds {dtype.name} values of shape {shape}, but NIfTI-MRS has complex "
            "ones with time as the fourth axis"
        )
    claimed, size = math.prod(shape) * dtype.itemsize, path.stat().st_size
    if claimed > size * (_MOST_DEFLATION if path.suffix.lower() == ".gz" else 1):
        raise ValueError(
            f"{path}: its header claims {claimed:,} bytes of data, which a file of {size:,} bytes "
            "cannot hold: it is truncated or damaged"
        )
    if shape[:3] != (1, 1, 1):
        raise ValueError(
            f"{path}: it holds {' x '.join(map(str, shape[:3]))} voxels, and only single-voxel "
            "files are supported: extract one first"
        )
    try:
        return image.header, np.asarray(image.dataobj, np.complex128)[0, 0, 0]
    except faults:
        raise ValueError(f"{path}: its data are truncated or damaged") from None


def _metadata(path: Path, header: Any) -> dict[str, Any]:
    for extension in header.extensions:
        if extension.get_code() == _MRS_EXTENSION:
            try:
                metadata = json.loads(extension.get_content().rstrip(b"\0"))
            except ValueError:
                break
            if isinstance(metadata, dict):
                return metadata
    raise ValueError(f"{path}: it has no readable MRS header extension, so it is not NIfTI-MRS")


def _first(value: Any) -> str:
    """A field as text; of a list, which has one entry per spectral axis, the direct one's."""
    first = value[0] if isinstance(value, list) and value else value
    return "" if first is None else str(first)


def _echo_times(path: Path, dynamic: Any, size: int) -> Floats | None:
    if not isinstance(dynamic, dict) or "EchoTime" not in dynamic:
        return None
    given = dynamic["EchoTime"]
    try:
        if isinstance(given, dict):
            given = given["start"] + given["increment"] * np.arange(size)
        times = np.array(given, np.float64)
    except (KeyError, TypeError, ValueError):
        times = np.empty(0)
    if times.shape != (size,) or not np.isfinite(times).all():
        raise ValueError(f"{path}: EchoTime does not give the {size} times of its dimension")
    return times
