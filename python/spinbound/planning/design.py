"""Optimal schedules and scan counts, with a certificate of how near the optimum they are."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from spinbound._checks import SpinboundWarning
from spinbound._tasks import ProgressOption
from spinbound.acquisition.acquisition import with_first
from spinbound.acquisition.joint import joined
from spinbound.acquisition.schedule import Schedule
from spinbound.acquisition.timing import is_direct
from spinbound.models.model import Model
from spinbound.models.problem import Acquisitions, as_acquisitions
from spinbound.planning.design_problem import DesignProblem, Limits
from spinbound.planning.optimiser.criterion import CriterionName
from spinbound.planning.optimiser.search import relaxed_design
from spinbound.planning.plan import Plan, best_plans, concerns
from spinbound.planning.safety import with_safety
from spinbound.planning.scenarios import scenarios
from spinbound.planning.targets import Target


def design(
    model: Model | Sequence[Model],
    acquisition: Acquisitions,
    budget: int | None = None,
    target: Target = None,
    max_scans: int | None = None,
    *,
    hours: float | None = None,
    recycle: float | None = None,
    dimensions: int | None = None,
    safe: bool | None = None,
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
    """Share `budget` scans or `hours` among the first schedule's points, for the best `target`.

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
    hours, recycle
        The time to spend, in place of a budget; see `Acquisition.hours`. Late points cost more.
    dimensions
        Design so many of the first dimensions together, such as 2 for delays and increments.
    safe
        Keep a fifth of the budget on well-spread increments at the shortest delay, to show peaks
        that the model lacks, and a twentieth on each of two middle delays, to test the law. No
        point gets many times the scans of those. The default with `hours` or `dimensions`.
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

    Examples
    --------
    >>> peak = sb.Peaks(1, [[50, 120]], [[30, 20]])
    >>> acq = sb.Acquisition([sb.uniform(32, 2e-3), sb.uniform(64, 1e-3)], sigma=0.1)
    >>> plan = sb.design(peak, acq, budget=4, target="decay[:,0]", max_scans=1, max_sidelobe=1)
    >>> print(plan.schedule.increments.T)
    [[ 0 20 21 22]]
    """
    models = scenarios(model, spread, draws, seed)
    given, *others = as_acquisitions(acquisition)
    given = given if recycle is None else given.replace(recycle=recycle)
    first = given if dimensions is None else joined(given, dimensions)
    if (hours is None) == (budget is None):
        raise TypeError("give either a budget, in scans, or hours")
    one_fid = len(first.schedules) == 1 and is_direct(first.schedules[0])
    if one_fid and hours is not None:
        raise ValueError("the points of one FID come from the same scan: give a budget, not hours")
    limits = Limits(budget, hours, max_scans, phase_cycle, keep, measured)
    problem = DesignProblem(models, [first, *others], target, criterion, limits)
    unsafe = None
    if (hours is not None or dimensions is not None) if safe is None else safe:
        bare = relaxed_design(problem.criterion, problem.allocations)
        points, unsafe = problem.candidates.points, bare.criterion.value
        problem.allocations = with_safety(problem.allocations, points, bare.cycles, seed)
    plan = best_plans(problem, max_sidelobe, seed, progress, unsafe)[-1]
    timed = first.recycle is not None and not one_fid
    taken = with_first(first, plan.schedule).hours() if timed else None
    plan = replace(plan, hours=taken, _candidates=given)
    for concern in concerns(plan):
        warnings.warn(concern, SpinboundWarning, stacklevel=2)
    return plan
