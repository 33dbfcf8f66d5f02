"""`read_experiment`: put the tables of an experiment file together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spinbound._checks import Floats, listing
from spinbound._files import PathLike
from spinbound.acquisition.acquisition import Acquisition
from spinbound.io.experiment.expression import Expression
from spinbound.io.experiment.knowledge import bias_from, derived_from, with_knowledge
from spinbound.io.experiment.models import MODELS, StatedModel, model_from
from spinbound.io.experiment.noise import noise_alone, noise_from
from spinbound.io.experiment.sampling import KEYS, Sampling, sampling_from
from spinbound.io.experiment.section import Section
from spinbound.models.joint import Joint
from spinbound.models.model import Model
from spinbound.models.problem import as_acquisitions, bind
from spinbound.report.display import printable

VERSION = 1
_OF_THE_FILE = ("version", "title", "knowledge", "derived", "bias", "noise", *MODELS)


@dataclass(frozen=True, eq=False, repr=False)
class Experiment:
    """What `read_experiment` found.

    Attributes
    ----------
    model
        With its prior knowledge.
    acquisition
        With its noise; a tuple if the file joins several experiments.
    derived
        Functions of the parameters by name, for `Bound.derive` or as targets of `design`.
    bias
        The two arguments of `Bound.biased`, or None.
    title, notes
        The file's title, and how its peak list and noise were understood.
    """

    model: Model
    acquisition: Acquisition | tuple[Acquisition, ...]
    derived: Mapping[str, Expression]
    bias: tuple[Floats, Floats] | None
    title: str
    notes: tuple[str, ...]
    _candidates: Acquisition | None  # with every point that the first schedule could have

    def __repr__(self) -> str:
        given = self.acquisition
        parts = (self.model, *(given if isinstance(given, tuple) else [given]))
        derived = [f"{name} = {formula.text}" for name, formula in self.derived.items()]
        text = "\n".join(filter(None, [self.title, *map(repr, parts), *derived, *self.notes]))
        return "\n".join(map(printable, text.split("\n")))


def read_experiment(path: PathLike, *, template: Acquisition | None = None) -> Experiment:
    r"""Return the `Experiment` in a TOML file, which states a model, its acquisition and its noise.

    Parameters
    ----------
    template
        An acquisition, such as ``read(folder).acquisition``, in place of the file's dimensions.
        With it `path` may also be a peak list; one that `write_peaks` wrote brings its noise.

    Examples
    --------
    >>> _ = Path("line.toml").write_text("version = 1\n[peaks]\nfrequency = [120]\ndecay = 20")
    >>> acq = sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> print(sb.read_experiment("line.toml", template=acq).model.frequency)
    [[120.]]
    """
    if template is not None and not isinstance(template, Acquisition):
        raise TypeError(f"template must be an Acquisition, not {template!r:.60}")
    return experiment_from(open_experiment(path, template), template)


def is_experiment_file(path: PathLike) -> bool:
    """Whether a path names an experiment file rather than a peak list."""
    return Path(path).suffix.lower() == ".toml"


def open_experiment(path: PathLike, template: Acquisition | None) -> Section:
    """Parse an experiment file, or make up the one that only names a peak list."""
    if is_experiment_file(path):
        return Section.load(path)
    if template is None:
        raise ValueError(
            f"{path}: an experiment file's name ends in .toml, and a peak list needs a template "
            "that gives the acquisition"
        )
    return Section(Path(path), "", {"peaks": {"file": f"./{Path(path).name}"}}, written=False)


def has_model(root: Section) -> bool:
    """Whether a parsed file states a model, and not only how its data are sampled."""
    return any(
        name in part for part in (root, *experiment_sections(root).values()) for name in MODELS
    )


def acquisitions_from(root: Section) -> list[Acquisition]:
    """Build the acquisition of each experiment in a parsed file, which needs no model."""
    if has_model(root):
        return list(as_acquisitions(experiment_from(root).acquisition))
    _check_version(root)
    parts = [part.allow(*KEYS, "noise") for part in experiment_sections(root).values()]
    root.allow(*_OF_THE_FILE, *(("experiment", "share") if parts else KEYS))
    return [
        noise_alone((part if "noise" in part else root).table("noise"), sampling_from(part).planned)
        for part in parts or [root]
    ]


def experiment_sections(root: Section) -> dict[str, Section]:
    """Each [experiment.NAME] of a file, by its name."""
    table = root.table("experiment")
    return {name: table.child(name, content) for name, content in table.content.items()}


def _check_version(root: Section) -> None:
    version = root.typed("version", int, VERSION)
    if not 1 <= version <= VERSION:
        raise root.error(f"it has version {version}, and this spinbound reads up to {VERSION}")


def experiment_from(root: Section, template: Acquisition | None = None) -> Experiment:
    """Build what a parsed file states."""
    _check_version(root)
    acquisition: Acquisition | tuple[Acquisition, ...]
    if "experiment" in root:
        if template is not None:
            raise root.error("it joins several experiments, so one template cannot serve")
        model, acquisition, notes = _several(root.allow(*_OF_THE_FILE, "experiment", "share"))
        candidates = None
    else:
        sampling = sampling_from(root.allow(*_OF_THE_FILE, *KEYS), template)
        stated = model_from(root, sampling.full)
        _check_model(root, stated.model, sampling)
        acquisition, note = noise_from(root.table("noise"), stated, sampling)
        model, notes = stated.model, [*stated.notes, note]
        candidates = sampling.full.replace(sigma=acquisition.sigma, noise_ar=acquisition.noise_ar)
    model = with_knowledge(model, root.table("knowledge"))
    return Experiment(
        model,
        acquisition,
        derived_from(root.table("derived"), model),
        bias_from(root.tables("bias"), model, acquisition),
        root.typed("title", str, ""),
        tuple(filter(None, notes)),
        candidates,
    )


def _several(root: Section) -> tuple[Model, tuple[Acquisition, ...], list[str]]:
    """Experiments that share the file's one model, or that each have their own."""
    if not (parts := experiment_sections(root)):
        raise root.table("experiment").error("name each experiment, as in [experiment.low_field]")
    shared = root.one_of(*MODELS)
    if shared and "share" in root:
        raise root.error(f"share has no use, as all experiments have the one [{shared}]")
    common: StatedModel | None = None
    models: dict[str, Model] = {}
    acquisitions: list[Acquisition] = []
    notes: list[str] = []
    for name, part in parts.items():
        if shared and (own := part.one_of(*MODELS)):
            raise part.error(f"it has its own {own}, but the file has [{shared}] for all; keep one")
        sampling = sampling_from(part.allow(*KEYS, "noise", *MODELS))
        stated = common or model_from(root if shared else part, sampling.full)
        _check_model(part, stated.model, sampling)
        noise = (part if "noise" in part else root).table("noise")
        acquisition, note = noise_from(noise, stated, sampling)
        notes += [f"{name}: {text}" for text in [*(() if common else stated.notes), note] if text]
        common = stated if shared else None
        models[name] = stated.model
        acquisitions.append(acquisition)
    if common is None:
        with root.located():
            model = Joint(models, root.texts("share") if "share" in root else ())
        return model, tuple(acquisitions), notes
    _check_scales(root, list(parts), acquisitions, same_times=shared == "metabolites")
    return common.model, tuple(acquisitions), notes


def _check_model(section: Section, model: Model, sampling: Sampling) -> None:
    with section.located():
        bind(model, sampling.planned)


def _check_scales(
    root: Section, names: list[str], acquisitions: list[Acquisition], same_times: bool
) -> None:
    """One model holds Hz from the carrier, and a basis sampled at certain times."""

    def traits(acquisition: Acquisition) -> list[Any]:
        scales = [acquisition.mhz, acquisition.carrier_ppm]
        return [*scales, acquisition.schedules[-1].times] if same_times else scales

    first = traits(acquisitions[0])
    for name, acquisition in zip(names, acquisitions, strict=True):
        if not all(map(np.array_equal, first, traits(acquisition))):
            what = "mhz, carrier_ppm or direct axis" if same_times else "mhz or carrier_ppm"
            raise root.error(
                f"{listing([names[0], name])} differ in {what}, so one model cannot serve both; "
                "give each its own, and join them with share or [knowledge]"
            )
