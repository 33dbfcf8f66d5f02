"""Signs, start times and references, each pinned to a real file by plain Fourier sums."""

import shutil
from dataclasses import replace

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


def line_phases(measured, *ranges):
    """The phase of the tallest lines in each range of ppm, from that of the first."""
    times = measured.acquisition.schedules[0].times[:, 0]
    wingless = measured.data * times * np.exp(-6 * times)
    parts = [kernel(measured.acquisition, 0, np.linspace(*r, 200)) @ wingless for r in ranges]
    sums = [np.sum(part * np.abs(part) ** 2) for part in parts]
    return np.angle(np.divide(sums, sums[0]))


def test_spinsolve_gives_one_fid_in_both_formats(folder):
    native, exported = (sb.read(folder / "nmr1d/spinsolve" / name) for name in ("", "nmr_fid.dx"))
    np.testing.assert_allclose(native.data, exported.data, atol=1e-4)
    for measured in (native, exported):
        acquisition = measured.acquisition
        assert acquisition.mhz == pytest.approx([80.4871976], abs=1e-6)
        assert acquisition.carrier_ppm == pytest.approx([4.74], abs=1e-3)
        assert acquisition.schedules[0].start == pytest.approx([4e-4])
        assert top(measured, (2, 3)) + top(measured, (3.2, 4)) == pytest.approx(
            [2.7, 3.52], abs=0.02
        )
        assert abs(measured.data[0] / measured.data[1]) == pytest.approx(1, abs=0.1)


def test_oxford_ethyl_crotonate_is_in_place_and_in_phase(folder):
    measured = sb.read(folder / "nmr1d/jcamp_oxford/1h.jdx", keep=4096)
    assert measured.acquisition.schedules[0].dwell == pytest.approx([192e-6], rel=1e-6)
    middles = []  # of a triplet and a doublet, whose lines are 0.12 ppm apart
    for ppm in (np.linspace(1, 1.65, 200), np.linspace(1.65, 2.3, 200)):
        power = np.abs(kernel(measured.acquisition, 0, ppm) @ measured.data) ** 2
        middles.append(np.average(ppm, weights=power))
    assert middles == pytest.approx([1.3, 1.9], abs=0.1)
    # Taken to start at zero, the vinyl protons are more than two radians from the methyls.
    phases = line_phases(measured, (1, 1.65), (3.9, 4.7), (5.6, 6.3), (6.6, 7.6))
    assert np.abs(phases).max() < 0.2  # half a dwell


def test_jeol_chloroform_and_acetone_are_in_place_after_the_filter(folder):
    path = folder / "nmr1d/jeol/chloroform.jdf"
    measured = sb.read(path)
    assert measured.acquisition.nuclei == ("1H",)
    assert 7.2 < top(measured, (-10, 10))[0] < 8.1  # between pure chloroform and that in acetone
    # Weighting by time takes away the wings of the chloroform line.
    sharpened = replace(measured, data=measured.data * np.arange(len(measured.data)))
    assert top(sharpened, (1, 3)) == pytest.approx([2.05], abs=0.1)
    # The step of an FID reaches half its height at the sample of time zero.
    height = np.abs(sb.read(path, filter_delay=0).data[:30])
    half = np.interp(0.5, height[16:19] / height[25], [16, 17, 18])
    start, dwell = measured.acquisition.schedules[0].times[:2, 0] @ [[1, -1], [0, 1]]
    assert 16384 - len(measured.data) - start / dwell == pytest.approx(round(half))


def test_jeol_counts_each_stage_of_its_filter_and_ignores_its_titles(folder, tmp_path):
    content = bytearray((folder / "nmr1d/jeol/chloroform.jdf").read_bytes())
    content[48:52] = "試料".encode("shift_jis")
    for name, value in ((b"orders ", b"2 54 73"), (b"factors ", b"8 2")):
        place = content.index(name) - 20
        content[place : place + 16] = value.ljust(16)
    (tmp_path / "a.jdf").write_bytes(content)
    assert "time zero is at point 19.6562" in sb.read(tmp_path / "a.jdf").notes[0]


def test_tecmag_loses_its_halved_and_its_empty_points(folder):
    path = folder / "nmr1d/tecmag/1D.tnt"
    with pytest.warns(sb.SpinboundWarning, match="3 FIDs.*give delays"):
        assert sb.read(path).acquisition.pseudo == (True, False)
    measured = sb.read(path, delays=[0.1, 0.2, 0.3])
    acquisition, data = measured.acquisition, measured.data
    assert (data.shape, acquisition.nuclei[1]) == ((3, 1019), "1H")
    assert acquisition.mhz[1] == pytest.approx(14.946627)
    assert acquisition.schedules[1].times[:2, 0] == pytest.approx([2e-4, 4e-4])
    assert np.abs(data[:, 0] / data[:, 1]) == pytest.approx(1, abs=0.02)
    assert data.all()


@pytest.mark.parametrize("name", ["jeol/chloroform.jdf", "tecmag/1D.tnt"])
@pytest.mark.parametrize("keep", [10, 1500, 20_000])
def test_cut_binary_files_are_refused(folder, tmp_path, name, keep):
    (tmp_path / "a").write_bytes((folder / "nmr1d" / name).read_bytes()[:keep])
    with pytest.raises(ValueError, match="truncated"):
        sb.read(tmp_path / "a")


def test_a_cut_nuslist_is_refused_without_data_too(folder, tmp_path):
    shutil.copytree(folder / "schedules/camera_hnco", tmp_path, dirs_exist_ok=True)
    rows = (tmp_path / "nuslist").read_text().splitlines()
    (tmp_path / "nuslist").unlink()
    (tmp_path / "nuslist").write_text("\n".join(rows[:200]))
    with pytest.raises(ValueError, match=r"nuslist: .*800 FIDs, but TD counts 1,184.*truncated"):
        sb.read(tmp_path)
