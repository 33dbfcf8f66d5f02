"""Nearly and wholly singular problems, against 80-digit arithmetic and reduced models."""

import functools

import mpmath
import numpy as np
import pytest

import spinbound as sb
from oracle import line, plane, random_peaks
from spinbound import _core, reference
from spinbound.bounds import map_points
from spinbound.bounds.inverse import Inverse
from spinbound.models.problem import bind

DECAY = 2.0
WIDTH = DECAY / np.pi


def exact_covariance(peaks, acquisition, merge=None):
    """From the definition, for complex dimensions. `merge` maps free parameters to all."""
    count, ndim = peaks.frequency.shape
    with mpmath.workdps(80):
        rows = []
        for place in np.ndindex(acquisition.shape):
            t = [
                mpmath.mpf(s.times[m, 0]) for s, m in zip(acquisition.schedules, place, strict=True)
            ]
            unit = [
                mpmath.exp(
                    1j * mpmath.mpf(peaks.phase[k])
                    + sum(
                        (2j * mpmath.pi * peaks.frequency[k, r] - peaks.decay[k, r]) * t[r]
                        for r in range(ndim)
                    )
                )
                for k in range(count)
            ]
            z = [u * a for u, a in zip(unit, peaks.amplitude.tolist(), strict=True)]
            row = unit + [1j * v for v in z]
            row += [2j * mpmath.pi * x * v for v in z for x in t] + [-x * v for v in z for x in t]
            rows += [[v.real for v in row], [v.imag for v in row]]
        jacobian = mpmath.matrix(rows)
        if merge is not None:
            jacobian *= mpmath.matrix(merge.tolist())
        covariance = (jacobian.T * jacobian) ** -1 * acquisition.sigma**2
        return np.array(covariance.tolist(), float)


def std_of(bound):
    return np.concatenate(list(bound.std.values()), axis=None)


def undetermined(model, acquisition):
    with pytest.warns(sb.SpinboundWarning, match="cannot determine") as caught:
        bound = sb.crlb(model, acquisition)
    assert len(caught) == 1
    assert all(name in str(caught[0].message) for name in bound.undetermined[:24])
    for matrix in (bound.covariance, bound.correlation, bound.fisher, std_of(bound)):
        assert not np.isnan(matrix).any()
    return bound


@pytest.mark.parametrize("apart", [1, 0.1, 0.03, 0.01, 0.003, 0.001, 0.0003])
def test_close_peaks_against_mpmath(apart):
    peaks = sb.Peaks([1, 1, 0.5], [17, 17 + apart * WIDTH, 15], DECAY, [0, 0, 1])
    bound, exact = sb.crlb(peaks, line(128)), exact_covariance(peaks, line(128))
    np.testing.assert_allclose(std_of(bound) ** 2, exact.diagonal(), rtol=1e-4)
    scale = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    np.testing.assert_allclose(bound.covariance / scale, exact / scale, atol=1e-4)


@pytest.fixture(params=_core.LEVELS)
def only_the_core(request, monkeypatch):
    monkeypatch.setattr(_core, "Kernel", _core.load(request.param).Kernel)
    monkeypatch.delattr(map_points, "Inverse")


@functools.cache
def exact_close_pair(apart):
    peaks = sb.Peaks([1, 1], [17, 17 + apart * WIDTH], DECAY, [0, 0.3])
    return peaks, exact_covariance(peaks, line(64)).diagonal()


@pytest.mark.usefixtures("only_the_core")
def test_a_map_of_close_peaks_stays_in_the_core():
    pairs, exact = zip(*map(exact_close_pair, [1, 0.05, 0.01, 0.003]), strict=True)
    grid = sb.crlb_map(pairs[0], line(64), {"frequency": [p.frequency for p in pairs]})
    np.testing.assert_allclose(grid._std**2, exact, rtol=1e-6)


