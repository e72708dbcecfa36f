import numpy as np
import pytest
from numpy.testing import assert_allclose

import ambifix
from tests.support.problems import draw_floats

TRUTH, POSITION = np.array([12, -7, 3, 250, -41, 9, 0]), np.array([1.5, -2.0, 0.7])


@pytest.fixture
def model(rng):
    """Code and phase of seven double differences, at two epochs."""
    geometry = np.vstack([np.tile(rng.normal(0, 0.6, (7, 3)), (2, 1)) for _ in range(2)])
    cycles = np.tile(np.vstack([np.zeros((7, 7)), 0.19 * np.eye(7)]), (2, 1))
    covariance = np.kron(np.diag([0.3, 0.003, 0.3, 0.003]) ** 2, np.eye(7) + 1)
    return {
        "observations": cycles @ TRUTH + geometry @ POSITION + draw_floats(rng, covariance),
        "observation_covariance": covariance,
        "ambiguity_design": cycles,
        "parameter_design": geometry,
    }


def test_it_follows_the_normal_equations(model):
    solution = ambifix.float_solution(**model)
    y, weight = model["observations"], np.linalg.inv(model["observation_covariance"])
    design = np.hstack([model["ambiguity_design"], model["parameter_design"]])
    covariance = np.linalg.inv(design.T @ weight @ design)
    estimate = covariance @ design.T @ weight @ y
    residuals = y - design @ estimate
    sigmas = np.sqrt((weight - weight @ design @ covariance @ design.T @ weight).diagonal())

    assert_allclose(solution.problem.ambiguities, estimate[:7], atol=1e-8)
    assert_allclose(solution.problem.covariance, covariance[:7, :7])
    assert_allclose(solution.problem.parameters.cross_covariance, covariance[7:, :7])
    assert solution.overall_test.statistic == pytest.approx(residuals @ weight @ residuals / 18)
    assert solution.overall_test.passed
    assert_allclose(
        [each.w for each in solution.observations], weight @ residuals / sigmas, atol=1e-6
    )
    # Baarda's λ₀ for a significance of 0.001 and a power of 0.8 is 17.075.
    biases = [each.minimal_detectable_bias for each in solution.observations]
    assert_allclose(biases, np.sqrt(17.075) / sigmas, rtol=1e-4)
    effect = (covariance @ design.T @ weight)[:7, 9] * biases[9]
    expected = ambifix.success_rate(covariance[:7, :7], bias=effect).bias_affected
    assert solution.observations[9].bias_affected == pytest.approx(expected, rel=1e-5)


def test_its_problem_can_be_passed_on(model):
    solution = ambifix.float_solution(**model, labels=list("ABCDEFG"))
    answer = ambifix.validate(**solution.problem, residuals=solution.residuals)
    assert answer.ambiguities.tolist() == TRUTH.tolist()
    assert_allclose(answer.parameters.values, POSITION, atol=0.01)


def test_outliers_are_named_and_removed_on_request(model):
    model["observations"][[2, 18]] += 8, -5
    model["observation_labels"] = [f"y{i}" for i in range(28)]
    kept = ambifix.float_solution(**model)
    assert (kept.overall_test.passed, kept.removed) == (False, ())
    assert "observation 2 ('y2')" in kept.warnings[0].message
    cleaned = ambifix.float_solution(**model, remove_outliers=True)
    assert [each.label for each in cleaned.removed] == ["y2", "y18"]
    assert (cleaned.overall_test.passed, cleaned.residuals.redundancy, cleaned.warnings) == (
        True,
        16,
        (),
    )


def test_outliers_that_cannot_be_told_apart_are_not_guessed():
    solution = ambifix.float_solution([1.0, 9.0], [0.01, 0.01], [[1], [1]], remove_outliers=True)
    assert solution.removed == ()
    assert "cannot be told apart" in solution.warnings[0].message


def test_without_redundancy_nothing_is_tested():
    solution = ambifix.float_solution([2.2e7, 2.2e7 + 0.95], [0.09, 1e-5], [0, 0.19], [1, 1])
    assert solution.problem.ambiguities == pytest.approx([5], abs=1e-7)
    assert (solution.overall_test, solution.observations[0].w) == (None, None)


def test_a_rank_defect_is_named(model):
    model["ambiguity_design"][:, 4] = (
        model["ambiguity_design"][:, 1] - model["parameter_design"][:, 2]
    )
    with pytest.raises(
        ambifix.ProblemError,
        match=r"rank defect: ambiguity 4 \('E'\) .* from parameter 2, ambiguity 1 \('B'\)\.",
    ):
        ambifix.float_solution(**model, labels=list("ABCDEFG"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 2], [1, 1], [[1, 0], [1, 0]]), "no observation depends on ambiguity 1"),
        (([1], [1], [[1]], [[1]]), "ambiguity 0 cannot be told apart from parameter 0"),
        (([1, 2], [[1, 1], [1, 1]], [1, 1]), "observation 1 has no variance"),
        (([1, 2], [1, -1], [1, 1]), "observation 1 has no variance"),
        (([1, 2], [1, 1], [[1], [1], [1]]), "ambiguity_design is 3×1, but must be 2×any"),
    ],
)
def test_bad_models(arguments, words):
    with pytest.raises(ambifix.ProblemError, match=words):
        ambifix.float_solution(*arguments)
