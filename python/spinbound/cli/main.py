"""Parse the command line, run a command, and turn what goes wrong into one line."""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from spinbound._checks import SpinboundWarning
from spinbound._version import __version__
from spinbound.cli import (
    compare,
    crlb,
    design,
    fit,
    info,
    maps,
    montecarlo,
    quantify,
    reporting,
    schedule,
    series,
    simulate,
)
from spinbound.cli.outputs import say

_COMMANDS = {
    "crlb": crlb,
    "design": design,
    "compare": compare,
    "schedule": schedule,
    "map": maps,
    "fit": fit,
    "series": series,
    "quantify": quantify,
    "simulate": simulate,
    "montecarlo": montecarlo,
    "info": info,
}
# As a shell reports a process that these signals ended.
_INTERRUPTED, _BROKEN_PIPE = 130, 141
# A command takes over the process's warnings and streams, so two threads must take turns.
_ONE_COMMAND = threading.RLock()


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        word = re.search(r"invalid \w+ value: '(.*)'", message)
        if word and os.path.exists(word[1]):  # noqa: PTH110 (Path.exists can raise)
            message += "; put files before an option that takes several values"
        say("error", f"{message} (see {self.prog} --help)")
        raise SystemExit(2)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `spinbound` command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _ONE_COMMAND, warnings.catch_warnings():
            warnings.simplefilter("default", SpinboundWarning)
            _run(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
    except KeyboardInterrupt:
        say("stopped", "interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except MemoryError:
        say("error", "out of memory: use fewer points or peaks")
        return 1
    except (ImportError, OSError, OverflowError, TypeError, ValueError) as error:
        say("error", error)
        return 1
    return 0


def _run(argv: Sequence[str]) -> None:
    parser = _Parser(
        prog="spinbound",
        description="Error bounds, optimal sampling and fits for NMR, NQR and MRS.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"spinbound {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, module in _COMMANDS.items():
        module.configure(
            commands.add_parser(
                name, help=module.SUMMARY, description=module.SUMMARY, allow_abbrev=False
            )
        )
    arguments = parser.parse_args(argv)
    if arguments.command is None:
        parser.error(f"give a command: {', '.join(_COMMANDS)}")
    warned: list[str] = []

    def show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
        warned.append(str(message))
        say("warning", message)

    warnings.showwarning = show_warning
    try:
        _COMMANDS[arguments.command].run(arguments)
    finally:  # also after Ctrl-C, a closed pipe or a cohort's failed file
        reporting.finish(arguments, argv, warned)
