"""What `success_rate` returns."""

from typing import Annotated

from ambifix.results.answers import Report, SuccessRate
from ambifix.results.record import record
from ambifix.types import FloatArray


@record
class SuccessBounds(SuccessRate):
    """Bounds on the search's success rate, and one on rounding's. Null if the time ran out."""

    region_lower_bound: Annotated[float | None, "From the ellipsoid inside the pull-in region."]
    region_upper_bound: Annotated[float | None, "From n bands that enclose the pull-in region."]
    kondo_lower_bound: Annotated[float | None, "From all the region's facets (Kondo 2003)."]
    eigenvalue_lower_bound: Annotated[float | None, "From the largest eigenvalue of ZᵀQZ."]
    eigenvalue_upper_bound: Annotated[float | None, "From the smallest eigenvalue of ZᵀQZ."]
    rounding_lower_bound: Annotated[float | None, "For rounding, from the plain variances."]


@record
class Interval:
    """A simulated rate, with its Clopper-Pearson confidence interval."""

    value: float
    low: float
    high: float


@record
class Simulated:
    """The three estimators' success rates, on the same samples."""

    samples: Annotated[int, "Fewer than were asked for if the time ran out."]
    ils: Interval
    bootstrap: Interval
    round: Interval


@record
class BaselineBound:
    """low ≤ P(the fixed parameters lie within `beta` sigmas of the truth) ≤ high."""

    beta: float
    low: float
    high: float


@record
class Baseline:
    """The quality of the fixed parameters, wrong fixes included (Verhagen 2005, 3.68)."""

    covariance: Annotated[FloatArray, "Given the right integers. It sets the ellipsoids' shape."]
    bounds: tuple[BaselineBound, ...]
    beta_at_confidence: Annotated[
        float | None, "The size that surely holds `confidence`. Null if the success rate is lower."
    ]


@record
class SuccessReport(Report):
    """What a covariance promises."""

    success_rate: SuccessBounds
    adop: Annotated[float, "The ambiguity dilution of precision, in cycles."]
    simulated: Simulated | None = None
    bias_affected: Annotated[float | None, "The bootstrapped success rate under `bias`."] = None
    simulated_with_bias: Simulated | None = None
    baseline: Baseline | None = None
