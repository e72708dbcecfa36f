"""`Resolver`: ambifix in the place of RTKLIB-EX's own ambiguity resolution, through pyrtklib5."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from ambifix.engines.signals import Signal, fields_of, has_integers, is_fixed
from ambifix.errors import ProblemError, invalid
from ambifix.operations.rover import Rover
from ambifix.results.answers import PartialFix
from ambifix.types import FloatArray

try:
    import pyrtklib5 as rtklib
except ModuleNotFoundError as error:
    error.add_note("In ambifix's folder, run: pip install '.[rtk]'")
    raise

__all__ = ["Resolver"]

# GLONASS's frequency numbers in each of its three orbits, as broadcast in 2019 and in 2025. The
# satellite on the other side of the orbit, four slots on, has the same number.
_CHANNEL_PLAN = {
    f"R{slot + opposite:02}": channel
    for first, channels in ((1, (1, -4, 5, 6)), (9, (-2, -7, 0, -1)), (17, (4, -3, 3, 2)))
    for slot, channel in enumerate(channels, first)
    for opposite in (0, 4)
}
_FDMA_BANDS = 2
# In m². Round-off leaves a variance of −0.02 without harm. From about here on, it grows a
# thousandfold at each epoch, and soon spoils the ambiguities.
_DIVERGING = -1.0
_LARGEST_RATIO = 999.9  # As RTKLIB writes it.
# RTKLIB keeps a 3×3 covariance as xx, yy, zz, xy, yz, zx.
_PACKED = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (2, 0))
_RELATIVE_MODES = range(rtklib.PMODE_KINEMA, rtklib.PMODE_FIXED + 1)


class Resolver:
    """Serves one `rtk_t` whose own resolution is off. Call `resolve` after each `rtkpos`.

    `rover` may be a `Client.rover()`, or a `Rover` with options or a stored memory. The status is
    "fixed" only while the position's protection level is within `alert_limit` metres.
    """

    def __init__(self, rover: Rover | None = None, alert_limit: float = 0.3) -> None:
        if not alert_limit > 0:
            raise invalid("alert_limit", f"must be above 0, but is {alert_limit}.")
        self.rover, self.alert_limit = rover or Rover(), alert_limit
        self._unbroken: set[str] | None = None

    def resolve(self, rtk: Any, nav: Any = None) -> PartialFix | None:
        """Write the position, its covariance and the status to `rtk.sol`, and return the answer.

        It is None if there was nothing to ask. After an error `rtk.sol` is as RTKLIB left it. `nav`
        gives GLONASS's channels as they were broadcast. The filter is changed only if it diverges.
        """
        _check_options(rtk.opt)
        try:
            return self._resolve(rtk, nav)
        finally:
            _restart_if_diverging(rtk)

    def _resolve(self, rtk: Any, nav: Any) -> PartialFix | None:
        solved = rtk.sol.stat in (rtklib.SOLQ_FLOAT, rtklib.SOLQ_FIX)
        signals = list(_signals(rtk, nav)) if solved else []
        # A slip is flagged once, so it is kept in mind through epochs that get no answer.
        tracked = {signal.label for signal in signals if not signal.slipped}
        self._unbroken = tracked if self._unbroken is None else self._unbroken & tracked
        if not has_integers(signals):
            return None

        p = 6 if rtk.opt.dynamics else 3  # The position, and any velocity.
        x, covariance = _filter_state(rtk, [*range(p), *(signal.state for signal in signals)])
        answer = self.rover.par(
            x[p:],
            covariance[p:, p:],
            parameters={
                "values": x[:p],
                "covariance": covariance[:p, :p],
                "cross_covariance": covariance[:p, p:],
            },
            position=[0, 1, 2],
            frame="ecef",
            time_s=rtk.sol.time.time + rtk.sol.time.sec,
            **fields_of(signals, self._unbroken),
        )
        self._unbroken = {signal.label for signal in signals}
        _write_solution(rtk.sol, answer, is_fixed(answer, self.alert_limit))
        return answer


def _check_options(options: Any) -> None:
    if options.mode not in _RELATIVE_MODES:
        complaint = "pos1-posmode must be one with a base station, such as kinematic or static."
    elif options.ionoopt == rtklib.IONOOPT_IFLC:
        complaint = "pos1-ionoopt is dual-freq, whose ambiguities are no integers. Choose another."
    elif options.modear == rtklib.ARMODE_FIXHOLD:
        complaint = "pos2-armode is fix-and-hold, whose floats prove nothing. Set it to off."
    else:
        return
    raise ProblemError("invalid_field", "rtk.opt", complaint)


def _restart_if_diverging(rtk: Any) -> None:
    """RTKLIB restarts a position whose variance is too large, but not one whose is far below zero.

    A position of zero makes it do so at the next epoch. The ambiguities are kept.
    """
    if min(rtk.P[i * (rtk.nx + 1)] for i in range(3)) < _DIVERGING:
        rtk.x[0] = rtk.x[1] = rtk.x[2] = 0.0


@cache
def _name_of(satellite: int) -> str:
    name = rtklib.Arr1Dchar(8)
    rtklib.satno2id(satellite, name)
    return str(name[0])  # The binding gives the text from there on.


def _channel_of(satellite: int, nav: Any) -> int | None:
    if nav is not None and (frequency := rtklib.sat2freq(satellite, rtklib.CODE_L1C, nav)):
        return round(float(frequency - rtklib.FREQ1_GLO) / float(rtklib.DFRQ1_GLO))
    return _CHANNEL_PLAN.get(_name_of(satellite))


def _signals(rtk: Any, nav: Any) -> Iterator[Signal]:
    """The phases of this epoch. The ambiguities follow the other states, band by band."""
    first, statuses = rtk.na, rtk.ssat
    for offset, value in enumerate(rtk.x[first : rtk.nx]):
        if value == 0:  # RTKLIB's mark of an unused state.
            continue
        band, place = divmod(offset, rtklib.MAXSAT)
        status, name = statuses[place], _name_of(place + 1)
        flags, is_fdma = status.slip[band], name[0] == "R" and band < _FDMA_BANDS
        channel = _channel_of(place + 1, nav) if is_fdma else None
        if status.vsat[band] and not flags & rtklib.LLI_HALFC and is_fdma == (channel is not None):
            yield Signal(first + offset, name, band + 1, channel, bool(flags & rtklib.LLI_SLIP))


def _filter_state(rtk: Any, states: list[int]) -> tuple[FloatArray, FloatArray]:
    """These states and their covariance. The binding gives its arrays one number at a time."""
    places = np.add.outer(states, np.multiply(states, rtk.nx))  # RTKLIB's is column-major.
    covariance = np.fromiter(map(rtk.P.__getitem__, places.ravel().tolist()), np.float64)
    return np.fromiter(map(rtk.x.__getitem__, states), np.float64), covariance.reshape(places.shape)


def _write_solution(solution: Any, answer: PartialFix, fixed: bool) -> None:
    assert answer.estimate is not None
    values, covariance = answer.estimate.values, answer.estimate.covariance
    for i, value in enumerate(values.tolist()):
        solution.rr[i] = value
    for start, packed in ((0, solution.qr), (3, solution.qv))[: len(values) // 3]:
        for k, (i, j) in enumerate(_PACKED):
            packed[k] = covariance[start + i, start + j]
    solution.stat = rtklib.SOLQ_FIX if fixed else rtklib.SOLQ_FLOAT
    solution.ratio = min(answer.ratio or 0.0, _LARGEST_RATIO)
