"""The test for even times, and the finder of a grid's step."""

import numpy as np
import pytest

import spinbound as sb
from spinbound.acquisition.grid import even_step, grid_step

TIMES = 0.0123 + 1.7e-4 * np.arange(500)


def test_even_times_give_their_step():
    assert even_step(TIMES) == even_step(TIMES[:, None]) == pytest.approx(1.7e-4, rel=1e-13)


@pytest.mark.parametrize(
    "times", [TIMES[:1], TIMES[::-1], np.delete(TIMES, 9), np.zeros(4), TIMES.reshape(-1, 2)]
)
def test_other_times_are_not_even(times):
    assert even_step(times, 0.02) is None


def test_rounded_times_are_even_only_within_a_tolerance():
    printed = (TIMES / 3).round(6)
    assert even_step(printed) is None
    assert even_step(printed, 0.02) == pytest.approx(1.7e-4 / 3, rel=1e-4)


@pytest.mark.parametrize("kept", [[0, 1, 7, 300], [40, 2, 0, 5, 2], [0, 3, 7, 20]])
def test_the_grid_of_sparse_unordered_and_repeated_times(kept):
    assert grid_step(TIMES[kept]) == pytest.approx(1.7e-4, rel=1e-12)


def test_times_on_no_grid():
    assert grid_step(sb.exponential(32, 0.1, 20.0).times[:, 0]) is None
    assert grid_step(np.array([0.0, 1.0, 1e4])) is None
    assert grid_step(np.array([0.0, 1.0, 1e4]), most_steps=1e5) == 1


def test_a_point_spread_spans_the_grid_that_bare_times_lie_on():
    stated = sb.uniform(21, 1e-3)[[0, 2, 5, 11, 20]]
    bare = sb.point_spread(sb.Schedule(stated.times))
    np.testing.assert_allclose(bare.magnitude, sb.point_spread(stated).magnitude, atol=1e-12)
