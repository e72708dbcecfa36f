"""The default test, `auto`: what `numerics.resolve` needs of a request, and what it returns."""

import math
import struct
import zlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ambifix.labels import at_master, find_named, parse_ends, station_of
from ambifix.lattice import NO_STEPS, Candidates, Lattice, Subset, decorrelate, deepened
from ambifix.layout import LARGEST_CACHED
from ambifix.least_squares import search, seed_with_length
from ambifix.numerics import priors
from ambifix.numerics.hold import HEADER, NEW, NODE, PriorState, is_possible_hold, recall
from ambifix.numerics.known_length import NO_LENGTH
from ambifix.numerics.likelihood import Basis, median_below
from ambifix.numerics.priors import SHARE_OF_SUBSETS, risk_limit
from ambifix.numerics.protection import Place
from ambifix.numerics.resolve import Criteria, Floats, Part, resolve
from ambifix.numerics.signals import END, NO_KEY, SIGNAL, Signals, form_signals
from ambifix.numerics.success import UNOBSERVED_VARIANCE, Strength
from ambifix.outcome import (
    WRONG_LENGTH,
    Decision,
    Fix,
    check_model,
    describe_fit,
    name_reason,
    nothing_tried,
)
from ambifix.policy import Policy
from ambifix.problem import NO_PARAMETERS, Problem, plain_problem
from ambifix.repairs import LOOKS_HELD, looks_held, without_unproven
from ambifix.results.answers import Notice
from ambifix.runtime.budget import Budget, allowance, expired, has_time_for, reserve
from ambifix.runtime.memo import memoize
from ambifix.schema import DecisionRequest
from ambifix.state import (
    BLANK_MEMORY,
    NO_FILTER,
    Memory,
    UnusableError,
    check_labels,
    forgotten,
    read_memory,
)
from ambifix.toolbox.thresholds import outcome_probabilities
from ambifix.types import IntArray, RecordArray

_NO_ROWS = np.empty((0, 0), np.int64)
_NO_DELAYS = np.empty(0)
_NO_INDICES = np.empty(0, np.int64)
_NO_STATE = PriorState(np.empty(0, HEADER), np.empty(0, NODE), _NO_INDICES, math.nan, 0)
_RATE = struct.Struct("d")
# About how many hypotheses add to the parameters' covariance.
_PARTS_OF_A_POSITION = 200
_FEWEST_SAMPLES, _MOST_SAMPLES, _RIVALS_SUMMED = 20, 4000, 8


class Evidence(NamedTuple):
    """All that the default test weighs beside the floats."""

    signals: Signals
    state: PriorState
    least_risk: float = 0.0  # That of the integers which the engine holds.
    is_independent: bool = True  # False if the engine has tied floats to integers,
    looks_held: bool = False  # and whether it did so without saying it.


def read_evidence(
    problem: Problem, request: DecisionRequest, slipped: Sequence[int], failure_rate: float
) -> tuple[Problem, Evidence]:
    """The evidence in a request of floats, and the problem as far as it can be trusted."""
    given = problem.given
    signals = find_signals(problem)
    notices: tuple[Notice, ...] = ()
    state = _NO_STATE
    if request.memory is not None:
        memory, notices = _open_memory(request.memory, check_labels(given.labels))
        indices = np.array(slipped, np.int64) if slipped else _NO_INDICES
        time_s = math.nan if request.time_s is None else request.time_s
        numbers = given.ambiguities.tobytes() + given.covariance.diagonal().tobytes()
        question = zlib.crc32(numbers + _RATE.pack(failure_rate))
        state = PriorState(memory.header, memory.nodes, indices, time_s, question)

    evidence = Evidence(signals, state)
    held: Sequence[int] = ()
    if request.held:
        held, unmatched = find_named(request.held, "held", given.labels, problem.n_given)
        notices += unmatched
    if held:
        past = recall(state, signals, priors.OF_AN_ENGINE.settings)
        problem, least_risk = without_unproven(problem, held, signals, past)
        evidence = evidence._replace(least_risk=least_risk, is_independent=False)
    elif given.are_all_whole or looks_held(problem):
        evidence = evidence._replace(is_independent=False, looks_held=True)
        if request.held or not given.are_all_whole:  # Otherwise it has its warning already.
            notices += (LOOKS_HELD,)
    if notices:
        problem = problem._replace(notices=problem.notices + notices)
    return problem, evidence


