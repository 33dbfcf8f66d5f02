import numpy as np
import pytest

import spinbound as sb

pytest.importorskip("matplotlib").use("Agg")
pyplot = pytest.importorskip("matplotlib.pyplot")

PEAKS = sb.Peaks([1.0, 0.5], [100.0, -150.0], 20.0, 0.7, labels=["$a_$", "b"])
ACQ = sb.Acquisition(sb.uniform(256, 1e-3), 0.01, mhz=100.0, carrier_ppm=4.0, nuclei="1H")


@pytest.fixture(autouse=True)
def _draw_and_close():
    yield
    try:
        for number in pyplot.get_fignums():
            figure = pyplot.figure(number)
            figure.set_layout_engine("none")  # which is slow; the tutorials' pictures run it
            figure.draw_without_rendering()
    finally:
        pyplot.close("all")


@pytest.mark.parametrize(
    "schedule", [sb.uniform(256, 1e-3, start=2.5e-3), sb.exponential(200, 0.1, 10.0)]
)
def test_a_spectrum_is_phased_and_runs_from_right_to_left(schedule):
    acq = ACQ.replace(schedules=schedule)
    top, bottom = sb.plot.spectrum(sb.signal(PEAKS, acq), acq, PEAKS).axes
    ppm, height = top.lines[0].get_data()
    assert ppm[height.argmax()] == pytest.approx(5.0, abs=0.02)
    assert top.xaxis_inverted()
    assert bottom.get_xlabel() == "1H (ppm)"
    assert not bottom.lines[0].get_ydata().any()


@pytest.mark.parametrize("with_model", [True, False])
@pytest.mark.parametrize(
    "indirect",
    [
        [sb.uniform(32, 1e-3)],
        [sb.poisson_gap(24, 32, 1e-3, seed=0, hypercomplex=True)],
        [sb.uniform((3, 32), 1e-3, hypercomplex=True)],
    ],
)
def test_contours_lie_at_the_peak(indirect, with_model):
    acq = sb.Acquisition([*indirect, sb.uniform(64, 1e-3)], mhz=100.0, carrier_ppm=4.0)
    peak = sb.Peaks(1.0, [[50.0, -200.0, 100.0][-acq.ndim :]], 30.0, 1.0, indirect_phase=0.6)
    axes = sb.plot.spectrum(sb.signal(peak, acq), acq, peak if with_model else None).axes[0]
    highest = axes.collections[0].get_paths()[-1].vertices
    np.testing.assert_allclose(highest.mean(axis=0), [5.0, 2.0], atol=0.04)
    assert axes.xaxis_inverted()
    assert axes.yaxis_inverted()


def test_a_fit_shows_its_region_with_its_peaks_named():
    fit = sb.fit(PEAKS, ACQ, sb.simulate(PEAKS, ACQ, 0), region=(-200, 300), exclude=(200, 250))
    top = sb.plot.spectrum(fit).axes[0]
    assert top.get_xlim() == pytest.approx((7, 2), abs=0.03)
    assert {text.get_text(): round(text.xy[0], 1) for text in top.texts} == {
        r"\$a_\$": 5.0,
        "b": 2.5,
    }
    ppm, height = top.lines[0].get_data()
    assert np.isnan(height[(ppm > 6.02) & (ppm < 6.48)]).all()


def test_three_dimensions_are_projected_along_each():
    acq = sb.Acquisition([sb.uniform((12, 12), 1e-3, hypercomplex=True), sb.uniform(16, 1e-3)])
    peak = sb.Peaks(1.0, [[50.0, -200.0, 100.0]], 30.0)
    figure = sb.plot.spectrum(sb.signal(peak, acq), acq)
    tops = [axes.collections[0].get_paths()[-1].vertices.mean(axis=0) for axes in figure.axes]
    np.testing.assert_allclose(tops, [[100, -200], [100, 50], [-200, 50]], atol=10)


def test_a_series_of_echoes_is_stacked():
    train = sb.EchoTrain(1.0, [100.0], 20.0, None, 5.0, centre=0.03)
    acq = sb.Acquisition([sb.uniform(3, 0.1), sb.uniform(64, 1e-3)])
    lines = sb.plot.spectrum(sb.signal(train, acq), acq, train).axes[0].lines
    heights = [np.ptp(line.get_ydata()) for line in lines[:3]]
    np.testing.assert_allclose(np.divide(heights[1:], heights[:-1]), np.exp(-0.5))


