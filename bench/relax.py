"""RELAX with no start values, no sigma and no number of peaks, on simulated 2-D data."""

import numpy as np

import spinbound as sb
from harness import describe_machine, duration, seconds
from workloads import grid, peak_arrays


def hsqc(count=100):
    """Amide peaks, crowded toward the middle, on 128 hypercomplex increments at 800 MHz."""
    rng = np.random.default_rng(0)
    peaks = sb.Peaks(
        rng.uniform(0.3, 1.0, count),
        np.clip(rng.normal(0, 0.2, (count, 2)), -0.48, 0.48) * [2600, 3200] + [0, 2800],
        rng.uniform(0.7, 1.3, (count, 2)) * [25, 50],
    )
    schedules = [sb.uniform(128, 1 / 2600, hypercomplex=True), sb.uniform(1024, 1 / 11000)]
    return peaks, sb.Acquisition(schedules, sigma=0.5)


def run(title, peaks, acquisition):
    data, unknown, results = sb.simulate(peaks, acquisition, 0), acquisition.replace(sigma=None), []
    time = seconds(lambda i: results.append(sb.relax(data, unknown)))
    found, std = results[0].model.frequency, sb.crlb(peaks, acquisition).std["frequency"]
    gaps = np.abs(found - peaks.frequency[:, None]) / std[:, None]
    placed = np.count_nonzero(gaps.max(axis=2).min(axis=1) < 5)
    print(
        f"{title}: {duration(time)}; {len(found)} found, "
        f"and {placed} of the {len(peaks)} are within 5 standard errors of one"
    )


if __name__ == "__main__":
    describe_machine()
    sb.relax([1j, 1, 0, 0, 1, 0, 0, 0], sb.Acquisition(sb.uniform(8, 1)))  # imports SciPy
    run("12 peaks, 1024 x 512", sb.Peaks(*peak_arrays(12)), grid(512, 1024))
    run("HSQC of 100 peaks, 1024 x 256", *hsqc())
