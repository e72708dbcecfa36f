"""What `float_solution`, `plan` and `cascade` return."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from ambifix.results.answers import Report, SuccessRate
from ambifix.results.record import record
from ambifix.types import FloatArray, IntArray


class _Arguments(Mapping[str, Any]):
    """A record that can be passed on as options, as in `fix(**solution.problem)`."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return (name for name, value in vars(self).items() if value is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)


@record
class ProblemParameters(_Arguments):
    """The float solution's real-valued parameters."""

    values: Annotated[FloatArray, "The p values."]  # type: ignore[assignment]
    covariance: Annotated[FloatArray, "Their p×p covariance."]
    cross_covariance: Annotated[FloatArray, "Their p×n covariance with the ambiguities."]


@record
class FloatProblem(_Arguments):
    """A body for `fix`, `validate` or `par`, as it is."""

    ambiguities: Annotated[FloatArray, "The n float ambiguities, in cycles."]
    covariance: Annotated[FloatArray, "Their n×n covariance, in cycles²."]
    parameters: ProblemParameters | None = None
    labels: tuple[str, ...] | None = None


@record
class FloatResiduals(_Arguments):
    """The `residuals` option of `validate` and `par`."""

    squared_norm: Annotated[float, "êᵀ Qy⁻¹ ê."]
    redundancy: Annotated[int, "Observations minus unknowns."]


@record
class OverallTest:
    """The overall model test (Verhagen 2005, 2.79)."""

    statistic: Annotated[float, "The squared norm over the redundancy. The model expects 1."]
    critical_value: float
    p_value: float
    passed: bool


@record
class ObservationTest:
    """Data snooping for one observation. Null where nothing else checks it."""

    index: Annotated[int, "Its place in the request, from 0."]
    label: str | None
    residual: Annotated[float, "Observed minus adjusted."]
    w: Annotated[float | None, "The w-test, which is standard normal under the model."]
    suspect: Annotated[bool, "Whether |w| is above the critical value."]
    minimal_detectable_bias: Annotated[float | None, "In the observation's unit."]
    bias_affected: Annotated[float | None, "The bootstrapped success rate under that bias."]


@record
class FloatSolution(Report):
    """The weighted least-squares solution, and its tests."""

    problem: FloatProblem
    residuals: Annotated[FloatResiduals | None, "Null with no redundancy."]
    overall_test: Annotated[OverallTest | None, "Null with no redundancy."]
    critical_w: Annotated[float, "The critical value of data snooping."]
    observations: Annotated[tuple[ObservationTest, ...], "Those that were used."]
    removed: Annotated[tuple[ObservationTest, ...], "Outliers, as they were when taken out."]
    success_rate: SuccessRate
    adop: Annotated[float, "The ambiguity dilution of precision, in cycles."]


@record
class Plan(Report):
    """What a measurement set-up promises."""

    covariance: Annotated[FloatArray, "Of the ambiguities after `epochs`, in cycles²."]
    labels: Annotated[tuple[str, ...], "Satellite, reference satellite and signal of each."]
    success_rate: SuccessRate
    adop: Annotated[float, "The ambiguity dilution of precision, in cycles."]
    epochs_needed: Annotated[int, "The fewest whose bootstrapped rate meets the target."]


@record
class CascadeStep:
    """One rounding, given the steps before it."""

    name: Literal["extra_wide_lane", "wide_lane", "carrier"]
    combination: Annotated[IntArray, "The integer that it fixes, as a multiple of each signal's."]
    wavelength: Annotated[float, "The metres that one cycle amounts to in this step."]
    phase_sigma: Annotated[float, "Of its phase combination in one epoch, in metres."]
    reference_sigma: Annotated[float, "Of the range that this is compared with, in metres."]
    sigma: Annotated[float, "Of the float, in cycles."]
    success_rate: Annotated[float, "Of this rounding, if the steps before it are right."]
    accepted: Annotated[bool, "Whether this step and all before it can be trusted."]
    integer: int
    float: Annotated[float, "The mean over the epochs, in cycles."]


@record
class PairCascade:
    """The steps for one pair of satellites."""

    label: str | None
    steps: tuple[CascadeStep, ...]
    ambiguities: Annotated[IntArray, "The integer of each signal. Use them only if `accepted`."]
    success_rate: Annotated[float, "At least the probability that all steps are right."]
    accepted: bool
    reason: Literal["passed", "weak_model", "model_mismatch"]


@record
class Cascade(Report):
    """Ambiguities resolved one at a time."""

    frequencies: Annotated[FloatArray, "Of the signals, in Hz."]
    pairs: tuple[PairCascade, ...]
