"""Several models whose signals add up in one experiment."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spinbound._checks import frozen
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.components import Components, joined
from spinbound.models.joint import Joint
from spinbound.models.knowledge import Knowledge
from spinbound.models.model import Model


class Sum(Model):
    """A model plus other, named ones, as in ``Sum(peaks, baseline=Baseline(...))``.

    The groups of `model` keep their names, and the others' are named as in ``baseline.amplitude``.
    Prior knowledge is kept, and `tie` and `link` may reach across the parts.
    """

    __slots__ = ("_models",)

    def __init__(self, model: Model, /, **others: Model) -> None:
        if not others:
            raise ValueError("name what to add, as in Sum(peaks, baseline=baseline)")
        self._models = {"": model, **others}
        for name, part in self._models.items():
            if not isinstance(part, Model) or isinstance(part, Joint):
                which = name or "model"
                raise TypeError(f"{which} must be one experiment's model, not {part!r:.60}")
        taken = {group.partition(".")[0] for group in model._layout.groups if "." in group}
        for name in others:
            if not name.isidentifier() or name in taken:
                raise ValueError(f"cannot name a part {name!r}: give a new name, without spaces")
        parts = self._models.items()
        self._values = frozen(np.concatenate([part._values for _, part in parts]))
        self._knowledge = Knowledge.stack([(n and f"{n}.", part._knowledge) for n, part in parts])

    @property
    def model(self) -> Model:
        """The first part, with the present values and the knowledge that it came with."""
        return self._parts()[""]

    @property
    def others(self) -> dict[str, Model]:
        """The named parts, likewise."""
        return {name: part for name, part in self._parts().items() if name}

    def _starts(self) -> list[int]:
        return np.cumsum([0, *(len(m._values) for m in self._models.values())])[:-1].tolist()  # type: ignore[no-any-return]

    def _parts(self) -> dict[str, Model]:
        pairs = zip(self._models.items(), self._starts(), strict=True)
        return {name: m._evolve(self._values[i : i + len(m._values)]) for (name, m), i in pairs}

    def _components(self, acquisitions: Sequence[Acquisition]) -> list[Components]:
        pairs = zip(self._parts().values(), self._starts(), strict=True)
        each = [[c.shifted(start) for c in part._components(acquisitions)] for part, start in pairs]
        return [joined(parts) for parts in zip(*each, strict=True)]
