"""Ctrl-C and progress in long calls to the core."""

import signal
import time
from contextlib import contextmanager

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import spinbound as sb
from oracle import plane, random_peaks
from spinbound import _core
from spinbound.models.problem import bind

pytestmark = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer's signal")


@contextmanager
def signalled(handler, after=0.15):
    before = signal.signal(signal.SIGALRM, handler)
    signal.setitimer(signal.ITIMER_REAL, after)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def long_call(kind):
    """Each would take many seconds."""
    peaks = random_peaks(1200 if kind == "inverse" else 500, 2)
    theta = peaks._values
    if kind == "inverse":
        kernel = bind(peaks, plane(64, 64, hypercomplex=True)).kernel
        return lambda: kernel.bound(theta)
    uneven = sb.Schedule(np.linspace(0, 1, 4000) ** 2)
    acquisition = sb.Acquisition([uneven, uneven], 1.0)
    problem = bind(peaks, acquisition)
    if kind == "batch":
        sets = np.arange(len(theta)), theta * np.linspace(1, 2, 64)[:, None], np.ones(64)
        return lambda: problem.kernel.bound_batch(theta, *sets, np.empty_like(sets[1]))
    clusters = _core.Clusters(problem.kernel, (np.zeros(acquisition.shape, complex),))
    out = np.zeros((1, 1)), np.zeros(problem.size)
    return lambda: clusters.misfit(theta, np.ones(1, bool), *out)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("kind", ["inverse", "batch", "clusters"])
def test_ctrl_c_stops_the_core_within_a_second(kind, threads):
    call, small = long_call(kind), (random_peaks(3, 2).tie("phase"), plane())
    expected = sb.crlb(*small)._std
    with threadpool_limits(threads, "openmp"), signalled(signal.default_int_handler):
        start = time.monotonic()
        with pytest.raises(KeyboardInterrupt):
            call()
        assert time.monotonic() - start < 1.15
    np.testing.assert_array_equal(sb.crlb(*small)._std, expected)


def test_a_handler_cannot_disturb_the_call_that_it_interrupts():
    call = long_call("inverse")
    with (
        signalled(lambda *_: sb.crlb(random_peaks(2, 2), plane())),
        pytest.raises(RuntimeError, match="signal handler"),
    ):
        call()


def test_a_long_bound_reports_its_progress():
    peaks = sb.Peaks(1, np.indices((20, 25)).reshape(2, -1).T * 9.0, 10.0)
    acquisition = sb.Acquisition(
        [sb.uniform(128, 2e-3, hypercomplex=True), sb.uniform(128, 2e-3)], 1
    )
    seen = []
    sb.crlb(peaks, acquisition, progress=lambda done, total: seen.append((done, time.monotonic())))
    assert [done for done, _ in seen] == list(range(1, 101))
    assert seen[-1][1] - seen[0][1] > 0.01  # and so not all at the end
