"""compare and scans_needed."""

import numpy as np
import pytest
from design_cases import plane, scattered, with_first, with_scans

import spinbound as sb

PEAKS, ACQUISITION = scattered(3), plane(64, dwell=2e-3)
USUAL = ["uniform", "truncated", "exponential", "Poisson-gap"]


def rates(acquisition, model=PEAKS):
    return sb.crlb(model, acquisition).std["decay"][:, 0]


@pytest.fixture(scope="module")
def comparison():
    own = {
        "drawn": sb.poisson_gap(20, 64, 2e-3, seed=5, scans=2),
        "off": sb.exponential(16, 0.1, 9),
    }
    return sb.compare(PEAKS, ACQUISITION, 16, "decay[:,0]", 1, schedules=own, max_sidelobe=0.35)


def test_every_row_has_the_same_scans_and_its_own_bounds(comparison):
    names = [*USUAL, "drawn", "off", "optimal", "low-sidelobe"]
    table = comparison.table()
    assert table["schedule"] == names
    assert table["points"] == [64, 16, 16, 16, 20, 16, 16, 16]
    even = rates(with_scans(ACQUISITION, 0.25))
    for row, name in enumerate(names):
        acquisition = comparison.acquisitions[name]
        assert acquisition.schedules[0].scans.sum() == pytest.approx(16)
        assert acquisition.hypercomplex == (True, False)
        ratios = (rates(acquisition) / even) ** 2
        assert comparison.gain[name] == pytest.approx(1 / ratios.mean())
        assert (table["best"][row], table["worst"][row]) == pytest.approx(
            (min(ratios), max(ratios))
        )
        np.testing.assert_allclose(comparison.target_table()[name], rates(acquisition))
        np.testing.assert_allclose(comparison.bounds[name].std["decay"][:, 0], rates(acquisition))
        spread = sb.point_spread(acquisition.schedules[0], dwell=2e-3)
        assert comparison.sidelobe[name] == pytest.approx(spread.sidelobe, abs=0.01)


def test_the_designed_rows_are_what_design_gives(comparison):
    assert max(comparison.gain, key=comparison.gain.get) == "optimal"
    plan = sb.design(PEAKS, ACQUISITION, 16, "decay[:,0]", 1, max_sidelobe=0.35)
    np.testing.assert_array_equal(comparison.plan.scans, plan.scans)
    assert comparison.gain["low-sidelobe"] == plan.gain


def test_the_usual_schedules_have_their_shapes(comparison):
    places = {name: comparison.acquisitions[name].schedules[0].increments for name in USUAL[1:]}
    assert places["truncated"][:, 0].tolist() == list(range(16))
    matched = sb.exponential(16, 0.126, PEAKS.decay[:, 0].mean(), dwell=2e-3).increments
    assert abs(np.median(places["exponential"]) - np.median(matched)) <= 1
    assert places["exponential"][0] == places["Poisson-gap"][0] == 0


@pytest.mark.parametrize(
    "candidates",
    [
        sb.uniform((6, 8), 8e-3, hypercomplex=True),
        sb.poisson_gap(48, (10, 10), 5e-3, seed=0),
        sb.Schedule(np.random.default_rng(0).uniform(0, 0.05, (48, 2))),
    ],
    ids=["grid", "part of a grid", "off grid"],
)
@pytest.mark.parametrize(("options", "size"), [({}, 12), ({"points": 47}, 47)])
def test_any_candidates_and_several_scans_per_point(candidates, options, size):
    acquisition = sb.Acquisition([candidates, sb.uniform(64, 1e-4)], 0.1)
    found = sb.compare(scattered(2, 3), acquisition, 200, "amplitude", phase_cycle=2, **options)
    for name in USUAL[1:]:
        scans = found.acquisitions[name].schedules[0].scans
        assert (len(scans), scans.sum()) == (size, 200)
        assert np.ptp(scans) <= 2
        assert found.gain[name] < found.gain["optimal"]


def test_a_schedule_that_loses_a_target_is_shown_as_such():
    first = {"first": sb.uniform(1, 2e-3)}
    found = sb.compare(PEAKS, plane(12), 4, "decay[:,0]", 1, schedules=first)
    assert found.gain["first"] == 0
    assert "undetermined" in str(found)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"schedules": [sb.uniform(4, 1.0)]}, TypeError, "must map names"),
        ({"schedules": {"optimal": sb.uniform(4, 1.0)}}, ValueError, "cannot use the name optimal"),
        ({"schedules": {"mine": sb.uniform((2, 2), 1.0)}}, ValueError, "has 2 dimensions"),
        ({"points": 3}, ValueError, "allow 8 to 16"),
    ],
)
def test_compare_refuses(options, error, words):
    with pytest.raises(error, match=words):
        sb.compare(PEAKS, ACQUISITION, 16, "decay[:,0]", 2, **options)


