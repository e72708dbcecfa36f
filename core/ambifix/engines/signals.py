"""An engine's signals, as the fields of a request.

clients/c follows the same rules, and a test holds the two together.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from ambifix.runtime.memo import memoize

LIGHT_M_S = 299_792_458.0
# BeiDou's geostationary satellites. Some makes of receiver track them half a cycle off the others.
_GEOSTATIONARY = frozenset(f"C{number:02}" for number in (*range(1, 6), *range(59, 64)))
# GLONASS's frequency numbers in each of its three orbits, as broadcast in 2019 and in 2025. The
# satellite on the other side of the orbit, four slots on, has the same number.
CHANNEL_PLAN = {
    f"R{slot + opposite:02}": channel
    for first, channels in ((1, (1, -4, 5, 6)), (9, (-2, -7, 0, -1)), (17, (4, -3, 3, 2)))
    for slot, channel in enumerate(channels, first)
    for opposite in (0, 4)
}
_FDMA_BANDS = 2


class Name(NamedTuple):
    label: str
    group: str  # The signals of one system and band share the receivers' phase bias.
    is_fdma: bool


@memoize
def name_of(satellite: str, band: int) -> Name:
    """The satellite is named as in RINEX, such as G07, and bands count from 1."""
    system = "CG" if satellite in _GEOSTATIONARY else satellite[0]
    is_fdma = system == "R" and band <= _FDMA_BANDS
    return Name(f"{satellite}:f{band}", f"{system}:f{band}", is_fdma)


class Signal(NamedTuple):
    """A carrier phase that the engine used at this epoch, with no doubt about a half cycle."""

    name: Name
    channel: int | None  # For GLONASS's FDMA signals.
    slipped: bool


class Residual(NamedTuple):
    """What RTKLIB holds of a signal after an epoch. Angles are in degrees."""

    wavelength: float
    azimuth: float
    elevation: float
    cn0: float
    ambiguity: float  # In cycles.
    phase: float  # In metres: the reference satellite's residual less this one's.
    code: float


def has_integers(signals: Sequence[Signal]) -> bool:
    """Whether any group is large enough to have an integer combination."""
    sizes = Counter(signal.name.group for signal in signals)
    return any(sizes[name.group] > 1 + name.is_fdma for name, _, _ in signals)


class Continuity:
    """A slip is flagged once, so it is kept in mind through the epochs that get no answer."""

    def __init__(self) -> None:
        self._unbroken: set[str] | None = None  # Tracked at every epoch since the last answer.
        self._asked: list[str] = []

    def fields_of(self, signals: Sequence[Signal]) -> dict[str, Any]:
        """Call it at every epoch, also at one with no signals."""
        tracked = {name.label for name, _, slipped in signals if not slipped}
        self._unbroken = tracked if self._unbroken is None else self._unbroken & tracked
        self._asked = [signal.name.label for signal in signals]
        return {
            "labels": self._asked,
            "groups": [signal.name.group for signal in signals],
            "channels": [signal.channel for signal in signals],
            "slipped": [i for i, label in enumerate(self._asked) if label not in self._unbroken],
        }

    def note_answer(self) -> None:
        self._unbroken = set(self._asked)


def residual_fields(signals: Sequence[Signal], residuals: Sequence[Residual]) -> dict[str, Any]:
    """The lists of a request to `track`. A phase gets its float ambiguity back."""
    # RTKLIB writes 0 for the reference's code, and for a code that is missing. So a zero is
    # believed only if it is the one zero of its system and band.
    bands = [(name.label[0], name.label[-1]) for name, _, _ in signals]
    zeros = Counter(band for band, each in zip(bands, residuals, strict=True) if each.code == 0)
    return {
        "phases": [each.wavelength * each.ambiguity - each.phase for each in residuals],
        "codes": [
            -each.code if each.code or zeros[band] == 1 else None
            for band, each in zip(bands, residuals, strict=True)
        ],
        "wavelengths": [each.wavelength for each in residuals],
        "azimuths": [each.azimuth for each in residuals],
        "elevations": [each.elevation for each in residuals],
        "cn0": [each.cn0 for each in residuals],
    }
