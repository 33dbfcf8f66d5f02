"""Lorentzian and Voigt peaks and multiplets in any number of dimensions."""

from __future__ import annotations

import math
from collections.abc import Sequence, Sized
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from spinbound import _core
from spinbound._checks import Floats, floats, frozen, plural, reals, refuse, spread
from spinbound._limits import CROSS_PEAKS
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.components import Components, Kind, Term, check_ndim
from spinbound.models.knowledge import Knowledge
from spinbound.models.layout import Group, Layout
from spinbound.models.model import Model, as_labels, check_decays, per_row

_GROUPS: tuple[str, ...] = ("amplitude", "phase", "frequency", "decay")
MOST_COUPLINGS = 16  # in one dimension, which is 65,536 lines


class Peaks(Model):
    """F peaks in R dimensions.

    ``x(t) = Σ_k amplitude_k·exp(i·phase_k)·Π_r exp((2πi·frequency_kr - decay_kr)·t_r
    - gaussian_kr·t_r²)·Π_c cos(π·coupling_krc·t_r)``

    Parameters
    ----------
    amplitude, phase
        ``(F,)``; the phase in radians. One number serves for all peaks, here and below.
    frequency
        Hz from the carrier, ``(F, R)``; ``(F,)`` is taken as R = 1. Zero in a pseudo dimension.
    decay
        1/s, ``(F, R)``. The Lorentzian linewidth is ``decay / π``. In a constant-time dimension
        neither this nor `gaussian` acts, and neither is free.
    gaussian
        1/s², ``(F, R)``. Zero and known unless given.
    coupling
        Hz, ``(F, R)``, or ``(F, R, C)`` for up to C in each dimension. Each splits the peak into
        an in-phase doublet, and `amplitude` is the whole multiplet's. An entry given as 0 is no
        coupling, and is known; the others are free. The sign makes no difference.
    indirect_phase
        Radians, ``(F, R)``. Zero and known unless given. It acts in hypercomplex dimensions only;
        elsewhere `phase` does its job.
    labels
        A name for each peak.

    Examples
    --------
    >>> peaks = sb.Peaks([1.0, 0.6], frequency=[[120, -340], [135, 410]], decay=25)
    >>> print(peaks.decay.shape)
    (2, 2)
    """

    __slots__ = ()

    def __init__(
        self,
        amplitude: ArrayLike,
        frequency: ArrayLike,
        decay: ArrayLike,
        phase: ArrayLike = 0.0,
        *,
        gaussian: ArrayLike | None = None,
        coupling: ArrayLike | None = None,
        indirect_phase: ArrayLike | None = None,
        labels: Sequence[str] | None = None,
    ) -> None:
        # Written for speed: building the model is a good part of a small bound's time.
        positions = floats("frequency", frequency)
        names = _GROUPS
        arrays: list[Any] = [amplitude, phase, positions, decay]
        if gaussian is not None:
            names += ("gaussian",)
            arrays.append(gaussian)
        absent = None
        if coupling is not None:
            names += ("coupling",)
            arrays.append(_couplings(coupling, _rows_and_dimensions(positions.shape)))
            absent = (arrays[-1].shape, (arrays[-1] == 0).tobytes())
        if indirect_phase is not None:
            names += ("indirect_phase",)
            arrays.append(indirect_phase)
        if labels is not None:
            labels = as_labels(labels, len(np.atleast_1d(positions)))
        # A subclass may have other terms, so it shares no compiled problem with other objects.
        structure = _structure if type(self) is Peaks else _structure.__wrapped__
        self._knowledge, shapes, decays = structure(positions.shape, names, labels, absent)
        values = _core.join(arrays, shapes, *decays)
        self._values = _converted(names, arrays, shapes, decays) if values is None else values

    def __len__(self) -> int:
        return self._layout.groups["amplitude"].shape[0]

    @property
    def gaussian(self) -> Floats:
        """1/s², ``(F, R)``; zeros when not given."""
        return self._or_zeros("gaussian")

    @property
    def coupling(self) -> Floats:
        """Hz, ``(F, R)`` or ``(F, R, C)`` as it was given; ``(F, R)`` zeros when it was not."""
        return self._or_zeros("coupling")

    @property
    def indirect_phase(self) -> Floats:
        """Radians, ``(F, R)``; zeros when not given."""
        return self._or_zeros("indirect_phase")

    def _or_zeros(self, name: str) -> Floats:
        return self.parameters.get(name, frozen(np.zeros(self.frequency.shape)))

    def _blank(self, count: int) -> Peaks:
        groups = self._layout.groups.values()
        zeros: dict[str, Any] = {g.name: np.zeros((count, *g.shape[1:])) for g in groups if g.shape}
        blank = Peaks(**zeros)
        if "coupling" in zeros:  # whose zeros would be known
            return blank._evolve(knowledge=Knowledge.nothing(blank._layout))
        return blank

    def _with_indirect_phases(self, acquisitions: Sequence[Acquisition]) -> Self:
        phased = any(any(each.hypercomplex) for each in acquisitions)
        if not phased or "indirect_phase" in self._layout.groups:
            return self
        return self._with_group("indirect_phase", np.zeros(self.frequency.shape))

    def _components(self, acquisitions: Sequence[Acquisition]) -> list[Components]:
        return [
            Components(self._indices("amplitude"), self._indices("phase"), self._terms(acquisition))
            for acquisition in acquisitions
        ]

    def _terms(self, acquisition: Acquisition) -> list[Term]:
        check_ndim(self.frequency.shape[1], acquisition, "frequency must be (peaks, dimensions)")
        oscillating = (self.frequency != 0) & np.array(acquisition.pseudo)
        refuse("frequency", self.frequency, oscillating, "it must be 0 in a pseudo dimension")
        groups, terms = self._layout.groups, []
        for r in range(acquisition.ndim):
            decays = not acquisition.constant_time[r]
            if decays:
                terms.append(Term(r, Kind.RATE, self._indices("decay")[:, r]))
            if "coupling" in groups:
                sources = np.atleast_3d(self._indices("coupling"))[:, r].T
                terms += [Term(r, Kind.COUPLING, source) for source in sources]
            if acquisition.pseudo[r]:
                continue
            terms.append(Term(r, Kind.FREQUENCY, self._indices("frequency")[:, r]))
            if "gaussian" in groups and decays:
                terms.append(Term(r, Kind.RATE, self._indices("gaussian")[:, r], power=2))
            if "indirect_phase" in groups and acquisition.hypercomplex[r]:
                terms.append(Term(r, Kind.PHASE, self._indices("indirect_phase")[:, r], power=0))
        return terms


