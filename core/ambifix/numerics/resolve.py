"""The default decision, from decorrelated floats to the fix, the position and the next memory.

`validate` and `par` call `resolve` with the caller's floats, and `follow_epoch` calls it with the
filter's. Its stages are the sections of docs/model.md. It calls `weigh` itself and not through a
helper, since Numba optimises a kernel's code again for every caller above it.
"""

from typing import NamedTuple

import numpy as np

from ambifix.numerics.combinations import (
    combined_columns,
    condition_parameters,
    project_problem,
    relate,
)
from ambifix.numerics.decorrelation import first_search_work
from ambifix.numerics.faults import Posterior, Risks, copy_records, floor_tail_mass, sum_risks
from ambifix.numerics.hold import (
    Anticipation,
    Comparison,
    HeldIntegers,
    PriorState,
    anticipate,
    learn,
    note_epoch,
    note_ionosphere,
    recall,
    remember,
    weigh_proven,
)
from ambifix.numerics.known_length import (
    KnownLength,
    constrain,
    loosen,
    make_sphere,
    search_sphere,
    weigh_length,
)
from ambifix.numerics.lattice import (
    DONE,
    VARIANCES,
    factor_and_reduce,
    solve,
    take_offsets,
    whitened_residuals,
)
from ambifix.numerics.likelihood import NO_SATELLITE, Basis, Likelihood, compute_likelihood
from ambifix.numerics.posterior import Prior, decorrelate_integers, weigh
from ambifix.numerics.priors import MODELS, REGIMES, STATED, USUAL, Choosing, Priors
from ambifix.numerics.protection import NO_LEVELS, Levels, Place, compute_mixture, locate
from ambifix.numerics.signals import Signals
from ambifix.numerics.subsets import Goal, Selection, no_selection, select, weight_against
from ambifix.numerics.success import (
    Strength,
    count_observed,
    count_within,
    log_density_of_truth,
    misfit_probability,
    risk_of_weak,
    strength,
)
from ambifix.numerics.suspects import blame, observed_combinations
from ambifix.runtime.borrowing import borrowed
from ambifix.runtime.clock import ALLOWANCE, is_late, restrict
from ambifix.runtime.jit import YES, kernel, stage, subroutine
from ambifix.types import FloatArray, IntArray, RecordArray

# Where every sigma is over a cycle, no fit may pass for evidence: this much stays unlisted.
_NOTHING_OBSERVED = 0.999
# A chance fit may raise the risk to this many times the limit, which is enough to forbid the fix.
_MOST_BY_CHANCE = 1.2
# A fix leaves a known length less doubt than this only if it is precise, and agrees within a sigma.
_BORNE_OUT = 0.02


class Floats(NamedTuple):
    """The float solution of some unknown integers. The position is in metres."""

    fractions: FloatArray
    covariance: FloatArray
    cross: FloatArray  # The parameters' covariance with the ambiguities,
    parameter_covariance: FloatArray  # and their own.
    known: KnownLength


class Criteria(NamedTuple):
    limit: float  # The highest risk that a fix may have.
    aim: float  # The risk that a subset is cut down to.
    integrity_risk: float
    least_risk: float  # No fix is surer than the proof of the integers that the engine holds.
    may_split: bool  # Whether a subset may be fixed.
    is_independent: bool  # Whether the floats may use and prove the integers of other epochs.
    is_complete: bool  # Whether the decorrelation and the search kept the time limit.
    is_proven: bool  # Whether the first seed is sure to be the best candidate.
    candidates: int  # How many a subset's search lists,
    work: float  # and what it may spend.
    whole_noise: float  # If the floats are a subset of a problem, that one's noise. Otherwise 0.


class Part(NamedTuple):
    """A subset that passed, as a problem of its own. It has no rows if none did."""

    rows: IntArray
    floats: FloatArray
    covariance: FloatArray
    table: FloatArray
    steps: IntArray
    integers: IntArray  # Its candidates, of which the first is the fix.
    norms: FloatArray
    risk: float
    limit: float  # The one that it had to meet.


