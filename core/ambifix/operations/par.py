"""`ambifix.par`: fix what can be fixed."""

from collections.abc import Sequence
from typing import Annotated, Any

from ambifix.acceptance.policy import check_suits, make_policy
from ambifix.acceptance.recollection import Recollection
from ambifix.errors import ProblemError
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.inputs import fields
from ambifix.inputs.history import read_history
from ambifix.inputs.operation import operation_after
from ambifix.inputs.options import Choice, Flag, Number, Several
from ambifix.inputs.reading import read_problem
from ambifix.inputs.recasting import recast
from ambifix.inputs.spoilt import without_spoilt
from ambifix.inputs.strategies import Strategy, choose_strategy
from ambifix.operations.callers_terms import partial_fix_for_caller
from ambifix.operations.partial_answer import partial_answer
from ambifix.partial.by_success_rate import by_success_rate, settle
from ambifix.partial.cascade import cascade_subset, read_stages
from ambifix.partial.implied import with_proof
from ambifix.partial.ladder import fix_by_ladder
from ambifix.partial.qif import QIF_LIMITS, fix_pairs, read_pairs
from ambifix.partial.subset import Attempt, Subsets
from ambifix.partial.supported import fix_supported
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
    check_suits(policy, memory, known_length, partial=True)
    by_default = strategy == "auto" and policy.test == "auto"
    wanted = max(candidates, 2) if by_default and decorrelate else 0
    try:
        problem, recasting = recast(original, layout)
        space = Decorrelated(problem, budget, decorrelate, wanted)
    except ProblemError as refusal:
        if not (by_default and (layout := without_spoilt(original, layout, refusal, budget))):
            raise
        problem, recasting = recast(original, layout)
        space = Decorrelated(problem, budget, decorrelate, wanted)
    history = read_history(memory, time_s, slipped, problem, recasting)
    past = None if history is None else Recollection(history, problem)
    subsets = Subsets(problem, space, budget)

    first: Attempt | None = None
    if by_default:
        first, accepted = fix_supported(subsets, candidates, policy, past)
        attempt: Attempt | None = accepted or first
    elif strategy == "auto":
        attempt = fix_by_ladder(subsets, candidates, policy, budget)
    elif pairs is not None and frequencies is not None:
        attempt = fix_pairs(
            subsets,
            read_pairs(pairs, problem, recasting),
            frequencies,
            limits,
            candidates,
            policy,
            budget,
        )
    else:
        least = DEFAULT_MIN_SUCCESS_RATE if min_success_rate is None else min_success_rate
        if stages:
            read = read_stages(stages, problem, recasting)
            subset = cascade_subset(subsets, read, least, bool(partial_stages))
        else:
            subset = by_success_rate(subsets, least)
        testing = (test, failure_rate, threshold, penalties, integrity_risk) != (None,) * 5
        helped = memory is not None or known_length is not None
        attempt = None
        if subset is not None:
            attempt = settle(subsets, subset, candidates, policy, testing or helped, budget)
        if helped:
            proof = fix_supported(subsets, candidates, policy, past)[1]
            attempt = attempt and with_proof(attempt, proof)

    plain = strategy in ("auto", "success_rate")
    answer = partial_answer(
        subsets, first or attempt, attempt, policy, plain, candidates, include, past, id
    )
    return answer if recasting is None else partial_fix_for_caller(answer, recasting)
