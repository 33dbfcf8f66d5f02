"""The tables that state a model: [peaks], [cross_peaks], [echo_train] and [metabolites]."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spinbound._checks import Complexes, Floats, listing, plural, reals
from spinbound.acquisition.acquisition import Acquisition
from spinbound.io.experiment.section import Section
from spinbound.io.peaks.reader import load_peaks
from spinbound.io.spectrometer.basis import read_basis
from spinbound.models.basis import Basis
from spinbound.models.echo_train import EchoTrain
from spinbound.models.metabolites import Metabolites
from spinbound.models.model import Model
from spinbound.models.peaks import Peaks, cross_peaks

MODELS = ("peaks", "cross_peaks", "echo_train", "metabolites")
_LINES = ("amplitude", "phase", "frequency", "ppm", "decay", "linewidth", "labels")
_OPTIONAL = ("gaussian", "indirect_phase")
_LIST_OPTIONS = ("order", "linewidth", "pseudo_decay", "coupling")


class StatedModel(NamedTuple):
    """A model, with what its peak list said besides."""

    model: Model
    sigma: float | None = None
    noise_ar: Complexes | None = None
    notes: Sequence[str] = ()


def model_from(parent: Section, acquisition: Acquisition) -> StatedModel:
    """Build the one model that `parent` states, on the scales of `acquisition`."""
    kind = parent.exactly_one_of(*MODELS)
    section = parent.table(kind)
    with section.located():
        if kind == "peaks" and "file" in section:
            return _listed_peaks(section, acquisition)
        if kind == "peaks":
            return StatedModel(_peaks(section, acquisition, "file", "coupling"))
        build = {
            "cross_peaks": _cross_peaks,
            "echo_train": _echo_train,
            "metabolites": _metabolites,
        }[kind]
        return StatedModel(build(section, acquisition))


def _listed_peaks(section: Section, acquisition: Acquisition) -> StatedModel:
    section.allow("file", "spectrum", *_LIST_OPTIONS, "phase", *_OPTIONAL)
    spectrum = section.typed("spectrum", str, "") or None
    options = section.pick(*_LIST_OPTIONS)
    found = load_peaks(section.file("file"), acquisition, spectrum=spectrum, **options)
    peaks = found.peaks
    for name, value in section.pick("phase", *_OPTIONAL).items():
        if name not in peaks.parameters:
            peaks = peaks._with_group(name, np.zeros(peaks.frequency.shape))
        peaks = peaks.replace({name: value})
    return StatedModel(peaks, found.sigma, found.noise_ar, found.notes)


def _peaks(section: Section, acquisition: Acquisition, *more: str) -> Peaks:
    section.allow(*_LINES, *_OPTIONAL, *more)
    name = section.exactly_one_of("frequency", "ppm")
    given = reals(name, section.get(name))
    spectral = ~np.array(acquisition.pseudo)
    if given.ndim < 2 and spectral.sum() == 1:
        given = given.reshape(-1, 1)
    if given.ndim != 2 or given.shape[1] not in (spectral.sum(), acquisition.ndim):
        raise ValueError(
            f"{name} has shape {given.shape}: give a list of peaks, each a list of "
            f"{plural(int(spectral.sum()), 'position')}"
        )
    if "linewidth" in section and not spectral.all():
        raise ValueError(
            "a pseudo dimension has no linewidth: give decay, in 1/s, for every dimension"
        )
    positions = given
    if given.shape[1] < acquisition.ndim:  # a pseudo dimension has no position to give
        positions = np.zeros((len(given), acquisition.ndim))
        positions[:, spectral] = given
    return Peaks(
        section.get("amplitude", 1.0),
        acquisition.hz(positions) if name == "ppm" else positions,
        _decay(section),
        **section.pick("phase", "coupling", *_OPTIONAL),
        labels=_labels(section),
    )


def _cross_peaks(section: Section, acquisition: Acquisition) -> Peaks:
    section.allow(*_LINES)
    position = section.exactly_one_of("frequency", "ppm")
    width = section.exactly_one_of("decay", "linewidth")

    def per_dimension(name: str) -> list[Floats]:
        lists = section.get(name)
        if not isinstance(lists, list) or len(lists) != acquisition.ndim:
            raise ValueError(f"{name} needs {plural(acquisition.ndim, 'list')}, one per dimension")
        return [reals(f"{name}[{r}]", values) for r, values in enumerate(lists)]

    frequency = per_dimension(position)
    if position == "ppm":
        frequency = [_hz(values, acquisition, r) for r, values in enumerate(frequency)]
    return cross_peaks(
        section.get("amplitude", 1.0),
        frequency,
        [values * (np.pi if width == "linewidth" else 1) for values in per_dimension(width)],
        section.get("phase", 0.0),
        labels=_labels(section),
    )


def _echo_train(section: Section, acquisition: Acquisition) -> EchoTrain:
    section.allow(*_LINES, "gaussian", "echo_decay", "centre")
    name = section.exactly_one_of("frequency", "ppm")
    positions = reals(name, section.get(name))
    return EchoTrain(
        section.get("amplitude", 1.0),
        _hz(positions, acquisition, -1) if name == "ppm" else positions,
        _decay(section),
        section.get("gaussian"),
        section.need("echo_decay"),
        section.get("phase", 0.0),
        centre=section.need("centre"),
        labels=_labels(section),
    )


def _metabolites(section: Section, acquisition: Acquisition) -> Metabolites:
    per_metabolite = ("amplitude", "decay", "linewidth", "shift", "gaussian", "t2")
    section.allow("basis", "lines", "lines_ppm", "labels", "phase", "peaks", *per_metabolite)
    direct = _direct_axis(acquisition)
    amplitude = section.get("amplitude")
    wanted = _labels(section) or (list(amplitude) if isinstance(amplitude, dict) else None)
    bases = _bases(section, direct, wanted)
    labels = list(bases[0].labels) if wanted is None else wanted
    bases = [basis[labels] for basis in bases]
    values = {name: _by_label(name, v, labels) for name, v in section.pick(*per_metabolite).items()}
    if section.exactly_one_of("decay", "linewidth") == "linewidth":
        values["decay"] = np.pi * reals("linewidth", values.pop("linewidth"))
    basis = bases if len(bases) > 1 else bases[0]
    values.setdefault("amplitude", 1.0)
    model = Metabolites(basis, **values, **section.pick("phase"))
    if "peaks" not in section:
        return model
    free = section.table("peaks")
    with free.located():
        peaks = _peaks(free, direct, "t2")
        return model.add_peaks(peaks, free.get("t2"))


def _bases(section: Section, direct: Acquisition, labels: list[str] | None) -> list[Basis]:
    """One basis for all echo times, or one for each."""
    source = section.exactly_one_of("basis", "lines", "lines_ppm")
    if section.get(source) in ([], {}):
        raise ValueError(f"{source} is empty")
    if source == "basis":
        paths = map(section.beside, section.texts(source))
        return [read_basis(path, direct, labels=labels) for path in paths]
    bases = []
    for table in section.tables(source):
        lines = {n: np.atleast_2d(reals(f"the lines of {n}", v)) for n, v in table.content.items()}
        if source == "lines_ppm":
            for rows in lines.values():
                rows[:, -1:] = direct.hz(rows[:, -1:])
        bases.append(Basis.from_lines(lines, direct))
    return bases


def _by_label(name: str, value: Any, labels: list[str]) -> Any:
    """Turn a table such as ``{NAA = 12, Cr = 8}`` into a list; leave anything else."""
    if not isinstance(value, dict):
        return value
    if set(value) != set(labels):
        raise ValueError(f"{name} names {listing(value)}, but the model has {listing(labels)}")
    return [value[label] for label in labels]


def _direct_axis(acquisition: Acquisition) -> Acquisition:
    direct = acquisition.schedules[-1]
    if direct.ndim != 1:
        raise ValueError("a basis needs a direct axis with a schedule of its own")
    mhz, carrier = acquisition.mhz, acquisition.carrier_ppm
    return Acquisition(
        direct,
        mhz=None if mhz is None else mhz[-1],
        carrier_ppm=None if carrier is None else carrier[-1],
        nuclei=acquisition.nuclei[-1],
    )


def _hz(ppm: Floats, acquisition: Acquisition, r: int) -> Floats:
    """Convert the shifts of one dimension."""
    return acquisition.hz(np.repeat(ppm.reshape(-1, 1), acquisition.ndim, axis=1))[:, r]


def _decay(section: Section) -> Floats:
    name = section.exactly_one_of("decay", "linewidth")
    return reals(name, section.get(name)) * (np.pi if name == "linewidth" else 1)


def _labels(section: Section) -> list[str] | None:
    return section.texts("labels") if "labels" in section else None
