"""The requests of the methods that stand beside the default decision."""

from typing import Annotated, Literal

from pydantic import Field
from typing_extensions import TypedDict

from ambifix.checking import (
    AS_LIST,
    AS_OBJECT,
    AS_ONE_OR_MORE,
    AS_SCALAR,
    AS_WHOLE,
    Flag,
    Matrix,
    StrictModel,
    SymmetricMatrix,
    Vector,
    sized,
)
from ambifix.runtime.budget import DEFAULT_TIME_LIMIT_MS
from ambifix.schema import (
    AmbiguityLabels,
    Decorrelate,
    FailureRate,
    Id,
    Labels,
    OptionalParameters,
    Seed,
    TimeLimit,
)
from ambifix.toolbox.carriers import SignalName

Geometry = Literal["geometry_free", "geometry_based"]
Ionosphere = Literal["fixed", "weighted", "float"]
Unit = Literal["metres", "cycles"]
Estimator = Literal["ils", "bootstrap", "round"]
Frequency = Annotated[float, Field(ge=1e8, le=1e11)]
Signal = Annotated[SignalName | Frequency, AS_SCALAR]
Sigma = Annotated[float, Field(ge=1e-6, le=1e3)]
Sigmas = Annotated[Annotated[list[Sigma], sized(1, 8)] | Sigma, AS_ONE_OR_MORE]
_MOST_SATELLITES = 64


class Satellite(TypedDict):
    """A satellite in view."""

    azimuth: Annotated[
        Annotated[float, Field(ge=-360, le=360), AS_SCALAR],
        Field(description="In degrees, from north through east."),
    ]
    elevation: Annotated[
        Annotated[float, Field(ge=0, le=90), AS_SCALAR], Field(description="In degrees.")
    ]
    label: Annotated[
        Annotated[str, Field(max_length=50), AS_SCALAR] | None,
        Field(default=None, description="Its name."),
    ]


class Weighting(TypedDict):
    """How the noise grows toward the horizon."""

    amplification: Annotated[
        Annotated[float, Field(ge=0, le=100), AS_SCALAR],
        Field(default=10.0, description="a in q = 1 + a exp(−ε / ε₀)."),
    ]
    reference_elevation: Annotated[
        Annotated[float, Field(ge=0.1, le=90), AS_SCALAR],
        Field(default=10.0, description="ε₀, in degrees."),
    ]


class Pair(TypedDict):
    """The double differences of two satellites."""

    code: Annotated[
        Matrix, Field(description="In metres: a row for each epoch, a column for each signal.")
    ]
    phase: Annotated[Matrix, Field(description="Likewise, in `phase_unit`.")]
    label: Annotated[
        Annotated[str, Field(max_length=200), AS_SCALAR] | None,
        Field(default=None, description="The pair's name."),
    ]


class SuccessRateRequest(StrictModel):
    """What a covariance promises."""

    covariance: SymmetricMatrix = Field(
        kw_only=False, description="The ambiguities' n×n covariance, in cycles²."
    )
    samples: Annotated[int, Field(ge=1, le=10**10), AS_WHOLE] | None = Field(
        default=None, description="How many float vectors to simulate."
    )
    bias: Vector = Field(default=None, description="A bias in the n floats, in cycles.")
    confidence: Annotated[float, Field(ge=0.5, le=1 - 1e-9), AS_SCALAR] = Field(
        default=0.95, description="Of the simulated intervals, and of `beta_at_confidence`."
    )
    parameters: OptionalParameters = None
    betas: Annotated[
        list[Annotated[float, Field(ge=0, le=1e6), AS_SCALAR]], sized(most=100), AS_LIST
    ] = Field(
        default=[1, 2, 3, 4, 5],
        description="With `parameters`: the sizes, in sigmas, of the ellipsoids to give "
        "probabilities for.",
    )
    ambiguities: Vector = Field(
        default=None, description="Not needed. It lets a whole problem be posted."
    )
    decorrelate: Decorrelate = True
    labels: AmbiguityLabels = None
    id: Id = None
    time_limit_ms: TimeLimit = DEFAULT_TIME_LIMIT_MS
    seed: Seed = 0


class ResidualDensityRequest(StrictModel):
    """The density of one residual."""

    residual: Vector = Field(kw_only=False, description="â − ǎ, in cycles.")
    covariance: SymmetricMatrix = Field(
        kw_only=False, description="The ambiguities' n×n covariance, in cycles²."
    )
    method: Annotated[Estimator, AS_SCALAR] = Field(
        default="ils", description="The estimator that gives ǎ."
    )
    decorrelate: Decorrelate = True
    time_limit_ms: TimeLimit = DEFAULT_TIME_LIMIT_MS


