"""Multiplets against binomial sums of lines, and unresolved ones against 200-digit arithmetic."""

import itertools
from unittest import mock

import mpmath
import numpy as np
import pytest

import spinbound as sb
from oracle import assert_same_information, fisher_of, line, plane, random_peaks
from spinbound import _core
from spinbound.models.problem import bind

pytestmark = pytest.mark.filterwarnings("ignore:the data cannot determine")


@pytest.fixture(params=_core.LEVELS)
def level(request):
    with mock.patch.object(_core, "Kernel", _core.load(request.param).Kernel):
        yield


def as_lines(peaks, acquisition):
    """The signal and its Jacobian as the mean over the lines, none of which has a coupling."""
    couplings = peaks.coupling
    signal, jacobian = 0, 0
    for choice in itertools.product((-0.5, 0.5), repeat=couplings[0].size):
        signs = np.reshape(choice, couplings.shape[1:])
        places = peaks.frequency + (couplings * signs).sum(axis=2)
        lines = sb.Peaks(peaks.amplitude, places, peaks.decay, peaks.phase)
        own = sb.jacobian(lines, acquisition)
        by_place = lines._layout.view(own, "frequency")
        by_coupling = (by_place[..., None] * signs).reshape(*acquisition.shape, -1)
        signal = signal + sb.signal(lines, acquisition)
        jacobian = jacobian + np.concatenate([own, by_coupling[..., couplings.ravel() != 0]], -1)
    return signal / 2 ** couplings[0].size, jacobian / 2 ** couplings[0].size


def long_line(points):
    return sb.Acquisition([sb.uniform(points, 1 / points, start=0.01)], 0.1)


CASES = {
    "complex": (2, lambda: plane(7, 150)),
    "hypercomplex": (2, lambda: plane(150, 7, hypercomplex=True)),
    "coloured": (2, lambda: plane(4, 30, noise_ar=[0.5, -0.2j])),
    "joint NUS": (
        1,
        lambda: sb.Acquisition(
            [sb.poisson_gap(30, (9, 9, 9), 0.03, seed=0, hypercomplex=(True, False, True))], 0.1
        ),
    ),
    "long doublets": (1, lambda: long_line(1001)),
    "long quartets": (3, lambda: long_line(3001)),
    "long, five couplings": (5, lambda: long_line(300)),
    "long triplets": (2, lambda: long_line(1500)),
}


@pytest.mark.parametrize("case", CASES)
def test_a_multiplet_is_a_binomial_sum_of_lines(level, case):
    count, acquisition = CASES[case][0], CASES[case][1]()
    couplings = np.random.default_rng(0).uniform(-9, 9, (5, acquisition.ndim, count))
    couplings[1, 0, 0] = 0
    peaks = random_peaks(5, acquisition.ndim, coupling=couplings)
    signal, jacobian = as_lines(peaks, acquisition)
    np.testing.assert_allclose(sb.signal(peaks, acquisition), signal, atol=1e-12)
    np.testing.assert_allclose(sb.jacobian(peaks, acquisition), jacobian, atol=1e-11)
    if case.startswith("long"):
        expected = (jacobian.conj().T @ jacobian).real / 0.01
    else:
        expected = fisher_of(jacobian, acquisition)
    assert_same_information(sb.crlb(peaks, acquisition).fisher, expected, 1e-11)


@pytest.mark.parametrize("points", [20, 2000])
@pytest.mark.parametrize("coupling", [1e-3, 1e-9, 1e-40, 0.0])
def test_the_derivative_by_a_tiny_coupling_keeps_its_digits(level, points, coupling):
    peaks, acquisition = (
        sb.Peaks(1, 7.0, 3.0, coupling=1).replace(coupling=coupling),
        long_line(points),
    )
    t = acquisition.schedules[0].times[:, 0]
    expected = -np.pi * t * np.sin(np.pi * coupling * t) * np.exp((14j * np.pi - 3) * t)
    np.testing.assert_allclose(sb.jacobian(peaks, acquisition)[:, -1], expected, rtol=1e-12)
    fisher = sb.crlb(peaks, acquisition).fisher
    np.testing.assert_allclose(fisher[-1, -1], np.vdot(expected, expected).real / 0.01, rtol=1e-11)


def exact_std(couplings, gaussian):
    """Of amplitude, phase, frequency and decay. Equal couplings span one column between them."""
    with mpmath.workdps(200):
        rows = []
        for t in map(mpmath.mpf, line().schedules[0].times[:, 0]):
            angles = [mpmath.pi * j * t for j in couplings]
            z = mpmath.exp(-5 * t - (gaussian or 0) * t * t) * mpmath.fprod(map(mpmath.cos, angles))
            real = [1, -t, *([] if gaussian is None else [t * t])]
            real += [t * mpmath.tan(mpmath.pi * j * t) for j in set(couplings)]
            rows.append([z * x for x in real])
        real = mpmath.matrix(rows)
        even, odd = (real.T * real) ** -1, (real[:, :2].T * real[:, :2]) ** -1
        variances = [even[0, 0], odd[0, 0], odd[1, 1] / (2 * mpmath.pi) ** 2, even[1, 1]]
        return [0.1 * float(mpmath.sqrt(v)) for v in variances]


@pytest.mark.parametrize("size", [0.3, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-9])
@pytest.mark.parametrize("gaussian", [None, 2.0])
@pytest.mark.parametrize("kind", ["one", "equal", "tied", "unequal", "three", "mixed"])
def test_unresolved_couplings_leave_the_other_bounds_right(size, gaussian, kind):
    multiples = {"one": [1], "unequal": [1, 2], "three": [1, 2, 3], "mixed": [1, 1e-3]}
    couplings = [size * j for j in multiples.get(kind, [1, 1])]
    peaks = sb.Peaks(1, 7.0, 5.0, gaussian=gaussian, coupling=[[couplings]])
    bound = sb.crlb(peaks.tie("coupling") if kind == "tied" else peaks, line())
    np.testing.assert_allclose(bound._std[:4], exact_std(couplings, gaussian), rtol=2e-3)


def test_known_zeros_keep_the_fast_path_and_every_bit():
    plain, acquisition = random_peaks(9, 2), plane()
    zeros = random_peaks(9, 2, coupling=np.zeros((9, 2, 2)))
    assert bind(zeros, acquisition).experiments[0].axes[1].step
    std = sb.crlb(zeros, acquisition)._std
    np.testing.assert_array_equal(std, np.append(sb.crlb(plain, acquisition)._std, np.zeros(36)))


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("points", [24, 300])
def test_a_map_passes_through_zero(level, known, points):
    couplings = np.zeros((9, 2))
    couplings[3, 1] = 0 if known else 5
    peaks, acquisition = random_peaks(9, 2, coupling=couplings), plane(points=points)
    values = np.r_[np.zeros(9), np.linspace(-4, 4, 161), np.zeros(30)]
    found = sb.crlb_map(peaks, acquisition, {"coupling[3,1]": values}) if known else None
    if not known:
        with pytest.warns(sb.SpinboundWarning, match=r"coupling\[3,1\]"):
            found = sb.crlb_map(peaks, acquisition, {"coupling[3,1]": values})
    for i in range(0, len(values), 3):
        single = sb.crlb(peaks.replace({"coupling[3,1]": values[i]}), acquisition)
        np.testing.assert_allclose(found._std[i], single._std, rtol=1e-8)
    assert np.isfinite(found.std["decay"]).all()
