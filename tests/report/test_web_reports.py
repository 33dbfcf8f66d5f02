"""`write_report` and ``--report``, as files and in a headless Chromium."""

import base64
import gzip
import html
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import spinbound as sb
from spinbound.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::spinbound.SpinboundWarning")

EXAMPLES = Path(__file__).parents[2] / "examples"
MARKUP = [
    "<b>x</b>",
    "</script><script>window.ran=1</script>",
    '<img src=x onerror="ran=1">',
    "&lt;$a$%{x}",
]
SCALES = {"mhz": [60.8, 600.0], "carrier_ppm": [118.0, 8.0], "nuclei": ["15N", "1H"]}
HSQC = sb.Acquisition(
    [sb.uniform(32, 1e-3, hypercomplex=True), sb.uniform(64, 1e-3)], sigma=0.1, **SCALES
)
PPM = np.array([[112.0, 8.5], [116.0, 7.6], [120.0, 8.2], [124.0, 7.9]])
PEAKS = sb.Peaks([3.0, 10.0, 2.0, 1.0], HSQC.hz(PPM), 30.0, labels=MARKUP)
LINE = sb.Acquisition(sb.uniform(128, 1e-3), sigma=0.1)


class Report:
    """A written report, taken apart without a browser."""

    def __init__(self, path, result=None, **options):
        if result is not None:
            sb.write_report(path, result, **options)
        self.path, self.text = Path(path), Path(path).read_text("utf-8")
        self.content = json.loads(gzip.decompress(base64.b64decode(self.part("content", "script"))))
        self.charts = self.content["charts"]
        self.details = dict(zip(self.content["keys"], self.content["details"], strict=True))
        self.answer, self.doubts = self.part("answer", "p"), self.part("doubts", "section")

    def part(self, name, tag):
        return html.unescape(re.search(rf'id="{name}"[^>]*>(.*?)</{tag}>', self.text, re.DOTALL)[1])


def trace(chart, name):
    found = next(each for each in chart["traces"] if each.get("name") == name)
    return np.array(found["x"], float), np.array(found["y"], float)


@pytest.fixture(scope="module")
def fit():
    return sb.fit(PEAKS, HSQC, sb.simulate(PEAKS, HSQC, seed=1))


@pytest.fixture(scope="module")
def series():
    delays = sb.Schedule([0, 0.05, 0.1, 0.2], pseudo=True)
    acq = sb.Acquisition([delays, *HSQC.schedules], sigma=0.1, recycle=1.0)
    places = np.insert(PEAKS.frequency, 0, 0, axis=1)
    truth = sb.Peaks(1.0, places, [[rate, 30, 30] for rate in (4, 6, 8, 10)])
    data = sb.simulate(truth, acq, seed=1)
    return sb.fit_series(PEAKS, acq, data, lineshape="lorentzian")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


def test_contours_and_slices_lie_on_the_peaks(fit, path):
    report = Report(path, fit)
    assert report.answer.startswith("4 peaks fitted")
    assert "No check raised a doubt" in report.doubts
    (chart,) = report.charts
    assert np.diff(chart["layout"]["xaxis"]["range"]) < 0  # ppm runs from right to left
    x, y = trace(chart, "data")
    top = chart["traces"][0]["meta"][-2]  # only the tallest peak reaches the highest contour
    assert [np.nanmean(y[top:]), np.nanmean(x[top:])] == pytest.approx(PPM[1], abs=0.02)
    for k, place in enumerate(PPM):
        for ppm, mhz, own in zip(place, SCALES["mhz"], report.details[str(k)], strict=True):
            x, y = trace(own, "data")
            assert x[y.argmax()] == pytest.approx(ppm, abs=5 / mhz)
            rest = trace(own, "model")[1] + trace(own, "residual")[1]
            assert rest == pytest.approx(y, abs=2e-3 * y.max())


def test_the_errors_of_widths_are_in_hz_as_in_the_table(fit, path):
    figures = Report(path, fit).part("figures", "ul")
    shown = re.search(r"± ([\d.]+) Hz</b> width F1", figures)[1]
    assert float(shown) == pytest.approx(np.median(fit.std["decay"][:, 0]) / np.pi, rel=0.05)


