"""`rtk`: from two receivers' observations, through the filter of `track`, to a position."""

import math

import numpy as np

from ambifix.checking import operation
from ambifix.errors import ProblemError, invalid, listing
from ambifix.labels import find_named
from ambifix.layout import Layout
from ambifix.numerics import constants, front_end, mistakes
from ambifix.numerics.filter_state import replace_front_end_notes
from ambifix.numerics.front_end import Differences, subtract_receivers
from ambifix.numerics.geodesy import describe_point, geodetic_of
from ambifix.numerics.observations import Epoch
from ambifix.receivers import Names, name_satellite, name_signals, read_channels, read_receiver
from ambifix.residuals import (
    LONGEST_BASELINE_M,
    Residuals,
    hash_base,
    make_policy,
    read_known_length,
    read_position,
)
from ambifix.results.answers import Notice
from ambifix.results.solution import RtkSolution, without_position
from ambifix.runtime.budget import start_budget
from ambifix.schema import RtkRequest
from ambifix.state import BLANK_MEMORY, Memory, forgotten, write_memory
from ambifix.tracking import follow, open_memory, remember_epoch, summarise
from ambifix.types import FloatArray

# In seconds. Beyond this, what the base has missed is too large for a fix and follows no trend.
LONGEST_AGE_S = 60.0

_NEW_BASE = forgotten("base_changed", "is from another position of the base")
_WHEN_SENT = (
    "Compute each satellite for the instant when it sent that receiver's signal, which is time_s "
    "less the pseudorange over c, less clock_s."
)
# For each verdict of the front end, a warning's code and its message.
_MISTAKES = {
    mistakes.BASE_HEIGHT: (
        "base_height",
        "The base's own codes put it at a height of {height:.0f} m, and base.position has "
        "{stated:.0f} m. That may be above the sea, and not above the ellipsoid. Every height in "
        "the answers shares that error.",
    ),
    mistakes.BASE_POSITION: (
        "base_position_mismatch",
        "base.position is {distance:,.0f} m from where the base's own codes put it, which is about "
        "{latitude:.5f}, {longitude:.5f} at a height of {height:.0f} m. The position may be stale, "
        "or the satellites may be those of the time of reception.",
    ),
    mistakes.ROTATED_TWICE: (
        "rotation_applied_twice",
        "The base's own codes put it {distance:.0f} m from base.position, to the west. So the "
        "satellites seem to have been turned by the Earth's rotation already. Send them in the "
        "ECEF frame of the instant when they sent. If you do, base.position is wrong.",
    ),
    mistakes.BAD_SATELLITES: (
        "satellites_mismatch",
        "The base's pseudoranges fit these satellites at no position. They may be those of the "
        f"time of reception, or the time tags may not be GPS time. {_WHEN_SENT}",
    ),
    mistakes.SHARED_POSITIONS: (
        "satellites_mismatch",
        "The satellites have the same positions for the rover and the base, as at the time of "
        f"reception. {_WHEN_SENT}",
    ),
    mistakes.BAD_TIMES: (
        "satellites_mismatch",
        "From the base's epoch to the rover's, the satellites do not move as far as the time tags "
        "say. One receiver's may be those of the time of reception, or its tag may not be GPS "
        f"time. {_WHEN_SENT}",
    ),
    mistakes.WRONG_SIGN: (
        "opposite_signs",
        "The {culprit}'s phases have the wrong sign. A phase grows with the range, as in RINEX.",
    ),
    mistakes.IN_METRES: (
        "phases_in_metres",
        "The {culprit}'s phases are in metres. Send them in cycles.",
    ),
    front_end.TOO_FEW: (
        "too_few_satellites",
        "The rover and the base have too few satellites with pseudoranges in common.",
    ),
    front_end.NO_FIT: (
        "codes_mismatch",
        f"The rover's pseudoranges fit no position within {LONGEST_BASELINE_M / 1000:,.0f} km of "
        "the base. Check them, and the rover's time tag.",
    ),
}


