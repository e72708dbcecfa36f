"""The options that several operations share."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from numpy.typing import ArrayLike

from ambifix.inputs import options
from ambifix.inputs.geodesy import Frame
from ambifix.inputs.options import (
    Array,
    Choice,
    Either,
    Flag,
    Group,
    Nullable,
    Number,
    Option,
    Several,
    Text,
)
from ambifix.results.answers import DEFAULT_ALERT_LIMIT

Numbers = ArrayLike | Mapping[str, str]
NumbersWithGaps = Numbers | Sequence[float | None]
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

DEFAULT_FAILURE_RATE = 0.001
DEFAULT_INTEGRITY_RISK = 0.01
VECTOR, MATRIX, SYMMETRIC = Array("Vector"), Array("Matrix"), Array("SymmetricMatrix")
PROBABILITY = Number(1e-9, 1 - 1e-12)
SOME_AMBIGUITIES = Several(Either(Text(200), Number(0, 1e6, whole=True)))
LABELS = options.Labels(Text(options.LONGEST_LABEL))
SECONDS = Number(-1e15, 1e15)
GROUPS = Several(Nullable(Either(Text(200), Number(-1e15, 1e15, whole=True))))
KNOWN_LENGTH = Group(
    length=Option(Number(1e-9, 1e12), "The distance, in the position's unit."),
    sigma=Option(Number(0, 1e12), "Its standard deviation. 0 means exact."),
    origin=Option(VECTOR, "The point that it is measured from.", None),
)

Ambiguities = Annotated[Numbers, VECTOR, "The n float ambiguities, in cycles."]
Covariance = Annotated[Numbers, SYMMETRIC, "The ambiguities' n×n covariance, in cycles²."]
RealParameters = Annotated[
    Mapping[str, Numbers] | None,
    Group(
        values=Option(VECTOR, "The p float values."),
        covariance=Option(SYMMETRIC, "Their p×p covariance."),
        cross_covariance=Option(MATRIX, "Their p×n covariance with the ambiguities."),
    ),
    "Real-valued parameters, such as the position, to condition on what is fixed.",
]
Labels = Annotated[
    Sequence[str] | None, LABELS, "A name for each ambiguity, used in results and messages."
]
Id = Annotated[str | None, Text(1000), "Any text. It is echoed in the answer."]
Include = Annotated[Sequence[Extra], Several(Choice(Extra), most=10), "Extras for the answer."]
TimeLimit = Annotated[
    float, Number(1e-6, 3_600_000), "Milliseconds for all the work, simulation included."
]
Seed = Annotated[int, Number(0, 2**63 - 1, whole=True), "Seeds any simulation."]
CandidateCount = Annotated[
    int, Number(1, 1000, whole=True), "How many of the best integer vectors to return."
]
Decorrelate = Annotated[
    bool,
    Flag(),
    "Apply the Z-transformation. Without it, ambiguities are fixed in the order given.",
]
Test = Annotated[
    TestName | None,
    Choice(TestName),
    "The acceptance test. The default is `auto`, or `ratio` if `threshold` is given.",
]
FailureRate = Annotated[
    float | None,
    Number(1e-6, 0.5),
    f"The highest probability of accepting wrong integers. The default is {DEFAULT_FAILURE_RATE}.",
]
Threshold = Annotated[
    float | None,
    Number(0, 1e12),
    "A fixed threshold, in place of `failure_rate`. For the ratio tests, 3 and 1/3 mean the same.",
]
Residuals = Annotated[
    Mapping[str, Any] | None,
    Group(
        squared_norm=Option(Number(0, 1e100), "êᵀ Qy⁻¹ ê of the float solution."),
        redundancy=Option(Number(1, 1e9, whole=True), "Observations minus unknowns."),
        significance=Option(Number(1e-6, 0.5), "The level of the classical tests.", 0.05),
    ),
    "The float solution's residuals. `f_ratio` and the classical tests need them.",
]
Penalties = Annotated[
    Mapping[str, float] | None,
    Group(
        success=Option(Number(-1e12, 1e12), "The cost of a right fix.", 0.0),
        failure=Option(Number(-1e12, 1e12), "The cost of a wrong fix: the highest."),
        undecided=Option(Number(-1e12, 1e12), "The cost of keeping the floats.", 1.0),
    ),
    "The costs whose mean the `penalized` test minimises.",
]
IntegrityRisk = Annotated[
    float | None,
    Number(1e-9, 0.5),
    "The probability with which the position may lie beyond `protection_level`. "
    f"The default is {DEFAULT_INTEGRITY_RISK}.",
]
AlertLimit = Annotated[
    float | None,
    Number(1e-9, 1e12),
    "The largest protection level, in metres, at which `estimate.status` is `fixed`. "
    f"The default is {DEFAULT_ALERT_LIMIT}.",
]
Position = Annotated[
    Sequence[int] | None,
    Several(Number(0, 1e6, whole=True), fewest=1, most=100),
    "The indices, from 0, of the parameters that form a position. The default is the first three.",
]
FrameName = Annotated[
    Frame | None,
    Choice(Frame),
    "What the position's axes are. Levels are then in metres. Without it, a position near the "
    "Earth's surface is taken as ECEF.",
]
MemoryText = Annotated[
    str | None,
    Text(None),
    "To let a rover's epochs help each other: an empty string at its first epoch, and then the "
    "`memory` of its last answer. It needs `labels`.",
]
Time = Annotated[
    float | None,
    SECONDS,
    "With `memory`: the epoch's time on any scale of seconds, so that old memory counts less.",
]
Slipped = Annotated[
    Sequence[int | str] | None,
    SOME_AMBIGUITIES,
    "With `memory`: those that the receiver or the engine has reset since the memory's epoch, "
    "named as in `exclude`. After an epoch that got no answer, send its flags again.",
]
Held = Annotated[
    Sequence[int | str] | None,
    SOME_AMBIGUITIES,
    "Those that the engine has tied to integers, as in fix-and-hold, named as in `exclude`. They "
    "count only as far as `memory` shows that the same integers were proven before.",
]
OptionalCovariance = Annotated[
    Numbers | None,
    SYMMETRIC,
    "The ambiguities' n×n covariance, in cycles². It is required, unless `information` is given.",
]
Information = Annotated[
    Numbers | None, SYMMETRIC, "The inverse covariance, in place of it. Not with `parameters`."
]
Groups = Annotated[
    Sequence[str | int | None] | None,
    GROUPS,
    "A name for each ambiguity. Those of one name share an unknown bias, so only their "
    "differences are integers. Null stands for an ambiguity that is an integer by itself.",
]
Channels = Annotated[
    Sequence[int | None] | None,
    Several(Nullable(Number(-7, 24, whole=True))),
    "Each ambiguity's GLONASS frequency number, or null for other signals. It needs `groups`. "
    "The members of such a group also share a bias that is proportional to the channel.",
]
Exclude = Annotated[
    Sequence[int | str] | None,
    SOME_AMBIGUITIES,
    "Ambiguities that stay floats: by index, by label, or by a name such as `G07` or `G07:f1`.",
]
HalfCycle = Annotated[
    Sequence[int | str] | None,
    SOME_AMBIGUITIES,
    "Ambiguities that are multiples of half a cycle, by index or label.",
]
KnownLength = Annotated[
    Mapping[str, Any] | None,
    KNOWN_LENGTH,
    "The position lies at a known distance from a point, as on a rigid baseline. "
    "It needs `parameters`. The default `origin` is 0.",
]
RigidBaseline = Annotated[
    Mapping[str, Any] | None,
    KNOWN_LENGTH,
    "The rover lies at a known distance from `base_position`, or from another `origin`.",
]
Static = Annotated[
    bool | None, Flag(), "The rover does not move, so its position is carried from epoch to epoch."
]