def test_a_long_sweep_over_decades_keeps_its_small_values(path):
    grid = sb.crlb_map(ONE, LINE, {"sigma": (sigmas := np.geomspace(1e-4, 1e4, 120))})
    chart = Report(path, grid).charts[0]
    x, y = trace(chart, "")
    assert chart["layout"]["xaxis"]["type"] == "log"
    assert x == pytest.approx(sigmas)
    assert y / y[0] == pytest.approx(sigmas / sigmas[0])


def test_a_wrong_fit_leads_with_its_doubts(path):
    data = sb.simulate(sb.Peaks(5.0, 100.0, 10.0, coupling=[[30.0]]), LINE, seed=1)
    report = Report(path, sb.fit(sb.Peaks(5.0, 100.0, 10.0), LINE, data))
    assert "The residual is" in report.doubts
    assert report.text.index('id="doubts"') < report.text.index('id="charts"')


def test_a_bound_names_what_is_undetermined_or_too_weak(path):
    report = Report(path, sb.crlb(sb.Peaks([1, 1, 0.01], [50, 50, -200], 20), LINE))
    assert "cannot determine amplitude[0]" in report.doubts
    assert "falls short of the bound: amplitude[2]" in report.doubts


def test_a_series_has_each_peaks_curve_and_slices(series, path):
    report = Report(path, series)
    assert report.answer == "Rates of 4 of 4 peaks, from 4 planes."
    assert trace(report.charts[0], "rate")[1] == pytest.approx([4, 6, 8, 10], rel=0.05)
    curve, *slices = report.details["2"]
    assert trace(curve, "measured")[1] == pytest.approx(np.exp(-8 * series.values), abs=0.03)
    assert len(slices) == 2
    assert "should give the median rate" in Report(path, sb.plan_series(series, hours=1)).answer


def test_a_metabolite_shows_its_own_line(path):
    acq = sb.Acquisition(sb.uniform(512, 1e-3), sigma=0.5, mhz=127.8, carrier_ppm=4.65)
    lines = {"NAA": [(3, 0, acq.hz(2.008))], "Cr": [(3, 0, acq.hz(3.027))]}
    basis = sb.Basis.from_lines(lines, acq)
    fid = sb.simulate(sb.in_vivo(basis, acq, {"NAA": 12, "Cr": 8, "MM09": 2}, 5), acq, seed=1)
    report = Report(path, sb.quantify(fid, acq, basis))
    x, y = trace(report.details["Cr"][0], "Cr")
    assert x[y.argmax()] == pytest.approx(3.027, abs=0.01)
    assert "no water reference" in report.answer
    assert "too high" in report.doubts


def test_a_plan_shows_its_points_and_its_warning(path):
    plan = sb.design(PEAKS, HSQC, 6, "decay[:,0]", max_scans=1)
    report = Report(path, plan)
    assert f"{plan.gain:.2f} times the scans" in report.answer
    assert "largest sidelobe" in report.doubts
    assert report.charts[0]["traces"][1]["x"] == plan.schedule.increments.ravel().tolist()


