import numpy as np
import pytest
from synthetic_files import (
    DECAY,
    FREQUENCY,
    MHZ,
    WIDTH,
    assert_holds,
    assert_scale,
    edit,
    peaks,
    write_bruker,
    write_bruker_fids,
    write_records,
)

import spinbound as sb

INTEGERS = {"BYTORDA": 0, "DTYPA": 0, "NC": -3}
POINTS_3D = [(0, 0), (3, 1), (1, 4), (2, 2), (4, 3)]
POINTS_4D = [(1, 0, 2), (0, 0, 0), (2, 3, 1), (1, 2, 4)]


def model(modes, **options):
    """Unitary mixing leaves √2 in the amplitude for each echo-antiecho dimension."""
    return peaks(len(modes) + 1, scale=2 ** (modes.count("echo-antiecho") / 2), **options)


def noted(measured, words):
    return any(words in note for note in measured.notes)


@pytest.mark.parametrize("storage", [{}, {"BYTORDA": 1}, {"DTYPA": 2, "NC": 0}, {"TD": 256}])
def test_one_fid_is_an_average_with_the_filter_fraction_in_its_start(tmp_path, storage):
    measured = sb.read(write_bruker(tmp_path, **storage))
    assert_holds(measured, peaks(1))
    assert_scale(measured.acquisition)
    (schedule,) = measured.acquisition.schedules
    assert schedule.start * WIDTH[-1] == pytest.approx([14 - 11.6])
    assert schedule.grid == (storage.get("TD", 200) // 2 - 14,)
    assert (schedule.scans == 8).all()
    assert measured.format == "Bruker"


def test_an_unpadded_fid_and_any_file_of_the_folder_are_read(tmp_path):
    fid = write_bruker(tmp_path) / "fid"
    fid.write_bytes(fid.read_bytes()[:800])
    for name in ("fid", "acqus"):
        assert_holds(sb.read(str(tmp_path / name)), peaks(1))


def test_old_firmware_takes_its_delay_from_the_table(tmp_path):
    write_bruker(tmp_path, GRPDLY=-1, DSPFVS=12, DECIM=16, DELAY=71.625)
    assert_holds(sb.read(tmp_path), peaks(1))


def test_analogue_data_keep_every_point(tmp_path):
    measured = sb.read(write_bruker(tmp_path, GRPDLY=-1, DIGMOD=0, DELAY=0))
    assert measured.data.shape == (100,)
    assert_holds(measured, peaks(1))


def test_what_is_left_of_a_real_filters_ringing_hardly_biases_an_amplitude(tmp_path):
    # Oversample by 16, filter with a windowed sinc of 67.75 points' delay, and decimate.
    rate, delay, points = 2j * np.pi * FREQUENCY[0, -1] - DECAY[0, -1], 67.75, 1024
    lags = np.arange(-16 * delay, 16 * delay + 1) / 16
    fine = 1e5 * np.exp(rate * np.arange(16 * points) / (16 * WIDTH[-1]))
    filtered = np.convolve(fine, np.sinc(lags) * np.kaiser(len(lags), 8) / 16)[::16][:points]
    write_bruker(tmp_path, TD=2 * points, GRPDLY=delay, NS=1)
    write_bruker_fids(tmp_path / "fid", filtered[None].copy(), INTEGERS)
    measured = sb.read(tmp_path)
    line = np.exp(rate * measured.acquisition.schedules[0].times[:, 0])
    assert np.vdot(line, measured.data) / np.vdot(line, line) == pytest.approx(1e5, rel=1e-3)


@pytest.mark.parametrize(
    ("modes", "sizes"),
    [
        (["States"], [6]),
        (["States-TPPI"], [6]),
        (["echo-antiecho"], [6]),
        (["States-TPPI", "echo-antiecho"], [3, 4]),
        (["echo-antiecho", "States-TPPI"], [4, 3]),
        (["States", "echo-antiecho", "States-TPPI"], [2, 3, 4]),
    ],
)
def test_full_grids_have_cos_and_sin_rows_along_each_axis(tmp_path, modes, sizes):
    measured = sb.read(write_bruker(tmp_path, modes, sizes))
    assert measured.data.shape == (*(2 * n for n in sizes), 86)
    assert_holds(measured, model(modes))
    assert_scale(measured.acquisition)
    scans = [set(schedule.scans) for schedule in measured.acquisition.schedules]
    assert scans == [{8}] + [{1}] * len(modes)


def test_the_acquisition_order_312_is_sorted_out(tmp_path):
    modes = ["States-TPPI", "echo-antiecho"]
    assert_holds(sb.read(write_bruker(tmp_path, modes, [3, 4], AQSEQ=1)), model(modes))


@pytest.mark.parametrize(
    ("modes", "sizes", "points"),
    [
        (["States-TPPI"], [16], [(0,), (7,), (2,), (13,), (7,)]),
        (["States-TPPI", "echo-antiecho"], [6, 5], POINTS_3D),
        (["echo-antiecho", "States-TPPI", "States-TPPI"], [4, 5, 6], POINTS_4D),
    ],
)
def test_nus_rows_go_point_by_point_in_the_order_measured(tmp_path, modes, sizes, points):
    measured = sb.read(write_bruker(tmp_path, modes, sizes, points=points))
    schedule = measured.acquisition.schedules[0]
    assert schedule.increments.tolist() == [list(point) for point in points]
    assert schedule.grid == tuple(sizes)
    assert_holds(measured, model(modes))
    assert_scale(measured.acquisition)


def test_a_nuslist_counts_without_the_flag_only_when_its_length_fits(tmp_path):
    write_bruker(tmp_path / "a", ["States"], [16], points=[(0,), (5,), (9,)], FnTYPE=None)
    assert_holds(sb.read(tmp_path / "a"), peaks(2))
    (write_bruker(tmp_path / "b", ["States"], [6]) / "nuslist").write_text("0\n3\n")
    measured = sb.read(tmp_path / "b")
    assert_holds(measured, peaks(2))
    assert noted(measured, "ignored nuslist")


def test_echo_antiecho_rows_keep_the_noise_of_one_scan(tmp_path):
    write_bruker(tmp_path, ["echo-antiecho"], [64], NS=16, TD=256)
    scans = np.random.default_rng(0).normal(0, 50, (16, 128, 256)).view(np.complex128)
    write_bruker_fids(tmp_path / "ser", scans.sum(axis=0), INTEGERS)
    measured = sb.read(tmp_path)
    sigma = measured.data.real.std() * np.sqrt(measured.acquisition.schedules[0].scans[0])
    assert sigma == pytest.approx(50, rel=0.02)


@pytest.mark.parametrize("measured_fids", [8, 7])
def test_non_uniform_averaging_takes_its_scans_from_the_option(tmp_path, measured_fids):
    points, scans = [(0,), (5,), (9,), (2,)], [4, 16, 8, 2]
    write_bruker(tmp_path, ["States-TPPI"], [16], points=points, NS=1, DTYPA=2)
    sums = np.fromfile(tmp_path / "ser").reshape(8, -1) * np.repeat(scans, 2)[:, None]
    sums[measured_fids:] = 0
    sums.tofile(tmp_path / "ser")
    (tmp_path / "vclist").write_text("4\n16\n8\n2\n")
    assert noted(sb.read(tmp_path), "vclist is not applied")
    measured = sb.read(tmp_path, scans=scans)
    assert measured.acquisition.schedules[0].scans.tolist() == scans[: measured_fids // 2]
    assert_holds(measured, peaks(2))


def test_qf_is_complex_and_warns_of_its_sign(tmp_path):
    write_bruker(tmp_path, ["QF"], [5])
    with pytest.warns(sb.SpinboundWarning, match="F1 has one FID per increment"):
        measured = sb.read(tmp_path)
    assert measured.acquisition.hypercomplex == (False, False)
    assert_holds(measured, peaks(2))


def test_a_vdlist_is_a_pseudo_schedule_in_seconds(tmp_path):
    delays = [0.05, 0.02, 3e-4, 0.01]
    write_bruker(tmp_path, ["delay"], [4], delays=delays)
    (tmp_path / "vdlist").write_text("0.05s \n20m\n300u\n\n1e-2\n")
    measured = sb.read(tmp_path)
    assert measured.acquisition.pseudo == (True, False)
    assert measured.acquisition.schedules[0].times[:, 0] == pytest.approx(delays)
    assert_holds(measured, peaks(2, pseudo=0))
    with pytest.raises(ValueError, match="a delay cannot be negative"):
        sb.read(tmp_path, delays=np.negative(delays))
    (tmp_path / "vdlist").write_text("0.05s \n20m\n300u\n")
    with pytest.warns(sb.SpinboundWarning, match="3 delays for 4 rows.*cut short"):
        sb.read(tmp_path)


def test_a_corrected_dwell_also_scales_the_filter_delay(tmp_path):
    stated = sb.read(write_bruker(tmp_path, [], [])).acquisition.schedules[0]
    doubled = sb.read(tmp_path, dwell=2 * stated.dwell[0]).acquisition.schedules[0]
    assert stated.times[0] > 0
    np.testing.assert_allclose(doubled.times, 2 * stated.times)


@pytest.mark.parametrize("pseudo", [0, 1])
def test_a_series_of_planes_with_a_counter_list_needs_its_delays(tmp_path, pseudo):
    modes, delays = np.roll(["delay", "States-TPPI"], pseudo).tolist(), [0.0, 0.03, 0.01]
    (write_bruker(tmp_path, modes, [3, 3], delays=delays) / "vclist").write_text("0\n6\n2\n")
    with pytest.raises(ValueError, match=r"ser: F. is a series \(it has a vclist\).*give delays"):
        sb.read(tmp_path)
    assert_holds(sb.read(tmp_path, delays=delays), peaks(3, pseudo=pseudo))


def test_a_half_dwell_delay_goes_into_start(tmp_path):
    step = 1 / (2 * WIDTH[-2])
    measured = sb.read(write_bruker(tmp_path, ["States"], [6], start=0.5, D=[step / 2], IN=[step]))
    assert measured.acquisition.schedules[0].start == pytest.approx([step])
    assert_holds(measured, peaks(2))


def test_a_stale_width_and_a_calibrated_reference_are_honoured(tmp_path):
    write_bruker(tmp_path, ["States"], [6])
    edit(tmp_path / "acqu2s", "SW_h= 2500.0", "SW_h= 6009.6")
    write_records(tmp_path / "pdata/1/procs", SF=MHZ[-1] * (1 + 0.1e-6))
    write_records(tmp_path / "pdata/1/proc2s", SF=500.13)  # left from another experiment
    measured = sb.read(tmp_path)
    assert_holds(measured, peaks(2))
    assert measured.acquisition.carrier_ppm == pytest.approx([118.0, 4.6], abs=1e-5)
    assert noted(measured, "SW_h is stale")


def test_an_undefined_mode_comes_from_mc2(tmp_path):
    edit(write_bruker(tmp_path, ["States-TPPI"], [6]) / "acqu2s", "FnMODE= 5", "FnMODE= 0")
    with pytest.raises(ValueError, match=r"acqu2s: FnMODE .* undefined"):
        sb.read(tmp_path)
    write_records(tmp_path / "pdata/1/proc2s", MC2=4)
    assert_holds(sb.read(tmp_path), peaks(2))


def test_one_plane_of_a_3d_experiment_has_two_dimensions(tmp_path):
    write_bruker(tmp_path, ["States"], [6], PARMODE=2)
    (tmp_path / "acqu3s").write_text((tmp_path / "acqu2s").read_text())
    edit(tmp_path / "acqu3s", "$TD= 12", "$TD= 1")
    assert_holds(sb.read(tmp_path), peaks(2))


def stop_after(ser, fids):
    content = ser.read_bytes()
    ser.write_bytes(content[: 1024 * fids].ljust(len(content), b"\0"))


@pytest.mark.parametrize("td", [12, 7, 6])
def test_a_stopped_run_keeps_its_whole_increments(tmp_path, td):
    stop_after(write_bruker(tmp_path, ["States-TPPI"], [6]) / "ser", 7)
    edit(tmp_path / "acqu2s", "$TD= 12", f"$TD= {td}")
    measured = sb.read(tmp_path)
    assert len(measured.data) == 6
    assert_holds(measured, peaks(2))


def test_stopped_3d_and_nus_runs_keep_whole_planes_and_points(tmp_path):
    modes = ["States-TPPI", "States"]
    stop_after(write_bruker(tmp_path / "full", modes, [3, 4]) / "ser", 41)
    stop_after(write_bruker(tmp_path / "nus", modes, [6, 5], points=POINTS_3D) / "ser", 14)
    short = write_bruker(tmp_path / "short", modes, [6, 5], points=POINTS_3D)
    (short / "ser").write_bytes((short / "ser").read_bytes()[: 12 * 1024])
    edit(short / "acqu2s", "$TD= 20", "$TD= 12")
    for name, shape in (("full", (4, 8, 86)), ("nus", (12, 86)), ("short", (12, 86))):
        measured = sb.read(tmp_path / name)
        assert measured.data.shape == shape
        assert_holds(measured, peaks(3))
        assert noted(measured, "the run stopped")


def test_parameters_alone_give_the_same_acquisition(tmp_path):
    whole = sb.read(write_bruker(tmp_path, ["States", "States"], [6, 5], points=POINTS_3D))
    (tmp_path / "ser").unlink()
    alone = sb.read(tmp_path)
    assert alone.data is None
    assert repr(alone.acquisition) == repr(whole.acquisition)
    assert repr(alone).startswith("Bruker: parameters only\nAcquisition: data of shape (20, 86)")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("acqu2s", "FnMODE= 4", "FnMODE= 3", "acqu2s: the quadrature mode TPPI"),
        ("acqu2s", "FnMODE= 4", "FnMODE= 2", "acqu2s: the quadrature mode QSEC"),
        ("acqus", "AQ_mod= 3", "AQ_mod= 2", "acqus: AQ_mod .*sequential"),
        ("acqus", "DTYPA= 0", "DTYPA= 1", "acqus: DTYPA"),
        ("acqus", "DTYPA= 0", "DTYPA= 2", "ser: .*truncated"),
        ("acqus", "PARMODE= 1", "PARMODE= 0", "ser: acqus describes a 1-D"),
        ("acqus", "PARMODE= 1", "PARMODE= 2", "acqu3s: the file is missing"),
        ("acqus", "PARMODE= 1", "PARMODE= 5", "acqus: PARMODE"),
        ("acqus", "FnTYPE= 0", "FnTYPE= 2", "nuslist: the file is missing"),
        ("acqus", "##$SW_h", "##$OTHER", "acqus: the parameter SW_h is missing"),
        ("acqus", "SW_h= 5000.0", "SW_h= 0", "acqus: SW_h is '0': it must be positive"),
        ("acqus", "NS= 8", "NS= many", "acqus: NS is 'many'"),
        ("acqus", "GRPDLY= 11.6", "GRPDLY= -1", "acqus: .*not known for DSPFVS 20"),
        ("acqus", "GRPDLY= 11.6", "GRPDLY= 1e9", "ser: .*nothing is left"),
        ("acqus", "##END=", "", "acqus: .*truncated"),
        ("acqus", "$TD= 200", "$TD= 99999999999999", "ser: it claims 49,999,999,999,999 points"),
        ("acqu2s", "$TD= 12", "$TD= 8000000", "ser: .*8000000 FIDs .*truncated"),
        ("acqu2s", "$TD= 12", "$TD= 10", "ser: .*does not match its parameters"),
        ("acqu2s", "$TD= 12", "$TD= 0", "acqu2s: TD is 0"),
    ],
)
def test_bad_parameters_are_refused_by_name(tmp_path, name, old, new, message):
    edit(write_bruker(tmp_path, ["States"], [6]) / name, old, new)
    with pytest.raises(ValueError, match=message):
        sb.read(tmp_path)


