"""Whole proteins: clusters, bands and conjugate gradients end at the whole problem's minimum."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import spinbound as sb

WORKLOADS = runpy.run_path(str(Path(__file__).parents[2] / "bench" / "workloads.py"))


def protein(count):
    rng = np.random.default_rng(1)
    cells = rng.choice(24 * 24, count, replace=False)
    places = (np.column_stack(np.divmod(cells, 24)) + rng.uniform(0, 0.6, (count, 2))) * 40 - 480
    peaks = sb.Peaks(rng.uniform(0.4, 1, count), places, rng.uniform(15, 30, (count, 2)), 0.7)
    schedules = [sb.uniform(64, 1e-3, hypercomplex=True), sb.uniform(192, 1e-3)]
    acquisition = sb.Acquisition(schedules, 0.1)
    return peaks, acquisition, sb.simulate(peaks, acquisition, 0)


@pytest.mark.parametrize("count", [40, 220])
@pytest.mark.parametrize("tied", [False, True])
def test_no_step_of_the_whole_problem_is_left(count, tied):
    peaks, acquisition, data = protein(count)
    start = sb.Peaks(0.8 * peaks.amplitude, peaks.frequency + 1, 1.2 * peaks.decay, 0.5)
    fit = sb.fit(start.tie("phase") if tied else start, acquisition, data)
    assert fit.converged
    # Each line's part of the gradient, from the formula, in units of its standard error.
    model, (t1, t2) = fit.model, (each.times[:, 0] for each in acquisition.schedules)
    poles = 2j * np.pi * model.frequency - model.decay
    first = np.exp(poles[:, :1] * t1).view(float)  # cosine and sine of each increment
    second = np.exp(poles[:, 1:] * t2 + 1j * model.phase[:, None])
    residual = data - (model.amplitude[:, None] * first).T @ second
    for direct in (second, t2 * second, 1j * t2 * second):
        slope = ((first @ residual) * direct.conj()).sum(axis=1).real
        norm = np.linalg.norm(first, axis=1) * np.linalg.norm(direct, axis=1)
        assert np.abs(slope / norm).max() < 0.05 * acquisition.sigma
    assert np.sum(np.abs(residual) ** 2) / 0.1**2 == pytest.approx(fit.chi_squared, abs=0.5)


def test_every_line_of_a_protein_is_found_once():
    peaks, acquisition, data = protein(120)
    found = sb.relax(data, acquisition.replace(sigma=None))
    std = sb.crlb(peaks, acquisition).std["frequency"]
    assert len(found.model) == 120
    assert WORKLOADS["matched"](found.model.frequency, peaks.frequency, std) == 120


def test_ctrl_c_leaves_the_lines_so_far():
    peaks, acquisition, data = protein(120)

    def interrupt(done, _):
        if done > 100:
            raise KeyboardInterrupt

    with pytest.warns(sb.SpinboundWarning, match="interrupted"):
        found = sb.relax(data, acquisition, progress=interrupt)
    assert (found.status, found.converged) == ("interrupted", False)
    gaps = np.abs(found.model.frequency[:, None] - peaks.frequency).max(axis=2).min(axis=1)
    assert 0 < len(found.model) < 120
    assert np.median(gaps) < 2


def test_a_time_limit_marks_the_result_as_unfinished():
    peaks, acquisition, data = protein(40)
    start = peaks.replace(frequency=peaks.frequency + 2)
    for call in (
        lambda: sb.relax(data, acquisition, time_limit=1e-9),
        lambda: sb.fit(start, acquisition, data, time_limit=1e-9),
    ):
        with pytest.warns(sb.SpinboundWarning, match="time ran out"):
            assert call().status == "time_limit"
