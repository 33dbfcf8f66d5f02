"""What the command line adds to a model before ``spinbound fit`` fits it."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

import numpy as np

from spinbound._checks import plural, positive
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.windows import ppm_scale, spectral_dimensions
from spinbound.models.knowledge import FIXED
from spinbound.models.model import Model
from spinbound.models.roles import Role


def add_limits(parser: ArgumentParser) -> None:
    """Add the options that `limited` reads."""
    group = parser.add_argument_group("limits")
    group.add_argument(
        "--limit",
        nargs=3,
        action="append",
        metavar=("SELECTOR", "LOW", "HIGH"),
        help="keep these parameters within limits, in the model's units; none for an open end",
    )
    group.add_argument(
        "--within",
        type=float,
        nargs="+",
        metavar="PPM",
        help="how far the peaks of --model may move, in each dimension; in Hz without a ppm scale",
    )


def limited(model: Model, acquisition: Acquisition, arguments: Namespace) -> Model:
    """Apply --within and --limit. Start values beyond a limit are brought to it."""
    if reach := arguments.within:
        if "frequency" not in model.parameters:
            raise ValueError("--within needs a model of peaks: use --limit for other parameters")
        places = model.parameters["frequency"]  # an echo train's are of the direct dimension
        spectral = spectral_dimensions(acquisition)[0 if places.ndim > 1 else -1 :]
        if len(reach) != len(spectral):
            raise ValueError(
                f"--within has {plural(len(reach), 'number')}, but the peaks move in "
                f"{plural(len(spectral), 'dimension')}: give one number for each"
            )
        for r, distance in zip(spectral, reach, strict=True):
            mhz, _ = ppm_scale(acquisition, r) or (1.0, 0.0)
            hz = positive("--within", distance) * abs(mhz)
            at, column = (places[:, r], f"[:,{r}]") if places.ndim > 1 else (places, "")
            model = model.limit(f"frequency{column}", at - hz, at + hz)
    for selector, *words in arguments.limit or ():
        try:
            low, high = (None if word == "none" else float(word) for word in words)
        except ValueError:
            raise ValueError(
                f"--limit {selector} {' '.join(words)}: give two numbers, or none for an open end"
            ) from None
        known, values, own = model._knowledge, model._values, model._layout.select_all([selector])
        inside = np.clip(values, -np.inf if low is None else low, np.inf if high is None else high)
        own = own[(known.leader[own] != FIXED) & (inside[own] != values[own])]
        values = known.moved(values, own, inside[own])
        model = model._evolve(values).limit(selector, low, high)
    return model


def equalised(model: Model, ties: list[str]) -> Model:
    """Give the parameters of each tie one value. Phases count modulo π, for inverted peaks.

    A tie would keep the differences that a search found, and its start times, as known.
    """
    values, layout, known = model._values.copy(), model._layout, model._knowledge
    joined: list[set[int]] = []
    for selector in ties:
        own = set(layout.select_all([selector]).tolist()) - {*np.flatnonzero(model._absent())}
        own = own.union(*(other for other in joined if other & own))
        joined = [*(other for other in joined if not other & own), own]
    kept = dict(layout.groups)
    for places in filter(None, map(sorted, joined)):
        if layout.group_of(places[0]).role in (Role.PHASE, Role.INDIRECT_PHASE):
            turns = np.exp(1j * values[places])
            axis = np.sqrt((turns**2).sum())
            values[places] = np.angle(axis if (turns.sum() * axis.conj()).real >= 0 else -axis)
        else:
            values[places] = values[places].mean()
        for name, slopes in known.trends.items():
            if slopes[places].any():
                kept.pop(name, None)
    values = np.concatenate([values[group.indices] for group in kept.values()], axis=None)
    return model._evolve(values, known.subset({name: name for name in kept}))
