"""Lines of a file, or of standard input as they arrive."""

import codecs
import gzip
import json
import os
import queue
import sys
import threading
import zlib
from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO, cast

from ambifix_cli.readers.complaints import FileError

_PIECE = 1 << 16
# An engine writes an epoch's lines at one go, and epochs come at 20 Hz at most.
_PAUSE_S = 0.03


def open_lines(name: str) -> tuple[bytes, Iterator[str | None]]:
    """The first bytes, and the lines. None stands for a pause of a live stream between lines."""
    pieces = _from_input() if name == "-" else _from_file(name)
    start = b""
    for piece in pieces:
        start += piece or b""
        if b"\n" in start.lstrip()[:-1] or (b"\n" in start and start.lstrip()[:1] in b"${"):
            break
    if not start.strip():
        raise FileError("It is empty.")
    decoder = codecs.getincrementaldecoder(json.detect_encoding(start))("replace")
    text = start.decode(json.detect_encoding(start), "replace")
    return text.encode(), _lines(chain([start], pieces), decoder)


def _lines(
    pieces: Iterator[bytes | None], decoder: codecs.IncrementalDecoder
) -> Iterator[str | None]:
    rest = ""
    for piece in pieces:
        if piece is not None:
            *whole, rest = (rest + decoder.decode(piece)).split("\n")
            yield from (f"{line}\n" for line in whole)
        elif not rest:
            yield None
    if rest:
        yield rest


def _from_file(name: str) -> Iterator[bytes | None]:
    try:
        with open(name, "rb") as plain:
            is_gzip = plain.peek(2).startswith(b"\x1f\x8b")
            file = cast(BinaryIO, gzip.GzipFile(fileobj=plain)) if is_gzip else plain
            while piece := file.read(_PIECE):
                yield piece
    except (OSError, EOFError, zlib.error) as error:
        raise FileError(f"It cannot be read: {getattr(error, 'strerror', error)}.") from None


def _from_input() -> Iterator[bytes | None]:
    try:
        descriptor = sys.stdin.fileno()
    except (OSError, ValueError):  # Another program has put its own object in its place.
        yield sys.stdin.buffer.read()
        return
    arrived: queue.Queue[bytes] = queue.Queue(16)

    def read() -> None:
        try:
            while piece := os.read(descriptor, _PIECE):
                arrived.put(piece)
        finally:
            arrived.put(b"")

    threading.Thread(target=read, daemon=True).start()
    while True:
        try:
            piece = arrived.get(timeout=_PAUSE_S)
        except queue.Empty:
            yield None
            piece = arrived.get()
        if not piece:
            return
        yield piece
