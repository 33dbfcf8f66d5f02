"""--region and --exclude: the part of a spectrum to fit."""

from __future__ import annotations

import warnings
from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from spinbound._checks import SpinboundWarning, plural
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.windows import (
    ppm_scale,
    spectral_dimensions,
    spectral_widths,
    window_text,
)


def add_region(parser: ArgumentParser) -> None:
    """Add the options that `limits_in_hz` reads."""
    parser.add_argument(
        "--region",
        type=float,
        nargs="+",
        metavar="PPM",
        help="limits in the direct dimension, or in each from F1 on; in Hz without a ppm scale",
    )
    parser.add_argument(
        "--exclude",
        type=float,
        nargs=2,
        action="append",
        metavar="PPM",
        help="leave out this part of the direct dimension, such as water",
    )


def limits_in_hz(arguments: Namespace, acquisitions: list[Acquisition]) -> dict[str, Any]:
    """Turn --region and --exclude into the Hz that `fit` and `relax` take."""
    acquisition, limits = acquisitions[0], arguments.region
    if len(acquisitions) > 1 and (limits or arguments.exclude):
        raise ValueError("--region and --exclude need data of one experiment")
    half_scale = acquisition.mhz is not None and acquisition.carrier_ppm is None
    if half_scale and (limits or arguments.exclude):
        warnings.warn(
            "the carrier's shift is not known, so --region and --exclude are in Hz from the "
            "carrier: for ppm, give --carrier-ppm",
            SpinboundWarning,
            stacklevel=2,
        )
    region: list[list[float] | None] | None = None
    if limits:
        spectral = spectral_dimensions(acquisition)
        if len(limits) not in (2, 2 * len(spectral)):
            raise ValueError(
                f"--region has {plural(len(limits), 'number')}: give two for the direct dimension"
                + (f", or two for each of the {len(spectral)}" if len(spectral) > 1 else "")
            )
        region = [None] * acquisition.ndim
        for place, r in enumerate(spectral[-len(limits) // 2 :]):
            region[r] = _hz("--region", limits[2 * place : 2 * place + 2], acquisition, r)
    last = acquisition.ndim - 1
    parts = [_hz("--exclude", ends, acquisition, last) for ends in arguments.exclude or ()]
    return {"region": region, "exclude": parts or None}


def _hz(option: str, ends: list[float], acquisition: Acquisition, r: int) -> list[float]:
    """The receiver's filter lets nothing fold in, so the direct dimension ends at its edges."""
    if (scale := ppm_scale(acquisition, r)) is None:
        return ends
    low, high = sorted((end - scale[1]) * scale[0] for end in ends)
    edge = spectral_widths(acquisition)[r] / 2 if r == acquisition.ndim - 1 else np.inf
    if low >= edge or high <= -edge:
        several = option == "--region" and len(spectral_dimensions(acquisition)) > 1
        raise ValueError(
            f"{option} {ends[0]:g} {ends[1]:g} lies outside the direct dimension "
            f"({window_text(acquisition, r)})"
            + several
            * "; to limit the others too, give their limits first, from F1 on"
        )
    return [max(low, -edge), min(high, edge)]
