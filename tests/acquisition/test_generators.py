"""uniform, exponential and poisson_gap."""

import time

import numpy as np
import pytest

import spinbound as sb


def distinct(schedule):
    return len(np.unique(schedule.increments, axis=0))


def test_uniform_lists_a_grid_with_the_last_dimension_fastest():
    schedule = sb.uniform((2, 3), (1.0, 0.1), start=(0.5, 0.0), scans=4, hypercomplex=True)
    expected = [[a, b] for a in (0.5, 1.5) for b in (0.0, 0.1, 0.2)]
    np.testing.assert_allclose(schedule.times, expected)
    assert (schedule.grid, schedule.rows, schedule.scans.tolist()) == ((2, 3), 24, [4] * 6)


def test_exponential_gives_the_times_that_ober_prints():
    printed = [0, 0.62, 1.28, 1.98, 2.74, 3.57, 4.46, 5.45, 6.54, 7.77, 9.16, 10.79, 12.73, 15.14]
    schedule = sb.exponential(16, t_max=23.03, rate=0.1)
    np.testing.assert_allclose(schedule.times[:, 0], [*printed, 18.33, 23.03], atol=0.006)
    assert schedule.grid is None


@pytest.mark.parametrize("rate", [0.0, 1e-20, 3.0, 1e5])
def test_exponential_spans_its_interval_at_any_rate(rate):
    times = sb.exponential(9, 2.0, rate, start=0.5).times[:, 0]
    assert (times[0], times[-1]) == (0.5, 2.5)
    assert (np.diff(times) > 0).all()
    if rate < 1:
        np.testing.assert_allclose(np.diff(times), 0.25)


@pytest.mark.parametrize("rate", [0.0, 10.0, 40.0, 1e4])
def test_exponential_on_grid_has_the_exact_count(rate):
    for n in range(2, 129):
        schedule = sb.exponential(n, 0.127, rate, dwell=1e-3)
        assert len(schedule) == distinct(schedule) == n
        assert schedule.increments[[0, -1], 0].tolist() == [0, 127]


def test_exponential_on_a_fine_grid_is_the_off_grid_one_rounded():
    on, off = sb.exponential(20, 1.0, 3.0, dwell=1e-3), sb.exponential(20, 1.0, 3.0)
    np.testing.assert_allclose(on.times, off.times, atol=5e-4)


@pytest.mark.parametrize("grid", [1, 7, 64, (6, 5), (1, 9), (3, 4, 3)])
def test_poisson_gap_has_the_exact_count_and_the_origin(grid):
    for n in range(1, int(np.prod(grid)) + 1):
        schedule = sb.poisson_gap(n, grid, 1e-3, seed=n)
        assert len(schedule) == distinct(schedule) == n
        assert not schedule.increments[0].any()
        assert schedule.grid == tuple(np.atleast_1d(grid))


@pytest.mark.parametrize("grid", [256, (24, 32), (8, 8, 12)])
def test_poisson_gap_follows_its_seed_and_favours_early_times(grid):
    first, again, other = (sb.poisson_gap(64, grid, 1e-3, seed=seed) for seed in (3, 3, 4))
    np.testing.assert_array_equal(first.times, again.times)
    assert not np.array_equal(first.times, other.times)
    rng = np.random.default_rng(0)
    drawn = np.vstack([sb.poisson_gap(64, grid, 1e-3, seed=rng).increments for _ in range(20)])
    assert (drawn.mean(axis=0) < 0.47 * (np.array(grid) - 1)).all()


def test_poisson_gaps_grow_as_a_quarter_sine():
    places = sb.poisson_gap(5000, 50_000, 1.0, seed=0).increments[:, 0]
    gaps, sine = np.diff(places) - 1, np.sin(np.pi / 2 * places[:-1] / 50_000)
    means = sine * gaps.sum() / sine.sum()
    for part, expected in zip(np.array_split(gaps, 4), np.array_split(means, 4), strict=True):
        assert abs(part.sum() - expected.sum()) < 4 * np.sqrt(expected.sum())
    late = means > 1
    assert np.mean((gaps - means)[late] ** 2 / means[late]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("n", "grid"),
    [(1, 10**6), (2, 10**6), (40_000, 400_000), (119_999, 120_000), (15_000, (48, 48, 48))],
)
def test_poisson_gap_ends_on_large_grids_and_at_extreme_counts(n, grid):
    began = time.process_time()
    schedule = sb.poisson_gap(n, grid, 1e-3, seed=0)
    assert time.process_time() - began < 20
    assert len(schedule) == distinct(schedule) == n
    assert not schedule.increments[0].any()


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: sb.uniform(0, 1.0), ValueError, "n is 0"),
        (lambda: sb.uniform(2.5, 1.0), TypeError, "whole number"),
        (lambda: sb.uniform(4, -1.0), ValueError, "dwell is -1"),
        (lambda: sb.uniform((4, 4), (1, 2, 3)), ValueError, "dwell has shape"),
        (lambda: sb.uniform((10**5, 10**5), 1.0), ValueError, "the limit is 33,554,432"),
        (lambda: sb.exponential(1, 1.0, 1.0), ValueError, "at least 2"),
        (lambda: sb.exponential(8, 1.0, -1.0), ValueError, "positive number"),
        (lambda: sb.exponential(8, 1.0, 1.0, dwell=0.25), ValueError, "only 5 increments"),
        (lambda: sb.poisson_gap(9, 8, 1.0), ValueError, "only 8 points"),
        (lambda: sb.poisson_gap(2, (2, 2, 2, 2), 1.0), ValueError, "1 to 3"),
        (lambda: sb.poisson_gap(2, 8, 1.0, seed=-1), ValueError, "seed is -1"),
    ],
)
def test_refusals(make, error, words):
    with pytest.raises(error, match=words):
        make()
