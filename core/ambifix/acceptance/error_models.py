"""The family of error models that the default test weighs, and their prior probabilities."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ambifix.estimators.decorrelation import Decorrelated
from ambifix.inputs.problem import Problem
from ambifix.kernels.posterior.structure import describe
from ambifix.kernels.subsets import project_covariances, project_rows
from ambifix.types import FloatArray, IntArray


class ScalePrior(NamedTuple):
    """One model's probability, and the normal distribution of the logarithm of its scale."""

    weight: float
    mean: float  # Where the stated noise is `TYPICAL_NOISE`.
    sigma: float


# For the stated covariance, and for it with a floor. Round numbers near the maximum likelihood fit
# to the residuals about the true integers of the corpus, which benchmarks/priors.py prints.
SCALE_PRIORS = (ScalePrior(0.5, -0.1, 1.55), ScalePrior(0.5, -1.1, 1.3))
# Real carrier phases are good to about this variance, in cycles², whatever an engine states. So a
# smaller stated noise makes a larger scale likelier, by this power of the ratio (also fitted).
TYPICAL_NOISE, PULL_TO_TYPICAL = 0.03**2, 0.85
# With this probability the stated noise is about right, however unusual it is. That keeps the
# failure rate for callers whose covariance is honest.
_HONEST = 0.25
# The floor's variance over the stated noise. At three sigmas it is unlike the stated covariance,
# and the two models together still cover the floors between them.
FLOOR = 9.0
# For each signal and each kind of fault. With 20 signals, one epoch in 100 has some fault.
FAULT_PRIOR = 2e-4
# For each satellite, that all its signals are biased at once.
SATELLITE_PRIOR = 3e-5
# That the floats mean nothing, as after many undetected slips or in the wrong unit.
MEANINGLESS_PRIOR = 0.03


@dataclass(slots=True)
class ErrorModels:
    """The ways in which a problem's floats, or combinations of them, may err."""

    covariances: FloatArray  # Of each model, apart from its scale.
    priors: FloatArray  # For each model, its scale prior as `kernels.posterior.density` has it.
    faults: FloatArray  # The direction in which each fault moves the floats.
    sources: IntArray  # Which of the problem's ambiguities each fault belongs to.
    satellites: IntArray  # For each of the problem's ambiguities, its satellite's number.
    noise_variance: float  # As stated, of a typical ambiguity given all the others.

    def of(self, combinations: IntArray) -> "ErrorModels":
        return ErrorModels(
            project_covariances(combinations, self.covariances),
            self.priors,
            project_rows(combinations, self.faults),
            self.sources,
            self.satellites,
            self.noise_variance,
        )


def prior_table(scale_priors: tuple[ScalePrior, ...]) -> FloatArray:
    """Each model's scale prior in two parts: the fitted one, and that for an honest covariance."""
    return np.array(
        [
            [((1 - _HONEST) * weight, mean, sigma**2), (_HONEST * weight, mean, 1.0)]
            for weight, mean, sigma in scale_priors
        ]
    )


PRIOR_TABLE = prior_table(SCALE_PRIORS)


def error_models(space: Decorrelated, problem: Problem, best: IntArray) -> ErrorModels:
    """The error models of a problem. The first row of `best` is a good integer vector."""
    covariances, priors = np.empty((2, space.n, space.n)), PRIOR_TABLE.copy()
    noise, faults, sources, satellites = describe(
        space.table,
        space.steps,
        problem.covariance,
        best,
        problem.runs,
        FLOOR,
        TYPICAL_NOISE,
        PULL_TO_TYPICAL,
        covariances,
        priors,
    )
    return ErrorModels(covariances, priors, faults, sources, satellites, noise)