class Resolution(NamedTuple):
    is_accepted: bool
    is_complete: bool  # False if the time ran out.
    risk: float  # Of the integers that were judged.
    least_risk: float  # The same after a fix, and otherwise that of the likeliest integers.
    limit: float
    p_value: float  # Of the misfit of the best candidate.
    tail_mass: float
    length_doubt: float  # The probability that a known length is wrong.
    part: Part | None
    strength: Strength  # Of the part.
    centre: FloatArray  # The fixed parameters less the float ones. It is empty without a fix.
    mean: FloatArray  # Of the parameters, over all the hypotheses.
    covariance: FloatArray
    levels: Levels
    blamed: IntArray
    observed_rows: IntArray
    header: RecordArray  # The next memory.
    nodes: RecordArray
    lapse: int  # Why the last memory was not used,
    elapsed: float  # and its age.


@kernel
def resolve(
    floats: Floats,
    basis: Basis,
    signals: Signals,
    place: Place,
    seeds: IntArray,
    norm: float,
    proposed: IntArray,
    state: PriorState,
    criteria: Criteria,
    scales: RecordArray,
    settings: RecordArray,
    budget: FloatArray,
) -> Resolution:
    """Decide on the first of the `seeds`, whose squared `norm` is the least, or on a part of it.

    `proposed` has one row of other integers to be judged in its place, or no row. `scales` and
    `settings` are those of the `Priors`.
    """
    floats = borrowed(floats)
    basis = borrowed(basis)
    signals = borrowed(signals)
    place = borrowed(place)
    state = borrowed(state)
    budget = borrowed(budget)
    priors: Priors = settings[0]
    errors = priors.errors
    effort = priors.effort
    choosing = priors.choosing
    remembering = priors.remembering

    # The error models (section 2), and what the earlier epochs expect (section 5).
    likelihood = compute_likelihood(
        basis.table,
        basis.steps,
        floats.covariance,
        floats.cross,
        place.axes,
        signals.design,
        signals.signals,
        criteria.whole_noise,
        errors,
    )
    if criteria.whole_noise > 0:
        _leave_the_rest_float(likelihood.explained, floats.parameter_covariance, place.own_noise)
    held = recall(state, signals, settings)
    has_memory = len(state.header) > 0
    if has_memory and criteria.is_independent:
        expected = anticipate(basis, signals.design, likelihood, held, scales, remembering)
    else:
        expected = _expect_nothing(scales)

    # The posterior of all the observed ambiguities (sections 3 and 4).
    points = decorrelate_integers(basis.table, basis.steps, seeds)
    by_fit = weigh(likelihood, points, basis.observed, expected.prior, errors, effort, budget)
    whole, comparison, length_doubt = _add_evidence(
        by_fit, likelihood, place, floats.known, held, expected.proven, criteria, priors
    )

    # The decision on all of them (section 6).
    risks = sum_risks(whole.hypotheses)
    weak_risk = _risk_of_unobserved(basis, seeds)
    whole_risk = max(_either(risks.first, weak_risk), held.whole_risk)
    is_complete = criteria.is_complete and not is_late(budget)
    is_accepted = is_complete and whole_risk <= criteria.limit and len(proposed) == 0
    risk = least_risk = whole_risk
    if len(proposed):
        risk = least_risk = _either(_risk_of(proposed, basis, whole), weak_risk)
    elif not is_accepted and not criteria.may_split:
        whole_risk = least_risk = max(_either(risks.likeliest, weak_risk), held.whole_risk)

    # The choice of a subset (section 7).
    posterior = whole
    selection = no_selection()
    part = _no_part()
    if criteria.may_split and is_complete and count_observed(basis.table[VARIANCES]) > 0:
        if not is_accepted:
            least_risk = max(risks.likeliest, held.answer_risk)
        # An unfinished search may have missed the best integers, so its residuals show no scale.
        scale = whole.fit if criteria.is_proven else 1.0
        size = basis.observed
        for goal, weakness in _list_goals(is_accepted, risks, len(place.axes), criteria, choosing):
            if weakness > 0:
                size = _precise_size(basis.table[VARIANCES], size, weakness, scale, choosing)
                if size == 0 or is_late(budget):
                    break
                narrow = weigh(likelihood, points, size, expected.prior, errors, effort, budget)
                posterior, _, _ = _add_evidence(
                    narrow, likelihood, place, floats.known, held, expected.proven, criteria, priors
                )
            if posterior.hypotheses[-1].weight > goal.limit:  # No subset is rid of the tail's mass.
                continue
            selection = select(basis, likelihood, posterior, place, goal, choosing)
            part_risk = max(selection.risk, held.answer_risk)
            if weakness > 0 and len(selection.values):
                part_risk = max(part_risk, weight_against(basis, whole, selection))
            part = _search_part(floats, place, selection, part_risk, goal, criteria, budget)
            if len(part.rows):
                break

    limit = criteria.limit
    table, steps, integers, cross = basis.table, basis.steps, seeds, floats.cross
    if len(part.rows):
        is_accepted = True
        risk = least_risk = part.risk
        limit = part.limit
        norm = part.norms[0]
        table, steps, integers = part.table, part.steps, part.integers
        cross = combined_columns(part.rows, floats.cross)
    else:
        posterior = whole
        selection = _select_all(whole, risks) if is_accepted else no_selection()

    # The position and its levels (section 8).
    centre = mean = np.empty(0)
    covariance = np.empty((0, 0))
    levels = NO_LEVELS
    if len(place.values):
        if is_accepted:
            centre = _fixed_shift(table, steps, integers[0], cross, floats, place)
        mean, covariance, levels = locate(
            likelihood, posterior, place, centre, criteria.integrity_risk, priors.bounding
        )
        if is_accepted and floats.known.length > 0:
            mean, covariance, levels = _move_to_length(
                mean, covariance, levels, place, floats.known
            )

    # What the next epoch gets (section 5).
    nodes = held.nodes
    if has_memory:
        answer_risk = least_risk if criteria.may_split else 0.0
        note_epoch(held.header[0], state, by_fit.hypotheses, whole_risk, answer_risk)
        if floats.known.length == 0 or (is_accepted and length_doubt < _BORNE_OUT):
            held.header[0].proven_length = floats.known.length
        if criteria.is_independent:
            held.header[0].fit = by_fit.fit
            note_ionosphere(held.header[0], likelihood, by_fit)
        else:
            selection = no_selection()
        if expected.is_new:
            noise = likelihood.noise / errors.typical_noise
            learn(held.header, by_fit, noise, remembering.most_experience)
        variances = likelihood.variances
        nodes = remember(basis, signals, variances, held, comparison, selection, remembering)

    return Resolution(
        is_accepted,
        is_complete,
        risk,
        least_risk,
        limit,
        misfit_probability(table, steps, integers, norm),
        posterior.hypotheses[-1].weight,
        length_doubt,
        part if len(part.rows) else None,
        strength(table[VARIANCES]),
        centre,
        mean,
        covariance,
        levels,
        blame(likelihood, whole, signals.callers, criteria.limit),
        observed_combinations(basis.table, basis.steps),
        held.header,
        nodes,
        held.lapse,
        held.elapsed,
    )


