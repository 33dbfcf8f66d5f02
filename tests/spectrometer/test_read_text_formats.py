"""JCAMP-DX, text columns and .npy, and the options that go with them."""

import sys

import numpy as np
import pytest
from synthetic_files import WIDTH, assert_holds, bruker_scale, edit, fid, peaks, write_bruker

import spinbound as sb

DWELL = 1 / WIDTH[-1]
TIMES = DWELL * np.arange(40)
FID = np.round(fid([], [], [], TIMES))


def packed(value, zero, up, down):
    """Spell a whole number with its first digit and sign as one ASDF character."""
    digits = str(abs(int(value)))
    return zero if digits == "0" else (up if value > 0 else down)[int(digits[0]) - 1] + digits[1:]


def asdf(values):
    """Difference form, in which each line repeats the last value of the one before."""
    lines = []
    for first in range(0, len(values), 8):
        steps = np.diff(values[first : first + 9])
        line = f"{first}" + packed(values[first], "@", "ABCDEFGHI", "abcdefghi")
        lines.append(line + "".join(packed(s, "%", "JKLMNOPQR", "jklmnopqr") for s in steps))
    return "\n".join(lines)


def write_jcamp(path, form="AFFN", values=FID, **vendor):
    pages = []
    for k, (symbol, part) in enumerate((("R", values.real), ("I", values.imag)), 1):
        plain = "\n".join(f"{n} {value:.0f}" for n, value in enumerate(part))
        body = asdf(part) if form == "ASDF" else plain
        pages += [f"##PAGE= N={k}", f"##DATA TABLE= (X++({symbol}..{symbol})), XYDATA", body]
    lines = [
        "##TITLE= two lines\n##JCAMP-DX= 5.01 $$ a comment\n##DATA TYPE= NMR FID",
        "##DATA CLASS= NTUPLES\n##.OBSERVE FREQUENCY= 600.1\n##.OBSERVE NUCLEUS= ^1H",
        "##.AVERAGES= 2",
        *(f"##${name}= {value}" for name, value in vendor.items()),
        f"##NTUPLES= NMR FID\n##SYMBOL= X, R, I\n##VAR_FORM= AFFN, {form}, {form}",
        f"##VAR_DIM= 40, 40, 40\n##UNITS= SECONDS, ARBITRARY UNITS,\n##FACTOR= {DWELL}, 2, 2",
        f"##FIRST= 0, , \n##LAST= {TIMES[-1]}, {2 * values[-1].real}, {2 * values[-1].imag}",
        *pages,
        "##END NTUPLES= NMR FID\n##END=\n",
    ]
    path.write_text("\n".join(lines))
    return path


@pytest.mark.parametrize("form", ["AFFN", "ASDF"])
def test_jcamp_pages_are_scaled_and_averaged(tmp_path, form):
    measured = sb.read(write_jcamp(tmp_path / "a.jdx", form), carrier_ppm=4.7)
    assert_holds(measured, peaks(1))
    acquisition = measured.acquisition
    assert (acquisition.mhz[0], acquisition.nuclei) == (600.1, ("1H",))
    assert (acquisition.schedules[0].scans == 2).all()


def test_jcamp_first_value_with_a_leading_five_is_no_exponent(tmp_path):
    values = np.array([52 + 57j, 52 + 57j, *FID[2:]])
    np.testing.assert_array_equal(
        sb.read(write_jcamp(tmp_path / "a.dx", "ASDF", values)).data, values
    )


def test_jcamp_from_bruker_loses_its_filter_delay(tmp_path):
    values = np.round(fid([], [], [], TIMES - 3.4 * DWELL))
    vendor = bruker_scale(-1) | {"TD": 80, "DECIM": 4000, "DSPFVS": 20, "GRPDLY": 3.4}
    measured = sb.read(write_jcamp(tmp_path / "a.dx", "ASDF", values, **vendor))
    assert measured.data.shape == (35,)
    assert measured.acquisition.carrier_ppm == pytest.approx([4.7])
    assert_holds(measured, peaks(1))


