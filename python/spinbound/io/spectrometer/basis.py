"""Metabolite basis sets from LCModel, FSL-MRS and jMRUI, on an acquisition's direct axis."""

from __future__ import annotations

import json
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spinbound._checks import SpinboundWarning, listing
from spinbound._files import PathLike
from spinbound._limits import check_array
from spinbound._threads import one_pool
from spinbound.acquisition.acquisition import Acquisition, check_one
from spinbound.acquisition.windows import ppm_scale
from spinbound.io.nuclei import in_vivo_carrier
from spinbound.io.spectrometer import jmrui
from spinbound.io.spectrometer.digits import rounding_errors
from spinbound.io.spectrometer.lcmodel import read_lcmodel_basis, read_raw
from spinbound.io.spectrometer.parameters import Parameters, read_program_text
from spinbound.io.spectrometer.resample import Resampled, Sampled, resample
from spinbound.models.basis import Basis


def read_basis(
    path: PathLike, acquisition: Acquisition, *, labels: Sequence[str] | None = None
) -> Basis:
    r"""Return the `Basis` in a .BASIS file, or a file or folder of FSL JSON, .RAW or jMRUI text.

    The signals are resampled to the times and the carrier of the acquisition's direct axis, which
    needs `mhz` and `carrier_ppm`. Lines outside its spectral width are filtered out, as a receiver
    would, and a halved first point is restored. A signal that ends before the acquisition does is
    extended, with a warning. `Basis.notes` says what was done. What cannot be had to 0.1% of a
    signal's height is an error or, for a first point or a low tail, a warning with the figure. A
    field more than 0.5% away is an error. With `labels`, only those signals are read, in order.

    A .RAW or jMRUI file of one signal gives it its name. A .RAW file that states no dwell or field
    is taken to have the acquisition's, with a warning.

    Examples
    --------
    >>> acq = sb.Acquisition(sb.uniform(512, 1e-3), mhz=127.8, carrier_ppm=4.65)
    >>> fid = sb.signal(sb.Peaks(1, 337.6, 20), acq)
    >>> head = "$SEQPAR HZPPPM=127.8 DELTAT=0.001 $END\n$NMID FMTDAT='(2E15.6)' $END"
    >>> np.savetxt("NAA.RAW", np.c_[fid.real, fid.imag], "%15.6E", "", header=head, comments="")
    >>> print(sb.read_basis("NAA.RAW", acq).labels)
    ('NAA',)
    """
    check_one(acquisition)
    if (scale := ppm_scale(acquisition, -1)) is None:
        raise ValueError(f"{path}: to place a basis, the acquisition needs mhz and carrier_ppm")
    path = Path(path)
    assumed: list[str] = []
    files = _files_in(path) if path.is_dir() else [path]
    signals = [signal for file in files for signal in _read(file, acquisition, assumed)]
    found = [signal.label for signal in signals]
    if repeated := [label for label, times in Counter(found).items() if times > 1]:
        raise ValueError(f"{path}: it has {listing(repeated)} more than once")
    labels = found if labels is None else [labels] if isinstance(labels, str) else list(labels)
    if not labels or set(labels) - set(found):
        missing = listing(str(name) for name in labels if name not in found) or "labels to take"
        raise ValueError(f"{path}: the basis has no {missing}: it holds {listing(found, 40)}")
    signals = [signals[found.index(label)] for label in labels]

    direct = acquisition.schedules[-1]
    dwell = None if direct.dwell is None else float(direct.dwell[-1])
    times = direct.times[:, -1]
    check_array("the basis", 16 * len(signals) * len(times), "use fewer points")
    with one_pool(0):  # on busy cores, BLAS threads make this twenty times slower
        resampled = [resample(one, times, dwell, *scale) for one in signals]
    notes, doubts = _remarks(dict(zip(labels, resampled, strict=True)))
    if assumed:
        doubts.append(
            f"the files do not state their {' or '.join(dict.fromkeys(assumed))}, so the "
            "acquisition's is assumed: add DELTAT and HZPPPM to their headers if they differ"
        )
    if doubts:
        warnings.warn(f"{path}: {'; '.join(doubts)}", SpinboundWarning, stacklevel=2)
    basis = Basis([one.signal for one in resampled], labels)
    return basis._sampled_at(times, (*notes, *doubts))


