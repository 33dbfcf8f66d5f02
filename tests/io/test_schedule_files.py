import numpy as np
import pytest

import spinbound as sb


@pytest.fixture
def save(tmp_path):
    def write(text, name="nuslist"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def test_the_first_column_is_next_to_the_direct_dimension(save):
    schedule = sb.read_schedule(save("0 0\n7 2\n1 3\n"), (1e-3, 1e-4), grid=(4, 8), start=(0, 5e-5))
    np.testing.assert_allclose(schedule.times, [[0, 5e-5], [2e-3, 7.5e-4], [3e-3, 1.5e-4]])


@pytest.mark.parametrize("name", ["nuslist", "sampling.sch"])
@pytest.mark.parametrize("grid", [64, (8, 16), (4, 6, 8)])
def test_round_trip(tmp_path, name, grid):
    schedule = sb.poisson_gap(20, grid, 1e-3, seed=0)[::-1]
    sb.write_schedule(tmp_path / name, schedule)
    np.testing.assert_array_equal(sb.read_schedule(tmp_path / name, 1e-3).times, schedule.times)


def test_scans_go_to_a_vclist_and_unused_points_nowhere(tmp_path):
    schedule = sb.uniform(4, 1e-3, scans=[8, 0, 2, 4])
    with pytest.warns(sb.SpinboundWarning, match="2 to 8 scans per point"):
        sb.write_schedule(tmp_path / "nuslist", schedule)
    sb.write_schedule(tmp_path / "vclist", schedule)
    assert (tmp_path / "nuslist").read_bytes() == b"0\n2\n3\n"
    assert (tmp_path / "vclist").read_bytes() == b"8\n2\n4\n"
    back = sb.read_schedule(tmp_path / "nuslist", 1e-3, scans=tmp_path / "vclist")
    assert back.scans.tolist() == [8, 2, 4]


@pytest.mark.parametrize(
    ("options", "first"), [({"base": 0}, 1), ({"base": 1}, 0), ({"grid": 8}, 0)]
)
def test_the_index_base(save, options, first):
    assert sb.read_schedule(save("1\n3\n8\n"), 1.0, **options).increments[0, 0] == first


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1\n3\n8\n", {}, "unclear whether the list counts from 0 or from 1; set base"),
        ("1\n0\n", {"base": 1}, "line 2: base is 1, but this row holds a 0"),
        ("0\n0.5\n", {}, "line 2: 0.5 is no increment"),
        ("0\n-1\n", {}, "line 2: -1 is no increment"),
        ("0\n8\n", {"grid": 8}, "line 2: this point lies beyond the grid of 8"),
        ("0\n8\n", {"grid": (8, 8)}, "1 column, but grid is for 2 dimensions"),
        ("0\n8\n", {"scans": [1, 2, 3]}, "has 2 rows"),
    ],
)
def test_bad_lists(save, text, options, message):
    with pytest.raises(ValueError, match=message):
        sb.read_schedule(save(text), 1.0, **options)


@pytest.mark.parametrize(
    ("schedule", "kind", "message"),
    [
        (sb.exponential(8, 1.0, 2.0), "nuslist", "on no grid"),
        (sb.exponential(8, 1.0, 2.0), "varian", "on no grid"),
        (sb.uniform(4, 1.0), "varian", "taken for times in seconds"),
        (sb.uniform(4, 1.0, scans=1.5), "vclist", "whole scans"),
        (sb.uniform(4, 1.0), "jeol", "format is 'jeol'"),
    ],
)
def test_a_refusal_leaves_the_old_file(save, schedule, kind, message):
    path = save("old")
    with pytest.raises(ValueError, match=message):
        sb.write_schedule(path, schedule, format=kind)
    assert path.read_text() == "old"


@pytest.mark.parametrize("name", ["camera_hnco", "camera_noesy", "metabolab_hsqc5"])
def test_real_nuslists(shared, name):
    path = shared(f"data/schedules/{name}/nuslist")
    expected = np.loadtxt(path, ndmin=2)[:, ::-1]
    np.testing.assert_array_equal(sb.read_schedule(path, 1e-4).increments, expected)


def test_increments_on_one_line_are_not_taken_for_one_point(tmp_path):
    (tmp_path / "nuslist").write_text("0 1 2 5 9 14\n")
    with pytest.raises(ValueError, match="6 numbers on one line"):
        sb.read_schedule(tmp_path / "nuslist", 1e-3)
