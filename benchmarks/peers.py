"""The solvers that ours is measured against."""

import ctypes
import multiprocessing
import resource
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import psutil

_MOST_BYTES = 2 << 30


def capped(call, seconds=120):
    """What `call` returns in a child process, or None if it runs out of memory or time.

    A peer has no limits of its own, and a hard problem can make it fill the machine.
    """
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def work():
        most = psutil.Process().memory_info().vms + _MOST_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (most, most))
        try:
            sender.send(call())
        except MemoryError:
            sender.send(None)

    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds) else None
    finally:
        child.kill()
        child.join()


@cache
def _lambda():
    folder = Path(find_spec("pyrtklib").origin).parent
    function = ctypes.CDLL(next(folder.glob("*.so")))["lambda"]
    function.argtypes = [ctypes.c_int] * 2 + [ctypes.c_void_p] * 4
    return function


class Rtklib:
    """RTKLIB's C `lambda()` on one problem. All set-up is done here, outside the timed call."""

    def __init__(self, floats, covariance):
        self.integers, self.norms = np.empty((2, len(floats))), np.empty(2)
        self._arrays = floats, covariance, self.integers, self.norms
        self._arguments = len(floats), 2, *(array.ctypes.data for array in self._arrays)
        self._function = _lambda()

    def __call__(self):
        """0, or −1 where it gives up."""
        return self._function(*self._arguments)
