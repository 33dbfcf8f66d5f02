"""Other ways to state the noise than `sigma`."""

from __future__ import annotations

import math

import numpy as np

from spinbound._checks import Complexes, Floats, Ints, positive, real
from spinbound.acquisition.acquisition import Acquisition, check_one
from spinbound.acquisition.schedule import Schedule
from spinbound.models.components import Kind
from spinbound.models.echo_train import EchoTrain
from spinbound.models.model import Model
from spinbound.models.peaks import Peaks
from spinbound.models.problem import Problem, bind, overflow_error

_MOST_LINES = 64  # of a multiplet, from its middle, at which its highest point is sought


def sigma_from_db(db: float) -> float:
    """Return the sigma of a noise level in dB, which Ober et al. define as ``20·log10(sigma)``.

    Examples
    --------
    >>> print(round(sb.sigma_from_db(-20), 6))
    0.1
    """
    if abs(real("db", db)) > 2000:
        raise ValueError(f"db is {db:g}, which would overflow: sigma is 10**(db/20)")
    return float(10 ** (db / 20))


def sigma_from_snr(model: Model, acquisition: Acquisition, snr: float) -> float:
    """Return the sigma that gives Månsson's SNR: ``mean(|signal|²) / (2·sigma²)``.

    It is a ratio of powers, not dB, for one scan; the mean is over all values of the data.

    Examples
    --------
    >>> acq = sb.Acquisition(sb.uniform(256, 1e-3))
    >>> print(round(sb.sigma_from_snr(sb.Peaks(1, 120, 0), acq, snr=50), 2))
    0.1
    """
    ratio = positive("snr", snr)
    check_one(acquisition)
    once = Acquisition([s.replace(scans=1) for s in acquisition.schedules], sigma=1.0)
    problem = bind(model, once)
    # The signal is separable, so its energy is the information about a factor common to it all.
    amplitudes = np.unique(problem.experiments[0].amplitude)
    amplitudes = amplitudes[model._values[amplitudes] != 0]
    if not len(amplitudes):
        return _usable(0.0)
    blank = model._knowledge.nothing(model._layout)
    others = np.setdiff1d(np.arange(len(model._values)), amplitudes)
    scale_only = blank.fixed(others).tied(amplitudes, model._values[amplitudes])
    scaled = Problem(model._evolve(knowledge=scale_only), (once,))
    information = scaled.kernel.fisher(model._values)[0, 0]
    root = math.sqrt(max(information, 0) / (2 * ratio * math.prod(once.shape)))
    return _usable(abs(float(model._values[scaled.leaders[0]])) * root)


def sigma_from_peak_snr(
    model: Peaks | EchoTrain, acquisition: Acquisition, snr: float, peak: int | str | None = None
) -> float:
    """Return the sigma at which a peak has the signal-to-noise ratio `snr` in a spectrum.

    The spectrum is the real part of the plain Fourier sum of this acquisition's data, with its
    scans, phased and without a window. The ratio is the height of the peak alone over the RMS of
    the noise there. `peak` is an index or a label; by default it is the tallest. TopSpin's SINO
    divides by twice the RMS, so double its figure. Of a series of `Peaks` over delays, the spectrum
    is that of the shortest delay; the echoes of an `EchoTrain` are added. A multiplet's height is
    that of its highest point.

    Examples
    --------
    >>> acq = sb.Acquisition(sb.uniform(256, 1e-3))
    >>> print(round(sb.sigma_from_peak_snr(sb.Peaks(1, 120, 20), acq, snr=30), 2))
    0.1
    """
    ratio = positive("snr", snr)
    heights = np.abs(peak_heights(model, acquisition))
    index = heights.argmax() if peak is None else _peak_index(model, peak)
    scans = [s.scans[_in_spectrum(model, s)] for s in acquisition.schedules]
    noise = math.prod(math.sqrt((1 / each).sum()) for each in scans)
    if acquisition._whitening is not None:
        raise ValueError(
            "with noise_ar the noise differs across the spectrum: give sigma or Månsson's snr"
        )
    return _usable(float(heights[index]) / (ratio * noise))


