"""Answering JSON Lines of requests to /track."""

import argparse
import math
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from ambifix import PartialFix, ProblemError
from ambifix.continuity import Continuity
from ambifix.errors import invalid
from ambifix.results.smoothed import SmoothedEpoch
from ambifix_cli.readers.complaints import remark
from ambifix_cli.readers.files import Epoch
from ambifix_cli.solvers import check_epoch
from ambifix_cli.statuses import ACCEPTED, BAD_INPUT, REJECTED, is_the_services_fault
from ambifix_cli.summary import position_line
from ambifix_service.api.routes import ROUTES
from ambifix_service.errors import Refusal, ServiceError, document_of
from ambifix_service.wire.encode import encode

Outcome = PartialFix | SmoothedEpoch | Refusal


def answer_lines(
    lines: Iterable[str | None], solver: Any, options: dict[str, Any], arguments: argparse.Namespace
) -> int:
    numbered = enumerate((line for line in lines if line is not None), 1)
    epochs = (Epoch(f"line {k}", line.encode()) for k, line in numbered if line.strip())
    tally = Counter[str]()
    solve = _smoothed if arguments.combined else _in_turn
    for place, outcome in solve(epochs, solver, options):
        if isinstance(outcome, ProblemError | ServiceError):
            tally["bad"] += 1
            document: Any = {"error": document_of(outcome)}
            text = f"{place}: bad input: {outcome}"
        else:
            assert outcome.estimate is not None
            tally[outcome.estimate.status or "float"] += 1
            document = outcome
            text = position_line(outcome.id or place, outcome.estimate, outcome.warnings)
        print(encode(document).decode() if arguments.json else text, flush=True)
    counts = f"{tally['fixed']} fixed, {tally['float']} float, {tally['bad']} bad"
    print(f"{tally.total()} epochs: {counts}", file=sys.stderr if arguments.json else sys.stdout)
    return BAD_INPUT if tally["bad"] else ACCEPTED if tally["fixed"] else REJECTED


def _in_turn(
    epochs: Iterable[Epoch], solver: Any, options: dict[str, Any]
) -> Iterator[tuple[str, Outcome]]:
    """A request that has a memory is answered with it, so that a record replays exactly."""
    (route,) = (each for each in ROUTES if each.path == "/track")
    route = route._replace(function=solver.track)
    memory = ""
    continuity = Continuity()
    for epoch in epochs:
        try:
            request = _read(epoch, continuity)
            if "memory" in request:
                continuity = Continuity()
            with continuity.asking({"memory": memory} | request | options) as asked:
                answer = route.call(asked)
        except (ProblemError, ServiceError) as refusal:
            if is_the_services_fault(refusal):
                raise
            yield epoch.place, refusal
        else:
            memory = answer.memory
            yield epoch.place, answer


def _read(epoch: Epoch, continuity: Continuity) -> dict[str, Any]:
    try:
        request = epoch.request()
        if not isinstance(request, dict):
            raise ProblemError("invalid_field", None, "Send a JSON object on each line.")
    except (ProblemError, ServiceError):
        continuity.lose(None)
        raise
    return request


def _smoothed(
    epochs: Iterable[Epoch], solver: Any, options: dict[str, Any]
) -> Iterator[tuple[str, Outcome]]:
    refusals: dict[str, Refusal | None] = {}
    requests: list[dict[str, Any]] = []
    continuity = Continuity()
    last_s = -math.inf
    for epoch in epochs:
        refusals[epoch.place] = None
        try:
            request = _read(epoch, continuity) | options | {"memory": None}
            with continuity.asking(request) as asked:
                if (time_s := check_epoch(asked)) <= last_s:
                    raise invalid("time_s", "must be later than that of the epoch before.")
        except (ProblemError, ServiceError) as refusal:
            refusals[epoch.place] = refusal
        else:
            requests.append(asked)
            last_s = time_s
    results: Iterator[SmoothedEpoch] = iter(())
    if requests:
        smoothed = solver.smooth(requests)
        results = iter(smoothed.results)
        for notice in smoothed.warnings:
            remark(notice.message)
    yield from ((place, refusal or next(results)) for place, refusal in refusals.items())
