"""Short versions of the studies in bench/efficiency.py."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import spinbound as sb

BENCH = runpy.run_path(str(Path(__file__).parents[2] / "bench" / "efficiency.py"))
RUNS = {"echo-train": 40, "hypercomplex-nus": 30, "ober": 100, "voigt": 100}


@pytest.mark.parametrize("name", BENCH["EXPERIMENTS"])
def test_the_mean_squared_error_is_the_bound(name):
    model, acquisition, sigmas, estimator = BENCH["EXPERIMENTS"][name]()
    runs, sigma = RUNS.get(name, 300), sigmas[len(sigmas) // 2]
    study = sb.monte_carlo(model, acquisition, runs, seed=1, estimator=estimator, sigma=sigma)
    assert BENCH["ratios"](study, confidence=0.9999)[1].all()

    # All parameters at once: in the Fisher metric the squared errors add up to a χ².
    bound = sb.crlb(model, study.acquisition)
    errors = (study._estimates[0] - model._values)[:, bound._problem.leaders]
    ratio = np.einsum("ri,ij,rj->", errors, bound.fisher, errors) / errors.size
    assert ratio == pytest.approx(1, abs=3.5 * np.sqrt(2 / errors.size))


@pytest.mark.parametrize(
    ("name", "trials"), [("count-1d", 40), ("count-2d", 20), ("count-2d-nus", 10)]
)
def test_peaks_at_ten_times_the_noise_are_counted_and_noise_is_not(name, trials):
    counts = np.array([BENCH["count_trial"](BENCH["COUNTED"][name], s) for s in range(trials)])
    assert np.mean(counts[:, 0] == counts[:, 1]) >= 0.95
    assert not counts[:, 2].any()


@pytest.mark.parametrize("paper", ["ober", "mansson", "voigt"])
def test_the_examples_draw_their_figures(paper, tmp_path, monkeypatch):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    full = sb.monte_carlo
    monkeypatch.setattr(sb, "monte_carlo", lambda m, a, _, **options: full(m, a, 4, **options))
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"monte_carlo_{paper}.py"))
    panels = [axes for n in pyplot.get_fignums() for axes in pyplot.figure(n).axes if axes.lines]
    pyplot.close("all")
    assert Path(f"monte_carlo_{paper}.png").exists()
    assert len(panels) == {"ober": 1, "mansson": 2, "voigt": 4}[paper]
    for axes in panels:  # each has bounds, and errors of about their size
        dots, bounds = (
            np.concatenate([line.get_ydata() for line in axes.lines if line.get_marker() in marks])
            for marks in ((".", "x"), ("None",))
        )
        assert 1 / 3 < np.median(dots.astype(float) / bounds) < 3  # from four runs each
