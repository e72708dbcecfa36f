"""The requests. Their checks, the OpenAPI document and the command's flags follow from these."""

from typing import Annotated, Any, Literal

from pydantic import Field, Strict
from typing_extensions import TypedDict

from ambifix.checking import (
    AS_LABELS,
    AS_LIST,
    AS_NAMES,
    AS_OBJECT,
    AS_OBJECTS,
    AS_SCALAR,
    AS_WHOLE,
    Flag,
    Matrix,
    StrictModel,
    SymmetricMatrix,
    Vector,
    VectorWithGaps,
    named_schema,
    sized,
)
from ambifix.results.answers import DEFAULT_ALERT_LIMIT
from ambifix.runtime.budget import DEFAULT_TIME_LIMIT_MS

DEFAULT_FAILURE_RATE = 0.001
DEFAULT_INTEGRITY_RISK = 0.01
DEFAULT_MIN_SUCCESS_RATE = 0.995

Method = Literal["ils", "enumeration", "bootstrap", "round", "vectorial", "bie"]
StrategyName = Literal["auto", "success_rate", "cascade", "qif"]
Frame = Literal["ecef", "enu", "ned", "geodetic_rad", "geodetic_deg"]
Extra = Literal["transformation", "diagnostics", "rates"]
TestName = Literal[
    "auto",
    "ratio",
    "difference",
    "projector",
    "f_ratio",
    "ellipsoidal",
    "bootstrap",
    "least_squares",
    "optimal",
    "penalized",
]

Name = Annotated[str, Field(max_length=200)]
Index = Annotated[int, Field(ge=0, le=10**6)]
Identifier = Annotated[int, Field(ge=-(10**15), le=10**15)]
Channel = Annotated[int, Field(ge=-7, le=24)]
Seconds = Annotated[float, Field(ge=-1e15, le=1e15), AS_SCALAR]
Labels = Annotated[list[Name], sized(), AS_LABELS]
Groups = Annotated[list[Name | Identifier | None], sized(), AS_NAMES]
SomeAmbiguities = Annotated[list[Name | Index], sized(), AS_NAMES]


class RealParameters(TypedDict):
    """The float solution of the unknowns that are no ambiguities."""

    values: Annotated[Vector, Field(description="The p float values.")]
    covariance: Annotated[SymmetricMatrix, Field(description="Their p×p covariance.")]
    cross_covariance: Annotated[
        Matrix, Field(description="Their p×n covariance with the ambiguities.")
    ]


class Length(TypedDict):
    """A known distance."""

    length: Annotated[
        Annotated[float, Field(ge=1e-9, le=1e12), AS_SCALAR],
        Field(description="The distance, in the position's unit."),
    ]
    sigma: Annotated[
        Annotated[float, Field(ge=0, le=1e12), AS_SCALAR],
        Field(description="Its standard deviation. 0 means exact."),
    ]
    origin: Annotated[
        Vector, Field(default=None, description="The point that it is measured from.")
    ]


class FitResiduals(TypedDict):
    """How well the float solution fitted its observations."""

    squared_norm: Annotated[
        Annotated[float, Field(ge=0, le=1e100), AS_SCALAR],
        Field(description="êᵀ Qy⁻¹ ê of the float solution."),
    ]
    redundancy: Annotated[
        Annotated[int, Field(ge=1, le=10**9), AS_WHOLE],
        Field(description="Observations minus unknowns."),
    ]
    significance: Annotated[
        Annotated[float, Field(ge=1e-6, le=0.5), AS_SCALAR],
        Field(default=0.05, description="The level of the classical tests."),
    ]


class Penalties(TypedDict):
    """The cost of each outcome."""

    success: Annotated[
        Annotated[float, Field(ge=-1e12, le=1e12), AS_SCALAR],
        Field(default=0.0, description="The cost of a right fix."),
    ]
    failure: Annotated[
        Annotated[float, Field(ge=-1e12, le=1e12), AS_SCALAR],
        Field(description="The cost of a wrong fix: the highest."),
    ]
    undecided: Annotated[
        Annotated[float, Field(ge=-1e12, le=1e12), AS_SCALAR],
        Field(default=1.0, description="The cost of keeping the floats."),
    ]


