import itertools

import numpy as np
import pytest
from series_cases import (
    DELAYS,
    DIRECT,
    INCREMENTS,
    LISTED,
    RATES,
    assert_within,
    decays,
    experiment,
    on_points,
    planes,
)

import spinbound as sb
from spinbound.cli.main import main


@pytest.fixture(scope="module")
def pilot():
    return sb.fit_series(LISTED, experiment(), planes(decays()))


def test_hours_add_up_every_scan():
    acq = experiment(scans=np.arange(1, 9))
    seconds = sum(
        2 * scans * (2.0 + 0.063 + delay + t1)
        for scans, delay in enumerate(DELAYS, 1)
        for t1 in np.arange(32) * 1e-3
    )
    assert acq.hours(recycle=2.0) == pytest.approx(seconds / 3600)
    constant = sb.Acquisition([INCREMENTS.replace(constant_time=True), DIRECT], recycle=1)
    assert constant.hours() * 3600 == pytest.approx(64 * (1 + 0.063 + 0.031))
    assert sb.Acquisition(DIRECT.replace(scans=16)).hours(1) * 3600 == pytest.approx(16 * 1.063)
    with pytest.raises(ValueError, match="give recycle"):
        sb.Acquisition(DIRECT).hours()


def test_hours_of_a_real_run(shared):
    folder = shared("data/series/synuclein_r2/bruker_parameters")
    acq = sb.read(folder, count_time=0.028087).acquisition
    assert acq.hours() == pytest.approx(19 + 28 / 60, rel=0.1)


@pytest.mark.parametrize("seconds", [9.0, 14.5, 23.0])
def test_the_certificate_holds_against_every_allocation(seconds):
    delays = np.array([0.0, 0.7, 1.5, 3.0])
    acq = sb.Acquisition([sb.Schedule(delays, pseudo=True), DIRECT], 1.0, recycle=0.937)
    peak = sb.Peaks(1.0, [[0, 50.0]], [[0.5, 30.0]])
    plan = sb.design(peak, acq, hours=seconds / 3600, target="decay[0,0]", safe=False)

    def variance(scans):
        s0, s1, s2 = (np.dot(scans, delays**k * np.exp(-delays)) for k in range(3))
        return s0 / (s0 * s2 - s1**2) if np.count_nonzero(scans) > 1 else np.inf

    counts = itertools.product(*(range(int(seconds / (1 + d)) + 1) for d in delays))
    best = min(variance(scans) for scans in counts if np.dot(scans, 1 + delays) <= seconds)
    assert plan.hours * 3600 <= seconds + 1e-9
    assert 0.8 < plan.efficiency <= best / variance(plan.scans) + 1e-9


def test_a_default_plan_is_safe_and_says_what_that_costs(pilot):
    def planned(**options):
        return sb.design(
            pilot.model, experiment(), hours=1, target="decay[:,0]", dimensions=2, **options
        )

    safe, bare = planned(), planned(max_sidelobe=1, safe=False)
    delays = safe.schedule.times[:, 0]
    assert len(np.unique(delays)) >= 4
    assert np.count_nonzero(delays == 0) >= 16
    assert 0.99 < safe.hours <= 1
    assert bare.safety_cost is None
    assert safe.safety_cost == pytest.approx(bare.gain / safe.gain, rel=0.02)


def test_the_law_is_tested_where_there_is_signal(pilot):
    plan = sb.plan_series(pilot, 1, delays=[0, 0.07, 0.15, 0.25, 1, 2, 3])
    assert np.unique(plan.acquisition.schedules[0].times[:, 0]).tolist() == [0, 0.07, 0.15, 0.25]


def test_a_plain_plan_has_one_list_for_its_delays(tmp_path, pilot):
    plan = sb.plan_series(pilot, 1, plain=True)
    said, first = plan.to_bruker(tmp_path / "next" / "run"), plan.acquisition.schedules[0]
    rows = np.loadtxt(tmp_path / "next" / "run" / "nuslist_plain", int)
    delays = np.unique(first.times[:, 0])
    scans = map(int, said.split(" and NS ")[1].split(" from")[0].split(","))
    for delay, each in zip(delays, scans, strict=True):
        own = first[first.times[:, 0] == delay]
        taken = np.bincount(np.rint(own.times[:, 1] / 1e-3).astype(int), own.scans)
        assert taken.tolist() == (each * np.bincount(rows)).tolist()
    assert len(delays) >= 4
    assert plan.gain > 1.4
    capped = sb.plan_series(pilot, 0.3, plain=True, max_scans=2)
    assert capped.acquisition.schedules[0].scans.max() == 2


def test_a_plan_says_when_a_search_would_miss_its_lines():
    """Six lines nearly share a direct frequency, and a seventh is faint in a short run."""
    places = np.c_[np.linspace(-400, 400, 7), [50, 52, 49, 51, 48, 50, -300]]
    lines = sb.Peaks([1] * 6 + [0.02], places, 20.0)
    acq = sb.Acquisition([INCREMENTS, DIRECT], sigma=0.05)

    def planned(points, **options):
        return sb.design(lines, acq, points, "decay[:6,0]", 1, max_sidelobe=1, **options)

    with pytest.warns(
        sb.SpinboundWarning, match="all 7 lines, .* could miss 7, .* from this model"
    ):
        planned(8, safe=True)
    assert "could miss 7" in " ".join(str(planned(8)).split())
    assert "could miss" not in " ".join(str(planned(24, safe=True)).split())


