"""What the weighted hypotheses say about the error models and their scales."""

import math

import numpy as np

from ambifix.kernels.posterior import hypotheses
from ambifix.kernels.posterior.density import LEAST_SCALE, MEAN, VARIANCE, WEIGHT, log_chi_squared
from ambifix.runtime.jit import allocating_kernel
from ambifix.types import FloatArray


@allocating_kernel
def posterior_scales(rows: FloatArray, priors: FloatArray) -> FloatArray:
    """For each model: its probability, and the mean and variance of ln s.

    Each hypothesis observes ln s as ln R − E[ln χ²], with the variance of ln χ². That updates each
    part of the prior as in a Kalman filter, and the results are merged by their moments.
    """
    scales = np.zeros((len(priors), 3))
    shares = np.empty(priors.shape[1])
    for row in rows:
        if row[hypotheses.WEIGHT] < 1e-4 or row[hypotheses.DEGREES] < 1:
            continue
        model, degrees = int(row[hypotheses.MODEL]), row[hypotheses.DEGREES]
        offset, noise = log_chi_squared(degrees)
        seen = math.log(max(row[hypotheses.NORM], degrees * LEAST_SCALE)) - offset
        prior = priors[model]
        for c in range(len(prior)):
            spread = prior[c, VARIANCE] + noise
            misfit = min((seen - prior[c, MEAN]) ** 2 / (2 * spread), 600.0)
            shares[c] = prior[c, WEIGHT] * math.exp(-misfit) / math.sqrt(spread)
        for c in range(len(prior)):
            weight = row[hypotheses.WEIGHT] * shares[c] / shares.sum()
            gain = prior[c, VARIANCE] / (prior[c, VARIANCE] + noise)
            mean = prior[c, MEAN] + gain * (seen - prior[c, MEAN])
            scales[model, WEIGHT] += weight
            scales[model, MEAN] += weight * mean
            scales[model, VARIANCE] += weight * (gain * noise + mean * mean)
    for model in range(len(priors)):
        scale = scales[model]
        if scale[WEIGHT] > 0:
            scale[MEAN] /= scale[WEIGHT]
            scale[VARIANCE] = max(scale[VARIANCE] / scale[WEIGHT] - scale[MEAN] ** 2, 1e-6)
        else:
            scale[MEAN], scale[VARIANCE] = priors[model, 0, MEAN], priors[model, 0, VARIANCE]
    return scales
