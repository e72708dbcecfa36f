"""Lines for standard output and error, and NMEA over TCP. A slow reader loses its own lines."""

import asyncio
import logging
import os
import queue
import socket
import threading
import time
from collections.abc import Callable

import numpy as np
import pyrtklib5 as rtklib

from ambifix import RtkSolution
from ambifix.types import FloatArray
from ambifix_cli.positions import nmea
from ambifix_cli.positions.binding import local_axes
from ambifix_cli.positions.clock import GPS_START_S
from ambifix_cli.positions.rows import Row
from ambifix_cli.readers.complaints import printable

_MOST_LINES = 10_000
_OLDEST_LINE_S = 10.0
_MOST_READERS = 16
_SOCKET_BYTES = 8192  # The kernel would otherwise hold hours of old sentences for a slow reader.
_LONGEST_STEP_S = 2.5  # The mean velocity over a longer step says little about that at its end.
_QUALITIES = {"fixed": rtklib.SOLQ_FIX, "float": rtklib.SOLQ_FLOAT}


class LineWriter:
    """It writes to a file descriptor from a thread, since that may block."""

    def __init__(self, descriptor: int, on_failure: Callable[[OSError], object]) -> None:
        self.dropped = 0
        self.oldest_s = _OLDEST_LINE_S
        self._descriptor = descriptor
        self._on_failure = on_failure
        self._lines: queue.Queue[tuple[float, bytes]] = queue.Queue(_MOST_LINES)
        threading.Thread(target=self._write_all, daemon=True).start()

    @property
    def is_behind(self) -> bool:
        return self._lines.qsize() > _MOST_LINES // 2

    def write(self, line: bytes) -> None:
        try:
            self._lines.put_nowait((time.monotonic(), line))
        except queue.Full:
            self.dropped += 1

    async def flush(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self._lines.unfinished_tasks and time.monotonic() < deadline:
            await asyncio.sleep(0.01)

    def _write_all(self) -> None:
        while True:
            queued, line = self._lines.get()
            try:
                if time.monotonic() - queued > self.oldest_s:
                    self.dropped += 1
                    continue
                while line:
                    line = line[os.write(self._descriptor, line) :]
            except BlockingIOError:  # Another program has made the descriptor so.
                self.dropped += 1
            except OSError as error:
                self._on_failure(error)
            finally:
                self._lines.task_done()


class LineHandler(logging.Handler):
    def __init__(self, writer: LineWriter) -> None:
        super().__init__()
        self._writer = writer

    def emit(self, record: logging.LogRecord) -> None:
        lines = self.format(record).splitlines() if record.exc_info else [record.getMessage()]
        moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        self._writer.write("".join(f"{moment} {printable(each)}\n" for each in lines).encode())


def gga_of(position: list[float], time_s: float, satellite_count: int) -> bytes:
    """For a caster, which takes the place and the count to judge the sentence by."""
    place = np.array(position)
    row = Row(GPS_START_S + time_s, place, place, None, rtklib.SOLQ_SINGLE)
    return nmea.sentences_of(row, (satellite_count, 1.0)).splitlines(keepends=True)[1]


class NmeaPort:
    """It serves one rover's sentences to whoever connects."""

    def __init__(self, listener: socket.socket) -> None:
        self._listener = listener
        self._readers: set[asyncio.StreamWriter] = set()
        self._last: RtkSolution | None = None

    async def serve(self) -> None:
        server = await asyncio.start_server(self._accept, sock=self._listener)
        try:
            await asyncio.Future()
        finally:
            server.close()
            for reader in self._readers:
                reader.close()

    def _accept(self, _: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._readers = {reader for reader in self._readers if not reader.is_closing()}
        if len(self._readers) >= _MOST_READERS:
            writer.transport.abort()
            return
        writer.get_extra_info("socket").setsockopt(
            socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BYTES
        )
        self._readers.add(writer)

    def send(self, answer: RtkSolution) -> None:
        last, self._last = self._last, answer
        if not self._readers:
            return
        sentences = _sentences_of(answer, last)
        for reader in list(self._readers):
            if reader.is_closing() or reader.transport.get_write_buffer_size():
                self._readers.remove(reader)
                reader.transport.abort()
            else:
                reader.write(sentences)


def _sentences_of(answer: RtkSolution, last: RtkSolution | None) -> bytes:
    time_s = GPS_START_S + answer.time_s
    if answer.position is None or answer.covariance is None:
        return nmea.sentences_of_no_position(time_s)
    axes = local_axes(answer.position.tolist())
    row = Row(time_s, answer.position, answer.position, None, _QUALITIES[answer.status])
    row = row._replace(
        covariance=axes.T @ answer.covariance @ axes,
        age_s=answer.age_s,
        velocity=_velocity_of(answer, last),
    )
    return nmea.sentences_of(row, (len(answer.satellites), answer.hdop))


def _velocity_of(answer: RtkSolution, last: RtkSolution | None) -> FloatArray | None:
    """The mean between two fixes. Floats jump too much to give one."""
    if last is None or last.position is None or answer.position is None:
        return None
    seconds = answer.time_s - last.time_s
    if answer.status == last.status == "fixed" and 0 < seconds <= _LONGEST_STEP_S:
        return (answer.position - last.position) / seconds
    return None
