"""The manual's code and the examples run, and the manual names all of the API."""

import re
import runpy
import shutil
import sys
from pathlib import Path

import pytest

import spinbound as sb

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)

pytestmark = pytest.mark.filterwarnings("ignore::spinbound.SpinboundWarning")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda p: p.name
)
def test_the_code_runs_and_prints_what_the_page_shows(page, capsys):
    """An `output` block holds the real output of the code before it."""
    namespace, printed = {"__name__": "__main__"}, ""
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = None  # test_tutorials.py checks what commands print
        elif language == "output" and printed is not None:
            assert printed.split() == text.split()


@pytest.mark.parametrize("page", [*PAGES, *ROOT.glob("docs/*/*.md")], ids=lambda page: page.name)
def test_links_and_named_files_exist(page):
    text = page.read_text("utf-8")
    links = re.findall(r"\]\((?!https?:)([^)#]+)", BLOCK.sub("", text))
    assert [link for link in links if not (page.parent / link).exists()] == []
    named = re.findall(r"\b(?:examples|bench|tests)/[\w/]+\.\w+", text)
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_api_page_names_everything_public():
    import spinbound.plot
    import spinbound.reference

    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    public = [*sb.__all__, *spinbound.plot.__all__, *spinbound.reference.__all__]
    assert [name for name in public if not re.search(rf"`(\w+\.)?{name}\b", text)] == []


@pytest.mark.parametrize(
    ("name", "expected"), [("ober_tables", "5.923e-05"), ("tnt_echo_train", "temperature")]
)
def test_examples_of_bounds(name, expected, capsys):
    runpy.run_path(f"examples/{name}.py", run_name="__main__")
    assert expected in capsys.readouterr().out


def test_each_real_folder_is_credited_with_its_commit(shared):
    rows = (ROOT / "docs" / "real-data.md").read_text("utf-8").splitlines()
    for line in shared("data/SOURCES.tsv").read_text("utf-8").splitlines()[1:]:
        file, repository, _, commit, *_ = line.split("\t")
        folder = "/".join(file.split("/")[:2])
        assert any(folder in row and f"{repository}, {commit}" in row for row in rows), file
