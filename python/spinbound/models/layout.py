"""Where each named parameter lies in a model's flat vector, and selectors into it."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from spinbound._checks import Floats, Ints, entry_name, frozen, listing
from spinbound.models.roles import QUANTITIES, Role

Selectors = str | Sequence[str]

_Array = TypeVar("_Array", bound=NDArray[Any])
_SELECTOR = re.compile(r"\s*([\w.]+)\s*(?:\[(.*)\])?\s*", re.DOTALL)


@dataclass(frozen=True)
class Group:
    """An array of like parameters: ``()``, ``(F,)``, ``(F, R)`` or ``(F, R, C)``."""

    name: str
    shape: tuple[int, ...]
    unit: str
    labels: tuple[str, ...] | None = None  # of the first axis
    start: int = 0
    role: Role = Role.LINK
    partner: str | None = None  # as in `Quantity`

    @classmethod
    def declared(cls, name: str, shape: tuple[int, ...], labels: tuple[str, ...] | None) -> Group:
        """A group of one of the `QUANTITIES`; `name` may have a prefix, as in ``peaks.t2``."""
        unit, role, partner = QUANTITIES[name.rpartition(".")[2]]
        return cls(name, shape, unit, labels if shape else None, 0, role, partner)

    @property
    def stop(self) -> int:
        return self.start + math.prod(self.shape)

    @property
    def indices(self) -> Ints:
        """Places in the flat vector, in this group's shape."""
        return np.arange(self.start, self.stop).reshape(self.shape)


class Layout:
    """Groups laid end to end."""

    def __init__(self, groups: Iterable[Group]) -> None:
        self.groups: dict[str, Group] = {}
        self.size = 0
        for group in groups:
            self.groups[group.name] = replace(group, start=self.size)
            self.size = self.groups[group.name].stop
        self._parts = {g.name: (slice(g.start, g.stop), g.shape) for g in self.groups.values()}

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Each parameter's own selector, such as ``decay[1,0]``."""
        groups = self.groups.values()
        return tuple(entry_name(g.name, index) for g in groups for index in np.ndindex(g.shape))

    @cached_property
    def places(self) -> dict[str, Any]:
        """For each group, the index that copies it from a flat vector in one step."""
        return {name: g.indices if g.shape else (g.indices, ...) for name, g in self.groups.items()}

    def view(self, vector: _Array, name: str) -> _Array:
        """One group of `vector`, whose last axis is the flat one."""
        part, shape = self._parts[name]
        if vector.ndim == 1:
            return vector[part].reshape(shape)  # type: ignore[return-value]
        return vector[..., part].reshape(vector.shape[:-1] + shape)  # type: ignore[return-value]

    def split(self, vector: _Array) -> dict[str, _Array]:
        """Every group of `vector`, as views."""
        return {name: self.view(vector, name) for name in self.groups}

    def place(self, name: str) -> int:
        """The flat index of a scalar group, such as a link."""
        return self.groups[name].start

    def entries(self, *roles: Role) -> Ints:
        """The flat indices of all parameters that have one of these roles."""
        parts = [group.indices for group in self.groups.values() if group.role in roles]
        return np.concatenate([np.empty(0, np.int64), *parts], axis=None)

    def partner(self, group: Group) -> Group | None:
        """The group that makes Voigt lines with this one, if the model has it."""
        family, dot, _ = group.name.rpartition(".")
        return self.groups.get(family + dot + group.partner) if group.partner else None

    def group_of(self, index: int) -> Group:
        return next(group for group in self.groups.values() if index < group.stop)

    def row_name(self, index: int) -> str:
        """The label, or else the number, of the peak that a parameter belongs to."""
        group = self.group_of(index)
        row = np.unravel_index(index - group.start, group.shape)[0]
        return str(row) if group.labels is None else group.labels[row]

    def describe(self, index: int) -> str:
        """A parameter's selector, followed by its peak's label if it has one."""
        group = self.group_of(index)
        return self.names[index] + (f" ({self.row_name(index)})" if group.labels else "")

    def select(self, selector: str) -> Ints:
        """The flat indices that a selector such as ``decay[:,0]`` names, shaped as by NumPy."""
        if not isinstance(selector, str):
            raise TypeError(f'a selector is text such as "decay[:,0]", not {selector!r:.60}')
        match = _SELECTOR.fullmatch(selector)
        if match is None:
            raise ValueError(f'cannot read the selector "{selector}": write it as "decay[:,0]"')
        name, inside = match.groups()
        if name not in self.groups:
            raise ValueError(
                f'unknown selector "{selector}": this model has {listing(self.groups, 30)}'
            )
        group = self.groups[name]
        try:
            chosen = group.indices if inside is None else group.indices[_index(inside, group)]
        except (IndexError, SyntaxError, TypeError, ValueError) as error:
            reason = "that is not an index" if isinstance(error, SyntaxError) else error
            raise ValueError(
                f'selector "{selector}" does not fit {name} of shape {group.shape}: {reason}'
            ) from None
        if chosen.size == 0:
            raise ValueError(f'selector "{selector}" selects nothing of shape {group.shape}')
        return np.asarray(chosen)

    def select_all(self, selectors: Selectors | Sequence[Selectors]) -> Ints:
        """The flat indices that any of the selectors names, each once, in order of mention."""
        names = flattened(selectors)
        if not names:
            raise ValueError('give at least one selector, such as "decay[:,0]"')
        indices = np.concatenate([self.select(name).ravel() for name in names])
        return indices[np.sort(np.unique(indices, return_index=True)[1])]


