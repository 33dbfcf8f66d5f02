import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import spinbound as sb
from spinbound.io.experiment.expression import Expression

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
ONE = "dimension = [{points = 64, dwell = 1e-3}]\n"
TWO = (
    "dimension = [{points = 16, dwell = 2e-3, hypercomplex = true}, {points = 64, dwell = 1e-3}]\n"
)
LINES = "peaks = {frequency = [50, -120], amplitude = [1, 2], decay = [20, 30]}\n"
SPOTS = "peaks = {frequency = [[50, -120]], decay = 20}\n"
NOISE = "noise = {sigma = 0.1}\n"
DIRECT = sb.uniform(64, 1e-3)
PEAKS = sb.Peaks([1, 2], [50, -120], [20, 30])
ACQ = sb.Acquisition(DIRECT, 0.1)


@pytest.fixture
def load(tmp_path):
    def read(text, **options):
        (tmp_path / "run.toml").write_text(text, encoding="utf-8")
        return sb.read_experiment(tmp_path / "run.toml", **options)

    return read


def assert_states(experiment, model, acquisition):
    stated, expected = (
        sb.crlb(experiment.model, experiment.acquisition),
        sb.crlb(model, acquisition),
    )
    assert stated.names == expected.names
    np.testing.assert_allclose(experiment.model._values, model._values, rtol=1e-12)
    np.testing.assert_allclose(stated._std, expected._std, rtol=1e-8)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_the_examples_determine_every_parameter(path):
    experiment = sb.read_experiment(path)
    assert sb.crlb(experiment.model, experiment.acquisition).undetermined == []
    assert repr(experiment).startswith(experiment.title)


def test_voigt_lines_with_dead_time_gaps_and_coloured_noise(load):
    experiment = load("""
        SCANS = 4
        [[Dimension]]
        MHz = 100
        carrier_ppm = 4
        width_ppm = 10
        points = 64
        start = 2e-3
        gaps = [[0.010, 0.020]]
        [noise]
        sigma = 0.1
        ar = [[0.3, 0.1], -0.1]
        [peaks]
        ppm = [4.5, 2.8]
        linewidth = 5
        gaussian = [10, 20]
        phase = 0.5
    """)
    schedule = sb.uniform(64, 1e-3, start=2e-3, scans=4)[np.r_[:8, 18:64]]
    peaks = sb.Peaks(1, [50, -120], 5 * np.pi, 0.5, gaussian=[10, 20])
    assert_states(experiment, peaks, sb.Acquisition(schedule, 0.1, noise_ar=[0.3 + 0.1j, -0.1]))


@pytest.mark.parametrize(
    ("keys", "schedule"),
    [
        ("kind = 'Poisson-Gap', points = 6, seed = 3", sb.poisson_gap(6, 16, 2e-3, seed=3)),
        ("kind = 'uniform', points = 6, scans = 2", sb.uniform(6, 2e-3, scans=2)),
        ("kind = 'exponential', points = 6, rate = 40", sb.exponential(6, 0.03, 40, dwell=2e-3)),
        (
            "kind = 'exponential', points = 6, rate = 40, on_grid = false",
            sb.exponential(6, 0.03, 40),
        ),
        ("increments = [0, 5, 3], scans = [1, 2, 4]", sb.Schedule([0, 0.01, 0.006], [1, 2, 4])),
        ("file = 'list', base = 1, scans = 'vc'", sb.Schedule([0, 0.01, 0.006], [1, 2, 4])),
    ],
)
def test_schedules(load, tmp_path, keys, schedule):
    (tmp_path / "list").write_text("1\n6\n4\n")
    (tmp_path / "vc").write_text("1\n2\n4\n")
    experiment = load(TWO + SPOTS + NOISE + f"schedule = {{{keys}}}")
    acq = sb.Acquisition([schedule.replace(hypercomplex=True), DIRECT], 0.1)
    assert_states(experiment, sb.Peaks(1, [[50, -120]], 20), acq)


def test_a_schedule_joins_the_indirect_dimensions(load):
    experiment = load("""
        scans = 2
        dimension = [{points = 8, dwell = 2e-3, hypercomplex = true}, {points = 6, width_hz = 250},
                     {points = 64, dwell = 1e-3}]
        schedule = {kind = "poisson_gap", points = 12}
        noise = {db = -20}
        peaks = {frequency = [[10, 20, 30]], decay = 20, indirect_phase = 0.1}
    """)
    first = sb.poisson_gap(12, (8, 6), (2e-3, 4e-3), seed=0, scans=2, hypercomplex=[True, False])
    peaks = sb.Peaks(1, [[10, 20, 30]], 20, indirect_phase=0.1)
    assert_states(experiment, peaks, sb.Acquisition([first, DIRECT], 0.1))


