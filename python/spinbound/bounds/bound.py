"""The Cramér-Rao bound of one experiment, or of several together."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, SpinboundWarning, listing, reals, spread
from spinbound._immutable import cached
from spinbound._tasks import Progress, ProgressOption
from spinbound.acquisition.acquisition import Acquisition
from spinbound.bounds.derivatives import Function, linearise
from spinbound.bounds.inverse import Inverse
from spinbound.bounds.partition import PIVOTED, information
from spinbound.models.layout import Groups
from spinbound.models.model import Model
from spinbound.models.problem import Acquisitions, Problem, bind
from spinbound.report.parameters import parameter_table
from spinbound.report.table import Table, Tabular


def crlb(model: Model, acquisition: Acquisitions, *, progress: ProgressOption = None) -> Bound:
    """Return a `Bound`: the least standard deviation of an unbiased estimate of each parameter.

    The noise is Gaussian, with ``acquisition.sigma`` in the real and the imaginary part of each
    scan. A list of acquisitions gives their joint bound. What the data cannot determine gets `inf`
    and is named in one `SpinboundWarning`; the other parameters keep their right values.

    A bound that takes over a second shows its `progress` in a terminal. That may also be True,
    False, or a function of (done, 100), which only problems of hundreds of parameters call.

    Examples
    --------
    >>> peak, acq = sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> print(sb.crlb(peak, acq).std["frequency"].round(3))
    [[0.126]]
    """
    bound = Bound(model, bind(model, acquisition), progress)
    if not bound._regular and bound.undetermined:
        warnings.warn(bound._describe_undetermined(), SpinboundWarning, stacklevel=2)
    return bound


class Bound(Tabular):
    """What `crlb` returns. It prints as a table, and has `to_csv` and `to_json`.

    The matrices are over the free parameters, in the order of `names`, and made when first used.
    """

    def __init__(self, model: Model, problem: Problem, progress: ProgressOption = False) -> None:
        if not problem.can_bound:
            problem.check_sigma()
            problem.check_size()
        self._model = model
        self._problem = problem
        if problem.size <= PIVOTED:
            std = problem.kernel.bound(model._values)
        else:
            std = self._large(progress)
        self._regular = std is not None
        self._std = self._inverse.std() if std is None else std

    def _large(self, progress: ProgressOption) -> Floats | None:
        """The core's bound. If that cannot be trusted, its factor is handed on to `_inverse`."""
        problem, theta = self._problem, self._model._values
        with Progress("bound", 100, progress) as counter:
            std = problem.kernel.bound_or_root(theta, lambda done: counter.reach(int(100 * done)))
            counter.reach(100)
        if not isinstance(std, tuple):
            return std
        shows = False if callable(progress) else progress
        vars(self)["_inverse"] = Inverse(problem, theta, first=std, shows=shows)
        return None

    @cached
    def _inverse(self) -> Inverse:
        return Inverse(self._problem, self._model._values)

    @property
    def model(self) -> Model:
        """The model, with the values at which the bound holds."""
        return self._model

    @property
    def acquisition(self) -> Acquisition | tuple[Acquisition, ...]:
        """The acquisition, or a tuple of several."""
        acquisitions = self._problem.acquisitions
        return acquisitions[0] if len(acquisitions) == 1 else acquisitions

    @property
    def std(self) -> Groups:
        """Standard deviations by group: 0 where fixed, inf where undetermined."""
        return Groups(self._model._knowledge.layout, self._std)

    @property
    def relative(self) -> Groups:
        """`std` over the magnitude of each value, by group; inf for a free value of zero."""
        with np.errstate(all="ignore"):
            ratios = np.where(self._std == 0, 0.0, self._std / np.abs(self._model._values))
        return Groups(self._model._layout, ratios)

    @property
    def names(self) -> list[str]:
        """The free parameters, as selectors. Tied ones go by the first of them."""
        return list(self._problem.names)

    @property
    def undetermined(self) -> list[str]:
        """The parameters whose bound is infinite, as selectors."""
        return [self._model._layout.names[i] for i in np.flatnonzero(np.isinf(self._std))]

    @cached
    def fisher(self) -> Floats:
        """The Fisher matrix, priors included."""
        return information(self._problem, self._model._values)

    @cached
    def covariance(self) -> Floats:
        """The inverse of `fisher`. An undetermined parameter has inf, and zeros beside it."""
        return self._inverse.covariance()

    @cached
    def correlation(self) -> Floats:
        """The covariance scaled to a unit diagonal."""
        std = np.sqrt(self.covariance.diagonal())
        finite = np.where(np.isinf(self.covariance), 0.0, self.covariance)
        return np.where(np.eye(len(std), dtype=bool), 1.0, finite / std / std[:, None])

    def derive(self, function: Function) -> tuple[Any, Any]:
        """Return the value and the bound of a smooth function of the parameters.

        `function` gets a mapping like ``model.parameters`` and returns a number or an array, as
        in ``lambda p: 1 / p["decay"]``. The bound is to first order, with the full covariance.
        """
        free_std = self._std[self._problem.leaders]
        value, gradients, error = linearise(function, self._problem, self._model._values, free_std)
        std = np.sqrt(self._inverse.covariance(gradients, error).diagonal()).reshape(value.shape)
        return (value, std) if value.ndim else (float(value), float(std))

    def biased(self, bias: ArrayLike = 0.0, gradient: ArrayLike = 0.0) -> Floats:
        """Return the bound on the mean squared error matrix of an estimator with this bias.

        `bias` is the mean estimate less the true value, ``(P,)``, and ``gradient[i, j]`` is its
        derivative by parameter j; a number or ``(P,)`` gives the diagonal. The result is
        ``bias·biasᵀ + (I + gradient)·covariance·(I + gradient)ᵀ``: Ning's equation 8, where the
        bias has the other sign.
        """
        size = self._problem.size
        reason = f"there are {size} free parameters"
        offset = spread("bias", reals("bias", bias), (size,), reason)
        slopes = reals("gradient", gradient)
        if slopes.ndim < 2:
            slopes = np.diag(spread("gradient", slopes, (size,), reason))
        elif slopes.shape != (size, size):
            raise ValueError(f"gradient has shape {slopes.shape}, but {reason}")
        return np.outer(offset, offset) + self._inverse.covariance(np.eye(size) + slopes)

    def table(self, *, confidence: float = 0.95) -> Table:
        """Return one row per parameter, with its Gaussian interval at this confidence."""
        notes = [self._describe_undetermined()] if self.undetermined else []
        return parameter_table(
            self._model,
            self._problem.acquisitions,
            self._std,
            title="Cramér-Rao bounds",
            confidence=confidence,
            notes=notes,
        )

    def _describe_undetermined(self) -> str:
        lost = np.flatnonzero(np.isinf(self._std))
        names = listing((self._model._layout.describe(int(i)) for i in lost), 24)
        return (
            f"the data cannot determine {names}: the bound is inf. Look for peaks that coincide, "
            "a zero amplitude or too few points, and fix or tie what is known"
        )
