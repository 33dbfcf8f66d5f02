"""Recognise the tables that spinbound exports, so that a reader takes its own and names others."""

from __future__ import annotations

import json
import re

from spinbound._files import PathLike

_NEWEST = {"peaks": 2}  # the versions that can be read; 1 for other tables
_STAMP = re.compile(r'spinbound-([\w-]+)/([0-9]+)(?=[",;\s]|$)', re.IGNORECASE)
_CONTENTS = {
    "plan": "planned points",
    "schedule": "scheduled points",
    "map": "bounds over a sweep",
    "comparison": "compared schedules",
    "comparison-targets": "errors by schedule",
    "monte-carlo": "Monte Carlo errors",
    "scans-needed": "the scans needed",
}
_SCHEDULE_READERS = "read_schedule and `spinbound schedule` read"
_READERS = {
    "peaks": "read_peaks and `spinbound crlb --template` read",
    "plan": _SCHEDULE_READERS,
    "schedule": _SCHEDULE_READERS,
}
_WRITERS = {
    "peaks": "write_peaks and `spinbound fit` write peak tables",
    "schedule": "write_schedule, `spinbound design` and `spinbound schedule` write schedules",
}


def is_json(text: str) -> bool:
    """Whether the text begins as a JSON object does."""
    return bool(re.match(r'\s*\{\s*"', text))


def is_export(path: PathLike, text: str, wanted: str, *kinds: str) -> bool:
    """Whether spinbound exported this table, as one of `kinds`. Any other export is refused.

    `wanted` names what the caller reads, as in "peaks".
    """
    if re.match(r'\s*<div class="spinbound', text):
        raise ValueError(
            f"{path}: this is spinbound's HTML table, which is rounded for reading; "
            "write it as .csv or .json"
        )
    stamps = _stamps(text)
    for kind, version in stamps:
        if kind not in kinds:
            hints = [f"{_READERS[kind]} it"] if kind in _READERS else []
            hints += [_WRITERS[name] for name in kinds if name in _WRITERS]
            what = f"table of {_CONTENTS.get(kind, kind)}, not of {wanted}"
            raise ValueError("; ".join([f"{path}: this is spinbound's {what}", *hints]))
        if version > (newest := _NEWEST.get(kind, 1)):
            raise ValueError(
                f"{path}: this table has version {version}, and this spinbound reads up to "
                f"{newest}; upgrade spinbound"
            )
    return bool(stamps)


def json_rows(path: PathLike, text: str, wanted: str) -> list[list[str]]:
    """The header and rows of a JSON export, as its CSV export has them."""
    try:
        document = json.loads(text)
        stamp = {**document["facts"], "format": f"{document['format']}/{document['version']}"}
        records = [record | stamp for record in document["rows"]]
        names = list(records[0] if records else document["columns"])
        return [
            names,
            *(["" if r[name] is None else str(r[name]) for name in names] for r in records),
        ]
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (KeyError, RecursionError, TypeError):
        raise ValueError(f"{path}: this JSON is not a table of {wanted} from spinbound") from None


def _stamps(text: str) -> list[tuple[str, int]]:
    """The kinds and versions that the table states."""
    if is_json(text):
        kind = re.search(r'"format"\s*:\s*"spinbound-([\w-]+)"', text)
        version = re.search(r'"version"\s*:\s*([0-9]{1,9})', text)
        return [(kind[1], int(version[1]))] if kind and version else []
    if "spinbound-" not in text.lower():
        return []
    found = _STAMP.findall(re.sub(r"(?m)^#.*", "", text))
    return sorted({(kind.lower(), int(version)) for kind, version in found})
