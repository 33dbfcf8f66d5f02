"""Each way to state the noise, against its definition."""

import numpy as np
import pytest

import spinbound as sb
from oracle import line, plane, random_peaks


def test_obers_db():
    assert sb.sigma_from_db(-20) == pytest.approx(0.1)


@pytest.mark.parametrize("hypercomplex", [False, True])
def test_manssons_snr(hypercomplex):
    peaks = random_peaks(4, 2).replace({"amplitude[0]": 0}).fix("amplitude[1]").tie("decay")
    acquisition = plane(sigma=None, hypercomplex=hypercomplex)
    sigma = sb.sigma_from_snr(peaks, acquisition, 25)
    assert np.mean(abs(sb.signal(peaks, acquisition)) ** 2) / (2 * sigma**2) == pytest.approx(25)


def test_the_snr_of_a_peak_is_what_a_spectrum_shows():
    # The tall peak lies on a point of the spectrum, and the other is too weak to matter.
    peaks = sb.Peaks([3, 1e-6], [[12.5, 6.25], [0, 0]], 4, labels=["tall", "weak"])
    rows = sb.uniform(64, 0.02, hypercomplex=True, scans=np.linspace(1, 8, 64))
    acquisition = sb.Acquisition([rows, sb.uniform(256, 0.02)])
    sigma = sb.sigma_from_peak_snr(peaks, acquisition, 40)

    def spectrum(data):
        real = np.fft.fft(data, axis=1).real
        return np.fft.fft(real[::2] + 1j * real[1::2], axis=0).real

    clean = sb.signal(peaks, acquisition)
    noise = [
        sb.simulate(peaks, acquisition.replace(sigma=sigma), seed) - clean for seed in range(8)
    ]
    assert spectrum(clean).max() / np.std([spectrum(n) for n in noise]) == pytest.approx(
        40, rel=0.01
    )
    for weak in (1, "weak"):
        assert sb.sigma_from_peak_snr(peaks, acquisition, 40, weak) == pytest.approx(sigma / 3e6)


@pytest.mark.parametrize("function", [sb.sigma_from_snr, sb.sigma_from_peak_snr])
def test_a_zero_signal_or_ratio_is_refused(function):
    with pytest.raises(ValueError, match="signal is zero"):
        function(sb.Peaks(0, 1, 1), line(), 10)
    with pytest.raises(ValueError, match="snr is 0"):
        function(sb.Peaks(1, 1, 1), line(), 0)


@pytest.mark.parametrize("joined", [False, True])
def test_the_snr_of_a_series_is_that_of_its_shortest_delay(joined):
    delays = np.array([0.4, 0.05, 0.2, 0.1])
    rows, direct = sb.uniform(8, 0.02, scans=2), sb.uniform(64, 0.02)
    series = [sb.Schedule(delays, pseudo=True), rows]
    if joined:
        times = [(delay, t) for delay in delays for t in rows.times[:, 0]]
        series = [sb.Schedule(times, 2, pseudo=[True, False])]
    peaks = sb.Peaks(1, [[0, 3, 5]], [[10, 4, 6]])
    first = sb.Peaks(np.exp(-10 * 0.05), [[3, 5]], [[4, 6]])
    assert sb.sigma_from_peak_snr(peaks, sb.Acquisition([*series, direct]), 40) == pytest.approx(
        sb.sigma_from_peak_snr(first, sb.Acquisition([rows, direct]), 40)
    )
