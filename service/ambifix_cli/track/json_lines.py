"""Answering JSON Lines of requests to /track or to /rtk."""

import argparse
import math
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from ambifix import PartialFix, ProblemError, RtkSolution
from ambifix.continuity import Continuity
from ambifix.errors import invalid
from ambifix.results.smoothed import SmoothedEpoch
from ambifix_cli.readers.complaints import FileError, remark
from ambifix_cli.readers.files import Epoch
from ambifix_cli.solvers import check_epoch, follows_by, route_to
from ambifix_cli.statuses import ACCEPTED, BAD_INPUT, REJECTED, is_the_services_fault
from ambifix_cli.summary import position_line
from ambifix_service.errors import Refusal, ServiceError, document_of
from ambifix_service.wire.encode import encode

Outcome = PartialFix | SmoothedEpoch | RtkSolution | Refusal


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
            estimate = outcome if isinstance(outcome, RtkSolution) else outcome.estimate
            assert estimate is not None
            tally[estimate.status] += 1
            document = outcome
            text = position_line(outcome.id or place, outcome)
        print(encode(document).decode() if arguments.json else text, flush=True)
    counts = f"{tally['fixed']} fixed, {tally['float']} float, {tally['bad']} bad"
    counts += f", {tally['none']} with no position" if tally["none"] else ""
    print(f"{tally.total()} epochs: {counts}", file=sys.stderr if arguments.json else sys.stdout)
    return BAD_INPUT if tally["bad"] else ACCEPTED if tally["fixed"] else REJECTED


def _in_turn(
    epochs: Iterable[Epoch], solver: Any, options: dict[str, Any]
) -> Iterator[tuple[str, Outcome]]:
    """A request that has a memory is answered with it, so that a record replays exactly."""
    track, rtk = (route_to(solver, name) for name in ("track", "rtk"))
    memory = ""
    continuity = Continuity()
    for epoch in epochs:
        try:
            request = _read(epoch, continuity)
            if "memory" in request:
                continuity = Continuity()
            request = {"memory": memory} | request | options
            if follows_by(request) == "rtk":  # Its lock times carry the slips of lost epochs.
                answer = rtk.call(request)
            else:
                with continuity.asking(request) as asked:
                    answer = track.call(asked)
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
            if follows_by(request) == "rtk":
                raise FileError("--combined takes requests to /track, and these are to /rtk.")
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
