"""Optimal schedules and scan counts, with a certificate of how near the optimum they are."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from spinbound._checks import SpinboundWarning
from spinbound._tasks import ProgressOption
from spinbound.acquisition.schedule import Schedule
from spinbound.models.model import Model
from spinbound.models.problem import Acquisitions
from spinbound.planning.design_problem import DesignProblem
from spinbound.planning.optimiser.criterion import CriterionName
from spinbound.planning.plan import Plan, best_plans, concerns
from spinbound.planning.scenarios import scenarios
from spinbound.planning.targets import Target


def design(
    model: Model | Sequence[Model],
    acquisition: Acquisitions,
    budget: int,
    target: Target = None,
    max_scans: int | None = None,
    *,
    criterion: CriterionName = "mean",
    phase_cycle: int = 1,
    keep: Schedule | ArrayLike | None = None,
    measured: Schedule | ArrayLike | None = None,
    max_sidelobe: float | None = None,
    spread: Mapping[str, ArrayLike] | None = None,
    draws: int = 16,
    seed: int = 0,
    progress: ProgressOption = None,
) -> Plan:
    """Share `budget` scans among the first schedule's points, to measure `target` best.

    Parameters
    ----------
    model
        The expected signal. With a list of models, the design serves them all.
    acquisition
        The points of its first schedule are the candidates; the scans that they carry are ignored.
        In a list of acquisitions, the others add their information as they are.
    budget
        The sum of the new schedule's `scans`. A hypercomplex point counts once, although each of
        its rows gets that many scans.
    target
        A selector, a function of the parameters as for `Bound.derive`, or a list of them; by
        default every free parameter. The other parameters stay unknown.
    max_scans
        The most that one point may have, measured ones included. 1 gives a NUS schedule, and None
        sets no limit.
    criterion
        Each target's variance is divided by its variance with the budget spread evenly over the
        candidates. "mean" and "worst" minimise the mean and the largest of these ratios, and
        "determinant" the volume of the targets' joint confidence region.
    phase_cycle
        Points get multiples of this many scans. So 64 increments of 8 scans each are
        ``budget=512, max_scans=8, phase_cycle=8``.
    keep
        Points that must be in the schedule: indices of candidates, a mask, or a `Schedule`.
    measured
        Scans already taken, outside the budget: a `Schedule`, or a number for each candidate.
    max_sidelobe
        Keep the largest sidelobe of `point_spread` under this, such as 0.3. Without it a
        `SpinboundWarning` says when that is above 0.5; 1 accepts any.
    spread, draws
        Standard deviations of roughly known values, by selector, as in ``{"decay": 5.0}``. The
        design then serves each model and `draws` random variations of it.
    seed
        Sets those variations and the rounding. Equal arguments give equal plans.
    progress
        True or False to show or hide progress on stderr, or a function of ``(done, total)``.

    Returns
    -------
    Plan
        The schedule, what it gains over even sampling, and its proven efficiency.
    """
    models = scenarios(model, spread, draws, seed)
    problem = DesignProblem(
        models, acquisition, target, criterion, budget, max_scans, phase_cycle, keep, measured
    )
    plan = best_plans(problem, max_sidelobe, seed, progress)[-1]
    for concern in concerns(plan):
        warnings.warn(concern, SpinboundWarning, stacklevel=2)
    return plan
