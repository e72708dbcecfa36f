"""What `rtk` returns."""

from typing import Annotated, Literal

from ambifix.results.answers import Notice
from ambifix.results.record import record
from ambifix.types import FloatArray


@record
class RtkSolution:
    """A rover's position at one epoch. Every field is always there, and null if it has no value."""

    status: Annotated[
        Literal["fixed", "float", "none"],
        "`fixed` if integers were accepted and the protection level is within `alert_limit`. "
        "`none` if there is no position.",
    ]
    time_s: Annotated[float, "The rover's."]
    id: Annotated[str | None, "The request's."]
    age_s: Annotated[float | None, "The rover's time less the base's."]
    position: Annotated[FloatArray | None, "The antenna's, in ECEF metres."]
    latitude: Annotated[float | None, "In degrees."]
    longitude: Annotated[float | None, "In degrees."]
    height: Annotated[float | None, "In metres above the ellipsoid."]
    covariance: Annotated[FloatArray | None, "East, north and up, in m²."]
    protection_level: Annotated[
        float | None,
        "The distance from the position within which the truth lies, except with probability "
        "`integrity_risk`. Null where nothing supports a bound.",
    ]
    horizontal_level: Annotated[float | None, "The same across the vertical."]
    vertical_level: Annotated[float | None, "The same along the vertical."]
    probability: Annotated[
        float | None, "That every fixed value is true. With none, that of the likeliest integers."
    ]
    n_fixed: Annotated[int, "How many integer combinations were fixed."]
    satellites: Annotated[tuple[str, ...], "Those that were used."]
    hdop: Annotated[float | None, "Their horizontal dilution of precision."]
    explanation: Annotated[str, "Why this status, for people."]
    warnings: tuple[Notice, ...]
    memory: Annotated[str, "Send it with the next epoch."]


def without_position(
    time_s: float, name: str | None, age_s: float | None, warnings: tuple[Notice, ...], memory: str
) -> RtkSolution:
    """The last of the `warnings` is the cause."""
    return RtkSolution(
        status="none",
        time_s=time_s,
        id=name,
        age_s=age_s,
        position=None,
        latitude=None,
        longitude=None,
        height=None,
        covariance=None,
        protection_level=None,
        horizontal_level=None,
        vertical_level=None,
        probability=None,
        n_fixed=0,
        satellites=(),
        hdop=None,
        explanation=f"There is no position. {warnings[-1].message}",
        warnings=warnings,
        memory=memory,
    )
