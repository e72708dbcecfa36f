"""An answer about a recast problem, put back into the caller's ambiguities."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambifix.estimators.subsets import product
from ambifix.inputs.recasting import Layout, Recasting, applied
from ambifix.operations.answer import candidates_of, left_out_of, naming
from ambifix.results.answers import (
    Candidate,
    Estimate,
    EstimateOfCombinations,
    PartialFix,
    Validation,
    ValidationOfCombinations,
)
from ambifix.results.record import widened
from ambifix.types import FloatArray, IntArray


class _Conditioned(NamedTuple):
    ambiguities: FloatArray | IntArray
    fixed: NDArray[np.bool_]  # For each: it, or its difference within its group, is now known.
    gain: FloatArray


def _tied(free: FloatArray, layout: Layout) -> NDArray[np.bool_]:
    """Which ambiguities are known, apart from their groups' biases. `free` projects on the rest.

    A member is, if its difference from another is fixed, or for GLONASS a combination of three.
    """
    lengths = free.diagonal()
    tied: NDArray[np.bool_] = lengths < 1e-9
    paired = (np.add.outer(lengths, lengths) - 2 * free < 1e-9).sum(axis=1) > 1
    for name, group in layout.members(len(free)).items():
        if name is not None:
            tied[group] = paired[group]
        if len(channels := layout.channels_of(group)) > 2:
            places = np.array(list(itertools.combinations(range(len(group)), 3)))
            triples, own = np.array(group)[places], np.array(channels)[places]
            weights = np.roll(own, 1, axis=1) - np.roll(own, 2, axis=1)
            blocks = free[triples[:, :, None], triples[:, None, :]]
            known = np.einsum("ti,tij,tj->t", weights, blocks, weights) < 1e-9
            tied[triples[known][weights[known] != 0]] = True
    return tied


def _conditioned(
    recasting: Recasting, combinations: IntArray, values: IntArray | FloatArray
) -> _Conditioned:
    """The caller's floats, given that `combinations` of the unknown integers have these values."""
    original, rows = recasting.original, recasting.rows
    rows = np.vstack([product(combinations, rows[recasting.unknown]), rows[~recasting.unknown]])
    weights, whole = rows[: len(values)].astype(np.float64), np.rint(original.ambiguities)
    fractions = original.ambiguities - whole
    misfit = weights @ fractions - (values - rows[: len(values)] @ whole.astype(np.int64))
    cross = original.symmetric_covariance() @ weights.T
    gain = np.linalg.solve(weights @ cross, cross.T).T.astype(np.float64) if cross.any() else cross
    fractions -= gain @ misfit

    # What the combinations leave free of an ambiguity is its column of this projector.
    basis = np.linalg.qr(rows.T.astype(np.float64))[0]
    free = np.eye(len(whole)) - basis @ basis.T
    determined, are_integers = free.diagonal() < 1e-9, values.dtype.kind == "i"
    if are_integers:
        # Combinations such as N1 + N2 and N1 − N2 can determine an ambiguity as a half.
        fractions = np.where(determined, np.rint(2 * fractions) / 2, fractions)
    ambiguities = whole + fractions
    if are_integers and determined.all() and not (fractions % 1).any():
        ambiguities = ambiguities.astype(np.int64)
    return _Conditioned(ambiguities, _tied(free, recasting.layout), gain)


def _with_known(recasting: Recasting, values: IntArray) -> IntArray:
    every = np.empty(len(recasting.own), np.int64)
    every[recasting.unknown], every[~recasting.unknown] = values, recasting.known_values
    return every


def _candidates(recasting: Recasting, candidates: tuple[Candidate, ...]) -> tuple[Candidate, ...]:
    rows = np.array([_with_known(recasting, each.ambiguities) for each in candidates])
    return candidates_of(rows, [each.squared_norm for each in candidates])


def estimate_for_caller(estimate: Estimate, recasting: Recasting) -> Estimate:
    identity = np.eye(len(estimate.ambiguities), dtype=np.int64)
    conditioned = _conditioned(recasting, identity, estimate.ambiguities)
    ambiguities, gain = conditioned.ambiguities, conditioned.gain
    candidates, spread = _candidates(recasting, estimate.candidates), None
    if estimate.covariance is not None:
        covariance = recasting.original.symmetric_covariance()
        cross = applied(recasting.rows, covariance)[:, recasting.unknown]
        spread = covariance - gain @ cross.T + gain @ estimate.covariance @ gain.T
    estimate = replace(estimate, ambiguities=ambiguities, covariance=spread, candidates=candidates)
    if not recasting.explicit:
        return estimate
    values = candidates[0].ambiguities if spread is None else None
    wider = widened(estimate, EstimateOfCombinations)
    return replace(wider, combinations=recasting.rows, values=values)


def validation_for_caller(validation: Validation, recasting: Recasting) -> Validation:
    ambiguities: FloatArray | IntArray = recasting.original.ambiguities
    values = None
    if validation.accepted:
        integers = validation.ambiguities.astype(np.int64)
        identity = np.eye(len(integers), dtype=np.int64)
        ambiguities = _conditioned(recasting, identity, integers).ambiguities
        values = _with_known(recasting, integers)
    candidates = _candidates(recasting, validation.candidates)
    validation = replace(validation, ambiguities=ambiguities, candidates=candidates)
    if not recasting.explicit:
        return validation
    wider = widened(validation, ValidationOfCombinations)
    return replace(wider, combinations=recasting.rows, values=values)


def partial_fix_for_caller(fix: PartialFix, recasting: Recasting) -> PartialFix:
    original, rows, unknown = recasting.original, recasting.rows, recasting.unknown
    conditioned = _conditioned(recasting, fix.combinations, fix.values)
    left_out = left_out_of(np.flatnonzero(~conditioned.fixed).tolist(), original.labels)
    warnings = tuple(each for each in fix.warnings if each.code != "left_out")
    if not fix.accepted:
        candidates = fix.candidates
        if candidates and len(candidates[0].ambiguities) == unknown.sum():
            candidates = _candidates(recasting, candidates)
        return replace(
            fix,
            ambiguities=original.ambiguities,
            candidates=candidates,
            combinations=rows[:0],
            left_out=left_out,
        )

    # Each known row goes where it would have been among the caller's own.
    combinations = np.vstack([product(fix.combinations, rows[unknown]), rows[~unknown]])
    first = np.flatnonzero(unknown)[(fix.combinations != 0).argmax(axis=1)]
    plain = np.count_nonzero(fix.combinations) == fix.n_fixed and not unknown.all()
    order = np.r_[first, np.flatnonzero(~unknown)].argsort() if plain else slice(None)

    def with_known(values: IntArray) -> IntArray:
        return np.concatenate([values, recasting.known_values])[order]

    rivals = np.array([with_known(each.ambiguities) for each in fix.candidates])
    return replace(
        fix,
        ambiguities=conditioned.ambiguities,
        candidates=candidates_of(rivals, [each.squared_norm for each in fix.candidates]),
        n_fixed=len(combinations),
        combinations=combinations[order],
        values=with_known(fix.values),
        left_out=left_out,
        warnings=(*warnings, naming(left_out)) if left_out else warnings,
    )
