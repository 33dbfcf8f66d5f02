import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import spinbound as sb

LINE = sb.Peaks(1.0, 0.0, 0.0).fix("phase", "frequency", "decay")
FEW = sb.Acquisition(sb.uniform(8, 1e-3), 0.1)


def test_the_statistics_of_a_known_estimator():
    """Half the samples give half the efficiency, and an offset adds its square to the error."""

    def estimator(data, acquisition):
        return {"amplitude": data[:4].real.mean() + offset}

    offset = 0.0
    study = sb.monte_carlo(LINE, FEW, 2000, seed=0, estimator=estimator)
    low, high = study.efficiency_interval(0.999)
    assert low["amplitude"] < 0.5 < high["amplitude"]
    assert (high["amplitude"] - low["amplitude"]) / 0.5 == pytest.approx(6.58 / 1000**0.5, rel=0.1)
    assert study.bound["amplitude"] == pytest.approx(0.01 / 8)
    assert study.covariance[0, 0] == pytest.approx(np.var(study.estimates["amplitude"], ddof=1))
    assert np.isnan(study.bias["decay"]).all()

    offset = 0.25
    biased = sb.monte_carlo(LINE, FEW, 2000, seed=0, estimator=estimator)
    assert biased.bias["amplitude"] == pytest.approx(study.bias["amplitude"] + 0.25)
    variance = study.std["amplitude"] ** 2 * 1999 / 2000
    assert biased.mse["amplitude"] == pytest.approx(variance + biased.bias["amplitude"] ** 2)


def test_several_noise_levels_add_an_axis(peaks, acquisition):
    study = sb.monte_carlo(peaks.fix("phase"), acquisition, 5, seed=0, sigma=[0.01, 0.1])
    assert study.mse["decay"].shape == (2, 3, 1)
    assert study.estimates["decay"].shape == (2, 5, 3, 1)
    assert study.covariance.shape == (2, 9, 9)
    np.testing.assert_allclose(study.bound["decay"][1], 100 * study.bound["decay"][0])
    assert (study.efficiency["phase"] == 1).all()
    assert len(study.table()) == 18


def test_peaks_are_matched_whatever_their_order_sign_and_alias():
    truth = sb.Peaks([1.0, -0.5, 0.7], [700.0, -100.0, 20.0], 20.0, [3.1, 0.3, -1.0])
    acquisition = sb.Acquisition(sb.uniform(128, 1e-3, start=1.3e-3), 0.02)
    found, fitted = (
        sb.monte_carlo(truth, acquisition, 5, 0, estimator=e) for e in ("relax", "fit")
    )
    for name in truth.parameters:
        np.testing.assert_allclose(found.estimates[name], fitted.estimates[name], atol=1e-3)


def test_priors_and_joint_experiments_reach_their_bound(peaks, acquisition):
    model = sb.Joint({"a": peaks.prior("decay", 0.1), "b": peaks}, share="frequency")
    study = sb.monte_carlo(model, [acquisition, acquisition.replace(sigma=0.2)], 150, seed=0)
    low, high = study.efficiency_interval(0.9999)
    assert all((low[name] < 1).all() and (high[name] > 1).all() for name in low)


def test_failed_runs_are_counted_and_shown():
    def flaky(data, acquisition):
        if data[0].real > 1.1:
            raise ArithmeticError("too high")
        return {"amplitude": np.nan if data[0].real < 0.85 else data.real.mean()}

    with pytest.warns(sb.SpinboundWarning, match="of 100 runs failed.*ArithmeticError: too high"):
        study = sb.monte_carlo(LINE, FEW, 100, seed=0, estimator=flaky)
    missing = np.flatnonzero(np.isnan(study.estimates["amplitude"][:, 0]))
    assert [failure.run for failure in study.failures] == missing.tolist()
    assert len({failure.reason for failure in study.failures}) == 2
    assert f"{len(missing)} of 100 runs failed" in str(study)
    with pytest.raises(ValueError, match=r"never worked.*found 2 peaks, not 1"):
        sb.monte_carlo(LINE, FEW, 3, estimator=lambda *_: sb.Peaks(1, [0, 1], 1))


def same_as_local(executor, peaks, acquisition):
    for estimator, runs in (("fit", 140), ("relax", 3)):
        here, there = (
            sb.monte_carlo(peaks, acquisition, runs, 7, estimator=estimator, executor=each)
            for each in (None, executor)
        )
        np.testing.assert_array_equal(there._estimates, here._estimates)


@pytest.mark.parametrize("workers", [1, 3])
def test_threads_give_the_local_result(peaks, acquisition, workers):
    with ThreadPoolExecutor(workers) as executor:
        same_as_local(executor, peaks, acquisition)


def test_processes_give_the_local_result(peaks, acquisition):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        same_as_local(executor, peaks, acquisition)


def test_a_dask_cluster_gives_the_local_result(peaks, acquisition):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        same_as_local(client, peaks, acquisition)
        same_as_local(client.get_executor(), peaks, acquisition)


def test_progress_and_ctrl_c():
    seen = []
    sb.monte_carlo(LINE, FEW, 3, sigma=[0.1, 0.2], progress=lambda *counts: seen.append(counts))
    assert seen == [(done, 6) for done in range(1, 7)]

    def interrupt(*_):
        seen.append(None)
        raise KeyboardInterrupt

    seen.clear()
    with pytest.raises(KeyboardInterrupt):
        sb.monte_carlo(LINE, FEW, 1000, estimator=interrupt)
    assert seen == [None]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 1}, "runs is 1"),
        ({"runs": 10**10}, "the limit is 8 GiB: use fewer runs"),
        ({"sigma": [0.1, 0]}, r"sigma\[1\] is 0"),
        ({"sigma": []}, "sigma has shape"),
        ({"seed": -1}, "seed is -1"),
        ({"estimator": "best"}, "estimator is 'best'"),
        ({"acquisition": FEW.replace(sigma=None)}, "has no sigma"),
        ({"acquisition": [FEW, FEW], "estimator": "relax"}, "in one acquisition"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        sb.monte_carlo(**{"model": LINE, "acquisition": FEW} | options)


def test_a_link_in_radians_is_not_wrapped():
    pair = sb.Peaks(1.0, [95.0, 105.0], 5.0).fix("frequency", "decay")
    pair = pair.link("phase", to="slope", value=0.0, slope=[-0.005, 0.005], unit="rad")
    study = sb.monte_carlo(pair, sb.Acquisition(sb.uniform(512, 1e-3), 0.5), 200, seed=0)
    assert study.efficiency["slope"] == pytest.approx(1, abs=0.3)
