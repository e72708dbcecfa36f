"""Labels. One of the form `[station:]A-B[:signal]` says that the ambiguity is A's minus B's."""

import itertools
import re
import struct
import zlib

from ambifix.runtime.memo import memoize
from ambifix.types import record_type

_DIFFERENCE = re.compile(r"(?:([^:]*):)??([^:-]+)-([^:-]+)(?::([^:]*))?")
_SINGLE = re.compile(r"(?:([^:]*):)??([^:]+)(?::([^:]*))?")

# The signal that an ambiguity adds, any that it subtracts, and their satellites, each as a key.
END = record_type(key=int, second_key=int, satellite=int, second_satellite=int)
NO_KEY = 0


@memoize
def reference_of(label: str | None) -> str | None:
    """The reference satellite A with its signal. Engines put the reference first."""
    parts = _DIFFERENCE.fullmatch(label or "")
    return parts and ":".join(filter(None, parts.group(1, 2, 4)))


@memoize
def station_of(label: str) -> str:
    parts = _DIFFERENCE.fullmatch(label) or _SINGLE.fullmatch(label)
    return (parts and parts[1]) or ""


def at_master(label: str) -> str:
    """The same ambiguity's label at the station that all the baselines of a network share."""
    return "*:" + label.removeprefix(f"{station_of(label)}:")


@memoize
def satellite_and_signal(label: str) -> tuple[str, str]:
    """The two parts of a label such as `G07:f1`. Any station belongs to the satellite."""
    satellite, colon, signal = label.rpartition(":")
    return (satellite, signal) if colon else (label, "")


def key_of(name: str) -> int:
    """A name as 32 bits, the same in every process."""
    return zlib.crc32(name.encode(errors="surrogatepass")) or NO_KEY + 1


@memoize
def ends_of(label: str, grouped: bool) -> bytes:
    """The label as an END. A signal has the same key in a group as in a difference."""
    if (parts := _DIFFERENCE.fullmatch(label)) and parts[2] != parts[3] and not grouped:
        station, first, second, signal = parts.groups("")
        a, b = f"{station}:{first}", f"{station}:{second}"
        return struct.pack("4q", *map(key_of, (f"{a}:{signal}", f"{b}:{signal}", a, b)))
    name, satellite = f"={label}", label
    if parts := _SINGLE.fullmatch(label):
        station, first, signal = parts.groups("")
        satellite = f"{station}:{first}"
        name = f"{satellite}:{signal}" if grouped else name
    return struct.pack("4q", key_of(name), NO_KEY, key_of(satellite), NO_KEY)


@memoize
def names_in(label: str) -> frozenset[str]:
    """The label, and its satellites, each with and without its station and its signal."""
    if parts := _DIFFERENCE.fullmatch(label):
        station, satellites, signal = parts[1], parts.group(2, 3), parts[4]
    elif parts := _SINGLE.fullmatch(label):
        station, satellites, signal = parts[1], (parts[2],), parts[3]
    else:
        return frozenset([label])
    forms = itertools.product((None, station), satellites, (None, signal))
    return frozenset([label, *(":".join(filter(None, form)) for form in forms)])
