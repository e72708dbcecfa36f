"""The `epochs` of `smooth`: a list of requests to `track`."""

from collections.abc import Iterable, Mapping
from typing import Any

from ambifix.errors import brief, invalid
from ambifix.inputs.options import Kind, Schema


class Epochs(Kind):
    """Each is checked later, as `track` checks it."""

    def check(self, value: Any, field: str) -> list[Mapping[str, Any]]:
        if isinstance(value, Mapping):  # As MATLAB writes a list of one.
            return [value]
        if isinstance(value, str | bytes) or not isinstance(value, Iterable):
            raise invalid(field, f"must be a list of requests to track, but is {brief(value)}.")
        epochs = list(value)
        if not epochs:
            raise invalid(field, "is empty.")
        for i, epoch in enumerate(epochs):
            if not isinstance(epoch, Mapping):
                raise invalid(field, f"must hold objects, but item {i} is {brief(epoch)}.")
        return epochs

    def schema(self) -> Schema:
        return {"type": "array", "items": {"$ref": "#/components/schemas/TrackRequest"}}
