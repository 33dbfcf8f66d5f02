"""Figures 2 to 4 of Ober et al. (2002): least squares reaches the bound on 1024 x 32 points.

The paper does not give the 32 points' spacing. Spread over 23.03, like the 16 of its tables, they
give its bound of 9.5e-6 for w11 at -20 dB.
"""

import matplotlib.pyplot as plt
import numpy as np

import spinbound as sb

peaks = sb.cross_peaks(
    amplitude=[[0.15, 0.22], [0.12, 0.13]],
    frequency=np.array([[1.445, 2.136], [2.702, 0.88]]) / (2 * np.pi),
    decay=[[0.1, 0.35], [0.15, 0.45]],
    phase=[[0.683, 1.366], [2.4167, 0.982]],
)
acquisition = sb.Acquisition([sb.uniform(32, 23.03 / 31), sb.uniform(1024, 0.015)])
db = np.array([-10, -20, -30, -40, -50])
study = sb.monte_carlo(peaks, acquisition, 50, seed=0, sigma=[sb.sigma_from_db(x) for x in db])

# The paper's w is in radians per unit of time.
bound, mse = ((2 * np.pi) ** 2 * x["frequency"][:, 0, 0] for x in (study.bound, study.mse))
for row in zip(db, bound, mse, strict=True):
    print("w11 at {} dB: bound {:.2e}, mean squared error {:.2e}".format(*row))

figure, (left, *others) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
left.semilogy(db, bound, "-", label="bound")
left.semilogy(db, mse, "x", label="least squares, 50 runs")
left.set(xlabel="noise level (dB)", ylabel="variance of w11", xlim=(-5, -55))
left.legend()
exact = sb.crlb(peaks, acquisition.replace(sigma=sb.sigma_from_db(-20))).covariance
scale = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
for axes, matrix, title in zip(
    others, (exact, study.covariance[1]), ("bound", "runs"), strict=True
):
    image = axes.imshow(matrix / scale, cmap="RdBu_r", vmin=-1.5, vmax=1.5)
    axes.set_yticks(range(16), study.names, fontsize=7)
    axes.set(xticks=[], title=f"covariance at -20 dB: {title}")
figure.colorbar(image, label="over the bound's standard deviations")
figure.savefig("monte_carlo_ober.png", dpi=120)
