"""Basis signals are right to 1e-3 of their height or refused, against formulas and real files."""

import json
import warnings

import numpy as np
import pytest

import spinbound as sb
from spinbound.io.spectrometer import basis as reader
from spinbound.io.spectrometer.digits import rounding_errors
from spinbound.io.spectrometer.resample import resample

MHZ = 127.7
# Rows of (amplitude, ppm, decay).
SINGLET = np.array([[1.0, 2.01, 6]])
MULTIPLET = np.random.default_rng(0).uniform([0.02, 1.0, 6], [0.08, 4.2, 9], (20, 3))


def lines_at(rows, times, carrier=4.65):
    amplitude, ppm, decay = rows.T
    return np.exp(np.outer(times, 2j * np.pi * (ppm - carrier) * MHZ - decay)) @ amplitude


def write(folder, rows, width=4000, points=4096, first=1.0, decimals=6, noise=0.0, name="A"):
    signal = lines_at(rows, np.arange(points) / width).conj()
    signal += noise * np.random.default_rng(0).standard_normal(2 * points).view(complex)
    signal[0] *= first
    signal = signal.round(decimals)
    fields = {"basis_re": signal.real.tolist(), "basis_im": signal.imag.tolist()}
    fields |= {"basis_name": name, "basis_dwell": 1 / width, "basis_centre": MHZ}
    (folder / f"{name}.json").write_text(json.dumps({"basis": fields}))
    return folder


def acquisition(width, seconds, start=0.0, carrier=4.65, mhz=MHZ):
    schedule = sb.uniform(int(width * seconds), 1 / width, start=start)
    return sb.Acquisition(schedule, mhz=mhz, carrier_ppm=carrier)


def error(basis, rows, acq):
    """The largest difference from the lines within the spectral width, over the height."""
    schedule, carrier = acq.schedules[0], acq.carrier_ppm[0]
    within = np.abs(rows[:, 1] - carrier) * MHZ < 0.5 / schedule.dwell
    exact = lines_at(rows[within], schedule.times[:, 0], carrier)
    return np.abs(basis.signals[0] - exact).max() / rows[:, 0].sum()


@pytest.mark.parametrize("first", [1, 0.5, 0.5 + 0.05j])
@pytest.mark.parametrize(
    ("width", "start"), [(4000, 0), (2000, 0), (1200, 0), (2500, 1e-4), (8000, 0), (5100, 2e-3)]
)
def test_any_first_point_bandwidth_and_start(tmp_path, first, width, start):
    acq = acquisition(width, 0.25, start, carrier=4.7)
    for rows, decimals in (SINGLET, 4), (MULTIPLET, 6):
        basis = sb.read_basis(write(tmp_path, rows, 4000, 1200, first, decimals), acq)
        assert error(basis, rows, acq) < 10.0 ** -min(decimals - 1, 4)
        assert any("first point of A" in note for note in basis["A"].notes) == (first != 1)


@pytest.mark.parametrize("edge_hz", [-30, -10, 10, 30])
def test_a_line_near_the_edge_is_kept_whole_or_removed_whole(tmp_path, edge_hz):
    rows = np.vstack([SINGLET, [1, 4.65 + (500 + edge_hz) / MHZ, 6]])
    acq = acquisition(1000, 0.3, start=1e-4)
    assert error(sb.read_basis(write(tmp_path, rows, first=0.5), acq), rows, acq) < 1e-4


def test_a_multiplet_across_the_edge_is_refused_unless_left_out(tmp_path):
    across = np.array([[1, 4.65 + hz / MHZ, 6] for hz in (490, 497, 504, 511)])
    write(write(tmp_path, SINGLET), across, name="B")
    acq = acquisition(1000, 0.3)
    with pytest.raises(ValueError, match="B has lines on the edge"):
        sb.read_basis(tmp_path, acq)
    assert error(sb.read_basis(tmp_path, acq, labels=["A"]), SINGLET, acq) < 1e-5
    with pytest.raises(ValueError, match="has no C: it holds A, B"):
        sb.read_basis(tmp_path, acq, labels=["C"])


@pytest.mark.parametrize(("decimals", "width"), [(2, 4000), (3, 2500)])
def test_too_few_digits_are_refused(tmp_path, decimals, width):
    with pytest.raises(ValueError, match="so few digits"):
        sb.read_basis(write(tmp_path, SINGLET, decimals=decimals), acquisition(width, 0.3))


@pytest.mark.parametrize("spelling", [".3f", ".5f", ".2e", ".4e"])
def test_the_rounding_of_a_format_is_recognised(spelling):
    exact = lines_at(MULTIPLET, np.arange(2000) / 4000)
    written = np.array([float(format(x, spelling)) for x in exact.view(float)]).view(complex)
    ratios = np.abs(written - exact) / rounding_errors(written)
    assert np.mean(ratios**2) == pytest.approx(1, rel=0.1)
    assert not rounding_errors(exact).any()