def test_jcamp_link_file_gives_its_fid_block(tmp_path):
    path = write_jcamp(tmp_path / "a.jdx")
    spectrum = "##TITLE= s\n##DATA TYPE= NMR SPECTRUM\n##VAR_DIM= 9, 9, 9\n##END=\n"
    head = "##TITLE= both\n##JCAMP-DX= 6\n##DATA TYPE= LINK\n"
    path.write_text(head + path.read_text() + spectrum + "##END=\n")
    assert_holds(sb.read(path), peaks(1))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("TYPE= NMR FID", "TYPE= NMR SPECTRUM", "processed spectrum"),
        ("TYPE= NMR FID", "TYPE= nD NMR FID", "several dimensions"),
        ("##END=", "", "truncated"),
        ("X, R, I", "X, R", "lacks the NTUPLES pages"),
        ("VAR_DIM= 40", "VAR_DIM= 41", "page R has 40 values, but VAR_DIM says 41"),
        ("VAR_DIM= 40", "VAR_DIM= 99999999999", "it claims 99,999,999,999 points"),
        ("\n##PAGE= N=2", "s99999999999\n##PAGE= N=2", "page R repeats values far past"),
        ("\n##PAGE= N=2", "?\n##PAGE= N=2", "page R is damaged"),
        ("\n##PAGE= N=2", "00\n##PAGE= N=2", "page R is damaged: it ends at"),
        ("SECONDS", "HZ", "UNITS is 'HZ'"),
    ],
)
def test_jcamp_faults_are_refused_by_name(tmp_path, old, new, message):
    edit(write_jcamp(tmp_path / "a.jdx", "ASDF"), old, new)
    with pytest.raises(ValueError, match=r"a\.jdx: .*" + message):
        sb.read(tmp_path / "a.jdx")


def write_columns(path, header, row, encoding="utf-8"):
    cells = (
        {"n": n, "t": t, "re": z.real, "im": z.imag}
        for n, t, z in zip(range(40), TIMES, FID, strict=True)
    )
    lines = [row.format(**cell, ms=1e3 * cell["t"]) for cell in cells]
    path.write_bytes("\r\n".join([header, *lines, ""]).encode(encoding))
    return path


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("", "{re} {im}", {"dwell": DWELL}),
        ("Sample 3\r\n\r\nImag;Real", "{im:.0f},0;{re:.0f},0", {"dwell": DWELL}),
        ("", "{n},{re},{im}", {"dwell": DWELL}),
        ("# time real imag", "{t:.6f}\t{re}\t{im}", {}),
        ("im,t,re", "{im},{t:.4f},{re}", {}),
        ("Time (ms),Re,Im", "{ms:.1f},{re},{im}", {}),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_columns_as_people_save_them(tmp_path, header, row, options, encoding):
    measured = sb.read(write_columns(tmp_path / "fid.txt", header, row, encoding), **options)
    assert_holds(measured, peaks(1))
    assert measured.acquisition.schedules[0].dwell == pytest.approx([DWELL])


def test_uneven_times_give_a_schedule_off_grid(tmp_path):
    times = np.sort(np.random.default_rng(0).uniform(0, 0.01, 20))
    values = fid([], [], [], times)
    np.savetxt(tmp_path / "fid.txt", np.column_stack([times, values.real, values.imag]))
    measured = sb.read(tmp_path / "fid.txt", skip=2)
    assert (measured.acquisition.schedules[0].dwell, len(measured.data)) == (None, 18)
    assert_holds(measured, peaks(1))


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("", "{re} {im}", "give dwell"),
        ("", "{n} {re} {im}", "give dwell"),
        ("", "{re}", "it has 1 column"),
        ("", "{re} {im} {re} {im}", "it has 4 columns"),
        ("", "{t} {re}", "imaginary part is missing"),
        ("", "{re} {im} {t}", "line 3: .*rising times"),
        ("ppm real imag", "{t} {re} {im}", "processed spectrum"),
        ("time magnitude phase", "{t} {re} {im}", "needs real and imaginary parts"),
        ("1 2\r\n3 nan", "{re} {im}", 'line 2: cannot read "nan"'),
    ],
)
def test_text_faults_are_refused_by_name(tmp_path, header, row, message):
    with pytest.raises(ValueError, match=r"fid\.txt.*" + message):
        sb.read(write_columns(tmp_path / "fid.txt", header, row))