@pytest.mark.parametrize("plain", [False, True])
def test_a_plan_comes_true(pilot, plain):
    plan = sb.plan_series(pilot, 0.1, plain=plain)
    first = plan.acquisition.schedules[0]
    assert plan.gain > 1
    assert 0.09 < plan.acquisition.hours() <= 0.1
    fit = sb.fit_series(LISTED, plan.acquisition, on_points(first))
    assert_within(fit.rate, RATES[:3], plan.rate_bound)
    assert fit.rate_bound == pytest.approx(plan.rate_bound, rel=0.15)


@pytest.mark.parametrize(("peak", "summary"), [("median", np.median), ("worst", np.max)])
def test_the_hours_for_a_precision(pilot, peak, summary):
    plan = sb.plan_series(pilot, precision=0.002, peak=peak, delays=[0, 0.2, 0.4, 0.6])
    assert 0.0018 < summary(plan.rate_std / plan.rate) <= 0.002


def test_from_the_command_to_lists_and_back(tmp_path, capsys):
    from spectrometer import synthetic_files as files

    def run(name, delays, points=None):
        folder = tmp_path / name
        folder.mkdir(exist_ok=True)
        modes, sizes = ("delay", "echo-antiecho"), (len(delays), 24)
        files.write_bruker(folder, modes, sizes, points=points, delays=delays)
        ser = np.fromfile(folder / "ser", "<i4")
        noise = np.random.default_rng(0).normal(0, 3e4, len(ser))
        (ser + noise).astype("<i4").tofile(folder / "ser")
        return str(folder)

    delays = [0.0, 0.01, 0.02, 0.04, 0.06]
    first, lists = run("pilot", delays), tmp_path / "lists"
    (tmp_path / "pilot" / "vdlist").write_text("\n".join(map(str, delays)))
    assert main(["series", first, "--hours", "0.5", "--recycle", "1", "--lists", str(lists)]) == 0
    assert "NS to 8" in capsys.readouterr().out

    text = (lists / "vdlist").read_text()
    delays = [float(word.rstrip("s")) for word in text.split()]
    points = np.loadtxt(lists / "nuslist", int)[:, ::-1]
    second, table = run("long", delays, points), tmp_path / "rates.csv"
    (tmp_path / "long" / "vdlist").write_text(text)
    assert sb.read(second).acquisition.hours(1) == pytest.approx(0.5, rel=0.02)
    assert main(["series", second, "-o", str(table)]) == 0
    rates = np.genfromtxt(table, delimiter=",", names=True, usecols=("rate", "rate_std"))
    assert_within(rates["rate"], files.DECAY[::-1, 1], rates["rate_std"])


def test_gradients_from_a_file(tmp_path, capsys):
    from spectrometer import synthetic_files as files

    gradients = np.array([2.408, 11.5, 20.25, 30.125, 45.743])
    files.write_bruker(tmp_path, ("delay",), (5,), delays=3e-5 * gradients**2)
    ser = np.fromfile(tmp_path / "ser", "<i4")
    (ser + np.random.default_rng(0).normal(0, 3e4, len(ser))).astype("<i4").tofile(tmp_path / "ser")
    (tmp_path / "difflist").write_text("".join(f" {each}\r\n" for each in gradients))
    command, table = ["series", str(tmp_path), "--law", "diffusion"], tmp_path / "rates.csv"
    assert main(command) != 0
    assert main([*command, "--values", "1", "2"]) != 0
    said = capsys.readouterr().err
    assert "--values DATA/difflist" in said
    assert "--values has shape (2,)" in said
    assert main([*command, "--values", str(tmp_path / "difflist"), "-o", str(table)]) == 0
    rates = np.genfromtxt(table, delimiter=",", names=True, usecols=("rate",))["rate"]
    assert rates == pytest.approx(3e-5 * files.DECAY[::-1, -2], rel=0.02)


def test_design_in_hours_shows_the_pilots_excess(tmp_path, capsys, pilot):
    template, table = tmp_path / "series.toml", tmp_path / "peaks.csv"
    template.write_text(
        f"scans = 4\n[[dimension]]\ntimes = {DELAYS.tolist()}\npseudo = true\n"
        "[[dimension]]\npoints = 32\ndwell = 1e-3\nhypercomplex = true\n"
        "[[dimension]]\npoints = 64\ndwell = 1e-3\n"
    )
    sb.write_peaks(table, pilot.model, pilot.acquisition)
    header, *rows = table.read_text().splitlines()
    table.write_text("\n".join([f"std_over_bound,{header}", *(f"1.6,{row}" for row in rows)]))
    words = f"--dimensions 2 --hours 1 --recycle 1.5 --target decay[:,0] --lists {tmp_path}"
    assert main(["design", str(table), "--template", str(template), *words.split()]) == 0
    printed = capsys.readouterr().out
    assert "1.6 times its bounds" in printed
    assert "NS to 4" in printed
    assert "Warning" not in printed
    assert "It takes 1 hours" in printed or "It takes 0.99" in printed
    assert np.loadtxt(tmp_path / "nuslist").shape[1] == 2
