"""What a header shows only in part: loop orders, first times, references and lists."""

import itertools

import numpy as np
import pytest
from synthetic_files import (
    MHZ,
    WIDTH,
    assert_holds,
    edit,
    fid,
    grid_order,
    peaks,
    varian_scale,
    write_bruker,
    write_bruker_fids,
    write_pipe,
    write_records,
    write_varian,
)

import spinbound as sb

DWELL = 1 / WIDTH[-2]
TIMES = np.arange(48) / WIDTH[-1]
MODES = ["States-TPPI", "echo-antiecho"]
POINTS = [(0, 0), (3, 1), (1, 4), (2, 6)]


def rewrite(folder, order):
    sums = 8 * np.array([fid(MODES, *row, np.arange(100) / WIDTH[-1]) for row in order])
    write_bruker_fids(folder / "ser", sums, {"BYTORDA": 0, "DTYPA": 0, "NC": -3})


@pytest.mark.parametrize("turn", [1, -1])
def test_full_points_keep_each_points_fids_together(tmp_path, turn):
    write_bruker(tmp_path, MODES, [3, 4], FnTYPE=1, AQSEQ=int(turn < 0), GRPDLY=0)
    loops = itertools.product(np.ndindex(*(3, 4)[::turn]), np.ndindex(2, 2))
    rewrite(tmp_path, [(steps[::turn], parts[::turn]) for steps, parts in loops])
    assert_holds(sb.read(tmp_path), peaks(3, scale=2**0.5))


@pytest.mark.parametrize("columns", [1, -1])
def test_nus_under_312_has_f1_fastest_and_its_columns_by_the_grid(tmp_path, columns):
    write_bruker(tmp_path, MODES, [4, 7], points=POINTS, GRPDLY=0)
    edit(tmp_path / "acqus", "AQSEQ= 0", "AQSEQ= 1")
    rewrite(tmp_path, [(point, parts[::-1]) for point in POINTS for parts in np.ndindex(2, 2)])
    np.savetxt(tmp_path / "nuslist", np.array(POINTS)[:, ::columns], "%d")
    assert_holds(sb.read(tmp_path), peaks(3, scale=2**0.5))
    edit(tmp_path / "acqu3s", "NusTD= 8", "NusTD= 14")
    with pytest.warns(sb.SpinboundWarning, match="which column of nuslist"):
        sb.read(tmp_path)


def pulses(**lengths):
    return [lengths.get(f"p{n}", 0) for n in range(32)]


@pytest.mark.parametrize(
    ("delay", "parts", "dwells"),
    [
        (DWELL / 2 - 40e-6 * 4 / np.pi, 1, 0.5),
        (DWELL / 4 - 40e-6 * 2 / np.pi - 9e-6, 2, 0.5),
        (DWELL - 13e-6 * 4 / np.pi, 1, 1),
        (3e-6, 2, 0),
        (60.3 * DWELL, 2, 0),
    ],
)
def test_a_delay_and_its_pulses_give_the_start(tmp_path, delay, parts, dwells):
    timing = {"D": [delay], "IN": [DWELL / parts], "P": pulses(p1=9, p3=13, p21=40)}
    measured = sb.read(write_bruker(tmp_path, ["States"], [6], start=dwells, **timing))
    assert_holds(measured, peaks(2))


def test_an_unexplained_delay_warns_until_the_phase_or_start_settles_it(tmp_path):
    write_bruker(tmp_path, ["States"], [6], start=0.5, D=[0.37 * DWELL], IN=[DWELL])
    with pytest.warns(sb.SpinboundWarning, match="half a dwell.*give start"):
        assert_holds(sb.read(tmp_path), peaks(2))
    assert_holds(sb.read(tmp_path, start={"F1": DWELL / 2}), peaks(2))
    write_records(tmp_path / "pdata/1/proc2s", PHC1=-180)
    assert_holds(sb.read(tmp_path), peaks(2))


def test_a_far_reference_and_a_reversal_in_pdata_warn(tmp_path):
    write_records(write_bruker(tmp_path) / "pdata/1/procs", SF=MHZ[-1] * (1 + 78e-6))
    with pytest.warns(sb.SpinboundWarning, match=r"78 ppm from BF1.*is 4\.7 by BF1"):
        sb.read(tmp_path)
    assert sb.read(tmp_path, carrier_ppm=4.7).acquisition.carrier_ppm == [4.7]
    write_records(tmp_path / "pdata/1/procs", REVERSE="yes")
    with pytest.warns(sb.SpinboundWarning, match="REVERSE"):
        sb.read(tmp_path)
    assert_holds(sb.read(tmp_path, reverse=[False]), peaks(1))


