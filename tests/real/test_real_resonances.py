"""Searches in real spectra: listed positions, multiplets, and a partial peak list."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import spinbound as sb

# Real lines are not quite of the model's shape, and a fit may say so.
pytestmark = pytest.mark.filterwarnings("ignore::spinbound.SpinboundWarning")


def test_every_listed_position_of_ubiquitin_is_found(folder):
    path = folder / "nmr2d" / "ubiquitin_sofast"
    found = sb.read(path)
    acquisition = found.acquisition
    listed = sb.read_peaks(path / "derived_peaks.list", acquisition, linewidth=20)
    fit = sb.relax(found.data, acquisition, region=acquisition.hz([[0, 6.0], [0, 10.5]])[:, -1])
    gaps = np.abs(acquisition.ppm(fit.model.frequency) - acquisition.ppm(listed.frequency)[:, None])
    apart = (gaps > [0.15, 0.02]).any(axis=2)
    assert fit.converged
    assert np.count_nonzero(~apart[linear_sum_assignment(apart)]) == 83


def test_h12_is_one_triplet_of_doublets(script, folder):
    model = script("resonances").h12(folder).model
    assert model.coupling.shape == (1, 1, 3)
    assert model.coupling.ravel() == pytest.approx([6.8, 6.8, 1.7], abs=0.15)


def test_methyls_are_single_rows_with_a_carbon_coupling(script, folder):
    resonances = script("resonances")
    fit = resonances.methyls(folder)
    strongest = np.argsort(-np.abs(fit.model.amplitude / fit.std["amplitude"]))[:10]
    assert resonances.resolved_couplings(fit, 0)[strongest] == pytest.approx(36, rel=0.1)


def test_listed_amides_of_synuclein_stay_in_their_places(script, folder):
    resonances = script("resonances")
    listed, fit = resonances.synuclein(folder, region=(7.7, 8.06))
    own, ppm = slice(len(listed)), fit.acquisition.ppm
    assert fit.model.labels[own] == listed.labels
    moved = np.abs(ppm(fit.model.frequency[own]) - ppm(listed.frequency))[:, 1:]
    assert (moved < [0.1, 0.02]).all()
    assert fit.sigma == pytest.approx(343, rel=0.25)
    assert len(listed) == 3
    assert resonances.resolved_couplings(fit, 2)[own] == pytest.approx(7, abs=2)
