"""What `monte_carlo` returns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spinbound._checks import (
    Floats,
    confidence_level,
    frozen,
)
from spinbound.acquisition.acquisition import Acquisition
from spinbound.bounds.bound import Bound
from spinbound.models.layout import Groups
from spinbound.models.model import Model
from spinbound.report.parameters import entries, tied
from spinbound.report.table import Cell, Column, Table, Tabular


class Failure(NamedTuple):
    """A run that gave no estimate."""

    sigma: float
    run: int
    reason: str


class MonteCarlo(Tabular):
    """What `monte_carlo` returns. It prints as a table, and has `to_csv` and `to_json`.

    Statistics are by parameter group, over the runs that did not fail, with a first axis for a
    list of sigmas. They are NaN where the estimator gave no values.
    """

    def __init__(
        self, bounds: Sequence[Bound], estimates: Floats, failures: list[Failure], several: bool
    ) -> None:
        self._model, self._problem = bounds[0].model, bounds[0]._problem
        self._acquisition = bounds[0].acquisition
        self._sigmas = frozen(np.array([b._problem.experiments[0].sigma for b in bounds]))
        self._bound = frozen(np.array([bound._std for bound in bounds]) ** 2)
        self._estimates, self._failures, self._several = frozen(estimates), failures, several
        self._counts = np.count_nonzero(~np.isnan(estimates), axis=1)
        errors = estimates - self._model._values
        self._bias, self._mse = self._mean(errors), self._mean(errors**2)

    def _mean(self, values: Floats, less: int = 0) -> Floats:
        counts = np.where(self._counts > less, self._counts - less, np.nan)
        return frozen(np.asarray(np.nansum(values, axis=1) / counts))

    def _groups(self, values: Floats) -> Groups:
        return Groups(self._model._layout, values if self._several else values[0])

    @property
    def model(self) -> Model:
        """The truth."""
        return self._model

    @property
    def acquisition(self) -> Acquisition | tuple[Acquisition, ...]:
        """The acquisition, or a tuple of several, at the first noise level."""
        return self._acquisition

    @property
    def sigma(self) -> float | Floats:
        """The noise level, or an array of them."""
        return self._sigmas if self._several else float(self._sigmas[0])

    @property
    def runs(self) -> int:
        """The runs at each noise level, failed ones included."""
        return int(self._estimates.shape[1])

    @property
    def failures(self) -> list[Failure]:
        """The sigma, number and reason of each run that gave no estimate."""
        return list(self._failures)

    @property
    def names(self) -> list[str]:
        """The free parameters, in the order of `covariance`."""
        return list(self._problem.names)

    @property
    def estimates(self) -> Groups:
        """Every run's estimate, with an axis for the runs; NaN for a failed run."""
        return self._groups(self._estimates)

    @property
    def bias(self) -> Groups:
        """The mean estimate less the truth."""
        return self._groups(self._bias)

    @property
    def std(self) -> Groups:
        """The standard deviation of the estimates about their mean."""
        return self._groups(self._std())

    def _std(self) -> Floats:
        return np.sqrt(self._mean(self._deviations() ** 2, less=1))

    def _deviations(self) -> Floats:
        """Each estimate less the mean of all."""
        return np.asarray(self._estimates - self._model._values - self._bias[:, None])

    @property
    def mse(self) -> Groups:
        """The mean squared error."""
        return self._groups(self._mse)

    @property
    def bound(self) -> Groups:
        """The Cramér-Rao bound as a variance, to set beside `mse`."""
        return self._groups(self._bound)

    @property
    def covariance(self) -> Floats:
        """The sample covariance of the free parameters."""
        errors = self._deviations()[..., self._problem.leaders]
        known = np.isfinite(errors).astype(np.float64)
        errors = np.nan_to_num(errors)
        counts = known.swapaxes(1, 2) @ known
        matrices: Floats = errors.swapaxes(1, 2) @ errors / np.where(counts > 1, counts - 1, np.nan)
        return matrices if self._several else matrices[0]

    @property
    def efficiency(self) -> Groups:
        """`bound` over `mse`: 1 for the best unbiased estimator, and for what is known exactly."""
        return self._groups(self._efficiency())

    def _efficiency(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((self._bound == 0) & (self._mse == 0), 1.0, self._bound / self._mse)

    def efficiency_interval(self, confidence: float = 0.95) -> tuple[Groups, Groups]:
        """Return the low and the high end of where endless runs would put `efficiency`.

        The summed squared errors are taken as a χ², with fewer degrees of freedom than there are
        runs if outliers dominate them.
        """
        low, high = self._interval(confidence)
        return self._groups(low), self._groups(high)

    def _interval(self, confidence: float) -> tuple[Floats, Floats]:
        from scipy.special import chdtri

        level = confidence_level(confidence)
        with np.errstate(divide="ignore", invalid="ignore"):
            squares = (self._estimates - self._model._values) ** 2 / self._mse[:, None]
            freedom = 2 * self._counts / np.maximum(self._mean((squares - 1) ** 2, less=1), 2.0)
            low, high = (chdtri(freedom, (1 + side * level) / 2) / freedom for side in (1, -1))
        efficiency, exact = self._efficiency(), self._mse == 0
        return efficiency * np.where(exact, 1, low), efficiency * np.where(exact, 1, high)

    def table(self, *, confidence: float = 0.95) -> Table:
        """Return one row per noise level and free parameter."""
        numbers = (
            self._bias,
            self._std(),
            np.sqrt(self._mse),
            np.sqrt(self._bound),
            self._efficiency(),
            *self._interval(confidence),
        )
        rows: list[tuple[Cell, ...]] = []
        for level, sigma in enumerate(self._sigmas):
            for entry in entries(self._model):
                if self._problem.free[entry.place] >= 0:
                    cells = (
                        None if np.isnan(x := each[level, entry.place]) else x for each in numbers
                    )
                    truth, used = self._model._values[entry.place], self._counts[level, entry.place]
                    head = (
                        sigma,
                        entry.name,
                        entry.label,
                        entry.parameter,
                        truth,
                        entry.unit or None,
                    )
                    rows.append((*head, *cells, used))
        columns = (
            Column("sigma", shown=self._several),
            Column("name", shown=False),
            Column("label"),
            Column("parameter"),
            Column("truth", error="rms_error"),
            Column("unit"),
            Column("bias", style="error"),
            Column("std", style="error", shown=False),
            Column("rms_error", "rms error", digits=3),
            Column("bound_std", "bound", digits=3),
            Column("efficiency", digits=3),
            Column("efficiency_low", f"{100 * confidence:g}% low", digits=3),
            Column("efficiency_high", f"{100 * confidence:g}% high", digits=3),
            Column("used", shown=False),
        )
        where = "at each sigma" if self._several else f"at sigma {self._sigmas[0]:.4g}"
        return Table(
            f"Monte Carlo: {self.runs:,} runs {where}",
            columns,
            rows,
            [self._describe_failures() if self._failures else "no run failed"],
            kind="monte-carlo",
            facts={"runs": self.runs, "failures": len(self._failures), "confidence": confidence},
            merged=tied(self._model),
        )

    def _describe_failures(self) -> str:
        reasons = Counter(failure.reason for failure in self._failures).most_common(3)
        levels = Counter(failure.sigma for failure in self._failures)
        where = ", ".join(f"{n:,} at sigma {sigma:.4g}" for sigma, n in levels.items())
        return (
            f"{len(self._failures):,} of {self.runs * len(self._sigmas):,} runs failed"
            f"{f' ({where})' if self._several else ''}, and the statistics leave them out: "
            + "; ".join(f"{reason} ({n:,})" for reason, n in reasons)
        )
