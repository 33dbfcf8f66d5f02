"""One run of a Monte Carlo study: simulate, estimate, and line the estimate up with the truth."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from spinbound._checks import Floats, listing, plural, reals
from spinbound.acquisition.acquisition import Acquisition
from spinbound.fitting.least_squares import least_squares
from spinbound.fitting.region.region import Region
from spinbound.fitting.result import Fit
from spinbound.fitting.solver.marquardt import Effort
from spinbound.models.model import Model
from spinbound.models.problem import bind
from spinbound.models.signal import simulate
from spinbound.montecarlo.matching import matched, wrapped
from spinbound.picking.relax import Request, find_lines, kind_of_line
from spinbound.spectra.observation import observe_all

Estimator = Literal["fit", "relax"] | Callable[[Any, Any], Model | Fit | Mapping[str, Any]]


@dataclass(frozen=True)
class Study:
    """All that a worker needs to make runs at one noise level."""

    model: Model
    acquisitions: tuple[Acquisition, ...]
    listed: bool  # whether the user gave a list of acquisitions
    estimator: Estimator
    seed: np.random.SeedSequence

    def run(self, first: int, stop: int) -> list[Floats | str]:
        """Return each run's estimate of the model's vector, or why it has none."""
        outcomes: list[Floats | str] = []
        for run in range(first, stop):
            own = np.random.SeedSequence(self.seed.entropy, spawn_key=(*self.seed.spawn_key, run))
            rng = np.random.default_rng(own)
            data = simulate(self.model, self.acquisitions, rng)
            try:
                outcomes.append(self._aligned(self._estimate(data, rng)))
            except _Failed as failure:
                outcomes.append(str(failure))
            except Exception as error:
                outcomes.append(f"{type(error).__name__}: {error}")
        return outcomes

    def _estimate(self, data: list[Any], rng: np.random.Generator) -> object:
        model, acquisition = self.model, self.acquisitions[0]
        if callable(self.estimator):
            if self.listed:
                return self.estimator(data, list(self.acquisitions))
            return self.estimator(data[0], acquisition)
        arrays, observations = zip(*observe_all(data, self.acquisitions), strict=True)
        if self.estimator == "fit":
            estimate = least_squares(_with_fresh_priors(model, rng), observations, Effort())
            return Fit(estimate, arrays, errors=None)
        line, multiplets = kind_of_line(acquisition, "lorentzian", None, model)
        number = None if multiplets else len(model.amplitude)  # which counts lines
        request = Request(line, Region(acquisition, None, None), number, multiplets=multiplets)
        return find_lines(arrays[0], observations[0], request)

    def _aligned(self, estimate: object) -> Floats:
        """Return an estimate as a vector like the model's, with NaN for groups it leaves out."""
        model = self.model
        if isinstance(estimate, Fit):
            if not estimate.converged:
                raise _Failed("the fit did not converge")
            estimate = estimate.model
        if isinstance(estimate, Model):
            groups: Mapping[str, Any] = {
                name: getattr(estimate, name)
                for name in model.parameters
                if hasattr(estimate, name)
            }
        elif isinstance(estimate, Mapping):
            groups = estimate
        else:
            raise _Failed(f"the estimator returned {estimate!r:.40}, not a fit, model or mapping")
        if unknown := [str(name) for name in groups if name not in model.parameters]:
            raise _Failed(f"the model has no {listing(unknown)}, only {listing(model.parameters)}")
        if not groups:
            raise _Failed("the estimator returned none of the model's parameters")

        values = np.full(len(model._values), np.nan)
        for name, value in groups.items():
            array, places = reals(name, value), model._indices(name)
            if array.shape[1:] == places.shape[1:] and array.ndim and len(array) != len(places):
                raise _Failed(f"it found {plural(len(array), 'peak')}, not {len(places)}")
            if array.squeeze().shape != places.squeeze().shape:
                raise _Failed(f"{name} has shape {array.shape}, not {places.shape}")
            values[places] = array.reshape(places.shape)
        if self.estimator != "fit" and model._blank(1):
            values = matched(values, model, self.acquisitions)
        return wrapped(values, model)


class _Failed(Exception):
    """A run has no usable estimate."""


def check_estimator(model: Model, acquisitions: tuple[Acquisition, ...], estimator: object) -> None:
    """Refuse, before any run, an estimator that cannot work."""
    if not callable(estimator) and estimator not in ("fit", "relax"):
        raise ValueError(
            f'estimator is {estimator!r:.60}: give "fit", "relax" or a function of '
            "(data, acquisition)"
        )
    if estimator == "relax" and (len(acquisitions) > 1 or not model._blank(1)):
        raise ValueError('the estimator "relax" needs Peaks or an EchoTrain, in one acquisition')
    bind(model, acquisitions).check_sigma()


def _with_fresh_priors(model: Model, rng: np.random.Generator) -> Model:
    """Treat each prior as an earlier measurement, whose error differs from run to run.

    That is what the bound assumes. A prior centred on the truth every time would beat it.
    """
    known = model._knowledge
    if not len(places := np.flatnonzero(known.prior_weight)):
        return model
    mean = known.prior_mean.copy()
    mean[places] += rng.standard_normal(len(places)) / np.sqrt(known.prior_weight[places])
    return model._evolve(knowledge=replace(known, prior_mean=mean))
