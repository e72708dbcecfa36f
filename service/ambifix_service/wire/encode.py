"""Results as JSON."""

from dataclasses import fields
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import orjson

from ambifix import PartialFix
from ambifix.results.answers import Answer

_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_PASSTHROUGH_DATACLASS


class _Fields(NamedTuple):
    order: dict[str, None]  # A record's fields, in the order in which they are written.
    optional: list[str]  # Those that are left out when None.


@cache
def _fields_of(kind: type) -> _Fields:
    always = [each.name for each in fields(kind) if each.default is not None]
    optional = [each.name for each in fields(kind) if each.default is None]
    # The answer itself reads better before the notes on it.
    always.sort(key=lambda name: name in ("complete", "warnings"))
    return _Fields(dict.fromkeys(always + optional), optional)


def _fixed_as_integers(answer: Answer) -> list[float]:
    ambiguities: list[float] = answer.ambiguities.tolist()
    floats = {item.index for item in answer.left_out} if isinstance(answer, PartialFix) else ()
    return [x if x % 1 or i in floats else int(x) for i, x in enumerate(ambiguities)]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):  # orjson passes on those that are not contiguous.
        return value.tolist()
    kind: type = type(value)
    known = _fields_of(kind)
    plain = known.order | vars(value)
    for name in known.optional:
        if plain[name] is None:
            del plain[name]
    return plain


def encode(value: Any) -> bytes:
    if not isinstance(value, Answer):
        return orjson.dumps(value, _plain, _OPTIONS)
    plain = _plain(value)
    none_fixed = isinstance(value, PartialFix) and len(value.left_out) == len(value.ambiguities)
    if "values" in plain and not none_fixed and value.ambiguities.dtype.kind == "f":
        plain["ambiguities"] = _fixed_as_integers(value)
    # An answer's nested records leave nothing out, so orjson can write them by itself.
    return orjson.dumps(plain, _plain, orjson.OPT_SERIALIZE_NUMPY)
