"""What design finds, for every model and option, and what it refuses."""

import json
import pickle

import numpy as np
import pytest
from design_cases import HSQC, judge, plane, scattered, with_first, with_scans
from scipy.optimize import brentq

import spinbound as sb

pytestmark = pytest.mark.filterwarnings("ignore:the schedule's largest sidelobe")

PAIR = sb.Peaks([1.0, 0.6], [[40, -120], [-70, 150]], [[20, 35], [45, 40]], labels=["a", "b"])
RATES = ["decay[0,0]", "decay[1,0]"]


def mean_ratio(model, acquisition, reference, group="decay"):
    ratios = sb.crlb(model, acquisition).std[group] / sb.crlb(model, reference).std[group]
    return np.mean((ratios[:, 0] if ratios.ndim == 2 else ratios) ** 2)


@pytest.mark.parametrize("pseudo", [False, True])
def test_one_decay_with_unknown_amplitude(pseudo):
    x = brentq(lambda x: (x - 1) * np.exp(x) - 1, 1, 2)
    assert (round(x, 4), round(1 / (1 + np.exp(x)), 4)) == (1.2785, 0.2178)
    delays = sb.Acquisition(sb.uniform(1001, 1e-4, pseudo=pseudo), 0.1)
    plan = sb.design(sb.Peaks(1.0, 0.0, 50.0), delays, 10_000, "decay")
    times, scans = plan.schedule.times[:, 0], plan.schedule.scans
    assert times[0] == 0
    assert scans[0] / 10_000 == pytest.approx(0.2178, abs=3e-4)
    np.testing.assert_allclose(times[1:] * 50, 1.2785, atol=0.005)  # the grid's step
    assert plan.efficiency > 0.99999
    assert (plan.sidelobe is None) == pseudo


def test_twenty_peaks_beat_a_thousand_poisson_gap_draws():
    peaks, even = scattered(20), with_scans(HSQC, 64 / 256)
    plan = sb.design(peaks, HSQC, 64, "decay[:,0]", 1)
    assert plan.schedule.scans.tolist() == [1] * 64
    assert plan.acquisition.shape == (128, 1024)
    assert plan.efficiency >= 0.99
    assert plan.gain == pytest.approx(1 / mean_ratio(peaks, plan.acquisition, even))
    draws = (sb.poisson_gap(64, 256, 5e-4, seed=s, hypercomplex=True) for s in range(1000))
    assert 1 / plan.gain < min(mean_ratio(peaks, with_first(HSQC, s), even) for s in draws)


@pytest.mark.parametrize("criterion", ["mean", "worst", "determinant"])
def test_it_beats_obers_allocation(criterion):
    peaks = sb.cross_peaks(
        [[0.15, 0.22], [0.12, 0.13]],
        np.array([[1.445, 2.136], [2.702, 0.88]]) / (2 * np.pi),
        [[0.1, 0.35], [0.15, 0.45]],
        [[0.683, 1.366], [2.4167, 0.982]],
    )
    acquisition = sb.Acquisition([sb.exponential(16, 23.03, 0.1), sb.uniform(1024, 0.015)], 0.1)
    value = judge([peaks], acquisition, 16, sb.crlb(peaks, acquisition).names, criterion)
    plan = sb.design(peaks, acquisition, 256, criterion=criterion)
    assert plan.scans.sum() == 256
    assert plan.gain == pytest.approx(1 / value(plan.scans))
    assert value(plan.scans) < value([29, 27, 26, 24, 22, 20, 19, 17, 15, 13, 12, 10, 8, 6, 5, 3])
    assert plan.efficiency > 0.99


def test_each_criterion_wins_by_its_own_measure():
    criteria = ["mean", "worst", "determinant"]
    plans = [sb.design(PAIR, plane(24), 500, RATES, criterion=name) for name in criteria]
    for own, name in enumerate(criteria):
        value = judge([PAIR], plane(24), 500 / 24, RATES, name)
        assert np.argmin([value(plan.scans) for plan in plans]) == own
        assert plans[own].efficiency > 0.995