def _remarks(signals: dict[str, Resampled]) -> tuple[list[str], list[str]]:
    """What was done to the signals: as a matter of course, and what needs a second look."""
    notes, doubts = [], []
    if names := [name for name, one in signals.items() if one.restored]:
        notes.append(f"restored the halved or altered first point of {listing(names)}")
    if names := [name for name, one in signals.items() if one.unsure]:
        doubts.append(
            f"the first point of {listing(names)} was halved or altered, and is restored only to "
            f"about {max(one.unsure for one in signals.values()):.2%} of the signal's height"
        )
    if tails := {name: one.tail for name, one in signals.items() if one.tail}:
        doubts.append(
            f"the basis ends before the acquisition does, at up to {max(tails.values()):.1%} of "
            f"its height: extended {listing(tails)} by linear prediction, to about "
            f"{max(1e-4, *(one.doubt for one in signals.values())):.2%} of its height"
        )
    return notes, doubts


def _files_in(folder: Path) -> list[Path]:
    """The files of one kind. Programs leave their logs and a copy in another format beside them."""
    for suffix in (".json", ".raw", ".txt"):
        files = sorted(
            f for f in folder.iterdir() if f.suffix.lower() == suffix and f.name[0] != "."
        )
        if suffix == ".txt":
            files = [f for f in files if jmrui.MARK.search(read_program_text(f)[:10_000])]
        if files:
            return files
    raise ValueError(
        f"{folder}: the folder has no FSL-MRS basis files (*.json), .RAW files or jMRUI text"
    )


def _read(path: Path, acquisition: Acquisition, assumed: list[str]) -> list[Sampled]:
    """A file's signals. What they take from the acquisition is added to `assumed`."""
    text, nucleus = read_program_text(path), acquisition.nuclei[-1] or "1H"
    if text.lstrip().startswith("{"):
        return [_read_fsl(path, text, nucleus)]
    if "BASIS1" in text[:10_000].upper():
        return read_lcmodel_basis(path, text)
    labels = [path.stem]
    if jmrui.MARK.search(text[:10_000]):
        recording = jmrui.read_jmrui(path, text)
        if recording.planned > 1:
            labels = jmrui.signal_names(text)
        if len(labels) != recording.planned:
            raise ValueError(
                f"{path}: it has {recording.planned} signals, but SignalNames lists {len(labels)}: "
                "name each there, with semicolons between"
            )
    elif "NMID" in text[:10_000].upper():
        recording = read_raw(path, text)
    else:
        raise ValueError(
            f"{path}: this is neither an LCModel .BASIS file nor FSL-MRS JSON, .RAW or jMRUI text"
        )
    axis, direct = recording.axes[-1], acquisition.schedules[-1]
    if axis.start:
        raise ValueError(f"{path}: its BeginTime is not 0, but a basis starts at time zero")
    if axis.dwell is None and direct.dwell is None:
        raise ValueError(f"{path}: it states no dwell: add DELTAT to its header")
    assumed += [name for name, value in (("dwell", axis.dwell), ("field", axis.mhz)) if not value]
    dwell = axis.dwell or float(np.asarray(direct.dwell)[-1])
    mhz = axis.mhz or float(np.asarray(acquisition.mhz)[-1])
    carrier = in_vivo_carrier(nucleus) if axis.carrier_ppm is None else axis.carrier_ppm
    return [
        Sampled(path, label, fid, dwell, mhz, carrier, float(rounding_errors(fid).max(initial=0)))
        for label, fid in zip(labels, np.asarray(recording.fids), strict=True)
    ]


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
    signal = parts[0] - 1j * parts[1]  # the file has higher ppm at negative frequency
    return Sampled(
        path,
        fields.text("basis_name") or path.stem,
        signal,
        fields.positive("basis_dwell"),
        fields.positive("basis_centre"),
        in_vivo_carrier(nucleus),
        float(rounding_errors(signal).max(initial=0)),
    )