@pytest.mark.usefixtures("only_the_core")
@pytest.mark.parametrize("case", ["ties", "trend", "two", "coloured", "points"])
def test_so_does_one_with_prior_knowledge_on_any_acquisition(case):
    model = random_peaks(6, 1).replace(frequency=[17, 17.1, -9, 3, 4, 11], decay=DECAY)
    acquisition, other = line(70), {"sigma": [0.1, 0.2]}
    if case == "ties":
        model = model.tie("phase[2:]").tie("amplitude[3:]", ratio=True).prior("decay[2:]", 0.01)
    elif case == "trend":
        model = model.tie("phase[2:]")._with_trend(np.arange(8, 12), "slope", 0.0, [0, 1, 3, 7])
    elif case == "coloured":
        acquisition = acquisition.replace(noise_ar=0.4j)
    elif case == "two":
        acquisition, other = [acquisition, line(40)], {"amplitude[5]": [0.1, 0.2]}
    else:
        other = {"points": [50, 70]}
    sweeps = {"frequency[1,0]": 17 + WIDTH * np.array([1, 0.01, 0.004])} | other
    grid = sb.crlb_map(model, acquisition, sweeps)
    model = model.replace({"frequency[1,0]": sweeps["frequency[1,0]"][-1]})
    if case == "two":
        model = model.replace({"amplitude[5]": 0.2})
    elif case != "points":
        acquisition = acquisition.replace(sigma=0.2)
    inverse = Inverse(bind(model, acquisition), model._values)
    assert (inverse.variances() / inverse.scale**2).max() > 1e10
    np.testing.assert_allclose(grid._std[-1, -1], inverse.std(), rtol=1e-6)


def test_close_peaks_in_two_dimensions_against_mpmath():
    peaks = sb.Peaks([1, 0.7], np.add([5, 17], [[0], [0.001 * WIDTH]]), DECAY)
    acquisition = sb.Acquisition([sb.exponential(7, 1.5, 2.0), sb.uniform(24, 0.05)], 0.1)
    exact = exact_covariance(peaks, acquisition).diagonal()
    np.testing.assert_allclose(std_of(sb.crlb(peaks, acquisition)) ** 2, exact, rtol=1e-4)


def test_tied_peaks_that_cancel_against_mpmath():
    peaks = sb.Peaks([1, -1], [17, 17 + 1e-7 * WIDTH], DECAY)
    model = peaks.fix("amplitude", "phase").tie("frequency").tie("decay")
    merge = np.kron(np.eye(4)[:, 2:], np.ones((2, 1)))
    bound, exact = sb.crlb(model, line()), exact_covariance(peaks, line(), merge)
    np.testing.assert_allclose(std_of(bound)[[4, 6]] ** 2, exact.diagonal(), rtol=1e-6)


@pytest.mark.parametrize("apart", 10.0 ** -np.arange(4, 16))
def test_peaks_too_close_to_resolve_never_get_a_finite_bound(apart):
    peaks = sb.Peaks([1, 1, 0.5], [1, 1 + apart * WIDTH, 15], DECAY)
    bound = undetermined(peaks, line(128))
    assert all(np.isinf(std[:2]).all() and np.isfinite(std[2]).all() for std in bound.std.values())
    assert bound.derive(lambda p: p["frequency"][1, 0] - p["frequency"][0, 0])[1] == np.inf


@pytest.mark.parametrize("apart", 10.0 ** -np.arange(4, 14, 0.5))
def test_nor_do_they_in_hypercomplex_data(apart):
    peaks = sb.Peaks([1, 0.7, 1], [[5, 10], np.add([5, 10], apart * WIDTH), [-8, 11]], DECAY)
    bound = undetermined(peaks, plane(32, 64, hypercomplex=True))
    assert all(np.isinf(std[:2]).all() and np.isfinite(std[2]).all() for std in bound.std.values())


def test_a_close_pair_keeps_its_direct_bounds_with_one_increment():
    direct = [17, 17 + 0.002 * WIDTH]
    peaks = sb.Peaks(1, np.column_stack([[0, 0], direct]), DECAY)
    bound = undetermined(peaks, sb.Acquisition([sb.Schedule([0.1]), *line(128).schedules], 0.1))
    exact = exact_covariance(sb.Peaks(np.exp(-0.1 * DECAY), direct, DECAY), line(128)).diagonal()
    np.testing.assert_allclose(bound.std["decay"][:, 1] ** 2, exact[6:], rtol=1e-4)


@pytest.mark.parametrize("hypercomplex", [False, True])
def test_identical_peaks_leave_the_rest_and_their_sum_right(hypercomplex):
    acquisition = plane(hypercomplex=hypercomplex)
    twice = sb.Peaks([1, 0.5, 2], [[3, 4], [3, 4], [4, 5]], DECAY, 0.3)
    bound = undetermined(twice, acquisition)
    once = sb.crlb(sb.Peaks([1.5, 2], [[3, 4], [4, 5]], DECAY, 0.3), acquisition)
    for name, std in bound.std.items():
        assert np.isinf(std[:2]).all()
        np.testing.assert_allclose(std[2], once.std[name][1], rtol=1e-9)
    total = bound.derive(lambda p: p["amplitude"][0] + p["amplitude"][1])
    assert total == pytest.approx((1.5, once.std["amplitude"][0]), rel=1e-9)
    assert bound.derive(lambda p: p["amplitude"][0] - p["amplitude"][1])[1] == np.inf


