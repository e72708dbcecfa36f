"""The service's settings. Each is an `AMBIFIX_*` variable and a flag of `ambifix serve`."""

import hashlib
import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, NamedTuple, get_args

MIB = 1 << 20
# `ambifix serve` puts this into the state of a connection that it has hardly a file left for.
SURPLUS = "ambifix.surplus"
# It puts this into the state of a request whose caller has closed its side of the connection.
HUNG_UP = "ambifix.hung_up"
_LEVELS = ("debug", "info", "warning", "error")
_MAY_BE_ZERO = (
    "port",
    "workers",
    "threads",
    "drain_s",
    "max_queue",
    "max_connection_age_s",
    "lane_niceness",
)
_MOST = {"port": 65535, "lane_niceness": 19}


class SettingError(ValueError):
    pass


class ListenError(Exception):
    pass


@dataclass(frozen=True)
class Settings:
    host: Annotated[str, "The address to listen on. `::` is all of IPv4 and IPv6."] = "127.0.0.1"
    port: Annotated[int, "The port. 0 takes a free one."] = 8000
    workers: Annotated[int, "Processes. 0 means one for each CPU that may be used."] = 0
    threads: Annotated[int, "For one simulation. 0 means the CPUs over the workers."] = 0
    log_level: Annotated[str, "From `warning` up, good requests are not logged."] = "info"
    drain_s: Annotated[int, "After SIGTERM, how long to go on serving while not ready."] = 0
    root_path: Annotated[str, "The prefix under which a proxy serves this, such as /gnss."] = ""
    keep_alive_s: Annotated[int, "For an idle connection. Keep it above the proxy's."] = 75
    max_connection_age_s: Annotated[int, "The next answer then closes it. 0 means never."] = 45
    max_ambiguities: Annotated[int, "In one problem."] = 2048
    max_candidates: Annotated[int, "In one answer."] = 1000
    max_samples: Annotated[int, "In one simulation."] = 10_000_000
    max_time_limit_ms: Annotated[int, "The most that a request may ask for."] = 60_000
    max_batch: Annotated[int, "Problems in one batch."] = 1000
    batch_time_limit_ms: Annotated[int, "For a batch that names no limit of its own."] = 10_000
    max_body_bytes: Annotated[int, "Of a body, also after gzip, and of a batch's answer."] = (
        64 * MIB
    )
    max_values: Annotated[int, "In one body. A string, list or object counts as 8."] = 4_500_000
    read_timeout_s: Annotated[float, "For headers, and for a body plus 1 s a MiB received."] = 10.0
    max_buffered_bytes: Annotated[int, "Of all the bodies that one worker holds."] = 160 * MIB
    max_working_bytes: Annotated[int, "That one problem's matrices may need."] = 576 * MIB
    max_queue: Annotated[int, "Long requests that may wait for a thread, in each lane."] = 32
    max_queue_ms: Annotated[int, "How long they may wait."] = 3000
    max_lag_ms: Annotated[int, "How long a request may wait behind short ones."] = 450
    # Not a flag, since other users of the machine could read that.
    api_keys: str = field(default="", repr=False)
    max_epochs: Annotated[int, "In one recording for /smooth."] = 3600
    quotas: Annotated[str, "Problems a second for each key, as in 3fa1b2c4=200,*=50."] = ""
    # Beside a busy event loop on the same processor, a lane then gets about a tenth of the time.
    lane_niceness: Annotated[int, "How far long work's priority is lowered, on Linux."] = 10

    def __post_init__(self) -> None:
        for name, kind, _, _ in described():
            least = 0 if name in _MAY_BE_ZERO else 1e-3
            most = _MOST.get(name, 1e15)
            if kind is not str and not least <= (value := getattr(self, name)) <= most:
                raise SettingError(f"{variable(name)} is {value}, which is out of range.")
        if self.log_level.lower() not in _LEVELS:
            raise SettingError(f"{variable('log_level')} must be one of {', '.join(_LEVELS)}.")
        if self.root_path and not re.fullmatch(r"(/[\w.~-]+)*/?", self.root_path, re.ASCII):
            raise SettingError(f"{variable('root_path')} must be a plain path, such as /gnss.")
        if self.api_keys and not self.keys():
            raise SettingError(f"{variable('api_keys')} is set, but holds no key.")
        self._check_quotas()

    def _check_quotas(self) -> None:
        names = {fingerprint_of(key) for key in self.keys()}
        for name in self._quotas():
            if not names or name not in {*names, "*"}:
                # The name is not repeated, since it may be a key that was given by mistake.
                known = ", ".join(sorted(names)) or "none"
                complaint = f"has a name that is no key's fingerprint. Those are: {known}."
                raise SettingError(f"{variable('quotas')} {complaint}")

    def _quotas(self) -> dict[str, float]:
        quotas = {}
        for entry in self.quotas.replace(",", " ").split():
            name, _, rate = entry.rpartition("=")
            if not re.fullmatch(r"\d+(\.\d+)?", rate, re.ASCII) or float(rate) == 0:
                complaint = "must be a list such as 3fa1b2c4=200,*=50, with rates above 0."
                raise SettingError(f"{variable('quotas')} {complaint}")
            quotas[name or "*"] = float(rate)
        return quotas

    def quota_of(self, fingerprint: str) -> float:
        quotas = self._quotas()
        return quotas.get(fingerprint, quotas.get("*", math.inf))

    def keys(self) -> list[str]:
        return self.api_keys.replace(",", " ").split()

    @classmethod
    def from_environment(
        cls, environment: Mapping[str, str] = os.environ, **flags: Any
    ) -> "Settings":
        values: dict[str, Any] = {"api_keys": environment.get(variable("api_keys"), "")}
        for name, kind, _, _ in described():
            text = environment.get(variable(name), "").strip()
            # Kubernetes sets AMBIFIX_PORT=tcp://... wherever a Service is named ambifix.
            if text and name not in flags and not (name == "port" and text.startswith("tcp://")):
                try:
                    values[name] = kind(text)
                except ValueError:
                    wanted = "a whole number" if kind is int else "a number"
                    raise SettingError(f"{variable(name)} is {text!r}, not {wanted}.") from None
        return cls(**values | flags)

    def as_environment(self) -> dict[str, str]:
        return {variable(name): str(value) for name, value in vars(self).items()}


class Setting(NamedTuple):
    name: str
    kind: type
    description: str
    default: Any


def fingerprint_of(key: str) -> str:
    """What stands for a key in logs, metrics and quotas: the start of its SHA-256."""
    return hashlib.sha256(key.encode()).hexdigest()[:8]


def variable(name: str) -> str:
    return f"AMBIFIX_{name.upper()}"


def described() -> Iterator[Setting]:
    for each in fields(Settings):
        if annotation := get_args(each.type):
            yield Setting(each.name, annotation[0], annotation[1], each.default)