def test_options_supply_the_scale_and_the_dead_time(tmp_path):
    np.save(tmp_path / "a.npy", fid([], [], [], TIMES + 3e-4).conj())
    options = {"dwell": DWELL, "start": 3e-4, "mhz": 120.0, "carrier_ppm": -2.0, "nuclei": "31P"}
    measured = sb.read(tmp_path / "a.npy", reverse=True, skip=3, **options)
    assert measured.data.shape == (37,)
    assert_holds(measured, peaks(1))
    assert measured.acquisition.ppm(240.0) == 0
    assert measured.acquisition.nuclei == ("31P",)


@pytest.mark.parametrize("hypercomplex", [False, True])
def test_npy_of_several_dimensions_must_say_its_quadrature(tmp_path, hypercomplex):
    indirect = [sb.uniform(n, 1 / WIDTH[-n], hypercomplex=hypercomplex) for n in (3, 2)]
    acquisition = sb.Acquisition([*indirect, sb.uniform(16, DWELL)])
    np.save(tmp_path / "a.npy", np.asfortranarray(sb.signal(peaks(3), acquisition)))
    with pytest.raises(ValueError, match="give hypercomplex"):
        sb.read(tmp_path / "a.npy", dwell=1 / WIDTH[-3:])
    measured = sb.read(tmp_path / "a.npy", dwell=1 / WIDTH[-3:], hypercomplex=hypercomplex)
    assert_holds(measured, peaks(3))


@pytest.mark.parametrize("value", [0, 3 - 2j])
def test_padding_is_noticed_and_can_be_left_out(tmp_path, value):
    np.save(tmp_path / "a.npy", np.pad(FID, (0, 24), constant_values=value))
    assert "the last 24 points are constant" in sb.read(tmp_path / "a.npy", dwell=DWELL).notes[1]
    measured = sb.read(tmp_path / "a.npy", dwell=DWELL, keep=40)
    assert_holds(measured, peaks(1))
    assert not any("padding" in note for note in measured.notes)


def test_npy_faults_are_refused_by_name(tmp_path):
    path = tmp_path / "a.npy"
    for array, message in (
        (FID.real, "complex array"),
        (np.array([{}]), "Python objects"),
        (FID * np.where(TIMES == 0, np.nan, 1), "point 0 of FID 1 is not finite"),
    ):
        np.save(path, array)
        with pytest.raises(ValueError, match=r"a\.npy: .*" + message):
            sb.read(path, dwell=DWELL)
    np.save(path, FID)
    whole = path.read_bytes()
    for content in (
        whole[:-8],
        whole[:20],
        whole.replace(b"(40,), }" + b" " * 12, b"(40000000000000,), }"),
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"a\.npy: it is truncated"):
            sb.read(path, dwell=DWELL)


@pytest.mark.parametrize("flags", [[True, False], [False, True]])
def test_reverse_mirrors_one_dimension_alone(tmp_path, flags):
    measured = sb.read(write_bruker(tmp_path, ["echo-antiecho"], [6]), reverse=flags)
    model = peaks(2, scale=2**0.5)
    mirrored = model.replace(
        frequency=np.where(flags, -1, 1) * model.frequency, phase=(-1) ** flags[1] * model.phase
    )
    assert_holds(measured, mirrored)


