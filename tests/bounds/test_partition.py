"""Large problems keep the core's factor, and get the results of a pivoted one."""

from unittest import mock

import numpy as np
import pytest

import spinbound as sb
from oracle import plane
from spinbound.bounds import partition
from spinbound.bounds.factored import FactoredJacobian
from spinbound.bounds.inverse import Inverse
from spinbound.models.problem import bind

pytestmark = pytest.mark.filterwarnings("ignore:the data cannot determine")


def crowded(apart):
    """A lattice of 49 peaks, but for two close pairs and a close triple."""
    rng = np.random.default_rng(0)
    frequency = np.indices((7, 7)).reshape(2, -1).T * 3.0 + rng.uniform(-0.5, 0.5, (49, 2))
    frequency[[1, 30, 47, 48]] = frequency[[0, 9, 20, 20]] + apart * np.c_[[1, 3, 30, -40]]
    return sb.Peaks(rng.uniform(0.5, 1, 49), frequency, 2.0, rng.uniform(-1, 1, 49))


def pivoted(model, acquisition):
    with mock.patch.object(partition, "PIVOTED", 10**6):
        return Inverse(bind(model, acquisition), model._values)


@pytest.mark.parametrize("apart", [1e-2, 1e-3, 0])
@pytest.mark.parametrize("kind", ["complex", "hypercomplex", "tied", "trend"])
def test_the_first_factor_gives_what_pivoting_gives(kind, apart):
    model, acquisition = crowded(apart), plane(32, 48, hypercomplex=kind == "hypercomplex")
    if kind in ("tied", "trend"):
        model = model.tie("phase")
    if kind == "trend":
        model = model._with_trend(model._indices("phase"), "start", 0.0, model.frequency[:, 1])
    expected = pivoted(model, acquisition)
    with mock.patch.object(partition, "_pivoted", side_effect=AssertionError):
        bound = sb.crlb(model, acquisition)
        covariance = bound.covariance
    np.testing.assert_allclose(bound._std, expected.std(), rtol=1e-5)
    scale = np.sqrt(np.nan_to_num(expected.variances(), posinf=1.0))
    scales = np.outer(scale, scale)
    np.testing.assert_allclose(covariance / scales, expected.covariance() / scales, atol=1e-5)


@pytest.mark.parametrize("kind", ["complex", "hypercomplex", "tied"])
def test_a_factor_too_poor_to_keep_is_made_again_by_the_core(kind):
    rng = np.random.default_rng(0)
    frequency = np.indices((10, 10)).reshape(2, -1).T * 3.0 + rng.uniform(-0.5, 0.5, (100, 2))
    frequency[1:16:2] = frequency[:16:2] + np.geomspace(1e-4, 3e-2, 8)[:, None]
    model, acquisition = sb.Peaks(1, frequency, 2.0), plane(32, 48, hypercomplex=kind != "complex")
    model = model.tie("phase") if kind == "tied" else model
    with (
        mock.patch.object(partition, "_pivoted", side_effect=AssertionError),
        mock.patch.object(partition, "_MOST_INFLATED", 1e9),
        mock.patch.object(partition, "_projected", wraps=partition._projected) as projected,
    ):
        bound = sb.crlb(model, acquisition)
    assert projected.call_count == 2
    np.testing.assert_allclose(bound._std, pivoted(model, acquisition).std(), rtol=1e-3)


def test_a_zero_amplitude_among_many():
    model, acquisition = crowded(0.3).replace({"amplitude[5]": 0.0}), plane(32, 48)
    bound = sb.crlb(model, acquisition)
    assert len(bound.undetermined) == 5
    np.testing.assert_allclose(bound._std, pivoted(model, acquisition).std(), rtol=1e-7)


def test_a_long_schedule_is_compressed_in_pieces():
    model = sb.Peaks([1, 1], [[3, 4], [3.001, 4.001]], 2.0)
    problem = bind(model, plane(300, 20, hypercomplex=True))
    with mock.patch("spinbound.bounds.factored._BAND_VALUES", 4000):
        short = FactoredJacobian.compressed(problem, model._values, 0, 1.0)
    fisher = problem.kernel.fisher(model._values)
    scales = np.sqrt(np.outer(fisher.diagonal(), fisher.diagonal()))
    np.testing.assert_allclose(short.normal_times(np.eye(12)) / scales, fisher / scales, atol=1e-12)
