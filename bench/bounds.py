"""Bounds and maps beside NumPy. Each call builds its model from fresh arrays."""

import numpy as np

import spinbound as sb
from baselines import Dense, Hypercomplex3D, PlainSeparable, Separable
from harness import describe_machine, race, show
from workloads import fresh, grid, nus_3d, peak_arrays


def one_bound(title, acquisition, count, rivals):
    def ours(amplitude, frequency, decay, phase):
        return sb.crlb(sb.Peaks(amplitude, frequency, decay, phase), acquisition).std["decay"]

    functions = {"spinbound": ours} | {name: rival(acquisition) for name, rival in rivals.items()}
    works = {name: fresh(f, count, acquisition.ndim) for name, f in functions.items()}
    for work in works.values():
        np.testing.assert_allclose(work(0), works["spinbound"](0), rtol=1e-7)
    show(title, race(works))


def bound_map(acquisition, count=12, side=100):
    offsets, rates = np.linspace(-900, 900, side), np.linspace(10, 60, side)
    separable = Separable(acquisition)

    def ours(*arrays):
        sweeps = {"frequency[1,0]": offsets, "decay[0,0]": rates}
        return sb.crlb_map(sb.Peaks(*arrays), acquisition, sweeps).std["decay"]

    def point_by_point(amplitude, frequency, decay, phase):
        frequency, decay, out = frequency.copy(), decay.copy(), np.empty((side, side, count, 2))
        for i, j in np.ndindex(side, side):
            frequency[1, 0], decay[0, 0] = offsets[i], rates[j]
            out[i, j] = separable(amplitude, frequency, decay, phase)
        return out

    def all_peaks_move(amplitude, frequency, decay, phase):
        sweeps = {"frequency[:,0]": frequency[:, 0] + offsets[:, None], "decay[:,0]": rates}
        return sb.crlb_map(sb.Peaks(amplitude, frequency, decay, phase), acquisition, sweeps)

    np.testing.assert_allclose(ours(*peak_arrays(count)), point_by_point(*peak_arrays(count)), 1e-7)
    works = {
        "spinbound": fresh(ours, count),
        "spinbound, with every peak swept": fresh(all_peaks_move, count),
        "best separable NumPy, point by point": fresh(point_by_point, count),
    }
    show(f"{side} x {side} map, {count} peaks, 1024 x 512", race(works))


if __name__ == "__main__":
    describe_machine()
    plane = grid(512, 1024)
    separables = {"best separable NumPy": Separable, "plain separable NumPy": PlainSeparable}
    one_bound("One bound, 12 peaks, 1024 x 512", plane, 12, separables | {"dense Jacobian": Dense})
    bound_map(plane)
    one_bound("One bound, 150 peaks, 1024 x 512", plane, 150, separables)
    one_bound(
        "3-D hypercomplex NUS, 150 peaks, 800 x 1024",
        nus_3d(),
        150,
        {"best separable NumPy": Hypercomplex3D},
    )
