"""Couplings as parameters of `Peaks`: shapes, what is known of them, and their tables."""

import pickle

import numpy as np
import pytest

import spinbound as sb
from oracle import line, plane
from spinbound.models.problem import bind

PLACES = [[3.0, 4.0], [-5.0, 9.0]]


def amides(**options):
    return sb.Peaks([1, 2], PLACES, 3.0, coupling=[[0, 7.0], [0, 9.2]], **options)


def free_couplings(model, acquisition=None):
    return [name for name in bind(model, acquisition or plane()).names if "coupling" in name]


def test_zeros_are_known_whatever_was_built_before():
    assert free_couplings(amides()) == ["coupling[0,1]", "coupling[1,1]"]
    other = sb.Peaks([1, 2], PLACES, 3.0, coupling=[[7.0, 0], [0, -9.2]])
    assert free_couplings(other) == ["coupling[0,0]", "coupling[1,1]"]
    assert free_couplings(pickle.loads(pickle.dumps(other))) == free_couplings(other)
    assert len(free_couplings(amides()._blank(3))) == 6
    np.testing.assert_array_equal(sb.Peaks(1, PLACES, 3.0).coupling, np.zeros((2, 2)))


def test_a_new_value_acts_even_where_a_zero_was_known():
    acquisition, changed = plane(), amides().replace({"coupling[0,0]": 5.0})
    sb.signal(amides(), acquisition)
    built = sb.Peaks([1, 2], PLACES, 3.0, coupling=changed.coupling)
    np.testing.assert_allclose(sb.signal(changed, acquisition), sb.signal(built, acquisition))
    known = sb.crlb(built.fix("coupling[0,0]"), acquisition)
    np.testing.assert_allclose(sb.crlb(changed, acquisition)._std, known._std)


def test_knowledge_passes_over_absent_couplings():
    assert free_couplings(amides().tie("coupling")) == ["coupling[0,1]"]
    assert free_couplings(amides().tie("coupling", ratio=True)) == ["coupling[0,1]"]
    assert free_couplings(amides().link("coupling", to="angle", value=0, slope=2)) == []
    assert np.isfinite(amides().limit("coupling", 3, 12)._knowledge.low).sum() == 2
    singlet = sb.Peaks([1, 2], PLACES, 3.0, coupling=[[0, 0], [0, 9.2]])
    joint = sb.Joint({"a": amides(), "b": singlet}, share="coupling")
    assert free_couplings(joint, [plane(), plane()]) == ["a.coupling[0,1]", "a.coupling[1,1]"]
    with pytest.raises(ValueError, match="only couplings of 0"):
        amides().tie("coupling[:,0]")


@pytest.mark.parametrize(
    ("coupling", "message"),
    [
        ([[1, 2, 3]] * 2, r"several couplings in one dimension are \(2, 2, couplings\)"),
        ([0, 7], "per peak or per dimension"),
        (np.ones((2, 2, 0)), "1 to 16"),
        (np.ones((3, 2, 2)), "coupling has shape"),
        (np.nan, "coupling"),
    ],
)
def test_bad_couplings_are_named(coupling, message):
    with pytest.raises(ValueError, match=message):
        sb.Peaks(1, PLACES, 3.0, coupling=coupling)


def test_a_coupling_modulates_a_series_of_delays():
    delays = sb.Schedule([0.01, 0.03, 0.08, 0.11], pseudo=True)
    peaks = sb.Peaks(1, [[0, 4.0]], [[2.0, 3.0]], coupling=[[7.0, 0]])
    t = delays.times[:, 0]
    signal = sb.signal(peaks, sb.Acquisition([delays, *line().schedules]))
    np.testing.assert_allclose(signal[:, 0], np.exp(-2 * t) * np.cos(7 * np.pi * t))


def test_tables_name_each_of_several_couplings():
    peaks = sb.Peaks(1, PLACES, 3.0, coupling=[[[0, 0], [7.0, 3.0]]])
    bound = sb.crlb(peaks, plane())
    rows = {row[0]: row for row in bound.table().rows}
    assert rows["coupling[1,1,0]"][2:6] == (
        "coupling F2 #1",
        7.0,
        "Hz",
        bound.std["coupling"][1, 1, 0],
    )
    assert bound.std["coupling[:,1]"].shape == (2, 2)
    pytest.importorskip("xarray")
    found = sb.crlb_map(peaks, plane(), {"coupling[0,1,0]": [7.0, 9.0]}).to_xarray()["coupling"]
    assert found.dims[1:] == ("peak", "dimension", "splitting")
    np.testing.assert_allclose(found[0], bound.std["coupling"])


@pytest.mark.parametrize("coupling", [[0.2], [1.5], [9.0], [7.0, 7.0], [9.0, 3.0, 1.0]])
def test_a_multiplets_snr_is_that_of_its_highest_point(coupling):
    peaks = sb.Peaks(1, [[0.0, 0.0]], 4.0, coupling=[[coupling, coupling[::-1]]])
    acquisition = plane(40, 48, hypercomplex=True)
    cosines = sb.signal(peaks, acquisition)[::2].real
    top = np.fft.rfft(np.fft.rfft(cosines, 4096).real[:, :900].T, 4096).real.max()
    sigma = sb.sigma_from_peak_snr(peaks, acquisition, 10)
    assert sigma == pytest.approx(top / np.sqrt(40 * 48) / 10, rel=2e-4)
