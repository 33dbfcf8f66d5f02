import csv
import re
import warnings

import numpy as np
import pytest

import spinbound as sb

HSQC = sb.Acquisition(
    [sb.uniform(128, 1 / 3000, hypercomplex=True), sb.uniform(512, 1 / 6000)],
    sigma=0.1,
    mhz=[81.103, 800.304],
    carrier_ppm=[118.5, 8.0],
    nuclei=["15N", "1H"],
)
PPM = [[110.25, 8.5], [125.5, 7.25]]
WIDTHS = [[10.0, 20.0], [12.5, 25.0]]

LISTS = {
    "csv": "label,ppm_f1,ppm_f2,linewidth_f1,linewidth_f2,volume\n"
    "G4,110.25,8.5,10,20,2e6\nA9,125.5,7.25,12.5,25,-1e6\n",
    "spreadsheet": "HSQC at 298 K;;;;;\n;;;;;\nNAME;1H (PPM);N15;LW 1H [Hz];Line width 15N;Vol\n"
    "G4;8,5;110,25;20;10;2.000.000\n;;;;;\nA9;7,25;125,5;25;12,5;-1.000.000\n",
    "sparky": "Assignment       w1      w2       Volume Data Height lw1 (hz) lw2 (hz)  Note\n\n"
    "        G4  110.250   8.500  2.00e+06 ga           0     10.0     20.0\n"
    "        A9  125.500   7.250 -1.00e+06 lo           0     12.5     25.0  3 b\n",
    "nmrpipe": "REMARK made up\nDATA X_AXIS HN 1 9 9ppm 6ppm\n"
    "VARS INDEX Y_PPM X_PPM XW YW XW_HZ YW_HZ VOL ASS\nFORMAT %5d\n\nNULLVALUE -666\n"
    "1 110.25 8.5 3 3 20 10 +2e+06 G4\n2 125.5 7.25 3 3 25 12.5 -1e+06 A9\n",
    "ccpn2": "Number\t#\tPosition F1\tPosition F2\tPosition F3\tAssign F1\tHeight\tVolume\t"
    "Line Width F1 (Hz)\tLine Width F2 (Hz)\tLine Width F3 (Hz)\n"
    "1\t1\t8.5\t110.25\t2.0\t G4\tNone\t2e6\t20\t10\tNone\n"
    "2\t2\t7.25\t125.5\t2.0\t A9\tNone\t-1e6\t25\t12.5\tNone\n",
    "ccpn3": "#\tPid\tAssign F1\tAssign F2\tPos F1\tPos F2\tLW F1 (Hz)\tLW F2 (Hz)\t"
    "Volume\tVolumeError\n1\tPK:a.1.1\tG4\t\t8.5\t110.25\t20\t10\t2e6\t5\n"
    "2\tPK:a.1.2\tA9\t\t7.25\t125.5\t25\t12.5\t-1e6\t5\n",
}

NEF_SPECTRUM = """
save_nef_nmr_spectrum_{name}
  _nef_nmr_spectrum.sf_category nef_nmr_spectrum
  _nef_nmr_spectrum.sf_framecode nef_nmr_spectrum_{name}
  loop_
    _nef_spectrum_dimension.dimension_id
    _nef_spectrum_dimension.axis_unit
    _nef_spectrum_dimension.axis_code
    1 ppm 1H
    2 ppm {nucleus}
  stop_
  loop_
    _nef_peak.peak_id
    _nef_peak.volume
    _nef_peak.position_1
    _nef_peak.position_2
    _nef_peak.sequence_code_1
    _nef_peak.atom_name_1
    1 4 8.5 110.25 4 H
    1 4 8.5 110.25 5 H
    2 2 7.25 125.5 . .
  stop_
save_
"""


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "peaks.txt"
        path.write_bytes(text.encode(encoding))
        return path

    return write


def cautioned(*arguments, **options):
    with pytest.warns(sb.SpinboundWarning) as caught:
        peaks = sb.read_peaks(*arguments, **options)
    return peaks, " | ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", "\n"), ("utf-16", "\r\n")])
@pytest.mark.parametrize("name", LISTS)
def test_every_format_gives_the_same_peaks(save, name, encoding, ending):
    peaks = sb.read_peaks(save(LISTS[name].replace("\n", ending), encoding), HSQC)
    assert peaks.labels == ("G4", "A9")
    np.testing.assert_allclose(HSQC.ppm(peaks.frequency), PPM)
    np.testing.assert_allclose(peaks.decay / np.pi, WIDTHS)
    assert peaks.amplitude.tolist() == [1, -0.5]


