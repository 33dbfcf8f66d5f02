"""The time that a design takes, what it gains, and how near the optimum it provably is."""

import numpy as np

import spinbound as sb
from harness import describe_machine, duration, seconds
from workloads import SIGMA, peak_arrays


def candidates(grid):
    return sb.Acquisition(
        [sb.uniform(grid, 5e-4, hypercomplex=True), sb.uniform(1024, 1e-4)], SIGMA
    )


def time_design(title, count, acquisition, budget, **options):
    """Design a NUS schedule for the indirect decay rates, with new peaks on each call."""
    plans = []

    def work(i):
        peaks = sb.Peaks(*peak_arrays(count, acquisition.ndim, seed=i))
        arguments = {"max_sidelobe": 1, "progress": False} | options
        plans.append(sb.design(peaks, acquisition, budget, "decay[:,:-1]", 1, **arguments))

    taken = duration(seconds(work))
    plan = plans[0]
    figures = f"{plan.gain:7.3f}{plan.efficiency:12.4f}{plan.sidelobe:10.2f}"
    print(f"{title:<44}{taken:>9}{figures}", flush=True)


def poisson_gap_gains(count, acquisition, budget, draws=1000):
    peaks = sb.Peaks(*peak_arrays(count))
    first, direct = acquisition.schedules

    def variances(schedule):
        return sb.crlb(peaks, sb.Acquisition([schedule, direct], SIGMA)).std["decay"][:, 0] ** 2

    even = variances(first.replace(scans=budget / len(first)))
    drawn = (
        sb.poisson_gap(budget, first.grid, first.dwell, seed=seed, hypercomplex=True)
        for seed in range(draws)
    )
    return np.array([1 / np.mean(variances(schedule) / even) for schedule in drawn])


if __name__ == "__main__":
    describe_machine()
    plane, cube = candidates(256), candidates((48, 128))
    print(f"\n{'design':<44}{'time':>9}{'gain':>7}{'efficiency':>12}{'sidelobe':>10}")
    time_design("20 peaks, 64 of 256", 20, plane, 64)
    time_design("  the worst case", 20, plane, 64, criterion="worst")
    time_design("  the determinant", 20, plane, 64, criterion="determinant")
    time_design("  sidelobes under 0.3", 20, plane, 64, max_sidelobe=0.3)
    time_design("  17 models", 20, plane, 64, spread={"frequency": 10.0, "decay": 8.0})
    time_design("122 peaks, 64 of 256", 122, plane, 64)
    time_design("3-D, 50 peaks, 300 of 48 x 128", 50, cube, 300)
    time_design("  sidelobes under 0.3", 50, cube, 300, max_sidelobe=0.3)

    gains = poisson_gap_gains(20, plane, 64)
    print(
        f"\n{len(gains):,} Poisson-gap schedules for the first case gain {np.median(gains):.3f} "
        f"in the median, and {gains.max():.3f} at best."
    )
