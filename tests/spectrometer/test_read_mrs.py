"""NIfTI-MRS, LCModel's files and FSL-MRS basis sets."""

import gzip
import json

import nibabel
import numpy as np
import pytest
from synthetic_files import WIDTH, assert_holds, edit, fid, peaks

import spinbound as sb

DWELL = 1 / WIDTH[-1]
TIMES = DWELL * np.arange(32)
STORED = fid([], [], [], TIMES).conj()  # these formats have higher ppm at negative frequency


def write_nifti(path, values=STORED, dwell=DWELL, unit="sec", kind=nibabel.Nifti2Image, **fields):
    shaped = values if values.ndim > 3 else values[None, None, None]
    image = kind(shaped.astype(np.complex64), np.eye(4))
    image.header["pixdim"][4] = dwell
    image.header.set_xyzt_units("mm", unit)
    metadata = {"SpectrometerFrequency": [127.7], "ResonantNucleus": ["1H"]} | fields
    image.header.extensions.append(
        nibabel.nifti1.Nifti1Extension(44, json.dumps(metadata).encode())
    )
    nibabel.save(image, path)
    return path


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.nii.gz", {}),
        ("a.nii", {"kind": nibabel.Nifti1Image, "unit": "unknown"}),
        ("a.nii", {"dwell": 1e3 * DWELL, "unit": "msec"}),
    ],
)
def test_nifti_voxel(tmp_path, name, options):
    measured = sb.read(write_nifti(tmp_path / name, **options))
    assert_holds(measured, peaks(1))
    acquisition = measured.acquisition
    assert acquisition.schedules[0].dwell == pytest.approx([DWELL], rel=1e-12)
    assert (acquisition.mhz[0], acquisition.carrier_ppm[0]) == (127.7, 4.65)


@pytest.mark.parametrize(
    ("fields", "carrier"),
    [({}, [0]), ({"SpecFreqChemShift": 200.0}, [200]), ({"RxOffset": 3.0}, None)],
)
def test_nifti_other_nucleus_with_a_dead_time(tmp_path, fields, carrier):
    late = fid([], [], [], TIMES + 7e-5).conj()
    known = {"ResonantNucleus": ["129XE"], "AcquisitionStartTime": 7e-5}
    measured = sb.read(write_nifti(tmp_path / "a.nii", late, **known, **fields))
    assert_holds(measured, peaks(1))
    assert measured.acquisition.nuclei == ("129Xe",)
    assert measured.acquisition.carrier_ppm == carrier


@pytest.mark.parametrize("echoes", [[0.03, 0.05, 0.07], {"start": 0.03, "increment": 0.02}])
def test_nifti_transients_are_averaged_and_echo_times_kept(tmp_path, echoes):
    series = [fid(["delay"], [k], [0], TIMES, delays=[0.03, 0.05, 0.07]) for k in range(3)]
    values = np.transpose(series).conj()[:, None, :] * np.array([0.5, 1.5])[:, None]
    tags = {"dim_5": "DIM_DYN", "dim_6": "DIM_INDIRECT_0", "dim_6_header": {"EchoTime": echoes}}
    measured = sb.read(write_nifti(tmp_path / "a.nii", values, **tags))
    assert_holds(measured, peaks(2, pseudo=0))
    assert measured.acquisition.schedules[0].scans.tolist() == [2, 2, 2]
    summed = sb.read(tmp_path / "a.nii", scans=4)
    assert summed.acquisition.schedules[0].scans.tolist() == [8, 8, 8]
    np.testing.assert_allclose(summed.data, measured.data / 4)
    stopped = np.pad(values, [(0, 0), (0, 3), (0, 0)])  # three transients were never measured
    assert_holds(sb.read(write_nifti(tmp_path / "a.nii", stopped, **tags)), peaks(2, pseudo=0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": np.ones((32, 4))}, "dimension 5 is DIM_COIL with 4 entries"),
        ({"values": np.ones((32, 2)), "dim_5": "DIM_EDIT"}, "DIM_EDIT"),
        ({"values": np.ones((32, 2)), "dim_5_header": {"EchoTime": [1]}}, "EchoTime does not"),
        ({"values": np.ones((2, 3, 1, 32))}, "2 x 3 x 1 voxels"),
        ({"SpectrometerFrequency": None}, "SpectrometerFrequency is missing"),
        ({"unit": "hz"}, "no dwell time"),
    ],
)
def test_nifti_unsupported_content_is_refused_by_name(tmp_path, options, message):
    with pytest.raises(ValueError, match=r"a\.nii: .*" + message):
        sb.read(write_nifti(tmp_path / "a.nii", **options))


