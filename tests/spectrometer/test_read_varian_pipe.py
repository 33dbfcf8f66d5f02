import itertools

import numpy as np
import pytest
from synthetic_files import (
    WIDTH,
    assert_holds,
    assert_scale,
    edit,
    fid,
    grid_order,
    nus_order,
    peaks,
    varian_scale,
    write_increments,
    write_pipe,
    write_varian,
)

import spinbound as sb

TIMES = np.arange(48) / WIDTH[-1]
PLANE = {"ni": 5, "phase": [1, 2], "array": "phase"} | varian_scale(-2, "1", "dfrq", "dn")
CUBE = PLANE | {"ni2": 3, "phase2": [1, 2]} | varian_scale(-3, "2", "dfrq2", "dn2")


def plane(mode="States-N", start=0.0):
    return [fid([mode], *row, TIMES, start) for row in grid_order([mode], [5])]


@pytest.mark.parametrize(("kind", "scale"), [(">f4", 0), (">i4", 0), (">i2", 5)])
def test_varian_fid_is_conjugated_scaled_and_averaged(tmp_path, kind, scale):
    expected = fid([], [], [], TIMES)
    measured = sb.read(write_varian(tmp_path, [expected], {}, kind=kind, scale=scale))
    np.testing.assert_allclose(measured.data, expected, atol=2**scale / 4)
    assert_scale(measured.acquisition)
    assert (measured.acquisition.schedules[0].scans == 4).all()


@pytest.mark.parametrize(
    ("coefficients", "mode", "scale"),
    [
        ("", "States-N", 1),
        ("1 0 0 0 0 0 -1 0", "States-N", 1),
        ("1 0 0 0 0 0 1 0", "States", 1),
        ("1 0 1 0 0 -1 0 1", "antiecho-echo", 2**0.5),
        ("1 0 1 0 0 1 0 -1", "echo-antiecho", 2**0.5),
    ],
)
def test_varian_quadrature_follows_f1coef(tmp_path, coefficients, mode, scale):
    measured = sb.read(write_varian(tmp_path, plane(mode), PLANE | {"f1coef": coefficients}))
    assert_holds(measured, peaks(2, scale=scale))
    assert_scale(measured.acquisition)


def test_varian_half_dwell_flag_goes_into_start(tmp_path):
    write_varian(tmp_path, plane(start=0.5), PLANE | {"f1180": "y"})
    assert_holds(sb.read(tmp_path), peaks(2))


@pytest.mark.parametrize("array", ["phase,phase2", "phase2,phase"])
def test_varian_3d_runs_its_array_inside_the_increments(tmp_path, array):
    turn = 1 if array == "phase2,phase" else -1
    rows = itertools.product(np.ndindex(3, 5), np.ndindex(2, 2))
    fids = [fid(["States-N"] * 2, steps, parts[::turn], TIMES) for steps, parts in rows]
    measured = sb.read(write_varian(tmp_path, fids, CUBE | {"array": array}))
    assert measured.data.shape == (6, 10, 48)
    assert_holds(measured, peaks(3))
    assert_scale(measured.acquisition)


def test_varian_sparse_sampling_follows_its_list(tmp_path):
    modes, points = ["States-N"] * 2, [(0, 0), (2, 1), (1, 4)]
    fids = [fid(modes, steps, parts[::-1], TIMES) for steps, parts in nus_order(modes, points)]
    write_varian(tmp_path, fids, CUBE | {"array": "phase,phase2", "sampling": "sparse"})
    write_increments(tmp_path / "sampling.sch", points)
    measured = sb.read(tmp_path)
    assert measured.acquisition.schedules[0].grid == (3, 5)
    assert_holds(measured, peaks(3))


def test_varian_arrayed_delay_is_a_pseudo_schedule_with_its_own_scans(tmp_path):
    delays, scans = [0.0, 0.04, 0.01], [2, 8, 4]
    fids = [fid(["delay"], [k], [0], TIMES, delays=delays) for k in range(3)]
    write_varian(tmp_path, fids, {"array": "(d2,nt)", "d2": delays}, scans=scans)
    measured = sb.read(tmp_path)
    assert measured.acquisition.schedules[0].scans.tolist() == scans
    assert_holds(measured, peaks(2, pseudo=0))


def test_varian_interleaved_planes_are_sorted_out(tmp_path):
    delays, modes = [0.01, 0.05, 0.02], ["States-N", "delay"]
    rows = np.ndindex(5, 3, 2)
    fids = [fid(modes, [k, d], [part, 0], TIMES, delays=delays) for k, d, part in rows]
    parameters = PLANE | varian_scale(-3, "1", "dfrq", "dn")
    write_varian(tmp_path, fids, parameters | {"array": "relaxT,phase", "relaxT": delays})
    assert_holds(sb.read(tmp_path), peaks(3, pseudo=1))


