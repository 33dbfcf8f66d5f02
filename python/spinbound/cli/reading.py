"""The options that supply what spectrometer files leave out."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from spinbound.acquisition.measurement import Measurement
from spinbound.cli.options import flag, given
from spinbound.io.experiment.reader import is_experiment_file
from spinbound.io.experiment.sampling import template_files
from spinbound.io.experiment.section import Section
from spinbound.io.schedules import read_vclist
from spinbound.io.spectrometer.reader import read
from spinbound.io.text import is_number

_PER_DIMENSION = ("dwell", "start", "mhz", "carrier_ppm", "nuclei")
_READING = (
    *_PER_DIMENSION,
    *("delays", "count_time", "dead_time", "filter_delay", "reverse", "alternate"),
    *("skip", "keep_points", "stored_scans", "quadrature", "ignore_lists", "constant_time"),
)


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
        ("--reverse", "mirror these dimensions, as FT -neg: 1 or F1, ..."),
        ("--alternate", "negate every other increment of these, as FT -alt"),
        ("--constant-time", "lines do not decay in these dimensions"),
    ):
        group.add_argument(name, type=dimension, nargs="+", metavar="N", help=meaning)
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


def dimension(word: str) -> int:
    """A dimension's number, or its name, as in F1."""
    return int(word.upper().removeprefix("F"))


def reading_options(arguments: Namespace) -> dict[str, Any]:
    """Those options of `add_reading` that were given."""
    return given(arguments, _READING)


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
        options[name] = {f"F{n}": True for n in options[name]}
    if "quadrature" in options:
        options["hypercomplex"] = options.pop("quadrature") == "hypercomplex"
    options["keep"] = options.pop("keep_points", None)
    if (scans := options.pop("stored_scans", None)) is not None:
        options["scans"] = float(scans) if is_number(scans) else read_vclist(scans)
    return options


def _per_dimension(name: str, words: list[Any]) -> Any:
    pairs = [word.rsplit("=", 1) for word in words if "=" in str(word)]
    if not pairs:
        return words[0] if len(words) == 1 else words
    if len(pairs) < len(words):
        raise ValueError(f"{flag(name)} names the dimension of some values: name all or none")
    return {key: value if name == "nuclei" else float(value) for key, value in pairs}
