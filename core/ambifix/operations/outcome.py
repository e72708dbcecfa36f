"""What an attempt comes to in the caller's terms: the ambiguities, parameters and combinations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ambifix.acceptance.decision import Attempt
from ambifix.estimators import bie
from ambifix.estimators.decorrelation import Lattice
from ambifix.estimators.known_length import with_length
from ambifix.operations.callers_terms import (
    Combinations,
    ambiguities_given,
    float_parameters,
    in_callers_terms,
    mean_ambiguities,
    parameters_given,
    simplest_basis,
    unknown_ambiguities,
    with_known,
)
from ambifix.results.answers import BaselineVector, Parameters
from ambifix.types import FloatArray, IntArray


class Outcome(NamedTuple):
    ambiguities: FloatArray | IntArray
    parameters: Parameters | None
    # The values are those of each candidate, and then, if there is a fix, those of the fix.
    combinations: Combinations
    left_out: Sequence[int]
    baseline: BaselineVector | None = None
    covariance: FloatArray | None = None  # Of the ambiguities, if they are a mean.


def fixed_outcome(lattice: Lattice, attempt: Attempt, keeps_rows: bool) -> Outcome:
    problem = lattice.problem
    subset = attempt.subset
    integers = attempt.decision.integers
    rows = subset.rows
    values = np.concatenate((attempt.found.integers, integers[None]))
    shown = in_callers_terms(problem, rows, values)
    ambiguities, left_out = ambiguities_given(problem, subset, integers, shown)
    if rows is not None and not keeps_rows:
        rows, values = simplest_basis(rows, values)
        shown = shown if rows is subset.rows else in_callers_terms(problem, rows, values)
    if (known := problem.known) is not None:
        shown = with_known(shown, known, rows)

    parameters = parameters_given(lattice, subset, integers)
    baseline = None
    if parameters is not None and problem.parameters is not None:
        parameters, baseline = with_length(parameters, problem.parameters)
    return Outcome(ambiguities, parameters, shown, left_out, baseline)


def float_outcome(lattice: Lattice, attempt: Attempt) -> Outcome:
    problem = lattice.problem
    shown = _candidates_of(lattice, attempt)
    left_out = unknown_ambiguities(problem)
    return Outcome(problem.given.ambiguities, float_parameters(problem), shown, left_out)


def mean_outcome(lattice: Lattice, attempt: Attempt, moments: bie.Moments) -> Outcome:
    ambiguities, covariance = mean_ambiguities(lattice, moments)
    parameters = bie.parameters_of(lattice, moments)
    shown = _candidates_of(lattice, attempt)
    return Outcome(ambiguities, parameters, shown, (), covariance=covariance)


def _candidates_of(lattice: Lattice, attempt: Attempt) -> Combinations:
    rows = attempt.subset.rows
    shown = in_callers_terms(lattice.problem, rows, attempt.found.integers)
    if (known := lattice.problem.known) is not None and attempt.subset.lattice.n == lattice.n:
        return with_known(shown, known, rows)
    return shown
