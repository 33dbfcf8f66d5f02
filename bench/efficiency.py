"""Do the estimators reach the bound, and does relax count the peaks right?

    python bench/efficiency.py [RUNS [NAME ...]]

For each experiment and noise level it prints the mean squared error over the bound: the mean over
the free parameters, the least and the greatest, and how many 95% sampling intervals hold 1.
"""

import sys
import warnings

import numpy as np

import spinbound as sb


def ober():
    """Section 3 of Ober et al.: 2 x 2 peaks on 1024 x 32 points, at -50 to -10 dB."""
    peaks = sb.cross_peaks(
        amplitude=[[0.15, 0.22], [0.12, 0.13]],
        frequency=np.array([[1.445, 2.136], [2.702, 0.88]]) / (2 * np.pi),
        decay=[[0.1, 0.35], [0.15, 0.45]],
        phase=[[0.683, 1.366], [2.4167, 0.982]],
    )
    acquisition = sb.Acquisition([sb.uniform(32, 23.03 / 31), sb.uniform(1024, 0.015)])
    return peaks, acquisition, [sb.sigma_from_db(db) for db in (-50, -40, -30, -20, -10)], "fit"


def mansson(ndim=1):
    """The three modes of Månsson et al., at an SNR of 30, 20 and 10 dB. We chose F1's values."""
    frequency = np.array([[0.3, 0.1], [-0.1, 0.2], [0.15, -0.2]])[:, -ndim:]
    decay = np.array([[0.1, 0.1], [0.2, 0.1], [0.1, 0.3]])[:, -ndim:]
    peaks = sb.Peaks([0.9, 0.5, 1.3], frequency, decay, [0.11, 0.8, 0.4])
    acquisition = sb.Acquisition([sb.uniform(32, 1), sb.uniform(128, 1)][-ndim:])
    sigmas = [sb.sigma_from_snr(peaks, acquisition, snr) for snr in (1000, 100, 10)]
    return peaks, acquisition, sigmas, "fit"


def voigt():
    """The two Voigt lines of Adalbjörnsson and Jakobsson, found with no start values."""
    peaks = sb.Peaks(
        [0.75, 1.0],
        np.array([0.3, 0.45]) / (2 * np.pi),
        [2.056e-4, 4.567e-4],
        gaussian=[2.008e-5, 3.002e-5],
    )
    return peaks, sb.Acquisition(sb.uniform(200, 1)), [0.001, 0.01, 0.03], "relax"


def echo_train():
    """Their four TNT lines, with our own timing, found with no start values."""
    lines = sb.EchoTrain(
        amplitude=[0.16, 1.00, 0.54, 0.61],
        frequency=[0.201, 0.074, 0.022, -0.146],
        decay=np.array([0.00, 11.52, 0.68, 3.38]) * 1e-3,
        gaussian=np.array([0.23, 0.00, 0.00, 0.00]) * 1e-3,
        echo_decay=np.array([0.18, 0.26, 0.22, 0.22]) * 1e-3,
        centre=150,
    )
    acquisition = sb.Acquisition([sb.uniform(31, 300), sb.uniform(256, 1, start=22)])
    return lines, acquisition, [0.01, 0.03], "relax"


def basis_set():
    """Four overlapping metabolites at 3 T, each with its own shift and decay."""
    acquisition = sb.Acquisition(sb.uniform(1024, 5e-4))
    lines = {
        "NAA": [(3, 0, -337), (0.5, 0.3, -274), (0.5, -0.3, -253)],
        "Cr": [(3, 0, -207), (2, 0, -94)],
        "Cho": [(9, 0, -185), (2, 0, -78)],
        "Glu": [(1, 0.4, -331), (1, -0.2, -323), (2, 0, -295), (1, 0, -116)],
    }
    basis = sb.Basis.from_lines(lines, acquisition)
    return sb.Metabolites(basis, [12, 8, 2, 10], 20, 0.3, shift=1.0), acquisition, [1, 4], "fit"