def _open_memory(text: str, labels: Sequence[str]) -> tuple[Memory, tuple[Notice, ...]]:
    if not text:
        return BLANK_MEMORY, ()
    try:
        memory = read_memory(text, labels)
        if not is_possible_hold(memory.header, memory.nodes):
            raise UnusableError("holds impossible values")
        if len(memory.filter):
            raise UnusableError("is from track, which has its own floats")
    except UnusableError as cause:
        return BLANK_MEMORY, (forgotten("memory_ignored", str(cause)),)
    return memory, ()


def find_signals(problem: Problem) -> Signals:
    """In a network, the master station's signals follow the others. Every baseline holds them."""
    given = problem.given
    n = len(given.ambiguities)
    rows = _NO_ROWS if problem.differences is None else problem.differences.rows
    groups = given.layout and given.layout.groups
    unknowns = n + len((problem.parameters or NO_PARAMETERS).values)
    reserve(unknowns, 2 * n if n <= LARGEST_CACHED else n)
    masters = None
    if given.labels is None:
        ends = np.zeros(n, END)
        ends["satellite"] = np.arange(n)
    else:
        parse = _parse_cached if n <= LARGEST_CACHED else _parse_labels
        ends, masters = parse(tuple(given.labels), groups)
    covariances = given.covariance, problem.covariance
    own = form_signals(ends, groups is None, False, rows, *covariances, _NO_DELAYS)
    if n > LARGEST_CACHED:
        reserve(unknowns, len(own.signals))
    if masters is None:
        return own

    master = form_signals(masters, False, True, rows, *covariances, _NO_DELAYS)
    reserve(unknowns, len(own.signals) + len(master.signals))
    for field in ("satellite", "band"):
        master.signals[field] += own.signals[field].max() + 1
    design = np.hstack([own.design, master.design])
    callers = np.hstack([own.callers, master.callers])
    signals = np.hstack([own.signals, master.signals], dtype=SIGNAL)
    return Signals(design, callers, signals, own.centring)


def _parse_labels(
    labels: tuple[str, ...], groups: tuple[str | int | None, ...] | None
) -> tuple[RecordArray, RecordArray | None]:
    """The labels as END records, and in a network the same at the master station."""
    is_grouped = [group is not None for group in groups or [None] * len(labels)]

    def ends(names: Iterable[str]) -> RecordArray:
        return np.frombuffer(bytearray().join(map(parse_ends, names, is_grouped)), END)

    is_network = len(set(map(station_of, labels))) > 1
    return ends(labels), ends(map(at_master, labels)) if is_network else None


_parse_cached = memoize(_parse_labels)


def decide_in_part(lattice: Lattice, evidence: Evidence, policy: Policy, budget: Budget) -> Fix:
    """Fix all the ambiguities if they pass, and otherwise the best part that does."""
    reduced = _reduce_well(lattice, evidence.signals, policy, budget)
    searched = reduced if lattice.reduced else lattice
    found = searched.first_search
    if found is None or not found.complete:
        with allowance(budget, policy.work / 4):
            found = search(searched, max(policy.candidates, 2), budget)
    if not found.complete:
        # In a network, proving the second best can take far longer than the posterior's own walk,
        # which is what validates the fix.
        found = Candidates(found.integers[:1], found.norms[:1], not expired(budget))
    whole = Subset(searched)
    return _decide(lattice, whole, reduced, found, evidence, policy, budget, may_split=True)


