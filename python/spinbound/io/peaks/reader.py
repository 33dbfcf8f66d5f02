"""A peak list as a model on an acquisition's scales."""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import (
    Complexes,
    Floats,
    SpinboundWarning,
    listing,
    plural,
    reals,
    refuse,
    spread,
)
from spinbound._files import PathLike
from spinbound.acquisition.acquisition import Acquisition, check_one
from spinbound.acquisition.windows import ppm_scale, spectral_widths, window_text
from spinbound.io.peaks import matching
from spinbound.io.peaks.formats import parse
from spinbound.io.peaks.headings import COUPLINGS
from spinbound.io.peaks.knowledge import from_cells
from spinbound.io.peaks.listed import Axis, PeakList
from spinbound.models.noise import peak_heights
from spinbound.models.peaks import Peaks

DEFAULT_LINEWIDTH = 20.0  # Hz
# Two columns that give one quantity may differ by this much, as after rounding in a spreadsheet.
_AGREEMENT_PPM, _AGREEMENT_WIDTH = 6e-4, 0.01


class PeakFile(NamedTuple):
    """Everything that a peak list says."""

    peaks: Peaks
    sigma: float | None  # only spinbound's own table has the noise
    noise_ar: Complexes | None
    notes: list[str]  # how the file was understood


class DefaultsWarning(SpinboundWarning):
    """A list lacks widths or heights. A search, which finds them, need not pass that on."""


def read_peaks(
    path: PathLike,
    acquisition: Acquisition,
    *,
    order: Sequence[int] | None = None,
    linewidth: ArrayLike | None = None,
    pseudo_decay: ArrayLike | None = None,
    spectrum: str | None = None,
    coupling: ArrayLike | None = None,
) -> Peaks:
    r"""Return the `Peaks` in a peak list, or in the table that `write_peaks` wrote.

    The format is recognised from the content: CSV, NMRPipe, DEEP Picker, Sparky, CCPN v2 or v3,
    NMRView, NMRFx, XEASY, TopSpin, NEF, or rows of a label and its shifts.

    A width becomes ``decay = π·width``, which is an upper estimate since it includes the window
    function. Heights, or else volumes, are relative:
    they become amplitudes of which the largest is 1, so state the noise with `sigma_from_peak_snr`.
    A missing width or height gets the median of the others; a list with none gets 20 Hz and equal
    amplitudes. Each such default is named in a warning. A constant-time dimension needs no widths,
    and gets a decay of 0.

    Parameters
    ----------
    acquisition
        It gives the ppm scales. Its dimensions are matched to the list's by nucleus and ppm range.
    order
        To override that: the list's dimension, counted from 1, for each dimension of the
        acquisition that is not pseudo. NMRPipe's X, Y and Z are 1, 2 and 3.
    linewidth
        Hz, in place of the list's widths: one number, or one per dimension that is not pseudo.
    pseudo_decay
        1/s, in each pseudo dimension. By default the list's, or else 1 / the mean delay.
    spectrum
        Which list of a NEF file; by default the only one with the acquisition's nuclei.
    coupling
        Hz, for every peak and in place of the list's: one per dimension that is not pseudo, with 0
        for none, or a row of several for each. The widths are then those of single lines.

    Examples
    --------
    >>> acq = sb.Acquisition(sb.uniform(256, 1e-3), mhz=600, carrier_ppm=4.7, nuclei="1H")
    >>> _ = Path("peaks.csv").write_text("label,ppm,linewidth,height\nHA,4.9,6,1")
    >>> print(sb.read_peaks("peaks.csv", acq).frequency.round())
    [[120.]]
    """
    return load_peaks(path, acquisition, order, linewidth, pseudo_decay, spectrum, coupling).peaks


