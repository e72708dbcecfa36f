"""Which epochs of a solution status can be used, and which statuses cannot be used at all."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

from ambifix_cli.positions.binding import as_date
from ambifix_cli.positions.causes import count_of
from ambifix_cli.positions.rows import Answer, Request
from ambifix_cli.readers.complaints import FileError, remark
from ambifix_cli.status.lines import LONGEST_DYNAMIC_INTERVAL_S, StatusEpoch

_NO_SIGNALS = "It has no $SAT lines. Run RTKLIB-EX with out-outstat=residual."
_BACKWARD = "Its epochs run backward. Run RTKLIB with pos1-soltype=forward."
_PATIENCE = 100  # So many epochs without a $SAT line show that the stream has none.
_TREND = 3  # So many epochs in a row are no strays.
_ANOTHER_RECORDING_S = 600.0  # No buffer sends epochs again that are this old.

ONE_BAND = (
    "has one band only, as it would with pos1-ionoopt=dual-freq, whose ambiguities are no integers"
)
SETTLE_IT = "If RTKLIB ran on one frequency, give its .conf file with --config."
# Numbers that are no integers fit some now and then, but only just. So a proof is a fix of most of
# the ambiguities that is ten times surer than the default needs, in a run whose fixes are not rare.
_PROVING_SHARE = 0.8
_PROVING_RISK = 1e-3
_RARE = 0.1


def in_time_order(epochs: Iterable[StatusEpoch]) -> Iterator[StatusEpoch]:
    """Each epoch of the forward pass, once. A damaged one may have no time."""
    used: deque[float] = deque([-math.inf] * 2, maxlen=2)
    skipped: deque[float] = deque(maxlen=_TREND)
    has_signals = False
    skipped_count = 0
    for count, epoch in enumerate(epochs):
        has_signals |= bool(epoch.signals)
        if count >= _PATIENCE and not has_signals:
            break
        if epoch.time_s <= used[-1]:
            if not skipped:
                remark(
                    f"the epoch of {as_date(epoch.time_s)} is skipped, as are any like it that "
                    f"follow, since it is no later than that of {as_date(used[-1])}."
                )
            skipped.append(epoch.time_s)
            if not _goes_on_from_there(list(skipped), *used):
                skipped_count += 1
                continue
            remark(f"the epochs go on from {as_date(epoch.time_s)}.")
        if not math.isnan(epoch.time_s):
            skipped.clear()
            used.append(epoch.time_s)
        yield epoch
    if not has_signals:
        raise FileError(_NO_SIGNALS)
    if skipped_count > 1:
        remark(f"{count_of(skipped_count)} in all were skipped, since they were out of order.")


def _goes_on_from_there(skipped: list[float], before_last_s: float, last_s: float) -> bool:
    """Whether the last epoch that was used was itself the stray, or a new recording has begun."""
    if len(set(skipped)) < _TREND:
        return False
    if before_last_s == -math.inf and skipped == sorted(skipped, reverse=True):
        raise FileError(_BACKWARD)
    is_apart = skipped[0] > before_last_s or skipped[-1] < last_s - _ANOTHER_RECORDING_S
    return skipped == sorted(skipped) and is_apart


def warning_of_dynamics(epochs: Iterable[StatusEpoch]) -> Iterator[StatusEpoch]:
    """One long step is a gap. Two in a row are the recording's interval."""
    times: deque[float] = deque(maxlen=3)
    has_warned = False
    for epoch in epochs:
        times.append(epoch.time_s)
        if epoch.has_dynamics and len(times) == 3 and not has_warned:
            interval_s = min(times[1] - times[0], times[2] - times[1])
            if interval_s > LONGEST_DYNAMIC_INTERVAL_S:
                remark(
                    f"the epochs are {interval_s:g} s apart, where RTKLIB's filter can diverge "
                    "and spoil its residuals. Run it with pos1-dynamics=off."
                )
                has_warned = True
        yield epoch


class ProofOfCycles:
    """With dual-freq, RTKLIB writes metres in the lines of one band, and nothing else shows that.

    Only the integers can prove that a status of one band holds cycles.
    """

    def __init__(self) -> None:
        self._is_proven = False
        self._answered = 0
        self._accepted = 0

    @property
    def is_wanted(self) -> bool:
        return self._answered > 0 and not self._is_proven

    def add(self, request: Request | None, answer: Answer | None, has_one_band: bool) -> None:
        if request is None or answer is None:
            return
        self._answered += 1
        self._accepted += answer.n_fixed > 0
        integers = len(request["labels"]) - len(set(request["groups"]))
        self._is_proven |= not has_one_band or (
            answer.n_fixed >= _PROVING_SHARE * integers > 0
            and 1 - (answer.probability or 0.0) <= _PROVING_RISK
            and self._accepted >= _RARE * self._answered
        )
