"""The `memory` string, which callers store and send back. It is read as untrusted input.

It is URL-safe base64 of a HEADER, a NODE for each signal, the filter of `track` if there is one,
and their CRC-32. The first byte is the version in every version. Numba runs on little-endian
processors only.
"""

import binascii
import math
import struct
import zlib
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pybase64

from ambifix.errors import brief, invalid
from ambifix.labels import hash_name, parse_ends
from ambifix.numerics import filter_state
from ambifix.numerics.hold import BLANK_HEADER, HEADER, NODE
from ambifix.numerics.priors import FLOORED, STATED, STEADY, USUAL
from ambifix.numerics.signals import END, NO_KEY
from ambifix.results.answers import Notice
from ambifix.types import IntArray, RecordArray, record_type

VERSION = 4
MOST_NODES = 4096
MOST_FILTER_BYTES = 1 << 21

_CRC_BYTES = 4
_MOST_BYTES = HEADER.itemsize + MOST_NODES * NODE.itemsize + MOST_FILTER_BYTES + _CRC_BYTES
_LONGEST = _MOST_BYTES * 4 // 3 + 4
# Any bytes that are followed by their own CRC-32 have this CRC-32 as a whole.
_CRC_OF_SOUND_DATA = zlib.crc32(bytes(4))
# The version is the header's first word, and the number of nodes its last.
_WORD = struct.Struct("q")
_COUNT_START = HEADER.itemsize - _WORD.size
_VERSION_WORD = _WORD.pack(VERSION)
NO_FILTER = np.empty(0, np.int64)


class Memory(NamedTuple):
    header: RecordArray  # Of one record.
    nodes: RecordArray
    filter: IntArray  # As `pack_state` gives it. It is empty unless the memory is from `track`.


BLANK_MEMORY = Memory(BLANK_HEADER, np.empty(0, NODE), NO_FILTER)


class UnusableError(Exception):
    """Its text completes "The memory …"."""


def forgotten(code: str, cause: str) -> Notice:
    """Memory that cannot be used gives a blank one and this warning, so that no epoch is lost."""
    message = f"The memory {cause}, so this epoch was judged as a rover's first."
    return Notice(code=code, message=message)


def check_labels(labels: Sequence[str] | None) -> Sequence[str]:
    if labels is None:
        raise invalid("labels", "is missing. With memory, they say which ambiguity is which.")
    if len(set(labels)) < len(labels):
        twice = next(label for label, count in Counter(labels).items() if count > 1)
        raise invalid("labels", f"has {brief(twice)} twice. With memory, each must be unique.")
    return labels


def write_memory(header: RecordArray, nodes: RecordArray, filter: IntArray) -> str:
    if len(nodes) > MOST_NODES:
        nodes = nodes[:MOST_NODES]
    fields = header.tobytes()[_WORD.size : _COUNT_START]
    data = b"".join((_VERSION_WORD, fields, _WORD.pack(len(nodes)), nodes.tobytes(), filter.data))
    return pybase64.b64encode_as_string(data + zlib.crc32(data).to_bytes(4, "little"), b"-_")


def read_memory(text: str, labels: Sequence[str]) -> Memory:
    """The parts of a memory of any version. The kernels have yet to check their numbers."""
    if len(text) > _LONGEST:
        raise UnusableError(f"has more than {_LONGEST:,} characters")
    try:
        data = pybase64.b64decode_as_bytearray(text, b"-_", True)
    except (binascii.Error, ValueError):
        raise UnusableError("is damaged") from None
    if len(data) <= _CRC_BYTES or zlib.crc32(data) != _CRC_OF_SOUND_DATA:
        raise UnusableError("is damaged")
    if data[0] == VERSION:
        header, nodes, start = _read_decision(data, HEADER)
        count, rest = divmod(len(data) - _CRC_BYTES - start, _WORD.size)
        if rest:
            raise UnusableError("is damaged")
        return Memory(header, nodes, np.ndarray(count, np.int64, data, start))
    if data[0] == 3:
        header, nodes, start = _read_decision(data, _HEADER_3)
        return Memory(_upgrade_header(header), nodes, _upgrade_filter_3(data[start:-_CRC_BYTES]))
    if data[0] == 2:
        header, nodes, _ = _split(data, _HEADER_2, NODE)
        return Memory(_upgrade_header(header), nodes, NO_FILTER)
    if data[0] == 1:
        with np.errstate(all="ignore"):  # Impossible values are refused later.
            return _upgrade_1(_split(data, _HEADER_1, _NODE_1), labels)
    raise UnusableError(f"is of version {data[0]}, and this release reads up to {VERSION}")


