"""Keeping BLAS on one thread while a large problem is solved.

Its threads wait for each other by spinning, so with another core busy they make a solve ten times
slower. They also round differently, which would make answers depend on their number.
"""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, wraps
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Request = TypeVar("Request")
Result = TypeVar("Result")

# Below this many ambiguities the solver hardly uses BLAS, and the switch would cost more.
_THREADED_FROM = 65
_AS_IT_IS = nullcontext()


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _OneThread:
    """The setting belongs to the whole process, so the last call to end puts it back."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._lowered: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            for library in _libraries() if self._users == 0 else ():
                if (threads := library.num_threads) > 1:
                    library.set_num_threads(1)
                    self._lowered.append((library, threads))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            while self._users == 0 and self._lowered:
                library, threads = self._lowered.pop()
                library.set_num_threads(threads)


ONE_BLAS_THREAD = _OneThread()


def limit_blas(ambiguities: int) -> AbstractContextManager[None]:
    return _AS_IT_IS if ambiguities < _THREADED_FROM else ONE_BLAS_THREAD


def on_one_blas_thread(function: Callable[[Request], Result]) -> Callable[[Request], Result]:
    @wraps(function)
    def call(request: Request) -> Result:
        with ONE_BLAS_THREAD:
            return function(request)

    return call
