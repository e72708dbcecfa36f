"""Compiling kernels into the cache on several processors, in processes of their own.

Numba compiles a kernel when it is first called, and one at a time. So a rehearsal first runs the
calls as plain Python, which shows the kernels and their arguments. Helpers then share those out.
"""

import contextlib
import gc
import os
import pickle
import pkgutil
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any, NamedTuple, cast

import numba

from ambifix.runtime import jit
from ambifix.runtime.compiling import PROGRESS, keep_quiet
from ambifix.runtime.cpus import usable_cpus

# Each takes about 400 MB, and with any more the slowest kernel would set the time.
_MOST_HELPERS = 4


class Call(NamedTuple):
    kernel: str  # As module:name.
    arguments: tuple[Any, ...]


def _python(function: str, *arguments: str, **variables: str) -> subprocess.Popen[bytes]:
    code = f"import sys; from {__name__} import {function}; {function}(*sys.argv[1:])"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), **variables}
    command, pipe = [sys.executable, "-P", "-c", code, *arguments], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment)


def compile_in_helpers(stage: Callable[[], None]) -> None:
    """Compile the kernels that `stage` calls. Any that fails here is compiled when it is needed."""
    processes: list[subprocess.Popen[bytes]] = []
    try:
        name = f"{stage.__module__}:{stage.__name__}"
        processes.append(_python("_rehearse", name, NUMBA_DISABLE_JIT="1"))
        for _ in range(min(usable_cpus(), _MOST_HELPERS)):  # They load Numba meanwhile.
            processes.append(_python("_help"))
        rehearsed = processes[0].communicate()[0]
        calls = pickle.loads(rehearsed) if processes[0].returncode == 0 else []
        PROGRESS.begin(len(calls))
        feed = partial(_feed, calls=iter(calls))
        threads = [
            threading.Thread(target=feed, args=(each,), daemon=True) for each in processes[1:]
        ]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    finally:
        PROGRESS.end()
        for process in processes:
            process.kill()
            with contextlib.suppress(OSError), process:  # This closes its pipes, and waits for it.
                pass


def _feed(helper: subprocess.Popen[bytes], calls: Iterator[bytes]) -> None:
    to_helper, from_helper = cast(IO[bytes], helper.stdin), cast(IO[bytes], helper.stdout)
    with contextlib.suppress(OSError, ValueError):
        for call in calls:
            to_helper.write(call)
            to_helper.flush()
            from_helper.read(1)
            PROGRESS.advance()


def _rehearse(stage: str) -> None:
    """Write out the first call that the stage makes of each kernel, with each signature.

    A kernel comes after those that it calls, so that it finds them in the cache.
    """
    calls: dict[object, bytes] = {}
    heights: dict[object, int] = {}
    callers: list[object] = []

    @contextlib.contextmanager
    def watch(kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Iterator[None]:
        key = (kernel, *map(numba.typeof, arguments))
        if key not in calls:
            calls[key] = pickle.dumps(Call(f"{kernel.__module__}:{kernel.__name__}", arguments), 5)
        callers.append(key)
        for height, caller in enumerate(reversed(callers)):
            heights[caller] = max(heights.get(caller, 0), height)
        try:
            yield
        finally:
            callers.pop()

    jit.watch_call = watch
    pkgutil.resolve_name(stage)()
    pickle.dump([calls[key] for key in sorted(calls, key=heights.__getitem__)], sys.stdout.buffer)


def _help() -> None:
    """Compile the kernel of each call that is read, and stop as soon as the input ends."""
    keep_quiet()
    gc.set_threshold(100_000)  # Numba's objects are many, and most of them stay.
    calls: queue.SimpleQueue[Call] = queue.SimpleQueue()

    def read() -> None:
        try:
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=read).start()
    try:
        while True:
            kernel, arguments = calls.get()
            pkgutil.resolve_name(kernel).compile(tuple(map(numba.typeof, arguments)))
            os.write(1, b".")
    finally:
        os._exit(1)
