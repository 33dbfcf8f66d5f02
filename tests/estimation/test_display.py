"""The spectra of data, model and residual, and data on their whole grid."""

import numpy as np
import pytest

import spinbound as sb
from spinbound.fitting.display.phasing import of_data
from spinbound.fitting.display.reconstruction import reconstruct
from spinbound.fitting.display.spectra import spectra_of
from spinbound.spectra.gridding import WholeGrid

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
    # The tallest tops of the noise pass for weak lines; measured points have all of it.
    assert np.delete(points - truth, places, 0).std() < (points - truth)[places].std() / 5


SPARSE = sb.Acquisition([sb.poisson_gap(24, 96, 1e-3, seed=0, hypercomplex=True), DIRECT], 0.05)
STRONG = sb.Peaks(1.0, [[100.0, 200.0], [-200.0, 100.0]], 20.0, 0.4)


def share_in_gaps(fit, peaks):
    """How much of some lines' signal the gaps hold, beside the model's."""
    whole = fit.reconstruct()
    gaps = np.setdiff1d(np.arange(192), 2 * SPARSE.schedules[0].increments + [0, 1])
    rest, wanted = (
        each[gaps]
        for each in (
            whole.data - sb.signal(fit.model, whole.acquisition),
            sb.signal(peaks, whole.acquisition),
        )
    )
    return np.vdot(wanted, rest).real / np.vdot(wanted, wanted).real


@pytest.mark.filterwarnings("ignore:the residual")
def test_a_peak_that_the_model_lacks_keeps_its_height():
    weak = sb.Peaks(0.04, [[-50.0, 330.0]], 20.0, 0.4)
    data = sb.simulate(STRONG, SPARSE, 0) + sb.signal(weak, SPARSE)
    assert share_in_gaps(sb.fit(STRONG, SPARSE, data), weak) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("search", [False, True])
def test_peaks_outside_the_region_are_carried_whatever_their_phase(search):
    outside = sb.Peaks(3.0, [[-50.0, -330.0]], 8.0, 2.0)
    data = sb.simulate(STRONG, SPARSE, 0) + sb.signal(outside, SPARSE)
    fit = (
        sb.relax(data, SPARSE, region=(0, 400))
        if search
        else sb.fit(STRONG, SPARSE, data, region=(0, 400))
    )
    assert share_in_gaps(fit, outside) == pytest.approx(1, abs=0.1)
    hz = spectra_of(*fit._experiment()).axes[1].hz
    assert (hz[-1], hz[0]) == pytest.approx((0, 400), abs=4)


def test_repeats_are_averaged_by_their_scans_and_a_point_without_scans_is_a_gap():
    indirect = sb.Schedule(np.array([0, 1, 1, 2, 5]) * 1e-3, [1, 1, 3, 0, 1], hypercomplex=True)
    acq = sb.Acquisition([indirect, DIRECT], 0.001)
    data = sb.simulate(STRONG, acq, 0)
    whole = sb.fit(STRONG, acq, data, errors="bound").reconstruct()
    np.testing.assert_allclose(whole.data[2:4], (data[2:4] + 3 * data[4:6]) / 4)
    np.testing.assert_allclose(whole.data, sb.signal(STRONG, whole.acquisition), atol=0.01)
    assert whole.acquisition.schedules[0].scans.tolist() == [1, 4, 1, 1, 1, 1]
    assert "50.0% of these points were measured" in whole.notes[0]


def test_each_experiment_of_a_joint_fit_is_reconstructed():
    acqs = [sb.Acquisition(sb.poisson_gap(n, 64, 1e-3, seed=0), 1e-4) for n in (24, 64)]
    parts = {"a": sb.Peaks(1.0, 100.0, 20.0), "b": sb.Peaks(2.0, 100.0, 30.0)}
    joint = sb.Joint(parts, "frequency")
    data = sb.simulate(joint, acqs, 0)
    wholes = sb.fit(joint, acqs, data).reconstruct()
    for whole, part in zip(wholes, parts.values(), strict=True):
        np.testing.assert_allclose(whole.data, sb.signal(part, whole.acquisition), atol=1e-3)
    assert not np.shares_memory(wholes[1].data, data[1])