# For GPS, the next wide-lane integer moves the bias by 0.47 cycles, and the one after by only 0.06.
# So the defaults keep the former 6.7 sigmas away, and the latter out of the search at 3.3 sigmas.
class QifLimits(TypedDict):
    """When QIF may fix a pair."""

    max_sigma: Annotated[
        Annotated[float, Field(ge=0, le=10), AS_SCALAR],
        Field(default=0.07, description="Of the ionosphere-free bias, in narrow-lane cycles."),
    ]
    max_difference: Annotated[
        Annotated[float, Field(ge=0, le=0.5), AS_SCALAR],
        Field(default=0.21, description="Between that bias and its integers', likewise."),
    ]
    max_wide_lane_sigma: Annotated[
        Annotated[float, Field(ge=0, le=100), AS_SCALAR],
        Field(default=0.3, description="In wide-lane cycles."),
    ]
    search_width: Annotated[
        Annotated[float, Field(ge=0, le=10), AS_SCALAR],
        Field(default=1.0, description="How far from the wide-lane float to look, likewise."),
    ]


# The fields that several requests share.
Id = Annotated[
    Annotated[str, Field(max_length=1000), AS_SCALAR] | None,
    Field(description="Any text. It is echoed in the answer."),
]
TimeLimit = Annotated[
    Annotated[float, Field(ge=1e-6, le=3_600_000), AS_SCALAR],
    Field(description="Milliseconds for all the work, simulation included."),
]
Seed = Annotated[
    Annotated[int, Field(ge=0, le=2**63 - 1), AS_WHOLE], Field(description="Seeds any simulation.")
]
Decorrelate = Annotated[
    Flag,
    Field(
        description="Apply the Z-transformation. Without it, ambiguities are fixed in the order "
        "given."
    ),
]
FailureRate = Annotated[
    Annotated[float, Field(ge=1e-6, le=0.5), AS_SCALAR] | None,
    Field(
        description="The highest probability of accepting wrong integers. The default is "
        f"{DEFAULT_FAILURE_RATE}."
    ),
]
IntegrityRisk = Annotated[
    Annotated[float, Field(ge=1e-9, le=0.5), AS_SCALAR] | None,
    Field(
        description=(
            "The probability with which the position may lie beyond `protection_level`. "
            f"The default is {DEFAULT_INTEGRITY_RISK}."
        )
    ),
]
AlertLimit = Annotated[
    Annotated[float, Field(ge=1e-9, le=1e12), AS_SCALAR] | None,
    Field(
        description=(
            "The largest protection level, in metres, at which `estimate.status` is `fixed`. "
            f"The default is {DEFAULT_ALERT_LIMIT}."
        )
    ),
]
Exclude = Annotated[
    SomeAmbiguities | None,
    Field(
        description="Ambiguities that stay floats: by index, by label, or by a name such as `G07` "
        "or `G07:f1`."
    ),
]
HalfCycle = Annotated[
    SomeAmbiguities | None,
    Field(description="Ambiguities that are multiples of half a cycle, by index or label."),
]
Channels = Annotated[
    Annotated[list[Channel | None], sized(), AS_NAMES] | None,
    Field(
        description=(
            "Each ambiguity's GLONASS frequency number, or null for other signals. It needs "
            "`groups`. "
            "The members of such a group also share a bias that is proportional to the channel."
        )
    ),
]
Slipped = Annotated[
    SomeAmbiguities | None,
    Field(
        description=(
            "With `memory`: those that the receiver or the engine has reset since the memory's "
            "epoch, "
            "named as in `exclude`. After an epoch that got no answer, send its flags again."
        )
    ),
]
Static = Annotated[
    Flag | None,
    Field(description="The rover does not move, so its position is carried from epoch to epoch."),
]
RigidBaseline = Annotated[
    Annotated[Length, AS_OBJECT] | None,
    Field(
        description="The rover lies at a known distance from the base, or from another `origin`."
    ),
]
FilterMemory = Annotated[
    Annotated[str, AS_SCALAR] | None,
    Field(description="That of the rover's last answer. Leave it out at the first epoch."),
]
AmbiguityLabels = Annotated[
    Labels | None, Field(description="A name for each ambiguity, used in results and messages.")
]
OptionalParameters = Annotated[
    Annotated[RealParameters, AS_OBJECT] | None,
    Field(
        description="Real-valued parameters, such as the position, to condition on what is fixed."
    ),
]


