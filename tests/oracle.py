"""Independent answers: the signal from its definition, and bounds from numerical derivatives."""

import itertools
import re

import numpy as np

import spinbound as sb


def peaks_signal(peaks, acquisition):
    """The formula of docs/mathematics.md, value by value."""
    axes = [
        [
            list(zip(times, parts, strict=True))
            for times in s.times
            for parts in itertools.product(
                *[("cos", "sin") if h else ("exp",) for h in s.hypercomplex]
            )
        ]
        for s in acquisition.schedules
    ]
    values = []
    for rows in itertools.product(*axes):
        z = peaks.amplitude * np.exp(1j * peaks.phase)
        for r, (t, part) in enumerate(itertools.chain(*rows)):
            angle = 2 * np.pi * peaks.frequency[:, r] * t
            wave = np.exp(1j * angle)
            if part != "exp":
                wave = getattr(np, part)(angle + peaks.indirect_phase[:, r])
            wave = wave * np.cos(np.pi * np.atleast_3d(peaks.coupling)[:, r] * t).prod(axis=1)
            t = 0 if acquisition.constant_time[r] else t
            z = z * wave * np.exp(-peaks.decay[:, r] * t - peaks.gaussian[:, r] * t**2)
        values.append(z.sum())
    return np.reshape(values, acquisition.shape)


def value_of(model, name):
    group, *index = re.split(r"[\[,\]]", name.rstrip("]"))
    return float(model.parameters[group][tuple(map(int, index))])


def numerical_jacobian(model, acquisition, names, step=1e-3):
    """Fourth-order differences of the signal. `replace` carries tied parameters along."""
    columns = []
    for name in names:
        value = value_of(model, name)
        h = step * (value if name.endswith("t2") or "t2[" in name else 1)
        f = [sb.signal(model.replace({name: value + i * h}), acquisition) for i in (-2, -1, 1, 2)]
        columns.append((8 * (f[2] - f[1]) - (f[3] - f[0])) / (12 * h))
    return np.stack(columns, axis=-1)


def noise_covariance(acquisition):
    """Of the direct axis, over sigma², from the filter's impulse response."""
    direct = acquisition.schedules[-1]
    if acquisition.noise_ar is None:
        return np.eye(direct.rows)
    response = np.zeros(4000, complex)
    for n in range(len(response)):
        past = enumerate(acquisition.noise_ar[:n], 1)
        response[n] = (n == 0) + sum(a * response[n - j] for j, a in past)
    places = direct.increments[:, 0]
    lag = places[:, None] - places
    table = np.array([np.vdot(response[: 4000 - k], response[k:]) for k in range(lag.max() + 1)])
    return np.where(lag >= 0, table[abs(lag)], table[abs(lag)].conj()) / table[0].real


def fisher_of(jacobian, acquisition):
    """Re(Jᴴ C⁻¹ J), with the dense covariance C."""
    weighted = np.einsum("mn,...np->...mp", np.linalg.inv(noise_covariance(acquisition)), jacobian)
    for axis, s in enumerate(acquisition.schedules):
        scans = np.repeat(s.scans, s.rows // len(s))
        weighted = weighted * scans.reshape(-1, *[1] * (jacobian.ndim - axis - 1))
    size = jacobian.shape[-1]
    product = jacobian.reshape(-1, size).conj().T @ weighted.reshape(-1, size)
    return product.real / acquisition.sigma**2


def numerical_fisher(model, acquisition, names):
    return fisher_of(numerical_jacobian(model, acquisition, names), acquisition)


def assert_same_information(actual, expected, tolerance):
    """Compare Fisher matrices entry by entry, each relative to its two diagonal entries."""
    scale = np.sqrt(np.diag(expected))
    assert (np.abs(actual - expected) <= tolerance * np.outer(scale, scale)).all()


def random_peaks(count, ndim, seed=0, **options):
    """Peaks for times of up to about a second, which suits the steps above."""
    rng = np.random.default_rng(seed)
    return sb.Peaks(
        rng.uniform(0.5, 2, count) * rng.choice([-1, 1], count),
        rng.uniform(-20, 20, (count, ndim)),
        rng.uniform(0.5, 4, (count, ndim)),
        rng.uniform(-3, 3, count),
        **options,
    )


def plane(rows=12, points=24, sigma=0.1, hypercomplex=False, **options):
    schedules = [sb.uniform(rows, 0.02, hypercomplex=hypercomplex), sb.uniform(points, 0.02)]
    return sb.Acquisition(schedules, sigma, **options)


def line(points=48, sigma=0.1, **options):
    return sb.Acquisition([sb.uniform(points, 0.02)], sigma, **options)
