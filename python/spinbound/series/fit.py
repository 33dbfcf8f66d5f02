"""Rates and intensities from a series of planes."""

from __future__ import annotations

import time
import warnings
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Complexes, Floats, SpinboundWarning, count, plural, reals
from spinbound._tasks import Progress, ProgressOption
from spinbound._threads import one_pool
from spinbound.acquisition.acquisition import Acquisition, check_one
from spinbound.acquisition.band import Band
from spinbound.bounds.bound import crlb
from spinbound.fitting.fit import deadline
from spinbound.fitting.region.region import Region
from spinbound.fitting.result import Fit
from spinbound.models.peaks import Peaks
from spinbound.models.problem import bind
from spinbound.series import intensities
from spinbound.series.intensities import Intensities, Weighting
from spinbound.series.laws import PROTON, LawName, SeriesLaw
from spinbound.series.planes import (
    Stack,
    in_dimensions,
    planes_of,
    pooled,
    pseudo_dimension,
    retimed,
    stacked,
    with_pseudo,
)
from spinbound.series.result import Rates, Series
from spinbound.series.scattered import ScatteredPlanes, planes_of_rows
from spinbound.series.search import SeriesSearch
from spinbound.spectra.observation import observe

MAX_PEAKS = 600
# A sum of so few free planes can cancel a peak, as a negative NOE does, and gains little.
_FEW_PLANES = 4
_SEARCHES = 3  # of planes that differ: one alone, then all, and again if that found more lines


def fit_series(
    peaks: Peaks | None,
    acquisition: Acquisition,
    data: ArrayLike,
    law: LawName = "exponential",
    region: ArrayLike | None = None,
    *,
    exclude: ArrayLike | None = None,
    values: ArrayLike | None = None,
    big_delta: float | None = None,
    little_delta: float | None = None,
    gamma: float = PROTON,
    lineshape: Literal["lorentzian", "voigt", "multiplet"] = "multiplet",
    max_peaks: int = MAX_PEAKS,
    time_limit: float | None = None,
    progress: ProgressOption = None,
) -> Series:
    """Fit the rate of each peak in time-domain data that have a pseudo dimension.

    Positions and shapes are shared by the planes. Peaks that the list lacks are found and fitted
    too, so that they do not disturb the listed ones.

    Parameters
    ----------
    peaks
        The assigned peaks, with or without the pseudo dimension. None reports all that are found.
    law
        "exponential", ``A·exp(-rate·t)``; "recovery", the same plus a plateau; "diffusion", where
        the planes' values are gradient strengths; or "free", which gives only intensities.
    region, exclude
        ``(low, high)`` in Hz in the direct dimension, as for `fit`.
    values
        Each plane's delay, gradient, count or offset, in place of the acquisition's.
    big_delta, little_delta, gamma
        For diffusion: the seconds from one gradient to the next, those of one gradient, and the
        gyromagnetic ratio in rad/(s·T). With gradients in G/cm, the rate is then D in m²/s.
    lineshape, max_peaks, time_limit, progress
        Those of the search; see `relax`.

    Returns
    -------
    Series
        Rates and intensities of the listed peaks, in their order, with errors.

    Warns
    -----
    SpinboundWarning
        If a peak does not follow the law, has no rate, or is not where the list puts it.

    Examples
    --------
    >>> delays = sb.Schedule([0, 0.05, 0.1, 0.2], pseudo=True)
    >>> acq = sb.Acquisition([delays, sb.uniform(128, 1e-3)], sigma=0.02)
    >>> data = sb.simulate(sb.Peaks(1, [[0, 120]], [[8, 20]]), acq, seed=1)
    >>> print(sb.fit_series(None, acq, data).rate.round())
    [8.]
    """
    check_one(acquisition)
    chosen = SeriesLaw.checked(law, big_delta, little_delta, gamma)
    r = pseudo_dimension(acquisition)
    if Region(acquisition, region, exclude).bounded[:-1].any():
        raise ValueError("a series takes a region in the direct dimension only: give (low, high)")
    limits = None if region is None else Region(acquisition, region, None).box[-1]
    limits = None if limits is None or np.isinf(limits).any() else limits
    listed = _listed(peaks, acquisition, r, Region(acquisition, limits, exclude))

    most, end = count("max_peaks", max_peaks), deadline(time_limit)
    with one_pool(0), Progress("series", most, progress) as shown:
        search = SeriesSearch(limits, exclude, lineshape, most, end, shown.reach)
        array, observation = observe(data, acquisition)
        stack, noise = stacked(array, acquisition), observation.floor()
        own = _values(values, stack.values if stack else planes_of(acquisition)[0], chosen)
        floor = np.sqrt(noise.variance) if noise and noise.variance else np.inf
        if stack is None and chosen.unknowns == 2:
            series = _together(listed, acquisition, array, chosen, own, search)
        else:
            start = listed and in_dimensions(listed, [d for d in range(acquisition.ndim) if d != r])
            band = search.band(array, acquisition)
            if stack is None:
                found = _scattered(
                    start, Weighting(acquisition, band), array, chosen, search, floor
                )
            else:
                found = _stacked(start, replace(stack, values=own), chosen, search, band, floor)
            series = _peak_by_peak(listed, acquisition, chosen, own, *found)
    if series._doubts:
        warnings.warn(". Also, ".join(series._doubts), SpinboundWarning, stacklevel=2)
    return series


