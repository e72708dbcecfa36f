"""Requests from named arrays, as NumPy, MATLAB and Octave save them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ambifix.errors import brief
from ambifix.inputs.frames import text_of
from ambifix_service.cli.readers.complaints import FileError, remark

_NAMES = {
    "ambiguities": ("ambiguities", "ahat", "a_hat", "afloat", "a"),
    "covariance": ("covariance", "Qahat", "Qa_hat", "Qaa", "Qa", "Q"),
    "information": ("information",),
    "position": ("position", "bhat", "b_hat", "bfloat", "b"),
    "position's covariance": ("position_covariance", "Qbhat", "Qb_hat", "Qbb", "Qb"),
    "cross-covariance": ("cross_covariance", "Qbahat", "Qbhatahat", "Qba", "Qab"),
    "time": ("time_s",),
}
_PARAMETERS = {
    "position": "values",
    "position's covariance": "covariance",
    "cross-covariance": "cross_covariance",
}
_LISTS = ("labels", "groups", "channels")
_VECTORS = ("ambiguities", "position")


def _names_of(role: str, present: Mapping[str, Any]) -> list[str]:
    exact = [name for name in _NAMES[role] if name in present]
    # A and B are design matrices, and q could be anything.
    known = {name.lower() for name in _NAMES[role] if len(name) > 1 or role != "position"}
    return exact or [name for name in present if name.lower() in known]


def _array(name: str, variables: Mapping[str, Any]) -> Any:
    array = variables[name]
    array = array.toarray() if hasattr(array, "toarray") else np.asarray(array)
    if array.dtype.kind not in "fiu":
        raise FileError(f"{name} must hold real numbers.")
    # A square Qab has the ambiguities in its rows. Any other shape tells for itself.
    is_square_qab = name.lower() == "qab" and array.ndim == 2 and len(array) == array.shape[1]
    return array.T if is_square_qab else array


def _texts(array: Any) -> list[Any]:
    items = [np.squeeze(item).tolist() for item in np.asarray(array).ravel()]
    if all(isinstance(item, int | float) for item in items):  # MATLAB's numbers are all floats.
        return [None if item != item else int(item) if item % 1 == 0 else item for item in items]
    return [None if item == [] else text_of(item).strip() or None for item in items]


def _epoch_axis(role: str, array: Any, count: int) -> int | None:
    """The axis along which this array has a slice for each epoch, if it has one."""
    if role == "time":
        return 0 if array.shape[0] == count else array.ndim - 1
    if array.ndim != (2 if role in _VECTORS else 3) or (role in _VECTORS and 1 in array.shape):
        return None
    ends = [axis for axis in (0, array.ndim - 1) if array.shape[axis] == count]
    if len(ends) != 1:
        cause = "so either axis could count the epochs" if ends else f"but there are {count} epochs"
        shape = "×".join(map(str, array.shape))
        raise FileError(f"The {role} is {shape}, {cause}. Save one more epoch, or each alone.")
    return ends[0]


def _count_epochs(floats: Any, matrix: Any) -> int:
    if floats.ndim != 2 or (1 in floats.shape and matrix.ndim < 3) or matrix.ndim < 2:
        return 1
    n = matrix.shape[1]
    if n not in floats.shape:
        raise FileError(f"The floats are {floats.shape}, but the covariance is for {n} of them.")
    return int(floats.size // n)


def requests_from(variables: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A request for each epoch. Unused variables are named, in case they were meant to count."""
    arrays, used = {}, {name for name in _LISTS if name in variables}
    for role in _NAMES:
        if names := _names_of(role, variables):
            first, *others = (_array(name, variables) for name in names)
            if any(not np.array_equal(first, other) for other in others):
                raise FileError(f"{' and '.join(names)} could each be the {role}. Keep one.")
            arrays[role] = first
            used |= set(names) if role not in _PARAMETERS else set()
    needed = ["ambiguities", "information" if "information" in arrays else "covariance"]
    if has_position := len(arrays.keys() & _PARAMETERS) > 1:
        needed += _PARAMETERS
        used |= {name for role in _PARAMETERS for name in _names_of(role, variables)}
    for role in needed:
        if role not in arrays:
            held = ", ".join(brief(name) for name in list(variables)[:8]) or "nothing"
            raise FileError(
                f"It has no {role}: name it {' or '.join(_NAMES[role])}. It holds {held}."
            )
    if unused := [brief(name) for name in variables if name not in used]:
        remark(f"these variables are not used: {', '.join(unused[:20])}.")

    count = _count_epochs(arrays[needed[0]], arrays[needed[1]])
    roles = [role for role in arrays if has_position or role not in _PARAMETERS]
    axes = {role: _epoch_axis(role, arrays[role], count) if count > 1 else None for role in roles}
    lists = {name: _texts(variables[name]) for name in _LISTS if name in variables}
    requests = []
    for epoch in range(count):
        own = {r: arrays[r] if axes[r] is None else arrays[r].take(epoch, axes[r]) for r in roles}
        own |= {role: np.squeeze(each) for role, each in own.items() if each.ndim > 2}
        request: dict[str, Any] = {
            role: own[role] for role in ("ambiguities", "covariance", "information") if role in own
        }
        if has_position:
            request["parameters"] = {field: own[role] for role, field in _PARAMETERS.items()}
        if "time" in own:
            request["time_s"] = np.squeeze(own["time"]).tolist()
        requests.append(request | lists)
    return requests
