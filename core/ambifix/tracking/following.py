"""Taking one epoch into a rover's filter: from its residuals and its memory to a float solution."""

from typing import NamedTuple

import numpy as np

from ambifix.decision.memory.past import elapsed_between, forgotten, open_memory
from ambifix.decision.memory.stored import Memory, UnusableError
from ambifix.decision.priors import MODELS
from ambifix.errors import invalid
from ambifix.inputs.residuals import Residuals
from ambifix.kernels.geodesy import ECEF
from ambifix.problem.labels import key_of, satellite_and_signal
from ambifix.problem.parameters import FloatParameters
from ambifix.problem.problem import Given
from ambifix.results.answers import Notice
from ambifix.runtime.budget import check_dimension, reserve
from ambifix.runtime.memo import memoize
from ambifix.tracking import constants
from ambifix.tracking.filter import Step, step
from ambifix.tracking.noise import strong_delays
from ambifix.tracking.state import (
    AXES,
    EPOCH,
    OBSERVATION,
    Interval,
    State,
    blank_state,
    state_count,
)
from ambifix.tracking.stored import read_state, write_state
from ambifix.types import RecordArray

_BLANK = blank_state()
_NO_TIME = Interval(0.0, 0.0)
_NO_WEIGHTS = np.zeros(MODELS)
_POSITION = np.arange(AXES)
_MOVED = Notice(
    code="rover_moved",
    message="The rover has moved, though it is said to be static. Its position starts again.",
)


class Recalled(NamedTuple):
    """A memory that suits this epoch. It is blank, with a notice, if the caller's did not."""

    memory: Memory
    state: State
    interval: Interval
    notices: tuple[Notice, ...]


class Followed(NamedTuple):
    given: Given  # The float solution.
    step: Step
    memory: Memory  # The decision's part is still that of the last epoch, and the filter is new.


def recall(text: str, residuals: Residuals) -> Recalled:
    memory, notices = open_memory(text, residuals.labels)
    if notices or not text:
        return Recalled(memory, _BLANK, _NO_TIME, notices)
    if not memory.filter:
        return afresh("memory_ignored", "is from par or validate, and holds no filter")
    try:
        state = read_state(memory.filter)
    except UnusableError as cause:
        return afresh("memory_ignored", str(cause))

    then, age_then, _, _, base_key, *_ = state.epoch.item()
    elapsed = elapsed_between(then, residuals.time_s, 0.0)
    if elapsed > constants.LIFETIME_S:
        return afresh("memory_lapsed", f"is {elapsed:,.0f} s old")
    if base_key != key_of(residuals.base_id):
        return afresh("base_changed", "is from another base_id")
    is_backward = then - residuals.time_s == elapsed
    base_elapsed = (-elapsed if is_backward else elapsed) - residuals.age_s + age_then
    return Recalled(memory, state, Interval(elapsed, abs(base_elapsed)), ())


def afresh(code: str, cause: str) -> Recalled:
    memory, notices = forgotten(code, cause)
    return Recalled(memory, _BLANK, _NO_TIME, notices)


def follow(residuals: Residuals, recalled: Recalled) -> Followed:
    epoch, observations = _records_of(residuals)
    check_dimension(len(observations), "labels")
    reserve(state_count(len(observations), epoch["satellite_count"].item()) // 2)
    old = recalled.state
    if old is not _BLANK and recalled.interval.rover == 0:
        taken = _repeated(old, observations)
        filter = recalled.memory.filter
    else:
        weights = recalled.memory.header["model_weights"][0]
        taken = step(old, epoch, observations, recalled.interval, weights, constants.CONSTANTS)
        filter = write_state(taken.state)
    notices = recalled.notices + residuals.notices + ((_MOVED,) if taken.has_moved else ())
    given = _floats_of(taken.state, observations, residuals)._replace(notices=notices)
    return Followed(given, taken, recalled.memory._replace(filter=filter))


def floats_of_one_epoch(residuals: Residuals) -> Given:
    epoch, observations = _records_of(residuals)
    taken = step(_BLANK, epoch, observations, _NO_TIME, _NO_WEIGHTS, constants.CONSTANTS)
    return _floats_of(taken.state, observations, residuals)


def _repeated(state: State, observations: RecordArray) -> Step:
    """An epoch that the filter holds already is no new evidence, so the state stays as it is."""
    for field in ("key", "phase", "code"):
        if not np.array_equal(state.tracks[field], observations[field], equal_nan=True):
            complaint = "is that of the memory's last epoch, but the residuals differ from those."
            raise invalid("time_s", complaint)
    n = len(observations)
    return Step(state, np.ones(n, np.bool_), np.zeros(n, np.bool_), False)


@memoize
def _named_observations(
    labels: tuple[str, ...], groups: tuple[str | int | None, ...]
) -> tuple[bytes, int]:
    """The records with only their names filled in, and the number of satellites."""
    observations = np.zeros(len(labels), OBSERVATION)
    satellites: dict[str, int] = {}
    numbers: dict[str | int | None, int] = {}
    names = [satellite_and_signal(label)[0] for label in labels]
    observations["key"] = [key_of(label) for label in labels]
    observations["satellite_key"] = [key_of(name) for name in names]
    observations["satellite"] = [satellites.setdefault(name, len(satellites)) for name in names]
    observations["group"] = [numbers.setdefault(group, len(numbers)) for group in groups]
    return observations.tobytes(), len(satellites)


def _records_of(residuals: Residuals) -> tuple[RecordArray, RecordArray]:
    """The EPOCH, and an OBSERVATION for each signal."""
    n = len(residuals.labels)
    named, satellite_count = _named_observations(residuals.labels, residuals.layout.groups or ())
    observations = np.ndarray(n, OBSERVATION, bytearray(named))
    observations["phase"] = residuals.phases
    observations["code"] = residuals.codes
    observations["wavelength"] = residuals.wavelengths
    observations["azimuth"] = np.radians(residuals.azimuths)
    observations["elevation"] = np.radians(residuals.elevations)
    observations["cn0"] = residuals.cn0
    if residuals.slipped:
        observations["has_slipped"][list(residuals.slipped)] = True
    if residuals.layout.halves:
        observations["is_half_cycle"][list(residuals.layout.halves)] = True
    fields = (
        residuals.time_s,
        residuals.age_s,
        residuals.rover_position,
        residuals.base_position,
        key_of(residuals.base_id),
        residuals.is_static,
        n,
        satellite_count,
    )
    return np.array([fields], EPOCH), observations


def _floats_of(state: State, observations: RecordArray, residuals: Residuals) -> Given:
    own = slice(AXES, AXES + len(residuals.labels))
    position = FloatParameters(
        state.epoch["position"][0] + state.mean[:AXES],
        state.covariance[:AXES, :AXES].copy(),
        state.covariance[:AXES, own].copy(),
        _POSITION,
        residuals.known_length,
        is_named=True,
        frame=ECEF,
    )
    covariance = state.covariance[own, own].copy()
    floats = state.mean[own].copy()
    delays = strong_delays(state.epoch, state.ionosphere_scale, observations, constants.CONSTANTS)
    return Given(floats, covariance, position, residuals.labels, residuals.layout, delays=delays)
