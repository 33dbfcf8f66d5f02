"""Pictures of schedules: where the scans go, and what that does to a line."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from spinbound._checks import Floats
from spinbound.acquisition.schedule import Schedule
from spinbound.models.problem import as_acquisitions
from spinbound.planning.compare import Comparison
from spinbound.plot.canvas import DATA, MODEL, RESIDUAL, check_kind, literal, subplots
from spinbound.spectra.point_spread import point_spread

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Range = tuple[float, float] | None


def schedule(schedule: Schedule) -> Figure:
    """Return a figure of a schedule's points with their scans, beside its point-spread function.

    With three dimensions or more, both are projected on the first two.

    Examples
    --------
    >>> figure = sb.plot.schedule(sb.poisson_gap(32, 128, 1e-3, seed=1))
    """
    check_kind(schedule, Schedule, "plan.schedule")
    return _draw({"": schedule})


def comparison(result: Comparison) -> Figure:
    """Return a figure of each schedule of a comparison, with its gain.

    Examples
    --------
    >>> peak = sb.Peaks(1, [[50, 120]], [[30, 20]])
    >>> acq = sb.Acquisition([sb.uniform(32, 2e-3), sb.uniform(64, 1e-3)], sigma=0.1)
    >>> figure = sb.plot.comparison(sb.compare(peak, acq, 8, "decay[:,0]", max_sidelobe=1))
    """
    check_kind(result, Comparison, "compare")
    schedules = {}
    for name, acquisition in result.acquisitions.items():
        caption = f"{name}: gain {result.gain[name]:.2f}"
        schedules[caption] = as_acquisitions(acquisition)[0].schedules[0]
    return _draw(schedules)


def point_axes(schedule: Schedule, on_grid: bool = True) -> tuple[Floats, list[str], list[Range]]:
    """Return the points' places, and each axis's caption and range: the whole of any grid."""
    places, names, ranges = schedule.times.copy(), [], []
    for r, pseudo in enumerate(schedule.pseudo):
        unit, ends = "delay (s)" if pseudo else "time (s)", None
        if on_grid and schedule.increments is not None and schedule.grid and not pseudo:
            places[:, r], size = schedule.increments[:, r], schedule.grid[r]
            unit, ends = "increment", (-0.02 * size - 0.5, 1.02 * size - 0.5)
        names.append(f"F{r + 1} {unit}")
        ranges.append(ends)
    return places, names, ranges


def _draw(schedules: dict[str, Schedule]) -> Figure:
    first = next(iter(schedules.values()))
    columns = 1 if all(first.pseudo) else 2
    height = (3.2 if first.ndim > 1 else 1.4) * len(schedules) + (2 if len(schedules) == 1 else 0.8)
    figure, axes = subplots(len(schedules), columns, (5 * columns + 1, height), sharex="col")
    on_grid = all(each.grid for each in schedules.values())
    for row, (name, each) in zip(axes.reshape(-1, columns), schedules.items(), strict=True):
        _points(figure, row[0], each[each.scans > 0], on_grid)
        row[0].set_title(literal(name), fontsize=10, loc="left")
        if columns == 2:
            _point_spread(figure, row[1], each)
    for upper in axes[:-columns]:
        upper.set_xlabel("")
    return figure


def _points(figure: Figure, axes: Any, schedule: Schedule, on_grid: bool) -> None:
    places, names, ranges = point_axes(schedule, on_grid)
    if schedule.ndim == 1:
        axes.vlines(places[:, 0], 0, schedule.scans, color=RESIDUAL, linewidth=0.8)
        axes.plot(places[:, 0], schedule.scans, ".", color=RESIDUAL, markersize=4)
        axes.set(ylabel="scans", ylim=(0, 1.1 * schedule.scans.max()))
        axes.locator_params(axis="y", integer=True)
    else:
        varied = np.ptp(schedule.scans) > 0
        colour = schedule.scans if varied else RESIDUAL
        dots = axes.scatter(places[:, 0], places[:, 1], c=colour, s=8, linewidths=0)
        if varied:
            figure.colorbar(dots, ax=axes, label="scans")
        axes.set_ylabel(names[1])
    axes.set_xlabel(names[0])
    for set_limits, ends in zip((axes.set_xlim, axes.set_ylim), ranges, strict=False):
        if ends:
            set_limits(*ends)


def _point_spread(figure: Figure, axes: Any, schedule: Schedule) -> None:
    function = point_spread(schedule)
    names = [f"F{r + 1}" for r, pseudo in enumerate(schedule.pseudo) if not pseudo]
    offsets, units = list(function.frequency), ["Hz"] * len(names)
    if schedule.dwell is not None:
        dwells = schedule.dwell[~np.array(schedule.pseudo)]
        offsets = [hz * dwell for hz, dwell in zip(offsets, dwells, strict=True)]
        units = ["spectral widths"] * len(names)
    if len(offsets) == 1:
        axes.plot(offsets[0], function.magnitude, color=DATA, linewidth=0.7)
        axes.axhline(function.sidelobe, color=MODEL, linewidth=0.8, linestyle="--")
        axes.set(ylabel="point spread", ylim=(0, 1.05))
    else:
        plane = function.magnitude.max(axis=tuple(range(2, len(offsets))))
        top = max(function.sidelobe, 0.01)
        extent = [
            end for axis in offsets[:2] for end in (axis[0], axis[-1] if len(axis) > 1 else 1)
        ]
        image = axes.imshow(
            plane.T, origin="lower", extent=extent, aspect="auto", vmin=0, vmax=top, cmap="magma"
        )
        figure.colorbar(image, ax=axes, label="point spread", extend="max")
        axes.set_ylabel(f"{names[1]} offset ({units[1]})")
    axes.set_xlabel(f"{names[0]} offset ({units[0]})")
    axes.set_title(f"largest sidelobe {function.sidelobe:.2f}", fontsize=10, loc="left")
