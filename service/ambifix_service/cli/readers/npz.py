"""NumPy's .npz files."""

import io
from typing import Any

import numpy as np

from ambifix_service.cli.readers.complaints import FileError
from ambifix_service.cli.readers.variables import requests_from


def read_npz(data: bytes) -> list[dict[str, Any]]:
    if not data.startswith(b"PK"):
        raise FileError("A .npy file holds one array. Save both: numpy.savez(file, a=..., Q=...).")
    if b"[Content_Types].xml" in data or b"opendocument" in data[:200]:
        raise FileError("It is a document, or a spreadsheet other than .xlsx. Save it as CSV.")
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            return requests_from(archive)
    except FileError:
        raise
    except Exception as error:  # A damaged archive fails in many ways.
        if "allow_pickle" in str(error):
            complaint = "It holds pickled objects, which could run code. Save plain arrays."
            raise FileError(complaint) from None
        raise FileError(f"It is no readable .npz file: {error}.") from None
