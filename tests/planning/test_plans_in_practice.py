"""Estimators on simulated data reach what a plan predicts."""

import numpy as np
import pytest
from design_cases import scattered, with_scans

import spinbound as sb


def hsqc(direct):
    return sb.Acquisition([sb.uniform(256, 5e-4, hypercomplex=True), sb.uniform(direct, 1e-4)], 0.1)


def test_monte_carlo_confirms_the_gain():
    peaks, runs = scattered(6), 400
    plan = sb.design(peaks, hsqc(32), 64, "decay[:,0]", 1, max_sidelobe=1)
    planned, even = (
        sb.monte_carlo(peaks, acquisition, runs, seed).mse["decay"][:, 0]
        for seed, acquisition in enumerate([plan.acquisition, with_scans(hsqc(32), 0.25)])
    )
    error = np.sqrt(4 / runs / len(peaks))  # of a mean of ratios of two sample variances
    assert plan.gain > 1.5
    assert np.mean(planned / even) == pytest.approx(1 / plan.gain, rel=3 * error)


def test_relax_finds_the_peaks_unaided_on_the_low_sidelobe_schedule():
    peaks = scattered(20)
    plan = sb.design(peaks, hsqc(256), 64, "decay[:,0]", 1, max_sidelobe=0.3)
    order = np.argsort(peaks.frequency[:, 1])
    found = sb.relax(sb.simulate(peaks, plan.acquisition, seed=0), plan.acquisition).model
    assert len(found) == 20
    for group in ("frequency", "decay"):
        errors = found.parameters[group] - peaks.parameters[group][order]
        assert (np.abs(errors) < 4.5 * plan.bound.std[group][order]).all()
