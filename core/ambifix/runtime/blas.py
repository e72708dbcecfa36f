"""Keeping BLAS on one thread while a large problem is solved.

Its threads wait for each other by spinning, so with another core busy they make a solve ten times
slower. They also round differently, which would make answers depend on their number.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# Below this many ambiguities the solver hardly uses BLAS, and the switch would cost more.
THREADED_FROM = 65


class _Users:
    """The setting belongs to the whole process, so the last call to end puts it back."""

    lock = threading.Lock()
    count = 0
    limit: Any = None


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _Users.lock:
        if _Users.count == 0:
            _Users.limit = _libraries().limit(limits=1)
        _Users.count += 1
    try:
        yield
    finally:
        with _Users.lock:
            _Users.count -= 1
            if _Users.count == 0:
                _Users.limit.restore_original_limits()
