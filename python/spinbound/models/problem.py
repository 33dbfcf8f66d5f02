"""A model's structure joined to its acquisitions, compiled once for any parameter values."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from spinbound import _core
from spinbound._checks import Bools, Complexes, Floats, Ints
from spinbound._limits import UNKNOWNS, check_array
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.band import Band
from spinbound.acquisition.grid import even_step
from spinbound.models.components import ABSENT, Components, Kind
from spinbound.models.joint import Joint
from spinbound.models.knowledge import FIXED
from spinbound.models.model import Model

Acquisitions = Acquisition | Sequence[Acquisition]

_MAX_SIGMA = 1e130  # beyond it, or below its inverse, variances leave the range of doubles
_CACHED = 16  # problems per acquisition


class Axis(NamedTuple):
    """One schedule as the core reads it; see cpp/problem.hpp."""

    root_scans: Floats
    features: Floats
    hypercomplex: int
    terms: list[tuple[int, int, int, Ints]]  # factor, kind, feature, source
    basis: Complexes | None
    whitening: Any
    start: float
    step: float
    band: Band | None = None

    def at(self, points: Ints) -> Self:
        """Keep some points. Whether `whitening` and `step` still hold is the caller's to say."""
        return self._replace(
            root_scans=self.root_scans[points],
            features=self.features[:, points],
            basis=None if self.basis is None else self.basis[:, points],
        )


class Experiment(NamedTuple):
    """One acquisition as the core reads it."""

    amplitude: Ints
    phase: Ints
    sigma: float
    axes: list[Axis]