def load_peaks(
    path: PathLike,
    acquisition: Acquisition,
    order: Sequence[int] | None = None,
    linewidth: ArrayLike | None = None,
    pseudo_decay: ArrayLike | None = None,
    spectrum: str | None = None,
    coupling: ArrayLike | None = None,
) -> PeakFile:
    """As `read_peaks`, and with the noise and notes."""
    check_one(acquisition)
    source = matching.choose_list(parse(path), acquisition, spectrum)
    axes = matching.match_axes(source, acquisition, order)
    notes = []
    if len(axes) > 1 and not source.own:
        notes.append(f"Peak list: took {matching.spell(axes)}.")
    delays = [r for r, pseudo in enumerate(acquisition.pseudo) if pseudo]
    widths = _option("linewidth", linewidth, list(axes), "that are not pseudo")
    given = None if coupling is None else _given_couplings(coupling, list(axes), acquisition.ndim)
    rates = _option("pseudo_decay", pseudo_decay, delays, "that are pseudo")

    frequency, decay = np.zeros((2, len(source.places), acquisition.ndim))
    for r, axis in axes.items():
        frequency[:, r] = _frequency(source, axis, acquisition, r)
        if acquisition.constant_time[r]:  # where a list's width is only that of the window
            decay[:, r] = np.nan_to_num(axis.values.get("decay", 0.0)) if source.own else 0.0
        else:
            decay[:, r] = np.pi * widths[r] if widths else _decay(source, axis, acquisition, r)
    if unknown := [f"F{r + 1}" for r in axes if np.isnan(decay[0, r])]:
        decay[np.isnan(decay)] = np.pi * DEFAULT_LINEWIDTH
        source.defaults.append(
            f"it has no widths for {listing(unknown)}, so took {DEFAULT_LINEWIDTH:g} Hz; "
            "set linewidth to those of your sample"
        )
    spare = (axis for axis in source.axes if not axis.has_position)
    axes |= dict(zip(delays, spare, strict=False))
    for r in delays:
        decay[:, r] = rates[r] if rates else _pseudo_decay(source, axes.get(r), acquisition, r)

    groups = {"frequency": frequency, "decay": decay}
    for name in ("gaussian", "indirect_phase"):
        if any(name in axis.values for axis in axes.values()):
            groups[name] = np.zeros_like(decay)
            for r, axis in axes.items():
                groups[name][:, r] = np.nan_to_num(axis.values.get(name, 0.0))
    if given is not None:
        groups["coupling"] = np.repeat(given[None], len(decay), axis=0)
        source.knowledge = [re.sub(r"(?i)\bcoupling\S*", "", cell) for cell in source.knowledge]
    elif (listed := _listed_couplings(source, axes, decay.shape)) is not None:
        groups["coupling"] = listed
    groups["phase"] = np.nan_to_num(source.values.get("phase", np.zeros(len(decay))))
    groups["amplitude"] = _amplitude(source, groups, acquisition, notes)
    peaks = _build(groups, source.labels)
    if any(source.knowledge):
        numbers = {r: re.fullmatch(r"F([0-9])", axis.name) for r, axis in axes.items()}
        peaks = from_cells(peaks, source, {r: int(m[1]) - 1 for r, m in numbers.items() if m})
    if "coupling" in groups:  # a zero is none, unless a tie says that it can move
        leader = peaks._knowledge.leader
        places = peaks._indices("coupling")[peaks.coupling == 0]
        alone = places[np.bincount(leader + 1)[leader[places] + 1] == 1]
        peaks = peaks._evolve(knowledge=peaks._knowledge.fixed(alone))
    for caution in source.cautions:
        warnings.warn(f"{path}: {caution}", SpinboundWarning, stacklevel=3)
    for caution in source.defaults:
        warnings.warn(f"{path}: {caution}", DefaultsWarning, stacklevel=3)
    return PeakFile(peaks, source.sigma, source.noise_ar, notes)


