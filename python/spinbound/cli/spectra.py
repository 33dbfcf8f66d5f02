"""The spectra, peak lists and picture that ``spinbound fit`` writes."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from spinbound._checks import listing
from spinbound.acquisition.acquisition import Acquisition
from spinbound.cli.outputs import save_picture
from spinbound.fitting.display.spectra import spectra_of
from spinbound.fitting.result import Fit
from spinbound.io import spectrum
from spinbound.io.peaks import programs
from spinbound.io.peaks.formats import parse
from spinbound.io.peaks.writer import check_list, save_list
from spinbound.models.model import Model
from spinbound.plot.spectra import draw


def configure(parser: ArgumentParser) -> None:
    """Add the options of `collect_files`. In every command, --spectrum also names a NEF list."""
    group = parser.add_argument_group("for other programs; each can be repeated")
    group.add_argument(
        "--spectrum",
        action="append",
        metavar="FILE",
        help=f"write the data's spectrum as {listing(spectrum.SUFFIXES)}, with FILE_model and "
        "FILE_residual beside it. A name with no such ending says which list of a NEF --model",
    )
    group.add_argument(
        "--peak-list",
        action="append",
        metavar="FILE",
        help="write the peaks for Sparky (.list) or NMRPipe (.tab), or as .nef",
    )


def collect_files(arguments: Namespace) -> list[tuple[str, str]]:
    """Leave in `spectrum` the name of a NEF list alone; return the options' files to be written."""
    names: list[str] = []
    arguments.spectra = []
    for given in arguments.spectrum or ():
        is_file = Path(given).suffix.lower() in spectrum.SUFFIXES
        if not is_file and not arguments.model:
            raise ValueError(
                f"--spectrum {given}: the name must end in one of {listing(spectrum.SUFFIXES)}, "
                "unless it chooses a list of a NEF --model"
            )
        (arguments.spectra if is_file and not _is_listed(given, arguments) else names).append(given)
    arguments.spectrum = names[-1] if names else None
    arguments.peak_list = arguments.peak_list or []
    if arguments.output and Path(arguments.output).suffix.lower() in programs.SUFFIXES:
        arguments.peak_list, arguments.output = [arguments.output, *arguments.peak_list], None
    for path in arguments.peak_list:
        if Path(path).suffix.lower() not in programs.SUFFIXES:
            raise ValueError(
                f"--peak-list {path}: the name must end in one of {listing(programs.SUFFIXES)}"
            )
    files = [("spectrum", path) for given in arguments.spectra for path in _paths(given).values()]
    return files + [("peak-list", path) for path in arguments.peak_list]


def _is_listed(name: str, arguments: Namespace) -> bool:
    """Lists are often named after their spectrum's file."""
    if not arguments.model or Path(arguments.model).suffix.lower() != ".nef":
        return False
    wanted = name.lower().removeprefix("nef_nmr_spectrum_")
    return any(listed.lower() == wanted for listed, _ in parse(arguments.model))


def _paths(given: str) -> dict[str, str]:
    path = Path(given)
    others = {part: str(path.with_stem(f"{path.stem}_{part}")) for part in spectrum.PARTS[1:]}
    return {"data": given} | others


def check(arguments: Namespace, acquisition: Acquisition, model: Model | None) -> None:
    """Refuse, before the fit, the files that these data cannot give."""
    for path in arguments.spectra:
        spectrum.checked_format(path, None, acquisition)
    for path in arguments.peak_list:
        check_list(path, programs.SUFFIXES[Path(path).suffix.lower()], acquisition, model)


def write_files(arguments: Namespace, fit: Fit) -> None:
    """Write them all, and the picture, from one processing of the first experiment."""
    if not (arguments.spectra or arguments.peak_list or arguments.plot):
        return
    data, acquisition, model, region = fit._experiment()
    spectra = spectra_of(data, acquisition, model, region)
    for given in arguments.spectra:
        kind = spectrum.SUFFIXES[Path(given).suffix.lower()]
        for part, path in _paths(given).items():
            spectrum.save_spectrum(path, getattr(spectra, part), spectra.axes, kind)
    for path in arguments.peak_list:
        kind = programs.SUFFIXES[Path(path).suffix.lower()]
        save_list(path, kind, model, acquisition, fit.std, spectra.axes, spectra.phasing)
    if arguments.plot:
        save_picture(draw(spectra, region), arguments.plot)
