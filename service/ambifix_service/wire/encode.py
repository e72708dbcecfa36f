"""Results as JSON."""

from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np
import orjson

from ambifix import PartialFix
from ambifix.results.answers import Answer

_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_PASSTHROUGH_DATACLASS


@cache
def _layout(kind: type) -> tuple[list[str], list[str]]:
    """A record's fields: those always written, and those left out when None."""
    always = [each.name for each in fields(kind) if each.default is not None]
    # The answer itself reads better before the notes on it.
    always.sort(key=lambda name: name in ("complete", "warnings"))
    return always, [each.name for each in fields(kind) if each.default is None]


def _fixed_as_integers(answer: Answer) -> list[float]:
    ambiguities: list[float] = answer.ambiguities.tolist()
    floats = {item.index for item in answer.left_out} if isinstance(answer, PartialFix) else ()
    if len(floats) == len(ambiguities):
        return ambiguities
    return [x if x % 1 or i in floats else int(x) for i, x in enumerate(ambiguities)]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):  # orjson passes on those that are not contiguous.
        return value.tolist()
    kind: type = type(value)
    always, optional = _layout(kind)
    plain = {name: getattr(value, name) for name in always}
    for name in optional:
        if (extra := getattr(value, name)) is not None:
            plain[name] = extra
    return plain


def encode(value: Any) -> bytes:
    if isinstance(value, Answer):  # Its nested records leave nothing out, so orjson can write them.
        kind: type = type(value)
        always, optional = _layout(kind)
        given = vars(value)
        plain = {name: given[name] for name in always}
        plain.update([(name, given[name]) for name in optional if given.get(name) is not None])
        if "values" in plain and value.ambiguities.dtype.kind == "f":
            plain["ambiguities"] = _fixed_as_integers(value)
        return orjson.dumps(plain, _plain, orjson.OPT_SERIALIZE_NUMPY)
    return orjson.dumps(value, _plain, _OPTIONS)