def test_a_derived_target():
    def difference(p):
        return p["decay"][0, 0] - p["decay"][1, 0]

    plan = sb.design(PAIR, plane(24), 200, difference)
    even = sb.crlb(PAIR, with_scans(plane(24), 200 / 24))
    expected = (even.derive(difference)[1] / plan.bound.derive(difference)[1]) ** 2
    assert plan.gain == pytest.approx(expected)
    # A function of one parameter has that parameter's ratio.
    lifetimes = sb.design(PAIR, plane(24), 200, [lambda p: 1 / p["decay"][:1, 0], "decay['b',0]"])
    assert lifetimes.gain == pytest.approx(sb.design(PAIR, plane(24), 200, RATES).gain, rel=1e-4)


def test_the_budget_counts_scans_and_the_candidates_own_scans_are_ignored():
    once = sb.design(PAIR, plane(32), 8, RATES, 1)
    cycled = sb.design(PAIR, with_scans(plane(32), 16), 64, RATES, 8, phase_cycle=8)
    np.testing.assert_array_equal(cycled.scans, 8 * once.scans)
    assert cycled.acquisition.shape == (16, 64)
    assert cycled.gain == pytest.approx(once.gain)
    averaged = sb.design(PAIR, plane(32), 200, RATES, 30, phase_cycle=4)
    assert (averaged.scans.sum(), averaged.scans.max()) == (200, 28)
    assert not (averaged.scans % 4).any()


def test_extreme_budgets():
    full = sb.design(PAIR, plane(12), 12, RATES, 1)
    assert (full.gain, full.efficiency) == pytest.approx((1, 1))
    huge = sb.design(PAIR, plane(12), 10**12, RATES)
    assert huge.scans.sum() == 10**12
    assert huge.efficiency > 0.9999


@pytest.mark.parametrize(
    "keep", [[20, -1], np.isin(np.arange(32), [20, 31]), plane(32).schedules[0][[31, 20]]]
)
def test_kept_points(keep):
    plan = sb.design(PAIR, plane(32), 8, RATES, 1, keep=keep)
    assert plan.scans[[20, 31]].tolist() == [1, 1]
    assert plan.scans.sum() == 8


def test_measured_points_count_but_cost_nothing():
    pilot = plane(32).schedules[0][:6]
    plan = sb.design(PAIR, plane(32), 6, RATES, 1, measured=pilot)
    assert plan.scans.sum() == len(plan.schedule) == 6
    assert not plan.scans[:6].any()
    assert len(plan.acquisition.schedules[0]) == 12
    even = with_scans(plane(32), (np.arange(32) < 6) + 6 / 32)
    assert plan.gain == pytest.approx(1 / mean_ratio(PAIR, plan.acquisition, even))


def test_a_spread_gives_a_design_that_holds_for_other_values():
    model, delays = sb.Peaks(1.0, 0.0, 50.0), sb.Acquisition(sb.uniform(60, 2e-3, pseudo=True), 0.1)
    options = {"budget": 200, "target": "decay", "criterion": "worst"}
    sharp = sb.design(model, delays, **options)
    robust = sb.design(model, delays, **options, spread={"decay": 60.0}, draws=5)
    assert "in 6 models" in " ".join(str(robust).split())
    even = with_scans(delays, 200 / 60)
    others = [model.replace(decay=rate) for rate in (10, 25, 50, 100)]

    def worst(plan):
        return max(mean_ratio(other, plan.acquisition, even) for other in others)

    assert worst(robust) < 1 < worst(sharp)


def test_spreads_respect_ties_and_seeds():
    tied = PAIR.tie("amplitude", ratio=True).tie("decay[:,1]").fix("frequency")
    spread = {"amplitude": 0.2, "decay": 15.0, "frequency[:,0]": [3.0, 5.0]}
    first, again, other = (
        sb.design(tied, plane(16), 6, RATES, 1, spread=spread, draws=4, seed=s) for s in (1, 1, 2)
    )
    assert first.gain == again.gain != other.gain


def metabolites(echo_times, per_echo):
    acquisition = sb.Acquisition([sb.Schedule(echo_times, pseudo=True), sb.uniform(128, 1e-3)], 1.0)

    def basis(te):
        lines = {"A": [[3, 0, -90]], "B": [[1, 22 * te, -84], [1, -22 * te, -77]]}
        return sb.Basis.from_lines(lines, acquisition)

    bases = [basis(te) for te in echo_times] if per_echo else basis(0.0)
    return sb.Metabolites(bases, [10, 4], 15.0, t2=[0.25, 0.12]), acquisition