class ProblemRequest(StrictModel):
    """A float solution."""

    ambiguities: Vector = Field(kw_only=False, description="The n float ambiguities, in cycles.")
    covariance: SymmetricMatrix = Field(
        default=None,
        kw_only=False,
        description="The ambiguities' n×n covariance, in cycles². It is required, unless "
        "`information` is given.",
    )
    candidates: Annotated[int, Field(ge=1, le=1000), AS_WHOLE] = Field(
        default=2, description="How many of the best integer vectors to return."
    )
    decorrelate: Decorrelate = True
    parameters: OptionalParameters = None
    position: Annotated[list[Index], sized(1, 100), AS_NAMES] | None = Field(
        default=None,
        description="The indices, from 0, of the parameters that form a position. The default is "
        "the first three.",
    )
    frame: Annotated[Frame, AS_SCALAR] | None = Field(
        default=None,
        description=(
            "What the position's axes are. Levels are then in metres. Without it, a position near "
            "the "
            "Earth's surface is taken as ECEF."
        ),
    )
    labels: AmbiguityLabels = None
    information: SymmetricMatrix = Field(
        default=None, description="The inverse covariance, in place of it. Not with `parameters`."
    )
    groups: Groups | None = Field(
        default=None,
        description=(
            "A name for each ambiguity. Those of one name share an unknown bias, so only their "
            "differences are integers. Null stands for an ambiguity that is an integer by itself."
        ),
    )
    channels: Channels = None
    exclude: Exclude = None
    half_cycle: HalfCycle = None
    known_length: Annotated[Length, AS_OBJECT] | None = Field(
        default=None,
        description=(
            "The position lies at a known distance from a point, as on a rigid baseline. "
            "It needs `parameters`. The default `origin` is 0."
        ),
    )
    id: Id = None
    include: Annotated[list[Annotated[Extra, AS_SCALAR]], sized(most=10), AS_LIST] | None = Field(
        default=None, description="Extras for the answer."
    )
    time_limit_ms: TimeLimit = DEFAULT_TIME_LIMIT_MS
    seed: Seed = 0


class FixRequest(ProblemRequest):
    """Estimate the integers."""

    method: Annotated[Method, AS_SCALAR] = Field(
        default="ils",
        description=(
            "The estimator. `ils` is search and shrink. `bootstrap`, `round` and `vectorial` give "
            "one candidate, and `bie` is the real-valued weighted mean of all of them."
        ),
    )
    block_sizes: (
        Annotated[list[Annotated[int, Field(ge=1, le=10**6), AS_WHOLE]], sized(fewest=1), AS_LIST]
        | None
    ) = Field(
        default=None,
        description="For `vectorial`: the sizes of the blocks in the order of fixing. They add up "
        "to n.",
    )


class DecisionRequest(ProblemRequest):
    """A float solution, with what an acceptance test takes."""

    test: Annotated[TestName, AS_SCALAR] | None = Field(
        default=None,
        description="The acceptance test. The default is `auto`, or `ratio` if `threshold` is "
        "given.",
    )
    failure_rate: FailureRate = None
    threshold: Annotated[float, Field(ge=0, le=1e12), AS_SCALAR] | None = Field(
        default=None,
        description="A fixed threshold, in place of `failure_rate`. For the ratio tests, 3 and "
        "1/3 mean the same.",
    )
    residuals: Annotated[FitResiduals, AS_OBJECT] | None = Field(
        default=None,
        description="The float solution's residuals. `f_ratio` and the classical tests need them.",
    )
    penalties: Annotated[Penalties, AS_OBJECT] | None = Field(
        default=None, description="The costs whose mean the `penalized` test minimises."
    )
    integrity_risk: IntegrityRisk = None
    alert_limit: AlertLimit = None
    memory: Annotated[str, AS_SCALAR] | None = Field(
        default=None,
        description=(
            "To let a rover's epochs help each other: an empty string at its first epoch, and "
            "then the "
            "`memory` of its last answer. It needs `labels`."
        ),
    )
    time_s: Seconds | None = Field(
        default=None,
        description="With `memory`: the epoch's time on any scale of seconds, so that old memory "
        "counts less.",
    )
    slipped: Slipped = None
    held: SomeAmbiguities | None = Field(
        default=None,
        description=(
            "Those that the engine has tied to integers, as in fix-and-hold, named as in "
            "`exclude`. They "
            "count only as far as `memory` shows that the same integers were proven before."
        ),
    )

    @property
    def has_evidence(self) -> bool:
        """Whether it tells more than the floats do. Only the default test can weigh that."""
        return self.memory is not None or bool(self.held) or self.known_length is not None


class ValidateRequest(DecisionRequest):
    """Fix all the integers or none."""

    candidate: Vector = Field(
        default=None,
        description="Integers held from an earlier epoch, judged in place of the best ones.",
    )


