"""What `fit` and `relax` return."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spinbound._checks import Complexes, Floats, Ints, SpinboundWarning, listing, plural
from spinbound._immutable import cached
from spinbound._threads import one_pool
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.measurement import Measurement
from spinbound.bounds.bound import Bound
from spinbound.bounds.inverse import Inverse
from spinbound.fitting import doubts as checks
from spinbound.fitting.display.reconstruction import reconstruct
from spinbound.fitting.errors.assessment import (
    Assessment,
    ErrorsOption,
    ErrorsUsed,
    OtherModels,
    assess,
    by_amplitude,
)
from spinbound.fitting.errors.misfit import Misfit
from spinbound.fitting.least_squares import Estimate
from spinbound.fitting.region.region import Region
from spinbound.fitting.solver.marquardt import Status
from spinbound.models.joint import Joint
from spinbound.models.model import Model
from spinbound.models.roles import Role
from spinbound.report.parameters import parameter_table
from spinbound.report.table import Cell, Table

_DETECTED = 3.0  # standard errors


class Fit(Bound):
    """A fitted model with its standard errors. It prints as a table.

    Like a `Bound` it has `model`, `std`, `covariance`, `derive`, `to_csv` and the rest. They follow
    the `errors` in use, while `bound` is always the Cramér-Rao bound at the estimate.
    """

    def __init__(
        self,
        estimate: Estimate,
        data: Sequence[Complexes],
        listed: bool = False,
        notes: Sequence[str] = (),
        doubts: Sequence[str] = (),
        left_out: Sequence[int] = (),
        errors: ErrorsOption | None = "auto",
        regions: Sequence[Region] = (),
        others: OtherModels | None = None,
    ) -> None:
        """`doubts` are notes that also warn. `left_out` are the amplitudes of lines that start
        outside the region. With no `errors` nothing is checked or worked out until asked for."""
        self._model, self._problem = estimate.model, estimate.problem
        self._data, self._fingerprint, self._listed = list(data), _fingerprint(data), listed
        # Copies leave the observations' caches behind.
        self._outcome = estimate._replace(observations=[*map(replace, estimate.observations)])
        self._estimated = not all(each.acquisition.sigma for each in estimate.observations)
        self._regions = list(regions)
        self._notes, self._doubts = list(notes), list(doubts)
        self._stopped = self.status in ("time_limit", "interrupted")
        self._assessment = Assessment()
        if errors is not None:
            with one_pool(0):
                misfits = [Misfit(estimate, i) for i in range(len(self._data))]
                wanted = "bound" if self.status == "interrupted" else errors
                self._assessment, suspect = assess(estimate, misfits, wanted, others)
                self._check(estimate, misfits, suspect, left_out)

    def _check(
        self, estimate: Estimate, misfits: Sequence[Misfit], suspect: bool, left_out: Sequence[int]
    ) -> None:
        pairs = zip(estimate.observations, self._data, strict=True)
        if any(each.values is not data for each, data in pairs):  # then keep no second array
            vars(self)["misfit"] = by_amplitude(estimate, misfits)
            self._outcome = estimate._replace(observations=())
        elif suspect:
            vars(self)["misfit"] = by_amplitude(estimate, misfits)

        if len(left_out) and len(lost := np.intersect1d(left_out, self._undetected())):
            names = listing(self._model._layout.row_name(i) for i in lost)
            self._doubts.append(
                f"region and exclude leave out {plural(len(lost), 'line')} of the model ({names}), "
                "whose values mean nothing: remove such lines, or widen the region"
            )
        if self._stopped:
            cause = "it was interrupted" if self.status == "interrupted" else "the time ran out"
            self._doubts.append(f"unfinished, as {cause}: peaks may be missing or not yet fitted")
        else:
            for i, misfit in enumerate(misfits):
                self._doubts += checks.excess_residual(estimate, i, misfit, suspect, self.errors)
                self._doubts += checks.at_edges(estimate, i, self._undetected)
                self._notes += checks.generous_sigma(estimate, i, misfit)
            self._doubts += checks.contradicted_priors(estimate)
        if self.status == "max_iterations":
            self._doubts.append(
                f"the fit had not converged after {plural(self.iterations, 'step')}: look for "
                "lines that merge or vanish, and remove, fix or tie them"
            )
        if np.isinf(self._std).any():
            self._doubts.append(self._describe_undetermined())

    @property
    def errors(self) -> ErrorsUsed:
        """Which errors are in use: "bound"; "jackknife", over the increments; or where those are
        too few "local", from the residual around each line."""
        return self._assessment.used

    @cached
    def bound(self) -> Bound:
        """The Cramér-Rao bound at the estimate, for the noise `sigma`."""
        return Bound(self._model, self._problem)

    @cached
    def misfit(self) -> Floats:
        """For each amplitude, the rms residual within two linewidths of its peak over the noise.

        It is near 1 where the model is right, and 0 in data without noise.
        """
        self._check_unchanged("misfit")
        misfits = [Misfit(self._outcome, i) for i in range(len(self._data))]
        return by_amplitude(self._outcome, misfits)

    @cached
    def _inverse(self) -> Inverse:
        return self._assessment.covariance or self.bound._inverse

    @cached
    def _std(self) -> Floats:
        return self.bound._std if self.errors == "bound" else self._inverse.std()

    @property
    def _over_bound(self) -> Floats:
        """Each error over its bound; NaN where that is 0 or inf."""
        covariance = self._assessment.covariance
        with np.errstate(invalid="ignore"):
            return self._std / (covariance.bound_std if covariance else self._std)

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
        self._check_unchanged("residual")
        kernel, theta = self._problem.kernel, self._model._values
        signals = [kernel.signal(theta, i) for i in range(len(self._data))]
        parts = [np.subtract(d, s, out=s) for d, s in zip(self._data, signals, strict=True)]
        return parts if self._listed else parts[0]

    def reconstruct(self) -> Measurement | list[Measurement]:
        """Return a `Measurement` on the whole grid; a list for a list of data.

        Measured points stay as they are. The gaps get the model, and what stands out in the
        residual, so that weak peaks and those outside the region keep their place and height.

        >>> indirect = sb.poisson_gap(16, 64, 1e-3, seed=0, hypercomplex=True)
        >>> acq = sb.Acquisition([indirect, sb.uniform(64, 1e-3)], sigma=0.01)
        >>> peak = sb.Peaks(1.0, [[120.0, -80.0]], 30.0)
        >>> whole = sb.fit(peak, acq, sb.simulate(peak, acq, seed=0)).reconstruct()
        >>> acq.shape, whole.data.shape
        ((32, 64), (128, 64))
        """
        wholes = [reconstruct(*self._experiment(i)) for i in range(len(self._data))]
        return wholes if self._listed else wholes[0]

    def _experiment(self, i: int = 0) -> tuple[Complexes, Acquisition, Model, Region | None]:
        """What `spectra_of` takes: an experiment's data, acquisition, model and region."""
        self._check_unchanged("spectra")
        model = self._model._parts()[i] if isinstance(self._model, Joint) else self._model
        region = self._regions[i] if self._regions else None
        return self._data[i], self._problem.acquisitions[i], model, region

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
            f"{ends.get(self.status, 'stopped')}; {noise}, {self.dof:,.0f} degrees of freedom",
            *self._notes,
        ]
        notes += [self._describe_errors(), *checks.on_limits(outcome, self._std)]
        if names := listing(dict.fromkeys(map(layout.row_name, self._assessment.unsteady))):
            notes.append(f"these peaks have wider errors, as other fits do nearly as well: {names}")
        if len(places := self._undetected()):
            names = listing(layout.describe(int(i)) for i in places)
            notes.append(f"within three standard errors of zero: {names}")
        return notes + checks.negative_widths(outcome) + self._doubts

    def table(self, *, confidence: float = 0.95) -> Table:
        """Return one row per parameter, with its interval at this confidence.

        That is Gaussian for the bound, and Student's for errors that the residual gives.
        """
        acquisitions, dofs = self._problem.acquisitions, None
        if covariance := self._assessment.covariance:
            dofs = np.append(covariance.dofs, np.inf)[self._problem.layer_free].min(axis=0)
        table = parameter_table(
            self._model,
            acquisitions,
            self._std,
            title="Least-squares fit",
            confidence=confidence,
            notes=self.notes,
            over_bound=self._over_bound,
            dofs=dofs,
        )
        facts: dict[str, Cell] = {
            "status": self.status,
            "reduced_chi_squared": self.reduced_chi_squared,
        }
        if len(acquisitions) == 1:
            facts["sigma"] = acquisitions[0].sigma
        return table.replace(facts=table.facts | facts | {"errors": self.errors})

    def _describe_errors(self) -> str:
        ratios = self._over_bound[self._problem.leaders]
        if self.errors == "bound" or not len(ratios := ratios[np.isfinite(ratios)]):
            return "the errors are the Cramér-Rao bound"
        source = "the residual around each line"
        if self.errors == "jackknife":
            source = f"a jackknife over {self._assessment.increments:,} increments"
        low, middle, high = (f"{ratio:.2f}" for ratio in np.quantile(ratios, [0, 0.5, 1]))
        spread = "" if low == high else f" (the median; {low} to {high})"
        return f"the errors are from {source}: {middle} times the Cramér-Rao bound{spread}"

    def _check_unchanged(self, wanted: str) -> None:
        if _fingerprint(self._data) != self._fingerprint:
            raise ValueError(
                "the data have been changed in place since the fit, which keeps no copy: "
                f"read the {wanted} before changing them, or fit a copy"
            )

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
