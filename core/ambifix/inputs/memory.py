"""The `memory` string, which callers store and send back. It is read as untrusted input.

Version 1 is URL-safe base64 of, all little-endian: the header below, the nodes, and the CRC-32 of
both. The first byte is the version in every version. docs/memory.md describes the fields.
"""

import binascii
import math
import struct
import zlib
from typing import NamedTuple

import numpy as np
import pybase64

from ambifix.kernels.memory.codec import NODE_BYTES, pack_nodes, unpack_nodes
from ambifix.results.answers import Notice
from ambifix.types import FloatArray

VERSION = 1
MOST_NODES = 4096
# The version; the time; the experience; the steadiness; and each model's weight, mean and variance.
_HEADER = struct.Struct("<B7xd8f")
_LONGEST = (_HEADER.size + MOST_NODES * NODE_BYTES + 4) * 4 // 3 + 4
MOST_EXPERIENCE = 100.0
# Any bytes that are followed by their own CRC-32 have this CRC-32 as a whole.
_CRC_OF_SOUND_DATA = zlib.crc32(bytes(4))
_WORD = np.dtype(np.uint32)


class Memory(NamedTuple):
    time_s: float  # NaN if none was given.
    experience: float  # About how many independent epochs have agreed with the `scales`.
    steadiness: float  # The probability that the scale does not scatter from epoch to epoch.
    scales: FloatArray  # For each error model: its probability, and the mean and variance of ln s.
    nodes: FloatArray  # As `kernels.memory.holding` describes them.


BLANK = Memory(math.nan, 0.0, 0.5, np.array([[0.5, 0.0, 2.0]] * 2), np.empty((0, 5)))


def write_memory(memory: Memory) -> str:
    numbers = memory.time_s, memory.experience, memory.steadiness, *memory.scales.ravel().tolist()
    data = _HEADER.pack(VERSION, *numbers)
    data += pack_nodes(memory.nodes[:MOST_NODES]).tobytes()
    return pybase64.b64encode_as_string(data + zlib.crc32(data).to_bytes(4, "little"), b"-_")


def read_memory(text: str) -> tuple[Memory, tuple[Notice, ...]]:
    """What cannot be used gives a blank memory and a warning, so that no epoch is lost."""
    if not text:
        return BLANK, ()
    try:
        return _parse(text), ()
    except _UnusableError as cause:
        message = f"The memory {cause}, so this epoch was judged as a rover's first."
        return BLANK, (Notice(code="memory_ignored", message=message),)


class _UnusableError(Exception):
    pass


def _parse(text: str) -> Memory:
    if len(text) > _LONGEST:
        raise _UnusableError(f"has more than {_LONGEST:,} characters")
    try:
        data = pybase64.b64decode_as_bytearray(text, b"-_", True)
    except (binascii.Error, ValueError):
        raise _UnusableError("is damaged") from None
    if len(data) <= 4 or zlib.crc32(data) != _CRC_OF_SOUND_DATA:
        raise _UnusableError("is damaged")
    if data[0] != VERSION:
        raise _UnusableError(f"is of version {data[0]}, and this release reads version {VERSION}")
    node_bytes = len(data) - _HEADER.size - 4
    if node_bytes < 0 or node_bytes % NODE_BYTES:
        raise _UnusableError("is damaged")
    _, time_s, experience, steadiness, *scales = _HEADER.unpack_from(data)
    nodes, sound = unpack_nodes(np.frombuffer(data, _WORD, node_bytes // 4, _HEADER.size))
    sound &= not math.isinf(time_s) and 0 <= experience <= MOST_EXPERIENCE and 0 < steadiness < 1
    sound &= abs(scales[0] + scales[3] - 1) < 1e-3
    for weight, mean, variance in (scales[:3], scales[3:]):
        sound &= 0 <= weight <= 1 and abs(mean) <= 50 and 1e-4 <= variance <= 4
    if not sound:
        raise _UnusableError("holds impossible values")
    return Memory(time_s, experience, steadiness, np.array(scales).reshape(2, 3), nodes)
