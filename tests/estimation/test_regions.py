import numpy as np
import pytest

import spinbound as sb

WANTED = sb.Peaks([1.0, 0.6], [-200.0, 100.0], [30.0, 20.0], [2.0, 0.3])


def water(acquisition):
    """A thousand times the peaks, in a shape that no model has."""
    t = acquisition.schedules[-1].times[:, 0]
    return 1000 * np.exp(2j * np.pi * (5 * t + 8 * t**2) - 10 * t - 150 * t**2) * (1 + 3 * t)


def test_excluded_water_leaves_the_errors_and_the_noise_true(acquisition):
    unknown, scores, variances = acquisition.replace(sigma=None), [], []
    for seed in range(50):
        data = sb.simulate(WANTED, acquisition, seed) + water(acquisition)
        result = sb.fit(WANTED, unknown, data, exclude=(-30, 50))
        scores.append((result.model._values - WANTED._values) / result._std)
        variances.append(result.sigma**2)
    assert np.mean(variances) == pytest.approx(0.05**2, rel=3 * np.sqrt(2 / result.dof / 50))
    assert np.abs(np.mean(scores, axis=0)).max() < 3.5 / np.sqrt(50)
    assert np.std(scores) == pytest.approx(1, abs=0.15)
    assert (result._std > sb.crlb(result.model, result.acquisition)._std).all()


@pytest.mark.parametrize("n_peaks", [None, 2])
def test_relax_excludes_water(acquisition, n_peaks):
    data = sb.simulate(WANTED, acquisition, 0) + water(acquisition)
    result = sb.relax(data, acquisition.replace(sigma=None), n_peaks, exclude=(50, -30))
    assert (np.abs(result.model.frequency - WANTED.frequency) < 4 * result.std["frequency"]).all()
    assert result.sigma == pytest.approx(0.05, rel=0.1)
    np.testing.assert_allclose(result.residual, data - sb.signal(result.model, acquisition))


def test_a_region_may_lie_beyond_the_nyquist_frequency():
    acquisition = sb.Acquisition(sb.uniform(512, 1e-3, start=3.3e-3), 0.05)
    data = sb.simulate(sb.Peaks(1.0, [1300.0, 50.0], 20.0, 0.7), acquisition, seed=0)
    result = sb.relax(data, acquisition, region=(1200, 1400))
    assert result.model.frequency.item() == pytest.approx(1300, abs=0.3)
    assert result.model.phase.item() == pytest.approx(0.7, abs=0.1)
    assert any("1 line beyond the spectral width" in note for note in result.notes)


def test_a_region_wider_than_the_spectrum_ends_at_its_edge(acquisition, data):
    result = sb.relax(data, acquisition, region=(50, 9000))
    assert result.model.frequency.item() == pytest.approx(100, abs=0.3)


def test_fit_warns_of_lines_that_the_region_leaves_out(peaks, acquisition, data):
    with pytest.warns(sb.SpinboundWarning, match=r"leave out 1 line of the model \(0\)"):
        result = sb.fit(peaks, acquisition, data, region=(-80, 300))
    np.testing.assert_allclose(result.model.frequency[1:], peaks.frequency[1:], atol=0.3)


@pytest.mark.parametrize("n_peaks", [None, 2])
def test_a_region_in_a_sparse_dimension_fits_the_rest_and_leaves_it_out(peaks_2d, nus, n_peaks):
    data = sb.simulate(peaks_2d, nus, seed=0)
    result = sb.relax(data, nus, n_peaks, region=[(0, 900), None])
    np.testing.assert_allclose(result.model.frequency, peaks_2d.frequency[[0, 2]], atol=1)
    assert result.reduced_chi_squared == pytest.approx(1, abs=0.05)
    assert any("2 lines outside" in note for note in result.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"region": (1.0, 3.0)}, "leave 1 points .*acquisition.hz converts ppm"),
        ({"region": (1.0, 2.0, 3.0)}, r"region has shape \(3,\)"),
        ({"region": [(0, 100), (0, 100)]}, "region has 2 intervals"),
        ({"region": (83e6, 84e6)}, "F1 spans -500 to 500"),
        ({"region": (5, 5)}, "no width"),
        ({"exclude": (4.4, 5.0)}, "leaves nothing out"),
        ({"exclude": (0, np.nan)}, r"exclude\[1\] is nan"),
        ({"exclude": (-600, 600)}, "leave 0 points"),
    ],
)
def test_bad_regions(peaks, acquisition, data, options, message):
    with pytest.raises(ValueError, match=message):
        sb.relax(data, acquisition, **options)
    with pytest.raises(ValueError, match=message):
        sb.fit(peaks, acquisition, data, **options)


