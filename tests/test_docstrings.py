"""Each public function says what it returns, and has an example that prints what it shows."""

import doctest
import inspect
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import spinbound as sb
from spinbound import reference

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (sb, sb.plot, reference)
    for name in module.__all__
}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)}
CLASSES = {name: value for name, value in PUBLIC.items() if inspect.isclass(value)}
EXAMPLES = [
    test
    for name, value in (FUNCTIONS | CLASSES).items()
    for test in doctest.DocTestFinder().find(value, name, globs={})
    if test.examples
]


def test_every_function_has_an_example_that_calls_it():
    calls = {test.name: " ".join(example.source for example in test.examples) for test in EXAMPLES}
    assert [n for n, f in FUNCTIONS.items() if f".{f.__name__}(" not in calls.get(n, "")] == []


def test_every_function_says_what_it_returns():
    returning = {
        n: f for n, f in FUNCTIONS.items() if f.__annotations__["return"] not in (None, "None")
    }
    assert [n for n, f in returning.items() if not re.search(r"\b[Rr]eturns?\b", f.__doc__)] == []


@pytest.mark.parametrize("test", EXAMPLES, ids=lambda test: test.name)
def test_the_example_prints_what_it_shows(test, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    test.globs = {"sb": sb, "np": np, "Path": Path, "reference": reference}
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    failed, _ = runner.run(test, out=report.append)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    assert not failed, "".join(report)
