"""Plane series, archives, jMRUI text, Spinsolve folders, and the formats that are only named."""

import struct
import zipfile

import nmrglue
import numpy as np
import pytest
from synthetic_files import WIDTH, assert_holds, fid, peaks, write_bruker, write_pipe

import spinbound as sb
from spinbound.io.spectrometer import archives

DELAYS = [0.0, 0.02, 0.05]
TIMES = np.arange(40) / WIDTH[-1]


def write_planes(folder, pattern, modes, sizes):
    """nmrglue splits a stream into planes."""
    stream = write_pipe(folder / "stream", modes, sizes, delays=DELAYS)
    header, data = nmrglue.pipe.read(str(stream))
    nmrglue.pipe.write(str(folder / pattern), header | {"FDPIPEFLAG": 0.0}, data)
    return folder / pattern


def test_planes_are_a_series_or_further_dimensions(tmp_path):
    path = write_planes(tmp_path, "fid/test%03d.fid", ["delay", "States"], [3, 4])
    assert_holds(sb.read(str(path), delays=DELAYS), peaks(3, pseudo=0))
    path = write_planes(tmp_path, "four/test%02d%03d.fid", ["States"] * 3, [2, 3, 2])
    assert_holds(sb.read(path), peaks(4))


def test_whole_files_with_numbers_are_a_series(tmp_path):
    for number in range(1, 12):
        write_pipe(tmp_path / f"{number}.fid", FDF2CAR=4.7)
    measured = sb.read(tmp_path / "%d.fid", delays=np.arange(11) / 10)
    assert (measured.data.shape, measured.acquisition.pseudo) == ((11, 64), (True, False))
    write_pipe(tmp_path / "7.fid", FDF2CAR=8.0)
    with pytest.raises(ValueError, match=r"7\.fid: FDF2CAR .* differ"):
        sb.read(tmp_path / "%d.fid", delays=np.arange(11) / 10)


@pytest.mark.parametrize(("lost", "message"), [(2, "test002.fid is missing"), (3, "describes 3")])
def test_a_missing_plane_is_refused(tmp_path, lost, message):
    path = write_planes(tmp_path, "test%03d.fid", ["delay", "States"], [3, 4])
    (tmp_path / f"test{lost:03d}.fid").unlink()
    with pytest.raises(ValueError, match=message):
        sb.read(path, delays=DELAYS[:2])


def zipped(folder, path, **extra):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in folder.rglob("*"):
            archive.write(file, file.relative_to(folder.parent))
        for name, content in extra.items():
            archive.writestr(name, content)
    return path


def test_an_archive_gives_its_one_experiment_or_the_one_named(tmp_path):
    write_bruker(tmp_path / "runs/10", ["delay"], [3], delays=DELAYS)
    (tmp_path / "runs/10/vclist").write_text("0\n2\n5\n")
    path = zipped(tmp_path / "runs", tmp_path / "a.zip", **{"__MACOSX/runs/10/._acqus": "x"})
    assert_holds(sb.read(path, count_time=0.01), peaks(2, pseudo=0))
    with pytest.raises(ValueError, match=r"a\.zip.runs.10.ser: F1 is a series"):
        sb.read(path)
    write_bruker(tmp_path / "runs/11")
    with pytest.raises(ValueError, match=r"several experiments .*runs/10, runs/11"):
        sb.read(zipped(tmp_path / "runs", path))
    assert_holds(sb.read(path / "runs/11"), peaks(1))


@pytest.mark.parametrize("name", ["../outside", "1/../../outside", "..\\outside", "C:/outside"])
def test_a_name_that_leaves_the_archive_is_refused(tmp_path, name):
    path = zipped(write_bruker(tmp_path / "1"), tmp_path / "a.zip", **{name: "x"})
    with pytest.raises(ValueError, match="leads out of the archive"):
        sb.read(path)


def test_a_large_or_cut_archive_is_refused(tmp_path, monkeypatch):
    path = zipped(write_bruker(tmp_path / "1"), tmp_path / "a.zip")
    monkeypatch.setattr(archives, "MOST_BYTES", 1000)
    with pytest.raises(ValueError, match="the limit is 1,000 bytes"):
        sb.read(path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match=r"a\.zip: it is truncated"):
        sb.read(path)


