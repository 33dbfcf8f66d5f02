import numpy as np
import pytest

import spinbound as sb
from spinbound.cli.main import main

TIMES = 1e-3 * np.arange(64)
RUN = sb.Acquisition(sb.uniform(64, 1e-3), sigma=0.1)
# The first line stands alone. The second has a neighbour, too faint for a search of this run.
LINES = sb.Peaks([1.0, 1.0, 0.09], [-300.0, 120.0, 126.0], 20.0)


def test_a_search_that_misses_a_line_has_the_errors_of_its_forecast():
    known = LINES.fix("amplitude[2]", "frequency[2]", "decay[2]", "phase")
    errors = sb.forecast(known, RUN, "amplitude[:2]")
    clean = np.exp(np.outer(TIMES, 2j * np.pi * LINES.frequency[:, 0] - 20)) @ LINES.amplitude
    noises = np.random.default_rng(5).normal(0, 0.1, (12, 64, 2)) @ [1, 1j]
    listed = sb.Peaks(1.0, [-300.0, 120.0], 30.0)
    found = [sb.relax(clean + noise, RUN, start=listed).model.amplitude[:2] for noise in noises]
    actual = np.sqrt(np.mean((np.abs(found) - 1) ** 2, axis=0))
    assert errors.relax_std == pytest.approx(actual, rel=0.4)
    assert errors.bound_std == pytest.approx(sb.crlb(known, RUN).std["amplitude"][:2])
    assert actual[1] > 2 * errors.bound_std[1]
    assert "error of 1 target, amplitude[1]" in " ".join(errors.table().notes)


@pytest.mark.filterwarnings("ignore:the residual is")
def test_the_pilots_excess_and_noise_are_carried_over():
    acq = sb.Acquisition([sb.uniform(32, 1e-3, hypercomplex=True), sb.uniform(32, 1e-3)])
    peak, rng = sb.Peaks(1.0, [[100.0, -50.0]], 30.0), np.random.default_rng(0)
    data = sb.signal(peak, acq) * rng.normal(1, 0.2, (64, 1)) + rng.normal(0, 0.01, (64, 32))
    pilot = sb.fit(peak, acq, data, errors="jackknife")
    errors = sb.forecast(pilot, acq, "decay[:,0]", runs=2)
    assert errors.fit_std == pytest.approx(pilot.std["decay"][:, 0])
    assert errors.relax_std >= errors.fit_std > 2 * errors.bound_std


@pytest.mark.parametrize(
    ("target", "message"),
    [("phase", "is for amplitude, frequency"), (len, "no derived"), ("decay[0]", "is fixed")],
)
def test_what_no_search_gives_is_refused(target, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sb.forecast(LINES.fix("decay[0]"), RUN, target)


def test_the_command_gives_each_peak_its_own_excess(tmp_path, capsys):
    template, table = tmp_path / "hsqc.toml", tmp_path / "peaks.csv"
    dimension = "[[dimension]]\npoints = 32\ndwell = 1e-3\n"
    template.write_text(f"{dimension}hypercomplex = true\n{dimension}")
    acq = sb.Acquisition([sb.uniform(32, 1e-3, hypercomplex=True), sb.uniform(32, 1e-3)], 0.1)
    sb.write_peaks(table, sb.Peaks(1.0, [[100.0, -250.0], [-200.0, 200.0]], 30.0), acq)
    header, first, second = table.read_text().splitlines()
    table.write_text(f"std_over_bound,{header}\n1,{first}\n3,{second}\n")
    words = "--points 12 --target decay[:,0] --max-sidelobe 1 --forecast 2"
    assert main(["design", str(table), "--template", str(template), *words.split()]) == 0
    rows = [line.split() for line in capsys.readouterr().out.split("Forecast")[1].splitlines()]
    ratios = [float(row[-2]) / float(row[-3]) for row in rows[3:5]]
    assert ratios == pytest.approx([1, 3], rel=0.1)
