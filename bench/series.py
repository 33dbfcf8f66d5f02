"""Relaxation series: the time of a real one in FFTs, and the errors of simulated ones.

python bench/series.py [speed] [errors]. The real series needs ../shared/data.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import spinbound as sb
from harness import describe_machine, duration, race, seconds

SYNUCLEIN = Path(__file__).resolve().parents[2] / "shared" / "data" / "series" / "synuclein_r2"
DELAYS = 0.028 * np.array([0, 1, 2, 3, 4, 6, 8, 10, 12, 14, 16])
INCREMENTS, DIRECT = sb.uniform(32, 1e-3, hypercomplex=True), sb.uniform(256, 5e-4)
PEAKS, RATE, SIGMA = 24, 3.0, 0.1


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def speed():
    if not SYNUCLEIN.exists():
        return
    acq = sb.read_experiment(SYNUCLEIN / "derived_template.toml").acquisition
    peaks = sb.read_peaks(SYNUCLEIN / "derived_assigned.list", acq, linewidth=10, pseudo_decay=3)
    theirs = np.loadtxt(SYNUCLEIN / "derived_rates.csv", delimiter=",", skiprows=1, usecols=1)
    data, results = np.load(SYNUCLEIN / "derived_fids.npy").astype(complex), []
    times = race({"fft": lambda _: np.fft.fft2(data)}, rounds=1)
    times["ours"] = seconds(lambda _: results.append(sb.fit_series(peaks, acq, data)))
    print(
        f"synuclein: {duration(times['ours'])}, {times['ours'] / times['fft']:.0f} FFTs of the "
        f"planes; {rms(results[0].rate / theirs - 1):.2%} rms from the author's rates"
    )


def simulated(rng, t1_noise=0.0, drift=0.0, curvature=0.0):
    """Return the list, the data, and the rate of the exponential nearest the mean decay."""
    places = np.c_[rng.uniform(-450, 450, PEAKS), np.linspace(-900, 900, PEAKS)]
    decay = np.exp(-RATE * DELAYS + curvature * (RATE * DELAYS) ** 2)
    rate = -np.polyfit(DELAYS, np.log(decay), 1, w=decay)[0]
    sizes = decay[:, None, None] * (1 + drift * rng.standard_normal((len(DELAYS), 1, PEAKS)))
    t1, t2 = INCREMENTS.times, DIRECT.times
    turns = 2 * np.pi * t1 * places[:, 0]
    rows = (np.stack([np.cos(turns), np.sin(turns)], 1) * np.exp(-20 * t1)[:, None]).reshape(
        -1, PEAKS
    )
    rows = rows * sizes * (1 + t1_noise * rng.standard_normal((len(DELAYS), len(rows), PEAKS)))
    data = rows @ np.exp((2j * np.pi * places[:, 1] - 30) * t2).T
    return (
        sb.Peaks(1.0, places, 25.0),
        data + SIGMA * rng.standard_normal((*data.shape, 2)) @ [1, 1j],
        rate,
    )


def study(runs, **faults):
    """The rms over the stated errors: from the truth, and between three kinds of halves."""
    ratios = []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        peaks, data, rate = simulated(rng, **faults)

        def fitted(delays, increments, peaks=peaks, data=data):
            first = sb.Schedule(DELAYS[delays], pseudo=True)
            acq = sb.Acquisition([first, INCREMENTS[increments], DIRECT])
            rows = data[delays][:, increments.repeat(2)]
            return sb.fit_series(peaks, acq, rows, lineshape="lorentzian")

        delays, increments = np.ones(len(DELAYS), bool), np.ones(len(INCREMENTS), bool)
        alternate = np.arange(len(DELAYS)) % 2 == 0
        some, half = rng.permutation(alternate), rng.permutation(len(INCREMENTS)) % 2 == 0
        pairs = [(fitted(d, increments), fitted(~d, increments)) for d in (some, alternate)]
        pairs.append((fitted(delays, half), fitted(delays, ~half)))
        whole = fitted(delays, increments)
        ratios.append(
            [(whole.rate - rate) / whole.rate_std]
            + [(a.rate - b.rate) / np.hypot(a.rate_std, b.rate_std) for a, b in pairs]
        )
    return [rms(each) for each in np.swapaxes(ratios, 0, 1)]


FAULTS = {
    "white noise": {},
    "t1 noise of 5%": {"t1_noise": 0.05},
    "drift of 1.5%": {"drift": 0.015},
    "curved decays": {"curvature": 0.08},
}


def errors(runs=8):
    print("rms over the errors: from the truth, random delays, alternate delays, increments")
    for name, faults in FAULTS.items():
        print(f"{name:16}", *(f"{each:6.2f}" for each in study(runs, **faults)), flush=True)


if __name__ == "__main__":
    describe_machine()
    warnings.simplefilter("ignore", sb.SpinboundWarning)
    for step in sys.argv[1:] or ("speed", "errors"):
        {"speed": speed, "errors": errors}[step]()
