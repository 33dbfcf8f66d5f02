"""Linear combinations of metabolite signals, as in in-vivo MRS."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import (
    Complexes,
    Floats,
    Ints,
    complexes,
    frozen,
    plural,
    real,
    reals,
    refuse,
    spread,
)
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.basis import Basis
from spinbound.models.components import ABSENT, Components, Kind, Term, check_basis_axes
from spinbound.models.knowledge import Knowledge
from spinbound.models.layout import Group
from spinbound.models.model import Model, as_labels, check_decays
from spinbound.models.peaks import Peaks

_SAME_TIMES = 1e-6  # of the last time; a dwell in single precision is good to 1e-7


class Metabolites(Model):
    """F metabolites with one decay each and one common phase: Ning's model.

    ``x(TE, t) = exp(i·phase)·Σ_n amplitude_n·exp(-TE/t2_n)·basis_n(TE, t)
    ·exp((2πi·shift_n - decay_n)·t - gaussian_n·t²)``

    Parameters
    ----------
    basis
        A `Basis` or ``(F, N)`` signals on the direct axis. With `t2`, also one of them for each
        echo time: a list, or ``(E, F, N)``.
    amplitude, decay
        ``(F,)``, the decay in 1/s. One number serves for all, here and below.
    phase
        One number, in radians.
    shift, gaussian
        ``(F,)`` in Hz and 1/s². Zero and known unless given.
    t2
        ``(F,)`` in seconds. With it the acquisition has two schedules, echo times and then the
        direct axis, and `amplitude` is that at TE = 0. Without it there is only the direct axis.
    labels
        The metabolites' names; by default those of the `Basis`.
    """

    __slots__ = ("_basis", "_times")

    def __init__(
        self,
        basis: Basis | Sequence[Basis] | ArrayLike,
        amplitude: ArrayLike,
        decay: ArrayLike,
        phase: float = 0.0,
        *,
        shift: ArrayLike | None = None,
        gaussian: ArrayLike | None = None,
        t2: ArrayLike | None = None,
        labels: Sequence[str] | None = None,
    ) -> None:
        self._basis, names, self._times = _signals(basis)
        if self._basis.ndim == 3 and t2 is None:
            raise ValueError(f"basis has shape {self._basis.shape}, one per echo time: give t2 too")
        size = self._basis.shape[-2]
        reason = f"the basis has {plural(size, 'metabolite')}"
        groups = {
            "amplitude": spread("amplitude", reals("amplitude", amplitude), (size,), reason),
            "phase": np.array(real("phase", phase)),
            "decay": spread("decay", reals("decay", decay), (size,), reason),
        }
        for name, value in (("shift", shift), ("gaussian", gaussian)):
            if value is not None:
                groups[name] = spread(name, reals(name, value), (size,), reason)
        if t2 is not None:
            groups["t2"] = _lifetimes(t2, size, reason)
        check_decays(groups["decay"], groups.get("gaussian"))
        self._set_groups(groups, as_labels(names if labels is None else labels, size))

    def __len__(self) -> int:
        return len(self.amplitude)

    @property
    def basis(self) -> Complexes:
        """``(F, N)``, or ``(E, F, N)`` with one per echo time."""
        return self._basis

    def add_peaks(self, peaks: Peaks, t2: ArrayLike | None = None) -> Self:
        """Add free 1-D peaks or multiplets, for water or macromolecules, with their knowledge.

        Their groups are named ``peaks.amplitude``, ``peaks.decay`` and so on. With echo times they
        need their own `t2`, which becomes ``peaks.t2``.
        """
        groups = self._layout.groups
        if not isinstance(peaks, Peaks) or peaks.frequency.shape[1] != 1:
            raise ValueError("add_peaks takes Peaks in one dimension")
        if "peaks.amplitude" in groups:
            raise ValueError("this model has its free peaks already: add them all in one call")
        if (t2 is None) == ("t2" in groups):
            raise ValueError("give the peaks a t2 exactly when the metabolites have one")
        knowledge = Knowledge.stack([("", self._knowledge), ("peaks.", peaks._knowledge)])
        values = [self._values, peaks._values]
        if t2 is not None:
            values.append(_lifetimes(t2, len(peaks), f"there are {plural(len(peaks), 'peak')}"))
            knowledge = knowledge.extended(Group.declared("peaks.t2", (len(peaks),), peaks.labels))
        return self._evolve(np.concatenate(values), knowledge)

    def _components(self, acquisitions: Sequence[Acquisition]) -> list[Components]:
        return [self._components_in(acquisition) for acquisition in acquisitions]

    def _components_in(self, acquisition: Acquisition) -> Components:
        """Make one component per metabolite and basis, then one per free peak.

        A basis per echo time does not factorise, but each of its echoes does: it is the product of
        that echo's basis and a factor that is 1 at that echo time and 0 at the others.
        """
        self._check(acquisition)
        groups, direct = self._layout.groups, acquisition.ndim - 1
        size, points = self._basis.shape[-2:]
        bases = len(self._basis) if self._basis.ndim == 3 else 1
        free = groups["peaks.amplitude"].shape[0] if "peaks.amplitude" in groups else 0

        def source(own: str, theirs: str) -> Ints:
            first = self._indices(own) if own in groups else ABSENT
            second = self._indices(theirs).ravel() if theirs in groups else ABSENT
            return np.concatenate([np.tile(np.full(size, first), bases), np.full(free, second)])

        terms = [
            Term(0, Kind.LIFETIME, source("t2", "peaks.t2")),
            Term(direct, Kind.RATE, source("decay", "peaks.decay")),
            Term(direct, Kind.FREQUENCY, source("shift", "peaks.frequency")),
            Term(direct, Kind.RATE, source("gaussian", "peaks.gaussian"), power=2),
        ]
        if "peaks.coupling" in groups:
            for own in self._indices("peaks.coupling").reshape(free, -1).T:
                sources = np.append(np.full(size * bases, ABSENT), own)
                terms.append(Term(direct, Kind.COUPLING, sources))
        flat = np.ones((free, points), np.complex128)
        basis = {direct: np.vstack([self._basis.reshape(-1, points), flat])}
        if bases > 1:
            echoes = np.repeat(np.eye(bases, dtype=np.complex128), size, axis=0)
            basis[0] = np.vstack([echoes, np.ones((free, bases), np.complex128)])
        used = [term for term in terms if (term.source != ABSENT).any()]
        amplitude, phase = source("amplitude", "peaks.amplitude"), source("phase", "peaks.phase")
        return Components(amplitude, phase, used, basis)

    def _check(self, acquisition: Acquisition) -> None:
        check_basis_axes("a basis", acquisition, "t2" in self._layout.groups)
        schedules = acquisition.schedules
        if self._basis.shape[-1] != len(schedules[-1]):
            raise ValueError(
                f"the basis has {self._basis.shape[-1]} points, but the direct axis has "
                f"{len(schedules[-1])}: sample it at the acquisition's times, as read_basis does"
            )
        times = schedules[-1].times[:, 0]
        for own in self._times:
            if np.abs(own - times).max() > _SAME_TIMES * np.abs(times).max():
                m = np.abs(own - times).argmax()
                raise ValueError(
                    f"the basis has its point {m} at {own[m]:.8g} s, but the direct axis at "
                    f"{times[m]:.8g} s: make the basis for this acquisition"
                )
        if self._basis.ndim == 3 and len(self._basis) != len(schedules[0]):
            raise ValueError(
                f"the basis is for {plural(len(self._basis), 'echo time')}, but the acquisition "
                f"has {len(schedules[0])}: give one basis for each, or one for all"
            )


def _signals(
    basis: Basis | Sequence[Basis] | ArrayLike,
) -> tuple[Complexes, Sequence[str] | None, list[Floats]]:
    """Return the signals, their names, and the times of each part that knows them."""
    parts = basis if isinstance(basis, list | tuple) else [basis]
    names = {part.labels for part in parts if isinstance(part, Basis)}
    if len(names) > 1:
        raise ValueError("the basis sets of the echo times must list the same metabolites in order")
    arrays = [part.signals if isinstance(part, Basis) else part for part in parts]
    signals = complexes("basis", arrays if parts is basis else arrays[0]).copy()  # type: ignore[arg-type]
    if signals.ndim not in (2, 3) or signals.size == 0:
        raise ValueError(
            f"basis has shape {signals.shape}: give (metabolites, points), "
            "or (echo times, metabolites, points)"
        )
    times = [part._times for part in parts if isinstance(part, Basis) and part._times is not None]
    return frozen(signals), names.pop() if names else None, times


def _lifetimes(t2: ArrayLike, size: int, reason: str) -> Floats:
    values = spread("t2", reals("t2", t2), (size,), reason)
    refuse("t2", values, values <= 0, "it must be positive")
    return values
