"""The core against numerical derivatives and its NumPy twin, at every vector level."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

import spinbound as sb
from oracle import (
    assert_same_information,
    fisher_of,
    numerical_jacobian,
    peaks_signal,
    plane,
    random_peaks,
)
from spinbound import _core, reference
from spinbound.models.problem import bind
from spinbound.models.signal import scans_of_data, whiten

pytestmark = pytest.mark.filterwarnings("ignore:the data cannot determine")
every_level = pytest.mark.parametrize("level", _core.LEVELS)


def using(level):
    return mock.patch.object(_core, "Kernel", _core.load(level).Kernel)


@st.composite
def schedules(draw, ndim, most):
    n = draw(st.integers(2, most))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    options = {
        "hypercomplex": draw(st.lists(st.booleans(), min_size=ndim, max_size=ndim)),
        "constant_time": draw(st.sampled_from([False, False, True])),
        "scans": draw(st.sampled_from([1, 4, rng.integers(1, 9, n)])),
    }
    start = draw(st.sampled_from([0.0, 0.013]))
    kind = draw(st.sampled_from(["uniform", "poisson_gap", "exponential", "off grid"]))
    if kind == "poisson_gap" and ndim < 4:
        return sb.poisson_gap(n, [2 * n] * ndim, 0.2 / n, seed=rng, start=start, **options)
    if kind == "uniform" and ndim == 1:
        return sb.uniform(n, 0.3 / n, start=start, **options)
    if kind == "exponential" and ndim == 1:
        dwell = draw(st.sampled_from([None, 0.1 / n]))
        return sb.exponential(n, 0.4, 3.0, dwell=dwell, start=start, **options)
    return sb.Schedule(rng.uniform(0, 0.4, (n, ndim)), **options)


@st.composite
def experiments(draw):
    ndim = draw(st.integers(1, 4))
    cuts = draw(st.sets(st.integers(1, ndim - 1))) if ndim > 1 else ()
    sizes = np.diff([0, *sorted(cuts), ndim]).tolist()
    most = {1: 70, 2: 19, 3: 6, 4: 4}[len(sizes)]
    acquisition = sb.Acquisition([draw(schedules(size, most)) for size in sizes], sigma=0.3)
    peaks = random_peaks(
        draw(st.integers(1, 9)),
        ndim,
        draw(st.integers(0, 999)),
        gaussian=draw(st.sampled_from([None, 2.0])),
        coupling=draw(st.sampled_from([None, None, 3.0, [[[2.5, 0.0, -4.0]]]])),
        indirect_phase=draw(st.sampled_from([None, 0.4])),
    )
    return peaks, acquisition


@every_level
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(experiments())
def test_core_agrees_with_numerical_derivatives(level, experiment):
    peaks, acquisition = experiment
    with using(level):
        bound = sb.crlb(peaks, acquisition)
        np.testing.assert_allclose(
            sb.signal(peaks, acquisition), peaks_signal(peaks, acquisition), atol=1e-12
        )
        jacobian = numerical_jacobian(peaks, acquisition, bound.names)
        np.testing.assert_allclose(sb.jacobian(peaks, acquisition), jacobian, atol=1e-9)
        expected = fisher_of(jacobian, acquisition)
        assert_same_information(bound.fisher, expected, 1e-8)
        assert_same_information(reference.fisher(peaks, acquisition), expected, 1e-8)


def cases():
    """Sizes that leave partly filled vectors and tiles, and that reach the threaded paths."""
    nus = sb.poisson_gap(45, (12, 12), 0.02, seed=0, hypercomplex=True, scans=np.arange(45) % 3)
    direct = sb.uniform(101, 0.02, start=0.01, scans=2)
    voigt = random_peaks(7, 3, gaussian=1.0, indirect_phase=0.2)
    return {
        "one peak": (random_peaks(1, 1), sb.Acquisition([direct], 0.1)),
        "complex": (random_peaks(13, 2), plane(37, 101)),
        "complex, large": (random_peaks(75, 2), plane(70, 130)),
        "hypercomplex, large": (random_peaks(61, 2), plane(45, 130, hypercomplex=True)),
        "tied, large": (random_peaks(70, 2).tie("decay[:,0]").fix("phase[::3]"), plane(70, 99)),
        "3-D NUS": (voigt.prior("decay", 0.5), sb.Acquisition([nus, direct], 0.1)),
        "doublets": (random_peaks(9, 2, coupling=[[0, 3.0]]), plane(9, 301, hypercomplex=True)),
        "NUS multiplets": (
            random_peaks(5, 3, coupling=[[[2.0, 0], [3.0, 7.0], [0, 4.0]]]),
            sb.Acquisition([nus, direct], 0.1),
        ),
        "coloured": (random_peaks(5, 2), plane(9, 60, noise_ar=[0.5, -0.2j])),
    }


@every_level
@pytest.mark.parametrize("case", cases())
def test_core_agrees_with_its_twin(level, case):
    model, acquisition = cases()[case]
    with using(level):
        bound, problem = sb.crlb(model, acquisition), bind(model, acquisition)
        fisher = reference.fisher(model, acquisition)
        assert_same_information(bound.fisher, fisher, 1e-12)
        std = np.sqrt(np.linalg.inv(fisher).diagonal())
        np.testing.assert_allclose(bound._std[problem.leaders], std, rtol=1e-9)
        np.testing.assert_allclose(np.sqrt(bound.covariance.diagonal()), std, rtol=1e-9)

        data = sb.simulate(model, acquisition, seed=1)
        residual = whiten(data - reference.signal(model, acquisition), acquisition)
        weighted = residual * scans_of_data(acquisition) / acquisition.sigma**2
        columns = whiten(np.moveaxis(reference.jacobian(model, acquisition), -1, 0), acquisition)
        score = np.tensordot(columns.conj(), weighted, weighted.ndim).real
        chi2, ours = problem.kernel.misfit(model._values, whiten(data, acquisition), 0)
        assert chi2 == pytest.approx(np.vdot(residual, weighted).real, rel=1e-12)
        np.testing.assert_allclose(ours, score, atol=1e-9 * np.abs(score).max())


@every_level
@pytest.mark.parametrize(
    "case", ["one peak", "complex", "tied, large", "3-D NUS", "NUS multiplets", "coloured"]
)
def test_sensitivities_are_traces_of_single_points(level, case):
    model, acquisition = cases()[case]
    with using(level):
        problem = bind(model, acquisition)
        weight = np.random.default_rng(0).normal(size=(problem.size, problem.size))
        weight += weight.T
        expected = [
            np.vdot(weight, problem.with_scans(scans).kernel.fisher(model._values))
            for scans in np.eye(len(acquisition.schedules[0]))
        ]
        actual = problem.kernel.sensitivities(model._values, weight)
    np.testing.assert_allclose(actual, expected, atol=1e-11 * np.abs(expected).max())


@pytest.mark.parametrize("case", cases())
def test_every_level_gives_the_same_numbers(case):
    results = []
    for level in _core.LEVELS:
        with using(level):
            results.append(sb.crlb(*cases()[case])._std)
    np.testing.assert_allclose(results, [results[0]] * len(results), rtol=1e-10)


@pytest.mark.parametrize("case", ["complex, large", "hypercomplex, large", "tied, large"])
def test_threads_change_no_bit(case):
    model, acquisition = cases()[case]
    data, kernel = sb.simulate(model, acquisition, 0), bind(model, acquisition).kernel
    results = []
    for threads in (1, 2, 3):
        with threadpool_limits(threads, "openmp"):
            score = kernel.misfit(model._values, data, 0)[1]
            results.append(np.append(kernel.bound(model._values), score).tobytes())
    assert len(set(results)) == 1


def test_the_papers_literal_sums():
    peaks = random_peaks(3, 3)
    nus = sb.poisson_gap(9, (6, 6), 0.02, seed=0, scans=np.arange(1, 10))
    acquisition = sb.Acquisition([nus, sb.uniform(20, 0.02)], 0.2)
    literal = reference.fisher_literal(peaks, acquisition)
    assert_same_information(sb.crlb(peaks, acquisition).fisher, literal, 1e-12)
    with pytest.raises(ValueError, match="free Lorentzian"):
        reference.fisher_literal(peaks.fix("phase"), acquisition)


@pytest.mark.parametrize("points", [2, 3, 255, 256, 257, 100_003])
@pytest.mark.parametrize("decay", [0.0, 1e-9, 3.0])
def test_doubling_is_accurate_where_the_geometric_formula_cancels(points, decay):
    peaks = sb.Peaks([1, 1], [7.0, 7.0 + 1e-7], decay)
    acquisition = sb.Acquisition([sb.uniform(points, 1 / points, start=0.1)], 1.0)
    assert bind(peaks, acquisition).experiments[0].axes[0].step > 0
    expected = reference.fisher(peaks, acquisition)
    assert_same_information(sb.crlb(peaks, acquisition).fisher, expected, 1e-10)


def test_the_core_refuses_arrays_of_the_wrong_shape():
    peaks = random_peaks(2, 2)
    kernel = bind(peaks, plane()).kernel
    with pytest.raises(ValueError, match=r"theta has shape \(3,\), but the problem needs \(12,\)"):
        kernel.bound(np.zeros(3))
    with pytest.raises(ValueError, match=r"data has shape \(24, 12\)"):
        kernel.misfit(peaks._values, np.zeros((24, 12), complex), 0)
    with pytest.raises(IndexError):
        kernel.signal(peaks._values, 1)


@pytest.mark.parametrize("decay", [-1.0, 0.0, 3.0, 300.0, 2e4])
@pytest.mark.parametrize("points", [64, 1000])
def test_the_closed_form_is_as_exact_as_doubling_at_any_distance(points, decay):
    """Lines far apart are summed in closed form. Eight alike fill a vector, and so choose alike."""
    dwell, start = 2.0**-10, 2.0**-12
    acquisition = sb.Acquisition(sb.uniform(points, dwell, start=start), 1.0)
    t, pi = start + dwell * np.arange(points, dtype=np.longdouble), 4 * np.arctan(np.longdouble(1))
    for apart in 2.0 ** np.arange(-2, 9.5, 0.5):
        frequency = np.repeat([0.0, apart], 8)
        model = sb.Peaks(1, frequency, 0.0)
        model = model._evolve(np.append(model._values[:-16], [decay] * 16))
        z = np.exp(np.outer(2j * pi * frequency[[0, 8]] - decay, t))
        rows = np.concatenate([z, 1j * z, 2j * pi * t * z, -t * z])
        exact = (rows.conj() @ rows.T).real
        found = bind(model, acquisition).kernel.fisher(model._values)[::8, ::8]
        scale = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
        assert np.abs((found - exact) / scale).max() < 1e-15 * points
