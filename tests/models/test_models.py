"""Every model with every kind of prior knowledge, against its formula and numerical derivatives."""

import itertools

import numpy as np
import pytest

import spinbound as sb
from oracle import (
    assert_same_information,
    line,
    noise_covariance,
    numerical_fisher,
    peaks_signal,
    plane,
    random_peaks,
)
from spinbound import reference

LINES = {"A": [(3, 0, 4.0), (1, 0.4, -7.0)], "B": [(2, 0, 5.0)], "C": [(1, 1, -15), (1, 2, -12)]}
GAPS = sb.uniform(60, 0.015, start=0.03)[np.r_[0:20, 21, 26:60]]
ECHO_TIMES = sb.Schedule([0.03, 0.1, 0.25], scans=[1, 2, 4], pseudo=True)


def basis_at(echo_time):
    evolved = {
        name: [(a, p + 9 * echo_time * f, f) for a, p, f in rows] for name, rows in LINES.items()
    }
    return sb.Basis.from_lines(evolved, sb.Acquisition(GAPS))


def cases():
    direct, echoes = sb.Acquisition(GAPS, 0.1), sb.Acquisition([ECHO_TIMES, GAPS], 0.1)
    series = random_peaks(3, 2, gaussian=1.0).replace({"frequency[:,0]": 0})
    mrs = {"amplitude": [1, 2, 0.5], "decay": [2, 3, 1], "phase": 0.3}
    bases, water = [basis_at(t) for t in ECHO_TIMES.times[:, 0]], random_peaks(2, 1, gaussian=2.0)
    train = sb.EchoTrain([1, 2, 1], [3, -8, 12], [2, 3, 1], [4, 1, 2], [0.5, 1, 2], 0.2, centre=0.4)
    return {
        "Voigt with gaps": (random_peaks(3, 1, gaussian=[1, 2, 3]), direct),
        "indirect phase": (
            random_peaks(3, 2, gaussian=1.0, indirect_phase=0.5),
            sb.Acquisition([sb.uniform(9, 0.02, start=0.01, hypercomplex=True), GAPS], 0.1),
        ),
        "pseudo dimension": (series, echoes),
        "echo train": (train, sb.Acquisition([sb.uniform(5, 0.9), GAPS], 0.1)),
        "basis": (sb.Metabolites(basis_at(0), **mrs), direct),
        "basis with options": (
            sb.Metabolites(basis_at(0), **mrs, shift=0.2, gaussian=1.5).add_peaks(water),
            direct,
        ),
        "one basis for all echoes": (sb.Metabolites(basis_at(0), **mrs, t2=0.2), echoes),
        "a basis per echo": (
            sb.Metabolites(bases, **mrs, shift=0.1, t2=[0.2, 0.3, 0.1]).add_peaks(water, t2=0.4),
            echoes,
        ),
    }


KNOWLEDGE = {
    "fix": lambda m: m.fix("amplitude[2]"),
    "tie": lambda m: m.tie("decay[:2]"),
    "ratio": lambda m: m.tie("amplitude[0]", "amplitude[1]", ratio=True),
    "link": lambda m: m.link("decay[2]", to="temperature", value=298.0, slope=-0.3),
    "limit": lambda m: m.limit("decay", low=0.0),
}


@pytest.mark.parametrize("case", cases())
@pytest.mark.parametrize("kinds", [(), *zip(KNOWLEDGE), tuple(KNOWLEDGE)], ids="+".join)
@pytest.mark.parametrize("noise_ar", [None, [0.6, -0.3 + 0.1j]], ids=["white", "coloured"])
def test_against_numerical_derivatives(case, kinds, noise_ar):
    model, acquisition = cases()[case]
    acquisition = acquisition.replace(noise_ar=noise_ar)
    for kind in kinds:
        model = KNOWLEDGE[kind](model)
    bound = sb.crlb(model.prior("amplitude[1]", 0.05), acquisition)
    expected = numerical_fisher(model, acquisition, bound.names)
    assert_same_information(sb.crlb(model, acquisition).fisher, expected, 1e-7)
    assert_same_information(reference.fisher(model, acquisition), expected, 1e-7)

    ratio = model.amplitude[1] / model.amplitude[0] if "ratio" in kinds else 1
    place = 0 if "ratio" in kinds else 1
    expected[place, place] += (ratio / 0.05) ** 2
    assert_same_information(bound.fisher, expected, 1e-7)
    std = np.sqrt(np.linalg.inv(expected).diagonal())
    np.testing.assert_allclose(bound._std[bound._problem.leaders], std, rtol=1e-7)


def test_the_echo_train_is_model_2():
    train, acquisition = cases()["echo train"]
    m, t = np.arange(5)[:, None, None], GAPS.times
    zeta = (2j * np.pi * train.frequency - train.echo_decay) * t
    shape = train.decay * abs(t - 0.4) + train.gaussian * abs(t - 0.4) ** 2
    kappa = train.amplitude * np.exp(1j * train.phase)
    expected = (kappa * np.exp(-train.echo_decay * m * 0.9 + zeta - shape)).sum(axis=-1)
    np.testing.assert_allclose(sb.signal(train, acquisition), expected, atol=1e-12)


def test_metabolites_follow_nings_model():
    model, acquisition = cases()["a basis per echo"]
    t, rows = GAPS.times[:, 0], []
    water = peaks_signal(random_peaks(2, 1, gaussian=2.0), sb.Acquisition(GAPS))
    for te in ECHO_TIMES.times[:, 0]:
        row = water * np.exp(-te / 0.4)
        for n, lines in enumerate(LINES.values()):
            basis = sum(a * np.exp(1j * (p + 9 * te * f + 2 * np.pi * f * t)) for a, p, f in lines)
            size = model.amplitude[n] * np.exp(-te / model.t2[n] + 0.3j)
            row = row + size * basis * np.exp((2j * np.pi * 0.1 - model.decay[n]) * t)
        rows.append(row)
    np.testing.assert_allclose(sb.signal(model, acquisition), rows, atol=1e-12)
    assert model.labels == ("A", "B", "C")


