"""What the default test adds to an answer."""

from typing import NamedTuple

from ambifix.results.answers import Suspect


class Findings(NamedTuple):
    probability: float | None = None
    protection_level: float | None = None
    explanation: str | None = None
    suspects: tuple[Suspect, ...] | None = None


NO_FINDINGS = Findings()
