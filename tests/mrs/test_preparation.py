"""Coils, transients and water."""

import numpy as np
import pytest

import spinbound as sb


def test_coils_reach_the_best_signal_to_noise(voxel):
    gains, mixing = np.array([1, 0.8j, 0.6]), np.array([[1, 0, 0], [0.9, 0.4j, 0], [1j, 1, 3]])
    noise = mixing @ voxel.noise(0, 16, 3)
    reference = np.outer(gains, voxel.water)
    kept = sb.combine_coils(np.outer(gains, voxel.clean), reference, noise=noise)
    assert kept == pytest.approx(np.linalg.norm(gains) * voxel.clean)
    best = (gains.conj() @ np.linalg.solve(mixing @ mixing.conj().T, gains)).real ** -0.5
    left = sb.combine_coils(noise, reference).real.std() / np.linalg.norm(gains)
    assert left == pytest.approx(best, rel=0.03)


def test_alignment_finds_the_drift_beside_changing_water(voxel):
    rng = np.random.default_rng(1)
    shift, phase = rng.normal(0, 5, 16), rng.uniform(-3, 3, 16)
    data = voxel.clean * np.exp(1j * phase[:, None] + 2j * np.pi * np.outer(shift, voxel.t))
    data += np.outer(300 * np.exp(7j * rng.random(16)), voxel.line(4.65, 20)) + voxel.noise(1, 16)
    found = sb.align(data, voxel.acq)
    assert np.std(found.shift - shift) < 0.1
    assert abs(np.exp(1j * (found.phase - phase)).mean()) > 0.998


def test_noise_is_not_aligned(voxel):
    with pytest.raises(ValueError, match="too noisy"):
        sb.align(voxel.noise(0, 32), voxel.acq)


def test_a_region_outside_the_spectrum_is_not_blamed_on_noise(voxel):
    with pytest.raises(ValueError, match="no point from 20 to 30 ppm"):
        sb.align([voxel.clean] * 2, voxel.acq, region=(30, 20))


def test_tissue_water():
    """The first two are the values that the 2016 fitting challenge states."""
    times = {"te": 0.03, "water_t2": [0.11, 0.08, 1.0]}
    assert sb.tissue_water(0.6, 0.4, **times) == pytest.approx(29697, abs=1)
    assert sb.tissue_water(0.6, 0.4, **times, metabolite_t2=0.16) == pytest.approx(
        29697 * 1.206, rel=3e-4
    )
    assert sb.tissue_water(0.5, 0, 0.5) == pytest.approx(55509 * (0.78 + 0.97), rel=1e-4)
    saturated = sb.tissue_water(1, 0, tr=2.0, water_t1=2.0)
    assert saturated == pytest.approx(55509 * 0.78 * (1 - 1 / np.e), rel=1e-4)
    with pytest.raises(ValueError, match="add up"):
        sb.tissue_water(60, 40)
    with pytest.raises(ValueError, match="seconds"):
        sb.tissue_water(1, 0, te=30)
