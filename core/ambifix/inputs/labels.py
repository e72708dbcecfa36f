"""Labels. One of the form `[station:]A-B[:signal]` says that the ambiguity is A's minus B's."""

import re
import struct
import zlib
from collections.abc import Sequence
from functools import lru_cache

from ambifix.errors import brief, invalid

_DIFFERENCE = re.compile(r"(?:([^:]*):)??([^:-]+)-([^:-]+)(?::([^:]*))?")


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


def indices_of(
    given: Sequence[int | str], field: str, labels: Sequence[str] | None, n: int
) -> list[int]:
    """A list of ambiguities, each by its index or its label, as sorted indices."""
    if not given:
        return []
    places: dict[str, list[int]] = {}
    for i, label in enumerate(labels or ()):
        places.setdefault(label, []).append(i)
    indices = set()
    for item in given:
        labelled = places.get(str(item), [])
        if isinstance(item, str) and len(labelled) != 1:
            cause = "names several ambiguities" if labelled else "is not among the labels"
            raise invalid(field, f"has {brief(item)}, which {cause}.")
        if not isinstance(item, str) and labelled not in ([], [item]):
            complaint = (
                f"has {item}, which could be an index or a label. Send the label as '{item}'."
            )
            raise invalid(field, complaint)
        index = labelled[0] if isinstance(item, str) else item
        if index >= n:
            raise invalid(field, f"has the index {index}, but they run from 0 to {n - 1}.")
        if index in indices:
            raise invalid(
                field, f"has {brief(item)} twice. It takes a list of ambiguities, not a mask."
            )
        indices.add(index)
    return sorted(indices)
