"""From a call's arguments to its pydantic model: the forms that a value may take, and the errors.

The models are strict, so that "1" is no number and 1 is not true. But values come as NumPy, MATLAB
and R write them, and each type first brings those forms to the plain one.
"""

import difflib
import inspect
import json
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import cache, wraps
from numbers import Real
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, WithJsonSchema
from pydantic_core import ErrorDetails

from ambifix.errors import ProblemError, brief
from ambifix.frames import has_frames, text_of, without_frames

Schema = dict[str, Any]
Model = TypeVar("Model", bound=BaseModel)
Result = TypeVar("Result")

MOST_ITEMS = 100_000
_PLAIN = frozenset({str, int, float, bool, type(None)})
_NAMES = frozenset({str, int, type(None)})
_STRINGS = frozenset({str})


class StrictModel(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def _scalar(value: Any) -> Any:
    if type(value) in _PLAIN:
        return value
    if type(value) is list and len(value) == 1:  # R wraps every scalar in a list.
        value = value[0]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bytes):  # As NumPy and HDF5 hold text.
        return text_of(value)
    return float(value) if isinstance(value, Real) and not isinstance(value, int) else value


def _whole(value: Any) -> Any:
    value = _scalar(value)
    return int(value) if type(value) is float and value.is_integer() else value


def _items(value: Any) -> Any:
    if type(value) is list:
        return value
    if hasattr(value, "tolist"):  # An array, or an index of pandas.
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return list(value[: MOST_ITEMS + 1])
    return value if value is None else [value]  # MATLAB writes a list of one as its bare item.


def _names(value: Any) -> Any:
    """Strings, whole numbers and nulls, for which NaN may stand."""
    items = _items(value)
    if items is None or _NAMES.issuperset(map(type, items)):
        return items
    return [None if type(item) is float and item != item else item for item in map(_whole, items)]


def _labels(value: Any) -> Any:
    """All strings, or all whole numbers, such as those of satellites."""
    items = _items(value)
    if items is None or _STRINGS.issuperset(map(type, items)):
        return items
    items = [_scalar(item) for item in items]
    is_index = hasattr(value, "nlevels")  # Of pandas, whose labels may be tuples.
    if is_index or all(type(item) is int for item in items):
        return [text_of(item) for item in items]
    return items


def _object(value: Any) -> Any:
    if type(value) is dict:
        return value
    if type(value) is list and len(value) == 1:
        value = value[0]
    return dict(value) if isinstance(value, Mapping) else value


def _objects(value: Any) -> Any:
    if isinstance(value, Mapping):
        return [value]
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else value


def _one_or_more(value: Any) -> Any:
    return _scalar(value) if isinstance(value, Real) else _items(value)


# A type's constraints go before its form, so that pydantic's core checks them.
AS_SCALAR = BeforeValidator(_scalar)
AS_WHOLE = BeforeValidator(_whole)
AS_LIST = BeforeValidator(_items)
AS_NAMES = BeforeValidator(_names)
AS_LABELS = BeforeValidator(_labels)
AS_OBJECT = BeforeValidator(_object)
AS_OBJECTS = BeforeValidator(_objects)
AS_ONE_OR_MORE = BeforeValidator(_one_or_more)


def sized(fewest: int = 0, most: int = MOST_ITEMS) -> Any:
    return Field(min_length=fewest, max_length=most, fail_fast=True)


def named_schema(name: str) -> WithJsonSchema:
    """Stands for one of the OpenAPI document's components."""
    return WithJsonSchema({"x-component": name})


# An array is read by `ambifix.arrays`, once its size is known.
Vector = Annotated[Any, named_schema("Vector")]
VectorWithGaps = Annotated[Any, named_schema("VectorWithGaps")]
Matrix = Annotated[Any, named_schema("Matrix")]
SymmetricMatrix = Annotated[Any, named_schema("SymmetricMatrix")]
Flag = Annotated[bool, AS_SCALAR]


def check(model: type[Model], fields: Mapping[str, Any]) -> Model:
    try:
        return model.model_validate(fields)
    except ValidationError as refusal:
        errors = refusal.errors(include_url=False)
    # A misspelt name is the likelier cause of a missing one.
    first = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    raise _explain(first, describe_model(model))


def operation(model: type[Model]) -> Callable[[Callable[[Model], Result]], Callable[..., Result]]:
    """Make a function of a request a public one, whose arguments are the request's fields."""
    positional = [name for name, field in model.model_fields.items() if field.kw_only is False]

    def decorate(function: Callable[[Model], Result]) -> Callable[..., Result]:
        @wraps(function)
        def call(*given: Any, **fields: Any) -> Result:
            if len(given) > len(positional):
                raise TypeError(f"{function.__name__}() takes {len(positional)} positional values")
            for name, value in zip(positional, given, strict=False):
                if name in fields:
                    raise TypeError(f"{function.__name__}() got multiple values for {name!r}")
                fields[name] = value
            if "pandas" in sys.modules and has_frames((), fields):
                fields = without_frames(fields)
            return function(check(model, fields))

        vars(call).update(model=model, __signature__=_make_signature(model, function))
        return call

    return decorate


