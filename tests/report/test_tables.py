import csv
import io
import json
import math
import os
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spinbound as sb
from spinbound._files import write_whole
from spinbound.report.export import unguarded
from spinbound.report.parameters import parameter_table
from spinbound.report.rounding import significant, to_error
from spinbound.report.table import Column, Table

COLUMNS = ["label", Column("value", error="std"), Column("std", style="error")]


def table_of(*rows):
    return Table("Title", COLUMNS, rows, ["A note."], kind="test", facts={"sigma": 0.1})


def csv_rows(table):
    return list(csv.DictReader(io.StringIO(table.to_csv())))


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0.012, "1.235"),
        (1.23456, 0.0996, "1.23"),
        (39112345.0, 25000.0, "39112000"),
        (-0.0004, 0.3, "0.00"),
        (1.23456e-12, 2e-15, "1.2346e-12"),
        (1.23456e12, 2e9, "1.2346e+12"),
        (120.0, 0.0, "120"),
        (1 / 3, math.inf, "0.333333"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert to_error(value, error) == text


@settings(derandomize=True, max_examples=300)
@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_rounding_moves_a_value_by_far_less_than_its_error(value, error):
    assert abs(float(to_error(value, error)) - value) <= 0.051 * error + 1e-14 * abs(value)
    assert float(significant(error, 2)) == pytest.approx(error, rel=0.05, abs=0)


def test_text_is_aligned():
    assert str(table_of(("a", 1.23456, 0.012), ("long", -10.5, 2.0))).splitlines() == [
        "Title",
        "label  value    std",
        "-----  -----  -----",
        "a      1.235  0.012",
        "long   -10.5    2.0",
        "A note.",
    ]


def test_only_repr_and_the_notebook_shorten_a_long_table():
    table = table_of(*((f"p{k}.", float(k), 1.0) for k in range(500)))
    for short in (repr(table), table._repr_html_()):
        assert "p499." in short
        assert "p250." not in short
        assert "40 of 500 rows" in short
    for whole in (str(table), table.to_html(), table.to_csv(), table.to_json()):
        assert "p250." in whole


def test_exports_keep_full_precision_and_name_their_format():
    table = table_of(("a", np.float64(1 / 3), math.inf))
    assert csv_rows(table) == [
        {
            "label": "a",
            "value": repr(1 / 3),
            "std": "inf",
            "sigma": "0.1",
            "format": "spinbound-test/1",
        }
    ]
    document = json.loads(table.to_json(), parse_constant=pytest.fail)
    assert (document["format"], document["version"]) == ("spinbound-test", 1)
    assert document["rows"] == [{"label": "a", "value": 1 / 3, "std": "Infinity"}]


@pytest.mark.parametrize("label", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", "'quoted"])
def test_a_label_is_no_formula_in_csv(label):
    (row,) = csv_rows(table_of((label, -1.0, 1.0)))
    assert row["label"] == "'" + label
    assert unguarded(row["label"]) == label
    assert row["value"] == "-1.0"


def test_html_escapes_all_text():
    page = Table("<b>", ["<i>"], [["<script>é"]], ["<u>"]).to_html()
    assert not any(tag in page for tag in ("<b>", "<i>", "<script>", "<u>"))
    assert "&lt;script&gt;&#233;" in page


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "utf-8"])
def test_printing_survives_the_terminal(monkeypatch, encoding):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", terminal)
    print(table_of(("Hα é ±\x1b[31m\n", 1.0, 0.1), ("b", 2.0, 0.1)))
    terminal.seek(0)
    lines = terminal.read().splitlines()
    assert "\x1b" not in lines[3]
    assert len(lines[2]) == len(lines[3]) == len(lines[4])


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "result.csv"
    path.write_text("old")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"result\.csv: cannot write it: No space"):
        table_of(("a", 1.0, 0.1)).to_csv(path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name == "nt", reason="needs links and POSIX modes")
def test_writing_keeps_a_link_and_the_mode(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    write_whole(link, "new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o640)


def by_name(model, acquisitions, std, **options):
    table = parameter_table(
        model, acquisitions, np.broadcast_to(std, model._values.shape), title="", **options
    )
    return {row["name"]: row for row in json.loads(table.to_json())["rows"]}, table


def test_parameters_have_units_intervals_and_ppm():
    peaks = sb.Peaks(2.0, [[81.0, -400.0]], 20.0, labels=["G4"])
    acq = sb.Acquisition([sb.uniform(8, 1e-3)] * 2, mhz=[81, 800], carrier_ppm=[118, 4.7])
    rows, table = by_name(peaks, (acq,), [0.1, 0.0, 0.81, 8.0, math.inf, 1.0], confidence=0.99)
    assert rows["amplitude[0]"]["relative"] == 0.05
    assert rows["amplitude[0]"]["high"] == pytest.approx(2 + 0.25758293)
    direct = rows["frequency[0,1]"]
    assert (direct["label"], direct["parameter"], direct["unit"]) == ("G4", "frequency F2", "Hz")
    assert (direct["ppm"], direct["ppm_std"]) == pytest.approx((4.2, 0.01))
    lines = str(table).splitlines()
    assert "99% low" in lines[0]
    assert lines[3].endswith("fixed")
    assert lines[6].endswith("undetermined")


def test_each_model_kind_gets_its_own_ppm_scale():
    def scale(mhz):
        return sb.Acquisition(sb.uniform(8, 1e-3), mhz=mhz, carrier_ppm=1.0)

    peaks = sb.Peaks(1.0, [100.0], 5.0)
    joint = sb.Joint({"a": peaks, "b": peaks}).link("a.decay", to="heat", value=1.0, slope=1.0)
    rows, _ = by_name(joint, (scale(100), scale(50)), 1.0)
    assert [rows[n]["ppm"] for n in ("a.frequency[0,0]", "b.frequency[0,0]", "heat")] == [
        2,
        3,
        None,
    ]
    assert by_name(peaks, (scale(100), scale(50)), 1.0)[0]["frequency[0,0]"]["ppm"] is None

    basis = sb.Metabolites(np.ones((2, 8)), 1.0, 5.0, shift=10.0).add_peaks(peaks)
    rows, _ = by_name(basis, (scale(100),), 1.0)
    assert set(rows) == set(basis._layout.names)
    assert (rows["shift[1]"]["ppm"], rows["peaks.frequency[0,0]"]["ppm"]) == (0.1, 2)

    train = sb.EchoTrain(1.0, [100.0, 200.0], 5.0, None, 1.0, centre=0.0)
    acq = sb.Acquisition([sb.uniform(8, 1e-3)] * 2, mhz=[1, 50], carrier_ppm=0.0)
    assert by_name(train, (acq,), 1.0)[0]["frequency[1]"]["ppm"] == 4


def test_confidence_is_a_fraction():
    with pytest.raises(ValueError, match="confidence is 95: give a fraction"):
        by_name(sb.Peaks(1.0, [0.0], 1.0), (sb.Acquisition(sb.uniform(8, 1.0)),), 1, confidence=95)
