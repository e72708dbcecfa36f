"""A cascade's subset, helped by what the default strategy proves with memory or a known length."""

from dataclasses import replace

import numpy as np

from ambifix.acceptance.decision import Attempt


def with_proof(attempt: Attempt, proof: Attempt) -> Attempt:
    """The `attempt` with the decision of the `proof`, if that determines all its combinations."""
    if not proof.decision.accepted or not attempt.decision.complete:
        return attempt
    proven, wanted = proof.subset.combinations.T, attempt.subset.combinations.T
    weights = np.linalg.lstsq(proven.astype(np.float64), wanted.astype(np.float64))[0]
    if np.abs(proven @ weights - wanted).max() > 1e-6:
        return attempt
    best = attempt.found.integers[0]
    if np.abs(proof.decision.integers @ weights - best).max() > 1e-3:
        return replace(attempt, decision=replace(attempt.decision, reason="candidate_not_best"))
    return replace(attempt, decision=replace(proof.decision, integers=best))