def _option(name: str, value: ArrayLike | None, places: list[int], which: str) -> dict[int, float]:
    if value is None:
        return {}
    reason = f"the acquisition has {plural(len(places), 'dimension')} {which}"
    if not places:
        raise ValueError(f"{name} has no use, as {reason}")
    values = spread(name, reals(name, value), (len(places),), reason)
    refuse(name, values, values < 0, "it cannot be negative")
    return dict(zip(places, values.tolist(), strict=True))


def _given_couplings(value: ArrayLike, places: list[int], ndim: int) -> Floats:
    """(R,) or (R, C), from a value or a row for each of the dimensions `places`."""
    values = np.atleast_1d(reals("coupling", value))
    if values.ndim > 2 or len(values) != len(places):
        raise ValueError(
            f"coupling has {plural(len(values), 'value')}, but the acquisition has "
            f"{plural(len(places), 'dimension')} with a spectrum: give one for each, 0 for none"
        )
    couplings = np.zeros((ndim, *values.shape[1:]))
    couplings[places] = values
    return couplings


def _listed_couplings(
    source: PeakList, axes: dict[int, Axis], shape: tuple[int, ...]
) -> Floats | None:
    """(F, R), or (F, R, C) if the columns are numbered. An empty cell is none."""
    numbers = [
        n for n, name in enumerate(COUPLINGS) if any(name in a.values for a in axes.values())
    ]
    if not numbers:
        return None
    if numbers[0] == 0 and numbers[1:]:
        raise ValueError(
            f'{source.path}: it has the columns "coupling" and "coupling{numbers[1]}": '
            "number all of them from 1"
        )
    couplings = np.zeros((*shape, numbers[-1] + 1))
    for (r, axis), n in itertools.product(axes.items(), numbers):
        couplings[:, r, n] = np.nan_to_num(axis.values.get(COUPLINGS[n], 0.0))
    return couplings[..., 1:] if numbers[-1] else couplings[..., 0]


def _build(groups: dict[str, Floats], labels: list[str] | None) -> Peaks:
    """Make peaks of any values: a fitted decay may be slightly negative, which `Peaks` refuses."""
    zeros = np.zeros_like(groups["frequency"])
    blank = Peaks(
        1.0,
        zeros,
        zeros,
        gaussian=zeros if "gaussian" in groups else None,
        coupling=np.ones_like(groups["coupling"]) if "coupling" in groups else None,
        indirect_phase=zeros if "indirect_phase" in groups else None,
        labels=labels,
    )
    return blank._evolve(np.concatenate([groups[name] for name in blank.parameters], axis=None))


def _frequency(source: PeakList, axis: Axis, acquisition: Acquisition, r: int) -> Floats:
    """Hz from the carrier. A shift holds at any carrier and field, so it comes first."""
    absent = np.full(len(source.places), np.nan)
    hz, old_mhz, old_carrier = (
        axis.values.get(name, absent) for name in ("frequency", "mhz", "carrier_ppm")
    )
    ppm = matching.shifts(axis, acquisition, r)
    ppm = absent if ppm is None else ppm
    from_hz = hz / old_mhz + old_carrier
    _check_agreement(source, np.abs(from_hz - ppm) > _AGREEMENT_PPM, axis, "ppm", "frequency")
    ppm = np.where(np.isnan(from_hz), ppm, from_hz)
    if scale := ppm_scale(acquisition, r):
        mhz, carrier = scale
        unchanged = (old_mhz == mhz) & (old_carrier == carrier) & ~np.isnan(hz)
        hz = np.where(np.isnan(ppm) | unchanged, hz, (ppm - carrier) * mhz)
    elif "frequency" not in axis.values or not (source.own or np.isnan(ppm).all()):
        raise ValueError(
            f"{source.path}: its positions are shifts, but the acquisition has no ppm scale; "
            "give it mhz and carrier_ppm"
        )
    if np.isnan(hz).any():
        raise source.error(
            int(np.argmax(np.isnan(hz))),
            f"the {axis.nucleus or axis.name} position is missing; remove the row or fill it in",
        )
    outside = np.flatnonzero(np.abs(hz) > spectral_widths(acquisition)[r] * 0.5000001)
    if outside.size:
        source.cautions.append(
            f"{window_text(acquisition, r)}, aliases {plural(outside.size, 'peak')} "
            f"({_places(source, outside.tolist())})"
        )
    return hz


