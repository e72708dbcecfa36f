"""The integer combinations of GLONASS ambiguities, between receivers of any two makes.

Each satellite has a frequency of its own, and a receiver delays them by an amount that is linear in
the frequency number k. So the coefficients c need Σc = 0 and Σc·k = 0 (Banville, Collins and Lahaye
2013). The first cancels the common bias, and the second the one that grows with the channel.
"""

from collections.abc import Sequence

import numpy as np

from ambifix.errors import invalid, mismatch
from ambifix.kernels.lattice.table import factor_and_reduce, fill_matrix
from ambifix.runtime.budget import unlimited
from ambifix.runtime.memo import memoize
from ambifix.types import IntArray

# Twice as many as there are satellites. A larger group must be a mistake.
_MOST_MEMBERS = 64
# In the reduction, breaking one of the two sums costs this much more than a coefficient of 1.
_PENALTY = 1e6


def check_channels(channels: Sequence[int | None], groups: Sequence[str | int | None]) -> None:
    if len(channels) != len(groups):
        raise mismatch("channels", f"has {len(channels)} values, but {len(groups)} are needed.")
    first: dict[str | int | None, int] = {}
    for i, (channel, group) in enumerate(zip(channels, groups, strict=True)):
        if group is None and channel is not None:
            raise invalid("channels", f"has {channel} for ambiguity {i}, which is in no group.")
        other = first.setdefault(group, i)
        if (channel is None) != (channels[other] is None):
            complaint = (
                f"has a number for only one of the ambiguities {other} and {i}, which are in one "
                "group. Give GLONASS a group of its own on each band."
            )
            raise invalid("channels", complaint)


@memoize
def short_basis(channels: tuple[int, ...], scales: tuple[int, ...]) -> IntArray:
    """Rows with small coefficients, of which every such combination is an integer sum.

    A member's coefficient is a multiple of its scale. The array is shared: do not change it.
    """
    m, steps = len(channels), np.array(scales, np.int64)
    if m > _MOST_MEMBERS:
        raise invalid("channels", f"has a group of {m} members, and the limit is {_MOST_MEMBERS}.")
    sums = np.array([steps, steps * (np.array(channels) - min(channels))])
    # Decorrelating is lattice reduction. With these lengths, it finds the rows whose sums are 0.
    lengths = np.diag(steps**2.0) + _PENALTY * sums.T @ sums
    table, rows = np.empty((m + 4, m)), np.empty((m, m), np.int64)
    _, taken = factor_and_reduce(np.zeros(m), lengths, table, True, unlimited())
    fill_matrix(table, taken, rows)
    basis = _shortened(rows[~(rows @ sums.T).any(axis=1)] * steps)
    first_used = basis[np.arange(len(basis)), (basis != 0).argmax(axis=1)]
    return np.asarray(basis * np.sign(first_used)[:, None])


def _shortened(rows: IntArray) -> IntArray:
    """Subtract rows from each other for as long as that makes one shorter."""
    changed = True
    while changed:
        changed = False
        for i, row in enumerate(rows):
            products = rows @ row
            multiples = np.rint(products / products[i]).astype(np.int64)
            multiples[i] = 0
            rows -= np.outer(multiples, row)
            changed |= bool(multiples.any())
    return rows
