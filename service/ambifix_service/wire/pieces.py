"""Large JSON bodies, parsed a piece at a time.

One call to orjson would hold the interpreter for half a second, and make 40 bytes of Python
objects of each number. So long lists of numbers are cut out, and become arrays as they are read.
"""

import secrets
import struct
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Bytes = bytes | bytearray
Loads = Callable[[Bytes], Any]
PIECE_BYTES = 1 << 15
_SHORTEST_CUT, _SHORTEST_ARRAY = 1024, 16
_BACKSLASH = ord("\\")


def _between_strings(text: Bytes) -> Iterator[tuple[int, int]]:
    start = 0
    while (quote := text.find(b'"', start)) >= 0:
        yield start, quote
        escaped = True
        while escaped:
            start, quote = quote + 1, text.find(b'"', quote + 1)
            if quote < 0:
                return
            run = text[start:quote] if text[quote - 1] == _BACKSLASH else b""
            escaped = (len(run) - len(run.rstrip(b"\\"))) % 2 == 1
        start = quote + 1
    yield start, len(text)


def _long_lists(text: Bytes) -> Iterator[tuple[int, int]]:
    """The spans of the long lists that are an object's value, and hold no string or object."""
    for start, stop in _between_strings(text):
        # Labels may be integers, which must not become floats.
        if stop - start < _SHORTEST_CUT or text.endswith(b'labels"', 0, start):
            continue
        if (closing := text.find(b"}", start, stop)) >= 0:
            stop = closing
        first, last = text.find(b"[", start, stop), text.rfind(b"]", start, stop)
        plain = text.find(b"{", start, stop) < 0
        is_value = 0 <= first < last and text[start:first].strip() == b":"
        if plain and is_value and _opened(text, first, last + 1) == 0:
            yield first, last + 1


def _opened(text: Bytes, start: int, stop: int) -> int:
    """How many more lists begin than end."""
    spans = [(at, min(at + PIECE_BYTES, stop)) for at in range(start, stop, PIECE_BYTES)]
    # Finding a byte is far faster than counting it, and most spans of a flat list have none.
    return sum(
        sign * text.count(mark, *span)
        for span in spans
        for sign, mark in ((1, b"["), (-1, b"]"))
        if text.find(mark, *span) >= 0
    )


def _parts(text: Bytes, start: int, stop: int) -> Iterator[Bytes]:
    """Runs of whole items of the list text[start:stop]."""
    start, stop = start + 1, stop - 1
    cut, depth = start, 0
    while True:
        comma = text.find(b",", cut + (0 if depth else PIECE_BYTES), stop)
        if depth > 0 and (row_end := text.find(b"]", cut, stop)) >= 0:
            comma = text.find(b",", row_end, stop)
        elif depth:
            comma = -1
        if comma < 0:
            yield text[start:stop]
            return
        depth += _opened(text, cut, comma)
        cut = comma + 1
        if depth == 0:
            yield text[start:comma]
            start = cut


def _as_array(items: list[Any]) -> Any:
    """Plain numbers as an array. Anything else stays a list, for the library to explain."""
    if len(items) < _SHORTEST_ARRAY:
        return items
    try:
        return np.frombuffer(bytearray(struct.pack(f"{len(items)}d", *items)))
    except struct.error:
        return items


def _only_numbers(run: Any) -> bool:
    return isinstance(run, np.ndarray) or {int, float}.issuperset(map(type, run))


def _read_list(text: Bytes, start: int, stop: int, loads: Loads) -> Any:
    runs = []
    for part in _parts(text, start, stop):
        items = loads(b"[" + part + b"]")
        if not items and len(part) < stop - start - 2:
            loads(b"[0,]")  # A stray comma: let the parser say so.
        if b"u" not in part and b"a" not in part:  # No true, null or false.
            nested = b"[" in part
            items = (
                [_as_array(r) if type(r) is list else r for r in items]
                if nested
                else _as_array(items)
            )
        runs.append(items)
    if text.find(b"[", start + 1, stop) < 0 and all(map(_only_numbers, runs)):
        return np.concatenate(runs)
    return [item for run in runs for item in (run if type(run) is list else run.tolist())]


def _fill(node: Any, lists: dict[str, Any]) -> None:
    nodes = [node]
    while nodes:
        node = nodes.pop()
        if type(node) is list:
            nodes += [item for item in node if type(item) is dict or type(item) is list]
        elif type(node) is dict:
            for key, value in node.items():
                if type(value) is str and len(value) < 64:
                    node[key] = lists.get(value, value)
                elif type(value) is dict or type(value) is list:
                    nodes.append(value)


def loads_in_pieces(text: Bytes, loads: Loads) -> Any:
    """Like `loads(text)`, except that long lists of numbers come as float64 arrays."""
    mark, lists, rest, done = secrets.token_hex(12), dict[str, Any](), list[Any](), 0
    view = memoryview(text)
    for start, stop in _long_lists(text):
        name = f"{mark}{len(lists)}"
        lists[name] = _read_list(text, start, stop, loads)
        rest += [view[done:start], f'"{name}"'.encode()]
        done = stop
    if not lists:
        return loads(text)
    value = loads(b"".join([*rest, view[done:]]))
    _fill(value, lists)
    return value
