"""A problem whose direct dimension is seen through a `Band`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from spinbound._checks import Complexes, Floats, Ints
from spinbound.estimation.band import Band, BandObservation
from spinbound.estimation.observation import Observation, squares
from spinbound.models.model import Model
from spinbound.models.problem import Experiment, Problem, bind


class _BandKernel:
    """The kernel's methods for projected data, made from its per-axis factors."""

    def __init__(self, plain: Problem, bands: Sequence[Band]) -> None:
        self._plain, self._bands = plain, bands
        self._short = plain.with_experiments([_two_samples(each) for each in plain.experiments])
        self.signal = plain.kernel.signal
        self._last: dict[int, tuple[bytes, Any]] = {}

    def bound(self, theta: Floats) -> None:
        """Leave the inverse to the square-root path."""

    def columns(self, theta: Floats, i: int) -> tuple[list[Complexes], Ints, Ints, Complexes]:
        key, found = self._last.get(i, (b"?", ()))
        if key != theta.tobytes():
            tables, *rest = self._short.kernel.columns(theta, i)
            band, lorentzian = self._bands[i], self._plain.experiments[i].axes[-1].step
            project = band.apply_to_lines if lorentzian else band.apply
            with np.errstate(all="ignore"):  # an overflow shows in the cost
                found = [*tables[:-1], project(tables[-1])], *rest
            self._last[i] = theta.tobytes(), found
        tables, variants, free, coefficients = found
        return list(tables), variants, free, coefficients

    def misfit(self, theta: Floats, data: Complexes, i: int) -> tuple[float, Floats]:
        tables, variants, free, coefficients = self.columns(theta, i)
        experiment, padded = self._plain.experiments[i], np.append(theta, 0.0)
        amplitudes = padded[experiment.amplitude] * np.exp(1j * padded[experiment.phase])

        def indirect(choice: Ints) -> Complexes:
            """The product of the factors of all axes but the last, ``(F, rows)``."""
            product = np.ones((len(amplitudes), 1), np.complex128)
            for table, variant in zip(tables[:-1], choice, strict=False):
                size = product.shape[1] * table.shape[2]
                product = (product[:, :, None] * table[variant][:, None]).reshape(-1, size)
            return product

        with np.errstate(all="ignore"):
            left = amplitudes[:, None] * indirect(np.zeros(len(tables), np.int64))
            rest = (data.reshape(-1, data.shape[-1]) - left.T @ tables[-1][0]) / experiment.sigma
            overlaps = tables[-1] @ rest.T.conj()  # (variants, F, rows)
            slots = [(indirect(v) * overlaps[v[-1]]).sum(axis=1) for v in variants]
            parts = (coefficients * np.reshape(slots, coefficients.shape)).real.ravel()
            score = np.bincount(free.ravel() + 1, parts, self._plain.size + 1)[1:]
            return squares(rest), np.asarray(score, np.float64)

    def fisher(self, theta: Floats) -> Floats:
        from scipy.sparse import csr_array

        total = np.zeros((self._plain.size,) * 2)
        for i in range(len(self._bands)):
            tables, variants, free, coefficients = self.columns(theta, i)
            slots, components = free.shape
            grams = []
            for table in tables:
                flat = table.reshape(-1, table.shape[2])
                flat = flat if flat.imag.any() else np.ascontiguousarray(flat.real)
                grams.append((flat.conj() @ flat.T).reshape(table.shape[:2] * 2))
            entries = np.empty((slots, components, slots, components))
            for q in range(slots):
                blocks = coefficients[q, :, None, None].conj() * coefficients[q:]
                for gram, variant in zip(grams, variants.T, strict=True):
                    blocks *= gram[variant[q]][:, variant[q:]]
                entries[q, :, q:] = blocks.real
                entries[q:, :, q] = blocks.real.transpose(1, 2, 0)
            matrix = entries.reshape(free.size, free.size)
            if np.array_equal(free.ravel()[order := free.argsort(None)], np.arange(len(total))):
                total += matrix[order][:, order]
            else:  # some are tied or fixed
                used = np.flatnonzero(free >= 0)
                places = (free.ravel()[used], used)
                add_up = csr_array((np.ones(len(used)), places), shape=(len(total), free.size))
                total += np.asarray(add_up @ (add_up @ matrix).T)
        return total


def _two_samples(experiment: Experiment) -> Experiment:
    """Cut a direct axis on which lines are geometric series to the samples that define them."""
    *others, axis = experiment.axes
    if axis.step:
        times = np.array([[axis.start, axis.start + axis.step]])
        axis = axis._replace(root_scans=axis.root_scans[:2], features=times, step=0.0)
    return experiment._replace(axes=[*others, axis])


class _BandProblem(Problem):
    def __init__(self, plain: Problem, bands: Sequence[Band]) -> None:
        vars(self).update(plain.__getstate__())
        self.plain, self.bands = plain, bands

    @cached_property
    def kernel(self) -> Any:
        return _BandKernel(self.plain, self.bands)


def bind_observed(
    model: Model, observations: Sequence[Observation], sigmas: Sequence[float] | None = None
) -> Problem:
    """Return the problem of a model in these observations, with other sigmas if given."""
    acquisitions = [each.acquisition for each in observations]
    if sigmas is not None:
        pairs = zip(acquisitions, sigmas, strict=True)
        acquisitions = [a if a.sigma == sigma else a.replace(sigma=sigma) for a, sigma in pairs]
    problem = bind(model, acquisitions[0] if len(acquisitions) == 1 else acquisitions)
    return seen_through(problem, observations)


def seen_through(problem: Problem, observations: Sequence[Observation]) -> Problem:
    """Return the problem as it is, or within the observations' bands if they have any."""
    bands = [each.band for each in observations if isinstance(each, BandObservation)]
    return _BandProblem(problem, bands) if bands else problem


def only_experiment(problem: Problem, i: int) -> Problem:
    """Return the problem with the same free parameters and only experiment i's data."""
    if isinstance(problem, _BandProblem):
        return _BandProblem(only_experiment(problem.plain, i), problem.bands[i : i + 1])
    return problem.with_experiments(problem.experiments[i : i + 1])
