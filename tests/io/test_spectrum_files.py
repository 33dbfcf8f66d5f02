"""Spectra and peak lists for other programs, read by nmrglue and PyNMRSTAR."""

import shlex
from pathlib import Path

import numpy as np
import pytest

import spinbound as sb
from spinbound.cli.main import main

ng = pytest.importorskip("nmrglue")
star = pytest.importorskip("pynmrstar")

MHZ, CARRIER, NUCLEI = [150.9, 60.8, 600.0], [56.0, 118.0, 8.0], ["13C", "15N", "1H"]
PPM = np.array([[57.1, 121.3, 8.41], [54.2, 113.9, 7.62]])
LABELS = {1: ["G4H", "odd one"], 2: ["G4H-N", "odd one"], 3: ["G4N-CA-H", "odd one"]}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def experiment(ndim):
    schedules = [sb.uniform(n, 1e-3, start=5e-4, hypercomplex=True) for n in (12, 20)]
    schedules = [*schedules, sb.uniform(48, 1e-3, start=2e-3)][-ndim:]
    scale = {"mhz": MHZ, "carrier_ppm": CARRIER, "nuclei": NUCLEI}
    acq = sb.Acquisition(schedules, 0.002, **{name: each[-ndim:] for name, each in scale.items()})
    hz = acq.hz(PPM[:, -ndim:])
    return sb.Peaks([1.0, 0.5], hz, 30.0, 2.0, labels=LABELS[ndim]), acq


def read(path):
    """The values, and each axis in ppm."""
    module = ng.sparky if str(path).endswith(".ucsf") else ng.pipe
    header, values = module.read(str(path))
    return values, [module.make_uc(header, values, r).ppm_scale() for r in range(values.ndim)]


def top_near(values, scales, ppm):
    """The ppm and height of the top within two points of a place, by parabolas."""
    near = [np.abs(scale - x).argmin() for scale, x in zip(scales, ppm, strict=True)]
    box = values[tuple(slice(k - 2, k + 3) for k in near)]
    top = np.array(near) - 2 + np.unravel_index(box.argmax(), box.shape)
    place, height = [], values[tuple(top)]
    for r, step in enumerate(np.eye(values.ndim, dtype=int)):
        a, b, c = (values[tuple(top + k * step)] for k in (-1, 0, 1))
        offset = (a - c) / (2 * (a - 2 * b + c))
        place.append(scales[r][top[r]] + offset * (scales[r][1] - scales[r][0]))
        height *= 1 - (a - c) * offset / 4 / b
    return np.array(place), height


@pytest.mark.parametrize("region", [None, (-301.0, 333.0)])
@pytest.mark.parametrize("name", ["1.ft1", "2.ft2", "3.ft3", "2.ucsf", "3.ucsf"])
def test_peaks_are_read_back_at_their_shifts(name, region):
    peaks, acq = experiment(ndim := int(name[0]))
    sb.write_spectrum(name, sb.signal(peaks, acq), acq, region=region)
    values, scales = read(name)
    steps = np.array([scale[0] - scale[1] for scale in scales])
    tops = [top_near(values, scales, ppm) for ppm in PPM[:, -ndim:]]
    assert (np.abs([place for place, _ in tops] - PPM[:, -ndim:]) < 0.15 * steps).all()
    assert tops[1][1] / tops[0][1] == pytest.approx(0.5, rel=0.04)
    assert values.min() > -0.05 * values.max()


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_the_header_is_that_of_a_file_from_nmrpipe(ndim):
    """nmrglue keeps small spectra that NMRPipe made."""
    name = {1: "1d_freq.fid", 2: "2d_freq.ft2", 3: "3d_freq.ft3"}[ndim]
    path = Path(ng.__file__).parent / "fileio" / "tests" / "data" / f"nmrpipe_{name}"
    if not path.exists():
        pytest.skip("this nmrglue has no test data")
    peaks, acq = experiment(ndim)
    sb.write_spectrum("ours.ft", sb.signal(peaks, acq), acq)
    ours, theirs = (ng.pipe.read(str(each))[0] for each in ("ours.ft", path))
    same = ["FDDIMCOUNT", "FDDIMORDER", "FDQUADFLAG", "FDTRANSPOSED", "FDFILECOUNT"]
    same += [f"FDF{n}{flag}" for n in (1, 2, 3) for flag in ("QUADFLAG", "FTFLAG")]
    assert {key: ours[key] for key in same} == {key: theirs[key] for key in same}
    for header in (ours, theirs):
        for n in (2, 1, 3)[:ndim]:
            names = ("ORIG", "CAR", "OBS", "SW", "FTSIZE", "CENTER")
            origin, carrier, mhz, width, size, centre = (header[f"FDF{n}{x}"] for x in names)
            assert origin == pytest.approx(carrier * mhz - width * (size - centre) / size)