def _listed(peaks: Peaks | None, acquisition: Acquisition, r: int, region: Region) -> Peaks | None:
    """The list in all dimensions of the acquisition."""
    if peaks is None:
        return None
    if not isinstance(peaks, Peaks):
        raise TypeError(f"peaks must be Peaks, as from read_peaks, or None, not {peaks!r:.60}")
    if peaks.frequency.shape[1] == acquisition.ndim - 1:
        peaks = with_pseudo(peaks, r, peaks.amplitude, np.ones(len(peaks)))
    bind(peaks, acquisition)
    if len(outside := np.flatnonzero(~region.holds_lines(peaks.frequency))):
        raise ValueError(
            f"region and exclude leave out {plural(len(outside), 'listed peak')}, such as "
            f"{peaks._layout.row_name(int(outside[0]))}: widen the region, or shorten the list"
        )
    return peaks


def _values(given: ArrayLike | None, own: Floats, law: SeriesLaw) -> Floats:
    values = own if given is None else reals("values", given)
    if values.shape != own.shape:
        raise ValueError(f"values has shape {values.shape}, but there are {len(own)} planes")
    law.check(values)
    return values


def _stacked(
    start: Peaks | None,
    stack: Stack,
    law: SeriesLaw,
    search: SeriesSearch,
    band: Band | None,
    floor: float,
) -> tuple[Fit, Peaks, Intensities, list[str]]:
    """Search one weighted sum of the planes; the rest is linear."""
    total = np.tensordot(_weights(stack, law, band), stack.data, 1)
    fit, shapes, doubts = search.run(total, stack.acquisition.replace(sigma=None), start)
    return fit, shapes, intensities.of_stack(stack, shapes, band, floor), doubts


def _scattered(
    start: Peaks | None,
    weighting: Weighting,
    data: Complexes,
    law: SeriesLaw,
    search: SeriesSearch,
    floor: float,
) -> tuple[Fit, Peaks, Intensities, list[str]]:
    """Search the plane that shows most, and then all as one.

    A peak whose profile is not the common one would fill that plane with t1 noise. So each search
    tells the next what to take out.
    """
    acquisition, plane = weighting.acquisition, planes_of_rows(weighting.acquisition)
    energy = (np.abs(weighting.data(data)) ** 2).sum(axis=1)
    reference = int(np.argmax(np.bincount(plane, energy) * np.bincount(plane)))
    profile, alike, before = np.eye(plane.max() + 1)[reference], data, 0
    for _ in range(1 if law.name == "free" and len(profile) <= _FEW_PLANES else _SEARCHES):
        total, own = pooled(alike, acquisition, profile)
        fit, shapes, doubts = search.run(total, own.replace(sigma=None), start)
        planes = ScatteredPlanes(data, weighting, shapes, floor)
        settled = planes.refine()
        if len(shapes) <= before or time.monotonic() > search.deadline:
            break
        before = len(shapes)
        profile, alike = planes.alike(data, reference)
    doubts += ["the shapes did not settle, so the errors may be too small"] * (not settled)
    others = [d for d in range(acquisition.ndim) if not acquisition.pseudo[d]]
    return fit, in_dimensions(planes.model, others), planes.intensities(), doubts


