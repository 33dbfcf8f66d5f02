"""Figures 1 and 2 of Månsson et al. (2014): three modes on 128 points, and on 128 x 32.

The paper does not give the second dimension's frequencies and decays, so those are ours.
"""

import matplotlib.pyplot as plt
import numpy as np

import spinbound as sb

frequency = np.array([[0.3, 0.1], [-0.1, 0.2], [0.15, -0.2]])
decay = np.array([[0.1, 0.1], [0.2, 0.1], [0.1, 0.3]])
schedules = [sb.uniform(32, 1), sb.uniform(128, 1)]
db = np.arange(5, 31, 5)

figure, panels = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for ndim, axes in enumerate(panels, 1):
    peaks = sb.Peaks([0.9, 0.5, 1.3], frequency[:, -ndim:], decay[:, -ndim:], [0.11, 0.8, 0.4])
    acquisition = sb.Acquisition(schedules[-ndim:])
    sigmas = [sb.sigma_from_snr(peaks, acquisition, 10 ** (x / 10)) for x in db]
    study = sb.monte_carlo(peaks, acquisition, 200, seed=0, sigma=sigmas)
    print(f"{ndim}-D efficiency:", study.efficiency["frequency"][:, 0, -1].round(2))
    axes.semilogy(db, study.bound["frequency"][:, 0, -1], "-", label="bound")
    axes.semilogy(db, study.mse["frequency"][:, 0, -1], "x", label="least squares, 200 runs")
    axes.set(xlabel="SNR (dB)", ylabel="mean squared error of the first frequency")
    axes.set_title(f"{ndim}-D")
    axes.legend()
figure.savefig("monte_carlo_mansson.png", dpi=120)
