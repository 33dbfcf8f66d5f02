"""Written spectra of real data, against the spectrometer's own and against withheld rows."""

import numpy as np
import pytest

import spinbound as sb

ng = pytest.importorskip("nmrglue")


def written(path, *arguments, **options):
    sb.write_spectrum(path, *arguments, **options)
    module = ng.sparky if path.suffix == ".ucsf" else ng.pipe
    header, values = module.read(str(path))
    return values, [module.make_uc(header, values, r).ppm_scale() for r in range(values.ndim)]


def topspin(folder):
    """Its processed spectrum, and the ppm of each axis by its own parameters."""
    header, values = ng.bruker.read_pdata(str(folder / "pdata" / "1"), read_acqus=False)
    axes = [header[name] for name in ("proc2s", "procs")[-values.ndim :]]
    return values, [a["OFFSET"] - np.arange(a["SI"]) * a["SW_p"] / a["SF"] / a["SI"] for a in axes]


@pytest.mark.parametrize(
    ("place", "name", "ppm", "least"),
    [
        ("nmr2d/trosy15n_protein_bruker_ea", "a.ft2", (6.5, 10), 0.9),
        ("nmr2d/trosy15n_protein_bruker_ea", "a.ucsf", (6.5, 10), 0.9),
        ("nmr1d/bruker_espy_andrographolide", "a.ft1", (0.5, 7), 0.98),
    ],
)
def test_a_spectrum_is_the_one_that_topspin_made(folder, tmp_path, place, name, ppm, least):
    from scipy.interpolate import interpn

    measured = sb.read(folder / place)
    ours, scales = written(tmp_path / name, measured.data, measured.acquisition)
    theirs, axes = topspin(folder / place)
    inside = (axes[-1] > ppm[0]) & (axes[-1] < ppm[1])
    points = np.stack(np.meshgrid(*axes[:-1], axes[-1][inside], indexing="ij"), axis=-1)
    ours = interpn(scales, ours.astype(float), points, bounds_error=False, fill_value=0)
    assert np.corrcoef(ours.ravel(), theirs[..., inside].ravel())[0, 1] > least


@pytest.mark.filterwarnings("ignore::spinbound.SpinboundWarning")
def test_a_quarter_of_ubiquitin_gives_the_withheld_rows(script, folder):
    data, full, peaks, region = script("halves").load(folder, "ubiquitin")
    points = sb.poisson_gap(16, 64, 1.0, seed=0).increments[:, 0]
    rows = (2 * points[:, None] + [0, 1]).ravel()
    sparse = full.replace(schedules=[full.schedules[0][points], full.schedules[1]])
    whole = sb.fit(peaks, sparse, data[rows], region=region, errors="bound").reconstruct()
    np.testing.assert_array_equal(whole.data[rows], data[rows])
    hz = np.fft.fftfreq(data.shape[1], full.schedules[1].dwell[0])
    amides = (hz > region[0]) & (hz < region[1])
    ours, truth = (np.fft.fft(np.delete(each, rows, 0))[:, amides] for each in (whole.data, data))
    assert np.linalg.norm(ours - truth) < 0.36 * np.linalg.norm(truth)
