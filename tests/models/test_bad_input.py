"""Bad input gets an error that names its cause, and good input is never changed."""

import numpy as np
import pytest

import spinbound as sb
from oracle import line, plane, random_peaks

PEAKS = sb.Peaks([1, 2, 0], [[1, 2], [3, 4], [5, 6]], 2, labels=["G1", "A2", "A2"])
ONE = sb.Peaks(1, 1, 1)
U = sb.uniform(8, 0.1)
BASIS = np.ones((2, 48))
LINKED = PEAKS.link("frequency[:,0]", to="T", value=300, slope=[1, 2, 3])

REFUSALS = {
    r"decay has shape \(3, 2\), but frequency gives 4 peaks in 2 dimensions: give \(4, 2\)": (
        lambda: sb.Peaks(1, np.ones((4, 2)), np.ones((3, 2)))
    ),
    r"amplitude has shape \(3,\)": lambda: sb.Peaks([1, 1, 1], [1, 2], 1),
    "could be per peak or per dimension": lambda: sb.Peaks(1, np.eye(2), [1, 2]),
    r"frequency has shape \(1, 1, 1\)": lambda: sb.Peaks(1, [[[1]]], 1),
    "frequency has rows of unequal length": lambda: sb.Peaks(1, [[1, 2], [3]], 1),
    r"frequency\[1,0\] is nan": lambda: sb.Peaks(1, [1, np.nan], 1),
    r"phase\[0\] is inf": lambda: sb.Peaks(1, 1, 1, np.inf),
    r"decay\[0,0\] is -1.0: a decaying signal": lambda: sb.Peaks(1, 1, -1),
    r"gaussian\[0,0\] is -1": lambda: sb.Peaks(1, 1, 0, gaussian=-1),
    "amplitude must hold real numbers, not complex": lambda: sb.Peaks(1j, 1, 1),
    "decay must hold real numbers, not None": lambda: sb.Peaks(1, 1, None),
    "labels has 1 entries, but 2": lambda: sb.Peaks(1, [1, 2], 1, labels=["a"]),
    r"times\[1\] is nan": lambda: sb.Schedule([0, np.nan]),
    r"times has shape \(0,\)": lambda: sb.Schedule([]),
    r"scans\[1\] is -1.0: scans cannot be negative": lambda: sb.Schedule([0, 1], [1, -1]),
    "scans is zero at every point": lambda: sb.Schedule([0, 1], 0),
    r"scans has shape \(3,\), but there are 2 points": lambda: sb.Schedule([0, 1], [1, 1, 1]),
    "hypercomplex must be True or False": lambda: sb.Schedule([0, 1], 1, "yes"),
    "cannot be hypercomplex": lambda: sb.Schedule([0, 1], 1, True, pseudo=True),
    "off the grid": lambda: sb.Schedule([0, 1.5], dwell=1),
    "sigma is 0: it must be positive": lambda: sb.Acquisition(U, 0),
    "sigma is nan": lambda: sb.Acquisition(U, np.nan),
    "schedules must be a list of Schedule": lambda: sb.Acquisition([[0, 1]]),
    r"mhz has shape \(2,\)": lambda: sb.Acquisition(U, mhz=[1, 2]),
    "no ppm scale": lambda: line().ppm(1),
    "noise_ar is unstable": lambda: line(noise_ar=[1.2]),
    "must be evenly spaced": lambda: sb.Acquisition(sb.Schedule([0, 1, 3]), noise_ar=0.5),
    "has no sigma": lambda: sb.crlb(ONE, line(sigma=None)),
    "model has 2 dimensions, but the acquisition has 1": lambda: sb.crlb(PEAKS, line()),
    "model must be a signal model": lambda: sb.crlb(line(), ONE),
    "acquisition must be an Acquisition": lambda: sb.crlb(ONE, U),
    "overflow in the Fisher matrix": lambda: sb.crlb(sb.Peaks(1e200, 1, 1), line()),
    "overflow in the Fisher matrix: .* a time": (
        lambda: sb.crlb(sb.Peaks(1, 0, 0), sb.Acquisition(sb.uniform(8, 1e200), 1))
    ),
    "overflow in the signal": lambda: sb.signal(sb.Peaks(1, 1, -1e4, gaussian=1), line()),
    "sigma is 1e-200, whose square would overflow": lambda: sb.crlb(ONE, line(sigma=1e-200)),
    "24,000 free parameters, and the limit is 20,000": (
        lambda: sb.crlb(random_peaks(4000, 2), plane())
    ),
    "GiB": lambda: sb.signal(random_peaks(1, 4), sb.Acquisition([sb.uniform(1000, 1)] * 4)),
    'unknown selector "width": this model has amplitude, phase': lambda: PEAKS.fix("width"),
    r'"decay\[7\]" does not fit decay of shape \(3, 2\)': lambda: PEAKS.fix("decay[7]"),
    r'"decay\[3:\]" selects nothing': lambda: PEAKS.fix("decay[3:]"),
    "not an index": lambda: PEAKS.fix("decay[0][1]"),
    'no row is labelled "X"; the labels are G1': lambda: PEAKS.fix("decay[X]"),
    'several rows are labelled "A2"': lambda: PEAKS.fix("decay['A2']"),
    "at least one selector": lambda: PEAKS.fix(),
    "amplitude, decay have different units": lambda: PEAKS.tie("amplitude", "decay"),
    r"amplitude\[2\] \(A2\) by ratio, since it is zero": lambda: PEAKS.tie("amplitude", ratio=True),
    r"contradictory constraints: amplitude\[0\].* another proportion": (
        lambda: PEAKS.tie("amplitude[:2]").tie("amplitude[:2]", ratio=True)
    ),
    r"contradictory constraints: frequency\[0,0\].* another": lambda: LINKED.tie("frequency[:,0]"),
    "cannot follow T, being already fixed": (
        lambda: PEAKS.fix("phase").link("phase", to="T", value=1, slope=1)
    ),
    "cannot follow pH, being already linked": (
        lambda: LINKED.link("frequency", to="pH", value=7, slope=1)
    ),
    "T is already 300": lambda: LINKED.link("phase", to="T", value=1, slope=1),
    "cannot link to 'decay'": lambda: PEAKS.link("phase", to="decay", value=1, slope=1),
    "cannot take a prior": lambda: PEAKS.fix("phase").prior("phase", 1),
    "positive width": lambda: PEAKS.prior("phase", 0),
    "has low 3 and high 1": lambda: PEAKS.limit("decay", 3, 1),
    r"decay\[0,0\] \(G1\) is 2, outside": lambda: PEAKS.limit("decay", low=3),
    "is 9, outside": lambda: PEAKS.limit("decay", high=3).replace(decay=9),
    "basis has 48 points, but the direct axis has 40": (
        lambda: sb.crlb(sb.Metabolites(BASIS, 1, 1), line(40))
    ),
    "basis is for 2 echo times, but the acquisition has 12": (
        lambda: sb.crlb(sb.Metabolites([BASIS, BASIS], 1, 1, t2=1), plane(12, 48))
    ),
    "basis has its point 7 at 0.7 s, but the direct axis at 1.4 s": lambda: sb.crlb(
        sb.Metabolites(sb.Basis.from_lines({"a": (1, 0, 2)}, sb.Acquisition(U))["a"], 1, 1),
        sb.Acquisition(sb.uniform(8, 0.2), 1),
    ),
    r"amplitude has shape \(2,\), but frequency gives 2 x 2": (
        lambda: sb.cross_peaks([1, 2], [[1, 2], [3, 4]], 1)
    ),
    "frequency must hold a list for each dimension": lambda: sb.cross_peaks(1, 5, 1),
    "labels must be a list": lambda: sb.Peaks(1, 1, 1, labels=5),
    "high must hold real numbers": lambda: PEAKS.limit("decay", 0, "a"),
    "low is inf": lambda: PEAKS.limit("decay", np.inf),
    "positive width; or use fix": lambda: PEAKS.prior("phase", 1e-149),
    "seed is -1": lambda: sb.simulate(ONE, line(), -1),
    "give t2 too": lambda: sb.Metabolites([BASIS, BASIS], 1, 1),
    r"t2\[0\] is 0": lambda: sb.Metabolites(BASIS, 1, 1, t2=0),
    "the basis has no Cr: it holds a, b": lambda: sb.Basis(BASIS, ["a", "b"])["Cr"],
    "give the echo times": lambda: sb.crlb(sb.EchoTrain(1, 1, 1, 1, 1, centre=0), line()),
    "joins a, b, but there is 1 acquisition": (
        lambda: sb.crlb(sb.Joint({"a": ONE, "b": ONE}), line())
    ),
    "differ in mhz": lambda: sb.crlb(ONE, [line(mhz=600), line(), line(mhz=800)]),
    'cannot share "decay"': lambda: sb.Joint({"a": ONE, "b": PEAKS}, share="decay"),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusal(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSALS[message]()


def test_models_and_acquisitions_are_immutable_and_own_their_arrays():
    frequency, times = np.array([1.0, 2.0]), np.array([0.0, 1.0])
    peaks, schedule = sb.Peaks(1, frequency, 1), sb.Schedule(times)
    frequency[0] = times[0] = 9
    assert (peaks.frequency[0, 0], schedule.times[0, 0]) == (1, 0)
    for array in (peaks.decay, schedule.times, schedule.scans):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    for owner, name in ((peaks, "decay"), (schedule, "scans"), (line(), "sigma")):
        with pytest.raises(AttributeError):
            setattr(owner, name, 1)
    peaks.fix("phase").tie("decay")
    assert len(sb.crlb(peaks, line()).names) == 8


def test_selectors_index_like_numpy_and_take_labels():
    peaks = random_peaks(3, 2, labels=["G1N-H", "Cr", "x"])

    def fixed(selector):
        return np.flatnonzero(sb.crlb(peaks.fix(selector), plane()).std["decay"] == 0).tolist()

    assert fixed("decay[ -1 ]") == [4, 5]
    assert fixed("decay[[0, 2], 1]") == [1, 5]
    assert fixed("decay[..., 0]") == fixed("decay[:,0]") == [0, 2, 4]
    assert fixed("decay[['G1N-H', Cr], 0]") == [0, 2]


def test_fixing_and_tying_commute():
    peaks = random_peaks(3, 1)
    for model in (peaks.fix("decay[0]").tie("decay"), peaks.tie("decay").fix("decay[2]")):
        assert not sb.crlb(model, line()).std["decay"].any()


def test_ppm_and_hz_are_inverses():
    acquisition = plane(mhz=[60, 600], carrier_ppm=[118, 4.7])
    np.testing.assert_allclose(acquisition.ppm([[60, -600]]), [[119, 3.7]])
    np.testing.assert_allclose(acquisition.hz([[119, 3.7]]), [[60, -600]])


def test_fix_and_tie_take_lists():
    listed = PEAKS.fix(["phase", "amplitude"]).tie(("decay[0]", "decay[1]"), "decay[2]")
    assert repr(listed) == repr(PEAKS.fix("phase", "amplitude").tie("decay"))


def test_one_decay_serves_all_cross_peaks():
    assert sb.cross_peaks(1, [[1, 2], [3, 4, 5]], 7).decay.tolist() == [[7, 7]] * 6


def test_a_prior_of_any_width_above_the_narrowest_is_right():
    def std(model):
        return sb.crlb(model, line()).std["decay"][0, 0]

    assert std(ONE.prior("decay", 1e308)) == std(ONE)
    assert std(ONE.prior("decay", 1e-120, mean=1e100)) == pytest.approx(1e-120, abs=0)
