"""`quantify` on data whose truth is known."""

import pickle

import numpy as np
import pytest

import spinbound as sb


@pytest.fixture(scope="module")
def plain(voxel):
    return sb.quantify(voxel.clean + voxel.noise(0), voxel.acq, voxel.basis, water=voxel.water)


def test_concentrations_sums_and_ratios(voxel, plain):
    voxel.assert_true(plain)
    values = plain.concentration
    assert values["Glu + Gln"] == pytest.approx(values["Glu"] + values["Gln"])
    assert plain.ratio["PCh"] == pytest.approx(values["PCho"] / values["Cr"])
    both = np.isin(plain.labels, ["Glu", "Gln"])
    assert plain.std["Glu+Gln"] ** 2 == pytest.approx(plain.covariance[both][:, both].sum())
    names = plain.table()["metabolite"]
    assert len(set(names)) == len(names)
    assert names[:6] == [*voxel.truth, "Glu+Gln"]
    assert str(pickle.loads(pickle.dumps(plain))) == str(plain)
    with pytest.raises(KeyError, match="has no GABA"):
        values["Glu+GABA"]


def test_linewidth_and_signal_to_noise(voxel, plain):
    lorentz, gauss = 7 / np.pi, np.sqrt(40 * 4 * np.log(2)) / np.pi
    voigt = 0.5346 * lorentz + np.sqrt(0.2166 * lorentz**2 + gauss**2)  # Olivero and Longbothum
    assert plain.linewidth == pytest.approx(voigt, rel=0.04)
    height = np.fft.fft(voxel.clean, 8192).real.max() - voxel.clean[0].real / 2
    assert plain.snr == pytest.approx(height / np.sqrt(512), rel=0.12)
    assert plain.misfit == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(("ppm", "phase"), [(-0.3, 3.0), (0.18, -1.5), (0.3, 1.0)])
def test_any_shift_and_phase_give_the_same_answer(voxel, plain, ppm, phase):
    turn = np.exp(1j * phase + 2j * np.pi * 100 * ppm * voxel.t)
    data = (voxel.clean + voxel.noise(0)) * turn
    q = sb.quantify(data, voxel.acq, voxel.basis, water=voxel.water)
    assert q.shift == pytest.approx(ppm + plain.shift, abs=1e-3)
    for name in voxel.truth:
        assert abs(q.concentration[name] - plain.concentration[name]) < 0.2 * plain.std[name]


def test_eddy_currents_water_lipids_and_a_first_order_phase(voxel):
    eddy = np.exp(1.5j * np.exp(-voxel.t / 0.03) * np.cos(60 * voxel.t))
    spectrum = np.fft.fft(voxel.clean) * np.exp(0.2j * np.fft.fftfreq(512, 1e-3) / 100)
    lipid = 60j * voxel.line(1.2, 0) * np.exp(-1500 * voxel.t**2)
    data = (np.fft.ifft(spectrum) + lipid + 3000j * voxel.line(4.7, 25)) * eddy
    data += 0.3 * voxel.noise(1)  # little, so that what is left is the artefacts' doing
    data[0] /= 2
    q = sb.quantify(data, voxel.acq, voxel.basis, water=voxel.water * eddy + voxel.noise(2))
    voxel.assert_true(q)
    assert q.phase_slope == pytest.approx(0.2, abs=0.04)
    assert q.misfit < 1.25


def test_coils_and_drifting_transients(voxel):
    rng = np.random.default_rng(3)
    gains = np.array([1, 0.5j, -0.3])[:, None]
    drift = np.exp(2j * np.pi * (rng.normal(0, 4, (8, 1, 1)) * voxel.t + rng.random((8, 1, 1))))
    data = gains * voxel.clean * drift + 2 * voxel.noise(4, 8, 3)
    q = sb.quantify(data, voxel.acq, voxel.basis, water=[gains * voxel.water])
    voxel.assert_true(q)
    with pytest.raises(ValueError, match="3 coils and water 1"):
        sb.quantify(data, voxel.acq, voxel.basis, water=voxel.water)


