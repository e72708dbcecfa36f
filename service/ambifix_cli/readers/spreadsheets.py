"""Excel's .xlsx files: one table, or a sheet for each array."""

import csv
import io
from typing import Any, NamedTuple

import numpy as np

from ambifix.checking import Schema
from ambifix.errors import brief
from ambifix_cli.readers.complaints import FileError, library_for, remark
from ambifix_cli.readers.tables import read_table
from ambifix_cli.readers.variables import names_of, requests_from

Rows = list[list[Any]]


class _Sheet(NamedTuple):
    numbers: Any
    rows: list[str]  # The names of each, if they have any.
    columns: list[str]


def is_spreadsheet(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def _sheets(data: bytes) -> dict[str, Rows]:
    """Those that have numbers, with all their digits, whatever the cells show."""
    openpyxl, sheets = library_for("a spreadsheet", "openpyxl"), {}
    try:
        for sheet in openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True
        ).worksheets:
            sheet.reset_dimensions()  # Some programs state a wrong size.
            sheets[sheet.title] = [list(row) for row in sheet.values]
    except Exception as error:  # A damaged archive fails in many ways.
        raise FileError(f"It is no readable .xlsx file: {error}.") from None
    numeric = {
        title: rows
        for title, rows in sheets.items()
        if any(isinstance(cell, int | float) for row in rows for cell in row)
    }
    return numeric or {title: rows for title, rows in sheets.items() if rows}


def _as_text(rows: Rows) -> str:
    text = io.StringIO()
    cells = [["" if cell is None else " ".join(str(cell).split()) for cell in row] for row in rows]
    csv.writer(text, delimiter="\t").writerows(cells)
    return text.getvalue()


def _are_names(cells: list[Any]) -> bool:
    """Text, or whole numbers that count from 0 as pandas writes them."""
    return any(not isinstance(c, int | float) for c in cells) or cells == list(range(len(cells)))


def _array_of(title: str, rows: Rows) -> _Sheet:
    width = max(map(len, rows))
    grid = np.array([row + [None] * (width - len(row)) for row in rows], object)
    used = np.not_equal(grid, np.array(None))
    grid = grid[used.any(axis=1)][:, used.any(axis=0)]
    top = int(
        len(grid) > 1 and _are_names(grid[0, -1:].tolist() if grid[0, 0] else grid[0].tolist())
    )
    left = int(grid.shape[1] > 1 and (grid[0, 0] is None or _are_names(grid[top:, 0].tolist())))
    if not all(isinstance(cell, int | float) for cell in grid[top:, left:].ravel()):
        raise FileError(f"Sheet {brief(title)} has a cell that is no number.")
    names = (grid[top:, 0] if left else (), grid[0, left:] if top else ())
    return _Sheet(grid[top:, left:].astype(np.float64), *([str(n) for n in each] for each in names))


def _ordered(matrix: _Sheet, labels: list[str]) -> Any:
    """The matrix in the order of the floats' labels, if both have some."""
    numbers = matrix.numbers
    for axis, own in enumerate((matrix.rows or matrix.columns, matrix.columns or matrix.rows)):
        if labels and sorted(own) == sorted(labels) and len(set(own)) == len(own):
            numbers = numbers.take([own.index(label) for label in labels], axis)
        elif (
            axis == 0
            and labels
            and matrix.rows
            and not (own[0].isdecimal() or labels[0].isdecimal())
        ):
            raise FileError("The floats and the covariance have different labels.")
    return numbers


def _variables(sheets: dict[str, Rows]) -> dict[str, Any]:
    """The sheets as variables. Two whose names say nothing are told apart by their shapes."""
    arrays = {title: _array_of(title, rows) for title, rows in sheets.items()}
    if len(arrays) == 2 and "information" not in arrays:
        arrays = dict(
            zip("aQ", sorted(arrays.values(), key=lambda each: each.numbers.size), strict=True)
        )
    variables = {title: sheet.numbers for title, sheet in arrays.items()}
    for floats in (arrays[name] for name in names_of("ambiguities", arrays)[:1]):
        labels = floats.rows if floats.numbers.shape[1] == 1 else floats.columns
        for name in names_of("covariance", arrays) + names_of("information", arrays):
            variables[name] = _ordered(arrays[name], labels)
        if labels and labels[0] != "0":
            variables["labels"] = labels
    return variables


def _shape_of(title: str, rows: Rows) -> tuple[int, ...]:
    try:
        return tuple(_array_of(title, rows).numbers.shape)
    except (FileError, IndexError):
        return ()


def read_spreadsheet(data: bytes, options: Schema) -> list[dict[str, Any]]:
    sheets = _sheets(data)
    if not sheets:
        raise FileError("It is empty.")
    first, *others = sheets
    shapes = [_shape_of(title, rows) for title, rows in sheets.items()]
    # A sheet with the floats alone, beside a square one of their size.
    if any(
        1 in shape and (max(shape),) * 2 in shapes[:i] + shapes[i + 1 :]
        for i, shape in enumerate(shapes)
    ):
        return requests_from(_variables(sheets), options)
    request = read_table(_as_text(sheets[first]))
    if others:
        remark(f"only sheet {brief(first)} is read, not {', '.join(map(brief, others))}.")
    return [request]
