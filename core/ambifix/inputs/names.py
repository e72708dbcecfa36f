"""Lists of ambiguities, each given by its index, its label or a name in its label."""

from collections import Counter
from collections.abc import Sequence

from ambifix.errors import brief, invalid, listing
from ambifix.problem.labels import names_in
from ambifix.results.answers import Notice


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


def indices_of(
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


def indices_named(
    given: Sequence[int | str] | None, field: str, labels: Sequence[str] | None, n: int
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
