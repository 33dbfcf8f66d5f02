import csv
import io
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

import spinbound as sb
from spinbound.cli.main import main
from spinbound.cli.workers import process_pool

ROOT = Path(__file__).resolve().parents[2]
COMMAND = [sys.executable, "-m", "spinbound"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for pattern in ("*.toml", "*.csv"):
        for example in (ROOT / "examples").glob(pattern):
            shutil.copy(example, tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def call(line, *more):
        status = main([*shlex.split(line), *map(str, more)])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return printed

    return call


def rows(name):
    with Path(name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(name, key):
    return np.array([float(row[key]) for row in rows(name)])


def test_crlb_exports_the_librarys_bounds(run):
    printed = run("crlb hsqc.toml --only decay --output bound.csv")
    experiment = sb.read_experiment("hsqc.toml")
    expected = sb.crlb(experiment.model, experiment.acquisition).std["decay"].ravel()
    np.testing.assert_allclose(column("bound.csv", "std"), expected, rtol=1e-12)
    assert "W21    decay F2" in printed.out
    assert printed.err == ""


def test_scans_come_after_the_signal_to_noise_ratio(run):
    run("crlb hsqc.toml --only decay --peak-snr 50 -o a.csv")
    run("crlb hsqc.toml --only decay --peak-snr 50 --scans 32 -o b.csv")
    run("crlb hsqc.toml --only decay --peak-snr 100 -o c.csv")
    for better in ("b.csv", "c.csv"):
        np.testing.assert_allclose(column(better, "std"), column("a.csv", "std") / 2)


def test_scans_go_only_to_the_points_that_are_sampled(run):
    stated = "[[dimension]]\npoints = 8\ndwell = 1e-3\n[peaks]\nfrequency = 50\ndecay = 40\n"
    Path("a.toml").write_text(
        f"{stated}[schedule]\nincrements = [0, 1, 5, 7]\nscans = [1, 1, 1, 0]"
    )
    Path("b.toml").write_text(f"{stated}[schedule]\nincrements = [0, 1, 5]")
    for name in "ab":
        run(f"crlb {name}.toml --sigma 1 --scans 4 -o {name}.csv")
    np.testing.assert_allclose(column("a.csv", "std"), column("b.csv", "std"))
    run("schedule a.toml --scans 4 -o nuslist")
    assert Path("nuslist").read_text().split() == ["0", "1", "5"]


def test_noise_options_reach_every_experiment(run):
    Path("two.toml").write_text(
        Path("joint.toml").read_text().replace("scans = 4", "scans = 4\nnoise.sigma = 9")
    )
    run("crlb two.toml --sigma 0.1 -o a.csv")
    run("crlb joint.toml -o b.csv")
    np.testing.assert_allclose(column("a.csv", "std"), column("b.csv", "std"))


def test_derived_quantities_bias_and_precision(run):
    with Path("doublet.toml").open("a") as file:
        file.write("[[bias]]\nselect = 'decay[0,0]'\nvalue = 0.1\ngradient = -0.5\n")
    run("crlb doublet.toml -o bound.json")
    found = {row["name"]: row for row in json.loads(Path("bound.json").read_text())["rows"]}
    decay = found["decay[1,0]"]
    assert decay["biased_rms"] == pytest.approx(np.hypot(0.1, decay["std"] / 2))
    assert found["T2"]["std"] == pytest.approx(decay["std"] / decay["value"] ** 2)
    scans = int(np.ceil(16 * (found["J"]["std"] / 0.005) ** 2))
    assert f"{scans} at each" in run("crlb doublet.toml --only J --precision 0.005").out


def test_design_gives_each_point_the_stated_scans(run):
    run(
        "design hsqc.toml --points 25% --target decay[:,0] --max-sidelobe 1 --keep 127",
        *("-o", "nuslist", "--vclist", "vc"),
    )
    experiment = sb.read_experiment("hsqc.toml")
    sparse, direct = experiment.acquisition.schedules
    full = experiment.acquisition.replace(
        schedules=[sb.uniform(128, sparse.dwell, hypercomplex=True), direct]
    )
    plan = sb.design(
        experiment.model, full, 256, "decay[:,0]", 8, phase_cycle=8, max_sidelobe=1, keep=[127]
    )
    assert np.loadtxt("nuslist").tolist() == plan.schedule.increments[:, 0].tolist()
    assert np.loadtxt("vc").tolist() == [8] * 32

    run("design hsqc.toml --points 8 --max-sidelobe 1 --measured nuslist -o more")
    assert len(set(np.loadtxt("more")) - set(np.loadtxt("nuslist"))) == 8


def test_design_shares_a_budget_for_a_derived_target(run):
    printed = run(
        "design relaxation.toml --budget 64 --phase-cycle 4 --target T2 -o plan.csv",
        "--spread=decay[:,0]=1",
    )
    scans = column("plan.csv", "scans")
    assert (scans.sum(), (scans % 4).any()) == (64, False)
    assert column("plan.csv", "gain")[0] > 1
    assert "spread evenly" in printed.out


def test_design_joins_the_indirect_dimensions(run):
    Path("three.toml").write_text("""
        dimension = [{points = 4, dwell = 2e-3}, {points = 12, dwell = 1e-3},
                     {points = 32, dwell = 1e-3}]
        peaks = {frequency = [[10, 20, 30]], decay = 20}
    """)
    run("design three.toml --points 6 --max-sidelobe 1 -o nuslist")
    assert np.loadtxt("nuslist").max(axis=0).tolist() == [11, 3]


def test_compare_lists_the_users_schedules(run):
    run("schedule uniform --grid 128 --points 32 -o first")
    run("compare hsqc.toml --points 32 --schedule first -o table.csv")
    gain = {row["schedule"]: float(row["gain"]) for row in rows("table.csv")}
    assert gain["first"] == pytest.approx(gain["truncated"])
    assert gain["optimal"] == max(gain.values()) > gain["as stated"]


def test_schedule_generates_and_converts(run):
    assert (
        "Largest sidelobe"
        in run("schedule Poisson-gap --grid 8 16 --points 25% --seed 4 -o nuslist").out
    )
    expected = sb.poisson_gap(32, (8, 16), 1.0, seed=4).increments
    np.testing.assert_array_equal(np.loadtxt("nuslist"), expected[:, ::-1])
    np.savetxt("ones", expected[:, ::-1] + 1)
    run("schedule ones --base 1 -o sampling.sch")
    assert Path("sampling.sch").read_text() == Path("nuslist").read_text()
    run("schedule hsqc.toml -o points.csv")
    times = sb.read_experiment("hsqc.toml").acquisition.schedules[0].times[:, 0]
    np.testing.assert_array_equal(column("points.csv", "time_f1"), times)


def test_map(run):
    run(
        "map relaxation.toml --sweep sigma=0.1:10:3:log --sweep points[1]=64,128 -o map.csv",
        "--only=decay[0,0]",
    )
    assert list(rows("map.csv")[0]) == ["sigma", "points[1]", "std decay[0,0]", "format"]
    std = column("map.csv", "std decay[0,0]").reshape(3, 2)
    np.testing.assert_allclose(std[1:] / std[:-1], 10)


def test_fit_finds_what_simulate_made(run):
    run("simulate hsqc.toml --seed 1 -o data.npy")
    run("fit data.npy --template hsqc.toml --region 100 135 8.7 10.5 -o peaks.csv")
    for key, truth in (("ppm_f1", [125.48, 129.85]), ("ppm_f2", [8.906, 10.062])):
        assert (
            np.abs(column("peaks.csv", key) - truth) < 4 * column("peaks.csv", f"{key}_std")
        ).all()
    sigma = sb.read_experiment("hsqc.toml").acquisition.sigma
    assert column("peaks.csv", "sigma")[0] == pytest.approx(sigma, rel=0.03)


def test_ties_after_a_search_make_the_parameters_equal(run):
    truth = sb.Peaks([1.0, -0.5, 0.8], [-300.0, 0.0, 200.0], 20.0, 3.1)
    np.save("fid.npy", sb.simulate(truth, sb.Acquisition(sb.uniform(256, 1e-3), 0.05), seed=0))
    run("fit fid.npy --dwell 1e-3 --tie phase --tie decay[:2] --tie decay[1:] -o peaks.csv")
    found = sb.read_peaks("peaks.csv", sb.Acquisition(sb.uniform(256, 1e-3)))
    assert np.ptp(found.decay) < 1e-9
    assert np.ptp(found.phase) < 1e-9
    np.testing.assert_allclose(found.amplitude, truth.amplitude, atol=0.05)


def test_a_ppm_region_ends_at_the_edge_of_the_spectrum(run, capsys):
    acquisition = sb.Acquisition(sb.uniform(256, 1e-3), 0.02)
    np.save("fid.npy", sb.simulate(sb.Peaks(1.0, [-450.0, 300.0], 20.0), acquisition, seed=0))
    command = "fit fid.npy --dwell 1e-3 --mhz 100 --carrier-ppm 5"
    run(f"{command} --region 6 12 -o peaks.csv")
    assert column("peaks.csv", "ppm_f1") == pytest.approx([8.0], abs=0.01)
    for option in ("--region", "--exclude"):
        assert main([*command.split(), option, "110", "115"]) == 1
        assert "F1, 0 to 10 ppm" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "data"),
    [("metabolites", "data.npy"), ("echo_train", "data.npy"), ("joint", "data.npz")],
)
def test_fit_of_other_models(run, name, data):
    run(f"simulate {name}.toml -o {data}")
    run(f"fit {data} --model {name}.toml -o fit.csv")
    run(f"crlb {name}.toml -o truth.csv")
    errors = column("fit.csv", "value") - column("truth.csv", "value")
    assert (np.abs(errors) <= 4.5 * column("truth.csv", "std")).all()


def test_fit_of_a_text_fid_with_options(run):
    run("simulate relaxation.toml --no-noise -o series.npy")
    fid = np.load("series.npy")[0] + np.random.default_rng(0).normal(0, 0.01, (512, 2)) @ [1, 1j]
    np.savetxt("fid.txt", np.column_stack([fid.real, fid.imag]))
    scale = f"--dwell {1 / (4 * 564.7)} --mhz 564.7 --carrier-ppm=-61"
    run(f"fit fid.txt {scale} --tie phase -o peaks.csv")
    np.testing.assert_allclose(column("peaks.csv", "ppm_f1"), [-61.2, -60.4], atol=2e-3)
    assert len(set(column("peaks.csv", "phase_std"))) == 1
    run(f"fit fid.txt {scale} --reverse F1 --n-peaks 1 -o mirrored.csv")
    assert column("mirrored.csv", "ppm_f1") == pytest.approx([-60.8], abs=2e-3)


def test_fit_of_data_summed_over_a_vclist(run):
    scans = np.array([8, 2, 4, 16])
    acq = sb.Acquisition([sb.uniform(4, 1e-3, scans=scans), sb.uniform(64, 1e-3)], 0.01)
    np.save("sums.npy", sb.simulate(sb.Peaks(1.0, [[50, 100]], 20.0), acq, 0) * scans[:, None])
    sb.write_schedule("vclist", acq.schedules[0])
    options = "--dwell 1e-3 1e-3 --quadrature complex --stored-scans vclist --keep-points 48"
    assert "378 degrees of freedom" in run(f"fit sums.npy {options} -o peaks.csv").out
    assert column("peaks.csv", "amplitude") == pytest.approx([1], abs=0.01)
    assert column("peaks.csv", "sigma") == pytest.approx([0.01], rel=0.15)


def test_a_workers_warning_is_one_line(capfd):
    with process_pool(2) as pool:
        pool.submit(warnings.warn, "look\nagain").result()
    assert capfd.readouterr().err == "spinbound: warning: look again\n"


def test_montecarlo_is_the_same_with_workers(run):
    line = "montecarlo relaxation.toml --runs 6 --levels 0.5 1 --only decay"
    run(f"{line} -o one.csv")
    run(f"{line} --workers 2 -o two.csv")
    assert set(column("one.csv", "sigma")) == {0.1, 0.2}
    np.testing.assert_allclose(column("two.csv", "rms_error"), column("one.csv", "rms_error"))


def test_info(run):
    assert sb.__version__ in run("info").out
    assert "32 points of 128" in run("info hsqc.toml").out


def test_from_a_real_folder_to_a_schedule(run, shared):
    pilot = shared("data/nmr2d/hsqc13c_azithromycin_varian")
    run("fit --n-peaks 3 --errors bound -o peaks.csv", pilot)
    run("crlb peaks.csv --only frequency[:,0] -o bound.csv --template", pilot)
    np.testing.assert_allclose(
        column("bound.csv", "std"), column("peaks.csv", "frequency_f1_std"), rtol=1e-9
    )
    run("design peaks.csv --points 25% --max-sidelobe 1 -o plan.csv --template", pilot)
    full = sb.read(pilot).acquisition.schedules[0]
    assert column("plan.csv", "scans").tolist() == [full.scans[0]] * (len(full) // 4)
    run("info -o info.csv", pilot)
    assert [row["nucleus"] for row in rows("info.csv")] == ["13C", "1H"]


@pytest.mark.parametrize(
    "name",
    ["ddx4_ccpn2/peaks.a2"]
    + [
        f"proteinL_multi_format/{n}"
        for n in ("test.tab", "peaks.sparky", "peaks.a2", "ccpnTable.tsv")
    ],
)
def test_crlb_of_real_lists(run, shared, name):
    template = shared("data/nmr2d/trosy15n_protein_bruker_ea")
    run(
        "crlb --peak-snr 100 --only frequency -o out.csv",
        shared(f"data/peaks/{name}"),
        "--template",
        template,
    )
    std = column("out.csv", "std")
    assert len(std) >= 126
    assert 0 < np.median(std) < 5  # Hz


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("crlb missing.toml", "missing.toml: cannot read it"),
        ("crlb hsqc_peaks.csv", "or a peak list with --template"),
        ("crlb hsqc.toml --sigma 0", "sigma is 0"),
        ("crlb hsqc.toml --scans -1", "--scans is -1"),
        ("crlb hsqc.toml --only width", 'unknown selector "width"'),
        ("crlb hsqc.toml --dwell 1", "--dwell describes the files of --template"),
        ("crlb doublet.toml --linewidth 3", "--linewidth is for a peak list"),
        ("crlb hsqc.toml -o out.xlsx", "must end in one of .csv"),
        ("crlb hsqc.toml -o nowhere/out.csv", "no writable folder"),
        ("fit x --model hsqc_peaks.csv -o hsqc_peaks.csv", "would overwrite"),
        ("fit x --model hsqc.toml --n-peaks 2", "not with --model"),
        ("design hsqc.toml --points 129", "there are 1 to 128"),
        ("design hsqc.toml --points 8 --max-scans 2", "go with --budget"),
        ("design relaxation.toml --budget 64 -o out", "give --vclist"),
        ("design metabolites.toml --budget 64 -o out --vclist out2", "on no grid"),
        ("schedule poisson-gap --points 4", "needs --grid or --template"),
        ("schedule uniform --grid 8 --seed 1", "--seed does not apply"),
        ("map hsqc.toml --sweep sigma=1:2", "cannot read --sweep"),
        ("simulate hsqc.toml", "give --output"),
        ("info hsqc_peaks.csv", "this is a peak list, not data"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(capsys, line, message):
    assert main(line.split()) == 1
    printed = capsys.readouterr()
    (said,) = printed.err.splitlines()
    assert said.startswith("spinbound: error: ")
    assert message in said
    assert (printed.out, list(Path().glob("out*"))) == ("", [])


@pytest.mark.parametrize("line", ["", "crlb", "bound x", "design hsqc.toml", "crlb x --scans y"])
def test_wrong_usage_is_one_line(capsys, line):
    with pytest.raises(SystemExit, match="2"):
        main(line.split())
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_a_file_after_a_list_of_numbers_is_pointed_out(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["crlb", "--linewidth", "9", "20", "hsqc.toml"])
    assert "put files before" in capsys.readouterr().err


def test_a_warning_is_one_line(run):
    Path("twins.toml").write_text(
        "dimension = [{points = 64, dwell = 1e-3}]\npeaks = {frequency = [5, 5], decay = 9}"
    )
    printed = run("crlb twins.toml --db -20")
    (said,) = printed.err.splitlines()
    assert said.startswith("spinbound: warning: the data cannot determine")
    assert "undetermined" in printed.out


def test_an_ascii_terminal(monkeypatch):
    peaks = Path("hsqc_peaks.csv")
    peaks.write_text(peaks.read_text().replace("G4", "Gα"), encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(printed := io.BytesIO(), "ascii"))
    assert main(["crlb", "hsqc.toml"]) == 0
    assert b"Cramer-Rao" in printed.getvalue()
    assert rb"G\u03b1" in printed.getvalue()


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX pipes")
def test_a_closed_pipe_is_quiet():
    line = [*COMMAND, "crlb", "hsqc.toml", "-o", "out.csv"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert (process.returncode, len(rows("out.csv"))) == (141, 36)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_is_one_line():
    # A list without heights warns, which shows that the command is under way.
    Path("hsqc_peaks.csv").write_text("15N,1H,width\n110,8,10\n")
    line = [*COMMAND, "montecarlo", "hsqc.toml", "--runs", "1000000", "-o", "out.csv"]

    def heed_interrupts():  # a background job inherits their being ignored
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        line, stderr=subprocess.PIPE, text=True, preexec_fn=heed_interrupts
    ) as process:
        try:
            assert "warning" in process.stderr.readline()
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130
        finally:
            process.kill()
        assert process.stderr.read() == "spinbound: stopped: interrupted\n"
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("line", "name", "start"),
    [
        ("crlb doublet.toml", "a.png", b"\x89PNG"),
        ("schedule hsqc.toml", "a.pdf", b"%PDF"),
        ("simulate joint.toml", "a.svg", b"<?xml"),
    ],
)
def test_plot_files(run, line, name, start):
    pytest.importorskip("matplotlib")
    run(f"{line} --plot {name}")
    assert Path(name).read_bytes().startswith(start)


def test_a_plot_without_matplotlib_names_the_extra(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["crlb", "hsqc.toml", "--plot", "a.png"]) == 1
    assert "spinbound[plot]" in capsys.readouterr().err


def test_the_manuals_commands_run(run):
    shutil.copytree(ROOT / "examples", "examples")
    page = (ROOT / "docs/command-line.md").read_text("utf-8")
    lines = "".join(re.findall(r"^```sh\n(.*?)^```", page, re.MULTILINE | re.DOTALL)).splitlines()
    assert len(lines) > 10
    for line in lines:
        assert run(line.removeprefix("spinbound ")).out


def test_fit_says_that_a_link_is_stored_as_a_tie(run):
    Path("linked.toml").write_text(
        "dimension = [{points = 64, dwell = 0.01}]\nnoise = {sigma = 0.01}\n"
        "peaks = {frequency = [10, -20], decay = 3}\n"
        'knowledge.link = [{select = "frequency", to = "T", value = 298, slope = [1, 2]}]'
    )
    run("simulate linked.toml --seed 0 -o linked.npy")
    assert "no column for T" in run("fit linked.npy --model linked.toml -o linked.csv").err


def test_half_a_tie_is_refused(capsys):
    assert main(["crlb", "hsqc.toml", "--tie", "decay[0,0]", "--tie", "decay[1,0]"]) == 1
    assert "each --tie is a tie of its own" in capsys.readouterr().err


def test_a_sweep_of_sigma_needs_no_other_noise(run):
    Path("quiet.toml").write_text(
        "dimension = [{points = 16, dwell = 1}]\npeaks = {frequency = 0, decay = 0}"
    )
    run("map quiet.toml --sweep sigma=1,2 --fix decay -o map.csv")
    assert column("map.csv", "std amplitude[0]") == pytest.approx([0.25, 0.5])


def test_compare_after_a_measurement(run):
    Path("done").write_text("0\n1\n2\n")
    printed = run("compare hsqc.toml --points 8 --target decay --measured done")
    assert "64 scans, after 24 measured" in printed.out


def test_the_peak_list_of_an_experiment_file_is_not_overwritten(capsys):
    before = Path("hsqc_peaks.csv").read_bytes()
    assert main(["crlb", "hsqc.toml", "-o", "hsqc_peaks.csv"]) == 1
    assert "would overwrite the peak list" in capsys.readouterr().err
    assert Path("hsqc_peaks.csv").read_bytes() == before


def test_an_experiment_file_serves_as_a_template(run):
    experiment = sb.read_experiment("hsqc.toml")
    sb.write_peaks("table.csv", experiment.model, experiment.acquisition)
    run("crlb table.csv --template hsqc.toml -o again.csv")
    run("crlb hsqc.toml -o first.csv")
    np.testing.assert_allclose(column("again.csv", "std"), column("first.csv", "std"), rtol=1e-9)
    assert "32 of 128" in run("design table.csv --template hsqc.toml --points 25%").out
