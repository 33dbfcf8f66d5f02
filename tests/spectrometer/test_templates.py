"""The options of `read` in templates and on the command line, and templates without a model."""

import numpy as np
import pytest
from synthetic_files import AMPLITUDE, DECAY, FREQUENCY, WIDTH, write_bruker, write_pipe

import spinbound as sb
from spinbound.cli.main import main

PLANE = """
[[dimension]]
points = 16
dwell = 1e-3
hypercomplex = true
[[dimension]]
points = 64
dwell = 1e-3
"""
MODEL = "[peaks]\nfrequency = [[110, -240]]\ndecay = 25\n"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plane.toml").write_text(PLANE)
    (tmp_path / "model.toml").write_text(MODEL)
    (tmp_path / "both.toml").write_text(PLANE + MODEL)


def run(command):
    assert main(command.split()) == 0


@pytest.mark.parametrize(
    "command",
    [
        "crlb model.toml --sigma 0.1 --template {}",
        "design model.toml --sigma 0.1 --points 4 --template {}",
        "schedule poisson-gap --points 4 --template {}",
        "schedule {}",
    ],
)
def test_a_template_needs_no_model(capsys, command):
    run(command.format("both.toml"))
    expected = capsys.readouterr().out
    run(command.format("plane.toml"))
    assert capsys.readouterr().out == expected


def test_info_shows_a_template_and_a_misspelt_table_is_refused(tmp_path, capsys):
    run("info plane.toml")
    assert "data of shape (32, 64)" in capsys.readouterr().out
    (tmp_path / "plane.toml").write_text(PLANE + "[peak]\n")
    assert main(["info", "plane.toml"]) == 1
    assert 'did you mean "peaks"' in capsys.readouterr().err


@pytest.mark.parametrize("given", ["--template plane.toml --n-peaks 1", "--model both.toml"])
def test_arrays_that_follow_a_template_lose_their_unmeasured_points(given):
    stated = sb.read_experiment("both.toml")
    data = sb.simulate(stated.model, stated.acquisition.replace(sigma=0.02), 0)
    data[6:20], data[:, 40:] = 0, 0
    np.save("a.npy", data)
    run(f"fit a.npy {given} -o out.csv")
    assert sb.read_peaks("out.csv", stated.acquisition).amplitude == pytest.approx([1], abs=0.02)


@pytest.mark.parametrize(
    "given",
    [
        "--model start.toml --alternate 1 --reverse 1",
        "--model all.toml",
        "--model start.toml --template t.toml",
    ],
)
def test_alt_and_neg_reach_a_fit_by_every_way(tmp_path, given):
    path = write_pipe(tmp_path / "test.fid", ["States-TPPI"], [8], FDF1AQSIGN=16)
    content = np.fromfile(path, "<f4")
    content[512:] += np.random.default_rng(0).normal(0, 100, len(content) - 512)
    content.tofile(path)
    template = 'template = {path = "test.fid", alternate = true, reverse = {F1 = true}}\n'
    model = f"[peaks]\nfrequency = {FREQUENCY[:, 2:].tolist()}\ndecay = {DECAY[:, 2:].tolist()}\n"
    for name, text in (("t", template), ("start", model), ("all", template + model)):
        (tmp_path / f"{name}.toml").write_text(text)
    run(f"fit test.fid {given} -o out.csv")
    found = sb.read_peaks("out.csv", sb.read(path).acquisition)
    assert found.frequency == pytest.approx(FREQUENCY[:, 2:], abs=1)
    assert found.amplitude == pytest.approx(AMPLITUDE, rel=0.01)


def test_a_count_time_and_one_dimensions_start_in_a_template_and_as_flags(tmp_path, capsys):
    write_bruker(tmp_path / "r2", ["delay", "States"], [3, 4], delays=[0, 0.02, 0.05])
    (tmp_path / "r2/vclist").write_text("0\n2\n5\n")
    model = "[peaks]\nfrequency = [[0, 530, 840]]\ndecay = 25\n"
    (tmp_path / "model.toml").write_text(model)
    template = 'template = {path = "r2", count_time = 0.01, start = {F2 = 2e-4}}\n'
    (tmp_path / "all.toml").write_text(template + model)
    delays, increments, direct = sb.read_experiment("all.toml").acquisition.schedules
    assert delays.times[:, 0] == pytest.approx([0, 0.02, 0.05])
    assert [*increments.start, *direct.start] == pytest.approx([2e-4, 2.4 / WIDTH[-1]])
    run("crlb all.toml --sigma 0.1")
    expected = capsys.readouterr().out
    run("crlb model.toml --sigma 0.1 --template r2 --count-time 0.01 --start F2=2e-4")
    assert capsys.readouterr().out == expected
