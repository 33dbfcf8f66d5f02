"""The published tables and equations."""

import csv
import runpy
from pathlib import Path

import numpy as np
import pytest

import spinbound as sb
from oracle import line

EXAMPLE = Path(__file__).parents[2] / "examples" / "ober_tables.py"
# The variances printed in Tables 1 and 2 of Ober, Lin, Ye and Ward, "Achievable accuracy of
# parameter estimation for multidimensional NMR experiments", J. Magn. Reson. 157 (2002).
OBER = Path(__file__).with_name("ober2002-tables.csv")


def test_all_112_entries_of_ober():
    with OBER.open() as file:
        printed = {row.pop("parameter"): row for row in csv.DictReader(file)}
    example = runpy.run_path(str(EXAMPLE))
    ratios = [
        variance / float(printed[name][column.replace("|", "").replace(" ", "_")])
        for column, schedules in (example["TABLE_1"] | example["TABLE_2"]).items()
        for name, variance in example["variances"](schedules).items()
    ]
    assert len(ratios) == 112
    np.testing.assert_allclose(ratios, 1, rtol=1e-3)


@pytest.mark.parametrize(
    ("decay", "ratio"),
    [((0.00343, 0.008), 2.313), ((0.00343, 0.00713), 2.067), ((0.0025, 0.008), 2.962)],
)
def test_the_ratios_of_manssons_table(decay, ratio):
    acquisition = sb.Acquisition([sb.uniform(1024, 1.0), sb.uniform(512, 1.0)], 1.0)
    first, second = sb.crlb(sb.Peaks(1, [[0.1, 0.2]], [decay]), acquisition).std["decay"][0]
    assert second / first == pytest.approx(ratio, rel=0.01)


def test_nings_blocks_as_written():
    rng = np.random.default_rng(0)
    acquisition, t = line(sigma=0.2), 0.02 * np.arange(48)
    basis = rng.normal(size=(3, 48)) + 1j * rng.normal(size=(3, 48))
    a, d = np.array([1.0, 0.4, 2.0]), np.array([0.3, 0.5, 0.9])
    z = (basis * np.exp(-t / d[:, None])).T
    da = z * t[:, None] / d**2 @ np.diag(a)
    zh, dah, factor = z.conj().T, da.conj().T, 2 / (2 * 0.2**2)

    bound = sb.crlb(sb.Metabolites(basis, a, 1 / d, phase=0.7), acquisition)
    to_d = np.concatenate([np.ones(4), -1 / d**2])  # our decay is 1/d
    ours = bound.fisher * np.outer(to_d, to_d)
    amplitudes, phase, decays = slice(0, 3), 3, slice(4, 7)
    for block, equation in [
        (ours[amplitudes, amplitudes], (zh @ z).real),  # 64
        (ours[decays, decays], (dah @ da).real),  # 65
        (ours[phase, phase], (a @ zh @ z @ a).real),  # 66
        (ours[amplitudes, decays], (zh @ da).real),  # 67
        (ours[amplitudes, phase], -(zh @ z @ a).imag),  # 68
        (ours[decays, phase], -(dah @ z @ a).imag),  # 69
    ]:
        np.testing.assert_allclose(block, factor * equation, rtol=1e-10)


def test_nings_equation_8_is_attained_by_a_shrunken_amplitude():
    model, acquisition = sb.Peaks(2.0, 3.0, 1.0).fix("phase", "frequency", "decay"), line(sigma=2.0)
    shape = sb.signal(model, acquisition) / 2.0
    estimates = [
        0.8
        * np.vdot(shape, sb.simulate(model, acquisition, seed)).real
        / np.vdot(shape, shape).real
        for seed in range(4000)
    ]
    bound = sb.crlb(model, acquisition).biased(bias=-0.2 * 2.0, gradient=-0.2)
    assert np.mean((np.array(estimates) - 2.0) ** 2) == pytest.approx(bound[0, 0], rel=0.05)


def test_nings_equation_8_as_written():
    bound = sb.crlb(sb.Peaks(2.0, 3.0, 1.0), line())
    rng = np.random.default_rng(0)
    b, gradient = rng.normal(size=4), rng.normal(size=(4, 4))  # of truth less estimate
    gain = np.eye(4) - gradient
    expected = np.outer(b, b) + gain @ np.linalg.inv(bound.fisher) @ gain.T
    np.testing.assert_allclose(bound.biased(-b, -gradient), expected, rtol=1e-10)
    np.testing.assert_allclose(bound.biased(), bound.covariance, atol=1e-15)
    with pytest.raises(ValueError, match=r"gradient has shape \(2, 2\)"):
        bound.biased(0, np.eye(2))