def test_a_mirrored_complex_dimension_and_a_series_keep_their_axes():
    delays = sb.Schedule([0.0, 0.1, 0.05], pseudo=True)
    schedules = [delays, sb.uniform(32, 1e-3), sb.uniform(32, 1e-3)]
    acq = sb.Acquisition(schedules, mhz=[1, -500, 500], carrier_ppm=4.0)
    peak = sb.Peaks(1.0, acq.hz([[0, 4.3, 3.6]]), 10.0)
    for name in ("a.ft3", "a.ucsf"):
        sb.write_spectrum(name, sb.signal(peak, acq), acq)
        values, scales = read(name)
        assert top_near(values[0], scales[1:], [4.3, 3.6])[0] == pytest.approx([4.3, 3.6], abs=2e-3)
        assert values.max(axis=(1, 2)) / values.max() == pytest.approx(np.exp([0, -1, -0.5]))


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_lists_land_on_the_peaks_of_a_fit(ndim):
    peaks, acq = experiment(ndim)
    fit = sb.fit(peaks, acq, sb.simulate(peaks, acq, 0), region=(-400, 450), errors="bound")
    for part in ("data", "model", "residual"):
        sb.write_spectrum(f"{part}.ft", fit, part=part)
    (data, scales), (model, _), (residual, _) = map(read, ("data.ft", "model.ft", "residual.ft"))
    np.testing.assert_allclose(data, model + residual, atol=1e-6)
    for name, kind in {"a.list": "sparky", "a.tab": "nmrpipe", "a.nef": "nef"}.items():
        sb.write_peaks(name, fit, format=kind)

    table = ng.pipe.read_table("a.tab")[2]
    for row, ppm in zip(table, PPM[:, -ndim:], strict=True):
        assert row["HEIGHT"] == pytest.approx(top_near(data, scales, ppm)[1], rel=0.04)
        for letter, scale, shift in zip("XYZ", scales[::-1], ppm[::-1], strict=False):
            assert row[f"{letter}_PPM"] == pytest.approx(shift, abs=1e-3)
            place = np.interp(row[f"{letter}_AXIS"], np.arange(len(scale)) + 1, scale)
            assert place == pytest.approx(row[f"{letter}_PPM"], abs=2e-4)
    assert table["VOL"].sum() == pytest.approx(model.sum(), rel=0.05)
    trace = model[np.unravel_index(model.argmax(), model.shape)[:-1]]
    assert table["XW"][0] == pytest.approx(np.sum(trace > 0.51 * trace.max()), abs=1)

    rows = [line.split() for line in Path("a.list").read_text().splitlines()[2:]]
    assert [row[0] for row in rows] == [
        ["G4H", "G4N-H", "G4CA-N-H"][ndim - 1],
        "-".join("?" * ndim),
    ]
    columns = np.array([row[ndim + 1 : ndim + 3] for row in rows], float).T
    np.testing.assert_allclose(columns, [table["VOL"], table["HEIGHT"]], 1e-4)  # Sparky's order
    assert rows[1][-2:] == ["odd", "one"]
    np.testing.assert_allclose([[*map(float, r[1 : ndim + 1])] for r in rows], PPM[:, -ndim:], 1e-4)

    entry = star.Entry.from_file("a.nef")
    needed = {"nef_nmr_meta_data", "nef_molecular_system", "nef_chemical_shift_list_default"}
    assert needed < set(entry.frame_dict)
    (loop,) = entry.get_loops_by_category("nef_peak")
    assert loop.get_tag(["residue_name_1", "sequence_code_1", "atom_name_1"])[0] == [
        "GLY",
        "4",
        "H",
    ]
    np.testing.assert_allclose(np.array(loop.get_tag("position_1"), float), PPM[:, -1], 1e-4)


@pytest.mark.filterwarnings("ignore:.*no widths")
@pytest.mark.parametrize("kind", ["sparky", "nmrpipe", "nef"])
def test_our_reader_takes_the_lists_back(kind):
    peaks, acq = experiment(2)
    peaks = peaks.replace(amplitude=[1.0, -0.5])
    sb.write_peaks("peaks", peaks, acq, format=kind)
    back = sb.read_peaks("peaks", acq)
    np.testing.assert_allclose(back.frequency, peaks.frequency, atol=0.01)
    np.testing.assert_allclose(back.amplitude, [1, -0.5], 1e-4)
    if kind == "nef":
        assert back.labels == peaks.labels


