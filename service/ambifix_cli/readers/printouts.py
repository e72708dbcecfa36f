"""What NumPy, MATLAB, Octave and R print, turned into plain rows of numbers."""

import re
from decimal import Decimal, InvalidOperation

from ambifix_cli.readers.complaints import FileError

_INNERMOST = re.compile(r"\[([^\[\]]*)\]")
_BRACKETED_NUMBERS = re.compile(r"\[[\s\[]*[-+]?\.?\d[^\[\]]*[\s,;][^\[\]]*\]")
_FACTOR = re.compile(r"\s*(\d+\.\d*e[-+]?\d+)\s*\*\s*", re.IGNORECASE)
_COLUMNS = re.compile(r"\s*Columns? (\d+)( (through|and) \d+)?:?\s*")
_VARIABLE = re.compile(r"\s*(>>? .*|\$\w+\s*|[\w.(),:]+\s*=\s*)")
_R_COLUMNS, _R_ITEM = re.compile(r"\s*\[,(\d+)\]"), re.compile(r"\s*\[(\d+)\] ")
_R_ROW = re.compile(r"^\s*\[\d+,\]")


def as_plain_rows(text: str) -> str:
    """A printout as plain rows. Any other text is returned as it is."""
    lines = text.splitlines()
    marked = [(i, each) for i, line in enumerate(lines, 1) for each in _as_matlab_prints(line)]
    if any(_FACTOR.fullmatch(line) or _COLUMNS.fullmatch(line) for _, line in marked):
        return _from_matlab(marked)
    code = "\n".join(line for line in lines if not line.lstrip().startswith(("#", "%")))
    starts = re.search(r"^\s*(\w+\s*=\s*)?((np\.)?(array|matrix)\()?\[", code, re.MULTILINE)
    return _from_brackets(code) if starts and _BRACKETED_NUMBERS.search(code) else text


def _from_brackets(text: str) -> str:
    rows = _INNERMOST.findall(text)
    if any("..." in row for row in rows):
        raise FileError("The printout leaves numbers out (...). Save them with numpy.savez.")
    if re.search(r"\[\s*\[", text):  # NumPy wraps a long row, and closes it with a bracket.
        rows = [" ".join(row.split()) for row in rows]
    return "\n".join(rows).replace(",", " ").replace(";", "\n")


def _as_matlab_prints(line: str) -> list[str]:
    """R marks the first item of a vector's line, each row of a matrix, and its columns."""
    if columns := _R_COLUMNS.match(line):
        return [f"Column {columns[1]}"]
    if item := _R_ITEM.match(line):
        return [f"Column {item[1]}", line[item.end() :]]
    return [_R_ROW.sub("", line)]


def _from_matlab(lines: list[tuple[int, str]]) -> str:
    """An array may have a scale factor and blocks of columns.

    It ends where its rows do: at an empty line or another width, unless more columns follow.
    """
    rows: list[list[str]] = []
    factor, first, place, width, has_ended = Decimal(1), 0, 0, 0, False
    for number, line in lines:
        scale, columns = _FACTOR.fullmatch(line), _COLUMNS.fullmatch(line)
        if columns and columns[1] != "1":
            place, width, has_ended = first, 0, False
        elif scale or _VARIABLE.fullmatch(line) or (columns and width):
            factor = Decimal(scale[1] if scale else 1)
            first, place, width, has_ended = len(rows), len(rows), 0, False
        elif not line.strip():
            has_ended = width > 0
        elif not line.lstrip()[0].isalpha():
            if has_ended or width not in (0, len(line.split())):
                factor, first, place = Decimal(1), len(rows), len(rows)
            try:
                cells = [f"{Decimal(cell) * factor:e}" for cell in line.split()]
            except InvalidOperation:
                raise FileError(f"Line {number} has something that is no number.") from None
            if place == len(rows):
                rows.append([])
            rows[place] += cells
            place, width, has_ended = place + 1, len(cells), False
    return "\n".join(" ".join(row) for row in rows)