@pytest.mark.parametrize("width", [2000, 2500])
def test_a_measured_signal_is_right_to_its_noise(tmp_path, width):
    acq = acquisition(width, 0.5)
    basis = sb.read_basis(write(tmp_path, SINGLET, first=0.5, noise=2e-3), acq)
    assert error(basis, SINGLET, acq) < 6 * 2e-3


@pytest.mark.parametrize("rows", [SINGLET, MULTIPLET], ids=["singlet", "multiplet"])
@pytest.mark.parametrize("width", [2000, 2500])
def test_a_basis_that_ends_at_one_percent_is_extended_with_a_note(tmp_path, rows, width):
    acq = acquisition(width, 2.0)
    with pytest.warns(sb.SpinboundWarning, match="extended A by linear prediction"):
        basis = sb.read_basis(write(tmp_path, rows, points=3070, first=0.5), acq)
    assert "extended A" in basis.notes[-1]
    assert error(basis, rows, acq) < 1e-4


def test_an_end_that_cannot_be_predicted_is_refused(tmp_path):
    crowd = np.random.default_rng(0).uniform([0.001, 2.0, 2], [0.01, 2.6, 2], (200, 3))
    crowd[:, 0] *= 5
    with pytest.raises(ValueError, match=r"cannot be extended to 0\.1%"):
        sb.read_basis(write(tmp_path, crowd, 2000, 1024), acquisition(2000, 1.0))


def test_random_conditions_are_right_or_not_silent(tmp_path):
    silent = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        pick, count = rng.choice, rng.choice([1, 4, 30])
        rows = rng.uniform([0.1, 0.9, 8], [1, pick([4.2, 8.5]), pick([12, 200])], (count, 3))
        rows[:, 0] /= rows[:, 0].sum()
        width = int(pick([2000, 4000]))
        write(tmp_path, rows, width, 1024, pick([1, 0.5]), pick([4, 5, 15]))
        ratio, start = pick([0.25, 0.5, 0.83, 1, 1.25, 2]), pick([0, 0.3, 2]) / width
        acq = acquisition(width * ratio, pick([500, 1500]) / width, start, pick([4.65, 3.0]))
        with warnings.catch_warnings(record=True, action="always") as seen:
            try:
                basis = sb.read_basis(tmp_path, acq)
            except ValueError:
                continue
        silent += not seen
        assert error(basis, rows, acq) < (3e-3 if seen else 1e-3), seed
    assert silent >= 15


REAL = {
    "brain_philips/press_35ms.BASIS": 8192,
    "fitting_challenge/press3T_30ms.BASIS": 2048,  # and as many zeros
    "lcmodel_test/3t.basis": 1024,
    "fsl_json_basis/Glu.json": 8192,
}


@pytest.mark.parametrize("name", REAL)
def test_a_real_signal_comes_back_from_every_other_point(shared, name):
    """From half the rate, with a halved first point, to the full rate and to a third of it."""
    signals = reader._read(shared(f"data/mrs/{name}"), acquisition(2000, 1), [])
    for one in (each for each in signals if each.label in ("Glu", "NAA")):
        half = one.signal[: REAL[name] : 2].copy()
        half[0] /= 2 if abs(half[0]) > 0.75 * abs(one.signal[1]) else 1
        coarse = one._replace(signal=half, dwell=2 * one.dwell)
        for places in np.arange(1, 1000), np.arange(1, 1000, 3):
            result = resample(coarse, places * one.dwell, None, one.mhz, 4.65).signal
            assert np.abs(result - one.signal[places]).max() < 1e-5 * np.abs(one.signal).max()


def test_the_philips_basis_at_2000_hz_is_every_other_point(shared):
    path = shared("data/mrs/brain_philips/press_35ms.BASIS")
    chosen = reader._read(path, acquisition(2000, 1), [])[::4]
    names, stored = [one.label for one in chosen], np.array([one.signal[:4096:2] for one in chosen])
    signals = sb.read_basis(path, acquisition(2000, 1.024, mhz=127.731), labels=names).signals
    heights = np.abs(stored).max(axis=1, keepdims=True)
    assert (np.abs(signals - stored)[:, 1:] < 1e-9 * heights).all()
    np.testing.assert_allclose(np.abs(signals[:, 0] / stored[:, 0]), 2, rtol=0.03)


def test_a_real_basis_that_ends_at_one_percent_is_extended(shared):
    acq = acquisition(3000, 2.7, mhz=297.190252)
    with pytest.warns(sb.SpinboundWarning, match=r"up to 1\.\d% .* extended Cr, Gln, Glu, NAA"):
        signals = np.abs(sb.read_basis(shared("data/mrs/fsl_json_basis"), acq).signals)
    # Creatine's singlets go on decaying at the rate that they had.
    before, at, after = (signals[0, n : n + 500].mean() for n in (1500, 3500, 5500))
    assert after / at == pytest.approx(at / before, rel=0.01)