def test_signal_to_noise_ratios(load):
    def sigma(noise, more=""):
        return load(f"scans = 8\n{ONE}{LINES}{more}\nnoise = {{{noise}}}").acquisition.sigma

    eight, two = (sb.Acquisition(DIRECT.replace(scans=n)) for n in (8, 2))
    assert sigma("snr = 10") == sb.sigma_from_snr(PEAKS, eight, 10)
    assert sigma("peak_snr = 50, peak = 0") == sb.sigma_from_peak_snr(PEAKS, eight, 50, 0)
    sparse = "schedule = {kind = 'poisson_gap', points = 16}"
    assert sigma("peak_snr = 50, pilot_scans = 2", sparse) == sb.sigma_from_peak_snr(PEAKS, two, 50)
    assert sigma("") is None


def test_knowledge_applies_in_the_order_written(load):
    experiment = load(
        ONE
        + LINES
        + NOISE
        + """
        [knowledge]
        tie = [["phase[0]", "phase[1]"], {select = "amplitude", ratio = true}]
        link = {select = "frequency", to = "T", value = 298, slope = [2, 3], unit = "K"}
        prior = [{select = "T", std = 0.01, mean = 297}]
        fix = "decay[0]"
        limit = [{select = "decay[1]", low = 0, high = 99}]
    """
    )
    model = PEAKS.tie("phase").tie("amplitude", ratio=True)
    model = (
        model.link("frequency", to="T", value=298, slope=[2, 3]).prior("T", 0.01).fix("decay[0]")
    )
    assert_states(experiment, model, ACQ)
    assert experiment.model._knowledge.high.min() == 99
    assert experiment.model._knowledge.prior_mean[-1] == 297


def test_cross_peaks(load):
    table = "cross_peaks = {frequency = [[10, 90], [-50, 0, 70]], decay = [[5, 6], 9]}"
    acq = sb.Acquisition([sb.uniform(16, 2e-3, hypercomplex=True), DIRECT], 0.1)
    assert_states(
        load(TWO + NOISE + table), sb.cross_peaks(1, [[10, 90], [-50, 0, 70]], [[5, 6], 9]), acq
    )


def test_echo_train(load):
    experiment = load(
        NOISE
        + """
        dimension = [{points = 4, dwell = 0.1}, {points = 64, dwell = 1e-3}]
        echo_train = {frequency = [50], decay = 20, gaussian = 90, echo_decay = 2, centre = 0.03}
    """
    )
    acq = sb.Acquisition([sb.uniform(4, 0.1), DIRECT], 0.1)
    assert_states(experiment, sb.EchoTrain(1, [50], 20, 90, 2, centre=0.03), acq)


def test_metabolites_with_a_basis_per_echo_time_and_free_peaks(load):
    experiment = load(
        NOISE
        + """
        dimension = [{times = [0.03, 0.1], pseudo = true}, {points = 64, dwell = 1e-3}]
        [metabolites]
        amplitude = {Lac = 1, Cr = 2}
        decay = {Cr = 10, Lac = 12}
        t2 = 0.2
        lines = [{Cr = [[3, 0, 90]], Lac = [[1, 0, -70]]}, {Cr = [[3, 0, 90]], Lac = [[1, 3, -70]]}]
        peaks = {frequency = [0], decay = 30, t2 = 0.05}
    """
    )
    bases = [sb.Basis.from_lines({"Lac": [1, p, -70], "Cr": [3, 0, 90]}, ACQ) for p in (0, 3)]
    model = sb.Metabolites(bases, [1, 2], [12, 10], t2=0.2).add_peaks(sb.Peaks(1, [0], 30), 0.05)
    assert_states(experiment, model, sb.Acquisition([sb.Schedule([0.03, 0.1]), DIRECT], 0.1))


def test_a_real_basis_and_template(load, shared):
    folder = shared("data/mrs")
    data, basis = folder / "nifti_phantom_spec2nii/WS.nii.gz", folder / "lcmodel_test/3t.basis"
    table = f"metabolites = {{basis = '{basis}', labels = ['NAA', 'Cr'], decay = 9}}"
    acq = sb.read(data).acquisition.replace(sigma=0.1)
    model = sb.Metabolites(sb.read_basis(basis, acq, labels=["NAA", "Cr"]), 1, 9)
    assert_states(load(f"template = '{data}'\n{NOISE}{table}"), model, acq)


def test_a_list_gains_optional_groups(load, tmp_path):
    (tmp_path / "p.csv").write_text("frequency,decay,amplitude\n50,20,1\n-120,30,2\n")
    experiment = load(NOISE + "peaks = {file = 'p.csv', gaussian = 4}", template=ACQ)
    assert_states(experiment, sb.Peaks([1, 2], [50, -120], [20, 30], gaussian=4), ACQ)


def test_joint_experiments(load):
    parts = f"[experiment.a]\n{ONE}{{}}[experiment.b]\n{ONE}noise.sigma = 0.2\n{{}}".replace(
        "{p", "{{p"
    ).replace("3}", "3}}")
    both = [ACQ, ACQ.replace(sigma=0.2)]
    assert_states(load(NOISE + LINES + parts.format("", "")), PEAKS, both)
    joint = sb.Joint({"a": PEAKS, "b": PEAKS}, share="decay")
    assert_states(load(NOISE + "share = 'decay'\n" + parts.format(LINES, LINES)), joint, both)