def _read_decision(
    data: bytearray, header: np.dtype[np.void]
) -> tuple[RecordArray, RecordArray, int]:
    """The header, the nodes, and the byte at which the filter starts."""
    end = len(data) - _CRC_BYTES
    if end < header.itemsize:
        raise UnusableError("is damaged")
    (count,) = _WORD.unpack_from(data, header.itemsize - _WORD.size)
    start = header.itemsize + count * NODE.itemsize
    if not (0 <= count <= MOST_NODES and start <= end):
        raise UnusableError("is damaged")
    return np.ndarray(1, header, data), np.ndarray(count, NODE, data, header.itemsize), start


def _header_before(name: str, **last: type) -> np.dtype[np.void]:
    names = takewhile(lambda each: each != name, HEADER.names or ())
    return record_type(**{each: HEADER[each] for each in names}, **last)


_HEADER_3 = _header_before("storm_size", node_count=int)
_HEADER_2 = _header_before("question")  # It had no filter.


def _upgrade_header(old: RecordArray) -> RecordArray:
    header = BLANK_HEADER.copy()
    for name in old.dtype.names:
        header[name] = old[name]
    return header


# The filter of version 3 had no keys: the states were the position, four of each signal, each
# satellite's ionosphere and the troposphere. These records stood first.
_EPOCH_3 = record_type(
    time_s=float,
    age_s=float,
    position=(float, 3),
    base_position=(float, 3),
    base_key=int,
    is_static=int,
    signal_count=int,
    satellite_count=int,
    phase_scale=float,
    code_scale=float,
    ionosphere_scale=float,
    same_sign=float,
    epoch_count=int,
)
_SIGNAL_3 = record_type(
    key="u4", satellite_key="u4", satellite="u2", is_half_cycle="u2", phase=float, code=float
)


def _upgrade_filter_3(data: bytearray) -> IntArray:
    """The means, the prior variances and the covariance's factor stay as they are."""
    if not data:
        return NO_FILTER
    if len(data) < _EPOCH_3.itemsize:
        raise UnusableError("is damaged")
    epoch = np.ndarray(1, _EPOCH_3, data)[0]
    n = int(epoch["signal_count"])
    satellite_count = int(epoch["satellite_count"])
    size = 3 + 4 * n + satellite_count + 1
    numbers = _EPOCH_3.itemsize + n * _SIGNAL_3.itemsize
    factor = numbers + 2 * size * _WORD.size
    if not (0 <= satellite_count <= n and factor <= len(data)):
        raise UnusableError("is damaged")
    signals = np.ndarray(n, _SIGNAL_3, data, _EPOCH_3.itemsize).tolist()

    kinds = filter_state
    states = [(kinds.MARK if epoch["is_static"] else kinds.TRANSIENT, a) for a in range(3)]
    for key, _, _, is_half_cycle, phase, _ in signals:
        kind = kinds.HALF_CYCLE_AMBIGUITY if is_half_cycle else kinds.AMBIGUITY
        states.append((kinds.TRANSIENT if math.isnan(phase) else kind, key))
    for kind in (kinds.PHASE_ERROR, *kinds.RETIRED_CODE_ERRORS):
        states += [(kind, key) for key, *_ in signals]
    satellites = {number: key for _, key, number, *_ in signals}
    states += [(kinds.IONOSPHERE, satellites.get(s, 0)) for s in range(satellite_count)]
    states.append((kinds.TROPOSPHERE, 0))

    # Its ionosphere was a factor on the variance of 0.2 ppm.
    least = 0.2e-6 * math.dist(epoch["position"], epoch["base_position"])
    notes = [
        (kinds.TIME, 0, epoch["time_s"]),
        (kinds.AGE, 0, epoch["age_s"]),
        (kinds.BASE_ID, 0, epoch["base_key"]),
        (kinds.PHASE_SCALE, 0, epoch["phase_scale"]),
        (kinds.CODE_SCALE, 0, epoch["code_scale"]),
        (kinds.IONOSPHERE_VARIANCE, 0, (float(epoch["ionosphere_scale"]) - 1) * least * least),
        (kinds.SAME_SIGN, 0, epoch["same_sign"]),
        (kinds.EPOCH_COUNT, 0, epoch["epoch_count"]),
    ]
    notes += [(kinds.ENGINE_POSITION, *entry) for entry in enumerate(epoch["position"])]
    notes += [(kinds.BASE_POSITION, *entry) for entry in enumerate(epoch["base_position"])]
    for key, *_, phase, code in signals:
        notes += [(kinds.PHASE, key, phase), (kinds.CODE, key, code)]

    keys = [(kind << 32) + owner for kind, owner, *_ in (*states, *notes)]
    words = bytearray(np.array([size, 3 + n, len(notes), *keys], np.int64).tobytes())
    words += data[numbers:factor]
    words += np.array([value for _, _, value in notes], np.float64).tobytes()
    words += data[factor:]
    words += bytes(-len(words) % _WORD.size)
    return np.frombuffer(words, np.int64)


