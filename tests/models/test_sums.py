"""Sums of models, and baselines."""

import numpy as np
import pytest

import spinbound as sb

ACQ = sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.05)
PEAKS = sb.Peaks([1.0, 2.0], [-100, 60], 20).tie("decay")


def test_a_sum_of_peaks_is_the_longer_list():
    acq = sb.Acquisition([sb.uniform(8, 1e-3, hypercomplex=True), sb.uniform(32, 1e-3)], sigma=0.1)
    rows = {"amplitude": [1, 2], "frequency": [[50, -90], [-120, 200]], "decay": [[9, 20], [30, 8]]}
    first, second = ({name: value[k : k + 1] for name, value in rows.items()} for k in (0, 1))
    total = sb.Sum(sb.Peaks(**first), other=sb.Peaks(**second, coupling=[[40, 0]]))
    whole = sb.Peaks(**rows, coupling=[[0, 0], [40, 0]])
    assert sb.signal(total, acq) == pytest.approx(sb.signal(whole, acq))
    std, expected = sb.crlb(total, acq).std, sb.crlb(whole, acq).std["decay"]
    assert np.vstack([std["decay"], std["other.decay"]]) == pytest.approx(expected)


def test_peaks_on_a_baseline():
    t = ACQ.schedules[0].times[:, 0]
    hump = (3 + 2j) * np.exp(2j * np.pi * 20 * t - (150 * t) ** 2)
    data = sb.simulate(PEAKS, ACQ, seed=0) + hump
    fit = sb.fit(sb.Sum(PEAKS, baseline=sb.Baseline((-300, 300), 40, std=50)), ACQ, data)
    assert fit.reduced_chi_squared == pytest.approx(1, abs=0.2)
    assert (np.abs(fit.model.amplitude - [1, 2]) < 3 * fit.std["amplitude"]).all()
    assert (fit.std["amplitude"] > sb.crlb(PEAKS, ACQ).std["amplitude"]).all()
    assert sb.signal(fit.model.others["baseline"], ACQ) == pytest.approx(hump, abs=0.2)
    assert "baseline.amplitude" in str(fit)


def test_bad_parts():
    with pytest.raises(ValueError, match="name what to add"):
        sb.Sum(PEAKS)
    with pytest.raises(ValueError, match="new name"):
        sb.Sum(sb.Sum(PEAKS, more=PEAKS), more=PEAKS)
    with pytest.raises(ValueError, match="give a wider one"):
        sb.Baseline((0, 1000), 0.01, 1.0)