def hypercomplex_nus():
    """Five peaks on 32 of 128 hypercomplex increments, found with no start values."""
    peaks = sb.Peaks(
        [1.0, 0.6, -0.8, 0.5, 0.9],
        [[120, -340], [-610, -335], [480, 410], [505, 425], [-200, 900]],
        [[20, 35], [25, 40], [18, 30], [30, 45], [22, 38]],
        [0.2, 0.3, 0.1, 0.4, 0.0],
    )
    indirect = sb.poisson_gap(32, grid=128, dwell=5e-4, seed=0, hypercomplex=True)
    return peaks, sb.Acquisition([indirect, sb.uniform(128, 4e-4)]), [0.05, 0.3], "relax"


EXPERIMENTS = {
    "ober": ober,
    "mansson-1d": mansson,
    "mansson-2d": lambda: mansson(2),
    "voigt": voigt,
    "echo-train": echo_train,
    "basis-set": basis_set,
    "hypercomplex-nus": hypercomplex_nus,
}
COUNTED = {
    "count-1d": [sb.uniform(1024, 1e-3)],
    "count-1d-nus": [sb.poisson_gap(128, 512, 1e-3, seed=0)],
    "count-2d": [sb.uniform(32, 2e-3), sb.uniform(128, 1e-3)],
    "count-2d-nus": [
        sb.poisson_gap(16, 64, 2e-3, seed=0, hypercomplex=True),
        sb.uniform(128, 1e-3),
    ],
}


def ratios(study, confidence=0.95):
    """The MSE over the bound, (levels, free parameters), and whether each interval holds 1."""
    table = study.table(confidence=confidence)
    free = np.isin(table["name"], study.names)
    efficiency, low, high = (
        np.array(table[name])[free].reshape(np.size(study.sigma), -1)
        for name in ("efficiency", "efficiency_low", "efficiency_high")
    )
    return 1 / efficiency, (low <= 1) & (high >= 1)


def count_trial(schedules, seed):
    """Return the peaks there are, those found, and those found in noise alone; sigma is unknown.

    One to five well separated peaks each stand at 10 times the noise of the spectrum.
    """
    rng, unknown = np.random.default_rng(seed), sb.Acquisition(schedules)
    number, ndim = rng.integers(1, 6), unknown.ndim
    width = np.array([1 / s.dwell[0] for s in schedules])
    span = np.array([np.ptp(s.times) for s in schedules])
    slots = np.column_stack([rng.permutation(5)[:number] for _ in range(ndim)])
    frequency = ((slots + rng.uniform(0.3, 0.7, slots.shape)) / 5 - 0.5) * width
    decay = rng.uniform(1, 5, slots.shape) / span
    alone = [sb.Peaks(1.0, f[None], d[None]) for f, d in zip(frequency, decay, strict=True)]
    amplitude = [1 / sb.sigma_from_peak_snr(peak, unknown, 10) for peak in alone]
    peaks = sb.Peaks(amplitude, frequency, decay, rng.uniform(-np.pi, np.pi, number))
    noisy = unknown.replace(sigma=1.0)
    data = [sb.simulate(each, noisy, rng) for each in (peaks, peaks.replace(amplitude=0))]
    return number, *(len(sb.relax(each, unknown).model) for each in data)


def main(runs=1000, *names):
    warnings.simplefilter("ignore", sb.SpinboundWarning)  # failed runs are counted below
    for name in names or [*EXPERIMENTS, *COUNTED]:
        if name in COUNTED:
            trials = np.array([count_trial(COUNTED[name], seed) for seed in range(int(runs))])
            right, empty = np.sum(trials[:, 0] == trials[:, 1]), np.sum(trials[:, 2] == 0)
            print(f"{name:<17} right in {right} of {runs}, none in noise in {empty}", flush=True)
            continue
        model, acquisition, sigmas, estimator = EXPERIMENTS[name]()
        study = sb.monte_carlo(model, acquisition, int(runs), 0, estimator=estimator, sigma=sigmas)
        for sigma, ratio, holds in zip(sigmas, *ratios(study), strict=True):
            print(
                f"{name:<17} {estimator:<5} sigma {sigma:<8.3g} mean {ratio.mean():.3f}, "
                f"{ratio.min():.2f} to {ratio.max():.2f}, {holds.sum()} of {len(holds)} hold 1, "
                f"{sum(failure.sigma == sigma for failure in study.failures)} of {runs} failed",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
