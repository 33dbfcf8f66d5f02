"""A whole fit of 12 peaks on 1024 x 512 points, beside one FFT of the data and beside SciPy."""

import tracemalloc

import numpy as np
from scipy.optimize import least_squares

import spinbound as sb
from harness import describe_machine, duration, race, seconds, show
from workloads import grid, peak_arrays


def case(acquisition, seed, frequency_too=False):
    """Data, and start values up to 3% off: frequencies by 3% of a linewidth, or of themselves."""
    rng = np.random.default_rng(seed)
    truth = peak_arrays(12, 2, seed)
    start = [x * (1 + rng.uniform(-0.03, 0.03, x.shape)) for x in truth]
    if not frequency_too:
        start[1] = truth[1] + rng.uniform(-0.03, 0.03, truth[1].shape) * truth[2] / np.pi
    return start, sb.simulate(sb.Peaks(*truth), acquisition, seed)


def dense(start, acquisition, data):
    """SciPy's least_squares with the analytic Jacobian, which takes 600 MB here."""
    t1, t2 = (schedule.times[:, 0] for schedule in acquisition.schedules)
    count = len(start[0])

    def factors(x):
        amplitude, phase, frequency, decay = np.split(x, [count, 2 * count, 4 * count])
        poles = (2j * np.pi * frequency - decay).reshape(count, 2)
        first = np.exp(np.outer(poles[:, 0], t1) + 1j * phase[:, None])
        return amplitude[:, None], first, np.exp(np.outer(poles[:, 1], t2))

    def residual(x):
        amplitude, first, second = factors(x)
        return ((amplitude * first).T @ second - data).ravel().view(float)

    def jacobian(x):
        amplitude, first, second = factors(x)
        line = amplitude * first
        pairs = [(first, second), (1j * line, second)]
        for unit in (2j * np.pi, -1):
            left = np.stack([line * t1, line], 1).reshape(2 * count, -1)
            right = np.stack([second, second * t2], 1).reshape(2 * count, -1)
            pairs.append((unit * left, right))
        left, right = (np.vstack(side) for side in zip(*pairs, strict=True))
        return (left[:, :, None] * right[:, None, :]).reshape(6 * count, -1).view(float).T

    x = np.concatenate([start[0], start[3], start[1], start[2]], axis=None)
    return least_squares(residual, x, jacobian, x_scale="jac").x[2 * count : 4 * count]


def main():
    describe_machine()
    known = grid(512, 1024)
    near, far = ([case(known, seed, too) for seed in range(4)] for too in (False, True))

    def fitter(cases, sigma=known.sigma, fresh=False):
        kept = known.replace(sigma=sigma)

        def work(i):
            start, data = cases[i % 4]
            return sb.fit(sb.Peaks(*start), kept.replace() if fresh else kept, data)

        return work

    works = {
        "numpy.fft.fft2": lambda i: np.fft.fft2(near[i % 4][1]),
        "fit": fitter(near),
        "fit, a new acquisition each time": fitter(near, fresh=True),
        "fit, sigma unknown": fitter(near, sigma=None),
        "fit, frequencies 3% of themselves off": fitter(far),
    }
    for i in range(4):
        first, second = (each(i) for each in (works["fit"], fitter(far)))
        assert first.converged
        assert abs(second.chi_squared - first.chi_squared) < 0.01
    times = race(works)
    show("12 peaks, 1024 x 512, from a start 3% off", times, ours="numpy.fft.fft2")

    start, data = near[0]
    tracemalloc.start()
    result = works["fit"](0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"  NumPy memory beyond the data: {peak / data.nbytes:.2f} copies of them")

    found = []
    slow = seconds(lambda i: found.append(dense(start, known, data)))
    gap = np.abs(found[0].reshape(-1, 2) - result.model.frequency) / result.std["frequency"]
    print(
        f"  scipy.optimize.least_squares, dense Jacobian: {duration(slow)}, "
        f"{slow / times['fit']:,.0f} times the fit; they agree to {gap.max():.1g} standard errors"
    )


if __name__ == "__main__":
    main()
