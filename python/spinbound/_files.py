"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

PathLike = str | os.PathLike[str]


def write_whole(path: PathLike, content: str | bytes) -> None:
    """Write beside the target and then rename, so that a failure leaves any old file as it was.

    Text is written as UTF-8 with its line ends unchanged.
    """
    payload = content.encode() if isinstance(content, str) else content
    given = Path(path)
    try:
        if given.exists() and not given.is_file():  # a pipe or a device cannot be replaced
            given.write_bytes(payload)
        else:
            _replace(given.resolve(), payload)
    except OSError as error:
        raise type(error)(f"{given}: cannot write it: {error.strerror or error}") from None


def _replace(target: Path, payload: bytes) -> None:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError("the file is read-only")
    draft = target.with_name(f".{os.urandom(6).hex()}.part")
    try:
        with draft.open("xb") as file:
            file.write(payload)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
