"""Couplings in peak tables, peak lists, experiment files and on the command line."""

import csv

import numpy as np
import pytest

import spinbound as sb
from oracle import plane
from spinbound.cli.main import main

PLACES = [[3.0, 4.0], [-5.0, 9.0]]
DIMENSION = "[[dimension]]\npoints = 24\ndwell = 0.02\n"


@pytest.mark.parametrize("suffix", [".csv", ".json"])
@pytest.mark.parametrize(
    "coupling", [[[0, 7.1], [-3, 9.2]], [[[0], [7.1]]], [[[0, 0], [7.1, 3]], [[2, 0], [9.2, 0]]]]
)
def test_a_table_gives_couplings_and_their_knowledge_back(tmp_path, suffix, coupling):
    peaks = sb.Peaks([1, 2], PLACES, 3.0, coupling=coupling, indirect_phase=0.1)
    last = "coupling[:,1]" if peaks.coupling.ndim == 2 else "coupling[:,1,0]"
    peaks = peaks.tie(last).limit(last, 1, 12).prior(last, 2.0)
    acquisition, path = plane(hypercomplex=True), tmp_path / f"peaks{suffix}"
    bound = sb.crlb(peaks, acquisition)
    sb.write_peaks(path, peaks, acquisition, std=bound.std)
    back = sb.read_peaks(path, acquisition)
    assert back.coupling.shape == peaks.coupling.shape
    np.testing.assert_array_equal(back._values, peaks._values)
    np.testing.assert_array_equal(back._knowledge.high, peaks._knowledge.high)
    np.testing.assert_allclose(sb.crlb(back, acquisition)._std, bound._std, rtol=1e-12)

    replaced = sb.read_peaks(path, acquisition, coupling=[0, 5])
    assert sb.crlb(replaced, acquisition).names.count("coupling[1,1]") == 1


def test_only_a_table_with_couplings_has_the_new_version(tmp_path):
    for coupling, stamp in ((None, "spinbound-peaks/1"), (7.0, "spinbound-peaks/2")):
        sb.write_peaks(tmp_path / "p.csv", sb.Peaks(1, PLACES, 3.0, coupling=coupling), plane())
        assert (tmp_path / "p.csv").read_text().splitlines()[1].endswith(stamp)


def test_a_series_keeps_its_modulation(tmp_path):
    series = sb.Acquisition([sb.Schedule([0.01, 0.05], pseudo=True), plane().schedules[1]])
    peaks = sb.Peaks(1, [[0, 4.0]], 3.0, coupling=[[7.0, 0]])
    sb.write_peaks(tmp_path / "p.csv", peaks, series)
    assert sb.read_peaks(tmp_path / "p.csv", series).coupling.tolist() == [[7, 0]]


def listed(tmp_path, headings, *cells):
    rows = [f"{a},{b},1,{cell}" for (a, b), cell in zip(PLACES, cells, strict=True)]
    path = tmp_path / "list.csv"
    path.write_text("\n".join([f"frequency_f1,frequency_f2,linewidth,{headings}", *rows]))
    return path


def test_a_list_may_have_columns_of_couplings(tmp_path):
    peaks = sb.read_peaks(listed(tmp_path, "amplitude,Coupling F2 (Hz)", "1,7", "1,"), plane())
    assert peaks.coupling.tolist() == [[0, 7], [0, 0]]
    assert sb.crlb(peaks, plane()).names[-1] == "coupling[0,1]"
    with pytest.warns(sb.SpinboundWarning, match="name no dimension"):
        peaks = sb.read_peaks(listed(tmp_path, "amplitude,coupling", "1,7", "1,8"), plane())
    assert not peaks.coupling.any()
    with pytest.raises(ValueError, match="number all of them"):
        sb.read_peaks(listed(tmp_path, "coupling_f1,coupling2_f2", "1,7", "1,8"), plane())


def test_a_doublet_is_half_as_high_as_a_singlet(tmp_path):
    path, long = listed(tmp_path, "height,coupling_f2", "1,20", "1,0"), plane(points=200)
    np.testing.assert_allclose(sb.read_peaks(path, long).amplitude, [1, 0.5], rtol=0.07)


def test_experiment_files_and_the_command_line_take_couplings(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    listed(tmp_path, "amplitude", "1", "1")
    (tmp_path / "grid.toml").write_text(2 * DIMENSION)
    for stated in (
        f"frequency = {PLACES}\nlinewidth = 1\ncoupling = [[0, 7], [0, 7]]",
        'file = "list.csv"\ncoupling = [0, 7]',
    ):
        (tmp_path / "e.toml").write_text(f"{2 * DIMENSION}[peaks]\n{stated}")
        assert sb.read_experiment("e.toml").model.coupling.tolist() == [[0, 7], [0, 7]]

    command = "crlb list.csv --template grid.toml --sigma 0.1 -o out.csv --coupling"
    assert main([*command.split(), "0", "7"]) == 0
    with (tmp_path / "out.csv").open() as file:
        found = {row["name"]: float(row["std"]) for row in csv.DictReader(file)}
    bound = sb.crlb(sb.Peaks(1, PLACES, np.pi, coupling=[[0, 7]]), plane(24, 24))
    assert found["coupling[1,1]"] == pytest.approx(bound.std["coupling"][1, 1])
    assert main([*command.split(), "7"]) != 0
    assert "one for each, 0 for none" in capsys.readouterr().err
