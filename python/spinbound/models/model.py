"""What all signal models share: named parameter arrays and prior knowledge."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from types import MemberDescriptorType
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from spinbound import _core
from spinbound._checks import (
    Bools,
    Floats,
    Ints,
    floats,
    frozen,
    listing,
    real,
    reals,
    refuse,
    spread,
)
from spinbound._immutable import Immutable
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.components import Components
from spinbound.models.knowledge import FIXED, Knowledge
from spinbound.models.layout import Group, Layout, Selectors, flattened
from spinbound.models.roles import Role

_NARROWEST_PRIOR = 1e-130  # below it the Fisher matrix would overflow


class Model(Immutable, ABC):
    """The base of all signal models. Immutable: prior knowledge returns a new model.

    Each parameter group is a read-only array attribute. A selector names a group or indexes it as
    NumPy would, with labels allowed for rows: ``"phase"``, ``"decay[:,0]"``, ``"amplitude['Cr']"``.

    Examples
    --------
    >>> pair = sb.Peaks([2, 1], [100, 107], 20).tie("decay").fix("phase", "frequency")
    >>> print(sb.crlb(pair, sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)).names)
    ['amplitude[0]', 'amplitude[1]', 'decay[0,0]']
    """

    __slots__ = ("_knowledge", "_values")
    _knowledge: Knowledge
    _values: Floats  # all groups, flat; see Layout

    @abstractmethod
    def _components(self, acquisitions: Sequence[Acquisition]) -> list[Components]:
        """State the model for the kernel, once per acquisition."""

    def _blank(self, count: int) -> Model | None:
        """So many lines of this kind, with nothing known; None if a search cannot find such."""
        return None

    def _with_indirect_phases(self, acquisitions: Sequence[Acquisition]) -> Self:
        """Add a free indirect phase of zero to each line that could have one and has none."""
        return self

    def _with_group(self, name: str, values: Floats, after: str | None = None) -> Self:
        """Add a free group after another; by default after the last one that is not a link."""
        groups = self._layout.groups
        after = after or [n for n, group in groups.items() if group.role is not Role.LINK][-1]
        names = list(groups)
        names.insert(names.index(after) + 1, name)
        knowledge = self._knowledge.extended(
            Group.declared(name, values.shape, groups[after].labels)
        )
        whole = np.insert(self._values, groups[after].stop, values.ravel())
        return self._evolve(whole, knowledge.subset({each: each for each in names}))

    def _without_groups(self, names: Collection[str]) -> Self:
        """Undo `_with_group`. Names that the model lacks are passed over."""
        kept = {name: values for name, values in self.parameters.items() if name not in names}
        values = np.concatenate(list(kept.values()), axis=None)
        return self._evolve(values, self._knowledge.subset({name: name for name in kept}))

    def _with_trend(
        self, indices: Ints, name: str, value: float, slopes: ArrayLike, unit: str = ""
    ) -> Self:
        """Add a free scalar `name`, which moves some flat entries besides their ties.

        They have their present values when it equals `value`, and change by `slopes` per `unit`.
        Tie them first: a later tie keeps their differences, and so leaves the trend nothing to do.
        """
        if not name.isidentifier() or hasattr(self, name):
            raise ValueError(f"cannot add the trend {name!r}: give a new name")
        reason = f"the indices have shape {np.shape(indices)}"
        each = spread("slopes", reals("slopes", slopes), np.shape(indices), reason).ravel()
        knowledge = self._knowledge.with_trend(np.ravel(indices), Group(name, (), unit), each)
        return self._evolve(np.append(self._values, real("value", value)), knowledge)

    def _set_groups(self, groups: Mapping[str, Floats], labels: tuple[str, ...] | None) -> None:
        """Start from these arrays, with nothing known of them."""
        self._values = frozen(np.concatenate(list(groups.values()), axis=None))
        layout = Layout(Group.declared(name, array.shape, labels) for name, array in groups.items())
        self._knowledge = Knowledge.nothing(layout)

    def _evolve(self, values: Floats | None = None, knowledge: Knowledge | None = None) -> Self:
        """Copy, unchecked, with other knowledge or another flat vector, which it then owns."""
        kind: type = type(self)
        model: Self = object.__new__(kind)  # `copy` would take as long as a small bound
        for slot in _slots(kind):
            slot.__set__(model, slot.__get__(self))
        if kind.__dictoffset__:
            vars(model).update(vars(self))
        if values is not None:
            model._values = frozen(values)
        if knowledge is not None:
            model._knowledge = knowledge
        return model

    @property
    def _layout(self) -> Layout:
        return self._knowledge.layout

    def _indices(self, name: str) -> Ints:
        return self._layout.groups[name].indices

    @property
    def parameters(self) -> dict[str, Floats]:
        """Every parameter group by name."""
        return self._layout.split(self._values)

    @property
    def labels(self) -> tuple[str, ...] | None:
        """The name of each peak or metabolite, if they were given."""
        return next(iter(self._layout.groups.values())).labels

    def __getattr__(self, name: str) -> Floats:
        if name.startswith("_") or name not in self._layout.groups:
            raise AttributeError(f"{type(self).__name__} has no parameter or attribute {name!r}")
        return self._layout.view(self._values, name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(name for name in self._layout.groups if "." not in name)]

    def replace(self, changes: Mapping[str, ArrayLike] | None = None, **groups: ArrayLike) -> Self:
        """Return the model with other values, by selector or by group, and the same knowledge.

        Parameters that are tied or linked to a changed one follow it, unless they are set too.
        """
        given = {**changes, **groups} if changes else groups
        plan = self._knowledge.replacement(tuple(given))
        new = _core.join(list(given.values()), plan.shapes, 0, 0)
        if new is None:
            pairs = zip(given.items(), plan.shapes, strict=True)
            new = np.concatenate(
                [_shaped(s, s, reals(s, v), shape) for (s, v), shape in pairs], None
            )
        values = plan.move(self._values, new[plan.order])
        plan.move.check_signs(values)
        self._knowledge.check_limits(values)
        return self._evolve(values)

    def fix(self, *selectors: Selectors) -> Self:
        """Declare parameters known. Whatever is tied to them is then known too."""
        return self._evolve(knowledge=self._knowledge.fixed(self._layout.select_all(selectors)))

    def tie(self, *selectors: Selectors, ratio: bool = False) -> Self:
        """Make all the selected parameters one unknown, keeping their differences or ratios."""
        names = flattened(selectors)
        indices = self._layout.select_all(names)
        if len(indices) == 1 and len(names) > 1:
            raise ValueError(f"tie needs different parameters, but got only {listing(names)}")
        indices = indices[self._existing(listing(names), indices)]
        rates = self._values[indices] if ratio else np.ones(len(indices))
        if not rates.all():
            name = self._layout.describe(indices[np.argmin(np.abs(rates))])
            raise ValueError(f"cannot tie {name} by ratio, since it is zero: fix it instead")
        if not ratio and len({self._layout.group_of(i).unit for i in indices}) > 1:
            raise ValueError(
                f"contradictory constraints: {listing(names)} have different units, so they "
                "cannot keep a difference; use ratio=True or link"
            )
        return self._evolve(knowledge=self._knowledge.tied(indices, rates, rigid=ratio))

    def link(
        self,
        selector: str,
        *,
        to: str,
        value: float | None = None,
        slope: ArrayLike,
        unit: str = "",
    ) -> Self:
        """Let one new free parameter, named `to`, move the selected ones.

        They have their present values when it equals `value`, and change by `slope` per `unit`.
        Link to the same name again, without `value`, to let it move more.
        """
        indices, slopes = self._pair_existing(selector, "slope", reals("slope", slope))
        knowledge, values = self._knowledge, self._values
        if to in knowledge.links:
            present = float(self.parameters[to])
            if value is not None and value != present:
                raise ValueError(f"contradictory links: {to} is already {present:g}, not {value}")
        elif not (isinstance(to, str) and to.isidentifier()) or hasattr(self, to):
            raise ValueError(f'cannot link to {to!r}: give a new name, such as "temperature"')
        elif value is None:
            raise ValueError(f"link needs the value of the new parameter {to}")
        else:
            knowledge = knowledge.extended(Group(to, (), unit), link=True)
            values = np.append(values, real("value", value))
        return self._evolve(values, knowledge.linked(indices, to, slopes))

    def prior(self, selector: str, std: ArrayLike, mean: ArrayLike | None = None) -> Self:
        """Give each selected parameter a Gaussian prior, by default around its present value.

        The priors of tied parameters add up: n of them narrow their one unknown by √n.
        """
        widths = reals("std", std)
        refuse(
            "std", widths, widths < _NARROWEST_PRIOR, "a prior needs a positive width; or use fix"
        )
        indices, widths = self._pair(selector, "std", widths)
        centres = self._values[indices]
        if mean is not None:
            centres = self._pair(selector, "mean", reals("mean", mean))[1]
        return self._evolve(knowledge=self._knowledge.with_prior(indices, centres, widths))

    def limit(
        self, selector: str, low: ArrayLike | None = None, high: ArrayLike | None = None
    ) -> Self:
        """Keep the selected parameters within limits in fits. Limits do not change a bound."""
        if low is None and high is None:
            raise ValueError(f'limit("{selector}") needs low, high or both')
        indices, lows = self._pair_existing(selector, "low", _edge("low", low, -np.inf))
        highs = self._pair_existing(selector, "high", _edge("high", high, np.inf))[1]
        knowledge = self._knowledge.limited(indices, lows, highs)
        knowledge.check_limits(self._values)
        return self._evolve(knowledge=knowledge)

    def _pair(self, selector: str, name: str, values: Floats) -> tuple[Ints, Floats]:
        """Flat indices of a selector, each with its entry of `values`."""
        indices = self._layout.select(selector)
        return indices.ravel(), _shaped(selector, name, values, indices.shape).ravel()

    def _pair_existing(self, selector: str, name: str, values: Floats) -> tuple[Ints, Floats]:
        """The same, less the couplings that are absent."""
        indices, paired = self._pair(selector, name, values)
        existing = self._existing(selector, indices)
        return indices[existing], paired[existing]

    def _absent(self) -> Bools:
        """Flag the couplings that are known zeros. They only fill a place in their array."""
        absent = np.zeros(len(self._values), bool)
        absent[self._layout.entries(Role.COUPLING)] = True
        absent &= (self._values == 0) & (self._knowledge.leader == FIXED)
        return absent

    def _existing(self, selector: str, indices: Ints) -> Bools:
        """Which of the selected entries are not absent; some must be."""
        existing = ~self._absent()[indices]
        if not existing.any():
            raise ValueError(
                f"{selector} selects only couplings of 0, which are none: "
                "give the model a value for each coupling that it has"
            )
        return existing

    def __repr__(self) -> str:
        leader = self._knowledge.leader
        tied = (leader != FIXED) & (np.bincount(leader + 1)[leader + 1] > 1)
        states = {
            "fixed": leader == FIXED,
            "tied": tied,
            "with a prior": self._knowledge.prior_weight > 0,
            "limited": np.isfinite(self._knowledge.low) | np.isfinite(self._knowledge.high),
        }
        lines = [f"{type(self).__name__}:"]
        if self.labels is not None:
            lines.append(f"  labels: {listing(self.labels)}")
        for name, group in self._layout.groups.items():
            text = np.array2string(self.parameters[name], precision=6, threshold=12, edgeitems=2)
            counts = {state: self._layout.view(mask, name).sum() for state, mask in states.items()}
            notes = ", ".join(f"{n} {state}" for state, n in counts.items() if n)
            words = (f"  {name}:", " ".join(text.split()), group.unit, notes and f"({notes})")
            lines.append(" ".join(word for word in words if word))
        return "\n".join(lines)


def per_row(name: str, values: Floats, shape: tuple[int, ...], reason: str) -> Floats:
    """Broadcast to `shape`, taking ``(F,)`` for ``(F, 1)``; refuse what fits either axis."""
    if len(shape) == 2 and values.shape == shape[:1]:
        if shape[1] == 1:
            return values[:, None]
        if shape[0] == shape[1] and np.ptp(values) > 0:
            raise ValueError(
                f"{name} has shape {values.shape}, and {reason}, so it could be per peak or per "
                f"dimension: give {shape}, {(shape[0], 1)} or {(1, shape[1])}"
            )
    return spread(name, values, shape, reason)


def _shaped(selector: str, name: str, values: Floats, shape: tuple[int, ...]) -> Floats:
    return per_row(name, values, shape, f'"{selector}" selects shape {shape}')


def as_labels(labels: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    """Check for one label per row."""
    if labels is None:
        return None
    if not isinstance(labels, Iterable):
        raise TypeError(f"labels must be a list of names, not {labels!r:.60}")
    names = (labels,) if isinstance(labels, str) else tuple(str(label) for label in labels)
    if len(names) != count:
        raise ValueError(f"labels has {len(names)} entries, but {count} are needed")
    return names


def check_decays(decay: Floats, gaussian: Floats | None) -> None:
    """Refuse a line that only grows, which is what another sign convention gives."""
    other = np.zeros_like(decay) if gaussian is None else gaussian
    wanted = "a decaying signal has a positive value here"
    refuse("decay", decay, (decay < 0) & (other <= 0), wanted + " (linewidth = decay/pi)")
    refuse("gaussian", other, (other < 0) & (decay <= 0), wanted)


@cache
def _slots(kind: type) -> tuple[MemberDescriptorType, ...]:
    """The slots of a class and of its bases."""
    members = (member for base in kind.__mro__ for member in vars(base).values())
    return tuple(member for member in members if isinstance(member, MemberDescriptorType))


def _edge(name: str, value: ArrayLike | None, default: float) -> Floats:
    if value is None:
        return np.array(default)
    edges = floats(name, value)
    reals(name, np.where(edges == default, 0.0, edges))
    return edges
