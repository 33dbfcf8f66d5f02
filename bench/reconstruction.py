"""`Fit.reconstruct` against iterative soft thresholding (IST), on weak peaks added to real data.

Usage: python reconstruction.py DATA_FOLDER [SET] [SEEDS] [PERCENT ...]

As in the NUScon contest, synthetic peaks are added to fully sampled data, rows are withheld, and
peaks are picked in each reconstruction. IST runs in all the settings below, and each score is that
of the setting which did best in it. IST is given the phases of the full data; the fit is not.
"""

import itertools
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.fft import fft, ifft
from scipy.ndimage import maximum_filter

import spinbound as sb
from spinbound.fitting.display.spectra import spectra_of
from spinbound.fitting.region.region import Region
from spinbound.spectra.gridding import WholeGrid
from spinbound.spectra.processing import process

# The folder, the ppm of the direct dimension, and the typical decays of the added peaks in 1/s.
SETS = {
    "ubiquitin": ("ubiquitin_sofast", (6.0, 10.0), (40, 60)),
    "fir": ("fir_sofast", (6.0, 11.5), (30, 70)),
    "trosy": ("trosy15n_protein_bruker_ea", (6.0, 10.0), (25, 50)),
}
ADDED = 40
HEIGHTS = (4, 40)  # times the noise of the full spectrum, spread evenly in their logarithm
REAL = 2.5  # times that noise: where the full spectrum is this tall, a top is not called false
ALLOWED = 5  # false peaks above the threshold at which recovery is counted
# False peaks are counted above the threshold that finds this share of the added ones.
FOUND = {25: 0.7, 50: 0.9}
THRESHOLDS = (6, 4, 3, 2, 1.5, 1, 0.5, 0.2, 0.05)  # where IST stops, over the sparse data's noise
STEPS = (0.8, 0.9, 0.95, 0.98)  # by which its threshold falls in each iteration


class Reference:
    """The full data, and one processing for all that is compared."""

    def __init__(self, folder, name):
        place, ppm, self.decay = SETS[name]
        measured = sb.read(folder / "nmr2d" / place)
        self.data, self.acquisition = measured.data, measured.acquisition
        self.limits = (np.array(ppm) - self.acquisition.carrier_ppm[1]) * self.acquisition.mhz[1]
        full = spectra_of(self.data, self.acquisition, None, self.region(self.acquisition))
        self.phasing, self.axes = full.phasing, full.axes
        self.hz = [axis.hz for axis in full.axes]
        self.times = self.acquisition.schedules[0].times[:, 0] + full.phasing.delay[0]
        self.spectrum = self.finish(self.columns(self.data))
        self.noise = -np.median(self.spectrum[self.spectrum < 0]) / 0.6745

    def region(self, acquisition):
        return Region(acquisition, self.limits, None)

    def columns(self, rows):
        """Transform and phase the direct dimension, and join cos and sin: (increments, points)."""
        series = sb.Schedule(np.arange(len(rows)), pseudo=True)
        grid = WholeGrid(sb.Acquisition([series, self.acquisition.schedules[1]]))
        (real,) = process([grid.place(rows)], grid, self.axes, self.phasing)
        return (real[::2] + 1j * real[1::2]) * np.exp(-1j * self.phasing.zero[0])

    def finish(self, columns):
        """The absorption under a squared cosine."""
        dwell = self.times[1] - self.times[0]
        window = np.cos(np.pi / 2 * self.times / (self.times[-1] + dwell)) ** 2
        window[0] *= 0.5 + self.times[0] / dwell
        waves = np.exp(-2j * np.pi * np.outer(self.hz[0], self.times)) * window
        return (waves @ columns).real


class Trial(NamedTuple):
    data: np.ndarray
    acquisition: sb.Acquisition
    places: np.ndarray  # (ADDED, 2): the added peaks' points in the spectrum
    heights: np.ndarray  # theirs, without noise or gaps
    reach: np.ndarray  # (2,): the points within which a top is that peak
    found: float
    real: np.ndarray  # where the full spectrum has a peak of its own


