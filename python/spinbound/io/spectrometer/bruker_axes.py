"""What Bruker's parameters say of one dimension: its width, reference, sign and first time."""

from __future__ import annotations

import itertools
import math
import re

from spinbound._optional import require
from spinbound.io.nuclei import nucleus_of
from spinbound.io.spectrometer.bruker_lists import first_list
from spinbound.io.spectrometer.parameters import Records
from spinbound.io.spectrometer.recording import ECHO_ANTIECHO, STATES, Axis

_MODES = {1: "QF", 2: "QSEC", 3: "TPPI", 4: "States", 5: "States-TPPI", 6: "echo-antiecho"}
_QUADRATURE = {"QF": None, "States": STATES, "States-TPPI": STATES, "echo-antiecho": ECHO_ANTIECHO}
_REAL_DETECTION = {0: "qf, one channel", 2: "qseq, sequential"}
_BASEOPT = 3  # the DIGMOD that puts time zero where the pulse program says

# In ppm from BF1. Changes of solvent or reference compound move SF by a few; another magnet or
# nucleus moves it by thousands.
_USUAL_CALIBRATION, _MOST_CALIBRATION = 10, 2000

# Bruker's names for the 90° pulses on f1, f2 and f3, and for the hard and shaped 180° ones.
_PULSES_90, _PULSES_180 = (1, 3, 21), (2, 4, 22, 8, 14)
_UNUSED_STEP = 1e-3  # older programs fill IN with it


