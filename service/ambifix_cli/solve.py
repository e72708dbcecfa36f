"""The commands that take a file."""

import sys
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import httpx
from tqdm import tqdm

from ambifix import ProblemError
from ambifix.continuity import Continuity
from ambifix.results.answers import Answer, Decided
from ambifix_cli.readers.complaints import FileError
from ambifix_cli.readers.files import Epoch, read_file
from ambifix_cli.solvers import follows_by, route_to, solver_at
from ambifix_cli.statuses import (
    ACCEPTED,
    BAD_INPUT,
    NO_SERVICE,
    REJECTED,
    fail,
    is_the_services_fault,
)
from ambifix_cli.summary import one_line, summary
from ambifix_service.errors import ServiceError, document_of
from ambifix_service.wire.encode import encode

Solver = Callable[[Any], Any]


def run(command: str, arguments: dict[str, Any]) -> int:
    name, url, as_json, output = (arguments.pop(k, None) for k in ("file", "url", "json", "output"))
    as_rover = arguments.pop("memory", False)
    try:
        with ExitStack() as stack:
            content = read_file(name, "validate" if command == "plot" else command)
            if command == "plot" and follows_by(content) != "par":
                content = [Epoch("the epoch", content)]
            is_run = command == "plot" and isinstance(content, list)
            operation = "validate" if command == "plot" else command
            if is_run and isinstance(content, list):
                operation = follows_by(content[0].request())
            solve = _solver(operation, arguments, url, stack)
            solve = _as_one_rover(solve, as_rover) if as_rover or is_run else solve
            if command == "plot":
                return _plot(content, solve, arguments, output or Path(f"{Path(name).stem}.png"))
            if isinstance(content, list):
                return _solve_many(content, solve, as_json, command)
            answer = solve(content)
            print(encode(answer).decode() if as_json else summary(content | arguments, answer))
            return _status(answer)
    except (FileError, ProblemError, ServiceError) as error:
        if is_the_services_fault(error):
            return fail(f"{url}: {error}", NO_SERVICE)
        if as_json:
            refusal = error if not isinstance(error, FileError) else _as_refusal(error)
            print(encode(document_of(refusal)).decode())
        return fail(f"{name}: {error}", BAD_INPUT)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return fail(f"{url} cannot be reached: {error}", NO_SERVICE)


def _as_refusal(error: FileError) -> ServiceError:
    return ServiceError("invalid_field", "file", str(error))


def _status(answer: Answer) -> int:
    good = answer.accepted if isinstance(answer, Decided) else answer.complete
    return ACCEPTED if good else REJECTED


def _solver(operation: str, flags: dict[str, Any], url: str | None, stack: ExitStack) -> Solver:
    route = route_to(solver_at(url, stack), operation)
    return lambda request: route.call(request | flags if isinstance(request, dict) else request)


def _as_one_rover(solve: Solver, always: bool) -> Solver:
    """Carry the memory along. Unless `always`, only for epochs whose labels make that possible."""
    memory: str | None = None
    continuity = Continuity()

    def carrying(request: Any) -> Any:
        nonlocal memory
        if not isinstance(request, dict) or not (
            always or "labels" in request or "rover" in request
        ):
            return solve(request)
        # A stored memory in the first epoch is where the run starts.
        request = {"memory": "", **request} if memory is None else request | {"memory": memory}
        with continuity.asking(request) as asked:
            answer = solve(asked)
        memory = answer.memory
        return answer

    return carrying


def _solve_many(epochs: list[Epoch], solve: Solver, as_json: bool, command: str) -> int:
    tally = Counter[int]()
    # The bar shows on a terminal only.
    for epoch in tqdm(epochs, unit="epoch", disable=None, leave=False):
        try:
            answer = solve(epoch.request())
        except (ProblemError, ServiceError) as error:
            if is_the_services_fault(error):
                raise
            tally[BAD_INPUT] += 1
            failure = encode({"error": document_of(error)}).decode()
            tqdm.write(failure if as_json else f"{epoch.place}: bad input: {error}")
        else:
            tally[_status(answer)] += 1
            tqdm.write(encode(answer).decode() if as_json else one_line(epoch.place, answer))
    good, poor = ("complete", "cut short") if command == "fix" else ("accepted", "rejected")
    counts = f"{tally[ACCEPTED]} {good}, {tally[REJECTED]} {poor}, {tally[BAD_INPUT]} bad"
    print(f"{len(epochs)} epochs: {counts}", file=sys.stderr if as_json else sys.stdout)
    return max(tally)


def _plot(content: Any, solve: Solver, flags: dict[str, Any], output: Path) -> int:
    try:
        from ambifix_cli.plot import figure_of
        from ambifix_cli.plot_run import figure_of_run
    except ModuleNotFoundError as error:
        advice = "In the project's folder, run: pip install -e '.[plot]'"
        return fail(f"Plots need {error.name}. {advice}", BAD_INPUT)
    if isinstance(content, list):
        requests = [epoch.request() for epoch in content]
        answers = [solve(request) for request in tqdm(requests, disable=None, leave=False)]
        figure = figure_of_run([request | flags for request in requests], answers)
    else:
        solve(content)  # For its messages.
        figure = figure_of(content | flags)
    try:
        figure.savefig(output, dpi=110)
    except (OSError, ValueError) as error:
        return fail(f"{output} cannot be written: {error}", BAD_INPUT)
    print(f"Wrote {output}")
    return ACCEPTED