def every_model():
    echo_times = np.array([0.02, 0.05, 0.09, 0.14, 0.2, 0.3])
    yield *metabolites(echo_times, per_echo=False), "t2", False
    yield *metabolites(echo_times, per_echo=True), "t2", False
    direct = sb.Acquisition(sb.uniform(48, 2e-3), 1.0)
    basis = sb.Basis.from_lines({"A": [[3, 0, -90]], "B": [[1, 0, -70], [1, 0, 20]]}, direct)
    yield sb.Metabolites(basis, [10, 4], 15.0), direct, "amplitude", True
    train = sb.EchoTrain([1, 0.5], [-2e3, 3e3], 900.0, 1e5, [20, 60], centre=5e-4)
    echoes = sb.Acquisition([sb.uniform(40, 2e-3), sb.uniform(32, 3e-5)], 0.1)
    yield train, echoes, "echo_decay", False
    series = sb.Acquisition([sb.uniform(20, 5e-3, pseudo=True), *plane(16).schedules], 0.1)
    yield sb.Peaks(1, [[0, 40, 90], [0, -30, 95]], [[9, 30, 30], [30] * 3]), series, "decay", False
    voigt = sb.Peaks(1, PAIR.frequency, PAIR.decay, gaussian=200.0, indirect_phase=0.1)
    yield voigt.prior("gaussian", std=50.0), plane(20).replace(noise_ar=[0.5]), "decay", True


@pytest.mark.parametrize(
    ("model", "acquisition", "group", "oscillates"),
    list(every_model()),
    ids=["echo times", "a basis per echo", "direct axis", "echo train", "delays", "voigt"],
)
def test_every_model(model, acquisition, group, oscillates):
    target = group if model.parameters[group].ndim == 1 else f"{group}[:,0]"
    plan = sb.design(model, acquisition, 400, target)
    even = with_scans(acquisition, 400 / len(acquisition.schedules[0]))
    assert plan.gain == pytest.approx(1 / mean_ratio(model, plan.acquisition, even, group))
    assert plan.gain > 1.05
    assert plan.efficiency > 0.995
    assert (plan.sidelobe is not None) == oscillates


def test_a_joint_model():
    joint = sb.Joint({"new": PAIR, "old": PAIR}, share="decay")
    old = plane(4).replace(sigma=0.05)
    plan = sb.design(joint, [plane(24), old], 20, "new.decay[:,0]")
    assert plan.acquisition[1] is old
    even = [with_scans(plane(24), 20 / 24), old]
    assert plan.gain == pytest.approx(1 / mean_ratio(joint, plan.acquisition, even, "new.decay"))
    assert plan.efficiency > 0.99


def test_a_crowded_real_peak_list(shared):
    schedules = [sb.uniform(256, 1 / 1946, hypercomplex=True), sb.uniform(1024, 1 / 8000)]
    acquisition = sb.Acquisition(
        schedules, 0.1, mhz=[81.1, 800.3], carrier_ppm=[118, 8], nuclei=["15N", "1H"]
    )
    peaks = sb.read_peaks(shared("data/peaks/ddx4_ccpn2/peaks.a2"), acquisition)
    plan = sb.design(peaks, acquisition, 64, "decay[:,0]", 1)
    even = with_scans(acquisition, 0.25)
    assert plan.gain == pytest.approx(1 / mean_ratio(peaks, plan.acquisition, even))
    assert plan.gain > 1.5
    assert plan.efficiency > 0.9


@pytest.mark.parametrize("scale", [1e-12, 1e12, None])
def test_the_scale_of_signal_and_noise_does_not_matter(scale):
    model = PAIR.replace(amplitude=PAIR.amplitude * (scale or 1))
    plan = sb.design(model, plane(24).replace(sigma=scale), 6, RATES, 1)
    np.testing.assert_array_equal(plan.scans, sb.design(PAIR, plane(24), 6, RATES, 1).scans)


def test_it_says_what_a_schedule_no_longer_determines():
    delays = sb.Acquisition(sb.uniform(20, 5e-3, pseudo=True), 0.1)
    with pytest.warns(sb.SpinboundWarning, match=r"no longer decay\[0,0\]"):
        plan = sb.design(sb.Peaks(1.0, 0.0, 50.0), delays, 10, "amplitude")
    assert plan.scans[0] == 10
    assert plan.efficiency == pytest.approx(1)


