"""The options that say which experiment or data a command works on."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from spinbound._checks import positive
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.measurement import Measurement
from spinbound.io.experiment.grids import with_scans
from spinbound.io.experiment.knowledge import is_half_a_tie
from spinbound.io.experiment.noise import LEVELS
from spinbound.io.experiment.reader import (
    Experiment,
    acquisitions_from,
    experiment_from,
    is_experiment_file,
    open_experiment,
)
from spinbound.io.experiment.sampling import template_files
from spinbound.io.experiment.section import Section
from spinbound.io.schedules import read_vclist
from spinbound.io.spectrometer.reader import read
from spinbound.models.joint import Joint
from spinbound.models.model import Model
from spinbound.models.problem import as_acquisitions

_PER_DIMENSION = ("dwell", "start", "mhz", "carrier_ppm", "nuclei")
_READING = (
    *_PER_DIMENSION,
    *("delays", "count_time", "dead_time", "filter_delay", "reverse", "alternate"),
    *("skip", "keep_points", "stored_scans", "quadrature", "ignore_lists", "constant_time"),
)
_LIST_OPTIONS = ("order", "linewidth", "coupling", "pseudo_decay", "spectrum")


def add_experiment(parser: ArgumentParser) -> None:
    """Add the argument and options that `load` reads."""
    parser.add_argument(
        "experiment", metavar="FILE", help="an experiment file (.toml), or a peak list"
    )
    parser.add_argument(
        "--template", metavar="DIR", help="take the acquisition from spectrometer files or a .toml"
    )
    parser.add_argument(
        "--scans", type=float, metavar="N", help="scans per point, in place of those stated"
    )
    noise = parser.add_argument_group(
        "noise, in place of the file's"
    ).add_mutually_exclusive_group()
    noise.add_argument("--sigma", type=float, help="of one scan, in its real or imaginary part")
    noise.add_argument(
        "--peak-snr",
        type=float,
        metavar="RATIO",
        help="the tallest peak over the RMS noise, in the spectrum of the file or template",
    )
    noise.add_argument("--snr", type=float, metavar="RATIO", help="signal over noise power")
    noise.add_argument("--db", type=float, help="20 log10(sigma)")
    add_model_options(parser)
    add_reading(parser)


def add_model_options(parser: ArgumentParser, spectrum: bool = True) -> None:
    """Add the options for a peak list, and for the simplest prior knowledge."""
    group = parser.add_argument_group("peak list and prior knowledge")
    group.add_argument(
        "--order", type=int, nargs="+", metavar="N", help="the list's dimensions for F1, F2, ..."
    )
    group.add_argument(
        "--linewidth", type=float, nargs="+", metavar="HZ", help="in place of the list's widths"
    )
    group.add_argument(
        "--coupling",
        type=float,
        nargs="+",
        metavar="HZ",
        help="make every peak a doublet: one J per dimension, 0 for none",
    )
    group.add_argument(
        "--pseudo-decay", type=float, nargs="+", metavar="RATE", help="1/s along a list of delays"
    )
    if spectrum:
        group.add_argument("--spectrum", metavar="NAME", help="which list of a NEF file")
    for verb, meaning in (("fix", "take these as known"), ("tie", "make these one unknown")):
        group.add_argument(f"--{verb}", action="append", metavar="SELECTOR", help=meaning)


def add_reading(parser: ArgumentParser) -> None:
    """Add the options of `read`."""
    group = parser.add_argument_group(
        "what spectrometer files leave out (one value for the direct dimension, one for each, or "
        "some as F1=VALUE)"
    )
    for name, unit, meaning in (
        ("--dwell", "S", "seconds between points"),
        ("--start", "S", "the time of the first point"),
        ("--mhz", "MHZ", "the frequency of 0 ppm"),
        ("--carrier-ppm", "PPM", "the shift at the centre of the spectrum"),
    ):
        group.add_argument(name, type=number, nargs="+", metavar=unit, help=meaning)
    group.add_argument("--nuclei", nargs="+", metavar="NAME", help="such as 15N 1H")
    group.add_argument(
        "--delays", type=float, nargs="+", metavar="S", help="of a series with one FID per entry"
    )
    for name, unit, meaning in (
        ("--count-time", "S", "of one count of a Bruker series' vclist"),
        ("--dead-time", "S", "to add to the times of each FID"),
        ("--filter-delay", "POINTS", "of the digital filter"),
    ):
        group.add_argument(name, type=float, metavar=unit, help=meaning)
    for name, meaning in (
        ("--reverse", "mirror these dimensions, as FT -neg: 1 for F1"),
        ("--alternate", "negate every other increment of these, as FT -alt"),
        ("--constant-time", "lines do not decay in these dimensions"),
    ):
        group.add_argument(name, type=int, nargs="+", metavar="N", help=meaning)
    group.add_argument("--skip", type=int, metavar="N", help="drop the first points of each FID")
    group.add_argument("--keep-points", type=int, metavar="N", help="of each FID, after --skip")
    group.add_argument(
        "--stored-scans",
        metavar="N|FILE",
        help="the scans summed in each stored FID: a number, or a vclist with one per point",
    )
    group.add_argument(
        "--quadrature",
        choices=("complex", "hypercomplex"),
        help="of the indirect dimensions of a .npy file",
    )
    group.add_argument(
        "--ignore-lists",
        action="store_true",
        default=None,
        help="a Bruker QF dimension is no series, though the folder has a list",
    )


def number(word: str) -> float | str:
    """A number, or one after a dimension's name, as in F1=2e-4, which stays text."""
    value = float(word.rpartition("=")[2])
    return word if "=" in word else value


