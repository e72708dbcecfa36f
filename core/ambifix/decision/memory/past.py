"""A rover's past, from the request's `memory` to the answer's."""

import math
import struct
import zlib
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ambifix.decision.memory.epoch import Epoch, header_after, remember
from ambifix.decision.memory.learning import learn
from ambifix.decision.memory.nodes import recalled
from ambifix.decision.memory.stored import (
    NEW,
    Memory,
    UnusableError,
    blank_memory,
    copy_of_header,
    read_memory,
    write_memory,
)
from ambifix.decision.priors import Priors, Remembering
from ambifix.decision.signals import Signals
from ambifix.errors import brief, invalid
from ambifix.problem.labels import NO_KEY
from ambifix.problem.problem import Problem
from ambifix.results.answers import Notice
from ambifix.types import RecordArray

_WEEK_S, _DAY_S = 604_800.0, 86_400.0
_NO_INDICES = np.empty(0, np.int64)


def elapsed_between(then: float, now: float, usual: float) -> float:
    """Seconds of the week or of the day start again at 0. A run may also go backward.

    If either time is NaN, the epochs are taken to be the `usual` interval apart.
    """
    if math.isnan(now - then):
        return usual
    elapsed = abs(now - then)
    for period in (_DAY_S, _WEEK_S):
        if 0 <= now < then <= period:
            elapsed = min(elapsed, now + period - then)
    return elapsed


def _check_labels(labels: Sequence[str] | None) -> Sequence[str]:
    if labels is None:
        raise invalid("labels", "is missing. With memory, they say which ambiguity is which.")
    if len(set(labels)) < len(labels):
        twice = next(label for label, count in Counter(labels).items() if count > 1)
        raise invalid("labels", f"has {brief(twice)} twice. With memory, each must be unique.")
    return labels


class Said(NamedTuple):
    """The risks that a request got."""

    whole: float  # Of all its integers.
    answer: float  # Of what `par` fixed. It is 0 after `validate`, which tries no parts.


NOTHING_SAID = Said(0.0, 0.0)


def question_of(problem: Problem, failure_rate: float) -> int:
    """A checksum that is the same when the same floats are sent again."""
    numbers = problem.given.ambiguities.tobytes() + problem.given.covariance.diagonal().tobytes()
    return zlib.crc32(numbers + struct.pack("d", failure_rate))


class Past(NamedTuple):
    """A memory, matched to this epoch's signals."""

    header: RecordArray
    nodes: RecordArray  # One for each signal.
    time_s: float  # This epoch's, or NaN.
    elapsed: float
    risk: float  # That the proven integers are wrong by now.
    least_risk: float  # The least that they can give a fix.
    question: int  # Of this request.
    said: Said  # To the last request, if that was the same.
    filter: bytes | memoryview  # That of `track` after this epoch, or nothing.


def forgotten(code: str, cause: str) -> tuple[Memory, tuple[Notice, ...]]:
    """Memory that cannot be used gives a blank one and a warning, so that no epoch is lost."""
    message = f"The memory {cause}, so this epoch was judged as a rover's first."
    return blank_memory(), (Notice(code=code, message=message),)


def open_memory(text: str, labels: Sequence[str] | None) -> tuple[Memory, tuple[Notice, ...]]:
    labels = _check_labels(labels)
    try:
        return read_memory(text, labels) if text else blank_memory(), ()
    except UnusableError as cause:
        return forgotten("memory_ignored", str(cause))


def past_of(
    memory: Memory,
    time_s: float | None,
    slipped: Sequence[int],
    question: int,
    signals: Signals,
    remembering: Remembering,
) -> tuple[Past, tuple[Notice, ...]]:
    """The memory's `filter` goes on to the answer as it is."""
    now = math.nan if time_s is None else time_s
    notices: tuple[Notice, ...] = ()
    filter = memory.filter
    then = memory.header["time_s"].item()
    elapsed = elapsed_between(then, now, remembering.usual_interval_s)
    if elapsed > remembering.lifetime_s:
        memory, notices = forgotten("memory_lapsed", f"is {elapsed:,.0f} s old")

    reset = np.array(slipped, np.int64) if slipped else _NO_INDICES
    nodes, found = recalled(signals.signals, signals.callers, memory.nodes, reset)
    if len(memory.nodes) and not found:
        memory, notices = forgotten("memory_lapsed", "knows none of these labels")
    risk = memory.header["risk"].item() + remembering.risk_a_second * elapsed
    if risk > remembering.most_risk:
        risk = 1.0
        nodes["is_proven"] = False
    said = NOTHING_SAID
    if memory.header["question"].item() == question:
        said = Said(memory.header["whole_risk"].item(), memory.header["answer_risk"].item())
    least_risk = remembering.caution * risk
    past = Past(memory.header, nodes, now, elapsed, risk, least_risk, question, said, filter)
    return past, notices


def memory_unchanged(past: Past) -> str:
    """The `memory` after an epoch that was not weighed. It has only lost what slipped or set."""
    is_known = (past.nodes["variance"] != NEW) & (past.nodes["key"] != NO_KEY)
    header = copy_of_header(past.header)
    header["model_weights"] = 0
    return write_memory(header, past.nodes[is_known], past.filter)


def memory_after(past: Past, epoch: Epoch, said: Said, priors: Priors) -> str:
    """The `memory` of the answer."""
    basis, signals, likelihood, anticipation, by_fit, comparison, fix = epoch
    before = anticipation or past
    header = header_after(before.header, past.time_s, past.question, *said, by_fit.hypotheses)
    if anticipation is not None:
        header["fit"] = by_fit.fit
        if anticipation.is_new:
            noise = likelihood.noise / priors.errors.typical_noise
            learn(header, by_fit, noise, priors.remembering.most_experience)
    # The fix's risk holds the proven integers' with a margin, which must not compound.
    margin = past.least_risk - past.risk if past.least_risk < 1 else 0.0
    fixed_risk = max(fix.risk - margin, fix.risk / priors.remembering.caution)
    nodes, header["risk"] = remember(
        basis,
        signals.design,
        signals.signals,
        likelihood.variances,
        before.nodes,
        min(past.risk, comparison.risk_alone),
        comparison.differing,
        fix.best,
        fix.given_up,
        min(fix.risk_alone, fixed_risk),
        priors.remembering,
    )
    return write_memory(header, nodes, past.filter)
