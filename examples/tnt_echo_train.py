"""Relative bounds for the four TNT lines of Adalbjörnsson and Jakobsson, on 256 x 31 points.

The lines are those of their Table 1, with time counted in samples. The paper does not give the
rest, so we assume: echoes mu = 300 samples apart, 22 samples of dead time, the echo's top at
t_sp = 150, zero phases, and white noise of sigma = 0.1 beside the strongest line's amplitude of 1.
"""

import numpy as np

import spinbound as sb

lines = sb.EchoTrain(
    amplitude=[0.16, 1.00, 0.54, 0.61],
    frequency=[0.201, 0.074, 0.022, -0.146],
    decay=np.array([0.00, 11.52, 0.68, 3.38]) * 1e-3,
    gaussian=np.array([0.23, 0.00, 0.00, 0.00]) * 1e-3,
    echo_decay=np.array([0.18, 0.26, 0.22, 0.22]) * 1e-3,
    centre=150,
)
acquisition = sb.Acquisition([sb.uniform(31, dwell=300), sb.uniform(256, 1, start=22)], sigma=0.1)

# The paper's parameter vector: one temperature, one scale, and each line's three rates.
# The slopes, in cycles per sample and kelvin, are assumed too.
model = (
    lines.link(
        "frequency", to="temperature", value=298, slope=[-7e-4, -6e-4, -6e-4, -5e-4], unit="K"
    )
    .tie("amplitude", ratio=True)
    .fix("phase")
)
bound = sb.crlb(model, acquisition)

print("Bound in % of the value", *(f"line {k + 1}" for k in range(4)), sep="  ")
for symbol, name in (("beta", "decay"), ("gamma", "gaussian"), ("eta", "echo_decay")):
    cells = (f"{100 * x:6.2f}" if np.isfinite(x) else "     -" for x in bound.relative[name])
    print(f"{f'{symbol} ({name})':<23}", *cells, sep="  ")
print(f"scale: {100 * bound.relative['amplitude'][0]:.2f}%")
print(f"temperature: {bound.std['temperature']:.4f} K")
