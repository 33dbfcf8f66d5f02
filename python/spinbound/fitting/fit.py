"""Fit a model to data, from start values."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, count, listing, positive
from spinbound._threads import one_pool
from spinbound.acquisition.acquisition import Acquisition
from spinbound.fitting.errors.assessment import ErrorsOption, checked_errors
from spinbound.fitting.least_squares import Estimate, least_squares
from spinbound.fitting.phases import (
    added_entries,
    with_read_phases,
    with_simplest_phases,
    without_zeros,
)
from spinbound.fitting.region.region import Region
from spinbound.fitting.region.tails import band_of, has_bins
from spinbound.fitting.result import Fit, warned
from spinbound.fitting.solver.marquardt import Effort
from spinbound.fitting.solver.objective import residual_of
from spinbound.fitting.solver.structure import structure_of
from spinbound.models.model import Model
from spinbound.models.problem import Acquisitions, Problem, bind
from spinbound.spectra.observation import Observation, observe, observe_all

MAX_ITERATIONS = Effort().steps


def fit(
    model: Model,
    acquisition: Acquisitions,
    data: ArrayLike | Sequence[ArrayLike],
    *,
    region: ArrayLike | None = None,
    exclude: ArrayLike | None = None,
    errors: ErrorsOption = "auto",
    max_iterations: int = MAX_ITERATIONS,
    time_limit: float | None = None,
) -> Fit:
    """Return the `Fit` of a model to time-domain data by weighted least squares, from its values.

    In Gaussian noise this is the maximum-likelihood estimate, or with priors the most probable
    one. Frequencies should start within about a linewidth; amplitudes and phases can be anything.
    Peaks without an `indirect_phase` get one if hypercomplex data clearly need it.

    Parameters
    ----------
    model
        The start values, with what is fixed, tied, limited or has a prior.
    acquisition, data
        One of each, or lists of them. An acquisition without sigma gets one from its residual.
    region, exclude
        ``(low, high)`` in Hz in the direct dimension: the part of the spectrum to fit, and a part
        to leave out, such as water, or a list of those. Lines out there need no model.
    errors
        "bound" gives the Cramér-Rao bound, and "jackknife" what the scatter of the increments
        shows, or in a single FID the residual around each line. "auto" keeps the bound where the
        data agree with it.
    max_iterations
        The most steps to take.
    time_limit
        Seconds after which to take no more steps. The errors are still worked out after that.

    Warns
    -----
    SpinboundWarning
        If it does not converge, the residual is far above the noise, or an error is infinite.

    Examples
    --------
    >>> peak, acq = sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> print(sb.fit(peak, acq, sb.simulate(peak, acq, seed=1)).model.frequency.round())
    [[120.]]
    """
    problem, errors = bind(model, acquisition), checked_errors(errors)
    listed = not isinstance(acquisition, Acquisition)
    effort = Effort(count("max_iterations", max_iterations), deadline(time_limit))
    with one_pool(0):
        if listed:
            checked = observe_all(data, problem.acquisitions)  # type: ignore[arg-type]
        else:
            checked = [observe(data, problem.acquisitions[0])]  # type: ignore[arg-type]
        arrays, observations = zip(*checked, strict=True)
        regions = []
        if region is not None or exclude is not None:
            regions = [_direct_region(each, region, exclude) for each in problem.acquisitions]
        estimate = _estimate(model, _banded(observations, observations, regions), effort)
        if regions:
            # That fit took the tails of the model's own lines for outside signal, which costs
            # precision. The second sees only what the model leaves.
            whole, theta = bind(estimate.model, acquisition), estimate.model._values
            rests = [residual_of(whole, theta, observations, i) for i in range(len(regions))]
            banded = _banded(observations, rests, regions)
            estimate = least_squares(estimate.model, banded, effort, pending=np.array([np.inf]))
    notes = []
    if estimate.model.parameters.keys() - model.parameters.keys():
        notes.append("the data have indirect phases, so the peaks got an indirect_phase")
    left_out = _left_out(problem, model._values, regions)
    doubts = _strays(problem, model, estimate, left_out)
    return warned(Fit(estimate, arrays, listed, notes, doubts, left_out, errors, regions))


def deadline(time_limit: float | None) -> float:
    """Return the reading of the clock at which a time limit that starts now runs out."""
    return math.inf if time_limit is None else time.monotonic() + positive("time_limit", time_limit)


def _estimate(model: Model, observations: Sequence[Observation], effort: Effort) -> Estimate:
    freed = with_read_phases(model, observations)
    if freed is model:
        return least_squares(model, observations, effort)
    phased, pending = with_simplest_phases(freed, observations, added_entries(model, freed), effort)
    return least_squares(without_zeros(model, phased), observations, effort, pending=pending)


def _strays(problem: Problem, start: Model, estimate: Estimate, left_out: list[int]) -> list[str]:
    """Name the labelled lines that end over three of the usual linewidths from their starts."""
    if not any(group.labels for group in start._layout.groups.values()):
        return []
    names: dict[str, None] = {}
    pairs = structure_of(problem).geometries, structure_of(estimate.problem).geometries
    for before, after in zip(*pairs, strict=True):
        if before.placed and len(before) and start._layout.group_of(before.amplitude_at[0]).labels:
            shapes = after.shapes(estimate.model._values)
            moved = np.abs(shapes[:, 0] - before.frequency(start._values))
            far = (moved > 3 * np.median(shapes[:, 1], axis=0) / np.pi).any(axis=1)
            entries = np.setdiff1d(before.amplitude_at[far], left_out)
            names |= dict.fromkeys(map(start._layout.row_name, entries))
    sentence = (
        f"{listing(names)} ended far from the start, and may be on another peak's signal: "
        "relax(start=...), or --search, keeps listed peaks in their places"
    )
    return [sentence] if names else []


def _left_out(problem: Problem, start: Floats, regions: Sequence[Region]) -> list[int]:
    """The entries of the amplitudes of lines that start outside every region."""
    seen: dict[int, bool] = {}
    for geometry, region in zip(
        structure_of(problem).geometries if regions else (), regions, strict=True
    ):
        inside = region.holds_lines(geometry.frequency(start)) | (not geometry.placed)
        for entry, flag in zip(geometry.amplitude_at.tolist(), inside, strict=True):
            seen[entry] = seen.get(entry, False) or flag
    return [entry for entry, flag in seen.items() if not flag]


def _direct_region(
    acquisition: Acquisition, region: ArrayLike | None, exclude: ArrayLike | None
) -> Region:
    chosen = Region(acquisition, region, exclude)
    if chosen.bounded[:-1].any():
        raise ValueError("fit takes a region in the direct dimension only: give one (low, high)")
    if not has_bins(acquisition):
        raise ValueError(
            "region and exclude need a complex direct dimension with even times and equal scans: "
            "otherwise give the unwanted lines a place in the model"
        )
    return chosen


def _banded(
    observations: Sequence[Observation], outside: Sequence[Observation], regions: Sequence[Region]
) -> Sequence[Observation]:
    """The data through the regions' bands, if there are regions."""
    triples = zip(observations, outside, regions, strict=False)
    return [each.through(band_of(region, rest)) for each, rest, region in triples] or observations
