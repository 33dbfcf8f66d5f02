"""The next run of a series, planned from a pilot."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spinbound._checks import (
    Floats,
    Ints,
    SpinboundWarning,
    count,
    frozen,
    listing,
    plural,
    positive,
)
from spinbound._files import PathLike
from spinbound._filters import local_filter
from spinbound._tasks import ProgressOption
from spinbound.acquisition.acquisition import Acquisition, with_first
from spinbound.acquisition.generators import uniform
from spinbound.acquisition.joint import accordion, joined
from spinbound.acquisition.schedule import DIMENSION_KINDS, Schedule, with_kinds_of
from spinbound.acquisition.timing import checked_recycle
from spinbound.bounds.bound import Bound
from spinbound.models.peaks import Peaks
from spinbound.models.problem import bind
from spinbound.models.signal import scans_of_data
from spinbound.planning.bruker_lists import write_lists
from spinbound.planning.design import design
from spinbound.planning.findable import lost_lines
from spinbound.planning.plan import Plan, concerns
from spinbound.report.table import UNDETERMINED, Column, Table, Tabular
from spinbound.series.plain import plain_design
from spinbound.series.planes import locate, pseudo_dimension
from spinbound.series.result import Series

_ATTEMPTS = 5  # at the hours for a precision; errors fall as their root, so two mostly do
_MARGIN = 1.03  # in hours, for the rounding of the next attempt


@dataclass(frozen=True, eq=False, repr=False)
class SeriesPlan(Tabular):
    """What `plan_series` returns. It prints as a table of each peak's expected errors.

    Attributes
    ----------
    acquisition, hours
        The planned experiment, whose first schedule has the delays and increments, and its length.
    labels, rate
        The pilot's peaks that have a rate.
    rate_bound, rate_std
        The Cramér-Rao bounds of their rates; and the errors to expect, which add what each peak
        had above its bound in the pilot.
    gain
        The variance with the pilot's layout at these hours over this plan's, for the median peak.
    accordion_gain
        The same for evenly sampled accordions, by their second run, each at its best κ.
    efficiency, safety_cost
        As for a `Plan`. The efficiency of a plain plan is among those with its delays.
    """

    acquisition: Acquisition
    hours: float
    labels: tuple[str, ...]
    rate: Floats
    rate_bound: Floats
    rate_std: Floats
    gain: float
    _accordion_gain: Mapping[str, float]
    efficiency: float
    safety_cost: float | None
    _candidates: Acquisition
    _notes: list[str]

    @property
    def accordion_gain(self) -> dict[str, float]:
        return dict(self._accordion_gain)

    def to_bruker(self, folder: PathLike, count_time: float | None = None) -> str:
        """Write the lists of a pseudo-3-D NUS run, as `Plan.to_bruker` does."""
        return write_lists(folder, self.acquisition.schedules[0], self._candidates, count_time)

    def table(self) -> Table:
        """Return one row per peak."""
        first, relative = self.acquisition.schedules[0], self.rate_std / self.rate
        delays, which = np.unique(first.times[:, first.pseudo.index(True)], return_inverse=True)
        pairs = zip(delays, np.bincount(which, first.scans), strict=True)
        notes = [
            "Scans by delay: " + ", ".join(f"{n:.0f} at {d:.4g} s" for d, n in pairs) + ".",
            f"Expected error: {np.median(relative):.2%} for the median peak and "
            f"{relative.max():.2%} for the worst. The bound alone says "
            f"{np.median(self.rate_bound / self.rate):.2%} and "
            f"{(self.rate_bound / self.rate).max():.2%}.",
            f"Gain {self.gain:.2f} in variance over the pilot's layout at equal hours.",
            *self._notes,
        ]
        return Table(
            f"Plan: {self.hours:.3g} hours on {plural(len(first), 'point')}",
            [
                "label",
                Column("rate", "rate (1/s)", "rate_std"),
                Column("rate_bound", "bound", style="error", words=UNDETERMINED),
                Column("rate_std", "expected", style="error", words=UNDETERMINED),
            ],
            zip(self.labels, self.rate, self.rate_bound, self.rate_std, strict=True),
            notes,
            kind="series-plan",
            facts={"hours": self.hours, "gain": self.gain, "safety_cost": self.safety_cost},
        )


def plan_series(
    pilot: Series,
    hours: float | None = None,
    *,
    precision: float | None = None,
    peak: Literal["median", "worst"] = "median",
    recycle: float | None = None,
    delays: ArrayLike | None = None,
    increments: int | None = None,
    plain: bool = False,
    phase_cycle: int | None = None,
    max_scans: int | None = None,
    safe: bool = True,
    seed: int = 0,
    progress: ProgressOption = None,
) -> SeriesPlan:
    """Return a `SeriesPlan`: the delays, increments and scans that best measure a pilot's rates.

    Parameters
    ----------
    pilot
        An exponential series. Its peaks, its noise and the excess of its errors are carried over.
    hours, precision, peak
        The time to spend; or else the relative error to reach, such as 0.02, for the "median" or
        the "worst" peak.
    recycle
        The seconds between scans; by default the pilot's, if its files state them.
    delays, increments
        The delays to choose from and the size of the grid, in place of the pilot's.
    plain
        Give all delays one list of increments. Some delays are then left out, and others repeated.
    phase_cycle, max_scans, safe, seed, progress
        As for `design`. The phase cycle is by default the pilot's scans.

    Examples
    --------
    >>> delays, t1 = sb.Schedule([0, 0.05, 0.1, 0.2], pseudo=True), sb.uniform(16, 2e-3)
    >>> acq = sb.Acquisition([delays, t1, sb.uniform(64, 1e-3)], sigma=0.1, recycle=2.0)
    >>> data = sb.simulate(sb.Peaks(1, [[0, 50, 120]], [[8, 20, 20]]), acq, seed=1)
    >>> print(round(sb.plan_series(sb.fit_series(None, acq, data), hours=1).hours, 1))
    1.0
    """
    if not isinstance(pilot, Series) or pilot.law != "exponential":
        raise ValueError('pilot must be a result of fit_series with the law "exponential"')
    if (hours is None) == (precision is None) or peak not in ("median", "worst"):
        raise ValueError('give either hours, or a precision for the "median" or "worst" peak')
    measured, r = pilot.acquisition, pseudo_dimension(pilot.acquisition)
    measured = measured.replace(
        recycle=checked_recycle(measured.recycle if recycle is None else recycle)
    )
    if not (rated := pilot.rate > 0).any():
        raise ValueError("no peak of the pilot decays, so there is no rate to plan for")
    rows, rate = pilot._rows[rated], pilot.rate[rated]
    excess, floor = pilot._noise[rated] / pilot.rate_bound[rated], pilot._floor[rated]
    labels = np.array(pilot.labels)[rated]
    # A search over all lines would take far longer. The others count in the errors below.
    peaks, candidates = _some(pilot.model, rows), _candidates(measured, delays, increments)
    scans = scans_of_data(measured)
    fewest = max(round(scans[scans > 0].min()), 1)
    cycle = fewest if phase_cycle is None else phase_cycle
    options: dict[str, Any] = {"phase_cycle": cycle, "max_scans": max_scans, "safe": safe}
    options |= {"seed": seed, "progress": progress}

    def bounds(acquisition: Acquisition) -> tuple[Bound, Floats]:
        """Of all lines, and of the rates alone. Unlike `crlb`, it does not warn at each trial."""
        whole = Bound(pilot.model, bind(pilot.model, acquisition))
        return whole, whole.std["decay"][rows, r]

    doubts: list[str] = []
    spent, room = measured.hours() if hours is None else hours, None
    if precision is not None:
        room, doubts = _room(positive("precision", precision), rate, floor, labels, peak)

    def shortfall(std: Floats, room: Floats) -> float:
        """The variance that noise adds over what it may, for the peak that counts."""
        factors = np.where(room > 0, std**2 / np.where(room > 0, room, 1), np.inf)
        return float(np.median(factors) if peak == "median" else factors[room > 0].max())

    if room is not None:  # a plan needs about half the time of the pilot's layout
        spent *= np.clip(shortfall(pilot._noise[rated], room) / 2, 0.1, 1e3)
    for _ in range(_ATTEMPTS):
        with local_filter("ignore", SpinboundWarning):  # only the last attempt's count
            plan, planned = _designed(peaks, candidates, spent, plain, options)
        whole, bound = bounds(planned)
        if room is None or 0.85 < (factor := shortfall(excess * bound, room)) <= 1:
            break
        spent *= np.clip(_MARGIN * factor, 0.1, 1e3 if math.isfinite(factor) else 2)
    else:
        doubts += ["no plan was found that reaches the precision"] * (factor > 1)

    usual = bounds(measured)[1] ** 2 * measured.hours()

    def gain(acquisition: Acquisition) -> float:
        return float(np.median(usual / bounds(acquisition)[1] ** 2 / acquisition.hours()))

    notes = [
        f"The pilot counts as {measured.hours():.3g} hours, with {plural(fewest, 'scan')} for each "
        f"FID and a recycle delay of {measured.recycle:g} s.",
        f"Efficiency at least {math.floor(plan.efficiency * 1e3) / 1e3:.3f}.",
    ]
    if plan.safety_cost is not None:
        notes[-1] += f" Safety costs {plan.safety_cost - 1:.0%} more variance."
    gains, remarks = _accordions(candidates, gain)
    doubts += concerns(replace(plan, sidelobe=None if safe else plan.sidelobe, _hidden=[]))
    if whole.undetermined:
        doubts.append(whole._describe_undetermined())
    hidden = lost_lines(whole._problem, pilot.model._values, whole.covariance.diagonal())
    doubts += [f"{doubt}: give it more time{', or drop plain' * plain}" for doubt in hidden]
    if doubts:
        warnings.warn(". Also, ".join(doubts), SpinboundWarning, stacklevel=2)
    return SeriesPlan(
        planned,
        planned.hours(),
        tuple(labels.tolist()),
        frozen(rate),
        frozen(bound),
        frozen(np.hypot(excess * bound, floor)),
        gain(planned),
        gains,
        plan.efficiency,
        plan.safety_cost,
        candidates,
        notes + remarks + [f"Warning: {doubt}." for doubt in doubts],
    )


def _room(
    precision: float, rate: Floats, floor: Floats, labels: NDArray[np.str_], peak: str
) -> tuple[Floats, list[str]]:
    """The variance that noise may add to each rate, and a doubt if some have none to spare."""
    room = (precision * rate) ** 2 - floor**2
    words = (
        f"no number of scans gives {precision:.2%} for {listing(labels[room <= 0])}, whose scatter "
        "about the law is more than that"
    )
    if (np.median(room > 0) < 1) if peak == "median" else not (room > 0).any():
        raise ValueError(f"{words}: ask for less precision")
    return room, [words] * int((room <= 0).any())


def _some(peaks: Peaks, rows: Ints) -> Peaks:
    groups: dict[str, Any] = {n: v[rows] for n, v in peaks.parameters.items() if v.ndim}
    some = Peaks(**groups)
    return some.fix("indirect_phase") if "indirect_phase" in groups else some


def _candidates(pilot: Acquisition, delays: ArrayLike | None, size: int | None) -> Acquisition:
    """The pilot with a schedule for each dimension, whole grids, and one scan everywhere."""
    schedules = []
    for each in pilot.schedules[:-1]:
        for c in range(each.ndim):
            kinds: dict[str, Any] = {name: getattr(each, name)[c] for name in DIMENSION_KINDS}
            times = np.unique(each.times[:, c])
            own = Schedule(delays if each.pseudo[c] and delays is not None else times, **kinds)
            if not each.pseudo[c] and (each.grid is not None or size is not None):
                dwell = np.diff(times).min() if each.dwell is None else each.dwell[c]
                start = times[0] if each.dwell is None else each.start[c]
                points = each.grid[c] if each.grid and size is None else count("increments", size)
                full = uniform(points, dwell, start=start)
                own = (
                    with_kinds_of(full, own)
                    if each.constant_time[c] and size
                    else full.replace(**kinds)
                )
            schedules.append(own)
    return pilot.replace(schedules=[*schedules, pilot.schedules[-1].replace(scans=1)])


def _designed(
    peaks: Peaks, candidates: Acquisition, hours: float, plain: bool, options: dict[str, Any]
) -> tuple[Plan, Acquisition]:
    """The plan, and its experiment with all indirect dimensions in one schedule."""
    r, indirect = pseudo_dimension(candidates), len(candidates.schedules) - 1
    if plain:
        plan, first = plain_design(peaks, candidates, hours, options)
    else:
        plan = design(
            peaks, candidates, None, f"decay[:,{r}]", hours=hours, dimensions=indirect, **options
        )
        first = plan.schedule
    return plan, with_first(joined(candidates, indirect), first)


def _accordions(
    candidates: Acquisition, gain: Callable[[Acquisition], float]
) -> tuple[dict[str, float], list[str]]:
    """The gain of each kind of accordion that stays within the candidates' delays."""
    if len(candidates.schedules) != 3:
        return {}, []
    r = locate(candidates)[0]
    delays, increments, direct = (candidates.schedules[s] for s in (r, 1 - r, 2))
    steepest, gains, parts = delays.times.max() / increments.times.max(), {}, []
    for second in ("reference", "reversed"):
        tried = {}
        for kappa in steepest * np.array([0.25, 0.5, 0.75, 1.0]):
            first = accordion(increments, kappa, second, delay_first=r == 0)
            tried[kappa] = gain(candidates.replace(schedules=[first, direct]))
        best = max(tried, key=tried.__getitem__)
        gains[second] = tried[best]
        parts.append(f"{tried[best]:.2f} with a {second} run (kappa {best:.3g})")
    return gains, [f"An accordion on all increments would gain {', and '.join(parts)}."]
