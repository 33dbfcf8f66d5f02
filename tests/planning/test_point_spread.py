"""The point-spread function, and the designs that keep its sidelobes low."""

import numpy as np
import pytest
from design_cases import HSQC, plane, scattered

import spinbound as sb
from spinbound.planning.optimiser.cost import SidelobePenalty
from spinbound.spectra.point_spread import PointSpreadGrid


@pytest.mark.parametrize(
    "schedule",
    [
        sb.poisson_gap(12, 40, 1e-3, seed=0, start=3e-4, scans=np.arange(12)),
        sb.poisson_gap(10, (6, 8), (1e-3, 2e-3), seed=0, hypercomplex=True),
        sb.exponential(12, 0.05, 40.0),
        sb.Schedule(np.random.default_rng(0).random((5, 2))),
    ],
    ids=["weighted", "two dimensions", "off grid", "off grid in two"],
)
def test_it_is_the_plain_sum(schedule):
    spread = sb.point_spread(schedule)
    offsets = np.stack(np.meshgrid(*spread.frequency, indexing="ij"), axis=-1)
    total = np.exp(2j * np.pi * offsets @ schedule.times.T) @ schedule.scans
    np.testing.assert_allclose(spread.magnitude, abs(total) / schedule.scans.sum(), atol=1e-11)


@pytest.mark.parametrize(
    ("schedule", "sidelobe"),
    [
        (sb.uniform(256, 1e-3), 0.2172),  # the first ripple of sin(x)/x
        (sb.uniform((32, 64), 1e-3), 0.2172),
        (sb.Schedule(np.linspace(0, 1, 200)), 0.2172),
        (sb.uniform(256, 1e-3)[::2], 1.0),  # half the spectral width: an alias
        (sb.uniform(256, 1e-3)[:1], 1.0),
        (sb.uniform(2, 1e-3), 0.0),
    ],
)
def test_known_sidelobes(schedule, sidelobe):
    assert sb.point_spread(schedule).sidelobe == pytest.approx(sidelobe, abs=2e-3)


def test_dwell_sets_the_width_and_pseudo_dimensions_are_left_out():
    assert sb.point_spread(sb.uniform(64, 1e-3), dwell=5e-4).sidelobe == pytest.approx(1)
    spread = sb.point_spread(sb.uniform((3, 64), (0.1, 1e-3), pseudo=[True, False]))
    np.testing.assert_allclose(spread.magnitude, sb.point_spread(sb.uniform(64, 1e-3)).magnitude)
    assert "0.21" in repr(spread)


def test_refusals():
    with pytest.raises(ValueError, match="pseudo"):
        sb.point_spread(sb.uniform(4, 0.1, pseudo=True))
    with pytest.raises(TypeError, match="must be a Schedule"):
        sb.point_spread([0, 1, 2])
    with pytest.raises(ValueError, match="longer dwell"):
        sb.point_spread(sb.uniform(4, 1.0), dwell=1e-12)


def test_a_high_sidelobe_is_warned_of_and_can_be_kept_low_at_a_stated_cost():
    arguments = (scattered(8), HSQC, 64, "decay[:,0]", 1)
    with pytest.warns(sb.SpinboundWarning, match="largest sidelobe is 0.[5-9].*max_sidelobe"):
        pure = sb.design(*arguments)
    assert pure.sidelobe == sb.point_spread(pure.schedule).sidelobe
    assert pure.sidelobe_cost is None

    low = sb.design(*arguments, max_sidelobe=0.25)
    assert low.sidelobe == sb.point_spread(low.schedule).sidelobe <= 0.25
    assert low.sidelobe_cost == pytest.approx(pure.gain / low.gain)
    assert 1 < low.sidelobe_cost < 1.1
    assert low.efficiency == pytest.approx(pure.efficiency / low.sidelobe_cost, rel=1e-3)
    assert f"costs {low.sidelobe_cost - 1:.1%} more variance" in " ".join(str(low).split())

    # No shoulder hides a sidelobe: on a far finer grid the maxima are as low.
    fine = abs(np.fft.rfft(low.scans, 1 << 16)) / 64
    tops = (fine[1:-1] > fine[:-2]) & (fine[1:-1] >= fine[2:])
    assert fine[1:-1][tops].max() < 0.252


def test_the_limit_holds_with_many_scans_and_in_two_dimensions():
    plan = sb.design(scattered(3), plane(48, dwell=2e-3), 4000, "decay[:,0]", max_sidelobe=0.3)
    assert plan.sidelobe <= 0.3
    assert plan.gain > 1.1
    cube = sb.Acquisition([sb.uniform((8, 10), 6e-3), sb.uniform(64, 1e-4)], 0.1)
    plan = sb.design(scattered(2, 3), cube, 24, "decay[:,:2]", 1, max_sidelobe=0.4)
    assert plan.sidelobe <= 0.4
    assert plan.gain > 1.1


def test_a_limit_out_of_reach_is_reported_with_what_was_reached():
    with pytest.warns(sb.SpinboundWarning, match="no schedule was found with sidelobes under 0.1"):
        plan = sb.design(
            scattered(2), plane(32), 5, "decay[:,0]", 1, keep=[0, 31], max_sidelobe=0.1
        )
    assert plan.sidelobe == sb.point_spread(plan.schedule).sidelobe > 0.1


def test_the_limit_is_never_met_by_giving_up_the_target():
    acquisition = sb.Acquisition(sb.uniform(16, 4e-3), 0.1)
    with pytest.warns(sb.SpinboundWarning, match="no schedule was found with sidelobes"):
        # Two neighbouring points have no sidelobe, but two lines need four.
        plan = sb.design(sb.Peaks(1, [-40, 50], 30), acquisition, 4, keep=[0, 1], max_sidelobe=0.01)
    assert not plan.bound.undetermined


@pytest.mark.parametrize(
    "points",
    [sb.uniform(40, 1e-3), sb.uniform((6, 8), 1e-3), sb.exponential(30, 0.05, 40.0)],
    ids=["grid", "two dimensions", "off grid"],
)
def test_the_penaltys_slopes_are_its_derivatives(points):
    scans = np.random.default_rng(0).random(len(points)) ** 4 + 0.01
    penalty = SidelobePenalty(PointSpreadGrid(points), 0.15, scans)
    found = penalty.sidelobes(scans)
    assert len(found.places) > 4
    differences = [
        (penalty.sidelobes(scans + step).penalty - penalty.sidelobes(scans - step).penalty) / 2e-7
        for step in 1e-7 * np.eye(len(points))
    ]
    np.testing.assert_allclose(penalty.slopes(scans, found), differences, atol=1e-6)