def test_times_on_no_grid_have_no_gaps():
    acq, peak = sb.Acquisition(sb.exponential(50, 0.1, 10.0), 0.01), sb.Peaks(1.0, 50.0, 20.0)
    with pytest.raises(ValueError, match="F1 lie on no grid"):
        sb.fit(peak, acq, sb.simulate(peak, acq, 0)).reconstruct()


def test_a_column_whose_line_has_a_phase_of_its_own_is_not_trusted_in_the_gaps():
    frequency = np.column_stack([np.linspace(-400, 400, 24), np.linspace(-460, 460, 24)])
    truth = sb.Peaks(1.0, frequency, 20.0, indirect_phase=0.0)
    wrong, phases = frequency.copy(), np.zeros((24, 2))
    wrong[5, 0], phases[5, 0] = 300.0, 1.0
    misled = truth.replace(frequency=wrong, indirect_phase=phases)
    whole = reconstruct(sb.simulate(truth, SPARSE, 0), SPARSE, misled, None)
    expected = sb.signal(truth, whole.acquisition)
    error = np.linalg.norm(whole.data - expected)
    assert error < 0.4 * np.linalg.norm(sb.signal(misled, whole.acquisition) - expected)
    assert "leave out 1 line (5)" in whole.notes[1]


def test_lopsided_lines_are_phased_by_their_wings():
    acq = sb.Acquisition(sb.uniform(4096, 1e-3))
    centres, shim = np.array([-250.0, 40.0, 300.0]), np.array([0.0, 0.6, 1.2, 1.8])
    lines = sb.Peaks(np.tile([1, 0.6, 0.4, 0.3], 3), np.add.outer(centres, shim).ravel(), 2.0, 1.0)
    data = sb.simulate(lines, acq.replace(sigma=0.003), 0)
    spectra, grid = spectra_of(data, acq), WholeGrid(acq)
    at_tops = of_data(grid.place(data), grid, spectra.axes, spectra.fitted)
    errors = [abs(np.angle(np.exp(1j * (each.zero[0] - 1)))) for each in (spectra.phasing, at_tops)]
    assert errors[0] < errors[1] / 5


def test_a_model_frees_times_on_no_grid_of_their_artefacts():
    acq = sb.Acquisition([sb.exponential(16, 0.05, 40.0, hypercomplex=True), DIRECT])
    weak = sb.Peaks(0.1, [[-50.0, 330.0]], 20.0, 0.4)
    spectra = spectra_of(sb.signal(STRONG, acq) + sb.signal(weak, acq), acq, STRONG)
    up, across = (axis.hz for axis in spectra.axes)
    column = spectra.data[:, np.abs(across - 200).argmin()]
    assert np.abs(column[np.abs(up - 100) > 80]).max() < 0.03 * column.max()
    row, point = np.unravel_index(spectra.residual.argmax(), spectra.residual.shape)
    assert (up[row], across[point]) == pytest.approx((-50, 330), abs=5)


def test_data_of_zeros_have_a_spectrum_of_zeros():
    assert not spectra_of(np.zeros(SPARSE.shape), SPARSE).data.any()


def test_an_inversion_recovery_ends_upright():
    acq = sb.Acquisition([sb.Schedule([3.0, 0.0, 0.7], pseudo=True), DIRECT])
    recovery = sb.Peaks([1.0, -2.0], [[0, 100.0]] * 2, [[0, 20.0], [1.0, 20.0]], 2.0)
    planes = spectra_of(sb.signal(recovery, acq), acq).data
    assert planes[0].max() == pytest.approx(-0.9 * planes[1].min(), rel=0.01)
