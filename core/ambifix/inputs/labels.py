"""What a label of the form `[station:]A-B[:signal]` says: the ambiguity is A's minus B's."""

import re

_DIFFERENCE = re.compile(r"(?:([^:]*):)??([^:-]+)-([^:-]+)(?::([^:]*))?")


def reference_of(label: str | None) -> str | None:
    """A, with its signal. Engines put the reference satellite first."""
    parts = _DIFFERENCE.fullmatch(label or "")
    return parts and ":".join(filter(None, parts.group(1, 2, 4)))