def _decay(source: PeakList, axis: Axis, acquisition: Acquisition, r: int) -> Floats:
    """1/s; all NaN if the list has no width in this dimension."""
    absent = np.full(len(source.places), np.nan)
    width = axis.values.get("linewidth", absent)
    if "linewidth" not in axis.values and "linewidth_ppm" in axis.values:
        if acquisition.mhz is None:
            raise ValueError(f"{source.path}: its widths are in ppm, so the acquisition needs mhz")
        width = axis.values["linewidth_ppm"] * abs(acquisition.mhz[r])
    decay = axis.values.get("decay", absent)
    differ = np.abs(decay / np.pi - width) > _AGREEMENT_WIDTH * (1 + np.abs(width))
    _check_agreement(source, differ, axis, "linewidth", "decay")
    if not source.own:
        width = np.where(width == 0, np.nan, width)  # how peak pickers mark one they did not find
    decay = np.where(np.isnan(decay), np.pi * width, decay)
    if (
        not source.own
        and (growing := (decay < 0) & ~(axis.values.get("gaussian", absent) > 0)).any()
    ):
        raise source.error(int(np.argmax(growing)), "a linewidth or decay cannot be negative")
    return decay if np.isnan(decay).all() else _filled(source, decay, f"F{r + 1} width")


def _pseudo_decay(source: PeakList, axis: Axis | None, acquisition: Acquisition, r: int) -> Floats:
    if axis is not None:
        return _filled(source, axis.values["decay"], f"F{r + 1} decay")
    delays = [times for schedule in acquisition.schedules for times in schedule.times.T][r]
    rate = 1 / (np.abs(delays).mean() or 1.0)
    source.cautions.append(
        f"it has no decay for the pseudo dimension F{r + 1}, so took 1 / the mean delay, "
        f"{rate:.3g} 1/s; set pseudo_decay to that of your sample"
    )
    return np.full(len(source.places), rate)


def _amplitude(
    source: PeakList, groups: dict[str, Floats], acquisition: Acquisition, notes: list[str]
) -> Floats:
    if "amplitude" in source.values:
        return _filled(source, source.values["amplitude"], "amplitude")
    ones = np.ones(len(source.places))
    name = next(
        (n for n in ("height", "volume") if np.nan_to_num(source.values.get(n, 0)).any()), ""
    )
    if not name:
        source.defaults.append("it has no heights or volumes, so every peak has amplitude 1")
        return ones
    sizes = _filled(source, source.values[name], name)
    if name == "height":
        unit = peak_heights(_build(groups | {"amplitude": ones}, None), acquisition)
        if not (unit > 0).all():
            raise source.error(int(np.argmin(unit)), "this peak decays before the first sample")
        sizes = sizes / unit
    notes.append(f"Amplitudes are from the list's {name}s, scaled so that the largest is 1.")
    return np.asarray(sizes / np.abs(sizes).max())


def _filled(source: PeakList, values: Floats, what: str) -> Floats:
    gaps = np.flatnonzero(np.isnan(values))
    if not gaps.size:
        return values
    source.cautions.append(
        f"took the median {what} for {plural(gaps.size, 'peak')} without one "
        f"({_places(source, gaps.tolist())})"
    )
    return np.where(np.isnan(values), np.nanmedian(np.abs(values)), values)


def _places(source: PeakList, peaks: list[int]) -> str:
    return listing((source.places[k] for k in peaks), 3)


def _check_agreement(source: PeakList, differ: ArrayLike, axis: Axis, one: str, other: str) -> None:
    if np.any(differ):
        raise source.error(
            int(np.argmax(differ)),
            f"its {axis.name} {one} and {other} disagree; after changing one, empty the other",
        )