def test_heights_are_those_of_the_spectrum(save):
    peaks = sb.read_peaks(save("15N,1H,width,height\n110,8,10,300\n125,7,40,100\n"), HSQC)
    t1, t2 = (schedule.times[:, 0] for schedule in HSQC.schedules)
    rates = peaks.decay[:, :1]
    heights = peaks.amplitude * np.exp(-rates * t1).sum(axis=1) * np.exp(-rates * t2).sum(axis=1)
    assert heights[0] / heights[1] == pytest.approx(3)
    assert peaks.amplitude.max() == 1


def test_defaults_are_stated(save):
    path = save("Assignment w1 w2\n\n?-? 110.25 8.5\n")
    peaks, said = cautioned(path, HSQC)
    assert "no widths for F1, F2, so took 20 Hz" in said
    assert "every peak has amplitude 1" in said
    assert (peaks.decay == 20 * np.pi).all()
    peaks, said = cautioned(path, HSQC, linewidth=[5, 7])
    assert "widths" not in said
    np.testing.assert_allclose(peaks.decay / np.pi, [[5, 7]])


def test_a_blank_sparky_cell_does_not_shift_the_others(save):
    peaks, said = cautioned(save(LISTS["sparky"].replace("-1.00e+06 lo", " " * 12)), HSQC)
    assert "median volume for 1 peak without one (line 4)" in said
    np.testing.assert_allclose(peaks.decay / np.pi, WIDTHS)


def test_nmrpipe_nulls_and_noise_peaks(save):
    text = "VARS X_PPM Y_PPM XW_HZ YW_HZ VOL TYPE\nNULLVALUE -666\n"
    text += "8 110 20 10 1 1\n7 120 -666.000 10 1 1\n7 111 9 9 1 2\n"
    peaks, said = cautioned(save(text), HSQC)
    assert "left out 1 of 3 rows" in said
    np.testing.assert_allclose(peaks.decay / np.pi, [[10, 20]] * 2)


def test_equal_dimensions_follow_the_formats_habit_until_told(save):
    noesy = HSQC.replace(mhz=800.0, carrier_ppm=8.0, nuclei="1H")
    path = save("VARS X_PPM Y_PPM VOL\n8.5 7.5 1\n")
    peaks, said = cautioned(path, noesy, linewidth=10)
    assert "took its Y for F1, its X for F2" in said
    assert noesy.ppm(peaks.frequency).tolist() == [[7.5, 8.5]]
    peaks = sb.read_peaks(path, noesy, linewidth=10, order=[1, 2])
    assert noesy.ppm(peaks.frequency).tolist() == [[8.5, 7.5]]


def test_a_pseudo_dimension_needs_no_column(save):
    series = sb.Acquisition(
        [sb.Schedule([0.0, 0.1, 0.5], pseudo=True), *HSQC.schedules],
        mhz=[1, *HSQC.mhz],
        carrier_ppm=[0, *HSQC.carrier_ppm],
    )
    peaks, said = cautioned(save(LISTS["csv"]), series)
    assert "1 / the mean delay, 5 1/s" in said
    np.testing.assert_allclose(series.ppm(peaks.frequency)[:, 1:], PPM)
    assert sb.read_peaks(save(LISTS["csv"]), series, pseudo_decay=3).decay[:, 0].tolist() == [3, 3]


def test_nef_chooses_by_nuclei_or_name(save):
    pytest.importorskip("pynmrstar")
    carbon, nitrogen = (
        NEF_SPECTRUM.format(name=n, nucleus=x) for n, x in [("c", "13C"), ("n", "15N")]
    )
    path = save("data_test\n" + carbon + nitrogen)
    peaks = sb.read_peaks(path, HSQC, linewidth=10)
    assert (peaks.labels, peaks.amplitude.tolist()) == (("4.H", "2"), [1, 0.5])
    np.testing.assert_allclose(HSQC.ppm(peaks.frequency), PPM)
    with pytest.raises(ValueError, match=r"2 of its peak lists fit.*one of c, n"):
        sb.read_peaks(path, HSQC.replace(nuclei=None))
    with pytest.raises(ValueError, match="acquisition's nuclei are 15N, 1H"):
        sb.read_peaks(path, HSQC, spectrum="c")
    with pytest.raises(ValueError, match="not valid NEF"):
        sb.read_peaks(save("data_test\n" + carbon[:-30]), HSQC)


