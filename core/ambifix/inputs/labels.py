"""Labels. One of the form `[station:]A-B[:signal]` says that the ambiguity is A's minus B's."""

import itertools
import re
import struct
import zlib
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from ambifix.errors import brief, invalid, listing
from ambifix.results.answers import Notice

_DIFFERENCE = re.compile(r"(?:([^:]*):)??([^:-]+)-([^:-]+)(?::([^:]*))?")
_SINGLE = re.compile(r"(?:([^:]*):)??([^:]+)(?::([^:]*))?")


@lru_cache(maxsize=4096)
def reference_of(label: str | None) -> str | None:
    """The reference satellite A with its signal. Engines put the reference first."""
    parts = _DIFFERENCE.fullmatch(label or "")
    return parts and ":".join(filter(None, parts.group(1, 2, 4)))


def key_of(name: str) -> int:
    """A name as 32 bits, the same in every process. 0 is kept for the node that stands for zero."""
    return zlib.crc32(name.encode(errors="surrogatepass")) or 1


@lru_cache(maxsize=8192)
def ends_of(label: str) -> bytes:
    """Four int64: the keys of the two nodes whose difference this is, then of their satellites."""
    parts = _DIFFERENCE.fullmatch(label)
    if parts is None or parts[2] == parts[3]:
        return struct.pack("4q", key_of(f"={label}"), 0, key_of(f"={label}"), 0)
    station, first, second, signal = parts.groups("")
    a, b = f"{station}:{first}", f"{station}:{second}"
    return struct.pack("4q", key_of(f"{a}:{signal}"), key_of(f"{b}:{signal}"), key_of(a), key_of(b))


def member_of(label: str) -> tuple[int, int]:
    """The keys of a group's member and of its satellite, which is the label less its last part."""
    return key_of(f"+{label}"), key_of(label.rpartition(":")[0] or label)


@lru_cache(maxsize=8192)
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


def _checked_indices(
    given: Sequence[int | str], field: str, labels: Sequence[str] | None, n: int
) -> set[int]:
    """The items that are indices."""
    indices: set[int] = set()
    places = {label: i for i, label in enumerate(labels or ())}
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


def indices_of(
    given: Sequence[int | str], field: str, labels: Sequence[str] | None, n: int
) -> list[int]:
    """A list of ambiguities, each by its index or its label, as sorted indices."""
    indices, counts = _checked_indices(given, field, labels, n), Counter(labels or ())
    names = dict.fromkeys(item for item in given if isinstance(item, str))
    for name in names:
        if counts[name] != 1:
            cause = "names several ambiguities" if counts[name] else "is not among the labels"
            raise invalid(field, f"has {brief(name)}, which {cause}.")
    return sorted(indices.union(i for i, label in enumerate(labels or ()) if label in names))


def indices_named(
    given: Sequence[int | str], field: str, labels: Sequence[str] | None, n: int
) -> tuple[list[int], tuple[Notice, ...]]:
    """As `indices_of`, but a satellite or a signal stands for all the ambiguities that hold it.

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