class Problem:
    """The kernel of a model's structure in some acquisitions, and its free parameters.

    Entry i of the model's vector moves by ``slope[i]`` with free parameter ``free[i]``, or is known
    where that is negative. Free parameter j is the entry ``leaders[j]``. An unknown sigma counts
    as 1.

    Those two arrays are row 0 of `layer_free` and `layer_slope`, which have a further row for each
    trend; an entry moves by the sum over the rows. No trend moves a leader. `spread`, `collect`
    and `gradients` take all rows into account.
    """

    def __init__(self, model: Model, acquisitions: tuple[Acquisition, ...]) -> None:
        self.acquisitions = acquisitions
        self.knowledge = knowledge = model._knowledge
        self.components = components = model._components(acquisitions)
        if not isinstance(model, Joint):
            _check_one_scale(acquisitions)
        self.experiments = [_experiment(*p) for p in zip(components, acquisitions, strict=True)]

        # What the signal does not depend on, such as a pseudo dimension's frequency, is not free.
        acts = np.zeros(knowledge.layout.size + 1, bool)  # ABSENT lands on the last entry
        for part in components:
            acts[np.concatenate([part.amplitude, part.phase, *(t.source for t in part.terms)])] = 1
        self.acts = acts[:-1]
        moves = self.acts & (knowledge.leader != FIXED)
        heads = np.array([knowledge.layout.place(name) for name in knowledge.links], int)
        moves[heads] = np.isin(knowledge.leader[heads], knowledge.leader[moves])

        anchors = _anchors(knowledge.leader, moves)
        trends = {}
        for name in knowledge.trends:
            if (slopes := knowledge.relative_slopes(name, anchors)).any():
                link = knowledge.layout.place(name)
                trends[link] = slopes
                moves[heads] |= knowledge.leader[heads] == knowledge.leader[link]
        if trends:
            anchors = _anchors(knowledge.leader, moves)

        members = np.flatnonzero(moves)
        _, first, free = np.unique(
            knowledge.leader[members], return_index=True, return_inverse=True
        )
        self.leaders: Ints = anchors[members[first]]
        self.layer_free: Ints = np.full((1 + len(trends), len(moves)), FIXED)
        self.layer_slope: Floats = np.zeros(self.layer_free.shape)
        self.free: Ints = self.layer_free[0]
        self.slope: Floats = self.layer_slope[0]
        self.free[members] = free
        self.slope[members] = knowledge.slope[members] / knowledge.slope[anchors[members]]
        for layer, (link, slopes) in enumerate(trends.items(), 1):
            self.layer_free[layer, slopes != 0] = self.free[link]
            self.layer_slope[layer] = slopes * self.slope[link]
        self.size = len(self.leaders)
        self.prior_weight = self.collect(knowledge.prior_weight * self.slope)
        self.check_tables(derivatives=False)
        self.can_bound = self.size <= UNKNOWNS.most and all(a.sigma for a in acquisitions)

    @cached_property
    def kernel(self) -> _core.Kernel:
        """The compiled form. A copied or unpickled problem makes its own."""
        return _core.Kernel(self.experiments, self.layer_free, self.layer_slope, self.prior_weight)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The free parameters' selectors."""
        names = self.knowledge.layout.names
        return tuple(names[i] for i in self.leaders)

    def spread(self, step: Floats) -> Floats:
        """How the model's vector changes with a step, ``(P,)``, in the free parameters."""
        return np.asarray((self.layer_slope * np.append(step, 0.0)[self.layer_free]).sum(axis=0))

    def collect(self, gradient: Floats) -> Floats:
        """Turn a gradient by the model's vector into one by the free parameters."""
        parts = (self.layer_slope * gradient).ravel()
        totals = np.bincount(self.layer_free.ravel() + 1, parts, minlength=self.size + 1)
        return np.asarray(totals[1:], np.float64)

    def gradients(self, entries: Ints) -> Floats:
        """The derivatives of some entries of the model's vector by the free parameters, (n, P)."""
        rows = np.zeros((len(entries), self.size + 1))  # what is not free lands in the last
        for free, slope in zip(self.layer_free, self.layer_slope, strict=True):
            rows[np.arange(len(entries)), free[entries]] += slope[entries]
        return rows[:, :-1]

    @cached_property
    def trending(self) -> Ints:
        """The entries that follow several free parameters; their errors need covariances."""
        return np.flatnonzero((self.layer_free[1:] != FIXED).any(axis=0))

    def check_size(self) -> None:
        """Refuse a problem whose Fisher matrix is too large."""
        UNKNOWNS.check("the model has", self.size)

    def check_tables(self, derivatives: bool) -> None:
        """Refuse a problem if the core's tables of each line at each point are too large.

        The Fisher matrix needs them only off an even grid, or with many couplings. `derivatives`
        need them on every row.
        """
        for experiment in self.experiments:
            lines = len(experiment.amplitude)
            for axis in experiment.axes:
                sines = sum(kind == Kind.COUPLING for _, kind, _, _ in axis.terms)
                tables = 0 if axis.step and sines < 3 else max(axis.hypercomplex, 1) + sines
                if derivatives:
                    tables = (1 + len(axis.features) + sines) << axis.hypercomplex
                points = len(axis.root_scans)
                what = f"the tables of {lines:,} lines at {points:,} points"
                check_array(what, 16 * lines * points * tables, "use fewer lines or points")

    def check_sigma(self) -> None:
        """Refuse acquisitions that do not state their noise."""
        if not all(acquisition.sigma for acquisition in self.acquisitions):
            raise ValueError(
                "the acquisition has no sigma, the noise of one scan: "
                "give it one, as in acquisition.replace(sigma=0.1)"
            )

    def with_experiments(self, experiments: list[Experiment]) -> Self:
        """Copy with the same free parameters, and a kernel of its own for other experiments."""
        problem = copy.copy(self)  # which leaves the kernel behind
        problem.experiments = experiments
        return problem

    def through(self, bands: Sequence[Band | None]) -> Self:
        """Return the problem with each experiment's direct axis seen through its band, if any."""
        if all(e.axes[-1].band is band for e, band in zip(self.experiments, bands, strict=True)):
            return self
        return self.with_experiments(
            [
                each._replace(axes=[*each.axes[:-1], each.axes[-1]._replace(band=band)])
                for each, band in zip(self.experiments, bands, strict=True)
            ]
        )

    def with_scans(self, scans: Floats) -> Self:
        """Copy with other scans on the very first schedule, less the points that get none.

        Only the kernel changes; `acquisitions` still has the original scans.
        """
        kept = np.flatnonzero(scans)
        experiment = self.experiments[0]
        changed = experiment.axes[0].at(kept)._replace(root_scans=np.sqrt(scans[kept]), step=0.0)
        first = experiment._replace(axes=[changed, *experiment.axes[1:]])
        return self.with_experiments([first, *self.experiments[1:]])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "kernel"}