@subroutine
def _leave_the_rest_float(
    explained: FloatArray, parameter_covariance: FloatArray, own_noise: FloatArray
) -> None:
    """Add to each model the part of the parameters' covariance that is due to the other floats."""
    for a in range(len(own_noise)):
        for b in range(len(own_noise)):
            stated = 0.5 * (parameter_covariance[a, b] + parameter_covariance[b, a])
            rest = stated - own_noise[a, b] - explained[STATED, a, b]
            for model in range(MODELS):
                explained[model, a, b] += rest


@subroutine
def _expect_nothing(scales: RecordArray) -> Anticipation:
    shares = np.zeros(REGIMES)
    shares[USUAL] = 1.0
    return Anticipation(Prior(scales, shares), np.empty(0), False)


@stage
def _add_evidence(
    by_fit: Posterior,
    likelihood: Likelihood,
    place: Place,
    known: KnownLength,
    held: HeldIntegers,
    proven: FloatArray,
    criteria: Criteria,
    priors: Priors,
) -> tuple[Posterior, Comparison, float]:
    """The posterior with a known length, the chance of a lucky fit and the proven integers.

    Also returns the probability that the known length is wrong.
    """
    likelihood = borrowed(likelihood)
    held = borrowed(held)
    hypotheses = copy_records(by_fit.hypotheses)
    chance_fit = by_fit.chance_fit
    length_doubt = 0.0
    if known.length > 0:
        mixture = compute_mixture(likelihood, by_fit, place, 0.0, priors.bounding)
        is_proven = held.header[0].proven_length == known.length
        change, length_doubt = weigh_length(
            hypotheses, mixture, place, loosen(known), is_proven, priors.errors
        )
        chance_fit *= change

    least = max(min(chance_fit, _MOST_BY_CHANCE * criteria.limit), criteria.least_risk)
    if count_observed(likelihood.tables[STATED, VARIANCES]) == 0:
        least = _NOTHING_OBSERVED
    floor_tail_mass(hypotheses, least)

    comparison = Comparison(NO_SATELLITE, 1.0)
    if len(proven) and held.least_risk < 1:
        comparison = weigh_proven(
            hypotheses,
            by_fit.vectors,
            likelihood.directions,
            likelihood.signals,
            proven,
            held.nodes,
            held.least_risk,
            priors.remembering,
        )
    _, vectors, residuals, tail_mass, parts, chance_fit, fit = by_fit
    return (
        Posterior(hypotheses, vectors, residuals, tail_mass, parts, chance_fit, fit),
        comparison,
        length_doubt,
    )


