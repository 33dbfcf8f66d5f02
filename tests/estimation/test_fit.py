import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import least_squares

import spinbound as sb
from spinbound.fitting.solver.objective import Objective
from spinbound.models.problem import bind
from spinbound.models.signal import scans_of_data, whiten

TIMES = sb.uniform(200, 1e-3, start=2e-3)
LINES = sb.Peaks([1.0, 0.6], [-120.0, -105.0], [25.0, 30.0], [0.4, 0.5])
LINES_2D = sb.Peaks([1.0, -0.7], [[50, -120], [-80, 200]], [[20, 25], [15, 30]], [0.4, 0.5])
BASIS = sb.Basis.from_lines(
    {"A": [(1, 0, -100), (0.5, 1, 40)], "B": [(2, 0, 150)], "C": [(1, 0, 45), (1, 0, -300)]},
    sb.Acquisition(TIMES),
)
ONE = sb.Acquisition(TIMES, 0.03)
CASES = {
    "plain": (LINES, ONE),
    "voigt": (sb.Peaks([1.0, 0.6], [-120, 90], 20, gaussian=400), ONE),
    "coloured": (LINES, ONE.replace(noise_ar=[0.6 + 0.2j])),
    "off grid": (LINES, sb.Acquisition(sb.exponential(60, 0.15, 15), 0.03)),
    "scans": (LINES, sb.Acquisition(TIMES.replace(scans=np.arange(200) % 4), 0.03)),
    "tied": (LINES.tie("phase").tie("amplitude", ratio=True).fix("decay[0]"), ONE),
    "linked": (LINES.link("frequency", to="temperature", value=298, slope=[2.0, -1.0]), ONE),
    "prior": (LINES.prior("decay", std=0.5, mean=27), ONE),
    "hypercomplex nus": (
        LINES_2D,
        sb.Acquisition([sb.poisson_gap(8, 32, 2e-3, seed=0, hypercomplex=True), TIMES], 0.1),
    ),
    "pseudo": (
        sb.Peaks(1.0, [[0, -120], [0, 90]], [[2, 25], [5, 30]]),
        sb.Acquisition([sb.Schedule([0, 0.1, 0.3, 0.8], pseudo=True), TIMES], 0.05),
    ),
    "echo train": (
        sb.EchoTrain([1.0, 0.5], [-120, 90], 20, 300, [1.0, 2.0], centre=0.1),
        sb.Acquisition([sb.uniform(5, 0.21), TIMES], 0.05),
    ),
    "metabolites": (
        sb.Metabolites(BASIS, [1, 2, 3], 20, 0.3, shift=1.0).add_peaks(sb.Peaks(5, 0, 40)),
        ONE,
    ),
    "echo times": (
        sb.Metabolites(BASIS, [1, 2, 3], 20, 0.3, t2=[0.1, 0.2, 0.05]),
        sb.Acquisition([sb.Schedule([0.02, 0.08, 0.2], pseudo=True), TIMES], 0.03),
    ),
    "joint": (
        sb.Joint({"cold": LINES, "warm": LINES.replace(decay=40)}, share="frequency"),
        [ONE, sb.Acquisition(sb.uniform(90, 2e-3), 0.01)],
    ),
}


def by_scipy(model, acquisition, data):
    """The same minimum and errors by another solver, with numerical derivatives."""
    problem, known = bind(model, acquisition), model._knowledge
    arrays = data if isinstance(data, list) else [data]

    def residual(step):
        values = model._values + problem.spread(step)
        signals = sb.signal(model._evolve(values), problem.acquisitions)
        parts = [
            (whiten(d - s, a) * np.sqrt(scans_of_data(a)) / a.sigma).ravel().view(float)
            for d, s, a in zip(arrays, signals, problem.acquisitions, strict=True)
        ]
        return np.concatenate([*parts, np.sqrt(known.prior_weight) * (values - known.prior_mean)])

    found = least_squares(residual, np.zeros(problem.size), jac="3-point", method="lm", ftol=1e-14)
    errors = np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac)))
    return model._values + problem.spread(found.x), found.fun[: -len(model._values)], errors


@pytest.mark.parametrize("name", CASES)
def test_every_model_reaches_the_minimum_that_scipy_finds(name):
    model, acquisition = CASES[name]
    data = sb.simulate(model, acquisition, seed=1)
    result = sb.fit(model, acquisition, data)
    values, residual, errors = by_scipy(model, acquisition, data)
    assert result.status == "converged"
    assert (np.abs(result.model._values - values) <= 1e-3 * result._std).all()
    assert result.chi_squared == pytest.approx(residual @ residual, abs=0.01)
    np.testing.assert_allclose(result._std[bind(model, acquisition).leaders], errors, rtol=1e-3)


