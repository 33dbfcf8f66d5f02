"""Errors that hold on the data: against refits, the truth, and the bound."""

import csv
import pickle

import numpy as np
import pytest
from scipy import stats

import spinbound as sb

quiet = pytest.mark.filterwarnings("ignore:the residual is")
PLANE = sb.Acquisition([sb.uniform(32, 1e-3, hypercomplex=True), sb.uniform(128, 5e-4)], 0.02)
FID = sb.Acquisition(sb.uniform(1024, 1e-3), 0.02)
PLACES = [[-300, -600], [100, -100], [250, 500]]
THREE = sb.Peaks([1, 0.7, 0.5], PLACES, 30.0, labels=["A", "B", "C"], indirect_phase=0.0)


@pytest.fixture(scope="module")
def bench(bench_script):
    return bench_script("errors")


@pytest.fixture
def ridged(bench):
    return bench.simulate(THREE, PLANE, 0, 0.05)


def test_ideal_data_keep_the_bound():
    result = sb.fit(THREE, PLANE, sb.simulate(THREE, PLANE, 0))
    assert result.errors == result.table().facts["errors"] == "bound"
    np.testing.assert_array_equal(result._std, sb.crlb(result.model, PLANE)._std)
    np.testing.assert_array_equal(result.covariance, result.bound.covariance)
    np.testing.assert_allclose(result.misfit, 1, atol=0.45)


@quiet
def test_the_jackknife_is_that_of_refits(ridged):
    result = sb.fit(THREE, PLANE, ridged)
    assert result.errors == "jackknife"
    first, moves = PLANE.schedules[0], []
    for i in range(len(first)):
        without = first.replace(scans=1.0 * (np.arange(len(first)) != i))
        refit = sb.fit(
            result.model,
            PLANE.replace(schedules=[without, PLANE.schedules[1]]),
            ridged,
            errors="bound",
        )
        moves.append(refit.model._values - result.model._values)
    np.testing.assert_allclose(result._std, np.linalg.norm(moves, axis=0), rtol=0.25)
    assert np.median(
        result._std / np.maximum(np.linalg.norm(moves, axis=0), 1e-300)
    ) == pytest.approx(1, abs=0.03)
    assert (result.std["amplitude"] > 3 * result.bound.std["amplitude"]).all()
    assert not any("shape" in note for note in result.notes)


@quiet
@pytest.mark.parametrize("name", ["8 increments", "clumped, 15"])
def test_intervals_cover_the_truth(bench, name):
    covered, ratio, _, _ = bench.study(name, "jackknife", 30)
    assert 0.93 < covered < 0.98
    assert 1 < ratio < 1.15
    assert bench.study(name, "auto", 20, bench.T1_NOISE)[0] > 0.9


@pytest.mark.filterwarnings("ignore::spinbound.SpinboundWarning")
def test_everything_follows_the_errors_in_use(bench):
    few = PLANE.replace(schedules=[PLANE.schedules[0][:8], PLANE.schedules[1]])
    model = THREE.prior("decay[0,0]", 0.01)
    result = sb.fit(model, few, bench.simulate(THREE, few, 0, 0.05))
    assert len(result.names) > 8
    assert np.linalg.eigvalsh(result.correlation).min() > 1e-4
    std = [result.std[name].item() for name in result.names]
    np.testing.assert_allclose(np.sqrt(result.covariance.diagonal()), std)
    assert 0.01 <= result.std["decay[0,0]"] < 0.011  # the prior's, and a little of the t1 noise
    gradient = np.isin(result.names, ["amplitude[0]", "amplitude[1]"]) * 1.0
    total = result.derive(lambda p: p["amplitude"][:2].sum())[1]
    assert total**2 == pytest.approx(gradient @ result.covariance @ gradient)

    table = result.table()
    row = dict(zip([c.name for c in table.columns], table.rows[0], strict=True))
    assert row["std_over_bound"] == pytest.approx(row["std"] / result.bound.std["amplitude"][0])
    assert row["std_dof"] < 8
    assert row["high"] - row["value"] == pytest.approx(
        stats.t.isf(0.025, row["std_dof"]) * row["std"]
    )
    assert "jackknife over 8 increments" in str(table)
    assert pickle.loads(pickle.dumps(result)).to_json() == result.to_json()


