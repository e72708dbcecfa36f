"""Lines of a file, or of standard input or a TCP stream as they arrive."""

import codecs
import gzip
import os
import queue
import select
import socket
import sys
import threading
import time
import zlib
from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO, cast
from urllib.parse import urlsplit

from ambifix_cli.readers.complaints import FileError, remark
from ambifix_service.wire.decode import text_decoder

_PIECE = 1 << 16
# An engine writes an epoch's lines at one go, and epochs come at 20 Hz at most.
_PAUSE_S = 0.03
_LONGEST_LINE = 1 << 26
_RECONNECT_S = 1.0
_SILENCE_S = 60.0  # A connection that is silent for this long may have died unnoticed.


def is_live(name: str) -> bool:
    return name == "-" or name.startswith("tcp://")


def open_lines(name: str) -> tuple[bytes, Iterator[str | None]]:
    """The first bytes, and the lines. None stands for a pause of a live stream between lines."""
    pieces = (
        _from_input() if name == "-" else _from_tcp(name) if is_live(name) else _from_file(name)
    )
    start = b""
    for piece in pieces:
        start += piece or b""
        _check_length(len(start))
        begun = start.lstrip()
        if b"\n" in begun[:-1] or (b"\n" in begun and begun[:1] in b"${"):
            break
    if not start.strip():
        raise FileError("It is empty.")
    text = text_decoder(start, "replace").decode(start)
    return text.encode(), _lines(chain([start], pieces), text_decoder(start, "replace"))


def _lines(
    pieces: Iterator[bytes | None], decoder: codecs.IncrementalDecoder
) -> Iterator[str | None]:
    rest = ""
    for piece in pieces:
        if piece is not None:
            *whole, rest = (rest + decoder.decode(piece)).split("\n")
            _check_length(len(rest))
            yield from (f"{line}\n" for line in whole)
        elif not rest:
            yield None
    if rest:
        yield rest


def _check_length(length: int) -> None:
    if length > _LONGEST_LINE:
        raise FileError(f"It has a line of over {_LONGEST_LINE >> 20} MiB.")


def _from_tcp(url: str) -> Iterator[bytes | None]:
    """It never ends. A connection that is lost, or is not there yet, is tried every second."""
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not (host and port):
        raise FileError("A stream's address has the form tcp://HOST:PORT.")
    is_known_down = False
    while True:
        try:
            with socket.create_connection((host, port), _SILENCE_S) as connection:
                for piece in _received(connection):
                    if is_known_down:
                        remark(f"{url} is sending.")
                        is_known_down = False
                    yield piece
            cause = "It closed the connection"
        except OSError as error:
            cause = error.strerror or str(error)
        if not is_known_down:
            remark(f"{url} sends nothing, and is tried again every second. {cause}.")
            is_known_down = True
        yield b"\n"  # What comes next does not continue the last line.
        yield None
        time.sleep(_RECONNECT_S)


def _received(connection: socket.socket) -> Iterator[bytes | None]:
    while piece := connection.recv(_PIECE):
        yield piece
        if not select.select([connection], [], [], _PAUSE_S)[0]:
            yield None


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
