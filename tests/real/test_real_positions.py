"""Real files load with their peaks in the right places."""

import numpy as np
import pytest

import spinbound as sb

# The samples are not referenced, and shifts move with solvent and pH.
REFERENCING = {"1H": 0.1, "13C": 2.0, "31P": 0.1, "129Xe": 2.0}


def test_every_data_set_has_a_known_line_at_its_usual_shift(script, folder):
    positions = script("positions")
    for name, line, usual, reach in positions.LINES:
        found, height = positions.find(folder, name, usual, reach)
        acquisition = sb.read(folder / name, **positions.OPTIONS.get(name, {})).acquisition
        allowed = [REFERENCING[nucleus] for nucleus in acquisition.nuclei if nucleus]
        assert (np.abs(found - usual) < allowed).all(), (name, line, found)
        assert height > 5, (name, line)


def test_basis_singlets_are_at_their_shifts_on_another_carrier(script, folder):
    for singlets in script("positions").basis_singlets(folder).values():
        assert singlets == pytest.approx([2.008, 3.027], abs=0.004)


def test_formats_of_one_measurement_agree(script, folder):
    positions = script("positions")
    aspirin, phantom = (positions.difference(folder, *pair) for pair in positions.PAIRS)
    assert aspirin == 0
    assert phantom < 1e-6  # the text has seven digits


def test_trosy_matches_topspins_spectrum(script, folder):
    correlation, offsets, steps = script("topspin").compare(folder)
    assert correlation > 0.999
    assert (np.abs(offsets) < steps / 10).all()


def test_inversion_recovery_rows_go_with_their_delays(folder):
    measured = sb.read(folder / "nmr1d/bruker_inversion_recovery")
    delays = measured.acquisition.schedules[0].times[:, 0]
    assert delays.tolist() == [10, 5, 4, 3, 2, 1, 0.5, 0.25, 0.1, 0.01]
    recovered = (measured.data @ measured.data[0].conj()).real
    assert (np.diff(recovered) < 0).all()
    assert recovered[-1] < 0


@pytest.mark.parametrize(
    ("name", "points", "grid", "widths"),
    [
        ("camera_hnco", 296, (128, 48), [3872.97, 2600.10]),
        ("camera_nhsqc-gb1", 40, (400,), [1824.57]),
        ("camera_noesy", 2614, (65, 65, 65), [13192.61, 7002.80, 13192.61]),
        ("metabolab_hsqc5", 512, (2048,), [24154.59]),
    ],
)
def test_nus_parameters_alone_give_an_acquisition(folder, name, points, grid, widths):
    measured = sb.read(folder / "schedules" / name)
    schedule = measured.acquisition.schedules[0]
    assert measured.data is None
    assert (len(schedule), schedule.grid) == (points, grid)
    assert all(schedule.hypercomplex)
    assert 1 / schedule.dwell == pytest.approx(widths, abs=0.01)
