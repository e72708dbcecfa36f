"""Time limits, size limits and cancellation."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from numba.core import event

from ambifix.errors import ProblemError
from ambifix.runtime.clock import ALLOWANCE, CHECK_INTERVAL, CLOCK, DEADLINE, WORK, restrict
from ambifix.types import FloatArray

Budget = FloatArray
DEFAULT_TIME_LIMIT_MS = 1000
# A step that may be abandoned gets an allowance of work, so that it stops at the same place on
# every run. This much work takes about 0.2 ms on a current core.
WORK_PER_MS = 10_000
_UNSPENT = np.array([math.inf, math.inf, 0.0, CHECK_INTERVAL, 0.0, 0.0])


def now() -> float:
    return time.clock_gettime(CLOCK)


@dataclass(frozen=True)
class Limits:
    """The most that one call may ask for."""

    ambiguities: float = math.inf
    candidates: float = math.inf
    samples: float = math.inf
    time_limit_ms: float = math.inf


@dataclass
class Supervisor:
    """A host's hold on the calls made inside `with supervisor:`. Any thread may `cancel`."""

    limits: Limits
    threads: int
    deadline: float = math.inf
    head_start: float = 0.0  # Seconds of the next call's limit that have already gone.
    dimension: int = 0  # Of the last problem seen.
    budgets: list[Budget] = field(default_factory=list)

    def __enter__(self) -> "Supervisor":
        _thread.supervisor = self
        return self

    def __exit__(self, *_: object) -> None:
        _thread.supervisor = None

    def reset(self, deadline: float, head_start: float) -> None:
        """Before each call."""
        self.deadline, self.head_start, self.dimension, self.budgets = deadline, head_start, 0, []

    def watch(self, budget: Budget) -> None:
        self.budgets.append(budget)
        budget[DEADLINE] = min(budget[DEADLINE], self.deadline)

    def cancel(self) -> None:
        self.deadline = -math.inf
        for budget in self.budgets:
            budget[DEADLINE] = -math.inf


class _Thread(threading.local):
    supervisor: Supervisor | None = None
    budget: Budget | None = None
    compiling_since: float = 0.0
    compile_depth: int = 0


_thread = _Thread()


def supervisor() -> Supervisor | None:
    return _thread.supervisor


def check_limit(name: str, size: float, field: str, scale: int = 1) -> None:
    """Refuse a size above `scale` times the host's limit `name`."""
    host = _thread.supervisor
    if host is not None and size > (limit := scale * getattr(host.limits, name)):
        raise ProblemError(
            "too_large",
            field,
            f"{field} asks for {size:.10g}, and the limit is {limit:.10g} (max_{name}).",
        )


def check_dimension(n: int, field: str) -> None:
    host = _thread.supervisor
    if host is not None:
        if n > host.limits.ambiguities:
            check_limit("ambiguities", n, field)
        host.dimension = n


def start_budget(time_limit_ms: float) -> Budget:
    budget = _thread.budget = _UNSPENT.copy()
    budget[DEADLINE] = time.clock_gettime(CLOCK) + 1e-3 * time_limit_ms
    host = _thread.supervisor
    if host is not None:
        if time_limit_ms != DEFAULT_TIME_LIMIT_MS:  # A host's lower limit replaces the default.
            check_limit("time_limit_ms", time_limit_ms, "time_limit_ms")
        excess = max(time_limit_ms - host.limits.time_limit_ms, 0)
        budget[DEADLINE] -= host.head_start + 1e-3 * excess
        host.head_start = 0.0
        host.watch(budget)
    return budget


def unlimited() -> Budget:
    return _UNSPENT.copy()


def fork(budget: Budget) -> Budget:
    """A budget with the same deadline and a work count of its own, for another thread."""
    child = _UNSPENT.copy()
    child[DEADLINE] = budget[DEADLINE]
    if _thread.supervisor is not None:
        _thread.supervisor.watch(child)
    return child


def expired(budget: Budget) -> bool:
    return bool(now() >= budget[DEADLINE])


def has_time_for(budget: Budget, flops: float) -> bool:
    """Whether to start linear algebra, which cannot be stopped, at a cautious 10 Gflop/s."""
    return bool(now() + 1e-10 * flops < budget[DEADLINE])


def spent(budget: Budget) -> bool:
    """Out of time, or of the current allowance."""
    return expired(budget) or bool(budget[WORK] >= budget[ALLOWANCE])


@contextmanager
def allowance(budget: Budget, work: float) -> Iterator[None]:
    """Stop the kernels inside the block after this much more work."""
    outer = restrict(budget, float(work))
    try:
        yield
    finally:
        budget[ALLOWANCE] = outer


class _ExcuseCompiling(event.Listener):  # type: ignore[misc]
    """Kernels compile on first use, and that time is not the problem's."""

    def on_start(self, _: object) -> None:
        if _thread.compile_depth == 0:
            _thread.compiling_since = now()
        _thread.compile_depth += 1

    def on_end(self, _: object) -> None:
        _thread.compile_depth -= 1
        if _thread.compile_depth == 0 and _thread.budget is not None:
            _thread.budget[DEADLINE] += now() - _thread.compiling_since


event.register("numba:compiler_lock", _ExcuseCompiling())