def test_bias(load):
    experiment = load(
        ONE
        + LINES
        + NOISE
        + """
        knowledge.fix = ["phase", "frequency"]
        bias = [{select = "amplitude", value = [0.1, 0.2], gradient = -0.5},
                {select = "amplitude[0]", by = "decay[1,0]", gradient = 0.01}]
    """
    )
    bias, gradient = experiment.bias
    assert bias.tolist() == [0.1, 0.2, 0, 0]
    assert gradient.tolist() == [[-0.5, 0, 0, 0.01], [0, -0.5, 0, 0], [0] * 4, [0] * 4]


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("frequency[0,0] - frequency[1,0]", lambda p: p["frequency"][0, 0] - p["frequency"][1, 0]),
        ("1 / decay[:,0]", lambda p: 1 / p["decay"][:, 0]),
        ("-sqrt(sum(amplitude**2)) / pi", lambda p: -np.sqrt((p["amplitude"] ** 2).sum()) / np.pi),
    ],
)
def test_formulas(text, function):
    bound, formula = sb.crlb(PEAKS, ACQ), pickle.loads(pickle.dumps(Expression(text, PEAKS)))
    np.testing.assert_allclose(bound.derive(formula), bound.derive(function), rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open('x')", "is not allowed"),
        ("decay.shape", "unknown selector"),
        ("decay[len('a')]", "use numbers, slices"),
        ("[decay for decay in decay]", "is not allowed"),
        ("decay ^ 2", "is not allowed"),
        ("9 ** 9 ** 9", "not finite"),
        ("1 / phase", "not finite"),
        ("decay +", "cannot read"),
        ("-" * 2000 + "1", "longer than"),
    ],
    ids=range(9),
)
def test_formulas_are_only_arithmetic(text, message):
    with pytest.raises(ValueError, match=message):
        Expression(text, PEAKS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2", "it has version 2"),
        (ONE + LINES + "scan = 2", 'unknown key "scan"; did you mean "scans"?'),
        (ONE + LINES + "[noise]\nscans = 2", '[noise]: unknown key "scans"; put it above'),
        (ONE + LINES + "scans = 2\nScans = 3", "given twice"),
        (LINES, "it needs one of dimension, template"),
        (ONE, "it needs one of peaks, cross_peaks"),
        (LINES + "dimension = [{points = 64, dwel = 1}]", '[dimension 1]: unknown key "dwel"'),
        (
            LINES + "dimension = [{points = 64, dwell = 1, width_hz = 1}]",
            "only one of dwell, width_hz",
        ),
        (LINES + "dimension = [{points = 6.5, dwell = 1}]", "points must be a whole number"),
        (LINES + "dimension = [{points = 8, dwell = 1, pseudo = 'no'}]", "must be true or false"),
        (LINES + "dimension = [{points = 8, width_ppm = 1}]", "mhz is missing"),
        (TWO + LINES, "[peaks]: frequency has shape (2,)"),
        (ONE + LINES + "noise = {sigma = 0}", "[noise]: sigma is 0"),
        (ONE + LINES + "noise = {sigma = 1, snr = 2}", "only one of sigma, snr"),
        (ONE + LINES + "noise = {sigma = 1, peak = 0}", "peak goes only with peak_snr"),
        (ONE + LINES + "schedule = {kind = 'poisson_gap', points = 65}", "grid has only 64"),
        (ONE + LINES + "schedule = {kind = 'uniform', seed = 1}", 'unknown key "seed"'),
        (ONE + LINES + "knowledge.fix = ['width']", '[knowledge.fix 1]: unknown selector "width"'),
        (ONE + LINES + "knowledge.tie = ['decay[0]', 'decay[1]']", "is a tie of its own"),
        (
            ONE + LINES + "knowledge.fix = 'phase'\nbias = {select = 'phase'}",
            "only a free parameter",
        ),
        (ONE + LINES + "derived.decay = '1'", "has a parameter decay already"),
        (LINES + "dimension = [{points = 8, dwell = 1e308}]", "overflows"),
        ("scans = 1,5", "use a decimal point"),
        ("title = “a”", "straight quotation marks"),
        ('template = "C:\\data"', "write a path with /"),
        ("My experiment\n" + ONE, "line 1: `My experiment` is not valid TOML"),
        (
            LINES
            + "experiment.a.dimension = [{points = 8, dwell = 1e-3, mhz = 1, carrier_ppm = 0}]\n"
            "experiment.b.dimension = [{points = 8, dwell = 1e-3, mhz = 2, carrier_ppm = 0}]",
            "a, b differ in mhz",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_bad_files(load, text, message):
    with pytest.raises(ValueError, match=rf"run\.toml.*{re.escape(message)}"):
        load(text)
