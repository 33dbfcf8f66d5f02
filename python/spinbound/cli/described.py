"""Data whose acquisition an experiment file states."""

from __future__ import annotations

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spinbound._checks import Complexes, complexes
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.measurement import data_of
from spinbound.io.experiment.sampling import template_files
from spinbound.io.experiment.section import Section
from spinbound.io.spectrometer.arrays import load_npy
from spinbound.io.spectrometer.options import Options
from spinbound.io.spectrometer.reader import read_with
from spinbound.io.spectrometer.unmeasured import measured_part

PLAIN = (".npy", ".npz", ".txt")  # files of values alone


def described_data(
    path: str, root: Section, acquisitions: Sequence[Acquisition]
) -> tuple[list[Complexes], list[Acquisition], list[str]]:
    """Return the measured part of each experiment's data and acquisition, and notes on the rest."""
    wanted = [acquisition.shape for acquisition in acquisitions]
    data = _values(Path(path), root, wanted[0])
    if (shapes := [each.shape for each in data]) != wanted:
        raise ValueError(f"{path} holds the shapes {shapes}, but {root.path} states {wanted}")
    parts = [measured_part(*pair) for pair in zip(data, acquisitions, strict=True)]
    return [p[0] for p in parts], [p[1] for p in parts], [note for p in parts for note in p[2]]


def _values(path: Path, root: Section, shape: tuple[int, ...]) -> list[Complexes]:
    suffix = path.suffix.lower()
    template, given = template_files(root) if "template" in root else (None, {})
    if template is not None and (suffix not in PLAIN or path.resolve() == template.resolve()):
        options = Options(**given)  # signs and dropped points must be as in the template
    elif suffix == ".npy":
        return [complexes(str(path), load_npy(path))]
    elif suffix == ".npz":
        try:
            with np.load(path) as archive:
                return [complexes(name, archive[name]) for name in archive.files]
        except (EOFError, MemoryError, TypeError, ValueError, zipfile.BadZipFile) as error:
            raise ValueError(f"{path}: cannot read it as an archive of arrays: {error}") from None
    else:  # Only the values are wanted, so the scale that `read` asks for is a placeholder.
        options = Options(dwell=1.0)
    data = data_of(read_with(path, options, whole=True), path)
    if data.shape != shape:  # the file may state only what was measured
        data = data_of(read_with(path, options), path)
    return [data]