def test_a_folded_peak_is_listed_where_the_spectrum_shows_it():
    peaks, acq = experiment(2)
    peaks = sb.Peaks([1.0, 0.5], [[100, 50], [700, -200]], 30.0)
    sb.write_spectrum("a.ft2", sb.signal(peaks, acq), acq)
    with pytest.warns(sb.SpinboundWarning, match="1 peak beyond the spectral width"):
        sb.write_peaks("a.tab", peaks, acq, format="nmrpipe")
    row = ng.pipe.read_table("a.tab")[2][1]
    value = read("a.ft2")[0][round(row["Y_AXIS"]) - 1, round(row["X_AXIS"]) - 1]
    assert row["HEIGHT"] == pytest.approx(value, rel=0.04)
    assert value < 0  # as after a first increment of half a dwell


def test_the_name_of_a_list_alone_still_gives_the_table():
    peaks, acq = experiment(1)
    with pytest.warns(sb.SpinboundWarning, match='give format="sparky"'):
        sb.write_peaks("a.list", peaks, acq)
    np.testing.assert_allclose(sb.read_peaks("a.list", acq).decay, peaks.decay)


def test_a_given_phase_and_window_are_used():
    _, acq = experiment(1)
    data = sb.signal(sb.Peaks(1.0, 0.0, 200.0, 2.0), acq)
    tops = []
    for options in ({"phase": 2.0}, {"phase": 2.0 + np.pi}, {"phase": 2.0, "window": 100.0}):
        sb.write_spectrum("a.ft1", data, acq, **options)
        values = read("a.ft1")[0]
        tops.append(values[len(values) // 2])
    assert tops[1] == pytest.approx(-tops[0])
    assert tops[2] == pytest.approx(100 * np.pi / (200 + 100 * np.pi), rel=0.02)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("a.txt", {}, "its name says no format"),
        ("a.ucsf", {}, "no 1-D UCSF"),
        ("a.ft1", {"part": "model"}, "only a fit has a model"),
        ("a.ft1", {"window": "kaiser"}, "line broadening"),
        ("a.ft1", {"phase": [1, 2, 3]}, r"give \(1,\) radians"),
    ],
)
def test_what_cannot_be_written_is_refused(name, options, words):
    peaks, acq = experiment(1)
    with pytest.raises(ValueError, match=words):
        sb.write_spectrum(name, sb.signal(peaks, acq), acq, **options)
    assert not Path(name).exists()


def test_the_command_writes_spectra_and_lists_and_still_names_a_nef_list(capsys):
    peaks, acq = experiment(1)
    np.save("fid.npy", sb.simulate(peaks, acq, 0))
    sb.write_peaks("start.nef", peaks, acq, format="nef")
    fit = "fit fid.npy --dwell 1e-3 --start 2e-3 --mhz 600 --carrier-ppm 8 --nuclei 1H"
    options = "--model start.nef --linewidth 9 --spectrum fit --spectrum a.ft1"
    assert main(shlex.split(f"{fit} {options} -o a.list --peak-list a.tab")) == 0
    data, model, residual = (read(f"a{part}.ft1")[0] for part in ("", "_model", "_residual"))
    assert np.abs(residual).max() < 0.01 * model.max()
    assert data.argmax() + 1 == round(ng.pipe.read_table("a.tab")[2]["X_AXIS"][0])
    assert Path("a.list").read_text().split()[:2] == ["Assignment", "w1"]
    for bad in ("--spectrum a.png", "--spectrum b.ucsf", "--peak-list b.xpk"):
        assert main(shlex.split(f"{fit} {bad}")) == 1
        assert bad.split()[1] in capsys.readouterr().err


def test_the_heights_of_a_series_are_those_of_its_shortest_delay():
    delays = sb.Schedule([0.5, 0.01, 0.1], pseudo=True)
    acq = sb.Acquisition([delays, sb.uniform(64, 1e-3)], mhz=500, carrier_ppm=4.0)
    peaks = sb.Peaks(1.0, [[0, 125.0]], [[10.0, 20.0]])
    sb.write_spectrum("a.ft2", sb.signal(peaks, acq), acq)
    sb.write_peaks("a.tab", peaks, acq, format="nmrpipe")
    assert ng.pipe.read_table("a.tab")[2]["HEIGHT"] == pytest.approx(read("a.ft2")[0].max(), 0.01)


@pytest.mark.filterwarnings("ignore:.*it has no")
def test_hz_from_zero_ppm_keep_their_sign_in_a_mirrored_dimension():
    acq = sb.Acquisition([sb.uniform(8, 1e-3)] * 2, mhz=[-500, 500], carrier_ppm=4.0)
    Path("a.csv").write_text("label,w1 (Hz),w2 (Hz)\nA,2150,1800\n")
    found = sb.read_peaks("a.csv", acq, order=[1, 2])
    assert acq.ppm(found.frequency[0]) == pytest.approx([4.3, 3.6])