def direct_axis(acqus: Records, processing: Records | None) -> Axis:
    """Describe the direct dimension, refusing detection without quadrature."""
    if mode := _REAL_DETECTION.get(acqus.whole("AQ_mod", 3)):
        raise acqus.error("AQ_mod", f"the detection mode ({mode}) is not supported")
    axis = Axis(acqus.whole("TD") // 2, 1 / acqus.positive("SW_h"))
    _set_ppm_scale(axis, acqus, processing)
    _note_reversal(axis, processing)
    if acqus.whole("DIGMOD", 1) != _BASEOPT:
        axis.note_dead_time("DE", acqus.number("DE", 0))
    return axis


def filter_delay(acqus: Records) -> float | str:
    """The digital filter's group delay in points, or why it is not known."""
    stated, firmware = acqus.number("GRPDLY", -1), acqus.whole("DSPFVS", 0)
    decimation = acqus.number("DECIM", 1)
    if acqus.whole("DIGMOD", 1) == 0:  # analogue
        return 0.0
    if stated > 0 or (stated == 0 and firmware >= 20):
        return stated
    if decimation <= 1:
        return 0.0
    table = require("nmrglue", "the filter delay of older Bruker data").bruker.bruker_dsp_table
    if decimation not in table.get(firmware, ()):
        return (
            f"{acqus.path}: there is no GRPDLY, and the digital filter's delay is not known for "
            f"DSPFVS {firmware} with DECIM {decimation:g}"
        )
    return float(table[firmware][decimation])


def indirect_axis(acqus: Records, own: Records, processing: Records | None) -> Axis:
    """Describe an indirect dimension, but for its size."""
    mode = _mode(own, processing)
    width = own.positive("SW") * own.positive("SFO1")
    axis = Axis(1, 1 / width, quadrature=_QUADRATURE[mode], alternating=mode == "States-TPPI")
    _set_ppm_scale(axis, own, processing)
    if mode == "QF":
        # TopSpin transforms QF as N-type, which its gradient sequences, named ...gp...qf, select.
        stock = re.search("gp.*qf", acqus.text("PULPROG").lower())
        axis.set_pathway(mirrored=True, sure=bool(stock))
    else:
        if not math.isclose(own.number("SW_h", width), width, rel_tol=1e-4):
            axis.doubt(f"{{F}}: SW_h is stale, so the width is SW × SFO1 = {width:.7g} Hz", "dwell")
        _set_start(axis, 1 / width, acqus, processing)
    _note_reversal(axis, processing)
    return axis


def _mode(own: Records, processing: Records | None) -> str:
    code = own.whole("FnMODE", 0)
    if code == 0:  # older programs leave the mode to the processing parameter MC2
        if processing is not None and "MC2" in processing:
            code = processing.whole("MC2") + 1
        elif first_list(own.path.parent):
            code = 1
        else:
            raise own.error("FnMODE", "the quadrature mode is undefined, and pdata has no MC2")
    mode = _MODES.get(code, f"number {code}")
    if mode not in _QUADRATURE:
        raise ValueError(
            f"{own.path}: the quadrature mode {mode} is not supported; "
            "QF, States, States-TPPI and echo-antiecho are"
        )
    return mode


def _set_ppm_scale(axis: Axis, own: Records, processing: Records | None) -> None:
    """Take 0 ppm from the calibrated SF, unless that belongs to another nucleus or magnet."""
    carrier = own.positive("SFO1")
    basic = own.positive("BF1", carrier)
    calibrated = processing.number("SF", 0) if processing else 0
    offset = abs(calibrated / basic - 1) * 1e6
    axis.mhz = calibrated if abs(calibrated / carrier - 1) * 1e6 < _MOST_CALIBRATION else basic
    axis.carrier_ppm = (carrier / axis.mhz - 1) * 1e6
    axis.nucleus = nucleus_of(own.text("NUC1"))
    if calibrated and axis.mhz != calibrated:
        text = f"{{F}}: SF, {calibrated:.9g} MHz, is of another nucleus or magnet, so 0 ppm is BF1"
        axis.doubt(text, "carrier_ppm")
    elif calibrated and "BF1" in own and offset > _USUAL_CALIBRATION:
        axis.doubt(
            f"{{F}}: SF of the processing parameters lies {offset:.3g} ppm from BF1, and puts the "
            f"carrier at {axis.carrier_ppm:.6g} ppm. If it is left from another experiment, give "
            f"carrier_ppm, which is {(carrier / basic - 1) * 1e6:.6g} by BF1",
            "carrier_ppm",
            warn=True,
        )


def _note_reversal(axis: Axis, processing: Records | None) -> None:
    if processing is not None and processing.text("REVERSE").lower() == "yes":
        axis.doubt(
            "{F}: REVERSE of the processing parameters makes TopSpin mirror it, which is not done "
            "here: give reverse to do the same",
            "reverse",
            warn=True,
        )


def _set_start(axis: Axis, dwell: float, acqus: Records, processing: Records | None) -> None:
    """Tell whether evolution starts at zero, half a dwell or a whole one.

    Two things show it: the first value of the incremented delay, and a first-order phase
    correction of 180° or 360° with which the spectrum was processed.
    """
    timed, exact = _start_by_delays(acqus, dwell)
    phased = _start_by_phase(processing)
    dwells = timed if exact or phased is None else phased
    axis.set_start(dwells)
    when = {0: "time zero", 0.5: "half a dwell", 1: "one dwell"}[dwells]
    text = f"{{F}}: the first increment is taken to be at {when}"
    if phased is not None and phased != dwells:
        text += (
            f", by its delay, though PHC1 corrects for {phased:g} dwells: check it, or give start"
        )
        axis.doubt(text, "start", warn=True)
    elif dwells and not exact and phased is None:
        text += ", which its delay falls short of by no usual pulse: check it, or give start"
        axis.doubt(text, "start", warn=True)
    else:
        axis.doubt(text + (f", by {'its delay' if exact else 'PHC1'}" if dwells else ""), "start")


def _start_by_delays(acqus: Records, dwell: float) -> tuple[float, bool]:
    """The first time in dwells, and whether a delay and the pulses around it add up to just that.

    A pulse program shortens the delay by the pulses in which the signal evolves too, as in
    d0 = in0/2 - p21*4/π. Otherwise it types in a few microseconds, which count as zero.
    """
    pulses = dict(enumerate(1e-6 * length for length in acqus.numbers("P")))
    edges = [0, *(k / math.pi * pulses.get(n, 0) for n in _PULSES_90 for k in (2, 4))]
    middles = [0, 2 * pulses.get(1, 0), *(pulses.get(n, 0) for n in _PULSES_180)]
    found = set()
    for n, (delay, step) in enumerate(zip(acqus.numbers("D"), acqus.numbers("IN"), strict=False)):
        stepped = any(math.isclose(step * parts, dwell, rel_tol=1e-3) for parts in (1, 2))
        # A delay of several steps is part of a constant time, and says nothing of the start.
        if not stepped or delay > 1.005 * step or (n and step == _UNUSED_STEP):
            continue
        typed = delay <= 1e-5 and math.isclose(delay * 1e6, round(delay * 1e6))
        extras = [0] if typed else map(sum, itertools.product(edges, middles))
        totals = [delay / step + extra / dwell for extra in extras]
        error, nearest = min((abs(total - f), f) for total in totals for f in (0.5, 1.0))
        if error < 0.005:
            found.add((nearest, True))
        elif typed or delay < 0.2 * step:
            found.add((0.0, False))
        else:
            found.add((0.5 if delay < 0.5 * step else 1.0, False))
    if len({dwells for dwells, _ in found}) > 1:  # two dimensions with one dwell
        return max(found)[0], False
    return max(found, default=(0.0, False))


def _start_by_phase(processing: Records | None) -> float | None:
    if processing is None or processing.whole("PH_mod", 1) != 1:
        return None
    turns = abs(processing.number("PHC1", 0)) / 360
    return next((dwells for dwells in (0.5, 1.0) if abs(turns - dwells) < 0.01), None)
