"""A flag for each option of an operation."""

import argparse
import json
import re
from typing import Any

import ambifix
from ambifix.checking import Schema, describe_model, request_model


def _value(text: str) -> Any:
    """JSON, or a list without its brackets. The library checks it."""
    for form in (text, f"[{text}]"):
        try:
            return json.loads(form)
        except (ValueError, RecursionError):
            continue
    return [item.strip() for item in text.split(",")]


def _list(text: str) -> Any:
    value = _value(text)
    return value if isinstance(value, list) else [value]


def _names(text: str) -> Any:
    """Labels, indices and nulls, as in G05,3,null."""
    return _list(text) if text.startswith("[") else [_one(item.strip()) for item in text.split(",")]


def _one(text: str) -> str | int | None:
    return None if text in ("", "null") else int(text) if re.fullmatch(r"-?\d+", text) else text


def _number(text: str) -> float:
    numerator, _, denominator = text.partition("/")
    if not denominator:
        return int(text) if text.isdecimal() else float(text)
    return float(numerator) / (float(denominator) or float("nan"))


def _parsing(schema: Schema) -> dict[str, Any]:
    kind = schema.get("type")
    item = schema.get("items", {})
    if kind == "boolean":
        return {"action": argparse.BooleanOptionalAction}
    if "enum" in schema:
        return {"choices": schema["enum"]}
    if kind in ("number", "integer"):
        return {"type": _number, "metavar": "N"}
    if kind == "string":
        return {"metavar": "TEXT"}
    if item.get("type") == "string":
        return {"type": lambda text: text.split(","), "metavar": "A,B"}
    if "anyOf" in item or item.get("type") == "integer":
        return {"type": _names, "metavar": "A,B"}
    if kind == "array" or "x-component" in schema:
        return {"type": _list, "metavar": "LIST"}
    return {"type": _value, "metavar": "JSON"}


_number.__name__ = "number"  # As argparse names it in an error.


def add_flags(parser: argparse.ArgumentParser, operation: str) -> None:
    group = parser.add_argument_group("options of the problem, which override those in the file")
    request = describe_model(request_model(getattr(ambifix, operation)))
    for name, schema in request["properties"].items():
        if name == "memory":
            hint = (
                "Run a file of epochs as one rover, each epoch with the memory of the one before."
            )
            group.add_argument("--memory", action="store_true", help=hint)
        elif name not in request["required"] and name != "covariance":
            text, default = schema["description"], schema["default"]
            hint = text if default in (None, []) else f"{text} Default: {default}."
            flag = "--" + name.replace("_", "-")
            group.add_argument(flag, default=argparse.SUPPRESS, help=hint, **_parsing(schema))
