"""Telling a receiver's raw log by its frames."""

import re
from typing import Literal

_SEARCHED = 1 << 20
# So many frames that follow each other cannot be chance.
_IN_A_ROW = 3


def raw_format_of(data: bytes) -> Literal["UBX", "RTCM3"] | None:
    """A log may start in the middle of a frame, and may have NMEA between its frames."""
    for found in re.finditer(rb"\xb5\x62\x02[\x10\x15]", data[:_SEARCHED]):  # RAW or RAWX.
        if _is_ubx_frame(data, found.start()):
            return "UBX"
    for found in re.finditer(rb"\xd3[\x00-\x03]", data[:_SEARCHED]):
        if _rtcm_frames_from(data, found.start()) == _IN_A_ROW:
            return "RTCM3"
    return None


def _is_ubx_frame(data: bytes, start: int) -> bool:
    """By its Fletcher checksum."""
    end = start + 6 + int.from_bytes(data[start + 4 : start + 6], "little")
    first = second = 0
    for byte in data[start + 2 : end]:
        first += byte
        second += first
    return data[end : end + 2] == bytes([first % 256, second % 256])


def _rtcm_frames_from(data: bytes, start: int) -> int:
    count = 0
    while count < _IN_A_ROW and re.match(rb"\xd3[\x00-\x03]", data[start : start + 2]):
        start += 6 + int.from_bytes(data[start + 1 : start + 3], "big")
        start += 2 * data.startswith(b"\r\n", start)  # Some casters end each frame so.
        count += 1
    return count
