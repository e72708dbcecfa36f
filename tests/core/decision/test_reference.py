"""The product against the written model, summed by brute force.

Told to list every vector that weighs anything, and with no fault of a free bias, the product
agrees within 7% of the risk, which is the reference's own box and grid. As shipped, it agrees
within 20% of the risk, or 1e-4. It then takes all but a few vectors at their expected weight,
passes over faults below 1e-5 of the total, and integrates over a bias as if its estimate were
normal. With memory it agrees within half, since it cannot tell which of the vectors and faults that
it passed over agree with the held integers.

The allowance for luck is switched off, since it is a bound laid over the posterior.
test_verdicts.py counts what it keeps.
"""

import numpy as np
import pytest

import ambifix
from ambifix.numerics import priors
from tests.support.problems import draw_floats, sky_epoch
from tests.support.reference import believe

pytestmark = pytest.mark.slow

FAULTS = {
    "none": np.zeros(6),
    "a bias": np.array([0.3, 0, 0, 0, 0, 0]),
    "half a cycle on the reference": np.array([0, 0, 0, 0.5, 0.5, 0.5]),
    "a satellite": np.array([0, 0.4, 0, 0, -0.3, 0]),
    "a quarter cycle on two": np.array([0, 0, 0, 0.25, 0.25, 0]),
}


def change(monkeypatch, part, **constants):
    changed = getattr(priors.OF_AN_ENGINE, part)._replace(**constants)
    monkeypatch.setattr(priors, "OF_AN_ENGINE", priors.OF_AN_ENGINE._replace(**{part: changed}))


@pytest.fixture(params=["thorough", "as shipped"])
def tolerance(request, monkeypatch):
    change(monkeypatch, "errors", chance_fit=0.0)
    if request.param == "as shipped":
        return {"rel": 0.2, "abs": 1e-4}
    change(monkeypatch, "errors", bias=0.0)
    thorough = {"cutoff": 1e-12, "least_density": 1e-9, "outdone": 1e-12, "most_listed": 500}
    change(monkeypatch, "effort", **thorough)
    return {"rel": 0.07}


def converged(rng, sigma, scale=1.0):
    """Four satellites on two bands, with the position known to 5 mm. `sigma` is in cycles."""
    request = sky_epoch(rng, 4)
    real = request["parameters"]
    to_cycles = np.linalg.solve(real["covariance"], real["cross_covariance"]).T
    position, phase = 0.005**2 * np.eye(3), sigma**2 * np.kron(np.eye(2), np.eye(3) + 1)
    values = np.sqrt(scale) * draw_floats(rng, position)
    return request | {
        "ambiguities": to_cycles @ values + np.sqrt(scale) * draw_floats(rng, phase),
        "covariance": to_cycles @ position @ to_cycles.T + phase,
        "parameters": {
            "values": values,
            "covariance": position,
            "cross_covariance": position @ to_cycles.T,
        },
    }


def scaled(request, factor):
    real = {k: v if k == "values" else factor * v for k, v in request["parameters"].items()}
    return request | {"covariance": factor * request["covariance"], "parameters": real}


def compared(request, answer, tolerance, before=None):
    """The distance between the two positions, over the sigma of the product's."""
    belief = believe(
        request, answer.candidates[0].ambiguities, before, priors.OF_AN_ENGINE.errors.bias
    )
    assert 1 - answer.statistic == pytest.approx(belief.risk, **tolerance)
    estimate = answer.estimate
    return np.linalg.norm(estimate.values - belief.position) / np.sqrt(estimate.covariance.trace())


@pytest.mark.parametrize("sigma", [0.03, 0.06])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_risk_and_the_position(rng, tolerance, fault, sigma):
    request = converged(rng, sigma)
    request["ambiguities"] += FAULTS[fault]
    apart = compared(request, ambifix.validate(**request), tolerance)
    # The product leaves a faulty satellite out of the position, and four can hardly spare one.
    assert apart < (0.5 if fault == "a satellite" else 0.2)


@pytest.mark.parametrize("step", ["sound", "large", "jump"])
def test_with_memory(rng, tolerance, step):
    first = converged(rng, 0.08, scale=0.3)
    earlier = ambifix.validate(**first, memory="", time_s=0)
    assert earlier.accepted
    request = scaled(first, 0.5)
    moved = draw_floats(rng, request["covariance"]) * (2 if step == "large" else 0.5)
    request["ambiguities"] = first["ambiguities"] + moved + (step == "jump") * np.eye(6)[1] * 0.7
    answer = ambifix.validate(**request, memory=earlier.memory, time_s=0)
    before = first, earlier.ambiguities, 1 - earlier.probability
    tolerance = tolerance | {"rel": 0.5} if "abs" in tolerance else tolerance
    assert compared(request, answer, tolerance, before) < 0.2
    assert 1 - answer.statistic != pytest.approx(
        1 - ambifix.validate(**request).statistic, rel=0.05
    )
