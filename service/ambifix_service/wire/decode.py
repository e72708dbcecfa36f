"""JSON bodies, in any Unicode encoding, with errors that name the cause."""

import codecs
import json
import re
from typing import Any

import orjson

from ambifix_service.errors import ServiceError
from ambifix_service.wire.pieces import Bytes, loads_in_pieces

_NOT_A_NUMBER = re.compile(rb"(?i)[-+]?(nan|inf(inity)?)\b")
# Such a body is in UTF-8 or is wrong, and the parser will say where.
_PLAIN_START = re.compile(rb"[\x01-\x7f]{2}|\x1f\x8b")
_LARGEST_FOR_STDLIB = 1 << 20


def _invalid(complaint: str) -> ServiceError:
    return ServiceError("invalid_json", None, complaint)


def _bare(word: str) -> str:
    return f"a bare {word} is no JSON number. Leave out whatever has no finite value"


def text_decoder(start: Bytes, errors: str = "strict") -> codecs.IncrementalDecoder:
    """For text that starts with these bytes, in UTF-8, UTF-16 or UTF-32."""
    return codecs.getincrementaldecoder(json.detect_encoding(bytes(start[:4])))(errors)


def _as_utf8(body: Bytes) -> Bytes:
    try:
        return text_decoder(body).decode(body, True).encode()
    except UnicodeDecodeError as error:
        raise _invalid(f"The body starts like {error.encoding.upper()} text, but is not.") from None


def _loads_overflowing(text: Bytes) -> Any:
    """Parse a body with a number like 1e999. The library gets infinity, and names its place."""

    def refuse(constant: str) -> None:
        raise _invalid(f"The body is not valid JSON: {_bare(constant)}.")

    try:
        value = json.loads(text, parse_constant=refuse, parse_int=_integer)
        json.dumps(value, ensure_ascii=False).encode()  # Fails on a lone surrogate.
    except (json.JSONDecodeError, UnicodeError, RecursionError):
        raise _invalid("The body is not valid JSON.") from None
    return value


def _integer(digits: str) -> float:
    return int(digits) if len(digits) < 19 else float(digits)


def _loads(text: Bytes) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        cause, position, line, column = error.msg, error.pos, error.lineno, error.colno
        near = error.doc[max(position - 1, 0) : position + 12].encode(errors="replace")
    if "depth" in cause:
        raise ServiceError("too_large", None, "The body is nested more than 1,024 levels deep.")
    if "infinity" in cause:
        if len(text) <= _LARGEST_FOR_STDLIB:
            return _loads_overflowing(text)
        raise ServiceError("not_finite", None, "The body has a number too large for a float64.")
    if bare := _NOT_A_NUMBER.match(near, min(position, 1)) or _NOT_A_NUMBER.match(near):
        cause = _bare(bare[0].decode())
    elif not text.strip():
        raise _invalid("The body is empty. Send a JSON object.")
    elif text.startswith(b"\x1f\x8b"):
        raise _invalid("The body is gzip. Say so with the header Content-Encoding: gzip.")
    raise _PlacedError(cause, line, column)


class _PlacedError(Exception):
    pass


def decode(body: Bytes, few_values: bool = False) -> Any:
    """Parse a body. `few_values` says that it is quick to parse, however long its strings."""
    text = body if _PLAIN_START.match(body) else _as_utf8(body)
    whole = few_values or len(text) <= _LARGEST_FOR_STDLIB
    try:
        return _loads(text) if whole else loads_in_pieces(text, _loads)
    except _PlacedError as error:
        cause, line, column = error.args
        place = f" at line {line}, column {column}" if whole else ""
        raise _invalid(f"The body is not valid JSON{place}: {cause}.") from None
