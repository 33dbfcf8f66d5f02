"""One table of an experiment file, which refuses unknown keys and names the place of each error."""

from __future__ import annotations

import difflib
import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from spinbound._checks import listing
from spinbound._files import PathLike
from spinbound.io.text import read_text

_T = TypeVar("_T")
_KINDS = {bool: "true or false", int: "a whole number", str: "text in quotes"}
_SYNTAX_HINTS = (
    (r"[“”‘’]", "use straight quotation marks"),
    (r'"[^"]*\\', "write a path with / or in single quotes"),
    (r"=\s*[+-]?[0-9]+,[0-9]", "use a decimal point"),
    (r"=\s*[+-]?\.[0-9]", "write a digit before the decimal point"),
    (r"=\s*(True|TRUE|False|FALSE)", "write true and false in lower case"),
    (r"^[^=\[]*$", "start a comment with #"),
    (r"=\s*[^\s\"'\[{]*[A-Za-z]", "put text in quotes, and give numbers without units"),
)


class LocatedError(ValueError):
    """An error that names its file already."""


class Section:
    """A TOML table. Keys are matched in any letter case."""

    def __init__(
        self, path: Path, place: str, content: dict[str, Any], written: bool = True
    ) -> None:
        self.path, self.place = path, place
        self.written = written  # False for a table made up from options, which has no place to name
        self.content = content  # as written, for tables whose keys are the user's own names
        self._values = {name.lower(): value for name, value in content.items()}

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Parse a file."""
        text = read_text(path)
        try:
            return cls(Path(path), "", tomllib.loads(text))
        except RecursionError:
            raise ValueError(f"{path}: not valid TOML: it is nested too deeply") from None
        except tomllib.TOMLDecodeError as error:
            found = re.fullmatch(r"(.*) \(at line ([0-9]+), column [0-9]+\)", str(error))
            if found is None:
                raise ValueError(f"{path}: not valid TOML: {error}") from None
            line = text.split("\n")[int(found[2]) - 1].strip()
            hint = next((f"; {h}" for sign, h in _SYNTAX_HINTS if re.search(sign, line)), "")
            raise ValueError(
                f"{path}, line {found[2]}: `{line:.60}` is not valid TOML ({found[1]}){hint}"
            ) from None

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def error(self, message: str) -> LocatedError:
        """An error to raise, which names the file and this table."""
        place = f"{self.path}, [{self.place}]" if self.place else self.path
        return LocatedError(f"{place}: {message}" if self.written else message)

    @contextmanager
    def located(self) -> Iterator[None]:
        """Name this table in the errors of what is built from it."""
        try:
            with np.errstate(over="raise"):
                yield
        except LocatedError:
            raise
        except (FloatingPointError, OverflowError):
            raise self.error("a value is so large that it overflows") from None
        except (TypeError, ValueError) as error:
            raise self.error(str(error)) from None

    def allow(self, *keys: str) -> Self:
        """Refuse any other key."""
        if len(self._values) < len(self.content):
            raise self.error("a key is given twice, in different letter cases")
        for name in self._values:
            if name not in keys:
                close = difflib.get_close_matches(name, keys, 1, 0.75)
                hint = f'did you mean "{close[0]}"?' if close else f"it takes {listing(keys, 30)}"
                if self.place and name in ("version", "title", "template", "scans", "share"):
                    hint = "put it above the first [table]"
                raise self.error(f'unknown key "{name}"; {hint}')
        return self

    def one_of(self, *keys: str) -> str | None:
        """Return which of some alternatives is given, refusing several."""
        given = [key for key in keys if key in self]
        if len(given) > 1:
            raise self.error(f"give only one of {listing(given)}")
        return given[0] if given else None

    def exactly_one_of(self, *keys: str) -> str:
        """Return which of some alternatives is given, refusing several or none."""
        if (given := self.one_of(*keys)) is None:
            raise self.error(f"it needs one of {listing(keys)}")
        return given

    def get(self, key: str, default: Any = None) -> Any:
        """A value as it is written, for a function that checks its own arguments."""
        return self._values.get(key, default)

    def override(self, key: str, value: Any) -> None:
        """Set a value, as an option of the command line does."""
        self.content = {k: v for k, v in self.content.items() if k.lower() != key} | {key: value}
        self._values[key] = value

    def without(self, *keys: str) -> Section:
        """A copy that lacks some keys."""
        content = {name: value for name, value in self.content.items() if name.lower() not in keys}
        return Section(self.path, self.place, content, self.written)

    def need(self, key: str) -> Any:
        """As `get`, for a key that must be given."""
        if key not in self:
            raise self.error(f"{key} is missing")
        return self._values[key]

    def pick(self, *keys: str) -> dict[str, Any]:
        """Those of the keys that are given, as keyword arguments."""
        return {key: self._values[key] for key in keys if key in self}

    def typed(self, key: str, kind: type[_T], default: _T | None = None) -> _T:
        """A flag, a whole number or a text; it must be given if there is no default."""
        value = self.need(key) if default is None else self.get(key, default)
        if type(value) is not kind:
            raise self.error(f"{key} must be {_KINDS[kind]}, not {value!r:.60}")
        return value

    def choice(self, key: str, options: Sequence[str]) -> str:
        """One of some words."""
        word = self.typed(key, str).lower().replace("-", "_")
        if word not in options:
            raise self.error(f'{key} is "{word}": give one of {listing(options)}')
        return word

    def texts(self, key: str) -> list[str]:
        """One text or a list of them, as a list."""
        value = self.need(key)
        items = value if isinstance(value, list) else [value]
        if not all(isinstance(item, str) for item in items):
            raise self.error(f"{key} must be text in quotes, or a list of such, not {value!r:.60}")
        return items

    def file(self, key: str) -> Path:
        """A path, which is relative to the experiment file."""
        return self.beside(self.typed(key, str))

    def beside(self, name: str) -> Path:
        """Resolve a path that was written in the file, on whichever system."""
        return self.path.parent / Path(name.replace("\\", "/")).expanduser()

    def child(self, name: str, content: Any) -> Section:
        """Wrap a table that lies inside this one."""
        place = f"{self.place}.{name}" if self.place else name
        if not isinstance(content, dict):
            raise self.error(f"{name} must be one table, written [{place}], not {content!r:.60}")
        return Section(self.path, place, content, self.written)

    def table(self, key: str) -> Section:
        """An inner table, which is empty if it is not given."""
        return self.child(key, self.get(key, {}))

    def tables(self, key: str) -> list[Section]:
        """An inner table or an array of them, as a list."""
        value = self.get(key, [])
        if not isinstance(value, list):
            return [self.child(key, value)]
        return [self.child(f"{key} {n}", item) for n, item in enumerate(value, 1)]
