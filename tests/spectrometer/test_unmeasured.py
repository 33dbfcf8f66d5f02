"""Points that were never measured do not reach a fit."""

import numpy as np
import pytest
from synthetic_files import WIDTH, assert_holds, peaks, write_bruker, write_pipe

import spinbound as sb

LINE = sb.Peaks(1.0, [[110.0, -240.0]], 25.0)
PLANE = sb.Acquisition([sb.uniform(32, 1e-3, hypercomplex=True), sb.uniform(64, 1e-3)], 0.05)


def read_array(tmp_path, data):
    np.save(tmp_path / "a.npy", data)
    return sb.read(tmp_path / "a.npy", dwell=[1e-3] * data.ndim, hypercomplex=data.ndim > 1)


def blank(path, header, rows, unmeasured):
    content = np.frombuffer(path.read_bytes(), np.uint8).copy()
    content[header:].reshape(rows, -1)[unmeasured] = 0
    path.write_bytes(content.tobytes())


@pytest.mark.parametrize("rounding", [0, 1e-11])
def test_an_expanded_and_zero_filled_plane_fits_as_its_measured_part(tmp_path, rounding):
    kept = [0, 1, 2, 5, 9, 14, 20, 27]
    data = np.zeros((32, 2, 128), complex)
    data[kept, :, :64] = sb.simulate(LINE, PLANE, 0).reshape(32, 2, 64)[kept]
    data += rounding * np.random.default_rng(0).normal(size=data.shape)
    measured = read_array(tmp_path, data.reshape(64, 128))
    first = measured.acquisition.schedules[0]
    assert (first.increments[:, 0].tolist(), first.grid) == (kept, (32,))
    assert measured.data.shape == (16, 64)
    fit = sb.fit(LINE, measured.acquisition, measured.data)
    assert abs(fit.model.amplitude - 1) < 3 * fit.std["amplitude"]
    assert fit.sigma == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("kind", [np.complex64, np.complex128])
def test_filling_is_found_after_a_fourier_transform_there_and_back(tmp_path, kind):
    fid = np.pad(sb.simulate(LINE, PLANE, 1)[0], (10, 54)).astype(kind)
    measured = read_array(tmp_path, np.fft.ifft(np.fft.fft(fid)))
    assert measured.acquisition.schedules[0].times[[0, -1], 0] == pytest.approx([0.010, 0.073])


@pytest.mark.parametrize("model", [(5.0, 0), (3000.0, 0), (0.0, 0), (0.0, 5000.0)])
def test_a_decay_without_noise_is_not_taken_for_filling(tmp_path, model):
    acquisition = sb.Acquisition([sb.uniform(8, 1e-3, hypercomplex=True), sb.uniform(512, 1e-3)])
    line = sb.Peaks(1.0, [[250.0, 0.0]], [[20.0, model[0] / 3]], gaussian=[[0, model[1]]])
    assert read_array(tmp_path, sb.signal(line, acquisition)).data.shape == (16, 512)


def test_an_expanded_cube_becomes_one_schedule_of_its_measured_points(tmp_path):
    path = write_pipe(tmp_path / "test.fid", ["States-TPPI", "States"], [3, 4])
    measured = np.array([[1, 1, 0, 1], [0, 1, 0, 0], [1, 0, 0, 0]], bool)
    blank(path, 2048, 48, ~measured.repeat(2, 0).repeat(2, 1).ravel())
    found = sb.read(path)
    schedule = found.acquisition.schedules[0]
    assert (schedule.increments.tolist(), schedule.grid) == (np.argwhere(measured).tolist(), (3, 4))
    assert_holds(found, peaks(3))


def test_a_series_of_expanded_planes_keeps_its_schedules_apart(tmp_path):
    delays = [0.0, 0.02, 0.05]
    path = write_pipe(tmp_path / "test.fid", ["delay", "States"], [3, 4], delays=delays)
    blank(path, 2048, 24, np.tile([0, 0, 0, 0, 1, 1, 0, 0], 3) > 0)
    found = sb.read(path, delays=delays)
    assert found.data.shape == (3, 6, 64)
    assert_holds(found, peaks(3, pseudo=0))


def test_an_increment_with_one_empty_fid_is_left_out(tmp_path):
    blank(write_bruker(tmp_path, ["echo-antiecho"], [6]) / "ser", 0, 12, [5])
    found = sb.read(tmp_path)
    assert found.acquisition.schedules[0].times[:, 0] * WIDTH[-2] == pytest.approx([0, 1, 3, 4, 5])
    assert_holds(found, peaks(2, scale=2**0.5))


@pytest.mark.parametrize(
    "text",
    [
        "time (s),real,imag\n0,1,\n1e-3,.8,\n2e-3,.4,\n",
        "t re im\n0 1\n1e-3 .8\n",
        "t;re;im\n0;;1\n1;;2",
    ],
)
def test_an_empty_column_is_refused(tmp_path, text):
    (tmp_path / "fid.csv").write_text(text)
    with pytest.raises(ValueError, match="a column is empty"):
        sb.read(tmp_path / "fid.csv", dwell=1e-3)


def test_rounding_error_in_a_series_of_expanded_planes_is_unmeasured(tmp_path):
    data = np.tile(sb.simulate(LINE, PLANE, 0), (2, 1, 1))
    data[:, 8:20] *= 1e-11
    np.save(tmp_path / "a.npy", data)
    found = sb.read(
        tmp_path / "a.npy", dwell=[None, 1e-3, 1e-3], delays=[0, 0.1], hypercomplex=False
    )
    assert found.data.shape == (2, 52, 64)
