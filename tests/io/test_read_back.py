"""Whatever spinbound writes is read back by its own reader, and named by the others."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import spinbound as sb
from spinbound.cli import outputs
from spinbound.cli.main import main
from spinbound.cli.outputs import save_table
from spinbound.io.spectrometer.parameters import read_increments

EXPERIMENT = """
[[dimension]]
points = 12
dwell = 1e-3
[[dimension]]
points = 16
dwell = 1e-3
[noise]
sigma = 0.01
[peaks]
frequency = [[120, -210]]
decay = 60
"""
LARGE_BASIS = "[[dimension]]\npoints = 3e5\ndwell = 1e-3\n[metabolites.lines]\n" + "".join(
    f"m{k} = [[1, 0, {k}]]\n" for k in range(2000)
)
ACQ = sb.Acquisition([sb.uniform(12, 1e-3), sb.uniform(16, 1e-3)], sigma=0.01)
READERS = {
    "peaks": lambda path: sb.read_peaks(path, ACQ),
    "schedule": lambda path: sb.read_schedule(path, 1e-3),
    "data": lambda path: sb.read(path, dwell=1e-3),
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("e.toml").write_text(EXPERIMENT)


def assert_only_its_reader(path, own, contents):
    for kind, read in READERS.items():
        if kind == own:
            assert len(read(path)) > 0
        else:
            with pytest.raises(ValueError, match=f"this is spinbound's {contents}"):
                read(path)


@pytest.mark.parametrize(
    ("command", "reader", "contents"),
    [
        ("crlb e.toml", None, "parameters"),
        ("design e.toml --points 6 --max-sidelobe 1", "schedule", "planned points"),
        ("compare e.toml --points 6", None, "compared schedules"),
        ("compare e.toml --points 6 --by-target", None, "errors by schedule"),
        ("schedule e.toml", "schedule", "scheduled points"),
        ("map e.toml --sweep sigma=1,2 --only phase", None, "bounds over a sweep"),
        ("montecarlo e.toml --runs 2", None, "Monte Carlo errors"),
        ("fit e.npy --model e.toml", "peaks", "peaks"),
    ],
)
def test_the_tables_of_commands(folder, command, reader, contents, monkeypatch):
    def save_as_all(table, path):
        for suffix in outputs.TABLES:
            save_table(table, f"out{suffix}")

    monkeypatch.setattr(outputs, "save_table", save_as_all)
    np.save("e.npy", sb.simulate(sb.read_experiment("e.toml").model, ACQ, seed=0))
    assert main([*command.split(), "-o", "out.csv"]) == 0
    assert_only_its_reader("out.html", None, "HTML table")
    for name in ("out.csv", "out.json"):
        assert_only_its_reader(name, reader, f"table of {contents}")


def test_an_archive_of_simulated_data_is_named(folder):
    assert (
        main(["simulate", str(Path(__file__).parents[2] / "examples/joint.toml"), "-o", "j.npz"])
        == 0
    )
    for read in READERS.values():
        with pytest.raises(ValueError, match="this is an archive of NumPy arrays"):
            read("j.npz")


def test_a_header_counts_in_a_spectrometers_folder_too(folder):
    Path("nuslist").write_text("increment_f1 increment_f2\n0 0\n30 1\n")
    assert read_increments(Path("nuslist"), 2).tolist() == [[0, 0], [30, 1]]


def test_the_scans_needed(folder):
    sb.scans_needed(sb.read_experiment("e.toml").model, ACQ, "decay", 0.1).to_csv("out.csv")
    assert_only_its_reader("out.csv", None, "table of the scans needed")


@pytest.mark.parametrize("name", ["p.csv", "p.json"])
@pytest.mark.parametrize("labels", [["a;b", "c;d"], ["2,3", "a\tb"], ["VARS x", "1H.L 1H.P"]])
def test_any_label_is_read_back(folder, name, labels):
    peaks = sb.Peaks([1.125, 2.5], [[100.125, 20], [-40, 30]], 20.0, labels=labels)
    sb.write_peaks(name, peaks, ACQ)
    assert repr(sb.read_peaks(name, ACQ)) == repr(peaks)


@pytest.mark.parametrize("slope", [[-3.0, 2.0], [1.0, 1.0], [0.0, -2.0]])
def test_a_link_leaves_its_prior_and_limits_in_the_peak_table(folder, slope):
    peaks = sb.Peaks([1.0, 2.0], [[100, 20], [-40, 130]], 20.0)
    linked = peaks.link("frequency[:,0]", to="T", value=298, slope=slope)
    linked = linked.prior("T", 1e-3, mean=298.002).limit("T", 290, 300)
    with pytest.warns(sb.SpinboundWarning, match="no column for T = 298;"):
        sb.write_peaks("p.csv", linked, ACQ)
    back = sb.read_peaks("p.csv", ACQ)
    before, after = (sb.crlb(model, ACQ).std["frequency"] for model in (linked, back))
    np.testing.assert_allclose(after, before, rtol=1e-9)
    data = sb.simulate(peaks, ACQ, seed=0)
    before, after = (sb.fit(model, ACQ, data).model.frequency for model in (linked, back))
    np.testing.assert_allclose(after, before, atol=1e-5)
    first = np.flatnonzero(slope)[0]
    place = back._layout.select(f"frequency[{first},0]")
    ends = sorted(peaks.frequency[first, 0] + slope[first] * np.array([-8, 2]))
    assert [back._knowledge.low[place], back._knowledge.high[place]] == ends


@pytest.mark.parametrize(
    ("old", "new", "command", "message"),
    [
        ("= 12", "= 1e8", "crlb", "points asks for 100,000,000 points, and the limit is"),
        ("= 12\n", "= 1e8\ngaps = [[0, 1]]\n", "info", "and the limit is"),
        ("[noise]", "[schedule]\nincrements = [0, 1e30]\n[noise]", "crlb", "beyond the grid of 12"),
        (EXPERIMENT, LARGE_BASIS, "crlb", "the basis would take 9 GiB, and the limit is"),
        ("", "", "map --sweep decay=1:2:1e9", "1,000,000,000 points, and the limit is"),
    ],
    ids=["points", "gaps", "increments", "basis", "sweep"],
)
def test_sizes_past_a_limit_are_refused_at_once(folder, capsys, old, new, command, message):
    Path("e.toml").write_text(EXPERIMENT.replace(old, new, 1))
    name, *options = command.split()
    tracemalloc.start()
    try:
        assert main([name, "e.toml", *options]) == 1
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert message in capsys.readouterr().err
