"""Side-by-side timing: every figure is a ratio between contenders measured in the same run."""

import platform
import statistics
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from spinbound import _core


def seconds(work, *, threads=None, budget=0.3):
    """Return the median time of work(i), with i counting the calls so that inputs can be fresh."""
    time.sleep(0.2)  # the previous contender's idle threads spin for a while
    with threadpool_limits(threads):
        start = time.perf_counter()
        work(0)
        if (first := time.perf_counter() - start) > 2:
            return first
        times, end = [], time.perf_counter() + budget
        while len(times) < 3 or time.perf_counter() < end:
            start = time.perf_counter()
            work(len(times) + 1)
            times.append(time.perf_counter() - start)
    return statistics.median(times)


def race(contenders, *, rounds=3, budget=0.3):
    """Time each named work(i) in turn, several times over.

    Each gets its best round, on one thread or on all, whichever suits it.
    """
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(rounds):
        for name, work in contenders.items():
            if 2 < best[name] < float("inf"):
                continue
            for threads in (1, None):
                best[name] = min(best[name], seconds(work, threads=threads, budget=budget))
    return best


def duration(value):
    """Spell a time with three digits."""
    for unit, scale in (("s", 1), ("ms", 1e-3)):
        if value >= scale:
            return f"{value / scale:.3g} {unit}"
    return f"{value * 1e6:.3g} us"


def show(title, times, ours="spinbound"):
    """Print each time, and how many times ours it is."""
    print(f"\n{title}")
    for name, value in times.items():
        ratio = "" if name == ours else f"{value / times[ours]:12,.1f}x"
        print(f"  {name:<44}{duration(value):>10}{ratio}", flush=True)


def describe_machine():
    """Print what the figures depend on."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    blas = {
        f"{p['internal_api']} {p.get('architecture')}"
        for p in threadpool_info()
        if p["user_api"] == "blas"
    }
    print(
        f"{names[0] if names else platform.processor()}, {_core.max_threads()} threads, "
        f"core level {_core.LEVEL}, NumPy {np.__version__} on {', '.join(sorted(blas))}"
    )
