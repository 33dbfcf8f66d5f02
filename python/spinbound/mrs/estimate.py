"""Fit one FID, in rounds that settle its alignment, its noise and its priors."""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np

from spinbound._checks import Complexes, Floats
from spinbound.acquisition.band import Band
from spinbound.fitting.solver.marquardt import Effort, minimise
from spinbound.fitting.solver.objective import Objective
from spinbound.models.problem import bind
from spinbound.models.signal import signal, whiten
from spinbound.models.sum import Sum
from spinbound.mrs.choice import Choice, choose
from spinbound.mrs.model import PriorWidths, build_model
from spinbound.mrs.search import Start, search
from spinbound.mrs.signals import WATER_BAND, Signals
from spinbound.mrs.tissue import SHAPE_TERMS, Lineshape, Tissue
from spinbound.mrs.water import noise_of, residual_water
from spinbound.spectra.floor import clipped_mean, tapered_power
from spinbound.spectra.observation import Observation

_EFFORTS = (*(Effort(3, tolerance=1.0) for _ in range(3)), Effort(30, tolerance=0.1))
_ABSORBED = (
    "shift",
    "phase",
    "phase_slope",
    *SHAPE_TERMS,
)  # by data or basis, each round
_LEAST_NOISE = 1e-4  # of the signal: no basis is more exact, so this is the least noise assumed


class Alignment(NamedTuple):
    """How the data differ from the basis."""

    shift: float  # Hz
    phase: float  # radians, in the middle of the region
    slope: float  # radians per ppm

    def undone(self, fid: Complexes, signals: Signals) -> Complexes:
        spectrum = np.fft.fft(fid * np.exp(-2j * np.pi * self.shift * signals.times))
        turn = self.phase + self.slope * signals.from_pivot
        return np.asarray(np.fft.ifft(spectrum * np.exp(-1j * turn)), np.complex128)


class Fitted(NamedTuple):
    """A fitted spectrum."""

    model: Sum
    signals: Signals  # cut to the length of `data`
    data: Complexes  # what the model describes: aligned, and without eddy currents or water
    alignment: Alignment  # all of it, the model's own small part included
    choice: Choice
    sigma: float  # the noise of the data as the residual shows it
    noise: float  # the same where there is no signal
    converged: bool
    start: Start
    water_removed: bool


def estimate(fid: Complexes, eddy: Floats, signals: Signals, known: float | None) -> Fitted:
    """Fit an FID whose lines have the extra phase `eddy`, and whose noise may be `known`."""
    turn = np.exp(-1j * eddy)
    start = search(fid * turn, signals)
    level = signals.level(start.amplitude)
    if not level:
        raise ValueError(
            "the data show none of the basis's signals: check dwell, mhz and carrier_ppm"
        )
    water = _tall_water(fid, eddy, start, signals)
    fid = (fid if water is None else fid - water) * turn
    noise = known or noise_of(whiten(fid, signals.acquisition))
    if (points := _useful_points(start, signals)) < len(fid):
        fid, signals = fid[:points], signals.shortened(points)
    band = Band(len(fid), signals.bins, np.empty((0, len(signals.bins)), np.complex128))

    # The shift and the phases are taken out of the data. So the region and the baseline keep their
    # places among the lines, and what is only linear in the model becomes exact.
    alignment, priors = Alignment(start.shift, start.phase, 0.0), PriorWidths()
    lineshape, sigma = Lineshape.around(start.decay), max(noise, 1e-3 * level)
    model = build_model(signals, start.amplitude, lineshape, level, priors, decay=start.decay)
    for effort in _EFFORTS:
        acquisition, data = signals.acquisition.replace(sigma=sigma), alignment.undone(fid, signals)
        seen = Observation(whiten(data, acquisition), acquisition).through(band)
        objective = Objective(bind(model, acquisition), [seen])
        solution = minimise(objective, objective.at(model._values), effort)
        model = model._evolve(solution.point.theta)
        least = max(known or 0.0, _LEAST_NOISE * level)
        choice = choose(objective, model._values, signals, priors, (least / sigma) ** 2)
        sigma *= math.sqrt(choice.variance)
        moved = model.shift[0], model.phase, model.phase_slope
        alignment = Alignment(*np.add(alignment, moved).tolist())
        if effort is not _EFFORTS[-1]:
            priors = choice.priors
            lineshape = cast(Tissue, model.model)._changed_lineshape()
            values = model.replace(dict.fromkeys(_ABSORBED, 0.0))._values
            model = build_model(signals, model.amplitude, lineshape, level, priors)._evolve(values)
    noise = max(
        known or _noise_near_region(data - signal(model, acquisition), signals),
        _LEAST_NOISE * level,
    )
    converged = solution.status in ("converged", "exact")
    return Fitted(
        model, signals, data, alignment, choice, sigma, noise, converged, start, water is not None
    )


def _noise_near_region(residual: Complexes, signals: Signals) -> float:
    """The noise in and around the region. Misfit sits in few bins and early, and so stays out."""
    near = np.abs(signals.hz - signals.pivot) < 1.5 * np.ptp(signals.region)
    power = tapered_power(whiten(residual, signals.acquisition)[None])
    return math.sqrt(clipped_mean(power[:, near]).variance)


def _useful_points(start: Start, signals: Signals) -> int:
    """The points after which the lines are below e⁻⁸ of their height. The rest only cost time."""
    from scipy.fft import next_fast_len

    t = signals.times
    seconds = max(8 / start.decay, 250 / np.ptp(signals.region))  # and 250 bins in the region
    return int(next_fast_len(math.ceil(seconds / (t[1] - t[0]))))


def _tall_water(fid: Complexes, eddy: Floats, start: Start, signals: Signals) -> Complexes | None:
    """The residual water, if it is too tall for the baseline to take its tails."""
    if not signals.beside_water:
        return None
    t = signals.times
    factor = np.exp(1j * (start.phase + eddy) + (2j * np.pi * start.shift - start.decay) * t)
    lines = start.amplitude @ signals.values * factor  # some lie under the water, and must stay
    low, high = signals.acquisition.hz(WATER_BAND) + start.shift
    there = np.fft.fft(fid - lines)[(signals.hz > low) & (signals.hz < high)]
    if np.abs(there).max(initial=0.0) < np.abs(np.fft.fft(lines)).max() / 2:
        return None
    return residual_water(fid - lines, t[1] - t[0], low, high)
