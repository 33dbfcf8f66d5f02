"""On cases small enough to try every schedule, the efficiency is never too high."""

import numpy as np
import pytest
from design_cases import every_allocation, judge, plane, with_scans

import spinbound as sb
from spinbound.planning.optimiser import information

# Many of the schedules tried leave something undetermined.
pytestmark = pytest.mark.filterwarnings("ignore::spinbound.SpinboundWarning")

CRITERIA = ["mean", "worst", "determinant"]


@pytest.fixture(autouse=True, params=["tabulated", "by the core"])
def route(request, monkeypatch):
    """Send these small cases the way of large ones too."""
    if request.param == "by the core":
        monkeypatch.setattr(information, "_SMALL_POINTS", 0)


def check(models, acquisition, budget, names, most, criterion, keep=(), measured=None):
    """Compare a design with the best of all schedules; return their ratio and the plan."""
    first = acquisition[0] if isinstance(acquisition, list) else acquisition
    n = len(first.schedules[0])
    done = np.zeros(n) if measured is None else np.array(measured)
    value = judge(models, acquisition, done + budget / n, names, criterion)
    best = min(
        value(done + scans)
        for scans in every_allocation(n, budget, most)
        if (done + scans).max() <= most and (done + scans)[list(keep)].all()
    )
    plan = sb.design(
        models, acquisition, budget, names, most, criterion=criterion, keep=keep, measured=measured
    )
    reached = value(done + plan.scans)
    assert plan.gain == pytest.approx(1 / reached, rel=1e-4)
    assert 0 < plan.efficiency <= best / reached * (1 + 1e-9)
    assert plan.efficiency < 1  # at 1, a bound above the plan's own value would go unseen
    return best / reached, plan


def pair(gap, third=-60.0):
    """Two peaks `gap` linewidths apart, and one that is clear of them."""
    frequency = [[50, 100], [50 + 10 * gap, 100 + 10 * gap], [third, 130]]
    return sb.Peaks([1, 0.7, 1.2], frequency, [[31, 31], [31, 31], [20, 40]], [0, 0.4, 1])


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("seed", range(4))
def test_random_cases_reach_the_best_schedule(criterion, seed):
    rng = np.random.default_rng(seed)
    model = sb.Peaks(1, rng.uniform(-60, 60, (2, 2)), rng.uniform(10, 60, (2, 2)), [0, 1])
    names = rng.choice(sb.crlb(model, plane(8)).names, 1 + seed, replace=False).tolist()
    budget, most = [(3, 1), (4, 1), (3, 3), (4, 2)][seed]
    true, plan = check([model], plane(7, seed % 2 == 0, 8e-3), budget, names, most, criterion)
    assert true > 0.99
    assert plan.efficiency > 0.5


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("gap", [1e-2, 1e-3])
def test_nearly_coincident_targets(gap, criterion):
    names = ["decay[0,0]", "frequency[1,0]", "decay[2,0]"]
    true, plan = check([pair(gap)], plane(8, dwell=9e-3), 5, names, 1, criterion)
    assert true > 0.99
    assert plan.efficiency > 0.8


@pytest.mark.parametrize("gap", [1e-3, 1e-4, 1e-6, 0.0])
def test_nuisance_parameters_that_are_undetermined_or_nearly_so(gap):
    true, plan = check([pair(gap)], plane(8, dwell=9e-3), 5, ["decay[2,0]"], 1, "mean")
    assert true > 0.99
    assert plan.efficiency > 0.8


def test_a_peak_of_zero_amplitude():
    model = pair(3.0).replace({"amplitude[1]": 0.0})
    assert check([model], plane(7), 3, ["decay[0,0]", "decay[2,0]"], 2, "mean")[0] > 0.99


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("gap", [2.0, 1e-3])
def test_priors_other_experiments_several_models_and_constraints_together(gap, criterion):
    models = [pair(gap, third).prior("decay[2,:]", std=0.5).tie("phase") for third in (-60, 10)]
    acquisitions = [plane(7, dwell=9e-3), plane(3, False).replace(sigma=0.5)]
    names = ["decay[0,0]", "decay[2,0]"]
    measured = [2, 0, 0, 1, 0, 0, 0]
    true, plan = check(models, acquisitions, 4, names, 2, criterion, [0, 6], measured)
    assert true > 0.99
    assert plan.efficiency > 0.8


def test_the_certificate_is_tight_where_rounding_loses_nothing():
    model, acquisition = pair(1e-3), plane(12, dwell=6e-3)
    plan = sb.design(model, acquisition, 10**6, "decay[:,0]")
    assert 0.9999 < plan.efficiency < 1
    even = sb.crlb(model, with_scans(acquisition, 10**6 / 12)).std["decay"][:, 0]
    ratios = (plan.bound.std["decay"][:, 0] / even) ** 2
    assert plan.gain == pytest.approx(1 / ratios.mean(), rel=1e-5)
