"""Reading problems from files. The content tells the format, and nothing in it is ever run."""

import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import ambifix
from ambifix.checking import describe_model, request_model
from ambifix_cli.readers.complaints import FileError
from ambifix_cli.readers.matlab import read_mat
from ambifix_cli.readers.npz import read_numpy
from ambifix_cli.readers.octave import is_octave_text, read_octave_text
from ambifix_cli.readers.printouts import as_plain_rows
from ambifix_cli.readers.spreadsheets import is_spreadsheet, read_spreadsheet
from ambifix_cli.readers.tables import read_table
from ambifix_cli.readers.variables import requests_from
from ambifix_service.errors import ServiceError
from ambifix_service.wire.decode import decode, text_decoder


class Epoch(NamedTuple):
    """One of many problems. It is parsed when its turn comes, so a bad line fails alone."""

    place: str
    source: Any

    def request(self) -> Any:
        return _unwrap(decode(self.source) if isinstance(self.source, bytes) else self.source)


def _unwrap(document: Any) -> Any:
    """A logged request may stand under `request`, beside its id and its expected answer."""
    if isinstance(document, dict) and isinstance(inner := document.get("request"), dict):
        return ({"id": document["id"]} if "id" in document else {}) | inner
    return document


def _text(data: bytes) -> str:
    text = text_decoder(data, "replace").decode(data, True)
    if "\0" in text.rstrip("\0"):
        raise FileError("It is no text, .npz, .mat or .xlsx file.")
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def _lines(text: str) -> Iterator[Epoch]:
    for number, line in enumerate(io.StringIO(text, newline=None), 1):
        if line.strip():
            yield Epoch(f"line {number}", line.encode())


def _read_json(text: str, in_lines: bool) -> dict[str, Any] | list[Epoch]:
    if in_lines and not text.lstrip().startswith("["):
        return list(_lines(text))
    try:
        document = decode(text.encode())
    except ServiceError as error:
        lines = list(_lines(text))
        if len(lines) > 1 and lines[0].source.strip()[-1:] == b"}" and lines[1].source[:1] == b"{":
            return lines
        raise FileError(error.detail.replace("The body", "It")) from None
    if isinstance(document, dict) and "problems" in document:
        document = document["problems"]
    if isinstance(document, list) and document and isinstance(document[0], dict):
        return [Epoch(f"problem {i}", problem) for i, problem in enumerate(document)]
    if not isinstance(document, dict):
        raise FileError("It must hold a JSON object with ambiguities and covariance.")
    return dict(_unwrap(document))


def _one_or_many(requests: list[dict[str, Any]]) -> dict[str, Any] | list[Epoch]:
    if len(requests) == 1:
        return requests[0]
    return [Epoch(f"epoch {i}", request) for i, request in enumerate(requests, 1)]


def read_file(name: str, operation: str = "par") -> dict[str, Any] | list[Epoch]:
    """One request, or many. Variables may be options of the `operation`."""
    options = describe_model(request_model(getattr(ambifix, operation)))["properties"]
    try:
        data = sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise FileError(
            f"It cannot be read: {getattr(error, 'strerror', None) or error}."
        ) from None
    suffix = Path(name.lower().removesuffix(".gz")).suffix
    if is_spreadsheet(data):
        return _one_or_many(read_spreadsheet(data, options))
    if data.startswith((b"PK\x03\x04", b"\x93NUMPY")):
        loaded = read_numpy(data)
        return (
            read_table(loaded)
            if isinstance(loaded, str)
            else _one_or_many(requests_from(loaded, options))
        )
    # Version 4 has no signature. A .mat file without a zero byte was saved as text.
    if data[124:128] in (b"\0\1IM", b"\0\2IM", b"\1\0MI") or (suffix == ".mat" and b"\0" in data):
        return _one_or_many(requests_from(read_mat(data), options))
    text = _text(data)
    if not text.strip():
        raise FileError("It is empty.")
    if is_octave_text(text):
        return _one_or_many(requests_from(read_octave_text(text), options))
    in_lines = suffix in (".jsonl", ".ndjson")
    if in_lines or suffix == ".json" or text.lstrip().removeprefix("[").lstrip().startswith("{"):
        return _read_json(text, in_lines)
    return read_table(as_plain_rows(text))
