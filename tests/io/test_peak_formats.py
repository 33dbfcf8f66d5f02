"""Other programs' peak lists. The files in cases/ hold G4 and T7, or two solvent lines."""

import csv
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import spinbound as sb
from spinbound.cli.main import main
from spinbound.io.nuclei import nucleus_of_axis
from spinbound.io.peaks.headings import SPELLINGS, parse_heading

CASES = Path(__file__).parent / "cases"
HSQC = sb.read_experiment(CASES / "hsqc.toml").acquisition
PROTON = sb.read_experiment(CASES / "proton.toml").acquisition
PPM = [[108.925, 8.315], [114.372, 7.842]]
NONE = [[20, 20], [20, 20]]
# Each file's labels, shifts, widths in Hz, and second size over its first.
RIGHT = {
    "r2_column.csv": (("G4", "T7"), [[108.9, 8.3], [114.4, 7.8]], NONE, 2),
    "deep_fit.tab": (("G4N-H", "T7N-H"), PPM, NONE, 5.1 / 7.4),
    "sparky_no_header.list": (("G4N-H", "T7N-H"), PPM, NONE, 1),
    "sparky_trailing_note.list": (("G4N-H", "T7N-H"), PPM, NONE, 5.1 / 7.4),
    "nmrview.xpk": (
        ("4.HN-4.N", "7.HN-7.N"),
        PPM,
        np.array([[0.156, 0.032], [0.181, 0.037]]) * [60.81, 600.13],
        5.1 / 7.4,
    ),
    "nmrfx.xpk2": (("4.H-4.N", "7.H-7.N"), PPM, [[9.5, 19], [11, 22.5]], 5.1 / 7.4),
    "xeasy.peaks": (("1", "2"), PPM, NONE, 5.1 / 7.4),
    "topspin_peaklist.xml": (("G4", "T7"), PPM, NONE, 5.1 / 7.4),
    "topspin_1d.csv": (("CHCl3", "acetone"), [[7.26], [2.17]], [[1.2], [0.9]], 1 / 3),
}


def with_nuclei(*nuclei):
    scales = {"1H": (600, 4.7, 14), "15N": (60.8, 118, 30), "13C": (150.9, 45, 70)}
    mhz, carrier, width = np.array([scales[name] for name in nuclei]).T
    schedules = [sb.uniform(16, dwell) for dwell in 1 / (mhz * width)]
    return sb.Acquisition(schedules, mhz=mhz, carrier_ppm=carrier, nuclei=nuclei)


@pytest.fixture
def read(tmp_path):
    def peaks_and_warnings(text, acq=HSQC, encoding="utf-8"):
        (tmp_path / "list").write_bytes(text.encode(encoding))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sb.SpinboundWarning)
            peaks = sb.read_peaks(tmp_path / "list", acq)
        return peaks, " | ".join(str(warning.message) for warning in caught)

    return peaks_and_warnings


def case(name):
    return (CASES / name).read_text("utf-8")


def assert_right(name, peaks, acq):
    labels, ppm, widths, ratio = RIGHT[name]
    assert peaks.labels == labels
    np.testing.assert_allclose(acq.ppm(peaks.frequency), ppm)
    np.testing.assert_allclose(peaks.decay / np.pi, widths)
    heights = peaks.amplitude.copy()
    for schedule, rates in zip(acq.schedules, peaks.decay.T, strict=True):
        heights *= np.exp(-schedule.times * rates).sum(axis=0)
    assert heights[1] / heights[0] == pytest.approx(ratio, rel=2e-3)


@pytest.mark.parametrize("name", RIGHT)
def test_the_command_reads_each_case(tmp_path, name):
    template, out = "proton.toml" if "1d" in name else "hsqc.toml", tmp_path / "bounds.csv"
    options = ["--template", str(CASES / template), "--sigma", "0.1", "-o", str(out)]
    assert main(["crlb", str(CASES / name), *options]) == 0
    rows = list(csv.DictReader(out.read_text("utf-8").splitlines()))
    shifts = [float(row["ppm"]) for row in rows if row["ppm"]]
    decays = [float(row["value"]) for row in rows if row["name"].startswith("decay")]
    np.testing.assert_allclose(shifts, np.ravel(RIGHT[name][1]))
    np.testing.assert_allclose(decays, np.pi * np.ravel(RIGHT[name][2]))