def test_fit_refuses_a_region_on_irregular_times(peaks):
    irregular = sb.Acquisition(sb.exponential(64, 0.15, 10), 0.05)
    with pytest.raises(ValueError, match="even times"):
        sb.fit(peaks, irregular, sb.signal(peaks, irregular), region=(0, 100))


@pytest.mark.parametrize("option", ["region", "exclude"])
def test_an_interval_converted_as_a_point_is_refused(peaks_2d, nus, option):
    hsqc = nus.replace(mhz=[60.8, 600.0], carrier_ppm=[118.0, 8.0])
    data = sb.simulate(peaks_2d, hsqc, seed=0)
    with pytest.raises(ValueError, match=r"hz\(\[\[0, 8.2\], \[0, 10\]\]\)"):
        sb.relax(data, hsqc, **{option: hsqc.hz([8.2, 10.0])})
    found = sb.relax(data, hsqc, **{option: hsqc.hz([[0, 8.2], [0, 10]])[:, -1]})
    wanted = [410, 900] if option == "region" else [-340, -100]
    np.testing.assert_allclose(found.model.frequency[:, -1], wanted, atol=1)


@pytest.mark.parametrize("colour", [[0.6], [0.5 + 0.3j, -0.2]])
def test_excluded_water_in_coloured_noise(colour):
    line = sb.Peaks(1.0, 100.0, 20.0)
    acquisition = sb.Acquisition(sb.uniform(512, 1e-3), 0.05, noise_ar=colour)
    data = sb.simulate(line, acquisition, 0) + sb.signal(sb.Peaks(100.0, 5.0, 10.0), acquisition)
    fit = sb.fit(line, acquisition, data, exclude=(-30, 50))
    assert abs(fit.model.amplitude - 1) < 3 * fit.std["amplitude"] < 0.15


@pytest.mark.filterwarnings("ignore::spinbound.SpinboundWarning")
def test_a_hump_that_the_region_cannot_measure_is_no_peak_of_it():
    acquisition, rates = sb.Acquisition(sb.uniform(1024, 1e-3), sigma=0.002), [5, 5, 900]
    peaks = sb.Peaks([1, 1, 30], [-40, 30, 0], rates, gaussian=[3, 3, 900])
    found = sb.relax(sb.simulate(peaks, acquisition, 0), acquisition, region=(-100, 100))
    assert np.abs(found.model.amplitude).max() < 1.1
    assert "1 line outside the region: fitted, and left out" in found.notes


@pytest.mark.parametrize(("gap", "amplitudes"), [(0.001, [1, 1]), (20, [1, 1, 30])])
def test_a_line_that_only_cancels_one_outside_is_left_out_with_it(monkeypatch, gap, amplitudes):
    """As the broad lines of a baseline do. The second pair is resolved, and so is no such case."""
    from spinbound.picking.picker import Picker

    def ending_with_the_truth(picker):
        family = picker.lines.family
        picker.lines = picker.lines.moved(family.split(peaks._values), np.zeros(4, bool))

    monkeypatch.setattr(Picker, "prune", ending_with_the_truth)
    acquisition = sb.Acquisition(sb.uniform(1024, 1e-3), sigma=0.002)
    peaks = sb.Peaks([1, 1, 30, -30], [-40, 30, 300 - gap, 300 + gap], [5, 5, 90, 90])
    found = sb.relax(sb.simulate(peaks, acquisition, 0), acquisition, region=(-300, 300))
    assert found.model.amplitude == pytest.approx(amplitudes, rel=0.02)
