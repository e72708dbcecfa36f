"""Requests from named arrays, as NumPy, MATLAB and Octave save them.

A variable is an array, a dictionary for a struct, or a list for a cell or an array of structs.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ambifix.checking import Schema
from ambifix.errors import brief
from ambifix.frames import text_of
from ambifix_cli.readers.complaints import FileError, remark

Variables = Mapping[str, Any]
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
_OF_AMBIGUITIES = ("ambiguities", "covariance", "information")
_VECTORS = ("ambiguities", "position")
_BY_INDEX = ("exclude", "half_cycle", "slipped", "held", "pairs")
_remark_once = lru_cache(maxsize=1)(remark)  # The epochs of a file have the same variables.


def names_of(role: str, present: Variables) -> list[str]:
    exact = [name for name in _NAMES[role] if name in present]
    # A and B are design matrices, and q could be anything.
    known = {name.lower() for name in _NAMES[role] if len(name) > 1 or role != "position"}
    return exact or [name for name in present if name.lower() in known]


def _array(name: str, variables: Variables) -> Any:
    array = variables[name]
    array = array.toarray() if hasattr(array, "toarray") else array
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiu":
        raise FileError(f"{name} must hold real numbers.")
    return array


def _plain(value: Any) -> Any:
    """As JSON would have it. MATLAB's numbers are all floats, and its vectors matrices."""
    if isinstance(value, np.ndarray):
        return _plain(np.squeeze(value).tolist()) if value.size else None
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, float):
        return None if value != value else int(value) if value.is_integer() else value
    return text_of(value).strip() or None if isinstance(value, str | bytes) else value


def _options(variables: Variables, options: Schema, taken: set[str]) -> dict[str, Any]:
    """The variables that are named like options. An array is no value for one of a number."""
    given = {}
    for name in options.keys() & variables.keys() - taken:
        kind = options[name].get("type")
        value = _plain(variables[name])
        if kind == "boolean" and value in (0, 1):
            value = bool(value)
        takes_many = kind in ("array", "object") or "x-component" in options[name]
        if value is not None and (takes_many or not isinstance(value, list) or len(value) == 1):
            given[name] = value
    if any(isinstance(i, int) for n in _BY_INDEX for i in np.ravel(np.array(given.get(n), object))):
        _remark_once("indices count from 0, also in a file of MATLAB's.")
    return given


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


def _scopes(variables: Variables) -> list[Variables]:
    """The variables of each epoch that is stored by itself: in a cell, or in a struct.

    A struct counts only if there are no floats outside it, so its fields replace no variable.
    """
    if floats := names_of("ambiguities", variables):
        cell = variables[floats[0]]
        if not isinstance(cell, list):
            return [variables]
        each = {
            name: value
            for name, value in variables.items()
            if isinstance(value, list) and len(value) == len(cell)
            if not all(isinstance(_plain(item), str) for item in value)
        }
        times = np.ravel(variables.get("time_s", ()))
        each |= {"time_s": list(times[:, None])} if len(times) == len(cell) else {}
        return [{**variables, **{name: each[name][i] for name in each}} for i in range(len(cell))]
    holders = {}
    for name, value in variables.items():
        structs = [
            item
            for item in (value if isinstance(value, list) else [value])
            if isinstance(item, dict)
        ]
        scopes = [scope for struct in structs for scope in _scopes(struct)]
        if any(names_of("ambiguities", scope) for scope in scopes):
            holders[name] = scopes
    if len(holders) > 1:
        raise FileError(f"{' and '.join(holders)} could each hold the problem. Keep one.")
    outer = {name: value for name, value in variables.items() if name not in holders}
    return [{**outer, **scope} for scope in next(iter(holders.values()), [{}])]


def _arrays(variables: Variables) -> tuple[dict[str, Any], set[str]]:
    """The arrays by role, and the names that were used."""
    arrays = {}
    for role in _NAMES:
        if names := names_of(role, variables):
            first, *others = (_array(name, variables) for name in names)
            if any(not np.array_equal(first, other) for other in others):
                raise FileError(f"{' and '.join(names)} could each be the {role}. Keep one.")
            arrays[role] = first
    needed = ["ambiguities", "information" if "information" in arrays else "covariance"]
    if len(arrays.keys() & _PARAMETERS) > 1:
        needed += _PARAMETERS
    else:
        arrays = {role: array for role, array in arrays.items() if role not in _PARAMETERS}
    for role in needed:
        if role not in arrays:
            held = ", ".join(brief(name) for name in list(variables)[:8]) or "nothing"
            raise FileError(
                f"It has no {role}: name it {' or '.join(_NAMES[role])}. It holds {held}."
            )
    return arrays, {name for role in arrays for name in names_of(role, variables)}


def _stacked_requests(variables: Variables, options: Schema) -> list[dict[str, Any]]:
    arrays, used = _arrays(variables)
    beside = "parameters" in variables
    given = _options(variables, options, used if beside else used | {"position"})
    if unused := [brief(name) for name in variables if name not in used and name not in given]:
        _remark_once(f"these variables are not used: {', '.join(unused[:20])}.")
    matrix = arrays["information" if "information" in arrays else "covariance"]
    count, requests = _count_epochs(arrays["ambiguities"], matrix), []
    axes = {role: _epoch_axis(role, arrays[role], count) if count > 1 else None for role in arrays}
    is_qab = [name.lower() for name in names_of("cross-covariance", variables)[:1]] == ["qab"]
    for epoch in range(count):
        own = {r: arrays[r] if axes[r] is None else arrays[r].take(epoch, axes[r]) for r in arrays}
        own |= {role: np.squeeze(each) for role, each in own.items() if each.ndim > 2}
        request: dict[str, Any] = {role: own[role] for role in own if role in _OF_AMBIGUITIES}
        if "position" in own:
            parameters = request["parameters"] = {f: own[role] for role, f in _PARAMETERS.items()}
            cross = parameters["cross_covariance"]
            # A square Qab has the ambiguities in its rows. Any other shape tells for itself.
            if is_qab and cross.ndim == 2 and len(cross) == cross.shape[1]:
                parameters["cross_covariance"] = cross.T
        if "time" in own and "time_s" in options:
            request["time_s"] = np.squeeze(own["time"]).tolist()
        requests.append(request | given)
    return requests


def requests_from(variables: Variables, options: Schema) -> list[dict[str, Any]]:
    """A request for each epoch. Unused variables are named, in case they were meant to count."""
    _remark_once.cache_clear()
    requests = [each for scope in _scopes(variables) for each in _stacked_requests(scope, options)]
    if not requests:
        raise FileError("It holds no epoch.")
    return requests