@pytest.mark.filterwarnings("ignore::spinbound.SpinboundWarning")
def test_what_is_undetermined_stays_so(ridged):
    twice = sb.Peaks([0.5, 0.5, 0.7, 0.5], [PLACES[0], *PLACES], 30.0, indirect_phase=0.0)
    for name in ("phase[:2]", *(f"{g}[:2,{r}]" for g in ("frequency", "decay") for r in (0, 1))):
        twice = twice.tie(name)
    result = sb.fit(twice.tie("indirect_phase[:2,0]"), PLANE, ridged)
    assert result.errors == "jackknife"
    assert result.undetermined == ["amplitude[0]", "amplitude[1]"]
    once = sb.fit(THREE, PLANE, ridged).std["amplitude"][0]
    assert result.derive(lambda p: p["amplitude"][:2].sum())[1] == pytest.approx(once, rel=0.1)


@quiet
def test_unmeasured_points_experiments_and_regions(ridged):
    first, direct = PLANE.schedules
    whole = sb.fit(THREE, PLANE, ridged)
    parts = [first.replace(scans=1.0 * (np.arange(32) % 2 == i)) for i in (0, 1)]
    both = sb.fit(THREE, [PLANE.replace(schedules=[p, direct]) for p in parts], [ridged] * 2)
    np.testing.assert_allclose(both._std, whole._std, rtol=0.02)
    assert both.misfit.shape == (3,)
    banded = sb.fit(THREE, PLANE, ridged, region=(-900, 800))
    np.testing.assert_allclose(banded.std["amplitude"], whole.std["amplitude"], rtol=0.1)
    np.testing.assert_allclose(banded.misfit, whole.misfit, rtol=0.15)


@pytest.mark.parametrize("acquisition", [PLANE, FID])
def test_unlisted_peaks_elsewhere_do_not_inflate_the_errors(acquisition):
    places = np.array([[100, -400], [-200, 300]])[:, -acquisition.ndim :]
    # A Gaussian that peaks in mid-FID has no tails to reach the listed line.
    t = acquisition.schedules[-1].times[:, 0]
    other = np.exp(2j * np.pi * 300 * t - (10 * (t / t[-1] - 0.5)) ** 2)
    listed = sb.Peaks(1.0, places[:1], 30.0)
    data = sb.simulate(listed, acquisition, 0) + other
    with pytest.warns(sb.SpinboundWarning, match="away from the peaks"):
        result = sb.fit(listed, acquisition.replace(sigma=None), data)
    assert result.sigma > 6 * acquisition.sigma
    np.testing.assert_allclose(result._std, sb.crlb(listed, acquisition)._std, rtol=0.3)


@pytest.mark.parametrize("acquisition", [PLANE, FID])
def test_the_doublet_among_singlets_is_named(acquisition):
    ndim = acquisition.ndim
    start = sb.Peaks(1.0, np.array(PLACES)[:, -ndim:] / 2, 25.0, labels=["A", "B", "C"])
    coupling = np.outer([0, 11.0, 0], np.eye(ndim)[-1])
    truth = sb.Peaks(**start.parameters, coupling=coupling)
    with pytest.warns(sb.SpinboundWarning, match=r"the residual is .* at 1 peak: .* at peak B\."):
        result = sb.fit(start, acquisition, sb.simulate(truth, acquisition, 0))
    assert result.misfit[1] > 3 > 2 > result.misfit[[0, 2]].max()


@quiet
def test_one_fid_in_undeclared_coloured_noise():
    coloured = sb.Acquisition(sb.uniform(4096, 1e-3), 0.05, noise_ar=[0.7])
    peaks = sb.Peaks(1.0, [10, 400], 20.0)
    result = sb.fit(peaks, coloured.replace(noise_ar=None), sb.simulate(peaks, coloured, 0))
    assert result.errors == "local"
    right = sb.crlb(peaks, coloured).std["amplitude"][0]
    assert result.bound.std["amplitude"][0] < right / 2
    assert result.std["amplitude"][0] == pytest.approx(right, rel=0.3)


def test_a_wrong_sigma_is_named():
    data = sb.simulate(THREE, PLANE, 0)
    with pytest.warns(sb.SpinboundWarning, match="times sigma, between the lines too"):
        result = sb.fit(THREE, PLANE.replace(sigma=0.004), data)
    assert np.median(result.std["decay"] / sb.crlb(THREE, PLANE).std["decay"]) == pytest.approx(
        1, abs=0.1
    )
    result = sb.fit(THREE, PLANE.replace(sigma=0.1), data)
    assert any("only 0.2 times sigma" in note for note in result.notes)


