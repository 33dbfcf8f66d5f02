"""A size past its limit is refused before any large array is made; real sizes are not."""

import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import spinbound as sb
from oracle import random_peaks
from spinbound import _limits, reference
from spinbound.cli.main import main
from spinbound.models import signal

ROOT = Path(__file__).resolve().parents[2]
LINE = sb.Peaks(1.0, 100.0, 20.0)
FID = sb.Acquisition(sb.uniform(256, 1e-3), 0.1)
LONG = sb.Acquisition(sb.uniform(2**16, 1e-5), 0.1)
GAPPED = sb.Acquisition(LONG.schedules[0][np.r_[0:5, 6 : 2**16]], 0.1)
CUBE = sb.Acquisition([sb.uniform(1000, 1e-3)] * 3, 0.1)
THOUSAND = np.linspace(1, 2, 1000)
MANY = sb.Peaks(1.0, np.linspace(-400, 400, 10_000), 20.0)
TOO_LARGE = {
    "uniform": lambda: sb.uniform(10**8, 1e-3),
    "uniform, as a float": lambda: sb.uniform(1e300, 1e-3),
    "uniform in 3-D": lambda: sb.uniform((1000, 1000, 100), 1e-3),
    "exponential": lambda: sb.exponential(10**9, 1.0, 1.0),
    "exponential on a grid": lambda: sb.exponential(10**9, 1.0, 1.0, dwell=1e-10),
    "poisson_gap": lambda: sb.poisson_gap(100, 10**8, 1e-3),
    "a range of times": lambda: sb.Schedule(range(10**30)),
    "a view of times": lambda: sb.Schedule(np.broadcast_to(1.0, 10**9)),
    "colour over a wide gap": lambda: sb.Acquisition(sb.Schedule([0, 1e9], dwell=1), noise_ar=0.5),
    "a long filter": lambda: FID.replace(noise_ar=np.full(10**5, 1e-9)),
    "cross peaks": lambda: sb.cross_peaks(1.0, [THOUSAND] * 3, 5.0),
    "signal": lambda: sb.signal(random_peaks(1, 3), CUBE),
    "simulate": lambda: sb.simulate(random_peaks(1, 3), CUBE),
    "signals together": lambda: sb.signal(LINE, [LONG] * 10_000),
    "jacobian": lambda: sb.jacobian(MANY, LONG),
    "lines off grid": lambda: sb.crlb(MANY.fix("phase", "decay", "frequency"), GAPPED),
    "lines of a basis": lambda: sb.Basis.from_lines({"A": np.ones((10_000, 3))}, LONG),
    "map": lambda: sb.crlb_map(LINE, FID, dict.fromkeys(["decay", "phase", "sigma"], THOUSAND)),
    "map of a range": lambda: sb.crlb_map(LINE, FID, {"decay": range(1, 10**9)}),
    "map of many peaks": lambda: sb.crlb_map(random_peaks(99, 1), FID, {"sigma": range(1, 10**7)}),
    "map of points": lambda: sb.crlb_map(LINE, FID, {"points": [8, 1e9]}),
    "draws": lambda: sb.design(LINE, FID, 16, "decay", spread={"decay": 1}, draws=10**9),
}


@pytest.fixture
def _little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


@pytest.mark.usefixtures("_little_memory")
@pytest.mark.parametrize("case", TOO_LARGE)
def test_too_large_is_refused_at_once(case):
    with pytest.raises(ValueError, match="the limit is"):
        TOO_LARGE[case]()


@pytest.mark.usefixtures("_little_memory")
@pytest.mark.parametrize(
    "sweeps",
    [
        ["sigma=1:2:1000000000"],
        ["sigma=1:2:1e9:log"],
        ["sigma=1:2:9000000", "phase[0]=1:2:9000000"],
        ["sigma=1:2:20000000"],  # as a table
        ["points[0]=8,1e9"],
    ],
)
def test_too_long_a_sweep_is_refused_at_once(sweeps, capsys):
    flags = [f"--sweep={sweep}" for sweep in sweeps]
    assert main(["map", str(ROOT / "examples" / "doublet.toml"), *flags]) == 1
    assert "the limit is" in capsys.readouterr().err


def test_ten_million_points_have_a_bound_but_no_data():
    acquisition = sb.Acquisition(sb.Schedule(np.arange(10**7) * 1e-3), 0.1)
    for make in sb.signal, sb.simulate, sb.jacobian:
        with pytest.raises(ValueError, match="10,000,000 points, and the limit is 8,388,608"):
            make(LINE, acquisition)
    decayed = sb.crlb(LINE, sb.Acquisition(sb.uniform(2000, 1e-3), 0.1))
    assert sb.crlb(LINE, acquisition).std["decay"] == pytest.approx(decayed.std["decay"])


def test_real_experiments_are_within_the_limits():
    full = [sb.uniform(n, 1e-3, hypercomplex=True) for n in (64, 512)]
    sparse = sb.poisson_gap(2000, (64, 64, 48), 1e-3, seed=0, hypercomplex=True)
    for indirect in full, [sparse]:
        acquisition = sb.Acquisition([*indirect, sb.uniform(1024, 1e-3)], 0.1)
        signal._check_size("signal", acquisition)
        assert not sb.crlb(random_peaks(20, acquisition.ndim), acquisition).undetermined


@pytest.mark.parametrize("sizes", [(5, 3, 41), (19, 3, 7)], ids=["direct", "indirect"])
def test_a_signal_made_in_pieces_is_the_same(sizes, monkeypatch):
    first = sb.poisson_gap(sizes[0], (8, 8), 0.02, seed=0, hypercomplex=True)
    acquisition = sb.Acquisition([first, *(sb.uniform(n, 0.02) for n in sizes[1:])], noise_ar=0.5)
    peaks = random_peaks(3, 4, gaussian=1.0)
    joint = sb.Joint({"a": LINE, "b": peaks})
    whole = sb.signal(joint, [FID, acquisition])
    monkeypatch.setattr(signal, "_PIECE", 64)
    for pieces, expected in zip(sb.signal(joint, [FID, acquisition]), whole, strict=True):
        np.testing.assert_array_equal(pieces, expected)
    np.testing.assert_allclose(whole[1], reference.signal(peaks, acquisition), atol=1e-12)


def test_the_manual_states_every_limit():
    page = (ROOT / "docs" / "api.md").read_text("utf-8").partition("## Limits")[2]
    stated = set(re.findall(r"\| ([\d,]+\d|\d+ GiB)", page))
    limits = [each for each in vars(_limits).values() if isinstance(each, _limits.Limit)]
    assert stated == {f"{limit.most:,}" for limit in limits} | {f"{_limits.ARRAY_GIB} GiB"}