def reading_options(arguments: Namespace) -> dict[str, Any]:
    """Those options of `add_reading` that were given."""
    return {name: value for name in _READING if (value := getattr(arguments, name)) is not None}


def measurement(path: str, arguments: Namespace) -> Measurement:
    """Read spectrometer files with the options of `add_reading`."""
    options, model = reading_options(arguments), getattr(arguments, "model", None)
    if not options and model and is_experiment_file(model):
        root = Section.load(model)  # it may say how to read these very files
        template, stated = template_files(root) if "template" in root else (None, {})
        if template is not None and template.resolve() == Path(path).resolve():
            return read(path, **stated)
    return read(path, **read_keywords(arguments))


def read_keywords(arguments: Namespace) -> dict[str, Any]:
    """The options of `add_reading` as `read` takes them."""
    options = reading_options(arguments)
    for name in options.keys() & _PER_DIMENSION:
        options[name] = _per_dimension(name, options[name])
    for name in options.keys() & {"reverse", "alternate", "constant_time"}:
        options[name] = {f"F{dimension}": True for dimension in options[name]}
    if "quadrature" in options:
        options["hypercomplex"] = options.pop("quadrature") == "hypercomplex"
    options["keep"] = options.pop("keep_points", None)
    if (scans := options.pop("stored_scans", None)) is not None:
        options["scans"] = int(scans) if scans.isdecimal() else read_vclist(scans)
    return options


def _per_dimension(name: str, words: list[Any]) -> Any:
    pairs = [word.rsplit("=", 1) for word in words if "=" in str(word)]
    if not pairs:
        return words[0] if len(words) == 1 else words
    if len(pairs) < len(words):
        raise ValueError(f"{flag(name)} names the dimension of some values: name all or none")
    return {key: value if name == "nuclei" else float(value) for key, value in pairs}


def description(path: str, arguments: Namespace) -> Section:
    """Load an experiment file that describes the data, which leaves no use for reading options."""
    writes_counts = {"count_time"} if getattr(arguments, "lists", None) else set()
    if given := [name for name in reading_options(arguments) if name not in writes_counts]:
        raise ValueError(f"{flag(given[0])} has no use, as {path} says it all")
    return Section.load(path)


def acquisition_of(path: str) -> Acquisition:
    """The acquisition of an experiment file, with or without a model, or of spectrometer files."""
    if not is_experiment_file(path):
        return read(path).acquisition
    return _only_one(acquisitions_from(Section.load(path)), "a template")


def _template(arguments: Namespace) -> Acquisition:
    """The acquisition of spectrometer files, or of an experiment file without its noise level."""
    if not is_experiment_file(arguments.template):
        return measurement(arguments.template, arguments).acquisition
    stated = acquisitions_from(description(arguments.template, arguments))
    return _only_one(stated, "--template").replace(sigma=None)


