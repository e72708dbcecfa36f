"""The `memory` string, which callers store and send back. It is read as untrusted input.

Version 1 is URL-safe base64 of the words that `kernels.memory.codec` describes, and of their
CRC-32. The first byte is the version in every version.
"""

import binascii
import math
import zlib

import numpy as np
import pybase64

from ambifix.inputs.arrays import FLOAT64
from ambifix.kernels.memory import codec
from ambifix.kernels.memory.codec import HEADER_WORDS, MOST_NODES, NODE_WORDS, VERSION
from ambifix.results.answers import Notice
from ambifix.types import FloatArray

# Only the kernels look into a memory.
Memory = FloatArray

_HEADER_BYTES, _NODE_BYTES, _CRC_BYTES = 8 * HEADER_WORDS, 8 * NODE_WORDS, 4
_LONGEST = (_HEADER_BYTES + MOST_NODES * _NODE_BYTES + _CRC_BYTES) * 4 // 3 + 4

# Any bytes that are followed by their own CRC-32 have this CRC-32 as a whole.
_CRC_OF_SOUND_DATA = zlib.crc32(bytes(4))

# No time and no experience. Steady or not is as likely, and so is either model, at any scale.
_BLANK_HEADER = np.array([math.nan, 0.0, 0.5, *[0.5, 0.0, 2.0] * 2])


def write_memory(memory: Memory) -> str:
    data = memory.tobytes()
    return pybase64.b64encode_as_string(data + zlib.crc32(data).to_bytes(4, "little"), b"-_")


def read_memory(text: str) -> tuple[Memory, tuple[Notice, ...]]:
    """What cannot be used gives a blank memory and a warning, so that no epoch is lost."""
    try:
        return _parse(text) if text else _blank(), ()
    except _UnusableError as cause:
        message = f"The memory {cause}, so this epoch was judged as a rover's first."
        return _blank(), (Notice(code="memory_ignored", message=message),)


class _UnusableError(Exception):
    pass


def _blank() -> Memory:
    memory = np.empty(HEADER_WORDS)
    codec.store_header(_BLANK_HEADER, memory)
    return memory


def _parse(text: str) -> Memory:
    if len(text) > _LONGEST:
        raise _UnusableError(f"has more than {_LONGEST:,} characters")
    try:
        data = pybase64.b64decode_as_bytearray(text, b"-_", True)
    except (binascii.Error, ValueError):
        raise _UnusableError("is damaged") from None
    size = len(data) - _CRC_BYTES
    if size <= 0 or zlib.crc32(data) != _CRC_OF_SOUND_DATA:
        raise _UnusableError("is damaged")
    if data[0] != VERSION:
        raise _UnusableError(f"is of version {data[0]}, and this release reads version {VERSION}")
    if size < _HEADER_BYTES or (size - _HEADER_BYTES) % _NODE_BYTES:
        raise _UnusableError("is damaged")
    memory: Memory = np.ndarray(size // 8, FLOAT64, data)
    if not codec.is_possible(memory):
        raise _UnusableError("holds impossible values")
    return memory
