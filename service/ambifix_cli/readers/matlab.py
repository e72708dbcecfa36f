"""MATLAB's .mat files. Version 7.3 is HDF5."""

import io
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.io import loadmat

from ambifix_cli.readers.complaints import FileError, library_for


def _from_hdf5(item: Any) -> Any:
    """HDF5 has MATLAB's axes in reverse order. What is not understood gives None."""
    kind = item.attrs.get("MATLAB_class", b"")
    if "MATLAB_sparse" in item.attrs:
        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        return sparse.csc_array((item["data"][()], item["ir"][()], item["jc"][()]), shape=shape)
    if not hasattr(item, "shape"):
        fields = _members(item)
        # In an array of structs, each field refers to its items, and has no class of its own.
        if fields and all(
            isinstance(fields[f], list) and "MATLAB_class" not in item[f].attrs for f in fields
        ):
            return [
                dict(zip(fields, each, strict=True)) for each in zip(*fields.values(), strict=True)
            ]
        return fields
    if item.is_virtual or item.external:
        return None
    if item.attrs.get("MATLAB_empty"):
        return np.empty(0)
    array = item[()].T
    if kind == b"char":
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(array).tolist()])
    if array.dtype.kind == "O":
        return [_from_hdf5(item.file[reference]) for reference in array.ravel()]
    return array


def _members(group: Any) -> dict[str, Any]:
    h5py = library_for("in MATLAB's 7.3 format", "h5py")
    # A link could lead to another file, which the user did not name.
    own = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
    return {name: _from_hdf5(group[name]) for name in own if not name.startswith("#")}


def _from_scipy(value: Any) -> Any:
    """SciPy gives a struct as an array of records, and a cell as an array of objects."""
    if type(value) is not np.ndarray or not value.dtype.hasobject:
        return value
    if names := value.dtype.names:
        structs = [{name: _from_scipy(each[name]) for name in names} for each in value.ravel()]
        return structs[0] if len(structs) == 1 else structs
    return [_from_scipy(item) for item in value.ravel()]


def read_mat(data: bytes) -> dict[str, Any]:
    file = cast(Any, io.BytesIO(data))
    try:
        if data[124:128] == b"\0\2IM":
            with library_for("in MATLAB's 7.3 format", "h5py").File(file) as opened:
                return _members(opened)
        return {k: _from_scipy(v) for k, v in loadmat(file).items() if not k.startswith("__")}
    except FileError:
        raise
    except Exception as error:  # A damaged file fails in many ways.
        raise FileError(f"It is no readable .mat file: {error}.") from None