def decide_on_subset(
    lattice: Lattice,
    subset: Subset,
    evidence: Evidence,
    policy: Policy,
    budget: Budget,
    proposed: IntArray | None = None,
) -> Fix:
    """Judge all the best integers of a subset, or those that are `proposed` in their place."""
    found = search(subset.lattice, max(policy.candidates, 2), budget)
    if subset.rows is None:
        reduced = _reduce_well(lattice, evidence.signals, policy, budget)
        return _decide(lattice, subset, reduced, found, evidence, policy, budget, proposed=proposed)

    noise = _measure_noise(lattice, evidence, policy, budget)
    own, own_evidence = _narrow_to(subset, lattice, evidence)
    reduced = _reduce_well(own, own_evidence.signals, policy, budget)
    fix = _decide(own, subset, reduced, found, own_evidence, policy, budget, False, proposed, noise)
    parameters = lattice.problem.parameters or NO_PARAMETERS
    if len(evidence.state.header) or not evidence.is_independent or parameters.known_length:
        # Memory and a known length bear on all the ambiguities, and not on a subset by itself.
        return _add_proof(fix, decide_in_part(lattice, evidence, policy, budget))
    return fix


def choose_fix(
    lattice: Lattice, evidence: Evidence, policy: Policy, budget: Budget
) -> tuple[Lattice, Fix]:
    """As `decide_in_part`, and once more without a known length that the floats overrule."""
    fix = decide_in_part(lattice, evidence, policy, budget)
    if overrules_length(fix):
        lattice = without_length(lattice)
        fix = decide_in_part(lattice, evidence, policy, budget)
    return lattice, fix


def overrules_length(fix: Fix) -> bool:
    """Whether the floats make a known length likelier wrong than right."""
    resolution = fix.decision.resolution
    return resolution is not None and resolution.length_doubt > 0.5


def without_length(lattice: Lattice) -> Lattice:
    """The lattice to decide on again, with a warning."""
    problem = lattice.problem
    parameters = problem.parameters and problem.parameters._replace(known_length=None)
    notices = (*problem.notices, WRONG_LENGTH)
    return lattice._replace(problem=problem._replace(parameters=parameters, notices=notices))


def decide_on_nothing(lattice: Lattice, evidence: Evidence, policy: Policy, budget: Budget) -> Fix:
    """A strategy has found no subset. There is still a position to give, and a memory."""
    own = decide_in_part(lattice, evidence, policy, budget).decision
    nothing = nothing_tried(lattice)
    decision = nothing.decision._replace(resolution=own.resolution, memory=own.memory)
    return nothing._replace(decision=decision)


def _reduce_well(lattice: Lattice, signals: Signals, policy: Policy, budget: Budget) -> Lattice:
    """The posterior lists its vectors in a well-reduced lattice, whatever the caller asked for."""
    if lattice.reduced:
        return deepened(lattice, policy.failure_rate, policy.work / 8, budget)
    problem = plain_problem(lattice.problem.floats, lattice.problem.covariance)
    return decorrelate(problem, budget, first_steps=signals.centring)


def _narrow_to(subset: Subset, whole: Lattice, evidence: Evidence) -> tuple[Lattice, Evidence]:
    """A strategy's subset as a problem with the whole one's parameters, and with no memory."""
    rows = subset.rows
    assert rows is not None
    parameters = whole.problem.parameters and whole.problem.parameters.combine(rows)
    problem = subset.lattice.problem._replace(parameters=parameters)
    design = rows.astype(np.float64) @ evidence.signals.design
    signals = evidence.signals._replace(design=design, centring=NO_STEPS)
    lattice = subset.lattice._replace(problem=problem, fixed_covariance=whole.fixed_covariance)
    return lattice, evidence._replace(signals=signals, state=_NO_STATE)


