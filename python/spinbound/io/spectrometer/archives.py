"""Experiments inside a .zip file."""

from __future__ import annotations

import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from spinbound._checks import listing

MOST_BYTES = 4 << 30  # unpacked, of the one experiment
MOST_FILES = 20_000
DESCRIBING = ("acqus", "procpar", "acqu.par")  # the files that make a folder an experiment
# Processed spectra, which are often most of an archive, and what macOS and Windows add.
_UNUSED = re.compile(r"pdata/.*/(?!proc\d?s$)[^/]*$|(^|/)(__MACOSX/|\.[^/]*$|Thumbs\.db$)")


@contextmanager
def unpacked(path: Path) -> Iterator[tuple[Path, Path]]:
    """Yield where to read `path`, and what to call that place in messages.

    A path to or into a .zip file, such as "runs.zip/10", is unpacked into a temporary folder.
    """
    archive = next(
        (p for p in (path, *path.parents) if p.suffix.lower() == ".zip" and p.is_file()), None
    )
    if archive is None:
        yield path, path
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        try:
            inner = _extract(
                archive, PurePosixPath(*path.relative_to(archive).parts), Path(scratch)
            )
        except (EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(f"{archive}: it is truncated, damaged or no .zip: {error}") from None
        try:
            yield Path(scratch, inner), archive / inner
        except (FileNotFoundError, ValueError) as error:
            kind = ValueError if isinstance(error, ValueError) else FileNotFoundError
            raise kind(str(error).replace(scratch, str(archive))) from None


def _extract(archive: Path, inner: PurePosixPath, scratch: Path) -> PurePosixPath:
    """Write the files of one experiment as plain files below `scratch`, and return its place."""
    with zipfile.ZipFile(archive) as opened:
        members = {
            _safe(archive, stored): member
            for member in opened.infolist()
            if not (stored := member.filename.replace("\\", "/")).endswith("/")
            and not _UNUSED.search(stored)
        }
        inner = _choose(archive, list(members), _safe(archive, str(inner)))
        is_folder = any(inner in name.parents for name in members)
        folder = inner if is_folder else inner.parent
        needed = {name: member for name, member in members.items() if folder in name.parents}
        size = sum(member.file_size for member in needed.values())
        if size > MOST_BYTES or len(needed) > MOST_FILES:
            raise ValueError(
                f"{archive}: it unpacks to {size:,} bytes in {len(needed):,} files, and the limit "
                f"is {MOST_BYTES:,} bytes in {MOST_FILES:,}: unpack it yourself"
            )
        for name, member in needed.items():
            if member.flag_bits & 1:
                raise ValueError(f"{archive}: it is encrypted: unpack it yourself")
            try:
                (scratch / name).parent.mkdir(parents=True, exist_ok=True)
                # zipfile yields no more than a member's stated size.
                with opened.open(member) as source, (scratch / name).open("wb") as target:
                    shutil.copyfileobj(source, target)
            except OSError as error:
                raise ValueError(f"{archive}: cannot unpack {name}: {error.strerror}") from None
    return inner


def _safe(archive: Path, name: str) -> PurePosixPath:
    """Refuse a name that could lead out of the folder, on any system."""
    place = PurePosixPath(name)
    if place.is_absolute() or ".." in place.parts or re.search(r"(^|/)[A-Za-z]:", name):
        raise ValueError(f"{archive}: the name {name!r:.60} leads out of the archive")
    return place


def _choose(archive: Path, names: list[PurePosixPath], inner: PurePosixPath) -> PurePosixPath:
    """The one experiment or file at or below `inner`."""
    below = [name for name in names if inner in name.parents]
    if not below and inner.parts:
        return inner
    folders = {name.parent for name in below if name.name in DESCRIBING}
    choices = sorted(f for f in folders if folders.isdisjoint(f.parents)) or sorted(below)
    if not choices:
        raise ValueError(f"{archive}: the archive holds no data")
    if len(choices) > 1:
        raise ValueError(
            f"{archive}: it holds several experiments or files ({listing(map(str, choices), 6)}): "
            f"name one, as in {archive / choices[0]}"
        )
    return choices[0]