def test_varian_stopped_run_and_parameters_alone(tmp_path):
    measured = sb.read(write_varian(tmp_path, plane()[:7], PLANE))
    assert len(measured.data) == 6
    assert_holds(measured, peaks(2))
    (tmp_path / "fid").unlink()
    alone = sb.read(tmp_path / "procpar")
    assert (alone.data, alone.acquisition.shape) == (None, (10, 48))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"phase": 3, "array": ""}, "procpar: phase .*TPPI"),
        ({"phase": [1, 2, 3, 4]}, "procpar: phase .*one or two FIDs"),
        ({"f1coef": "1 0 1 0 1 0 1 0"}, "procpar: f1coef .*neither States nor echo-antiecho"),
        ({"array": ""}, "procpar: array .*does not agree with phase"),
        ({"np": 64}, "fid: .*np 96, but procpar .*np 64: the files do not match"),
        ({"ni": 4}, "fid: its header claims 10 FIDs"),
        ({"ni": 1e12}, "fid: it claims 1,000,000,000,000 points"),
        ({"array": "gzlvl1,phase", "gzlvl1": [1, 2]}, r"\(gzlvl1 is arrayed\).*give delays"),
    ],
)
def test_varian_bad_parameters_are_refused_by_name(tmp_path, changes, message):
    fids = plane() * (2 if "gzlvl1" in changes else 1)
    with pytest.raises(ValueError, match=message):
        sb.read(write_varian(tmp_path, fids, PLANE | changes))


@pytest.mark.parametrize("name", ["fid", "procpar"])
@pytest.mark.parametrize("keep", [0, 20, 95])
def test_varian_cut_files_are_refused(tmp_path, name, keep):
    path = write_varian(tmp_path, plane(), PLANE) / name
    path.write_bytes(path.read_bytes()[:keep])
    with pytest.raises(ValueError, match=f"{name}: .*(truncated|empty)"):
        sb.read(tmp_path)


def test_varian_spectrum_and_enormous_header_are_refused(tmp_path):
    with pytest.raises(ValueError, match="fid: this is a processed spectrum"):
        sb.read(write_varian(tmp_path, plane(), PLANE, status=0x2))
    path = write_varian(tmp_path, plane(), PLANE) / "fid"
    path.write_bytes((8_000_000).to_bytes(4) + path.read_bytes()[4:])
    edit(tmp_path / "procpar", "\n1 5\n", "\n1 4000000\n")
    with pytest.raises(ValueError, match=r"fid: .*8000000 FIDs .*truncated"):
        sb.read(tmp_path)


@pytest.mark.parametrize(
    ("modes", "sizes", "options"),
    [
        ([], [], {}),
        ([], [], {"kind": ">f4"}),
        ([], [], {"FDDMXVAL": 11.625}),
        (["States"], [5], {}),
        (["States-N"], [5], {}),
        (["States-TPPI", "States"], [3, 4], {}),
        (["States", "States-N", "States-TPPI"], [2, 3, 4], {}),
    ],
)
def test_pipe_streams_undo_what_the_transform_would(tmp_path, modes, sizes, options):
    measured = sb.read(write_pipe(tmp_path / "test.fid", modes, sizes, **options))
    assert_holds(measured, peaks(len(modes) + 1))
    assert_scale(measured.acquisition)


def test_pipe_real_dimension_needs_its_delays(tmp_path):
    delays = [0.0, 0.02, 0.05]
    path = write_pipe(tmp_path / "test.fid", ["delay", "States"], [3, 4], delays=delays)
    with pytest.raises(ValueError, match=r"test\.fid: F1 is a series.*3 values"):
        sb.read(path)
    assert_holds(sb.read(path, delays=delays), peaks(3, pseudo=0))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"FDF2FTFLAG": 1}, r"processed spectrum \(a dimension is transformed"),
        ({"FDF1APODCODE": 1}, "apodised"),
        ({"FDF2ZF": -1}, "zero-filled"),
        ({"FDTRANSPOSED": 1}, "transposed"),
        ({"FDF2QUADFLAG": 1}, "real or sequential"),
        ({"FDF1QUADFLAG": 1, "FD2DPHASE": 1}, "quadrature mode TPPI"),
        ({"FDDIMCOUNT": 3}, "one plane of a 3-D series.*xyz2pipe"),
        ({"FDSIZE": 1e12}, "it claims 1,000,000,000,000 points"),
        ({"FDSIZE": 4e6, "FDSPECNUM": 4e6}, "truncated"),
        ({"FDSPECNUM": 8}, "does not match"),
        ({"FDF2SW": np.nan}, "FDF2SW is 'nan'"),
    ],
)
def test_pipe_bad_headers_are_refused_by_name(tmp_path, changes, message):
    with pytest.raises(ValueError, match=r"test\.fid: .*" + message):
        sb.read(write_pipe(tmp_path / "test.fid", ["States"], [5], **changes))


@pytest.mark.parametrize("keep", [100, 2048, 2500])
def test_pipe_cut_files_are_refused(tmp_path, keep):
    path = write_pipe(tmp_path / "test.fid")
    path.write_bytes(path.read_bytes()[:keep])
    with pytest.raises(ValueError, match=r"test\.fid: .*truncated"):
        sb.read(path)


@pytest.mark.parametrize(
    ("label", "nucleus"),
    [("1Hx", "1H"), ("15Ny", "15N"), ("13CO", "13C"), ("H2", "2H"), ("Cl35", "35Cl"), ("F1", None)],
)
def test_pipe_labels_name_their_nuclei(tmp_path, label, nucleus):
    path = write_pipe(tmp_path / "test.fid", FDF2LABEL=label)
    assert sb.read(path).acquisition.nuclei == (nucleus,)


@pytest.mark.parametrize("encoding", ["cp1252", "gbk", "utf-16"])
def test_varian_sample_names_may_be_in_any_encoding(tmp_path, encoding):
    write_varian(tmp_path, plane(), PLANE | {"samplename": "Müller 25°C"})
    before, procpar = sb.read(tmp_path), tmp_path / "procpar"
    procpar.write_text(procpar.read_text() + "\n \n", encoding)
    assert repr(sb.read(tmp_path)) == repr(before)
