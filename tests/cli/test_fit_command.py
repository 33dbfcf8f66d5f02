"""Searches around a list, multiplets and limits, on the command line."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import spinbound as sb
from spinbound.cli.main import main

ACQUISITION = sb.Acquisition(sb.uniform(512, 1e-3), 0.02, mhz=500.0, carrier_ppm=5.0, nuclei=["1H"])
TRUTH = sb.Peaks(1.0, [-300.0, -50.0, 100.0, 350.0], 10.0, 0.4, coupling=[[0], [12.0], [0], [0]])
FIT = "fit fid.npy --dwell 1e-3 --mhz 500 --carrier-ppm 5 --nuclei 1H -o out.csv"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    late = ACQUISITION.replace(schedules=[sb.uniform(512, 1e-3, start=3e-4)])
    np.save("fid.npy", sb.simulate(TRUTH, late, seed=0))
    Path("some.list").write_text("Assignment w1\n\nHB 5.204\nHA 4.9\n")


def fitted(options):
    assert main(shlex.split(f"{FIT} {options}")) == 0
    return sb.read_peaks("out.csv", ACQUISITION)


def test_a_search_around_a_list_keeps_its_labels():
    found = fitted("--model some.list --linewidth 4 --search --lineshape multiplet")
    assert found.labels == ("HB", "HA", "?1", "?2")
    assert found.frequency.ravel() == pytest.approx([100, -50, -300, 350], abs=0.1)
    assert found.coupling[1, 0] == pytest.approx(12, abs=0.1)


def test_listed_peaks_stay_within_their_limits():
    found = fitted("--model some.list --linewidth 4 --search --lineshape multiplet --within 0.002")
    assert found.frequency[0, 0] == pytest.approx(101)


@pytest.mark.parametrize("carrier", [0.0, 5.0])
@pytest.mark.parametrize("ndim", [1, 2])
def test_within_is_in_ppm_in_every_dimension_and_at_any_carrier(ndim, carrier):
    axis = f"[[dimension]]\npoints = 32\ndwell = 1e-3\nmhz = 100\ncarrier_ppm = {carrier}\n"
    Path("e.toml").write_text(f"{axis * ndim}[peaks]\nfrequency = [{[50] * ndim}]\ndecay = 40")
    acquisition = sb.read_experiment("e.toml").acquisition.replace(sigma=0.01)
    np.save("moved.npy", sb.simulate(sb.Peaks(1, [[56] * ndim], 40), acquisition, seed=0))
    assert (
        main(shlex.split("fit moved.npy --model e.toml -o out.csv --within" + " .04" * ndim)) == 0
    )
    assert sb.read_peaks("out.csv", acquisition).frequency[0] == pytest.approx([54] * ndim)


def test_within_holds_the_lines_of_an_echo_train():
    example = Path(__file__).parents[2] / "examples" / "echo_train.toml"
    Path("e.toml").write_text(example.read_text().partition("[knowledge]")[0])
    experiment = sb.read_experiment("e.toml")
    stated = experiment.model.frequency
    moved = experiment.model.replace({"frequency": stated + 5})
    np.save("moved.npy", sb.simulate(moved, experiment.acquisition.replace(sigma=1e-3), seed=0))
    assert main(shlex.split("fit moved.npy --model e.toml --within 2 -o out.json")) == 0
    rows = json.loads(Path("out.json").read_text())["rows"]
    found = [row["value"] for row in rows if row["name"].startswith("frequency")]
    assert found == pytest.approx(stated + 2)


@pytest.mark.parametrize("search", ["", "--search"])
def test_default_widths_are_mentioned_only_where_they_are_held(search, capsys):
    fitted(f"--model some.list {search}")
    assert "no widths" not in capsys.readouterr().err
    fitted(f"--model some.list --fix decay {search}")
    assert "no widths" in capsys.readouterr().err


def test_a_region_in_hz_is_pointed_out_where_ppm_may_be_meant(capsys):
    assert main(shlex.split("fit fid.npy --dwell 1e-3 --mhz 500 --region 50 150")) == 0
    assert "are in Hz from the carrier" in capsys.readouterr().err


@pytest.mark.parametrize("option", ["--peak-list", "-o"])
def test_the_list_that_an_experiment_file_names_is_not_overwritten(option, capsys):
    Path("e.toml").write_text('[peaks]\nfile = "some.list"')
    assert main(shlex.split(f"{FIT} --model e.toml {option} some.list")) == 1
    assert "would overwrite the peak list" in capsys.readouterr().err


@pytest.mark.parametrize("start", ["", "--model some.list --linewidth 4 --search"])
def test_a_limit_holds_in_the_fit(start):
    found = fitted(f"{start} --lineshape multiplet --limit decay[0] none 9")
    assert found.decay[0, 0] == pytest.approx(9)


def test_tied_phases_replace_the_start_time_of_the_search():
    assert np.ptp(fitted("--lineshape multiplet").phase) > 1
    assert np.ptp(fitted("--lineshape multiplet --tie phase").phase) == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--model some.list --linewidth 4 --lineshape voigt", "unless you add --search"),
        ("--within 0.1", "--within is for the peak list"),
        ("--model some.list --linewidth 4 --within 0.1 0.2", "move in 1 dimension"),
        ("--limit decay low 9", "give two numbers"),
    ],
)
def test_options_that_do_not_go_together(options, words, capsys):
    assert main(shlex.split(f"{FIT} {options}")) == 1
    assert words in capsys.readouterr().err


def test_a_search_obeys_max_iterations(capsys):
    fitted("--model some.list --linewidth 4 --search --tie decay --max-iterations 1")
    assert "had not converged after 1 step" in capsys.readouterr().err
