"""Rates of real series beside independent ones, and their errors beside those between halves.

python examples/real/series.py DATA [synuclein] [alternate] [delays] [increments] [menthol]
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import curve_fit

import spinbound as sb


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def load(root):
    """The R2 series of α-synuclein, its list, and its author's rates."""
    folder = Path(root) / "series" / "synuclein_r2"
    acq = sb.read_experiment(folder / "derived_template.toml").acquisition
    peaks = sb.read_peaks(folder / "derived_assigned.list", acq, linewidth=10, pseudo_decay=3)
    rates = np.loadtxt(folder / "derived_rates.csv", delimiter=",", skiprows=1, usecols=1)
    return peaks, acq, np.load(folder / "derived_fids.npy"), rates


def synuclein(root):
    peaks, acq, data, rates = load(root)
    start = time.perf_counter()
    series = sb.fit_series(peaks, acq, data)
    seconds = time.perf_counter() - start
    print(f"synuclein: {rms(series.rate / rates - 1):.2%} rms from the author's, {seconds:.1f} s")


def split(root, axis, first):
    """Fit some delays or increments, and the others; return differences over errors and bounds."""
    peaks, acq, data, _ = load(root)
    fits = []
    for kept in (first, ~first):
        schedules = [s[kept] if i == axis else s for i, s in enumerate(acq.schedules)]
        rows = data.compress(np.repeat(kept, 1 + axis), axis)
        fits.append(sb.fit_series(peaks, acq.replace(schedules=schedules), rows))
    a, b = fits
    stated, white = np.hypot(a.rate_std, b.rate_std), np.hypot(a.rate_bound, b.rate_bound)
    return (a.rate - b.rate) / [stated, white]


def halves(root, axis, orders):
    """Each order's even entries make one half."""
    ratios = np.array([split(root, axis, order % 2 == 0) for order in orders])
    print(
        f"halves of the {('delays', 'increments')[axis]}: difference over error "
        f"{rms(ratios[:, 0]):.2f} ({', '.join(f'{rms(each):.2f}' for each in ratios[:, 0])}), "
        f"over bound {rms(ratios[:, 1]):.2f}"
    )


def shuffled(size, splits):
    return [np.random.default_rng(seed).permutation(size) for seed in range(splits)]


def menthol(root):
    """Integrate the plain spectra over each group of lines, and fit the recovery of that."""
    measured = sb.read(Path(root) / "nmr1d" / "bruker_inversion_recovery")
    acq, data = measured.acquisition, measured.data
    series = sb.fit_series(None, acq, data, "recovery")
    delays, t = (s.times[:, 0] for s in acq.schedules)
    hz = np.fft.fftfreq(4 * len(t), t[1] - t[0])
    spectra = np.fft.fft(data, len(hz)) * np.exp(-2j * np.pi * hz * t[0])
    ppm, lines = hz / acq.mhz[1] + acq.carrier_ppm[1], acq.ppm(series.frequency)[:, 1]

    def recovery(t, plateau, depth, rate):
        return plateau - depth * np.exp(-rate * t)

    print("ppm          T1 of integral   of the tallest line")
    for low, high in GROUPS:
        part = spectra[:, (ppm > low) & (ppm < high)]
        integral = part.mean(axis=1) - part[:, [0, 1, -2, -1]].mean(axis=1)  # less the baseline
        rate = curve_fit(recovery, delays, (integral / integral[0]).real, [1, 2, 1])[0][2]
        inside = np.flatnonzero((lines > low) & (lines < high))
        k = inside[np.argmin(series.rate_bound[inside] / series.rate[inside])]
        t1, std = 1 / series.rate[k], series.rate_std[k] / series.rate[k] ** 2
        print(f"{low:.2f}-{high:.2f}    {1 / rate:.3f}            {t1:.3f} ± {std:.3f}")


GROUPS = [(0.70, 0.745), (0.835, 0.87), (1.28, 1.38), (1.47, 1.54), (1.56, 1.63), (1.78, 1.86)]
GROUPS += [(2.13, 2.22), (3.12, 3.19), (4.32, 4.37)]
STEPS = {
    "synuclein": synuclein,
    "alternate": lambda root: halves(root, 0, [np.arange(11)]),
    "delays": lambda root: halves(root, 0, shuffled(11, 8)),
    "increments": lambda root: halves(root, 1, shuffled(159, 4)),
    "menthol": menthol,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", sb.SpinboundWarning)
    for name in sys.argv[2:] or STEPS:
        STEPS[name](sys.argv[1])
