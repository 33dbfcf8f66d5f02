"""Metabolite basis sets from LCModel and FSL-MRS, on an acquisition's direct axis."""

from __future__ import annotations

import json
from collections import Counter
from pathlib import Path

import numpy as np

from spinbound._checks import listing
from spinbound._files import PathLike
from spinbound.acquisition.acquisition import Acquisition
from spinbound.io.spectrometer.lcmodel import read_lcmodel_basis
from spinbound.io.spectrometer.parameters import Parameters, read_program_text
from spinbound.io.spectrometer.recording import in_vivo_carrier
from spinbound.io.spectrometer.resample import Sampled, resample
from spinbound.models.basis import Basis


def read_basis(path: PathLike, acquisition: Acquisition) -> Basis:
    """Read an LCModel .BASIS file, or one FSL-MRS JSON file or a folder of them.

    The signals are resampled to the times and the carrier of the acquisition's direct axis, which
    needs `mhz` and `carrier_ppm`. Lines outside its spectral width are filtered out, as a receiver
    would. A basis for a field more than 0.5% away, or one that is cut off before the acquisition
    ends, is an error.
    """
    if not isinstance(acquisition, Acquisition):
        raise TypeError(f"acquisition must be an Acquisition, not {type(acquisition).__name__}")
    if acquisition.mhz is None or acquisition.carrier_ppm is None:
        raise ValueError(f"{path}: to place a basis, the acquisition needs mhz and carrier_ppm")
    path = Path(path)
    files = [path]
    if path.is_dir():
        files = sorted(file for file in path.iterdir() if file.suffix.lower() == ".json")
        if not files:
            raise ValueError(f"{path}: the folder has no FSL-MRS basis files (*.json)")
    signals = [signal for file in files for signal in _read(file, acquisition.nuclei[-1] or "1H")]
    labels = [signal.label for signal in signals]
    if repeated := [label for label, times in Counter(labels).items() if times > 1]:
        raise ValueError(f"{path}: it has {listing(repeated)} more than once")

    direct = acquisition.schedules[-1]
    dwell = None if direct.dwell is None else float(direct.dwell[-1])
    scale = float(acquisition.mhz[-1]), float(acquisition.carrier_ppm[-1])
    times = direct.times[:, -1]
    resampled = [resample(one, times, dwell, *scale) for one in signals]
    return Basis(resampled, labels)._sampled_at(times)


def _read(path: Path, nucleus: str) -> list[Sampled]:
    text = read_program_text(path)
    if text.lstrip().startswith("{"):
        return [_read_fsl(path, text, nucleus)]
    if "BASIS1" not in text[:10_000].upper():
        raise ValueError(f"{path}: this is neither an LCModel .BASIS file nor FSL-MRS JSON")
    return read_lcmodel_basis(path, text)


def _read_fsl(path: Path, text: str, nucleus: str) -> Sampled:
    try:
        content = json.loads(text)["basis"]
        parts = np.array([content["basis_re"], content["basis_im"]], np.float64)
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}, line {error.lineno}: the JSON is truncated or damaged") from None
    except (KeyError, TypeError, ValueError):
        parts = np.empty(0)
    if parts.ndim != 2 or not np.isfinite(parts).all():
        raise ValueError(
            f"{path}: an FSL-MRS basis file has basis_re and basis_im under basis, "
            "as lists of finite numbers of one length"
        )
    fields = Parameters(path, {k: str(v) for k, v in content.items() if not isinstance(v, list)})
    return Sampled(
        path,
        fields.text("basis_name") or path.stem,
        parts[0] - 1j * parts[1],  # the file has higher ppm at negative frequency
        fields.positive("basis_dwell"),
        fields.positive("basis_centre"),
        in_vivo_carrier(nucleus),
    )
