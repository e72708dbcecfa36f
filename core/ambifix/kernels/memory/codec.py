"""Remembered nodes as they are stored: key and part (uint32), value (float64), and the fraction and
risk (float32). Numba runs on little-endian processors only."""

import numpy as np
from numpy.typing import NDArray

from ambifix.kernels.memory.graph import KEY
from ambifix.kernels.memory.holding import FRACTION, RISK, STORED_PART, VALUE
from ambifix.runtime.jit import allocating_kernel
from ambifix.types import FloatArray

NODE_BYTES, _WORDS = 24, 6
_LARGEST = 1e30


@allocating_kernel
def pack_nodes(nodes: FloatArray) -> NDArray[np.uint32]:
    words = np.empty(_WORDS * len(nodes), np.uint32)
    singles, doubles = words.view(np.float32), words.view(np.float64)
    for i in range(len(nodes)):
        at = _WORDS * i
        words[at], words[at + 1] = int(nodes[i, KEY]), int(nodes[i, STORED_PART])
        doubles[at // 2 + 1] = nodes[i, VALUE]
        singles[at + 4], singles[at + 5] = nodes[i, FRACTION], nodes[i, RISK]
    return words


@allocating_kernel
def unpack_nodes(words: NDArray[np.uint32]) -> tuple[FloatArray, bool]:
    """Also says whether every number is in its range."""
    singles, doubles = words.view(np.float32), words.view(np.float64)
    nodes, sound = np.empty((len(words) // _WORDS, 5)), True
    for i in range(len(nodes)):
        at, node = _WORDS * i, nodes[i]
        node[KEY], node[STORED_PART], node[VALUE] = words[at], words[at + 1], doubles[at // 2 + 1]
        node[FRACTION], node[RISK] = singles[at + 4], singles[at + 5]
        sound &= abs(node[VALUE]) < _LARGEST and abs(node[FRACTION]) < _LARGEST
        sound &= 0 <= node[RISK] <= 1
    return nodes, sound
