"""The service's settings. Each is an `AMBIFIX_*` variable and a flag of `ambifix serve`."""

import hashlib
import math
import os
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

MIB = 1 << 20
# `ambifix serve` puts this into the state of a connection that it has hardly a file left for.
SURPLUS = "ambifix.surplus"
# It puts this into the state of a request whose caller has closed its side of the connection.
HUNG_UP = "ambifix.hung_up"
_LEVELS = ("debug", "info", "warning", "error")
Count = Annotated[int, Field(ge=0, le=10**15)]
Positive = Annotated[int, Field(ge=1, le=10**15)]
Seconds = Annotated[float, Field(ge=1e-3, le=1e15)]


class SettingError(ValueError):
    pass


class ListenError(Exception):
    pass


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    host: str = Field(
        default="127.0.0.1", description="The address to listen on. `::` is all of IPv4 and IPv6."
    )
    port: int = Field(default=8000, ge=0, le=65535, description="The port. 0 takes a free one.")
    workers: Count = Field(
        default=0, description="Processes. 0 means one for each CPU that may be used."
    )
    threads: Count = Field(
        default=0, description="For one simulation. 0 means the CPUs over the workers."
    )
    log_level: str = Field(
        default="info", description="From `warning` up, good requests are not logged."
    )
    drain_s: Count = Field(
        default=0, description="After SIGTERM, how long to go on serving while not ready."
    )
    root_path: str = Field(
        default="", description="The prefix under which a proxy serves this, such as /gnss."
    )
    keep_alive_s: Positive = Field(
        default=75, description="For an idle connection. Keep it above the proxy's."
    )
    max_connection_age_s: Count = Field(
        default=45, description="The next answer then closes it. 0 means never."
    )
    max_ambiguities: Positive = Field(default=2048, description="In one problem.")
    max_candidates: Positive = Field(default=1000, description="In one answer.")
    max_samples: Positive = Field(default=10_000_000, description="In one simulation.")
    max_time_limit_ms: Positive = Field(
        default=60_000, description="The most that a request may ask for."
    )
    max_batch: Positive = Field(default=1000, description="Problems in one batch.")
    batch_time_limit_ms: Positive = Field(
        default=10_000, description="For a batch that names no limit of its own."
    )
    max_body_bytes: Positive = Field(
        default=64 * MIB, description="Of a body, also after gzip, and of a batch's answer."
    )
    max_values: Positive = Field(
        default=4_500_000, description="In one body. A string, list or object counts as 8."
    )
    read_timeout_s: Seconds = Field(
        default=10.0, description="For headers, and for a body plus 1 s a MiB received."
    )
    max_buffered_bytes: Positive = Field(
        default=160 * MIB, description="Of all the bodies that one worker holds."
    )
    max_working_bytes: Positive = Field(
        default=576 * MIB, description="That one problem's matrices may need."
    )
    max_queue: Count = Field(
        default=32, description="Long requests that may wait for a thread, in each lane."
    )
    max_queue_ms: Positive = Field(default=3000, description="How long they may wait.")
    max_lag_ms: Positive = Field(
        default=450, description="How long a request may wait behind short ones."
    )
    # Not a flag, since other users of the machine could read that.
    api_keys: str = Field(default="", repr=False)
    max_epochs: Positive = Field(default=3600, description="In one recording for /smooth.")
    quotas: str = Field(
        default="", description="Problems a second for each key, as in 3fa1b2c4=200,*=50."
    )
    # Beside a busy event loop on the same processor, a lane then gets about a tenth of the time.
    lane_niceness: int = Field(
        default=10, ge=0, le=19, description="How far long work's priority is lowered, on Linux."
    )

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as refusal:
            error = refusal.errors()[0]
            name = str(error["loc"][0])
            shown = "wrong" if name == "api_keys" else repr(error["input"])
            raise SettingError(f"{variable(name)} is {shown}. {error['msg']}.") from None
        if self.log_level.lower() not in _LEVELS:
            raise SettingError(f"{variable('log_level')} must be one of {', '.join(_LEVELS)}.")
        if self.root_path and not re.fullmatch(r"(/[\w.~-]+)*/?", self.root_path, re.ASCII):
            raise SettingError(f"{variable('root_path')} must be a plain path, such as /gnss.")
        if self.api_keys and not self.list_keys():
            raise SettingError(f"{variable('api_keys')} is set, but holds no key.")
        self._check_quotas()

    def _check_quotas(self) -> None:
        names = {fingerprint_of(key) for key in self.list_keys()}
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

    def list_keys(self) -> list[str]:
        return self.api_keys.replace(",", " ").split()

    @classmethod
    def from_environment(
        cls, environment: Mapping[str, str] = os.environ, **flags: Any
    ) -> "Settings":
        texts = {name: environment.get(variable(name), "") for name in cls.model_fields}
        values = {name: text.strip() for name, text in texts.items() if text.strip()}
        values["api_keys"] = texts["api_keys"]  # Blanks alone must not leave the service open.
        # Kubernetes sets AMBIFIX_PORT=tcp://... wherever a Service is named ambifix.
        if texts["port"].startswith("tcp://"):
            del values["port"]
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
    for name, field in Settings.model_fields.items():
        if field.description and isinstance(field.annotation, type):
            yield Setting(name, field.annotation, field.description, field.default)
