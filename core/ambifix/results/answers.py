"""What `fix`, `validate`, `par` and `track` return."""

from dataclasses import field
from typing import Annotated, Literal

from ambifix.results.record import record
from ambifix.types import FloatArray, IntArray

Reason = Literal[
    "passed",
    "strong_model",
    "passed_despite_misfit",
    "subset",
    "threshold_not_met",
    "model_mismatch",
    "weak_model",
    "candidate_not_best",
    "rate_unresolved",
    "time_limit",
]
Cause = Literal[
    "barely_observed", "biased", "half_cycle", "reference_biased", "reference_half_cycle", "slipped"
]
Status = Literal["fixed", "float"]
DEFAULT_ALERT_LIMIT = 0.3
# A cause in an `explanation`, which the commands count.
STRONG_IONOSPHERE = (
    "the ionosphere differs strongly between the rover and the base; a nearer base, or more "
    "satellites and bands, would help"
)
Combinations = Annotated[
    IntArray | None,
    "With `groups`, `exclude` or `half_cycle`: the combinations of the ambiguities that are "
    "integers. The candidates are values of these.",
]


@record
class Notice:
    """Something that the caller should know, though it did not stop the work."""

    code: Annotated[str, "A stable name for the cause."]
    message: Annotated[str, "The cause, for people."]


@record
class Candidate:
    """An integer vector and its distance from the floats."""

    ambiguities: Annotated[IntArray, "The integers."]
    squared_norm: Annotated[float, "(â − a)ᵀ Q⁻¹ (â − a)."]


@record
class SuccessRate:
    """Probabilities of the right integers, if the covariance is realistic."""

    bootstrapped: Annotated[float, "Exact for bootstrapping; a lower bound for the search."]
    failure: Annotated[float, "1 − `bootstrapped`, accurate when tiny."]
    adop_approximation: Annotated[float, "An approximation for the search, from ADOP."]
    adop_upper_bound: Annotated[float, "An upper bound for the search, from ADOP."]


@record
class Parameters:
    """The real-valued parameters, conditioned on what was fixed."""

    values: Annotated[FloatArray, "The p values."]
    covariance: Annotated[FloatArray, "Their p×p covariance."]


@record
class PositionEstimate:
    """The parameters over all the integer vectors and error models: the position to output."""

    values: Annotated[FloatArray, "Their mean."]
    covariance: Annotated[FloatArray, "Their p×p covariance."]
    protection_level: Annotated[
        float | None,
        "The distance from that position within which the truth lies, except with probability "
        "`integrity_risk`. Null where nothing supports a bound.",
    ]
    horizontal_level: Annotated[
        float | None, "The same across the vertical. Null without a known frame."
    ]
    vertical_level: Annotated[float | None, "The same along the vertical."]
    status: Annotated[
        Status,
        "`fixed` if integers were accepted and the protection level is within `alert_limit`. "
        "Otherwise `float`.",
    ]


@record
class BaselineVector:
    """The vector from `known_length.origin` to the fixed position."""

    length: Annotated[float, "In the position's unit."]
    direction: Annotated[FloatArray, "A unit vector, along the position's axes."]
    direction_sigma: Annotated[float, "The root mean square of its angular error, in radians."]
    heading: Annotated[
        float | None, "In degrees from north toward east, 0 to 360. Null without a known frame."
    ] = None
    pitch: Annotated[float | None, "In degrees above the horizon."] = None


@record
class Transformation:
    """The decorrelation ẑ = Zᵀâ. The first element of ẑ is fixed first."""

    Z: Annotated[IntArray, "The n×n unimodular matrix."]
    ambiguities: Annotated[FloatArray, "The decorrelated floats, Zᵀâ."]
    covariance: Annotated[FloatArray, "Their covariance, ZᵀQZ."]
    conditional_variances: Annotated[FloatArray, "Of each, given those before it."]


@record
class Spectrum:
    """The precision of one set of ambiguities."""

    standard_deviations: Annotated[FloatArray, "In cycles."]
    conditional_standard_deviations: Annotated[FloatArray, "Of each, given those before it."]
    decorrelation_number: Annotated[
        float, "The geometric mean of conditional over plain deviation: 1 if uncorrelated."
    ]


@record
class Diagnostics:
    """What decorrelation achieved, and what the answer cost (Li and Teunissen 2011)."""

    before: Annotated[Spectrum, "The caller's ambiguities, in the caller's order."]
    after: Annotated[Spectrum, "The decorrelated ambiguities."]
    decorrelation_gain: Annotated[float, "The decorrelation number after, over that before."]
    transformations: Annotated[int, "The integer Gauss transformations that make up Z."]
    search_effort: Annotated[int, "Nodes visited, and other work in the same unit."]


@record
class Report:
    """What every operation gives."""

    complete: Annotated[bool, "False if the time limit cut the work short."]
    warnings: tuple[Notice, ...]
    id: Annotated[str | None, "The request's."] = None


@record
class Answer(Report):
    """What `fix`, `validate` and `par` all give."""

    ambiguities: Annotated[
        IntArray | FloatArray,
        "The estimate to use, in the caller's order. Fixed ones are integers.",
    ]
    candidates: Annotated[tuple[Candidate, ...], "Integer vectors, best first."]
    ratio: Annotated[float | None, "Second-best over best squared norm, at most 1e12."]
    success_rate: SuccessRate
    adop: Annotated[float, "The ambiguity dilution of precision, in cycles."]
    parameters: Parameters | None = None
    baseline: BaselineVector | None = None
    transformation: Transformation | None = None
    diagnostics: Diagnostics | None = None