@pytest.mark.parametrize(
    ("text", "caution"),
    [
        ("15N,1H,linewdth,volume\n110,8,9,1\n", 'ignored the column "linewdth"'),
        ("name,15N,1H,width,volume\na,110,8,9,1\nTotal,110,8,9,1\n", 'left out line 3, "Total"'),
        ("15N,1H,width,volume\n140,8,9,1\n", "aliases 1 peak (line 2)"),
        ("label,15N,1H,width,volume\n#13,110,8,9,1\na,111,8,9,1\n", "took line 2 for a comment"),
    ],
)
def test_doubts_are_voiced(save, text, caution):
    assert caution in cautioned(save(text), HSQC)[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("110 8\n", "found no header"),
        ("15N,1H\n", "line 1: there are no peaks"),
        ("15N,1H\n110,8\nn/a,8\n", 'line 3: cannot read "n/a" as the 15N position'),
        ("15N,1H\n110,5,8,2\n", "line 2: it has 4 cells, but the header has 2"),
        ("15N,1H,height\n110,8,1\n111,8", "line 3: it has 2 cells"),
        ("15N,1H,width\n110,8,-3\n", "line 2: a linewidth or decay cannot be negative"),
        ("15N,15N\n110,111\n", "two columns give"),
        (
            "1H,height\n8,1\n",
            "positions in 1 dimension (1H at 8 to 8 ppm), but the acquisition has 2",
        ),
        ("w1,w2,w3\n110,50,8\n111,51,7\n", "choose among them with order"),
        ("13C,1H\n110,8\n", "the acquisition's nuclei are 15N, 1H"),
        ("w1,w2\n20,1\n", "far outside the window of F1"),
        ("VARS X_PPM Y_PPM VOL\n8 110\n", "line 2: it has 2 values, but VARS names 3"),
        ("VARS X_AXIS Y_AXIS\n8 110\n", "no X_PPM"),
        ("ppm_f1,ppm_f2,format\n110,8,spinbound-peaks/3\n", "version 3"),
        ("name,ppm,format\na,8,spinbound-parameters/1\n", "table of parameters, not of peaks"),
        ('{"rows": 3}', "not a table of peaks"),
    ],
)
def test_bad_lists(save, text, message):
    with pytest.raises(ValueError, match=rf"peaks\.txt.*{re.escape(message)}"):
        sb.read_peaks(save(text), HSQC)


def test_ppm_needs_a_scale(save):
    with pytest.raises(ValueError, match="no ppm scale"):
        sb.read_peaks(save(LISTS["csv"]), sb.Acquisition(HSQC.schedules))


@pytest.fixture
def fitted():
    rng = np.random.default_rng(0)
    peaks = sb.Peaks(
        rng.normal(size=4),
        rng.uniform(-900, 900, (4, 2)),
        rng.uniform(10, 50, (4, 2)),
        rng.normal(size=4),
        gaussian=rng.uniform(1, 9, (4, 2)),
        indirect_phase=0.3,
        labels=["=A1", '#3, "Hα"', "None", "007"],
    )
    values = peaks._values.copy()
    values[peaks._layout.select("decay[3,0]")] = values[
        peaks._layout.select("gaussian[3,0]")
    ] = -0.1
    known = peaks._evolve(values).tie("indirect_phase[:,0]").tie("amplitude[:2]", ratio=True)
    return known.fix("gaussian[0]").prior("decay[1]", 2.0, mean=30).limit("decay[2]", low=0)


@pytest.mark.parametrize("name", ["peaks.csv", "peaks.json"])
def test_the_peak_table_loses_nothing(tmp_path, fitted, name):
    acq = HSQC.replace(noise_ar=[0.3 - 0.1j, -0.05])
    bound = sb.crlb(fitted, acq)
    sb.write_peaks(tmp_path / name, fitted, acq, std=bound.std)
    back = sb.read_experiment(tmp_path / name, template=HSQC.replace(sigma=None))
    assert back.model.labels == fitted.labels
    np.testing.assert_array_equal(back.model._values, fitted._values)
    for part in ("low", "high", "prior_mean"):
        np.testing.assert_array_equal(*(getattr(m._knowledge, part) for m in (back.model, fitted)))
    np.testing.assert_allclose(
        sb.crlb(back.model, back.acquisition).fisher, bound.fisher, rtol=1e-12
    )


def test_a_table_in_hz_with_a_pseudo_dimension(tmp_path):
    acq = sb.Acquisition([sb.Schedule([0.0, 0.1], pseudo=True), sb.uniform(64, 1e-3)])
    peaks = sb.Peaks([1.0, 2.0], [[0, 10.0], [0, -70.0]], [[1.0, 2.0], [3.0, 4.0]]).fix(
        "decay[0,0]"
    )
    sb.write_peaks(tmp_path / "p.csv", peaks, acq)
    assert repr(sb.read_peaks(tmp_path / "p.csv", acq)) == repr(peaks)


