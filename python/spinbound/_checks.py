"""Array types, and the conversions that turn bad arguments into errors that name them."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Seed = int | np.random.SeedSequence | np.random.Generator | None

_FLOAT = np.dtype(np.float64)
_Array = TypeVar("_Array", bound=NDArray[Any])


class SpinboundWarning(UserWarning):
    """A result stands, but needs a second look."""


def frozen(array: _Array) -> _Array:
    """Make an array that we own read-only."""
    array.setflags(write=False)
    return array


def entry_name(name: str, index: Iterable[Any]) -> str:
    """Spell one entry of an array as a selector: ``decay[1,0]``."""
    inside = ",".join(str(i) for i in index)
    return f"{name}[{inside}]" if inside else name


def listing(names: Iterable[str], most: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    items = list(names)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def refuse(name: str, values: NDArray[Any], bad: Bools | np.bool_, wanted: str) -> None:
    """Raise a ValueError that names the first entry of `values` where `bad` holds."""
    if bad.any():
        index = np.unravel_index(np.argmax(bad), values.shape)
        raise ValueError(f"{entry_name(name, index)} is {values[index]}: {wanted}")


def _numbers(name: str, value: ArrayLike, kinds: str, wanted: str) -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of unequal length: give a regular array") from None
    if array.dtype.kind not in kinds:
        got = "complex numbers" if array.dtype.kind == "c" else f"{value!r:.60}"
        raise TypeError(f"{name} must hold {wanted}, not {got}")
    return array


def floats(name: str, value: ArrayLike) -> Floats:
    """View `value` as an array of floats, copying only to convert. They may not be finite."""
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        return value
    return _numbers(name, value, "fiu", "real numbers").astype(np.float64)


def reals(name: str, value: ArrayLike) -> Floats:
    """Copy `value` to an array of finite floats."""
    array = floats(name, value).copy()
    refuse(name, array, ~np.isfinite(array), "every value must be finite, not NaN or infinite")
    return array


def complexes(name: str, value: ArrayLike) -> Complexes:
    """View `value` as a C-ordered array of finite complex numbers, copying only to convert."""
    array = np.asarray(_numbers(name, value, "fiuc", "numbers"), np.complex128, order="C")
    refuse(name, array, ~np.isfinite(array), "every value must be finite, not NaN or infinite")
    return array


def real(name: str, value: ArrayLike) -> float:
    """Check for one finite number."""
    array = reals(name, value)
    if array.ndim:
        raise ValueError(f"{name} has shape {array.shape}: give one number")
    return float(array)


def interval(name: str, value: ArrayLike, unit: str) -> Floats:
    """Check for two different finite numbers, and return the lower first."""
    ends = np.sort(reals(name, value), axis=None)
    if len(ends) != 2 or ends[0] == ends[1]:
        raise ValueError(f"{name} is {value!r:.60}: give (low, high) in {unit}")
    return ends


def confidence_level(value: ArrayLike) -> float:
    """Check for the probability that an interval holds the truth."""
    level = real("confidence", value)
    if not 0 < level < 1:
        raise ValueError(f"confidence is {level:g}: give a fraction between 0 and 1, such as 0.95")
    return level


def positive(name: str, value: ArrayLike) -> float:
    """Check for one finite number above zero."""
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{name} is {number:g}: it must be positive")
    return number


def count(name: str, value: Any, least: int = 1) -> int:
    """Check for a whole number of at least `least`, which may be a float such as 0.25 * 256."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be a whole number, not {value!r:.60}")
    number = operator.index(value)
    if number < least:
        raise ValueError(f"{name} is {number}: it must be at least {least}")
    return number


def generator(seed: Seed) -> np.random.Generator:
    """Return the random numbers of a whole number, or of any other seed that NumPy takes."""
    return np.random.default_rng(count("seed", seed, least=0) if np.isscalar(seed) else seed)


def spread(name: str, array: _Array, shape: tuple[int, ...], reason: str) -> _Array:
    """Broadcast to `shape`; `reason` says why that shape, as in "there are 4 peaks"."""
    if array.shape == shape:
        return array
    if array.ndim == 0:
        return np.full(shape, array, array.dtype)  # type: ignore[return-value]
    try:
        return np.broadcast_to(array, shape).copy()  # type: ignore[return-value]
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}, but {reason}: give {shape} or one value"
        ) from None


def plural(number: int, noun: str) -> str:
    """Spell "1 peak" or "4 peaks"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def sentences(notes: Iterable[str]) -> list[str]:
    """Give each note a capital and a full stop."""
    return [f"{note[0].upper()}{note[1:]}." for note in notes]