@record
class Estimate(Answer):
    """An estimate that has not been validated."""

    covariance: Annotated[
        FloatArray | None, "For `bie`: the true ambiguities' covariance about the estimate."
    ] = None


@record
class EstimateOfCombinations(Estimate):
    """An estimate, for a problem with `groups`, `exclude` or `half_cycle`."""

    combinations: Combinations = None
    values: Annotated[IntArray | None, "Their estimate, unless the method is `bie`."] = None


@record
class ModelCheck:
    """Whether the floats lie as near the best integers as the covariance says they should."""

    variance_factor: Annotated[float, "The best squared norm over n. The model expects 1."]
    consistent: Annotated[bool, "False if the covariance cannot explain the misfit."]
    p_value: Annotated[float, "At most the probability of such a misfit under the model."]


@record
class Rates:
    """The probability of each outcome of the test, at its threshold."""

    success: Annotated[float, "Accepted and right."]
    failure: Annotated[float, "Accepted and wrong."]
    undecided: Annotated[float, "Rejected."]
    success_given_fix: Annotated[float | None, "Right, if accepted. Null if never accepted."]


@record
class Comparison:
    """A statistic beside its critical value."""

    statistic: float
    critical_value: float
    passed: bool


@record
class ClassicalTest:
    """A row of table 3.5 of Verhagen (2005). Its significance level is no failure rate."""

    name: Annotated[str, "What the discrimination test compares."]
    equation: Annotated[str, "Its number in the thesis."]
    integer_test: Comparison
    discrimination_test: Comparison
    passed: Annotated[bool, "Whether both passed."]


@record
class Suspect:
    """An ambiguity that stood in the way of a fix, or in which `track` found a slip."""

    index: Annotated[int, "Its place in the request, from 0."]
    label: str | None
    cause: Annotated[Cause, "What seems wrong with it, or with the reference that it shares."]


@record
class Decided(Answer):
    """An answer with a decision."""

    accepted: Annotated[bool, "Whether integers were fixed."]
    reason: Annotated[Reason, "Why, as a short code."]
    test: Annotated[str | None, "The acceptance test that was applied."]
    statistic: Annotated[float | None, "Its statistic."]
    statistic_of: Annotated[
        str | None, "The test whose statistic that is, or `probability` for `auto`."
    ]
    threshold: Annotated[float | None, "Its threshold; null where the decision needed none."]
    model_check: ModelCheck | None
    rates: Rates | None = None
    classical_tests: tuple[ClassicalTest, ...] | None = None
    probability: Annotated[
        float | None,
        "With `auto`: that every fixed value is true, allowing for a covariance that is wrong. "
        "After a rejection, that of the likeliest integers.",
    ] = None
    protection_level: Annotated[
        float | None,
        "With `auto` and `parameters`, once something is fixed: the distance from the position "
        "within which the truth lies, except with probability `integrity_risk`.",
    ]
    estimate: Annotated[
        PositionEstimate | None, "With `auto` and `parameters`, whether or not anything is fixed."
    ] = None
    explanation: Annotated[str | None, "With `auto`: why this outcome, and what would help."] = None
    suspects: Annotated[
        tuple[Suspect, ...] | None, "With `auto`: the ambiguities that stood in the way."
    ] = None
    memory: Annotated[str | None, "If the request had one: send it with the next epoch."] = None


@record
class Validation(Decided):
    """All ambiguities fixed, or none: when not accepted, `ambiguities` are the floats."""

    test: Annotated[str, "The acceptance test that was applied."]
    statistic: Annotated[float, "Its statistic."]
    statistic_of: Annotated[str, "The test whose statistic that is, or `probability` for `auto`."]
    model_check: ModelCheck


@record
class ValidationOfCombinations(Validation):
    """A decision, for a problem with `groups`, `exclude` or `half_cycle`."""

    combinations: Combinations = None
    values: Annotated[IntArray | None, "Their fixed values, if accepted."] = None


@record
class LeftOut:
    """An ambiguity that stays a float."""

    index: Annotated[int, "Its place in the request, from 0."]
    label: str | None


@record
class PartialFix(Decided):
    """`combinations @ true_ambiguities == values`.

    `candidates`, `ratio`, `success_rate` and `adop` describe those combinations.
    """

    n_fixed: Annotated[int, "How many combinations were fixed."]
    combinations: Annotated[IntArray, "n_fixed × n integers."]
    values: Annotated[IntArray, "Their n_fixed integer values."]
    left_out: Annotated[tuple[LeftOut, ...], "The ambiguities that these do not determine."]


@record
class TrackedFix(PartialFix):
    """An epoch of a rover. Its position is `estimate`."""

    probability: Annotated[
        float, "That every fixed value is true. After a rejection, that of the likeliest integers."
    ] = field()
    estimate: Annotated[PositionEstimate, "In ECEF, whether or not anything is fixed."] = field()
    explanation: Annotated[str, "Why this outcome, and what would help."] = field()
    suspects: Annotated[tuple[Suspect, ...], "The signals that slipped or stood in the way."] = (
        field()
    )
    memory: Annotated[str, "Send it with the next epoch."] = field()


# Other answers have no `combinations` at all, so that callers can tell them by that attribute.
OF_COMBINATIONS: dict[type, type] = {
    Estimate: EstimateOfCombinations,
    Validation: ValidationOfCombinations,
}
