"""Maps with prior knowledge, multiplets and changing schedules, against single bounds."""

from unittest import mock

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import spinbound as sb
from oracle import plane, random_peaks
from spinbound import _core
from spinbound.bounds import sweeps as sweeps_module


def assert_point(grid, place, model, acquisition):
    for name, std in sb.crlb(model, acquisition).std.items():
        np.testing.assert_allclose(grid.std[name][place], std, rtol=1e-9)


def nus(ndim):
    indirect = sb.poisson_gap(50, 60 if ndim == 2 else (9, 10), 0.02, seed=0)
    indirect = indirect.replace(hypercomplex=True, scans=1 + np.arange(50) % 3)
    return sb.Acquisition([indirect, sb.uniform(70, 0.02, start=0.01)], 0.1)


def models():
    doublets = np.zeros((7, 2))
    doublets[[0, 4], 1], doublets[3, 0] = 2.0, 3.0
    return {
        "one phase": (random_peaks(7, 2).tie("phase"), nus(2)),
        "3-D": (random_peaks(6, 3).tie("phase").fix("decay[2]"), nus(3)),
        "priors": (random_peaks(7, 2).tie("decay[:,1]").prior("decay", 0.05), nus(2)),
        "pairs": (random_peaks(6, 2).tie("amplitude[:2]", ratio=True).tie("phase[1:3]"), nus(2)),
        "all shared": (random_peaks(3, 2).tie("amplitude").fix("phase", "frequency"), nus(2)),
        "none stays free": (
            random_peaks(3, 2).fix("amplitude[2]", "phase", "decay[2]", "frequency[2]"),
            nus(2),
        ),
        "doublets": (random_peaks(7, 2, coupling=doublets).tie("phase"), nus(2)),
        "known doublets": (random_peaks(7, 2, coupling=doublets).fix("coupling"), plane(40, 300)),
    }


@pytest.mark.parametrize("level", _core.LEVELS)
@pytest.mark.parametrize("second", ["decay[0,0]", "decay[1,0]", "decay[:,0]", "sigma"])
@pytest.mark.parametrize("case", models())
def test_a_map_with_prior_knowledge(case, second, level, monkeypatch):
    monkeypatch.setattr(_core, "Kernel", _core.load(level).Kernel)
    model, acquisition = models()[case]
    offsets, values = np.linspace(-9, 9, 9), np.linspace(1, 3, 6)
    grid = sb.crlb_map(model, acquisition, {"frequency[1,0]": offsets, second: values})
    for i, j in [(0, 0), (3, 1), (5, 4), (8, 5)]:
        moved = model.replace({"frequency[1,0]": offsets[i]})
        if second == "sigma":
            assert_point(grid, (i, j), moved, acquisition.replace(sigma=values[j]))
        else:
            assert_point(grid, (i, j), moved.replace({second: values[j]}), acquisition)


def test_a_known_coupling_may_be_swept_from_zero():
    model = random_peaks(4, 2, coupling=0.0).tie("phase")
    grid = sb.crlb_map(model, plane(40, 300), {"coupling[2,1]": np.arange(9.0)})
    for i in (0, 1, 8):
        assert_point(grid, i, model.replace({"coupling[2,1]": i}), plane(40, 300))


@pytest.mark.parametrize("case", ["one phase", "known doublets", "complex"])
def test_threads_change_no_bit_of_a_map(case):
    model, acquisition = models().get(case, (random_peaks(7, 2), plane(100, 70)))
    sweeps = {"frequency[1,0]": np.linspace(-9, 9, 31), "decay[0,0]": np.linspace(1, 3, 30)}
    results = set()
    for threads in (1, 2, 3):
        with threadpool_limits(threads, "openmp"):
            results.add(sb.crlb_map(model, acquisition, sweeps)._std.tobytes())
    assert len(results) == 1


@pytest.mark.parametrize("gaussian", [None, 1.5])
@pytest.mark.parametrize("kind", ["uniform", "NUS", "coloured"])
def test_points_dwell_and_scans(kind, gaussian):
    def acquisition(points, dwell, direct, scans):
        rows = sb.uniform(points, dwell, start=0.007, hypercomplex=True, scans=scans)
        if kind == "NUS":
            rows = sb.poisson_gap(30, 50, dwell, seed=0, start=0.007, scans=scans)[:points]
        noise = 0.3 if kind == "coloured" else None
        return sb.Acquisition([rows, sb.uniform(direct, 0.02)], 0.1, noise_ar=noise)

    model = random_peaks(3, 2, gaussian=gaussian).tie("phase").prior("decay[0]", 0.01)
    sweeps = {
        "points[0]": [30, 11, 16],
        "dwell[0]": [0.013, 0.02],
        "points[1]": [20, 45],
        "scans": [1, 8],
    }
    with mock.patch.object(sweeps_module, "_with_dwell", wraps=sweeps_module._with_dwell) as made:
        grid = sb.crlb_map(model, acquisition(30, 0.02, 24, 2), sweeps)
    assert (made.call_count == 1) == (kind != "coloured")
    for place in np.ndindex(grid.shape):
        values = (v[i] for v, i in zip(sweeps.values(), place, strict=True))
        assert_point(grid, place, model, acquisition(*values))


def test_unequal_scans_are_not_swept():
    with pytest.raises(ValueError, match="unequal scans: sweep sigma"):
        sb.crlb_map(random_peaks(2, 2), nus(2), {"scans": [1, 2]})


@pytest.mark.parametrize("inner", [100, 101])
def test_a_grid_whose_rows_are_visited_several_at_a_time(inner):
    model, acquisition = random_peaks(12, 2).tie("phase"), nus(2)
    offsets, decays = np.linspace(-9, 9, 23), np.linspace(1, 3, inner)
    grid = sb.crlb_map(model, acquisition, {"frequency[1,0]": offsets, "decay[0,0]": decays})
    for i, offset in enumerate(offsets):
        row = sb.crlb_map(
            model.replace({"frequency[1,0]": offset}), acquisition, {"decay[0,0]": decays}
        )
        np.testing.assert_allclose(grid._std[i], row._std, rtol=1e-9)