def test_a_close_pair_keeps_its_bounds_beside_an_identical_pair():
    close = [17, 17 + 0.001 * WIDTH]
    bound = undetermined(sb.Peaks(1, [*close, -9, -9], DECAY), line(128))
    exact = exact_covariance(sb.Peaks([1, 1, 2], [*close, -9], DECAY), line(128)).diagonal()
    np.testing.assert_allclose(bound.std["frequency"][:2, 0] ** 2, exact[6:8], rtol=1e-4)


def test_a_zero_amplitude_loses_only_its_own_shape():
    peaks = sb.Peaks([1, 0], [[3, 4], [4, 5]], DECAY, labels=["seen", "absent"])
    bound = undetermined(peaks, plane())
    lost = ["phase[1]", "frequency[1,0]", "frequency[1,1]", "decay[1,0]", "decay[1,1]"]
    assert bound.undetermined == lost
    assert "phase[1] (absent)" in str(bound)
    known = np.linalg.inv(reference.fisher(peaks.fix(*lost), plane())).diagonal()
    np.testing.assert_allclose(std_of(bound)[np.isfinite(std_of(bound))] ** 2, known, rtol=1e-9)
    assert bound.derive(lambda p: p["decay"][1, 0])[1] == np.inf


@pytest.mark.parametrize("start", [0.0, 0.1])
def test_one_increment_determines_only_the_direct_dimension(start):
    peaks = random_peaks(3, 2)
    acquisition = sb.Acquisition([sb.Schedule([start]), sb.uniform(48, 0.02)], 0.1)
    bound = undetermined(peaks, acquisition)
    amplitude = peaks.amplitude * np.exp(-peaks.decay[:, 0] * start)
    row = sb.crlb(sb.Peaks(amplitude, peaks.frequency[:, 1], peaks.decay[:, 1]), line())
    assert np.isinf(bound.std["decay"][:, 0]).all()
    assert np.isinf(bound.std["amplitude"]).all() == (start > 0)
    np.testing.assert_allclose(bound.std["decay"][:, 1], row.std["decay"][:, 0], rtol=1e-9)


def test_fewer_values_than_parameters():
    assert len(undetermined(random_peaks(5, 1), line(4)).undetermined) == 20


def test_a_prior_determines_what_the_data_cannot():
    model = sb.Peaks([1, 1], [3, 3], DECAY).tie("frequency").tie("decay").tie("phase")
    bound = sb.crlb(model.prior("amplitude[0]", 1e4), line())
    np.testing.assert_allclose(bound.std["amplitude"], 1e4, rtol=1e-9)


@pytest.mark.parametrize("factor", [1e-12, 1e12, 1e-100, 1e100])
@pytest.mark.parametrize("apart", [5, 0.001])
@pytest.mark.parametrize("hypercomplex", [False, True])
def test_scaling_amplitude_and_sigma_changes_no_other_bound(factor, apart, hypercomplex):
    def bound(scale):
        peaks = sb.Peaks(np.array([1, 0.7]) * scale, [[3, 4], [3, 4 + apart * WIDTH]], DECAY)
        return sb.crlb(peaks, plane(sigma=0.1 * scale, hypercomplex=hypercomplex)).std

    for name, std in bound(factor).items():
        expected = bound(1)[name] * (factor if name == "amplitude" else 1)
        np.testing.assert_allclose(std, expected, rtol=1e-5 if apart < 1 else 1e-12)


def test_1500_peaks_in_two_dimensions():
    rng = np.random.default_rng(0)
    peaks = sb.Peaks(1, rng.uniform(-1, 1, (1500, 2)) * [900, 4500], 25)
    acquisition = sb.Acquisition([sb.uniform(512, 5e-4), sb.uniform(1024, 1e-4)], 0.1)
    std = sb.crlb(peaks, acquisition).std["decay"]
    alone = sb.crlb(sb.Peaks(1, [[0, 0]], 25), acquisition).std["decay"]
    assert np.isfinite(std).all()
    assert (std >= alone * (1 - 1e-12)).all()
    # Leaving out distant peaks can only lower a bound.
    near = np.argsort(np.hypot(*peaks.frequency.T))[:100]
    local = sb.crlb(sb.Peaks(1, peaks.frequency[near], 25), acquisition).std["decay"]
    assert (std[near] >= local).all()
