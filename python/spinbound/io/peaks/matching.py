"""Which of a peak list's dimensions is which of the acquisition's."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from spinbound._checks import Floats, count, listing, plural
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.windows import (
    ppm_scale,
    spectral_dimensions,
    spectral_widths,
    window_text,
)
from spinbound.io.nuclei import nucleus_of
from spinbound.io.peaks.listed import POSITIONS, Axis, PeakList

# Two assignments are told apart when one has this many more of the peaks inside a spectral window.
_CLEAR_LEAD = 0.25
_FAR = 2.0  # spectral widths from the carrier, past which a list is not of this spectrum


def choose_list(
    lists: list[tuple[str, PeakList]], acquisition: Acquisition, spectrum: str | None
) -> PeakList:
    """Pick the named list of a file, or the only one with the acquisition's nuclei."""
    path, names = lists[0][1].path, listing(name for name, _ in lists)
    if spectrum is not None:
        if not names:
            raise ValueError(f"{path}: spectrum chooses among the lists of a NEF file; omit it")
        for name, peaks in lists:
            if name.lower() == spectrum.lower().removeprefix("nef_nmr_spectrum_"):
                return peaks
        raise ValueError(f'{path}: it has no spectrum "{spectrum}", only {names}')
    size = len(spectral_dimensions(acquisition))
    fitting = [(n, p) for n, p in lists if len(p.axes) == size and _candidates(p.axes, acquisition)]
    if len(lists) > 1 and len(fitting) != 1:
        raise ValueError(
            f"{path}: {len(fitting) or 'none'} of its peak lists fit the acquisition's nuclei; "
            f"set spectrum to one of {listing(name for name, _ in fitting or lists)}"
        )
    return (fitting or lists)[0][1]


def match_axes(
    peaks: PeakList, acquisition: Acquisition, order: Sequence[int] | None
) -> dict[int, Axis]:
    """Return the list's axis for each spectral dimension of the acquisition."""
    dimensions = spectral_dimensions(acquisition)
    axes = [axis for axis in peaks.axes if axis.has_position]
    if order is not None:
        return dict(zip(dimensions, _ordered(peaks, axes, len(dimensions), order), strict=True))
    if len(axes) > len(dimensions) and len(peaks.places) > 1:  # the plane of a pseudo-3-D list
        axes = [axis for axis in axes if np.ptp(_positions(axis)) != 0]
    if len(axes) != len(dimensions):
        remedy = "; choose among them with order" if len(axes) > len(dimensions) else ""
        raise ValueError(
            f"{peaks.path}: it has positions in {plural(len(axes), 'dimension')} "
            f"({listing(map(describe, axes))}), but the acquisition has {len(dimensions)}{remedy}"
        )
    usual = sorted(axes[::-1] if peaks.direct_first else axes, key=lambda axis: axis.direct)
    candidates = _candidates(usual, acquisition)
    if not candidates:
        nuclei = listing(acquisition.nuclei[r] or "any" for r in dimensions)
        raise ValueError(
            f"{peaks.path}: its dimensions are {listing(map(describe, axes))}, but the "
            f"acquisition's nuclei are {nuclei}; set order to use it anyway"
        )
    outside = [
        sum(np.mean(_distance(axis, acquisition, r) > 0.5) for r, axis in candidate.items())
        for candidate in candidates
    ]
    level = [c for c, n in zip(candidates, outside, strict=True) if n < min(outside) + _CLEAR_LEAD]
    chosen = level[0]
    for r, axis in chosen.items():
        if np.median(_distance(axis, acquisition, r)) > _FAR:
            raise ValueError(
                f"{peaks.path}: its {describe(axis)} lies far outside "
                f"{window_text(acquisition, r)}; check the carrier and the spectral width, or set "
                "order to use it anyway"
            )
    numbered_as_ours = all(axis.name == f"F{r + 1}" for r, axis in chosen.items())
    if len(level) > 1 and (peaks.direct_first or not numbered_as_ours):
        peaks.cautions.append(
            f"neither nuclei nor ranges tell its dimensions apart, so took {spell(chosen)}; "
            "set order to confirm or change that"
        )
    return chosen


def spell(match: dict[int, Axis]) -> str:
    """Say which axis went where."""
    return ", ".join(f"its {axis.name} for F{r + 1}" for r, axis in match.items())


def describe(axis: Axis) -> str:
    """An axis with its nucleus and range."""
    values, unit = _positions(axis), "ppm" if "ppm" in axis.values else "Hz"
    known = values[~np.isnan(values)]
    span = f"at {known.min():.5g} to {known.max():.5g} {unit}" if known.size else ""
    return " ".join(dict.fromkeys(filter(None, [axis.name or "position", axis.nucleus, span])))


def shifts(axis: Axis, acquisition: Acquisition, r: int) -> Floats | None:
    """An axis's ppm, if it has them or Hz from 0 ppm, were it the acquisition's dimension r."""
    if "ppm" not in axis.values and "shift_hz" in axis.values and acquisition.mhz is not None:
        return np.asarray(axis.values["shift_hz"] / abs(acquisition.mhz[r]))
    return axis.values.get("ppm")


def _positions(axis: Axis) -> Floats:
    return next(axis.values[name] for name in POSITIONS if name in axis.values)


def _distance(axis: Axis, acquisition: Acquisition, r: int) -> Floats:
    """Each peak's distance from the carrier, in spectral widths; 0 where that is unknown."""
    hz = axis.values.get("frequency", np.zeros(1))
    ppm = shifts(axis, acquisition, r)
    if ppm is not None and (scale := ppm_scale(acquisition, r)):
        hz = (ppm - scale[1]) * scale[0]
    return np.asarray(np.nan_to_num(np.abs(hz)) / spectral_widths(acquisition)[r])


def _candidates(axes: Sequence[Axis], acquisition: Acquisition) -> list[dict[int, Axis]]:
    """Every assignment that the nuclei allow, that of the given order first."""
    dimensions = spectral_dimensions(acquisition)

    def allowed(r: int, axis: Axis) -> bool:
        ours, theirs = (nucleus_of(name or "") for name in (acquisition.nuclei[r], axis.nucleus))
        return ours is None or theirs is None or ours == theirs

    matches = (dict(zip(dimensions, p, strict=True)) for p in itertools.permutations(axes))
    return [match for match in matches if all(itertools.starmap(allowed, match.items()))]


def _ordered(peaks: PeakList, axes: list[Axis], size: int, order: Sequence[int]) -> list[Axis]:
    numbers = [count("order", number) for number in np.atleast_1d(order).tolist()]
    if len(numbers) != size or len(set(numbers)) != size or max(numbers) > len(axes):
        known = listing(f"{n} is {describe(axis)}" for n, axis in enumerate(axes, 1))
        raise ValueError(
            f"order is {numbers}, but it needs a different dimension of {peaks.path} for each of "
            f"the acquisition's {size}: {known}"
        )
    return [axes[number - 1] for number in numbers]
