"""Which options were given, and how they are spelled."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from typing import Any

from spinbound.models.model import Model


def flag(name: str) -> str:
    """Spell an option as it is typed."""
    return "--" + name.replace("_", "-")


def given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of some options that were given, with their values."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def refuse_any(names: Iterable[str], reason: str) -> None:
    """Raise an error for the first of some options, if any. `reason` follows its flag."""
    for name in names:
        raise ValueError(f"{flag(name)} {reason}")


def add_only(parser: ArgumentParser, meaning: str) -> None:
    """Add --only, for `selected`."""
    parser.add_argument("--only", action="append", metavar="SELECTOR", help=meaning)


def selected(model: Model, selectors: Iterable[str] | None) -> set[str]:
    """The names of the parameters that any of the selectors picks; all of them for None."""
    layout = model._layout
    if selectors is None:
        return set(layout.names)
    return {layout.names[i] for selector in selectors for i in layout.select_all([selector])}
