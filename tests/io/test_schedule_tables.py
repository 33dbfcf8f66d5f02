"""A schedule's header is obeyed or refused, and the tables that we write are read back."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import spinbound as sb
from spinbound.cli.main import main
from spinbound.io.schedule_lists import HEADINGS

CASES = Path(__file__).parent / "cases"
PEAK = sb.Peaks(1.0, [[20.0, 30.0, 10.0]], [[30.0, 60.0, 20.0]])
GRID = sb.uniform((6, 9), (1e-3, 2e-3), start=(5e-4, 0))
EXPERIMENT = """
[[dimension]]
points = 6
dwell = 1e-3
start = 5e-4
[[dimension]]
points = 9
dwell = 2e-3
[[dimension]]
points = 16
dwell = 1e-3
[noise]
sigma = 1
[peaks]
frequency = [[20, 30, 10]]
decay = [[30, 60, 20]]
"""


@pytest.fixture
def save(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text, name="points.txt", encoding="utf-8"):
        Path(name).write_bytes(text.encode(encoding))
        return name

    return write


@pytest.fixture(scope="module")
def plan():
    acq = sb.Acquisition([GRID, sb.uniform(16, 1e-3)], sigma=1)
    return sb.design(PEAK, acq, budget=40, max_sidelobe=1)


@pytest.mark.parametrize(
    ("name", "rows", "note"),
    [
        ("headed_schedule.csv", [[0, 0, 1], [30, 1, 1], [7, 4, 1]], ""),
        ("increment_scans.csv", [[0, 16], [3, 8], [7, 4]], ""),
        ("unit_weights.txt", [[0, 1], [1, 1], [5, 1]], "column 2 is constant"),
        ("quadrature_columns.txt", [[0, 0, 1], [1, 3, 1], [6, 8, 1]], ""),
    ],
)
@pytest.mark.parametrize(
    ("separator", "ending", "encoding"),
    [
        (None, "\n", "utf-8"),
        (";", "\r\n", "utf-16"),
        ("\t", "\r", "utf-8-sig"),
        (" ", "\n", "ascii"),
    ],
)
def test_the_command_reads_each_case(save, capsys, name, rows, note, separator, ending, encoding):
    text = (CASES / name).read_text()
    text = re.sub("[, ]", separator, text) if separator else text
    path = save(text.replace("\n", ending), name, encoding)
    assert main(["schedule", path, "-o", "out.json"]) == 0
    said = capsys.readouterr().err
    assert note in said if note else not said
    assert [list(row.values()) for row in json.loads(Path("out.json").read_text())["rows"]] == rows


@pytest.mark.parametrize(
    "text",
    [
        "F2,F1\n0,0\n1,30\n",
        "# t1 t2\n0 0\n30 1\n",
        "My points\n\nF1 increment  F2 increment\n0 0\n30 1\n",
        "index;Increment (F1);Increment (F2);NS\n1;0;0;1\n2;30;1;1\n",
        ",inc1,inc2\n,0,0\n,30,1\n",
        "# from 64 scans\n0 0\n1 30\n",
        "0 0 RR\n0 0 RI\n0 0 IR\n0 0 II\n1 30 RR\n1 30 RI\n1 30 IR\n1 30 II\n",
        "time_f2 (ms),time_f1 (ms)\n0,0\n1,30\n",
    ],
)
def test_ways_to_list_the_same_points(save, text):
    assert sb.read_schedule(save(text), 1e-3).increments.tolist() == [[0, 0], [30, 1]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("15N,13C\n0,0\n1,2\n", {}, 'line 1: cannot tell what the heading "15N", "13C" means'),
        ("increment,other\n0,0\n1,2\n", {}, 'cannot tell what the heading "other"'),
        ("increment,increment\n0,0\n1,2\n", {}, "must name each dimension once"),
        ("f1,f3\n0,0\n1,2\n", {}, "must name each dimension once"),
        ("f1 f2\n0 0 0\n1 2 3\n", {}, "2 headings, but the rows have 3 columns"),
        ("increment,scans\n0,\n1,\n", {}, 'line 2: cannot read "" as a number of scans'),
        ("scans\n4\n8\n", {}, "lists scans and no points"),
        ("0 1.0\n1 0.5\n", {}, "line 2: column 2 holds weights that differ"),
        ("1 1 RR RI IR II\n3 5 II\n", {}, "line 2: this point has 1 of its 4"),
        ("increment,scans\n0,4\n1,8\n", {"scans": 2}, "differs from the scans given"),
        ("increment,time\n0,0\n1,0.5\n4,0.7\n", {"dwell": None}, "times and increments disagree"),
        ("0\n1\n", {"dwell": None}, "give the dwell"),
        ("increment_f1,format\n1,spinbound-plan/1\n", {"base": 1}, "count from 0"),
        ("increment_f1,format\n1,spinbound-plan/2\n", {}, "upgrade spinbound"),
    ],
)
def test_what_is_unclear_is_refused(save, text, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        sb.read_schedule(save(text), **{"dwell": 1.0} | options)


def test_a_constant_column_is_a_dimension_where_the_grid_says_so(save):
    path = save("0 1\n1 1\n5 1\n")
    assert sb.read_schedule(path, 1.0, grid=(2, 8)).increments.tolist() == [[1, 0], [1, 1], [1, 5]]
    with pytest.warns(sb.SpinboundWarning, match="column 2 is constant"):
        assert sb.read_schedule(path, 1.0).ndim == 1


@pytest.mark.parametrize("name", ["plan.csv", "plan.json"])
@pytest.mark.parametrize("dwell", [None, (1e-3, 2e-3)])
def test_a_plan_is_read_back(save, plan, name, dwell):
    (plan.to_csv if name.endswith("csv") else plan.to_json)(name)
    back = sb.read_schedule(name, dwell)
    assert np.ptp(back.scans) > 0
    for part in ("times", "scans", "increments", "dwell", "start"):
        np.testing.assert_allclose(getattr(back, part), getattr(plan.schedule, part), atol=1e-15)
    stated = sb.read_experiment(save(f'{EXPERIMENT}[schedule]\nfile = "{name}"', "e.toml"))
    bound = sb.crlb(stated.model, stated.acquisition)
    np.testing.assert_allclose(bound.fisher, plan.bound.fisher, rtol=1e-9, atol=1e-9)


def test_a_plan_on_another_grid_or_with_other_scans_says_so(save, plan):
    plan.to_csv("plan.csv")
    with pytest.warns(sb.SpinboundWarning, match="another dwell or start"):
        assert sb.read_schedule("plan.csv", 1.0).times.tolist() == plan.schedule.increments.tolist()
    path = save(f'scans = 4\n{EXPERIMENT}[schedule]\nfile = "plan.csv"', "e.toml")
    with pytest.warns(sb.SpinboundWarning, match="in place of the experiment's 4"):
        assert sb.read_experiment(path).acquisition.schedules[0].scans.sum() == 40


def test_delays_on_no_grid_are_read_back(save):
    delays = sb.Schedule([0.0, 0.013, 0.05, 0.11], pseudo=True)
    acq = sb.Acquisition([delays, sb.uniform(16, 1e-3)], sigma=1)
    plan = sb.design(sb.Peaks(1.0, [[0, 10.0]], [[20.0, 20.0]]), acq, budget=10)
    plan.to_csv("plan.csv")
    back = sb.read_schedule("plan.csv", None)
    assert back.times.tolist() == plan.schedule.times.tolist()
    assert back.scans.tolist() == plan.schedule.scans.tolist()


def test_the_commands_take_what_they_wrote(save, capsys):
    save(EXPERIMENT, "e.toml")
    for command in (
        "design e.toml --budget 40 --max-sidelobe 1 -o plan.json",
        "schedule plan.json -o copy.csv",
        "schedule copy.csv -o nuslist --vclist vclist",
        "design e.toml --budget 8 --max-sidelobe 1 --measured plan.json",
    ):
        assert main(command.split()) == 0
    assert not capsys.readouterr().err
    table = sb.read_schedule("plan.json", None)
    for scans in ("vclist", "copy.csv"):
        pair = sb.read_schedule("nuslist", 1.0, base=0, scans=scans)
        assert pair.increments.tolist() == table.increments.tolist()
        assert pair.scans.tolist() == table.scans.tolist()
    with pytest.raises(ValueError, match="a vclist holds the scans"):
        sb.read_schedule("vclist", 1.0, grid=int(table.scans.max()))
    with pytest.raises(ValueError, match="not their scans"):
        sb.read_schedule("nuslist", 1.0, base=0, scans="nuslist")


def test_a_sampling_sch_comes_with_its_condition_and_counts_from_0(save, capsys):
    assert main(["schedule", save("increment\n2\n9\n"), "--base", "0", "-o", "sampling.sch"]) == 0
    assert "CStype='i'" in capsys.readouterr().out
    assert sb.read_schedule("sampling.sch", 1.0).increments.tolist() == [[2], [9]]


def test_every_heading_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "files.md").read_text("utf-8")
    assert [word for words in HEADINGS.values() for word in words if f"`{word}`" not in page] == []
