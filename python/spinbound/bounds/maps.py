"""Bounds over many parameter sets or acquisitions."""

from __future__ import annotations

import html
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Floats, SpinboundWarning, listing
from spinbound._limits import MAP_POINTS, TABLE_CELLS, check_array, length
from spinbound._optional import require
from spinbound._tasks import Executor, Progress, ProgressOption, run_tasks
from spinbound.bounds.map_points import Grid, evaluate
from spinbound.bounds.sweeps import Sweep, parse_sweep
from spinbound.models.layout import Groups
from spinbound.models.model import Model
from spinbound.models.problem import Acquisitions, as_acquisitions, bind
from spinbound.report.parameters import tied
from spinbound.report.table import Column, Table, Tabular


def crlb_map(
    model: Model,
    acquisition: Acquisitions,
    sweeps: Mapping[str, ArrayLike],
    *,
    together: bool = False,
    executor: Executor | None = None,
    progress: ProgressOption = None,
) -> BoundMap:
    """Return a `BoundMap`: the bounds at every combination of some values.

    Parameters
    ----------
    sweeps
        Lists of values by key. A key is a selector, ``"sigma"``, or ``"points[s]"``,
        ``"dwell[s]"`` or ``"scans[s]"`` of schedule s; ``"scans"`` are the first one's. A
        selector's values are ``(n,)`` or ``(n, *selected shape)``, and what is tied to it follows.
        Each key gives one axis of the result.
    together
        Step through all lists at once instead, which gives one axis: a batch of arbitrary sets.
    executor
        Any `concurrent.futures` executor, or a Dask client. The result does not depend on it.
    progress
        True, False, or a function of (done, total). By default a terminal shows it.

    Warns
    -----
    SpinboundWarning
        A point at which a parameter is undetermined gives `inf` there, and one warning counts them.

    Examples
    --------
    >>> peak, acq = sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> print(sb.crlb_map(peak, acq, {"decay": [10, 40]}).std["frequency"].ravel().round(2))
    [0.05 0.35]
    """
    if not isinstance(sweeps, Mapping) or not sweeps:
        raise TypeError('sweeps must map keys to values, as in {"decay[0,0]": [10, 20, 30]}')
    acquisitions = as_acquisitions(acquisition)
    if "sigma" in sweeps and acquisitions[0].sigma is None:
        acquisitions = (acquisitions[0].replace(sigma=1.0), *acquisitions[1:])
    problem = bind(model, acquisitions)
    problem.check_sigma()
    problem.check_size()
    check_map([length(values) for values in sweeps.values()], together, model)
    parsed = [parse_sweep(key, values, model, problem) for key, values in sweeps.items()]
    grid = Grid(model, acquisitions, parsed, together)

    stds = np.empty((grid.points, len(model._values)))
    chunks = grid.chunks(stds if executor is None else None)
    done, lost_points, lost = 0, 0, np.zeros(stds.shape[1], bool)
    with Progress("map", grid.points, progress) as counter:
        for part, hard in run_tasks(evaluate, chunks, executor):
            if executor is not None:
                stds[done : done + len(part)] = part
            infinite = np.isinf(part[hard])
            lost |= infinite.any(axis=0)
            lost_points += int(infinite.any(axis=1).sum())
            done += len(part)
            counter.advance(len(part))
    if lost_points:
        names = listing(model._layout.describe(int(i)) for i in np.flatnonzero(lost))
        warnings.warn(
            f"at {lost_points:,} of {grid.points:,} points the data cannot determine some of "
            f"{names}: the bound is inf there",
            SpinboundWarning,
            stacklevel=2,
        )
    return BoundMap(model, parsed, together, grid.arrange(stds))


def check_map(lengths: list[int], together: bool, model: Model, columns: int = 0) -> None:
    """Refuse sweeps of these lengths, if their map or its table of some columns is too large."""
    points = max(lengths) if together else math.prod(max(n, 1) for n in lengths)
    MAP_POINTS.check("the map has", points)
    check_array(f"a map of {points:,} points", 8 * points * len(model._values), MAP_POINTS.remedy)
    TABLE_CELLS.check("the map's table has", points * columns)


class BoundMap(Tabular):
    """What `crlb_map` returns. Its table has a row per point and a column per free parameter."""

    def __init__(self, model: Model, sweeps: list[Sweep], together: bool, stds: Floats) -> None:
        self._model, self._sweeps, self._together, self._std = model, sweeps, together, stds

    @property
    def model(self) -> Model:
        """The model, with its values before the sweeps."""
        return self._model

    @property
    def sweeps(self) -> dict[str, Floats]:
        """The values of each sweep."""
        return {sweep.key: sweep.values.copy() for sweep in self._sweeps}

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each sweep; one length if they go together."""
        return self._std.shape[:-1]

    @property
    def std(self) -> Groups:
        """Standard deviations by group, each of shape ``(*shape, *shape of the group)``."""
        return Groups(self._model._layout, self._std)

    def table(self) -> Table:
        """Return a row per point. A sweep over whole arrays shows its index."""
        moving = np.flatnonzero(self._std[(0,) * len(self.shape)]).tolist()
        check_map([*self.shape], False, self._model, len(self._sweeps) + len(moving))
        places = np.indices(self.shape).reshape(len(self.shape), -1)
        columns, cells = [], []
        for i, sweep in enumerate(self._sweeps):
            place = places[0 if self._together else i]
            plain = sweep.values.ndim == 1
            columns.append(Column(sweep.key if plain else f"{sweep.key} index", digits=6))
            cells.append((sweep.values[place] if plain else place).tolist())
        merged, words = tied(self._model), {math.inf: "undetermined"}
        for i in moving:
            name = self._model._layout.names[i]
            shown = merged.get(name, "") is not None
            columns.append(Column(f"std {name}", style="error", words=words, shown=shown))
            cells.append(self._std[..., i].ravel().tolist())
        return Table("Cramér-Rao bounds", columns, zip(*cells, strict=True), kind="map")

    def __repr__(self) -> str:
        sweeps = ", ".join(f"{sweep.key} ({len(sweep.values):,})" for sweep in self._sweeps)
        return f"<BoundMap over {sweeps}: std of {listing(self.std)}>"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def to_xarray(self) -> Any:
        """Return an `xarray.Dataset` of the standard deviations, with a variable per group."""
        xarray = require("xarray", "to_xarray")
        groups = self._model._layout.groups
        # A sweep of a whole group would have the name of that group's variable.
        names = [f"{s.key}_value" if s.key in groups else s.key for s in self._sweeps]
        axes = ["set"] if self._together else names
        coordinates: dict[str, Any] = {}
        for name, sweep in zip(names, self._sweeps, strict=True):
            if sweep.values.ndim == 1:
                axis = "set" if self._together else name
                coordinates[name] = (axis, sweep.values.copy(), {"units": sweep.unit})
        variables = {}
        for name, group in groups.items():
            family = name[: name.rfind(".") + 1]
            own = [f"{family}peak", f"{family}dimension", f"{family}splitting"]
            own = own[: len(group.shape)]
            variables[name] = ([*axes, *own], self.std[name].copy(), {"units": group.unit})
            if own:
                coordinates[own[0]] = list(group.labels or range(group.shape[0]))
            if own[1:]:
                coordinates[own[1]] = [f"F{r + 1}" for r in range(group.shape[1])]
            if own[2:]:
                coordinates[own[2]] = list(range(group.shape[2]))
        return xarray.Dataset(variables, coordinates, {"title": "Cramér-Rao standard deviations"})
