"""What the default test adds to an answer."""

from dataclasses import dataclass

from ambifix.results.answers import Suspect


@dataclass(slots=True)
class Findings:
    probability: float | None = None
    protection_level: float | None = None
    explanation: str | None = None
    suspects: tuple[Suspect, ...] | None = None


NO_FINDINGS = Findings()
