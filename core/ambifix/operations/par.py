"""`ambifix.par`: fix what can be fixed."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

from ambifix.acceptance.decision import Attempt
from ambifix.acceptance.policy import check_suits, make_policy
from ambifix.decision.case import Case, History, named_in, open_case
from ambifix.decision.decide import decide_in_part
from ambifix.errors import ProblemError
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.estimators.subsets import Subsets
from ambifix.inputs import fields
from ambifix.inputs.operation import operation_after
from ambifix.inputs.options import Choice, Flag, Number, Several
from ambifix.inputs.reading import read_problem
from ambifix.inputs.recasting import Layout, Recasting, recast
from ambifix.inputs.spoilt import without_spoilt
from ambifix.inputs.strategies import Strategy, choose_strategy
from ambifix.operations.callers_terms import partial_fix_for_caller
from ambifix.operations.partial_answer import partial_answer
from ambifix.partial.by_success_rate import by_success_rate
from ambifix.partial.cascade import cascade_subset, read_stages
from ambifix.partial.implied import with_proof
from ambifix.partial.ladder import fix_by_ladder
from ambifix.partial.qif import QIF_LIMITS, fix_pairs, read_pairs
from ambifix.partial.trial import judge_for, tested, untested
from ambifix.results.answers import PartialFix
from ambifix.runtime.budget import DEFAULT_TIME_LIMIT_MS, start_budget

DEFAULT_MIN_SUCCESS_RATE = 0.995


@operation_after(choose_strategy)
def par(
    ambiguities: fields.Ambiguities,
    covariance: fields.OptionalCovariance = None,
    *,
    strategy: Annotated[
        Strategy | None,
        Choice(Strategy),
        "How the subset is chosen. The default is `auto`, unless `min_success_rate`, `stages` or "
        "`pairs` implies another.",
    ] = None,
    min_success_rate: Annotated[
        float | None,
        Number(0, 1),
        f"For `success_rate` and `cascade`. The default is {DEFAULT_MIN_SUCCESS_RATE}.",
    ] = None,
    test: Annotated[
        fields.TestName | None,
        Choice(fields.TestName),
        "The acceptance test for the subset. Without it, `failure_rate` or `threshold`, "
        "`success_rate` and `cascade` apply none, and `auto` and `qif` apply `auto`.",
    ] = None,
    failure_rate: fields.FailureRate = None,
    threshold: fields.Threshold = None,
    residuals: fields.Residuals = None,
    penalties: fields.Penalties = None,
    stages: Annotated[
        Sequence[fields.Numbers] | None,
        Several(fields.MATRIX, fewest=1, most=64),
        "For `cascade`: the stages in order, each a list of integer combinations of n values.",
    ] = None,
    partial_stages: Annotated[
        bool | None,
        Flag(),
        "For `cascade`: fix what can be fixed of the first stage that cannot be fixed whole.",
    ] = None,
    pairs: Annotated[
        Sequence[Sequence[int]] | None,
        Several(Several(Number(0, 1e6, whole=True), 2, 2), fewest=1),
        "For `qif`: the index, from 0, of each L1 ambiguity and of its L2 partner.",
    ] = None,
    frequencies: Annotated[
        Sequence[float] | None,
        Several(Number(1e8, 1e11), 2, 2),
        "For `qif`: the L1 and L2 frequencies in Hz.",
    ] = None,
    limits: Annotated[
        dict[str, Any] | None, QIF_LIMITS, "For `qif`: when a pair may be fixed."
    ] = None,
    candidates: fields.CandidateCount = 2,
    decorrelate: fields.Decorrelate = True,
    parameters: fields.RealParameters = None,
    position: fields.Position = None,
    frame: fields.FrameName = None,
    integrity_risk: fields.IntegrityRisk = None,
    labels: fields.Labels = None,
    information: fields.Information = None,
    groups: fields.Groups = None,
    channels: fields.Channels = None,
    exclude: fields.Exclude = None,
    half_cycle: fields.HalfCycle = None,
    known_length: fields.KnownLength = None,
    memory: fields.MemoryText = None,
    time_s: fields.Time = None,
    slipped: fields.Slipped = None,
    held: fields.Held = None,
    id: fields.Id = None,
    include: fields.Include = (),
    time_limit_ms: fields.TimeLimit = DEFAULT_TIME_LIMIT_MS,
    seed: fields.Seed = 0,
) -> PartialFix:
    """Fix as many integer combinations of the ambiguities as can be trusted.

    Fixing nothing is a normal answer: `n_fixed` is 0 and the floats are unchanged.
    """
    strategy = strategy or "auto"
    budget = start_budget(time_limit_ms, candidates)
    original, layout = read_problem(
        ambiguities,
        covariance,
        information,
        parameters,
        labels,
        position,
        known_length,
        frame,
        groups,
        channels,
        exclude,
        half_cycle,
    )
    if layout is not None and pairs is not None:
        layout = layout._replace(preferred=[i for pair in pairs for i in pair])
    policy = make_policy(
        test,
        failure_rate,
        threshold,
        residuals,
        penalties,
        "rates" in include,
        seed,
        time_limit_ms,
        integrity_risk,
    )
    check_suits(policy, memory, held, known_length, partial=True)
    history = History(memory, time_s, slipped, held)
    by_default = strategy == "auto" and policy.test == "auto"
    helped = memory is not None or bool(held) or known_length is not None
    asked = (test, failure_rate, threshold, penalties, integrity_risk) != (None,) * 5
    is_tested = strategy in ("auto", "qif") or asked or helped

    def opened(layout: Layout | None) -> tuple[Subsets, Recasting | None, Case | None]:
        problem, recasting = recast(original, layout)
        if is_tested and policy.test == "auto":
            wanted = max(candidates, 2) if by_default and decorrelate else 0
            case = open_case(
                problem, recasting, history, policy, budget, decorrelate, wanted, candidates
            )
            return Subsets(case.problem, case.space, budget), recasting, case
        named_in(history, "slipped", problem, recasting)
        return Subsets(problem, Decorrelated(problem, budget, decorrelate), budget), recasting, None

    try:
        subsets, recasting, case = opened(layout)
    except ProblemError as refusal:
        if not (by_default and (layout := without_spoilt(original, layout, refusal, budget))):
            raise
        subsets, recasting, case = opened(layout)

    attempt: Attempt | None
    if strategy == "auto" and case is not None:
        attempt = decide_in_part(case, subsets)
    elif strategy == "auto":
        attempt = fix_by_ladder(subsets, candidates, policy, budget)
    elif pairs is not None and frequencies is not None:
        indices = read_pairs(pairs, subsets.problem, recasting)
        judge = judge_for(policy, case, budget)
        attempt = fix_pairs(subsets, indices, frequencies, limits, candidates, judge)
    else:
        least = DEFAULT_MIN_SUCCESS_RATE if min_success_rate is None else min_success_rate
        if stages:
            read = read_stages(stages, subsets.problem, recasting)
            subset = cascade_subset(subsets, read, least, bool(partial_stages))
        else:
            subset = by_success_rate(subsets, least)
        if subset is None:
            attempt = None
        elif is_tested:
            attempt = tested(subset, candidates, judge_for(policy, case, budget), math.inf, budget)
        else:
            attempt = untested(subset, candidates, policy.work, budget)

    # The default strategy alone uses memory, and it gives a position where another finds nothing.
    default = None
    if case is not None and strategy != "auto" and (helped or attempt is None):
        default = decide_in_part(case, subsets)
        attempt = attempt and with_proof(attempt, default)
    plain = strategy in ("auto", "success_rate")
    answer = partial_answer(
        subsets, case, attempt, default or attempt, policy, plain, candidates, include, id
    )
    return answer if recasting is None else partial_fix_for_caller(answer, recasting)
