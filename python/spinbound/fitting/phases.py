"""Lines get the phases that the data show, and then the fewest free ones that will do."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from spinbound._checks import Bools, Floats, Ints
from spinbound.fitting.geometry import Geometry
from spinbound.fitting.least_squares import problem_of, solve
from spinbound.fitting.phase_law import PRICE, Law, best_law, folded, split_phases, trend
from spinbound.fitting.solver.descent import all_clusters, by_clusters, has_many_lines, near_lines
from spinbound.fitting.solver.marquardt import Effort
from spinbound.fitting.solver.objective import Objective, residual_of
from spinbound.fitting.solver.structure import structure_of
from spinbound.models.model import Model
from spinbound.models.roles import Role
from spinbound.spectra.observation import Observation
from spinbound.spectra.probes import at_lines, variance_around
from spinbound.spectra.transform import Transform, transforms


def start_name(r: int) -> str:
    """The parameter that stands for a first-order phase in dimension r."""
    return f"start_f{r + 1}"


def read_phases(
    observation: Observation, axes: Sequence[Transform], shapes: Floats
) -> tuple[Floats, Floats, Floats]:
    """Read lines of these shapes off the data: their sizes, phases, and indirect phases (F, R)."""
    sums = at_lines(observation, axes, shapes)
    amplitudes, indirect = split_phases(sums, observation.acquisition.hypercomplex)
    return np.abs(amplitudes), np.angle(amplitudes), indirect


def with_read_phases(model: Model, observations: Sequence[Observation]) -> Model:
    """Give lines that lack an indirect phase a free one, which starts at what the data show."""
    freed = model._with_indirect_phases([each.acquisition for each in observations])
    if freed is model:
        return model
    theta, unread = freed._values.copy(), added_entries(model, freed)
    for geometry, observation in zip(geometries(freed, observations), observations, strict=True):
        if not (own := np.append(unread, False)[geometry.indirect_at]).any():
            continue
        axes, shapes = transforms(observation.acquisition, 1), geometry.shapes(theta)
        size, phase, indirect = read_phases(observation, axes, shapes)
        # Where the phase is fixed or tied, the half turns decide each amplitude's sign.
        for r in np.flatnonzero(own.any(axis=0)):
            variance = np.median(size**2) / np.maximum(size**2, 1e-300) / PRICE
            period = geometry.resolution.period[r]
            line, _ = trend(indirect[:, r], variance, shapes[:, 0, r], period)
            halves = np.rint((line - indirect[:, r]) / np.pi)
            indirect[:, r], phase = indirect[:, r] + np.pi * halves, phase + np.pi * halves
        signs = np.sign(theta[geometry.amplitude_at])
        if size @ (signs * np.cos(phase - theta[geometry.phase_at])) < 0:
            indirect[:, r] += np.pi
        theta[geometry.indirect_at[own]] = indirect[own]
        unread[geometry.indirect_at[own]] = False
    return freed._evolve(theta)


def added_entries(model: Model, freed: Model) -> Bools:
    """Which entries of the second model's vector belong to groups that the first lacks."""
    groups = freed._layout.groups.values()
    return np.repeat(
        [g.name not in model.parameters for g in groups], [g.indices.size for g in groups]
    )


def geometries(model: Model, observations: Sequence[Observation]) -> list[Geometry]:
    """Return the lines of each experiment."""
    return structure_of(problem_of(model, observations)).geometries


