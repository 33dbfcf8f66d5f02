"""``spinbound simulate``."""

from __future__ import annotations

import io
from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from spinbound import plot
from spinbound._checks import Complexes, count
from spinbound._files import write_whole
from spinbound.cli import inputs, outputs
from spinbound.models.joint import Joint
from spinbound.models.problem import as_acquisitions
from spinbound.models.signal import signal, simulate

SUMMARY = "Simulate an experiment's data."


def configure(parser: ArgumentParser) -> None:
    inputs.add_experiment(parser)
    parser.add_argument("--seed", type=int, default=0, help="of the noise (0)")
    parser.add_argument("--no-noise", action="store_true", help="give the signal alone")
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="write the data: .npy, .txt for one FID, or .npz for several experiments",
    )
    outputs.add_plot(parser, "the spectrum")


def run(arguments: Namespace) -> None:
    if not (arguments.output or arguments.plot):
        raise ValueError("say where the data go: give --output FILE, --plot FILE or both")
    experiment = inputs.load(arguments, needs_noise=not arguments.no_noise)
    model, acquisitions = experiment.model, as_acquisitions(experiment.acquisition)
    suffixes = (".npy", ".txt") if len(acquisitions[0].shape) == 1 else (".npy",)
    outputs.check(arguments, suffixes if len(acquisitions) == 1 else (".npz",))
    seed = count("--seed", arguments.seed, least=0)
    data = (
        signal(model, acquisitions) if arguments.no_noise else simulate(model, acquisitions, seed)
    )
    if arguments.output:
        write_whole(arguments.output, _encode(data, Path(arguments.output).suffix.lower()))
    first = next(iter(model.models.values())) if isinstance(model, Joint) else model
    outputs.show(
        arguments,
        "\n".join([*map(repr, acquisitions), *experiment.notes]),
        lambda: plot.spectrum(data[0], acquisitions[0], first),
    )


def _encode(data: list[Complexes], suffix: str) -> bytes:
    buffer = io.BytesIO()
    if suffix == ".npz":
        np.savez(buffer, *data)
    elif suffix == ".npy":
        np.save(buffer, data[0])
    else:
        np.savetxt(buffer, np.column_stack([data[0].real, data[0].imag]), header="real imaginary")
    return buffer.getvalue()
