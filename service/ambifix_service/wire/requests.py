"""A caller's arguments as a request's body. This loads no Numba."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson
import pybase64

from ambifix.errors import ProblemError
from ambifix.frames import has_frames, text_of, without_frames
from ambifix_service.errors import ServiceError


def packed(request: Mapping[str, Any]) -> dict[str, Any]:
    """Base64 is exact, NaN included, and several times faster than decimal digits."""
    given = {name: value for name, value in request.items() if value is not None}
    try:
        given = without_frames(given) if has_frames((), given) else given
    except ProblemError as error:
        raise ServiceError(error.code, error.field, error.detail) from None
    for name, dimensions in (("ambiguities", 1), ("covariance", 2), ("information", 2)):
        try:
            array = np.asarray(given.get(name))
        except ValueError:  # A ragged triangle goes as it is.
            continue
        # Flat bytes have no shape, so the service sees any doubtful one as it is, too.
        if array.dtype.kind == "f" and array.shape == (array.shape or (0,))[:1] * dimensions:
            given[name] = {"base64": pybase64.b64encode_as_string(array.astype("<f8").tobytes())}
    return given


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, bytes):
        return text_of(value)
    if isinstance(value, range):
        return list(value)
    return (value.toarray() if hasattr(value, "toarray") else value).tolist()


def body_of(request: Mapping[str, Any]) -> bytes:
    return orjson.dumps(request, _plain, orjson.OPT_PASSTHROUGH_DATACLASS)
