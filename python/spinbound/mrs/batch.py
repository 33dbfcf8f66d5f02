"""Many files in one call."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from spinbound._checks import SpinboundWarning, listing, plural
from spinbound._files import PathLike
from spinbound._tasks import Executor, Progress, ProgressOption, run_tasks
from spinbound._threads import serial_core
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.generators import uniform
from spinbound.acquisition.measurement import Measurement
from spinbound.io.spectrometer.basis import read_basis
from spinbound.io.spectrometer.reader import read
from spinbound.models.basis import Basis
from spinbound.mrs.axis import direct_axis, hz_per_ppm, times_of
from spinbound.mrs.quantify import quantified, quantify
from spinbound.mrs.result import COLUMNS, Concentrations, Quantification
from spinbound.report.table import Cell, Column, Table, Tabular

_FACTS = ("linewidth", "snr", "misfit")
# Fields that agree to these digits share a basis, whose lines are then off by under 0.0003 ppm.
_FIELD_DIGITS = 5


class Cohort(Tabular):
    """What `quantify_files` returns. It prints and exports as one table of all files."""

    def __init__(self, outcomes: Mapping[str, Concentrations | str]) -> None:
        self._outcomes = dict(outcomes)

    @property
    def results(self) -> dict[str, Concentrations]:
        """Those of the files that could be quantified, by path, in order."""
        return {path: one for path, one in self._outcomes.items() if not isinstance(one, str)}

    @property
    def failures(self) -> dict[str, str]:
        """Why each of the others could not."""
        return {path: one for path, one in self._outcomes.items() if isinstance(one, str)}

    def table(self) -> Table:
        """Return a row for each file and metabolite, and one for each file that failed."""
        rows: list[tuple[Cell, ...]] = []
        notes = []
        for path, one in self._outcomes.items():
            if isinstance(one, str):
                rows.append((path, *[None] * (len(COLUMNS) + len(_FACTS) + 1), one))
                notes.append(f"{path} failed: {one}")
                continue
            facts, doubts = [getattr(one, name) for name in _FACTS], ". Also, ".join(one.doubts)
            rows += [(path, *row, *facts, doubts or None, None) for row in one.table().rows]
            notes += [f"{path}: {doubts}"] if doubts else []
        columns = (
            Column("file"),
            *COLUMNS,
            *(Column(name, digits=3) for name in _FACTS),
            Column("warning", shown=False),
            Column("error", shown=False),
        )
        title = f"Concentrations in {plural(len(self._outcomes), 'file')}"
        return Table(title, columns, rows, notes, kind="cohort")


def quantify_files(
    paths: Iterable[PathLike],
    basis: PathLike | Basis,
    *,
    water: PathLike | Sequence[PathLike | None] | None = None,
    water_mM: float | Sequence[float] | None = None,
    reading: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    progress: ProgressOption = None,
    **options: Any,
) -> Cohort:
    """Read and `quantify` each file, and return a `Cohort`. A file that fails stops no other.

    Parameters
    ----------
    basis
        What `read_basis` reads, or a `Basis` if all files have its times.
    water, water_mM
        One for all files, or one for each.
    reading
        Keywords for `read`, such as ``{"dwell": 2.5e-4, "mhz": 123.2}``.
    executor
        A `concurrent.futures` executor, or anything else with its `submit`; by default none.
    progress
        True or False to show or hide a count, or a function of ``(done, total)``.
    options
        The other keywords of `quantify`.

    Warns
    -----
    SpinboundWarning
        Once, if any file failed or is in doubt.

    Examples
    --------
    >>> acq = sb.Acquisition(sb.uniform(512, 1e-3), sigma=0.5, mhz=127.8, carrier_ppm=4.65)
    >>> basis = sb.Basis.from_lines({"NAA": [(3, 0, -337.6)], "Cr": [(3, 0, -207.4)]}, acq)
    >>> np.save("scan.npy", sb.simulate(sb.in_vivo(basis, acq, [12, 8], linewidth=5), acq, seed=1))
    >>> scale = {"dwell": 1e-3, "mhz": 127.8, "carrier_ppm": 4.65}
    >>> cohort = sb.quantify_files(["scan.npy"], basis, reading=scale)
    >>> print(round(cohort.results["scan.npy"].ratio["NAA"], 1))
    1.5
    """
    names = [os.fspath(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not names or len(set(names)) < len(names):
        raise ValueError("give at least one file, and each only once")
    defaults = _options(options)
    if not isinstance(basis, Basis) and not Path(basis).exists():
        raise FileNotFoundError(f"{basis}: there is no such file or folder")
    levels = _each("water_mM", defaults["water_mM"] if water_mM is None else water_mM, len(names))
    tasks = [
        (executor is not None, name, basis, own, dict(reading or {}), options | {"water_mM": level})
        for name, own, level in zip(names, _each("water", water, len(names)), levels, strict=True)
    ]
    outcomes = {}
    with Progress("quantify", len(names), progress) as counter:
        for name, outcome in zip(names, run_tasks(_attempt, tasks, executor), strict=True):
            outcomes[name] = outcome
            counter.advance()
    cohort = Cohort(outcomes)
    doubted = [name for name, result in cohort.results.items() if result.doubts]
    kinds = (("failed", list(cohort.failures)), ("in doubt", doubted))
    if words := [f"{plural(len(n), 'file')} {how} ({listing(n, 4)})" for how, n in kinds if n]:
        warnings.warn(f"{'; '.join(words)}: the table says why", SpinboundWarning, stacklevel=2)
    return cohort


def quantify_file(
    path: PathLike,
    basis: PathLike | Basis,
    water: PathLike | None,
    reading: Mapping[str, Any],
    options: Mapping[str, Any],
) -> Quantification:
    """Read and quantify one file, without the warning."""
    measured = _measured(path, reading)
    direct, keywords = direct_axis(measured.acquisition), _options(options)
    times = times_of(direct)
    if water is not None:
        reference = _measured(water, reading)
        own = reference.acquisition.schedules[-1].times[:, -1]
        if len(own) < len(times) or not np.allclose(own[: len(times)], times, 1e-5, 0):
            raise ValueError(f"{water}: its points are not at the times of those of {path}")
        keywords["water"] = np.asarray(reference.data)[..., : len(times)]
    if not isinstance(basis, Basis):
        mhz, carrier = hz_per_ppm(direct), direct.ppm(0.0)
        axis = len(times), float(times[1] - times[0]), float(times[0])
        scale = float(f"{mhz:.{_FIELD_DIGITS}g}"), float(carrier), direct.nuclei[0]
        source = Path(basis).resolve()
        files = sorted(source.iterdir()) if source.is_dir() else [source]
        stamps = tuple((file, file.stat().st_mtime_ns) for file in files if file.exists())
        basis = _basis(source, stamps, axis, scale)
    return quantified(np.asarray(measured.data), measured.acquisition, basis, **keywords)


def _attempt(in_worker: bool, *arguments: Any) -> Concentrations | str:
    try:
        with serial_core(in_worker):  # the executor has the cores
            return quantify_file(*arguments)._numbers()
    except Exception as error:  # whatever is wrong with this file, the others are still wanted
        expected = isinstance(error, ImportError | OSError | TypeError | ValueError)
        return str(error) if expected else f"{type(error).__name__}: {error}"


def _measured(path: PathLike, reading: Mapping[str, Any]) -> Measurement:
    found = read(path, **{"separate": True, **reading})
    if found.data is None:
        raise ValueError(f"{path}: it holds only parameters, and no data")
    return found


@lru_cache(maxsize=8)
def _basis(
    path: Path,
    stamps: object,
    axis: tuple[int, float, float],
    scale: tuple[float, float, str | None],
) -> Basis:
    """Read a basis once in each process, for as long as its files' `stamps` stay the same."""
    schedule = uniform(axis[0], axis[1], start=axis[2])
    return read_basis(
        path, Acquisition(schedule, mhz=scale[0], carrier_ppm=scale[1], nuclei=scale[2])
    )


def _options(given: Mapping[str, Any]) -> dict[str, Any]:
    """All keywords of `quantify`."""
    parameters = inspect.signature(quantify).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    if unknown := given.keys() - defaults.keys():
        raise TypeError(f"quantify has no {listing(sorted(unknown))}: it takes {listing(defaults)}")
    return defaults | dict(given)


def _each(name: str, value: Any, count: int) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    if len(values) not in (1, count):
        raise ValueError(
            f"{name} has {len(values)} entries: give one, or one for each of {count} files"
        )
    return values * (count // len(values))
