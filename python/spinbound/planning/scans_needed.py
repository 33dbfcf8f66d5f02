"""The inverse question: how many scans a wanted precision takes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, count, listing, plural, reals, refuse, spread
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.schedule import Schedule
from spinbound.bounds.inverse import Inverse
from spinbound.models.model import Model
from spinbound.models.problem import Acquisitions, as_acquisitions, bind
from spinbound.planning.candidates import with_first_schedule
from spinbound.planning.optimiser.allocations import MOST_SCANS
from spinbound.planning.targets import Target, Targets, targets_of
from spinbound.report.table import Column, Table, Tabular


def scans_needed(
    model: Model,
    acquisition: Acquisitions,
    target: Target,
    std: ArrayLike,
    *,
    relative: bool = False,
    phase_cycle: int = 1,
) -> Requirement:
    """Return a `Requirement`: the fewest scans on the first schedule at which targets meet `std`.

    The schedule keeps its points, and their scans keep their proportions, each rounded up to a
    multiple of `phase_cycle`. So give ``plan.acquisition`` to ask this of an optimal schedule.

    Parameters
    ----------
    target
        As for `design`.
    std
        The wanted standard deviation: one number, or one per target.
    relative
        Whether `std` is a fraction of each target's value, as 0.01 for 1%.

    Examples
    --------
    >>> peak = sb.Peaks(1, [[50, 120]], [[30, 20]])
    >>> acq = sb.Acquisition([sb.uniform(32, 2e-3), sb.uniform(64, 1e-3)], sigma=0.1)
    >>> print(sb.scans_needed(peak, acq, "decay[:,0]", 0.01, relative=True).scans)
    96
    """
    problem, theta = bind(model, acquisition), model._values
    problem.check_sigma()
    problem.check_size()
    cycle = count("phase_cycle", phase_cycle)
    inverse = Inverse(problem, theta)
    targets = targets_of(target, problem, theta, inverse)
    present = targets.variances(inverse)
    if lost := targets.lost(present):
        raise ValueError(
            f"no number of scans can determine {lost} with this schedule. Look for peaks that "
            "coincide, a zero amplitude or too few points, and fix or tie what is known"
        )
    wanted = _wanted(targets, std, relative)
    schedule = problem.acquisitions[0].schedules[0]
    pattern = schedule.scans / schedule.scans.max()

    def scaled(cycles: int) -> Schedule:
        return schedule.replace(scans=cycle * np.ceil(pattern * cycles * (1 - 1e-14)))

    def reached(cycles: int) -> Floats:
        changed = bind(model, with_first_schedule(problem.acquisitions, scaled(cycles)))
        return np.sqrt(targets.variances(Inverse(changed, theta)))

    # Without priors or other experiments the variance falls as 1/scans, and this guess is right.
    with np.errstate(over="ignore"):
        guess = (np.sqrt(present) / wanted).max() ** 2 * schedule.scans.max() / cycle
    enough = math.ceil(min(max(guess, 1), MOST_SCANS))
    too_few = 0
    while (short := reached(enough) > wanted).any():
        if enough == MOST_SCANS:
            names = listing(targets.names[i] for i in np.flatnonzero(short))
            raise ValueError(
                f"even {MOST_SCANS * cycle:.0e} scans at each point do not give {names} that "
                "precision: ask for less, or change the schedule"
            )
        too_few, enough = enough, min(4 * enough, MOST_SCANS)
    probe = enough - 1
    while probe > too_few:
        if (reached(probe) > wanted).any():
            too_few = probe
        else:
            enough = probe
        probe = (too_few + enough) // 2
    needed = with_first_schedule(problem.acquisitions, scaled(enough))
    return Requirement(int(scaled(enough).scans.sum()), needed, targets, wanted, reached(enough))


def _wanted(targets: Targets, std: ArrayLike, relative: bool) -> Floats:
    given = reals("std", std)
    refuse("std", given, given <= 0, "it must be positive")
    size = len(targets.names)
    reason = f"there are {plural(size, 'target')} ({listing(targets.names, 4)})"
    wanted = spread("std", given.ravel() if given.size == size else given, (size,), reason)
    if not relative:
        return wanted
    if not targets.values.all():
        names = listing(targets.names[i] for i in np.flatnonzero(targets.values == 0))
        raise ValueError(f"{names} is zero, so it has no relative precision: give std in its unit")
    return wanted * np.abs(targets.values)


@dataclass(frozen=True, eq=False, repr=False)
class Requirement(Tabular):
    """What `scans_needed` returns. It prints with one row per target.

    Attributes
    ----------
    scans
        The sum of the first schedule's scans, which is how `design` counts its budget.
    acquisition
        The experiment with those scans; a tuple if several.
    """

    scans: int
    acquisition: Acquisition | tuple[Acquisition, ...]
    _targets: Targets
    _wanted: Floats
    _reached: Floats

    def table(self) -> Table:
        """Return the wanted and the reached standard deviation of each target."""
        scans = as_acquisitions(self.acquisition)[0].schedules[0].scans
        targets, used = self._targets, scans[scans > 0]
        each = f"{used.min():.0f}" + (f" to {used.max():.0f}" if np.ptp(used) else "")
        units = [unit or None for unit in targets.units]
        hardest = targets.names[int(np.argmax(self._reached / self._wanted))]
        return Table(
            f"{plural(self.scans, 'scan')} needed: {each} at each of {plural(len(used), 'point')}",
            ["target", "value", "unit", Column("wanted", digits=3), Column("reached", digits=3)],
            zip(targets.names, targets.values, units, self._wanted, self._reached, strict=True),
            [f"The hardest target is {hardest}."],
            kind="scans-needed",
            facts={"scans": self.scans},
        )