def test_shifts_survive_another_field_carrier_and_axis_order(tmp_path, fitted):
    sb.write_peaks(tmp_path / "p.csv", fitted, HSQC)
    other = sb.Acquisition(
        HSQC.schedules[::-1], mhz=[600.1, 60.8], carrier_ppm=[7.5, 117], nuclei=["1H", "15N"]
    )
    back = sb.read_peaks(tmp_path / "p.csv", other)
    np.testing.assert_allclose(other.ppm(back.frequency)[:, ::-1], HSQC.ppm(fitted.frequency))
    np.testing.assert_array_equal(back.decay[:, ::-1], fitted.decay)
    assert len(set(back._knowledge.leader[back._layout.select("indirect_phase[:,1]")])) == 1


def test_an_edited_table(tmp_path, fitted):
    path = tmp_path / "p.csv"
    sb.write_peaks(path, fitted, HSQC)
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))

    def read_with(**cells):
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, rows[0], delimiter=";")
            writer.writeheader()
            writer.writerows([rows[2] | cells, rows[1]])
        return sb.read_peaks(path, HSQC)

    assert read_with().amplitude.tolist() == fitted.amplitude[[2, 1]].tolist()
    assert HSQC.ppm(read_with(ppm_f2="9.5", frequency_f2="").frequency)[0, 1] == 9.5
    with pytest.raises(ValueError, match="line 2: its F2 ppm and frequency disagree"):
        read_with(ppm_f2="9.5")
    with pytest.raises(ValueError, match="line 2: its F1 linewidth and decay disagree"):
        read_with(linewidth_f1="99")
    with pytest.raises(ValueError, match='line 2: cannot read the knowledge "phase:known"'):
        read_with(knowledge="phase:known")


@pytest.mark.parametrize(
    ("name", "size"), [("peaks.sparky", 63), ("peaks.a2", 63), ("ccpnTable.tsv", 64)]
)
def test_protein_l_agrees_across_formats(shared, name, size):
    folder = shared("data/peaks/proteinL_multi_format")
    reference, peaks = (sb.read_peaks(folder / file, HSQC) for file in ("test.tab", name))
    assert (len(reference), len(peaks)) == (63, size)
    distance = np.abs(peaks.frequency[:, None] - reference.frequency).max(axis=2)
    assert np.median(distance.min(axis=1)) < 1  # Hz
    if name != "peaks.sparky":  # whose widths are in points
        ratio = peaks.decay / reference.decay[distance.argmin(axis=1)]
        np.testing.assert_allclose(np.median(ratio, axis=0), 1, atol=0.12)


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("ddx4_ccpn2/peaks.a2", 122),
        ("sparky_relax/sparky.list", 112),
        ("nef_sec5/CCPN_Sec5Part3.nef", 108),
    ],
)
def test_other_real_lists(shared, name, size):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*it has no (widths|heights)", sb.SpinboundWarning)
        peaks = sb.read_peaks(shared(f"data/peaks/{name}"), HSQC.replace(nuclei=["N", "H"]))
    assert len(peaks) == size
    assert (np.abs(HSQC.ppm(peaks.frequency) - [118, 8.5]) < [18, 3.5]).all()


def one_line(tmp_path, text):
    path = tmp_path / "line.csv"
    path.write_text(text, encoding="utf-8")
    return sb.read_peaks(path, sb.Acquisition(sb.uniform(8, 1e-4)))


@pytest.mark.parametrize("heading", ["phase (°)", "Phase/°", "phase (degree)", "phase_deg"])
def test_phases_in_degrees(tmp_path, heading):
    peaks = one_line(tmp_path, f"frequency,width,amplitude,{heading}\n5,2,1,90")
    assert peaks.phase == pytest.approx([np.pi / 2])


@pytest.mark.parametrize(
    ("heading", "message"), [("phase", "as radians"), ("lw_N", "ignored the widths of 15N")]
)
def test_a_column_that_may_be_misunderstood_is_named(tmp_path, heading, message):
    with pytest.warns(sb.SpinboundWarning, match=message):
        one_line(tmp_path, f"frequency_f1,width,amplitude,{heading}\n5,2,1,90")


def test_a_comma_that_nothing_explains_is_refused(tmp_path):
    text = 'frequency,width,amplitude\n"1,234",{},1'
    with pytest.raises(ValueError, match=r'line 2: "1,234" could have a decimal comma'):
        one_line(tmp_path, text.format(2))
    assert one_line(tmp_path, text.format(2.5)).frequency == 1234
    assert one_line(tmp_path, text.format('"2,5"')).frequency == 1.234
