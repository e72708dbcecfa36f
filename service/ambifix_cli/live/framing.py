"""Finding the whole frames of RTCM 3 and UBX among a stream's bytes."""

import re
from collections.abc import Iterator
from itertools import accumulate

import anycrc

RTCM, UBX = 0xD3, 0xB5
# Of UBX, only the class of raw measurements is of use.
_START = re.compile(rb"\xd3[\x00-\x03]|\xb5\x62\x02")
_CRC_24Q = anycrc.Model("CRC24-LTE-A")  # The same by another name.
_HEADER_BYTES = 6
_LONGEST_UBX = 8200  # That of 255 measurements.


class Framer:
    """It holds no more than one frame, and the bytes that it was last given."""

    def __init__(self) -> None:
        self._buffer = b""

    def reset(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes) -> Iterator[bytes]:
        """A false start gives an empty frame, so that the caller can count the time it takes."""
        buffer = self._buffer + data
        place = 0
        self._buffer = b""
        while found := _START.search(buffer, place):
            start = found.start()
            size = _size_of(buffer[start : start + _HEADER_BYTES])
            if start + size > len(buffer):
                self._buffer = buffer[start:]
                return
            frame = buffer[start : start + size]
            is_sound = _is_sound(frame)
            place = start + (size if is_sound else 1)
            yield frame if is_sound else b""
        self._buffer = buffer[max(place, len(buffer) - 2) :]


def _size_of(header: bytes) -> int:
    if len(header) < _HEADER_BYTES:
        return _HEADER_BYTES
    if header[0] == RTCM:
        return int.from_bytes(header[1:3], "big") + 6
    size = int.from_bytes(header[4:6], "little") + 8
    return size if size <= _LONGEST_UBX else _HEADER_BYTES


def _is_sound(frame: bytes) -> bool:
    if frame[0] == RTCM:
        return not _CRC_24Q.calc(frame)
    body = frame[2:-2]
    return len(frame) > _HEADER_BYTES and frame[-2:] == bytes(
        [sum(body) % 256, sum(accumulate(body)) % 256]
    )
