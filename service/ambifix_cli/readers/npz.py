"""NumPy's .npz and .npy files."""

import io
from typing import Any

import numpy as np

from ambifix_cli.readers.complaints import FileError


def read_numpy(data: bytes) -> dict[str, Any] | str:
    """An archive's variables, or one array as the text of a table."""
    if b"[Content_Types].xml" in data or b"opendocument" in data[:200]:
        raise FileError("It is a document, or a spreadsheet other than .xlsx. Save it as CSV.")
    try:
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        if not isinstance(loaded, np.ndarray):
            return dict(loaded)
    except Exception as error:  # A damaged archive fails in many ways.
        if "allow_pickle" in str(error):
            complaint = "It holds pickled objects, which could run code. Save plain arrays."
            raise FileError(complaint) from None
        raise FileError(f"It is no readable .npz or .npy file: {error}.") from None
    if loaded.ndim != 2 or loaded.dtype.kind not in "fiu" or abs(np.subtract(*loaded.shape)) != 1:
        raise FileError(
            "A .npy file holds one array, which needs the floats as a further row or column of "
            "the covariance. Or save both: numpy.savez(file, a=..., Q=...)."
        )
    return "\n".join(" ".join(map(repr, row)) for row in loaded.astype(np.float64).tolist())