CUBE = sb.Acquisition(
    [sb.poisson_gap(40, (8, 12), 1e-3, seed=0, hypercomplex=True), sb.uniform(16, 1e-3)], sigma=0.1
)
ONE = sb.Peaks(1.0, 120.0, 20.0)
ECHOES = sb.Acquisition([sb.uniform(4, 0.01), sb.uniform(64, 1e-4)], sigma=0.1)
HUGE = sb.Acquisition([sb.uniform(4096, 1e-3), sb.uniform(8192, 1e-3)], sigma=0.1)
OTHERS = {
    "3-D": (3, lambda: sb.crlb(sb.Peaks(1.0, [[100, -200, 50]], 30.0), CUBE)),
    "joint": (2, lambda: sb.crlb(sb.Joint({"a": ONE, "b": ONE}, "frequency"), [LINE, LINE])),
    "echoes": (1, lambda: sb.crlb(sb.EchoTrain(1, 500, 300, None, 20, centre=3e-3), ECHOES)),
    "huge": (0, lambda: sb.crlb(sb.Peaks(1.0, [[100, 50]], 30.0), HUGE)),
    "no peaks": (1, lambda: sb.relax(sb.simulate(ONE.replace(amplitude=0), LINE, 1), LINE)),
    "no noise": (1, lambda: sb.fit(ONE, LINE.replace(sigma=None), sb.signal(ONE, LINE))),
    "map": (4, lambda: sb.crlb_map(ONE, LINE, {"decay": [5, 20], "sigma": [1, 2, 3]})),
    "study": (1, lambda: sb.monte_carlo(ONE, LINE, 5, seed=1)),
    "study on a limit": (1, lambda: sb.monte_carlo(ONE.limit("decay", 20), LINE, 2, seed=11)),
    "scans": (0, lambda: sb.scans_needed(ONE, LINE, "decay", 0.1)),
    "periodogram": (1, lambda: sb.periodogram(sb.signal(ONE, LINE), LINE)),
    "point spread": (1, lambda: sb.point_spread(CUBE.schedules[0])),
}


@pytest.mark.parametrize("name", OTHERS)
def test_any_other_result_has_an_answer_and_its_charts(name, path):
    charts, make = OTHERS[name]
    report = Report(path, make())
    assert report.answer.endswith(".")
    assert len(report.charts) == charts
    assert set(re.findall(r'data-key="([^"]*)"', report.text)) == set(report.details)


def test_300_peaks_make_under_5_mb(path):
    rng = np.random.default_rng(0)
    grid = [sb.uniform(128, 5e-4, hypercomplex=True), sb.uniform(512, 3e-4)]
    acq = sb.Acquisition(grid, sigma=0.05, **SCALES)
    peaks = sb.Peaks(rng.uniform(0.3, 3, 300), rng.uniform(-1, 1, (300, 2)) * [900, 1500], 30.0)
    assert len(Report(path, sb.crlb(peaks, acq)).details) == 300
    assert path.stat().st_size < 5e6


def test_bad_arguments_are_named(fit, path):
    with pytest.raises(ValueError, match=r"must end in \.html"):
        sb.write_report(path.with_suffix(".pdf"), fit)
    with pytest.raises(TypeError, match="result is a Peaks"):
        sb.write_report(path, PEAKS)
    with pytest.raises(TypeError, match="path comes first"):
        sb.write_report(fit, path)
    assert not list(path.parent.iterdir())


def test_data_changed_since_the_fit_are_not_drawn(path):
    data = sb.simulate(ONE, LINE, seed=1)
    result = sb.fit(ONE, LINE, data)
    data *= 2
    report = Report(path, result)
    assert not report.charts
    assert "changed in place" in report.text


def test_a_command_reports_itself_and_every_warning(path, tmp_path, capsys):
    (listed := tmp_path / "my peaks.csv").write_text("label,15N ppm,1H ppm\nG4,108.9,8.3\n")
    words = ["crlb", str(listed), "--template", str(EXAMPLES / "hsqc.toml"), "--sigma", "1"]
    assert main([*words, "--report", str(path)]) == 0
    report = Report(path)
    assert report.part("command", "pre").startswith(f"spinbound crlb '{listed}' --template")
    assert f"spinbound {sb.__version__}" in report.text
    assert "20 Hz" in capsys.readouterr().err
    assert "20 Hz" in report.doubts

    assert main([*words, "--report", str(tmp_path / "report.txt")]) == 1
    assert capsys.readouterr().out == ""  # refused before the work


