"""The peaks' intensities in each plane, which are linear once their shapes are known."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spinbound._checks import Bools, Complexes, Floats, Ints
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.band import Band
from spinbound.models.peaks import Peaks
from spinbound.models.signal import scans_of_data, whiten
from spinbound.series.drift import drifting
from spinbound.series.planes import Stack, factors

# Of the jackknife. With fewer its errors are too rough to use, and more only take longer.
_FEWEST_GROUPS, _MOST_GROUPS = 8, 64
_MISFIT = 3.0  # the residual over the noise, above which noise is the lesser error
_TAPER = 0.15  # of the usual line's lifetime; it adds up to a third to the variance from noise
_SINGULAR = 1e-11  # an eigenvalue of the shapes' correlation matrix that is lost in rounding


class Intensities(NamedTuple):
    """What the planes say of F peaks."""

    values: Floats  # (F, planes); nan where undetermined
    bound: Floats  # their errors in white noise
    std: Floats  # their errors on these data, but for a factor common to all planes
    shifts: Floats  # (groups, F, planes): what leaving out each group of increments changes
    sigma: float
    white: Floats | None = None  # such shifts for white noise, if it correlates the planes
    drifts: Bools | bool = False  # (F,): it moves from plane to plane, where that was tested


@dataclass(frozen=True, eq=False)
class Weighting:
    """Brings rows of data, and the factors of peaks, to where the noise is white and even."""

    acquisition: Acquisition
    band: Band | None
    taper: Floats | float = 1.0  # of the FIDs

    def data(self, values: Complexes) -> Complexes:
        """From ``(..., *acquisition.shape)`` to ``(..., rows, bins)``."""
        own = self.acquisition
        rows = whiten(values, own) * (np.sqrt(scans_of_data(own)) * self.taper)
        rows = rows.reshape(*values.shape[: -len(own.shape)], -1, own.shape[-1])
        return self.band.apply(rows) if self.band else rows

    def factors(self, peaks: Peaks) -> tuple[Complexes, Complexes]:
        """``(rows, F)`` and ``(bins, F)``."""
        own = self.acquisition
        rows, direct = factors(peaks, own)
        roots = np.broadcast_to(np.sqrt(scans_of_data(own)), own.shape).reshape(len(rows), -1)
        along = roots.max(axis=0) / roots.max() * self.taper
        direct = whiten(direct.T, own) * along
        return rows * roots.max(axis=1)[:, None], (
            self.band.apply(direct) if self.band else direct
        ).T


def points_of_rows(acquisition: Acquisition, axis: int | None = None) -> Ints:
    """For each FID, its point in one schedule, or in the product of all but the direct one."""
    points = np.zeros(1, np.int64)
    for s, each in enumerate(acquisition.schedules[:-1]):
        own = np.repeat(np.arange(len(each)), each.rows // len(each))
        size = len(each) if axis in (None, s) else 1
        points = (points[:, None] * size + own % size).ravel()
    return points


def of_stack(stack: Stack, peaks: Peaks, band: Band | None, floor: float) -> Intensities:
    """Solve for all peaks in each plane, and repeat without each group of increments.

    A shape that is slightly wrong scales a peak's intensity alike in all planes, and no rate or
    ratio depends on that. So the jackknife's shifts count only across the peak's own profile.
    `floor` is the noise between the lines, which serves where even the residual has more.

    A strong line whose shape changes from plane to plane, as water's does by radiation damping,
    leaves a tail under all others. That is smooth, so it lies in the FID's first points. Where
    misfit far exceeds the noise they are faded in, which is a baseline correction of each plane.
    """
    own = stack.acquisition
    found, misfit = _solved(stack, peaks, Weighting(own, band), own.sigma, floor)
    if misfit < _MISFIT * found.sigma:
        return found
    times = own.schedules[-1].times[:, -1]
    lifetime = 1 / max(float(np.median(peaks.decay[:, -1])), 1 / np.ptp(times))
    taper = np.sqrt(-np.expm1(-(((times - times.min()) / (_TAPER * lifetime)) ** 2)))
    return _solved(stack, peaks, Weighting(own, band, taper), found.sigma, floor)[0]


def _solved(
    stack: Stack, peaks: Peaks, weighting: Weighting, sigma: float | None, floor: float
) -> tuple[Intensities, float]:
    """The intensities under one weighting, and the rms of what they leave."""
    band, roots = weighting.band, np.sqrt(stack.scans)
    data = weighting.data(stack.data) * roots[:, None, None]
    rows, direct = weighting.factors(peaks)
    overlap = direct.conj().T @ direct
    root, lost = inverse_root(((rows.conj().T @ rows) * overlap).real)
    sums = np.array([(rows.conj() * (plane @ direct.conj())).real.sum(axis=0) for plane in data])
    values = root @ (root.T @ sums.T)
    for plane, own in zip(data, values.T, strict=True):
        plane -= (rows * own) @ direct.T

    free = 2 * len(rows) * (band.rank if band else len(direct)) - root.shape[1]
    sigma = sigma or min(_noise(data, free), floor)
    misfit = float(np.linalg.norm(data) / np.sqrt(len(data) * max(free, 1)))
    bound = np.outer(sigma * np.linalg.norm(root, axis=1), np.ones(len(roots)))

    shifts = left_out(data, rows, direct, root, points_of_rows(stack.acquisition))
    shifts, std = without_common_factor(shifts, values)
    std = np.maximum(bound, std)
    variance = np.mean((sigma * std / np.maximum(bound, 1e-300)) ** 2, axis=1)
    drifts = drifting(data, weighting.factors, peaks, values, variance) & ~lost
    values[lost], bound[lost], std[lost] = np.nan, np.inf, np.inf
    found = Intensities(values / roots, bound / roots, std / roots, shifts / roots, sigma)
    return found._replace(drifts=drifts), misfit


def left_out(
    residual: Complexes, rows: Complexes, direct: Complexes, root: Floats, points: Ints
) -> Floats:
    """The jackknife's shifts, ``(groups, F, planes)``. `points` has one for each FID of a plane."""
    count, overlap = min(int(points.max()) + 1, _MOST_GROUPS), direct.conj().T @ direct
    shifts = np.zeros((count if count >= _FEWEST_GROUPS else 0, len(root), len(residual)))
    for g in range(len(shifts)):
        left = points % count == g
        scores = (rows[left].conj() * (residual[:, left] @ direct.conj())).real.sum(axis=1)
        share = root.T @ ((rows[left].conj().T @ rows[left]) * overlap).real @ root
        rest = (1 + 1e-6) * np.eye(len(share)) - share
        shifts[g] = root @ np.linalg.solve(rest, root.T @ scores.T) * np.sqrt(1 - 1 / count)
    return shifts


