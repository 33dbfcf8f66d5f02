"""Fits beside NMR-EsPy, pyAMARES and lmfit, from the same start: their times, values and errors.

Install them with the `rivals` extra, in an environment of their own: pyAMARES needs pandas below 3.
"""

import contextlib
import importlib.util
import io
import logging
import tempfile
import warnings
from pathlib import Path

import numpy as np

import spinbound as sb
from harness import describe_machine, duration, race
from workloads import grid, peak_arrays

# Each function returns work(i), which gives the fitted decays and their errors, (F, R) each.


def spinbound(start, acquisition, data):
    unknown_noise = acquisition.replace(sigma=None)

    def work(i):
        fit = sb.fit(start, unknown_noise, data)
        return fit.model.decay, fit.std["decay"]

    return work


def nmrespy(start, acquisition, data):
    from nmrespy import ExpInfo
    from nmrespy.nlp import nonlinear_programming

    ndim = acquisition.ndim
    info = ExpInfo(ndim, [1 / float(s.dwell[0]) for s in acquisition.schedules], [0.0] * ndim)
    theta = np.column_stack([start.amplitude, start.phase, start.frequency, start.decay])

    def work(i):
        result = nonlinear_programming(
            info, data, theta, phase_variance=False, output_mode=None, max_iterations=500
        )
        return result.x[:, -ndim:], result.errors[:, -ndim:]

    return work


def lmfit(start, acquisition, data):
    """With its default of numerical derivatives, on a separable signal."""
    import lmfit

    theta = np.column_stack([start.amplitude, start.phase, start.frequency, start.decay])
    parameters = lmfit.create_params(**{f"p{i}": value for i, value in enumerate(theta.flat)})
    ndim = acquisition.ndim

    def residual(parameters):
        p = np.reshape([parameter.value for parameter in parameters.values()], theta.shape)
        rates = 2j * np.pi * p[:, 2 : 2 + ndim] - p[:, -ndim:]
        factors = [np.exp(s.times * rates[:, r]) for r, s in enumerate(acquisition.schedules)]
        left = p[:, 0] * np.exp(1j * p[:, 1]) * (factors[0] if ndim == 2 else 1)
        return (left @ factors[-1].T - data).view(float).ravel()

    def work(i):
        fitted = lmfit.minimize(residual, parameters).params.values()
        both = np.reshape([(p.value, p.stderr) for p in fitted], (*theta.shape, 2))[:, -ndim:]
        return both[..., 0], both[..., 1]

    return work


def pyAMARES(start, acquisition, data):
    import pyAMARES

    mhz, count = 100.0, len(start)
    rows = {
        "amplitude": (start.amplitude, '"(0,"'),
        "chemicalshift": (start.frequency[:, 0] / mhz, '"(-100,100)"'),
        "linewidth": (start.decay[:, 0] / np.pi, '"(0,"'),
        "phase": (np.degrees(start.phase), '"(-360,360)"'),
        "g": (np.zeros(count), '"(0,1)"'),
    }
    lines = [
        ["Index", *(f"P{chr(65 + k)}" for k in range(count))],
        ["Initial Values", *[""] * count],
    ]
    lines += [[name, *map(str, values)] for name, (values, _) in rows.items()]
    lines += [["Bounds", *[""] * count], *([name, *[b] * count] for name, (_, b) in rows.items())]
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "prior.csv"
        table.write_text("\n".join(",".join(line) for line in lines))
        width = 1 / acquisition.schedules[0].dwell[0]
        problem = pyAMARES.initialize_FID(data, str(table), MHz=mhz, sw=width, deadtime=0.0)

    def work(i):
        fit = pyAMARES.fitAMARES(problem, problem.initialParams, method="leastsq", ifplot=False)
        table = fit.result_multiplets
        return tuple(np.pi * table[[name]].to_numpy(float) for name in ("LW(Hz)", "sd(Hz)"))

    return work


def compare(title, count, acquisition, tools):
    amplitude, frequency, decay, phase = peak_arrays(count, acquisition.ndim)
    data = sb.simulate(sb.Peaks(amplitude, frequency, decay, phase), acquisition, seed=0)
    start = sb.Peaks(amplitude * 1.03, frequency + 0.3, decay * 0.97, phase + 0.03)
    present = [tool for tool in tools if importlib.util.find_spec(tool.__name__)]
    with contextlib.redirect_stdout(io.StringIO()):
        works = {tool.__name__: tool(start, acquisition, data) for tool in present}
        times, results = race(works, rounds=2), {name: work(0) for name, work in works.items()}
    ours, errors = results["spinbound"]
    print(f"\n{title:<34}{'time':>9}{'ratio':>9}  decays differ by   their errors over ours")
    for name, (theirs, their_errors) in results.items():
        ratios = their_errors / errors
        print(
            f"  {name:<32}{duration(times[name]):>9}{times[name] / times['spinbound']:>9,.0f}"
            f"{np.abs((theirs - ours) / errors).max():>12.1e} sigma"
            f"{ratios.min():>12.3f} to {ratios.max():.3f}"
        )
    for tool in (tool for tool in tools if tool not in present):
        print(f"  {tool.__name__} is not installed")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    describe_machine()
    compare("12 peaks, 2048 points", 12, grid(2048), [spinbound, nmrespy, pyAMARES, lmfit])
    compare("12 peaks, 256 x 64 points", 12, grid(64, 256), [spinbound, nmrespy, lmfit])