def _measure_noise(lattice: Lattice, evidence: Evidence, policy: Policy, budget: Budget) -> float:
    """The stated noise of the whole problem, which a subset's own variances would not show."""
    signals = evidence.signals
    if not has_time_for(budget, lattice.n**2 * len(signals.signals)):
        return 0.0
    reduced = _reduce_well(lattice, signals, policy, budget)
    precisions = (reduced.whiten(reduced.forward(signals.design.T)) ** 2).sum(axis=1)
    with np.errstate(divide="ignore"):
        return median_below(1 / precisions, UNOBSERVED_VARIANCE)


def _decide(
    lattice: Lattice,
    subset: Subset,
    reduced: Lattice,
    found: Candidates,
    evidence: Evidence,
    policy: Policy,
    budget: Budget,
    may_split: bool = False,
    proposed: IntArray | None = None,
    whole_noise: float = 0.0,
) -> Fix:
    """`lattice` has the problem and its parameters, and the `found` candidates are the subset's."""
    problem = lattice.problem
    signals = evidence.signals
    parameters = problem.parameters or NO_PARAMETERS
    n, m = signals.design.shape
    if not has_time_for(budget, n * n * m + _PARTS_OF_A_POSITION * len(parameters.values) ** 2):
        return Fix(subset, found, _give_up(lattice, found, evidence, policy))

    values, covariance, cross, axes, known, *_ = parameters
    own_noise = lattice.fixed_covariance
    if (metres := parameters.metres) is not None:
        values = values * metres
        cross = cross * metres[:, None]
        covariance = covariance * np.outer(metres, metres)
        own_noise = own_noise * np.outer(metres, metres)
    seeds = found.integers[:1]
    if known is not None:
        near = seed_with_length(lattice if subset.rows is None else subset.lattice, budget)
        seeds = np.vstack([seeds, near])
    if proposed is not None and (proposed == seeds[0]).all():
        proposed = None
    is_proven = len(found.norms) > 1
    criteria = Criteria(
        risk_limit(policy.failure_rate),
        policy.failure_rate * SHARE_OF_SUBSETS,
        policy.integrity_risk,
        evidence.least_risk,
        may_split,
        evidence.is_independent,
        lattice.complete and found.complete,
        is_proven,
        max(policy.candidates, 2),
        policy.work / 16,
        whole_noise,
    )
    resolution = resolve(
        Floats(problem.floats, problem.covariance, cross, covariance, known or NO_LENGTH),
        Basis(
            reduced.table,
            reduced.steps,
            problem.floats + problem.whole_cycles,
            reduced.observed or n,
        ),
        signals,
        Place(values, own_noise, axes, parameters.frame),
        seeds,
        found.norms[0],
        _NO_ROWS if proposed is None else proposed[None].copy(),
        evidence.state,
        criteria,
        priors.OF_AN_ENGINE.scales,
        priors.OF_AN_ENGINE.settings,
        budget,
    )

    part = resolution.part
    if part is not None:
        lattice = _form_part(part, resolution.strength)
        subset = Subset(lattice, part.rows)
        found = Candidates(part.integers, part.norms.tolist(), True)
    check = describe_fit(found.norms[0], lattice.n, resolution.p_value)
    is_complete = resolution.is_complete and (is_proven or resolution.is_accepted)
    is_strong = lattice.bootstrapped_failure <= policy.failure_rate
    reason = name_reason(is_complete, resolution.is_accepted, check.consistent, is_strong)
    if is_complete and proposed is not None:
        reason = "candidate_not_best"
    memory = None
    if len(evidence.state.header):
        memory = Memory(resolution.header, resolution.nodes, NO_FILTER)
    decision = Decision(
        reason,
        found.integers[0] if proposed is None else proposed,
        "auto",
        "probability",
        1 - resolution.risk,
        1 - resolution.limit,
        check,
        None,
        resolution,
        memory,
    )
    return Fix(subset, found, decision)


