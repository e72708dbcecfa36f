"""The library, or the service at --url, and how a command reports their failures."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import httpx

import ambifix
from ambifix_cli.readers.complaints import FileError
from ambifix_cli.statuses import BAD_INPUT, NO_SERVICE, fail, is_the_services_fault
from ambifix_service.client import Client
from ambifix_service.errors import ServiceError

if TYPE_CHECKING:
    from ambifix_service.api.routes import Route


def solver_at(url: str | None, stack: ExitStack) -> Any:
    if url is None:
        return ambifix
    url = url if "://" in url else f"http://{url}"
    return stack.enter_context(Client(url, api_key=os.environ.get("AMBIFIX_API_KEY")))


def route_to(solver: Any, operation: str) -> "Route":
    """It reads a request as the service would, and has this solver answer it."""
    from ambifix_service.api.routes import ROUTES  # It loads the library.

    route = next(route for route in ROUTES if route.path == f"/{operation}")
    return route._replace(function=getattr(solver, operation))


def follows_by(request: Any) -> str:
    """The operation that follows a rover which sends such requests."""
    fields = request.keys() if isinstance(request, dict) else ()
    return "rtk" if "rover" in fields else "track" if "phases" in fields else "par"


def check_epoch(request: dict[str, Any]) -> float:
    """Raise what `smooth` would for this epoch, so that it can be left out. Returns its time."""
    from ambifix.smoothing import read_epoch  # A client needs it for nothing else.

    return read_epoch(request, {}).residuals.epoch.time_s


def run_with_solver(url: str | None, work: Callable[[Any], int]) -> int:
    try:
        with ExitStack() as stack:
            return work(solver_at(url, stack))
    except (FileError, ambifix.ProblemError, ServiceError) as error:
        if is_the_services_fault(error):
            return fail(f"{url} could not answer: {error}", NO_SERVICE)
        return fail(str(error), BAD_INPUT)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return fail(f"{url} could not answer: {error}", NO_SERVICE)
