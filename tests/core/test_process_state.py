"""Calls that overlap in threads leave the process as it was, and do not disturb each other."""

import math
import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import spinbound as sb
from spinbound import _threads
from spinbound._filters import local_filter
from spinbound.cli.main import main

FID = sb.Acquisition(sb.uniform(256, 1e-3), 0.1)
LINE = sb.Peaks(1.0, 100.0, 20.0)


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def state():
    return list(warnings.filters), warnings.showwarning, np.geterr(), blas_threads(), {**os.environ}


class Blocks:
    """Enters and leaves `with` blocks in two threads, in an order that the test chooses."""

    def __init__(self, pools):
        self.pools, self.stacks = pools, [ExitStack(), ExitStack()]

    def run(self, i, function):
        return self.pools[i].submit(function).result()

    def enter(self, i, make):
        self.run(i, lambda: self.stacks[i].enter_context(make()))

    def leave(self, i):
        self.run(i, self.stacks[i].close)


@pytest.fixture
def blocks():
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        both = Blocks([first, second])
        yield both
        both.leave(0)
        both.leave(1)


@pytest.fixture
def _threaded_blas():
    """Three threads, set by a thread that has ended, so that any other may set a limit."""

    def set_limits(limits):
        thread = threading.Thread(target=threadpool_limits, args=(limits, "blas"))
        thread.start()
        thread.join()

    _threads._blas()  # loads SciPy's BLAS
    before = max(blas_threads(), default=1)
    set_limits(3)
    try:
        if blas_threads() != {3}:
            pytest.skip("this BLAS has no limit for the whole process")
        yield
    finally:
        set_limits(before)


@pytest.mark.usefixtures("_threaded_blas")
@pytest.mark.parametrize("first_out", [0, 1])
@pytest.mark.parametrize("users_limit", [None, 1, 2])
def test_blas_gets_its_threads_back_in_any_order(blocks, first_out, users_limit):
    if users_limit:
        blocks.enter(0, lambda: threadpool_limits(users_limit, "blas"))
    else:
        blocks.enter(0, lambda: _threads.one_pool(1e7))
    assert blas_threads() == {users_limit or 1}
    blocks.enter(1, lambda: _threads.one_pool(1e7))
    blocks.leave(first_out)
    blocks.leave(1 - first_out)
    assert blas_threads() == {3}


@pytest.mark.usefixtures("_threaded_blas")
def test_fits_in_threads_leave_the_process_as_it_was():
    data = sb.simulate(LINE, FID, 0)
    alone = sb.relax(data, FID, 1).model.frequency
    before = state()
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda _: sb.relax(data, FID, 1).model.frequency, range(9)))
    np.testing.assert_allclose(found, [alone] * 9)
    assert state() == before


@pytest.mark.parametrize("first_out", [0, 1])
def test_a_filter_acts_in_its_own_thread_only(blocks, first_out):
    def warn():
        warnings.warn("look", sb.SpinboundWarning, stacklevel=1)

    with warnings.catch_warnings(record=True, action="always") as seen:
        before = state()
        for i in 0, 1:
            blocks.enter(i, lambda: local_filter("error"))
        with local_filter("ignore", sb.SpinboundWarning):
            warn()
            warnings.warn("another kind", RuntimeWarning, stacklevel=1)
        warn()
        blocks.leave(first_out)
        blocks.run(first_out, warn)
        with pytest.raises(sb.SpinboundWarning):
            blocks.run(1 - first_out, warn)
        blocks.leave(1 - first_out)
        assert state() == before
    assert [str(each.message) for each in seen] == ["another kind", "look", "look"]


def test_derive_in_threads_is_silent_and_leaves_the_filters():
    bound, together = sb.crlb(LINE, FID), threading.Barrier(2, timeout=20)

    def lifetime(p):
        together.wait()  # so that the two calls overlap at every step
        return math.exp(-math.log(p["decay"][0, 0]))  # which casts a complex step to real

    with warnings.catch_warnings(record=True, action="always") as seen:
        before = state()
        with ThreadPoolExecutor(2) as pool:
            results = list(pool.map(bound.derive, [lifetime] * 2))
        assert state() == before
    assert not seen
    np.testing.assert_allclose(results, [(1 / 20, bound.std["decay"][0, 0] / 400)] * 2, rtol=1e-6)


def test_commands_in_threads_leave_the_process_as_it_was():
    arguments = ["crlb", str(Path(__file__).resolve().parents[2] / "examples" / "doublet.toml")]
    assert main(arguments) == 0
    before = state()
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(main, [arguments] * 9)) == [0] * 9
    assert state() == before


def test_no_library_module_swaps_the_state_of_the_process():
    package = Path(_threads.__file__).parent
    swaps = ("catch_warnings(", "simplefilter(", "filterwarnings(", "np.seterr(")
    users = {p.name for p in package.rglob("*.py") if any(s in p.read_text("utf-8") for s in swaps)}
    assert users == {"_filters.py", "main.py"}
