"""Figures 1 to 4 of Adalbjörnsson and Jakobsson: RELAX on two Voigt lines, with no start values.

Time is counted in samples.
"""

import numpy as np

import spinbound as sb

peaks = sb.Peaks(
    amplitude=[0.75, 1.0],
    frequency=np.array([0.3, 0.45]) / (2 * np.pi),
    decay=[2.056e-4, 4.567e-4],
    gaussian=[2.008e-5, 3.002e-5],
)
acquisition = sb.Acquisition(sb.uniform(200, dwell=1))
sigmas = [0.001, 0.003, 0.01, 0.03, 0.1]
study = sb.monte_carlo(peaks, acquisition, 100, seed=0, estimator="relax", sigma=sigmas)
print("efficiency of the frequencies:", study.efficiency["frequency"].mean(axis=(1, 2)).round(2))

figure = sb.plot.monte_carlo(study, "amplitude", "decay", "gaussian", "frequency")
figure.savefig("monte_carlo_voigt.png", dpi=120)
