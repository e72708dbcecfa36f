"""MATLAB's .mat files. Version 7.3 is HDF5."""

import io
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.io import loadmat

from ambifix_service.cli.readers.complaints import FileError, library_for
from ambifix_service.cli.readers.variables import requests_from


def _from_hdf5(item: Any) -> Any:
    """HDF5 has MATLAB's axes in reverse order. What is not understood gives None."""
    kind = item.attrs.get("MATLAB_class", b"")
    if "MATLAB_sparse" in item.attrs:
        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        return sparse.csc_array((item["data"][()], item["ir"][()], item["jc"][()]), shape=shape)
    if not hasattr(item, "shape") or item.is_virtual or item.external:
        return None
    if item.attrs.get("MATLAB_empty"):
        return np.empty(0)
    array = item[()].T
    if kind == b"char":
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(array).tolist()])
    if kind != b"cell":
        return array
    cells = np.empty(array.size, object)
    for i, reference in enumerate(array.ravel()):
        cells[i] = _from_hdf5(item.file[reference])
    return cells


def _version_7_3(data: bytes) -> dict[str, Any]:
    h5py = library_for("in MATLAB's 7.3 format", "h5py")
    with h5py.File(io.BytesIO(data)) as file:
        # A link could lead to another file, which the user did not name.
        own = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
        return {name: _from_hdf5(file[name]) for name in own if not name.startswith("#")}


def read_mat(data: bytes) -> list[dict[str, Any]]:
    try:
        is_hdf5 = data[124:128] == b"\0\2IM"
        variables = _version_7_3(data) if is_hdf5 else loadmat(cast(Any, io.BytesIO(data)))
    except FileError:
        raise
    except Exception as error:  # A damaged file fails in many ways.
        raise FileError(f"It is no readable .mat file: {error}.") from None
    return requests_from({k: v for k, v in variables.items() if not k.startswith("__")})
