"""Programs and scripts written for the release keep working: api.json was recorded from it."""

import json
from pathlib import Path

import pytest
from released_cases import instances, results
from released_surface import commands, members, public, signatures

RELEASED = json.loads((Path(__file__).parent / "api.json").read_text())


def breaks(then, now):
    """The parameters that differ, but for new defaults and new optional keyword-only ones."""
    now = [bare if (bare := p.partition(" = ")[0]) in then else p for p in now]  # gained a default
    kept = [p for p in now if p in then or " KEYWORD_ONLY = " not in p]
    return [] if kept == then else sorted(set(kept) ^ set(then)) or ["their order"]


@pytest.mark.parametrize(
    ("now", "allowed"),
    [
        (["a POSITIONAL_OR_KEYWORD", "c KEYWORD_ONLY = 2", "b KEYWORD_ONLY = 1"], True),
        (["a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY = 1", "c KEYWORD_ONLY"], False),
        (["a POSITIONAL_OR_KEYWORD", "c POSITIONAL_OR_KEYWORD = 2", "b KEYWORD_ONLY = 1"], False),
        (["a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY = 2"], False),
        (["z POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY = 1"], False),
        (["a POSITIONAL_OR_KEYWORD = None", "b KEYWORD_ONLY = 1"], True),
        (["a KEYWORD_ONLY", "b KEYWORD_ONLY = 1"], False),
        (["a POSITIONAL_OR_KEYWORD"], False),
    ],
)
def test_only_a_keyword_with_a_default_may_be_added(now, allowed):
    assert (not breaks(["a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY = 1"], now)) == allowed


def test_names():
    assert not set(RELEASED["names"]["all"]) - set(public())


def test_signatures():
    now = signatures()
    assert not set(RELEASED["signatures"]) - set(now)
    changed = {name: breaks(then, now[name]) for name, then in RELEASED["signatures"].items()}
    assert not {name: what for name, what in changed.items() if what}


def test_members_and_base_classes():
    classes, made = public(), instances()
    for name, then in RELEASED["members"].items():
        thing = made.get(name.removeprefix("spinbound."), classes[name])
        assert thing is classes[name] or type(thing) is classes[name]
        assert not set(then) - set(members(thing)), name
        assert all(issubclass(classes[name], classes[base]) for base in RELEASED["bases"][name])


def test_what_a_table_offers():
    table = results()["Bound"].table()
    assert len(table["std"]) == 12
    assert all(isinstance(text(), str) for text in (table.to_html, table.to_csv, table.to_json))


@pytest.mark.parametrize("title", [title for title in RELEASED if title.startswith("command")])
def test_flags(title):
    released, now = RELEASED[title], commands()[title.removeprefix("command").strip()]
    assert not set(released) - set(now)
    for flag, argument in now.items():
        then = released.get(flag, argument | {"required": False})
        if then["choices"] and argument["choices"]:  # there may be more of them
            assert set(then["choices"]) <= set(argument["choices"]), flag
            argument["choices"] = then["choices"]
        if (title, flag) == ("command fit", "--spectrum"):  # it names files too, so it repeats
            argument["action"] = then["action"]
        assert argument == then, flag
