"""A rover's past, from the request's `memory` to the answer's."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ambifix.decision.memory.epoch import Epoch, remember
from ambifix.decision.memory.learning import learn
from ambifix.decision.memory.nodes import recalled
from ambifix.decision.memory.stored import (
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


class Past(NamedTuple):
    """A memory, matched to this epoch's signals."""

    header: RecordArray
    nodes: RecordArray  # One for each signal.
    time_s: float  # This epoch's, or NaN.
    elapsed: float
    risk: float  # That the proven integers are wrong by now.
    least_risk: float  # The least that they can give a fix.


def _forgotten(code: str, cause: str) -> tuple[Memory, tuple[Notice, ...]]:
    message = f"The memory {cause}, so this epoch was judged as a rover's first."
    return blank_memory(), (Notice(code=code, message=message),)


def past_of(
    text: str,
    time_s: float | None,
    slipped: Sequence[int],
    labels: Sequence[str] | None,
    signals: Signals,
    remembering: Remembering,
) -> tuple[Past, tuple[Notice, ...]]:
    """Memory that cannot be used gives a blank one and a warning, so that no epoch is lost."""
    labels = _check_labels(labels)
    now = math.nan if time_s is None else time_s
    notices: tuple[Notice, ...] = ()
    try:
        memory = read_memory(text, labels) if text else blank_memory()
    except UnusableError as cause:
        memory, notices = _forgotten("memory_ignored", str(cause))
    then = memory.header["time_s"].item()
    elapsed = elapsed_between(then, now, remembering.usual_interval_s)
    if elapsed > remembering.lifetime_s:
        memory, notices = _forgotten("memory_lapsed", f"is {elapsed:,.0f} s old")

    reset = np.array(slipped, np.int64) if slipped else _NO_INDICES
    nodes, found = recalled(signals.signals, signals.callers, memory.nodes, reset)
    if len(memory.nodes) and not found:
        memory, notices = _forgotten("memory_lapsed", "knows none of these labels")
    risk = memory.header["risk"].item() + remembering.risk_a_second * elapsed
    if risk > remembering.most_risk:
        risk = 1.0
        nodes["is_proven"] = False
    return Past(memory.header, nodes, now, elapsed, risk, remembering.caution * risk), notices


def memory_after(past: Past, epoch: Epoch, priors: Priors) -> str:
    """The `memory` of the answer."""
    basis, signals, likelihood, anticipation, by_fit, comparison, fix = epoch
    before = anticipation or past
    header = copy_of_header(before.header)
    header["time_s"] = past.time_s
    if anticipation is not None:
        header["fit"] = by_fit.fit
        if anticipation.is_new:
            noise = likelihood.noise / priors.errors.typical_noise
            learn(header, by_fit, noise, priors.remembering.most_experience)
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
        min(fix.risk_alone, fix.risk),
    )
    return write_memory(header, nodes)
