"""Several models whose signals add up in one experiment."""

from __future__ import annotations

from collections.abc import Sequence

from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.components import Components, joined
from spinbound.models.composite import Composite
from spinbound.models.joint import check_part
from spinbound.models.model import Model


class Sum(Composite):
    """A model plus other, named ones, as in ``Sum(peaks, baseline=Baseline(...))``.

    The groups of `model` keep their names, and the others' are named as in ``baseline.amplitude``.
    Prior knowledge is kept, and `tie` and `link` may reach across the parts.
    """

    __slots__ = ()

    def __init__(self, model: Model, /, **others: Model) -> None:
        if not others:
            raise ValueError("name what to add, as in Sum(peaks, baseline=baseline)")
        models = {"": model, **others}
        for name, part in models.items():
            check_part(name or "model", part)
        taken = {group.partition(".")[0] for group in model._layout.groups if "." in group}
        for name in others:
            if not name.isidentifier() or name in taken:
                raise ValueError(f"cannot name a part {name!r}: give a new name, without spaces")
        self._set_parts(models)

    @property
    def model(self) -> Model:
        """The first part, with the present values and the knowledge that it came with."""
        return self._parts()[0]

    @property
    def others(self) -> dict[str, Model]:
        """The named parts, likewise."""
        return {n: part for n, part in zip(self._models, self._parts(), strict=True) if n}

    def _share_out(self, acquisitions: Sequence[Acquisition]) -> list[Sequence[Acquisition]]:
        return [acquisitions] * len(self._models)

    def _components(self, acquisitions: Sequence[Acquisition]) -> list[Components]:
        return [joined(own) for own in zip(*self._components_by_part(acquisitions), strict=True)]
