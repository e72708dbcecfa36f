"""`ambifix.float_solution`: from observations to a problem."""

from typing import Any

import numpy as np

from ambifix import arrays
from ambifix.checking import operation
from ambifix.errors import ProblemError, mismatch, named
from ambifix.lattice import decorrelate
from ambifix.outcome import CUT_SHORT
from ambifix.problem import form_problem
from ambifix.reading import read_covariance_alone
from ambifix.results.answers import Notice
from ambifix.results.models import (
    FloatProblem,
    FloatResiduals,
    FloatSolution,
    ObservationTest,
    ProblemParameters,
)
from ambifix.runtime.blas import on_one_blas_thread
from ambifix.runtime.budget import check_limit, has_time_for, start_budget
from ambifix.toolbox.adjustment import RankDefectError, TestedFit, Weights
from ambifix.toolbox.bounds import bias_affected
from ambifix.toolbox.schema import FloatSolutionRequest
from ambifix.types import FloatArray, IntArray

_LARGEST = 1e30
_UNCORRELATED_SCALE = 8  # They need no m×m matrix, so a host takes this many more.


class _Observations:
    """y = Bb + Aa, with the parameters first."""

    def __init__(self, given: dict[str, Any]) -> None:
        def read(field: str, reader: Any, *sizes: int | None) -> FloatArray:
            return arrays.finite(reader(given[field], field, *sizes), field, _LARGEST)

        self.observations = read("observations", arrays.vector)
        m = len(self.observations)
        check_limit("ambiguities", m, "observations", _UNCORRELATED_SCALE)
        self.covariance = arrays.covariance_or_variances(
            given["observation_covariance"], "observation_covariance", m
        )
        designs = [read("ambiguity_design", arrays.matrix, m, None)]
        self.n = designs[0].shape[1]
        if given["parameter_design"] is not None:
            designs.insert(0, read("parameter_design", arrays.matrix, m, None))
        check_limit("ambiguities", sum(part.shape[1] for part in designs), "ambiguity_design")
        self.design = np.hstack(designs)
        self.p = self.design.shape[1] - self.n
        self.labels, self.observation_labels = given["labels"], given["observation_labels"]
        for field, size in (("labels", self.n), ("observation_labels", m)):
            if given[field] is not None and len(given[field]) != size:
                raise mismatch(field, f"has {len(given[field])} names, but {size} are needed.")

    def _unknown(self, k: int) -> str:
        return f"parameter {k}" if k < self.p else named("ambiguity", k - self.p, self.labels)

    def fit(self, used: IntArray, significance: float) -> TestedFit:
        weights = Weights(
            self.covariance[np.ix_(*[used] * self.covariance.ndim)],
            lambda i: named("observation", used[i], self.observation_labels),
        )
        try:
            return TestedFit(self.observations[used], self.design[used], weights, significance)
        except RankDefectError as defect:
            field = "parameter_design" if defect.column < self.p else "ambiguity_design"
            detail = (
                f"The model has a rank defect: {defect.describe(self._unknown)}. "
                "Drop or combine these unknowns, or add observations."
            )
            raise ProblemError("invalid_field", field, detail) from None

    def flops(self) -> float:
        m, unknowns = self.design.shape
        return float(8 * m * unknowns**2 + 2 * m * self.covariance.size)

    def problem(self, fit: TestedFit) -> FloatProblem:
        covariance, p = fit.adjustment.covariance(), self.p
        parameters = ProblemParameters(
            values=fit.estimate[:p],
            covariance=covariance[:p, :p],
            cross_covariance=covariance[:p, p:],
        )
        return FloatProblem(
            ambiguities=fit.estimate[p:],
            covariance=covariance[p:, p:],
            parameters=parameters if p else None,
            labels=self.labels,
        )

    def report(
        self, fit: TestedFit, used: IntArray, row: int, bias: float, rate: float = np.nan
    ) -> ObservationTest:
        """The test of one of the observations `used`, with its detectable `bias` and `rate`."""
        index, w = int(used[row]), float(fit.w[row])
        return ObservationTest(
            index=index,
            label=self.observation_labels and self.observation_labels[index],
            residual=float(fit.residuals[row]),
            w=_known(w),
            suspect=abs(w) > fit.critical_w,
            minimal_detectable_bias=_known(bias),
            bias_affected=_known(rate),
        )


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


@operation(FloatSolutionRequest)
@on_one_blas_thread
def float_solution(request: FloatSolutionRequest) -> FloatSolution:
    """Solve y = Aa + Bb by weighted least squares, and test the model."""
    budget = start_budget(request.time_limit_ms)
    model = _Observations(dict(request))
    used, removed, complete = np.arange(len(model.design)), [], True
    while True:
        fit = model.fit(used, request.significance)
        biases, outliers = fit.minimal_detectable_biases(request.power), fit.outliers()
        if not request.remove_outliers or len(outliers) != 1:
            break
        if not (complete := has_time_for(budget, model.flops())):
            break
        worst = outliers[0]
        removed.append(model.report(fit, used, worst, biases[worst]))
        used = np.delete(used, worst)

    problem = model.problem(fit)
    given = read_covariance_alone(problem.covariance, problem.ambiguities, labels=request.labels)
    lattice = decorrelate(form_problem(given), budget)
    effects = fit.effects(np.nan_to_num(biases), slice(model.p, None))
    rates = np.where(np.isnan(biases), np.nan, bias_affected(lattice, effects))
    overall, complete = fit.overall_test(), complete and lattice.complete
    warnings = [] if complete else [CUT_SHORT]
    if outliers or (overall is not None and not overall.passed):
        suspects = [named("observation", used[i], request.observation_labels) for i in outliers[:8]]
        warnings.append(_misfit(suspects))
    residuals = FloatResiduals(squared_norm=fit.squared_norm, redundancy=fit.redundancy)
    return FloatSolution(
        problem=problem,
        residuals=residuals if fit.redundancy else None,
        overall_test=overall,
        critical_w=fit.critical_w,
        observations=tuple(
            model.report(fit, used, row, biases[row], rates[row]) for row in range(len(used))
        ),
        removed=tuple(removed),
        success_rate=lattice.success_rate,
        adop=lattice.adop,
        complete=complete,
        warnings=tuple(warnings),
        id=request.id,
    )


def _misfit(suspects: list[str]) -> Notice:
    cause = "No single observation explains it."
    if suspects:
        cause = f"The likeliest cause is {' or '.join(suspects)}."
    if len(suspects) > 1:
        cause += " These cannot be told apart, so none of them is removed."
    return Notice(code="model_mismatch", message=f"The observations contradict the model. {cause}")