@pytest.mark.parametrize(
    ("line", "answer"),
    [
        ("compare relaxation.toml --budget 16 --target T2", "The optimal schedule gains"),
        ("map doublet.toml --sweep sigma=1:100:3:log", "The bounds at 3 points of sigma"),
        ("montecarlo doublet.toml --runs 3", "Over 3 runs"),
    ],
)
def test_the_commands_that_no_tutorial_reports_on(line, answer, path, monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    assert main([*line.split(), "--report", str(path)]) == 0
    assert Report(path).answer.startswith(answer)


def test_a_report_draws_only_what_the_command_chose(path, monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    common = ["joint.toml", "--only", "doped.phase", "--report", str(path)]
    assert main(["map", *common, "--sweep", "doped.decay=5,50"]) == 0
    assert [c["caption"] for c in Report(path).charts] == ["The bound of doped.phase[0]"]
    assert main(["montecarlo", *common, "--runs", "3"]) == 0
    assert len(Report(path).charts[0]["traces"][0]["x"]) == 1


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("needs Chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser, path):
    """Open a result's report offline. No script may fail, and nothing else may be fetched."""
    page = browser.new_page(viewport={"width": 1400, "height": 1400}, offline=True)
    faults, fetched = [], []
    page.on("pageerror", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: fetched.append(request.url))

    def open_report(result, **options):
        sb.write_report(path, result, **options)
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]", timeout=90_000)
        return page

    yield open_report
    assert page.evaluate("window.ran") is None
    assert page.locator("img, td *, h1 *, h2 *, pre *, svg tspan[style]").count() == 0
    page.close()
    assert (faults, fetched) == ([], [path.as_uri()])


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_in_a_browser_a_fit_zooms_sorts_and_shows_slices(fit, visit):
    page = visit(fit, title=MARKUP[1], command=MARKUP[2])
    assert (page.title(), page.inner_text("#command")) == (MARKUP[1], MARKUP[2])
    assert page.locator("#charts .textpoint").all_text_contents() == MARKUP
    labels = page.locator("tbody td:first-child")
    assert labels.all_text_contents() == MARKUP

    for order in ([3, 2, 0, 1], [1, 0, 2, 3]):  # as numbers: 10 is the largest
        page.get_by_role("button", name="amplitude").click()
        assert labels.all_text_contents() == [MARKUP[k] for k in order]

    labels.nth(3).click()
    assert page.inner_text("#details h2") == f"Peak {MARKUP[3]}"
    page.locator("#details .xtitle", has_text="1H").wait_for()
    assert page.locator("#details .scatterlayer .trace").count() == 6

    x, y = centre(page.locator("#charts .point").first)
    page.mouse.move(x, y)
    page.locator(".hovertext", has_text=MARKUP[0]).wait_for()
    page.mouse.click(x, y)
    page.locator("#details h2", has_text=MARKUP[0]).wait_for()
    assert page.inner_text("tr.chosen td") == MARKUP[0]

    plot, contours = page.locator("#charts .js-plotly-plot"), page.locator("#charts .js-line")
    before = contours.count()
    page.locator("input[type=range]").press("End")
    assert 0 < contours.count() < before

    page.mouse.move(x - 30, y - 30)
    page.mouse.down()
    page.mouse.move(x + 30, y + 30, steps=3)
    page.mouse.up()
    high, low = plot.evaluate("(plot) => plot.layout.xaxis.range")
    assert 8.4 < low < PPM[0, 1] < high < 8.6

    far = {"xaxis.range": [99, 0], "yaxis.range": [9e3, 0]}  # where the labels would overlap
    plot.evaluate("(plot, ranges) => Plotly.relayout(plot, ranges).then(() => {})", far)
    page.locator("#charts .textpoint").nth(1).wait_for(state="detached")
    assert page.locator("#charts .textpoint").all_text_contents() == MARKUP[:1]


def test_in_a_browser_the_names_of_schedules_stay_text(visit):
    own = {name: sb.poisson_gap(8, 32, 1e-3, seed=1) for name in MARKUP}
    page = visit(sb.compare(PEAKS, HSQC, 8, "decay[:,0]", 1, schedules=own))
    assert set(MARKUP) < set(page.locator("#charts .xtick").all_text_contents())
    page.locator("tr[data-key]", has_text=MARKUP[0]).click()
    assert page.inner_text("#details h2").startswith(f"{MARKUP[0]}: gain")
