"""Files of the release still open whole, and exports keep their fields. Never edit those files."""

import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from released_cases import COMMANDS, FILES, GRID, command_table, exports, meaning

import spinbound as sb

HERE = Path(__file__).parent
MEANINGS = json.loads((HERE / "meanings.json").read_text())
EXPORTS = sorted(path.stem for path in (HERE / "exports").glob("*.json"))
# Results that follow from their input alone, with no search or random numbers.
EXACT = ("Bound", "BoundMap", "Requirement")


def assert_same(now, then, where):
    if np.asarray(then).dtype.kind == "f":
        np.testing.assert_allclose(now, then, rtol=1e-6, atol=1e-12, err_msg=where)
    else:
        assert now == then, where


@pytest.mark.parametrize("name", MEANINGS)
def test_a_stored_file_means_what_it_meant(name):
    now = meaning(name)
    for key, then in MEANINGS[name].items():
        assert_same(now[key], then, key)


@pytest.mark.parametrize("line", COMMANDS)
def test_a_command_writes_what_it_wrote(line, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FILES, tmp_path / "files"))
    now = command_table(line)
    for column, then in json.loads((HERE / "commands.json").read_text())[line].items():
        assert_same(now[column], then, column)


@pytest.mark.parametrize("name", ["nuslist", "sampling.sch", "vclist"])
def test_schedules_are_written_as_they_were(name, tmp_path):
    schedule = sb.read_schedule(FILES / "nuslist", **GRID, scans=FILES / "vclist")
    sb.write_schedule(tmp_path / name, schedule if name == "vclist" else schedule.replace(scans=1))
    assert (tmp_path / name).read_text() == (FILES / name).read_text()


@pytest.mark.parametrize("name", EXPORTS)
def test_json_keeps_every_field(name):
    then = json.loads((HERE / "exports" / f"{name}.json").read_text())
    now = json.loads(exports()[name].to_json())
    assert (now["format"], now["version"]) == (then["format"], 1)
    assert all(type(now[field]) is type(value) for field, value in then.items())
    assert set(then["facts"]) <= set(now["facts"])
    assert [column for column in now["columns"] if column in then["columns"]] == then["columns"]
    for new, old in zip(now["rows"], then["rows"], strict=True):
        for column, cell in old.items():
            assert cell is None or type(new[column]) is type(cell), column
            if name in EXACT:
                assert_same(new[column], cell, column)


@pytest.mark.parametrize("name", EXPORTS)
def test_csv_keeps_every_column(name):
    then = list(csv.reader(io.StringIO((HERE / "exports" / f"{name}.csv").read_text("utf-8"))))
    now = list(csv.reader(io.StringIO(exports()[name].to_csv())))
    assert [column for column in now[0] if column in then[0]] == then[0]
    assert [row[-1] for row in now] == [row[-1] for row in then]


@pytest.mark.parametrize("name", ["table.csv", "table.json"])
def test_the_peak_table_keeps_every_column(name, tmp_path):
    def columns(path):
        text = path.read_text("utf-8")
        if path.suffix == ".csv":
            return set(text.splitlines()[0].split(","))
        document = json.loads(text)
        return {*document, *document["columns"], *document["facts"]}

    fit = exports()["Fit"]
    coloured = fit.acquisition.replace(noise_ar=[0.3])
    sb.write_peaks(tmp_path / name, fit.model.tie("phase"), coloured, std=fit.std)
    assert columns(FILES / name) <= columns(tmp_path / name)
