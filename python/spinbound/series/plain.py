"""The plain form of a planned series: one list of increments for all its delays."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from spinbound.acquisition.acquisition import Acquisition, with_first
from spinbound.acquisition.joint import joined
from spinbound.acquisition.schedule import Schedule
from spinbound.models.peaks import Peaks
from spinbound.planning.design import design
from spinbound.planning.plan import Plan
from spinbound.planning.usual_schedules import gapped
from spinbound.series.planes import in_dimensions, pseudo_dimension

_PLANES = 10  # as many as usual, and enough to share out among four delays
# Of a small budget. An increment costs all planes, so the usual fifth would buy too few to search.
_SURVEY = 0.7


def plain_design(
    peaks: Peaks, candidates: Acquisition, hours: float, options: dict[str, Any]
) -> tuple[Plan, Schedule]:
    """Choose the planes' delays, and then the increments; return that plan, and all its points.

    `candidates` has a schedule for each dimension, and `options` are those of `design`.
    """
    r, schedules = pseudo_dimension(candidates), list(candidates.schedules)
    if not (others := [d for d in range(len(schedules) - 1) if d != r]):
        raise ValueError("plain chooses increments, and this series has none")

    def in_order(order: list[int]) -> tuple[Peaks, Acquisition]:
        own = [*(schedules[s] for s in order), schedules[-1]]
        noise, recycle = candidates.noise_ar, candidates.recycle
        return (
            in_dimensions(peaks, [*order, *range(len(order), candidates.ndim)]),
            Acquisition(own, candidates.sigma, noise_ar=noise, recycle=recycle),
        )

    most = options["max_scans"]
    repeats = _PLANES if most is None else max(most // options["phase_cycle"], 1)
    budget = min(_PLANES, repeats * len(schedules[r]))
    planes = design(*in_order([r, *others]), budget, "decay[:,0]", repeats, safe=options["safe"])
    schedules[r] = planes.schedule
    model, turned = in_order([*others, r])
    turned = joined(turned, len(others))
    increments, keep = turned.schedules[0], None
    share = min(_SURVEY * hours / turned.hours() / options["phase_cycle"], 0.5)
    if options["safe"] and (number := int(share * len(increments))):
        keep = gapped(increments, number, np.random.default_rng(options["seed"]))
    options = options | {"target": f"decay[:,{len(others)}]", "hours": hours}
    options["max_scans"] = most and most // int(planes.scans.max())
    plan = design(model, turned, keep=keep, **options)
    if plan.safety_cost and planes.safety_cost:
        options["safe"] = False
        bare = design(model, turned, **options)
        plan = replace(plan, safety_cost=max(bare.gain / plan.gain, 1.0) * planes.safety_cost)

    product = joined(with_first(turned, plan.schedule), len(others) + 1).schedules[0]
    times = product.times[:, np.argsort([*others, r])]
    whole = joined(candidates, len(others) + 1).schedules[0]
    return plan, whole.replace(times=times, scans=product.scans, dwell=None, start=0.0, grid=None)
