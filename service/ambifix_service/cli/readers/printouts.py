"""What NumPy, MATLAB and Octave print, turned into plain rows of numbers."""

import re
from decimal import Decimal, InvalidOperation

from ambifix_service.cli.readers.complaints import FileError

_INNERMOST = re.compile(r"\[([^\[\]]*)\]")
_BRACKETED_NUMBERS = re.compile(r"\[[\s\[]*[-+]?\.?\d[^\[\]]*[\s,;][^\[\]]*\]")
_FACTOR = re.compile(r"\s*(\d+\.\d*e[-+]?\d+)\s*\*\s*", re.IGNORECASE)
_COLUMNS = re.compile(r"\s*Columns? \d+( (through|and) \d+)?:?\s*")
_VARIABLE = re.compile(r"\s*(>> .*|[\w.(),:]+\s*=\s*)")


def as_plain_rows(text: str) -> str:
    """A printout as plain rows. Any other text is returned as it is."""
    lines = text.splitlines()
    if any(_FACTOR.fullmatch(line) or _COLUMNS.fullmatch(line) for line in lines):
        return _from_matlab(lines)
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


def _from_matlab(lines: list[str]) -> str:
    """MATLAB's printout, in which a variable may have a scale factor and blocks of columns."""
    rows: list[list[str]] = []
    factor, first, place, in_columns = Decimal(1), 0, 0, False
    for number, line in enumerate(lines, 1):
        if scale := _FACTOR.fullmatch(line):
            factor, first, place = Decimal(scale[1]), len(rows), len(rows)
        elif _COLUMNS.fullmatch(line):
            in_columns = not re.match(r"\s*Columns? 1\b", line)
            first = first if in_columns else len(rows)
            place = first
        elif _VARIABLE.fullmatch(line):
            factor, first, place, in_columns = Decimal(1), len(rows), len(rows), False
        elif line.strip() and not line.lstrip()[0].isalpha():
            try:
                cells = [str(Decimal(cell) * factor) for cell in line.split()]
            except InvalidOperation:
                raise FileError(f"Line {number} has something that is no number.") from None
            if in_columns and place < len(rows):
                rows[place] += cells
            else:
                rows.append(cells)
            place += 1
    return "\n".join(" ".join(row) for row in rows)