def test_nifti_images_and_damaged_files_are_refused(tmp_path):
    path = tmp_path / "a.nii.gz"
    for dtype, message in ((np.float32, "float32 values"), (np.complex64, "no readable MRS")):
        nibabel.save(nibabel.Nifti1Image(np.ones((1, 1, 1, 8), dtype), np.eye(4)), path)
        with pytest.raises(ValueError, match=message):
            sb.read(path)
    whole = write_nifti(path).read_bytes()
    enormous = bytearray(gzip.decompress(whole))
    enormous[48:56] = (10**12).to_bytes(8, "little")  # dim[4]
    for content in (whole[:30], whole[:-60], gzip.compress(enormous)):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"a\.nii\.gz: .*truncated"):
            sb.read(path)


def fortran(values, per_line):
    """Fields of 12 characters, in which a negative number touches the one before."""
    fields = [f"{value:12.5E}" for value in np.ascontiguousarray(values).view(np.float64)]
    return "".join(
        "".join(fields[k : k + per_line]) + "\n" for k in range(0, len(fields), per_line)
    )


def write_raw(path, values=STORED, head="", own=""):
    path.write_text(
        f"{head} $NMID ID='a $ b', FMTDAT='(8E12.5)'\n {own} $END\n{fortran(values, 8)}"
    )
    return path


def test_raw_takes_parameters_from_its_header_or_from_options(tmp_path):
    head = f" $SEQPAR\n echot=\n hzpppm = 1.277D2\n dwellTime= {DWELL}\n $END\n"
    measured = sb.read(write_raw(tmp_path / "a.RAW", STORED * 4, head, "volume=8, TRAMP=2"))
    assert_holds(measured, peaks(1))
    assert (measured.acquisition.mhz[0], measured.acquisition.carrier_ppm[0]) == (127.7, 4.65)
    bare = write_raw(tmp_path / "b.RAW", STORED.conj(), own="BRUKER=.TRUE.")
    with pytest.raises(ValueError, match=r"b\.RAW: .*give dwell"):
        sb.read(bare)
    assert_holds(sb.read(bare, dwell=DWELL), peaks(1))


def write_control(path, points=32, raw="/elsewhere/a.RAW"):
    path.write_text(
        f"$LCMODL\nnunfil={points}\ndeltat={DWELL}\nhzpppm=127.7\nfilraw='{raw}'\n$END\n"
    )
    return path


def test_raw_takes_parameters_only_from_the_control_file_that_names_it(tmp_path):
    write_control(tmp_path / "1.control", points=64, raw="other.RAW")
    for path in (write_raw(tmp_path / "a.RAW"), write_control(tmp_path / "2.control")):
        measured = sb.read(path)
        assert_holds(measured, peaks(1))
        assert "from 2.control" in measured.notes[0]
    with pytest.raises(ValueError, match=r"1\.control: cannot find its data"):
        sb.read(tmp_path / "1.control")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:20], "truncated"),
        (lambda text: text[:-97], "28 points, but NUNFIL is 32: it is truncated"),
        (lambda text: text[:-13], "not finite pairs"),
        (lambda text: text + "************\n", r'line 11: cannot read "\*'),
        (lambda text: text * 2, "several voxels"),
        (lambda text: text.replace("$END", "SEQACQ=T $END"), "sequential"),
    ],
)
def test_raw_faults_are_refused_by_name(tmp_path, change, message):
    write_control(tmp_path / "control")
    path = write_raw(tmp_path / "a.RAW")
    path.write_text(change(path.read_text()))
    with pytest.raises(ValueError, match=r"a\.RAW.*" + message):
        sb.read(path)


