"""One stream: its connection, which it keeps up, and the work on its bytes, which it limits."""

import asyncio
import contextlib
import logging
import math
import os
import random
import socket
import ssl
import time
from collections.abc import AsyncIterator, Callable
from functools import cache
from typing import Literal, Protocol

from ambifix_cli.live import ntrip
from ambifix_cli.live.config import Source
from ambifix_cli.live.decoding import Decoder, Epoch, Station
from ambifix_cli.live.framing import Framer

log = logging.getLogger("ambifix.live")
State = Literal["waiting", "live", "down", "ended"]

_CONNECT_S = 10.0
# A stream has stalled after this long without a sound frame, or three of its intervals if that is
# longer. Ephemerides alone may come a minute apart.
_STALL_S, _STALL_WITHOUT_EPOCHS_S = 10.0, 70.0
# The pause before a new try is this share of the outage so far, within the two bounds.
_PAUSE_OVER_OUTAGE = 0.1
_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 30.0
_AFTER_A_BAD_LOGIN_S = 15.0  # Casters ban those who keep trying.
_STEADY_S = 5.0  # A connection that was live for this long has ended the outage.
# One stream may take this share of the processor, once it has spent its allowance in seconds.
_SHARE, _ALLOWANCE_S = 0.2, 0.25
_TURN_S = 0.002  # After this much work, the others get their turn.
_GGA_EVERY_S = 5.0
_SILENT_S = 2.0
_MOST_CONNECTIONS = 4

_tls_context = cache(ssl.create_default_context)


class Consumer(Protocol):
    def take(self, event: Epoch | Station) -> None: ...


