"""The reports of plans and comparisons."""

from __future__ import annotations

import math

import numpy as np

from spinbound._checks import plural
from spinbound.acquisition.schedule import Schedule
from spinbound.models.problem import as_acquisitions
from spinbound.planning.compare import Comparison
from spinbound.planning.plan import Plan, concerns
from spinbound.plot.canvas import DATA, MODEL, RESIDUAL
from spinbound.plot.schedules import point_axes
from spinbound.series.plan import SeriesPlan
from spinbound.spectra.point_spread import PointSpread, point_spread
from spinbound.webpage.charts import Chart, Trace, axis, chart, dots, image, line, pooled, rounded
from spinbound.webpage.fits import of_bound
from spinbound.webpage.page import Details, Page

_MOST_PIXELS = 128  # along each side of a point spread's picture


def of_plan(plan: Plan) -> Page:
    """The gain and the schedule; with a known noise, the spectrum and errors to expect."""
    schedule = plan.schedule[plan.schedule.scans > 0]
    answer = (
        f"Measure {len(schedule)} of {plural(len(plan.scans), 'point')}, with "
        f"{plural(int(plan.scans.sum()), 'scan')} in all. Even sampling needs {plan.gain:.2f} "
        "times the scans to do as well."
    )
    page = Page(answer, [plan.table()], concerns(plan), charts=schedule_charts(schedule))
    page.figures = [(f"{plan.gain:.2f}", "gain in variance")]
    page.figures.append((f"≥ {math.floor(100 * plan.efficiency)}%", "of the best possible"))
    if plan.sidelobe is not None:
        page.figures.append((f"{plan.sidelobe:.2f}", "largest sidelobe"))
    if plan.hours is not None:
        page.figures.append((f"{plan.hours:.3g} h", "to measure"))
    page.doubts += _no_gain(plan.gain, "even sampling")
    if all(each.sigma for each in as_acquisitions(plan.acquisition)):
        expected = of_bound(plan.bound)
        page.tables.insert(0, expected.tables[0].replace(title="The bounds with this plan"))
        page.charts += expected.charts
        page.doubts += expected.doubts
        page.notes, page.details = expected.notes, expected.details
    return page


def of_comparison(result: Comparison) -> Page:
    """Each schedule's gain, and on a click its points."""
    gain, sidelobe = result.gain, result.sidelobe
    names = list(gain)
    designed, usual = names[-1], max(names[1:4], key=lambda name: gain[name])
    answer = (
        f"The {designed} schedule gains {gain[designed]:.2f} in variance over uniform sampling. "
        f"The best of the usual sparse ones is {usual}, with {gain[usual]:.2f}."
    )
    page = Page(answer, [result.table()], concerns(result.plan))
    page.doubts += _no_gain(gain[designed], "even sampling")
    if all(each.sigma for each in as_acquisitions(result.plan.acquisition)):
        page.tables.append(result.target_table())
    places = list(range(len(names)))
    bars: Trace = {"type": "bar", "x": places, "y": list(gain.values()), "customdata": names}
    bars["marker"] = {"color": [MODEL if name == designed else RESIDUAL for name in names]}
    bars |= {"hoverinfo": "y", "text": [f"{x:.2f}" for x in gain.values()]}
    ticks = axis("", tickvals=places, ticktext=names)
    page.charts.append(chart("Gain over uniform sampling", [bars], ticks, "gain", 340))
    for name in names[::-1]:
        first = as_acquisitions(result.acquisitions[name])[0].schedules[0]
        lobe = "" if sidelobe[name] is None else f", sidelobe {sidelobe[name]:.2f}"
        heading = f"{name}: gain {gain[name]:.2f}{lobe}"
        page.details[name] = Details(heading, schedule_charts(first[first.scans > 0]))
    return page


def of_series_plan(plan: SeriesPlan) -> Page:
    """The errors that the next run will give, and its points."""
    schedule, errors = plan.acquisition.schedules[0], plan.rate_std / np.abs(plan.rate)
    answer = (
        f"{plan.hours:.3g} hours on {plural(len(schedule), 'point')} should give the median rate "
        f"to {np.median(errors):.2%}."
    )
    page = Page(answer, [plan.table()], _no_gain(plan.gain, "the pilot's layout"))
    page.doubts += [n.removeprefix("Warning: ") for n in plan._notes if n.startswith("Warning: ")]
    page.figures = [
        (f"{np.median(errors):.2%}", "median error to expect"),
        (f"{errors.max():.2%}", "for the worst peak"),
        (f"{plan.gain:.2f}", "gain over the pilot's layout"),
    ]
    page.charts = schedule_charts(schedule)[:1]
    return page


def schedule_charts(schedule: Schedule) -> list[Chart]:
    """Where the scans go and, where the signal oscillates, what that does to a line."""
    places, names, ranges = point_axes(schedule)
    axes = places.T
    across, *others = (axis(n, range=ends) for n, ends in zip(names, ranges, strict=True))
    if schedule.ndim == 1:
        stems = np.outer(schedule.scans, [0, 1, np.nan]).ravel()
        traces = [line("", np.repeat(axes[0], 3), stems, RESIDUAL, hoverinfo="skip")]
        traces.append(dots("", axes[0], schedule.scans, RESIDUAL))
        up = axis("scans", rangemode="tozero")
    else:
        scans = [f"{x:g} scans" for x in schedule.scans]
        traces, up = [dots("", axes[0], axes[1], RESIDUAL, hovertext=scans)], others[0]
        if np.ptp(schedule.scans):
            traces[0]["marker"] |= {"color": schedule.scans, "colorscale": "Viridis"}
            traces[0]["marker"]["colorbar"] = {"title": {"text": "scans"}, "thickness": 12}
    height = 220 if schedule.ndim == 1 else 360
    charts = [chart("The points to measure", traces, across, up, height, showlegend=False)]
    return charts if all(schedule.pseudo) else [*charts, point_spread_chart(point_spread(schedule))]


def point_spread_chart(function: PointSpread) -> Chart:
    """A curve, or a picture of the first two dimensions that keeps each pixel's largest value."""
    caption = f"Point spread, sidelobe {function.sidelobe:.2f}"
    if len(offsets := list(function.frequency)) == 1:
        curve = line("", rounded(offsets[0]), rounded(function.magnitude), DATA)
        return chart(caption, [curve], "offset (Hz)", "", 220)
    plane = function.magnitude.max(axis=tuple(range(2, len(offsets))))
    for r in range(2):
        offsets[r], plane = pooled(offsets[r], plane, r, _MOST_PIXELS)
    top = max(function.sidelobe, 0.01)
    picture = image(offsets[0], offsets[1], plane.T.round(3), zmin=0, zmax=top)
    return chart(caption, [picture], "first offset (Hz)", "second offset (Hz)", 360)


def _no_gain(gain: float, rival: str) -> list[str]:
    advice = "choose a target, allow higher sidelobes, or remove artefacts from the peak list"
    return [f"this plan is worse than {rival}: {advice}"] if gain < 0.995 else []
