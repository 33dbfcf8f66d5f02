import numpy as np
import pytest

import spinbound as sb

SCHEDULES = {
    "even": sb.uniform(24, 1e-3, start=2.5e-3),
    "gaps and scans": sb.poisson_gap(16, 48, 1e-3, seed=0, scans=np.arange(16) % 3),
    "repeated": sb.Schedule(np.array([0, 1, 1, 2, 5, 5, 8, 13]) * 1e-3),
    "off grid": sb.exponential(16, 0.05, 30),
}


def random_data(acquisition):
    return np.random.default_rng(0).normal(size=(*acquisition.shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize("name", SCHEDULES)
def test_the_periodogram_is_the_best_single_line(name):
    first, second = SCHEDULES[name], sb.uniform(10, 2e-3)
    acquisition = sb.Acquisition([first, second])
    data = random_data(acquisition)
    spectrum = sb.periodogram(data, acquisition, decay=[20, 50])
    filters = []
    for schedule, frequency, decay in zip(
        (first, second), spectrum.frequency, (20, 50), strict=True
    ):
        t = schedule.times[:, 0] - schedule.times[schedule.scans > 0].min()
        lines = np.exp(np.outer(2j * np.pi * frequency - decay, t))
        filters.append(lines.conj() * schedule.scans / (np.abs(lines[0]) ** 2 @ schedule.scans))
        assert (np.diff(frequency) > 0).all()
    np.testing.assert_allclose(spectrum.power, np.abs(filters[0] @ data @ filters[1].T) ** 2)


@pytest.mark.parametrize("name", SCHEDULES)
def test_iaa_follows_its_definition(name):
    schedule = SCHEDULES[name]
    acquisition = sb.Acquisition(schedule)
    data = random_data(acquisition)
    spectrum = sb.iaa(data, acquisition, iterations=2)
    root = np.sqrt(schedule.scans[used := schedule.scans > 0])
    steering = root[:, None] * np.exp(2j * np.pi * schedule.times[used] * spectrum.frequency[0])
    weighted = steering
    for _ in range(3):
        gain = (weighted.conj() * steering).sum(axis=0)
        power = np.abs(weighted.conj().T @ (root * data[used]) / gain) ** 2
        weighted = np.linalg.pinv((steering * power) @ steering.conj().T, 1e-12) @ steering
    np.testing.assert_allclose(spectrum.power, power, atol=1e-4 * power.max())


def test_iaa_removes_the_sidelobes_of_hypercomplex_nus():
    truth = sb.Peaks([2.0, 0.3], [[125, 250], [-250, 250]], 0.0, 0.4, indirect_phase=1.0)
    sparse = sb.poisson_gap(16, 64, 1e-3, seed=0, hypercomplex=True)
    sparse = sparse.replace(times=np.r_[sparse.times[:-1, 0], 0.063])
    acquisition = sb.Acquisition([sparse, sb.uniform(8, 1e-3)], 1e-3)
    data = sb.simulate(truth, acquisition, seed=0)
    plain, adaptive = (f(data, acquisition, oversample=2) for f in (sb.periodogram, sb.iaa))
    lines = np.isin(adaptive.frequency[0].round(6), [-250, 125])
    column = adaptive.power[:, adaptive.frequency[1].round(6) == 250].ravel()
    np.testing.assert_allclose(column[lines], [0.09, 4.0], rtol=0.02)
    assert column[~lines].max() < 1e-4
    assert plain.power.max() == pytest.approx(4.0, rel=0.1)
    assert np.median(plain.power.max(axis=1)) > 0.09


def test_bad_arguments(acquisition, data):
    with pytest.raises(ValueError, match=r"oversample is 0\.5"):
        sb.periodogram(data, acquisition, oversample=0.5)
    with pytest.raises(ValueError, match="GiB"):
        sb.periodogram(data, acquisition, oversample=1e7)
    with pytest.raises(ValueError, match="decay is -1"):
        sb.periodogram(data, acquisition, decay=-1)
    with pytest.raises(ValueError, match="the limit is 4,096"):
        sb.iaa(np.ones(5000, complex), sb.Acquisition(sb.uniform(5000, 1e-3)))
    with pytest.raises(ValueError, match="data has shape"):
        sb.estimate_noise(data[1:], acquisition)


def crowd(count, ndim=1):
    rng = np.random.default_rng(0)
    amplitude = 10 ** rng.uniform(0, 3, count)
    return sb.Peaks(amplitude, rng.uniform(-500, 500, (count, ndim)), 8.0, rng.uniform(0, 6, count))


@pytest.mark.parametrize(
    ("model", "acquisition", "tolerance"),
    [
        (sb.Peaks(0, 0, 1), sb.Acquisition(sb.uniform(65536, 1e-3)), 0.01),
        (crowd(300), sb.Acquisition(sb.uniform(4096, 1e-3, scans=8)), 0.06),
        (crowd(3), sb.Acquisition(sb.uniform(4096, 1e-3), noise_ar=[0.7]), 0.03),
        (crowd(3), sb.Acquisition(sb.poisson_gap(128, 256, 1e-3, seed=0)), 0.14),
        (
            crowd(10, 2),
            sb.Acquisition(
                [sb.poisson_gap(16, 64, 1e-3, seed=0, scans=np.arange(16)), sb.uniform(1024, 1e-3)]
            ),
            0.03,
        ),
    ],
    ids=["noise alone", "no empty range", "coloured", "irregular", "2-D with scans"],
)
def test_the_noise_estimate(model, acquisition, tolerance):
    data = sb.simulate(model, acquisition.replace(sigma=0.3), seed=0)
    assert sb.estimate_noise(data, acquisition) == pytest.approx(0.3, rel=tolerance)


def test_a_few_points_give_no_noise_level():
    with pytest.raises(ValueError, match="8 real values, too few"):
        sb.estimate_noise(np.ones(4, complex), sb.Acquisition(sb.uniform(4, 1.0)))
