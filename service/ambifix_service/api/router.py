"""From a request's target to its route."""

from functools import lru_cache
from urllib.parse import unquote

import httptools

from ambifix_service.api.call import Call, Worker
from ambifix_service.api.routes import ROUTES, Route
from ambifix_service.telemetry.visit import new_visit
from ambifix_service.wire.body import Headers

_ROUTE_AT = {route.path: route for route in ROUTES}


class Router:
    def __init__(self, worker: Worker) -> None:
        self._worker, self.root = worker, worker.settings.root_path.rstrip("/")
        self._route_for = lru_cache(maxsize=64)(self._find_route)

    def plain_path(self, path: str) -> str:
        """The path without the proxy's prefix, which the proxy may or may not have taken off.

        A trailing slash is dropped too. A redirect would have to guess the caller's scheme.
        """
        if f"{path}/".startswith(f"{self.root}/") and path not in _ROUTE_AT:
            path = path[len(self.root) :]
        return path.rstrip("/") or "/"

    def call_for(self, target: bytes, headers: Headers) -> Call | None:
        """The call for a POST to `target`, or None if that is no route that computes."""
        route = self._route_for(target)
        if route is None:
            return None
        return Call(route, self._worker, new_visit("POST", route.path, headers), headers)

    def _find_route(self, target: bytes) -> Route | None:
        path = httptools.parse_url(target).path or b"/"
        return _ROUTE_AT.get(self.plain_path(unquote(path.decode("ascii"))))