def without_common_factor(shifts: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The shifts across each peak's own profile, and the errors that they stand for."""
    profile = values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-300)
    across = shifts - (shifts * profile).sum(axis=2, keepdims=True) * profile
    return across, np.sqrt((across**2).sum(axis=0) / np.maximum(1 - profile**2, 1e-9))


def about_law(
    residual: Complexes, weighting: Weighting, peaks: Peaks, planes: Ints, law: Floats, sigma: float
) -> Intensities:
    """Each peak's intensities with all other peaks held to `law`, ``(F, planes)``.

    A plane with few increments cannot determine all peaks at once. `planes` has one for each FID.
    """
    rows, direct = weighting.factors(peaks)
    scores, sizes = np.zeros((2, *law.T.shape))
    np.add.at(scores, planes, (rows.conj() * (weighting.data(residual) @ direct.conj())).real)
    np.add.at(sizes, planes, np.abs(rows) ** 2 * (np.abs(direct) ** 2).sum(axis=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        values, bound = law + (scores / sizes).T, sigma / np.sqrt(sizes.T)
    return Intensities(values, bound, bound, np.zeros((0, *law.shape)), sigma)


def inverse_root(gram: Floats) -> tuple[Floats, Bools]:
    """W with ``W @ W.T`` the inverse where there is one, and the peaks for which there is none."""
    scale = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    sizes, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = sizes > _SINGULAR
    lost = (vectors[:, ~kept] ** 2).sum(axis=1) > 1e-6
    return scale[:, None] * vectors[:, kept] / np.sqrt(sizes[kept]), lost


def _noise(residual: Complexes, free: int) -> float:
    """What shapes miss follows the few profiles of the peaks, so other mixes of planes lack it."""
    flat = residual.reshape(len(residual), -1).view(np.float64)
    if free < 20 * len(flat):  # too few values to tell such mixes apart
        return float(np.sqrt((flat**2).sum() / len(flat) / max(free, 1)))
    powers = np.linalg.eigvalsh(flat @ flat.T)
    return float(np.sqrt(max(powers[(len(flat) - 1) // 2], 1e-15 * powers[-1], 1e-300) / free))
