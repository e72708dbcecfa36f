"""JSON Schemas of the results, from their annotations, and of the forms that arrays may take."""

from dataclasses import fields, is_dataclass
from inspect import cleandoc
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from ambifix.inputs.options import Schema
from ambifix.results.answers import OF_COMBINATIONS
from ambifix.types import FloatArray, IntArray

_SIMPLE = {bool: "boolean", int: "integer", float: "number", str: "string", NoneType: "null"}
_MATRICES = frozenset({"covariance", "cross_covariance", "Z", "combinations"})


def reference(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def list_of(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _forms(description: str, rows: Schema) -> Schema:
    number = {"type": "number"}
    forms = [list_of(number), list_of(list_of(number) | rows), number, reference("Base64")]
    return {"description": description, "anyOf": forms}


ARRAY_FORMS = {
    "Base64": {
        "description": "The flat form as little-endian float64, in standard base64.",
        "type": "object",
        "properties": {"base64": {"type": "string", "contentEncoding": "base64"}},
        "required": ["base64"],
        "additionalProperties": False,
    },
    "Vector": _forms("A list, a column, a bare number, or base64.", {"minItems": 1, "maxItems": 1}),
    "Matrix": _forms("Nested rows, a flat row-major list, or base64.", {}),
    "SymmetricMatrix": _forms("A matrix, or its lower triangle by rows: flat or ragged.", {}),
}


def schema_of(kind: Any, components: dict[str, Schema], name: str = "") -> Schema:
    """Records are added to `components`. `name` is the field's, which tells a matrix by."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return schema_of(arguments[0], components, name) | {"description": arguments[1]}
    if kind in (FloatArray, IntArray):
        row = list_of({"type": "integer" if kind == IntArray else "number"})
        return list_of(row) if name in _MATRICES else row
    if origin in (Union, UnionType):
        return {"anyOf": [schema_of(each, components, name) for each in arguments]}
    if origin is Literal:
        return {"type": "string", "enum": list(arguments)}
    if origin is tuple:
        return list_of(schema_of(arguments[0], components))
    if isinstance(kind, type) and is_dataclass(kind):
        components[kind.__name__] = _record_schema(kind, components)
        return reference(kind.__name__)
    return {"type": _SIMPLE[kind]}


def _record_schema(kind: Any, components: dict[str, Schema]) -> Schema:
    properties = {}
    for each in fields(OF_COMBINATIONS.get(kind, kind)):
        schema = schema_of(each.type, components, each.name)
        if each.default is None:  # It is left out, not null.
            schema |= schema.pop("anyOf")[0]
        properties[each.name] = schema
    return {
        "description": cleandoc(kind.__doc__),
        "type": "object",
        "properties": properties,
        "required": [each.name for each in fields(kind) if each.default is not None],
    }