@subroutine
def _either(one: float, other: float) -> float:
    """The probability that at least one of two independent events occurs."""
    return one + other - one * other


@subroutine
def _risk_of_unobserved(basis: Basis, seeds: IntArray) -> float:
    """The posterior leaves out the ambiguities that are barely observed. This is their risk."""
    variances = basis.table[VARIANCES]
    observed = count_observed(variances)
    if observed == len(variances):
        return 0.0
    residuals = whitened_residuals(basis.table, basis.steps, seeds[:1])[0]
    return risk_of_weak(variances[observed:], residuals[observed:])


@subroutine
def _risk_of(proposed: IntArray, basis: Basis, posterior: Posterior) -> float:
    point = decorrelate_integers(basis.table, basis.steps, proposed)[0]
    risk = 1.0
    for each in posterior.hypotheses[:-1]:
        agrees = each.stands
        for k, value in enumerate(posterior.vectors[each.vector]):
            agrees &= value == point[k]
        if agrees:
            risk -= each.weight
    return max(risk, 0.0)


@subroutine
def _list_goals(
    is_accepted: bool, risks: Risks, axis_count: int, criteria: Criteria, choosing: Choosing
) -> list[tuple[Goal, float]]:
    """The subsets to try in turn: each goal with the weakness of its ambiguities, or 0 for all."""
    has_position = axis_count > 0
    # Without a position to serve, a subset is never worth more risk than its aim.
    widest = Goal(criteria.aim, criteria.limit if has_position else criteria.aim, has_position)
    goals = [(widest, 0.0)]
    if is_accepted:
        # Between some receivers a fault is far commoner than its prior. So what one may have
        # spoilt is left out even of an accepted fix, if the position can spare it.
        if not (has_position and risks.of_faults > criteria.aim):
            goals.clear()
        return goals
    if risks.first <= criteria.limit:  # Only what is barely observed stood in the way.
        goals[0] = Goal(criteria.limit, criteria.limit, False), 0.0
        goals.append((widest, 0.0))
    # The posterior of the precise ambiguities has not seen the others, so it gets no higher limit.
    for weakness in choosing.weaknesses:
        goals.append((Goal(criteria.aim, criteria.aim, has_position), weakness))
    return goals


