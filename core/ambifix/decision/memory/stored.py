"""The `memory` string, which callers store and send back. It is read as untrusted input.

It is URL-safe base64 of a HEADER, a NODE for each signal, the filter of `track` if there is one,
and their CRC-32. The first byte is the version in every version. Numba runs on little-endian
processors only.
"""

import binascii
import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pybase64

from ambifix.decision.priors import FLOORED, MODELS, REGIMES, STATED, STEADY, USUAL
from ambifix.problem.labels import END, NO_KEY, ends_of, key_of
from ambifix.runtime.jit import kernel
from ambifix.types import RecordArray, record_type

VERSION = 3
MOST_NODES = 4096
MOST_FILTER_BYTES = 1 << 21

_FIELDS_2 = {
    "version": int,
    "time_s": float,  # NaN if none was given.
    "risk": float,  # That the proven integers are wrong.
    "fit": float,  # The scale that the last epoch's best integers showed.
    "steps": float,  # The mean scale that a filter's steps have shown,
    "step_count": float,  # and the number of steps in that mean.
    "experience": float,  # The number of independent epochs that taught the next three.
    "regimes": (float, REGIMES),
    "shares": (float, MODELS),
    "noises": (float, MODELS),  # Each model's scale, times the stated over the typical noise.
}
HEADER = record_type(
    **_FIELDS_2,
    question=int,  # A checksum of the last request's floats,
    whole_risk=float,  # the risk that was found for all of them,
    answer_risk=float,  # and the risk that `par` reported.
    model_weights=(float, MODELS),  # The probability that its floats gave each error model.
    node_count=int,
)
# The integers and the floats of the signals of one `band` are known up to that band's biases. Band
# 0 has none. `variance` is the signal's given all the others.
NODE = record_type(
    key=np.uint32, band=np.uint16, is_proven=np.uint16, integer=float, value=float, variance=float
)
NEW = -1.0  # The `variance` of a signal of which nothing is remembered.
_CRC_BYTES, _LARGEST = 4, 1e30
_MOST_BYTES = HEADER.itemsize + MOST_NODES * NODE.itemsize + MOST_FILTER_BYTES + _CRC_BYTES
_LONGEST = _MOST_BYTES * 4 // 3 + 4
# Any bytes that are followed by their own CRC-32 have this CRC-32 as a whole.
_CRC_OF_SOUND_DATA = zlib.crc32(bytes(4))


class Memory(NamedTuple):
    header: RecordArray  # Of one record.
    nodes: RecordArray
    filter: bytes | memoryview = b""


class UnusableError(Exception):
    """Its text completes "The memory …"."""


_BLANK = np.array(
    [(VERSION, math.nan, 1, 0, 0, 0, 0, np.eye(REGIMES)[USUAL], 0, 1, 0, 0, 0, 0, 0)], HEADER
)
_NO_NODES = np.empty(0, NODE)


def copy_of_header(header: RecordArray) -> RecordArray:
    """NumPy's own `copy` goes field by field, which takes several times as long."""
    return np.ndarray(1, HEADER, bytearray(header.tobytes()))


def blank_memory() -> Memory:
    return Memory(copy_of_header(_BLANK), _NO_NODES)


def write_memory(header: RecordArray, nodes: RecordArray, filter: bytes | memoryview = b"") -> str:
    """Writes the header's `node_count`."""
    nodes = nodes[:MOST_NODES]
    header["node_count"] = len(nodes)
    data = b"".join((header.tobytes(), nodes.tobytes(), filter))
    return pybase64.b64encode_as_string(data + zlib.crc32(data).to_bytes(4, "little"), b"-_")