def bind(model: Model, acquisition: Acquisitions) -> Problem:
    """Return the problem of a model in one acquisition or several, cached where it can be."""
    try:
        return acquisition._problems[model._knowledge]  # type: ignore[union-attr,no-any-return]
    except (AttributeError, KeyError):
        pass
    if not isinstance(model, Model):
        raise TypeError(f"model must be a signal model such as Peaks, not {model!r:.60}")
    acquisitions = as_acquisitions(acquisition)
    cache, others = acquisitions[0]._problems, acquisitions[1:]
    key = (model._knowledge, *others) if others else model._knowledge
    problem: Problem = cache.get(key) or Problem(model, acquisitions)
    # In a pseudo dimension the model checks its values too, so it must see each new set.
    if not any(any(a.pseudo) for a in acquisitions):
        if len(cache) >= _CACHED:
            cache.clear()
        cache[key] = problem
    return problem


def as_acquisitions(acquisition: Acquisitions) -> tuple[Acquisition, ...]:
    """Check for an acquisition or a list of them."""
    items = tuple(acquisition) if isinstance(acquisition, Sequence) else (acquisition,)
    if not items or not all(isinstance(item, Acquisition) for item in items):
        raise TypeError(
            f"acquisition must be an Acquisition, or a list of them, not {acquisition!r:.60}"
        )
    return items


def _anchors(leader: Ints, moves: Bools) -> Ints:
    """The entry that stands for each moving one: its leader, or else the tie's first that moves."""
    members, anchors = np.flatnonzero(moves), np.full(len(moves), FIXED)
    classes, first, own = np.unique(leader[members], return_index=True, return_inverse=True)
    anchors[members] = np.where(moves[classes], classes, members[first])[own]
    return anchors


def _check_one_scale(acquisitions: Sequence[Acquisition]) -> None:
    """A model holds Hz from the carrier, which mean another shift at another field or carrier."""
    for name in ("mhz", "carrier_ppm"):
        stated = [value for each in acquisitions if (value := getattr(each, name)) is not None]
        if not all(np.allclose(value, stated[0], rtol=1e-6, atol=0) for value in stated[1:]):
            raise ValueError(
                f"the acquisitions differ in {name}, so one model's frequencies cannot serve them "
                "all: give each its own model in a Joint, and share or link what is common"
            )


def _experiment(components: Components, acquisition: Acquisition) -> Experiment:
    sigma = acquisition.sigma or 1.0
    if not 1 / _MAX_SIGMA < sigma < _MAX_SIGMA:
        raise ValueError(
            f"sigma is {sigma:g}, whose square would overflow or underflow the Fisher matrix: "
            "scale sigma and the amplitudes toward 1"
        )
    axes = [_axis(components, acquisition, s) for s in range(len(acquisition.schedules))]
    return Experiment(components.amplitude, components.phase, sigma, axes)


def _axis(components: Components, acquisition: Acquisition, s: int) -> Axis:
    schedule = acquisition.schedules[s]
    first = sum(earlier.ndim for earlier in acquisition.schedules[:s])
    flags = schedule.hypercomplex
    features: dict[tuple[int, int, float | None], Floats] = {}
    terms = []
    for term in components.terms:
        r = term.dimension - first
        if not 0 <= r < schedule.ndim:
            continue
        key = (r, term.power, term.centre)
        if term.power and key not in features:
            with np.errstate(over="ignore"):  # reported with the other overflows, by the result
                features[key] = term.feature(schedule.times[:, r])
        feature = list(features).index(key) if term.power else ABSENT
        terms.append((sum(flags[:r] if flags[r] else flags), int(term.kind), feature, term.source))

    basis = components.basis.get(s)
    whitening = acquisition._whitening if s == len(acquisition.schedules) - 1 else None
    plain = list(features) == [(0, 1, None)] and basis is None and whitening is None
    step = even_step(schedule.times) if plain and np.ptp(schedule.scans) == 0 else None
    table = np.array(list(features.values())).reshape(-1, len(schedule))
    start = float(schedule.times[0, 0])
    return Axis(
        np.sqrt(schedule.scans), table, sum(flags), terms, basis, whitening, start, step or 0
    )


def overflow_error(what: str) -> ValueError:
    """The error for a result that has left the range of doubles."""
    return ValueError(
        f"overflow in the {what}: an amplitude or a time is too large for double precision, or a "
        "line grows with time. Check the units (seconds, Hz, 1/s) and the signs of the decays"
    )
