"""Which members of a group count as fixed, against ranks that NumPy finds."""

from itertools import combinations

import numpy as np
import pytest

from ambifix.layout import Layout, number_layout
from ambifix.numerics.combinations import free_moves, integer_rows
from ambifix.numerics.conditioning import fixed_by

GROUPS = [None, None, "G", "G", "G", "G", "R", "R", "R", "R", "R"]
CHANNELS = [None] * 6 + [-3, 0, 0, 1, 5]


def relations(n):
    """Each shortest combination that is an integer: of one ambiguity, a pair or a triple."""
    unit = np.eye(n)
    yield from unit[:2]
    for i, j in combinations(range(2, n), 2):
        if (GROUPS[i], CHANNELS[i]) == (GROUPS[j], CHANNELS[j]):
            yield unit[i] - unit[j]
    for members in combinations(range(6, n), 3):
        weights = np.cross([1, 1, 1], [CHANNELS[i] for i in members])
        yield weights @ unit[list(members)]


@pytest.mark.parametrize("seed", range(30))
def test_a_member_is_fixed_once_any_of_its_shortest_combinations_is(seed):
    rng = np.random.default_rng(seed)
    n = len(GROUPS)
    numbering = number_layout(Layout(tuple(GROUPS), tuple(CHANNELS)), n)
    basis, _ = integer_rows(np.eye(n), numbering)
    mixing = np.eye(len(basis), dtype=int) + np.triu(rng.random((len(basis),) * 2) < 0.15, 1)
    rows = (mixing @ basis)[rng.random(len(basis)) < 0.7]

    def is_implied(row):
        return np.linalg.matrix_rank(np.vstack([rows, row])) == len(rows)

    moves, _ = free_moves(rows, np.zeros(len(rows)))
    determined, fixed = fixed_by(moves, numbering.groups, numbering.channels)
    assert determined.tolist() == [is_implied(row) for row in np.eye(n)]
    implied = np.array([np.zeros(n), *filter(is_implied, relations(n))])
    assert fixed.tolist() == implied.any(axis=0).tolist()