@operation(RtkRequest)
def rtk(request: RtkRequest) -> RtkSolution:
    """Position a rover from one epoch of its own and a base's observations.

    It runs the filter and the decision of `track`. The filter travels in `memory`.
    """
    budget = start_budget(request.time_limit_ms)
    base_position = read_position(request.base["position"], "base.position")
    channels = read_channels(request.rover, request.base)
    rover = read_receiver(request.rover, "rover", channels)
    base = read_receiver(request.base, "base", channels)
    age_s = round(rover.time_s - base.time_s, 6)

    memory, notices = open_memory(request.memory, ())
    mask = math.radians(constants.CONSTANTS.elevation_mask)
    differences = subtract_receivers(rover, base, base_position, memory.filter, mask)
    notices += _list_remarks(differences, base_position)
    if obstacle := _find_obstacle(differences, base_position, age_s):
        kept = _write_memory(memory, differences)
        return without_position(rover.time_s, request.id, age_s, (*notices, obstacle), kept)

    if differences.has_base_changed:
        memory = BLANK_MEMORY
        notices += (_NEW_BASE,)
    names = name_signals(differences.observations["key"].tobytes(), tuple(channels.items()))
    base_key = hash_base(str(request.base["id"] or ""))
    is_static = bool(request.static)
    base_error = 0.0
    if differences.verdict == mistakes.BASE_HEIGHT:
        base_error = math.dist(differences.base_by_codes.tolist(), base_position.tolist())
    place = differences.position, base_position, base_key
    epoch = Epoch(rover.time_s, age_s, *place, is_static, is_callers=False, base_error=base_error)
    residuals = _form_residuals(request, epoch, differences, names)
    try:
        followed, restarts = follow(residuals, memory, (), budget)
    except ProblemError as refusal:
        raise _in_our_terms(refusal) from None

    summary = summarise(followed, residuals, restarts)
    estimate = summary.estimate
    latitude, longitude, height, covariance = describe_point(estimate.values, estimate.covariance)
    explanation = summary.explanation
    if summary.n_fixed and estimate.status != "fixed":
        explanation += " But the position is not within alert_limit for sure."
    return RtkSolution(
        status=estimate.status,
        time_s=rover.time_s,
        id=request.id,
        age_s=age_s,
        position=estimate.values,
        latitude=latitude,
        longitude=longitude,
        height=height,
        covariance=covariance,
        protection_level=estimate.protection_level,
        horizontal_level=estimate.horizontal_level,
        vertical_level=estimate.vertical_level,
        probability=summary.probability,
        n_fixed=summary.n_fixed,
        satellites=names.satellites,
        hdop=differences.hdop if math.isfinite(differences.hdop) else None,
        explanation=explanation,
        warnings=notices + summary.warnings,
        memory=_write_memory(remember_epoch(followed), differences),
    )


def _write_memory(memory: Memory, differences: Differences) -> str:
    words = replace_front_end_notes(memory.filter, *differences.notes)
    return write_memory(memory.header, memory.nodes, words)


def _in_our_terms(refusal: ProblemError) -> ProblemError:
    if refusal.field == "time_s":
        return invalid(
            "rover.time_s", "is that of the memory's epoch, but the observations differ."
        )
    return refusal


def _find_obstacle(differences: Differences, base: FloatArray, age_s: float) -> Notice | None:
    """What leaves this epoch without a position, if anything does."""
    if round(abs(age_s)) > LONGEST_AGE_S:
        message = (
            f"The base's epoch is {abs(age_s):,.0f} s from the rover's, and the limit is "
            f"{LONGEST_AGE_S:.0f} s."
        )
        return Notice(code="base_too_old", message=message)
    verdict = differences.verdict
    if verdict <= mistakes.BASE_HEIGHT:
        if not math.isfinite(differences.hdop):  # The mask has left under four.
            verdict = front_end.TOO_FEW
        elif math.dist(differences.position.tolist(), base.tolist()) > LONGEST_BASELINE_M:
            verdict = front_end.NO_FIT
        else:
            return None
    return _explain_verdict(differences._replace(verdict=verdict), base)


def _list_remarks(differences: Differences, base: FloatArray) -> tuple[Notice, ...]:
    remarks: tuple[Notice, ...] = ()
    if differences.verdict == mistakes.BASE_HEIGHT:
        remarks += (_explain_verdict(differences, base),)
    if len(differences.gross) and differences.verdict <= mistakes.BASE_HEIGHT:
        names = listing([name_satellite(number) for number in differences.gross.tolist()])
        message = (
            f"Not used: {names}. The orbit or a pseudorange is far off, or the two receivers have "
            "different ephemerides."
        )
        remarks += (Notice(code="faulty_satellite", message=message),)
    return remarks


def _explain_verdict(differences: Differences, base: FloatArray) -> Notice:
    code, template = _MISTAKES[differences.verdict]
    by_codes = differences.base_by_codes.tolist()
    latitude, longitude, height = geodetic_of(*by_codes)
    message = template.format(
        culprit="rover" if differences.culprit == front_end.ROVER else "base",
        distance=math.dist(by_codes, base.tolist()),
        latitude=math.degrees(latitude),
        longitude=math.degrees(longitude),
        height=height,
        stated=geodetic_of(*base.tolist())[2],
    )
    return Notice(code=code, message=message)


def _form_residuals(
    request: RtkRequest, epoch: Epoch, differences: Differences, names: Names
) -> Residuals:
    observations = differences.observations
    excluded, notices = find_named(request.exclude, "exclude", names.labels, len(names.labels))
    floats = {*excluded, *np.isnan(observations["phase"]).nonzero()[0].tolist()}
    layout = Layout(names.groups, names.channels, tuple(sorted(floats)) or None)
    known_length = read_known_length(request.known_length, epoch.base_position)
    policy = make_policy(
        request.failure_rate, request.integrity_risk, request.alert_limit, request.time_limit_ms
    )
    return Residuals(epoch, observations, names.labels, layout, known_length, policy, notices)