def load(arguments: Namespace, *, needs_noise: bool = True) -> Experiment:
    """Read the experiment of `add_experiment`, with the options laid over its file."""
    template = None
    if arguments.template is not None:
        template = _template(arguments)
    elif given := reading_options(arguments):
        raise ValueError(f"{flag(next(iter(given)))} describes the files of --template; give that")
    elif not is_experiment_file(arguments.experiment):
        raise ValueError(
            f"{arguments.experiment}: give an experiment file that ends in .toml, or a peak list "
            "with --template, the spectrometer's folder"
        )
    root = open_experiment(arguments.experiment, template)
    if level := {name: v for name in LEVELS if (v := getattr(arguments, name)) is not None}:
        _set_noise(root, level)
    experiment = build(root, template, arguments)
    if needs_noise and not all(each.sigma for each in as_acquisitions(experiment.acquisition)):
        raise ValueError(
            f"{arguments.experiment} does not state the noise: give --peak-snr or --sigma, "
            "or a [noise] table in an experiment file"
        )
    if arguments.scans is None:
        return experiment
    # Last, so that a signal-to-noise ratio is that of the scans in the file or template.
    scans = positive("--scans", arguments.scans)
    return replace(
        experiment,
        acquisition=with_scans(single(experiment, "--scans"), scans),
        _candidates=with_scans(experiment._candidates or single(experiment, "--scans"), scans),
    )


def list_options(arguments: Namespace) -> dict[str, Any]:
    """Those options for a peak list that were given."""
    return {
        name: value for name in _LIST_OPTIONS if (value := getattr(arguments, name)) is not None
    }


def build(root: Section, template: Acquisition | None, arguments: Namespace) -> Experiment:
    """Build an experiment with the options of `add_model_options`."""
    peaks, output = root.table("peaks"), arguments.output
    if output and "file" in peaks and peaks.file("file").resolve() == Path(output).resolve():
        raise ValueError(f"--output {output} would overwrite the peak list that this command reads")
    if options := list_options(arguments):
        if "file" not in peaks:
            raise ValueError(f"{flag(next(iter(options)))} is for a peak list, and there is none")
        root.override("peaks", peaks.pick(*peaks) | options)
    experiment = experiment_from(root, template)
    if experiment.bias is not None and (arguments.fix or arguments.tie):
        raise ValueError("--fix and --tie change what the file's bias is of: put them in the file")
    return replace(experiment, model=constrained(experiment.model, arguments))


def constrained(model: Model, arguments: Namespace) -> Model:
    """Apply --tie and --fix."""
    for selector in arguments.tie or ():
        if is_half_a_tie(model, selector):
            raise ValueError(
                f"{selector} is one parameter, and each --tie is a tie of its own; join several "
                "as in --tie 'decay[[0,1],0]'"
            )
        model = model.tie(selector)
    return model.fix(*arguments.fix) if arguments.fix else model


def single(experiment: Experiment, purpose: str) -> Acquisition:
    """The acquisition of an experiment that must have only one."""
    return _only_one(as_acquisitions(experiment.acquisition), purpose)


def _only_one(acquisitions: Sequence[Acquisition], purpose: str) -> Acquisition:
    first, *others = acquisitions
    if others:
        raise ValueError(f"{purpose} needs one experiment, and this file joins {len(others) + 1}")
    return first


def first_model(model: Model) -> Model:
    """The model of the first experiment, which is the one that pictures show."""
    return next(iter(model.models.values())) if isinstance(model, Joint) else model


def flag(name: str) -> str:
    """Spell an option as it is typed."""
    return "--" + name.replace("_", "-")


def _set_noise(root: Section, level: dict[str, float]) -> None:
    """Replace the level of the noise in every experiment of a file, and keep its colour."""

    def with_level(section: Section) -> dict[str, Any]:
        return section.table("noise").pick("ar") | level

    if "experiment" in root:
        table = root.table("experiment")
        parts = {name: table.child(name, content) for name, content in table.content.items()}
        for part in parts.values():
            if "noise" in part:
                part.override("noise", with_level(part))
        root.override("experiment", {name: part.content for name, part in parts.items()})
    root.override("noise", with_level(root))