@pytest.mark.parametrize("name", CASES)
def test_noise_free_data_are_matched_from_a_start_well_off(name):
    model, acquisition = CASES[name]
    if name == "prior":
        model = LINES.prior("decay", std=0.5)
    problem = bind(model, acquisition)
    step = 5 * sb.crlb(model, acquisition)._std[problem.leaders] * (-1) ** np.arange(problem.size)
    start = model._evolve(model._values + problem.spread(step))
    result = sb.fit(start, acquisition, sb.signal(model, acquisition))
    assert result.status == "exact"
    np.testing.assert_allclose(result.model._values, model._values, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_amplitudes_and_phases_need_no_start(peaks, acquisition, data, scale):
    best = sb.fit(peaks, acquisition, data)
    start = sb.Peaks(1.0, peaks.frequency + 2, 10.0)
    result = sb.fit(start, acquisition.replace(sigma=None), -1j * scale * data)
    np.testing.assert_allclose(result.model.frequency, best.model.frequency, atol=1e-4)
    np.testing.assert_allclose(result.model.amplitude / scale, best.model.amplitude, rtol=1e-5)


@pytest.mark.parametrize("phase", [-2.0, 1.5, 3.1])
def test_a_common_phase_needs_no_start_even_with_positive_amplitudes(phase):
    data = sb.simulate(sb.Metabolites(BASIS, [10, 20, 30], 20, phase), ONE, seed=0)
    result = sb.fit(sb.Metabolites(BASIS, 1.0, 10).limit("amplitude", low=0), ONE, data)
    np.testing.assert_allclose(result.model.amplitude, [10, 20, 30], rtol=0.01)


def test_frequencies_many_linewidths_off_are_recovered(peaks, acquisition, data):
    result = sb.fit(peaks.replace(frequency=[-165, -15, 130]), acquisition, data)
    assert (np.abs(result.model.frequency - peaks.frequency) < 4 * result.std["frequency"]).all()


def test_a_peak_is_not_drawn_to_a_stronger_one_that_the_model_lacks(acquisition):
    data = sb.simulate(sb.Peaks([1, 5], [0, 40], 6), acquisition, seed=0)
    with pytest.warns(sb.SpinboundWarning, match="times sigma, so the standard errors mean little"):
        result = sb.fit(sb.Peaks(1, 0, 6), acquisition, data)
    assert abs(result.model.frequency.item()) < 1
    with pytest.warns(sb.SpinboundWarning, match="times the noise between the lines"):
        sb.fit(sb.Peaks(1, 0, 6), acquisition.replace(sigma=None), data)


def test_sigma_is_estimated_with_the_right_degrees_of_freedom():
    """8 parameters take a quarter of 32 values, so a plain mean would be 25% low."""
    model = sb.Peaks(1.0, [-200, 150], 40)
    known = sb.Acquisition(sb.uniform(16, 1e-3, scans=np.arange(1, 17)), 0.02)
    unknown = known.replace(sigma=None)
    fits = [sb.fit(model, unknown, sb.simulate(model, known, seed)) for seed in range(200)]
    assert fits[0].dof == 24
    assert fits[0].acquisition.sigma == fits[0].sigma
    assert fits[0].reduced_chi_squared == pytest.approx(1)
    variance = np.mean([each.sigma**2 for each in fits])
    assert variance == pytest.approx(0.02**2, rel=3 * np.sqrt(2 / 24 / 200))


def test_each_experiment_gets_its_own_sigma_and_priors_count_as_data():
    model, known = CASES["joint"]
    data = sb.simulate(model, known, seed=0)
    result = sb.fit(model.prior("cold.decay", 1e-6), [a.replace(sigma=None) for a in known], data)
    np.testing.assert_allclose(result.sigma, [0.03, 0.01], rtol=0.15)
    assert result.dof == pytest.approx(2 * (200 + 90) - 14 + 2, abs=0.01)
    assert [each.shape for each in result.residual] == [(200,), (90,)]


def test_an_active_limit_gives_the_fit_with_that_value_fixed(peaks, acquisition, data):
    start = peaks.replace({"decay[0]": 28.0})
    result = sb.fit(start.limit("decay[0]", high=28.0), acquisition, data)
    fixed = sb.fit(start.fix("decay[0]"), acquisition, data)
    assert result.at_limit == ["decay[0,0]"]
    assert "on a limit" in str(result)
    np.testing.assert_allclose(result.model._values, fixed.model._values, atol=1e-4)


def test_a_start_on_a_limit_leaves_it(peaks, acquisition, data):
    start = peaks.replace(decay=10.0, amplitude=0.0).limit("decay", low=10).limit("amplitude", 0)
    result, free = (sb.fit(each, acquisition, data) for each in (start, peaks))
    assert result.at_limit == []
    np.testing.assert_allclose(result.model.decay, free.model.decay, rtol=1e-4)


def test_a_limit_on_one_of_some_tied_parameters_holds_them_all(acquisition):
    data = sb.simulate(sb.Peaks(1.0, [-100, 100], [20.5, 25.5]), acquisition, seed=0)
    start = sb.Peaks(1.0, [-100, 100], [10, 15]).tie("decay").limit("decay[1]", high=24)
    result = sb.fit(start, acquisition, data)
    np.testing.assert_allclose(result.model.decay[:, 0], [19, 24])
    assert result.at_limit == ["decay[1,0]"]


@pytest.mark.parametrize("gaussian", [None, 0.0])
def test_no_line_ends_up_growing(acquisition, gaussian):
    t = acquisition.schedules[0].times[:, 0]
    start = sb.Peaks(1.0, 50.0, 1.0, gaussian=gaussian)
    data = sb.simulate(start.replace(amplitude=0), acquisition, 0)
    data += np.exp((2j * np.pi * 50 + 0.1) * t + 0.4 * t**2)
    result = sb.fit(start, acquisition, data)
    assert "decay[0,0]" in result.at_limit
    assert sb.Peaks(**result.model.parameters).decay == 0


def test_a_peak_that_is_not_there_is_named(peaks, acquisition, data):
    start = sb.Peaks([1, 0.6, 2, 1], [-200, 10, 100, 300], 20).fix("frequency[3]", "decay[3]")
    result = sb.fit(start, acquisition, data)
    assert result.converged
    assert result.undetected == ["amplitude[3]"]

    held = start.limit("amplitude", low=0).fix("phase[3]")
    inverted = data - sb.signal(sb.Peaks(0.03, 300, 20), acquisition)
    assert sb.fit(held, acquisition, inverted).at_limit == ["amplitude[3]"]


@pytest.mark.parametrize("sigma", [0.05, None])
def test_a_peak_vanishes_in_noise_free_data(peaks, acquisition, sigma):
    start = sb.Peaks([1, 0.6, 2, 1], [-200, 10, 100, 300], 20)
    result = sb.fit(start, acquisition.replace(sigma=sigma), sb.signal(peaks, acquisition))
    assert (result.status, result.undetected) == ("exact", ["amplitude[3]"])


def test_more_peaks_than_the_data_can_determine(peaks):
    short = sb.Acquisition(sb.uniform(4, 1e-3), 0.05)
    data = sb.simulate(peaks, short, seed=0)
    with pytest.warns(sb.SpinboundWarning, match="cannot determine"):
        assert sb.fit(peaks, short, data).undetermined
    with pytest.raises(ValueError, match="none to estimate the noise"):
        sb.fit(peaks, short.replace(sigma=None), data)


def test_running_out_of_steps_is_reported(peaks, acquisition, data):
    with pytest.warns(sb.SpinboundWarning, match="not converged after 1 step"):
        result = sb.fit(peaks.replace(decay=[26, 17, 18]), acquisition, data, max_iterations=1)
    assert (result.status, result.converged) == ("max_iterations", False)


def test_a_model_with_nothing_free(peaks, acquisition, data):
    result = sb.fit(peaks.fix(*peaks.parameters), acquisition, data)
    assert result.chi_squared == pytest.approx(np.sum(np.abs(result.residual / 0.05) ** 2))


@pytest.mark.parametrize("shift", [0.0, 0.3, np.pi / 2])
def test_indirect_phases_are_freed_only_when_the_data_need_them(peaks_2d, nus, shift):
    delayed = shift + 2 * np.pi * peaks_2d.frequency * 2.5e-4 * (shift > 0)
    groups = peaks_2d.parameters | {"amplitude": peaks_2d.amplitude * [1, -1, 1, -1]}
    data = sb.simulate(sb.Peaks(**groups, indirect_phase=delayed), nus, seed=0)
    result = sb.fit(sb.Peaks(1.0, peaks_2d.frequency + 1, 30.0), nus, data)
    assert ("indirect_phase" in result.model.parameters) == (shift > 0)
    assert result.reduced_chi_squared == pytest.approx(1, abs=0.05)
    assert (np.abs(result.model.frequency - peaks_2d.frequency) < 4 * result.std["frequency"]).all()


@pytest.mark.parametrize("sigma", [0.1, None])
def test_large_data_take_two_passes_and_no_copy(peaks_2d, sigma, monkeypatch):
    large = sb.Acquisition([sb.uniform(256, 5e-4), sb.uniform(512, 2e-4)], 0.1)
    data = sb.simulate(peaks_2d, large, seed=0)
    start = peaks_2d.replace(decay=peaks_2d.decay * 1.05, frequency=peaks_2d.frequency + 0.3)
    sb.fit(start, large.replace(sigma=sigma), data)  # which imports SciPy
    counts, at = [], Objective.at
    monkeypatch.setattr(Objective, "at", lambda o, *rest: counts.append(o.count) or at(o, *rest))
    tracemalloc.start()
    result = sb.fit(start, large.replace(sigma=sigma), data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert counts.count(2 * data.size) <= 2
    assert peak < data.nbytes
    score = result._problem.kernel.misfit(result.model._values, data, 0)[1]
    assert score @ result.covariance @ score < 0.01**2


def test_the_result_exports_pickles_and_guards_its_residual(peaks, acquisition, data):
    result = sb.fit(peaks, acquisition, data)
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(copy.residual, data - sb.signal(result.model, acquisition))
    assert "converged" in copy.to_json()
    assert result.derive(lambda p: 2 * p["decay"][0, 0])[1] == pytest.approx(
        2 * result.std["decay"][0, 0]
    )
    data *= 2
    with pytest.raises(ValueError, match="changed in place"):
        _ = result.residual


@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (lambda d: np.where(np.arange(512) == 7, np.nan, d), ValueError, r"data\[7\] is .*nan"),
        (lambda d: np.where(np.arange(512) == 9, np.inf, d), ValueError, r"data\[9\] is .*inf"),
        (lambda d: d[:-1], ValueError, r"data has shape \(511,\), but .* \(512,\)"),
        (lambda d: d.real, TypeError, "real numbers"),
        (lambda d: 1e200 * d, ValueError, "overflow"),
        (lambda d: 1e-200 * d, ValueError, "underflow"),
        (lambda d: 0 * d, ValueError, "zero everywhere"),
        (lambda d: np.ma.masked_where(d.real > 1, d), ValueError, "masked"),
        (lambda d: "fid", TypeError, "data must hold numbers"),
    ],
)
def test_bad_data_are_refused_by_name(peaks, acquisition, data, spoil, error, message):
    unknown = acquisition.replace(sigma=None)
    for estimate in (lambda d: sb.fit(peaks, unknown, d), lambda d: sb.relax(d, unknown)):
        with pytest.raises(error, match=message):
            estimate(spoil(data))