class Stream:
    """`gga` gives the sentence for a caster, if there is one. It is told whether that is silent."""

    def __init__(
        self, name: str, role: str, source: Source, decoder: Decoder, consumer: Consumer | None
    ) -> None:
        self.name = name
        self.role = role
        self.source = source
        self.decoder = decoder
        self.state: State = "waiting"
        self.detail = "nothing has come yet"
        self.byte_count = 0
        self.connections = 0
        self.last_frame = -math.inf
        self.gga: Callable[[bool], bytes | None] = lambda is_silent: None
        self.needs_gga = False  # Then it is connected only while there is one.
        self.framer = Framer()
        self._consumer = consumer
        self._version = 2
        self._has_agreed = False
        self._credit_s = _ALLOWANCE_S
        self._credited = time.monotonic()
        self._senders: list[asyncio.StreamWriter] = []  # The first is the one that is heard.

    def set_state(self, state: State, detail: str = "") -> None:
        if state != "waiting" and (state, detail) != (self.state, self.detail):
            log.info("%s %s: %s", self.role, self.name, detail or "live")
        self.state, self.detail = state, detail

    def decode(self, frame: bytes) -> Epoch | Station | None:
        self.last_frame = time.monotonic()
        if self.state != "live":
            self.set_state("live")
        try:
            return self.decoder.decode(frame)
        except (ValueError, IndexError, OverflowError):  # A sound frame may hold nonsense.
            return None

    def deliver(self, event: Epoch | Station) -> None:
        if self._consumer is not None:
            self._consumer.take(event)

    # Connections that we make.

    async def keep_connected(self) -> None:
        down_since = time.monotonic()
        while True:
            while self.needs_gga and self.gga(True) is None:
                self.set_state("waiting", "its rover has no position")
                await asyncio.sleep(0.1)
                down_since = time.monotonic()
            started = time.monotonic()
            least_s = await self._connect_once()
            if self.last_frame - started > _STEADY_S:
                down_since = time.monotonic()
            pause_s = _PAUSE_OVER_OUTAGE * (time.monotonic() - down_since)
            pause_s = min(max(pause_s, least_s), _LONGEST_PAUSE_S)
            await asyncio.sleep(pause_s * random.uniform(0.5, 1))

    async def _connect_once(self) -> float:
        """Returns the least pause before the next try."""
        source = self.source
        tls = _tls_context() if source.scheme == "ntrip+tls" else None
        try:
            async with asyncio.timeout(_CONNECT_S):
                reader, writer = await asyncio.open_connection(source.host, source.port, ssl=tls)
        except OSError as error:
            self.set_state("down", f"it cannot connect: {describe(error)}")
            return _SHORTEST_PAUSE_S

        self.connections += 1
        self.framer.reset()
        self._has_agreed = False
        pieces = _read(reader)
        sender = None
        if source.is_ntrip:
            pieces = ntrip.read_mount(reader, writer, source, self._version, self.gga(False))
            sender = asyncio.create_task(self._send_positions(writer))
        try:
            await self._follow(pieces, writer)
        except ntrip.RefusedError as refusal:
            self.set_state("down", str(refusal))
            if isinstance(refusal, ntrip.VersionError):
                self._version = 3 - self._version
            return _AFTER_A_BAD_LOGIN_S if refusal.is_of_the_login else _SHORTEST_PAUSE_S
        finally:
            if sender is not None:
                sender.cancel()
            writer.transport.abort()
        if source.is_ntrip and not self._has_agreed:
            self._version = 3 - self._version
        return _SHORTEST_PAUSE_S

    async def _send_positions(self, writer: asyncio.StreamWriter) -> None:
        """A caster that has agreed but stays silent is waiting for a position."""
        started = time.monotonic()
        is_asked = False
        while True:
            is_asked |= self.last_frame < started < time.monotonic() - _SILENT_S
            sentence = self.gga(is_asked) if self._has_agreed else None
            if sentence and not (writer.is_closing() or writer.transport.get_write_buffer_size()):
                writer.write(sentence)
            elif self.needs_gga and self._has_agreed and not sentence:
                writer.transport.abort()
            await asyncio.sleep(_GGA_EVERY_S if sentence else 0.2)

    # Connections that a receiver makes.

    async def listen(self, listener: socket.socket) -> None:
        server = await asyncio.start_server(self._accept, sock=listener)
        try:
            await asyncio.Future()
        finally:
            server.close()

    async def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._senders) >= _MOST_CONNECTIONS:
            self._senders[-1].transport.abort()
        self.connections += 1
        self._senders.append(writer)
        try:
            with contextlib.suppress(asyncio.CancelledError):  # asyncio would log it as a fault.
                await self._follow(_read(reader), writer)
        finally:
            self._senders.remove(writer)
            writer.transport.abort()

    def _is_heard(self, writer: asyncio.StreamWriter) -> bool:
        """A receiver that has reconnected takes over, but a stray connection cannot disturb it."""
        if self._senders and self._senders[0] is not writer:
            if time.monotonic() - self.last_frame < _SILENT_S:
                return False
            self._senders.sort(key=lambda each: each is not writer)
            self.framer.reset()
        return True

    # The bytes of either.

    async def _follow(self, pieces: AsyncIterator[bytes], writer: asyncio.StreamWriter) -> None:
        """Take in the bytes until the connection ends or stalls."""
        started, byte_count = time.monotonic(), self.byte_count
        loop = asyncio.get_running_loop()
        try:
            async with asyncio.timeout(self._patience_s()) as stall:
                async for data in pieces:
                    self._has_agreed = True
                    before = self.last_frame
                    await self._take_in(data if self._is_heard(writer) else b"")
                    if self.last_frame > before:
                        stall.reschedule(loop.time() + self._patience_s())
            cause = "the connection was closed"
        except TimeoutError:
            is_garbage = self.byte_count > byte_count and self.last_frame < started
            cause = "it sends neither RTCM 3 nor UBX" if is_garbage else "it has stalled"
        except OSError as error:
            cause = f"the connection broke: {describe(error)}"
        if not self._senders or self._senders[0] is writer:
            self.set_state("down", cause)

    def _patience_s(self) -> float:
        interval_s = self.decoder.interval_s
        if interval_s == math.inf:
            return _STALL_WITHOUT_EPOCHS_S if self.last_frame > -math.inf else 3 * _STALL_S
        return min(max(_STALL_S, 3 * interval_s), 2 * _STALL_WITHOUT_EPOCHS_S)

    async def _take_in(self, data: bytes) -> None:
        self.byte_count += len(data)
        started = time.monotonic()
        for frame in self.framer.feed(data):
            if frame and (event := self.decode(frame)):
                self.deliver(event)
            if time.monotonic() - started > _TURN_S:
                await self._pay(started)
                started = time.monotonic()
        await self._pay(started)

    async def _pay(self, started: float) -> None:
        """A flood is read no faster than its share allows, so TCP holds the sender back."""
        now = time.monotonic()
        earned_s = _SHARE * (now - self._credited)
        # Reading the bytes took time too.
        spent_s = now - started + 1e-4
        self._credit_s = min(self._credit_s + earned_s, _ALLOWANCE_S) - spent_s
        self._credited = now
        await asyncio.sleep(max(-self._credit_s / _SHARE, 0.0))


async def _read(reader: asyncio.StreamReader) -> AsyncIterator[bytes]:
    while data := await reader.read(ntrip.CHUNK_BYTES):
        yield data


def describe(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is refused ({error.verify_message})"
    if isinstance(error, ssl.SSLError):
        return "it does not speak TLS"
    if isinstance(error, socket.gaierror):
        return "its host's name is not known"
    if isinstance(error, TimeoutError):
        return "there is no answer"
    return os.strerror(error.errno).lower() if error.errno else "it is not reachable"
