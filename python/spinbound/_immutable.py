"""What keeps a model or a result from being changed behind its caches.

A class copies the arrays that it is given, and hands out copies or `frozen` arrays. It inherits
from `Immutable`, and keeps what it makes on first use in a `cached` property.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, NoReturn, Self, TypeVar, cast, overload

import numpy as np

from spinbound._checks import frozen

_Value = TypeVar("_Value")


def read_only(value: _Value) -> _Value:
    """Return `value` with read-only views for its arrays, in new tuples, lists and dicts.

    The arrays themselves stay as they are, since they may be a caller's.
    """
    held: Any = value
    if isinstance(held, np.ndarray):
        held = frozen(held.view()) if held.flags.writeable else held
    elif type(held) in (tuple, list):
        held = type(held)(map(read_only, held))
    elif isinstance(held, tuple) and hasattr(held, "_make"):  # a named tuple
        held = held._make(map(read_only, held))
    elif type(held) is dict:
        held = {key: read_only(item) for key, item in held.items()}
    return cast(_Value, held)


class Immutable:
    """A base whose arrays are read-only in a copy and after pickling, where NumPy drops the flag.

    It serves classes with slots, classes without, and frozen dataclasses.
    """

    __slots__ = ()

    def __setstate__(self, state: Any) -> None:
        attributes, slots = state if isinstance(state, tuple) else (state, {})
        if attributes:
            vars(self).update(read_only(attributes))
        for name, value in slots.items():
            object.__setattr__(self, name, read_only(value))


class cached(Generic[_Value]):
    """A property that is made on first use. It cannot be set, and is handed out `read_only`."""

    def __init__(self, make: Callable[[Any], _Value]) -> None:
        self._make, self._name, self.__doc__ = make, make.__name__, make.__doc__

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type | None = None) -> _Value: ...
    def __get__(self, instance: object, owner: type | None = None) -> Self | _Value:
        if instance is None:
            return self
        kept: dict[str, _Value] = vars(instance)
        if self._name not in kept:
            kept.setdefault(self._name, read_only(self._make(instance)))
        return read_only(kept[self._name])

    def __set__(self, instance: object, value: object) -> NoReturn:
        raise AttributeError(f"{self._name} of a {type(instance).__name__} cannot be set")
