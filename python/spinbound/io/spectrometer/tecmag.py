"""Tecmag TNMR files (.tnt) of one FID, or of a series of them."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from spinbound._optional import require
from spinbound.io.nuclei import nucleus_of
from spinbound.io.spectrometer.parameters import Parameters
from spinbound.io.spectrometer.recording import Axis, Recording, processed_error, untimed_series


def read_tecmag(path: Path) -> Recording:
    """Read a file that begins with TNT1. Sign and reference are those of pytnt."""
    tecmag = require("nmrglue", "reading Tecmag data").tecmag
    try:
        header, stored = tecmag.read(path)
    except (AssertionError, IndexError, KeyError, OverflowError, ValueError):
        raise ValueError(f"{path}: it is truncated, damaged or not a Tecmag file") from None
    if header["fft_flag"].any():
        raise processed_error(path, "its header says so")
    names = ("dwell", "ob_freq", "ref_freq", "scans", "actual_scans", "acq_points")
    fields = Parameters(path, {name: str(np.ravel(header[name])[0]) for name in names})
    points, *records = stored.shape

    direct = Axis(points, fields.positive("dwell"))
    direct.nucleus = nucleus_of(header["nuclei"][0].partition(b"\0")[0].decode("latin-1"))
    if carrier := fields.number("ob_freq"):
        offset = 0.0 - fields.number("ref_freq")  # Hz from 0 ppm
        direct.mhz = fields.positive("ob_freq") - offset * 1e-6
        direct.carrier_ppm = offset / direct.mhz
        if not offset:
            text = f"it is not referenced, so 0 ppm is at the carrier, {carrier:.9g} MHz"
            direct.doubt(text, "carrier_ppm")
    direct.doubt(
        "the sign of frequency is the one that pytnt gives TNMR's files; give reverse if the "
        "spectrum is mirrored",
        "reverse",
        warn=header["spectrum_direction"] != 1,
    )
    if 0 < (window := fields.whole("acq_points")) < points and points % window == 0:
        direct.doubt(
            f"each FID may be {points // window} windows of {window} points, as in an echo train, "
            "and the gaps between them are not counted: give the times in an experiment file",
            warn=True,
        )

    series = [untimed_series(size, "TNMR's records") for size in records[::-1] if size > 1]
    recording = Recording("Tecmag", path, [*series, direct])
    # actual_scans counts those of the last record, which may have been stopped.
    done = fields.number("actual_scans")
    scans = np.full(math.prod(records), max(fields.number("scans"), done, 1))
    scans[-1] = done if done > 0 else scans[-1]
    fids = np.array(stored.T, np.complex128).reshape(-1, points).conj()
    recording.fids, recording.scans = fids / scans[:, None], scans
    recording.drop_halved_point()
    return recording
