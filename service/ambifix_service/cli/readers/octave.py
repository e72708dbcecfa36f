"""Octave's own text format, which its `save` writes by default."""

import re
from typing import Any

import numpy as np

from ambifix_service.cli.readers.complaints import FileError
from ambifix_service.cli.readers.variables import requests_from

_NAME = re.compile(r"^[#%] name: (?!<cell-element>)(.*)$", re.MULTILINE)
_KEYWORD = re.compile(r"^[#%] (\w+): (.*)$", re.MULTILINE)
_STRING = re.compile(r"^[#%] length: \d+\n(.*)$", re.MULTILINE)


def is_octave_text(text: str) -> bool:
    return text.startswith("# Created by Octave") or bool(
        re.match(r"[#%] name: .*\n[#%] type:", text)
    )


def _value(block: str) -> Any:
    """One variable as an array, or None if it is of a type that no problem needs."""
    keys = dict(reversed(_KEYWORD.findall(block)))
    kind = keys.get("type", "").removeprefix("global ").removeprefix("float ").strip()
    if kind in ("string", "sq_string", "cell"):
        return np.array(_STRING.findall(block))
    if kind not in ("scalar", "matrix", "diagonal matrix", "sparse matrix"):
        return None
    lines = [line for line in block.splitlines() if not line.startswith(("#", "%"))]
    numbers = np.array(" ".join(lines).replace("NA", "NaN").split(), np.float64)
    if kind == "scalar":
        return numbers.reshape(1, 1)
    if "ndims" in keys:
        dimensions = int(keys["ndims"])
        return numbers[dimensions:].reshape(numbers[:dimensions].astype(int), order="F")
    shape = int(keys["rows"]), int(keys["columns"])
    if kind == "matrix":
        return numbers.reshape(shape)
    if kind == "diagonal matrix":
        return np.diag(numbers)
    rows, columns, values = numbers.reshape(-1, 3).T
    dense = np.zeros(shape)
    dense[rows.astype(int) - 1, columns.astype(int) - 1] = values
    return dense


def read_octave_text(text: str) -> list[dict[str, Any]]:
    _, *parts = _NAME.split(text.replace("\r\n", "\n"))
    variables = {}
    for name, block in zip(parts[::2], parts[1::2], strict=True):
        try:
            variables[name.strip()] = _value(block)
        except (ValueError, KeyError, IndexError, MemoryError) as error:
            raise FileError(f"Its variable {name.strip()} is damaged: {error}.") from None
    return requests_from(variables)
