"""Trains of spin echoes, as in pulsed NQR."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import plural, real, reals, refuse, spread
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.components import Components, Kind, Term, check_decaying, check_ndim
from spinbound.models.model import Model, as_labels, check_decays


class EchoTrain(Model):
    """F lines in a train of echoes: model 2 of Adalbjörnsson and Jakobsson.

    ``x(τ, t) = Σ_k amplitude_k·exp(i·phase_k + 2πi·frequency_k·t - echo_decay_k·(τ + t)
    - decay_k·|t - centre| - gaussian_k·|t - centre|²)``

    The acquisition has two dimensions: the echo times τ = m·μ, then the time t since the middle of
    the refocusing pulse. Each group is ``(F,)``; one number serves for all lines.

    Parameters
    ----------
    amplitude, frequency, phase
        As for `Peaks`.
    decay, gaussian, echo_decay
        The paper's β in 1/s, γ in 1/s² (None for zero and known) and η in 1/s.
    centre
        The paper's t_sp: the time t of the echo's top, in seconds. Known.
    """

    __slots__ = ("_centre",)

    def __init__(
        self,
        amplitude: ArrayLike,
        frequency: ArrayLike,
        decay: ArrayLike,
        gaussian: ArrayLike | None,
        echo_decay: ArrayLike,
        phase: ArrayLike = 0.0,
        *,
        centre: float,
        labels: Sequence[str] | None = None,
    ) -> None:
        positions = np.atleast_1d(reals("frequency", frequency))
        if positions.ndim != 1:
            raise ValueError(f"frequency has shape {positions.shape}: give one per line")
        given = {
            "amplitude": amplitude,
            "phase": phase,
            "frequency": positions,
            "decay": decay,
            **({} if gaussian is None else {"gaussian": gaussian}),
            "echo_decay": echo_decay,
        }
        reason = f"frequency gives {plural(len(positions), 'line')}"
        groups = {n: spread(n, reals(n, v), positions.shape, reason) for n, v in given.items()}
        check_decays(groups["decay"], groups.get("gaussian"))
        rates = groups["echo_decay"]
        refuse("echo_decay", rates, rates < 0, "a decaying train has a positive value here")
        self._set_groups(groups, as_labels(labels, len(positions)))
        self._centre = real("centre", centre)

    def __len__(self) -> int:
        return len(self.amplitude)

    @property
    def centre(self) -> float:
        """The time of the echo's top, in seconds."""
        return self._centre

    def _blank(self, count: int) -> EchoTrain:
        gaussian = 0.0 if "gaussian" in self._layout.groups else None
        return EchoTrain(0.0, np.zeros(count), 0.0, gaussian, 0.0, centre=self._centre)

    def _components(self, acquisitions: Sequence[Acquisition]) -> list[Components]:
        for acquisition in acquisitions:
            check_ndim(2, acquisition, "give the echo times, then the times within an echo")
            check_decaying("an EchoTrain", acquisition)
            if any(acquisition.hypercomplex) or acquisition.pseudo[1]:
                raise ValueError(
                    "an echo train has no hypercomplex dimension, and only its echo times "
                    "can be a pseudo dimension"
                )
        terms = [
            Term(0, Kind.RATE, self._indices("echo_decay")),
            Term(1, Kind.RATE, self._indices("echo_decay")),
            Term(1, Kind.FREQUENCY, self._indices("frequency")),
            Term(1, Kind.RATE, self._indices("decay"), centre=self._centre),
        ]
        if "gaussian" in self._layout.groups:
            terms.append(Term(1, Kind.RATE, self._indices("gaussian"), 2, self._centre))
        components = Components(self._indices("amplitude"), self._indices("phase"), terms)
        return [components] * len(acquisitions)