@pytest.mark.parametrize(
    ("separator", "mark", "ending", "encoding"),
    [
        (None, ".", "\n", "utf-8"),
        (None, ".", "\r", "utf-8-sig"),
        ("\t", ".", "\r\n", "utf-16"),
        (",", ".", "\r\n", "utf-32"),
        (";", ",", "\r\n", "utf-16-be"),
        ("quotes", ".", "\n", "utf-8"),
    ],
)
@pytest.mark.parametrize("name", RIGHT)
def test_each_case_as_people_save_it(read, name, separator, mark, ending, encoding):
    text, acq = case(name), PROTON if "1d" in name else HSQC
    gap = {".csv": ",", ".xpk2": "\t"}.get(Path(name).suffix, r"(?<=\S) +(?=\S)")
    if separator == "quotes":  # each line in one cell of a spreadsheet
        text = "".join('"{}"\n'.format(line.replace('"', '""')) for line in text.splitlines())
    elif separator and not name.endswith(".xml"):
        text = re.sub(r"(?<=\d)\.(?=\d)", mark, re.sub(gap, separator, text))
    assert_right(name, read(text.replace("\n", ending), acq, encoding)[0], acq)


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("nmrview.xpk", "2 {} 0.0 0.0 0.0 ? 0.0 {?} {} 0.0 0.0 0.0 ? 0.0 {?} 0.0 0.0 -1 {a b} 0"),
        ("nmrfx.xpk2", "2\t\t9.1\t20.0\t\t120.5\t9.0\t5.0\t90.0\t-1"),
    ],
)
def test_deleted_peaks_are_left_out(read, name, row):
    peaks, said = read(case(name) + row)
    assert "left out 1 of 3 rows" in said
    assert_right(name, peaks, HSQC)


def test_widths_in_ppm_are_of_the_lists_own_field(read):
    peaks, _ = read(case("nmrview.xpk"), HSQC.replace(mhz=[81.1, 800.3]))
    np.testing.assert_allclose(peaks.decay / np.pi, RIGHT["nmrview.xpk"][2])


NOESY = {
    "xpk": "label dataset sw sf\nHN Hx 15N2\n\n{1 } {1 } {1 }\n{600 } {600 } { 60.8 }\n"
    "HN.L HN.P Hx.L Hx.P 15N2.L 15N2.P vol int\n"
    "0 4.hn 8.3 {4.ha 5.ha} 4.1 {} 110.5 0.0 2\n1 {} 7.8 {} 1.2 {} 114.5 0.0 1\n",
    "xpk2": "peaklist\tdataset\nx\tx.nv\nlabel\tcode\tacqdim\nA\t1H\tfalse\nB\t1H\ttrue\n"
    "C\t15N\tfalse\nid\tA.L\tA.P\tB.L\tB.P\tC.L\tC.P\tvolume\n"
    "0\t\t4.1\t\t8.3\t\t110.5\t2\n1\t\t1.2\t\t7.8\t\t114.5\t1\n",
    "xeasy": "#Number of dimensions 3\n#INAME 1 HN\n#INAME 2 H2\n#INAME 3 N\n"
    " 1 8.3 4.1 110.5 1 U 2e5 0 e 0 H.4 HA.4 N.4 #VC 0.5\n"
    " 1 8.3 4.1 110.5 1 U 2e5 0 e 0 H.4 HA.5 N.4\n   # a note, on 7\n"
    " 2 7.8 1.2 114.5 1 ? 1e5 0 - 0 12 13 14 #VC 0.7\n        12 15 14 #VC 0.3\n",
    "xeasy without header": " 1 4.1 8.3 110.5 1 U 2e5 0.0 e 0 0 0 0\n"
    " 2 1.2 7.8 114.5 1 U 1e5 0.0 e 0 0 0 0\n",
    "xeasy report": "No. Color w1 w2 w3 ass. in w1 ass. in w2 ass. in w3 Volume Vol. Err.\n"
    "1 2 4.1 110.5 8.3 HA 4 GLY N 4 GLY HN 4 GLY 2.0e+05 0.0e+00 m\n"
    "2 2 1.2 114.5 7.8 inv. ass. inv. ass. inv. ass. 1.0e+05 0.0e+00 m\n",
    "topspin": '<PeakList><PeakList3D><Peak3D F1="4.1" F2="110.5" F3="8.3" intensity="2"/>'
    '</PeakList3D><PeakList3D><Peak3D F3="7.8" F1="1.2" F2="114.5" intensity="1"/></PeakList3D>'
    "</PeakList>",
    "topspin csv": "Peak,Index (F3),?(F3) [ppm],?(F2) [ppm],?(F1) [ppm],?(F3) [Hz],Intensity [rel],"
    "Intensity [abs],\n1,7,8.3,110.5,4.1,4980,0.0,2,\n2,9,7.8,114.5,1.2,4680,0.0,1,\n",
    "sparky in Hz": "User w1 (Hz) w2 (Hz) w3 (Hz) Volume\n"
    "a 2460 6718.4 4980 2 ga 3-fold\nb 720 6961.6 4680 1\n",
}


