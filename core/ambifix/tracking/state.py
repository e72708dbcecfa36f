"""What the filter takes in at an epoch, and what it carries to the next."""

from typing import NamedTuple

import numpy as np

from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray, RecordArray, record_type

# One signal's single difference. A phase or a code that is missing is NaN, as is an unknown `cn0`.
# Angles are in radians. Satellites and groups are numbered from 0, and a key is a name's checksum.
OBSERVATION = record_type(
    key=int,
    satellite_key=int,
    satellite=int,
    group=int,
    phase=float,
    code=float,
    wavelength=float,
    azimuth=float,
    elevation=float,
    cn0=float,
    has_slipped=bool,
    is_half_cycle=bool,
)
# What holds for a whole epoch. `base_key` is the checksum of `base_id`.
EPOCH = record_type(
    time_s=float,
    age_s=float,
    position=(float, 3),
    base_position=(float, 3),
    base_key=int,
    is_static=int,
    signal_count=int,
    satellite_count=int,
)
# What the filter has learned. The scales are factors on the least variances.
LEARNED = record_type(
    phase_scale=float,
    code_scale=float,
    ionosphere_scale=float,
    same_sign=float,  # The log odds that phases and codes move the same way.
    steps=int,
)
# What is remembered of each signal of the last epoch.
TRACK = record_type(
    key=np.uint32,
    satellite_key=np.uint32,
    satellite=np.uint16,
    is_half_cycle=np.uint16,
    phase=float,
    code=float,
)

# The states are the position less the engine's, then each of the first four kinds for every signal,
# then every satellite's ionosphere, and last the troposphere. An ambiguity is in cycles, an error
# of phase or code is in units of its sigma, and the rest is in metres.
AMBIGUITY, PHASE_ERROR, QUICK_CODE_ERROR, SLOW_CODE_ERROR, IONOSPHERE = range(5)
AXES = 3


class State(NamedTuple):
    """Before the first epoch it has no signals."""

    epoch: RecordArray  # Of one record: the last epoch.
    learned: RecordArray  # Of one record.
    tracks: RecordArray
    mean: FloatArray
    covariance: FloatArray
    spreads: FloatArray  # The variance that each state would have without observations.

    @property
    def ionosphere_scale(self) -> float:
        return float(self.learned["ionosphere_scale"].item())


class Interval(NamedTuple):
    """The seconds since the last epoch, by the rover's observations and by the base's."""

    rover: float
    base: float


@kernel
def place(kind: int, index: int, signal_count: int) -> int:
    """Where a signal's state stands, or with IONOSPHERE a satellite's."""
    return AXES + kind * signal_count + index


def state_count(signal_count: int, satellite_count: int) -> int:
    return AXES + IONOSPHERE * signal_count + satellite_count + 1


def blank_state() -> State:
    size = state_count(0, 0)
    learned = np.array([(1.0, 1.0, 1.0, 0.0, 0)], LEARNED)
    return State(
        np.zeros(1, EPOCH), learned, np.zeros(0, TRACK), np.zeros(size), np.eye(size), np.ones(size)
    )
