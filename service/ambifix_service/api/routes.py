"""The routes that compute, each a function of the library."""

from collections.abc import Callable
from typing import Any, NamedTuple

import ambifix
from ambifix.checking import Schema, describe_model, request_model
from ambifix.errors import invalid

_MAY_BE_EMPTY = ("exclude", "half_cycle", "slipped")


class Route(NamedTuple):
    path: str
    summary: str
    function: Callable[..., Any]
    schema: Schema  # Of its request.
    # Whether its work is small for a small body, or else stops promptly when told to.
    interruptible: bool
    batch: bool = False
    lane: str | None = None  # One of its own, for what the event loop does not finish.

    def call(self, request: Any) -> Any:
        if type(request) is not dict:
            kinds = " and ".join(self.schema["required"])
            raise ambifix.ProblemError("invalid_field", None, f"Send a JSON object with {kinds}.")
        for name, value in request.items():
            if value is None or (type(value) is list and not value):
                request = self._without_empty(request, name)
        return self.function(**request)

    def _without_empty(self, request: dict[str, Any], name: str) -> dict[str, Any]:
        """Generated clients send an empty list for each list that was not set."""
        field = self.schema["properties"].get(name)
        if field is None:
            return request
        if request[name] is None and field.get("type") in ("number", "integer"):
            raise invalid(name, "must be a number, but is null. Leave it out for the default.")
        if "default" in field and field["default"] is None and name not in _MAY_BE_EMPTY:
            return {key: value for key, value in request.items() if key != name}
        return request


def _route(path: str, summary: str, function: Callable[..., Any], interruptible: bool) -> Route:
    return Route(path, summary, function, describe_model(request_model(function)), interruptible)


_MAIN = [
    _route("/fix", "Estimate", ambifix.fix, True),
    _route("/validate", "Estimate and decide", ambifix.validate, True),
    _route("/par", "Fix what can be fixed", ambifix.par, True),
    _route("/track", "Follow a rover from its residuals", ambifix.track, True)._replace(
        lane="rovers"
    ),
    _route("/rtk", "Position a rover from observations", ambifix.rtk, True)._replace(lane="rovers"),
]
ROUTES = [
    *_MAIN,
    *(
        r._replace(path=f"{r.path}/batch", summary=f"{r.summary}: a batch", batch=True, lane=None)
        for r in _MAIN
    ),
    _route("/smooth", "Position a whole recording", ambifix.smooth, False)._replace(
        lane="recordings"
    ),
    _route("/success-rate", "Success rates of a covariance", ambifix.success_rate, False),
    _route("/float", "The float solution and its tests", ambifix.float_solution, False),
    _route("/plan", "Success rates before measuring", ambifix.plan, False),
    _route("/cascade", "One ambiguity at a time", ambifix.cascade, False),
]
