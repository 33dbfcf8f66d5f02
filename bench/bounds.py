"""Bounds and maps beside NumPy. Each call builds its model from fresh arrays.

"Real" settings are hypercomplex NUS with one phase for all peaks. Name parts to run only those.
"""

import sys
import time
from functools import partial

import numpy as np
from scipy.linalg import lapack

import spinbound as sb
from baselines import Dense, Hypercomplex3D, OnePhase, PlainSeparable, Separable
from harness import describe_machine, race, seconds, show
from workloads import fresh, grid, nus_2d, nus_3d, peak_arrays

BEST = "best separable NumPy"
COUPLING = 25.0  # Hz, in the direct dimension


def one_phase(count, ndim=2, coupling=None):
    """Return a function like `Peaks`. Its tie is made once, as the rivals' set-up is."""
    doublets = None if coupling is None else np.eye(ndim)[[-1]] * coupling
    tied = sb.Peaks(*peak_arrays(count, ndim), coupling=doublets).tie("phase")

    def model(amplitude, frequency, decay, phase):
        return tied.replace(amplitude=amplitude, frequency=frequency, decay=decay, phase=phase)

    return model


def one_bound(title, acquisition, count, rivals, model=sb.Peaks):
    def ours(amplitude, frequency, decay, phase):
        return sb.crlb(model(amplitude, frequency, decay, phase), acquisition).std["decay"]

    functions = {"spinbound": ours} | {name: rival(acquisition) for name, rival in rivals.items()}
    works = {name: fresh(f, count, acquisition.ndim) for name, f in functions.items()}
    for work in works.values():
        np.testing.assert_allclose(work(0), works["spinbound"](0), rtol=1e-7)
    show(title, race(works))


def two_swept(model, acquisition, side, *arrays):
    sweeps = {"frequency[1,0]": np.linspace(-900, 900, side)}
    sweeps["decay[0,0]"] = np.linspace(10, 60, side)
    return sb.crlb_map(model(*arrays), acquisition, sweeps)


def all_swept(model, acquisition, side, *arrays):
    sweeps = {"frequency[:,0]": arrays[1][:, 0] + np.linspace(-900, 900, side)[:, None]}
    sweeps["decay[:,0]"] = np.linspace(10, 60, side)
    return sb.crlb_map(model(*arrays), acquisition, sweeps)


def map_times(model, acquisition, rival, count, side, others):
    """The rival goes point by point, so its time is that of one bound times the points."""
    arrays = amplitude, frequency, decay, phase = peak_arrays(count)
    ours = two_swept(model, acquisition, side, *arrays).std["decay"]
    frequency[1, 0], decay[0, 0] = -900, 60
    np.testing.assert_allclose(ours[0, -1], rival(amplitude, frequency, decay, phase), rtol=1e-7)
    works = {"spinbound": partial(two_swept, model, acquisition, side), **others, BEST: rival}
    times = race({name: fresh(work, count) for name, work in works.items()})
    times[BEST] *= side**2
    return times


def small():
    plane = grid(512, 1024)
    rivals = {BEST: Separable, "plain separable NumPy": PlainSeparable, "dense Jacobian": Dense}
    one_bound("One bound, 12 peaks, 1024 x 512", plane, 12, rivals)


def maps():
    plane, nus, real = grid(512, 1024), nus_2d(), one_phase(12)
    others = {"with every peak swept": partial(all_swept, sb.Peaks, plane, 100)}
    show(
        "100 x 100 map, 12 peaks, 1024 x 512",
        map_times(sb.Peaks, plane, Separable(plane), 12, 100, others),
    )
    others = {
        "with every peak swept": partial(all_swept, real, nus, 100),
        "the complex map above": partial(two_swept, sb.Peaks, plane, 100),
    }
    show(
        "Real 100 x 100 map, 12 peaks, 1024 x 128",
        map_times(real, nus, OnePhase(nus), 12, 100, others),
    )


def real_maps():
    nus, doublets, protein = nus_2d(), one_phase(12, coupling=COUPLING), one_phase(150)
    show(
        "Real 100 x 100 map, 12 doublets",
        map_times(doublets, nus, OnePhase(nus, COUPLING), 12, 100, {}),
    )
    others = {"one bound": lambda *arrays: sb.crlb(protein(*arrays), nus)}
    show("Real 20 x 20 map, 150 peaks", map_times(protein, nus, OnePhase(nus), 150, 20, others))


def large():
    one_bound("One bound, 150 peaks, 1024 x 512", grid(512, 1024), 150, {BEST: Separable})
    one_bound("3-D hypercomplex NUS, 150 peaks, 800 x 1024", nus_3d(), 150, {BEST: Hypercomplex3D})


def real():
    doublets = {BEST: partial(OnePhase, coupling=COUPLING)}
    one_bound("Real, 12 peaks, 1024 x 128", nus_2d(), 12, {BEST: OnePhase}, one_phase(12))
    one_bound("Real, 150 doublets", nus_2d(), 150, doublets, one_phase(150, coupling=COUPLING))
    one_bound("Real 3-D, 150 peaks, 800 x 1024", nus_3d(), 150, {BEST: OnePhase}, one_phase(150, 3))


def huge():
    model, acquisition = one_phase(1000, 3)(*peak_arrays(1000, 3)), nus_3d(600)
    fisher = np.array(sb.crlb(model, acquisition).fisher).T

    start = time.perf_counter()
    factor, failed = lapack.dpotrf(fisher, lower=1, clean=0, overwrite_a=1)
    assert not failed
    assert not (lapack.dtrtri(factor, lower=1, overwrite_c=1)[1])
    alone = time.perf_counter() - start
    ours = seconds(lambda _: sb.crlb(model, acquisition))
    show("Real 3-D, 1,000 peaks, 600 x 1024", {"spinbound": ours, "dpotrf and dtrtri": alone})


if __name__ == "__main__":
    describe_machine()
    parts = {part.__name__: part for part in (small, maps, real_maps, large, real, huge)}
    for name in sys.argv[1:] or parts:
        parts[name]()
