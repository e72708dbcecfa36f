"""Tables with a header, which may have their labels in any column, and a column of remarks."""

import re
from collections.abc import Callable
from typing import NamedTuple

Line = tuple[int, list[str]]
_LABEL = re.compile(r"(labels?|names?|id|prn|sv|sats?|satellites?|signals?|pairs?)", re.IGNORECASE)
_INDEX = re.compile(r"(|index|Unnamed: \d+|X|Row)")  # As pandas, R and MATLAB head their own.
_REMARK = re.compile(r"(remarks?|notes?|comments?|descriptions?)", re.IGNORECASE)
_FLOAT = re.compile(r"(a|a_?hat|a_?float|floats?|ambiguit(y|ies))", re.IGNORECASE)


class Table(NamedTuple):
    rows: list[Line]  # Each has the float, and then the covariance in the order of the rows.
    labels: list[str]


def without_text_columns(lines: list[Line], read: Callable[[str], float | None]) -> Table | None:
    """The table's numbers and labels, or None unless a line of names stands right above them."""
    lines = [line for line in lines if any(line[1])]
    has_numbers = [any(read(cell) is not None for cell in cells) for _, cells in lines]
    if lines and any(_LABEL.fullmatch(cell) or _FLOAT.fullmatch(cell) for cell in lines[0][1][1:]):
        has_numbers[0] = (
            False  # It is a header, though pandas numbers the columns that have no name.
        )
    start = len(lines)
    while start > 0 and has_numbers[start - 1]:
        start -= 1
    if not 0 < start < len(lines):
        return None
    header, body = lines[start - 1][1], lines[start:]
    if all(len(cells) == len(header) + 1 and cells[-1] for _, cells in body):
        header = ["", *header]  # R gives the column of row names no heading.
    if len(header) < 2 or any(any(cells[len(header) :]) for _, cells in body):
        return None
    padded = [cells + [""] * (len(header) - len(cells)) for _, cells in body]
    columns = [[cells[c] for cells in padded] for c in range(len(header))]

    numeric, texts, indices = list[int](), list[int](), list[int]()
    for c, (name, column) in enumerate(zip(header, columns, strict=True)):
        if _LABEL.fullmatch(name):
            texts.insert(0, c)
        elif _REMARK.fullmatch(name):
            continue
        elif _INDEX.fullmatch(name) and all(map(str.isdecimal, column)):
            indices.append(c)
        elif any(read(cell) is not None for cell in column):
            numeric.append(c)
        else:
            texts.append(c)
    naming = [
        columns[c] for c in texts + indices if all(columns[c]) and len(set(columns[c])) == len(body)
    ]
    labels = naming[0] if naming else []

    floats = [c for c in numeric if _FLOAT.fullmatch(header[c])][:1] or numeric[:1]
    rest = [c for c in numeric if c not in floats]
    if labels and sorted(header[c] for c in rest) == sorted(labels):
        rest.sort(key=lambda c: labels.index(header[c]))
    rows = [
        (line, [cells[c] for c in floats + rest])
        for (line, _), cells in zip(body, padded, strict=True)
    ]
    return Table(rows, labels) if numeric else None