def test_a_negative_width_and_an_unresolved_coupling_are_explained():
    flat = sb.Peaks(1.0, 50.0, -3.0, gaussian=200.0)
    assert any(
        "negative Lorentzian" in n for n in sb.fit(flat, FID, sb.simulate(flat, FID, 0)).notes
    )

    start = sb.Peaks(1.0, 50.0, 20.0, coupling=3.0)
    fits = (sb.fit(start, FID, sb.simulate(sb.Peaks(1.0, 50.0, 20.0), FID, s)) for s in range(20))
    result = next(each for each in fits if each.at_limit)
    (note,) = (note for note in result.notes if "unresolved" in note)
    limit = float(note.split("below ")[1].split()[0])
    # There, J² is 1.645 of its errors from zero.
    error = sb.crlb(start.replace(coupling=limit), FID).derive(lambda p: p["coupling"].sum() ** 2)[
        1
    ]
    assert limit**2 == pytest.approx(1.645 * error, rel=0.15)


@quiet
def test_the_peak_table_has_the_misfit_and_still_reads(ridged, tmp_path):
    result = sb.fit(THREE, PLANE, ridged)
    path = tmp_path / "peaks.csv"
    sb.write_peaks(path, result.model, PLANE, std=result.std, misfit=result.misfit)
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [float(row["misfit"]) for row in rows] == result.misfit.tolist()
    np.testing.assert_array_equal(sb.read_peaks(path, PLANE)._values, result.model._values)
    with pytest.raises(ValueError, match="one number for each peak"):
        sb.write_peaks(path, result.model, PLANE, misfit=[1.0])


def test_an_unknown_kind_of_errors_is_refused():
    data = sb.simulate(THREE, PLANE, 0)
    for call in (
        lambda: sb.fit(THREE, PLANE, data, errors="crlb"),
        lambda: sb.relax(data, PLANE, errors=None),
    ):
        with pytest.raises(ValueError, match='give "auto", "bound" or "jackknife"'):
            call()


@quiet
def test_the_error_of_a_line_on_one_half_of_a_doublet_reaches_its_centre():
    data = sb.simulate(sb.Peaks(1.0, [[100, 100]], 50.0, coupling=[[0, 45]]), PLANE, 0)
    result = sb.fit(sb.Peaks(0.5, [[100, 122]], 50.0), PLANE, data)
    off, error = result.model.frequency[0, 1] - 100, result.std["frequency"][0, 1]
    assert off > 100 * result.bound.std["frequency"][0, 1]
    assert error == pytest.approx(off, rel=0.2)
    assert any("nearly as well" in note for note in result.notes)


def test_a_line_that_a_search_only_just_finds_widens_its_neighbours_error():
    acquisition = sb.Acquisition([sb.uniform(64, 1e-3, hypercomplex=True), sb.uniform(128, 1e-3)])
    peaks = sb.Peaks([1, 1, 0.4], [[-200, -300], [100, 50], [100, 55]], 40.0)
    drift = 0.1 * np.random.default_rng(0).standard_normal((128, 1))
    data = sb.simulate(peaks, acquisition.replace(sigma=0.05), 0)
    data += drift * sb.signal(sb.Peaks(1, [[-200, -300]], 40.0), acquisition)
    found = sb.relax(data, acquisition)
    given = sb.fit(found.model, acquisition, data)
    merged = sb.fit(sb.Peaks(1, peaks.frequency[:2], 40.0), acquisition, data)
    assert len(found.model) == 3

    # What is added is the move to the fit with one line, times the root of its chance.
    chances = [
        (found.std[name][1] ** 2 - given.std[name][1] ** 2).ravel()[-1]
        / (merged.model.parameters[name][1] - found.model.parameters[name][1]).ravel()[-1] ** 2
        for name in ("amplitude", "frequency")
    ]
    assert all(0.05 < chance <= 0.5 for chance in chances)
    sums = [fit.derive(lambda p: p["amplitude"][1:].sum())[1] for fit in (found, given)]
    assert sums[0] < 2 * sums[1] < found.std["amplitude"][1] / 2
    assert found.std["amplitude"][0] == pytest.approx(given.std["amplitude"][0], rel=0.01)


@quiet
def test_a_peak_at_the_edge_of_a_region_is_named():
    inside = sb.Peaks([1.0, 1.0], [50.0, 98.5], 5.0, labels=["far", "near"])
    data = sb.simulate(inside, FID, 0) + sb.signal(sb.Peaks(20.0, 130.0, 5.0), FID)
    with pytest.warns(sb.SpinboundWarning, match="region's edge.*: near. Widen"):
        sb.fit(inside, FID, data, region=(0, 100))
