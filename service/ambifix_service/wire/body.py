"""Receiving a body, and refusing it before it has used up memory or time."""

import asyncio
import zlib
from typing import Any

import numpy as np
from starlette.types import Receive

from ambifix.runtime.budget import now
from ambifix_service.errors import ServiceError, overloaded, too_large
from ambifix_service.hosting.settings import MIB, Settings

Headers = dict[bytes, bytes]

_STEP = 1 << 18
_CONTAINER_WEIGHT = 8
_FEW_VALUES = 150_000
# This share of the buffer is kept for small bodies, so that large ones cannot shut them out.
_SMALL_BYTES, _SMALL_SHARE = 1 << 18, 0.1


class DisconnectedError(Exception):
    """The caller has gone."""


class Buffer:
    """The bytes that a worker's requests hold together."""

    def __init__(self, settings: Settings) -> None:
        self.held = 0
        self._for_large = max(
            (1 - _SMALL_SHARE) * settings.max_buffered_bytes, settings.max_body_bytes
        )
        self._for_small = self._for_large / (1 - _SMALL_SHARE)

    def take(self, count: int, body_size: int) -> None:
        if self.held + count > (self._for_small if body_size <= _SMALL_BYTES else self._for_large):
            raise overloaded("The worker holds as many request bytes as it may.")
        self.held += count


class Body:
    """Its bytes count against the worker's buffer until `release`."""

    def __init__(self, settings: Settings, buffer: Buffer) -> None:
        self.data: bytes | bytearray = b""
        self.size = self._values = self._counted = 0
        self.few_values = False  # Whether it is known to be quick to parse, however long it is.
        self._settings, self._buffer = settings, buffer

    def release(self) -> None:
        self._buffer.held -= self.size
        self.data, self.size = b"", 0

    async def read(self, headers: Headers, state: dict[str, Any], receive: Receive) -> None:
        if (length := headers.get(b"content-length", b"")).isdigit():
            self._check_size(float(length))
        encoding = headers.get(b"content-encoding")
        inflater = _inflater_for(encoding.lower()) if encoding else None
        received, deadline = 0, now() + self._settings.read_timeout_s
        try:
            while True:
                if "received" in state:  # All of it is here, so no timer is needed.
                    message = await receive()
                else:
                    async with asyncio.timeout(deadline + received / MIB - now()):
                        message = await receive()
                if message["type"] != "http.request":
                    raise DisconnectedError
                chunk = message.get("body", b"")
                received += len(chunk)
                if inflater is None:
                    self._append(chunk)
                else:
                    self._check_size(received)
                    inflater = await self._inflate(inflater, chunk)
                if not message.get("more_body"):
                    break
        except TimeoutError:
            detail = "The body came too slowly (read_timeout_s)."
            raise ServiceError("request_timeout", None, detail) from None
        except zlib.error:
            raise ServiceError("invalid_json", None, "The body is not valid gzip.") from None
        if inflater is not None and not inflater.eof:
            raise ServiceError("invalid_json", None, "The gzip body is cut short.")

    async def _inflate(self, inflater: "zlib._Decompress", chunk: bytes) -> "zlib._Decompress":
        more = bool(chunk)
        while more:
            inflater = _new_inflater() if inflater.eof else inflater  # Members may follow on.
            piece = inflater.decompress(chunk, _STEP)
            self._append(piece)
            chunk = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            if more := bool(chunk) or (len(piece) == _STEP and not inflater.eof):
                await asyncio.sleep(0)
        return inflater

    def _check_size(self, size: float) -> None:
        if size > (limit := self._settings.max_body_bytes):
            raise too_large("The body has more bytes", limit, "max_body_bytes")

    def _append(self, piece: bytes) -> None:
        size = self.size + len(piece)
        self._check_size(size)
        self._buffer.take(len(piece), size)
        if self.size and type(self.data) is bytes:  # A body in one piece is never copied.
            self.data = bytearray(self.data)
        self.data += piece
        self.size = size
        # Parsed, each value takes ten times its bytes or more. Short bodies cannot hold too many.
        if _CONTAINER_WEIGHT * size > (limit := self._settings.max_values):
            new = np.frombuffer(self.data[self._counted :], np.uint8)
            commas, lists, objects, quotes = (int(np.count_nonzero(new == c)) for c in b',[{"')
            self._values += commas + _CONTAINER_WEIGHT * (lists + objects + quotes // 2)
            self._counted, self.few_values = size, self._values < _FEW_VALUES
            if self._values > limit:
                raise too_large("The body has more values, or deeper nesting,", limit, "max_values")


def _inflater_for(encoding: bytes) -> "zlib._Decompress | None":
    if encoding not in (b"gzip", b"x-gzip", b"identity"):
        detail = "The only Content-Encoding that is understood is gzip."
        raise ServiceError("unsupported_encoding", None, detail)
    return None if encoding == b"identity" else _new_inflater()


def _new_inflater() -> "zlib._Decompress":
    return zlib.decompressobj(wbits=31)
