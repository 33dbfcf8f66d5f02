"""Rates and intensities from a series of planes."""

from __future__ import annotations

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
from spinbound.models.peaks import Peaks
from spinbound.models.problem import bind
from spinbound.series import intensities
from spinbound.series.intensities import Weighting
from spinbound.series.laws import PROTON, LawName, SeriesLaw
from spinbound.series.planes import (
    Stack,
    in_dimensions,
    locate,
    planes_of,
    pseudo_dimension,
    retimed,
    stacked,
    with_pseudo,
)
from spinbound.series.result import Rates, Series
from spinbound.series.search import SeriesSearch
from spinbound.spectra.observation import observe

MAX_PEAKS = 600
# A sum of so few free planes can cancel a peak, as a negative NOE does, and gains little.
_FEW_PLANES = 4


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
        if (stack := stacked(array, acquisition)) is None:
            series = _scattered(listed, acquisition, array, chosen, values, search)
        else:
            stack = replace(stack, values=_values(values, stack.values, chosen))
            band, noise = search.band(array, acquisition), observation.floor()
            floor = np.sqrt(noise.variance) if noise and noise.variance else np.inf
            series = _in_planes(listed, acquisition, stack, chosen, search, band, floor)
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


def _in_planes(
    listed: Peaks | None,
    acquisition: Acquisition,
    stack: Stack,
    law: SeriesLaw,
    search: SeriesSearch,
    band: Band | None,
    floor: float,
) -> Series:
    """Search one weighted sum of the planes; the rest is linear, or one peak at a time."""
    r, plane = pseudo_dimension(acquisition), stack.acquisition
    start = listed and in_dimensions(listed, [d for d in range(acquisition.ndim) if d != r])
    total = np.tensordot(_weights(stack, law, band), stack.data, 1)
    fit, shapes, doubts = search.run(total, plane.replace(sigma=None), start)
    found = intensities.of_stack(stack, shapes, band, floor)

    rates = Rates.unknown(len(found.values))
    for k in range(len(found.values) if law.unknowns else 0):
        if curve := law.fitted(stack.values, found.values[k], np.sqrt(stack.scans)):
            rates.rate[k], rates.amplitude[k], rates.plateau[k], slopes = curve
            rates.bound[k] = np.linalg.norm(slopes * found.bound[k])
            rates.std[k] = max(rates.bound[k], np.linalg.norm(found.shifts[:, k] @ slopes))
    usable = rates.rate > 0
    typical = np.median(rates.rate[usable]) if usable.any() else 0.0
    model = with_pseudo(
        shapes,
        r,
        np.where(usable, rates.amplitude, np.nan_to_num(found.values[:, np.argmin(stack.values)])),
        np.where(usable, rates.rate, typical),
    )
    measured = acquisition.replace(sigma=found.sigma)
    if law.unknowns == 2:
        # Where peaks of different rates overlap, the errors of their shapes count too.
        measured = retimed(measured, law.exponent(stack.values))
        whole = crlb(model, measured, progress=False).std["decay"][:, r]
        np.maximum(rates.bound, np.where(usable & np.isfinite(whole), whole, 0), out=rates.bound)
        np.maximum(rates.std, rates.bound, out=rates.std)
    return Series(law, stack.values, found, rates, model, measured, doubts, listed, fit)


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


def _scattered(
    listed: Peaks | None,
    acquisition: Acquisition,
    data: Complexes,
    law: SeriesLaw,
    given: ArrayLike | None,
    search: SeriesSearch,
) -> Series:
    """Where planes differ in their increments, shapes and rates must be fitted together."""
    if law.unknowns != 2:
        raise ValueError(
            f"the law {law.name!r} needs the same increments in every plane, and these differ: "
            'only "exponential" and "diffusion" can fit them'
        )
    r, (values, plane_of) = pseudo_dimension(acquisition), planes_of(acquisition)
    exponent = law.exponent(values := _values(given, values, law))
    unit = 1.0 if law.name == "exponential" else exponent.max()
    own, axis = retimed(acquisition, exponent / unit), locate(acquisition)[0]

    fit, model, doubts = search.run(data, own, listed, "auto")
    residual = np.asarray(fit.residual)
    rate, std, bound = (
        v[:, r] / unit for v in (model.decay, fit.std["decay"], fit.bound.std["decay"])
    )
    rates = Rates(rate, std, bound, model.amplitude, np.zeros(len(model)))
    planes = plane_of[intensities.points_of_rows(own, axis)]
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
