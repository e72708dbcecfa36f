"""A call of `fix`, `validate` or `par`, once each option has been checked by itself."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ambifix.runtime.budget import DEFAULT_TIME_LIMIT_MS

Some = Sequence[int | str] | None


class Request(NamedTuple):
    """The signatures describe each field. An operation that lacks one leaves it at its default."""

    ambiguities: Any
    covariance: Any = None
    information: Any = None
    parameters: Mapping[str, Any] | None = None
    position: Sequence[int] | None = None
    frame: str | None = None
    known_length: Mapping[str, Any] | None = None
    labels: Sequence[str] | None = None
    groups: tuple[str | int | None, ...] | None = None
    channels: tuple[int | None, ...] | None = None
    exclude: Some = None
    half_cycle: Some = None

    # The estimator, and the strategy that chooses what to fix.
    method: str = "ils"
    block_sizes: Sequence[int] | None = None
    candidates: int = 2
    decorrelate: bool = True
    candidate: Any = None
    strategy: str | None = None
    min_success_rate: float | None = None
    stages: Sequence[Any] | None = None
    partial_stages: bool | None = None
    pairs: Sequence[Sequence[int]] | None = None
    frequencies: Sequence[float] | None = None
    limits: Mapping[str, float] | None = None

    # The acceptance test.
    test: str | None = None
    failure_rate: float | None = None
    threshold: float | None = None
    residuals: Mapping[str, Any] | None = None
    penalties: Mapping[str, float] | None = None
    integrity_risk: float | None = None
    alert_limit: float | None = None

    # The rover's earlier epochs.
    memory: str | None = None
    time_s: float | None = None
    slipped: Some = None
    held: Some = None

    id: str | None = None
    include: Sequence[str] = ()
    time_limit_ms: float = DEFAULT_TIME_LIMIT_MS
    seed: int = 0

    @property
    def has_evidence(self) -> bool:
        """Whether it tells more than the floats do. Only the default test can weigh that."""
        return self.memory is not None or bool(self.held) or self.known_length is not None
