"""Each optional dependency, missing, gives a message that names its extra."""

import sys

import numpy as np
import pytest

import spinbound as sb
from oracle import line
from spinbound import _core, _threads

PEAK = sb.Peaks(1, 3, 2)


@pytest.fixture
def hide(monkeypatch):
    def hide(package):
        for name in [package, *(n for n in sys.modules if n.startswith(f"{package}."))]:
            monkeypatch.setitem(sys.modules, name, None)

    return hide


def read_nifti(folder):
    header = np.zeros(140, np.int32)
    header[0] = 540
    (folder / "scan.nii").write_bytes(header.tobytes()[:4] + b"n+2\0" + header.tobytes()[8:])
    sb.read(folder / "scan.nii")


def read_nef(folder):
    text = (
        "data_x\nsave_nef_nmr_spectrum_x\n_nef_nmr_spectrum.sf_category nef_nmr_spectrum\nsave_\n"
    )
    (folder / "peaks.nef").write_text(text)
    sb.read_peaks(folder / "peaks.nef", line(mhz=600, carrier_ppm=4.7))


def read_varian(folder):
    (folder / "procpar").write_text("np 7 1 524288 32 2 2 1 11 1 64\n1 64\n0\n")
    sb.read(folder)


@pytest.mark.parametrize(
    ("package", "extra", "use"),
    [
        ("matplotlib", "plot", lambda _: sb.plot.schedule(sb.uniform(8, 1))),
        ("xarray", "xarray", lambda _: sb.crlb_map(PEAK, line(), {"decay": [1]}).to_xarray()),
        ("plotly", "report", lambda folder: sb.write_report(folder / "a.html", PEAK)),
        ("nibabel", "io", read_nifti),
        ("pynmrstar", "io", read_nef),
        ("nmrglue", "io", read_varian),
    ],
)
def test_the_message_names_the_extra(package, extra, use, hide, tmp_path):
    hide(package)
    with pytest.raises(ImportError, match=rf"needs {package}.*spinbound\[{extra}\]"):
        use(tmp_path)


def test_design_works_without_threadpoolctl(monkeypatch):
    def gain():
        return sb.design(PEAK, line(), 8, "decay", 1, max_sidelobe=1).gain

    expected, threads = gain(), _core.max_threads()
    monkeypatch.setattr(_threads, "_blas", lambda: None)
    with _threads.one_pool(1e8):
        assert _core.max_threads() == 1
    assert gain() == pytest.approx(expected)
    assert _core.max_threads() == threads