def _form_part(part: Part, strength: Strength) -> Lattice:
    problem = plain_problem(part.floats, part.covariance)
    gain, fixed_covariance = NO_PARAMETERS.cross_covariance, NO_PARAMETERS.covariance
    size = len(part.rows)
    return Lattice(
        problem, size, part.table, part.steps, True, True, *strength, gain, fixed_covariance, None
    )


def _give_up(lattice: Lattice, found: Candidates, evidence: Evidence, policy: Policy) -> Decision:
    """There is no time to weigh anything. The memory only loses what has slipped or set."""
    memory = None
    if len(evidence.state.header):
        held = recall(evidence.state, evidence.signals, priors.OF_AN_ENGINE.settings)
        is_known = (held.nodes["variance"] != NEW) & (held.nodes["key"] != NO_KEY)
        held.header["model_weights"] = 0
        memory = Memory(held.header, held.nodes[is_known], NO_FILTER)
    return Decision(
        "time_limit",
        found.integers[0],
        test="auto",
        statistic_of="probability",
        statistic=0.0,
        threshold=1 - risk_limit(policy.failure_rate),
        model_check=check_model(lattice, found),
        memory=memory,
    )


def _add_proof(fix: Fix, proof: Fix) -> Fix:
    """The `fix` with the decision of the `proof`, if that determines all its combinations."""
    fix = fix._replace(decision=fix.decision._replace(memory=proof.decision.memory))
    if not proof.decision.accepted or not fix.decision.complete:
        return fix
    proven = proof.subset.combinations.T.astype(np.float64)
    wanted = fix.subset.combinations.T.astype(np.float64)
    weights = np.linalg.lstsq(proven, wanted)[0]
    if np.abs(proven @ weights - wanted).max() > 1e-6:
        return fix
    best = fix.found.integers[0]
    if np.abs(proof.decision.integers @ weights - best).max() > 1e-3:
        return fix.with_reason("candidate_not_best")
    return fix._replace(decision=proof.decision._replace(integers=best))


def add_rates(
    fix: Fix, lattice: Lattice, evidence: Evidence, policy: Policy, budget: Budget
) -> Fix:
    """The fix with the test's rates on its subset, for floats drawn from the stated covariance.

    Failures are too rare to count, so each accepted sample adds its exact chance of failing.
    """
    decision = fix.decision
    if decision.threshold is None or not decision.complete:
        return fix
    noise = 0.0
    evidence = evidence._replace(state=_NO_STATE)
    if fix.subset.rows is not None:
        noise = _measure_noise(lattice, evidence, policy, budget)
        lattice, evidence = _narrow_to(fix.subset, lattice, evidence)
    covariance = lattice.problem.covariance
    parameters = lattice.problem.parameters
    parameters = parameters and parameters._replace(known_length=None)
    n = lattice.n
    count = int(min(max(policy.work / (8000 + 30 * n * n), _FEWEST_SAMPLES), _MOST_SAMPLES))
    stated = decorrelate(plain_problem(np.zeros(n), covariance), budget)
    root = stated.backward((stated.lower * np.sqrt(stated.variances)).T)

    rng = np.random.default_rng(policy.seed)
    success = failure = 0.0
    for _ in range(count):
        problem = plain_problem(rng.standard_normal(n) @ root % 1, covariance, parameters)
        drawn = decorrelate(problem, budget, candidates=_RIVALS_SUMMED)
        found = search(drawn, _RIVALS_SUMMED, budget)
        reduced = _reduce_well(drawn, evidence.signals, policy, budget)
        own = _decide(
            drawn, Subset(drawn), reduced, found, evidence, policy, budget, whole_noise=noise
        )
        if expired(budget):
            return fix.with_reason("time_limit")
        if (own.decision.statistic or 0.0) >= decision.threshold:
            odds = sum(math.exp((found.norms[0] - norm) / 2) for norm in found.norms[1:])
            success += 1 / (1 + odds)
            failure += odds / (1 + odds)
    rates = outcome_probabilities(success / count, failure / count)
    return fix._replace(decision=decision._replace(rates=rates))
