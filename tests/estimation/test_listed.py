"""A search around a list of assigned peaks."""

import numpy as np
import pytest

import spinbound as sb
from spinbound.picking.lines import Lines
from spinbound.picking.picker import Picker

LABELS = ["G2", "A1"]


def listed(peaks, rows, off=2.0, labels=LABELS):
    return sb.Peaks(0.1, peaks.frequency[rows] + off, 15.0, labels=labels)


def test_listed_peaks_come_first_and_the_rest_are_found(peaks_2d, nus):
    data = sb.simulate(peaks_2d, nus, 0)
    found = sb.relax(data, nus.replace(sigma=None), start=listed(peaks_2d, [3, 1]))
    assert found.model.labels == ("G2", "A1", "?1", "?2")
    gaps = found.model.frequency - peaks_2d.frequency[[3, 1, 0, 2]]
    assert (np.abs(gaps) < 4 * found.std["frequency"]).all()
    assert found.sigma == pytest.approx(0.1, rel=0.03)


def test_what_is_known_of_the_list_holds(peaks, acquisition, data):
    start = sb.Peaks(1.0, [101.0, -201.0], [20.0, 29.0], labels=LABELS).fix("decay[0]")
    found = sb.relax(data, acquisition, start=start.limit("decay[1]", high=29.0))
    assert found.model.decay[:2, 0].tolist() == [20.0, 29.0]
    assert found.model.frequency.ravel() == pytest.approx([100, -200, 10], abs=0.3)


def test_an_absent_peak_is_named_and_takes_no_other_line(acquisition, data):
    start = sb.Peaks(1.0, [-200.0, 130.0], 20.0, labels=LABELS)
    with pytest.warns(sb.SpinboundWarning, match="no line is at the place of A1"):
        found = sb.relax(data, acquisition, start=start)
    assert found.model.frequency.ravel() == pytest.approx([-200, 130, 10, 100], abs=0.3)
    assert abs(found.model.amplitude[1]) < 3.5 * found.std["amplitude"][1]


def test_two_peaks_listed_on_one_line_are_named(acquisition, data):
    start = sb.Peaks(1.0, [100.0, 101.5], 20.0, labels=LABELS)
    with pytest.warns(sb.SpinboundWarning, match="for A1, whose place.*merge.*A1 with G2"):
        sb.relax(data, acquisition, start=start)


def test_a_listed_alias_is_kept(acquisition, data):
    found = sb.relax(data, acquisition, start=sb.Peaks(1.0, [1100.0], 20.0))
    assert found.model.frequency[0, 0] == pytest.approx(1100, abs=0.3)


def test_a_plain_fit_names_a_labelled_peak_that_ends_on_another_line(acquisition):
    data = sb.simulate(sb.Peaks(1.0, [-200.0, 100.0], 20.0), acquisition, 0)
    start = sb.Peaks(1.0, [-200.0, 135.0], 20.0, labels=LABELS)
    with pytest.warns(sb.SpinboundWarning, match="A1 ended far from"):
        sb.fit(start, acquisition, data)


def test_a_list_excludes_a_number_of_peaks(peaks, acquisition, data):
    with pytest.raises(ValueError, match="use max_peaks"):
        sb.relax(data, acquisition, 3, start=peaks)


@pytest.mark.filterwarnings("ignore::spinbound.SpinboundWarning")
def test_a_hump_over_several_listed_peaks_is_shared_out_again():
    schedules = [sb.uniform(32, 1e-3, hypercomplex=True), sb.uniform(128, 1e-3)]
    acquisition = sb.Acquisition(schedules, 0.02)
    places = [[-28, 0], [0, 0], [28, 0], [200, 200], [-200, -200], [300, -350]]
    peaks = sb.Peaks([1, 1, 1, 3, 3, 3], places, 40.0)
    found = sb.relax(sb.simulate(peaks, acquisition, 0), acquisition, start=peaks, max_peaks=4)
    assert found.model.amplitude == pytest.approx(peaks.amplitude, rel=0.1)


