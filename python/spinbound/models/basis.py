"""Metabolite basis sets: named signals on an acquisition's direct axis."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from spinbound._checks import Complexes, Floats, complexes, frozen, listing, reals
from spinbound._immutable import Immutable
from spinbound._limits import check_array
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.model import as_labels


class Basis(Immutable):
    """The signals of F metabolites at unit amplitude, ``(F, N)``, with their names. Immutable.

    It converts to an array. ``basis[["NAA", "Cr"]]`` keeps some of the metabolites.
    """

    __slots__ = ("_labels", "_notes", "_signals", "_times")

    def __init__(self, signals: ArrayLike, labels: Sequence[str]) -> None:
        self._signals = frozen(complexes("signals", signals).copy())
        if self._signals.ndim != 2 or self._signals.size == 0:
            raise ValueError(f"signals has shape {self._signals.shape}: give (metabolites, points)")
        self._labels = as_labels(labels, len(self._signals)) or ()
        self._times: Floats | None = None
        self._notes: tuple[str, ...] = ()

    def _sampled_at(self, times: Floats | None, notes: tuple[str, ...] = ()) -> Self:
        """Note the times of a new basis, so that a model can refuse to be used at others."""
        self._times, self._notes = times, notes
        return self

    @classmethod
    def from_lines(cls, lines: Mapping[str, ArrayLike], acquisition: Acquisition) -> Basis:
        """Build a basis from each metabolite's rows of (amplitude, phase, frequency).

        A line is ``amplitude·exp(i·phase + 2πi·frequency·t)``, in radians and Hz from the carrier.
        """
        times = acquisition.schedules[-1].times[:, -1]
        check_array("the basis", 16 * len(lines) * len(times), "use fewer points or metabolites")
        signals = []
        for name, rows in lines.items():
            table = np.atleast_2d(reals(f"the lines of {name}", rows))
            if table.ndim != 2 or table.shape[1] != 3:
                raise ValueError(
                    f"the lines of {name} have shape {table.shape}: "
                    "give rows of (amplitude, phase, frequency)"
                )
            check_array(f"the lines of {name}", 16 * len(table) * len(times), "use fewer points")
            amplitude, phase, frequency = table.T
            signals.append(
                np.exp(1j * (phase + 2 * np.pi * np.outer(times, frequency))) @ amplitude
            )
        return cls(signals, list(lines))._sampled_at(times)

    @property
    def signals(self) -> Complexes:
        """``(F, N)``."""
        return self._signals

    @property
    def labels(self) -> tuple[str, ...]:
        """The metabolites' names."""
        return self._labels

    @property
    def notes(self) -> tuple[str, ...]:
        """What `read_basis` did to the signals besides resampling them."""
        return self._notes

    def __len__(self) -> int:
        return len(self._signals)

    def __contains__(self, label: object) -> bool:
        return label in self._labels

    def __getitem__(self, labels: str | Sequence[str]) -> Basis:
        if not isinstance(labels, Iterable):
            raise TypeError(
                f"a basis takes a label or a list of them, not {labels!r:.60}: "
                "use its labels and signals to go through it"
            )
        names = [labels] if isinstance(labels, str) else list(labels)
        if missing := [str(name) for name in names if name not in self._labels]:
            raise ValueError(
                f"the basis has no {listing(missing)}: it holds {listing(self._labels, 40)}"
            )
        rows = [self._labels.index(name) for name in names]
        return Basis(self._signals[rows], names)._sampled_at(self._times, self._notes)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return self._signals.astype(dtype or np.complex128, copy=bool(copy))

    def __repr__(self) -> str:
        return f"<Basis of {self._signals.shape[1]} points: {listing(self._labels, 40)}>"
