"""Several experiments, each with its own model, that share some parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Self

import numpy as np

from spinbound._checks import frozen, listing, plural
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.components import Components
from spinbound.models.knowledge import Knowledge
from spinbound.models.model import Model


class Joint(Model):
    """Named models, one per experiment, to use with a list of as many acquisitions.

    The groups are named after their experiment, as in ``low.decay``. Where experiments share every
    parameter, no `Joint` is needed: give the one model a list of acquisitions.

    Parameters
    ----------
    models
        Each experiment's model, by name. Their prior knowledge is kept, and priors add up.
    share
        Selectors, such as ``"frequency"``, for what the experiments have in common. Each selected
        entry is tied across the models, keeping its differences. Use `tie` for anything else.
    """

    __slots__ = ("_models",)

    def __init__(self, models: Mapping[str, Model], share: str | Sequence[str] = ()) -> None:
        if not isinstance(models, Mapping) or not models:
            raise TypeError('models must map names to models, as in {"low": peaks, "high": peaks}')
        for name, model in models.items():
            if not (isinstance(name, str) and name.isidentifier()):
                raise ValueError(f"cannot name an experiment {name!r}: use letters, digits and _")
            if not isinstance(model, Model) or isinstance(model, Joint):
                raise TypeError(f"{name} must be one experiment's model, not {model!r:.60}")
        self._models = dict(models)
        self._values = frozen(np.concatenate([model._values for model in models.values()]))
        knowledge = Knowledge.stack([(f"{name}.", m._knowledge) for name, m in models.items()])
        absent = np.concatenate([model._absent() for model in models.values()])
        for selector in [share] if isinstance(share, str) else share:
            selected = [knowledge.layout.select(f"{name}.{selector}") for name in models]
            if len({indices.shape for indices in selected}) > 1:
                shapes = listing(str(indices.shape) for indices in selected)
                raise ValueError(f'cannot share "{selector}", which has the shapes {shapes}')
            # What the shared entries follow besides their ties is then common too.
            for trend in next(iter(models.values()))._knowledge.trends:
                links = [f"{name}.{trend}" for name in models]
                pairs = zip(links, selected, strict=True)
                if all(n in knowledge.trends and knowledge.trends[n][i].any() for n, i in pairs):
                    places = knowledge.layout.select_all(links)
                    knowledge = knowledge.tied(places, np.ones(len(places)))
            for entries in np.column_stack([indices.ravel() for indices in selected]):
                shared = entries[~absent[entries]]
                if len(shared) > 1:
                    knowledge = knowledge.tied(shared, np.ones(len(shared)))
        self._knowledge = knowledge

    @property
    def models(self) -> dict[str, Model]:
        """Each experiment's own model, with the present values and all that is known of them.

        It has the links that move it. Ties between the experiments, and priors on the others'
        parameters, belong to the whole.
        """
        knowledge, groups, models = self._knowledge, self._layout.groups, {}
        for name, model in self._models.items():
            names = {f"{name}.{group}": group for group in model._layout.groups}
            own = np.concatenate([*map(self._indices, names)], axis=None)
            moving = knowledge.moving_with(own)
            for link, slopes in knowledge.trends.items():
                moving[groups[link].start] |= slopes[own].any()
            for link in knowledge.links:
                if "." not in link and moving[groups[link].start] and not hasattr(model, link):
                    names[link] = link
            values = np.concatenate([self._layout.view(self._values, n) for n in names], axis=None)
            models[name] = model._evolve(values, knowledge.subset(names))
        return models

    def _parts(self) -> list[Model]:
        """The models as they lie in the flat vector, with the present values only."""
        pairs = zip(self._models.values(), self._starts(), strict=True)
        return [model._evolve(self._values[i : i + len(model._values)]) for model, i in pairs]

    def _starts(self) -> list[int]:
        sizes = [len(model._values) for model in self._models.values()]
        return [sum(sizes[:i]) for i in range(len(sizes))]

    def _with_indirect_phases(self, acquisitions: Sequence[Acquisition]) -> Self:
        joint, models = self, {}
        for (name, model), acquisition in zip(self._models.items(), acquisitions, strict=True):
            models[name] = model._with_indirect_phases([acquisition])
            for before, group in pairwise(models[name].parameters):
                if group not in model.parameters:
                    values = models[name].parameters[group]
                    joint = joint._with_group(f"{name}.{group}", values, f"{name}.{before}")
        if joint is not self:
            joint._models = models
        return joint

    def _components(self, acquisitions: Sequence[Acquisition]) -> list[Components]:
        if len(acquisitions) != len(self._models):
            raise ValueError(
                f"the model joins {listing(self._models)}, but there is "
                f"{plural(len(acquisitions), 'acquisition')}: give a list with one for each"
            )
        parts = zip(self._parts(), acquisitions, self._starts(), strict=True)
        return [model._components([acq])[0].shifted(start) for model, acq, start in parts]
