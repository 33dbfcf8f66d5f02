import numpy as np
import pytest
from series_cases import (
    DELAYS,
    DIRECT,
    INCREMENTS,
    LISTED,
    RATES,
    SIZES,
    assert_within,
    decays,
    experiment,
    noisy,
    on_points,
    planes,
)

import spinbound as sb


@pytest.fixture(scope="module")
def series():
    return sb.fit_series(LISTED, experiment(), planes(decays()))


def test_rates_beside_an_unlisted_peak_reach_the_bound(series):
    assert series.labels == LISTED.labels
    assert_within(series.rate, RATES[:3], series.rate_std)
    assert series.acquisition.sigma == pytest.approx(0.02, rel=0.03)
    bound = sb.crlb(series.model, series.acquisition).std["decay"][:3, 0]
    assert series.rate_bound == pytest.approx(bound, rel=0.05)
    assert series.intensity == pytest.approx((SIZES * decays()).T[:3], abs=0.03)


@pytest.mark.filterwarnings("ignore::spinbound.SpinboundWarning")
def test_errors_hold_under_t1_noise():
    """Each increment's signal is scaled at random, which no white noise describes."""
    stated, white = [], []
    for seed in range(8):
        scale = 1 + 0.05 * np.random.default_rng(seed).standard_normal((len(DELAYS), 32, 1, 1))
        data = (planes(decays(), 0).reshape(-1, 32, 2, 64) * scale).reshape(-1, 64, 64)
        fit = sb.fit_series(LISTED, experiment(), noisy(data, 0.01, seed), max_peaks=4)
        stated += list((fit.rate - RATES[:3]) / fit.rate_std)
        white += list((fit.rate - RATES[:3]) / fit.rate_bound)
    assert 0.5 < np.sqrt(np.mean(np.square(stated))) < 1.4
    assert np.sqrt(np.mean(np.square(white))) > 2


def test_without_a_list_all_peaks_are_reported():
    found = sb.fit_series(None, experiment(), planes(decays()))
    assert_within(found.rate, RATES[[0, 1, 3, 2]], found.rate_std)


def test_a_peak_with_two_rates_is_flagged():
    intensity = decays()
    intensity[:, 0] = (np.exp(-DELAYS) + np.exp(-15 * DELAYS)) / 2
    with pytest.warns(sb.SpinboundWarning, match="does not describe G2N-H$"):
        fit = sb.fit_series(LISTED, experiment(), planes(intensity))
    assert fit.deviates.tolist() == [True, False, False]


def test_an_absent_peak_has_no_rate():
    with pytest.warns(sb.SpinboundWarning, match="no signal at K9N-H"):
        fit = sb.fit_series(LISTED, experiment(), planes(decays() * [1, 1, 0, 1]))
    assert np.isnan(fit.rate[2])
    assert fit.rate_std[2] == np.inf
    assert "undetermined" in str(fit)


def test_recovery_with_unequal_scans():
    delays, scans = np.array([1.5, 0.01, 0.1, 0.2, 0.4, 0.8]), np.array([4, 1, 1, 2, 2, 4])
    data = noisy(planes(1 - 1.9 * decays(delays), 0), 0.02 / np.sqrt(scans)[:, None, None])
    fit = sb.fit_series(LISTED, experiment(delays, scans=scans), data, "recovery")
    assert_within(fit.rate, RATES[:3], fit.rate_std)
    assert fit.acquisition.sigma == pytest.approx(0.02, rel=0.03)


def test_diffusion_of_one_dimensional_spectra_beside_water():
    gradients, t = np.linspace(2, 48, 10), np.arange(512) * 1e-3
    b = (2.67522e8 * gradients * 0.01 * 2e-3) ** 2 * (0.1 - 2e-3 / 3)
    lines = np.exp(np.outer([2j * np.pi * 100 - 9, 2j * np.pi * 220 - 12], t))
    water = np.outer(30 * np.cos(gradients), np.exp(-2j * np.pi * 200 * t - 400 * t**2))
    data = noisy(np.exp(-np.outer(b, [2e-10, 6e-10])) @ lines + water, 0.02)
    acq = sb.Acquisition([sb.Schedule(gradients, pseudo=True), sb.uniform(512, 1e-3)])
    fit = sb.fit_series(None, acq, data, "diffusion", (0, 400), big_delta=0.1, little_delta=2e-3)
    assert_within(fit.rate, [2e-10, 6e-10], fit.rate_std)
    assert (fit.rate_std < 0.02 * fit.rate).all()


def test_a_negative_noe_and_profiles_for_chemex(tmp_path):
    noe = np.array([0.8, -1.3, 0.1, 0.75])
    data = planes([np.ones(4), noe])
    fit = sb.fit_series(LISTED, experiment([0, 1]), data, "free", values=[-2e4, 50])
    ratio, std = fit.ratio(1, 0)
    assert_within(ratio, noe[:3], std)
    assert std.max() < 0.02
    paths = fit.to_chemex(tmp_path / "profiles")
    assert paths[1].name == "A5N-H.out"
    expected = np.c_[[-2e4, 50], fit.intensity[1], fit.intensity_std[1]]
    assert np.loadtxt(paths[1]) == pytest.approx(expected)


def test_one_schedule_that_is_a_product_is_the_same_series(series):
    order = np.random.default_rng(0).permutation(len(DELAYS) * 32)
    times = np.c_[np.tile(INCREMENTS.times[:, 0], len(DELAYS)), np.repeat(DELAYS, 32)][order]
    first = sb.Schedule(times, hypercomplex=[True, False], pseudo=[False, True])
    data = planes(decays()).reshape(-1, 2, 64)[order].reshape(-1, 64)
    fit = sb.fit_series(LISTED, sb.Acquisition([first, DIRECT]), data)
    assert fit.rate == pytest.approx(series.rate, rel=1e-4)


@pytest.mark.parametrize("second", ["reference", "reversed"])
def test_accordion(second):
    first = sb.accordion(INCREMENTS, 10, second)
    assert first.times[31] == pytest.approx([0.31, 0.031])
    assert first.times[32, 0] == pytest.approx(0.31 * (second == "reversed"))
    acq = sb.Acquisition([first, DIRECT])
    fit = sb.fit_series(LISTED, acq, on_points(first))
    assert_within(fit.rate, RATES[:3], fit.rate_std)
    assert (fit.rate_std < 0.1 * fit.rate).all()
    with pytest.raises(ValueError, match="same increments in every plane"):
        sb.fit_series(LISTED, acq, on_points(first), "free")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"law": "linear"}, "law is 'linear'"),
        ({"values": [1, 2]}, "there are 8 planes"),
        ({"values": [0.1] * 8}, "1 different value"),
        ({"big_delta": 0.1}, "go together"),
        ({"region": (0, 400)}, "leave out 1 listed peak, such as .*G2N-H"),
        ({"acquisition": sb.Acquisition([INCREMENTS, DIRECT])}, "0 pseudo dimensions"),
    ],
)
def test_bad_input(options, message):
    given = {"peaks": LISTED, "acquisition": experiment(), "data": planes(decays())}
    with pytest.raises(ValueError, match=message):
        sb.fit_series(**given | options)


def test_pictures_show_the_numbers(series):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    x, y = sb.plot.rates(series).axes[0].lines[0].get_data()
    assert list(x) == [2, 5, 9]
    assert list(y) == pytest.approx(series.rate)
    assert [axes.get_title() for axes in sb.plot.curves(series, "A5N-H").axes] == ["A5N-H", ""]
    pyplot.close("all")