class Groups(Mapping[str, Floats]):
    """One number per parameter, as a read-only mapping from group names to arrays.

    A selector, such as ``"decay[:,0]"``, serves as a key too. The arrays are copies. With leading
    axes, as in a map, they may be large, and are read-only views.
    """

    __slots__ = ("_layout", "_vector")

    def __init__(self, layout: Layout, vector: Floats) -> None:
        self._layout = layout
        self._vector = vector

    def __getitem__(self, name: str) -> Floats:
        try:
            if self._vector.ndim > 1:
                return frozen(self._layout.view(self._vector, name))
            return self._vector[self._layout.places[name]]  # type: ignore[no-any-return]
        except KeyError:
            if not (isinstance(name, str) and "[" in name):
                known = listing(self, 30)
                raise KeyError(f"the model has no group {name!r}: it has {known}") from None
        try:
            return self._vector[..., self._layout.select(name)]
        except ValueError as error:
            raise KeyError(str(error)) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._layout.groups)

    def __len__(self) -> int:
        return len(self._layout.groups)

    def __repr__(self) -> str:
        return repr(dict(self))


def flattened(selectors: Any) -> list[str]:
    """List selectors that were given one by one, or in lists."""
    if isinstance(selectors, str) or not isinstance(selectors, Iterable):
        return [selectors]
    return [name for item in selectors for name in flattened(item)]


def _index(text: str, group: Group) -> Any:
    """Evaluate the inside of a selector's brackets, in which a label stands for its row."""
    labels = group.labels or ()

    def row(label: str) -> int:
        if labels.count(label) != 1:
            known = f"the labels are {listing(labels)}" if labels else "there are no labels"
            problem = "several rows are" if label in labels else "no row is"
            raise ValueError(f'{problem} labelled "{label}"; {known}')
        return labels.index(label)

    def evaluate(node: ast.expr | None) -> Any:
        if node is None:
            return None
        if isinstance(node, ast.Slice):
            return slice(evaluate(node.lower), evaluate(node.upper), evaluate(node.step))
        if isinstance(node, ast.Tuple):
            return tuple(evaluate(item) for item in node.elts)
        if isinstance(node, ast.List):
            return [evaluate(item) for item in node.elts]
        if isinstance(node, ast.Name):
            return row(node.id)
        try:
            value = ast.literal_eval(node)
        except ValueError:
            raise ValueError("use numbers, slices, lists, and labels in quotes") from None
        return row(value) if isinstance(value, str) else value

    tree = ast.parse(f"x[{text}]", mode="eval").body
    if not (isinstance(tree, ast.Subscript) and isinstance(tree.value, ast.Name)):
        raise SyntaxError
    return evaluate(tree.slice)