def test_lists_must_match(peaks, acquisition, data):
    with pytest.raises(ValueError, match="list of as many arrays"):
        sb.fit(peaks, [acquisition, acquisition], data)
    with pytest.raises(ValueError, match=r"data\[1\] has shape"):
        sb.fit(peaks, [acquisition, acquisition], [data, data[1:]])


@pytest.mark.parametrize("schedule", [sb.uniform(512, 1e-3), sb.Schedule(np.arange(512) * 1e-3)])
def test_a_line_that_strays_comes_back_to_the_alias_nearest_its_start(schedule):
    truth = sb.Peaks([1.0, 0.6], [-200.0, 100.0], [30.0, 20.0], [2.0, 0.3])
    data = sb.simulate(truth, sb.Acquisition(schedule, 0.05), seed=0)
    result = sb.fit(sb.Peaks(1.0, [-200.0, -200.0], 20.0), sb.Acquisition(schedule), data)
    np.testing.assert_allclose(np.sort(result.model.frequency, 0), truth.frequency, atol=0.3)


def test_a_prior_that_the_data_contradict_is_named():
    truth, acquisition = sb.Peaks(1, 100, 30), sb.Acquisition(sb.uniform(256, 1e-3), 0.05)
    data = sb.simulate(truth, acquisition, seed=0)
    assert "prior" not in str(sb.fit(truth.prior("decay", 0.1, 30.2), acquisition, data).notes)
    with pytest.warns(sb.SpinboundWarning, match=r"contradict the prior of decay\[0,0\]"):
        sb.fit(truth.prior("decay", 0.1, 24), acquisition, data)
