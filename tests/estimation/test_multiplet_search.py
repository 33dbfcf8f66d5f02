"""One row for each resonance."""

import numpy as np
import pytest

import spinbound as sb

FID = sb.Acquisition(sb.uniform(1024, 2e-3), 0.01, nuclei=["1H"])


def search(peaks, acquisition=FID, seed=0):
    data = sb.simulate(peaks, acquisition, seed)
    return sb.relax(data, acquisition.replace(sigma=None), lineshape="multiplet")


@pytest.mark.parametrize(
    "couplings", [[7.0], [7.0, 7.0], [11.0, 4.0], [7.0, 7.0, 7.0], [9.0, 9.0, 2.5]], ids=str
)
def test_a_first_order_multiplet_is_one_row(couplings):
    found = search(sb.Peaks(1.0, 40.0, 3.0, 0.5, coupling=[[couplings]]))
    assert len(found.model) == 1
    assert found.model.coupling.ravel() == pytest.approx(couplings, abs=0.05)
    assert abs(found.model.amplitude - 1) < 3.5 * found.std["amplitude"]
    assert sum(name.startswith("coupling") for name in found.names) == len(set(couplings))


@pytest.mark.parametrize(
    ("amplitudes", "gap"), [([1.0, 0.5], 7.0), ([1.0, -1.0], 7.0), ([1.0, 1.0], 45.0)]
)
def test_unequal_opposite_and_distant_lines_are_no_doublet(amplitudes, gap):
    found = search(sb.Peaks(amplitudes, [40.0, 40.0 + gap], 3.0))
    assert found.model.frequency.ravel() == pytest.approx([40, 40 + gap], abs=0.02)
    assert not found.model.coupling.any()


def test_sixty_amide_doublets(bench_script):
    rows, relative, scores = bench_script("multiplets").trial(0)
    assert 58 <= rows <= 62
    assert np.median(relative) < 0.02
    assert np.mean(scores < 2) >= 0.9


def test_an_echo_train_has_no_couplings():
    with pytest.raises(ValueError, match="no couplings"):
        sb.relax(np.ones(1024, complex), FID, lineshape="multiplet", centre=0.1)


def test_a_doublet_on_the_limit_becomes_two_peaks(monkeypatch):
    from spinbound.picking import multiplets

    pair, merge = sb.Peaks(1.0, [40.0, 62.0], 20.0), multiplets._merge

    def merged_once(picker, r):  # as if an earlier round had seen the lines closer together
        family = picker.lines.family
        if len(picker.lines) == 2 and not done:
            family.largest, family.high = 2 * family.largest, 2 * family.high
            done.append(merge(picker, r))
            family.largest, family.high = family.largest / 2, family.high / 2
        return False

    done = []
    monkeypatch.setattr(multiplets, "_merge", merged_once)
    found = search(pair)
    assert done == [True]
    assert found.model.frequency.ravel() == pytest.approx([40, 62], abs=0.1)
