"""Disjoint halves of real data differ by what their errors say."""

import pytest


@pytest.mark.parametrize(("name", "too_small"), [("ubiquitin", 1.5), ("metabolites", 1.25)])
def test_halves_differ_by_their_errors(script, folder, name, too_small):
    halves = script("halves")
    values = halves.measure(folder, name, "list", seeds=[0])
    stated, bound = halves.rms(values[:2])
    assert values.shape[1] > 50
    assert 0.7 < stated < 1.25
    assert bound > too_small