def trial(reference, percent, kind, seed):
    """Add Voigt doublets, a shape that the fit does not have, where there is no real peak."""
    rng, full = np.random.default_rng([seed, percent]), reference.acquisition
    steps = np.array([hz[0] - hz[1] for hz in reference.hz])
    spans = np.array([s.times.max() for s in full.schedules])
    reach = np.ceil(np.hypot(reference.decay, 5 / spans) / (2 * np.pi) / steps).astype(int)
    tallest = maximum_filter(
        np.abs(reference.spectrum), 4 * reach + 1, mode="constant", cval=np.inf
    )
    free, places = tallest < 5 * reference.noise, []
    for _ in range(ADDED):
        places.append(place := rng.choice(np.argwhere(free)))
        free[
            tuple(slice(max(p - 4 * r, 0), p + 4 * r) for p, r in zip(place, reach, strict=True))
        ] = 0
    places = np.array(places)
    frequency = np.column_stack([hz[p] for hz, p in zip(reference.hz, places.T, strict=True)])
    frequency += rng.uniform(-0.5, 0.5, frequency.shape) * steps
    phases = reference.phasing.zero + 2 * np.pi * frequency * reference.phasing.delay
    rates = reference.decay * np.exp(rng.uniform(-0.5, 0.5, frequency.shape))
    coupling = rng.uniform(3, 10, frequency.shape) * [0, 1]
    shape = {"gaussian": (0.3 * rates) ** 2, "coupling": coupling, "indirect_phase": phases}

    def added(amplitude):
        signal = sb.signal(sb.Peaks(amplitude, frequency, 0.7 * rates, phases[:, 1], **shape), full)
        return signal, reference.finish(reference.columns(signal))[tuple(places.T)]

    wanted = reference.noise * np.exp(rng.uniform(*np.log(HEIGHTS), ADDED))
    signal, heights = added(wanted / added(1.0)[1])
    whole = full.schedules[0]
    size, count = len(whole), len(whole) * percent // 100
    if kind == "Poisson gap":
        points = sb.poisson_gap(count, size, 1.0, seed=rng).increments[:, 0]
    else:
        chance = np.exp(-2 * np.arange(1, size) / size)
        points = np.sort([0, *1 + rng.choice(size - 1, count - 1, False, chance / chance.sum())])
    rows = (2 * points[:, None] + [0, 1]).ravel()
    acquisition = full.replace(schedules=[whole[points], full.schedules[1]])
    found = np.interp(percent, list(FOUND), list(FOUND.values()))
    real = maximum_filter(reference.spectrum, reach) > REAL * reference.noise
    real &= maximum_filter(np.abs(reference.spectrum), 2 * reach + 1) > 5 * reference.noise
    return Trial((reference.data + signal)[rows], acquisition, places, heights, reach, found, real)


def fitted(reference, case):
    return sb.relax(case.data, case.acquisition, region=reference.limits, errors="bound")


def thresholded(reference, case, echo, accumulate, step):
    """Yield the columns that IST makes of the gaps, at each of the `THRESHOLDS`.

    The grid is doubled. With the virtual `echo` only the absorption is thresholded. `accumulate`
    moves what exceeds the threshold from the residual into the result, as hmsIST and NMRPipe do;
    otherwise each iteration puts the measured points back into the thresholded spectrum's signal.
    """
    points, size = case.acquisition.schedules[0].increments[:, 0], len(reference.times)
    measured = reference.columns(case.data).T.astype(np.complex64)
    first = reference.times[0] / (reference.times[1] - reference.times[0])
    half = first > 0.25  # the echo is symmetric about time zero, or about half a dwell before
    ramp = np.exp(-2j * np.pi * np.fft.fftfreq(2 * size) * half / 2).astype(np.complex64)

    def spectrum_of(values):
        if not echo:
            return fft(values)
        spectrum = (fft(values) * ramp).real
        return 2 * spectrum - (0 if half else values[:, :1].real)

    def signal_of(spectrum):
        return ifft(spectrum * ramp.conj() if echo else spectrum)

    signal, known = np.zeros((len(measured), 2 * size), np.complex64), np.zeros(2 * size, bool)
    known[points] = True
    data = signal.copy()
    data[:, points] = measured
    start = np.abs(spectrum_of(data))
    level, noise = start.max(), np.quantile(np.sqrt(np.mean(start**2, axis=1)), 0.2)
    result = np.zeros_like(spectrum_of(data))
    for stop in THRESHOLDS:
        while level > stop * noise:
            level *= step
            update = spectrum_of((data - signal) * known) + (0 if accumulate else result)
            update *= np.maximum(1 - level / (np.abs(update) + np.float32(1e-30)), 0)
            result = update + (result if accumulate else 0)
            signal = signal_of(result)
        yield np.where(known, data, signal)[:, :size].T