def sparse(increments, seed, sigma):
    indirect = sb.poisson_gap(increments, 64, 1e-3, seed=seed, hypercomplex=True)
    return sb.Acquisition([indirect, sb.uniform(64, 1e-3)], sigma)


def crowd(seed):
    """24 lines within 200 Hz of the direct dimension, and a list that lacks four of them."""
    rng = np.random.default_rng(seed)
    places = np.c_[rng.permutation(np.linspace(-460, 460, 24)), rng.uniform(-100, 100, 24)]
    return sb.Peaks(rng.uniform(0.5, 1.5, 24), places, 30.0), sb.Peaks(1.0, places[:20], 20.0)


@pytest.mark.filterwarnings("ignore::spinbound.SpinboundWarning")
def test_the_list_guides_the_search_of_crowded_nus_columns():
    worst = []
    for seed in range(7):
        (peaks, start), acquisition = crowd(seed), sparse(12, seed, 0.05)
        data = sb.simulate(peaks, acquisition, seed)
        found = sb.relax(data, acquisition, start=start, errors="bound").model
        bound = sb.crlb(peaks, acquisition).std["decay"][:20]
        worst.append(np.abs((found.decay[:20] - 30) / bound).max())
    assert np.median(worst) < 4


@pytest.mark.parametrize("lineshape", ["lorentzian", "voigt"])
def test_a_listed_peak_of_unusual_width_or_phase_stays_one_line_in_nus_data(lineshape):
    places = np.c_[np.linspace(-400, 400, 7), [-350, 100, -120, 320, 0, -240, 210]]
    turned = np.zeros((7, 2))
    turned[1, 0] = 1.0
    widths = np.c_[[150, 25, 25, 25, 25, 25, 25]].repeat(2, axis=1)
    peaks = sb.Peaks([4, 1, 1, 1, 1, 1, 1], places, widths, indirect_phase=turned)
    acquisition, start = sparse(20, 0, 0.02), sb.Peaks(1.0, places, 20.0)
    data = sb.simulate(peaks, acquisition, 0)
    found = sb.relax(data, acquisition, lineshape=lineshape, start=start)
    assert len(found.model) == 7
    assert (np.abs(found.model.decay - widths) < 4 * found.std["decay"]).all()


@pytest.mark.filterwarnings("ignore::spinbound.SpinboundWarning")
def test_ctrl_c_in_the_second_search_loses_no_line(monkeypatch):
    peaks, acquisition = sb.Peaks(1.0, [[100, 50], [-200, -150]], 25.0), sparse(16, 0, 0.05)
    grow = Picker.grow

    def interrupted(picker, *arguments, held=False, **options):
        if held:
            picker.lines = Lines.none(picker.lines.family)
            raise KeyboardInterrupt
        grow(picker, *arguments, **options)

    monkeypatch.setattr(Picker, "grow", interrupted)
    start = sb.Peaks(1.0, peaks.frequency[:1], 20.0)
    found = sb.relax(sb.simulate(peaks, acquisition, 0), acquisition, start=start)
    assert found.status == "interrupted"
    assert found.model.frequency == pytest.approx(peaks.frequency, abs=1)


def test_a_listed_peak_outside_the_region_spoils_no_other_in_nus_data():
    places = [[100, 50], [-200, -100], [300, 0], [0, 400]]
    peaks, acquisition = sb.Peaks(1.0, places, 25.0), sparse(16, 0, 0.05)
    data = sb.simulate(peaks, acquisition, 0)
    with pytest.warns(sb.SpinboundWarning, match="no line is at the place of 3"):
        found = sb.relax(data, acquisition, start=peaks, region=(-250, 200))
    assert (np.abs(found.model.decay - 25) < 4 * found.std["decay"])[:3].all()
