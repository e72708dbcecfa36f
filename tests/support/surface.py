"""Prints the public surface of whichever ambifix is first on the path, one name a line."""

import dataclasses
import importlib.util
import inspect
import re

import ambifix
import ambifix.results.answers
import ambifix.results.models
import ambifix.results.rates
from ambifix_service import client

# The command has had a package of its own since after commit 1a92da0.
_COMMAND = (
    "ambifix_service.cli" if importlib.util.find_spec("ambifix_service.cli") else "ambifix_cli"
)
_parser = importlib.import_module(f"{_COMMAND}.main")._parser


def arguments(name, function):
    """Those that may be given by position are listed with it."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        where = f" at {place}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
        yield f"{name}({each.name}{where})"


def surface():
    for name in ambifix.__all__:
        yield f"ambifix.{name}"
        if inspect.isfunction(function := getattr(ambifix, name)):
            yield from arguments(name, function)
    for module in (ambifix.results.answers, ambifix.results.models, ambifix.results.rates):
        for name, kind in vars(module).items():
            if dataclasses.is_dataclass(kind) and kind.__module__ == module.__name__:
                yield from (f"{module.__name__}.{name}.{f.name}" for f in dataclasses.fields(kind))
    yield from (f"client.{name}" for name in client.__all__)
    classes = [client.Client, getattr(ambifix, "Rover", None)]
    if importlib.util.find_spec("ambifix_service.async_client"):
        classes += [importlib.import_module("ambifix_service.async_client").AsyncClient]
    for kind in filter(None, classes):
        for name, method in inspect.getmembers(kind, inspect.isfunction):
            if name == "__init__" or not name.startswith("_"):
                yield from arguments(f"{kind.__name__}.{name}", method)
    for command in ("serve", "fix", "validate", "par", "plot"):
        text = _parser(command)._subparsers._group_actions[0].choices[command].format_usage()
        yield from (f"ambifix {command} {flag}" for flag in re.findall(r"\[(-[-\w]+)", text))


if __name__ == "__main__":
    print(*surface(), sep="\n")
