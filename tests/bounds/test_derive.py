"""Bounds of functions of the parameters, and the rest of a result."""

import json
import math

import numpy as np
import pytest

import spinbound as sb
from oracle import line, plane, random_peaks

DOUBLET = sb.Peaks([1.0, 0.8], [3.0, 3.9], [2.0, 2.5], labels=["left", "right"])


def expected_std(bound, gradient):
    g = np.array([gradient.get(name, 0.0) for name in bound.names])
    return math.sqrt(g @ np.linalg.solve(bound.fisher, g))


@pytest.mark.parametrize(
    ("function", "value", "gradient"),
    [
        (
            lambda p: p["frequency"][1, 0] - p["frequency"][0, 0],
            0.9,
            {"frequency[1,0]": 1, "frequency[0,0]": -1},
        ),
        (
            lambda p: p["amplitude"][0] / p["amplitude"][1],
            1.25,
            {"amplitude[0]": 1 / 0.8, "amplitude[1]": -1 / 0.64},
        ),
        (lambda p: p["amplitude"].sum(), 1.8, {"amplitude[0]": 1, "amplitude[1]": 1}),
        (lambda p: 1 / p["decay"][0, 0], 0.5, {"decay[0,0]": -0.25}),
        # None of these can take a complex step.
        (
            lambda p: abs(p["frequency"][0, 0] - p["frequency"][1, 0]),
            0.9,
            {"frequency[1,0]": 1, "frequency[0,0]": -1},
        ),
        (lambda p: math.log(p["decay"][0, 0]), math.log(2), {"decay[0,0]": 0.5}),
        (
            lambda p: (p["amplitude"][0] * np.exp(1j * p["phase"][0])).imag,
            0.0,
            {"phase[0]": 1.0},
        ),
    ],
)
def test_derived_quantities_use_the_full_covariance(function, value, gradient):
    bound = sb.crlb(DOUBLET, line())
    assert bound.derive(function) == pytest.approx((value, expected_std(bound, gradient)), rel=1e-8)


def test_arrays_ties_and_fixed_values():
    peaks = random_peaks(3, 2).tie("decay[:,0]").fix("decay[0,1]")
    bound = sb.crlb(peaks, plane())
    value, std = bound.derive(lambda p: 1 / p["decay"])
    np.testing.assert_allclose(value, 1 / peaks.decay)
    np.testing.assert_allclose(std, bound.std["decay"] / peaks.decay**2, rtol=1e-10)
    assert bound.derive(lambda p: p["decay"][0, 0] - p["decay"][1, 0])[1] == 0


def test_functions_that_cannot_be_used():
    bound = sb.crlb(DOUBLET, line())
    with pytest.raises(TypeError, match="give a function"):
        bound.derive("decay")
    with pytest.raises(ValueError, match=r"derived value.* must be finite"):
        bound.derive(lambda p: 1 / p["phase"])
    with pytest.raises(ValueError, match="not smooth"):
        bound.derive(lambda p: np.sqrt(p["phase"][0]))


def test_the_parts_of_a_bound_agree():
    bound = sb.crlb(DOUBLET.fix("phase"), line())
    assert bound.names[:3] == ["amplitude[0]", "amplitude[1]", "frequency[0,0]"]
    np.testing.assert_allclose(bound.fisher @ bound.covariance, np.eye(6), atol=1e-10)
    std = np.concatenate([bound.std[name] for name in ("amplitude", "frequency", "decay")], None)
    np.testing.assert_allclose(bound.correlation * np.outer(std, std), bound.covariance, rtol=1e-10)
    np.testing.assert_allclose(bound.relative["decay"], bound.std["decay"] / DOUBLET.decay)
    assert not bound.std["phase"].any()
    assert not bound.relative["phase"].any()
    assert "left" in bound._repr_html_()
    assert json.loads(bound.to_json())
    with pytest.raises(KeyError, match="it has amplitude, phase"):
        bound.std["width"]


def test_nothing_free():
    bound = sb.crlb(DOUBLET.fix("amplitude", "phase", "frequency", "decay"), line())
    assert bound.names == []
    assert bound.covariance.shape == bound.correlation.shape == (0, 0)
    assert bound.derive(lambda p: p["decay"].sum()) == (4.5, 0.0)


@pytest.mark.parametrize("corner", [lambda p: abs(p["phase"][0]), lambda p: p["phase"].max()])
def test_a_corner_is_refused_and_the_same_function_elsewhere_is_not(corner):
    with pytest.raises(ValueError, match="not smooth"):
        sb.crlb(DOUBLET, line()).derive(corner)
    bound = sb.crlb(DOUBLET.replace(phase=[0.5, 0.2]), line())
    assert bound.derive(corner) == pytest.approx((0.5, bound.std["phase"][0]))


def test_results_take_selectors():
    bound = sb.crlb(DOUBLET, line())
    assert bound.std["decay['right',0]"] == bound.std["decay"][1, 0]
    grid = sb.crlb_map(DOUBLET, line(), {"sigma": [1, 2, 3]})
    assert (grid.std["decay[:,0]"] == grid.std["decay"][..., 0]).all()
    assert "decay[2]" not in bound.std


def test_a_value_is_shown_however_large_its_error():
    row = str(sb.crlb(sb.Peaks(1, 3, 25), line(sigma=1e6))).splitlines()[-1]
    assert row.split()[1:3] == ["decay", "25"]
