"""One run of a Monte Carlo study: simulate, estimate, and line the estimate up with the truth."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from spinbound._checks import Floats, listing, plural, reals
from spinbound.acquisition.acquisition import Acquisition
from spinbound.estimation.fitting import MAX_ITERATIONS
from spinbound.estimation.least_squares import least_squares
from spinbound.estimation.observation import observe_all
from spinbound.estimation.region import Region, periods
from spinbound.estimation.relax import find_lines
from spinbound.estimation.result import Fit
from spinbound.models.echo_train import EchoTrain
from spinbound.models.model import Model
from spinbound.models.peaks import Peaks
from spinbound.models.problem import bind
from spinbound.models.signal import simulate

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
        observations = observe_all(data, self.acquisitions)
        if self.estimator == "fit":
            start = _with_fresh_priors(model, rng)
            return least_squares(start, observations, max_iterations=MAX_ITERATIONS)
        top = model.centre if isinstance(model, EchoTrain) else None
        region, voigt = Region(acquisition, None, None), "gaussian" in model.parameters
        return find_lines(observations[0], region, len(model.amplitude), voigt, top)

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
        if isinstance(model, Peaks | EchoTrain) and self.estimator != "fit":
            self._match(model, values)
        turns = [g.indices.ravel() for g in model._layout.groups.values() if g.unit == "rad"]
        for places in turns:
            values[places] -= 2 * np.pi * np.rint((values - model._values)[places] / (2 * np.pi))
        return values

    def _match(self, model: Peaks | EchoTrain, values: Floats) -> None:
        """Put the peaks in the truth's order, and choose its spelling of the same signal."""
        from scipy.optimize import linear_sum_assignment

        found, truth = model._layout.split(values), model.parameters
        rows = len(model)
        if not np.isnan(found["frequency"]).any():
            acquisition = self.acquisitions[0]
            if len(self.acquisitions) == 1:
                period = periods(acquisition)[-found["frequency"].size // rows :]
            else:
                period = np.zeros(1)
            gaps = found["frequency"].reshape(1, rows, -1) - truth["frequency"].reshape(rows, 1, -1)
            shifts = period * np.rint(gaps / np.where(period > 0, period, np.inf))
            span = np.concatenate([np.ptp(s.times, axis=0) for s in acquisition.schedules])
            distance = (gaps - shifts) * span[-gaps.shape[2] :]
            if not np.isnan(found["decay"]).any():  # which tells peaks of one frequency apart
                rates = found["decay"].reshape(1, rows, -1) - truth["decay"].reshape(rows, 1, -1)
                distance = np.hypot(distance, rates * span[-gaps.shape[2] :] / (2 * np.pi))
            order = linear_sum_assignment(np.log1p((distance**2).sum(axis=2)))[1]
            for group in found.values():
                if group.ndim:
                    group[...] = group[order]
            shift = shifts[np.arange(rows), order]
            found["frequency"] -= shift.reshape(found["frequency"].shape)
            first = np.concatenate([s.times[0] for s in acquisition.schedules])[-gaps.shape[2] :]
            turn = 2 * np.pi * shift * first
            hypercomplex = np.array(acquisition.hypercomplex)[-gaps.shape[2] :]
            if "indirect_phase" in found:
                found["indirect_phase"] += turn * hypercomplex
            found["phase"] += turn @ ~hypercomplex
        if np.isnan(found["phase"]).any():
            return
        if "indirect_phase" in found and not np.isnan(found["indirect_phase"]).any():
            halves = np.rint((found["indirect_phase"] - truth["indirect_phase"]) / np.pi)
            halves *= self.acquisitions[0].hypercomplex
            found["indirect_phase"] -= np.pi * halves
            found["phase"] += np.pi * halves.sum(axis=1)
        if not np.isnan(found["amplitude"]).any():
            flipped = found["amplitude"] * truth["amplitude"] < 0
            flipped &= np.cos(found["phase"] - truth["phase"]) < 0
            found["amplitude"][flipped] *= -1
            found["phase"][flipped] += np.pi


class _Failed(Exception):
    """A run has no usable estimate."""


def check_estimator(model: Model, acquisitions: tuple[Acquisition, ...], estimator: object) -> None:
    """Refuse, before any run, an estimator that cannot work."""
    if not callable(estimator) and estimator not in ("fit", "relax"):
        raise ValueError(
            f'estimator is {estimator!r:.60}: give "fit", "relax" or a function of '
            "(data, acquisition)"
        )
    if estimator == "relax" and (len(acquisitions) > 1 or not isinstance(model, Peaks | EchoTrain)):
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
