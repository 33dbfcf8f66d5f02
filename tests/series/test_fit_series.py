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
    rows,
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


def scattered(intensity, values, sigma=0.02, points=10):
    """Alternate planes have early and late increments, so a wrong width would scale them apart."""
    rng, plane = np.random.default_rng(0), np.arange(len(values)).repeat(points)
    chosen = [rng.choice(20, points, replace=False) + 12 * (p % 2) for p in range(len(values))]
    t1 = INCREMENTS.times[np.concatenate(chosen), 0]
    first = sb.Schedule(np.c_[values[plane], t1], 1, [False, True], pseudo=[True, False])
    return sb.Acquisition([first, DIRECT]), noisy(rows(intensity[plane], t1), sigma)


def test_recovery_with_other_increments_in_each_plane():
    delays = np.array([0.01, 0.1, 0.2, 0.4, 0.8, 1.5])
    fit = sb.fit_series(LISTED, *scattered(1 - 1.9 * decays(delays), delays), "recovery")
    assert_within(fit.rate, RATES[:3], fit.rate_std)
    assert (fit.rate_std < 0.02 * fit.rate).all()
    assert fit.acquisition.sigma == pytest.approx(0.02, rel=0.03)


def test_profiles_with_other_increments_in_each_plane():
    intensity = np.random.default_rng(1).uniform(0, 1, (6, 4))
    fit = sb.fit_series(LISTED, *scattered(intensity, np.arange(6.0)), "free")
    for plane in range(1, 6):
        ratio, std = fit.ratio(plane, 0)
        assert_within(ratio, (intensity[plane] / intensity[0])[:3], std)
    assert fit.intensity_std.max() < 0.01


def test_the_error_of_an_noe_counts_that_of_the_width():
    """For a peak that stands alone, the bound is that of a fit of two amplitudes and one decay."""
    noe = np.array([0.8, -1.3, 0.1, 0.75])
    acq, data = scattered(np.array([np.ones(4), noe]), np.arange(2.0), 0.005)  # no excess by chance
    ratio, std = sb.fit_series(LISTED, acq.replace(sigma=0.02), data, "free").ratio(1, 0)
    assert_within(ratio, noe[:3], std)

    (second, t1), t2 = acq.schedules[0].times.T, DIRECT.times
    size = np.exp(-20 * t1) * np.linalg.norm(np.exp(-35 * t2) * np.cos(np.pi * 8 * t2)) / 0.02
    first = np.where(second, noe[0], 1)
    jacobian = np.c_[first, second, -t1 * first] * size[:, None]
    known_width, bound = (np.linalg.inv(j.T @ j)[1, 1] ** 0.5 for j in (jacobian[:, :2], jacobian))
    assert bound > 1.3 * known_width
    assert std[0] == pytest.approx(bound, rel=0.02)


def test_a_listed_peak_keeps_its_line_beside_a_stronger_one():
    """In these rows the search first takes both as one, and finds the listed line as a patch."""
    acq, data = scattered(np.array([np.ones(4), [0.8, -1.3, 0.1, 0.75]]), np.arange(2.0))
    found = sb.fit_series(LISTED, acq, data, "free").frequency
    assert found[:, 1:] == pytest.approx(LISTED.frequency, abs=1)


def test_a_plane_of_one_increment_leaves_gaps_in_profiles(tmp_path):
    """Three lines at one direct frequency, and a last plane with two FIDs."""
    lines = sb.Peaks(1.0, [[0, -300, 50], [0, 20, 50], [0, 250, 50]], [[0, 20, 30]] * 3)
    times = np.c_[np.r_[np.zeros(32), np.ones(16), 2], np.r_[:32, :16, 0] * 1e-3]
    acq = sb.Acquisition([sb.Schedule(times, 1, [False, True], pseudo=[True, False]), DIRECT], 1e-7)
    data = noisy(sb.signal(lines, acq), 1e-7)
    with pytest.warns(sb.SpinboundWarning, match="those intensities are undetermined"):
        fit = sb.fit_series(lines, acq, data, "free", lineshape="lorentzian")
    assert fit.intensity[:, :2] == pytest.approx(1, abs=1e-4)
    assert np.isnan(fit.intensity[:, 2]).all()
    assert np.loadtxt(fit.to_chemex(tmp_path)[0]).shape == (2, 3)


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


