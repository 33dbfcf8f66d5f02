"""Each increment's score and normal matrix, against the explicit Jacobian."""

import numpy as np
import pytest

import spinbound as sb
from spinbound import _core
from spinbound.acquisition.band import Band
from spinbound.models.problem import bind
from spinbound.models.signal import scans_of_data

DIRECT = sb.uniform(20, 1e-3)
SCANS = sb.uniform(7, 1e-3, hypercomplex=True).replace(scans=[1, 4, 0, 2, 1, 3, 1])
DELAYS = sb.Schedule([0, 0.01, 0.03], [1, 2, 3], pseudo=True)
JOINT = sb.poisson_gap(9, (5, 6), 1e-3, seed=0, hypercomplex=True)
CASES = {
    "complex": ([sb.uniform(19, 1e-3), DIRECT.replace(scans=np.arange(20) % 3)], 0, None),
    "after delays": ([DELAYS, SCANS, DIRECT], 1, None),
    "before another": ([SCANS, sb.uniform(3, 2e-3), DIRECT], 0, None),
    "joint": ([JOINT, DIRECT], 0, None),
    "band": ([SCANS, DIRECT], 0, Band(20, np.arange(3, 14), np.empty((0, 11), complex))),
}


@pytest.mark.parametrize("level", _core.LEVELS)
@pytest.mark.parametrize("name", CASES)
def test_scores_and_products_are_those_of_the_jacobians_rows(name, level):
    schedules, axis, band = CASES[name]
    acquisition, rng = sb.Acquisition(schedules, 0.3), np.random.default_rng(0)
    shape, moving = (11, acquisition.ndim), ~np.array(acquisition.pseudo)
    frequency, decay, coupling = (
        rng.uniform(*ends, shape) for ends in [(-400, 400), (9, 60), (5, 30)]
    )
    peaks = sb.Peaks(rng.uniform(1, 2, 11), frequency * moving, decay, coupling=coupling * moving)
    peaks = peaks.tie("phase").fix("amplitude[2]")
    problem, theta = bind(peaks, acquisition).through([band]), peaks._values
    weights = np.sqrt(scans_of_data(acquisition)) / 0.3
    jacobian = np.moveaxis(problem.kernel.jacobian(theta, 0), -1, 0) * weights
    jacobian = jacobian if band is None else band.apply(jacobian)
    residual = rng.standard_normal((*jacobian.shape[1:], 2)).view(complex)[..., 0].copy()
    count = len(schedules[axis])
    rows = np.moveaxis(jacobian, 1 + axis, 1).reshape(problem.size, count, -1)
    rests = np.moveaxis(residual * weights, axis, 0).reshape(count, -1)

    module = _core.load(level)
    arrays = problem.layer_free, problem.layer_slope, problem.prior_weight
    core = module.Increments(module.Kernel(problem.experiments, *arrays), theta, axis)
    expected = np.einsum("pim,im->ip", rows.conj(), rests).real
    np.testing.assert_allclose(core.scores(residual), expected, atol=1e-9)

    points = np.arange(count)[::-1][1:]
    x, own = rng.standard_normal((len(points), problem.size)), rows[:, points]
    expected = np.einsum("pim,im->ip", own.conj(), np.einsum("pim,ip->im", own, x)).real
    np.testing.assert_allclose(core.multiply(points, x), expected, atol=1e-8)


def test_the_screen_has_the_stated_distribution_in_white_noise():
    acquisition = sb.Acquisition([SCANS, DIRECT], 0.3)
    peaks = sb.Peaks([1, 2], [[100, -200], [-50, 300]], 80.0)
    core = _core.Increments(bind(peaks, acquisition).kernel, peaks._values, 0)
    empty = peaks.replace(amplitude=0)
    found = np.array([core.screen(sb.simulate(empty, acquisition, seed)) for seed in range(3000)])
    ratios, dofs = np.split(found[:, :-1], 2, axis=1)
    np.testing.assert_allclose(ratios.mean(axis=0), 1, atol=0.07)
    np.testing.assert_allclose(ratios.var(axis=0), 2 / dofs[0], rtol=0.25)
    np.testing.assert_allclose(found[:, -1].mean(axis=0), 2, atol=0.15)


def test_bad_arguments_are_refused():
    peaks = sb.Peaks(1, [[100, -200]], 80.0)
    kernel = bind(peaks, sb.Acquisition([SCANS, DIRECT], 1)).kernel
    with pytest.raises(IndexError, match="no such indirect axis"):
        _core.Increments(kernel, peaks._values, 1)
    with pytest.raises(IndexError, match="no such increment"):
        _core.Increments(kernel, peaks._values, 0).multiply(np.array([7]), np.zeros((1, 6)))
