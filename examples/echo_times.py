"""Choose the echo times at which 128 scans measure three metabolites and their T2 best.

The lines are simplified, at 3 T. Lactate's doublet turns with the echo time, so each echo time has
a basis of its own.
"""

import numpy as np

import spinbound as sb

MHZ, CARRIER_PPM, LACTATE_J = 127.8, 4.65, 6.93
echo_times = sb.uniform(30, dwell=0.01, start=0.02, pseudo=True)
acquisition = sb.Acquisition([echo_times, sb.uniform(1024, dwell=5e-4)], sigma=15.0)


def basis(echo_time):
    def line(protons, ppm, offset=0.0):
        return protons, 2 * np.pi * offset * echo_time, (ppm - CARRIER_PPM) * MHZ + offset

    lines = {
        "NAA": [line(3, 2.01)],
        "Cr": [line(3, 3.03), line(2, 3.91)],
        "Lac": [line(1.5, 1.31, -LACTATE_J / 2), line(1.5, 1.31, LACTATE_J / 2)],
    }
    return sb.Basis.from_lines(lines, acquisition)


model = sb.Metabolites(
    [basis(echo_time) for echo_time in echo_times.times[:, 0]],
    amplitude=[12.0, 8.0, 1.0],
    decay=16.0,
    t2=[0.28, 0.16, 0.24],
)

# The T2 are what is being measured, so the plan has to hold for other values of them.
plan = sb.design(
    model, acquisition, budget=128, target=["amplitude", "t2"], phase_cycle=8, spread={"t2": 0.05}
)
print(plan, plan.bound, sep="\n\n")
