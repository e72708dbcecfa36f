import numpy as np
import pytest

import ambifix

MHZ = {
    "L1": 1575.42,
    "L2": 1227.6,
    "L5": 1176.45,
    "E1": 1575.42,
    "E5b": 1207.14,
    "E5a": 1176.45,
    "B1I": 1561.098,
    "B3I": 1268.52,
    "B2a": 1176.45,
    "B1C": 1575.42,
    "L6": 1278.75,
}
GPS = ["L1", "L2", "L5"]


def observe(rng, signals, truth, epochs):
    """With the lecture's noise: 1 m on code, and 1 cm on phase."""
    wavelengths = 299.792458 / np.array([MHZ.get(name) or name / 1e6 for name in signals])
    ranges, shape = rng.uniform(-900, 900, (epochs, 1)), (epochs, len(signals))
    return {
        "code": ranges + rng.normal(0, 1, shape),
        "phase": ranges + wavelengths * truth + rng.normal(0, 0.01, shape),
    }


def steps(rng, signals):
    return ambifix.cascade(signals, [observe(rng, signals, 0, 1)]).pairs[0].steps


def test_the_lectures_gps_figures(rng):
    extra, wide, carrier = steps(rng, GPS)
    assert [s.wavelength for s in (extra, wide, carrier)] == pytest.approx(
        [5.861, 0.862, 0.054], abs=5e-4
    )
    assert [extra.phase_sigma, wide.phase_sigma] == pytest.approx([0.332, 0.0574], rel=2e-3)
    assert extra.reference_sigma == pytest.approx(0.707, abs=5e-4)
    # The lecture keeps only the larger of each step's two noises.
    assert [s.reference_sigma / s.wavelength for s in (extra, wide)] == pytest.approx(
        [0.12, 0.39], abs=5e-3
    )
    assert carrier.sigma == pytest.approx(0.014 / 0.054, rel=0.02)
    assert steps(rng, ["L1", "L2"])[0].reference_sigma == pytest.approx(0.713, abs=1e-3)


def test_the_lectures_galileo_figures(rng):
    extra, wide, carrier = steps(rng, ["E1", "E5b", "E5a"])
    assert [s.wavelength for s in (extra, wide, carrier)] == pytest.approx(
        [9.768, 0.814, 0.058], abs=5e-4
    )
    assert extra.phase_sigma == pytest.approx(0.549, abs=1e-3)


@pytest.mark.parametrize(
    "signals",
    [
        ["L1"],
        ["L2", "L1"],
        GPS,
        ["E5a", "E1", "E5b"],
        ["B1I", "B3I", "B2a"],
        ["B1C", "B1I", "B2a"],
        ["L1", "L6"],
        [1602e6, 1246e6],
    ],
)
def test_it_finds_the_truth(rng, signals):
    truth = rng.integers(-(10**7), 10**7, len(signals))
    pair = ambifix.cascade(signals, [observe(rng, signals, truth, 2000)]).pairs[0]
    assert (pair.accepted, pair.ambiguities.tolist()) == (True, truth.tolist())
    assert [step.integer for step in pair.steps] == [
        step.combination @ truth for step in pair.steps
    ]


def test_the_success_rate_is_what_counting_gives(rng):
    pairs = ambifix.cascade(
        GPS, [observe(rng, GPS, 0, 2) for _ in range(1000)], time_limit_ms=20_000
    ).pairs
    assert np.mean([not pair.ambiguities.any() for pair in pairs]) == pytest.approx(
        pairs[0].success_rate, abs=0.03
    )
    assert [step.accepted for step in pairs[0].steps] == [True, False, False]
    assert pairs[0].reason == "weak_model"


def test_a_cycle_slip_is_not_accepted(rng):
    pair = observe(rng, GPS, 0, 100)
    pair["phase"][60:, 0] += 0.1903
    assert ambifix.cascade(GPS, [pair]).pairs[0].reason == "model_mismatch"


def test_phase_may_be_in_cycles():
    pair = {"code": [[19.0294]], "phase": [[107.0]]}
    assert ambifix.cascade(["L1"], [pair], phase_unit="cycles").pairs[0].ambiguities.tolist() == [7]
