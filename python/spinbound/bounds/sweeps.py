"""What a map varies: model parameters, the noise, and a schedule's length, dwell or scans."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, Ints, reals, refuse
from spinbound._limits import SCHEDULE_POINTS
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.schedule import Schedule
from spinbound.models.model import Model
from spinbound.models.problem import Problem

_SCHEDULE_KEY = re.compile(r"(points|dwell|scans)\s*(?:\[\s*(-?\d+)\s*\])?")


@dataclass(frozen=True)
class Sweep:
    """One key of a map, checked."""

    key: str
    kind: str  # "model", "sigma", "scans", "points" or "dwell"
    values: Floats  # as given: (n,), or (n, *shape of the selection)
    unit: str = ""
    indices: Ints | None = None  # of a "model" sweep, into the model's vector
    schedule: int = 0  # of a "scans", "points" or "dwell" sweep

    @property
    def reshapes(self) -> bool:
        """Whether each value needs an acquisition of its own."""
        return self.kind in ("points", "dwell")

    def noise(self, acquisition: Acquisition) -> Floats:
        """The factor on sigma that each value of sigma or of the scans comes to."""
        if self.kind == "sigma":
            return self.values / (acquisition.sigma or 1.0)
        return np.asarray(np.sqrt(acquisition.schedules[self.schedule].scans[0] / self.values))

    def resamples(self, problem: Problem) -> bool:
        """Whether the core can make this sweep's schedules from the problem's own."""
        acquisition, axis = problem.acquisitions[0], problem.experiments[0].axes[self.schedule]
        if axis.whitening is not None or any(acquisition.constant_time):
            return False
        powers = np.arange(1, len(axis.features) + 1)[:, None]
        times = acquisition.schedules[self.schedule].times[:, 0]
        return self.kind == "points" or np.allclose(axis.features, times**powers, 1e-14, 0)

    def apply(self, acquisition: Acquisition, place: int) -> Acquisition:
        """Return the acquisition at one value of a sweep that reshapes it."""
        schedules = list(acquisition.schedules)
        change = _with_points if self.kind == "points" else _with_dwell
        schedules[self.schedule] = change(schedules[self.schedule], float(self.values[place]))
        return acquisition.replace(schedules=schedules)


def parse_sweep(key: str, given: ArrayLike, model: Model, problem: Problem) -> Sweep:
    """Check one entry of a map's sweeps."""
    values = reals(str(key), given)
    if values.ndim == 0 or len(values) == 0:
        raise ValueError(f"the sweep of {key} has shape {values.shape}: give a list of values")
    match = _SCHEDULE_KEY.fullmatch(key) if isinstance(key, str) else None
    if key in model._layout.groups or not (match or key == "sigma"):
        return _model_sweep(key, values, model, problem)
    if values.ndim != 1:
        raise ValueError(f"the sweep of {key} has shape {values.shape}: give a list of numbers")
    refuse(key, values, values <= 0, "it must be positive")
    if len(problem.acquisitions) > 1:
        raise ValueError(f"cannot sweep {key}, since there are several acquisitions")
    if match is None:
        return Sweep(key, "sigma", values)

    kind, axes = match[1], problem.experiments[0].axes
    index = int(match[2] or 0)
    unnamed = match[2] is None and len(axes) > 1 and kind != "scans"
    if unnamed or not -len(axes) <= index < len(axes):
        raise ValueError(f'{key} must name a schedule: "{kind}[0]" to "{kind}[{len(axes) - 1}]"')
    if kind == "scans":
        if np.ptp(axes[index].root_scans) or not axes[index].root_scans[0]:
            raise ValueError(
                f"cannot sweep {key}, since that schedule's points have unequal scans: sweep "
                "sigma, of which half is as good as four times all the scans"
            )
        return Sweep(key, kind, values, schedule=index % len(axes))
    if axes[index].basis is not None:
        raise ValueError(f"cannot sweep {key}: the model's basis is sampled on that schedule")
    if kind == "points":
        refuse(key, values, values % 1 != 0, "it must be a whole number")
        SCHEDULE_POINTS.check(f"the sweep of {key} asks for", int(values.max()))
    sweep = Sweep(key, kind, values, "s" if kind == "dwell" else "", schedule=index % len(axes))
    sweep.apply(problem.acquisitions[0], int(values.argmax()))  # fail now rather than midway
    return sweep


def _model_sweep(key: str, values: Floats, model: Model, problem: Problem) -> Sweep:
    try:
        indices = model._layout.select(key)
    except ValueError as error:
        hint = '; a map also takes "sigma", "scans", "points[0]" and "dwell[0]"'
        raise ValueError(f"{error}{hint if 'unknown' in str(error) else ''}") from None
    shapes = [(), indices.shape, *([indices.shape[:1]] if indices.shape[1:] == (1,) else [])]
    if values.shape[1:] not in shapes:
        raise ValueError(
            f'the sweep of {key} has shape {values.shape}, but "{key}" selects shape '
            f"{indices.shape}: give (n,) or {('n', *indices.shape)}".replace("'", "")
        )
    indices = indices.ravel()
    if not problem.acts[model._knowledge.moving_with(indices)].any():
        raise ValueError(
            f"cannot sweep {key}, on which the signal does not depend: a pseudo dimension has "
            "only its decay and couplings, a constant-time one has no decay, and only a "
            "hypercomplex one has an indirect phase"
        )
    if any(any(each.pseudo) for each in problem.acquisitions):  # where a model may refuse values
        farthest, places = model._values.copy(), np.abs(values).argmax(axis=0)[None]
        farthest[indices] = np.take_along_axis(values, places, 0).ravel()
        model._evolve(farthest)._components(problem.acquisitions)
    return Sweep(key, "model", values, model._layout.group_of(int(indices[0])).unit, indices)


def _with_points(schedule: Schedule, points: float) -> Schedule:
    """Keep the first points of a schedule, or continue a full grid."""
    n, increments = int(points), schedule.increments
    if n <= len(schedule):
        return schedule[:n]
    full = increments is not None and np.array_equal(increments.T, [np.arange(len(schedule))])
    if schedule.dwell is None or not full or np.ptp(schedule.scans):
        raise ValueError(
            f"cannot lengthen a schedule of {len(schedule)} points to {n}: "
            "only a uniform one with equal scans continues"
        )
    times = schedule.start + np.arange(n) * schedule.dwell
    return schedule.replace(times=times, scans=schedule.scans[0], grid=n)


def _with_dwell(schedule: Schedule, dwell: float) -> Schedule:
    increments = schedule.increments
    if increments is None or schedule.ndim != 1:
        raise ValueError("a sweep of dwell needs a schedule of one dimension that has a dwell")
    return schedule.replace(times=schedule.start + increments * dwell, dwell=dwell)
