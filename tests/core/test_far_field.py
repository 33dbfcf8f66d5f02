"""Large real bounds, whose products of far peaks' entries are in single precision."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import spinbound as sb
from spinbound import _core
from spinbound.models.problem import bind

COUNT = 101


def acquisition():
    indirect = sb.poisson_gap(400, (32, 48), 5e-4, seed=0, hypercomplex=True)
    return sb.Acquisition([indirect, sb.uniform(512, 1e-4)], 0.1)


def peaks(apart=None, amplitude=1.0):
    rng = np.random.default_rng(0)
    frequency = rng.uniform(-1, 1, (COUNT, 3)) * [900, 900, 4500]
    if apart is not None:
        frequency[1] = frequency[0] + apart
    return sb.Peaks(amplitude, frequency, 25, rng.uniform(-3, 3, COUNT))


CASES = {
    "all free": peaks,
    "one phase": lambda: peaks().tie("phase"),
    "ties and priors": lambda: (
        peaks().tie("decay[:,0]").tie("amplitude[5:9]").fix("phase[:30]").prior("decay[:,2]", 0.1)
    ),
    "beyond the range of singles": lambda: peaks(amplitude=np.geomspace(1e-60, 1e60, COUNT)),
    "an overlapping pair": lambda: peaks(apart=12.0),
}


def by_numpy(bound):
    """The standard deviations of the free parameters, and how much the worst is inflated."""
    roots = np.sqrt(bound.fisher.diagonal())
    inflation = np.linalg.inv(bound.fisher / roots / roots[:, None]).diagonal()
    return np.sqrt(inflation) / roots, inflation.max()


@pytest.mark.parametrize("level", _core.LEVELS)
@pytest.mark.parametrize("case", CASES)
def test_far_peaks_cost_no_digits_that_count(case, level, monkeypatch):
    monkeypatch.setattr(_core, "Kernel", _core.load(level).Kernel)
    model, given = CASES[case](), acquisition()
    bound = sb.crlb(model, given)
    expected, inflation = by_numpy(bound)
    found = bound._std[bind(model, given).leaders]
    np.testing.assert_allclose(found, expected, rtol=1e-12 * inflation)


def test_threads_change_no_bit_of_a_large_bound():
    results = []
    for threads in (1, 2, 3):
        with threadpool_limits(threads, "openmp"):
            results.append(sb.crlb(peaks().tie("phase"), acquisition()).std["decay"])
    np.testing.assert_array_equal(results[1], results[0])
    np.testing.assert_array_equal(results[2], results[0])


def test_identical_peaks_among_far_ones_lose_only_their_own_bounds():
    with pytest.warns(sb.SpinboundWarning, match="cannot determine"):
        std = sb.crlb(peaks(apart=0.0).replace(phase=0).tie("phase"), acquisition()).std[
            "amplitude"
        ]
    assert np.isinf(std[:2]).all()
    assert np.isfinite(std[2:]).all()
