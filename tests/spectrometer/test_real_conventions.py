"""Signs, start times and references, each pinned to a real file by plain Fourier sums."""

import numpy as np
import pytest
from scipy.ndimage import maximum_filter

import spinbound as sb


@pytest.fixture(scope="module")
def folder(shared):
    return shared("data")


def kernel(acquisition, r, ppm):
    """The windowed Fourier sum from the times of dimension r to some shifts."""
    times = acquisition.schedules[r].times[:, 0]
    hz = (np.asarray(ppm) - acquisition.carrier_ppm[r]) * acquisition.mhz[r]
    return np.exp(-2j * np.pi * np.outer(hz, times)) * np.cos(np.pi / 2 * times / times[-1])


def top(measured, *ranges):
    """The shifts of the highest point of the magnitude spectrum within a range per dimension."""
    acquisition, scales = measured.acquisition, [np.linspace(*ends, 200) for ends in ranges]
    spectrum = measured.data @ kernel(acquisition, -1, scales[-1]).T
    if acquisition.ndim == 2:
        sums = kernel(acquisition, 0, scales[0])
        if acquisition.hypercomplex[0]:
            cos, sin = spectrum[::2], spectrum[1::2]
            spectrum = np.hypot(abs(sums @ (cos + 1j * sin)), abs(sums.conj() @ (cos - 1j * sin)))
        else:
            spectrum = sums @ spectrum
    place = np.unravel_index(np.abs(spectrum).argmax(), spectrum.shape)
    return [scale[k] for scale, k in zip(scales, place, strict=True)]


def test_varian_states_has_its_top_peak_on_the_diagonal(folder):
    measured = sb.read(folder / "nmr2d/ztocsy_varian_states")
    assert top(measured, (0, 9), (2.2, 2.4)) == pytest.approx([2.28, 2.28], abs=0.04)


def test_a_gradient_cosy_is_on_the_diagonal_and_reverse_takes_it_off(folder):
    path = folder / "nmr2d/cosy_bruker_qf"
    assert top(sb.read(path), (0, 9), (0.9, 1.1)) == pytest.approx([1.02, 1.02], abs=0.05)
    mirrored = sb.read(path, reverse={"F1": True})
    assert top(mirrored, (0, 9), (0.9, 1.1)) == pytest.approx([7.98, 1.02], abs=0.05)


def test_nmrpipe_methyls_need_alt_and_neg(folder):
    path = folder / "nmr2d/methyl_nmrpipe_alt/test.fid"
    assert any('only "Complex"' in note for note in sb.read(path).notes)
    measured = sb.read(path, alternate=True, reverse=[True, False])
    assert not any("Complex" in note for note in measured.notes)
    # Valine and leucine methyls, the most numerous near 0.9 ppm, lie from 19 to 26 ppm.
    assert 19 < top(measured, (5, 32), (0.8, 1.0))[0] < 26


@pytest.mark.parametrize("name", ["ubiquitin_sofast", "fir_sofast"])
def test_sofast_peaks_have_no_phase_slope_at_half_a_dwell(folder, name):
    measured = sb.read(folder / "nmr2d" / name)
    acquisition = measured.acquisition
    (start,), (dwell,) = acquisition.schedules[0].start, acquisition.schedules[0].dwell
    assert start == pytest.approx(dwell / 2)
    # Echo over antiecho is twice the phase in F1, whatever the phase in F2.
    hz = np.linspace(-0.5, 0.5, 2000) / dwell
    sums = kernel(acquisition, 0, acquisition.carrier_ppm[0] + hz / acquisition.mhz[0])
    rows = measured.data @ kernel(acquisition, 1, np.linspace(7, 9.6, 300)).T
    cos, sin = rows[::2], rows[1::2]
    product = (sums @ (cos + 1j * sin)) * (sums.conj() @ (cos - 1j * sin)).conj()
    height = np.abs(product)
    peaks = np.argwhere(height == maximum_filter(height, (31, 5)))
    k, j = peaks[np.argsort(-height[tuple(peaks.T)])[:40]].T
    errors = np.linspace(-1, 1, 201)  # of the start, in dwells
    turned = np.exp(-4j * np.pi * np.outer(errors, hz[k] * dwell)) @ (product / height)[k, j]
    assert abs(errors[np.abs(turned).argmax()]) < 0.1


def test_a_counter_list_takes_the_time_of_one_count(folder):
    series = folder / "series/synuclein_r2"
    with pytest.raises(ValueError, match="count_time"):
        sb.read(series / "bruker_parameters")
    acquisition = sb.read(series / "bruker_parameters", count_time=0.028087).acquisition
    stated = sb.read_experiment(series / "derived_template.toml").acquisition
    assert acquisition.pseudo == stated.pseudo
    assert acquisition.schedules[0].times == pytest.approx(stated.schedules[0].times, rel=1e-5)