def peak_heights(model: Peaks | EchoTrain, acquisition: Acquisition) -> Floats:
    """Return each peak's height, alone, in the spectrum that `sigma_from_peak_snr` describes."""
    if not isinstance(model, Peaks | EchoTrain):
        raise TypeError(f"only Peaks and EchoTrain have peak heights, not {type(model).__name__}")
    check_one(acquisition)
    heights = model.amplitude.copy()
    axes = bind(model, acquisition).experiments[0].axes
    none = np.zeros((len(heights), acquisition.ndim))
    couplings, first = np.atleast_3d(model.parameters.get("coupling", none)), 0
    for axis, schedule in zip(axes, acquisition.schedules, strict=True):
        damping = np.zeros((len(heights), len(axis.root_scans)))
        for _, kind, feature, source in axis.terms:
            if kind == Kind.RATE:
                damping += np.outer(model._values[source], axis.features[feature])
        points = _in_spectrum(model, schedule)
        with np.errstate(over="ignore", invalid="ignore"):
            envelopes = np.exp(-damping[:, points])
            sums = envelopes.sum(axis=1)
            own = couplings[:, first : first + schedule.ndim]
            for k in np.flatnonzero(own.any(axis=(1, 2))):
                sums[k] = _highest_point(envelopes[k], own[k], schedule, points)
            heights *= sums
        first += schedule.ndim
    return heights


def _highest_point(envelope: Floats, couplings: Floats, schedule: Schedule, points: Ints) -> float:
    """The top of a multiplet's real spectrum on one schedule, sought one dimension at a time.

    It is on a line only where the lines are resolved. `couplings` is ``(dimensions, C)``.
    """
    times = schedule.times[points].T
    signal = envelope * np.cos(np.pi * couplings[..., None] * times[:, None]).prod(axis=(0, 1))
    split = np.flatnonzero(couplings.any(axis=1) & ~np.array(schedule.pseudo)).tolist()
    waves, top = np.ones(times.shape, np.complex128), signal.sum()

    def wave(r: int, offsets: Floats) -> Complexes:
        angles = 2 * np.pi * np.outer(offsets, times[r])
        return np.cos(angles) + 0j if schedule.hypercomplex[r] else np.exp(1j * angles)

    for r in split:
        waves[r] = wave(r, np.abs(couplings[r]).sum() / 2)[0]  # the outer line, to begin with
    for r in split * min(len(split), 2):
        rest = signal * np.delete(waves, r, axis=0).prod(axis=0)
        lines = np.zeros(1)
        for half in couplings[r] / 2:
            lines = np.unique(np.abs([lines - half, lines + half]))
        reach = lines.max()
        offsets = np.append(lines[:_MOST_LINES], np.linspace(0, reach, 9))
        for _ in range(5):
            values = (wave(r, offsets) @ rest).real
            best, top, reach = offsets[values.argmax()], values.max(), reach / 4
            offsets = best + reach * np.linspace(-1, 1, 9)
        waves[r] = wave(r, best)[0]
    return float(top)


def _in_spectrum(model: Model, schedule: Schedule) -> Ints:
    """The points that a spectrum adds up. Nobody transforms along a list of delays."""
    points = np.flatnonzero(schedule.scans)
    if isinstance(model, EchoTrain) or not any(schedule.pseudo):
        return points
    delays = schedule.times[np.ix_(points, np.flatnonzero(schedule.pseudo))].sum(axis=1)
    shortest: Ints = points[delays == delays.min()]
    return shortest[:1] if all(schedule.pseudo) else shortest


def _peak_index(model: Model, peak: int | str) -> int:
    key = repr(peak) if isinstance(peak, str) else peak
    return int(model._layout.select(f"amplitude[{key}]"))  # amplitude is the first group


def _usable(sigma: float) -> float:
    if not math.isfinite(sigma):
        raise overflow_error("signal")
    if sigma == 0:
        raise ValueError("the signal is zero, so no sigma gives it a signal-to-noise ratio")
    return sigma