class FloatSolutionRequest(StrictModel):
    """Observations and their model."""

    observations: Vector = Field(kw_only=False, description="The m values y, less any known terms.")
    observation_covariance: SymmetricMatrix = Field(
        kw_only=False, description="Their m×m covariance, or just their m variances."
    )
    ambiguity_design: Matrix = Field(kw_only=False, description="A in y = Aa + Bb: m×n.")
    parameter_design: Matrix = Field(default=None, kw_only=False, description="B: m×p.")
    significance: Annotated[float, Field(ge=1e-9, le=0.4), AS_SCALAR] = Field(
        default=0.001, description="The false-alarm rate of the overall test and of each w-test."
    )
    power: Annotated[float, Field(ge=0.5, le=0.9999), AS_SCALAR] = Field(
        default=0.8, description="The probability of finding a minimal detectable bias."
    )
    remove_outliers: Flag = Field(
        default=False,
        description="Take out the worst observation, and solve again, until the tests pass.",
    )
    labels: AmbiguityLabels = None
    observation_labels: Labels | None = Field(
        default=None, description="A name for each observation."
    )
    id: Id = None
    time_limit_ms: TimeLimit = DEFAULT_TIME_LIMIT_MS


class PlanRequest(StrictModel):
    """A baseline that is yet to be measured."""

    signals: Annotated[list[Signal], sized(1, 6), AS_LIST] = Field(
        kw_only=False, description="Each by its name, or its frequency in Hz."
    )
    code_sigma: Sigmas = Field(
        default=0.3, description="Undifferenced, in metres: one for all, or one each."
    )
    phase_sigma: Sigmas = Field(default=0.003, description="Likewise, in metres.")
    sky: (
        Annotated[list[Annotated[Satellite, AS_OBJECT]], sized(2, _MOST_SATELLITES), AS_LIST] | None
    ) = Field(default=None, description="The satellites in view. The first is the reference.")
    satellites: Annotated[int, Field(ge=2, le=_MOST_SATELLITES), AS_WHOLE] | None = Field(
        default=None, description="Their number, in place of `sky`. The default is 2."
    )
    model: Annotated[Geometry, AS_SCALAR] | None = Field(
        default=None, description="The default is `geometry_based` if there is a `sky`."
    )
    ionosphere: Annotated[Ionosphere, AS_SCALAR] | None = Field(
        default=None,
        description="The default is `fixed`, or `weighted` if `ionosphere_sigma` is given.",
    )
    ionosphere_sigma: Annotated[float, Field(ge=1e-6, le=1e3), AS_SCALAR] | None = Field(
        default=None, description="Undifferenced, in metres on the first signal."
    )
    zenith_delay: Flag = Field(default=False, description="Estimate a tropospheric zenith delay.")
    elevation_weighting: Annotated[Weighting, AS_OBJECT] | None = Field(
        default=None,
        description="Multiplies each satellite's sigmas by q (Euler and Goad 1991). `{}` takes "
        "the defaults.",
    )
    epochs: Annotated[int, Field(ge=1, le=10**9), AS_WHOLE] = Field(
        default=1, description="How many uncorrelated epochs."
    )
    target_success_rate: Annotated[float, Field(ge=1e-9, le=1 - 1e-12), AS_SCALAR] = Field(
        default=0.999, description="For `epochs_needed`."
    )
    id: Id = None
    time_limit_ms: TimeLimit = DEFAULT_TIME_LIMIT_MS


class CascadeRequest(StrictModel):
    """Codes and phases of a short baseline."""

    signals: Annotated[list[Signal], sized(1, 3), AS_LIST] = Field(
        kw_only=False, description="Each by its name, or its frequency in Hz."
    )
    pairs: Annotated[list[Annotated[Pair, AS_OBJECT]], sized(1, 1000), AS_LIST] = Field(
        kw_only=False,
        description="The double differences of each pair of satellites, on a short baseline.",
    )
    code_sigma: Sigmas = Field(
        default=1.0, description="Of a double difference, in metres: for all, or one each."
    )
    phase_sigma: Sigmas = Field(default=0.01, description="Likewise, in metres.")
    phase_unit: Annotated[Unit, AS_SCALAR] = Field(
        default="metres", description="Of each pair's `phase`."
    )
    failure_rate: FailureRate = None
    id: Id = None
    time_limit_ms: TimeLimit = DEFAULT_TIME_LIMIT_MS
