"""How near an estimator comes to the bound, by repeated simulation."""

from __future__ import annotations

import warnings
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import (
    Seed,
    SpinboundWarning,
    count,
    reals,
    refuse,
)
from spinbound._limits import check_array
from spinbound._tasks import Executor, Progress, ProgressOption, run_tasks
from spinbound.acquisition.acquisition import Acquisition
from spinbound.bounds.bound import Bound
from spinbound.models.model import Model
from spinbound.models.problem import Acquisitions, bind
from spinbound.montecarlo.result import Failure, MonteCarlo
from spinbound.montecarlo.run import Estimator, Study, check_estimator

_TASKS, _LONGEST_TASK = 64, 25  # per noise level, and runs in one; Ctrl-C waits for running tasks


def monte_carlo(
    model: Model,
    acquisition: Acquisitions,
    runs: int = 1000,
    seed: Seed = None,
    *,
    estimator: Estimator = "fit",
    sigma: ArrayLike | None = None,
    executor: Executor | None = None,
    progress: ProgressOption = None,
) -> MonteCarlo:
    """Return a `MonteCarlo` study: the errors over many simulated experiments, beside the bound.

    Parameters
    ----------
    runs, seed
        The data sets per noise level. A seed gives the same result on any executor.
    estimator
        "fit" starts `fit` at the truth, with the model's prior knowledge. "relax" knows only the
        number of peaks and their lineshape. A function gets ``(data, acquisition)`` and returns
        a `Fit`, a model, or a mapping from some group names to arrays. Peaks may come in any order.
    sigma
        A noise level in place of the acquisition's, or a list of them, which gives the results a
        first axis. Several acquisitions keep the ratios of their sigmas to the first one's.
    executor
        Any `concurrent.futures` executor, or a Dask client, to spread the runs over.
    progress
        Whether to show a line on stderr; by default in a terminal or a notebook. Or a function
        of (done, total).

    Warns
    -----
    SpinboundWarning
        If runs fail: the estimator raises, does not converge or finds another number of peaks.

    Examples
    --------
    >>> peak, acq = sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> print(sb.monte_carlo(peak, acq, runs=50, seed=1).std["frequency"].round(2))
    [[0.12]]
    """
    given = bind(model, acquisition).acquisitions
    runs = count("runs", runs, least=2)
    levels = [given] if sigma is None else [_at_level(given, level) for level in _levels(sigma)]
    check_estimator(model, levels[0], estimator)
    check_array(
        "the estimates and their errors",
        16 * len(levels) * runs * len(model._values),
        "use fewer runs",
    )
    bounds = [Bound(model, bind(model, level)) for level in levels]
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(2**63))
    root = seed if isinstance(seed, np.random.SeedSequence) else _seed_sequence(seed)
    listed = not isinstance(acquisition, Acquisition)
    studies = [
        Study(model, level, listed, estimator, _seed_sequence(root.entropy, (*root.spawn_key, i)))
        for i, level in enumerate(levels)
    ]

    step = 1 if executor is None else min(max(runs // _TASKS, 1), _LONGEST_TASK)
    tasks = ((s, first, min(first + step, runs)) for s in studies for first in range(0, runs, step))
    estimates = np.full((len(levels), runs, len(model._values)), np.nan)
    failures, done = [], 0
    results: Any = run_tasks(Study.run, tasks, executor)
    with Progress("monte_carlo", len(levels) * runs, progress) as shown, closing(results):
        for outcomes in results:
            for outcome in outcomes:
                level, run = divmod(done, runs)
                if isinstance(outcome, str):
                    failures.append(Failure(levels[level][0].sigma or 0.0, run, outcome))
                else:
                    estimates[level, run] = outcome
                done += 1
            shown.advance(len(outcomes))
    result = MonteCarlo(bounds, estimates, failures, several=np.ndim(sigma) > 0)  # type: ignore[arg-type]
    if len(failures) == done:
        raise ValueError(f"the estimator never worked: {result._describe_failures()}")
    if failures:
        warnings.warn(result._describe_failures(), SpinboundWarning, stacklevel=2)
    return result


def _levels(sigma: ArrayLike) -> list[float]:
    levels = reals("sigma", sigma)
    refuse("sigma", levels, levels <= 0, "it must be positive")
    if levels.ndim > 1 or levels.size == 0:
        raise ValueError(f"sigma has shape {levels.shape}: give one noise level or a list of them")
    return [float(level) for level in levels.ravel()]


def _at_level(acquisitions: tuple[Acquisition, ...], sigma: float) -> tuple[Acquisition, ...]:
    first = acquisitions[0].sigma
    return tuple(
        each.replace(sigma=sigma * (each.sigma / first if first and each.sigma else 1.0))
        for each in acquisitions
    )


def _seed_sequence(entropy: Any, key: tuple[int, ...] = ()) -> np.random.SeedSequence:
    try:
        return np.random.SeedSequence(entropy, spawn_key=key)
    except (TypeError, ValueError):
        raise ValueError(f"seed is {entropy!r:.60}: give a whole number from 0, or None") from None