def jmrui_text(signals, mhz=123.2):
    head = f"""jMRUI Data Textfile

Filename: 1 2.txt

PointsInDataset: 40
DatasetsInFile: {len(signals)}
SamplingInterval: 2.0E-1
BeginTime: 3.0E-1
TransmitterFrequency: {mhz}E6
MagneticField: 3E0
TypeOfNucleus: 0E0
NameOfPatient:

Signal and FFT
sig(real)\tsig(imag)\tfft(real)\tfft(imag)
"""
    for k, signal in enumerate(signals, 1):
        head += f"Signal {k} out of {len(signals)} in file\n"
        head += "".join(f"{z.real:.6E}\t{z.imag:.6E}\t0E0\t0E0\n" for z in signal)
    return head


@pytest.mark.parametrize(
    ("changes", "encoding"),
    [
        ({}, "utf-8"),
        ({"\n": "\r\n", ".": ",", "\t": ";"}, "utf-16"),
        ({"\n": "\r", "\t": " "}, "utf-8-sig"),
    ],
)
def test_jmrui_text_brings_its_dwell_start_and_field(tmp_path, changes, encoding):
    text = jmrui_text([fid([], [], [], TIMES + 3e-4)]).translate(str.maketrans(changes))
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    measured = sb.read(tmp_path / "a.txt")
    assert_holds(measured, peaks(1))
    acquisition = measured.acquisition
    assert [*acquisition.mhz, *acquisition.carrier_ppm] == pytest.approx([123.2, 4.65])


def test_jmrui_signals_are_a_series_and_must_all_be_there(tmp_path):
    text = jmrui_text(
        [fid(["delay"], [k], [0], TIMES + 3e-4, delays=DELAYS) for k in range(3)], 49.9
    )
    (tmp_path / "a.txt").write_text(text)
    measured = sb.read(tmp_path / "a.txt", delays=DELAYS)
    assert_holds(measured, peaks(2, pseudo=0))
    assert (measured.acquisition.nuclei[1], measured.acquisition.carrier_ppm[1]) == ("31P", 0)
    (tmp_path / "a.txt").write_text(text[: text.index("Signal 3")])
    with pytest.raises(ValueError, match=r"80 rows .* 3 x 40"):
        sb.read(tmp_path / "a.txt")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_spinsolve_series_without_abscissae(tmp_path, encoding):
    parameters = 'b1Freq = 43,5\r\nbandwidth = 5\r\n\r\nnrPnts = 40\r\nrxChannel = "1H"\r\n'
    (tmp_path / "acqu.par").write_bytes(parameters.encode(encoding))
    assert sb.read(tmp_path).data is None
    fids = np.array([fid(["delay"], [k], [0], TIMES, delays=DELAYS) for k in range(3)])
    content = b"SORPATAD1.1V" + struct.pack("<5I", 501, 40, 3, 1, 1)
    (tmp_path / "data.2d").write_bytes(content + fids.conj().astype("<c8").tobytes())
    assert_holds(sb.read(tmp_path, delays=DELAYS), peaks(2, pseudo=0))
    (tmp_path / "data.2d").write_bytes(content)
    with pytest.raises(ValueError, match="truncated"):
        sb.read(tmp_path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("brain.SDAT", bytes(64), "Philips SDAT/SPAR.*spec2nii philips"),
        ("brain.SPAR", b"samples : 2048\n", "Philips SDAT/SPAR.*spec2nii"),
        ("brain", b">>> Begin of header <<<\r\n", "Siemens RDA.*spec2nii rda"),
        ("MR0001", bytes(128) + b"DICM", "DICOM.*spec2nii dicom"),
        ("meas_MID1_svs.dat", bytes(64), "twix.*spec2nii twix"),
        ("P12345.7", bytes(64), "GE P-file.*spec2nii ge"),
        ("acqp", b"##TITLE=x\n", "ParaVision.*spec2nii bruker"),
        ("a.ucsf", b"UCSF NMR\0\0", "Sparky.*time-domain"),
        ("a.tar.gz", b"\x1f\x8b\0", "unpack it first"),
    ],
)
def test_other_formats_are_named_with_the_way_out(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=message):
        sb.read(tmp_path / name)