def test_a_series_shows_the_plane_that_has_signal():
    """In a saturation recovery the first plane is empty."""
    planes = [sb.Schedule([0, 2.0], pseudo=True), sb.uniform(8, 1e-3), sb.uniform(16, 1e-3)]
    recovery = sb.Peaks([1, -1], [[0, 100, 200]] * 2, [[0, 30, 30], [1, 30, 30]])
    figure = sb.plot.spectrum(sb.signal(recovery, sb.Acquisition(planes)), sb.Acquisition(planes))
    assert "the plane at F1 = 2 s" in figure.get_suptitle()
    assert figure.axes[0].collections


def test_correlation():
    bound = sb.crlb(PEAKS, ACQ)
    axes = sb.plot.correlation(bound, "amplitude", "decay").axes[0]
    kept = [0, 1, 6, 7]
    np.testing.assert_array_equal(axes.images[0].get_array(), bound.correlation[np.ix_(kept, kept)])
    assert axes.get_yticklabels()[1].get_text() == "amplitude, b"


def test_maps_with_an_undetermined_point():
    sweeps = {"frequency[1,0]": [90.0, 100.0, 110.0], "sigma": [0.01, 0.1, 1.0, 10.0]}
    with pytest.warns(sb.SpinboundWarning):
        grid = sb.crlb_map(PEAKS, ACQ, sweeps)
    axes = sb.plot.bound_map(grid, "decay[0,0]").axes[0]
    drawn = axes.collections[0].get_array().filled(np.inf)
    np.testing.assert_array_equal(drawn, grid.std["decay"][..., 0, 0].T)
    assert (axes.get_xscale(), axes.get_yscale()) == ("linear", "log")

    curve = sb.crlb_map(PEAKS, ACQ, {"points": [64, 32, 128]})
    line = sb.plot.bound_map(curve, "amplitude").axes[0].lines[1]
    np.testing.assert_array_equal(line.get_ydata(), curve.std["amplitude"][[1, 0, 2], 1])


@pytest.mark.parametrize("grid", [64, (8, 16), (4, 6, 8)])
def test_schedules_show_their_sidelobe(grid):
    schedule = sb.poisson_gap(20, grid, 1e-3, seed=0, scans=np.arange(1, 21))
    titles = [axes.get_title("left") for axes in sb.plot.schedule(schedule).axes]
    assert f"largest sidelobe {sb.point_spread(schedule).sidelobe:.2f}" in titles


def test_a_comparison_has_a_row_per_schedule():
    result = sb.compare(PEAKS, ACQ.replace(schedules=sb.uniform(24, 1e-3)), 12, max_scans=1)
    titles = [axes.get_title("left") for axes in sb.plot.comparison(result).axes[::2]]
    assert titles == [f"{name}: gain {gain:.2f}" for name, gain in result.gain.items()]


@pytest.mark.parametrize("sigma", [0.01, [0.01, 0.1]])
def test_errors_beside_bounds(sigma):
    study = sb.monte_carlo(PEAKS, ACQ, runs=4, seed=0, sigma=sigma)
    (axes,) = sb.plot.monte_carlo(study, "decay[0,0]").axes
    dots = axes.containers[0].lines[0].get_ydata().astype(float)
    np.testing.assert_allclose(dots, np.sqrt(study.mse["decay"][..., 0, 0]))


def test_what_cannot_be_drawn_is_named():
    with pytest.raises(ValueError, match=r"data has shape \(3,\)"):
        sb.plot.spectrum(np.ones(3), ACQ)
    with pytest.raises(ValueError, match="no selected parameter is free"):
        sb.plot.correlation(sb.crlb(PEAKS.fix("phase"), ACQ), "phase")
    for name in set(sb.plot.__all__) - {"spectrum"}:
        with pytest.raises(TypeError, match=r"as from .*, not a Peaks"):
            getattr(sb.plot, name)(PEAKS)


@pytest.mark.parametrize("last", [0.03, 0.1, 0.6, 2, 2000])
def test_the_labels_of_a_logarithmic_axis_stand_apart(last):
    grid = sb.crlb_map(PEAKS, ACQ, {"sigma": np.geomspace(0.02, last, 4)})
    figure = sb.plot.bound_map(grid, "decay")
    figure.draw_without_rendering()
    axes = figure.axes[0]
    low, high = axes.get_xlim()
    labels = [label for label in axes.get_xticklabels(which="both") if label.get_text()]
    boxes = [x.get_window_extent() for x in labels if low <= x.get_position()[0] <= high]
    assert len(boxes) >= 2
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
