"""The classical integer and discrimination tests (Verhagen 2005, table 3.5).

They treat the fixed integers as if they were not random, so they promise no failure rate. They
are reported for comparison, and never decide.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import chdtri, chndtrix, fdtri, ndtri, stdtrit

from ambifix.estimators.decorrelation import Found, Lattice
from ambifix.results.answers import ClassicalTest, Comparison
from ambifix.types import IntArray

_LARGEST = 1e12
# The customary constants of Leick (2003) and of Tiberius and de Jonge (1995).
_RATIO, _DIFFERENCE = 3.0, 15.0


def _over(numerator: float, denominator: float) -> float:
    if abs(numerator) < _LARGEST * denominator:
        return numerator / denominator
    return math.copysign(_LARGEST, numerator) if numerator else 0.0


def _below(statistic: float, critical: float) -> Comparison:
    return Comparison(
        statistic=statistic, critical_value=float(critical), passed=bool(statistic < critical)
    )


def _above(statistic: float, critical: float) -> Comparison:
    return Comparison(
        statistic=statistic, critical_value=float(critical), passed=bool(statistic > critical)
    )


def _noncentral_quantile(probability: float, degrees: float, centrality: float) -> float:
    if degrees + centrality < 1e6:
        return float(chndtrix(probability, degrees, centrality))
    return (
        degrees + centrality + float(ndtri(probability)) * math.sqrt(2 * degrees + 4 * centrality)
    )


def classical_tests(
    lattice: Lattice, found: Found, judged: IntArray, residuals: Mapping[str, Any]
) -> tuple[ClassicalTest, ...]:
    rival = found.integers[int((found.integers[0] == judged).all())]
    own, other = lattice.whitened_residuals(np.stack([judged, rival]))
    r1, r2, delta = float(own @ own), float(other @ other), float((own - other) @ (own - other))
    omega, redundancy, alpha = (
        residuals[k] for k in ("squared_norm", "redundancy", "significance")
    )
    n, variance, level = lattice.n, omega / redundancy, 1 - alpha
    fixed_redundancy = redundancy + n

    critical = float(fdtri(n, redundancy, level))
    integer = _below(_over(r1, n * variance), critical)
    f_ratio = _over(omega + r2, omega + r1), fdtri(fixed_redundancy, fixed_redundancy, level)
    w_ratio = _over(r2 - r1, 2 * math.sqrt(variance * delta)), stdtrit(redundancy, level)
    rows = (
        ("f_ratio", "3.77", integer, _above(*f_ratio)),
        ("ratio", "3.78", integer, _above(_over(r2, r1), _RATIO)),
        ("second_best", "3.83", integer, _above(_over(r2, n * variance), critical)),
        (
            "chi_squared",
            "3.84",
            _below(omega + r1, _noncentral_quantile(alpha, fixed_redundancy, delta)),
            _above(omega + r2, chdtri(fixed_redundancy, alpha)),
        ),
        ("difference", "3.86", integer, _above(r2 - r1, _DIFFERENCE)),
        ("w_ratio", "3.87", integer, _above(*w_ratio)),
    )
    return tuple(
        ClassicalTest(
            name=name,
            equation=equation,
            integer_test=first,
            discrimination_test=second,
            passed=first.passed and second.passed,
        )
        for name, equation, first, second in rows
    )
