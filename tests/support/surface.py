"""The public surface. At a release, `python -m tests.support.surface` records it."""

import dataclasses
import inspect
import json
import re
import typing
from pathlib import Path

import ambifix
from ambifix_cli.main import build_parser
from ambifix_service import client
from ambifix_service.api.openapi import document
from ambifix_service.async_client import AsyncClient

RELEASED = Path(__file__).with_name("released.json")
COMMANDS = ("serve", "fix", "validate", "par", "plot", "track", "rtk")


def arguments(name, function):
    """Those that may be given by position are listed with it."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        where = f" at {place}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
        yield f"{name}({each.name}{where})"


def result_fields(name, kind):
    """The attributes that lead from a result to each of its values."""
    for inner in typing.get_args(kind):
        yield from result_fields(name, inner)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        for field in dataclasses.fields(kind):
            yield f"{name}.{field.name}"
            yield from result_fields(f"{name}.{field.name}", field.type)


def names():
    for name in ambifix.__all__:
        yield f"ambifix.{name}"
        if inspect.isfunction(function := getattr(ambifix, name)):
            yield from arguments(name, function)
            yield from result_fields(f"{name}()", inspect.signature(function).return_annotation)
    yield from (f"client.{name}" for name in client.__all__)
    for kind in (client.Client, AsyncClient, ambifix.Rover):
        for name, method in inspect.getmembers(kind, inspect.isfunction):
            if name == "__init__" or not name.startswith("_"):
                yield from arguments(f"{kind.__name__}.{name}", method)
    for command in COMMANDS:
        text = build_parser(command)._subparsers._group_actions[0].choices[command].format_help()
        flags = re.findall(r"(?m)(?:^  |, )(--[-\w]+)", text)
        yield from (f"ambifix {command} {flag}" for flag in flags)


def surface():
    schemas = {
        name: {"fields": list(schema["properties"]), "required": schema.get("required", [])}
        for name, schema in document()["components"]["schemas"].items()
        if "properties" in schema
    }
    routes = [f"{verb} {path}" for path, verbs in document()["paths"].items() for verb in verbs]
    manual = Path(ambifix.__file__).parents[2] / "docs/operations.md"
    metrics = sorted(set(re.findall(r"`(ambifix_\w+)`", manual.read_text())))
    return {"names": sorted(set(names())), "routes": routes, "metrics": metrics, "schemas": schemas}


if __name__ == "__main__":
    RELEASED.write_text(json.dumps(surface(), indent=0) + "\n")
