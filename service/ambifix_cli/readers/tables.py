"""Text tables with a row for each ambiguity: an optional label, its float, its covariance row.

The shape is the safeguard. n rows need n + 1 numbers each, so a row that is taken for a title, or
a number that is taken for a label, cannot pass unnoticed.
"""

import csv
import re
from typing import Any, NamedTuple

import numpy as np

from ambifix.errors import brief
from ambifix_cli.readers.complaints import FileError
from ambifix_cli.readers.headers import without_text_columns

_TIDY = str.maketrans(
    {"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}
)
_COMMENT = re.compile(r"\s*(#|%|//|!)")
_WHOLE = re.compile(r"\d+")
_SAMPLE = 30


class _Row(NamedTuple):
    line: int
    start: int  # The column of its first number.
    label: str
    cells: list[str]
    numbers: list[float | None]

    @property
    def count_read(self) -> int:
        return len(self.numbers) - self.numbers.count(None)

    @property
    def clean(self) -> bool:
        return bool(self.numbers) and None not in self.numbers


class _Dialect:
    def __init__(self, separator: str, point: str, grouping: str = "") -> None:
        self.separator, self.point, self.grouping = separator, point, grouping
        mark = re.escape(point)
        whole = rf"(\d+|[1-9]\d{{0,2}}({re.escape(grouping)}\d{{3}})+)" if grouping else r"\d+"
        fraction = rf"{mark}\d*" if point == "." else rf"{mark}\d+"
        digits = rf"({whole}({fraction})?|{mark}\d+)([ed][-+]?\d+)?"
        self._number = re.compile(rf"[-+]?({digits}|nan|inf(inity)?)", re.IGNORECASE | re.ASCII)
        self._to_python = str.maketrans({grouping or "_": "", point: ".", "d": "e", "D": "e"})

    def read(self, cell: str) -> float | None:
        return float(cell.translate(self._to_python)) if self._number.fullmatch(cell) else None

    def cells(self, text: str) -> list[str]:
        if self.separator == " ":
            text = " ".join(text.rstrip(" ;").split())
        try:
            cells = next(csv.reader([text], delimiter=self.separator, skipinitialspace=True))
        except csv.Error:
            cells = [text]
        return [cell.strip() for cell in cells]

    def row(self, line: int, text: str) -> _Row:
        return self.row_of(line, self.cells(text))

    def row_of(self, line: int, cells: list[str]) -> _Row:
        while cells and not cells[-1]:
            cells.pop()
        numbers = [self.read(cell) for cell in cells]
        first = next((i for i, number in enumerate(numbers) if number is not None), len(cells))
        return _Row(
            line, first, " ".join(filter(None, cells[:first])), cells[first:], numbers[first:]
        )

    def score(self, lines: list[tuple[int, str]]) -> tuple[int, int]:
        """How well this dialect reads the lines.

        It counts the numbers in clean rows, and then those in any row, which picks the best
        complaint.
        """
        every = [self.row(*line) for line in lines]
        rows = [row for row in every if row.clean]
        # 1,234 alone does not show that commas group digits, but 1,234.5 does.
        if self.grouping and not any(
            self.grouping in cell and (self.point in cell or cell.count(self.grouping) > 1)
            for row in rows
            for cell in row.cells
        ):
            return 0, 0
        return sum(len(row.numbers) for row in rows), sum(row.count_read for row in every)


_MARKS = [(".", ""), (",", ""), (".", ","), (",", "."), (",", " "), (".", " "), (".", "'")]
_DIALECTS = [_Dialect(separator, *marks) for marks in _MARKS for separator in ";\t|, "]


def _fits(rows: list[_Row], extra: int) -> bool:
    """Whether the rows make a square or a triangle, after `extra` columns and the floats."""
    widths = [len(row.numbers) - extra for row in rows]
    # Two full rows whose first float was taken for a label would look like a triangle.
    aligned = len({row.start for row in rows}) == 1
    return set(widths) == {len(rows) + 1} or (aligned and widths == list(range(2, len(rows) + 2)))


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _as_request(rows: list[_Row], may_be_numbered: bool = True) -> dict[str, Any] | None:
    if len({bool(row.label) for row in rows}) != 1 or not all(row.clean for row in rows):
        return None
    firsts = [row.cells[0] for row in rows]
    numbered = all(map(_WHOLE.fullmatch, firsts)) and len(set(firsts)) == len(rows)
    if numbered and len(rows) > 1 and _fits(rows, 0):
        raise FileError(
            "The floats are missing: it has a covariance, and whole numbers that look like the "
            "names of its rows. If those are the floats, write them with a decimal point."
        )
    for extra in (0, 1) if numbered and may_be_numbered else (0,):
        if _fits(rows, extra):
            request: dict[str, Any] = {
                "ambiguities": [row.numbers[extra] for row in rows],
                "covariance": [row.numbers[extra + 1 :] for row in rows],
            }
            if rows[0].label or extra:
                request["labels"] = [
                    " ".join([row.label, *row.cells[:extra]]).strip() for row in rows
                ]
            return request
    return None


def _is_symmetric(rows: list[_Row]) -> bool:
    """Or a triangle. The margin is for a filter's round-off."""
    if len(rows[0].numbers) < len(rows):
        return True
    with np.errstate(all="ignore"):
        matrix = np.array([row.numbers for row in rows], np.float64)
        return bool(np.abs(matrix - matrix.T).max() <= 1e-3 * np.abs(matrix).max())


def _as_vector_and_matrix(rows: list[_Row]) -> dict[str, Any] | None:
    """The floats as one row or one column, above or under the covariance or its lower triangle."""
    half, readings = len(rows) // 2, []
    for head, rest in (
        (rows[:1], rows[1:]),
        (rows[:half], rows[half:]),
        (rows[-1:], rows[:-1]),
        (rows[half:], rows[:half]),
    ):
        floats, n = [number for row in head for number in row.numbers], len(rest)
        widths = [len(row.numbers) for row in rest]
        shaped = len(floats) == n and widths in ([n] * n, list(range(1, n + 1)))
        # A line that counts up is a header, above a matrix that lacks its floats.
        if not shaped or n == 0 or (n > 1 and _counts_up(head[0].cells)):
            continue
        if (is_symmetric := _is_symmetric(rest)) or head[0] is rows[0]:
            readings.append((not is_symmetric, floats, head, rest))
    if not readings:
        return None
    _, floats, head, rest = min(readings, key=lambda reading: reading[0])
    labels = [row.label for row in rest]
    if (
        len(head) > 1
        and any(labels)
        and [row.label for row in head] not in (labels, [""] * len(rest))
    ):
        raise FileError("The floats and the covariance have different labels, or orders.")
    request = {"ambiguities": floats, "covariance": [row.numbers for row in rest]}
    return request | ({"labels": labels} if all(labels) else {})


def _is_heading(row: _Row, last: _Row) -> bool:
    """Whether a row of numbers above the table differs in form from the table's own."""
    same_form = len(row.numbers) == len(last.numbers) and bool(row.label) == bool(last.label)
    return not same_form or _counts_up(row.cells)


def _complaint(rows: list[_Row]) -> str:
    for row in rows:
        if not row.clean and 2 * row.numbers.count(None) < len(row.numbers):
            cell = row.cells[row.numbers.index(None)]
            what = brief(cell) if cell else "an empty cell"
            return f"Line {row.line} has {what}, which is no number."
    rows = [row for row in rows if row.clean]
    if not rows:
        return "It has no rows of numbers."
    width = max(len(row.numbers) for row in rows)
    for row in rows:
        if len(row.numbers) != width:
            label = f" after the label {brief(row.label)}" if row.label else ""
            return (
                f"Line {row.line} has {len(row.numbers)} numbers{label}, but others have {width}."
            )
        if bool(row.label) != bool(rows[0].label):
            return f"Only one of lines {rows[0].line} and {row.line} has a label."
    n = len(rows)
    return f"It has {n} rows of {width} numbers, but {n} rows need {n + 1} each."


def read_table(text: str) -> dict[str, Any]:
    numbered = enumerate(text.translate(_TIDY).splitlines(), 1)
    lines = [(i, line) for i, line in numbered if line.strip() and not _COMMENT.match(line)]
    sample = lines if len(lines) <= 2 * _SAMPLE else lines[_SAMPLE : _SAMPLE + 3] + lines[-3:]
    dialect = max(_DIALECTS, key=lambda each: each.score(sample))
    rows = [dialect.row(*line) for line in lines]
    # With a header, text may stand in any column. The numbers alone then tell the dialect.
    for each in (dialect, *(d for d in _DIALECTS if not d.grouping and len(lines) <= 2000)):
        table = without_text_columns([(i, each.cells(line)) for i, line in lines], each.read)
        if table and (request := _as_request([each.row_of(*row) for row in table.rows], False)):
            return request | ({"labels": table.labels} if table.labels else {})
    clean = [row for row in rows if row.clean]
    # A triangle that lost its last row would still have the right shape.
    damaged = [row for row in rows if not row.clean and row.count_read > 1]
    while clean and not (damaged and damaged[-1].line > clean[0].line):
        if request := _as_request(clean) or _as_vector_and_matrix(clean):
            return request
        if len(clean) == 1 or not _is_heading(clean[0], clean[-1]):
            break
        clean = clean[1:]
    layout = "Each row is an optional label, the float, and that ambiguity's row of the covariance."
    raise FileError(f"{_complaint(rows)} {layout}")
