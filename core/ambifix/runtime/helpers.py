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


class Step(NamedTuple):
    call: bytes  # A pickled Call.
    callees: set[bytes]  # Those of the kernels that it calls, directly or not.


class Agenda:
    """Hands out each kernel once those that it calls are in the cache, where it will find them."""

    def __init__(self, steps: list[Step]) -> None:
        self._waiting = steps
        self._unfinished = {step.call for step in steps}
        self._changed = threading.Condition()

    def take(self) -> bytes | None:
        with self._changed:
            while self._waiting:
                for step in self._waiting:
                    if self._unfinished.isdisjoint(step.callees):
                        self._waiting.remove(step)
                        return step.call
                self._changed.wait()
        return None

    def finish(self, call: bytes) -> None:
        with self._changed:
            self._unfinished.discard(call)
            self._changed.notify_all()


def _python(function: str, *arguments: str, **variables: str) -> subprocess.Popen[bytes]:
    code = f"import sys; from {__name__} import {function}; {function}(*sys.argv[1:])"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), **variables}
    command, pipe = [sys.executable, "-P", "-c", code, *arguments], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment)


def compile_in_helpers(script: Callable[[], None]) -> None:
    """Compile the kernels that `script` calls. Any that fails here is compiled on first use."""
    processes: list[subprocess.Popen[bytes]] = []
    try:
        name = f"{script.__module__}:{script.__name__}"
        processes.append(_python("_rehearse", name, NUMBA_DISABLE_JIT="1"))
        for _ in range(min(usable_cpus(), _MOST_HELPERS)):  # They load Numba meanwhile.
            processes.append(_python("_help"))
        rehearsed = processes[0].communicate()[0]
        steps = pickle.loads(rehearsed) if processes[0].returncode == 0 else []
        PROGRESS.begin(len(steps))
        feed = partial(_feed, agenda=Agenda(steps))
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


def _feed(helper: subprocess.Popen[bytes], agenda: Agenda) -> None:
    to_helper, from_helper = cast(IO[bytes], helper.stdin), cast(IO[bytes], helper.stdout)
    with contextlib.suppress(OSError, ValueError):
        for call in iter(agenda.take, None):
            try:
                to_helper.write(call)
                to_helper.flush()
                from_helper.read(1)
            finally:
                agenda.finish(call)
            PROGRESS.advance()


def _rehearse(script: str) -> None:
    """Write out the first call that the script makes of each kernel, with each signature.

    The large kernels can start only late, and so set the time. What they wait for comes first.
    """
    steps: dict[object, Step] = {}
    callers: list[Step] = []

    @contextlib.contextmanager
    def watch(kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Iterator[None]:
        key = (kernel, *map(numba.typeof, arguments))
        if key not in steps:
            call = Call(f"{kernel.__module__}:{kernel.__name__}", arguments)
            steps[key] = Step(pickle.dumps(call, 5), set())
        step = steps[key]
        for caller in callers:
            caller.callees.add(step.call)
        callers.append(step)
        try:
            yield
        finally:
            callers.pop()

    jit.watch_call = watch
    pkgutil.resolve_name(script)()
    callees_of = dict(steps.values())
    for step in steps.values():  # A kernel holds its callees' branches that it did not take, too.
        step.callees.update(*[callees_of[call] for call in step.callees])

    def urgency(step: Step) -> int:
        waiting = [each for each in steps.values() if step.call in each.callees]
        return sum(len(each.callees) for each in (step, *waiting))

    pickle.dump(sorted(steps.values(), key=urgency, reverse=True), sys.stdout.buffer)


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
