"""Labels. One of the form `[station:]A-B[:signal]` says that the ambiguity is A's minus B's."""

import re
import zlib
from collections.abc import Sequence
from functools import lru_cache

from ambifix.errors import brief, invalid

_DIFFERENCE = re.compile(r"(?:([^:]*):)??([^:-]+)-([^:-]+)(?::([^:]*))?")


def reference_of(label: str | None) -> str | None:
    """A, with its signal. Engines put the reference satellite first."""
    parts = _DIFFERENCE.fullmatch(label or "")
    return parts and ":".join(filter(None, parts.group(1, 2, 4)))


def key_of(name: str) -> int:
    """A name as 32 bits, the same in every process. 0 is kept for the node that stands for zero."""
    return zlib.crc32(name.encode(errors="surrogatepass")) or 1


@lru_cache(maxsize=8192)
def ends_of(label: str) -> tuple[int, int, int, int]:
    """The keys of the two nodes whose difference this is, and then those of their satellites."""
    parts = _DIFFERENCE.fullmatch(label)
    if parts is None or parts[2] == parts[3]:
        return key_of(f"={label}"), 0, key_of(f"={label}"), 0
    station, first, second, signal = parts.groups("")
    a, b = f"{station}:{first}", f"{station}:{second}"
    return key_of(f"{a}:{signal}"), key_of(f"{b}:{signal}"), key_of(a), key_of(b)


def indices_of(
    given: Sequence[int | str], field: str, labels: Sequence[str] | None, n: int
) -> list[int]:
    """A list of ambiguities, each by its index or its label, as sorted indices."""
    indices = set()
    places: dict[str, list[int]] = {}
    for i, label in enumerate(labels or () if given else ()):
        places.setdefault(label, []).append(i)
    for item in given:
        if not isinstance(item, str):
            if item >= n:
                raise invalid(field, f"has the index {item}, but they run from 0 to {n - 1}.")
            indices.add(item)
        elif len(places.get(item, ())) == 1:
            indices.add(places[item][0])
        else:
            cause = "names several ambiguities" if item in places else "is not among the labels"
            raise invalid(field, f"has {brief(item)}, which {cause}.")
    return sorted(indices)