def _make_signature(model: type[BaseModel], function: Callable[..., Any]) -> inspect.Signature:
    kinds = inspect.Parameter
    parameters = [
        inspect.Parameter(
            name,
            kinds.POSITIONAL_OR_KEYWORD if field.kw_only is False else kinds.KEYWORD_ONLY,
            default=kinds.empty if field.is_required() else field.default,
        )
        for name, field in model.model_fields.items()
    ]
    returned = inspect.signature(function).return_annotation
    return inspect.Signature(sorted(parameters, key=lambda p: p.kind), return_annotation=returned)


def request_model(function: Callable[..., Any]) -> type[BaseModel]:
    """The model of one of the library's public functions."""
    model: type[BaseModel] = vars(function)["model"]
    return model


@cache
def describe_model(model: type[BaseModel]) -> Schema:
    """The model's JSON Schema, in one piece and without nulls. It is shared: do not change it."""
    schema = model.model_json_schema()
    return _inline(schema, schema.pop("$defs", {}))


def _inline(node: Schema, definitions: Schema) -> Schema:
    node = {key: value for key, value in node.items() if key != "title"}
    if "$ref" in node:
        return _inline(definitions[node.pop("$ref").rpartition("/")[2]] | node, definitions)
    if "anyOf" in node:
        kinds = [_inline(each, definitions) for each in node.pop("anyOf")]
        kinds = [kind for kind in kinds if kind.get("type") != "null"]
        node = (kinds[0] if len(kinds) == 1 else {"anyOf": kinds}) | node
    elif "items" in node:
        node["items"] = _inline(node["items"], definitions)
    elif "properties" in node:
        members = node["properties"].items()
        node["properties"] = {name: _inline(member, definitions) for name, member in members}
    return node


def publish(node: Schema) -> Schema:
    """A `describe_model` as code generators can use it."""
    public = {key: value for key, value in node.items() if key not in ("anyOf", "default")}
    # Generators cannot make a type of two, and make a field with a `default` required.
    if node.get("default") not in (None, []):
        public["description"] += f" The default is {json.dumps(node['default'])}."
    if "x-component" in public:
        public["$ref"] = f"#/components/schemas/{public.pop('x-component')}"
    if node.get("type") in ("integer", "number"):
        public["format"] = "int64" if node["type"] == "integer" else "double"
    if "items" in node:
        public["items"] = publish(node["items"])
    if "properties" in node:
        public["properties"] = {name: publish(each) for name, each in node["properties"].items()}
    return public


def _explain(error: ErrorDetails, node: Schema) -> ProblemError:
    """Say what the schema asks for at the place of the error."""
    path = field = ""
    for step in error["loc"]:
        if "anyOf" in node:  # The step names one of the alternatives.
            break
        if isinstance(step, int) and "items" in node:
            path += f"[{step}]"
            node = node["items"]
            continue
        path += f"{'.' if path else ''}{str(step)[:40]}"
        # An item's error is its list's.
        field = path.partition("[")[0]
        if step not in node["properties"]:
            detail = f"Unknown field {brief(path)}.{_suggest(step, node['properties'])}"
            return ProblemError("invalid_field", field, detail)
        node = node["properties"][step]

    value = error["input"]
    # Where a name may stand beside a number, a string is taken as a misspelt name.
    for alternative in node.get("anyOf", ()) if isinstance(value, str) else ():
        node = alternative if "enum" in alternative else node
    if error["type"] == "missing":
        complaint = f"is missing. {node['description']}"
    elif "enum" in node:
        complaint = f"is {brief(value)}.{_suggest(value, node['enum'])}"
    elif error["type"] in ("too_short", "too_long") and "anyOf" not in node:
        fewest, most = node["minItems"], node["maxItems"]
        span = most if fewest == most else f"{fewest} to {most}"
        complaint = f"must have {span} items, but has {len(value)}."
    else:
        complaint = f"must be {_describe(node)}, but is {brief(value)}."
    return ProblemError("invalid_field", field, f"{path} {complaint}")


def _describe(node: Schema) -> str:
    if "anyOf" in node:
        return ", or ".join(map(_describe, node["anyOf"]))
    if "enum" in node:
        return f"one of {', '.join(node['enum'])}"
    match node.get("type"):
        case "integer" | "number" as kind:
            noun = "a whole number" if kind == "integer" else "a number"
            return f"{noun} from {node['minimum']:.16g} to {node['maximum']:.16g}"
        case "string" if "maxLength" in node:
            return f"a string of at most {node['maxLength']} characters"
        case "string":
            return "a string"
        case "boolean":
            return "true or false"
        case "array":
            return "a list"
    return (
        f"an object with {', '.join(node['properties'])}" if "properties" in node else "an object"
    )


def _suggest(name: object, names: Iterable[str]) -> str:
    folded = {known.lower(): known for known in names}
    close = difflib.get_close_matches(str(name)[:40].lower(), folded, n=1)
    guess = f" Did you mean {folded[close[0]]!r}?" if close else ""
    return f"{guess} Choose from {', '.join(folded.values())}."