@pytest.mark.parametrize("name", NOESY)
def test_three_dimensions_of_which_two_are_protons(read, name):
    acq = with_nuclei("1H", "15N", "1H")
    peaks, said = read(NOESY[name], acq)
    np.testing.assert_allclose(acq.ppm(peaks.frequency), [[4.1, 110.5, 8.3], [1.2, 114.5, 7.8]])
    np.testing.assert_allclose(peaks.amplitude, [1, 0.5])
    assert ("set order to confirm" in said) != name.startswith("topspin")


def test_deep_picker_has_widths_in_points_and_calls_any_axis_15n(read):
    text = "DATA X_AXIS 1H 1 99 9ppm 0ppm\nDATA Y_AXIS 15N 1 99 70ppm 10ppm\n"
    text += "VARS INDEX X_AXIS Y_AXIS X_PPM Y_PPM XW YW HEIGHT ASS CONFIDENCE\n"
    text += "".join(f"{k} {k}0 {k}0 {5 - k / 10} {60 - k} 3 2 1 peak 1 0.5\n" for k in (1, 2, 4))
    peaks, _ = read(text, with_nuclei("13C", "1H"))
    np.testing.assert_allclose(peaks.decay / np.pi, [[0.2 * 150.9, 0.03 * 600]] * 3)
    assert peaks.labels == ("1", "2", "4")


def test_widths_in_points_agree_with_nmrpipes_own_hz(read, shared):
    text = shared("data/peaks/proteinL_multi_format/test.tab").read_text()
    acq = HSQC.replace(mhz=[81.103, 800.304])
    from_points = read(text.replace("W_HZ", "W_UNUSED"), acq)[0]
    np.testing.assert_allclose(from_points.decay, read(text, acq)[0].decay, rtol=1e-3)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("G4 8.315 108.925\nT7 7.842 114.372 weak\n", ""),
        ("Sample 7\nG4 108.925 8.315\nT7 114.372 7.842\n", ""),
        ("# w1 is nitrogen\nlabel,dataset,w1,w2\nG4,a,108.925,8.315\nT7,a,114.372,7.842\n", ""),
        ("4,108.925,8.315\n7,114.372,7.842\n", ""),
        ("HSQC at 298 K\n# a note\nG4 108.925 8.315\nT7 114.372 7.842\n", ""),
        ("# label 1H 15N\nG4 8.315 108.925\nT7 7.842 114.372\n", ""),
        ("G4N-H 108.925 8.315 7.4\n?-? 114.372 7.842 5.1\n", "ignored the other numbers"),
        ("G4 108.925 8.315 7.4e6\nT7 114.372 7.842 5.1e6\n", "ignored the other numbers"),
        ("G4 108.925 8.315\n#A5 120.5 8.1\nT7 114.372 7.842\n", "took line 2 for a comment"),
        ("Assignment w1 w2\n\nG4\t\t108.925\t8.315\tnear 1,5\nT7\t114.372 7.842\n", ""),
    ],
)
def test_a_label_and_its_shifts(read, text, said):
    peaks, warned = read(text)
    np.testing.assert_allclose(HSQC.ppm(peaks.frequency), PPM)
    assert peaks.amplitude.tolist() == [1, 1]
    assert said in warned


