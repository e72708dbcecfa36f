"""Reading and writing RTKLIB-EX's `rtk_t`, through pyrtklib5."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ambifix.engines.signals import (
    CHANNEL_PLAN,
    LIGHT_M_S,
    Residual,
    Signal,
    name_of,
    residual_fields,
)
from ambifix.errors import ProblemError
from ambifix.results.answers import PositionEstimate

try:
    import pyrtklib5 as rtklib
except ModuleNotFoundError as error:
    error.add_note("In ambifix's folder, run: pip install '.[rtk]'")
    raise

# In m². Round-off leaves a variance of −0.02 without harm. From about here on, it grows a
# thousandfold at each epoch, and soon spoils the ambiguities.
_DIVERGING = -1.0
_LARGEST_RATIO = 999.9  # As RTKLIB writes it.
# RTKLIB keeps a 3×3 covariance as xx, yy, zz, xy, yz, zx.
_PACKED = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (2, 0))
_RELATIVE_MODES = range(rtklib.PMODE_KINEMA, rtklib.PMODE_FIXED + 1)
# RTKLIB calls an epoch DGPS if it has under four phases on the first band. Its residuals are good.
_SOLVED = (rtklib.SOLQ_FLOAT, rtklib.SOLQ_FIX, rtklib.SOLQ_DGPS)
# A satellite crosses half a degree in this time.
_DIRECTION_LASTS_S = 60.0


class Arrays:
    """The arrays of one of RTKLIB's structs, each looked up once. They must never move.

    pyrtklib5 loses 32 bytes at each lookup of an array, and never frees one that it has made.
    """

    def __init__(self, struct: Any) -> None:
        self.struct = struct

    def __getattr__(self, name: str) -> Any:
        array = getattr(self.struct, name)
        setattr(self, name, array)
        return array


class Structs(dict[int, Arrays]):
    """The same for each struct of an array, by its index."""

    def __init__(self, structs: Any) -> None:
        self._structs = structs

    def __missing__(self, index: int) -> Arrays:
        arrays = self[index] = Arrays(self._structs[index])
        return arrays


class Source(NamedTuple):
    """Where RTKLIB keeps a signal."""

    state: int  # The index of its ambiguity.
    satellite: int  # From 1.
    band: int  # From 0.
    status: Arrays  # Of the satellite's `ssat_t`.
    ambiguity: float


def check_options(options: Any) -> None:
    if options.mode not in _RELATIVE_MODES:
        complaint = "pos1-posmode must be one with a base station, such as kinematic or static."
    elif options.ionoopt == rtklib.IONOOPT_IFLC:
        complaint = "pos1-ionoopt is dual-freq, whose ambiguities are no integers. Choose another."
    elif options.modear == rtklib.ARMODE_FIXHOLD:
        complaint = "pos2-armode is fix-and-hold, whose floats prove nothing. Set it to off."
    else:
        return
    raise ProblemError("invalid_field", "rtk.opt", complaint)


def has_plain_residuals(options: Any) -> bool:
    """Whether they hold nothing that RTKLIB estimates but the position, floats and ionosphere.

    Our own ionosphere takes up what that estimate leaves. A position that is given outright is left
    to RTKLIB's filter, which makes use of it.
    """
    return bool(
        options.modear == rtklib.ARMODE_OFF
        and options.mode != rtklib.PMODE_FIXED
        and options.glomodear != rtklib.GLO_ARMODE_AUTOCAL
        and options.tropopt < rtklib.TROPOPT_EST
    )


def time_of(rtk: Any) -> float:
    time = rtk.sol.time
    return float(time.time + time.sec)


@cache
def satellite_name(satellite: int) -> str:
    name = rtklib.Arr1Dchar(8)
    rtklib.satno2id(satellite, name)
    return str(name[0])  # The binding gives the text from there on.


def channel_of(satellite: int, nav: Any) -> int | None:
    if nav is not None and (frequency := rtklib.sat2freq(satellite, rtklib.CODE_L1C, nav)):
        return round(float(frequency - rtklib.FREQ1_GLO) / float(rtklib.DFRQ1_GLO))
    return CHANNEL_PLAN.get(satellite_name(satellite))


@cache
def _wavelength_of(satellite: int, code: int, channel: int | None) -> float | None:
    system = rtklib.satsys(satellite, rtklib.Arr1Dint(1))
    frequency = rtklib.code2freq(system, code, channel or 0)
    return LIGHT_M_S / frequency if frequency else None


def signals_of(rtk: Any, statuses: Structs, nav: Any) -> dict[Signal, Source]:
    """The phases of this epoch. The ambiguities follow the other states, band by band."""
    signals: dict[Signal, Source] = {}
    x = rtk.x
    is_restarting = x[0] == x[1] == x[2] == 0
    if rtk.sol.stat not in _SOLVED or is_restarting:
        return signals
    first = rtk.na
    for offset, value in enumerate(x[first : rtk.nx]):
        if value == 0:  # RTKLIB's mark of an unused state.
            continue
        band, place = divmod(offset, rtklib.MAXSAT)
        status = statuses[place]
        # `slip` loses the base's half-cycle flag while its epoch repeats, and `half` does not.
        if not (status.vsat[band] and status.half[band]):
            continue
        name = name_of(satellite_name(place + 1), band + 1)
        channel = channel_of(place + 1, nav) if name.is_fdma else None
        if name.is_fdma == (channel is not None):
            signal = Signal(name, channel, bool(status.slip[band] & rtklib.LLI_SLIP))
            signals[signal] = Source(first + offset, place + 1, band, status, value)
    return signals


class Directions:
    """RTKLIB clears them when its single-point solution fails, so the last ones are kept."""

    def __init__(self) -> None:
        self._last: dict[int, tuple[float, float, float]] = {}

    def of(self, source: Source, time_s: float) -> tuple[float, float] | None:
        """The azimuth and the elevation, in degrees."""
        then, azimuth, elevation = self._last.get(source.satellite, (math.inf, 0.0, 0.0))
        if then != time_s and (angles := source.status.azel)[1] > 0:
            then, azimuth, elevation = time_s, math.degrees(angles[0]), math.degrees(angles[1])
            self._last[source.satellite] = then, azimuth, elevation
        return (azimuth, elevation) if abs(time_s - then) <= _DIRECTION_LASTS_S else None


def residuals_of(
    signals: dict[Signal, Source], directions: Directions, time_s: float
) -> dict[Signal, Residual]:
    """Those of the signals whose wavelengths and directions are known."""
    residuals = {}
    for signal, source in signals.items():
        _, satellite, band, status, ambiguity = source
        wavelength = _wavelength_of(satellite, status.code[band, 0], signal.channel)
        if wavelength and (direction := directions.of(source, time_s)):
            measured = status.snr_rover[band], ambiguity, status.resc[band], status.resp[band]
            residuals[signal] = Residual(wavelength, *direction, *measured)
    return residuals


def track_fields(rtk: Any, residuals: dict[Signal, Residual]) -> dict[str, Any]:
    options = rtk.opt
    x = rtk.x
    base = rtk.rb
    fields = residual_fields(list(residuals), list(residuals.values())) | {
        "rover_position": [x[0], x[1], x[2]],
        "base_position": [base[0], base[1], base[2]],
        "age_s": rtk.sol.age,
    }
    if options.mode in (rtklib.PMODE_STATIC, rtklib.PMODE_STATIC_START):
        fields["static"] = True
    if (length := options.baseline[0]) > 0:
        fields["known_length"] = {"length": length, "sigma": options.baseline[1]}
    return fields


def par_fields(rtk: Any, signals: dict[Signal, Source]) -> dict[str, Any]:
    """The floats and their covariance. The binding gives its arrays one number at a time."""
    p = 6 if rtk.opt.dynamics else 3  # The position, and any velocity.
    states = [*range(p), *(source.state for source in signals.values())]
    places = np.add.outer(states, np.multiply(states, rtk.nx))  # RTKLIB's is column-major.
    covariance = np.fromiter(map(rtk.P.__getitem__, places.ravel().tolist()), np.float64)
    covariance = covariance.reshape(places.shape)
    x = list(map(rtk.x.__getitem__, states))
    return {
        "ambiguities": x[p:],
        "covariance": covariance[p:, p:].tolist(),
        "parameters": {
            "values": x[:p],
            "covariance": covariance[:p, :p].tolist(),
            "cross_covariance": covariance[:p, p:].tolist(),
        },
        "position": [0, 1, 2],
        "frame": "ecef",
    }


def write_solution(
    solution: Any, estimate: PositionEstimate, ratio: float | None, is_fixed: bool
) -> None:
    values = estimate.values.tolist()
    covariance = estimate.covariance.tolist()
    state = solution.rr
    for i, value in enumerate(values):
        state[i] = value
    for start, packed in ((0, solution.qr), (3, solution.qv))[: len(values) // 3]:
        for k, (i, j) in enumerate(_PACKED):
            packed[k] = covariance[start + i][start + j]
    if is_fixed or solution.stat != rtklib.SOLQ_DGPS:
        solution.stat = rtklib.SOLQ_FIX if is_fixed else rtklib.SOLQ_FLOAT
    solution.ratio = min(ratio or 0.0, _LARGEST_RATIO)


def leave_static_start(rtk: Any, fixed_in_a_row: int, has_moved: bool) -> None:
    """RTKLIB turns kinematic only after fixes of its own, which it no longer makes."""
    options = rtk.opt
    if options.mode == rtklib.PMODE_STATIC_START and (
        has_moved or fixed_in_a_row >= max(options.minfix, 1)
    ):
        options.mode = rtklib.PMODE_KINEMA


def restart_if_diverging(rtk: Any) -> None:
    """RTKLIB restarts a position whose variance is too large, but not one whose is far below zero.

    A position of zero makes it do so at the next epoch. The ambiguities are kept.

    While its first variance is below zero at all, it skips its single-point solution. That alone
    computes the satellites' directions, and stale ones would spoil the position.
    """
    covariance = rtk.P
    step = rtk.nx + 1
    if min(covariance[0], covariance[step], covariance[2 * step]) < _DIVERGING:
        rtk.x[0] = rtk.x[1] = rtk.x[2] = 0.0
    covariance[0] = abs(covariance[0])
