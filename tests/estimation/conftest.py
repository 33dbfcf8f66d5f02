import importlib
from pathlib import Path

import pytest

import spinbound as sb


@pytest.fixture
def peaks():
    return sb.Peaks([1.0, 0.6, 2.0], [-200.0, 10.0, 100.0], [30.0, 15.0, 20.0], [2.0, 0.0, 0.3])


@pytest.fixture
def acquisition():
    return sb.Acquisition(sb.uniform(512, dwell=1e-3), sigma=0.05)


@pytest.fixture
def data(peaks, acquisition):
    return sb.simulate(peaks, acquisition, seed=0)


@pytest.fixture
def peaks_2d():
    frequency = [[120, -340], [-610, -100], [480, 410], [-200, 900]]
    return sb.Peaks([1.0, 0.6, 0.8, 0.9], frequency, [[20, 35]], [0.2, 0.3, -2.0, 1.0])


@pytest.fixture
def nus():
    indirect = sb.poisson_gap(24, grid=96, dwell=5e-4, seed=0, hypercomplex=True)
    return sb.Acquisition([indirect, sb.uniform(96, 4e-4)], sigma=0.1)


@pytest.fixture(scope="module")
def bench_script():
    """Import a script of bench/ by its name."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[2] / "bench")
        yield importlib.import_module
