"""Labels. One of the form `[station:]A-B[:signal]` says that the ambiguity is A's minus B's."""

import itertools
import re
import struct
import zlib
from collections import Counter
from collections.abc import Sequence

from ambifix.errors import brief, invalid, listing
from ambifix.results.answers import Notice
from ambifix.runtime.memo import memoize

_DIFFERENCE = re.compile(r"(?:([^:]*):)??([^:-]+)-([^:-]+)(?::([^:]*))?")
_NO_KEY = (
    0  # As `numerics.signals` has it. A client imports this module, and must load no compiler.
)
_SINGLE = re.compile(r"(?:([^:]*):)??([^:]+)(?::([^:]*))?")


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


def hash_name(name: str) -> int:
    """A name as 32 bits, the same in every process."""
    return zlib.crc32(name.encode(errors="surrogatepass")) or _NO_KEY + 1


@memoize
def parse_ends(label: str, grouped: bool) -> bytes:
    """The label as an END. A signal has the same key in a group as in a difference."""
    if (parts := _DIFFERENCE.fullmatch(label)) and parts[2] != parts[3] and not grouped:
        station, first, second, signal = parts.groups("")
        a, b = f"{station}:{first}", f"{station}:{second}"
        return struct.pack("4q", *map(hash_name, (f"{a}:{signal}", f"{b}:{signal}", a, b)))
    name, satellite = f"={label}", label
    if parts := _SINGLE.fullmatch(label):
        station, first, signal = parts.groups("")
        satellite = f"{station}:{first}"
        name = f"{satellite}:{signal}" if grouped else name
    return struct.pack("4q", hash_name(name), _NO_KEY, hash_name(satellite), _NO_KEY)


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


# Lists of ambiguities, each given by its index, its label or a name in its label.


def _checked_indices(
    given: Sequence[int | str], field: str, labels: Sequence[str] | None, n: int
) -> set[int]:
    """The items that are indices."""
    indices: set[int] = set()
    places = dict(zip(labels or (), range(n), strict=False))
    for item in given:
        if isinstance(item, str):
            continue
        if places.get(str(item), item) != item:
            complaint = (
                f"has {item}, which could be an index or a label. Send the label as '{item}'."
            )
            raise invalid(field, complaint)
        if item >= n:
            raise invalid(field, f"has the index {item}, but they run from 0 to {n - 1}.")
        if item in indices:
            raise invalid(field, f"has {item} twice. It takes a list of ambiguities, not a mask.")
        indices.add(item)
    return indices


def find_indices(
    given: Sequence[int | str], field: str, labels: Sequence[str] | None, n: int
) -> list[int]:
    """A list of ambiguities, each by its index or its label, as sorted indices."""
    if not given:
        return []
    indices, counts = _checked_indices(given, field, labels, n), Counter(labels or ())
    names = dict.fromkeys(item for item in given if isinstance(item, str))
    for name in names:
        if counts[name] != 1:
            cause = "names several ambiguities" if counts[name] else "is not among the labels"
            raise invalid(field, f"has {brief(name)}, which {cause}.")
    return sorted(indices.union(i for i, label in enumerate(labels or ()) if label in names))


def find_named(
    given: Sequence[int | str] | None, field: str, labels: Sequence[str] | None, n: int
) -> tuple[list[int], tuple[Notice, ...]]:
    """As `find_indices`, but a satellite or a signal stands for all the ambiguities that hold it.

    A name that matches nothing gives a warning, since satellites set.
    """
    if not given:
        return [], ()
    indices = _checked_indices(given, field, labels, n)
    names = {item for item in given if isinstance(item, str)}
    if names and labels is None:
        raise invalid(field, f"has {brief(min(names))}, but there are no labels to find it among.")
    unmatched = set(names)
    for i, label in enumerate(labels or () if names else ()):
        if not names.isdisjoint(own := names_in(label)):
            indices.add(i)
            unmatched -= own
    if not unmatched:
        return sorted(indices), ()
    listed = listing([brief(name) for name in sorted(unmatched)])
    message = f"In {field}, no ambiguity's label matches {listed}."
    return sorted(indices), (Notice(code="unmatched_name", message=message),)
