"""Write small files in the vendors' formats, one FID at a time as a spectrometer would."""

import itertools
import struct

import nmrglue
import numpy as np
import pytest

import spinbound as sb

# Per dimension in array order; an experiment of fewer dimensions takes the last ones.
WIDTH = np.array([1500.0, 2000.0, 2500.0, 5000.0])
MHZ = np.array([150.9, 600.1, 60.8, 600.1])
CARRIER = np.array([55.0, 4.0, 118.0, 4.7])
NUCLEI = ["13C", "1H", "15N", "1H"]
FREQUENCY = np.array([[310.0, -420.0, 530.0, 840.0], [-170.0, 650.0, -260.0, -1130.0]])
DECAY = np.array([[20.0, 30.0, 25.0, 40.0], [35.0, 15.0, 45.0, 60.0]])
AMPLITUDE, PHASE = np.array([1e5, 6e4]), np.array([0.4, -1.1])


def peaks(ndim, pseudo=None, scale=1.0):
    frequency = FREQUENCY[:, -ndim:].copy()
    if pseudo is not None:
        frequency[:, pseudo] = 0
    return sb.Peaks(scale * AMPLITUDE, frequency, DECAY[:, -ndim:], PHASE)


def assert_holds(measured, model):
    """The data are the model's signal at the acquisition that was read, to single precision."""
    assert measured.data.shape == measured.acquisition.shape
    expected = sb.signal(model, measured.acquisition)
    np.testing.assert_allclose(measured.data, expected, atol=2e-5 * np.abs(expected).max())


def assert_scale(acquisition):
    ndim = acquisition.ndim
    assert acquisition.sigma is None
    assert acquisition.mhz == pytest.approx(MHZ[-ndim:], rel=1e-7)
    assert acquisition.carrier_ppm == pytest.approx(CARRIER[-ndim:], abs=1e-4)
    assert list(acquisition.nuclei) == NUCLEI[-ndim:]


def fid(modes, steps, parts, times, start=0.0, delays=None):
    """One scan: in each indirect dimension increment `steps[r]` and quadrature `parts[r]`."""
    ndim, weight = len(modes) + 1, AMPLITUDE * np.exp(1j * PHASE)
    for r, (mode, k, part) in enumerate(zip(modes, steps, parts, strict=True)):
        t = delays[k] if mode == "delay" else (k + start) / WIDTH[r - ndim]
        angle = 2 * np.pi * FREQUENCY[:, r - ndim] * t
        states = np.sin(angle) if part else np.cos(angle)
        factor = {
            "delay": 1,
            "QF": np.exp(1j * angle),
            "States": states,
            "States-N": -states if part else states,
            "States-TPPI": states * (-1) ** k,
            "echo-antiecho": np.exp(1j * angle if part else -1j * angle),
            "antiecho-echo": np.exp(-1j * angle if part else 1j * angle),
        }[mode]
        weight = weight * factor * np.exp(-DECAY[:, r - ndim] * t)
    return np.exp(np.outer(times, 2j * np.pi * FREQUENCY[:, -1] - DECAY[:, -1])) @ weight


def parts_of(mode):
    return (0,) if mode in ("QF", "delay") else (0, 1)


def grid_order(modes, sizes):
    """(steps, parts) of each FID: the last dimension fastest, quadrature within its increments."""
    axes = [itertools.product(range(n), parts_of(m)) for m, n in zip(modes, sizes, strict=True)]
    for row in itertools.product(*axes):
        yield [k for k, _ in row], [part for _, part in row]


def nus_order(modes, points):
    return itertools.product(points, itertools.product(*map(parts_of, modes)))


def write_increments(path, points):
    path.write_text("".join(" ".join(map(str, point[::-1])) + "\n" for point in points))


def write_records(path, **values):
    lines = ["##TITLE= Parameter file", "##JCAMPDX= 5.0", "$$ a comment"]
    for name, value in values.items():
        text = value
        if isinstance(value, list):
            text = f"(0..{len(value) - 1})\n" + " ".join(map(str, value))
        lines += [] if value is None else [f"##${name}= {text}"]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([*lines, "##END=", ""]))


def bruker_scale(r):
    carrier = MHZ[r] * (1 + CARRIER[r] * 1e-6)
    names = ("BF1", "SFO1", "SW", "SW_h", "NUC1")
    values = (MHZ[r], carrier, WIDTH[r] / carrier, WIDTH[r], f"<{NUCLEI[r]}>")
    return dict(zip(names, values, strict=True))


FNMODE = {"delay": 1, "QF": 1, "States": 4, "States-TPPI": 5, "echo-antiecho": 6}


