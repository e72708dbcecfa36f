"""pandas objects, whose labels decide their order. pandas itself is never imported."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ambifix.errors import brief, mismatch

_NEVER_FRAMES = frozenset({np.ndarray, list, dict, str, int, float, type(None)})


def is_frame(value: Any) -> bool:
    """A Series or a DataFrame."""
    return hasattr(value, "iloc")


def text_of(label: Any) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    return ":".join(map(text_of, label)) if isinstance(label, tuple) else str(label)


def _names(index: Any) -> list[str]:
    return [text_of(label) for label in index.tolist()]


def _is_default(names: Sequence[str]) -> bool:
    return all(name == str(i) for i, name in enumerate(names))


def _order(own: list[str], wanted: list[str] | None, field: str) -> slice | list[int]:
    """Where each wanted label is among `own`. An axis that was never labelled keeps its order."""
    if wanted is None or own == wanted or len(own) != len(wanted):  # A size is refused later.
        return slice(None)
    places = {name: i for i, name in enumerate(own)}
    if places.keys() == set(wanted) and len(places) == len(own):
        return [places[name] for name in wanted]
    if _is_default(own) or _is_default(wanted):
        return slice(None)
    missing = next((name for name in wanted if name not in places), None)
    cause = "labels that repeat" if missing is None else f"no label {brief(missing)}"
    raise mismatch(field, f"has {cause}, so it cannot be aligned. Give both the same labels.")


def _vector(value: Any) -> Any:
    if is_frame(value) and value.ndim == 2 and 1 in value.shape:
        return value.iloc[:, 0] if value.shape[1] == 1 else value.iloc[0]
    return value


def _aligned(value: Any, field: str, *wanted: list[str] | None) -> Any:
    if not is_frame(value):
        return value
    array = value.to_numpy()
    for axis, (index, names) in enumerate(zip(value.axes, wanted, strict=False)):
        array = array[(slice(None),) * axis + (_order(_names(index), names, field),)]
    return array


def _leading_names(*values: Any) -> list[str] | None:
    """The row labels of the first that has any of its own."""
    every = [_names(value.index) for value in values if is_frame(value)]
    # A Series that is numbered from 0 sets the order of a matrix whose numbers were shuffled.
    if every and all(set(names) == set(every[0]) for names in every):
        return every[0]
    return next((names for names in every if not _is_default(names)), None)


def without_frames(request: dict[str, Any]) -> dict[str, Any]:
    """The request with plain arrays, all in the order of its ambiguities, and with their labels."""
    plain, floats = dict(request), _vector(request.get("ambiguities"))
    matrices = [name for name in ("covariance", "information") if is_frame(request.get(name))]
    names = _leading_names(floats, *(request[name] for name in matrices))
    labels = request.get("labels")
    if labels is None and names is not None and not _is_default(names):
        plain["labels"] = names
    elif labels is not None:
        given = [text_of(label) for label in labels]
        if names is None or (not is_frame(floats) and set(given) == set(names)):
            names = given
        elif given != names and set(given) == set(names):
            raise mismatch("labels", "are in another order than the index of ambiguities.")
    if is_frame(floats):
        plain["ambiguities"] = floats.to_numpy()
    for name in matrices:
        plain[name] = _aligned(request[name], name, names, names)
    for name in ("groups", "channels", "candidate", "bias"):
        if is_frame(request.get(name)):
            plain[name] = _aligned(_vector(request[name]), name, names)
    if isinstance(parameters := request.get("parameters"), dict):
        plain["parameters"] = _parameters_without_frames(parameters, names)
    return plain


def _parameters_without_frames(given: dict[str, Any], names: list[str] | None) -> dict[str, Any]:
    plain, values = dict(given), _vector(given.get("values"))
    covariance, cross = given.get("covariance"), given.get("cross_covariance")
    own = _leading_names(values, covariance)
    if is_frame(values):
        plain["values"] = values.to_numpy()
    if is_frame(covariance):
        plain["covariance"] = _aligned(covariance, "parameters.covariance", own, own)
    if cross is not None and is_frame(cross):
        rows = _names(cross.index)
        by_ambiguity = names is not None and set(rows) == set(names) and not _is_default(rows)
        if cross.ndim == 1:
            cross = cross.to_frame().T
        elif by_ambiguity:
            cross = cross.T
        aligned = _aligned(cross, "parameters.cross_covariance", own, names)
        plain["cross_covariance"] = np.ascontiguousarray(aligned)
    return plain


def has_frames(arrays: Iterable[Any], options: dict[str, Any]) -> bool:
    for value in arrays:
        if type(value) not in _NEVER_FRAMES and is_frame(value):
            return True
    for value in options.values():
        if type(value) is dict:
            if has_frames(value.values(), {}):
                return True
        elif type(value) not in _NEVER_FRAMES and is_frame(value):
            return True
    return False