def test_data_without_noise_at_a_tiny_scale(voxel):
    q = sb.quantify(1e-12 * voxel.clean, voxel.acq, voxel.basis, background=False)
    assert q.labels == voxel.basis.labels
    found = [q.concentration[name] * 0.37e12 for name in voxel.truth]
    assert found == pytest.approx(list(voxel.truth.values()), rel=2e-3)


def test_a_signal_given_twice_is_undetermined_and_its_sum_is_not(voxel):
    basis = sb.Basis([*voxel.basis.signals, voxel.basis.signals[1]], [*voxel.truth, "PCr"])
    q = sb.quantify(voxel.clean + voxel.noise(0), voxel.acq, basis, water=voxel.water)
    assert min(q.std["Cr"], q.std["PCr"]) > 8
    assert abs(q.concentration["Cr+PCr"] - 8) < 3 * q.std["Cr+PCr"] < 1


@pytest.mark.parametrize("kind", ["mirrored", "noise", "missing"])
def test_what_cannot_be_fitted_warns(voxel, kind):
    data = {
        "mirrored": voxel.clean.conj(),
        "noise": 0,
        "missing": voxel.clean + 30 * voxel.line(2.85, 8),
    }[kind]
    with pytest.warns(sb.SpinboundWarning, match="the residual is|another shift"):
        sb.quantify(data + voxel.noise(5), voxel.acq, voxel.basis)


def test_bad_input(voxel):
    echoes = sb.Schedule([0.03, 0.1], pseudo=True)
    series = sb.Acquisition([echoes, *voxel.acq.schedules], mhz=100, carrier_ppm=4.65)
    for message, changes in {
        "no ppm scale": {"acquisition": sb.Acquisition(voxel.acq.schedules)},
        "series of times": {"acquisition": series, "data": [voxel.clean] * 2},
        "has shape": {"data": voxel.clean[:100]},
        "real numbers": {"data": voxel.clean.real},
        "must be a Basis": {"basis": voxel.basis.signals},
        "without water suppression": {"water": voxel.noise(0)},
        "give proton": {"basis": voxel.basis["Glu"], "water": voxel.water},
        "a fit needs 64": {"region": (2.0, 2.1)},
    }.items():
        with pytest.raises((TypeError, ValueError), match=message):
            sb.quantify(
                **{"data": voxel.clean, "acquisition": voxel.acq, "basis": voxel.basis} | changes
            )


def test_the_nuisance_terms_reach_bounds_and_maps(voxel):
    acq = voxel.acq.replace(sigma=1.0)
    model = sb.in_vivo(voxel.basis, acq, voxel.truth, 4.0)
    rest = {"decay": 2.5, "gaussian": model.gaussian[0], "shift": 0.0}
    bare = sb.Metabolites(voxel.basis, list(voxel.truth.values()), **rest).fix(*rest)
    assert sb.signal(model, acq) == pytest.approx(sb.signal(bare, acq))
    std = sb.crlb(model, acq).std["amplitude['Glu']"]
    assert std > 1.3 * sb.crlb(bare, acq).std["amplitude['Glu']"]
    supple = sb.in_vivo(voxel.basis, acq, voxel.truth, 4.0, baseline=3.0)
    assert sb.crlb(supple, acq).std["amplitude['Glu']"] > 1.1 * std
    grid = sb.crlb_map(model, acq, {"gaussian": [model.gaussian[0], 200.0]})
    assert grid.std["amplitude"][0, 3] == pytest.approx(std)


def test_the_picture(plain):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    residual, main, _ = sb.plot.quantification(plain).axes
    ppm, data = main.lines[0].get_data()
    assert ppm[data.argmax()] == pytest.approx(2.008, abs=0.015)
    assert np.std(residual.lines[0].get_ydata()) == pytest.approx(np.sqrt(512), rel=0.2)
    pyplot.close("all")
