"""NumPy's .npz and MATLAB's .mat files."""

import io
from collections.abc import Collection
from typing import Any, cast

import numpy as np
from scipy.io import loadmat

from ambifix.errors import brief
from ambifix_service.cli.readers.tables import FileError

_NAMES = {
    "ambiguities": ("ambiguities", "ahat", "a_hat", "afloat", "a"),
    "covariance": ("covariance", "Qahat", "Qa_hat", "Qa", "Q"),
}


def _find(field: str, present: Collection[str]) -> list[str]:
    exact = [name for name in _NAMES[field] if name in present]
    known = {name.lower() for name in _NAMES[field]}
    found = exact or [name for name in present if name.lower() in known]
    if not found:
        held = ", ".join(brief(name) for name in list(present)[:8]) or "nothing"
        raise FileError(
            f"It has no {field}: name them {' or '.join(_NAMES[field])}. It holds {held}."
        )
    return found


def _dense(array: Any) -> Any:
    return array.toarray() if hasattr(array, "toarray") else array


def _request(variables: Any, present: Collection[str]) -> dict[str, Any]:
    request = {}
    for field in _NAMES:
        names = _find(field, present)
        first, *others = (_dense(variables[name]) for name in names)
        if any(not np.array_equal(first, other) for other in others):
            raise FileError(f"{' and '.join(names)} could each be the {field}. Keep one of them.")
        if first.dtype.kind not in "fiu":
            raise FileError(f"{names[0]} must hold real numbers.")
        request[field] = first
    if request["ambiguities"].shape[:1] == (1,):
        request["ambiguities"] = request["ambiguities"].ravel()
    if "labels" in present:
        request["labels"] = [
            str(np.squeeze(label)).strip() for label in variables["labels"].ravel()
        ]
    return request


def read_npz(data: bytes) -> dict[str, Any]:
    if not data.startswith(b"PK"):
        raise FileError("A .npy file holds one array. Save both: numpy.savez(file, a=..., Q=...).")
    if b"[Content_Types].xml" in data or b"opendocument" in data[:200]:
        raise FileError("It is a spreadsheet or a document. Save the table as CSV.")
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            return _request(archive, archive.files)
    except FileError:
        raise
    except Exception as error:  # A damaged archive fails in many ways.
        if "allow_pickle" in str(error):
            raise FileError(
                "It holds pickled objects, which could run code. Save plain arrays."
            ) from None
        raise FileError(f"It is no readable .npz file: {error}.") from None


def read_mat(data: bytes) -> dict[str, Any]:
    try:
        variables = loadmat(cast(Any, io.BytesIO(data)))
    except NotImplementedError:
        raise FileError("It is in MATLAB's 7.3 format. Save it again with save -v7.") from None
    except Exception as error:
        raise FileError(f"It is no readable .mat file: {error}.") from None
    return _request(variables, [name for name in variables if not name.startswith("__")])