def with_simplest_phases(
    model: Model,
    observations: Sequence[Observation],
    chosen: Bools,
    effort: Effort,
    pending: Floats | None = None,
) -> tuple[Model, Floats]:
    """Fit roughly with the `chosen` phases free, and then tie those that the data allow.

    `pending` is as for `least_squares`, and is returned anew.
    """
    problem = problem_of(model, observations)
    objective = Objective(problem, observations)
    if has_many_lines(objective):
        objective = Objective(problem, [near_lines(objective, model._values)])
        state = by_clusters(objective, model._values, effort._replace(tolerance=3.0), pending)
        theta, pending, blocks = state.theta, state.pending, all_clusters(objective, state)
        cost = state.residual.energy / problem.experiments[0].sigma ** 2
    else:
        effort = effort._replace(tolerance=1e-2)
        point = solve(problem, objective, model._values, effort, pending).point
        theta, cost, blocks, pending = point.theta, point.cost[0], objective, np.zeros(1)
    noise = max(cost, 1e-12 * objective.energy) / max(objective.count - problem.size, 1) or 1.0
    diagonal, variances = blocks.variances(theta)
    # Lines that overlap much lie in curved valleys, where the linear errors are too small to deny
    # that indirect phases agree.
    variances = np.minimum(variances, 1e3 / noise)
    indirect = np.isin(problem.leaders, model._layout.entries(Role.INDIRECT_PHASE))
    variances *= np.maximum(variances * diagonal / 30 * indirect, 1.0)
    model = model._evolve(theta)

    def inflation(i: int, which: Bools) -> Floats:
        """How far the residual around each line exceeds the noise."""
        residual = residual_of(objective.problem, theta, objective.observations, i)
        shapes = objective.structure.geometries[i].shapes(theta)[which]
        local = variance_around(residual, transforms(residual.acquisition, 1), shapes)
        return np.maximum(local / (noise * problem.experiments[i].sigma ** 2), 1.0)

    variance = noise * np.append(variances, 0.0)[problem.free]
    tied = _tied_to_laws(model, observations, variance, chosen, inflation)
    # A tie moves a phase by about its error, which the last steps make up for, unless they overlap.
    jumps = diagonal * folded(tied._values[: len(theta)] - theta)[problem.leaders] ** 2
    jumps = np.append(jumps * chosen[problem.leaders], 0.0)[objective.structure.acting[0]]
    return tied, pending + jumps.sum(axis=0) / PRICE


def _tied_to_laws(
    model: Model,
    observations: Sequence[Observation],
    variance: Floats,
    chosen: Bools,
    inflation: Callable[[int, Bools], Floats],
) -> Model:
    """Tie the `chosen` entries of a fitted model, which are free phases, to the simplest law.

    `variance` is that of each entry in noise alone. If that leaves lines with phases of their own,
    they are judged again with their variances times ``inflation(experiment)``, which is costly.
    """
    theta, chosen = model._values.copy(), np.append(chosen, False)
    problem = problem_of(model, observations)
    alone = np.isin(np.arange(len(theta)), problem.leaders[structure_of(problem).angles])
    laws: list[tuple[Ints, Law, int, Geometry]] = []
    for i, geometry in enumerate(geometries(model, observations)):
        frequency = geometry.frequency(theta)
        columns = [*enumerate(geometry.indirect_at.T), (-1, geometry.phase_at)]
        for r, at in columns:
            if not (len(at) and chosen[at].all()):
                continue
            chosen[at] = False
            arguments = frequency[:, r], geometry.resolution.period[r], r < 0
            law = best_law(theta[at], variance[at], *arguments)
            if not law.follows.all():
                scale = np.ones(len(at))
                scale[~law.follows] = inflation(i, ~law.follows)
                law = best_law(theta[at], variance[at] * scale, *arguments)
            if r < 0 and not law.follows.any():
                continue
            odd = np.rint((law.values - theta[at]) / np.pi) % 2 == 1
            other = law.terms > 0 and odd.mean() > 0.5  # the same law, which changes fewer signs
            offsets = np.where(law.follows, 0.0, folded(theta[at] - law.values))
            theta[at] = law.values + offsets - other * np.copysign(np.pi, law.values.mean())
            odd ^= other
            turned = odd & alone[geometry.phase_at] & (r >= 0)
            theta[geometry.phase_at[turned]] += np.pi
            theta[geometry.amplitude_at[odd & ~turned]] *= -1
            if r < 0 and np.sign(theta[geometry.amplitude_at]).sum() < 0:
                theta[geometry.amplitude_at] *= -1
                theta[at] -= np.pi * np.sign(np.median(theta[at]))
            laws.append((at[law.follows], law, r % frequency.shape[1], geometry))
    model = model._evolve(theta)
    for at, law, r, geometry in (each for each in laws if len(each[0])):
        known = model._knowledge
        model = model._evolve(
            None, known.tied(at, np.ones(len(at))) if law.terms else known.fixed(at)
        )
        if law.terms == 2:
            family = model._layout.group_of(at[0]).name.rpartition(".")[0]
            name = "_".join(filter(None, [family, start_name(r)]))
            slopes = 2 * np.pi * geometry.frequency(theta)[law.follows, r]
            model = model._with_trend(
                at, name, geometry.resolution.first[r] + law.delay, slopes, "s"
            )
    return model


def without_zeros(model: Model | None, freed: Model) -> Model:
    """Drop the groups of indirect phases that `freed` adds to `model`, if they are all zero."""
    groups = freed._layout.groups.values()
    given = model.parameters if model is not None else {}
    added = [g for g in groups if g.name not in given and g.role is Role.INDIRECT_PHASE]
    if not added or any(freed._values[group.indices].any() for group in added):
        return freed
    return freed._without_groups([group.name for group in added])
