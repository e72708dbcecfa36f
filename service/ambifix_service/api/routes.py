"""The routes that compute, each a function of the library."""

from collections.abc import Callable
from typing import Any, NamedTuple

import ambifix
from ambifix.errors import invalid
from ambifix.inputs.options import Group, Number, options_of

_MAY_BE_EMPTY = ("exclude", "half_cycle", "slipped")


def _has_content(value: Any) -> bool:
    return value is not None and (type(value) is not list or len(value) > 0)


class Route(NamedTuple):
    path: str
    summary: str
    function: Callable[..., Any]
    options: Group
    # Whether its work is small for a small body, or else stops promptly when told to.
    interruptible: bool
    batch: bool = False

    def call(self, request: Any) -> Any:
        if type(request) is not dict:
            kinds = " and ".join(self.options.required)
            raise ambifix.ProblemError("invalid_field", None, f"Send a JSON object with {kinds}.")
        self.options.check_present(request)
        for name in [name for name, value in request.items() if not _has_content(value)]:
            option = self.options.options.get(name)
            if option is not None and request[name] is None and isinstance(option.kind, Number):
                raise invalid(name, "must be a number, but is null. Leave it out for the default.")
            # Generated clients send an empty list for each list that was not set.
            if option is not None and option.default is None and name not in _MAY_BE_EMPTY:
                request = {key: value for key, value in request.items() if key != name}
        return self.function(**request)


def _route(path: str, summary: str, function: Callable[..., Any], interruptible: bool) -> Route:
    return Route(path, summary, function, options_of(function), interruptible)


_MAIN = [
    _route("/fix", "Estimate", ambifix.fix, True),
    _route("/validate", "Estimate and decide", ambifix.validate, True),
    _route("/par", "Fix what can be fixed", ambifix.par, True),
]
ROUTES = [
    *_MAIN,
    *(
        r._replace(path=f"{r.path}/batch", summary=f"{r.summary}: a batch", batch=True)
        for r in _MAIN
    ),
    _route("/success-rate", "Success rates of a covariance", ambifix.success_rate, False),
    _route("/float", "The float solution and its tests", ambifix.float_solution, False),
    _route("/plan", "Success rates before measuring", ambifix.plan, False),
    _route("/cascade", "One ambiguity at a time", ambifix.cascade, False),
]
