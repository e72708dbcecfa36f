"""Time limits, size limits and cancellation."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numba.core import event  # Numba's public event API.

from ambifix.errors import ProblemError
from ambifix.runtime.clock import ALLOWANCE, CHECK_INTERVAL, DEADLINE, WORK, restrict
from ambifix.types import FloatArray

Budget = FloatArray
DEFAULT_TIME_LIMIT_MS = 1000
# A step that may be abandoned gets an allowance of work, so that it stops at the same place on
# every run. This much work takes about 0.2 ms on a current core.
WORK_PER_MS = 10_000
_SQUARES, _BY_SIGNAL = 10, 7
_UNSPENT = np.array([0.0, math.inf, math.inf, 0.0, CHECK_INTERVAL])
# The one clock of the library, its kernels and the service, in seconds.
now = time.perf_counter


@dataclass(frozen=True)
class Limits:
    """The most that one call may ask for."""

    ambiguities: float = math.inf
    candidates: float = math.inf
    samples: float = math.inf
    time_limit_ms: float = math.inf
    epochs: float = math.inf


@dataclass
class Supervisor:
    """A host's hold on the calls made inside `with supervisor:`. Any thread may `cancel`."""

    limits: Limits
    threads: int
    deadline: float = math.inf
    head_start: float = 0.0  # Seconds of the next call's limit that have already gone.
    dimension: int = 0  # Of the last problem seen.
    hurried: bool = False  # Whether a step was left out because `deadline` was too near.
    reserve: Callable[[float], None] | None = None  # Told of the bytes that a problem will need.
    budgets: list[Budget] = field(default_factory=list)

    def __enter__(self) -> "Supervisor":
        _thread.supervisor = self
        return self

    def __exit__(self, *_: object) -> None:
        _thread.supervisor = None

    def reset(self, deadline: float, head_start: float) -> None:
        """Make ready for the next call."""
        self.deadline, self.head_start, self.dimension, self.budgets = deadline, head_start, 0, []
        self.hurried = False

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
        reserve(n)


def reserve(unknowns: int, signals: int = 0) -> None:
    """Tell any host what memory the problem needs, before that is used. The host may refuse.

    The `unknowns` are its ambiguities and parameters. The factors are the most matrices of each
    shape that are held at one time.
    """
    host = _thread.supervisor
    if host is not None and host.reserve is not None:
        host.reserve(8.0 * unknowns * (_SQUARES * unknowns + _BY_SIGNAL * signals))


def start_budget(time_limit_ms: float, candidates: int = 0) -> Budget:
    budget = _thread.budget = _UNSPENT.copy()
    host = _thread.supervisor
    if host is not None:
        if candidates > host.limits.candidates:
            check_limit("candidates", candidates, "candidates")
        if time_limit_ms != DEFAULT_TIME_LIMIT_MS:  # A host's lower limit replaces the default.
            check_limit("time_limit_ms", time_limit_ms, "time_limit_ms")
        allowed = 1e-3 * min(time_limit_ms, host.limits.time_limit_ms) - host.head_start
        host.head_start = 0.0
        host.budgets.append(budget)
        budget[DEADLINE] = min(now() + allowed, host.deadline)
    else:
        budget[DEADLINE] = now() + 1e-3 * time_limit_ms
    return budget


def start_open_budget(time_limit_ms: float | None) -> Budget:
    """Without a limit of its own, the work may take as long as any host allows."""
    host = _thread.supervisor
    return start_budget(time_limit_ms or (math.inf if host is None else host.limits.time_limit_ms))


def part_of(budget: Budget, time_limit_ms: float) -> Budget:
    """A budget for one step of a longer task, which also ends when that one does."""
    part = _thread.budget = _UNSPENT.copy()
    part[DEADLINE] = min(now() + 1e-3 * time_limit_ms, budget[DEADLINE])
    return part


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
    return now() >= budget.item(DEADLINE)


def has_time_for(budget: Budget, flops: float) -> bool:
    """Whether to start linear algebra, which cannot be stopped, at a cautious 10 Gflop/s."""
    enough, host = now() + 1e-10 * flops < budget.item(DEADLINE), _thread.supervisor
    if not enough and host is not None and budget[DEADLINE] >= host.deadline:
        host.hurried = True
    return enough


def spent(budget: Budget) -> bool:
    """Whether the time, or the current allowance of work, has run out."""
    return expired(budget) or bool(budget[WORK] >= budget[ALLOWANCE])


class allowance:
    """Stop the kernels inside the `with` block after this much more work."""

    def __init__(self, budget: Budget, work: float) -> None:
        self._budget, self._outer = budget, restrict(budget, float(work))

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._budget[ALLOWANCE] = self._outer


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