@pytest.mark.parametrize(("td", "message"), [(7, "no whole number"), (6, "does not match")])
def test_a_wrong_inner_size_is_never_taken_for_a_stopped_run(tmp_path, td, message):
    write_bruker(tmp_path, ["States", "States"], [2, 4])
    edit(tmp_path / "acqu2s", "$TD= 8", f"$TD= {td}")
    with pytest.raises(ValueError, match=message):
        sb.read(tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda content: content[:6144],
            "ser: it has 6,144 bytes, but needs 12,288 .*: it is truncated",
        ),
        (lambda content: content[:-5], "ser: .*truncated"),
        (lambda content: b"", "ser: .*the file is empty"),
        (lambda content: bytes(len(content)), "ser: it holds only zeros"),
        (lambda content: content[:1024].ljust(12288, b"\0"), "ser: .*before one increment"),
    ],
)
def test_bad_data_are_refused_by_name(tmp_path, change, message):
    ser = write_bruker(tmp_path, ["States"], [6]) / "ser"
    ser.write_bytes(change(ser.read_bytes()))
    with pytest.raises(ValueError, match=message):
        sb.read(tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0\n1\n", "nuslist: it has 1 column, but the experiment has 2"),
        ("0 0\n1 -1\n", "nuslist, line 2: -1 is no increment"),
        ("0 0\n1 2\n", "ser: .*does not match"),
        ("0 0\n1 999999999\n", "ser: it claims 1,000,000,000 points"),
    ],
)
def test_a_nuslist_that_does_not_fit_is_refused(tmp_path, content, message):
    write_bruker(tmp_path, ["States", "States"], [6, 5], points=POINTS_3D)
    (tmp_path / "nuslist").write_text(content)
    with pytest.raises(ValueError, match=message):
        sb.read(tmp_path)


def test_processed_data_and_a_folder_of_experiments_are_refused(tmp_path):
    write_records(write_bruker(tmp_path / "10") / "pdata/1/procs", SF=MHZ[-1])
    (tmp_path / "10/pdata/1/1r").write_bytes(bytes(64))
    for name in ("pdata", "pdata/1", "pdata/1/1r"):
        with pytest.raises(ValueError, match="processed spectrum"):
            sb.read(tmp_path / "10" / name)
    with pytest.raises(ValueError, match="one of its files or experiments: 10"):
        sb.read(tmp_path)


def test_parameters_alone_take_scans_for_each_increment(tmp_path):
    (write_bruker(tmp_path, ["States"], [3]) / "ser").unlink()
    assert sb.read(tmp_path, scans=[8, 4, 2]).acquisition.schedules[0].scans.tolist() == [8, 4, 2]
