"""One JSON object a line, on standard output. A slow reader loses lines, but delays no request."""

import atexit
import contextlib
import logging
import math
import os
import select
import threading
import time
import traceback
from collections import deque
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import orjson

_MOST_WAITING, _INTERVAL, _REPEAT_S = 20_000, 0.1, 5.0
_WHOLE_WRITE = getattr(select, "PIPE_BUF", 4096)  # Windows has no such limit, and one worker.


class _Writer:
    def __init__(self) -> None:
        self.waiting: deque[tuple[float, int, str, Mapping[str, Any]]] = deque(maxlen=_MOST_WAITING)
        self.level = logging.NOTSET  # Until `start`.
        self._writing = threading.Lock()

    def flush(self) -> None:
        if not self._writing.acquire(timeout=1):
            return
        # Workers share the output, and only a write this short is never mixed with another's.
        with contextlib.suppress(OSError, orjson.JSONEncodeError):
            block = b""
            for _ in range(len(self.waiting)):
                line = _line(*self.waiting.popleft())
                if len(block) + len(line) > _WHOLE_WRITE:
                    os.write(1, block)
                    block = b""
                block += line
            if block:
                os.write(1, block)
        self._writing.release()

    def run(self) -> None:
        while True:
            time.sleep(_INTERVAL)
            self.flush()


_writer, _LOGGER = _Writer(), logging.getLogger("ambifix")
_said_at: dict[str, float] = {}
_NAMES = {level: name.lower() for name, level in logging.getLevelNamesMapping().items()}
_NAMES[logging.WARNING] = "warning"
_OPTIONS = orjson.OPT_APPEND_NEWLINE | orjson.OPT_UTC_Z


def is_logged(level: int) -> bool:
    return level >= _writer.level if _writer.level else _LOGGER.isEnabledFor(level)


def log(
    level: int, message: str, fields: Mapping[str, Any] | None = None, moment: float | None = None
) -> None:
    """Without `start`, as in another program's app, it goes to Python's logger `ambifix`."""
    if not _writer.level:
        _LOGGER.log(level, "%s %s", message, fields or "")
    elif level >= _writer.level:
        _writer.waiting.append((moment or time.time(), level, message, fields or {}))


def log_now_and_then(level: int, message: str, fields: Mapping[str, Any] | None = None) -> None:
    """Say it, unless it was said lately."""
    if time.monotonic() - _said_at.get(message, -math.inf) >= _REPEAT_S:
        _said_at[message] = time.monotonic()
        log(level, message, fields)


def flush() -> None:
    _writer.flush()


def _line(moment: float, level: int, message: str, fields: Mapping[str, Any]) -> bytes:
    when = datetime.fromtimestamp(moment, UTC)
    entry = {"time": when, "level": _NAMES.get(level), "message": message, **fields}
    return orjson.dumps(entry, option=_OPTIONS)


def _printable(value: object) -> str:
    return str(value).encode(errors="replace").decode()


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        fields = {"logger": record.name}
        if record.exc_info and record.exc_info[1]:
            fields["exception"] = "".join(traceback.format_exception(record.exc_info[1]))
        log(record.levelno, _printable(record.getMessage()), fields)


def start(level: str) -> None:
    """Start the writer, and send uvicorn's messages and Python's warnings to it too."""
    first = _writer.level == logging.NOTSET
    _writer.level = logging.getLevelNamesMapping()[level.upper()]
    if first:
        logging.basicConfig(
            handlers=[_Handler()], level=max(_writer.level, logging.INFO), force=True
        )
        logging.captureWarnings(True)
        threading.Thread(target=_writer.run, name="ambifix-logs", daemon=True).start()
        atexit.register(_writer.flush)
