"""New values for some entries of a model's flat vector, which what is tied to them follows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spinbound._checks import Floats, Ints, listing
from spinbound.models.roles import Role

if TYPE_CHECKING:
    from spinbound.models.knowledge import Knowledge


class Move:
    """All that setting some entries involves, worked out once for any values.

    Each free parameter follows the first of its entries that is set, after the trends.
    """

    def __init__(self, knowledge: Knowledge, indices: Ints) -> None:
        self._layout, self._indices = knowledge.layout, indices
        leader, self._slope = knowledge.leader, knowledge.slope
        self._links = [self._layout.place(name) for name in knowledge.trends]
        self._trends = np.array(list(knowledge.trends.values()))
        self._moving = knowledge.moving_with(indices)
        rates = self._layout.entries(Role.RATE, Role.LIFETIME)
        self._rates = rates[self._moving[rates]]

        leaders, first = np.unique(leader[indices], return_index=True)
        tied = np.isin(leader, leaders[leaders >= 0])
        self._followers = np.setdiff1d(np.flatnonzero(tied), indices)
        self._columns = first[np.searchsorted(leaders, leader[self._followers])]
        self._rigid = np.flatnonzero(tied & np.isin(leader, leader[knowledge.rigid]))
        self._heads = leader[self._rigid]

    def __call__(self, values: Floats, new: Floats) -> Floats:
        """Return ``values`` with the entries set to ``new[..., :]``."""
        if self._links:
            steps = self._followed(values, new)[..., self._links] - values[self._links]
            values = values + steps @ self._trends
        result = self._followed(values, new)
        if len(self._rigid):
            self._check_slopes(values, result)
        return result

    def _followed(self, values: Floats, new: Floats) -> Floats:
        result = np.empty((*new.shape[:-1], self._layout.size))
        result[...] = values
        if len(self._followers):
            sources = self._indices[self._columns]
            step = (new[..., self._columns] - values[..., sources]) / self._slope[sources]
            result[..., self._followers] += step * self._slope[self._followers]
        result.T[self._indices] = new.T
        return result

    def _check_slopes(self, old: Floats, new: Floats) -> None:
        """A plain tie holds at any differences, but ratios and links are part of the model."""
        entries, heads = self._rigid, self._heads
        expected = old[..., entries] + self._slope[entries] * (new[..., heads] - old[..., heads])
        size = np.abs(expected) + np.abs(old[..., entries])
        broken = np.abs(new[..., entries] - expected) > 1e-9 * size
        if broken.any():
            head = heads[np.nonzero(broken)[-1][0]]
            names = listing(map(self._layout.describe, entries[heads == head]), 6)
            raise ValueError(
                f"the new values break the ratio tie or link of {names}: set only one, and the "
                "others follow"
            )

    def check_signs(self, values: Floats) -> None:
        """Refuse flat vectors, ``(..., size)``, in which a moved entry makes a line only grow."""
        if not np.count_nonzero(values.take(self._rates, axis=-1) <= 0):
            return
        layout = self._layout
        for name, group in layout.groups.items():
            if group.role not in (Role.RATE, Role.LIFETIME):
                continue
            own, other = layout.view(values, name), layout.partner(group)
            growing = own <= 0 if group.role is Role.LIFETIME else own < 0
            judged = layout.view(self._moving, name)
            if other:
                growing &= layout.view(values, other.name) <= 0
                judged = judged | layout.view(self._moving, other.name)
            if (growing := growing & judged).any():
                unless = f" where {other.name} is not, or the line would only grow" if other else ""
                raise ValueError(
                    f"{name} would be {own[growing].min():g}, but it must be positive{unless}"
                )


class Replacement:
    """The move of some selectors. Where they overlap, the last one's values count."""

    def __init__(self, knowledge: Knowledge, selectors: tuple[str, ...]) -> None:
        selected = [knowledge.layout.select(selector) for selector in selectors]
        self.shapes = [each.shape for each in selected]
        given = np.concatenate([np.empty(0, np.int64), *selected], axis=None)
        indices, last = np.unique(given[::-1], return_index=True)
        self.order: Ints = len(given) - 1 - last  # into the selectors' values, end to end
        self.move = Move(knowledge, indices)