def test_a_dead_time_adds_to_the_filters_offset_and_start_replaces_it(tmp_path):
    plain = sb.read(write_bruker(tmp_path, DE=6.5))
    assert "(DE, 6.5 µs)" in plain.notes[-1]
    late = sb.read(tmp_path, dead_time=6.5e-6)
    assert late.acquisition.schedules[0].start == pytest.approx([2.4 / WIDTH[-1] + 6.5e-6])
    assert not any("DE" in note for note in late.notes)
    with pytest.warns(sb.SpinboundWarning, match="start replaces .*give dead_time"):
        assert sb.read(tmp_path, start=6.5e-6).acquisition.schedules[0].start == [6.5e-6]


def test_an_unknown_filter_takes_its_delay_from_the_option(tmp_path):
    write_bruker(tmp_path, GRPDLY=None, DSPFVS=0, DECIM=16, DELAY=20.5)
    with pytest.raises(ValueError, match="give filter_delay"):
        sb.read(tmp_path)
    assert_holds(sb.read(tmp_path, filter_delay=20.5), peaks(1))


def test_a_leftover_list_can_be_ignored(tmp_path):
    write_bruker(tmp_path, ["QF"], [5], PULPROG="<jresgpprqf>")
    (tmp_path / "fq1list").write_text("2822.5\n")
    with pytest.raises(ValueError, match=r"fq1list.*ignore_lists"):
        sb.read(tmp_path)
    measured = sb.read(tmp_path, ignore_lists=True)
    assert_holds(measured, peaks(2))
    assert measured.acquisition.mhz == pytest.approx([-MHZ[-2], MHZ[-1]])


def test_n_type_peaks_come_back_from_a_table_with_positive_errors(tmp_path):
    acquisition = sb.read(write_bruker(tmp_path, ["QF"], [16], PULPROG="<cosygpqf>")).acquisition
    acquisition = acquisition.replace(sigma=100.0)
    fit = sb.fit(peaks(2), acquisition, sb.simulate(peaks(2), acquisition, 0))
    sb.write_peaks(tmp_path / "peaks.csv", fit.model, acquisition, std=fit.std)
    again = sb.read_peaks(tmp_path / "peaks.csv", acquisition)
    assert again.frequency == pytest.approx(fit.model.frequency)
    assert min(error for error in fit.table()["ppm_std"] if error is not None) > 0


@pytest.mark.parametrize(("coefficients", "sign"), [("1 0 0 1", -1), ("1 0 0 -1", 1)])
def test_varian_magnitude_data_turn_as_their_coefficients_say(tmp_path, coefficients, sign):
    fids = [fid(["QF"], *row, TIMES) for row in grid_order(["QF"], [5])]
    parameters = {"ni": 5, "f1coef": coefficients} | varian_scale(-2, "1", "dfrq", "dn")
    mhz = sb.read(write_varian(tmp_path, fids, parameters)).acquisition.mhz
    assert mhz[0] == pytest.approx(sign * MHZ[-2])


def test_varian_lsfid_is_noted_while_it_is_in_use(tmp_path):
    write_varian(tmp_path, [fid([], [], [], TIMES)], {"lsfid": 3})
    assert "give start=-0.0006 and skip=3" in sb.read(tmp_path).notes[0]
    edit(
        tmp_path / "procpar", "lsfid 1 1 1e+18 -1e+18 0 2 1 0 1", "lsfid 1 1 1e+18 -1e+18 0 2 1 0 0"
    )
    assert not sb.read(tmp_path).notes


def test_alternate_replaces_what_a_pipe_header_says(tmp_path):
    for flag in (0, 2):
        path = write_pipe(tmp_path / "test.fid", ["States-TPPI"], [5], FDF1AQSIGN=flag)
        assert_holds(sb.read(path, alternate={"F1": True}), peaks(2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alternate": [True, True]}, "F2 is not one"),
        ({"start": {"F3": 0}}, "from F1 to F2"),
        ({"start": 1e-3, "dead_time": 1e-5}, "keep one"),
        ({"count_time": 0.01}, "needs a Bruker series with a vclist"),
        ({"filter_delay": -1}, "counts points from 0"),
    ],
)
def test_options_that_do_not_apply_are_refused(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        sb.read(write_bruker(tmp_path, ["States"], [6]), **options)
