"""Basis folders, uncombined files, many files, and the command."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import spinbound as sb
from spinbound.cli.main import main


def write_raw(path, fid, header="$SEQPAR HZPPPM=100, DELTAT=0.001 $END\n"):
    rows = "".join(f"{z.real:16.8E}{-z.imag:16.8E}\n" for z in fid)
    path.write_text(f"{header} $NMID ID='x', FMTDAT='(2E16.8)' $END\n{rows}")
    return path


def write_jmrui(path, fids, names=""):
    text = f"jMRUI Data Textfile\nPointsInDataset: 512\nDatasetsInFile: {len(fids)}\n"
    text += f"SamplingInterval: 1\nTransmitterFrequency: 1E8\nSignalNames: {names}\n"
    for k, fid in enumerate(fids, 1):
        text += f"Signal {k} out of {len(fids)} in file\n"
        text += "".join(f"{z.real:.8E}\t{z.imag:.8E}\n" for z in fid)
    path.write_text(text)
    return path


@pytest.fixture
def folder(voxel, tmp_path):
    (tmp_path / "basis").mkdir()
    for name, fid in zip(voxel.basis.labels, voxel.basis.signals, strict=True):
        write_raw(tmp_path / "basis" / f"{name}.RAW", fid)
    return tmp_path / "basis"


def test_basis_folders(voxel, folder, tmp_path):
    labels, signals = voxel.basis.labels, voxel.basis.signals
    for name, fid in zip(labels, signals, strict=True):
        write_jmrui(tmp_path / f"{name}.txt", [fid])
    (tmp_path / "log.txt").write_text("simulated today\n")
    together = write_jmrui(tmp_path / "all.mrui.dat", signals, ";".join(labels) + ";")
    for path in (folder, tmp_path, together):
        basis = sb.read_basis(path, voxel.acq, labels=labels)
        assert basis.signals == pytest.approx(signals, abs=1e-5)
    with pytest.raises(ValueError, match="SignalNames lists 0"):
        sb.read_basis(write_jmrui(together, signals), voxel.acq)
    with pytest.warns(sb.SpinboundWarning, match="do not state their dwell or field"):
        bare = sb.read_basis(write_raw(folder / "NAA.RAW", signals[0], ""), voxel.acq)
    assert bare.signals[0] == pytest.approx(signals[0], abs=1e-5)


def test_nifti_coils_and_transients_stay_apart(voxel, tmp_path):
    nibabel = pytest.importorskip("nibabel")
    data = voxel.noise(0, 4, 3)
    image = nibabel.Nifti2Image(data.T.conj()[None, None, None], np.eye(4))
    image.header["pixdim"][4] = 1e-3
    fields = {"SpectrometerFrequency": [100.0], "ResonantNucleus": ["1H"]}
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(44, json.dumps(fields).encode()))
    nibabel.save(image, tmp_path / "a.nii")
    assert sb.read(tmp_path / "a.nii", separate=True).data == pytest.approx(data)


def test_a_bad_file_does_not_stop_the_rest(voxel, folder, tmp_path):
    files = [write_raw(tmp_path / f"{k}.RAW", k * voxel.clean + voxel.noise(k)) for k in (1, 2)]
    files.insert(1, tmp_path / "missing.RAW")
    water, counts = write_raw(tmp_path / "w.H2O", voxel.water), []
    with ThreadPoolExecutor(2) as pool, pytest.warns(sb.SpinboundWarning, match="1 file failed"):
        cohort = sb.quantify_files(
            files, folder, water=water, executor=pool, progress=lambda done, _: counts.append(done)
        )
    assert counts == [1, 2, 3]
    assert [q.concentration["NAA"] for q in cohort.results.values()] == pytest.approx(
        [12, 24], rel=0.05
    )
    assert "no such file" in cohort.failures[str(files[1])]
    rows = list(csv.DictReader(cohort.to_csv().splitlines()))
    assert [row["file"] for row in rows if row["error"]] == [str(files[1])]


def test_the_command(voxel, folder, tmp_path, capsys):
    data = write_raw(tmp_path / "a.RAW", voxel.clean + voxel.noise(0))
    water, table = write_raw(tmp_path / "a.H2O", voxel.water), tmp_path / "out.csv"
    options = ["--basis", str(folder), "--water", str(water), "-o", str(table)]
    assert main(["quantify", str(data), *options, "--tissue", "1", "0", "0"]) == 0
    assert "signal-to-noise" in capsys.readouterr().out
    first = next(
        row for row in csv.DictReader(table.read_text().splitlines()) if row["metabolite"] == "NAA"
    )
    assert float(first["concentration"]) == pytest.approx(12 * 43297 / 35880, rel=0.05)
    assert main(["quantify", str(data), "none.RAW", *options]) == 1
    assert "1 of 2 files failed" in capsys.readouterr().err
    assert main(["quantify", str(data), *options, "--te", "0.03"]) == 1
    assert "--te needs --tissue" in capsys.readouterr().err
