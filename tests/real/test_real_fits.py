"""Fits of real data against published ones, and the loop from a pilot to a schedule."""

import numpy as np
import pytest

import spinbound as sb

# Real lines are not quite of the model's shape, and a fit may say so.
imperfect = pytest.mark.filterwarnings("ignore:the residual is:spinbound.SpinboundWarning")


@imperfect
def test_andrographolide_frequencies_agree_with_nmr_espy(script, folder):
    regions = list(script("andrographolide").compare(folder))
    offsets = np.concatenate([differences["Hz"] for _, _, differences in regions])
    assert len(offsets) == 22
    assert np.abs(offsets).max() < 0.2


def test_xenon_agrees_with_pyamares_within_the_errors(script, folder):
    amares = script("amares")
    with pytest.warns(sb.SpinboundWarning, match="residual"):  # the padding has no noise
        result = amares.fit_xenon(folder)
    theirs = amares.published(folder / amares.XENON_RESULT)
    for name, (values, errors) in amares.summary(result).items():
        assert round(values[0], 3) == theirs[name][0]  # the amplitudes have one digit
        assert (np.abs(values - theirs[name]) < errors)[1:].all(), name


def test_phosphorus_values_and_errors_agree_with_pyamares(script, folder):
    amares = script("amares")
    path = folder / amares.PHOSPHORUS_RESULT
    theirs, their_errors = amares.published(path), amares.published(path, amares.ERRORS)
    ours = amares.summary(amares.fit_phosphorus(folder))
    assert len(ours) == 11
    for name, (values, errors) in ours.items():
        assert (np.abs(values - theirs[name]) < their_errors[name]).all(), name
        assert errors == pytest.approx(their_errors[name], rel=0.02), name


def test_nqr_line_is_found_at_three_carriers(script, folder):
    nqr = script("nqr")
    lines = [frequency for _, frequency, _ in nqr.sweep(folder).values()]
    assert lines == pytest.approx([83.5675e6] * 3, abs=2e3)
    assert [data.shape == acquisition.shape for data, acquisition in nqr.echoes(folder)] == [
        True
    ] * 2


def test_the_noise_of_one_fid_matches_the_scatter_between_repeats(script, folder):
    estimates, scatter = script("noise").compare(folder)
    assert estimates.mean() == pytest.approx(scatter, rel=0.1)


def test_a_quarter_of_the_trosy_gives_its_strong_peaks_within_the_errors(script, folder):
    loop = script("loop")
    full, plan, sparse, _ = loop.loop(folder)
    assert plan.acquisition.shape[0] == full.acquisition.shape[0] // 4
    scores = loop.scores(full, sparse, sb.crlb(full.model, plan.acquisition).std)
    assert scores.size >= 30
    # The root mean square of 30 unit normals exceeds 1.4 once in a thousand times.
    assert np.sqrt(np.mean(scores**2)) < 1.4
    assert np.mean(np.abs(scores) < 3) >= 0.95
