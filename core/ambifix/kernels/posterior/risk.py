"""The probability that integers are wrong."""

import math

from ambifix.kernels.pipeline import VARIANCES
from ambifix.kernels.posterior.hypotheses import likeliest, risk_of
from ambifix.runtime.jit import allocating_kernel
from ambifix.types import FloatArray, IntArray


@allocating_kernel
def risks(
    table: FloatArray, observed: int, rows: FloatArray, unlisted: float, integers: IntArray
) -> tuple[float, float]:
    """The risk of `integers`, and that of the likeliest integers.

    The two differ where another error model than the stated one favours other integers. However
    well the rest fits, an ambiguity after the `observed` ones is no surer than its variance says.
    """
    least = 0.0
    for level in range(observed, table.shape[1]):
        least = max(least, math.erfc(1 / math.sqrt(8 * table[VARIANCES, level])))
    risk = max(risk_of(rows, unlisted, integers), least)
    if risk <= 0.5:
        return risk, risk
    return risk, min(max(risk_of(rows, unlisted, likeliest(rows, False)), least), risk)