def test_options_replace_a_files_values_and_say_so(tmp_path):
    measured = sb.read(write_bruker(tmp_path, ["States"], [6]), carrier_ppm=[120.0, None])
    assert measured.acquisition.carrier_ppm == pytest.approx([120.0, 4.7])
    assert "Note: F1: carrier_ppm is 120 as given, not 118" in repr(measured)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"dwell": [1, 2, 3]}, ValueError, "dwell has 3 values, but .* has 2 dimensions"),
        ({"dwell": -1.0}, ValueError, "dwell is -1: it must be positive"),
        ({"mhz": "high"}, TypeError, "mhz must hold real numbers"),
        ({"reverse": "yes"}, TypeError, "reverse must be True or False"),
        ({"delays": [1, 2]}, ValueError, "delays needs just one indirect dimension"),
        ({"hypercomplex": True}, ValueError, "hypercomplex is for .npy"),
        ({"scans": [1, 2]}, ValueError, "scans has shape .* has 6 points"),
        ({"scans": 0}, ValueError, "scans is 0"),
        ({"skip": 86}, ValueError, "nothing is left"),
        ({"skip": -1}, ValueError, "skip is -1"),
    ],
)
def test_bad_options_are_refused_by_name(tmp_path, options, error, message):
    with pytest.raises(error, match=message):
        sb.read(write_bruker(tmp_path, ["States"], [6]), **options)


def test_missing_empty_and_unknown_files(tmp_path):
    with pytest.raises(FileNotFoundError, match="nothing: there is no such file"):
        sb.read(tmp_path / "nothing")
    for content, message in (
        (b"", "empty"),
        (bytes(range(256)), "binary .*spinbound reads Bruker"),
    ):
        (tmp_path / "a.dat").write_bytes(content)
        with pytest.raises(ValueError, match=r"a\.dat: .*" + message):
            sb.read(tmp_path / "a.dat")


@pytest.mark.parametrize(
    ("header", "unit", "options"),
    [
        ("time (usec),imag,real", 1e-6, {}),
        ("Time [milliseconds],imag,real", 1e-3, {}),
        ("# time (ms) imag (V) real (V)", 1e-3, {}),
        ("time,imag,real", 1e-3, {"dwell": DWELL}),
    ],
)
def test_units_of_a_time_column(tmp_path, header, unit, options):
    times = TIMES + 3 * DWELL
    columns = np.column_stack([times / unit, FID.imag, FID.real])
    delimiter = "," if "," in header else " "
    np.savetxt(tmp_path / "a.txt", columns, delimiter=delimiter, header=header, comments="")
    measured = sb.read(tmp_path / "a.txt", **options)
    np.testing.assert_allclose(measured.acquisition.schedules[0].times[:, 0], times)
    np.testing.assert_array_equal(measured.data, FID)


def test_json_and_a_lone_fid_are_refused_by_name(tmp_path):
    (tmp_path / "fid").write_bytes(bytes(range(64)))
    with pytest.raises(ValueError, match="procpar, which would describe its data"):
        sb.read(tmp_path / "fid")
    (tmp_path / "a.json").write_text('{"basis": {"basis_re": [\n1,\n2]}}')
    with pytest.raises(ValueError, match=r"a\.json: this is JSON"):
        sb.read(tmp_path / "a.json")


def test_a_missing_package_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nmrglue", None)
    assert_holds(sb.read(write_bruker(tmp_path)), peaks(1))
    with pytest.raises(ImportError, match=r"spinbound\[io\]"):
        sb.read(write_jcamp(tmp_path / "a.jdx"))


@pytest.mark.parametrize(
    "header", ["time,imag,real\nms,a.u.,a.u.", "t (ms),imag,real\n-,-,-", "t,imag,real\n[ms],,"]
)
def test_a_row_of_units_belongs_to_the_header(tmp_path, header):
    (path := tmp_path / "fid.csv").write_text(f"{header}\n0,1,2\n0.5,3,4\n1,5,6\n")
    measured = sb.read(path)
    assert measured.acquisition.schedules[0].dwell == pytest.approx([5e-4])
    assert measured.data.tolist() == [2 + 1j, 4 + 3j, 6 + 5j]