def test_a_pseudo_dimension_has_only_a_decay():
    series, acquisition = cases()["pseudo dimension"]
    std = sb.crlb(series, acquisition).std
    assert std["decay"].all()
    assert not std["frequency"][:, 0].any()
    assert not std["gaussian"][:, 0].any()
    with pytest.raises(ValueError, match=r"frequency\[0,0\] is 5.0: it must be 0 in a pseudo"):
        sb.crlb(series.replace({"frequency[0,0]": 5}), acquisition)


def test_the_papers_parameter_vectors():
    train, acquisition = cases()["echo train"]
    model = train.link("frequency", to="T", value=298, slope=[-1, -2, -3])
    names = sb.crlb(model.tie("amplitude", ratio=True).fix("phase"), acquisition).names
    rates = [f"{name}[{k}]" for name in ("decay", "gaussian", "echo_decay") for k in range(3)]
    assert names == ["amplitude[0]", *rates, "T"]


def test_cross_peaks_in_three_dimensions():
    peaks = sb.cross_peaks(
        np.arange(1, 13).reshape(2, 3, 2), [[1, 2], [3, 4, 9], [5, 7]], [1, 2, [3, 4]]
    )
    np.testing.assert_array_equal(
        peaks.frequency, list(itertools.product([1, 2], [3, 4, 9], [5, 7]))
    )
    acquisition = sb.Acquisition([sb.uniform(8, 0.05)] * 3, 0.1)
    bound = sb.crlb(peaks, acquisition)
    assert len(bound.names) == 2 * 12 + 2 * 7
    assert_same_information(bound.fisher, numerical_fisher(peaks, acquisition, bound.names), 1e-7)


def test_a_joint_model_shares_what_it_is_told_to():
    low, high = random_peaks(2, 1).fix("phase"), random_peaks(2, 2, seed=1)
    joint = sb.Joint({"low": low, "high": high}, share="amplitude").tie(
        "low.decay[0]", "high.decay[0,1]"
    )
    acquisitions = [line(sigma=0.2), plane()]
    bound = sb.crlb(joint, acquisitions)
    assert len(bound.names) == 6 + 12 - 3
    expected = 0
    for i, acquisition in enumerate(acquisitions):
        columns = []
        for name in bound.names:
            value = float(joint._values[joint._layout.select(name)])
            up, down = (
                sb.signal(joint.replace({name: value + h}), acquisitions)[i] for h in (1e-5, -1e-5)
            )
            columns.append((up - down).ravel() / 2e-5 / acquisition.sigma)
        expected += (np.conj(columns) @ np.transpose(columns)).real
    assert_same_information(bound.fisher, expected, 1e-7)
    np.testing.assert_array_equal(bound.std["low.amplitude"], bound.std["high.amplitude"])
    np.testing.assert_array_equal(joint.models["high"].decay, high.decay)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("case", cases())
def test_knowledge_never_raises_a_bound(case, seed):
    model, acquisition = cases()[case]
    rng = np.random.default_rng(seed)
    before = sb.crlb(model, acquisition)
    for _ in range(3):
        name, other = rng.choice(
            [n for n in before.names if n.startswith(("decay", "amp"))], 2, False
        )
        same_unit = name[:3] == other[:3]
        tied = model.tie(name, other, ratio=not same_unit)
        model = [model.fix(name), model.prior(name, rng.uniform(0.01, 1)), tied][rng.integers(3)]
        after = sb.crlb(model, acquisition)
        assert (after._std <= before._std * (1 + 1e-9)).all()
        assert (after._std < before._std).any()
        before = after


@pytest.mark.parametrize("case", cases())
def test_two_equal_experiments_halve_the_variance(case):
    model, acquisition = cases()[case]
    once, twice = sb.crlb(model, acquisition), sb.crlb(model, [acquisition, acquisition])
    np.testing.assert_allclose(twice._std**2, once._std**2 / 2, rtol=1e-9)


def test_a_fixed_zero_gaussian_is_the_lorentzian():
    voigt = sb.crlb(random_peaks(4, 2, gaussian=0.0).fix("gaussian"), plane())
    for name, std in sb.crlb(random_peaks(4, 2), plane()).std.items():
        np.testing.assert_allclose(voigt.std[name], std, rtol=1e-10)


def test_simulated_noise_has_the_stated_covariance():
    direct = sb.uniform(9, 0.02)[[0, 1, 2, 4, 7, 8]]
    rows = sb.uniform(20_000, 1.0, scans=4)
    acquisition = sb.Acquisition([rows, direct], 2.0, noise_ar=[0.6, -0.3 + 0.1j])
    noise = sb.simulate(sb.Peaks(0, [[0, 0]], 1), acquisition, seed=0)
    np.testing.assert_allclose(
        noise.T @ noise.conj() / 40_000, noise_covariance(acquisition), atol=0.03
    )
    np.testing.assert_allclose(noise.T @ noise / 40_000, 0, atol=0.03)


def test_simulation_is_seeded_and_leaves_unmeasured_points_zero():
    acquisition = sb.Acquisition(sb.Schedule([0, 1, 2], scans=[1, 0, 1]), 0.1)
    first, again, other = (sb.simulate(sb.Peaks(1, 0, 0), acquisition, seed) for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).tolist() == [True, False, True]
    assert first[1] == 0
