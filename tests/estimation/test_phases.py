"""A zero order and a start time in each dimension, and the signs that follow from them."""

import numpy as np
import pytest

import spinbound as sb

HSQC = sb.Acquisition([sb.uniform(32, 1e-3, hypercomplex=True), sb.uniform(128, 1e-3)], 0.05)
PLACES = np.column_stack([np.linspace(-400, 400, 6), [240, -400, -80, 80, 400, -240]])
SIX = sb.Peaks(1.0, PLACES, 25.0)


def turned(phase, acquisition, seed):
    peaks = sb.Peaks(1.0, PLACES, 25.0, indirect_phase=[[phase, 0]])
    return sb.simulate(peaks, acquisition, seed)


@pytest.mark.parametrize("seed", range(3))
def test_an_indirect_phase_of_90_degrees_leaves_one_sign(seed):
    fit = sb.fit(SIX.fix("phase"), HSQC, turned(np.pi / 2, HSQC, seed))
    assert fit.model.amplitude == pytest.approx(1, abs=0.03)


def test_each_experiment_of_a_joint_model_gets_its_indirect_phase():
    noisy = HSQC.replace(sigma=0.3)
    both = sb.Joint({"a": SIX, "b": SIX}, share="frequency")
    fit = sb.fit(both, [noisy, noisy], [turned(0.3, noisy, 0), turned(-0.6, noisy, 1)])
    found = fit.model.parameters
    assert (np.abs(found["a.frequency"] - PLACES) < 3.5 * fit.std["a.frequency"]).all()
    assert found["a.indirect_phase"][:, 0] == pytest.approx(0.3, abs=0.05)
    assert found["b.indirect_phase"][:, 0] == pytest.approx(-0.6, abs=0.05)


def late(peaks, starts):
    """Data whose first points come later than the acquisition says."""
    indirect = sb.uniform(32, 1e-3, start=starts[0], hypercomplex=True)
    direct = sb.uniform(128, 1e-3, start=starts[1])
    return sb.simulate(peaks, sb.Acquisition([indirect, direct], 0.05), 0)


def test_start_times_are_found_and_an_inverted_peak_has_a_sign():
    signs = np.array([1, 1, -1, 1, 1, 1])
    found = sb.relax(late(sb.Peaks(signs, PLACES, 25.0, 2.0), [3e-4, 7e-4]), HSQC)
    for name, true in (("start_f1", 3e-4), ("start_f2", 7e-4)):
        assert abs(found.model.parameters[name] - true) < 3.5 * found.std[name] < 2e-5
    assert np.sign(found.model.amplitude).tolist() == signs[np.argsort(PLACES[:, 1])].tolist()


def test_a_peak_keeps_its_own_phase_where_the_data_demand_it():
    phases = np.array([0.4, 0.4, 0.4, 1.0, 0.4, 0.4])
    found = sb.relax(late(sb.Peaks(1.0, PLACES, 25.0, phases), [0, 0]), HSQC)
    assert sum(name.startswith("phase") for name in found.names) == 2
    assert found.model.phase == pytest.approx(phases[np.argsort(PLACES[:, 1])], abs=0.03)


def test_a_peak_folded_at_half_a_dwell_is_negative():
    folded = PLACES + np.outer(np.arange(6) == 1, [1000, 0])
    indirect = sb.uniform(32, 1e-3, start=5e-4, hypercomplex=True)
    acquisition = sb.Acquisition([indirect, HSQC.schedules[1]], 0.05)
    found = sb.relax(sb.simulate(sb.Peaks(1.0, folded, 25.0), acquisition, 0), acquisition)
    assert found.model.amplitude == pytest.approx([-1, 1, 1, 1, 1, 1], abs=0.03)


@pytest.mark.filterwarnings("ignore::spinbound.SpinboundWarning")
def test_data_of_zeros_have_no_phases_to_read():
    zeros = np.zeros(HSQC.shape, complex)
    many = sb.Peaks(1.0, np.linspace([-400, 300], [400, -300], 30), 25.0)
    assert sb.fit(many, HSQC, zeros).chi_squared < 1e-6
    for fit in (sb.fit(SIX, HSQC, zeros), sb.relax(zeros, HSQC, start=SIX)):
        assert fit.model.amplitude == pytest.approx(0, abs=1e-6)
    with pytest.raises(ValueError, match="all zero"):
        sb.relax(zeros, HSQC, 2)


def test_the_first_lines_phases_let_a_search_resolve_crowded_columns_of_nus_data():
    rng, sizes = np.random.default_rng(0), [5, 5, 5] + [1] * 9
    indirect = sb.poisson_gap(16, 64, 1 / 1300, seed=0, hypercomplex=True)
    acquisition = sb.Acquisition([indirect, sb.uniform(256, 1 / 2000)], sigma=0.05)
    f1 = np.hstack([rng.permutation(12)[:n] * 100 - 550 + rng.uniform(-20, 20, n) for n in sizes])
    f2 = np.repeat(np.arange(12) * 150 - 800, sizes) + rng.normal(0, 3, 24)
    phases = np.outer(0.6 + np.pi * f1 / 1300, [1, 0])
    peaks = sb.Peaks(rng.uniform(0.6, 1, 24), np.c_[f1, f2], 50.0, indirect_phase=phases)
    found = sb.relax(sb.simulate(peaks, acquisition, 0), acquisition).model
    assert len(found) == 24
    assert np.abs(found.frequency - peaks.frequency[:, None]).max(axis=2).min(axis=1).max() < 3


def test_a_line_with_an_indirect_phase_of_its_own_is_named_in_nus_data():
    indirect = sb.poisson_gap(24, 64, 1e-3, seed=0, hypercomplex=True)
    acquisition = HSQC.replace(schedules=[indirect, HSQC.schedules[1]])
    peaks = sb.Peaks(1.0, PLACES, 25.0, indirect_phase=np.outer([0, 0.8, 0, 0, 0, 0], [1, 0]))
    notes = sb.relax(sb.simulate(peaks, acquisition, 0), acquisition).notes
    assert [note[-3:] for note in notes if "phase of their own in F1" in note] == [": 0"]
