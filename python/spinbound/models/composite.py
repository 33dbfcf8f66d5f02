"""What `Sum` and `Joint` share: several models laid end to end in one flat vector."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from spinbound._checks import frozen
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.components import Components
from spinbound.models.knowledge import Knowledge
from spinbound.models.model import Model


class Composite(Model):
    """Named parts, whose groups are called ``name.group``. A part named "" keeps its own names."""

    __slots__ = ("_models",)
    _models: dict[str, Model]

    @abstractmethod
    def _share_out(self, acquisitions: Sequence[Acquisition]) -> list[Sequence[Acquisition]]:
        """The acquisitions in which each part has a signal."""

    def _set_parts(self, models: Mapping[str, Model]) -> None:
        """Start from these models, with all that is known of them."""
        self._models = dict(models)
        self._values = frozen(np.concatenate([model._values for model in models.values()]))
        self._knowledge = Knowledge.stack([(_prefix(n), m._knowledge) for n, m in models.items()])

    def _parts(self) -> list[Model]:
        """The models with their present values, and the knowledge that they came with."""
        pairs = zip(self._models.values(), self._starts(), strict=True)
        return [model._evolve(self._values[i : i + len(model._values)]) for model, i in pairs]

    def _starts(self) -> list[int]:
        return list(accumulate((len(m._values) for m in self._models.values()), initial=0))[:-1]

    def _components_by_part(self, acquisitions: Sequence[Acquisition]) -> list[list[Components]]:
        """Each part's components in each of its acquisitions, indexed into the whole vector."""
        parts = zip(self._parts(), self._share_out(acquisitions), self._starts(), strict=True)
        return [[c.shifted(start) for c in part._components(own)] for part, own, start in parts]

    def _with_indirect_phases(self, acquisitions: Sequence[Acquisition]) -> Self:
        whole, models = self, {}
        for (name, model), own in zip(
            self._models.items(), self._share_out(acquisitions), strict=True
        ):
            models[name], prefix = model._with_indirect_phases(own), _prefix(name)
            for before, group in pairwise(models[name].parameters):
                if group not in model.parameters:
                    values = models[name].parameters[group]
                    whole = whole._with_group(prefix + group, values, prefix + before)
        if whole is not self:
            whole._models = models
        return whole

    def _without_groups(self, names: Collection[str]) -> Self:
        whole = super()._without_groups(names)
        whole._models = {
            name: model._without_groups([g for g in model.parameters if _prefix(name) + g in names])
            for name, model in self._models.items()
        }
        return whole


def _prefix(name: str) -> str:
    return name and f"{name}."
