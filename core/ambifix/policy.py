"""The caller's choice of test, checked for options that conflict."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ambifix.errors import invalid
from ambifix.results.answers import DEFAULT_ALERT_LIMIT
from ambifix.runtime.budget import WORK_PER_MS
from ambifix.schema import DEFAULT_FAILURE_RATE, DEFAULT_INTEGRITY_RISK, DecisionRequest, Penalties

# A subset that a strategy chose by its success rate is accepted as it is.
NO_TEST = "none"


class Policy(NamedTuple):
    test: str  # A name of a test, or NO_TEST.
    failure_rate: float
    threshold: float | None  # If given, `failure_rate` is not used.
    residuals: Mapping[str, Any] | None
    with_rates: bool
    seed: int
    work: float  # What a simulation may spend.
    integrity_risk: float
    alert_limit: float
    candidates: int  # How many the answer shows.


def default_policy(
    failure_rate: float | None,
    integrity_risk: float | None,
    alert_limit: float | None,
    time_limit_ms: float,
) -> Policy:
    return Policy(
        test="auto",
        failure_rate=failure_rate or DEFAULT_FAILURE_RATE,
        threshold=None,
        residuals=None,
        with_rates=False,
        seed=0,
        work=WORK_PER_MS * float(time_limit_ms),
        integrity_risk=integrity_risk or DEFAULT_INTEGRITY_RISK,
        alert_limit=alert_limit or DEFAULT_ALERT_LIMIT,
        candidates=2,
    )


def read_policy(request: DecisionRequest) -> Policy:
    test = request.test
    failure_rate = request.failure_rate
    threshold = request.threshold
    penalties = request.penalties
    if test is None:
        test = "penalized" if penalties else "auto" if threshold is None else "ratio"
    if threshold is not None:
        _check_threshold(test, threshold, failure_rate)
    if test == "f_ratio" and request.residuals is None:
        raise invalid("residuals", "is missing. The f_ratio test needs the float solution's.")
    if penalties is not None:
        if test != "penalized":
            raise invalid("penalties", f"belong to the penalized test, not to {test}.")
        if threshold is not None:
            raise invalid("threshold", "and penalties both set the threshold. Give one of them.")
        threshold = _penalized_threshold(penalties)
    if test == "penalized" and (threshold is None or failure_rate is not None):
        raise invalid(
            "penalties" if failure_rate is None else "failure_rate",
            "does not suit the penalized test as given: it needs penalties or a threshold. "
            "For a failure rate, use the optimal test.",
        )
    if request.integrity_risk is not None and test != "auto":
        raise invalid("integrity_risk", f"belongs to the auto test, not to {test}.")
    if request.alert_limit is not None and test != "auto":
        raise invalid("alert_limit", f"belongs to the auto test, not to {test}.")
    return Policy(
        test,
        failure_rate or DEFAULT_FAILURE_RATE,
        threshold,
        request.residuals,
        "rates" in (request.include or ()),
        request.seed,
        WORK_PER_MS * float(request.time_limit_ms),
        request.integrity_risk or DEFAULT_INTEGRITY_RISK,
        request.alert_limit or DEFAULT_ALERT_LIMIT,
        request.candidates,
    )


def _check_threshold(test: str, threshold: float, failure_rate: float | None) -> None:
    if failure_rate is not None:
        raise invalid("threshold", "and failure_rate conflict. Give one of them.")
    if test == "auto":
        raise invalid("threshold", "does not apply to the auto test. Name another, or drop it.")
    if test in ("ratio", "f_ratio") and threshold == 0:
        raise invalid("threshold", f"must be above 0 for the {test} test.")
    if test in ("bootstrap", "least_squares") and threshold > 1:
        raise invalid("threshold", f"scales the pull-in region in the {test} test: at most 1.")
    if test in ("optimal", "penalized") and threshold < 1:
        raise invalid("threshold", f"must be at least 1 for the {test} test.")


def _penalized_threshold(penalties: Penalties) -> float:
    """μ = (p_f − p_s) / (p_f − p_u) (Verhagen 2005, 5.41)."""
    success, undecided, failure = penalties["success"], penalties["undecided"], penalties["failure"]
    if not success <= undecided < failure:
        raise invalid("penalties", "must be in the order success ≤ undecided < failure.")
    return min((failure - success) / (failure - undecided), 1e12)


def check_suits(policy: Policy, request: DecisionRequest, is_partial: bool) -> None:
    """Refuse the options that a named test cannot use, in a partial fix or a whole one."""
    if request.memory is not None or request.held:
        field = "held" if request.held else "memory"
        raise invalid(field, f"belongs to the auto test, not to {policy.test}.")
    known_length = request.known_length
    if known_length is not None and is_partial:
        raise invalid("known_length", f"needs the auto test in par, not {policy.test}.")
    compares_costs = policy.test in ("ratio", "difference") and not policy.with_rates
    if known_length is not None and not (compares_costs and policy.threshold is not None):
        complaint = (
            "needs the auto test, or the ratio or difference test with a threshold and no rates. "
            "The other tests keep their failure rate only without a constraint."
        )
        raise invalid("known_length", complaint)
