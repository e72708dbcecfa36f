"""The answer of `par`, from the subset that a strategy settled on."""

from typing import Any

import numpy as np

from ambifix.acceptance.decision import Decision
from ambifix.estimators.found import Found
from ambifix.inputs.problem import Problem
from ambifix.operations.answer import NO_RATES, common_fields
from ambifix.partial.conditioning import condition
from ambifix.partial.subset import Attempt, Subsets
from ambifix.results.answers import LeftOut, Notice
from ambifix.types import IntArray

_MOST_NAMED = 12


def partial_fields(
    problem: Problem,
    subsets: Subsets,
    attempt: Attempt | None,
    complete: bool,
    strategy: str,
    with_rates: bool,
) -> dict[str, Any]:
    n = subsets.space.n
    combinations = np.empty((0, n), np.int64)
    determined = np.zeros(n, bool)
    if attempt is None:
        found = Found(np.empty((0, 0), np.int64), [], True)
        decision = Decision("weak_model", np.empty(0, np.int64))
        rates = subsets.space.rates
    else:
        subset, found, decision = attempt
        rates = subset.space.rates
    if not complete:
        decision = decision._replace(reason="time_limit")

    values = np.empty(0, np.int64)
    ambiguities = problem.ambiguities
    parameters = subsets.space.conditioned_parameters(None)
    if attempt is not None:
        shown, integers = subset.combinations, np.vstack([found.integers, decision.integers])
        if decision.accepted:
            fractions, determined, parameters = condition(subsets, subset, decision.integers)
            ambiguities = subsets.space.offsets + fractions
            if determined.sum() == len(shown) and strategy in ("auto", "success_rate"):
                shown, integers = _as_plain_ambiguities(shown, integers)
        integers = subsets.restore(shown, integers)
        found = found._replace(integers=integers[:-1])
        if decision.accepted:
            combinations, values = shown, integers[-1]
    if decision.accepted and len(combinations) < n:
        decision = decision._replace(reason="subset")

    left_out = tuple(
        LeftOut(index=i, label=None if problem.labels is None else problem.labels[i])
        for i in np.flatnonzero(~determined).tolist()
    )
    answer = common_fields(rates, found, decision.complete) | decision.fields()
    answer["warnings"] += decision.warnings() + subsets.space.notices
    if decision.accepted and left_out:
        answer["warnings"] += (_name(left_out),)
    if with_rates and decision.test is None:
        answer["warnings"] += (NO_RATES,)
    return answer | {
        "ambiguities": ambiguities if left_out else ambiguities.astype(np.int64),
        "parameters": parameters,
        "n_fixed": len(values),
        "combinations": combinations,
        "values": values,
        "left_out": left_out,
    }


def _as_plain_ambiguities(combinations: IntArray, integers: IntArray) -> tuple[IntArray, IntArray]:
    """Where the combinations span just some of the ambiguities, name those instead."""
    used = combinations.any(axis=0)
    plain = np.eye(combinations.shape[1], dtype=np.int64)[used]
    if (plain == combinations).all():
        return plain, integers
    return plain, np.rint(np.linalg.solve(combinations[:, used], integers.T).T).astype(np.int64)


def _name(left_out: tuple[LeftOut, ...]) -> Notice:
    names = [item.label or f"ambiguity {item.index}" for item in left_out[:_MOST_NAMED]]
    more = f" and {len(left_out) - len(names)} more" if len(left_out) > len(names) else ""
    return Notice(code="left_out", message=f"Not fixed: {', '.join(names)}{more}.")
