"""Bands and clusters in the core, against dense NumPy, at every vector level."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import spinbound as sb
from spinbound import _core
from spinbound.acquisition.band import Band
from spinbound.models.problem import bind
from spinbound.models.signal import scans_of_data, whiten

PLACES = [[30, 125], [-50, 140.3], [9, -90], [200, 0], [-120, 499], [75, -310]]
DECAYS = [[9, 0], [20, 1e-5], [5, 40], [12, 0.3], [30, 25], [8, 300]]
LORENTZIAN = sb.Peaks([1, 2, 1, -1, 3, 1], PLACES, DECAYS, 0.3)
SPLITTINGS = np.array([[7, 31.25], [0, 1e-7], [35, 9], [1e-3, 0], [12, 80], [5, 1e-4]])
MODELS = {
    "doublets": sb.Peaks(1.0, PLACES, DECAYS, coupling=SPLITTINGS),
    "known doublets": sb.Peaks(1.0, PLACES, DECAYS, coupling=SPLITTINGS).fix("coupling"),
    "two couplings": sb.Peaks(1.0, PLACES, DECAYS, coupling=SPLITTINGS[..., None] * [1, 0.5]),
    "three couplings": sb.Peaks(1.0, PLACES, DECAYS, coupling=SPLITTINGS[..., None] * [1, 2, 3]),
    "lorentzian": LORENTZIAN,
    "tied voigt": sb.Peaks(1.0, PLACES, 20, gaussian=90).tie("decay").fix("phase[0]"),
}


@pytest.fixture(params=_core.LEVELS)
def core(request):
    return _core.load(request.param)


def kernel_of(core, problem):
    return core.Kernel(problem.experiments, problem.free, problem.slope, problem.prior_weight)


def experiment(points, hypercomplex=True, **noise):
    indirect = sb.uniform(5, 2e-3, hypercomplex=hypercomplex, scans=[1, 2, 3, 0, 1])
    return sb.Acquisition([indirect, sb.uniform(points, 1e-3, start=3e-3, scans=2)], 0.1, **noise)


def dense(model, acquisition, data, project):
    """The whitened Jacobian, (P, values), and residual."""

    def weighted(values):
        values = project(whiten(np.ascontiguousarray(values), acquisition))
        return (values * np.sqrt(scans_of_data(acquisition))).ravel().view(float) / 0.1

    columns = np.moveaxis(sb.jacobian(model, acquisition), -1, 0)
    return np.array([*map(weighted, columns)]), weighted(data - sb.signal(model, acquisition))


@pytest.mark.parametrize("noise", [{}, {"noise_ar": [0.5, 0.2j]}], ids=["white", "coloured"])
@pytest.mark.parametrize("points", [64, 128, 97, 946])
@pytest.mark.parametrize("name", MODELS)
def test_a_band_projects_the_model_as_it_does_the_data(core, name, points, noise):
    model, acquisition = MODELS[name], experiment(points, points != 128, **noise)
    rng = np.random.default_rng(0)
    bins = np.r_[0 : points // 4, points // 3 : points - 5]
    tails = np.linalg.qr(rng.normal(size=(len(bins), 6)).view(complex))[0].T.copy()
    band, data = Band(points, bins, tails), sb.simulate(model, acquisition, 0)
    jacobian, residual = dense(model, acquisition, data, band.apply)

    kernel = kernel_of(core, bind(model, acquisition).through([band]))
    seen = band.apply(whiten(data, acquisition))
    squares, score = kernel.misfit(model._values, seen, 0)
    norms = np.linalg.norm(jacobian, axis=1)
    assert squares == pytest.approx(residual @ residual, rel=1e-9)
    np.testing.assert_allclose(score / norms, jacobian @ residual / norms, atol=1e-7)
    scale = np.outer(norms, norms)
    fisher = kernel.fisher(model._values)
    np.testing.assert_allclose(fisher / scale, jacobian @ jacobian.T / scale, atol=1e-9)
    rest = band.apply(whiten(data - sb.signal(model, acquisition), acquisition))
    np.testing.assert_allclose(
        kernel.add_signal(model._values, -1.0, seen, np.arange(6)), rest, atol=1e-9
    )


@pytest.mark.parametrize("banded", [False, True])
def test_clusters_are_blocks_of_the_whole_problem(core, banded):
    acquisition, model = experiment(1024), LORENTZIAN.replace(decay=12.0)
    data = sb.simulate(model.replace(decay=13.0), acquisition, 0)
    jacobian, residual = dense(model, acquisition, data, lambda values: values)
    band = Band.whole(1024) if banded else None
    problem, theta = bind(model, acquisition).through([band]), model._values
    rest = data - sb.signal(model, acquisition)
    members, active = [[0, 1, 4], [5], [3, 2]], np.array([True, False, True])
    clusters = core.Clusters(
        kernel_of(core, problem),
        members,
        theta,
        band.apply(rest) if banded else rest,
        np.column_stack([model.frequency[:, 1] * 1.024, np.zeros(6), np.full(6, 2.0)]),
    )
    squares, score, diagonal = np.zeros((3, 1)), np.zeros(problem.size), np.zeros(problem.size)
    clusters.misfit(theta, active, squares, score)
    clusters.linearise(theta, active, diagonal)
    far = np.full(problem.size, np.inf)
    step = clusters.step(score, 0 * score, -far, far, active)[0]
    variances = clusters.variances(0 * score, far > 0, active)

    line = np.concatenate([np.indices(g.shape)[0].ravel() for g in model.parameters.values()])
    assert not step[line == 5].any()
    for own in (np.isin(line, members[0]), np.isin(line, members[2])):
        covariance = np.linalg.inv(jacobian[own] @ jacobian[own].T)
        gaps = step[own] - covariance @ jacobian[own] @ residual
        # Losing under 1% of the information moves an estimate by under 0.1 errors, in the rms.
        assert np.sqrt(np.mean(gaps**2 / covariance.diagonal())) < (0.1 if banded else 1e-7)
        np.testing.assert_allclose(variances[own], covariance.diagonal(), 5e-3 if banded else 1e-8)


def test_a_step_in_a_box_is_that_of_bounded_least_squares(core):
    acquisition, model = experiment(64), LORENTZIAN.replace(decay=12.0)
    data = sb.simulate(model.replace(decay=13.0), acquisition, 0)
    jacobian, residual = dense(model, acquisition, data, lambda values: values)
    problem, yes = bind(model, acquisition), np.array([True])
    whole = core.Clusters(kernel_of(core, problem), (data,))
    whole.linearise(model._values, yes, np.zeros(problem.size))
    ridge = 0.01 * (jacobian**2).sum(axis=1)
    up = np.full(problem.size, np.inf)
    up[[25, 27]], up[0] = 0.1, 0.0
    step, curved, clamped = whole.step(jacobian @ residual, ridge, -up, up, yes)

    system = np.vstack([jacobian.T, np.diag(np.sqrt(ridge))])[:, 1:]
    target = np.append(residual, np.zeros(problem.size))
    best = lsq_linear(system, target, (-up[1:], up[1:]), method="bvls", tol=1e-14).x
    assert clamped[0]
    np.testing.assert_allclose(step, [0, *best], atol=1e-8)
    np.testing.assert_allclose(curved, jacobian @ (jacobian.T @ step), rtol=1e-8, atol=1e-6)