def _split(data: bytearray, header: np.dtype[np.void], node: np.dtype[np.void]) -> Memory:
    """The earlier versions end with their nodes."""
    count, rest = divmod(len(data) - _CRC_BYTES - header.itemsize, node.itemsize)
    if count < 0 or rest:
        raise UnusableError("is damaged")
    return Memory(
        np.ndarray(1, header, data), np.ndarray(count, node, data, header.itemsize), NO_FILTER
    )


# Version 1 had two models, each with a share and the mean and variance of ln s about a usual mean.
# Each node had a risk of its own, and a node with the key 0 stood for zero cycles.
_HEADER_1 = record_type(
    version=int, time_s=float, experience="f4", steadiness="f4", models=("f4", (2, 3))
)
_NODE_1 = record_type(key="u4", band="u4", integer=float, fraction="f4", risk="f4")
_USUAL_MEANS_1, _PROVEN_UP_TO_1 = (-0.1, -1.1), 0.01


def _upgrade_1(old: Memory, labels: Sequence[str]) -> Memory:
    (before,), header, nodes = old.header, BLANK_HEADER.copy(), np.zeros(len(old.nodes), NODE)
    is_proven = old.nodes["risk"] <= _PROVEN_UP_TO_1
    nodes["band"], nodes["integer"] = old.nodes["band"] + 1, old.nodes["integer"]
    for zero in old.nodes[old.nodes["key"] == NO_KEY][:1]:
        absolute = old.nodes["band"] == zero["band"]
        nodes["band"][absolute] = 0
        nodes["integer"][absolute] -= zero["integer"]
    # A group's member had a key of its own, which only its label can lead to.
    renamed = {
        hash_name(f"+{label}"): np.frombuffer(parse_ends(label, True), END)["key"][0]
        for label in labels
    }
    nodes["key"] = [renamed.get(key, key) for key in old.nodes["key"].tolist()]
    nodes["is_proven"], nodes["value"] = is_proven, nodes["integer"] + old.nodes["fraction"]

    if is_proven.any():
        header["risk"] = np.exp(np.log(old.nodes["risk"][is_proven].clip(1e-9)).mean())
    header["time_s"], header["experience"] = before["time_s"], before["experience"]
    doubt, steadiness = (1 + before["experience"]) ** -1.5, before["steadiness"]
    header["regimes"][0, USUAL] = doubt
    header["regimes"][0, STEADY:] = (1 - doubt) * steadiness, (1 - doubt) * (1 - steadiness)
    header["shares"][0, [STATED, FLOORED]] = before["models"][:, 0]
    header["noises"][0, [STATED, FLOORED]] = np.exp(before["models"][:, 1] + _USUAL_MEANS_1)
    return Memory(header, nodes, NO_FILTER)