@pytest.mark.parametrize("separator", ["\t", ";"])
def test_an_empty_cell_before_a_note_shifts_nothing(read, separator):
    text = "Assignment|w1|w2|Volume|lw1 (hz)|lw2 (hz)\nG4|110.5|8.3||10|20|weak\n"
    peaks, said = read((text + "T x|111.5|8.1|5 ga|11|21\n").replace("|", separator))
    np.testing.assert_allclose(peaks.decay / np.pi, [[10, 20], [11, 21]])
    assert "median volume" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name first second\nG4 108.9 8.3\n", "found no header"),
        ("108.9 8.3\n114.3 7.8\n", "found no header"),
        ("G4 108.9 8.3\nA5 110.2\nT7 114.3 7.8\n", "line 2: it needs a label and 2 shifts"),
        ("G4 ? 8.3 a\nA5 110.2 8.1\nT7 114.3 7.8\n", 'line 1: cannot read "?"'),
        ("G4N-CA-H 108.9 45.1 8.3\nT7N-CA-H 114.3 62.0 7.8\n", "positions in 3 dimensions"),
        ("Assignment w1 w2 Height\nG4 108.9 45.1 8.3 100\n", "line 2: it has 5 cells"),
        (case("nmrview.xpk").replace("{7.HN} ", ""), "line 8: it has 19 cells"),
        (case("nmrview.xpk").replace(" 0 {?} 0", " -1 {?} 0"), "every peak below this header"),
        (case("nmrfx.xpk2").replace("15N\tppm", "15N\tHz"), "line 5: the units are Hz"),
        (case("xeasy.peaks").replace("dimensions 2", "dimensions 1"), "line 6: an XEASY peak"),
        (case("xeasy.peaks")[:-45], "line 7: an XEASY peak needs"),
        (case("topspin_peaklist.xml")[:-20], "not valid XML"),
        (case("topspin_peaklist.xml").replace('F2="7.842"', ""), "line 8: cannot read"),
        ("<PeakList><PeakList2D/></PeakList>", "this XML has no peaks"),
        ("<sparky save file>\n<version 3.115>\n", "a Sparky save or project file"),
        ('{"picked_peaks": []}', "DEEP Picker's JSON"),
    ],
)
def test_what_cannot_be_read_is_named(read, text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(text)


@pytest.mark.parametrize(
    "heading",
    ["R2", "R2 (1/s)", "p", "x", "10ms", "2D", "298K", "H_1.P", "S/N", "F2#", "width (1/s)"],
)
def test_columns_of_other_things_are_not_used(heading):
    assert parse_heading(heading) is None


def test_the_nuclei_of_named_axes():
    names = ["HN", "H2", "Hc", "1H_2", "15N2", "N15", "CA", "C13", "31P", "NH", "F1", "?"]
    nuclei = [*["1H"] * 4, "15N", "15N", "13C", "13C", "31P", None, None, None]
    assert list(map(nucleus_of_axis, names)) == nuclei


def test_every_heading_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "files.md").read_text("utf-8")
    words = [word.strip() for text in SPELLINGS.values() for word in re.split("[,|]", text)]
    assert [word for word in words if not re.search(rf"`{word}(_f1)?`", page)] == []
