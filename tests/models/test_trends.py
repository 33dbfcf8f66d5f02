"""Entries that follow a link besides their tie: phases with a zero order and start times."""

import pickle
from unittest import mock

import numpy as np
import pytest

import spinbound as sb
from oracle import assert_same_information, fisher_of, plane, random_peaks
from spinbound import _core, reference
from spinbound.models.problem import bind


def with_start(peaks, group, r, name):
    indices = peaks._indices(group)
    slopes = 2 * np.pi * peaks.frequency[:, r]
    return peaks._with_trend(
        indices[:, r] if indices.ndim > 1 else indices, name, 1e-3, slopes, "s"
    )


def phased(hypercomplex=False, count=7):
    """The first peak has a phase of its own, and the second leads the tie."""
    peaks = random_peaks(count, 2, indirect_phase=0.1 if hypercomplex else None).tie("phase[1:]")
    if hypercomplex:
        peaks = with_start(peaks.tie("indirect_phase[:,0]"), "indirect_phase", 0, "start_f1")
    else:
        peaks = with_start(peaks, "phase", 0, "start_f1")
    return with_start(peaks, "phase", 1, "start_f2")


def dense_covariance(model, acquisition):
    """Of the whole vector, from a Jacobian with every phase free and a map written out here."""
    groups = {name: value for name, value in model.parameters.items() if value.ndim}
    plain, layout, f = sb.Peaks(**groups), model._layout, 2 * np.pi * model.frequency
    unit = np.eye(layout.size)
    acting = bind(plain, acquisition).leaders
    direct, indirect = unit[model._indices("phase")], unit[model._indices("phase")]
    tied = np.arange(len(f)) > 0
    columns = [direct[0], direct[1:].sum(axis=0), unit[-1] + (f[:, 1] * tied) @ direct]
    if "indirect_phase" in groups:
        indirect, tied = unit[model._indices("indirect_phase")[:, 0]], True
        columns.append(indirect.sum(axis=0))
    columns.append(unit[-2] + (f[:, 0] * tied) @ indirect)
    columns += [
        unit[i] for name in ("amplitude", "frequency", "decay") for i in layout.select_all(name)
    ]
    spread = np.array(columns).T
    fisher = fisher_of(sb.jacobian(plain, acquisition) @ spread[acting], acquisition)
    return spread @ np.linalg.inv(fisher) @ spread.T


@pytest.mark.parametrize("level", _core.LEVELS)
@pytest.mark.parametrize("hypercomplex", [False, True])
def test_bounds_are_those_of_dense_numpy(level, hypercomplex):
    model, acquisition = phased(hypercomplex), plane(hypercomplex=hypercomplex)
    expected = dense_covariance(model, acquisition)
    std = np.sqrt(expected.diagonal())
    with mock.patch.object(_core, "Kernel", _core.load(level).Kernel):
        bound, problem = sb.crlb(model, acquisition), bind(model, acquisition)
        found = sb.crlb_map(model, acquisition, {"sigma": [0.1] * 8 + [0.3]})
    assert bound._regular
    np.testing.assert_allclose(bound._std, std, rtol=1e-8)
    np.testing.assert_allclose(bound._inverse.std(), std, rtol=1e-8)
    np.testing.assert_allclose(found._std[-1], 3 * std, rtol=1e-8)
    among = expected[np.ix_(problem.leaders, problem.leaders)]
    assert_same_information(bound.covariance, among, 1e-8)
    assert_same_information(bound.fisher, reference.fisher(model, acquisition), 1e-11)
    i, j = model._indices("phase")[[2, 5]]
    difference = np.sqrt(expected[i, i] + expected[j, j] - 2 * expected[i, j])
    assert bound.derive(lambda p: p["phase"][2] - p["phase"][5])[1] == pytest.approx(difference)


@pytest.mark.parametrize("hypercomplex", [False, True])
def test_derivatives_are_along_the_steps_of_spread(hypercomplex):
    model, acquisition = phased(hypercomplex), plane(hypercomplex=hypercomplex)
    problem, rng = bind(model, acquisition), np.random.default_rng(0)
    step, gradient = rng.normal(size=problem.size), rng.normal(size=len(model._values))
    moved = problem.spread(step)
    np.testing.assert_array_equal(moved[problem.leaders], step)
    assert problem.collect(gradient) @ step == pytest.approx(gradient @ moved)
    np.testing.assert_allclose(problem.gradients(np.arange(len(moved))) @ step, moved)
    ends = [sb.signal(model._evolve(model._values + h * moved), acquisition) for h in (1e-7, -1e-7)]
    along = (ends[0] - ends[1]) / 2e-7
    np.testing.assert_allclose(sb.jacobian(model, acquisition) @ step, along, atol=1e-5)
    data = sb.simulate(model, acquisition, 0)
    expected = np.vdot(along, data - sb.signal(model, acquisition)).real / 0.01
    assert problem.kernel.misfit(model._values, data, 0)[1] @ step == pytest.approx(expected, 1e-6)


def free(model, acquisition=None):
    names = bind(model, acquisition or plane()).names
    return [name for name in names if "phase" in name or "start" in name]