def read_memory(text: str, labels: Sequence[str]) -> Memory:
    if len(text) > _LONGEST:
        raise UnusableError(f"has more than {_LONGEST:,} characters")
    try:
        data = pybase64.b64decode_as_bytearray(text, b"-_", True)
    except (binascii.Error, ValueError):
        raise UnusableError("is damaged") from None
    if len(data) <= _CRC_BYTES or zlib.crc32(data) != _CRC_OF_SOUND_DATA:
        raise UnusableError("is damaged")
    if data[0] == VERSION:
        memory = _parts_of(data)
    elif data[0] == 2:
        memory = _upgraded_from_2(_split(data, record_type(**_FIELDS_2), NODE))
    elif data[0] == 1:
        with np.errstate(all="ignore"):  # Impossible values are refused below.
            memory = _upgraded_from_1(_split(data, _HEADER_1, _NODE_1), labels)
    else:
        raise UnusableError(f"is of version {data[0]}, and this release reads up to {VERSION}")
    if not _is_possible(memory.header, memory.nodes):
        raise UnusableError("holds impossible values")
    return memory


def _parts_of(data: bytearray) -> Memory:
    end = len(data) - _CRC_BYTES
    if end < HEADER.itemsize:
        raise UnusableError("is damaged")
    header = np.ndarray(1, HEADER, data)
    count = header["node_count"].item()
    filter_start = HEADER.itemsize + count * NODE.itemsize
    if not (0 <= count <= MOST_NODES and filter_start <= end):
        raise UnusableError("is damaged")
    nodes = np.ndarray(count, NODE, data, HEADER.itemsize)
    return Memory(header, nodes, memoryview(data)[filter_start:end])


def _split(data: bytearray, header: np.dtype[np.void], node: np.dtype[np.void]) -> Memory:
    """The earlier versions end with their nodes."""
    count, rest = divmod(len(data) - _CRC_BYTES - header.itemsize, node.itemsize)
    if count < 0 or rest:
        raise UnusableError("is damaged")
    return Memory(np.ndarray(1, header, data), np.ndarray(count, node, data, header.itemsize))


@kernel
def _is_possible(headers: RecordArray, nodes: RecordArray) -> bool:
    header = headers[0]
    sound = not math.isinf(header.time_s) and 0 <= header.risk <= 1
    sound &= 0 <= header.whole_risk <= 1 and 0 <= header.answer_risk <= 1
    for number in (header.fit, header.steps, header.step_count, header.experience):
        sound &= 0 <= number < np.inf
    for regime in range(REGIMES):
        sound &= 0 <= header.regimes[regime] <= 1
    for model in range(MODELS):
        sound &= 0 <= header.shares[model] <= 1 and 1 / _LARGEST <= header.noises[model] <= _LARGEST
        sound &= 0 <= header.model_weights[model] <= 1
    for node in nodes:
        sound &= abs(node.integer) < _LARGEST and abs(node.value) < _LARGEST
        sound &= NEW <= node.variance < np.inf
    return bool(sound)


def _upgraded_from_2(old: Memory) -> Memory:
    header = blank_memory().header
    for name in _FIELDS_2.keys() - {"version"}:
        header[name] = old.header[name]
    return Memory(header, old.nodes)


# Version 1 had two models, each with a share and the mean and variance of ln s about a usual mean.
# Each node had a risk of its own, and a node with the key 0 stood for zero cycles.
_HEADER_1 = record_type(
    version=int, time_s=float, experience="f4", steadiness="f4", models=("f4", (2, 3))
)
_NODE_1 = record_type(key="u4", band="u4", integer=float, fraction="f4", risk="f4")
_USUAL_MEANS_1, _PROVEN_UP_TO_1 = (-0.1, -1.1), 0.01


def _upgraded_from_1(old: Memory, labels: Sequence[str]) -> Memory:
    (before,), header, nodes = old.header, blank_memory().header, np.zeros(len(old.nodes), NODE)
    is_proven = old.nodes["risk"] <= _PROVEN_UP_TO_1
    nodes["band"], nodes["integer"] = old.nodes["band"] + 1, old.nodes["integer"]
    for zero in old.nodes[old.nodes["key"] == NO_KEY][:1]:
        absolute = old.nodes["band"] == zero["band"]
        nodes["band"][absolute] = 0
        nodes["integer"][absolute] -= zero["integer"]
    # A group's member had a key of its own, which only its label can lead to.
    renamed = {
        key_of(f"+{label}"): np.frombuffer(ends_of(label, True), END)["key"][0] for label in labels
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
    return Memory(header, nodes)
