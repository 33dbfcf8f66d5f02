"""Files in each released format still open whole. Never edit those in the version folders."""

from pathlib import Path

import numpy as np
import pytest

import spinbound as sb

VERSION_1 = Path(__file__).parent / "version_1"
PEAKS = (
    sb.Peaks(
        [1.0, -0.6],
        [[120, -340], [135, 410]],
        [[20, 35], [25, 40]],
        [0.1, 0.3],
        gaussian=50.0,
        indirect_phase=[[0.2, 0]],
        labels=["G4", "=T7"],
    )
    .tie("phase")
    .tie("amplitude", ratio=True)
    .fix("gaussian[:,1]")
    .prior("decay[0,0]", 2.0)
    .limit("decay", low=1.0)
)
ACQUISITION = sb.Acquisition(
    [sb.uniform(32, 1e-3, scans=4, hypercomplex=True), sb.uniform(64, 5e-4)],
    sigma=0.25,
    mhz=[60.8, 600],
    carrier_ppm=[118, 8],
    nuclei=["15N", "1H"],
)


@pytest.mark.parametrize("name", ["experiment.toml", "peaks.csv", "peaks.json"])
def test_version_1(name):
    template = None if name.endswith(".toml") else ACQUISITION.replace(sigma=None)
    stored = sb.read_experiment(VERSION_1 / name, template=template)
    assert repr(stored.model) == repr(PEAKS)
    assert repr(stored.acquisition) == repr(ACQUISITION)
    np.testing.assert_allclose(
        sb.crlb(stored.model, stored.acquisition).fisher, sb.crlb(PEAKS, ACQUISITION).fisher, 1e-12
    )
