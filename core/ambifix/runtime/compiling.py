"""What happens when a kernel has to be compiled: it is said once, with progress on a terminal."""

import sys
from typing import Any

from numba.core import event  # Numba's public event API.
from tqdm import tqdm


class Progress:
    """Counts kernels on standard error. The bar shows on a terminal only."""

    def __init__(self) -> None:
        self.quiet, self._said, self._count = False, False, 0
        self._bar: Any = None

    def begin(self, total: int | None = None) -> None:
        if self.quiet or sys.stderr is None:
            return
        if not self._said:
            self._said = True
            message = (
                "ambifix: compiling its kernels. This takes a minute or two, on first use only."
            )
            print(message, file=sys.stderr, flush=True)
        done = self._count if total is None else 0
        self._bar = tqdm(None, "compiling", total, False, unit="kernel", disable=None, initial=done)

    def advance(self) -> None:
        self._count += 1
        if self._bar is not None:
            self._bar.update()

    def end(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


PROGRESS = Progress()


def keep_quiet() -> None:
    """For a program that tells its user by other means."""
    PROGRESS.quiet = True


class _Listener(event.Listener):  # type: ignore[misc]
    """Numba compiles under one lock, and a kernel's callees inside the kernel's own event."""

    depth = 0

    def on_start(self, compilation: Any) -> None:
        if _is_ours(compilation):
            self.depth += 1
            if self.depth == 1:
                PROGRESS.begin()

    def on_end(self, compilation: Any) -> None:
        if _is_ours(compilation):
            self.depth -= 1
            PROGRESS.advance()
            if self.depth == 0:
                PROGRESS.end()


def _is_ours(compilation: Any) -> bool:
    # A caller's function that was made by `exec` has None as its module.
    return str(compilation.data["dispatcher"].py_func.__module__).startswith("ambifix.")


event.register("numba:compile", _Listener())