# Rows of (amplitude, phase, ppm, decay).
RANDOM = np.random.default_rng(1).uniform([0.1, -3, 1.0, 4], [1, 3, 4.2, 12], (60, 4))
LINES = {"NAA": np.array([[3, 0, 2.01, 8], [1, 0.5, 7.8, 20]]), "Glu": RANDOM}


def lines_at(rows, times, carrier=4.65, mhz=127.7):
    amplitude, phase, ppm, decay = rows.T
    rates = 2j * np.pi * (ppm - carrier) * mhz - decay
    return np.exp(1j * phase + np.outer(times, rates)) @ amplitude


def write_fsl(folder, points=2048, lines=LINES):
    for name, rows in lines.items():
        signal = lines_at(rows, np.arange(points) / 4000).conj()
        basis = {"basis_re": signal.real.tolist(), "basis_im": signal.imag.tolist()}
        basis |= {"basis_dwell": 1 / 4000, "basis_centre": 127.7, "basis_name": name}
        (folder / f"{name}.json").write_text(json.dumps({"basis": basis, "meta": {}}))
    return folder


def write_lcmodel_basis(path, zeros=0):
    text = " $SEQPAR\n HZPPPM = 127.7,\n ECHOT = ,\n SEQ = 'PRESS' $END\n"
    text += f" $BASIS1\n BADELT = 2.5e-04,\n NDATAB = {1024 + zeros} $END\n"
    for shift, (name, rows) in enumerate(LINES.items(), 2):
        signal = lines_at(rows, np.arange(1024) / 4000).conj()
        spectrum = np.roll(np.fft.fft(signal, 1024 + zeros, norm="ortho"), shift) * 5 * 4 / 2
        text += " $NMUSED\n PPMAPP = 0.5 -0.5, FILERAW = 'a/b.raw' $END\n"
        text += f" $BASIS\n METABO = '{name} ', CONC = 5., TRAMP = 2, VOLUME = 4,\n"
        text += f" ISHIFT = {shift}\n /\n{fortran(spectrum, 6)}"
    path.write_text(text)
    return path


def acquisition(schedule, carrier=4.65, mhz=127.7):
    return sb.Acquisition(schedule, mhz=mhz, carrier_ppm=carrier)


def largest_error(basis, acq, lines=LINES):
    times, scale = acq.schedules[0].times[:, 0], (acq.carrier_ppm[0], acq.mhz[0])
    # Scaling time for a slightly different field scales the decay too.
    exact = np.array(
        [
            lines_at(lines[name] * [1, 1, 1, scale[1] / 127.7], times, *scale)
            for name in basis.labels
        ]
    )
    return (np.abs(basis.signals - exact).max(axis=1) / np.abs(exact).max(axis=1)).max()


@pytest.mark.parametrize(
    "acq",
    [
        acquisition(sb.uniform(2048, 1 / 4000)),
        acquisition(sb.uniform(1024, 1 / 2000)),
        acquisition(sb.uniform(1024, 1 / 2500, start=1.3e-4), carrier=3.0),
        acquisition(sb.uniform(3000, 1 / 6000), mhz=127.9),
        acquisition(sb.uniform(2048, 1 / 4000, start=3e-4)),
        acquisition(sb.exponential(100, t_max=0.4, rate=5.0)),
    ],
)
def test_a_basis_is_resampled_to_the_exact_lines_from_its_first_point(tmp_path, acq):
    basis = sb.read_basis(write_fsl(tmp_path), acq)
    assert basis.labels == ("Glu", "NAA")
    assert largest_error(basis, acq) < 1e-5


