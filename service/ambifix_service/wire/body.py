"""Receiving a body, and refusing it before it has used up memory or time."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Iterator

import numpy as np

from ambifix_service.errors import ServiceError, overloaded, too_large
from ambifix_service.hosting.settings import MIB, Settings

Headers = dict[bytes, bytes]

_PACKED_STEP, _STEP, _GZIP = 1 << 16, 1 << 18, 31
_CONTAINER_WEIGHT = 8
_FEW_VALUES = 150_000
# This share of the buffer is kept for small bodies, so that large ones cannot shut them out.
_SMALL_BYTES, _SMALL_SHARE = 1 << 18, 0.1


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
    """A request's body, whose bytes count against the worker's buffer until `release`."""

    def __init__(self, settings: Settings, buffer: Buffer) -> None:
        self.data: bytes | bytearray = b""
        self.size = self._values = self._counted = 0
        self.is_gzip = False
        self.few_values = False  # Whether it is known to be quick to parse, however long it is.
        self._settings, self._buffer = settings, buffer

    @property
    def parsed_size(self) -> int:
        """About how many bytes it takes once it is parsed. A float in a list takes 32."""
        return 2 * self.size + 32 * self._values if self._counted else 10 * self.size

    def expect(self, headers: Headers) -> None:
        """Refuse at once what the headers show to be unusable."""
        length, encoding = headers.get(b"content-length", b""), headers.get(b"content-encoding")
        if length.isdigit() and float(length) > self._settings.max_body_bytes:
            raise self._too_large()
        if encoding and encoding.lower() != b"identity":
            if encoding.lower() not in (b"gzip", b"x-gzip"):
                detail = "The only Content-Encoding that is understood is gzip."
                raise ServiceError("unsupported_encoding", None, detail)
            self.is_gzip = True

    async def read(self, pieces: AsyncIterator[bytes]) -> None:
        """Take it all in. It has `read_timeout_s`, and earns a second more for each MiB."""
        deadline = asyncio.get_running_loop().time() + self._settings.read_timeout_s
        try:
            async with asyncio.timeout_at(deadline) as timeout:
                async for piece in pieces:
                    self.add(piece)
                    if self.size > _SMALL_BYTES:
                        timeout.reschedule(deadline + self.size / MIB)
        except TimeoutError:
            detail = "The body came too slowly (read_timeout_s)."
            raise ServiceError("request_timeout", None, detail) from None
        if self.is_gzip:
            await self._inflate()

    def release(self) -> None:
        self._buffer.held -= self.size
        self.data, self.size = b"", 0

    async def _inflate(self) -> None:
        """Replace gzip data by what they hold, in steps between which other requests are served."""
        packed, held = memoryview(self.data), self.size
        self.data, self.size, self.is_gzip = b"", 0, False
        try:
            for piece in _inflated(packed):
                self.add(piece)
                await asyncio.sleep(0)
        except zlib.error:
            raise ServiceError("invalid_json", None, "The body is not valid gzip.") from None
        finally:
            self._buffer.held -= held

    def _too_large(self) -> ServiceError:
        return too_large("The body has more bytes", self._settings.max_body_bytes, "max_body_bytes")

    def add(self, piece: bytes) -> None:
        if not piece:
            return
        size = self.size + len(piece)
        if size > self._settings.max_body_bytes:
            raise self._too_large()
        self._buffer.take(len(piece), size)
        if self.size and type(self.data) is bytes:  # A body in one piece is never copied.
            self.data = bytearray(self.data)
        self.data += piece
        self.size = size
        # Parsed, each value takes ten times its bytes or more. Short bodies cannot hold too many.
        if _CONTAINER_WEIGHT * size > (limit := self._settings.max_values) and not self.is_gzip:
            new = np.frombuffer(self.data[self._counted :], np.uint8)
            commas, lists, objects, quotes = (int(np.count_nonzero(new == c)) for c in b',[{"')
            self._values += commas + _CONTAINER_WEIGHT * (lists + objects + quotes // 2)
            self._counted, self.few_values = size, self._values < _FEW_VALUES
            if self._values > limit:
                raise too_large("The body has more values, or deeper nesting,", limit, "max_values")


def _inflated(packed: memoryview) -> Iterator[bytes]:
    inflater = zlib.decompressobj(wbits=_GZIP)
    for start in range(0, len(packed), _PACKED_STEP):
        chunk, more = bytes(packed[start : start + _PACKED_STEP]), True
        while more:
            if inflater.eof:  # Another member may follow.
                inflater = zlib.decompressobj(wbits=_GZIP)
            yield (piece := inflater.decompress(chunk, _STEP))
            chunk = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            more = bool(chunk) or (len(piece) == _STEP and not inflater.eof)
    if not inflater.eof:
        raise ServiceError("invalid_json", None, "The gzip body is cut short.")
