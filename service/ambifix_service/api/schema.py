"""JSON Schemas of the results, from their annotations, and of the forms that arrays may take."""

from dataclasses import fields, is_dataclass
from inspect import cleandoc
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from ambifix.checking import Schema
from ambifix.results.answers import OF_COMBINATIONS
from ambifix.types import FloatArray, IntArray

_SIMPLE: dict[type, Schema] = {
    bool: {"type": "boolean"},
    int: {"type": "integer", "format": "int64"},
    float: {"type": "number", "format": "double"},
    str: {"type": "string"},
}
_MATRICES = frozenset({"covariance", "cross_covariance", "Z", "combinations"})


def reference(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def list_of(item: Schema) -> Schema:
    return {"type": "array", "items": item}


# Code generators cannot make a type of several forms, so each array is declared in its plainest.
_NUMBERS = list_of({"type": "number", "format": "double"})
_BASE64 = '`{"base64": "..."}`, which holds the flat form as little-endian float64'
ARRAY_FORMS = {
    "Vector": _NUMBERS
    | {"description": f"Also taken: a row, a column, a bare number, or {_BASE64}."},
    "VectorWithGaps": list_of({"type": ["number", "null"], "format": "double"})
    | {"description": f"Null marks a gap. Also taken: {_BASE64}, with NaN for a gap."},
    "Matrix": list_of(_NUMBERS) | {"description": f"Rows. Also taken: a flat list, or {_BASE64}."},
    "SymmetricMatrix": list_of(_NUMBERS)
    | {"description": f"Rows, whole or of the lower triangle. Also taken: flat, or {_BASE64}."},
}


def schema_of(
    kind: Any, components: dict[str, Schema], name: str = "", nullable: bool = True
) -> Schema:
    """The schema of the type `kind`. Records are added to `components`.

    An array's type does not say whether it is a matrix, so its field's `name` does.
    """
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return schema_of(arguments[0], components, name, nullable) | {"description": arguments[1]}
    if kind in (FloatArray, IntArray):
        row = list_of(_SIMPLE[int if kind == IntArray else float])
        return list_of(row) if name in _MATRICES else row
    if origin in (Union, UnionType):
        if NoneType not in arguments:  # Integers or floats, and JSON's integers are numbers too.
            return schema_of(FloatArray, components, name)
        schema = schema_of(arguments[0], components, name)
        if not nullable:
            return schema
        if "$ref" in schema:
            return {"anyOf": [schema, {"type": "null"}]}
        return schema | {"type": [schema["type"], "null"]}
    if origin is Literal:
        return {"type": "string", "enum": list(arguments)}
    if origin is tuple:
        return list_of(schema_of(arguments[0], components))
    if isinstance(kind, type) and is_dataclass(kind):
        components[kind.__name__] = _record_schema(kind, components)
        return reference(kind.__name__)
    return dict(_SIMPLE[kind])


def _record_schema(kind: Any, components: dict[str, Schema]) -> Schema:
    properties = {}
    for each in fields(OF_COMBINATIONS.get(kind, kind)):
        is_nullable = each.default is not None  # Otherwise it is left out, and so is never null.
        properties[each.name] = schema_of(each.type, components, each.name, is_nullable)
    return {
        "description": cleandoc(kind.__doc__),
        "type": "object",
        "properties": properties,
        "required": [each.name for each in fields(kind) if each.default is not None],
    }
