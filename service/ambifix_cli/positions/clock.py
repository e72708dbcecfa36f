"""GPS time. RTCM's observations have no week, so epochs are compared by their seconds of it."""

import time

WEEK_S = 604_800
DAY_S = 86_400
GPS_START_S = 315_964_800  # 6 January 1980, in seconds since 1970.
_LEAP_SECONDS = 18


def wrap(seconds: float, period: int = WEEK_S) -> float:
    """A difference of times, without its whole periods."""
    return seconds - period * round(seconds / period)


def system_time_s() -> float:
    """This machine's clock. It only tells the week where no orbit does, so it need not be exact."""
    return time.time() - GPS_START_S + _LEAP_SECONDS