def _peak_by_peak(
    listed: Peaks | None,
    acquisition: Acquisition,
    law: SeriesLaw,
    values: Floats,
    fit: Fit,
    shapes: Peaks,
    found: Intensities,
    doubts: list[str],
) -> Series:
    """Fit the law to each peak's intensities."""
    r, rates = pseudo_dimension(acquisition), Rates.unknown(len(found.values))
    for k in range(len(found.values) if law.unknowns else 0):
        known = np.isfinite(found.bound[k])
        bound = found.bound[k, known]
        if curve := law.fitted(values[known], found.values[k, known], 1 / bound):
            rates.rate[k], rates.amplitude[k], rates.plateau[k], slopes = curve
            white = np.diag(bound) if found.white is None else found.white[:, k, known]
            rates.bound[k] = np.linalg.norm(white @ slopes)
            rates.std[k] = max(rates.bound[k], np.linalg.norm(found.shifts[:, k, known] @ slopes))
    usable = rates.rate > 0
    typical = np.median(rates.rate[usable]) if usable.any() else 0.0
    model = with_pseudo(
        shapes,
        r,
        np.where(usable, rates.amplitude, np.nan_to_num(found.values[:, np.argmin(values)])),
        np.where(usable, rates.rate, typical),
    )
    measured = acquisition.replace(sigma=found.sigma)
    if law.unknowns == 2:
        # Where peaks of different rates overlap, the errors of their shapes count too.
        measured = retimed(measured, law.exponent(values))
        whole = crlb(model, measured, progress=False).std["decay"][:, r]
        np.maximum(rates.bound, np.where(usable & np.isfinite(whole), whole, 0), out=rates.bound)
        np.maximum(rates.std, rates.bound, out=rates.std)
    return Series(law, values, found, rates, model, measured, doubts, listed, fit)


def _weights(stack: Stack, law: SeriesLaw, band: Band | None) -> Floats:
    """The mix of planes with the most signal, in which peaks keep their signs."""
    roots = np.sqrt(stack.scans)
    rows = Weighting(stack.acquisition, band).data(stack.data).reshape(len(roots), -1)
    flat = np.ascontiguousarray(rows).view(np.float64) * roots[:, None]
    gram = flat @ flat.T
    reference = np.argmax(stack.values if law.name == "recovery" else gram.diagonal())
    mix = np.linalg.eigh(gram)[1][:, -1]
    mix = np.maximum(mix * np.sign(mix[reference]), 0.0)
    if not mix.any() or (law.name == "free" and len(roots) <= _FEW_PLANES):
        mix = np.eye(len(roots))[reference]
    return np.asarray(mix * roots / np.linalg.norm(mix))


def _together(
    listed: Peaks | None,
    acquisition: Acquisition,
    data: Complexes,
    law: SeriesLaw,
    values: Floats,
    search: SeriesSearch,
) -> Series:
    """Search and fit the shapes and rates of plain decays at once, which suits any schedule."""
    r, exponent = pseudo_dimension(acquisition), law.exponent(values)
    unit = 1.0 if law.name == "exponential" else exponent.max()
    own = retimed(acquisition, exponent / unit)

    fit, model, doubts = search.run(data, own, listed, "auto")
    residual = np.asarray(fit.residual)
    rate, std, bound = (
        v[:, r] / unit for v in (model.decay, fit.std["decay"], fit.bound.std["decay"])
    )
    rates = Rates(rate, std, bound, model.amplitude, np.zeros(len(model)))
    planes = planes_of_rows(acquisition)
    sigma = float(np.ravel(fit.sigma)[0])
    weighting = Weighting(own, search.band(residual, own))
    found = intensities.about_law(residual, weighting, model, planes, rates.at(exponent), sigma)
    with np.errstate(invalid="ignore"):
        found = found._replace(std=found.bound * np.fmax(std / bound, 1.0)[:, None])
    return Series(
        law,
        values,
        found,
        rates,
        model,
        retimed(acquisition, exponent).replace(sigma=sigma),
        doubts,
        listed,
        fit,
    )
