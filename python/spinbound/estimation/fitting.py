"""Fit a model to data, from start values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import count, listing, plural
from spinbound._threads import one_pool
from spinbound.acquisition.acquisition import Acquisition
from spinbound.estimation.band import Band, BandObservation, has_bins
from spinbound.estimation.indirect import with_needed_phases
from spinbound.estimation.least_squares import least_squares
from spinbound.estimation.observation import Observation, observe, observe_all
from spinbound.estimation.region import Region
from spinbound.estimation.result import Fit
from spinbound.models.echo_train import EchoTrain
from spinbound.models.model import Model
from spinbound.models.peaks import Peaks
from spinbound.models.problem import Acquisitions, bind

MAX_ITERATIONS = 200


def fit(
    model: Model,
    acquisition: Acquisitions,
    data: ArrayLike | Sequence[ArrayLike],
    *,
    region: ArrayLike | None = None,
    exclude: ArrayLike | None = None,
    max_iterations: int = MAX_ITERATIONS,
) -> Fit:
    """Fit a model to time-domain data by weighted least squares, from the model's values.

    In Gaussian noise this is the maximum-likelihood estimate, or with priors the most probable
    one. Frequencies should start within about a linewidth; amplitudes and phases can be anything.
    Peaks without an `indirect_phase` get a free one if hypercomplex data clearly need it.

    Parameters
    ----------
    model
        The start values, with what is fixed, tied, limited or has a prior.
    acquisition, data
        One of each, or lists of them. An acquisition without sigma gets one from its residual.
    region, exclude
        ``(low, high)`` in Hz in the direct dimension: the part of the spectrum to fit, and a part
        to leave out, such as water, or a list of those. Lines out there need no model.
    max_iterations
        The most steps to take.

    Warns
    -----
    SpinboundWarning
        If it does not converge, the residual is far above the noise, or an error is infinite.
    """
    problem = bind(model, acquisition)
    listed = not isinstance(acquisition, Acquisition)
    steps = count("max_iterations", max_iterations)
    with one_pool(problem.size**3):
        if listed:
            observations = observe_all(data, problem.acquisitions)  # type: ignore[arg-type]
        else:
            observations = [observe(data, problem.acquisitions[0])]  # type: ignore[arg-type]
        if region is None and exclude is None:
            result = _fit(model, observations, steps, listed)
        else:
            regions = [_direct_region(each, region, exclude) for each in problem.acquisitions]
            result = _fit_regions(model, observations, regions, steps, listed)
    result._warn()
    return result


def _fit_regions(
    model: Model,
    observations: Sequence[Observation],
    regions: Sequence[Region],
    steps: int,
    listed: bool,
) -> Fit:
    # The first fit takes the tails of the model's own lines for outside signal, which costs
    # precision. The second sees only what the model leaves.
    first = _fit(model, _banded(observations, observations, regions), steps, listed=True)
    rests = [o.like(rest) for o, rest in zip(observations, first.residual, strict=True)]
    banded = _banded(observations, rests, regions)
    result = least_squares(first.model, banded, max_iterations=steps, listed=listed, near=True)
    result._amend(first._outcome.notes, _unseen(model, result, regions))
    return result


def _unseen(start: Model, result: Fit, regions: Sequence[Region]) -> list[str]:
    """Name the lines that start outside every region, and that their tails do not reveal."""
    if not isinstance(start, Peaks | EchoTrain) or not len(start):
        return []
    direct = start.frequency.reshape(len(start), -1)[:, -1]
    inside = np.any([region.holds(direct, len(region.box) - 1) for region in regions], axis=0)
    lost = ~inside & np.isin(start._indices("amplitude"), result._undetected())
    if not lost.any():
        return []
    names = listing(start.labels[k] if start.labels else str(k) for k in np.flatnonzero(lost))
    return [
        f"region and exclude leave out {plural(int(lost.sum()), 'line')} of the model ({names}), "
        "whose values mean nothing: remove such lines, or widen the region"
    ]


def _fit(model: Model, observations: Sequence[Observation], steps: int, listed: bool) -> Fit:
    freed = None
    unphased = isinstance(model, Peaks) and "indirect_phase" not in model.parameters
    phased = [each for each in observations if any(each.acquisition.hypercomplex)]
    if isinstance(model, Peaks) and unphased and len(model) and phased:
        freed = with_needed_phases(model, phased[0])
    start = model if freed is None else freed
    result = least_squares(start, observations, max_iterations=steps, listed=listed)
    if freed is not None:
        result._amend(["the data have indirect phases, so each peak got a free indirect_phase"])
    return result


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
) -> list[Observation]:
    return [
        BandObservation(each.data, each.acquisition, Band(rest, region))
        for each, rest, region in zip(observations, outside, regions, strict=True)
    ]
