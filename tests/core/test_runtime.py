"""The core among threads, processes and other libraries."""

import importlib.metadata
import os
import pickle
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import spinbound as sb
from oracle import plane, random_peaks
from spinbound import _core
from spinbound.models.problem import bind


def run(code, **environment):
    site = ["-S"] * sys.flags.no_site  # with which another build stands before the installed one
    command = [sys.executable, *site, "-c", textwrap.dedent(code)]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=120, env=os.environ | environment
    )


def test_import_loads_only_numpy():
    result = run("""
        import sys, spinbound as sb
        sb.crlb(sb.Peaks(1, 0, 5), sb.Acquisition([sb.uniform(64, 0.01)], 0.1)).to_json()
        heavy = {"scipy", "matplotlib", "nmrglue", "nibabel", "pynmrstar", "xarray", "pandas"}
        print(sorted(heavy & set(sys.modules)))
    """)
    assert result.stdout.strip() == "[]", result.stderr


def test_the_level_can_be_chosen():
    code = "from spinbound import _core; print(_core.Kernel.__module__)"
    assert run(code, SPINBOUND_LEVEL="baseline").stdout.strip().endswith("._baseline")
    assert run(code, SPINBOUND_LEVEL="").stdout.strip().endswith(f"._{_core.LEVELS[-1]}")
    assert "run only baseline" in run(code, SPINBOUND_LEVEL="v9").stderr


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_pool_works_after_threaded_work():
    code = """
        import multiprocessing, numpy as np, spinbound as sb
        acquisition = sb.Acquisition([sb.uniform(256, 1e-3)] * 2, 0.1)
        def work(seed):
            frequency = np.random.default_rng(seed).uniform(-500, 500, (100, 2))
            return sb.crlb(sb.Peaks(1, frequency, 10), acquisition).std["decay"].sum()
        before = [work(0), work(1)]
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map(work, [0, 1]) == before, work(0) == before[0])
    """
    result = run(code, OMP_NUM_THREADS="2")
    assert result.stdout.strip() == "True True", result.stderr


def test_calls_from_several_python_threads():
    acquisition = plane(64, 64)

    def work(seed):
        peaks = random_peaks(3 + seed % 40, 2, seed)
        model = peaks.fix("phase") if seed % 2 else peaks
        return sb.crlb(model, acquisition)._std.tobytes() + sb.signal(model, acquisition).tobytes()

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(work, range(120))) == [work(seed) for seed in range(120)]


def test_the_gil_is_released():
    peaks = random_peaks(200, 1)
    times = np.linspace(0, 1, 20_000) ** 2
    kernel = bind(peaks, sb.Acquisition([sb.Schedule(times)], 1.0)).kernel
    order = []

    def work():
        order.append("started")
        kernel.fisher(peaks._values)
        order.append("finished")

    # With switching off, this thread runs again only if the other lets go of the GIL.
    interval = sys.getswitchinterval()
    sys.setswitchinterval(100)
    try:
        worker = threading.Thread(target=work)
        worker.start()
        order.append("meanwhile")
        worker.join()
    finally:
        sys.setswitchinterval(interval)
    assert order == ["started", "meanwhile", "finished"]


def test_threadpoolctl_limits_the_core():
    with threadpool_limits(1):
        assert _core.max_threads() == 1
    with threadpool_limits(3):
        threads = _core.max_threads()
    if threads == 1 and not os.environ.get("SPINBOUND_EXPECT_OPENMP"):
        pytest.skip("built without OpenMP")
    assert threads == 3


def test_results_survive_pickling():
    acquisition = plane(noise_ar=[0.3], mhz=[60, 600], carrier_ppm=[118, 4.7])
    bound = sb.crlb(random_peaks(3, 2, labels=["a", "b", "c"]).tie("phase"), acquisition)
    copy = pickle.loads(pickle.dumps(bound))
    assert str(copy) == str(bound)
    np.testing.assert_array_equal(copy.covariance, bound.covariance)


def test_the_version_is_that_of_the_distribution():
    assert sb.__version__ == importlib.metadata.version("spinbound")