def scores(reference, case, columns):
    """Return the share recovered, the false peaks, and the added peaks' heights."""
    spectrum = reference.finish(columns)
    tops = spectrum == maximum_filter(spectrum, 3)
    real = case.real.copy()
    found, heights = [], []
    for place in case.places:
        near = tuple(slice(p - r, p + r + 1) for p, r in zip(place, case.reach, strict=True))
        found.append(spectrum[near].max(initial=-np.inf, where=tops[near]))
        heights.append(spectrum[tuple(place)])
        real[near] = True
    false = np.sort(spectrum[tops & ~real])[::-1]
    recovered = np.mean(np.array(found) > false[ALLOWED])
    threshold = np.sort(found)[::-1][round(case.found * ADDED) - 1]
    return recovered, np.sum(false > threshold), np.array(heights)


def summary(cases, results):
    """Means over the trials of: recovery, false peaks, Pearson's r, and heights over the truth."""
    rows = [
        (recovered, false, np.corrcoef(c.heights, h)[0, 1], h @ c.heights / (c.heights @ c.heights))
        for c, (recovered, false, h) in zip(cases, results, strict=True)
    ]
    return np.array(rows)


def rivals(reference, case):
    """The scores of each setting of IST."""
    return {
        (echo, accumulate, step, stop): scores(reference, case, columns)
        for echo, accumulate, step in itertools.product([True, False], [True, False], STEPS)
        for stop, columns in zip(
            THRESHOLDS, thresholded(reference, case, echo, accumulate, step), strict=True
        )
    }


def report(cases, ours, theirs):
    """Print each score of ours, IST's best, and the standard error of their paired difference."""
    own = summary(cases, ours)
    others = {key: summary(cases, [each[key] for each in theirs]) for key in theirs[0]}
    for k, (name, sense) in enumerate([("recovered", 1), ("false peaks", -1), ("linearity", 1)]):
        key = max(others, key=lambda key: sense * others[key][:, k].mean())
        best, (echo, accumulate, step, stop) = others[key], key
        error = np.std(own[:, k] - best[:, k], ddof=1) / np.sqrt(len(cases))
        setting = f"{'echo, ' * echo}{'accumulated, ' * accumulate}by {step} to {stop} x noise"
        print(
            f"  {name:12} fit {own[:, k].mean():8.4f}  IST {best[:, k].mean():8.4f}"
            f"  +/- {error:.4f}  ({setting})"
        )
    print(f"  {'slope':12} fit {own[:, 3].mean():8.4f}  IST {best[:, 3].mean():8.4f}")


def cases_of(reference, percent, seeds):
    kinds = ("Poisson gap", "exponential")
    return [trial(reference, percent, kinds[seed % 2], seed) for seed in seeds]


def main(folder, name="ubiquitin", seeds=12, *percents):
    warnings.simplefilter("ignore", sb.SpinboundWarning)
    reference = Reference(Path(folder), name)
    for percent in map(int, percents or (25, 50)):
        cases = cases_of(reference, percent, range(int(seeds)))
        wholes = (fitted(reference, case).reconstruct().data for case in cases)
        ours = [
            scores(reference, c, reference.columns(w)) for c, w in zip(cases, wholes, strict=True)
        ]
        print(f"{name}, {percent}% of the rows, {len(cases)} schedules")
        report(cases, ours, [rivals(reference, case) for case in cases])


if __name__ == "__main__":
    main(*sys.argv[1:])