@pytest.mark.parametrize("model", [PEAKS, PEAKS.prior("decay", std=0.03)], ids=["plain", "prior"])
@pytest.mark.parametrize("cycle", [1, 8])
def test_the_scans_needed_are_just_enough(model, cycle):
    needed = sb.scans_needed(model, ACQUISITION, "decay[:,0]", 0.02, phase_cycle=cycle)
    each = needed.scans // 64
    assert needed.acquisition.schedules[0].scans.tolist() == [each] * 64
    assert each % cycle == 0
    assert rates(needed.acquisition, model).max() <= 0.02
    assert rates(with_scans(ACQUISITION, each - cycle), model).max() > 0.02
    assert str(needed).startswith(f"{needed.scans} scans needed: {each} at each of 64 points")


def test_a_plan_needs_fewer_scans_by_its_gain():
    plan = sb.design(PEAKS, ACQUISITION, 1000, "decay[0,0]", max_sidelobe=1)
    even, planned = (
        sb.scans_needed(PEAKS, acquisition, "decay[0,0]", 1e-4, relative=True)
        for acquisition in (ACQUISITION, plan.acquisition)
    )
    assert even.scans / planned.scans == pytest.approx(plan.gain, rel=0.005)
    assert rates(planned.acquisition)[0] == pytest.approx(1e-4 * PEAKS.decay[0, 0], rel=1e-3)


def test_a_precision_per_target_and_one_that_a_single_scan_gives():
    targets = ["frequency[0,0]", lambda p: p["amplitude"][0] / p["amplitude"][1]]
    table = sb.scans_needed(PEAKS, ACQUISITION, targets, [1.0, 1e-4]).table()
    assert table["reached"][1] == pytest.approx(1e-4, rel=0.01)
    assert sb.scans_needed(PEAKS, ACQUISITION, "decay", 1e3).scans == 64


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"std": 0}, "must be positive"),
        ({"std": [1, 2]}, "there are 3 targets"),
        ({"std": 1e-12}, "do not give decay"),
        ({"acquisition": ACQUISITION.replace(sigma=None)}, "no sigma"),
        ({"acquisition": with_first(ACQUISITION, sb.uniform(1, 1.0))}, "no number of scans"),
        ({"model": PEAKS.replace(phase=0), "target": "phase", "relative": True}, "is zero"),
    ],
)
def test_scans_needed_refuses(changes, words):
    arguments = {"model": PEAKS, "acquisition": ACQUISITION, "target": "decay[:,0]", "std": 0.1}
    with pytest.raises(ValueError, match=words):
        sb.scans_needed(**arguments | changes)


@pytest.mark.parametrize("max_scans", [1, 2])
def test_every_row_adds_to_what_was_measured(max_scans):
    done = ACQUISITION.schedules[0][:10]
    own = {"on": sb.uniform(8, 2e-3, start=0.04), "off": sb.exponential(8, 0.1, 9, start=1e-4)}
    arguments = (PEAKS, ACQUISITION, 16, "decay[:,0]", max_scans)
    result = sb.compare(*arguments, measured=done, schedules=own)
    even = rates(with_scans(ACQUISITION, 0.25 + (np.arange(64) < 10)))
    for name, acquisition in result.acquisitions.items():
        schedule = acquisition.schedules[0]
        assert schedule.scans.sum() == pytest.approx(26)
        assert (schedule.times[:10] == done.times).all()
        assert name in ("uniform", *own) or schedule.scans.max() <= max_scans
        assert result.gain[name] == pytest.approx(1 / np.mean((rates(acquisition) / even) ** 2))
    plan = sb.design(*arguments, measured=done, max_sidelobe=1)
    assert result.gain["optimal"] == pytest.approx(plan.gain)
    assert "16 scans, after 10 measured" in str(result)


def test_counts_may_be_whole_floats():
    assert len(sb.poisson_gap(0.25 * 64, 64.0, 1.0, seed=np.float32(1))) == 16
    whole, floats = (
        sb.compare(PEAKS, ACQUISITION, n(16), "decay", n(4), points=n(8), seed=n(1))
        for n in (int, float)
    )
    assert str(floats) == str(whole)