class ParRequest(DecisionRequest):
    """Fix what can be fixed."""

    strategy: Annotated[StrategyName, AS_SCALAR] | None = Field(
        default=None,
        description=(
            "How the subset is chosen. The default is `auto`, unless `min_success_rate`, `stages` "
            "or "
            "`pairs` implies another."
        ),
    )
    min_success_rate: Annotated[float, Field(ge=0, le=1), AS_SCALAR] | None = Field(
        default=None,
        description=f"For `success_rate` and `cascade`. The default is {DEFAULT_MIN_SUCCESS_RATE}.",
    )
    test: Annotated[TestName, AS_SCALAR] | None = Field(
        default=None,
        description=(
            "The acceptance test for the subset. Without it, `failure_rate` or `threshold`, "
            "`success_rate` and `cascade` apply none, and `auto` and `qif` apply `auto`."
        ),
    )
    stages: Annotated[list[Matrix], sized(fewest=1, most=64), AS_LIST] | None = Field(
        default=None,
        description="For `cascade`: the stages in order, each a list of integer combinations of n "
        "values.",
    )
    partial_stages: Flag | None = Field(
        default=None,
        description="For `cascade`: fix what can be fixed of the first stage that cannot be fixed "
        "whole.",
    )
    pairs: (
        Annotated[list[Annotated[list[Index], sized(2, 2), AS_NAMES]], sized(fewest=1), AS_LIST]
        | None
    ) = Field(
        default=None,
        description="For `qif`: the index, from 0, of each L1 ambiguity and of its L2 partner.",
    )
    frequencies: (
        Annotated[list[Annotated[float, Field(ge=1e8, le=1e11), AS_SCALAR]], sized(2, 2), AS_LIST]
        | None
    ) = Field(default=None, description="For `qif`: the L1 and L2 frequencies in Hz.")
    limits: Annotated[QifLimits, AS_OBJECT] | None = Field(
        default=None, description="For `qif`: when a pair may be fixed."
    )


class TrackRequest(StrictModel):
    """One epoch of an engine's residuals."""

    rover_position: Vector = Field(
        description="ECEF, in metres: the approximate position at which the ranges were computed."
    )
    base_position: Vector = Field(description="ECEF, in metres.")
    time_s: Seconds = Field(
        description="The epoch's time, on any scale of seconds. It may run backward."
    )
    labels: Labels = Field(description="A satellite and a band for each signal, such as `G07:f1`.")
    phases: VectorWithGaps = Field(
        description=(
            "In metres: rover minus base, observed minus computed, with the ambiguity still in it. "
            "Each group may carry any common offset. Null where a phase is missing."
        )
    )
    codes: VectorWithGaps = Field(description="The same for the pseudoranges.")
    wavelengths: Vector = Field(description="In metres.")
    azimuths: Vector = Field(description="In degrees, from north toward east.")
    elevations: Vector = Field(description="In degrees.")
    cn0: VectorWithGaps = Field(
        default=None,
        description="The rover's signal strengths in dB-Hz. Null or 0 where one is unknown.",
    )
    static: Static = None
    base_id: Annotated[Name | Identifier, AS_WHOLE] | None = Field(
        default=None,
        description="The base's name or number. When it changes, the filter starts again.",
    )
    age_s: Annotated[float, Field(ge=-3600, le=3600), AS_SCALAR] | None = Field(
        default=None, description="The rover's time less that of the base's observations."
    )
    groups: Groups | None = Field(
        default=None,
        description=(
            "A name for each signal. Those of one name share the receivers' clocks and biases. The "
            "default is the system and the band in its label."
        ),
    )
    channels: Channels = None
    slipped: Slipped = None
    half_cycle: HalfCycle = None
    exclude: Exclude = None
    known_length: RigidBaseline = None
    memory: FilterMemory = None
    failure_rate: FailureRate = None
    integrity_risk: IntegrityRisk = None
    alert_limit: AlertLimit = None
    id: Id = None
    time_limit_ms: TimeLimit = DEFAULT_TIME_LIMIT_MS


# All the systems together have about 140 satellites, and RINEX names 21 signals for BeiDou.
MOST_SATELLITES = 200
MOST_SIGNALS_OF_A_SATELLITE = 32
LARGEST_MEASUREMENT = 1e12
# NaN may stand for null, as in NumPy. So its range is checked later, in the array.
Measurement = Annotated[
    float,
    Field(
        allow_inf_nan=True,
        json_schema_extra={"minimum": -LARGEST_MEASUREMENT, "maximum": LARGEST_MEASUREMENT},
    ),
]
TimeTag = Annotated[
    float,
    Field(
        ge=0,
        le=1e10,
        description="The receiver's time tag, in GPS seconds since 6 January 1980.",
    ),
]
# An epoch has hundreds of these small values, so they take no form that Python must convert.
Point = Annotated[list[Annotated[float, Field(ge=-1e9, le=1e9)]], sized(3, 3), Strict(False)]


