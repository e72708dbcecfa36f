import numpy as np
import pytest
from numpy.testing import assert_allclose

import ambifix

SKY = [
    {"azimuth": a, "elevation": e}
    for a, e in [(20, 78), (65, 35), (130, 52), (190, 21), (245, 44), (310, 28)]
]
WAVELENGTHS = 299_792_458 / np.array([1575.42e6, 1227.6e6])


def test_thesis_example_02_01():
    plan = ambifix.plan(["L1", "L2"], code_sigma=0.3, phase_sigma=0.003)
    assert_allclose(plan.covariance, [[4.97176575, 3.87332852], [3.87332852, 3.0187817]], rtol=1e-8)
    assert plan.success_rate.bootstrapped == pytest.approx(0.8591, abs=1e-4)


def test_it_agrees_with_a_single_difference_model():
    """Equation 2.46 keeps the clocks, and has uncorrelated observations."""
    azimuth, elevation = np.radians([[s["azimuth"], s["elevation"]] for s in SKY]).T
    mu, q = (WAVELENGTHS / WAVELENGTHS[0]) ** 2, 1 + 10 * np.exp(-np.degrees(elevation) / 10)
    sight = [
        np.cos(elevation) * np.sin(azimuth),
        np.cos(elevation) * np.cos(azimuth),
        np.sin(elevation),
    ]
    geometry = np.column_stack([*sight, 1.001 / np.sqrt(0.002001 + np.sin(elevation) ** 2)])
    design = np.hstack(
        [
            np.kron(np.c_[[1, 1, 1, 1, 0]], geometry),
            np.kron(np.c_[[*mu, *-mu, 1]], np.eye(6)),
            np.kron(np.eye(5, 4), np.ones((6, 1))),
            np.kron(np.eye(5, 2, -2) * WAVELENGTHS, np.eye(6)[:, 1:]),
        ]
    )
    weights = 1 / np.kron(2 * np.array([0.3, 0.3, 0.003, 0.003, 0.02]) ** 2, q**2)
    expected = np.linalg.inv(design.T * weights @ design)[-10:, -10:]
    plan = ambifix.plan(
        ["L1", "L2"], sky=SKY, ionosphere_sigma=0.02, zenith_delay=True, elevation_weighting={}
    )
    assert_allclose(plan.covariance, expected, rtol=1e-6)


def test_a_weighted_ionosphere_runs_from_fixed_to_float():
    def covariance(**options):
        return ambifix.plan(["E1", "E5a"], sky=SKY, **options).covariance

    assert_allclose(covariance(ionosphere_sigma=1e-6), covariance(), rtol=1e-6)
    assert_allclose(covariance(ionosphere_sigma=1e3), covariance(ionosphere="float"), rtol=1e-4)


def test_the_epochs_needed_are_the_fewest():
    options = {"signals": ["L1", "L2"], "sky": SKY, "ionosphere": "float"}
    needed = ambifix.plan(**options).epochs_needed
    short, enough = (ambifix.plan(**options, epochs=k) for k in (needed - 1, needed))
    assert short.success_rate.bootstrapped < 0.999 <= enough.success_rate.bootstrapped
    assert enough.epochs_needed == needed


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sky": SKY[:3]}, "rank defect: it takes 4 satellites"),
        ({"ionosphere": "float"}, "needs two signals"),
        ({"ionosphere": "weighted"}, "ionosphere_sigma"),
        ({"zenith_delay": True}, "sky is missing"),
        ({"code_sigma": [1, 2]}, "2 values, but there are 1 signals"),
        ({"signals": ["L1", "E1"]}, "same frequency"),
        ({"signals": ["e5A"]}, "Did you mean 'E5a'"),
    ],
)
def test_bad_plans(options, words):
    with pytest.raises(ambifix.ProblemError, match=words):
        ambifix.plan(**{"signals": ["L1"], **options})


def test_an_argument_is_checked_by_position_too():
    with pytest.raises(ambifix.ProblemError, match="signals"):
        ambifix.plan(["L9"])
