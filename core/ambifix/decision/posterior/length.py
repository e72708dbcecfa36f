"""What a known length adds to the posterior: one more observation, whose sigma is not scaled."""

import numpy as np
from scipy.special import gammaln

from ambifix.decision.position import Mixture
from ambifix.problem.parameters import FloatParameters, KnownLength
from ambifix.types import RecordArray


def weigh_length(
    by_fit: RecordArray, mixture: Mixture, parameters: FloatParameters, known: KnownLength
) -> tuple[RecordArray, float]:
    """Weigh each hypothesis by the density of the length at its position.

    The `mixture` has a part for each. Also returns the factor by which the unlisted share changed.
    """
    hypotheses = by_fit.copy()
    weights = hypotheses["weight"]
    axes = parameters.position
    positions = parameters.values[axes] + mixture.shifts[:, axes] - known.origin
    lengths = np.linalg.norm(positions, axis=1).clip(1e-300)
    along = positions / lengths[:, None]
    variances = np.einsum("ci,cij,cj->c", along, mixture.blocks, along).clip(0)
    variances += known.sigma**2 + (1e-9 * known.length) ** 2
    degrees, misfits = mixture.degrees, (lengths - known.length) ** 2 / variances
    logs = gammaln((degrees + 1) / 2) - gammaln(degrees / 2) - np.log(degrees * variances) / 2
    logs -= (degrees + 1) / 2 * np.log1p(misfits / degrees)
    factors = np.zeros(len(weights))
    factors[mixture.hypotheses] = np.exp(logs - logs.max())
    factors /= max(float(weights @ factors), 1e-300)
    weights *= factors
    return hypotheses, float(factors[-1])
