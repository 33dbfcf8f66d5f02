import numpy as np
import pytest

import spinbound as sb


def assert_found(result, truth):
    """The same peaks, in the order of their direct frequency, each within 4.5 standard errors."""
    frequency = truth.frequency.reshape(len(truth), -1)
    assert len(result.model) == len(truth)
    gaps = result.model.frequency.reshape(frequency.shape) - frequency[np.argsort(frequency[:, -1])]
    assert (np.abs(gaps) <= 4.5 * result.std["frequency"].reshape(frequency.shape)).all()


SCHEDULES = {
    "even": sb.uniform(256, 1e-3),
    "dead time": sb.uniform(256, 1e-3, start=7.3e-3),
    "poisson gap": sb.poisson_gap(64, 256, 1e-3, seed=0),
    "gaps, no dwell": sb.Schedule(np.r_[0:40, 60:100, 120:160] * 1e-3),
    "off grid": sb.exponential(100, 0.15, 15),
    "scans": sb.uniform(200, 1e-3, scans=np.arange(200, 0, -1) // 40),
    "hypercomplex": sb.uniform(128, 1e-3, hypercomplex=True),
}


@pytest.mark.parametrize("sigma", [0.05, None])
@pytest.mark.parametrize("name", SCHEDULES)
def test_it_ends_where_a_fit_from_the_truth_does(peaks, name, sigma):
    acquisition = sb.Acquisition(SCHEDULES[name], 0.05)
    data = sb.simulate(peaks, acquisition, seed=0)
    result = sb.relax(data, acquisition.replace(sigma=sigma))
    best = sb.fit(peaks, acquisition, data)
    assert len(result.model) == 3
    assert (np.abs(result.model._values - best.model._values) < 0.01 * best._std).all()


def test_coloured_noise_gives_no_lines_whether_it_is_declared_or_not(peaks):
    coloured = sb.Acquisition(sb.uniform(4096, 1e-3), 0.05, noise_ar=[0.6])
    data = sb.simulate(peaks, coloured, seed=0)
    assert_found(sb.relax(data, coloured), peaks)
    assert len(sb.relax(data, coloured.replace(noise_ar=None, sigma=None)).model) == 3


def test_overlapping_lines_and_a_weak_shoulder(acquisition):
    truth = sb.Peaks([100, 60, 1.5, 0.3], [0, 7, 16, 200], [20, 25, 15, 20], [0, 0.3, 1, 2])
    assert_found(sb.relax(sb.simulate(truth, acquisition, seed=0), acquisition), truth)


def test_an_antiphase_doublet_is_not_taken_for_a_merger(acquisition):
    truth = sb.Peaks(20.0, [99, 101], 25, [0, np.pi])
    assert_found(sb.relax(sb.simulate(truth, acquisition, seed=0), acquisition), truth)


def test_many_equal_lines_on_few_irregular_points_do_not_hide_each_other():
    truth = sb.Peaks(1.0, [-400, -230, -90, 40, 210, 370], 5.0, np.arange(6))
    acquisition = sb.Acquisition(sb.poisson_gap(48, 128, 1e-3, seed=1), 0.02)
    data = sb.simulate(truth, acquisition, seed=0)
    assert_found(sb.relax(data, acquisition.replace(sigma=None)), truth)


@pytest.mark.parametrize(
    ("phases", "free"), [(0.0, 0), (1.5, 1), ([[0.0, 0], [0.5, 0], [-1.0, 0], [1.4, 0]], 4)]
)
def test_it_uses_the_fewest_indirect_phases_that_will_do(peaks_2d, nus, phases, free):
    truth = sb.Peaks(**peaks_2d.parameters, indirect_phase=phases)
    truth = truth.replace(amplitude=truth.amplitude * [1, -1, 1, -1])
    result = sb.relax(sb.simulate(truth, nus, seed=0), nus)
    assert_found(result, truth)
    assert sum(name.startswith("indirect_phase") for name in result.names) == free
    assert result.reduced_chi_squared == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("joined", [True, False])
def test_three_dimensions(joined):
    rng = np.random.default_rng(0)
    truth = sb.Peaks(1.0, rng.uniform(-400, 400, (4, 3)), 40.0, rng.uniform(-3, 3, 4))
    indirect = [sb.uniform(8, 1e-3, hypercomplex=True), sb.exponential(10, 0.012, 100)]
    if joined:
        indirect = [sb.poisson_gap(40, (16, 16), 1e-3, seed=0, hypercomplex=True)]
    acquisition = sb.Acquisition([*indirect, sb.uniform(32, 1e-3)], 0.2)
    assert_found(sb.relax(sb.simulate(truth, acquisition, seed=0), acquisition), truth)


def test_an_inversion_recovery_is_two_components_at_one_frequency():
    truth = sb.Peaks([1.0, -2.0], [[0, 100], [0, 100]], [[0, 20], [2.5, 20]])
    delays = sb.Schedule([3, 2, 1, 0.6, 0.3, 0.1, 0.01], pseudo=True)
    acquisition = sb.Acquisition([delays, sb.uniform(128, 1e-3)], 0.02)
    result = sb.relax(sb.simulate(truth, acquisition, seed=0), acquisition)
    np.testing.assert_allclose(np.sort(result.model.decay[:, 0]), [0, 2.5], atol=0.1)


def test_an_echo_train():
    truth = sb.EchoTrain([1.0, 0.5], [-120, 90], 20, [300, 0], [1.0, 2.0], centre=0.1)
    acquisition = sb.Acquisition([sb.uniform(6, 0.21), sb.uniform(190, 1e-3, start=0.01)], 0.05)
    data = sb.simulate(truth, acquisition, seed=0)
    result = sb.relax(data, acquisition, lineshape="voigt", centre=0.1)
    assert isinstance(result.model, sb.EchoTrain)
    assert (np.abs(result.model._values - truth._values) < 4 * result._std).all()


def test_misshapen_lines_far_above_the_noise_get_few_components():
    acquisition = sb.Acquisition(sb.uniform(2048, 1e-3), 1e-4)
    t = acquisition.schedules[0].times[:, 0]
    shims = np.sinc(1.5 * t) * np.exp(0.2j * np.sin(9 * t) + 0.01j * np.sin(40 * t) ** 3)
    truth = sb.Peaks([1.0, 0.5, 0.02], [-200, 100, 350], 4.0)
    data = sb.signal(truth, acquisition) * shims + sb.simulate(sb.Peaks(0, 0, 1), acquisition, 0)
    with pytest.warns(sb.SpinboundWarning, match="the residual is"):
        found = sb.relax(data, acquisition.replace(sigma=None)).model.frequency
    assert len(found) <= 15
    assert (np.abs(found - truth.frequency.T).min(axis=0) < 1).all()


def test_a_ridge_of_solvent_is_not_taken_for_peaks(peaks_2d):
    acquisition = sb.Acquisition(
        [sb.uniform(48, 5e-4, hypercomplex=True), sb.uniform(128, 4e-4)], 0.1
    )
    drift = np.random.default_rng(0).normal(size=(96, 2)).view(complex)
    solvent = sb.signal(sb.Peaks(1.0, 120.0, 30.0), sb.Acquisition(acquisition.schedules[1]))
    data = sb.simulate(peaks_2d, acquisition, seed=0) + drift * solvent
    with pytest.warns(sb.SpinboundWarning, match="the residual is"):
        found = sb.relax(data, acquisition).model.frequency
    np.testing.assert_allclose(found, peaks_2d.frequency, atol=0.1 * 20 / np.pi)  # of a linewidth


@pytest.mark.parametrize("n_peaks", [None, 3])
def test_noise_free_data(peaks, acquisition, n_peaks):
    result = sb.relax(sb.signal(peaks, acquisition), acquisition.replace(sigma=None), n_peaks)
    assert result.status == "exact"
    np.testing.assert_allclose(result.model._values, peaks._values, atol=1e-8)


def test_pure_noise_gives_an_empty_model(peaks, acquisition):
    noise = sb.simulate(peaks.replace(amplitude=0), acquisition, seed=0)
    result = sb.relax(noise, acquisition.replace(sigma=None))
    assert len(result.model) == 0
    assert result.sigma == pytest.approx(np.sqrt(np.mean(np.abs(noise) ** 2) / 2))
    assert "converged" in str(result)


def test_more_peaks_than_the_data_hold_are_marked_and_fewer_are_warned_of(acquisition, data):
    result = sb.relax(data, acquisition, 5)
    assert (len(result.model), len(result.undetected), result.converged) == (5, 2, True)
    with pytest.warns(sb.SpinboundWarning, match="the residual is"):
        assert sb.relax(data, acquisition, 1).model.frequency.item() == pytest.approx(100, abs=1)
    with pytest.warns(sb.SpinboundWarning, match="stopped at max_peaks = 2"):
        assert len(sb.relax(data, acquisition, max_peaks=2).model) == 2


def test_progress_counts_the_lines(acquisition, data):
    calls = []
    sb.relax(data, acquisition, 3, progress=lambda *counts: calls.append(counts))
    assert calls == [(1, 3), (2, 3), (3, 3)]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_peaks": 300}, ValueError, "1200 parameters, but the data have only 1024"),
        ({"n_peaks": -1}, ValueError, "n_peaks is -1"),
        ({"n_peaks": 2.5}, TypeError, "n_peaks must be a whole number"),
        ({"lineshape": "gaussian"}, ValueError, "lineshape is 'gaussian'"),
        ({"centre": 0.1}, ValueError, "give the echo times"),
    ],
)
def test_bad_options(acquisition, data, options, error, message):
    with pytest.raises(error, match=message):
        sb.relax(data, acquisition, **options)


def test_a_rate_along_delays_may_exceed_two_per_step():
    delays = sb.Schedule(np.arange(6) * 0.05, pseudo=True)
    acquisition = sb.Acquisition([delays, sb.uniform(128, 1e-3)], 0.005)
    data = sb.simulate(sb.Peaks(1.0, [[0, 100]], [[60, 20]]), acquisition, 0)
    found = sb.relax(data, acquisition)
    assert abs(found.model.decay[0, 0] - 60) < 3.5 * found.std["decay"][0, 0] < 3