def test_a_line_outside_the_window_is_filtered_out_rather_than_folded_in(tmp_path):
    acq = acquisition(sb.uniform(300, 1 / 800), carrier=3.0)
    basis = sb.read_basis(write_fsl(tmp_path) / "NAA.json", acq)
    assert largest_error(basis, acq, {"NAA": LINES["NAA"][:1]}) < 1e-5


def test_a_very_broad_line_in_a_narrow_window_stays_accurate(tmp_path):
    lines = {"MM": np.array([[3, 0, 2.0, 300], [1, 0, 3.0, 8]])}
    acq = acquisition(sb.uniform(300, 1 / 600), carrier=2.7)
    assert largest_error(sb.read_basis(write_fsl(tmp_path, lines=lines), acq), acq, lines) < 1e-3


@pytest.mark.parametrize("zeros", [0, 1024])
def test_lcmodel_basis_is_scaled_shifted_and_resampled(tmp_path, zeros):
    path = write_lcmodel_basis(tmp_path / "a.BASIS", zeros)
    acq = acquisition(sb.uniform(600, 1 / 2400), carrier=4.7)
    basis = sb.read_basis(path, acq)
    assert basis.labels == ("NAA", "Glu")
    assert largest_error(basis, acq) < 1e-4  # the file has six digits
    with pytest.raises(ValueError, match=r"a\.BASIS: NAA ends after 0\.2558 s"):
        sb.read_basis(path, acquisition(sb.uniform(1024, 1 / 2400)))
    with pytest.raises(ValueError, match="use read_basis"):
        sb.read(path)


def test_a_basis_that_has_faded_away_is_continued_by_zeros(tmp_path):
    acq = acquisition(sb.uniform(4096, 1 / 2000))
    assert largest_error(sb.read_basis(write_fsl(tmp_path, 6000) / "NAA.json", acq), acq) < 1e-4


@pytest.mark.parametrize(
    ("acq", "message"),
    [
        (acquisition(sb.uniform(64, 5e-4), mhz=123.2), "is for 127.7 MHz, but .* at 123.2 MHz"),
        (acquisition(sb.uniform(64, 5e-4), carrier=40), "does not reach into"),
        (acquisition(sb.uniform(64, 5e-4, start=-0.01)), "starts at time zero"),
        (sb.Acquisition(sb.uniform(64, 5e-4)), "needs mhz and carrier_ppm"),
    ],
)
def test_a_basis_that_does_not_suit_the_acquisition_is_refused(tmp_path, acq, message):
    with pytest.raises(ValueError, match=message):
        sb.read_basis(write_fsl(tmp_path, 256), acq)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("a.BASIS", "BADELT = 2.5", "BADELT = -2.5", "encrypted"),
        ("a.BASIS", "NDATAB = 1024", "NDATAB = 99999999999", "NAA has 1,024 points, but NDATAB"),
        ("a.BASIS", "'Glu '", "'NAA'", "NAA more than once"),
        ("a.BASIS", "$BASIS1", "$OTHER", "neither an LCModel"),
        ("NAA.json", '"meta": {}}', "", "line 1: the JSON is truncated"),
        ("NAA.json", '"basis_im": [', '"basis_im": [0, ', "one length"),
        ("NAA.json", "basis_dwell", "other", "basis_dwell is missing"),
    ],
)
def test_damaged_basis_files_are_refused_by_name(tmp_path, name, old, new, message):
    write_lcmodel_basis(write_fsl(tmp_path, 256) / "a.BASIS")
    edit(tmp_path / name, old, new)
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        sb.read_basis(tmp_path / name, acquisition(sb.uniform(64, 5e-4)))
