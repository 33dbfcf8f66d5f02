"""Dimensions in which a line does not decay, and whose time has an end."""

import pickle

import numpy as np
import pytest

import spinbound as sb
from spinbound.cli.main import main

PEAKS = sb.Peaks([1, 2], [[30, 40], [-50, 90]], 60.0, gaussian=50.0, coupling=[[35, 0]])
DIRECT = sb.uniform(32, 2e-3)


def experiment(indirect=None):
    indirect = indirect or sb.uniform(24, 1e-3, hypercomplex=True, constant_time=True)
    return sb.Acquisition([indirect, DIRECT], 0.1)


def test_it_is_a_dimension_whose_rates_are_known_zeros():
    ordinary = experiment(sb.uniform(24, 1e-3, hypercomplex=True))
    rates = ("decay[:,0]", "gaussian[:,0]")
    lasting = PEAKS.replace(dict.fromkeys(rates, 0.0)).fix(*rates)
    np.testing.assert_allclose(sb.signal(PEAKS, experiment()), sb.signal(lasting, ordinary))
    bound, expected = sb.crlb(PEAKS, experiment()), sb.crlb(lasting, ordinary)
    assert bound.names == expected.names
    np.testing.assert_allclose(bound._std, expected._std, rtol=1e-9)
    sigma = sb.sigma_from_peak_snr(lasting, ordinary, 10)
    assert sb.sigma_from_peak_snr(PEAKS, experiment(), 10) == pytest.approx(sigma)


def test_every_way_to_a_schedule_keeps_it(tmp_path):
    (tmp_path / "nuslist").write_text("0\n2\n5\n")
    for schedule in (
        sb.Schedule([0, 1e-3, 5e-3], constant_time=True),
        sb.exponential(5, 0.02, 30, constant_time=True),
        sb.exponential(5, 0.02, 30, dwell=1e-3, constant_time=True),
        sb.poisson_gap(5, 16, 1e-3, seed=0, constant_time=True),
        sb.read_schedule(tmp_path / "nuslist", 1e-3, constant_time=True),
    ):
        copy = pickle.loads(pickle.dumps(schedule[1:].replace(scans=2)))
        assert experiment(copy).constant_time == (True, False)
    assert "constant time" in repr(sb.uniform((4, 4), 1e-3, constant_time=(False, True)))
    with pytest.raises(ValueError, match="cannot be constant_time"):
        sb.uniform(4, 1e-3, pseudo=True, constant_time=True)
    train = sb.EchoTrain(1, 5, 3, None, 2, centre=0.01)
    with pytest.raises(ValueError, match="constant_time is for Peaks"):
        sb.signal(train, experiment(sb.uniform(4, 0.1, constant_time=True)))


def test_maps_end_with_the_grid():
    half = experiment(experiment().schedules[0][:12])
    found = sb.crlb_map(PEAKS, half, {"points[0]": [12, 24]})
    np.testing.assert_allclose(found._std[1], sb.crlb(PEAKS, experiment())._std)
    finer = {"points[0]": [24, 47], "dwell[0]": [1e-3, 5e-4]}
    assert sb.crlb_map(PEAKS, half, finer, together=True).shape == (2,)
    for sweeps in ({"points[0]": [25]}, {"dwell[0]": [2.2e-3]}, finer):
        with pytest.raises(ValueError, match=r"constant-time dimension that ends at 0\.023 s"):
            sb.crlb_map(PEAKS, half, sweeps)
    with pytest.raises(ValueError, match="a constant-time one has no decay"):
        sb.crlb_map(PEAKS, half, {"decay[0,0]": [1, 2]})


def test_a_comparison_ends_with_the_grid():
    def compare(own):
        return sb.compare(
            PEAKS, experiment(), 24, "frequency[:,0]", schedules={"mine": own}, max_sidelobe=1
        )

    for acquisition in compare(sb.uniform(12, 1.7e-3)).acquisitions.values():
        assert acquisition.constant_time == (True, False)
        assert acquisition.schedules[0].times.max() <= 0.023 + 1e-12
    with pytest.raises(ValueError, match=r'schedules\["mine"\] goes to 0\.033 s'):
        compare(sb.uniform(12, 3e-3))


def test_a_design_for_an_hnco_samples_nitrogen_to_its_end():
    peak = sb.Peaks(1, [[200, -300, 40]], [[40, 120, 60]])
    latest = {}
    for constant in (False, True):
        grid = sb.uniform(
            (12, 24), (2e-3, 1e-3), hypercomplex=True, constant_time=(False, constant)
        )
        plan = sb.design(peak, experiment(grid), 16, "frequency[:,1]", 1, max_sidelobe=1)
        assert plan.schedule.constant_time == (False, constant)
        latest[constant] = plan.schedule.increments[:, 1]
    # With decay the information t²·exp(-2·decay·t) is highest at 1/decay, here increment 8.
    assert latest[False].max() <= 14
    assert latest[True].max() == 23
    assert latest[True].min() >= 16


def test_files_state_it_and_a_lists_widths_are_ignored(tmp_path):
    (tmp_path / "list.csv").write_text("frequency_f1,frequency_f2,linewidth_f2,amplitude\n3,4,9,1")
    (tmp_path / "late.csv").write_text("time_f1\n0\n0.0101\n0.0307\n")
    text = """[peaks]\nfile = "list.csv"
        [[dimension]]\npoints = 24\ndwell = 1e-3\nconstant_time = true
        [[dimension]]\npoints = 32\ndwell = 2e-3\n[schedule]\n"""
    (tmp_path / "e.toml").write_text(text + 'kind = "poisson_gap"\npoints = 8')
    stated = sb.read_experiment(tmp_path / "e.toml")
    assert stated.acquisition.constant_time == (True, False)
    assert stated.model.decay.tolist() == [[0, 9 * np.pi]]
    (tmp_path / "e.toml").write_text(text + 'file = "late.csv"')
    with pytest.raises(ValueError, match="constant-time dimension that ends"):
        sb.read_experiment(tmp_path / "e.toml")

    sb.write_peaks(tmp_path / "own.csv", PEAKS, experiment())
    back = sb.read_peaks(tmp_path / "own.csv", experiment())
    np.testing.assert_array_equal(back._values, PEAKS._values)


def test_read_and_the_command_line_take_it(tmp_path, capsys):
    np.save(path := tmp_path / "data.npy", np.random.default_rng(0).normal(size=(8, 6, 32)) + 1j)
    options = {"hypercomplex": True, "dwell": [1e-3] * 3}
    for given, flags in ((True, (True, True, False)), ({"F2": True}, (False, True, False))):
        assert sb.read(path, constant_time=given, **options).acquisition.constant_time == flags
    with pytest.raises(ValueError, match="F3 is not one"):
        sb.read(path, constant_time={"F3": True}, **options)
    words = "--quadrature hypercomplex --dwell 1e-3 1e-3 1e-3 --constant-time 2"
    assert main(["info", str(path), *words.split()]) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if "constant time" in line]
    assert [line.split()[0] for line in lines] == ["F2"]