def test_what_fixing_and_tying_leave_free():
    model = phased()
    assert free(model) == ["phase[0]", "phase[1]", "start_f1", "start_f2"]
    assert free(pickle.loads(pickle.dumps(model))) == free(model)
    assert free(model.fix("phase")) == []
    assert free(model.fix("phase[3]")) == ["phase[0]"]
    assert free(model.fix("phase[0]")) == ["phase[1]", "start_f1", "start_f2"]
    assert free(model.fix("start_f2")) == ["phase[0]", "phase[1]", "start_f1"]
    assert free(model.tie("phase")) == ["phase[0]"]
    assert free(model.tie("start_f1", "start_f2")) == ["phase[0]", "phase[1]", "start_f1"]
    assert free(with_start(random_peaks(3, 2), "phase", 1, "start")) == free(random_peaks(3, 2))
    pair = sb.crlb(model.tie("phase[[0,4]]"), plane())
    assert pair.std["start_f2"] > 0
    assert pair.derive(lambda p: p["phase"][0] - p["phase"][4])[1] == pytest.approx(0, abs=1e-9)


def test_new_values_follow_the_tie_and_the_link():
    model = phased()
    turns = 2 * np.pi * model.frequency[:, 1] * 2e-3
    np.testing.assert_allclose(model.replace(start_f2=3e-3).phase, model.phase + turns)
    known = model.fix("phase").replace(start_f2=3e-3)
    np.testing.assert_allclose(known.phase, model.phase + turns)
    both = model.replace({"start_f2": 3e-3, "phase[2]": 0.5})
    np.testing.assert_allclose(
        both.phase[1:], (model.phase + turns - (model.phase + turns)[2] + 0.5)[1:]
    )
    found = sb.crlb_map(model, plane(), {"start_f2": [1e-3, 3e-3]})
    np.testing.assert_allclose(found._std[1], sb.crlb(model.replace(start_f2=3e-3), plane())._std)


def test_the_square_root_path_keeps_them_right():
    model = phased().replace({"amplitude[0]": 0.0})
    with pytest.warns(sb.SpinboundWarning, match=r"phase\[0\]"):
        bound = sb.crlb(model, plane())
    rest = sb.crlb(model.fix("phase[0]", "frequency[0]", "decay[0]"), plane())
    np.testing.assert_allclose(bound.std["phase[1:]"], rest.std["phase[1:]"], rtol=1e-8)


def test_a_joint_keeps_and_shares_them():
    model, both = phased(), [plane(), plane()]
    single = sb.crlb(model, plane()).std["phase"]
    apart = sb.Joint({"a": model, "b": model})
    np.testing.assert_allclose(sb.crlb(apart, both).std["b.phase"], single)
    np.testing.assert_allclose(sb.crlb(apart.models["b"], plane()).std["phase"], single)
    shared = sb.Joint({"a": model, "b": model}, share="phase")
    assert free(shared, both) == ["a.phase[0]", "a.phase[1]", "a.start_f1", "a.start_f2"]
    np.testing.assert_allclose(sb.crlb(shared, both).std["b.phase"], single / np.sqrt(2))
    grown = model._with_group("gaussian", np.zeros((7, 2)), "decay").fix("gaussian")
    np.testing.assert_allclose(sb.crlb(grown, plane()).std["phase"], single)


def test_priors_and_limits_work_or_are_refused():
    model = phased()
    narrow = sb.crlb(model.prior("start_f2", 1e-9).limit("phase[0]", -4, 4), plane())
    known = sb.crlb(model.fix("start_f2"), plane())
    np.testing.assert_allclose(narrow.std["phase"], known.std["phase"], rtol=1e-6)
    for refused in (
        lambda: model.prior("phase[1]", 0.1),
        lambda: model.limit("phase[3]", -4, 4),
        lambda: with_start(random_peaks(3, 2).tie("phase").prior("phase", 1), "phase", 1, "start"),
    ):
        with pytest.raises(ValueError, match="cannot have a prior or a limit"):
            refused()
    with pytest.raises(ValueError, match="new name"):
        with_start(model, "phase", 1, "start_f2")
    with pytest.raises(ValueError, match="already fixed"):
        with_start(random_peaks(3, 2).fix("phase[1]"), "phase", 1, "start")


def test_a_peak_table_keeps_the_values_and_the_tie(tmp_path):
    model, path = phased(), tmp_path / "peaks.json"
    sb.write_peaks(path, model.prior("start_f2", 1e-3), plane(), std=sb.crlb(model, plane()).std)
    assert "start_f1 = 0.001 s, start_f2 = 0.001 s as known" in path.read_text()
    back = sb.read_peaks(path, plane())
    np.testing.assert_array_equal(back.phase, model.phase)
    known = sb.crlb(model.fix("start_f1", "start_f2"), plane())
    np.testing.assert_allclose(sb.crlb(back, plane())._std, known._std[:-2])


def test_a_design_takes_each_phase_as_a_target():
    model = phased()
    plan = sb.design(model, plane(), 48, "phase[2:4]", max_sidelobe=1)
    even = sb.crlb(
        model, plane().replace(schedules=[s.replace(scans=2) for s in plane().schedules])
    )
    ratios = sb.crlb(model, plan.acquisition).std["phase[2:4]"] / even.std["phase[2:4]"]
    assert plan.gain == pytest.approx(1 / np.mean(ratios**2), rel=1e-6)
    assert sb.design(model, plane(), 48, criterion="determinant", max_sidelobe=1).gain > 1
