"""Sums of models, and baselines."""

import numpy as np
import pytest

import spinbound as sb

ACQ = sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.05)
PEAKS = sb.Peaks([1.0, 2.0], [-100, 60], 20).tie("decay")


def test_a_sum_of_peaks_is_the_longer_list():
    acq = sb.Acquisition([sb.uniform(8, 1e-3, hypercomplex=True), sb.uniform(32, 1e-3)], sigma=0.1)
    rows = {"amplitude": [1, 2], "frequency": [[50, -90], [-120, 200]], "decay": [[9, 20], [30, 8]]}
    first, second = ({name: value[k : k + 1] for name, value in rows.items()} for k in (0, 1))
    total = sb.Sum(sb.Peaks(**first), other=sb.Peaks(**second, coupling=[[40, 0]]))
    whole = sb.Peaks(**rows, coupling=[[0, 0], [40, 0]])
    assert sb.signal(total, acq) == pytest.approx(sb.signal(whole, acq))
    std, expected = sb.crlb(total, acq).std, sb.crlb(whole, acq).std["decay"]
    assert np.vstack([std["decay"], std["other.decay"]]) == pytest.approx(expected)


def test_peaks_on_a_baseline():
    t = ACQ.schedules[0].times[:, 0]
    hump = (3 + 2j) * np.exp(2j * np.pi * 20 * t - (150 * t) ** 2)
    data = sb.simulate(PEAKS, ACQ, seed=0) + hump
    fit = sb.fit(sb.Sum(PEAKS, baseline=sb.Baseline((-300, 300), 40, std=50)), ACQ, data)
    assert fit.reduced_chi_squared == pytest.approx(1, abs=0.2)
    assert (np.abs(fit.model.amplitude - [1, 2]) < 3 * fit.std["amplitude"]).all()
    assert (fit.std["amplitude"] > sb.crlb(PEAKS, ACQ).std["amplitude"]).all()
    assert sb.signal(fit.model.others["baseline"], ACQ) == pytest.approx(hump, abs=0.2)
    assert "baseline.amplitude" in str(fit)


def test_bad_parts():
    with pytest.raises(ValueError, match="name what to add"):
        sb.Sum(PEAKS)
    with pytest.raises(ValueError, match="new name"):
        sb.Sum(sb.Sum(PEAKS, more=PEAKS), more=PEAKS)
    with pytest.raises(ValueError, match="give a wider one"):
        sb.Baseline((0, 1000), 0.01, 1.0)


@pytest.mark.parametrize("coupling", [[7, 0], [[[7, 3]], [[0, 12]]]])
@pytest.mark.parametrize("echoes", [False, True])
def test_peaks_added_to_a_basis_keep_their_couplings(coupling, echoes):
    basis = sb.Basis.from_lines({"Cr": [(3, 0, -207)]}, ACQ)
    assert "Cr" in basis
    lines = sb.Peaks([1, 2], [-400, 90], 5, coupling=coupling)
    acq, t2, fade = ACQ, None, 1
    if echoes:
        basis, t2, fade = [basis] * 2, 0.1, np.exp([[-0.3], [-1]])
        acq = sb.Acquisition([sb.Schedule([0.03, 0.1], pseudo=True), *ACQ.schedules], 0.05)
    alone = sb.Metabolites(basis, 1, 10, t2=t2)
    both = alone.add_peaks(lines, t2)
    added = sb.signal(both, acq) - sb.signal(alone, acq)
    assert added == pytest.approx(fade * sb.signal(lines, ACQ))
    std = sb.crlb(both, acq).std["peaks.coupling"]
    assert ((std > 0) == (lines.coupling > 0)).all()


@pytest.mark.parametrize("phase", [0.0, 0.6])
@pytest.mark.parametrize("joint", [False, True])
def test_a_sum_gets_the_indirect_phase_that_its_data_show(phase, joint):
    acq = sb.Acquisition([sb.uniform(16, 2e-3, hypercomplex=True), sb.uniform(32, 1e-3)], 0.02)

    def model(**more):
        first, second = (sb.Peaks(1, [hz], 20, **more) for hz in ([100, 50], [-100, 250]))
        total = sb.Sum(first, b=second)
        return sb.Joint({"w": first, "x": total}) if joint else total

    each = [acq] * (1 + joint)
    fit = sb.fit(model(), each, sb.simulate(model(indirect_phase=phase), each, seed=1))
    found = (fit.model.models["x"] if joint else fit.model).parameters
    assert found["b.frequency"][0] == pytest.approx([-100, 250], abs=0.1)
    assert found.get("b.indirect_phase", [[0]])[0][0] == pytest.approx(phase, abs=0.02)
