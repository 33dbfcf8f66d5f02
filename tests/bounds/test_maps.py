"""Maps against single bounds."""

import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import spinbound as sb
from oracle import line, plane, random_peaks
from spinbound import _core


def assert_point(grid, place, model, acquisition):
    for name, std in sb.crlb(model, acquisition).std.items():
        np.testing.assert_allclose(grid.std[name][place], std, rtol=1e-9)


@pytest.mark.parametrize("count", [2, 5, 12, 19, 70])
@pytest.mark.parametrize("hypercomplex", [False, True])
def test_a_map_is_the_bound_at_each_point(count, hypercomplex):
    peaks, acquisition = random_peaks(count, 2), plane(60, 70, hypercomplex=hypercomplex)
    offsets, rates = np.linspace(-9, 9, 13), [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
    grid = sb.crlb_map(peaks, acquisition, {"frequency[1,0]": offsets, "decay[0,0]": rates})
    assert grid.std["decay"].shape == (13, 6, count, 2)
    for i, j in np.ndindex(grid.shape):
        changed = peaks.replace({"frequency[1,0]": offsets[i], "decay[0,0]": rates[j]})
        assert_point(grid, (i, j), changed, acquisition)


@pytest.mark.parametrize("level", _core.LEVELS)
@pytest.mark.parametrize(
    "selector",
    ["amplitude[8]", "phase[:3]", "decay[2,1]", "frequency[1::2,:]", "decay[:,0]", "sigma"],
)
def test_few_or_many_moving_peaks_at_every_level(level, selector, monkeypatch):
    monkeypatch.setattr(_core, "Kernel", _core.load(level).Kernel)
    rows = sb.exponential(30, 0.8, 2.0, scans=np.arange(1, 31))
    acquisition = sb.Acquisition([rows, sb.uniform(40, 0.02, start=0.01)], 0.1, noise_ar=0.4)
    peaks, values = random_peaks(9, 2), np.linspace(1, 3, 301)
    if selector.startswith("frequency"):
        values = peaks.frequency[1::2] + values[:, None, None]
    grid = sb.crlb_map(peaks, acquisition, {selector: values})
    for i in (*range(0, 301, 7), 299):
        if selector == "sigma":
            assert_point(grid, i, peaks, acquisition.replace(sigma=values[i]))
        else:
            assert_point(grid, i, peaks.replace({selector: values[i]}), acquisition)


def test_trouble_in_a_peak_that_stays_or_in_an_amplitude_is_seen():
    peaks = sb.Peaks(1, [-9, -9 + 1e-3, 2, 8, 14], 2)
    grid = sb.crlb_map(peaks, line(), {"decay[4]": np.arange(1, 10)})
    assert_point(grid, 8, peaks.replace({"decay[4]": 9}), line())
    with pytest.warns(sb.SpinboundWarning, match="at 1 of 9 points"):
        grid = sb.crlb_map(random_peaks(5, 1), line(), {"amplitude[1]": np.arange(-4, 5)})
    assert np.isinf(grid.std["decay"][..., 0]).nonzero() == ([4], [1])


def test_sweeps_of_the_acquisition_in_any_order():
    peaks = random_peaks(3, 2).prior("decay", 0.2)
    sweeps = {
        "sigma": [0.1, 1],
        "points[0]": [6, 30],
        "decay[0,0]": [1, 2, 3],
        "dwell[-1]": [0.01, 0.03],
    }
    grid = sb.crlb_map(peaks, plane(sigma=None), sweeps)
    for place in np.ndindex(grid.shape):
        sigma, points, decay, dwell = (v[i] for v, i in zip(sweeps.values(), place, strict=True))
        acquisition = sb.Acquisition([sb.uniform(points, 0.02), sb.uniform(24, dwell)], sigma)
        assert_point(grid, place, peaks.replace({"decay[0,0]": decay}), acquisition)


def test_a_batch_of_arbitrary_parameter_sets():
    models = [random_peaks(4, 2, seed) for seed in range(9)]
    sweeps = {name: [m.parameters[name] for m in models] for name in models[0].parameters}
    sweeps |= {"sigma": np.arange(1, 10), "points[0]": np.arange(11, 20)}
    grid = sb.crlb_map(models[0], plane(), sweeps, together=True)
    assert grid.shape == (9,)
    for i, model in enumerate(models):
        assert_point(grid, i, model, plane(11 + i, sigma=1 + i))
    assert grid.to_xarray()["decay"].dims == ("set", "peak", "dimension")


def test_tied_and_linked_parameters_follow_a_sweep():
    def model(scale, kelvin):
        peaks = sb.Peaks(
            scale * np.array([1, 2]), np.array([3, 5]) + (kelvin - 300) * np.array([0.1, -0.1]), 2
        )
        linked = peaks.link("frequency", to="temperature", value=kelvin, slope=[0.1, -0.1])
        return linked.tie("amplitude", ratio=True)

    grid = sb.crlb_map(model(1, 300), line(), {"amplitude[1]": [2, 6], "temperature": [300, 307]})
    assert_point(grid, (1, 1), model(3, 307), line())
    with pytest.raises(ValueError, match="break the ratio"):
        sb.crlb_map(model(1, 300), line(), {"amplitude": [1, 2]})


def test_a_singular_point_gives_inf_and_the_map_goes_on():
    peaks = sb.Peaks(1, np.arange(9.0) * 4 - 16, 2)
    offsets = np.array([-3, -1e-3, 0, 1e-3, 3] * 20) - 16
    with pytest.warns(sb.SpinboundWarning, match="at 20 of 100 points.*frequency") as caught:
        grid = sb.crlb_map(peaks, line(128), {"frequency[1,0]": offsets})
    assert len(caught) == 1
    assert np.isinf(grid.std["decay"][2::5, :2]).all()
    assert np.isfinite(grid.std["decay"][:, 2:]).all()
    for i in (0, 1, 3, 4, 98, 99):
        assert_point(grid, i, peaks.replace({"frequency[1,0]": offsets[i]}), line(128))


def test_a_million_points_need_little_more_memory_than_the_result():
    sweeps = {"decay": np.linspace(1, 5, 1000), "amplitude": np.linspace(1, 5, 1000)}
    tracemalloc.start()
    grid = sb.crlb_map(sb.Peaks(1, [[1, 2]], 2), plane(), sweeps)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.25 * sum(std.nbytes for std in grid.std.values())
    assert_point(grid, (-1, -1), sb.Peaks(5, [[1, 2]], 5), plane())


def dask_cluster():
    distributed = pytest.importorskip("distributed")
    return distributed.Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )


@pytest.mark.parametrize(
    "executor",
    [
        lambda: ThreadPoolExecutor(2),
        lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
        dask_cluster,
    ],
    ids=["threads", "processes", "dask"],
)
def test_any_executor_gives_the_same_bits(executor):
    peaks = random_peaks(12, 2)
    sweeps = {"points[1]": [40, 50], "decay[3,0]": np.linspace(1, 5, 70), "sigma": np.arange(1, 61)}
    local = sb.crlb_map(peaks, plane(40), sweeps)
    with executor() as pool:
        for each in [pool, *([pool.get_executor()] if hasattr(pool, "get_executor") else [])]:
            remote = sb.crlb_map(peaks, plane(40), sweeps, executor=each)
            np.testing.assert_array_equal(remote.std["decay"], local.std["decay"])


def test_progress_and_exports():
    seen = []
    peaks = random_peaks(2, 2, labels=["a", "b"]).fix("phase")
    sweeps = {"decay": [1, 2, 3], "points[0]": [8, 16]}
    grid = sb.crlb_map(peaks, plane(), sweeps, progress=lambda *counts: seen.append(counts))
    assert seen[-1] == (6, 6)
    data = grid.to_xarray()
    picked = data["decay"].sel({"decay_value": 2, "points[0]": 16, "peak": "b", "dimension": "F2"})
    assert picked == grid.std["decay"][1, 1, 1, 1]
    assert data["frequency"].attrs["units"] == "Hz"
    assert grid.table()["std decay[1,1]"][3] == picked
    assert grid.table()["points[0]"] == [8, 16] * 3


@pytest.mark.parametrize(
    ("sweeps", "message"),
    [
        ({"width": [1]}, 'unknown selector "width".*"sigma"'),
        ({"decay[0,0]": 3}, "give a list"),
        ({"decay[0,0]": [1, np.nan]}, "finite"),
        ({"decay[0,0]": [1, -1]}, "decay would be -1"),
        ({"decay": np.ones((4, 3))}, r"give \(n,\) or \(n, 2, 2\)"),
        ({"decay": [1], "decay[0]": [1]}, "set the same quantity"),
        ({"sigma": [0]}, "positive"),
        ({"points": [4]}, "must name a schedule"),
        ({"points[0]": [4.5]}, "whole number"),
        ({"amplitude[0]": [1e200]}, "overflow"),
        ({name: np.ones(2000) for name in ("phase", "decay", "sigma")}, "the limit is"),
    ],
)
def test_bad_sweeps_are_named(sweeps, message):
    with pytest.raises(ValueError, match=message):
        sb.crlb_map(random_peaks(2, 2), plane(), sweeps)


def test_a_basis_is_not_stretched_silently():
    model = sb.Metabolites(np.ones((1, 48)), 1, 2)
    with pytest.raises(ValueError, match="basis is sampled on that schedule"):
        sb.crlb_map(model, line(), {"dwell": [0.01]})
