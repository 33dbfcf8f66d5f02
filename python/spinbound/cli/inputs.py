"""The options that say which experiment or data a command works on."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from spinbound._checks import positive
from spinbound.acquisition.acquisition import Acquisition, with_first
from spinbound.cli.options import given, refuse_any
from spinbound.cli.reading import add_reading, measurement, reading_options
from spinbound.io.experiment.grids import with_scans
from spinbound.io.experiment.knowledge import is_half_a_tie
from spinbound.io.experiment.noise import LEVELS
from spinbound.io.experiment.reader import (
    Experiment,
    acquisitions_from,
    experiment_from,
    experiment_sections,
    is_experiment_file,
    open_experiment,
)
from spinbound.io.experiment.section import Section
from spinbound.io.spectrometer.reader import read
from spinbound.models.model import Model
from spinbound.models.problem import as_acquisitions

LIST_OPTIONS = ("order", "linewidth", "coupling", "pseudo_decay", "spectrum")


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


def description(path: str, arguments: Namespace) -> Section:
    """Load an experiment file that describes the data, which leaves no use for reading options."""
    writes_counts = {"count_time"} if getattr(arguments, "lists", None) else set()
    stray = [name for name in reading_options(arguments) if name not in writes_counts]
    refuse_any(stray, f"has no use, as {path} says it all")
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
    else:
        refuse_any(reading_options(arguments), "describes the files of --template; give that")
    if template is None and not is_experiment_file(arguments.experiment):
        raise ValueError(
            f"{arguments.experiment}: give an experiment file that ends in .toml, or a peak list "
            "with --template, the spectrometer's folder"
        )
    root = open_experiment(arguments.experiment, template)
    if level := given(arguments, LEVELS):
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
    scans, planned = positive("--scans", arguments.scans), single(experiment, "--scans")
    first = planned.schedules[0]
    return replace(
        experiment,
        acquisition=with_first(planned, first.replace(scans=scans * (first.scans > 0))),
        _candidates=with_scans(experiment._candidates or planned, scans),
    )


def build(root: Section, template: Acquisition | None, arguments: Namespace) -> Experiment:
    """Build an experiment with the options of `add_model_options`."""
    _protect_peak_lists(root, arguments)
    if options := given(arguments, LIST_OPTIONS):
        if "file" not in (peaks := root.table("peaks")):
            refuse_any(options, "is for a peak list, and there is none")
        root.override("peaks", peaks.pick(*peaks) | options)
    experiment = experiment_from(root, template)
    if experiment.bias is not None and (arguments.fix or arguments.tie):
        raise ValueError("--fix and --tie change what the file's bias is of: put them in the file")
    return replace(experiment, model=constrained(experiment.model, arguments))


def _protect_peak_lists(root: Section, arguments: Namespace) -> None:
    """Refuse to write over a list that the experiment file names."""
    tables = (part.table("peaks") for part in (root, *experiment_sections(root).values()))
    lists = [peaks.file("file").resolve() for peaks in tables if "file" in peaks]
    written = dict.fromkeys(getattr(arguments, "peak_list", None) or (), "--peak-list")
    for path, option in (written | {arguments.output: "--output"}).items():
        if path and Path(path).resolve() in lists:
            raise ValueError(
                f"{option} {path} would overwrite the peak list that this command reads"
            )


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


def _set_noise(root: Section, level: dict[str, float]) -> None:
    """Replace the level of the noise in every experiment of a file, and keep its colour."""

    def with_level(section: Section) -> dict[str, Any]:
        return section.table("noise").pick("ar") | level

    if parts := experiment_sections(root):
        for part in parts.values():
            if "noise" in part:
                part.override("noise", with_level(part))
        root.override("experiment", {name: part.content for name, part in parts.items()})
    root.override("noise", with_level(root))