@subroutine
def _precise_size(
    variances: FloatArray, size: int, weakness: float, scale: float, choosing: Choosing
) -> int:
    """How many of the first `size` ambiguities to weigh next. It is 0 if they could not pass."""
    size = min(count_within(variances, scale, weakness), size - 1)
    return size if log_density_of_truth(variances[:size], scale) >= choosing.hopeless else 0


@subroutine
def _no_part() -> Part:
    integers = np.empty((0, 0), np.int64)
    vector = np.empty(0)
    matrix = np.empty((0, 0))
    return Part(integers, vector, matrix, matrix, integers, integers, vector, 1.0, 0.0)


@stage
def _search_part(
    floats: Floats,
    place: Place,
    selection: Selection,
    risk: float,
    goal: Goal,
    criteria: Criteria,
    budget: FloatArray,
) -> Part:
    """Accept a selection whose values are also its best candidate, which the answer shows."""
    rows = selection.combinations
    size = len(rows)
    if size == 0 or size == len(floats.fractions) or risk > goal.limit:
        return _no_part()
    own_floats = np.empty(size)
    covariance = np.empty((size, size))
    project_problem(rows, floats.fractions, floats.covariance, own_floats, covariance)
    table = np.empty((size + 4, size))
    status, steps = factor_and_reduce(
        take_offsets(own_floats, table), covariance, table, YES, budget
    )
    if status != DONE:
        return _no_part()

    work = first_search_work(size, YES) + criteria.work
    if floats.known.length > 0:
        cross = combined_columns(rows, floats.cross)
        gain = np.empty(cross.shape)
        own_noise = np.empty(place.own_noise.shape)
        relate(table, steps, floats.parameter_covariance, cross, gain, own_noise)
        sphere = make_sphere(place.values, gain, own_noise, place.axes, loosen(floats.known))
        outer = restrict(budget, work)
        integers, norms, is_proven = search_sphere(
            table, steps, sphere, criteria.candidates, budget
        )
        budget[ALLOWANCE] = outer
    else:
        integers = np.empty((criteria.candidates, size), np.int64)
        norms = np.empty(criteria.candidates)
        is_proven = solve(table, steps, work, integers, norms, budget) == DONE
    if len(norms) == 0 or is_late(budget):
        return _no_part()
    for k, value in enumerate(selection.values):
        if integers[0, k] != value:
            return _no_part()

    # In a network, proving the second best can take far longer than the posterior's own walk.
    shown = len(norms) if is_proven else 1
    limit = goal.limit if risk > goal.aim else goal.aim
    return Part(
        rows, own_floats, covariance, table, steps, integers[:shown], norms[:shown], risk, limit
    )


@subroutine
def _select_all(whole: Posterior, risks: Risks) -> Selection:
    rows, values, given_up, _, _, _ = no_selection()
    return Selection(rows, values, given_up, whole.vectors[0], risks.first, risks.alone)


@stage
def _fixed_shift(
    table: FloatArray,
    steps: IntArray,
    integers: IntArray,
    cross: FloatArray,
    floats: Floats,
    place: Place,
) -> FloatArray:
    """The parameters given these integers and any known length, less the float ones."""
    shift, covariance = condition_parameters(
        table, steps, integers, place.values, floats.parameter_covariance, cross
    )
    if floats.known.length > 0:
        shift, _ = constrain(shift, covariance, place.axes, floats.known)
    for a, value in enumerate(place.values):
        shift[a] -= value
    return shift


@subroutine
def _move_to_length(
    mean: FloatArray, covariance: FloatArray, levels: Levels, place: Place, known: KnownLength
) -> tuple[FloatArray, FloatArray, Levels]:
    """Give the mean the known length. The levels about it grow by as much as it moves."""
    moved, covariance = constrain(mean, covariance, place.axes, known)
    square = 0.0
    for axis in place.axes:
        square += (moved[axis] - mean[axis]) ** 2
    distance = np.sqrt(square)
    own, whole, horizontal, vertical = levels
    return moved, covariance, (own, whole + distance, horizontal + distance, vertical + distance)