def test_a_plan_prints_exports_and_pickles():
    plan = sb.design(PAIR, plane(32), 6, RATES, 1)
    assert str(plan).startswith("Plan: 6 scans on 6 of 32 points")
    assert plan.table()["increment_f1"] == np.flatnonzero(plan.scans).tolist()
    assert repr(plan.gain) in json.dumps(json.loads(plan.to_json()))
    assert pickle.loads(pickle.dumps(plan)).to_csv() == plan.to_csv()


def test_progress_rises_to_its_total():
    calls = []
    sb.design(PAIR, plane(32), 6, RATES, 1, progress=lambda *call: calls.append(call))
    done, totals = np.transpose(calls)
    assert len(calls) > 10
    assert (np.diff(done) > 0).all()
    assert set(totals) == {done[-1]}


def test_thread_limits_are_restored():
    from threadpoolctl import threadpool_info

    sb.design(PAIR, plane(16), 6, RATES, 1)
    before = threadpool_info()
    sb.design(PAIR, plane(16), 6, RATES, 1)
    assert threadpool_info() == before


TWINS = sb.Peaks(1, [[40, 90], [40, 90]], 30)
DELAYS = sb.Acquisition(sb.uniform(8, 0.01, pseudo=True), 0.1)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"budget": 17, "max_scans": 1}, ValueError, "room for only 16 scans"),
        ({"budget": 0}, ValueError, "budget is 0"),
        ({"budget": 6.5}, TypeError, "budget must be a whole number"),
        ({"budget": 10**13}, ValueError, "the limit is"),
        ({"budget": 1}, ValueError, r"budget is 1, too small.*decay\[0,0\] \(a\)"),
        ({"phase_cycle": 4}, ValueError, "not a multiple of phase_cycle"),
        ({"phase_cycle": 2, "max_scans": 1}, ValueError, "less than one phase_cycle"),
        ({"keep": range(7)}, ValueError, "points to keep need 7 scans"),
        ({"keep": [16]}, ValueError, r"keep\[0\] is 16"),
        ({"keep": [0.5]}, ValueError, "keep must be"),
        ({"measured": [1, 2]}, ValueError, "measured has shape"),
        ({"measured": -np.ones(16)}, ValueError, "cannot be negative"),
        ({"measured": sb.Schedule([1e-3])}, ValueError, "0.001 s, which is not a candidate"),
        ({"measured": np.ones(16), "max_scans": 1}, ValueError, "room for only 0"),
        ({"model": TWINS}, ValueError, r"no schedule can determine decay\[0,0\], decay\[1,0\]"),
        ({"model": [PAIR, TWINS]}, ValueError, "in model 1"),
        ({"model": []}, TypeError, "model must be"),
        ({"model": PAIR.fix("decay")}, ValueError, "is fixed"),
        ({"target": "width"}, ValueError, "unknown selector"),
        ({"target": 3}, TypeError, "target must be"),
        ({"target": lambda p: 1.0}, ValueError, "depends on no free parameter"),
        ({"criterion": "A"}, ValueError, "criterion is 'A'"),
        (
            {"criterion": "determinant", "target": [*RATES, lambda p: p["decay"][:, 0].sum()]},
            ValueError,
            "functions of the others",
        ),
        ({"max_sidelobe": 30}, ValueError, "give a fraction"),
        ({"max_sidelobe": 0}, ValueError, "must be positive"),
        ({"spread": 5.0}, TypeError, "spread must map"),
        ({"spread": {"decay": -1}}, ValueError, "cannot be negative"),
        (
            {"model": PAIR.prior("decay", 1.0), "acquisition": plane(16).replace(sigma=None)},
            ValueError,
            "no sigma",
        ),
        (
            {"model": sb.Peaks(1, 0, 9), "acquisition": DELAYS, "target": None, "max_sidelobe": 1},
            ValueError,
            "does not oscillate",
        ),
        (
            {"acquisition": sb.Acquisition(sb.uniform(16, 0.01), 0.1, noise_ar=[0.5])},
            ValueError,
            "coloured noise",
        ),
    ],
)
def test_refusals(changes, error, words):
    arguments = {"model": PAIR, "acquisition": plane(16, False), "budget": 6, "target": RATES}
    with pytest.raises(error, match=words):
        sb.design(**arguments | changes)