@pytest.mark.filterwarnings("ignore:the law")
def test_the_tail_of_a_solvent_that_changes_shape_does_not_reach_the_rates():
    delays, t = np.array([0.01, 0.1, 0.25, 0.5, 1, 2, 4, 8])[:, None], 1e-3 * np.arange(512)
    water, solute = (1 - 2 * np.exp(-rate * delays) for rate in (1.0, 0.6))
    data = 100 * water * np.exp((-12 - 4 * water + 2j * np.pi * (10 + 0.7 * water)) * t)
    data = noisy(data + solute * np.exp((2j * np.pi * 150 - 8) * t), 1e-3)
    acq = sb.Acquisition([sb.Schedule(delays[:, 0], pseudo=True), sb.uniform(512, 1e-3)])
    series = sb.fit_series(sb.Peaks(1.0, 150.0, 8.0), acq, data, "recovery", lineshape="lorentzian")
    assert series.rate == pytest.approx([0.6], rel=0.005)
    assert series.table()["t1"] == pytest.approx([1 / 0.6], rel=0.005)


def ten_increments(seed):
    short = INCREMENTS[:10]
    acquisition = experiment().replace(schedules=[experiment().schedules[0], short, DIRECT])
    return acquisition, noisy(np.array([rows(r, short.times[:, 0]) for r in decays()]), 0.1, seed)


@pytest.mark.parametrize("seed", [6, 7])
def test_two_close_doublets_keep_their_own_rates(seed):
    with pytest.warns(sb.SpinboundWarning, match="merge with another line"):
        series = sb.fit_series(LISTED, *ten_increments(seed))
    assert_within(series.rate, RATES[:3], series.rate_std)


def test_two_lines_taken_for_one_are_named_although_their_curve_is_clean():
    acquisition, data = ten_increments(7)
    with pytest.warns(sb.SpinboundWarning, match="the place of A5N-H moves from plane to plane"):
        series = sb.fit_series(LISTED, acquisition, data, lineshape="lorentzian", max_peaks=3)
    assert not series.deviates.any()
    assert RATES[3] < series.rate[1] < RATES[1] - 10 * series.rate_std[1]


def test_a_phase_that_changes_from_plane_to_plane_is_no_move():
    turns = np.exp(0.1j * (-1) ** np.arange(len(DELAYS)))[:, None, None]
    series = sb.fit_series(LISTED, experiment(), planes(decays() * [1, 1, 1, 0]) * turns)
    assert series.rate == pytest.approx(RATES[:3], rel=0.02)
    assert "moves from plane" not in " ".join(series.notes)


@pytest.mark.parametrize("law", ["exponential", "free"])
def test_what_a_list_without_delays_knows_still_holds(law):
    listed = LISTED.replace(decay=[[20, 35]] * 3).fix("frequency[0,:]").tie("decay[:,0]")
    listed = listed.link("decay[:,1]", to="shim", value=0.0, slope=1.0)
    series = sb.fit_series(listed, experiment(), planes(decays()), law)
    model = series._model
    assert model.frequency[0, 1:].tolist() == LISTED.frequency[0].tolist()
    assert np.ptp(model.decay[:3, 1:], axis=0) == pytest.approx([0, 0], abs=1e-9)
    assert model.decay[0, 2] == pytest.approx(35 + model.parameters["shim"])
    assert series.intensity == pytest.approx((SIZES * decays()).T[:3], abs=0.03)


def test_a_triplet_keeps_its_tie_for_bounds_and_plans():
    """Untied, its equal couplings would be undetermined, and each bound would warn."""
    acquisition = sb.Acquisition([*experiment().schedules[:2], sb.uniform(256, 2e-3)], 0.02)
    triplet = sb.Peaks(1.0, [[0, 120, 40]], [[5, 20, 6]], coupling=[[[0, 0], [0, 0], [7, 7]]])
    series = sb.fit_series(None, acquisition, sb.simulate(triplet, acquisition, 0))
    assert series.model.coupling[0, 2] == pytest.approx([7, 7], abs=0.05)
    assert not sb.crlb(series.model, series.acquisition).undetermined
    assert np.isfinite(sb.plan_series(series, hours=1, recycle=1.0).rate_std).all()


def test_a_first_order_phase_is_named_by_its_dimension_in_the_series():
    places = np.c_[np.zeros(8), np.linspace(-400, 400, 8)]
    acquisition = sb.Acquisition([experiment().schedules[0], sb.uniform(256, 1e-3)], 0.01)
    peaks = sb.Peaks(1.0, places, [[5, 15]] * 8, phase=2 * np.pi * places[:, 1] * 3e-4)
    model = sb.fit_series(None, acquisition, sb.simulate(peaks, acquisition, 0)).model
    assert model.parameters["start_f2"] == pytest.approx(3e-4, rel=0.02)
