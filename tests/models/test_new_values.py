"""Knowledge and signs hold through `replace`, maps, `Joint.models` and peak tables."""

import numpy as np
import pytest

import spinbound as sb
from spinbound import reference

FID = sb.Acquisition(sb.uniform(256, 1e-3), 0.1)
PAIR = sb.Peaks([1, 1], [100.0, 107.0], [20.0, 30.0])
VOIGT = sb.Peaks(1.0, [100.0, 140.0], [20.0, -2.0], gaussian=[-5.0, 50.0])
BASIS = sb.Basis.from_lines({"A": [(1, 0, 50)], "B": [(1, 0, -90)]}, FID)


@pytest.mark.filterwarnings("ignore:.*stored as tied together")
@pytest.mark.parametrize(
    "model",
    [
        PAIR.tie("amplitude", ratio=True),
        PAIR.link("amplitude", to="scale", value=1.0, slope=1.0),
        PAIR.tie("amplitude", ratio=True).tie("amplitude"),
        sb.Joint({"a": PAIR}).tie("a.amplitude", ratio=True).models["a"],
    ],
    ids=["ratio", "link", "tied twice", "from a Joint"],
)
def test_equal_ratios_are_kept_like_any_other(model, tmp_path):
    sb.write_peaks(tmp_path / "peaks.csv", model, FID)
    for each in model, sb.read_peaks(tmp_path / "peaks.csv", FID):
        with pytest.raises(ValueError, match="break the ratio tie or link"):
            each.replace(amplitude=[1, 5])
        with pytest.raises(ValueError, match="break the ratio tie or link"):
            sb.crlb_map(each, FID, {"amplitude": [[1, 1], [1, 5]]})
        assert each.replace({"amplitude[1]": 5}).amplitude.tolist() == [5, 5]


def test_a_plain_tie_takes_any_differences(tmp_path):
    sb.write_peaks(tmp_path / "peaks.csv", PAIR.tie("amplitude"), FID)
    for model in PAIR.tie("amplitude"), sb.read_peaks(tmp_path / "peaks.csv", FID):
        assert model.replace(amplitude=[1, 5]).amplitude.tolist() == [1, 5]


@pytest.mark.parametrize(
    ("model", "key", "value"),
    [
        (VOIGT, "decay[0]", -1.0),
        (VOIGT, "decay[0]", 0.0),
        (VOIGT, "gaussian[1]", 0.0),
        (VOIGT, "gaussian[1]", -1.0),
        (PAIR.tie("decay"), "decay[1]", 5.0),
        (PAIR.link("decay", to="heat", value=0.0, slope=1.0), "heat", -25.0),
        (sb.Joint({"a": VOIGT}), "a.decay[0]", -1.0),
        (sb.Metabolites(BASIS, 1.0, 5.0, gaussian=0.0), "decay", -1.0),
        (sb.Metabolites(BASIS, 1.0, 5.0).add_peaks(VOIGT), "peaks.gaussian[1]", -1.0),
    ],
)
def test_no_new_value_makes_a_line_only_grow(model, key, value):
    with pytest.raises(ValueError, match="must be positive"):
        model.replace({key: value})
    with pytest.raises(ValueError, match="must be positive"):
        sb.crlb_map(model, FID, {key: [40.0, value]})


def test_a_voigt_line_may_have_one_negative_rate():
    changed = VOIGT.replace(decay=[-1.0, 3.0], gaussian=[9.0, -1.0])
    sweeps = {"decay[0]": [-1.0, 3.0], "gaussian[0]": [9.0, -1.0]}
    grid = sb.crlb_map(changed, FID, sweeps, together=True)
    np.testing.assert_allclose(grid.std["decay"][0], sb.crlb(changed, FID).std["decay"])


def test_a_map_refuses_what_a_pseudo_dimension_lacks():
    series = sb.Acquisition([sb.Schedule([0.0, 0.1, 0.3], pseudo=True), *FID.schedules], 0.1)
    line = sb.Peaks(1.0, [[0, 100]], [[5, 20]], gaussian=1.0)
    for key in "frequency[0,0]", "gaussian[:,0]":
        with pytest.raises(ValueError, match="does not depend"):
            sb.crlb_map(line, series, {key: [0, 5]})
    for model, key in (line, "frequency"), (sb.Joint({"a": line}), "a.frequency"):
        with pytest.raises(ValueError, match="0 in a pseudo dimension"):
            sb.crlb_map(model, series, {key: [[[0, 100]], [[-5, 100]]]})
        assert sb.crlb_map(model, series, {key: [[[0, 100]], [[0, 90]]]}).shape == (2,)


@pytest.mark.parametrize(
    "know",
    [
        lambda m, b: m.fix(f"{b}phase"),
        lambda m, b: m.tie(f"{b}decay", ratio=True),
        lambda m, b: m.prior(f"{b}decay", 0.1, mean=25.0).limit(f"{b}decay", 1.0),
        lambda m, b: m.link(f"{b}frequency", to="t", value=3.0, slope=[2, -1]).prior("t", 0.001),
    ],
    ids=["fix", "tie", "prior", "link"],
)
def test_the_models_of_a_joint_keep_what_was_said_of_it(know):
    models = know(sb.Joint({"a": PAIR, "b": PAIR}, share="amplitude"), "b.").models
    for name, alone in ("a", PAIR), ("b", know(PAIR, "")):
        assert repr(models[name]) == repr(alone)
        ours, theirs = sb.crlb(models[name], FID), sb.crlb(alone, FID)
        assert ours.names == theirs.names
        np.testing.assert_allclose(ours.fisher, theirs.fisher, rtol=1e-12)


def test_what_is_shared_is_known_in_each_model():
    linked = PAIR.link("frequency", to="t", value=3.0, slope=[2, -1])
    joint = sb.Joint({"a": linked.tie("decay", ratio=True), "b": linked}, ["decay", "phase", "t"])
    b = joint.fix("a.phase").replace({"a.t": 4.0}).models["b"]
    alone = linked.tie("decay", ratio=True).fix("phase").replace(t=4.0)
    assert repr(b) == repr(alone)
    np.testing.assert_allclose(sb.crlb(b, FID).fisher, sb.crlb(alone, FID).fisher, rtol=1e-12)


@pytest.mark.parametrize(
    "feature",
    [
        lambda *given: sb.sigma_from_snr(*given, 10),
        lambda *given: sb.sigma_from_peak_snr(*given, 10),
        reference.signal,
        reference.jacobian,
        reference.fisher,
        reference.fisher_literal,
    ],
)
def test_what_takes_one_acquisition_refuses_a_list(feature):
    with pytest.raises(TypeError, match="one Acquisition"):
        feature(PAIR, [FID, FID])


def test_the_literal_sums_refuse_other_models():
    with pytest.raises(TypeError, match="for Peaks, not Metabolites"):
        reference.fisher_literal(sb.Metabolites(BASIS, 1.0, 5.0), FID)
