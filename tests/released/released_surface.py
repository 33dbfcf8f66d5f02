"""Describe the public API and the command line of whichever spinbound is imported."""

import argparse
import contextlib
import inspect
from unittest import mock

import spinbound as sb
from spinbound import reference
from spinbound.cli.main import main

# Users construct these. The other classes are made only by the functions that return them.
CONSTRUCTED = ("Acquisition", "Basis", "EchoTrain", "Joint", "Metabolites", "Peaks", "Schedule")
PROTOCOLS = ("__call__", "__contains__", "__getitem__", "__iter__", "__len__")


def parameters(function):
    """Each parameter as "name", its kind, and its default's repr if it has one."""
    return [
        f"{p.name} {p.kind.name}" + ("" if p.default is p.empty else f" = {p.default!r}")
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def public():
    """Every exported object by its full name."""
    modules = (sb, sb.plot, reference)
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}


def members(thing):
    """The public attributes of a class or an instance, with the protocols that it supports."""
    names = [*dir(thing), *getattr(thing, "parameters", ())] if _is_model(thing) else dir(thing)
    return sorted({n for n in names if not n.startswith("_") or n in PROTOCOLS})


def _is_model(thing):
    return isinstance(thing, sb.Model) and not isinstance(thing, sb.Joint)


def signatures():
    """The parameters of every public function, constructor and method."""
    found = {}
    for name, thing in public().items():
        if inspect.isclass(thing):
            if thing.__name__ in CONSTRUCTED:
                found[name] = parameters(thing)
            for member in members(thing):
                if not member.startswith("_") and _is_method(getattr(thing, member)):
                    found[f"{name}.{member}"] = parameters(getattr(thing, member))
        elif callable(thing):
            found[name] = parameters(thing)
    return found


def _is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def commands():
    """Each command's arguments, by flag or by position."""
    stop = mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
    )
    with stop as parse, contextlib.suppress(SystemExit):
        main([])
    top = parse.call_args.args[0]
    (choice,) = top._get_positional_actions()
    return {"": _flags(top)} | {
        name: _positionals(parser) | _flags(parser) for name, parser in choice.choices.items()
    }


def _positionals(parser):
    return {str(n): _argument(a) for n, a in enumerate(parser._get_positional_actions(), 1)}


def _flags(parser):
    return {flag: _argument(a) for a in parser._get_optional_actions() for flag in a.option_strings}


def _argument(action):
    return {
        "action": type(action).__name__,
        "nargs": action.nargs,
        "default": repr(action.default),
        "required": action.required,
        "choices": None if action.choices is None else list(action.choices),
    }
