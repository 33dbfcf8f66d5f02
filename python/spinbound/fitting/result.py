"""What `fit` and `relax` return."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence

import numpy as np

from spinbound._checks import Complexes, Ints, SpinboundWarning, listing, plural
from spinbound._immutable import cached
from spinbound.bounds.bound import Bound
from spinbound.fitting.doubts import contradicted_priors, excess_residual
from spinbound.fitting.least_squares import Estimate
from spinbound.fitting.solver.marquardt import Status
from spinbound.models.roles import Role
from spinbound.report.parameters import parameter_table
from spinbound.report.table import Cell, Table

_DETECTED = 3.0  # standard errors


class Fit(Bound):
    """A fitted model with its standard errors. It prints as a table.

    It is the `Bound` at the estimate, so it has `model`, `std`, `covariance`, `derive`, `to_csv`
    and the rest. Its `acquisition` carries the sigma that the errors rest on.
    """

    def __init__(
        self,
        estimate: Estimate,
        data: Sequence[Complexes],
        listed: bool = False,
        notes: Sequence[str] = (),
        doubts: Sequence[str] = (),
        left_out: Sequence[int] = (),
    ) -> None:
        """`doubts` are notes that also warn. `left_out` are the amplitudes of lines that start
        outside the region."""
        super().__init__(estimate.model, estimate.problem)
        self._data, self._fingerprint, self._listed = list(data), _fingerprint(data), listed
        self._outcome = estimate._replace(observations=())
        self._estimated = not all(each.acquisition.sigma for each in estimate.observations)
        self._notes, self._doubts = list(notes), list(doubts)
        if len(lost := np.intersect1d(left_out, self._undetected()).astype(int)):
            names = listing(self._model._layout.row_name(i) for i in lost)
            self._doubts.append(
                f"region and exclude leave out {plural(len(lost), 'line')} of the model ({names}), "
                "whose values mean nothing: remove such lines, or widen the region"
            )
        self._stopped = self.status in ("time_limit", "interrupted")
        if self._stopped:
            cause = "it was interrupted" if self.status == "interrupted" else "the time ran out"
            self._doubts.append(f"unfinished, as {cause}: peaks may be missing or not yet fitted")
        else:
            self._doubts += [d for i in range(len(data)) for d in excess_residual(estimate, i)]
            self._doubts += contradicted_priors(estimate)
        if self.status == "max_iterations":
            self._doubts.append(
                f"the fit had not converged after {plural(self.iterations, 'step')}: look for "
                "lines that merge or vanish, and remove, fix or tie them"
            )
        if not self._regular and self.undetermined:
            self._doubts.append(self._describe_undetermined())

    @property
    def status(self) -> Status:
        """Why it stopped: "converged" or "exact" (no noise is left); or, with the fit unfinished,
        "max_iterations", "time_limit" or "interrupted"."""
        return self._outcome.status

    @property
    def converged(self) -> bool:
        """Whether it reached a minimum."""
        return self.status in ("converged", "exact")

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
        return float(self._outcome.squares.sum())

    @property
    def dof(self) -> float:
        """The real values fitted, less the parameters that they, and not priors, determine."""
        return float(self._outcome.dofs.sum())

    @property
    def reduced_chi_squared(self) -> float:
        """`chi_squared` over `dof`. It is 1 by construction where sigma is estimated."""
        return self.chi_squared / self.dof if self.dof > 0 else math.inf

    @cached
    def residual(self) -> Complexes | list[Complexes]:
        """The data less the model's signal, made when first used; a list for a list of data."""
        if _fingerprint(self._data) != self._fingerprint:
            raise ValueError(
                "the data have been changed in place since the fit, which keeps no copy: "
                "read the residual before changing them, or fit a copy"
            )
        kernel, theta = self._problem.kernel, self._model._values
        signals = [kernel.signal(theta, i) for i in range(len(self._data))]
        parts = [np.subtract(d, s, out=s) for d, s in zip(self._data, signals, strict=True)]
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
        noise = f"sigma {sigmas} from the residual" if self._estimated else f"sigma {sigmas}"
        if not self._estimated and self.dof > 0:
            noise += f", reduced chi-squared {self.reduced_chi_squared:.4g}"
        notes = [
            f"{ends.get(self.status, 'stopped')} after {plural(self.iterations, 'step')}; "
            f"{noise}, {self.dof:,.0f} degrees of freedom",
            *self._notes,
        ]
        for places, words in (
            (outcome.limited, "on a limit, which the errors ignore"),
            (self._undetected(), "within three standard errors of zero"),
        ):
            if len(places):
                notes.append(f"{words}: {listing(layout.describe(int(i)) for i in places)}")
        return notes + self._doubts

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
        places = self._model._layout.entries(Role.AMPLITUDE)
        sizes, std = np.abs(self._model._values[places]), self._std[places]
        # Without noise the errors are those of rounding, which is not random.
        rounding = 1e-10 * sizes.max(initial=0.0) * (self.status == "exact") * (std > 0)
        return np.asarray(places[sizes < np.maximum(_DETECTED * std, rounding)])


def warned(result: Fit) -> Fit:
    """Give the caller of a public function one warning with every doubt."""
    if result._doubts:
        warnings.warn(". Also, ".join(result._doubts), SpinboundWarning, stacklevel=3)
    return result


def _fingerprint(data: Sequence[Complexes]) -> list[bytes]:
    """Some values from all over each array, which any processing would change."""
    return [each.ravel()[:: each.size // 251 + 1].tobytes() for each in data]