def write_bruker(folder, modes=(), sizes=(), *, points=None, start=0.0, delays=None, **changes):
    """Write an experiment; `changes` go into acqus, and the data follow them."""
    ndim = len(modes) + 1
    acqus = {"PARMODE": ndim - 1, "TD": 200, "NS": 8, "NC": -3, "DTYPA": 0, "BYTORDA": 0}
    acqus |= {"AQ_mod": 3, "GRPDLY": 11.6, "DSPFVS": 20, "DECIM": 4000, "AQSEQ": 0}
    acqus |= {"FnTYPE": 0 if points is None else 2} | bruker_scale(-1) | changes
    write_records(folder / "acqus", **acqus)

    order = list(grid_order(modes, sizes) if points is None else nus_order(modes, points))
    if acqus["AQSEQ"]:
        order = [(k[::-1], part[::-1]) for k, part in grid_order(modes[::-1], sizes[::-1])]
    for r, (mode, size) in enumerate(zip(modes, sizes, strict=True)):
        rows = size * len(parts_of(mode))
        stored = rows if points is None else len(order) if r == ndim - 2 else 1
        own = {"TD": stored, "NusTD": rows, "FnMODE": FNMODE[mode]} | bruker_scale(r - ndim)
        write_records(folder / f"acqu{ndim - r}s", **own)
    if points is not None:
        write_increments(folder / "nuslist", points)

    times = (np.arange(acqus["TD"] // 2) - changes.get("DELAY", acqus["GRPDLY"])) / WIDTH[-1]
    sums = acqus["NS"] * np.array([fid(modes, *row, times, start, delays) for row in order])
    write_bruker_fids(folder / ("ser" if modes else "fid"), sums * (times >= 0), acqus)
    return folder


def write_bruker_fids(path, sums, acqus):
    values = sums.view(np.float64)
    kind = (">" if acqus["BYTORDA"] else "<") + ("f8" if acqus["DTYPA"] else "i4")
    stored = (values if acqus["DTYPA"] else np.rint(values / 2.0 ** acqus["NC"])).astype(kind)
    path.write_bytes(b"".join(row.tobytes() + bytes(-row.nbytes % 1024) for row in stored))


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def write_varian(folder, fids, parameters, *, scans=4, kind=">f4", scale=0, status=0):
    """Write single-scan FIDs in our sign convention; `parameters` add to those of a 1-D run."""
    procpar = {"np": 2 * len(fids[0]), "nt": np.ravel(scans).tolist(), "array": ""}
    procpar |= varian_scale(-1, "", "sfrq", "tn") | parameters
    lines = []
    for name, value in procpar.items():
        if isinstance(value, str):
            lines += [f"{name} 2 2 8 0 0 2 1 0 1 64", f'1 "{value}"', "0 "]
        else:
            subtype, values = 3 if name in ("d2", "relaxT") else 1, np.ravel(value).tolist()
            numbers = " ".join(map(str, [len(values), *values]))
            lines += [f"{name} {subtype} 1 1e+18 -1e+18 0 2 1 0 1 64", numbers, "0 "]
    folder.mkdir(exist_ok=True)
    (folder / "procpar").write_text("\n".join([*lines, ""]))

    size, values = np.dtype(kind).itemsize, 2 * len(fids[0])
    status |= {">f4": 0x9, ">i4": 0x5, ">i2": 0x1}[kind]
    fields = (len(fids), 1, values, size, values * size, values * size + 28, 0, status, 1)
    content = [struct.pack(">6lhhl", *fields)]
    for index, (one, count) in enumerate(zip(fids, np.broadcast_to(scans, len(fids)), strict=True)):
        stored = (count * one.conj() / 2**scale).view(np.float64)
        content.append(struct.pack(">4hl4f", scale, status, index + 1, 0, count, 0, 0, 0, 0))
        content.append((stored if kind == ">f4" else np.rint(stored)).astype(kind).tobytes())
    (folder / "fid").write_bytes(b"".join(content))
    return folder


def varian_scale(r, suffix, channel, nucleus):
    label = NUCLEI[r][-1] + NUCLEI[r][:-1]
    values = {f"sw{suffix}": WIDTH[r], channel: MHZ[r] * (1 + CARRIER[r] * 1e-6), nucleus: label}
    values |= {f"rfl{suffix}": WIDTH[r] / 2, f"rfp{suffix}": CARRIER[r] * MHZ[r]}
    return values | ({f"refsource{suffix}": channel} if suffix else {})


def write_pipe(path, modes=(), sizes=(), *, delays=None, kind="<f4", **changes):
    """Write a data stream, with nmrglue's header for it."""
    ndim, points = len(modes) + 1, 64
    described = nmrglue.fileiobase.create_blank_udic(ndim)
    rows = [n * len(parts_of(mode)) for mode, n in zip(modes, sizes, strict=True)]
    for r, (size, mode) in enumerate(zip([*rows, points], [*modes, "States"], strict=True)):
        k = r - ndim
        described[r] |= {"size": size, "sw": WIDTH[k], "obs": MHZ[k], "car": CARRIER[k] * MHZ[k]}
        described[r] |= {"label": NUCLEI[k], "complex": len(parts_of(mode)) == 2}
    header = nmrglue.pipe.create_dic(described) | {"FDPIPEFLAG": float(ndim > 2)}
    for code, mode in zip((1, 3, 4), modes[::-1], strict=False):
        header[f"FDF{code}AQSIGN"] = {"States-TPPI": 2, "States-N": 16}.get(mode, 0)
    header |= changes
    times = (np.arange(points) - header["FDDMXVAL"]) / WIDTH[-1]
    fids = np.array([fid(modes, *row, times, delays=delays) for row in grid_order(modes, sizes)])
    stored = nmrglue.pipe.dic2fdata(header)
    body = np.stack([fids.real, fids.imag], axis=1).astype(kind).tobytes()
    head = bytearray(stored.astype(kind).tobytes())
    head[64:96] = stored.tobytes()[64:96]  # the labels are characters, which keep their order
    path.write_bytes(head + body)
    return path
