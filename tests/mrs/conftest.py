import numpy as np
import pytest

import spinbound as sb

# Rows of (protons, ppm).
LINES = {
    "NAA": [(3, 2.008), (0.5, 2.5), (0.5, 2.65)],
    "Cr": [(3, 3.027), (2, 3.913)],
    "PCho": [(9, 3.21), (2, 3.65)],
    "Glu": [(1, 2.3), (1, 2.36), (1, 2.1), (1, 3.75)],
    "Gln": [(1, 2.43), (1, 2.47), (1, 2.14), (1, 3.77)],
}


class Voxel:
    """A made-up experiment, whose data come from NumPy alone."""

    def __init__(self):
        self.acq = sb.Acquisition(sb.uniform(512, 1e-3), mhz=100.0, carrier_ppm=4.65)
        self.t = np.arange(512) * 1e-3
        self.truth = {"NAA": 12.0, "Cr": 8.0, "PCho": 2.0, "Glu": 10.0, "Gln": 3.0}
        signals = [sum(n * self.line(ppm, 3) for n, ppm in rows) for rows in LINES.values()]
        self.basis = sb.Basis(0.37 * np.array(signals), list(LINES))
        self.shape = np.exp(-4 * self.t - 40 * self.t**2)
        self.clean = list(self.truth.values()) @ np.array(signals) * self.shape
        self.water = 2 * 35880 * self.line(4.65, 15) * self.shape

    def line(self, ppm, decay):
        return np.exp((2j * np.pi * (ppm - 4.65) * 100 - decay) * self.t)

    def noise(self, seed, *shape):
        return np.random.default_rng(seed).standard_normal((*shape, 1024)).view(complex)

    def assert_true(self, q, rel=0.05):
        for name in ("NAA", "Cr", "PCho"):
            assert q.concentration[name] == pytest.approx(self.truth[name], rel=rel), name
            assert abs(q.concentration[name] - self.truth[name]) < 3.5 * q.std[name], name


@pytest.fixture(scope="session")
def voxel():
    return Voxel()
