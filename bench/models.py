"""Each model's bound on the compiled core, beside its NumPy twin."""

import numpy as np

import spinbound as sb
from harness import describe_machine, race, show
from spinbound import reference
from workloads import SIGMA, grid, peak_arrays


def cases():
    rng = np.random.default_rng(0)
    plane, voxel = grid(512, 1024), grid(2048)
    gaps = plane.schedules[1][np.r_[8:400, 450:1024]]
    bases = np.exp(2j * np.pi * rng.uniform(0, 1, (4, 18, 6, 1)) * np.arange(2048)).sum(axis=2)
    echo_times = sb.Schedule([0.03, 0.08, 0.144, 0.288], pseudo=True)
    peaks = sb.Peaks(*peak_arrays(12))
    amplitude, frequency, decay, _ = peak_arrays(4, 1)
    train = sb.EchoTrain(amplitude, frequency[:, 0], decay[:, 0], 1e3, 2.0, centre=0.014)
    return {
        "Voigt with dead time and a gap, 12 peaks, 966 x 512": (
            sb.Peaks(*peak_arrays(12), gaussian=200.0),
            plane.replace(schedules=[plane.schedules[0], gaps]),
        ),
        "Hypercomplex, tied and with priors, 12 peaks, 1024 x 512": (
            peaks.tie("phase").prior("decay", 2.0),
            plane.replace(schedules=[sb.uniform(512, 5e-4, hypercomplex=True), plane.schedules[1]]),
        ),
        "Coloured noise, 12 peaks, 1024 x 512": (peaks, plane.replace(noise_ar=[0.6, -0.2])),
        "Echo train with temperature and scale, 4 lines, 256 x 31": (
            train.link("frequency", to="temperature", value=298, slope=-50).tie(
                "amplitude", ratio=True
            ),
            sb.Acquisition([sb.uniform(31, 0.03), sb.uniform(256, 1e-4, start=1e-3)], SIGMA),
        ),
        "Basis of 18 with shifts, 2048 points": (sb.Metabolites(bases[0], 1, 15, shift=0), voxel),
        "The same with a basis for each of 4 echo times": (
            sb.Metabolites(bases, 1, 15, shift=0, t2=0.2),
            sb.Acquisition([echo_times, *voxel.schedules], SIGMA),
        ),
    }


def compare(title, model, acquisition):
    models = [model.replace(decay=model.decay * (1 + i / 100)) for i in range(16)]

    def twin(i):
        return np.sqrt(np.linalg.inv(reference.fisher(models[i % 16], acquisition)).diagonal())

    np.testing.assert_allclose(sb.crlb(model, acquisition).std["amplitude"][0], twin(0)[0], 1e-7)
    works = {
        "spinbound": lambda i: sb.crlb(models[i % 16], acquisition).std["decay"],
        "NumPy twin": twin,
    }
    show(title, race(works, rounds=1))


if __name__ == "__main__":
    describe_machine()
    for title, case in cases().items():
        compare(title, *case)
