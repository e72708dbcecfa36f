"""The call that every request starts with. A call from Python costs as much as a small solve, so
it checks, decorrelates, searches, and conditions the parameters all at once."""

from ambifix.kernels.conditioning import CONSISTENT, fill_fixed_values, relate
from ambifix.kernels.pipeline import UNFINISHED, prepare, solve
from ambifix.kernels.success import RateValues
from ambifix.runtime.jit import allocating_kernel
from ambifix.types import FloatArray, IntArray


@allocating_kernel
def start(
    ambiguities: FloatArray,
    covariance: FloatArray,
    values: FloatArray,
    parameter_covariance: FloatArray,
    cross: FloatArray,
    decorrelate: bool,
    most_work: float,
    table: FloatArray,
    gain: FloatArray,
    fixed_covariance: FloatArray,
    fixed_values: FloatArray,
    integers: IntArray,
    norms: FloatArray,
    budget: FloatArray,
) -> tuple[int, int, int, IntArray, RateValues]:
    """Fill the arrays from `table` to `norms`. Those for parameters or candidates may be empty.

    Returns the status of `prepare`, of `relate` and of `solve`, and then the steps and the rates.
    """
    status, steps, rates = prepare(ambiguities, covariance, table, decorrelate, budget)
    related, solved = CONSISTENT, UNFINISHED
    if status <= UNFINISHED:
        if len(values):
            related = relate(table, steps, parameter_covariance, cross, gain, fixed_covariance)
        if len(norms):
            solved = solve(table, steps, most_work, integers, norms, budget)
            if len(values):
                fill_fixed_values(table, steps, values, gain, integers, fixed_values)
    return status, related, solved, steps, rates
