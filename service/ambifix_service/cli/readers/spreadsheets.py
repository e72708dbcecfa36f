"""Excel's .xlsx files, as the text of a table."""

import csv
import io

from ambifix.errors import brief
from ambifix_service.cli.readers.complaints import FileError, library_for, remark


def is_spreadsheet(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def read_spreadsheet(data: bytes) -> str:
    """The first sheet that has numbers, with all their digits, whatever the cells show."""
    openpyxl = library_for("a spreadsheet", "openpyxl")
    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {sheet.title: list(sheet.values) for sheet in book.worksheets}
    except Exception as error:  # A damaged archive fails in many ways.
        raise FileError(f"It is no readable .xlsx file: {error}.") from None
    titles = [
        title
        for title, rows in sheets.items()
        if any(isinstance(cell, int | float) for row in rows for cell in row)
    ] or [title for title, rows in sheets.items() if rows]
    if not titles:
        raise FileError("It is empty.")
    if others := titles[1:]:
        remark(f"only sheet {brief(titles[0])} is read, not {', '.join(map(brief, others))}.")
    text = io.StringIO()
    rows = [
        ["" if cell is None else " ".join(str(cell).split()) for cell in row]
        for row in sheets[titles[0]]
    ]
    csv.writer(text, delimiter="\t").writerows(rows)
    return text.getvalue()
