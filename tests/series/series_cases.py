"""Series made with NumPy alone, so that they share no code with what fits them."""

import numpy as np

import spinbound as sb

DELAYS = np.array([0.0, 0.03, 0.06, 0.1, 0.15, 0.22, 0.3, 0.4])
F1, F2 = np.array([-310.0, 120.0, 405.0, 135.0]), np.array([-220.0, 40.0, 250.0, 52.0])
RATES, SIZES = np.array([3.0, 5.0, 8.0, 1.5]), np.array([1.0, 0.7, 1.2, 0.9])
# The fourth peak overlaps the second, and is not on the list.
LISTED = sb.Peaks(1.0, np.c_[F1, F2][:3], 30.0, labels=["G2N-H", "A5N-H", "K9N-H"])
INCREMENTS, DIRECT = sb.uniform(32, 1e-3, hypercomplex=True), sb.uniform(64, 1e-3)


def experiment(values=DELAYS, sigma=None, scans=1):
    first = sb.Schedule(values, scans, pseudo=True)
    return sb.Acquisition([first, INCREMENTS, DIRECT], sigma, recycle=1.5)


def rows(intensity, t1):
    """The cos and sin FIDs of points with these intensities, (points, peaks), and times."""
    t2, turns = DIRECT.times, 2 * np.pi * np.outer(t1, F1)
    direct = np.exp((2j * np.pi * F2 - 35) * t2 + 0.4j) * np.cos(np.pi * 8 * t2)
    sizes = SIZES * intensity * np.exp(-20 * t1)[:, None]
    return np.stack([(sizes * f(turns)) @ direct.T for f in (np.cos, np.sin)], 1).reshape(-1, 64)


def noisy(data, sigma, seed=0):
    noise = np.random.default_rng(seed).standard_normal((*data.shape, 2)) @ [1, 1j]
    return data + sigma * noise


def planes(intensity, sigma=0.02, seed=0):
    """Data for intensities of shape (planes, peaks)."""
    return noisy(np.array([rows(each, INCREMENTS.times[:, 0]) for each in intensity]), sigma, seed)


def decays(delays=DELAYS):
    return np.exp(-np.outer(delays, RATES))


def on_points(schedule, sigma=0.02, seed=0):
    """Data for a schedule of delays and increments."""
    scans = np.repeat(schedule.scans, 2)[:, None]
    return noisy(rows(decays(schedule.times[:, 0]), schedule.times[:, 1]), sigma / scans**0.5, seed)


def assert_within(values, truth, std):
    assert np.abs((values - truth) / std).max() < 3.5
