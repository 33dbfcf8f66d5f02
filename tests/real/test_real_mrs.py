"""`quantify` against the fitting challenge's truth and LCModel's tables."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import spinbound as sb

bench = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "bench" / "mrs.py")))


@pytest.fixture(scope="module")
def basis(folder):
    return bench.challenge_basis(folder / "mrs")


@pytest.fixture(scope="module")
def challenge(folder, basis):
    def run(name):
        data, acquisition, water = bench.challenge(folder / "mrs", name)
        return sb.quantify(data, acquisition, basis, water=water, water_mM=bench.CHALLENGE_WATER)

    return run


def test_the_sets_with_truth(folder, challenge):
    rows = []
    for name, truth in bench.truths(folder / "mrs").items():
        q = challenge(name)
        rows += [(q.concentration[n] - truth[n], q.std[n], truth[n]) for n in bench.SUMS]
    error, std, truth = np.abs(rows).T
    assert np.median(error / truth) <= 0.03
    assert np.mean(error < 2 * std) >= 0.85


def test_the_creatine_check_agrees_with_its_first_points(folder, challenge):
    """Its name says 10 mM. FSL-MRS's test of the same files expects 10.78 ± 0.1."""
    data, acquisition, water = bench.challenge(folder / "mrs", "Cr_10mM_test_water_scaling")
    lines = sb.Peaks([25, 17], acquisition.hz([3.027, 3.913]), 15)
    methyl = sb.fit(lines, acquisition, data, region=acquisition.hz([2.5, 4.4])).model.amplitude[0]
    expected = bench.CHALLENGE_WATER * (methyl / 3) / (abs(water[0]) / 2)
    found = challenge("Cr_10mM_test_water_scaling").concentration["Cr+PCr"]
    assert found == pytest.approx(expected, rel=0.02)
    assert found == pytest.approx(10.78, abs=0.1)


def test_simulated_macromolecules_warn_and_widen_the_errors(folder):
    """This set's lines show no wide wings, and yet its concentrations come out 30% too high."""
    data, acquisition, water = bench.challenge(folder / "mrs", "dataset4")
    basis, truth = bench.challenge_basis(folder / "mrs"), bench.truths(folder / "mrs")["dataset4"]
    bare = basis[[name for name in basis.labels if name != "Mac"]]
    with pytest.warns(sb.SpinboundWarning, match=r"concentrations may be \d\d% too high"):
        q = sb.quantify(data, acquisition, bare, water=water, water_mM=bench.CHALLENGE_WATER)
    for name in bench.SUMS:
        assert abs(q.concentration[name] - truth[name]) < 2 * q.std[name]


@pytest.mark.parametrize("number", [22, 23, 27])
def test_eddy_currents_water_and_lipids_fit_to_the_noise(challenge, number):
    assert challenge(f"dataset{number}").misfit < 1.15


@pytest.mark.parametrize("name", bench.BRAINS)
def test_ratios_agree_with_lcmodel(folder, name):
    data, acquisition, basis, water = bench.brain(folder / "mrs", name)
    q = sb.quantify(data, acquisition, basis, water=water)
    theirs = bench.lcmodel_ratios(folder / "mrs", name)
    for sums, tolerance in zip(bench.RATIOS, (0.05, 0.08, 0.10, 0.15), strict=True):
        assert q.ratio[sums] == pytest.approx(theirs[sums], rel=tolerance), sums


def test_strong_macromolecules_that_the_basis_lacks_warn(folder, basis):
    data, acquisition, water = bench.challenge(folder / "mrs", "dataset1")
    bare = basis[[name for name in basis.labels if name != "Mac"]]
    with pytest.warns(sb.SpinboundWarning, match="too high"):
        sb.quantify(data, acquisition, bare, water=water)


def test_32_coils_beat_equal_weights(folder):
    data = sb.read(folder / "mrs/water_32_coils/water.nii.gz", separate=True).data[0]
    phased = np.exp(-1j * np.angle(data[:, 5])) @ data
    # The water lasts to the end, so the noise is taken from the far parts of the spectrum.
    ours, plain = (
        abs(fid[5]) / np.median(np.abs(np.fft.fft(fid * np.hanning(2048))[512:-512]))
        for fid in (sb.combine_coils(data), phased)
    )
    assert ours > 1.1 * plain
