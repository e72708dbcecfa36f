"""Octave's own text format, which its `save` writes by default."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ambifix_cli.readers.complaints import FileError

_NAME = re.compile(r"^[#%] name: (.*)$", re.MULTILINE)
_KEYWORD = re.compile(r"^[#%] (\w+): (.*)$", re.MULTILINE)
_STRING = re.compile(r"^[#%] length: \d+\n(.*)$", re.MULTILINE)
_WITH_FIELDS = ("scalar struct", "struct", "class", "function handle")
_MOST_OF_A_RANGE = 1_000_000


def is_octave_text(text: str) -> bool:
    return text.startswith("# Created by Octave") or bool(
        re.match(r"[#%] name: .*\n[#%] type:", text)
    )


def _numbers(block: str) -> Any:
    lines = [line for line in block.splitlines() if not line.startswith(("#", "%"))]
    return np.array(" ".join(lines).replace("NA", "NaN").split(), np.float64)


def _array(kind: str, keys: dict[str, str], block: str) -> Any:
    """None for a type that no problem needs."""
    if "complex" in kind or not re.search(r"(scalar|bool|matrix|range)$", kind):
        return None
    numbers = _numbers(block)
    if kind.endswith("range"):
        first, last, step = numbers[:3]
        count = int(min((last - first) / step + 1 + 1e-9, _MOST_OF_A_RANGE))
        return first + step * np.arange(count)[None]
    if not kind.endswith("matrix"):
        return numbers.reshape(1, 1)
    if "ndims" in keys:
        dimensions = int(keys["ndims"])
        return numbers[dimensions:].reshape(numbers[:dimensions].astype(int), order="F")
    shape = int(keys["rows"]), int(keys["columns"])
    if "diagonal" in kind:
        return np.diag(numbers)
    if "sparse" not in kind:
        return numbers.reshape(shape)
    rows, columns, values = numbers.reshape(-1, 3).T
    dense = np.zeros(shape)
    dense[rows.astype(int) - 1, columns.astype(int) - 1] = values
    return dense


def _variable(blocks: Iterator[tuple[str, str]]) -> tuple[str, Any]:
    """The next variable. The items of a cell and the fields of a struct are the blocks after it."""
    name, block = next(blocks)
    keys = dict(reversed(_KEYWORD.findall(block)))
    kind = keys.get("type", "").removeprefix("global ").strip()
    try:
        if kind.endswith("string"):
            return name, np.array(_STRING.findall(block))
        if kind == "cell":
            sizes = (
                _numbers(block) if "ndims" in keys else (int(keys["rows"]), int(keys["columns"]))
            )
            return name, [_variable(blocks)[1] for _ in range(int(np.prod(sizes)))]
        if kind not in _WITH_FIELDS:
            return name, _array(kind, keys, block)
        fields = dict([_variable(blocks) for _ in range(int(keys.get("length", 0)))])
        if kind == "struct":  # An array of them, in which each field is a cell.
            return name, [
                dict(zip(fields, each, strict=True)) for each in zip(*fields.values(), strict=True)
            ]
        return name, fields if kind == "scalar struct" else None
    except FileError:
        raise
    except (
        ValueError,
        TypeError,
        LookupError,
        ArithmeticError,
        MemoryError,
        StopIteration,
        RecursionError,
    ) as error:
        raise FileError(f"Its variable {name} is damaged: {error or 'it ends early'}.") from None


def read_octave_text(text: str) -> dict[str, Any]:
    _, *parts = _NAME.split(text.replace("\r\n", "\n"))
    blocks, variables = zip(map(str.strip, parts[::2]), parts[1::2], strict=True), {}
    with np.errstate(all="raise"):
        while True:
            try:
                name, variables[name] = _variable(blocks)
            except StopIteration:
                return variables
