"""Named parameters of one file, with errors that name the file and the parameter."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from spinbound._checks import Ints, SpinboundWarning, plural
from spinbound._filters import local_filter
from spinbound.io.schedule_lists import list_points
from spinbound.io.text import read_text


class Parameters:
    """Values as text, looked up by a name in any letter case."""

    def __init__(self, path: Path, values: Mapping[str, str]) -> None:
        self.path = path
        self._values = {self._key(name): value.strip() for name, value in values.items()}

    def _key(self, name: str) -> str:
        return name.upper()

    def __contains__(self, name: str) -> bool:
        return bool(self.text(name))

    def text(self, name: str) -> str:
        """The value, or "" when it is absent."""
        return self._values.get(self._key(name), "")

    def numbers(self, name: str) -> list[float]:
        """Finite numbers between blanks or commas, after any range such as (0..63)."""
        words = re.sub(r"^\(\d+\.\.\d+\)", "", self.text(name)).replace(",", " ").split()
        try:
            values = [float(word.upper().replace("D", "E")) for word in words]
        except ValueError:
            values = [math.nan]
        if not all(map(math.isfinite, values)):
            raise self.error(name, "it must be a finite number")
        return values

    def number(self, name: str, default: float | None = None) -> float:
        """One number, which must be there unless it has a default."""
        if name not in self:
            if default is None:
                raise ValueError(f"{self.path}: the parameter {name} is missing")
            return default
        values = self.numbers(name)
        if len(values) != 1:
            raise self.error(name, "it must be one number")
        return values[0]

    def positive(self, name: str, default: float | None = None) -> float:
        """One number above zero."""
        value = self.number(name, default)
        if value <= 0:
            raise self.error(name, "it must be positive")
        return value

    def whole(self, name: str, default: int | None = None) -> int:
        """One whole number."""
        value = self.number(name, default)
        if value != int(value):
            raise self.error(name, "it must be a whole number")
        return int(value)

    def error(self, name: str, wanted: str) -> ValueError:
        """An error to raise about one parameter."""
        return ValueError(f"{self.path}: {name} is {self.text(name)!r:.40}: {wanted}")


class Records(Parameters):
    """The ``##NAME= value`` records of JCAMP-DX, in which Bruker writes its parameters too.

    nmrglue's parser never returns from a parameter file that is cut inside an array.
    """

    def __init__(self, path: Path, text: str) -> None:
        plain = re.sub(r"\$\$.*", "", text)
        parts = (part.partition("=") for part in re.split(r"(?m)^[ \t]*##", plain)[1:])
        self.records = [(self._key(name), value.strip()) for name, _, value in parts]
        if not self.records:
            raise ValueError(f"{path}: it has no ##NAME= records, so it is not a parameter file")
        if self.records[-1][0] != "END":
            raise ValueError(f"{path}: it does not finish with ##END=, so it is truncated")
        super().__init__(path, dict(self.records))

    def _key(self, name: str) -> str:
        """The standard ignores blanks, dashes, slashes and underscores; $ marks a vendor's name."""
        return re.sub(r"[\s$/_-]", "", name).upper()


def read_program_text(path: Path) -> str:
    """Decode a file that a program wrote. Only its titles and comments depend on the code page."""
    with local_filter("ignore", SpinboundWarning):
        return read_text(path)


def read_increments(path: Path, ndim: int) -> Ints:
    """Read the spectrometer's list of 0-based increments, with its columns put in array order."""
    listed = list_points(path, ndim)
    if listed.increments is None:
        raise ValueError(f"{path}: it lists no increments")
    if (columns := listed.increments.shape[1]) != ndim:
        raise ValueError(
            f"{path}: it has {plural(columns, 'column')}, but the experiment has "
            f"{plural(ndim, 'indirect dimension')}"
        )
    listed.warn()
    return np.ascontiguousarray(listed.increments - (listed.base or 0))
