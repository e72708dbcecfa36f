"""The single-differenced ambiguities of an RTK filter, as the fields of a request.

clients/c follows the same rules, and a test holds the two together.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from ambifix.results.answers import PartialFix

# BeiDou's geostationary satellites. Some makes of receiver track them half a cycle off the others.
_GEOSTATIONARY = frozenset(f"C{number:02}" for number in (*range(1, 6), *range(59, 64)))


class Signal(NamedTuple):
    """A carrier phase that the filter used at this epoch, with no doubt about a half cycle."""

    state: int  # The index of its ambiguity in the filter's state.
    satellite: str  # As in RINEX, such as G07.
    band: int  # From 1.
    channel: int | None  # For GLONASS's FDMA signals.
    slipped: bool

    @property
    def label(self) -> str:
        return f"{self.satellite}:f{self.band}"

    @property
    def group(self) -> str:
        """The signals of one system and band share the receivers' phase bias."""
        system = "CG" if self.satellite in _GEOSTATIONARY else self.satellite[0]
        return f"{system}:f{self.band}"


def has_integers(signals: Sequence[Signal]) -> bool:
    """Whether any group is large enough to have an integer combination."""
    sizes = Counter(signal.group for signal in signals)
    return any(sizes[signal.group] > (1 if signal.channel is None else 2) for signal in signals)


def fields_of(signals: Sequence[Signal], unbroken: set[str]) -> dict[str, Any]:
    """`unbroken` has the labels that were tracked at every epoch since the last answer."""
    labels = [signal.label for signal in signals]
    return {
        "labels": labels,
        "groups": [signal.group for signal in signals],
        "channels": [signal.channel for signal in signals],
        "slipped": [i for i, label in enumerate(labels) if label not in unbroken],
    }


def is_fixed(answer: PartialFix, alert_limit: float) -> bool:
    """Whether to call the position fixed. A few right integers may leave it at decimetres."""
    level = None if answer.estimate is None else answer.estimate.protection_level
    return answer.accepted and level is not None and level <= alert_limit
