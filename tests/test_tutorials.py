"""The tutorials' commands run without a warning, print what the pages show, and find the truth."""

import csv
import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from spinbound.cli.main import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*(?:\.(\d+))?")


def commands(text):
    return [shlex.split(line) for line in text.replace("\\\n", "").splitlines()]


def blocks(name):
    return BLOCK.findall((ROOT / name).read_text("utf-8"))


def alike(shown, printed):
    """The words must be the same. A search for a schedule varies a little between processors."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    pairs = zip(NUMBER.finditer(shown), NUMBER.finditer(printed), strict=True)
    return all(
        float(b[0].replace(",", ""))
        == pytest.approx(float(a[0].replace(",", "")), rel=0.1, abs=2 * 0.1 ** len(a[1] or ""))
        for a, b in pairs
    )


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Run a page's `sh` blocks. Each `output` block has lines of the one before it, in order."""
    monkeypatch.chdir(tmp_path)
    programs = {
        "cp": lambda _, source, copy: shutil.copytree(ROOT / source, copy) and 0,
        "cd": lambda folder: monkeypatch.chdir(folder) or 0,
        "python": lambda script: runpy.run_path(script, run_name="__main__") and 0,
        "spinbound": lambda *words: main(words),
    }

    def run(page):
        for language, text in page:
            if language == "sh":
                statuses = [programs[program](*words) for program, *words in commands(text)]
                printed = capsys.readouterr()
                assert (printed.err, any(statuses)) == ("", False)
            elif language == "output":
                lines = iter(printed.out.splitlines())
                for shown in (line for line in text.splitlines() if line != "..."):
                    assert any(alike(shown, line) for line in lines), f"{shown}\n{printed.out}"

    return run


def column(path, name):
    lines = [line for line in Path(path).read_text("utf-8").splitlines() if line[0] != "#"]
    return np.array([float(row[name]) for row in csv.DictReader(lines)])


def test_from_a_pilot_to_a_nus_schedule(follow):
    follow(blocks("docs/tutorials/nus.md"))
    truth, std = column("protein.csv", "15N width (Hz)"), column("final.csv", "linewidth_f1_std")
    assert np.abs((column("final.csv", "linewidth_f1") - truth) / std).max() < 4
    assert 0.015 < np.median(std / truth) < 0.025
    assert len(Path("nuslist").read_text().split()) == 48
    assert "23 peaks fitted" in Path("final.html").read_text("utf-8")


def test_an_r2_series_and_its_next_run(follow):
    follow(blocks("docs/tutorials/relaxation.md"))
    misses = column("rates.csv", "rate") - column("r2_truth.csv", "decay_f1")
    assert np.abs(misses / column("rates.csv", "rate_std")).max() < 4
    assert sorted(path.name for path in Path("next").iterdir()) == ["nuslist", "vdlist"]


def test_a_brain_spectrum(follow):
    follow(blocks("docs/tutorials/brain.md"))
    misses = column("brain.csv", "concentration")[:7] - [8, 3, 10, 6.5, 0.5, 12, 1.8]
    assert np.abs(misses / column("brain.csv", "std")[:7]).max() < 1.5


def test_the_readmes_result_on_ubiquitin(follow, shared):
    Path("ubiquitin").symlink_to(shared("data/nmr2d/ubiquitin_sofast"))
    follow(blocks("README.md")[:2])
    assert len(Path("nuslist").read_text().split()) == 16


def test_the_demo_runs_the_first_tutorials_commands():
    script = (
        (ROOT / "examples" / "tutorial" / "demo.sh").read_text("utf-8").partition("set -ex\n")[2]
    )
    taught = [
        c for kind, text in blocks("docs/tutorials/nus.md") if kind == "sh" for c in commands(text)
    ]
    assert commands(script) == [c for c in taught if c[0] == "spinbound" and c[1] != "compare"]
