"""What `fit` and `relax` return."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spinbound._checks import Complexes, Ints, SpinboundWarning, frozen, listing, plural
from spinbound.bounds.bound import Bound
from spinbound.estimation.observation import Observation
from spinbound.estimation.solver import Status
from spinbound.models.model import Model
from spinbound.models.problem import Problem
from spinbound.report.parameters import parameter_table
from spinbound.report.table import Cell, Table

_DETECTED = 3.0  # standard errors
_ROUNDING = 1e-10  # of the largest amplitude


@dataclass(frozen=True)
class Outcome:
    """How a fit ended."""

    status: Status
    iterations: int
    chi_squared: float
    dof: float
    limited: Ints  # the entries of the model's vector that lie on a limit
    estimated: bool  # whether some sigma comes from the residual
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # notes that also are warnings


class Fit(Bound):
    """A fitted model with its standard errors. It prints as a table.

    It is the `Bound` at the estimate, so it has `model`, `std`, `covariance`, `derive`, `to_csv`
    and the rest. Its `acquisition` carries the sigma that the errors rest on.
    """

    def __init__(
        self,
        model: Model,
        problem: Problem,
        observations: Sequence[Observation],
        outcome: Outcome,
        listed: bool = False,
    ) -> None:
        super().__init__(model, problem)
        self._data = [observation.data for observation in observations]
        self._fingerprint = _fingerprint(self._data)
        self._outcome = outcome
        self._listed = listed

    @property
    def status(self) -> Status:
        """Why it stopped: "converged", "exact" (no noise is left) or "max_iterations"."""
        return self._outcome.status

    @property
    def converged(self) -> bool:
        """Whether it reached a minimum."""
        return self.status != "max_iterations"

    @property
    def iterations(self) -> int:
        """The steps taken on the whole data."""
        return self._outcome.iterations

    @property
    def sigma(self) -> float | tuple[float, ...]:
        """The noise of one scan, as given or as estimated; a tuple for a list of acquisitions."""
        sigmas = tuple(experiment.sigma for experiment in self._problem.experiments)
        return sigmas if self._listed else sigmas[0]

    @property
    def chi_squared(self) -> float:
        """The sum of the squared residuals over their variances, without the priors."""
        return self._outcome.chi_squared

    @property
    def dof(self) -> float:
        """The real values fitted, less the parameters that they, and not priors, determine."""
        return self._outcome.dof

    @property
    def reduced_chi_squared(self) -> float:
        """`chi_squared` over `dof`. It is 1 by construction where sigma is estimated."""
        return self.chi_squared / self.dof if self.dof > 0 else math.inf

    @cached_property
    def residual(self) -> Complexes | list[Complexes]:
        """The data less the model's signal, made when first used; a list for a list of data."""
        if _fingerprint(self._data) != self._fingerprint:
            raise ValueError(
                "the data have been changed in place since the fit, which keeps no copy: "
                "read the residual before changing them, or fit a copy"
            )
        kernel, theta = self._problem.kernel, self._model._values
        signals = [kernel.signal(theta, i) for i in range(len(self._data))]
        parts = [frozen(np.subtract(d, s, out=s)) for d, s in zip(self._data, signals, strict=True)]
        return parts if self._listed else parts[0]

    @property
    def at_limit(self) -> list[str]:
        """The parameters that ended on a limit, as selectors. Their errors ignore the limit."""
        return [self._model._layout.names[i] for i in self._outcome.limited]

    @property
    def undetected(self) -> list[str]:
        """The amplitudes that lie within three standard errors of zero, as selectors."""
        return [self._model._layout.names[i] for i in self._undetected()]

    @property
    def notes(self) -> list[str]:
        """What to know about this fit, in sentences, its warnings included."""
        outcome, layout = self._outcome, self._model._layout
        sigmas = listing(f"{each.sigma:.4g}" for each in self._problem.experiments)
        ends = {"converged": "converged", "exact": "matched the data to rounding"}
        noise = f"sigma {sigmas} from the residual" if outcome.estimated else f"sigma {sigmas}"
        if not outcome.estimated and self.dof > 0:
            noise += f", reduced chi-squared {self.reduced_chi_squared:.4g}"
        notes = [
            f"{ends.get(self.status, 'stopped')} after {plural(self.iterations, 'step')}; "
            f"{noise}, {self.dof:,.0f} degrees of freedom",
            *outcome.notes,
        ]
        for places, words in (
            (outcome.limited, "on a limit, which the errors ignore"),
            (self._undetected(), "within three standard errors of zero"),
        ):
            if len(places):
                notes.append(f"{words}: {listing(layout.describe(int(i)) for i in places)}")
        return notes + self._doubts()

    def table(self, *, confidence: float = 0.95) -> Table:
        """Return one row per parameter, with its Gaussian interval at this confidence."""
        acquisitions = self._problem.acquisitions
        table = parameter_table(
            self._model,
            acquisitions,
            self._std,
            title="Least-squares fit",
            confidence=confidence,
            notes=self.notes,
        )
        facts: dict[str, Cell] = {
            "status": self.status,
            "reduced_chi_squared": self.reduced_chi_squared,
        }
        if len(acquisitions) == 1:
            facts["sigma"] = acquisitions[0].sigma
        return table.replace(facts=table.facts | facts)

    def _undetected(self) -> Ints:
        amplitudes = [each.amplitude for each in self._problem.experiments]
        places: Ints = np.unique(np.concatenate(amplitudes))
        sizes, std = np.abs(self._model._values[places]), self._std[places]
        # Without noise the errors are those of rounding, which is not random.
        rounding = _ROUNDING * sizes.max(initial=0.0) * (self.status == "exact") * (std > 0)
        return np.asarray(places[sizes < np.maximum(_DETECTED * std, rounding)])

    def _doubts(self) -> list[str]:
        doubts = list(self._outcome.doubts)
        if not self.converged:
            doubts.append(
                f"the fit had not converged after {plural(self.iterations, 'step')}: look for "
                "lines that merge or vanish, and remove, fix or tie them"
            )
        if not self._regular and self.undetermined:
            doubts.append(self._describe_undetermined())
        return doubts

    def _amend(
        self, notes: Sequence[str], doubts: Sequence[str] = (), data: list[Complexes] | None = None
    ) -> None:
        """Add what only the caller of the solver knows, before anyone else sees the result."""
        old = self._outcome
        self._outcome = replace(old, notes=(*old.notes, *notes), doubts=(*doubts, *old.doubts))
        if data is not None:
            self._data, self._fingerprint = data, _fingerprint(data)

    def _warn(self) -> None:
        """Give the caller of the public function one warning with every doubt."""
        if doubts := self._doubts():
            warnings.warn(". Also, ".join(doubts), SpinboundWarning, stacklevel=3)


def _fingerprint(data: list[Complexes]) -> list[bytes]:
    """Some values from all over each array, which any processing would change."""
    return [each.ravel()[:: each.size // 251 + 1].tobytes() for each in data]