class Signal(TypedDict):
    """What a receiver measured of one signal. A pseudorange or a phase of 0 is missing."""

    code: Annotated[
        str, Field(max_length=2, description="The band and the attribute as in RINEX 3, like `1C`.")
    ]
    pseudorange: Annotated[Measurement | None, Field(default=None, description="In metres.")]
    phase: Annotated[
        Measurement | None,
        Field(default=None, description="In cycles. It grows with the range, as in RINEX."),
    ]
    cn0: Annotated[Measurement | None, Field(default=None, description="In dB-Hz.")]
    lock_s: Annotated[
        Measurement | None,
        Field(
            default=None,
            description="For how long the phase has been unbroken. A lower bound will do.",
        ),
    ]
    half_cycle: Annotated[
        Annotated[bool, Strict(False)] | None,
        Field(default=None, description="The phase may be half a cycle off, so it is not used."),
    ]


class Satellite(TypedDict):
    """A satellite at the instant when it sent this receiver's signals."""

    id: Annotated[str, Field(max_length=3, description="As in RINEX 3, like `G07`.")]
    channel: Annotated[
        Annotated[Channel, AS_WHOLE] | None,
        Field(default=None, description="The frequency number. GLONASS needs it."),
    ]
    position: Annotated[
        Point,
        Field(
            description="In metres, in the ECEF frame of that instant, and from the same ephemeris "
            "for both receivers."
        ),
    ]
    clock_s: Annotated[
        float, Field(ge=-1, le=1, description="Its clock's offset, with the relativistic term.")
    ]
    signals: Annotated[
        list[Signal],
        sized(most=MOST_SIGNALS_OF_A_SATELLITE),
        AS_LIST,
        Field(description="Any number on each band."),
    ]


Satellites = Annotated[
    list[Satellite], sized(most=MOST_SATELLITES), AS_LIST, Field(description="Those it tracked.")
]


class RoverEpoch(TypedDict):
    """One epoch of the rover."""

    time_s: TimeTag
    satellites: Satellites


class BaseEpoch(RoverEpoch):
    """The base's latest epoch. It may be older than the rover's."""

    position: Annotated[Point, Field(description="The antenna's, in ECEF metres.")]
    id: Annotated[
        Annotated[Name | Identifier, AS_WHOLE] | None,
        Field(default=None, description="Its name. When that changes, the filter starts again."),
    ]


class RtkRequest(StrictModel):
    """One epoch of a rover's and a base's observations."""

    rover: Annotated[RoverEpoch, AS_OBJECT] = Field(description="One epoch of the rover.")
    base: Annotated[BaseEpoch, AS_OBJECT] = Field(description="The base's latest epoch.")
    memory: FilterMemory = None
    static: Static = None
    known_length: RigidBaseline = None
    exclude: Annotated[list[Name], sized(), AS_NAMES] | None = Field(
        default=None,
        description="Signals that stay floats: a satellite such as `G07`, or its band, as in "
        "`G07:f2`.",
    )
    failure_rate: FailureRate = None
    integrity_risk: IntegrityRisk = None
    alert_limit: AlertLimit = None
    id: Id = None
    time_limit_ms: TimeLimit = DEFAULT_TIME_LIMIT_MS


class SmoothRequest(StrictModel):
    """A whole recording."""

    epochs: Annotated[list[Annotated[Any, named_schema("TrackRequest")]], AS_OBJECTS] = Field(
        kw_only=False,
        description=(
            "The requests to `track` of one rover, in time order and without `memory`. An option "
            "beside `epochs` holds for each epoch that does not give its own."
        ),
    )
    static: Static = None
    exclude: Exclude = None
    known_length: RigidBaseline = None
    failure_rate: FailureRate = None
    integrity_risk: IntegrityRisk = None
    alert_limit: AlertLimit = None
    id: Id = None
    time_limit_ms: Annotated[float, Field(ge=1e-6, le=1e12), AS_SCALAR] | None = Field(
        default=None,
        description=(
            "Milliseconds for the whole recording. The default is the most that the service "
            "allows, "
            "and the library has no limit."
        ),
    )
