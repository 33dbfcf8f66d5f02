"""Several experiments, each with its own model, that share some parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from spinbound._checks import listing, plural
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.components import Components
from spinbound.models.composite import Composite
from spinbound.models.model import Model


class Joint(Composite):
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

    __slots__ = ()

    def __init__(self, models: Mapping[str, Model], share: str | Sequence[str] = ()) -> None:
        if not isinstance(models, Mapping) or not models:
            raise TypeError('models must map names to models, as in {"low": peaks, "high": peaks}')
        for name, model in models.items():
            if not (isinstance(name, str) and name.isidentifier()):
                raise ValueError(f"cannot name an experiment {name!r}: use letters, digits and _")
            check_part(name, model)
        self._set_parts(models)
        knowledge = self._knowledge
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
        knowledge, place, models = self._knowledge, self._layout.place, {}
        for name, model in self._models.items():
            names = {f"{name}.{group}": group for group in model._layout.groups}
            own = np.concatenate([*map(self._indices, names)], axis=None)
            moving = knowledge.moving_with(own)
            for link, slopes in knowledge.trends.items():
                moving[place(link)] |= slopes[own].any()
            for link in knowledge.links:
                if "." not in link and moving[place(link)] and not hasattr(model, link):
                    names[link] = link
            values = np.concatenate([self._layout.view(self._values, n) for n in names], axis=None)
            models[name] = model._evolve(values, knowledge.subset(names))
        return models

    def _share_out(self, acquisitions: Sequence[Acquisition]) -> list[Sequence[Acquisition]]:
        if len(acquisitions) != len(self._models):
            raise ValueError(
                f"the model joins {listing(self._models)}, but there is "
                f"{plural(len(acquisitions), 'acquisition')}: give a list with one for each"
            )
        return [[acquisition] for acquisition in acquisitions]

    def _components(self, acquisitions: Sequence[Acquisition]) -> list[Components]:
        return [own for (own,) in self._components_by_part(acquisitions)]


def check_part(name: str, model: object) -> None:
    """Refuse as a part of a `Joint` or a `Sum` anything but the model of one experiment."""
    if not isinstance(model, Model) or isinstance(model, Joint):
        raise TypeError(f"{name} must be one experiment's model, not {model!r:.60}")
