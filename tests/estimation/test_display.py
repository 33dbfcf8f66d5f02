"""The spectra of data, model and residual, and data on their whole grid."""

import numpy as np
import pytest

import spinbound as sb
from spinbound.fitting.display.spectra import spectra_of

DIRECT = sb.uniform(96, 1e-3, start=2.3e-3)
DELAYS = sb.Schedule([0.05, 0.0, 0.05], pseudo=True)
INDIRECT = {
    "1-D": [],
    "2-D": [sb.uniform(32, 1e-3, start=5e-4, hypercomplex=True)],
    "sparse": [sb.poisson_gap(16, 48, 1e-3, seed=0, hypercomplex=True)],
    "series": [DELAYS, sb.uniform(32, 1e-3, hypercomplex=True)],
    "3-D": [sb.uniform(n, 1e-3, hypercomplex=True) for n in (12, 16)],
    "sparse 3-D": [sb.poisson_gap(80, (12, 16), 1e-3, seed=0, hypercomplex=True)],
}


def two_peaks(acq):
    frequency = np.array([[210.0, -120.0, 90.0], [-170.0, 260.0, -230.0]])[:, -acq.ndim :]
    frequency = frequency * ~np.array(acq.pseudo)
    return sb.Peaks([1.0, 0.6], frequency, 20.0, 2.2, indirect_phase=0.6)


@pytest.mark.parametrize("with_model", [True, False])
@pytest.mark.parametrize("kind", INDIRECT)
def test_spectra_are_absorptive_with_their_peaks_in_place(kind, with_model):
    acq = sb.Acquisition([*INDIRECT[kind], DIRECT])
    peaks = two_peaks(acq)
    spectra = spectra_of(sb.signal(peaks, acq), acq, peaks if with_model else None)
    # The real part of each line's own Fourier sum from time zero, dimension by dimension.
    expected = 0
    grids = [n for s in acq.schedules for n in s.grid or [0]]
    starts = np.concatenate([s.start for s in acq.schedules])
    for amplitude, place in zip(peaks.amplitude, peaks.frequency, strict=True):
        line = amplitude
        for axis, hz, size, start in zip(spectra.axes, place, grids, starts, strict=True):
            if axis.series:
                shape = np.exp(-20 * axis.hz)
            else:
                t = np.linspace(0, start + size * 1e-3, 500)
                window = np.cos(np.pi / 2 * t / t[-1]) ** 2
                gaps = (axis.hz - hz + 500) % 1000 - 500
                shape = np.cos(2 * np.pi * np.outer(gaps, t)) @ (window * np.exp(-20 * t))
                shape /= window.sum()
            line = np.multiply.outer(line, shape)
        expected = expected + line
    assert np.abs(spectra.data - expected).max() < (0.01 if with_model else 0.05) * expected.max()
    if with_model:
        assert np.abs(spectra.residual).max() < 1e-6


@pytest.mark.parametrize("kind", ["sparse", "sparse 3-D"])
def test_measured_points_stay_and_the_gaps_get_the_signal(kind):
    (sparse,) = INDIRECT[kind]
    sparse = sparse[np.random.default_rng(0).permutation(len(sparse))]
    acq = sb.Acquisition([sparse, DIRECT], 0.02)
    peaks = two_peaks(acq)
    data = sb.simulate(peaks, acq, 0)
    whole = sb.fit(peaks, acq, data).reconstruct()
    full = acq.replace(schedules=[sb.uniform(sparse.grid, 1e-3, hypercomplex=True), DIRECT])
    np.testing.assert_allclose(whole.acquisition.schedules[0].times, full.schedules[0].times)
    places = np.ravel_multi_index(sparse.increments.T, sparse.grid)
    points = whole.data.reshape(len(full.schedules[0]), -1)
    np.testing.assert_array_equal(points[places], data.reshape(len(sparse), -1))
    truth = sb.signal(peaks, full).reshape(points.shape)
    assert np.delete(points - truth, places, 0).std() < 0.1 * acq.sigma
