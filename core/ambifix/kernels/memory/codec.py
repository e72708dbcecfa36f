"""A memory as it is stored, read as float64 words. docs/memory.md describes the format.

The first word has the version, the second the time, and the next four the rest of the header as
float32. Each node then takes three: its key and part (uint32), its value (float64), and its
fraction and risk (float32). Numba runs on little-endian processors only.
"""

import math

import numpy as np

from ambifix.kernels.memory.graph import KEY
from ambifix.kernels.memory.holding import FRACTION, RISK, STORED_PART, VALUE
from ambifix.kernels.posterior.density import MEAN, VARIANCE, WEIGHT
from ambifix.runtime.jit import allocating_kernel
from ambifix.types import FloatArray

VERSION, MOST_NODES = 1, 4096

HEADER_WORDS, NODE_WORDS = 6, 3

# The header. TIME is NaN if none was given. EXPERIENCE is about how many independent epochs have
# agreed with the SCALES, and STEADINESS is the probability that the scale does not scatter. The
# SCALES are three numbers for each error model: its probability, and the mean and variance of ln s.
TIME, EXPERIENCE, STEADINESS, SCALES = range(4)
_HEADER_NUMBERS = SCALES + 6

MOST_EXPERIENCE = 100.0
_LARGEST = 1e30


@allocating_kernel
def header_in(words: FloatArray) -> FloatArray:
    header, singles = np.empty(_HEADER_NUMBERS), words.view(np.float32)
    for i in range(_HEADER_NUMBERS):
        header[i] = words[1] if i == TIME else singles[3 + i]
    return header


@allocating_kernel
def store_header(header: FloatArray, words: FloatArray) -> None:
    whole, singles = words.view(np.uint32), words.view(np.float32)
    whole[0], whole[1], words[1] = VERSION, 0, header[TIME]
    for i in range(EXPERIENCE, _HEADER_NUMBERS):
        singles[3 + i] = header[i]


@allocating_kernel
def with_nodes(old: FloatArray, nodes: FloatArray) -> FloatArray:
    """A memory with the header of the `old` one."""
    count = min(len(nodes), MOST_NODES)
    words = np.empty(HEADER_WORDS + NODE_WORDS * count)
    whole, singles = words.view(np.uint32), words.view(np.float32)
    for at in range(HEADER_WORDS):
        words[at] = old[at]
    for i in range(count):
        at = HEADER_WORDS + NODE_WORDS * i
        whole[2 * at], whole[2 * at + 1] = int(nodes[i, KEY]), int(nodes[i, STORED_PART])
        words[at + 1] = nodes[i, VALUE]
        singles[2 * at + 4], singles[2 * at + 5] = nodes[i, FRACTION], nodes[i, RISK]
    return words


@allocating_kernel
def nodes_in(words: FloatArray) -> FloatArray:
    whole, singles = words.view(np.uint32), words.view(np.float32)
    nodes = np.empty(((len(words) - HEADER_WORDS) // NODE_WORDS, 5))
    for i in range(len(nodes)):
        at = HEADER_WORDS + NODE_WORDS * i
        nodes[i, KEY], nodes[i, STORED_PART] = whole[2 * at], whole[2 * at + 1]
        nodes[i, VALUE] = words[at + 1]
        nodes[i, FRACTION], nodes[i, RISK] = singles[2 * at + 4], singles[2 * at + 5]
    return nodes


@allocating_kernel
def is_possible(words: FloatArray) -> bool:
    """Whether every number is in its range."""
    header = header_in(words)
    sound = not math.isinf(header[TIME]) and 0 <= header[EXPERIENCE] <= MOST_EXPERIENCE
    sound &= 0 < header[STEADINESS] < 1
    sound &= abs(header[SCALES + WEIGHT] + header[SCALES + 3 + WEIGHT] - 1) < 1e-3
    for at in (SCALES, SCALES + 3):
        sound &= 0 <= header[at + WEIGHT] <= 1 and abs(header[at + MEAN]) <= 50
        sound &= 1e-4 <= header[at + VARIANCE] <= 4
    nodes = nodes_in(words)
    for i in range(len(nodes)):
        sound &= abs(nodes[i, VALUE]) < _LARGEST and abs(nodes[i, FRACTION]) < _LARGEST
        sound &= 0 <= nodes[i, RISK] <= 1
    return bool(sound)


@allocating_kernel
def is_steady(words: FloatArray) -> bool:
    """Whether the rover's errors have been alike for long enough to all but rule out large ones."""
    header = header_in(words)
    return bool(header[EXPERIENCE] > 5 and header[STEADINESS] > 0.5)