def _converted(
    names: tuple[str, ...], given: list[Any], shapes: list[tuple[int, ...]], decays: tuple[int, int]
) -> Floats:
    """The flat vector of groups that have to be converted, broadcast, or checked one by one."""
    arrays = [np.asarray(floats(*pair), order="C") for pair in zip(names, given, strict=True)]
    for i, shape in enumerate(shapes):
        if arrays[i].shape != shape:
            arrays[i] = per_row(names[i], arrays[i], shape, _reason(shapes[2]))
    if (values := _core.join(arrays, shapes, *decays)) is not None:
        return values
    groups = {name: reals(name, array) for name, array in zip(names, arrays, strict=True)}
    check_decays(groups["decay"], groups.get("gaussian"))
    return frozen(np.concatenate(arrays, axis=None))


def _rows_and_dimensions(shape: tuple[int, ...]) -> tuple[int, ...]:
    if len(shape) > 2 or shape[1:] == (0,):
        raise ValueError(f"frequency has shape {shape}: give (peaks, dimensions)")
    return shape + (1,) * (2 - len(shape))


def _reason(shape: tuple[int, ...]) -> str:
    return f"frequency gives {plural(shape[0], 'peak')} in {plural(shape[1], 'dimension')}"


def _couplings(given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Broadcast to ``(F, R)``, or to ``(F, R, C)`` if there are three axes."""
    values = floats("coupling", given)
    if values.ndim < 3:
        several = f"several couplings in one dimension are ({shape[0]}, {shape[1]}, couplings)"
        return per_row("coupling", values, shape, f"{_reason(shape)} ({several})")
    if not 0 < values.shape[-1] <= MOST_COUPLINGS:
        raise ValueError(
            f"coupling has shape {values.shape}: give 1 to {MOST_COUPLINGS} along its last axis"
        )
    return spread("coupling", values, (*shape, values.shape[-1]), _reason(shape))


@lru_cache(maxsize=256)
def _structure(
    shape: tuple[int, ...],
    names: tuple[str, ...],
    labels: tuple[str, ...] | None,
    absent: tuple[tuple[int, ...], bytes] | None,
) -> tuple[Knowledge, list[tuple[int, ...]], tuple[int, int]]:
    """Return the knowledge of a new peak list, its groups' shapes, and where its decays lie.

    `absent` has the shape of the couplings, and a flag for each that is zero. Like peak lists get
    the same object, and so share their compiled problems.
    """
    shape = _rows_and_dimensions(shape)
    shapes = [shape[:1], shape[:1]]
    shapes += [absent[0] if absent and name == "coupling" else shape for name in names[2:]]
    layout = Layout(Group.declared(n, s, labels) for n, s in zip(names, shapes, strict=True))
    knowledge, decay = Knowledge.nothing(layout), layout.groups["decay"]
    if absent:
        zeros = np.flatnonzero(np.frombuffer(absent[1], bool))
        knowledge = knowledge.fixed(layout.groups["coupling"].start + zeros)
    return knowledge, shapes, (decay.start, layout.groups.get("gaussian", decay).stop)


def cross_peaks(
    amplitude: ArrayLike,
    frequency: Sequence[ArrayLike],
    decay: Sequence[ArrayLike] | float,
    phase: ArrayLike = 0.0,
    *,
    labels: Sequence[str] | None = None,
) -> Peaks:
    """Return `Peaks` at every crossing of some resonances, as in Ober et al. (2002).

    `frequency` and `decay` hold one array per dimension, of K, L, ... resonances. `amplitude` and
    `phase` are ``(K, L, ...)``. Peak ``k*L + l`` lies at resonances k and l, and peaks on one
    resonance share its frequency and decay. One number for `decay` serves for all.

    Examples
    --------
    >>> print(sb.cross_peaks(np.ones((2, 1)), [[10, 50], [300]], 20).frequency.tolist())
    [[10.0, 300.0], [50.0, 300.0]]
    """
    if not isinstance(frequency, Sized):
        raise TypeError(f"frequency must hold a list for each dimension, not {frequency!r:.60}")
    if not isinstance(decay, Sized):
        decay = [decay] * len(frequency)
    if len(frequency) != len(decay) or len(frequency) == 0:
        raise ValueError(
            f"frequency has {plural(len(frequency), 'dimension')} and decay has {len(decay)}: "
            "give both one list of resonances per dimension"
        )
    positions = [reals(f"frequency[{r}]", f).ravel() for r, f in enumerate(frequency)]
    shape = tuple(len(f) for f in positions)
    CROSS_PEAKS.check("the resonances cross in", math.prod(shape))
    reason = f"frequency gives {' x '.join(map(str, shape))} resonances"
    rates = [
        spread(f"decay[{r}]", reals(f"decay[{r}]", d), (shape[r],), reason)
        for r, d in enumerate(decay)
    ]
    places = np.indices(shape).reshape(len(shape), -1)

    def per_peak(name: str, value: ArrayLike) -> Floats:
        array = reals(name, value)
        if array.shape == places.shape[1:]:
            return array
        if array.size > 1 and array.ndim < len(shape):  # which dimension is it along?
            raise ValueError(
                f"{name} has shape {array.shape}, but {reason}: give {shape} or one value"
            )
        return spread(name, array, shape, reason)

    peaks = Peaks(
        per_peak("amplitude", amplitude).ravel(),
        np.column_stack([f[place] for f, place in zip(positions, places, strict=True)]),
        np.column_stack([d[place] for d, place in zip(rates, places, strict=True)]),
        per_peak("phase", phase).ravel(),
        labels=labels,
    )
    for r, place in enumerate(places):
        for resonance in range(shape[r]):
            rows = np.flatnonzero(place == resonance).tolist()
            peaks = peaks.tie(f"frequency[{rows},{r}]").tie(f"decay[{rows},{r}]")
    return peaks
